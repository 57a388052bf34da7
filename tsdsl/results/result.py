"""What a fit returns, whatever the estimator."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tsdsl.analysis import curve, expectations, premia, residuals, responses, rotation
from tsdsl.analysis.daily import OnDays
from tsdsl.analysis.evidence import Evidence, evidence
from tsdsl.analysis.fit import Fit, draws_of
from tsdsl.analysis.history import history
from tsdsl.analysis.panels import by_curve, curves, only, picked, stacked
from tsdsl.analysis.prior_table import prior_table
from tsdsl.api.estimator import Progress, no_progress
from tsdsl.data.days import read_days
from tsdsl.diagnostics import announce
from tsdsl.model.numerics import numerics
from tsdsl.reporting import html, plots, premia_plots, prior_plots, summary
from tsdsl.results.curve_tables import Applied, CurveTables
from tsdsl.results.descriptive import Descriptive
from tsdsl.results.forecasts import Forecasts
from tsdsl.storage import runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Result(Fit, CurveTables, Descriptive, Forecasts):
    """A fitted model.

    Examples
    --------
    >>> result.params.loc["loadings.yields.decay", ["estimate", "sd"]].astype(float).round(4).tolist()
    [0.1209, 0.016]
    >>> list(result.factors)
    ['level', 'slope', 'curvature']
    """

    def paths(self) -> pd.DataFrame:
        """The factors, and any volatilities, clusters and shadow yields.

        Returns
        -------
        DataFrame
            By `date` and `series`: the `mean`, and the 90% band from `q05` to `q95`.

        Examples
        --------
        >>> result.paths().iloc[-1].tolist()[:2]
        [Timestamp('1978-12-31 00:00:00'), 'curvature']
        """
        return self._doubted(curve.path_table(draws_of(self)))

    def apply(
        self, data: pd.DataFrame | str | Path | None = None, panel: str | None = None
    ) -> Applied:
        """The curve on days of its own, with the parameters frozen.

        Each day updates what the period before predicted, so it uses no later data.

        Parameters
        ----------
        data
            A DataFrame or a file, laid out as the run's own. By default, the run's own file.
        panel
            The curve, if the model has several.

        Returns
        -------
        Applied
            Its `premia`, `curve` and `factors` have a row for each day.

        Examples
        --------
        >>> priced.apply(priced.data.tail(3)).premia(["10Y"])["premium"].tail(1).round(1).tolist()
        [1.6]
        """
        model, name = self.model, only(picked(curves(draws_of(self)), panel))
        with model.spec.source.located():
            days = read_days(model.spec, model.data, name, data)
        announce(days.warnings)
        return Applied(self, OnDays(draws_of(self), days), name)

    def excess_returns(
        self,
        horizon: int = 12,
        maturities: Iterable[str | float] | None = None,
        panel: str | None = None,
    ) -> pd.DataFrame:
        """Bonds' log returns over a holding period, less that period's yield, in percent a year.

        Parameters
        ----------
        horizon
            The periods for which a bond is held.
        maturities
            When it is bought. By default, the observed ones that outlive the horizon.
        panel
            One curve. By default the table covers them all, with a `panel` column.

        Returns
        -------
        DataFrame
            By `date` of purchase and `series`: the `expected` and the `realised` return.

        Examples
        --------
        >>> list(priced.excess_returns(12, ["10Y"]))
        ['date', 'series', 'expected', 'realised']
        """
        draws, asked = draws_of(self), by_curve(self._priced(panel), maturities)
        tables = {
            name: expectations.excess_returns(draws, horizon, own, name)
            for name, own in asked.items()
        }
        return self._doubted(stacked(draws, tables))

    def prices_of_risk(self, panel: str | None = None) -> pd.DataFrame:
        """What investors ask for bearing one standard deviation of each priced shock.

        Parameters
        ----------
        panel
            One curve. By default the table covers them all, and its index starts with `panel`.

        Returns
        -------
        DataFrame
            By `shock` and `term` (a constant, then each state): `estimate` and `sd`.

        Examples
        --------
        >>> priced.prices_of_risk().shape
        (12, 2)
        """
        draws, names = draws_of(self), self._priced(panel)
        table = stacked(draws, {n: premia.prices_of_risk(draws, n).reset_index() for n in names})
        return self._doubted(table.set_index(list(table.columns.drop(["estimate", "sd"]))))

    def irf(
        self, horizon: int = 40, date: Any = None, *, premia: Iterable[str | float] | None = None
    ) -> pd.DataFrame:
        """Responses to shocks of one standard deviation, ordered as the factors are.

        Parameters
        ----------
        horizon
            Periods ahead.
        date
            For a nonlinear model: where the responses start, by default the last date.
        premia
            Maturities such as "10Y" or "5Y5Y": the responses are then of their term premia.

        Returns
        -------
        DataFrame
            By `horizon`, `series` and `shock`: the `response`, with `q05` and `q95`.

        Examples
        --------
        >>> result.irf(12).query("series == '10Y' and shock == 'level'")["response"].iloc[0].round(2)
        np.float64(0.17)
        """
        return self._doubted(responses.impulse_responses(draws_of(self), horizon, date, premia))

    def history(self, premia: Iterable[str | float] | None = None) -> pd.DataFrame:
        """What each shock has added to the fitted values, with the shocks ordered as the factors are.

        Parameters
        ----------
        premia
            Maturities such as "10Y" or "5Y5Y": the table is then of their term premia.

        Returns
        -------
        DataFrame
            By `date`, `series` and `shock`: the `contribution`. With that of `initial`, which is
            the path without any shock, they sum to the fitted value.

        Examples
        --------
        >>> result.history()["shock"].unique().tolist()
        ['level', 'slope', 'curvature', 'initial']
        """
        return self._doubted(history(draws_of(self), premia))

    def plot_history(self, premia: Iterable[str | float] | None = None) -> Figure:
        """Those contributions, stacked."""
        return self._marked(plots.plot_history(self, premia))

    def fevd(self, horizon: int = 40, date: Any = None) -> pd.DataFrame:
        """Each shock's and each group's share of the forecast variance, without the noise.

        Parameters
        ----------
        horizon
            Periods ahead.
        date
            For a nonlinear model: where the responses start, by default the last date.

        Returns
        -------
        DataFrame
            By `horizon`, `series` and `shock`: its `level` (factor or group), `share`, `q05`, `q95`.

        Examples
        --------
        >>> result.fevd(12).query("level == 'group'")["share"].min().round(6)
        np.float64(1.0)
        """
        return self._doubted(responses.variance_shares(draws_of(self), horizon, date))

    def residual_tests(self) -> pd.DataFrame:
        """The errors of the fit, and tests on the one-step prediction errors.

        Returns
        -------
        DataFrame
            A row for each series.

        Examples
        --------
        >>> result.residual_tests()["unit"].iloc[0]
        'bp'
        """
        return self._doubted(residuals.residual_table(draws_of(self)))

    def rotate(self, **rotations: Mapping[str, Any]) -> rotation.Rotated:
        """The same law of the data, in other factors.

        Parameters
        ----------
        **rotations
            For each factor group, a table like those under `[identification.rotation]`.

        Returns
        -------
        Rotated
            Its `system`, `factors` and `params`.

        Examples
        --------
        >>> turned = result.rotate(curve={"kind": "anchors", "series": ["3M", "1Y", "10Y"]})
        >>> np.allclose(turned.factors, result.fitted[["3M", "1Y", "10Y"]])
        True
        """
        announce(self.doubts)
        return rotation.rotate(draws_of(self), rotations)

    def evidence(self, training: int | None = None, progress: Progress = no_progress) -> Evidence:
        """For a posterior: log p(later dates | the first ones), with the parameters integrated out.

        Parameters
        ----------
        training
            How many dates are conditioned on; by default a fifth. Zero gives the marginal
            likelihood, which needs proper priors.
        progress
            Called as `progress(activity, done, total)`.

        Returns
        -------
        Evidence
            Its `log_evidence`, the Monte Carlo error `se`, and `training`.
        """
        with self.model.spec.source.located(), numerics():
            found = evidence(self, training, progress)
        announce([*self.doubts, *found.warnings])
        return found

    def priors(self) -> pd.DataFrame:
        """For a posterior: each free parameter's prior, and the quantiles of both.

        Returns
        -------
        DataFrame
            By `parameter`: `prior`, `prior_q05` to `prior_q95` (empty if it is improper), and the
            posterior's `q05` to `q95`.
        """
        return self._doubted(prior_table(self))

    def plot_priors(self, parameters: Iterable[str] | None = None) -> Figure:
        """Priors over posteriors: of these parameters, or of those that the data narrow the least."""
        return self._marked(prior_plots.plot_priors(self, parameters))

    def summary(self) -> str:
        """The text that `tsdsl fit` prints."""
        return summary.summarise(self)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the run, all or nothing. It replaces only an earlier run, and keeps that.

        Parameters
        ----------
        folder
            Where.

        Returns
        -------
        Path
            The folder.
        """
        return runs.save(self, Path(folder))

    def plot_loadings(self) -> Figure:
        """Each panel's loadings on each factor."""
        return self._marked(plots.plot_loadings(self))

    def plot_factors(self) -> Figure:
        """The factors given all the data, with 90% bands."""
        return self._marked(plots.plot_factors(self))

    def plot_fit(self) -> Figure:
        """The errors by maturity, and the data beside the fit."""
        return self._marked(plots.plot_fit(self))

    def plot_returns(
        self,
        horizon: int = 12,
        maturities: Iterable[str | float] | None = None,
        *,
        start: Any = None,
        end: Any = None,
        ax: Axes | None = None,
        panel: str | None = None,
    ) -> Figure:
        """Expected excess returns, against those that came about."""
        view = premia_plots.View(start, end, ax, panel=panel)
        return self._marked(premia_plots.plot_returns(draws_of(self), horizon, maturities, view))

    def plot_irf(
        self, horizon: int = 40, date: Any = None, *, premia: Iterable[str | float] | None = None
    ) -> Figure:
        """Impulse responses over so many periods."""
        return self._marked(plots.plot_irf(self, horizon, date, premia))

    def plot_volatility(self) -> Figure:
        """Volatilities, clusters and shadow yields."""
        return self._marked(plots.plot_volatility(self))

    def plot_traces(self) -> Figure:
        """The chains of the parameters that mix worst."""
        return self._marked(plots.plot_traces(self))

    def _repr_html_(self) -> str:
        return html.result_html(self)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        likely = self.model.spec.structure.estimator.plugin.uses_likelihood
        fit = f"log-likelihood {self.loglik:.2f}" if likely else "no likelihood"
        return f"Result({self.name!r}: {self.estimator}, {fit}, {state})"
