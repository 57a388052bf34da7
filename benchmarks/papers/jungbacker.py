"""Jungbacker, Koopman and van der Wel (2009).

The data are the paper's. Log-likelihoods of Tables 3 and 7:
"""

import pandas as pd

import tsdsl
from harness import beside, fit, spec

FOLDER = "jungbacker_koopman_van_der_wel_2009"
TABLES_3_AND_7 = {
    ("free", "var"): [3894.5, 3918.5, 3922.6, 3932.2],
    ("free", "cvar"): [3899.0, 3923.7, 3927.7, 3937.3],
    ("nelson_siegel", "var"): [3784.0, 3808.4, 3812.5, 3822.2],
    ("nelson_siegel", "cvar"): [3788.7, 3813.5, 3817.5, 3827.3],
    ("fsn", "var"): [3446.9, 3479.0, 3483.4, 3494.8],
    ("fsn", "cvar"): [3452.0, 3483.7, 3488.1, 3499.6],
}
TABLE_9 = {
    "var": [0.07303, 0.07211, 0.07216, 0.07193],
    "cvar": [0.07302, 0.07210, 0.07213, 0.07191],
}
TABLE_4 = {
    ("free", "var"): [0.992, 0.963, 0.597 + 0.058j, 0.154 + 0.163j],
    ("free", "cvar"): [1, 0.972, 0.597 + 0.092j, 0.149 + 0.162j],
    ("nelson_siegel", "var"): [0.992, 0.964, 0.593 + 0.056j, 0.156 + 0.166j],
    ("nelson_siegel", "cvar"): [1, 0.972, 0.594 + 0.099j, 0.151 + 0.165j],
    ("fsn", "var"): [0.993, 0.969, 0.642 + 0.259j, 0.216 + 0.143j],
    ("fsn", "cvar"): [1, 0.970, 0.649 + 0.258j, 0.206 + 0.143j],
}
TABLE_11 = {
    ("nelson_siegel", "var"): 220.2,
    ("nelson_siegel", "cvar"): 220.4,
    ("fsn", "var"): 879.0,
    ("fsn", "cvar"): 879.8,
}
# By factor, then by maturity.
TABLE_5 = [
    *(2.65, 0.79, 0.23, 0.04, 0.01, 0.95, 3.50, 1.14, 0.44, 1.20, 2.59, 2.60, 0.77, 0.01),
    *(4.22, 2.40, 1.35, 0.33, 0.02, 0.74, 2.37, 1.50, 2.88, 5.00, 5.76, 4.59, 1.68, 0.06),
    *(6.08, 5.59, 4.28, 1.51, 0.28, 1.52, 3.98, 6.68, 13.47, 18.04, 15.69, 8.82, 1.79, 0.00),
]
TABLE_6 = {
    "short": {"6M": 59.08, "21M": 18.55, "2Y": 23.13, "8Y": 7.68},
    "medium": {"6M": 6.50, "9M": 6.58, "1Y": 16.25, "15M": 24.17}
    | {"4Y": 30.07, "5Y": 26.79, "6Y": 22.80},
    "long": {"6M": 5.24, "9M": 8.92, "1Y": 19.62, "15M": 26.83, "2Y": 7.35, "3Y": 26.88}
    | {"4Y": 52.87, "5Y": 54.39, "6Y": 43.00, "7Y": 17.85, "8Y": 5.10},
}


def run():
    grid = spec(f"{FOLDER}/tables_3_and_7.toml")
    axes = ["loadings.yields.kind", "dynamics.kind", "dynamics.lags"]
    table = tsdsl.compare([grid], against="free").table.set_index(axes).sort_index()
    for cell, printed in TABLES_3_AND_7.items():
        pairs = zip(table.loc[cell, "loglik"], printed, strict=True)
        row = {f"lags = {i}": beside(*pair, 1) for i, pair in enumerate(pairs, 1)}
        yield {"model": ", ".join(cell)} | row
    decays = max(
        abs(table.loc[("nelson_siegel", kind), "loadings.yields.decay"] - printed).max()
        for kind, printed in TABLE_9.items()
    )
    ratios = (beside(table.loc[(*cell, "2"), "lr"], lr, 1) for cell, lr in TABLE_11.items())
    yield f"""The decays are within {decays:.5f} of Table 9. Table 11's likelihood ratios for
        Nelson-Siegel and FSN are {", ".join(ratios)}."""
    search = pd.DataFrame(fit(f"{FOLDER}/smooth_wald.toml").details["selection"]["loadings.yields"])
    kept = search[search["dropped_at"].isna()].set_index(["factor", "knot"])["last"]
    final = pd.DataFrame(TABLE_6).unstack().dropna()
    shared = kept.index.intersection(final.index)
    yield f"""Under CVAR(2) the Wald search starts within {abs(search["first"] - TABLE_5).max():.2f}
        of Table 5's statistics. It keeps {len(kept)} knots, and {len(shared)} of Table 6's
        {len(final)}, with statistics within {abs(kept[shared] - final[shared]).max():.2f}."""
    afns, vasicek = (fit(f"{FOLDER}/{name}.toml").loglik for name in ("afns", "vasicek"))
    yield f"""AFNS gives {beside(afns, 3253.3, 1)}, and Vasicek {beside(vasicek, 3429.4, 1)}. We do
        not know why these differ; a separate implementation gives our values."""
