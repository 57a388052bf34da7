"""Koopman and van der Wel (2011).

Root mean squared forecast errors of Table 4A, in percent:
"""

from harness import backtest_scores, beside, spec

SERIES, HORIZONS = ("3M", "1Y", "3Y", "5Y", "10Y"), (1, 12, 24)
TABLE_4A = {
    "macro": [
        (0.272, 0.263, 0.311, 0.308, 0.302),
        (1.430, 1.490, 1.361, 1.225, 0.966),
        (2.378, 2.343, 2.023, 1.768, 1.327),
    ],
    "smooth": [
        (0.316, 0.275, 0.322, 0.316, 0.302),
        (1.639, 1.652, 1.454, 1.272, 0.957),
        (2.477, 2.444, 2.087, 1.803, 1.339),
    ],
    "free": [
        (0.328, 0.273, 0.320, 0.315, 0.300),
        (1.614, 1.626, 1.426, 1.246, 0.943),
        (2.435, 2.397, 2.028, 1.741, 1.288),
    ],
    "nelson_siegel": [
        (0.347, 0.271, 0.321, 0.319, 0.293),
        (1.671, 1.622, 1.440, 1.259, 0.981),
        (2.526, 2.400, 2.061, 1.772, 1.367),
    ],
    "fsn": [
        (0.379, 0.265, 0.316, 0.310, 0.295),
        (1.665, 1.614, 1.437, 1.281, 1.010),
        (2.553, 2.414, 2.091, 1.827, 1.393),
    ],
}


def run():
    grid = spec("koopman_van_der_wel_2011/table_4.toml")
    other = grid.cells["table_4:fsn"].updated(name="other", identification={"mean": "series"})
    ours = backtest_scores(grid, other)["rmsfe"]
    for model, rows in TABLE_4A.items():
        for horizon, row in zip(HORIZONS, rows, strict=True):
            yield {"model": model, "months": horizon} | {
                series: beside(ours[f"table_4:{model}", horizon, series], printed, 3)
                for series, printed in zip(SERIES, row, strict=True)
            }
    yield f"""The Nelson-Siegel and FSN rows need `mean = "factors"`: with a mean for each series,
        FSN's first cell is {ours["other", 1, "3M"]:.3f}. FRED-MD stands in for the paper's macro
        panel, and our splines have the same five knots for each factor."""
