"""How well each series is fitted, and whether its errors look like white Gaussian noise."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tsdsl.analysis.bonds import bond_table, by_band
from tsdsl.analysis.curve import fitted_values
from tsdsl.analysis.draws import Draws
from tsdsl.arrays import Array
from tsdsl.model.model import Model
from tsdsl.spec.filter_limits import needing_white_noise
from tsdsl.statespace.regression import autocorrelation

LJUNG_BOX_LAGS = 12
_LASTING = 0.5  # an autocorrelation


def prediction_errors(draws: Draws) -> Array:
    """Each series' one-step prediction errors, over their standard deviations."""
    filtered = draws.ssm.filter(draws.model.observations)
    return np.asarray(filtered.errors / np.sqrt(filtered.error_variances))


def _sizes(panel: str, series: str, errors: Array, in_percent: bool) -> dict[str, Any]:
    e, unit = (100 * errors, "bp") if in_percent else (errors, "data")
    record = {"panel": panel, "series": series, "n": len(e), "unit": unit}
    if len(e):
        record |= {"mean": e.mean(), "rmse": np.sqrt(np.mean(e**2)), "max_abs": np.abs(e).max()}
    return record


def bond_errors(draws: Draws, panel: str) -> list[dict[str, Any]]:
    bands = by_band(bond_table(draws, panel)).items()
    return [_sizes(panel, band, own["error"].to_numpy(), True) for band, own in bands]


def residual_table(draws: Draws) -> pd.DataFrame:
    model, records = draws.model, []
    errors = (model.data.y - fitted_values(draws))[model.presample :]
    dynamic = model.assembly.has_dynamics
    surprises = prediction_errors(draws)[model.presample :] if dynamic else None
    for name, panel in model.data.panels.items():
        if panel.bonds:  # its series only stand in for them
            records += bond_errors(draws, name)
            continue
        for i, series in enumerate(panel.series, model.data.columns(name).start):
            record = _sizes(name, series, errors[~np.isnan(errors[:, i]), i], panel.in_percent)
            if surprises is not None and record["n"] > 2 * LJUNG_BOX_LAGS:
                record |= _tests(surprises[:, i])
            records.append(record)
    table = pd.DataFrame(records)
    if not (model.form.quotes or any(needing_white_noise(model.spec.tables, model.spec.structure))):
        table.attrs |= {"note": note} if (note := " ".join(_lasting(model, errors))) else {}
    return table


def _lasting(model: Model, errors: Array) -> Iterator[str]:
    for name, noise in model.spec.structure.noise.items():
        if f"noise.{name}.sd" in model.form.noises and not noise.root:
            root = autocorrelation(errors[:, model.form.panels[name]], pooled=True)
            if root > _LASTING:
                yield (
                    f"The errors of {name} have an autocorrelation of {root:.2f}, which "
                    f'noise.{name}.root = "common" would allow for.'
                )


def _tests(errors: Array) -> dict[str, float]:
    """Lags count the series' own observations: a quarterly one has none a week apart."""
    from scipy.special import chdtrc

    e = errors[~np.isnan(errors)]
    n, z = len(e), (e - e.mean()) / e.std()
    lags = range(1, LJUNG_BOX_LAGS + 1)
    ljung_box = n * (n + 2) * sum((z[k:] @ z[:-k] / n) ** 2 / (n - k) for k in lags)
    jarque_bera = n / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4)
    return {
        "ljung_box": ljung_box,
        "ljung_box_p": float(chdtrc(LJUNG_BOX_LAGS, ljung_box)),
        "jarque_bera": jarque_bera,
        "jarque_bera_p": float(chdtrc(2, jarque_bera)),
    }
