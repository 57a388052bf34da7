"""Arbitrage-free models.

Default fits, with all starts and standard errors, beside that of the Nelson-Siegel model.
The errors are robust ones.
"""

import tsdsl
from harness import spec, timed

CASES = {
    "Nelson-Siegel": ("nelson_siegel.toml", 9),
    "Nelson-Siegel as formulas": ("literature/nelson_siegel_formulas.toml", 9),
    "JSZ, exact portfolios": ("joslin_singleton_zhu_2011/exact_portfolios.toml", 9),
    "AFNS": ("jungbacker_koopman_van_der_wel_2009/afns.toml", 9),
    "affine M(3,0,U)": ("pericoli_taboga_2007/affine.toml", 1),
}


def run():
    base = None
    for case, (name, repeats) in CASES.items():
        model = tsdsl.compile(spec(name, "estimator.errors=robust"))
        model.fit()
        seconds, result = timed(lambda m=model: tsdsl.Model(m.spec, m.data).fit(), repeats)
        base = base or seconds
        yield {"case": case, "seconds": seconds, "loglik": result.loglik, "ratio": seconds / base}
