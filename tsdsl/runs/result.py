"""What a fit returns, whatever the estimator."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.api import Estimate, System
from tsdsl.diagnostics import Diagnostic, fault, listing, warning
from tsdsl.kernels.kalman import Kalman
from tsdsl.model.forecast import gaussian_forecast
from tsdsl.model.problem import Problem
from tsdsl.params.param import Values
from tsdsl.params.supports import Array
from tsdsl.runs import store
from tsdsl.runs.summary import summarise

MAX_HORIZON = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fitted model."""

    model: Problem
    values: Values
    """The estimates, as one array for each parameter."""
    params: pd.DataFrame
    """By parameter: `estimate`, `sd`, and `status` (free, fixed or bound)."""
    covariance: pd.DataFrame | None
    """Of the estimates that are not fixed."""
    loglik: float
    n_params: int
    converged: bool
    seconds: float
    warnings: tuple[Diagnostic, ...]
    details: dict[str, Any] = field(default_factory=dict)
    """What the estimator has to add, such as the peaks that it found."""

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
    def system(self) -> System:
        return self.model.system_at(self.values)

    @property
    def roots(self) -> list[float]:
        """The moduli of the transition matrix's eigenvalues, largest first."""
        return [float(abs(root)) for root in self.system.roots]

    @cached_property
    def _kalman(self) -> Kalman:
        return Kalman(self.model.assembly.build(self.values).arrays, self.model.likelihood.data)

    @cached_property
    def _states(self) -> Array:
        return self._kalman.smoothed_means(self.model.likelihood.data.values)

    def _by_date(self, values: Array, columns: tuple[str, ...]) -> pd.DataFrame:
        return pd.DataFrame(values[:, : len(columns)], self.model.data.dates, list(columns))

    @property
    def factors(self) -> pd.DataFrame:
        """The factors given all the data."""
        return self._by_date(self._states, self.system.factors)

    @property
    def factors_sd(self) -> pd.DataFrame:
        variances = np.einsum("tii->ti", self._kalman.smoothed_variances())
        return self._by_date(np.sqrt(np.maximum(variances, 0)), self.system.factors)

    @property
    def data(self) -> pd.DataFrame:
        """The data as used."""
        return self._by_date(self.model.data.y, self.system.series)

    @property
    def fitted(self) -> pd.DataFrame:
        """The series without their noise, gaps included."""
        return self._by_date(self.system.d + self._states @ self.system.Z.T, self.system.series)

    @property
    def residuals(self) -> pd.DataFrame:
        return self.data - self.fitted

    def forecast(self, horizon: int) -> pd.DataFrame:
        """One row for each future date and series: `mean`, `sd`, `q05`, `q50` and `q95`."""
        if not 1 <= horizon <= MAX_HORIZON:
            message = f"cannot forecast {horizon} periods"
            raise fault("TS701", message, f"choose a horizon from 1 to {MAX_HORIZON}")
        return gaussian_forecast(self.model, self.values, horizon)

    def summary(self) -> str:
        return summarise(self)

    def to_dict(self) -> dict[str, Any]:
        """What `tsdsl fit --json` prints."""
        params = self.params.astype(object).where(self.params.notna(), None)
        return {
            "name": self.name,
            "estimator": self.estimator,
            "converged": self.converged,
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

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"Result({self.name!r}: {self.estimator}, log-likelihood {self.loglik:.2f}, {state})"


def assess(model: Problem, estimate: Estimate, seconds: float) -> Result:
    """Label an estimate, and add what can be said of it whoever made it."""
    space, values = model.space, estimate.values
    found = [*model.warnings, *estimate.warnings]
    status, sd = np.full(len(space.names), "fixed", object), np.full(len(space.names), np.nan)
    bound = space.at_bound(values)
    status[space.free] = np.where(bound, "bound", "free")
    covariance = None
    if estimate.covariance is not None:
        covariance = pd.DataFrame(estimate.covariance, space.free_names, space.free_names)
        sd[space.free] = np.where(bound, np.nan, np.sqrt(estimate.covariance.diagonal()))
    if bound.any():
        found.append(_on_bounds([space.names[i] for i in space.free[bound]]))
    params = pd.DataFrame(
        {"estimate": space.flatten(values), "sd": sd, "status": status},
        pd.Index(space.names, name="parameter"),
    )
    loglik, warnings = float(model.loglik_at(values)), tuple(found)
    return Result(
        *(model, values, params, covariance, loglik, space.size, bool(estimate.converged)),
        *(seconds, warnings, estimate.details),
    )


def _on_bounds(names: list[str]) -> Diagnostic:
    help = "these have no standard error, and the others' are conditional on them"
    if any(name.startswith("noise.") for name in names):
        help += (
            "; noise at its floor means that the factors fit that series exactly, as is usual for "
            'smoothed curves, and variance = "common" under [noise.PANEL] prevents it'
        )
    return warning("TS502", f"on a bound: {listing(names)}", help)
