"""Sets models' forecasts against each other: pairs with a benchmark, and their losses."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tsdsl.backtesting.scoring import RANDOM_WALK, Z90

KEYS = ["origin", "date", "horizon", "series"]  # of one forecast
_BENCHMARKED = ["mean", "sd", "log_score", "crps", "law_log_score", "joint_log_score"]


def disputed(forecasts: pd.DataFrame) -> list[str]:
    """The series whose outcomes differ between models, so that their errors cannot be compared."""
    outcomes = forecasts.groupby(["series", "date"], sort=False)["actual"].agg(["min", "max"])
    differ = ~np.isclose(outcomes["min"], outcomes["max"], equal_nan=True)
    return list(outcomes.index[differ].unique("series"))


def walk_as_model(rows: pd.DataFrame) -> pd.DataFrame:
    """The random walk's forecasts where a model made these."""
    mean, reach = rows["walk_mean"], Z90 * rows["walk_sd"]
    own = {name: rows[f"walk_{name}"] for name in _BENCHMARKED if name in rows}
    walk = rows.assign(**own, q05=mean - reach, q50=mean, q95=mean + reach)
    return walk.assign(name=RANDOM_WALK, law_crps=rows["walk_crps"])


def paired(rows: pd.DataFrame, benchmark: pd.DataFrame) -> pd.DataFrame:
    """The forecasts that both made, with the benchmark's in the random walk's columns."""
    both = rows.merge(benchmark, on=KEYS, suffixes=("", "_b"))
    # At a lower bound a log score is of a chance, which compares only with the same event's.
    # The random walk is floored as each model is, so its scores tell where they are unlike.
    floored = ~np.isclose(both["walk_law_log_score"], both["walk_log_score"])
    floored |= ~np.isclose(both["walk_law_log_score_b"], both["walk_log_score_b"])
    unlike = floored & ~np.isclose(both["walk_law_log_score"], both["walk_law_log_score_b"])
    apart = pd.Series(unlike & both["actual"].notna())
    jointly = apart.groupby([both["origin"], both["horizon"]]).transform("any")
    jointly |= set(rows["series"]) != set(benchmark["series"])
    both["law_log_score_b"] = both["law_log_score_b"].mask(apart)
    both["joint_log_score_b"] = both["joint_log_score_b"].mask(jointly)
    theirs = {f"walk_{name}": both[f"{name}_b"] for name in (*_BENCHMARKED, "law_crps")}
    return both[rows.columns].assign(**theirs)


def squared_errors(forecasts: pd.DataFrame) -> pd.DataFrame:
    """A column for each model and the random walk, and a row for each forecast with an outcome."""
    known = forecasts.dropna(subset=["actual", "walk_sd"])
    known = known[~known["series"].isin(disputed(known))]
    every = pd.concat([known, walk_as_model(known.drop_duplicates(KEYS))], ignore_index=True)
    losses = every.assign(loss=(every["actual"] - every["mean"]) ** 2)
    wide = losses.pivot(index=KEYS, columns="name", values="loss")
    return wide.reindex(columns=list(every["name"].unique())).sort_index()


def cumulative_loss(forecasts: pd.DataFrame, against: str) -> pd.DataFrame:
    """Running sums of each model's squared error less the benchmark's, where both have one."""
    losses = squared_errors(forecasts)
    if against not in losses:
        return pd.DataFrame(columns=["name", *KEYS, "loss"])
    excess = losses.drop(columns=against).sub(losses[against], axis=0)
    sums = excess.groupby(["horizon", "series"]).cumsum()
    table = sums.melt(value_name="loss", var_name="name", ignore_index=False).dropna()
    return table.reset_index()[["name", *KEYS, "loss"]]
