"""The tables of a curve by date, which a fit and its daily values share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from tsdsl.analysis import curve, expectations, premia, review, shadow
from tsdsl.analysis.draws import Draws
from tsdsl.analysis.fit import Fit
from tsdsl.analysis.panels import by_curve, curves, picked, stacked
from tsdsl.diagnostics import Diagnostic, announce
from tsdsl.reporting import plot_style, premia_plots
from tsdsl.reporting.premia_plots import Overlay

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Tables:
    """What every table and figure of a fit goes through."""

    if TYPE_CHECKING:

        @property
        def _draws(self) -> Draws: ...

        @property
        def doubts(self) -> tuple[Diagnostic, ...]: ...

    def _doubted(self, table: pd.DataFrame, own: Iterable[Diagnostic] = ()) -> pd.DataFrame:
        """A table carries the fit's doubts in `attrs`, and any of its own."""
        known = {found.code for found in self.doubts}
        if doubts := [*self.doubts, *(found for found in own if found.code not in known)]:
            earlier = table.attrs.get("warnings", [])
            table.attrs["warnings"] = [*(found.record() for found in doubts), *earlier]
            announce(doubts)
        return table

    def _marked(self, figure: Figure) -> Figure:
        announce(self.doubts)
        return plot_style.mark_doubts(figure, [found.code for found in self.doubts])


class CurveTables(Tables):
    _panel: str | None = None
    """The one curve that the tables are of, if the others have no data on these dates."""

    def _chosen(self, panel: str | None) -> str | None:
        return picked([self._panel], panel)[0] if self._panel else panel

    def _priced(self, panel: str | None) -> list[str]:
        return premia.priced_curves(self._draws.ssm, self._chosen(panel))

    def curve(
        self, maturities: Iterable[str | float] | None = None, panel: str | None = None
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
        draws = self._draws
        asked = by_curve(picked(curves(draws), self._chosen(panel)), maturities)
        tables = {name: curve.fitted_curve(draws, own, name) for name, own in asked.items()}
        doubts = (d for name, table in tables.items() for d in review.of_curve(draws, name, table))
        return self._doubted(stacked(draws, tables), doubts)

    def premia(
        self,
        maturities: Iterable[str | float] | None = None,
        panel: str | None = None,
        *,
        draws: int | None = None,
        seed: int | None = None,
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
        fit, asked = self._draws, by_curve(self._priced(panel), maturities)
        tables = {
            name: premia.term_premia(fit, own, name, draws, seed) for name, own in asked.items()
        }
        doubts = (d for name, table in tables.items() for d in review.of_premia(fit, name, table))
        return self._doubted(stacked(fit, tables), doubts)

    def premia_draws(
        self,
        maturities: Iterable[str | float] | None = None,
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
        fit, asked = self._draws, by_curve(self._priced(panel), maturities or None)
        tables = {
            name: premia.premia_draws(fit, own, name, draws, seed) for name, own in asked.items()
        }
        return self._doubted(stacked(fit, tables))

    def expectations(self, horizon: int = 120, panel: str | None = None) -> pd.DataFrame:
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
        return self._doubted(stacked(draws, tables))

    def shadow(self, panel: str | None = None) -> pd.DataFrame:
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
        return self._doubted(shadow.shadow_rates(self._draws, self._chosen(panel)))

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
        maturities: Iterable[str | float] | None = None,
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


class Applied(CurveTables):
    """A fit on days of its own, with the parameters frozen. `Result.apply` makes one."""

    def __init__(self, fit: Fit, draws: Draws, panel: str) -> None:
        self._fit, self._on_days, self._panel = fit, draws, panel

    @property
    def _draws(self) -> Draws:
        return self._on_days

    @property
    def doubts(self) -> tuple[Diagnostic, ...]:
        """The fit's."""
        return self._fit.doubts

    @property
    def factors(self) -> pd.DataFrame:
        """The factors given the data up to each day."""
        form = self._draws.form
        dates = pd.DatetimeIndex(form.dates, name="date")
        return pd.DataFrame(self._draws.states[:, : form.r], dates, list(form.factors))

    def __repr__(self) -> str:
        return f"Applied({self._fit.name!r}: {len(self._draws.form.dates)} days)"
