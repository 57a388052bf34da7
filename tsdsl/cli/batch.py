"""One command's work on many specs or runs. A failure of one does not stop the rest."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import chdir
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tsdsl.cli.options import told_apart
from tsdsl.cli.output import explained, note, progress, warn
from tsdsl.diagnostics import Diagnostic, TsdslWarning, redacted

if TYPE_CHECKING:
    import pandas as pd

_WORTH_WORKERS = 6.0  # seconds of work left; they take a few to start


class Outcome(NamedTuple):
    value: Any
    """None if the work failed."""
    diagnostics: tuple[Diagnostic, ...]


def attempt(work: Callable[..., Any], task: tuple[Any, ...], folder: Path) -> Outcome:
    """In the command's working folder, which a worker that is used again may not have."""
    value, faults = None, tuple[Diagnostic, ...]()
    with warnings.catch_warnings(record=True, action="always", category=TsdslWarning) as caught:
        try:
            with chdir(folder):
                value = work(*task)
        except Exception as error:
            faults = explained(error)
    said = (w.message.diagnostic for w in caught or () if isinstance(w.message, TsdslWarning))
    return Outcome(value, (*dict.fromkeys(said), *faults))


def run_all(
    activity: str, work: Callable[..., Any], tasks: Mapping[str, tuple[Any, ...]], jobs: int | None
) -> dict[str, Outcome]:
    """By name, in the tasks' order."""
    names, outcomes = list(tasks), dict[str, Outcome]()
    progress(activity, 0, len(names))
    for i, outcome in _as_finished([(work, task, Path.cwd()) for task in tasks.values()], jobs):
        outcomes[names[i]] = outcome
        progress(activity, len(outcomes), len(names))
    return {name: outcomes[name] for name in names}


def _as_finished(tasks: list[tuple[Any, ...]], jobs: int | None) -> Iterator[tuple[int, Outcome]]:
    """Unless `jobs` is given, the work starts here, and goes to workers once it proves slow."""
    from tsdsl.workers import in_processes

    workers, began = jobs or os.cpu_count() or 1, time.monotonic()
    for done, task in enumerate(tasks):
        spent, left = time.monotonic() - began, len(tasks) - done
        slow = spent > _WORTH_WORKERS / 2 and spent * left > _WORTH_WORKERS * done
        if min(workers, left) > 1 and (jobs or slow):
            yield from ((done + i, o) for i, o in in_processes(attempt, tasks[done:], workers))
            return
        yield done, attempt(*task)


def tell(outcomes: Mapping[str, Outcome]) -> int:
    """Print each one's warnings and faults under its name. Returns how many failed."""
    for name, outcome in outcomes.items():
        if outcome.diagnostics:
            note(f"In {name}:")
            warn(outcome.diagnostics)
    if failed := [name for name, outcome in outcomes.items() if outcome.value is None]:
        note(f"{len(failed)} of {len(outcomes)} failed: {', '.join(failed)}")
    return len(failed)


def named(runs: Sequence[Path]) -> dict[str, Path]:
    from tsdsl.storage.places import saved_name

    names = [saved_name(run) or str(run) for run in runs]
    return dict(zip(map(redacted, told_apart(names, runs)), runs, strict=True))


def together(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table, whose first column is `name`. Each note says whose it is."""
    import pandas as pd

    own = {name: table.rename(columns={"name": "name (series)"}) for name, table in tables.items()}
    whole = pd.concat(own, names=["name"]).reset_index("name").reset_index(drop=True)
    if "panel" in whole:  # a run of one curve has none
        whole.insert(1, "panel", whole.pop("panel").fillna(""))
    notes = (f"{name}: {t.attrs['note']}" for name, t in tables.items() if "note" in t.attrs)
    whole.attrs = {"note": " ".join(notes)}
    return whole
