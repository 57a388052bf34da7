"""Scores forecasts against a benchmark's, which are in the `walk_` columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr

from tsdsl.arrays import Array
from tsdsl.diagnostics import Diagnostic, warning

RANDOM_WALK = "random walk"
BY_OWN_LAW = (
    "law_log_score",
    "law_crps",
    "joint_log_score",
    "walk_law_log_score",
    "walk_joint_log_score",
)
Z90 = float(ndtri(0.95))  # deviations to each end of a normal's 90% band
_ROUNDING = 1e-6  # of a loss
Record = dict[str, Any]


def titled(name: str) -> str:
    """A model's name as a sentence has it."""
    return f"the {name}" if name == RANDOM_WALK else name


def stars(p_value: float) -> str:
    return "*" * sum(p_value < level for level in (0.1, 0.05, 0.01))


def normal_scores(actual: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
    """The log score and the CRPS of normal forecasts."""
    sd = np.maximum(sd, 1e-8)
    z = (actual - mean) / sd
    log_density = -0.5 * (z * z + np.log(2 * np.pi))
    return log_density - np.log(sd), sd * (
        z * (2 * ndtr(z) - 1) + 2 * np.exp(log_density) - 1 / np.sqrt(np.pi)
    )


def sample_crps(actual: Array, sample: Array) -> Array:
    """E|X - actual| - E|X - X'| / 2, without bias, from draws along the first axis."""
    n = len(sample)
    spread = np.tensordot(2 * np.arange(n) - n + 1, np.sort(sample, axis=0), 1) / (n * (n - 1))
    return np.asarray(np.abs(sample - actual).mean(axis=0) - spread)


def with_scores(forecasts: pd.DataFrame) -> pd.DataFrame:
    actual, scores = forecasts["actual"].to_numpy(float), {}
    for prefix in ("", "walk_"):
        moments = (forecasts[prefix + name].to_numpy(float) for name in ("mean", "sd"))
        scores[f"{prefix}log_score"], scores[f"{prefix}crps"] = normal_scores(actual, *moments)
    return forecasts.assign(**scores)


def tied(one: Array, other: Array) -> bool:
    """Whether two models' losses differ by no more than rounding, which no test should see."""
    return bool(np.abs(one - other).sum() <= _ROUNDING * np.abs(one).sum())


def _gains(own: Array, benchmark: Array) -> Array:
    return np.zeros(len(own)) if tied(own, benchmark) else own - benchmark


def gain_p_value(gains: Array, horizon: int) -> float:
    """One-sided, that the mean gain is positive (Diebold and Mariano, 1995).

    The variance is the mean square of the gains' slowest cosine components. They are nearly
    independent normals, so the ratio is Student's t, and allows for the variance's own error.
    Beyond the first two, cycles of under three horizons are left out: overlapping forecasts
    smooth them away. NaN if the forecasts span less than two horizons.
    """
    from scipy.fft import dct

    n = len(gains)
    if n < max(3, 2 * horizon) or not np.ptp(gains) > 0:
        return np.nan
    count = max(2, int(min(0.4 * n ** (2 / 3), n / (1.5 * horizon))))
    mean, *cycles = dct(gains, norm="ortho")[: count + 1]
    variance = np.mean(np.square(cycles))
    return float(stdtr(count, -mean / np.sqrt(variance))) if variance > 0 else np.nan


def clark_west_p_value(actual: Array, own: Array, benchmark: Array, horizon: int) -> float:
    """One-sided, that a model improves on a benchmark that it nests (Clark and West, 2007)."""
    adjusted = (actual - own) ** 2 - (own - benchmark) ** 2
    return gain_p_value(_gains((actual - benchmark) ** 2, adjusted), horizon)


def score(
    forecasts: pd.DataFrame, periods: Mapping[str, pd.DatetimeIndex], failed: int
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """For each period of target dates, horizon and series: the model's record, and the random walk's."""
    known = forecasts.dropna(subset=["actual", "walk_sd"])
    for period, dates in periods.items():
        inside = known[known["date"].isin(dates)].sort_values("horizon", kind="stable")
        joint = _joint_scores(inside)
        for _, rows in inside.groupby(["horizon", "series"], sort=False):
            r = {name: column.to_numpy() for name, column in rows.items()}
            horizon, actual = int(r["horizon"][0]), r["actual"]
            keys = {"period": period, "horizon": horizon, "series": r["series"][0], "n": len(rows)}
            own, walk = (actual - r["mean"]) ** 2, (actual - r["walk_mean"]) ** 2
            gains, covered = (
                _gains(r["log_score"], r["walk_log_score"]),
                (r["q05"] <= actual) & (actual <= r["q95"]),
            )
            with np.errstate(all="ignore"):
                model = {
                    "failed": failed,
                    "rmsfe": np.sqrt(own.mean()),
                    "rmsfe_ratio": np.sqrt(own.mean() / walk.mean()),
                    "log_score": r["log_score"].mean(),
                    "log_score_gain": gains.mean(),
                    "crps": r["crps"].mean(),
                    "crps_ratio": r["crps"].mean() / r["walk_crps"].mean(),
                    "coverage": covered.mean(),
                    "dm_p": gain_p_value(_gains(walk, own), horizon),
                    "ag_p": gain_p_value(gains, horizon),
                }
            benchmark = {"failed": 0, "rmsfe": np.sqrt(walk.mean()), "rmsfe_ratio": 1.0}
            benchmark |= {"log_score": r["walk_log_score"].mean(), "log_score_gain": 0.0}
            benchmark |= {"crps": r["walk_crps"].mean(), "crps_ratio": 1.0}
            benchmark["coverage"] = (np.sqrt(walk) <= Z90 * r["walk_sd"]).mean()
            for record, law, together in zip(
                (model, benchmark), _law_scores(r, horizon), joint[horizon], strict=True
            ):
                record |= law | together
            model["cw_p"] = clark_west_p_value(actual, r["mean"], r["walk_mean"], horizon)
            yield keys | model, keys | benchmark


def _compared(name: str, own: Array, walk: Array, horizon: int) -> tuple[Record, Record]:
    """The model's and the random walk's mean log score, and the gain where both have one."""
    both = np.isfinite(own - walk)
    gains = _gains(own[both], walk[both])
    model = {
        f"{name}_log_score": pd.Series(own).mean(),
        f"{name}_log_score_gain": pd.Series(gains).mean(),
        f"{name}_p": gain_p_value(gains, horizon),
    }
    return model, {f"{name}_log_score": pd.Series(walk).mean(), f"{name}_log_score_gain": 0.0}


def _law_scores(r: Mapping[Any, Array], horizon: int) -> tuple[Record, Record]:
    model, walk = _compared("law", r["law_log_score"], r["walk_law_log_score"], horizon)
    own, theirs = r["law_crps"].mean(), r.get("walk_law_crps", r["walk_crps"]).mean()
    return (
        model | {"law_crps": own, "law_crps_ratio": own / theirs},
        walk | {"law_crps": theirs, "law_crps_ratio": 1.0},
    )


def _joint_scores(forecasts: pd.DataFrame) -> dict[Any, tuple[Record, Record]]:
    """By horizon. Each origin counts once, whichever of its series have outcomes."""
    once = forecasts.drop_duplicates(["origin", "horizon"]).groupby("horizon")
    return {
        horizon: _compared(
            "joint",
            rows["joint_log_score"].to_numpy(),
            rows["walk_joint_log_score"].to_numpy(),
            rows["horizon"].iloc[0],
        )
        for horizon, rows in once
    }


def doubts_of(forecasts: pd.DataFrame) -> Iterator[Diagnostic]:
    """For each model and code, the origins whose fits had that warning."""
    if "warnings" not in forecasts:  # the first release kept none
        return
    fits = forecasts.drop_duplicates(["name", "origin"])
    found = fits.assign(code=fits["warnings"].fillna("").astype(str).str.split())
    for (name, code), rows in found.explode("code").groupby(["name", "code"], sort=False):
        first = f"{rows['origin'].iloc[0]:%Y-%m-%d}"
        count = f"{len(rows)} of {(fits['name'] == name).sum()}"
        message = f"{name}: the fits at {count} origins have this warning, the first on {first}"
        help = f"they are scored; to read it, fit the spec with --set sample.end={first}"
        yield warning(str(code), message, help)
