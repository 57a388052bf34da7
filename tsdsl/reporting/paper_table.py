"""Models' estimates as a table for a paper, with symbols in place of selectors."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping

from tsdsl.analysis.record import Fit, details_of
from tsdsl.comparison.estimates import MEASURES, entries, measured, worded
from tsdsl.reporting import latex
from tsdsl.tables import latex_text

# By table and name. # stands for a lag, and a name that is not here is printed as it is.
_SYMBOLS = {
    "loadings.decay": (r"\lambda", "decay"),
    "loadings.matrix": ("Z", "loadings"),
    "loadings.roots": (r"\lambda^{Q}", "risk-neutral roots"),
    "loadings.k_inf": (r"k^{Q}_{\infty}", "risk-neutral drift"),
    "loadings.rate_intercept": (r"\delta_{0}", "short rate's intercept"),
    "loadings.rate": (r"\delta_{1}", "short rate's loadings"),
    "loadings.rate_loadings": (r"\delta_{1}", "short rate's loadings"),
    "loadings.q_intercept": ("c^{Q}", "risk-neutral intercept"),
    "loadings.q_lag#": (r"\Phi^{Q}_{#}", "risk-neutral transition"),
    "loadings.q_reversion": ("K^{Q}", "risk-neutral mean reversion"),
    "loadings.bound": ("r_{L}", "lower bound"),
    "intercepts.": ("d", "series' intercept"),
    "dynamics.intercept": ("c", "intercept"),
    "dynamics.lag#": (r"\Phi_{#}", "transition"),
    "dynamics.mean": ("m", "mean"),
    "dynamics.reversion": ("K", "mean reversion"),
    "dynamics.alpha": (r"\alpha", "adjustment"),
    "dynamics.beta": (r"\beta", "cointegrating relations"),
    "dynamics.gamma#": (r"\Gamma_{#}", "lagged changes"),
    "dynamics.risk_intercept": (r"\Lambda_{0}", "constant price of risk"),
    "dynamics.risk_lag#": (r"\Lambda_{#}", "price of risk's slopes"),
    "dynamics.shift": (r"\Delta", "shift"),
    "shocks.cov": (r"\Sigma", "shocks' covariance"),
    "noise.sd": (r"\sigma", "noise's standard deviation"),
    "noise.root": (r"\rho", "noise's autocorrelation"),
}
_ERRORS = {
    "robust": "standard errors that allow for serial correlation",
    "hessian": "standard errors from the Hessian",
}
_LINES = 50  # on a page of its own


def latex_table(fits: Mapping[str, Fit]) -> str:
    names = entries(fits)
    arrays = {array: _parts(array) for array in (name.partition("[")[0] for name in names)}
    shared = Counter((symbol, word) for symbol, word, _ in arrays.values())
    rows, symbols = [], []
    for name in names:
        array, _, labels = name.partition("[")
        symbol, word, owner = arrays[array]
        # A block or panel is named only where another has the same symbol.
        within = [owner if shared[symbol, word] > 1 else "", labels[:-1].replace(",", ", ")]
        text = ", ".join(filter(None, within))
        text = ("" if symbol else word) + (f"({text})" if text else "")
        above, below = worded(fits, name)
        rows += [(text, _cells(above)), ("", _cells(below))]
        symbols += [f"${symbol}$" if symbol else "", ""]
    sizes = [(title, _cells(measured(fits, name))) for name, title in MEASURES.items()]
    panels = [
        latex.Panel("Estimates", list(fits), rows, symbols, together=2),
        latex.Panel("Fit", list(fits), sizes),
    ]
    legend = "; ".join(f"${symbol}$: {word}" for symbol, word in shared if symbol and word)
    notes = " ".join(_notes(fits))
    return latex.table("Parameter estimates", panels, notes, legend and f" {legend}.", _LINES)


def _parts(array: str) -> tuple[str, str, str]:
    """Its symbol, if it has one; what it is; and the block or panel that owns it."""
    table, *middle, own = array.split(".")
    if table == "parameters" and len(own) == 1 and own.isascii() and own.isalpha():
        return own, "", ""
    if table == "intercepts":
        middle, own = [own], ""
    lag = re.sub(r"\D", "", own)
    symbol, word = _SYMBOLS.get(f"{table}.{re.sub('[0-9]+', '#', own)}", ("", own))
    return symbol.replace("#", lag), word, ".".join(middle) or table


def _cells(texts: list[str]) -> list[latex.Cell]:
    """A bracket hangs in the margin, so that an error's digits stand under its estimate's."""
    return [latex.Cell(latex_text(t).replace("-", "$-$").replace(")", r"\rlap{)}")) for t in texts]


def _notes(fits: Mapping[str, Fit]) -> Iterator[str]:
    kinds: dict[str, list[str]] = {}
    for name, fit in fits.items():
        if fit.posterior:
            kinds.setdefault("posterior standard deviations, under the means", []).append(name)
        elif fit.params["sd"].notna().any():
            kind = _ERRORS.get(str(details_of(fit).errors), "standard errors")
            kinds.setdefault(kind, []).append(name)
    for kind, names in kinds.items():
        yield f"In brackets{' for ' + ', '.join(names) if len(kinds) > 1 else ''}: {kind}."
    if len({(fit.model.data.digest(), fit.n_dates) for fit in fits.values()}) > 1:
        yield "The models differ in their data, so their likelihoods cannot be compared."
    for name, fit in fits.items():
        if fit.doubts:
            yield f"{name} is doubtful: {fit.doubts[0].message}."
