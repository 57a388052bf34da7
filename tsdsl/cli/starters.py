"""The text of the specs that `init` writes."""

from __future__ import annotations

import math

from tsdsl.data.starter import Starter
from tsdsl.diagnostics import fault
from tsdsl.labels import format_maturity

_HEAD = "# `tsdsl data` shows how the file is read, and `tsdsl show` every default.\nversion = 1\n"
_THREE = '[factors.curve]\nnames = ["level", "slope", "curvature"]\n\n[loadings.yields]\n'
_NELSON_SIEGEL = _THREE + 'kind = "nelson_siegel"  # `tsdsl plugins` lists the other kinds\n'
_COMMON_NOISE = '\n[noise.yields]\nvariance = "common"\n'
_MODELS = {
    "dns": _NELSON_SIEGEL,
    "jsz": _THREE
    + 'kind = "jsz"  # no arbitrage, so `tsdsl analyze RUN premia` works\n'
    + _COMMON_NOISE,
    "acm": """\
[factors.curve]
count = {count}

[loadings.yields]
kind = "acm"  # the New York Fed's model: Adrian, Crump and Moench (2013)

[estimator]
kind = "three_step"
bias = "none"  # "pope" or "indirect" corrects the dynamics' persistence
""",
    "shadow": _THREE
    + 'kind = "jsz"\nbound = {bound}  # in percent: a number, "free", or a dated path\n'
    + _COMMON_NOISE,
    "trend": _NELSON_SIEGEL
    + """
# For an observed trend: add its panel as [data.star], then [factors.star] with observed = "star",
# and put trend = "star" in place of `gain`.
[dynamics]
kind = "endpoint"  # `tsdsl analyze RUN endpoints` says where each yield is expected to settle
gain = 0.1  # each factor reverts to its own past, smoothed with this weight on the last period
structure = "diagonal"
""",
    "bayes": _NELSON_SIEGEL
    + '\n[estimator]\nkind = "gibbs"  # `tsdsl show` lists the priors, and [priors] changes them\n',
}


def example_starter() -> Starter:
    starter = Starter({}, [1, 3, 6, 12, 60, 120], shortest=1, in_file=10)
    starter.add("path", "mcculloch_kwon.csv", "US zero yields: McCulloch and Kwon (1993)")
    starter.add("columns", list(map(format_maturity, starter.maturities)))
    starter.sample = ['start = "1952-01"', 'end = "1978-12"']
    return starter


def starter_text(starter: Starter, model: str = "dns") -> str:
    """Adds a remark on the model where it is not the one that users expect."""
    if starter.bonds:
        tables = _for_bonds(starter, model)
    elif model == "dns":
        tables = _by_default(starter)
    else:
        _suit(starter, model)
        count, bound = min(5, max(3, starter.in_file - 4)), '"free"' if starter.least < 0 else 0
        tables = _MODELS[model].format(count=count, bound=bound)
    panel = "series" if starter.others else "yields"
    sample = ["[sample]", *starter.sample, ""] if starter.sample else []
    bonds = [f"[data.{panel}.bonds]", *starter.bonds.keys.values(), ""] if starter.bonds else []
    return "\n".join(
        [_HEAD, f"[data.{panel}]", *starter.keys.values(), "", *bonds, *sample, tables]
    )


def _for_bonds(starter: Starter, model: str) -> str:
    if model not in ("dns", "jsz"):
        message = f'the model "{model}" needs zero yields, and the file lists bonds'
        raise fault("TS405", message, "run init without --model, or with --model jsz")
    if model == "dns" and starter.is_short:
        starter.remarks.append("These are too few dates for dynamics, so each is fitted alone.")
        return _NELSON_SIEGEL + '\n[estimator]\nkind = "each_date"\n'
    if model == "jsz" and starter.is_fine:
        starter.sample.append('frequency = "monthly"')
        starter.remarks.append("The model is fitted to month ends.")
    return _MODELS[model]


def _by_default(starter: Starter) -> str:
    if starter.others > 6:
        starter.add("standardize", True)
        starter.remarks.append("The model has three factors with free loadings.")
        return '[factors.common]\ncount = 3\n\n[loadings.series]\nkind = "free"\n'
    if starter.others:
        starter.remarks.append("The model is a VAR of the series.")
        return '[factors.state]\nobserved = "series"  # a VAR of the series\n'
    if len(starter.maturities) in (1, 2):
        starter.remarks.append("These are too few for a curve, so the model is a VAR of them.")
        return '[factors.curve]\nobserved = "yields"  # too few maturities for a curve\n'
    if len(starter.maturities) == 3:
        starter.remarks.append("Three maturities bear two factors, so the curvature is left out.")
        return _NELSON_SIEGEL.replace(', "curvature"', "")
    return _NELSON_SIEGEL


def _suit(starter: Starter, model: str) -> None:
    """Fit the data's table to a model that asks more of it."""
    if starter.others or 0 < len(starter.maturities) < 4:
        message = f'the model "{model}" needs a curve of four maturities or more'
        raise fault("TS405", message, f"run init without --model. {' '.join(starter.remarks[:1])}")
    if starter.is_fine:
        starter.sample.append('frequency = "monthly"  # `analyze --frequency daily` gives the days')
        starter.remarks.append("The model is fitted to month ends.")
    if model != "acm":
        return
    if starter.shortest > 12 or 'quote = "forward"' in starter.keys.get("quote", ""):
        message = 'the model "acm" needs yields from a year or less, and the file lacks them'
        raise fault("TS405", message, "use a file that has them, or --model jsz")
    last = format_maturity(min(120, max(starter.maturities, default=120) // 12 * 12))
    first = format_maturity(max(1, math.ceil(starter.shortest)))
    starter.add("columns", [f"{first}..{last}", *starter.family])
    if starter.in_file < 120:
        starter.add("interpolate", True, "a spline gives the months that the file lacks")
    starter.remarks.append(f"The model takes every month from {first} to {last}.")
