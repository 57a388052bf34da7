"""How well each series is fitted, and whether its errors look like white Gaussian noise."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsdsl.analysis.filtering import filtered_moments
from tsdsl.params.supports import Array

if TYPE_CHECKING:
    from tsdsl.runs.result import Result

LJUNG_BOX_LAGS = 12


def prediction_errors(result: Result) -> Array:
    """Each series' one-step prediction errors, over their standard deviations."""
    s, y = result.system, result.model.data.y
    mean, variance = filtered_moments(result)
    c, Q = np.broadcast_to(s.c, mean.shape), np.broadcast_to(s.Q, variance.shape)
    mean = np.vstack([s.a1, c[1:] + mean[:-1] @ s.T.T])
    variance = np.concatenate([s.P1[None], s.T @ variance[:-1] @ s.T.T + Q[1:]])
    spread = (
        np.einsum("tij,ni,nj->tn", variance, s.Z, s.Z, optimize=True) + s.noise_cov().diagonal()
    )
    return np.asarray((y - s.d - mean @ s.Z.T) / np.sqrt(spread))


def residual_table(result: Result) -> pd.DataFrame:
    model, records = result.model, []
    errors = result.residuals.to_numpy()[model.presample :]
    surprises = prediction_errors(result)[model.presample :]
    for name, panel in model.data.panels.items():
        scale, unit = (100.0, "bp") if panel.in_percent else (1.0, "data")
        for i, series in enumerate(panel.series, model.data.columns(name).start):
            e = scale * errors[~np.isnan(errors[:, i]), i]
            record: dict[str, Any] = {"panel": name, "series": series, "n": len(e), "unit": unit}
            if len(e):
                record |= {
                    "mean": e.mean(),
                    "rmse": np.sqrt(np.mean(e**2)),
                    "max_abs": np.abs(e).max(),
                }
            records.append(
                record | (_tests(surprises[:, i]) if len(e) > 2 * LJUNG_BOX_LAGS else {})
            )
    return pd.DataFrame(records)


def _tests(errors: Array) -> dict[str, float]:
    """Gaps stay in place, so that each autocorrelation pairs dates at its own lag."""
    from scipy.special import chdtrc

    seen = ~np.isnan(errors)
    n, e = seen.sum(), np.where(seen, errors - np.nanmean(errors), 0.0)
    ljung_box = (
        n
        * (n + 2)
        * sum(
            (e[k:] @ e[:-k] / (e @ e)) ** 2 / max((seen[k:] & seen[:-k]).sum(), 1)
            for k in range(1, LJUNG_BOX_LAGS + 1)
        )
    )
    z = e[seen] / e[seen].std()
    jarque_bera = n / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4)
    return {
        "ljung_box": ljung_box,
        "ljung_box_p": float(chdtrc(LJUNG_BOX_LAGS, ljung_box)),
        "jarque_bera": jarque_bera,
        "jarque_bera_p": float(chdtrc(2, jarque_bera)),
    }
