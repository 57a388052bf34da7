"""Local worker processes that end with their parent, and whose death is explained."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

from tsdsl.diagnostics import fault

T = TypeVar("T")


def in_processes(
    work: Callable[..., T], tasks: Sequence[tuple[Any, ...]], jobs: int
) -> Iterator[tuple[int, T]]:
    """Each task's position and result, as soon as it is done."""
    from joblib import Parallel, delayed, parallel_config

    options = {"inner_max_num_threads": 1, "initializer": _follow, "initargs": (os.getpid(),)}
    with parallel_config("loky", **options), _deaf_to_ctrl_c():
        parallel = Parallel(
            min(jobs, len(tasks)), return_as="generator_unordered", max_nbytes=None, batch_size=1
        )
        outcomes = parallel(delayed(numbered)(i, work, task) for i, task in enumerate(tasks))
    try:
        yield from outcomes
    except BrokenProcessPool as error:
        raise fault(
            "TS707",
            "a worker process died, most likely killed by the system for lack of memory",
            "run it again with fewer --jobs, and `fit` with --resume; finished work is kept",
        ) from error


def numbered(number: int, work: Callable[..., T], task: tuple[Any, ...]) -> tuple[int, T]:
    return number, work(*task)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Workers that start meanwhile stay so, and print no tracebacks: their parent stops them."""
    before = signal.getsignal(signal.SIGINT)
    if before is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _follow(parent: int) -> None:
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed has no chance to stop its workers."""
    if sys.platform == "win32":
        import _winapi

        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)
