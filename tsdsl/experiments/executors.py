"""Runs tasks here, in local processes, or on a Dask cluster. Tasks carry all that they need."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from tsdsl.diagnostics import fault

T = TypeVar("T")


def _numbered(number: int, work: Callable[..., T], task: tuple[Any, ...]) -> tuple[int, T]:
    return number, work(*task)


def as_finished(
    work: Callable[..., T], tasks: Sequence[tuple[Any, ...]], jobs: int, scheduler: str | None
) -> Iterator[tuple[int, T]]:
    """Each task's position and result, as soon as it is done."""
    if scheduler and tasks:
        yield from _on_cluster(work, tasks, scheduler)
    elif jobs > 1 and len(tasks) > 1:
        from joblib import Parallel, delayed

        parallel = Parallel(
            min(jobs, len(tasks)), return_as="generator_unordered", max_nbytes=None, batch_size=1
        )
        yield from parallel(delayed(_numbered)(i, work, task) for i, task in enumerate(tasks))
    else:
        yield from (_numbered(i, work, task) for i, task in enumerate(tasks))


def _on_cluster(
    work: Callable[..., T], tasks: Sequence[tuple[Any, ...]], address: str
) -> Iterator[tuple[int, T]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise fault(
            "TS706", "a scheduler needs Dask", "install tsdsl with its `dask` extra"
        ) from None
    from functools import partial

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        message = f"cannot reach the Dask scheduler at {address}: {error}"
        raise fault("TS706", message, "check the address; finished work is kept") from None
    with client:
        # A partial is opaque, so Dask does not take the task's tuples and dicts apart.
        futures = [
            client.submit(partial(_numbered, i, work, task), pure=False)
            for i, task in enumerate(tasks)
        ]
        for future in as_completed(futures, loop=client.loop):
            try:
                finished = future.result()
            except Exception as error:
                message = f"a task failed on the cluster: {type(error).__name__}: {error}"
                help = "give the workers the same tsdsl and plugins, and run it again; finished work is kept"
                raise fault("TS706", message, help) from error
            yield finished
