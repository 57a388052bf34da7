"""The tables and figures of a fit that look ahead."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, cast

import pandas as pd

from tsdsl.analysis import forecast
from tsdsl.analysis.fit import Fit
from tsdsl.analysis.portfolio import portfolio_returns
from tsdsl.analysis.scenario import Given
from tsdsl.data.cash_flows import CashFlows
from tsdsl.reporting import plots, scenario_plots
from tsdsl.results.curve_tables import Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecasts(Tables):
    def forecast(
        self,
        horizon: int,
        given: Given | None = None,
        *,
        shocks: Iterable[str] | None = None,
        series: Iterable[str | float] | None = None,
        panel: str | None = None,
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
        return self._doubted(
            forecast.forecast(
                self._draws, horizon, given, shocks=shocks, series=series, panel=panel
            )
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
    ) -> pd.DataFrame:
        """Draws from the forecast's law.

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

        Returns
        -------
        DataFrame
            A `value` for each `path`, `date` and `series`.

        Examples
        --------
        >>> result.forecast_paths(horizon=3, count=100).shape
        (1800, 5)
        """
        pieces = forecast.forecast_paths(
            self._draws, horizon, count, given, seed, shocks, series, panel, "values held at once"
        )
        return self._doubted(pd.concat(pieces, ignore_index=True))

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
        return self._doubted(forecast.simulate(self._draws, periods, seed))

    def portfolio(
        self,
        cash_flows: CashFlows,
        horizon: int = 12,
        given: Given | None = None,
        *,
        shocks: Iterable[str] | None = None,
        seed: int | None = None,
        panel: str | None = None,
    ) -> pd.DataFrame:
        """The law of the return on some cash flows, in percent of their value today.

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

        Returns
        -------
        DataFrame
            By `horizon`: the return's `mean`, `sd`, `q05`, `q50` and `q95`; its `shortfall`, the
            mean of the worst 5%; and `exposure[FACTOR]`, its change for one unit of each factor.

        Examples
        --------
        >>> round(result.portfolio({"10Y": 100})["exposure[level]"].iloc[0].item())
        -10
        """
        return self._doubted(
            portfolio_returns(self._draws, cash_flows, horizon, given, shocks, seed, panel)
        )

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
        series = series if series is None or isinstance(series, str) else list(series)
        table = forecast.forecast(
            self._draws, horizon, given, shocks=shocks, series=series, panel=panel
        )
        baseline = (
            None
            if given is None
            else forecast.forecast(self._draws, horizon, series=series, panel=panel)
        )
        return self._marked(plots.draw_forecast(cast("Fit", self), table, baseline))

    def plot_portfolio(
        self,
        cash_flows: CashFlows,
        horizon: int = 12,
        given: Given | None = None,
        *,
        shocks: Iterable[str] | None = None,
        panel: str | None = None,
    ) -> Figure:
        """The return on a `portfolio`, and its exposures."""
        table = portfolio_returns(self._draws, cash_flows, horizon, given, shocks, None, panel)
        baseline = None if given is None else self.portfolio(cash_flows, horizon, panel=panel)
        return self._marked(scenario_plots.draw_portfolio(table, baseline))
