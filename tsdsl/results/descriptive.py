"""The tables and figures of a result that describe its data, factors and shocks."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, cast

import pandas as pd

from tsdsl.analysis import descriptive
from tsdsl.analysis.fit import Fit, draws_of
from tsdsl.diagnostics import Diagnostic
from tsdsl.reporting import descriptive as plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Descriptive:
    if TYPE_CHECKING:

        def _doubted(self, table: pd.DataFrame, own: Iterable[Diagnostic] = ()) -> pd.DataFrame: ...

        def _marked(self, figure: Figure) -> Figure: ...

    @property
    def _fit(self) -> Fit:
        return cast(Fit, self)

    def data_summary(self, lags: Iterable[int] = descriptive.LAGS) -> pd.DataFrame:
        """Summary statistics of the data as used, after any transform or standardising.

        Parameters
        ----------
        lags
            Those of the autocorrelations, in periods.

        Returns
        -------
        DataFrame
            By `series`: `n`, `mean`, `sd`, `min`, `max`, and `acf1` and so on.

        Examples
        --------
        >>> list(result.data_summary([1]))
        ['series', 'n', 'mean', 'sd', 'min', 'max', 'acf1']
        """
        return descriptive.data_summary(self._fit.model.data.frame, lags)

    def correlations(self) -> pd.DataFrame:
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
        return self._doubted(descriptive.factor_correlations(self._fit))

    def series_volatility(self) -> pd.DataFrame:
        """The standard deviation of each series' shock, without its noise, when shocks vary.

        Returns
        -------
        DataFrame
            By `date` and `series`: the median `q50`, and the 90% band from `q05` to `q95`.
        """
        return self._doubted(descriptive.series_volatility(self._fit))

    def clusters(self) -> pd.DataFrame:
        """The sizes of a mixture's clusters, from the largest down.

        Returns
        -------
        DataFrame
            By `cluster`: its mean `size` in dates, with `q05` and `q95`, and the `probability` that
            there are so many. A draw with fewer counts as a size of zero.
        """
        return self._doubted(descriptive.cluster_sizes(self._fit))

    def trend_loadings(self, series: Iterable[str | float] | None = None) -> pd.DataFrame:
        """The loadings once cointegrated factors are rotated into trends and stationary components.

        Parameters
        ----------
        series
            One for each trend, then one for each stationary component. Among the trends, and among
            the others, their loadings are the identity. By default, each set starts at the first
            series, and goes on in even steps.

        Returns
        -------
        DataFrame
            By `series` and `factor`: the `loading`, with `q05` and `q95`.
        """
        return self._doubted(descriptive.trend_loadings(draws_of(self._fit), series))

    def plot_surface(self, panel: str | None = None) -> Figure:
        """Each curve's data over dates and maturities, or one `panel`'s."""
        return plots.plot_surface(self._fit, panel)

    def plot_correlations(self) -> Figure:
        """Each factor's correlation with each series."""
        return self._marked(plots.plot_correlations(self._fit))

    def plot_series_volatility(self) -> Figure:
        """The standard deviation of each series' shock, by date."""
        return self._marked(plots.plot_series_volatility(self._fit))

    def plot_trend_loadings(self, series: Iterable[str | float] | None = None) -> Figure:
        """The loadings on the trends and on the stationary components."""
        table = descriptive.trend_loadings(draws_of(self._fit), series)
        return self._marked(plots.draw_trend_loadings(self._fit, table))
