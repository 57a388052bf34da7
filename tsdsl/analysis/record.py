"""The record of one fit, whatever its estimator."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from tsdsl.analysis.by_date import ByDate
from tsdsl.analysis.curve import fitted_values
from tsdsl.analysis.draws import Draws, PointEstimate, PosteriorDraws
from tsdsl.api import Posterior, System
from tsdsl.api.estimator import Details
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import Diagnostic, fault
from tsdsl.model.model import Model

F = TypeVar("F", bound="Fit")

_HARMLESS = (
    "TS121",
    "TS207",
    "TS306",
    "TS417",
    "TS418",
    "TS419",
    "TS421",
    "TS441",
    "TS502",
    "TS508",
    "TS517",
    "TS518",
    "TS519",
    "TS520",
    "TS521",
    "TS523",
    "TS532",
    "TS533",
)
_NOT_CONVERGED = Diagnostic(
    "TS501", "the estimator did not converge", "do not use these estimates", severity="warning"
)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The estimates, and what is known of them. `Result` adds the tables and figures."""

    model: Model
    values: Values
    """The estimates, as one array for each parameter."""
    params: pd.DataFrame
    """By parameter: `estimate`, `sd`, and `status` (free, fixed, tied, bound, unidentified or derived).

    If each date was fitted alone, a free one's estimate and status are its `median`.

    A point estimate adds `p`, of the entry being zero, and its 95% interval from `lower` to `upper`.
    A posterior adds `q05`, `q50`, `q95`, `ess` and `rhat`.
    """
    covariance: pd.DataFrame | None
    """Of the estimates that are not fixed."""
    loglik: float
    """At the estimates. NaN where shocks or censoring leave no Gaussian likelihood."""
    n_params: int
    converged: bool
    seconds: float
    warnings: tuple[Diagnostic, ...]
    details: dict[str, Any] = field(default_factory=dict)
    """What the estimator has to add, such as the peaks that it found."""
    identified: bool = True
    maximised: bool = False
    """Whether the estimates maximise the likelihood."""
    fingerprint: str = ""
    """Of the model as it was before any selection changed it."""
    posterior: Posterior | None = None

    @property
    def name(self) -> str:
        return self.model.spec.name

    @property
    def estimator(self) -> str:
        return self.model.spec.tables.estimator.kind

    @property
    def doubts(self) -> tuple[Diagnostic, ...]:
        """The warnings that bear on the numbers. Every table repeats them."""
        found = [warning for warning in self.warnings if warning.code not in _HARMLESS]
        if not (self.converged or any(w.code in ("TS501", "TS504", "TS505") for w in found)):
            found.append(_NOT_CONVERGED)
        return tuple(found)

    @property
    def changed_defaults(self) -> tuple[Diagnostic, ...]:
        """The warnings that say which defaults were changed, as they gave absurd numbers."""
        return tuple(warning for warning in self.warnings if warning.code == "TS523")

    @property
    def n_dates(self) -> int:
        """The dates that are scored."""
        return self.model.n_dates

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self.n_params * float(np.log(self.n_dates)) - 2 * self.loglik

    @cached_property
    def point(self) -> Values:
        """The estimates, or the draw that stands in for a posterior mean which fits badly."""
        if self.posterior and (central := details_of(self).central_draw):
            return self.model.space.unflatten(self.posterior.entries[*central])
        return self.values

    @cached_property
    def _draws(self) -> Draws:
        if self.posterior:
            return PosteriorDraws(self.model, self.point, self.posterior)
        if not self.model.spec.structure.has_dynamics:
            return ByDate(self.model, self.point, self.details["by_date"])
        known = self.covariance if self.identified else None
        covariance = None if known is None else known.to_numpy()
        draws = PointEstimate(self.model, self.point, covariance)
        draws.estimated_through = self.details.get("estimated_through")
        return draws

    @property
    def system(self) -> System:
        """The labelled state-space arrays at `point`."""
        return self._draws.ssm.system

    @property
    def roots(self) -> list[float]:
        """The moduli of the transition matrix's eigenvalues, largest first."""
        roots = self.system.roots if self.model.spec.structure.has_dynamics else ()
        return [float(abs(root)) for root in roots]

    @property
    def states(self) -> Array:
        """The state given all the data: (dates, states)."""
        return self._draws.states

    def _by_date(self, values: Array, columns: tuple[str, ...]) -> pd.DataFrame:
        return self.model.data.table(values[:, : len(columns)], columns)

    @property
    def factors(self) -> pd.DataFrame:
        """The factors given all the data. If each date was fitted alone, its parameters follow."""
        return self._by_date(self.states, self._draws.form.factors)

    @property
    def factors_sd(self) -> pd.DataFrame:
        """Their standard deviations."""
        return self._by_date(np.asarray(self._draws.paths()[1].sd), self._draws.form.factors)

    @property
    def draws(self) -> pd.DataFrame:
        """The posterior draws of every parameter, by chain and draw."""
        if self.posterior is None:
            raise fault(
                "TS703", f'estimator "{self.estimator}" makes no draws', "use one that samples"
            )
        chains, draws, entries = self.posterior.entries.shape
        index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        return pd.DataFrame(self.posterior.entries.reshape(-1, entries), index, self.params.index)

    @property
    def data(self) -> pd.DataFrame:
        """The data as used. For bonds, these are zero yields that stand in for them."""
        return self._by_date(self.model.data.y, self.model.form.series)

    @property
    def fitted(self) -> pd.DataFrame:
        """The series without their noise, gaps included. Censored ones are floored at their bound."""
        return self._by_date(fitted_values(self._draws), self.model.form.series)

    @property
    def residuals(self) -> pd.DataFrame:
        return self.data - self.fitted

    def to_dict(self) -> dict[str, Any]:
        """What `tsdsl fit --json` prints."""
        params = self.params.astype(object).where(self.params.notna(), None)
        return {
            "name": self.name,
            "estimator": self.estimator,
            "converged": self.converged,
            "identified": self.identified,
            "maximised": self.maximised,
            "n_dates": self.n_dates,
            "n_params": self.n_params,
            "loglik": self.loglik,
            "aic": self.aic,
            "bic": self.bic,
            "seconds": self.seconds,
            "roots": self.roots,
            "params": params.to_dict("index"),
            "warnings": [found.record() for found in self.warnings],
            "details": self.details,
        }


def draws_of(fit: Fit) -> Draws:
    """What every table is made from."""
    return fit._draws


def details_of(fit: Fit) -> Details:
    return Details.model_validate(fit.details)


def amended(fit: F, **changes: Any) -> F:
    """A copy that keeps the draws which were worked out, for changes that leave them as they are."""
    copy = replace(fit, **changes)
    vars(copy).update({name: vars(fit)[name] for name in {"_draws", "point"} & vars(fit).keys()})
    return copy
