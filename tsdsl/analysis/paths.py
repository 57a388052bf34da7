"""The unobserved series by date: factors, volatilities, clusters and shadow yields."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsdsl.analysis.curve import by_date_and_series

if TYPE_CHECKING:
    from tsdsl.runs.result import Result


def path_table(result: Result) -> pd.DataFrame:
    model, posterior, names = result.model, result.posterior, list(result.system.factors)
    if posterior is None:
        mean, reach = (
            result.factors.to_numpy(),
            NormalDist().inv_cdf(0.95) * result.factors_sd.to_numpy(),
        )
        return by_date_and_series(model, names, mean=mean, q05=mean - reach, q95=mean + reach)
    columns = [*range(len(names)), *range(model.assembly.m, posterior.paths.shape[-1])]
    low, high = np.quantile(posterior.paths[..., columns], [0.05, 0.95], axis=(0, 1))
    table = by_date_and_series(
        model, [*names, *posterior.extras], mean=posterior.path_means[:, columns], q05=low, q95=high
    )
    return table.dropna(ignore_index=True)
