"""Checks a backtest of the first release, which has no checksums, by scoring it again."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from tsdsl.analysis.scoring import RANDOM_WALK, score, with_scores
from tsdsl.data.dataset import PERIOD_CODES, Dataset
from tsdsl.storage.checksums import require
from tsdsl.storage.crosscheck import agree
from tsdsl.storage.records import UNREADABLE, read_json
from tsdsl.tables import plain, records_of

_KEYS = ["period", "horizon", "series"]
_SCORED = ["log_score", "crps", "walk_log_score", "walk_crps"]
_MADE = ["origin", "date", "horizon", "series", "actual", "mean", "sd", "q05", "q50", "q95"]
_MADE += ["walk_mean", "walk_sd", "converged"]
_MEASURES = ["n", "failed", "rmsfe", "rmsfe_ratio", "log_score", "log_score_gain", "crps"]
_MEASURES += ["crps_ratio", "coverage"]  # not the p-values, which were another test's


def check(
    folder: Path,
    specs: dict[str, Any],
    scores: pd.DataFrame,
    forecasts: pd.DataFrame,
    failures: pd.DataFrame,
) -> None:
    require(list(failures) == ["name", "origin", "code", "message"], "failures.csv lacks columns")
    require(list(forecasts) == ["name", *_MADE, *_SCORED], "forecasts.csv lacks columns")
    require({*forecasts["name"], *failures["name"]} == specs.keys(), "its models are not its specs")
    require(
        agree(with_scores(forecasts)[_SCORED], forecasts[_SCORED]),
        "the scores in forecasts.csv do not follow from its forecasts",
    )
    _against_blocks(folder, forecasts)
    saved = {(row["name"], *(row[key] for key in _KEYS)): row for row in scores.to_dict("records")}
    # The frequency was not saved, and it decides which dates a period covers.
    require(
        len(saved) == len(scores)
        and any(
            _same_scores(saved, dict(_rescored(specs, forecasts, failures, frequency)))
            for frequency in PERIOD_CODES
        ),
        "scores.csv does not follow from forecasts.csv",
    )


def _rescored(
    specs: dict[str, Any], forecasts: pd.DataFrame, failures: pd.DataFrame, frequency: Any
) -> Iterator[tuple[tuple[Any, ...], dict[str, Any]]]:
    calendar = Dataset(pd.DatetimeIndex(forecasts["date"].unique()), frequency, {})
    longest: dict[tuple[Any, ...], dict[str, Any]] = {}
    for name, spec in specs.items():
        periods = {"all": calendar.dates}
        for first, last in spec.get("backtest", {}).get("periods", ()):
            periods[f"{first} to {last}"] = calendar.dates[calendar.rows_in(first, last)]
        failed = int((failures["name"] == name).sum())
        for own, walk in score(forecasts[forecasts["name"] == name], periods, failed):
            key = tuple(own[key] for key in _KEYS)
            yield (name, *key), own
            if key not in longest or walk["n"] > longest[key]["n"]:
                longest[key] = walk
    yield from (((RANDOM_WALK, *key), walk) for key, walk in longest.items())


def _same_scores(saved: dict[Any, Any], again: dict[Any, Any]) -> bool:
    return saved.keys() == again.keys() and agree(
        [[row[name] for name in _MEASURES] for row in saved.values()],
        [[again[key].get(name) for name in _MEASURES] for key in saved],
        1e-6,
    )


def _against_blocks(folder: Path, forecasts: pd.DataFrame) -> None:
    """No score uses the medians, the origins or the flags, but the blocks have them too."""
    copies = defaultdict(list)
    for file in folder.glob("blocks/*.json"):
        with suppress(*UNREADABLE):
            for row in read_json(file)[0]:
                copies[row["mean"], row["sd"]].append(row)
    for row in plain(records_of(forecasts[_MADE])):
        twins = copies.get((row["mean"], row["sd"]))
        require(not twins or row in twins, "forecasts.csv and the blocks differ")
