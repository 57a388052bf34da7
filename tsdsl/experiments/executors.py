"""Runs tasks here, in local processes, or on a Dask cluster. Tasks carry all that they need."""

from __future__ import annotations

import hashlib
import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from tsdsl import registry
from tsdsl.diagnostics import TsdslError, fault, warning
from tsdsl.workers import in_processes, numbered

T = TypeVar("T")

_PATIENCE = 2.0  # seconds without a result, after which the workers are counted


def as_finished(
    work: Callable[..., T], tasks: Sequence[tuple[Any, ...]], jobs: int, scheduler: str | None
) -> Iterator[tuple[int, T]]:
    """Each task's position and result, as soon as it is done."""
    if scheduler and tasks:
        yield from _on_cluster(work, tasks, scheduler)
    elif jobs > 1 and len(tasks) > 1:
        yield from in_processes(work, tasks, jobs)
    else:
        yield from (numbered(i, work, task) for i, task in enumerate(tasks))


def _on_cluster(
    work: Callable[..., T], tasks: Sequence[tuple[Any, ...]], address: str
) -> Iterator[tuple[int, T]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise fault(
            "TS706", "a scheduler needs Dask", "install tsdsl with its `dask` extra"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        message = f"cannot reach the Dask scheduler at {address}: {error}"
        raise fault("TS706", message, "check the address; finished work is kept") from None
    code = {package: _source_hash(package) for package in _packages_in_use()}
    with client:
        # A partial is opaque, so Dask does not take the task's tuples and dicts apart.
        futures = [
            client.submit(partial(_with_same_code, code, i, work, task), pure=False)
            for i, task in enumerate(tasks)
        ]
        arrivals = as_completed(futures, loop=client.loop)
        for _ in futures:
            try:
                _wait(arrivals, client, address)
                finished = next(arrivals).result()
            except Exception as error:
                if isinstance(error, TsdslError) and error.diagnostics[0].code == "TS709":
                    raise
                message = f"a task failed on the cluster: {type(error).__name__}: {error}"
                help = "give the workers the same tsdsl and plugins, and run it again; finished work is kept"
                raise fault("TS706", message, help) from error
            yield finished


def _packages_in_use() -> set[str]:
    """tsdsl, and those of the plugins that are loaded. A script's own classes travel whole."""
    targets = (entry.target for entry in registry.entries())
    modules = (t.partition(":")[0] if isinstance(t, str) else t.__module__ for t in targets)
    return {"tsdsl", *(m.partition(".")[0] for m in modules if m in sys.modules)} - {"__main__"}


@cache
def _source_hash(package: str) -> str | None:
    """Of its Python files, since code may change while its version stays. None if it has none."""
    try:
        found = find_spec(package)
    except ValueError:  # a module that was made in memory
        return None
    if found is None:
        return None
    folders = found.submodule_search_locations or ()
    files = [file for folder in folders for file in Path(folder).rglob("*.py")]
    files = files or [Path(found.origin or "")]
    texts = sorted(file.read_bytes().replace(b"\r\n", b"\n") for file in files if file.is_file())
    return hashlib.sha256(b"\0".join(texts)).hexdigest()


def _with_same_code(
    code: dict[str, str | None], i: int, work: Callable[..., T], task: tuple[Any, ...]
) -> tuple[int, T]:
    """Runs on a worker, for each task, since a worker may join at any time."""
    for package, wanted in code.items():
        if _source_hash(package) not in (wanted, None):  # a task that needs a missing one fails
            message = f"a Dask worker's {package} is not the same code as the one here"
            help = "install the same on every worker, and restart them; finished work is kept"
            raise fault("TS709", message, help)
    return numbered(i, work, task)


def _wait(arrivals: Any, client: Any, address: str) -> None:
    """Until a result has come. A cluster may gain workers later, so having none is no fault."""
    counted, had_workers = time.monotonic(), True
    while not arrivals.has_ready():
        time.sleep(0.02)
        if time.monotonic() - counted > _PATIENCE:
            counted, has_workers = time.monotonic(), bool(client.nthreads())
            if had_workers and not has_workers:
                message = f"waiting for workers: the Dask scheduler at {address} has none"
                help = f"start one with `dask worker {address}`, or stop and leave out --scheduler"
                logging.getLogger(__name__).warning("%s\n", warning("TS708", message, help))
            had_workers = has_workers
