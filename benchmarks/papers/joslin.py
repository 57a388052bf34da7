"""Joslin, Singleton and Zhu (2011).

The data are the authors'. The roots are the risk-neutral ones less one, times 100.
"""

from harness import beside, fit

PRINTED = {
    "exact_portfolios": ((-0.24, -4.81, -7.13), 8.61),
    "kalman": ((-0.245, -4.72, -7.39), 8.45),
}


def run():
    for name, (roots, rate) in PRINTED.items():
        values = fit(f"joslin_singleton_zhu_2011/{name}.toml").values
        ours, drift = values["loadings.yields.roots"], values["loadings.yields.k_inf"]
        row = {f"root {i + 1}": beside(100 * ours[i], root, 2) for i, root in enumerate(roots)}
        yield {"model": name, **row, "long-run rate": beside(-drift / ours[0], rate, 2)}
