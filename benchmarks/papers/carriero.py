"""Carriero, Clark and Marcellino (2020).

Tables 2 and 3 for JSZ-VAR-CSV, against the random walk, from 277 origins with monthly refits. The
yields are spliced from public sources near the paper's. Each refit is one chain of 100 draws, too
short to pass the convergence test.
"""

import numpy as np

from harness import backtest_scores, beside, spec

SERIES, HORIZONS = ("1M", "3M", "1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y"), (1, 2, 3, 6, 12)
SHOWN = ("1M", "3M", "1Y", "2Y", "5Y", "10Y")
RMSFE_RATIOS = {
    1: (0.840, 0.967, 1.001, 1.046, 1.036, 1.046, 1.039, 1.028, 1.037),
    2: (0.825, 0.945, 1.005, 1.069, 1.053, 1.051, 1.044, 1.028, 1.029),
    3: (0.865, 0.958, 1.005, 1.062, 1.051, 1.043, 1.040, 1.026, 1.024),
    6: (0.903, 0.972, 1.039, 1.080, 1.066, 1.049, 1.032, 1.012, 1.005),
    12: (0.911, 0.947, 1.014, 1.072, 1.084, 1.079, 1.058, 1.032, 1.014),
}
SCORE_GAINS = {
    1: (0.448, 0.301, 0.202, 0.059, 0.009, 0.015, -0.019, -0.022, -0.011),
    12: (0.192, 0.375, 0.116, 0.008, -0.008, -0.005, -0.017, -0.011, -0.014),
}
MEANS = {"var": "tables_2_and_3:printed_mean", "zero": "tables_2_and_3:jsz_var_csv"}


def run():
    cells = spec("carriero_clark_marcellino_2020/tables_2_and_3.toml").cells
    ours = backtest_scores(*(cells[name] for name in MEANS.values()))
    for column, title, table in (
        ("rmsfe_ratio", "RMSFE ratios:", RMSFE_RATIOS),
        ("log_score_gain", "Gains in log score:", SCORE_GAINS),
    ):
        yield title
        for horizon in (1, 12):
            printed = dict(zip(SERIES, table[horizon], strict=True))
            for mean, name in MEANS.items():
                yield {"months ahead": horizon, "prior mean": mean} | {
                    s: beside(ours[column][name, horizon, s], printed[s], 2) for s in SHOWN
                }
    gaps = {
        mean: np.mean(
            [
                abs(ours["rmsfe_ratio"][name, horizon, series] - printed)
                for horizon in HORIZONS
                for series, printed in zip(SERIES[1:], RMSFE_RATIOS[horizon][1:], strict=True)
            ]
        )
        for mean, name in MEANS.items()
    }
    yield f"""From 3M to 10Y, over all five horizons, the mean absolute gap to Table 2 is
        {gaps["var"]:.3f} with the paper's printed prior mean, `mean = "var"`, and {gaps["zero"]:.3f}
        with `mean = "zero"`. The zero was found by trying six variants against that table, so it is
        no evidence of what the authors did, and the printed formula stays the default. The RMSFE ratio at
        1M is not reproduced: the paper's CRSP series is noisier than ours. `tables_2_and_3.toml`
        also has the paper's other five models, which are not run here."""
