"""What a fit returns, whatever the estimator."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsdsl.analysis import filtering
from tsdsl.analysis.curve import fitted_curve
from tsdsl.analysis.forecast import draw_paths, forecast, forecast_paths, future_dates
from tsdsl.analysis.paths import path_table
from tsdsl.analysis.premia import prices_of_risk, term_premia
from tsdsl.analysis.residuals import residual_table
from tsdsl.analysis.responses import impulse_responses, variance_shares
from tsdsl.analysis.rotation import Rotated, rotate
from tsdsl.analysis.scenario import Given
from tsdsl.api import Posterior, System
from tsdsl.diagnostics import Diagnostic, fault
from tsdsl.limits import LIMITS
from tsdsl.model.problem import Problem
from tsdsl.params.param import Values
from tsdsl.params.supports import Array
from tsdsl.runs import store
from tsdsl.runs.summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_HORIZON = LIMITS["periods ahead"]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fitted model."""

    model: Problem
    values: Values
    """The estimates, as one array for each parameter."""
    params: pd.DataFrame
    """By parameter: `estimate`, `sd`, and `status` (free, fixed, bound, unidentified or derived).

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
        if self.posterior and (central := self.details.get("central_draw")):
            return self.model.space.unflatten(self.posterior.entries[*central])
        return self.values

    @cached_property
    def system(self) -> System:
        return self.model.system_at(self.point)

    @property
    def roots(self) -> list[float]:
        """The moduli of the transition matrix's eigenvalues, largest first."""
        return [float(abs(root)) for root in self.system.roots]

    @cached_property
    def states(self) -> Array:
        """The state given all the data: (dates, states)."""
        if self.posterior:
            return self.posterior.path_means[:, : self.model.assembly.m]
        return filtering.smoothed_means(self)

    def _by_date(self, values: Array, columns: tuple[str, ...]) -> pd.DataFrame:
        return pd.DataFrame(values[:, : len(columns)], self.model.data.dates, list(columns))

    @property
    def factors(self) -> pd.DataFrame:
        """The factors given all the data."""
        return self._by_date(self.states, self.system.factors)

    @property
    def factors_sd(self) -> pd.DataFrame:
        if self.posterior:
            return self._by_date(self.posterior.paths.std(axis=(0, 1)), self.system.factors)
        variances = np.einsum("tii->ti", filtering.smoothed_variances(self))
        return self._by_date(np.sqrt(np.maximum(variances, 0)), self.system.factors)

    def paths(self) -> pd.DataFrame:
        """By date, with 90% bands: the factors, and any volatilities, clusters and shadow yields."""
        return path_table(self)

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
        """The data as used."""
        return self._by_date(self.model.data.y, self.system.series)

    @property
    def fitted(self) -> pd.DataFrame:
        """The series without their noise, gaps included."""
        assembly = self.model.assembly
        d, Z = assembly.of_series(self.values)
        return self._by_date(d + self.states[:, : assembly.k] @ Z.T, self.system.series)

    @property
    def residuals(self) -> pd.DataFrame:
        return self.data - self.fitted

    def forecast(self, horizon: int, given: Given | None = None) -> pd.DataFrame:
        """One row for each future date and series: `mean`, `sd`, and quantiles `q05` to `q95`.

        `given` holds future values fixed: a DataFrame or a file, by date and series.
        """
        return forecast(self, _checked(horizon), given)

    def forecast_paths(
        self, horizon: int, count: int, given: Given | None = None, seed: int | None = None
    ) -> pd.DataFrame:
        """Draws from the forecast's law: a `value` for each path, date and series."""
        return forecast_paths(self, _checked(horizon), count, given, seed)

    def simulate(self, periods: int, seed: int | None = None) -> pd.DataFrame:
        """A panel that goes on from the end of the sample."""
        path = draw_paths(self, _checked(periods), 1, None, seed)[0]
        return pd.DataFrame(
            path, future_dates(self.model.data, periods), list(self.model.data.series)
        )

    def curve(
        self, maturities: Iterable[str | float] | None = None, panel: str | None = None
    ) -> pd.DataFrame:
        """The `fitted` yield and instantaneous `forward` rate, by date, at any maturities."""
        return fitted_curve(self, maturities, panel)

    def premia(
        self, maturities: Iterable[str | float] | None = None, panel: str | None = None
    ) -> pd.DataFrame:
        """By date and maturity: the `fitted` and `risk_neutral` yields, and the `premium`."""
        return term_premia(self, maturities, panel)

    def prices_of_risk(self, panel: str | None = None) -> pd.DataFrame:
        """For each priced shock, in standard deviations: a constant, and a slope on each state."""
        return prices_of_risk(self, panel)

    def irf(self, horizon: int = 40) -> pd.DataFrame:
        """Responses to one-standard-deviation shocks, ordered as the factors are, with 90% bands."""
        return impulse_responses(self, _checked(horizon))

    def fevd(self, horizon: int = 40) -> pd.DataFrame:
        """Each shock's and each group's share of the forecast variance, without the noise."""
        return variance_shares(self, _checked(horizon))

    def residual_tests(self) -> pd.DataFrame:
        """By series: the errors of the fit, and tests on the one-step prediction errors."""
        return residual_table(self)

    def rotate(self, **rotations: Mapping[str, Any]) -> Rotated:
        """The model in other factors: `rotate(curve={"kind": "anchors", "series": [...]})`."""
        return rotate(self, rotations)

    def summary(self) -> str:
        return summarise(self)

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

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the run, all or nothing. It replaces an earlier run, and nothing else."""
        return store.save(self, Path(folder))

    def plot_loadings(self) -> Figure:
        from tsdsl.analysis import plots

        return plots.plot_loadings(self)

    def plot_factors(self) -> Figure:
        from tsdsl.analysis import plots

        return plots.plot_factors(self)

    def plot_fit(self) -> Figure:
        from tsdsl.analysis import plots

        return plots.plot_fit(self)

    def plot_forecast(self, horizon: int = 24) -> Figure:
        from tsdsl.analysis import plots

        return plots.plot_forecast(self, horizon)

    def plot_premia(self) -> Figure:
        from tsdsl.analysis import plots

        return plots.plot_premia(self)

    def plot_irf(self, horizon: int = 40) -> Figure:
        from tsdsl.analysis import plots

        return plots.plot_irf(self, horizon)

    def plot_volatility(self) -> Figure:
        from tsdsl.analysis import plots

        return plots.plot_volatility(self)

    def plot_traces(self) -> Figure:
        from tsdsl.analysis import plots

        return plots.plot_traces(self)

    def _repr_html_(self) -> str:
        from tsdsl.runs.html import result_html

        return result_html(self)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"Result({self.name!r}: {self.estimator}, log-likelihood {self.loglik:.2f}, {state})"


def _checked(horizon: int) -> int:
    if not 1 <= horizon <= MAX_HORIZON:
        raise fault(
            "TS701", f"cannot look {horizon} periods ahead", f"choose from 1 to {MAX_HORIZON}"
        )
    return horizon
