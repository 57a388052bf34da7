"""Wald tests of formulas, on a fit's own covariance."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.analysis.record import Fit, details_of
from tsdsl.arrays import Values
from tsdsl.diagnostics import Diagnostic, Span, TsdslError, announce, fault, warning
from tsdsl.graph.formula import Formula
from tsdsl.params.selectors import Selector
from tsdsl.params.ties import read
from tsdsl.spec.ties import entries_in

_EXAMPLE = 'write it like "loadings.yields.decay = 0.0609"'
_FEWEST_REVERSIONS = 20  # dates × (1 - root): about Dickey and Fuller's critical value at 1%


class _Null:
    """SELECTOR = FORMULA, for each entry that the selector picks. A formula may stand on the left too."""

    def __init__(self, fit: Fit, text: str) -> None:
        self.text, outline = text, fit.model.outline
        left, equals, right = text.partition("=")
        if not equals:
            raise self._marked(Diagnostic("TS130", "a null is an equation", _EXAMPLE), 0)
        try:
            self.right = Formula.parse(right)
            self.reads = entries_in(outline, self.right)
        except TsdslError as error:
            raise self._marked(error.diagnostics[0], len(left) + 1) from None
        try:
            self.left = Formula.parse(left)
            if "." in self.left.name.partition("[")[0]:
                selector = Selector.parse(self.left.name)
                param = selector.find(outline.params)
                chosen = np.zeros(param.shape, bool)
                chosen[selector.index(param, outline.groups)] = True
                where = (chosen | chosen.T if param.symmetric else chosen) & param.named()
                self.picks: tuple[str, Any] | None = selector.name, where
            else:
                self.picks, self.reads = None, self.reads | entries_in(outline, self.left)
        except TsdslError as error:
            raise self._marked(error.diagnostics[0], 0) from None

    def _marked(self, found: Diagnostic, offset: int) -> TsdslError:
        start, end = found.inside or (0, len(self.text) - offset)
        span = Span("--null", 1, 1 + offset + start, end - start, self.text)
        return TsdslError(Diagnostic(found.code, found.message, found.help, span=span))

    def gaps(self, values: Values) -> Any:
        known = read(self.reads, values)
        left = values[self.picks[0]][self.picks[1]] if self.picks else self.left.at(known)
        return np.ravel(left - self.right.at(known))


def wald(fit: Fit, nulls: str | Iterable[str]) -> pd.DataFrame:
    from scipy.special import chdtrc, fdtrc

    parsed = [_Null(fit, text) for text in ([nulls] if isinstance(nulls, str) else nulls)]
    if not parsed:
        raise fault("TS703", "there is no null to test", f"give one with --null; {_EXAMPLE}")
    if fit.covariance is None or fit.posterior:
        help = "fit it by maximum likelihood; for a posterior, read its intervals or its evidence"
        raise fault("TS703", "a Wald test needs the fit's standard errors", help)

    def gaps(values: Values) -> Any:
        return np.concatenate([null.gaps(values) for null in parsed])

    with np.errstate(all="ignore"):
        space, gap = fit.model.space, gaps(fit.values)
        slopes = space.slopes(fit.values, gaps)
    if not np.isfinite(gap).all() or not np.isfinite(slopes).all():
        raise fault("TS132", "the null has no finite value at the estimates", "change its formula")
    used, status = slopes.any(axis=0), fit.params["status"].to_numpy()[space.free]
    if (lacking := np.flatnonzero(used & (status != "free"))).size:
        message = (
            f"{space.free_names[lacking[0]]} has no standard error: it is {status[lacking[0]]}"
        )
        raise fault("TS703", message, "leave it out of the null, or compare two fits")
    count, degrees = len(gap), details_of(fit).degrees
    if degrees and count > degrees:
        message = f"{fit.n_dates} dates are too few for a robust test of {count} restrictions"
        raise fault("TS703", message, "test fewer at once, or compare two fits")
    variance = slopes[:, used] @ fit.covariance.to_numpy()[np.ix_(used, used)] @ slopes[:, used].T
    scale = np.sqrt(np.maximum(variance.diagonal(), 1e-300))
    correlation = variance / scale / scale[:, None]
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:
        message = "these restrictions repeat one another, or concern entries that are not estimated"
        raise fault("TS703", message, "state each one once, and on free entries")
    statistic = float(gap / scale @ np.linalg.solve(correlation, gap / scale))
    p = chdtrc(count, statistic)
    if degrees and count > 1:  # Hotelling's law: the inverse of a noisy covariance is too large
        p = fdtrc(count, left := degrees - count + 1, statistic * left / (degrees * count))
    record = {"statistic": statistic, "df": count, "p": float(p)}
    table = pd.DataFrame([{"null": "; ".join(null.text.strip() for null in parsed)} | record])
    root = fit.roots[0]
    dynamic = any(name.startswith("dynamics.") for name in np.array(space.free_names)[used])
    if dynamic and fit.n_dates * (1 - root) < _FEWEST_REVERSIONS:
        message = f"with a root of {root:.3f}, a test of the dynamics may reject too often"
        help = "see the `coverage` of these entries in `tsdsl montecarlo`"
        announce([doubt := warning("TS753", message, help)])
        table.attrs["warnings"] = [doubt.record()]
    return table
