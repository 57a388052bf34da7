"""What a fit returns, whatever the estimator."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tsdsl.analysis import (
    bonds,
    caveats,
    curve,
    descriptive,
    endpoints,
    expectations,
    forecast,
    inflation,
    premia,
    residuals,
    responses,
    review,
    rotation,
    scenario_sets,
    shadow,
)
from tsdsl.analysis.daily import OnDays
from tsdsl.analysis.draws import Draws
from tsdsl.analysis.history import history
from tsdsl.analysis.match import Match
from tsdsl.analysis.panels import Maturities, by_curve, by_panel, curves, only, picked, stacked
from tsdsl.analysis.portfolio import Portfolio
from tsdsl.analysis.prior_predictive import prior_table
from tsdsl.analysis.record import Fit
from tsdsl.analysis.revisions import revisions
from tsdsl.analysis.scenario import Given
from tsdsl.analysis.simulated import Paths
from tsdsl.analysis.wald import wald
from tsdsl.analysis.wide import widened
from tsdsl.api.estimator import Progress, no_progress
from tsdsl.comparison.evidence import Evidence, evidence
from tsdsl.data.cash_flows import CashFlows
from tsdsl.data.days import read_days
from tsdsl.data.simulated import marked
from tsdsl.diagnostics import Diagnostic, announce, fault
from tsdsl.limits import within
from tsdsl.model.numerics import numerics
from tsdsl.reporting import html, summary
from tsdsl.reporting.plots import fitted as plots
from tsdsl.reporting.plots import long_run
from tsdsl.reporting.plots import premia as premia_plots
from tsdsl.reporting.plots import style as plot_style
from tsdsl.reporting.plots.bonds import plot_bonds
from tsdsl.reporting.plots.premia import Overlay
from tsdsl.storage import runs
from tsdsl.storage.streaming import write_paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Result(Fit):
    """A fitted model.

    Examples
    --------
    >>> result.params.loc["loadings.yields.decay", ["estimate", "sd"]].astype(float).round(4).tolist()
    [0.1209, 0.0197]
    >>> list(result.factors)
    ['level', 'slope', 'curvature']
    """

    def curve(
        self, maturities: Maturities = None, panel: str | None = None, *, wide: bool = False
    ) -> pd.DataFrame:
        """The fitted curve, at any maturities.

        Parameters
        ----------
        maturities
            Such as "10Y" or a number of months. By default, the observed ones.
        panel
            One curve. By default the table covers them all, with a `panel` column.

        Returns
        -------
        DataFrame
            By `date` and `series`: the `fitted` yield and the instantaneous `forward` rate.

        Examples
        --------
        >>> result.curve(["2Y", "7Y"])["fitted"].tail(2).round(2).tolist()
        [10.02, 9.0]
        """
        names = picked(curves(self._draws), self._chosen(panel))
        return widened(self._by_curve(names, maturities, curve.fitted_curve, review.of_curve), wide)

    def zeros(self, maturities: Maturities = None, panel: str | None = None) -> pd.DataFrame:
        """One fitted zero curve, laid out as the data of another spec.

        Parameters
        ----------
        maturities
            As for `curve`.
        panel
            The curve, if the model has several.

        Returns
        -------
        DataFrame
            A row for each date, and a column for each maturity. It is empty beyond a date's bonds.

        Examples
        --------
        >>> result.zeros(["2Y", "7Y"]).iloc[-1].round(2).tolist()
        [10.02, 9.0]
        """
        asked = by_curve(picked(curves(self._draws), panel), maturities)
        name = only(list(asked))
        return self._doubted(curve.zero_curve(self._draws, asked[name], name))

    def bonds(self, date: Any = None, panel: str | None = None) -> pd.DataFrame:
        """Each bond or par yield beside its fitted value.

        Parameters
        ----------
        date
            One date, such as "2016-06", in place of all.
        panel
            One curve. By default the table covers them all, with a `panel` column.

        Returns
        -------
        DataFrame
            By `date` and `id`: the `months` to maturity; the `observed` and `fitted` yields and the
            `error` between them, in percent; and a `verdict` of fair, rich, cheap or far out. A
            bond's yields are continuously compounded.
        """
        draws, tables = self._draws, {}
        for name in bonds.quoted_panels(draws, panel):
            table = bonds.bond_table(draws, name)
            if date is not None:
                table = table[table.index == responses.row_of(draws, date)]
            tables[name] = table.reset_index(drop=True)
        return self._doubted(stacked(draws, tables))

    def plot_bonds(self, date: Any = None, panel: str | None = None) -> Figure:
        """One date's bonds around its curve, by default the last. Rich and cheap ones are named."""
        return self._marked(plot_bonds(self._draws, date, panel))

    def premia(
        self,
        maturities: Maturities = None,
        panel: str | None = None,
        *,
        draws: int | None = None,
        seed: int | None = None,
        wide: bool = False,
    ) -> pd.DataFrame:
        """Term premia, from an arbitrage-free family.

        Parameters
        ----------
        maturities
            Such as "10Y", a number of months, or "5Y5Y" for a forward rate. By default, the
            observed ones.
        panel
            One curve. By default the table covers them all, with a `panel` column.
        draws
            For a point estimate: how many make the 90% band. `attrs["note"]` says what it leaves
            out. A posterior always has its own band.
        seed
            By default, the spec's.

        Returns
        -------
        DataFrame
            By `date` and `series`: the `fitted` rate, which is `risk_neutral` plus `premium`; the
            mean `expected` short rate and the `convexity`, which sum to `risk_neutral`; and any
            band of the premium, from `q05` to `q95`.

        Examples
        --------
        >>> priced.premia(["10Y"])["premium"].tail(1).round(1).tolist()
        [1.6]
        """
        table = partial(premia.term_premia, count=draws, seed=seed)
        return widened(
            self._by_curve(self._priced(panel), maturities, table, review.of_premia), wide
        )

    def inflation(
        self, maturities: Maturities = None, panel: str | None = None, *, wide: bool = False
    ) -> pd.DataFrame:
        """The breakeven rate and its parts, by default at 5Y, 10Y and 5Y5Y. It needs indexed yields.

        Returns
        -------
        DataFrame
            By `date` and `series`: `breakeven`, which is `expected_inflation` plus
            `inflation_premium` less `liquidity`; and `expected_real` and `real_premium`, which sum
            to the real yield. Each has a 90% band, as in `liquidity_q05` and `liquidity_q95`.
        """
        names = inflation.indexed_curves(self._draws.ssm, panel)
        table = self._by_curve(names, maturities, inflation.inflation_table, review.of_inflation)
        return widened(table, wide)

    def endpoints(
        self, maturities: Maturities = None, panel: str | None = None, *, wide: bool = False
    ) -> pd.DataFrame:
        """Where each yield is expected to settle. By default any `short` rate is among them.

        Returns
        -------
        DataFrame
            By `date` and `series`: the `endpoint`, the fitted yield's `gap` above it, and the end
            point's 90% band from `q05` to `q95`.
        """
        names = picked(curves(self._draws), panel)
        maturities = endpoints.with_short_rates(self._draws, names, maturities)
        table = self._by_curve(names, maturities, endpoints.endpoint_table, review.of_endpoints)
        return widened(table, wide)

    def plot_inflation(
        self,
        maturities: Maturities = None,
        *,
        start: Any = None,
        end: Any = None,
        ax: Axes | None = None,
        overlay: Overlay | None = None,
        panel: str | None = None,
    ) -> Figure:
        """The breakeven rate's parts. `ax` and `overlay` are for expected inflation: see `plot_premia`."""
        tables = long_run.inflation_tables(self._draws, maturities, panel)
        view = premia_plots.View(start, end, ax, overlay)
        return self._marked(long_run.draw_inflation(self._draws, tables, view))

    def plot_endpoints(
        self,
        maturities: Maturities = None,
        *,
        start: Any = None,
        end: Any = None,
        ax: Axes | None = None,
        overlay: Overlay | None = None,
        panel: str | None = None,
    ) -> Figure:
        """Rates about their end points, by default the shortest, 2Y, 5Y and 10Y. See `plot_premia`."""
        tables = long_run.endpoint_tables(self._draws, maturities, panel)
        view = premia_plots.View(start, end, ax, overlay)
        return self._marked(long_run.draw_endpoints(self._draws, tables, view))

    def premia_draws(
        self,
        maturities: Maturities = None,
        panel: str | None = None,
        *,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Each draw's premia, from which any contrast of dates or maturities gets its band.

        Parameters
        ----------
        maturities
            As for `premia`. By default 2Y, 5Y, 10Y and 5Y5Y.
        panel
            One curve. By default the table covers them all, with a `panel` column.
        draws
            How many, for a point estimate. A posterior gives those whose paths it kept.
        seed
            By default, the spec's.

        Returns
        -------
        DataFrame
            A `premium` for each `draw`, `date` and `series`.

        Examples
        --------
        >>> drawn = priced.premia_draws(["10Y"], draws=50)
        >>> by_date = drawn.pivot(index="draw", columns="date", values="premium")
        >>> len(by_date.iloc[:, -1] - by_date.iloc[:, -13])  # the last year's change
        50
        """
        table = partial(premia.premia_draws, count=draws, seed=seed)
        return self._by_curve(self._priced(panel), maturities or None, table)

    def expectations(
        self, horizon: int = 120, panel: str | None = None, *, wide: bool = False
    ) -> pd.DataFrame:
        """The expected path of the short rate, beside the forward curve.

        Parameters
        ----------
        horizon
            Periods ahead.
        panel
            One curve. By default the table covers them all, with a `panel` column.

        Returns
        -------
        DataFrame
            By `date` and `horizon`, from zero: the `expected` short rate, and its `forward` rate.

        Examples
        --------
        >>> priced.expectations(24)["horizon"].tail(2).tolist()
        [23, 24]
        """
        draws, names = self._draws, self._priced(panel)
        tables = {name: expectations.short_rate_path(draws, horizon, name) for name in names}
        table = stacked(draws, tables)
        return widened(self._doubted(table, expectations.beyond_its_bonds(draws, table)), wide)

    def shadow(self, panel: str | None = None, *, wide: bool = False) -> pd.DataFrame:
        """The shadow rate of a model with a lower bound, and the months until lift-off.

        Parameters
        ----------
        panel
            One curve. By default the table covers them all, with a `panel` column.

        Returns
        -------
        DataFrame
            By `date`: the rate as `filtered` from the data so far; as `smoothed`, with its band from
            `q05` to `q95`; `liftoff_q25` to `liftoff_q75`, empty if beyond 30 years; and the `bound`.

        Examples
        --------
        >>> spec = tsdsl.load("dns.toml", set=["loadings.yields={kind='jsz', bound=0.5}"])
        >>> tsdsl.compile(spec).fit().shadow()["liftoff_q50"].iloc[-1].item()
        0.0
        """
        return widened(self._doubted(shadow.shadow_rates(self._draws, self._chosen(panel))), wide)

    def plot_shadow(
        self,
        *,
        start: Any = None,
        end: Any = None,
        ax: Axes | None = None,
        overlay: Overlay | None = None,
        panel: str | None = None,
    ) -> Figure:
        """The shadow rate over its bound, and the months until lift-off. See `plot_premia`."""
        view = premia_plots.View(start, end, ax, overlay, self._chosen(panel))
        return self._marked(premia_plots.plot_shadow(self._draws, view))

    def plot_premia(
        self,
        maturities: Maturities = None,
        *,
        start: Any = None,
        end: Any = None,
        ax: Axes | None = None,
        overlay: Overlay | None = None,
        draws: int | None = None,
        panel: str | None = None,
    ) -> Figure:
        """Term premia, under the rates that they are part of.

        Parameters
        ----------
        maturities
            As for `premia`. By default 2Y, 5Y, 10Y and 5Y5Y.
        start, end
            The first and last date shown, such as "2020" or "2024-06".
        ax
            An axis on which to draw the premia alone.
        overlay
            Other premia by date: a Series, or a DataFrame. One that is named for a maturity goes
            with it.
        draws
            For a point estimate's band.
        panel
            One curve, in place of all.

        Returns
        -------
        Figure

        Examples
        --------
        >>> len(priced.plot_premia(["10Y"], start="1975").axes)
        2
        """
        view = premia_plots.View(start, end, ax, overlay, self._chosen(panel))
        return self._marked(premia_plots.plot_premia(self._draws, maturities, view, draws))

    def plot_expectations(
        self,
        horizon: int = 120,
        *,
        date: Any = None,
        ax: Axes | None = None,
        panel: str | None = None,
    ) -> Figure:
        """The expected short rate and the forward curve on one date, by default the last."""
        view = premia_plots.View(end=date, ax=ax, panel=self._chosen(panel))
        return self._marked(premia_plots.plot_expectations(self._draws, horizon, view))

    def forecast(
        self,
        horizon: int,
        given: Given | None = None,
        *,
        shocks: Iterable[str] | None = None,
        series: Iterable[str | float] | None = None,
        panel: str | None = None,
        wide: bool = False,
    ) -> pd.DataFrame:
        """The law of the series after the sample, noise included.

        Parameters
        ----------
        horizon
            Periods ahead.
        given
            Future values to hold fixed: a DataFrame or a file by date and series, a named Series,
            or a dict like `{"3M": [4.5, 4.75]}`, whose lists start at the first future date.
        shocks
            The factors whose shocks alone move to meet them. By default, all do.
        series
            The model's, or points of its curve such as "9Y", "5Y5Y" or "short", which have no noise.
            Beside such points the observed yields have none either, so that the curve is smooth.
        panel
            One panel, in place of all. "us.5Y5Y" also names a point of one curve.

        Returns
        -------
        DataFrame
            By `date`, `horizon` and `series`: `mean`, `sd`, and quantiles `q05` to `q95`.

        Examples
        --------
        >>> result.forecast(12).iloc[-1][["series", "mean", "sd"]].tolist()  # doctest: +ELLIPSIS
        ['10Y', np.float64(8.9...), np.float64(0.5...)]
        """
        return widened(
            self._doubted(
                forecast.forecast(
                    self._draws, horizon, given, shocks=shocks, series=series, panel=panel
                )
            ),
            wide,
        )

    def forecast_paths(
        self,
        horizon: int,
        count: int,
        given: Given | None = None,
        seed: int | None = None,
        *,
        shocks: Iterable[str] | None = None,
        series: Iterable[str | float] | None = None,
        panel: str | None = None,
        measure: str | None = None,
        match: Match | None = None,
        every: int = 1,
        wide: bool = False,
        out: str | os.PathLike[str] | None = None,
    ) -> pd.DataFrame | Path:
        """Draws from the forecast's law, or a scenario set.

        A `measure`, a `match` or the series "deflator" makes a scenario set: one arbitrage-free
        curve without noise, from horizon 0 on.

        Parameters
        ----------
        horizon
            Periods ahead.
        count
            How many paths.
        given, shocks, series, panel
            As for `forecast`.
        seed
            By default, the spec's.
        measure
            "risk_neutral" or "physical".
        match
            The curve of horizon 0: "today" for the observed one, a file, or continuously compounded
            yields like `{"1Y": 3.1, "30Y": 3.4}`. By default, the fitted one.
        every
            The periods between the dates that are kept.
        wide
            Whether each series has a column.
        out
            A .csv, .csv.gz or .nc file, to which the paths are written as they are drawn.

        Returns
        -------
        DataFrame or Path
            A `value` for each `path`, `date` and `series`; or else the file.

        Examples
        --------
        >>> result.forecast_paths(horizon=3, count=100).shape
        (1800, 5)
        """
        paths = scenario_sets.paths_of(
            self._draws, horizon, count, given, seed, shocks, series, panel, measure, match, every
        )
        if out is None:
            return self._held(paths, wide)
        self._doubted(paths.keys, paths.warnings)
        return write_paths(paths, Path(out), wide)

    def martingale(
        self,
        paths: int,
        match: Match | None = None,
        maturities: Maturities = None,
        panel: str | None = None,
        seed: int | None = None,
        *,
        measure: str = "risk_neutral",
    ) -> pd.DataFrame:
        """Tests a scenario set: each bond's price should be its mean deflator.

        Parameters
        ----------
        paths
            How many.
        match, seed, measure
            As for `forecast_paths`, whose paths these are. Physical ones should fail.
        maturities
            By default, each year to 30.
        panel
            One curve. By default the table covers them all, with a `panel` column.

        Returns
        -------
        DataFrame
            By `series`: the `price`, the `simulated` one, and its standard error `se`.

        Examples
        --------
        >>> test = priced.martingale(1000, maturities=["1Y", "10Y"])
        >>> bool((abs(test["simulated"] - test["price"]) < 3 * test["se"]).all())
        True
        """
        return self._doubted(
            *scenario_sets.martingale(self._draws, paths, match, maturities, panel, seed, measure)
        )

    def simulate(self, periods: int, seed: int | None = None) -> pd.DataFrame:
        """A panel that goes on from the end of the sample.

        Parameters
        ----------
        periods
            Its length.
        seed
            By default, the spec's.

        Returns
        -------
        DataFrame
            A row for each date, and a column for each series.

        Examples
        --------
        >>> result.simulate(24).shape
        (24, 6)
        """
        table = forecast.simulate(self._draws, periods, seed)
        beyond = caveats.beyond_the_bonds(self._draws, table.index.to_frame(), [*table.columns])
        return self._doubted(marked(table, self.model.spec, self.model.data), beyond)

    def portfolio(
        self,
        cash_flows: CashFlows,
        horizon: int = 12,
        given: Given | None = None,
        *,
        shocks: Iterable[str] | None = None,
        seed: int | None = None,
        panel: str | None = None,
        paths: int | None = None,
    ) -> pd.DataFrame:
        """The law of the value of some cash flows, and of the return on them in percent.

        Parameters
        ----------
        cash_flows
            A CSV file or a DataFrame with `maturity` and `amount`, or a dict like `{"10Y": 100}`.
        horizon
            Periods ahead.
        given, shocks
            A scenario, as for `forecast`.
        seed
            By default, the spec's.
        panel
            The curve that prices them. By default each does, in turn.
        paths
            How many paths of the `value` to give, in place of its law.

        Returns
        -------
        DataFrame
            By `horizon`, from 0: the return's `mean`, `sd`, `q05`, `q50` and `q95`; its `shortfall`, the
            mean of the worst 5%; and `exposure[FACTOR]`, its change for one unit of each factor.
            Then the mean `value`, with `value_sd` and so on. A deficit has no return, and has
            `value_exposure[FACTOR]`.

        Examples
        --------
        >>> round(result.portfolio({"10Y": 100})["exposure[level]"].iloc[1].item())
        -10
        """
        found = Portfolio(self._draws, cash_flows, horizon, given, shocks, seed, panel)
        return self._doubted(found.table()) if paths is None else self._held(found.paths(paths))

    def plot_forecast(
        self,
        horizon: int = 24,
        given: Given | None = None,
        *,
        shocks: Iterable[str] | None = None,
        series: Iterable[str | float] | None = None,
        panel: str | None = None,
    ) -> Figure:
        """Fan charts of a `forecast`. Under a scenario, the baseline stands beside it."""
        return self._marked(plots.plot_forecast(self, horizon, given, shocks, series, panel))

    def plot_portfolio(
        self,
        cash_flows: CashFlows,
        horizon: int = 12,
        given: Given | None = None,
        *,
        shocks: Iterable[str] | None = None,
        panel: str | None = None,
    ) -> Figure:
        """The return on a `portfolio`, or the value of a deficit, and its exposures."""
        table = Portfolio(self._draws, cash_flows, horizon, given, shocks, None, panel).table()
        baseline = None if given is None else self.portfolio(cash_flows, horizon, panel=panel)
        return self._marked(plots.draw_portfolio(table, baseline))

    def data_summary(
        self, lags: Iterable[int] = descriptive.LAGS, panel: str | None = None
    ) -> pd.DataFrame:
        """Summary statistics of the data as used, after any transform or standardising.

        Parameters
        ----------
        lags
            Those of the autocorrelations, in periods.
        panel
            One panel, in place of all.

        Returns
        -------
        DataFrame
            By `series`: `n`, `mean`, `sd`, `min`, `max`, and `acf1` and so on.

        Examples
        --------
        >>> list(result.data_summary([1]))
        ['series', 'n', 'mean', 'sd', 'min', 'max', 'acf1']
        """
        table = by_panel(self._draws, descriptive.data_summary(self.model.data.frame, lags), panel)
        return caveats.noted(table, caveats.stand_ins(self.model.form))

    def correlations(self, panel: str | None = None) -> pd.DataFrame:
        """How the smoothed factors move with the series, over the dates that each series has.

        Returns
        -------
        DataFrame
            A `correlation` for each `series` and `factor`.

        Examples
        --------
        >>> result.correlations().shape
        (18, 3)
        """
        table = self._by_panel(descriptive.factor_correlations(self), panel)
        return caveats.noted(table, caveats.stand_ins(self.model.form))

    def series_volatility(self, panel: str | None = None) -> pd.DataFrame:
        """The standard deviation of each series' shock, without its noise, when shocks vary.

        Returns
        -------
        DataFrame
            By `date` and `series`: the median `q50`, and the 90% band from `q05` to `q95`.
        """
        return self._by_panel(descriptive.series_volatility(self), panel)

    def clusters(self) -> pd.DataFrame:
        """The sizes of a mixture's clusters, from the largest down.

        Returns
        -------
        DataFrame
            By `cluster`: its mean `size` in dates, with `q05` and `q95`, and the `probability` that
            there are so many. A draw with fewer counts as a size of zero.
        """
        return self._doubted(descriptive.cluster_sizes(self))

    def trend_loadings(
        self, series: Iterable[str | float] | None = None, panel: str | None = None
    ) -> pd.DataFrame:
        """The loadings once cointegrated factors are rotated into trends and stationary components.

        Parameters
        ----------
        series
            One for each trend, then one for each stationary component. Among the trends, and among
            the others, their loadings are the identity. By default, each set starts at the first
            series, and goes on in even steps.
        panel
            One panel, in place of all.

        Returns
        -------
        DataFrame
            By `series` and `factor`: the `loading`, with `q05` and `q95`.
        """
        return self._by_panel(descriptive.trend_loadings(self._draws, series), panel)

    def plot_surface(self, panel: str | None = None) -> Figure:
        """Each curve's data over dates and maturities, or one `panel`'s."""
        return plots.plot_surface(self, panel)

    def plot_correlations(self, panel: str | None = None) -> Figure:
        """Each factor's correlation with each series."""
        return self._marked(plots.plot_correlations(self, panel))

    def plot_series_volatility(self, panel: str | None = None) -> Figure:
        """The standard deviation of each series' shock, by date."""
        return self._marked(plots.plot_series_volatility(self, panel))

    def plot_trend_loadings(
        self, series: Iterable[str | float] | None = None, panel: str | None = None
    ) -> Figure:
        """The loadings on the trends and on the stationary components."""
        return self._marked(plots.plot_trend_loadings(self, series, panel))

    def paths(self, *, wide: bool = False) -> pd.DataFrame:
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
        return widened(self._doubted(curve.path_table(self._draws)), wide)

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
        model, name = self.model, only(picked(curves(self._draws), panel))
        if model.form.quotes or not model.assembly.has_dynamics:
            message = (
                "bonds, par yields and fits of each date are known only on the run's own dates"
            )
            raise fault("TS703", message, "use `update`, or fit the spec at the finer frequency")
        with model.spec.source.located():
            days = read_days(model.spec, model.data, name, data)
        announce(days.warnings)
        return Applied(self, OnDays(self._draws, days, name))

    def excess_returns(
        self,
        horizon: int = 12,
        maturities: Maturities = None,
        panel: str | None = None,
        *,
        wide: bool = False,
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
        table = partial(expectations.excess_returns, horizon=horizon)
        return widened(self._by_curve(self._priced(panel), maturities, table), wide)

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
        draws, names = self._draws, self._priced(panel)
        table = stacked(draws, {n: premia.prices_of_risk(draws, n).reset_index() for n in names})
        return self._doubted(table.set_index(list(table.columns.drop(["estimate", "sd"]))))

    def irf(
        self,
        horizon: int = 40,
        date: Any = None,
        *,
        premia: Maturities = None,
        panel: str | None = None,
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
        panel
            One panel, in place of all.

        Returns
        -------
        DataFrame
            By `horizon`, `series` and `shock`: the `response`, with `q05` and `q95`.

        Examples
        --------
        >>> result.irf(12).query("series == '10Y' and shock == 'level'")["response"].iloc[0].round(2)
        np.float64(0.17)
        """
        return self._doubted(responses.impulse_responses(self._draws, horizon, date, premia, panel))

    def history(
        self, premia: Maturities = None, panel: str | None = None, *, wide: bool = False
    ) -> pd.DataFrame:
        """What each shock has added to the fitted values, with the shocks ordered as the factors are.

        Parameters
        ----------
        premia
            Maturities such as "10Y" or "5Y5Y": the table is then of their term premia.
        panel
            One panel, in place of all.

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
        return widened(self._doubted(history(self._draws, premia, panel)), wide)

    def plot_history(self, premia: Maturities = None, panel: str | None = None) -> Figure:
        """Those contributions, stacked."""
        return self._marked(plots.plot_history(self, premia, panel))

    def fevd(self, horizon: int = 40, date: Any = None, panel: str | None = None) -> pd.DataFrame:
        """Each shock's and each group's share of the forecast variance, without the noise.

        Parameters
        ----------
        horizon
            Periods ahead.
        date
            For a nonlinear model: where the responses start, by default the last date.
        panel
            One panel, in place of all.

        Returns
        -------
        DataFrame
            By `horizon`, `series` and `shock`: its `level` (factor or group), `share`, `q05`, `q95`.

        Examples
        --------
        >>> result.fevd(12).query("level == 'group'")["share"].min().round(6)
        np.float64(1.0)
        """
        return self._by_panel(responses.variance_shares(self._draws, horizon, date), panel)

    def residual_tests(self, panel: str | None = None) -> pd.DataFrame:
        """The errors of the fit, and tests on the one-step prediction errors.

        Returns
        -------
        DataFrame
            A row for each series, or for each band of maturities of a panel of bonds.

        Examples
        --------
        >>> result.residual_tests()["unit"].iloc[0]
        'bp'
        """
        table, names = (
            residuals.residual_table(self._draws),
            picked([*self.model.data.panels], panel),
        )
        return self._doubted(table[table["panel"].isin(names)].reset_index(drop=True))

    def wald(self, nulls: str | Iterable[str]) -> pd.DataFrame:
        """The joint Wald test of some equations `SELECTOR = FORMULA`: its `statistic`, `df` and `p`.

        Examples
        --------
        >>> result.wald("dynamics.lag1[level,slope] = 0")["df"].item()
        1
        """
        return self._doubted(wald(self, nulls))

    def revisions(
        self, since: Fit, maturities: Maturities = None, panel: str | None = None
    ) -> pd.DataFrame:
        """Why the latest rates differ from those of an earlier result, each at its last date.

        Parameters
        ----------
        since
            The earlier result, of the same series.
        maturities, panel
            As for `premia`.

        Returns
        -------
        DataFrame
            By `series` and `quantity` (`fitted`, and any `expected` and `premium`): the `old` value;
            what `revised_data` and then `new_data` add under the old parameters; what the new
            `parameters` add; and their sum, `new`.

        Examples
        --------
        >>> tsdsl.update(priced).revisions(priced, ["10Y"])["parameters"].tolist()
        [0.0, 0.0, 0.0]
        """
        return self._doubted(*revisions(self, since, maturities, panel))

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
        return rotation.rotate(self._draws, rotations)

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
        return self._marked(plots.plot_priors(self, parameters))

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

    def plot_loadings(self, panel: str | None = None) -> Figure:
        """Each panel's loadings on each factor."""
        return self._marked(plots.plot_loadings(self, panel))

    def plot_factors(self) -> Figure:
        """The factors given all the data, with 90% bands."""
        return self._marked(plots.plot_factors(self))

    def plot_fit(self, panel: str | None = None) -> Figure:
        """The errors by maturity, and the data beside the fit."""
        return self._marked(plots.plot_fit(self, panel))

    def plot_returns(
        self,
        horizon: int = 12,
        maturities: Maturities = None,
        *,
        start: Any = None,
        end: Any = None,
        ax: Axes | None = None,
        panel: str | None = None,
    ) -> Figure:
        """Expected excess returns, against those that came about."""
        view = premia_plots.View(start, end, ax, panel=panel)
        return self._marked(premia_plots.plot_returns(self._draws, horizon, maturities, view))

    def plot_irf(
        self,
        horizon: int = 40,
        date: Any = None,
        *,
        premia: Maturities = None,
        panel: str | None = None,
    ) -> Figure:
        """Impulse responses over so many periods."""
        return self._marked(plots.plot_irf(self, horizon, date, premia, panel))

    def plot_volatility(self) -> Figure:
        """Volatilities, clusters and shadow yields."""
        return self._marked(plots.plot_volatility(self))

    def plot_traces(self) -> Figure:
        """The chains of the parameters that mix worst."""
        return self._marked(plots.plot_traces(self))

    def _doubted(self, table: pd.DataFrame, own: Iterable[Diagnostic] = ()) -> pd.DataFrame:
        """A table carries the fit's doubts in `attrs`, and any of its own."""
        known = {found.code for found in self.doubts}
        own = [*own, *caveats.beyond_the_bonds(self._draws, table)]
        if doubts := [*self.doubts, *(found for found in own if found.code not in known)]:
            earlier = table.attrs.get("warnings", [])
            table.attrs["warnings"] = [*(found.record() for found in doubts), *earlier]
            announce(doubts)
        return table

    def _held(self, paths: Paths, wide: bool = False) -> pd.DataFrame:
        help = "ask for fewer paths or periods, or write them to a file"
        within("values held at once", paths.total * len(paths.keys), help)
        self._doubted(paths.keys, paths.warnings)
        return pd.concat(paths.tables(wide), ignore_index=True)

    def _marked(self, figure: Figure) -> Figure:
        announce(self.doubts)
        return plot_style.mark_doubts(figure, [found.code for found in self.doubts])

    def _chosen(self, panel: str | None) -> str | None:
        own = self._draws.only_panel
        return picked([own], panel)[0] if own else panel

    def _priced(self, panel: str | None) -> list[str]:
        return premia.priced_curves(self._draws.ssm, self._chosen(panel))

    def _by_panel(self, table: pd.DataFrame, panel: str | None) -> pd.DataFrame:
        return self._doubted(by_panel(self._draws, table, panel))

    def _by_curve(
        self,
        names: list[str],
        maturities: Maturities,
        table: Callable[[Draws, Maturities, str], pd.DataFrame],
        check: Callable[[Draws, str, pd.DataFrame], Iterable[Diagnostic]] = lambda *_: (),
    ) -> pd.DataFrame:
        """One table from each curve's, with the doubts that `check` has of them."""
        draws, asked = self._draws, by_curve(names, maturities)
        tables = {name: table(draws, own, name) for name, own in asked.items()}
        doubts = (found for name, own in tables.items() for found in check(draws, name, own))
        whole = caveats.noted(stacked(draws, tables), caveats.not_par(draws.form))
        return self._doubted(whole, dict.fromkeys(doubts))

    def _repr_html_(self) -> str:
        return html.result_html(self)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        likely = self.model.spec.structure.estimator.plugin.uses_likelihood
        fit = f"log-likelihood {self.loglik:.2f}" if likely else "no likelihood"
        return f"Result({self.name!r}: {self.estimator}, {fit}, {state})"


class Applied:
    """A fit on days of its own, with the parameters frozen. `Result.apply` makes one."""

    def __init__(self, fit: Result, draws: OnDays) -> None:
        self._on_days = own = replace(fit)
        vars(own)["_draws"] = draws  # in place of those that it would cache
        self.doubts = fit.doubts
        self.curve, self.premia, self.premia_draws = own.curve, own.premia, own.premia_draws
        self.expectations, self.shadow = own.expectations, own.shadow
        self.plot_premia, self.plot_shadow = own.plot_premia, own.plot_shadow
        self.plot_expectations = own.plot_expectations

    @property
    def factors(self) -> pd.DataFrame:
        """The factors given the data up to each day."""
        form = self._on_days._draws.form
        dates = pd.DatetimeIndex(form.dates, name="date")
        return pd.DataFrame(self._on_days.states[:, : form.r], dates, list(form.factors))

    def __repr__(self) -> str:
        return f"Applied({self._on_days.name!r}: {len(self._on_days.states)} days)"
