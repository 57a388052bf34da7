"""A backtest as users get it: its saved tables, with what is drawn from them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

from tsdsl.backtesting.rivals import cumulative_loss
from tsdsl.reporting import contest_sections as contest
from tsdsl.storage import backtests

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Backtest(backtests.Backtest):
    def cumulative_loss(self) -> pd.DataFrame:
        """By target date, the running sum of each model's squared errors less the benchmark's."""
        return cumulative_loss(self.forecasts, self.against)

    def plot_loss(
        self, series: Iterable[str] | None = None, horizons: Iterable[int] | None = None
    ) -> Figure:
        """The cumulative loss. Where a line falls, that model is beating the benchmark."""
        return contest.plot_loss(self, series, horizons)

    def to_latex(self) -> str:
        """The models side by side, as a file that compiles alone or inside a paper."""
        return contest.latex_table(self)


def open_backtest(folder: str | os.PathLike[str]) -> Backtest:
    """Open what `backtest` saved.

    Parameters
    ----------
    folder
        Its `out`.

    Returns
    -------
    Backtest
    """
    return Backtest(**vars(backtests.open_backtest(folder)))
