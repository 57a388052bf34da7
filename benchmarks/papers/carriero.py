"""Carriero, Clark and Marcellino (2020).

Tables 2 and 3, one month ahead and against the random walk. The yields are those of Liu and Wu
(2021), not the paper's. Refits are yearly, with chains too short to pass the convergence test.
"""

from harness import backtest_scores, beside, spec

FOLDER, SERIES = "carriero_clark_marcellino_2020", ("1M", "3M", "1Y", "2Y")
RMSFE_RATIOS = {
    "dns_sv": (1.07, 1.14, 1.09, 1.08),
    "minnesota": (0.94, 0.93, 0.98, 1.00),
    "jsz_var": (0.85, 0.91, 1.01, 1.06),
    "jsz_var_csv": (0.84, 0.97, 1.00, 1.05),
    "one_lag": (0.83, 0.98, 1.02, 1.06),
    "factor": (0.85, 0.93, 0.99, 1.04),
}
SCORE_GAINS = {
    "dns_sv": (0.06, -0.07, 0.01, -0.03),
    "minnesota": (0.35, 0.25, 0.20, 0.08),
    "jsz_var": (0.30, 0.21, 0.10, -0.01),
    "jsz_var_csv": (0.45, 0.30, 0.20, 0.06),
    "one_lag": (0.44, 0.27, 0.19, 0.06),
    "factor": (0.44, 0.34, 0.20, 0.05),
}
SOURCES = {
    "Fama-Bliss": (),
    "Liu-Wu": ("data.yields.path=liu_wu_monthly.csv",),
}


def run():
    ours = backtest_scores(spec(f"{FOLDER}/tables_2_and_3.toml"))
    for column, title, table in (
        ("rmsfe_ratio", "RMSFE ratios:", RMSFE_RATIOS),
        ("log_score_gain", "Gains in log score:", SCORE_GAINS),
    ):
        yield title
        for model, row in table.items():
            yield {"model": model} | {
                series: beside(ours[column][f"tables_2_and_3:{model}", 1, series], printed, 2)
                for series, printed in zip(SERIES, row, strict=True)
            }
    yield """The paper's gains from the no-arbitrage and factor priors do not appear. To part the
        data's share from that of the refits, here are JSZ-VAR-CSV's RMSFE ratios on the origins
        from 1994-12 to 2006-12, where Fama-Bliss yields are public:"""
    for source, settings in SOURCES.items():
        for every in (1, 12):
            own = spec(
                f"{FOLDER}/jsz_var_csv.toml",
                "estimator={chains=1, warmup=150, draws=300, thin=1}",
                f'backtest={{origins=["1994-12", "2006-12"], horizons=[1], refit_every={every}}}',
                *settings,
            )
            ratios = backtest_scores(own)["rmsfe_ratio"]
            yield {"yields": source, "months between refits": every} | {
                series: f"{ratios[own.name, 1, series]:.2f}" for series in ("3M", "1Y", "2Y", "10Y")
            }
    yield """With monthly refits, either source comes near the paper on those origins. The gap is made by the
        yearly refits and by the years after 2006; we have not found why those years do worse."""
