"""Runs the chains in rounds: in parallel when that pays, and with a checkpoint between rounds."""

from __future__ import annotations

import os
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from tsdsl.api import Block, Diagnostic, Job, Problem, TsdslError, Values
from tsdsl.workers import in_processes
from tsdsl_std.estimators.gibbs.recording import OUTPUTS, Schedule, advance

ROUND_SECONDS = 4.0
CHECKPOINT_SECONDS = 15.0
_WORTH_PROCESSES = 8.0  # seconds of work left


def run_chains(
    model: Problem, blocks: list[Block], chains: list[Values], schedule: Schedule, job: Job
) -> None:
    """Advance each chain's state to the end, in place. Its outputs join it under "out:NAME"."""
    workers = min(len(chains), job.jobs or os.cpu_count() or 1)
    total, saved, rate = schedule.sweeps * len(chains), time.monotonic(), 0.0

    def done() -> int:
        return sum(int(chain.get("total:sweeps", 0)) for chain in chains)

    parallel = False
    while (before := done()) < total:
        job.progress("sampling", before, total)
        began = time.monotonic()
        states = [{k: v for k, v in chain.items() if not k.startswith("out:")} for chain in chains]
        parallel = parallel or (
            workers > 1 and rate > 0 and (total - before) / rate > _WORTH_PROCESSES
        )
        # The first round is short and local: it compiles the kernels once, and shows the pace.
        share = ROUND_SECONDS * (workers if parallel else 1 if rate else 0.1) / len(chains)
        tasks = [(model, blocks, state, schedule, share) for state in states]
        if parallel:
            results = [result for _, result in sorted(in_processes(advance, tasks, workers))]
        else:
            results = [advance(*task) for task in tasks]
        for chain, (state, rows) in zip(chains, results, strict=True):
            chain.update(state)
            for name in rows.keys() & OUTPUTS:
                earlier = chain.get(f"out:{name}")
                chain[f"out:{name}"] = (
                    rows[name] if earlier is None else np.concatenate([earlier, rows[name]])
                )
        rate = (done() - before) / (time.monotonic() - began) if before else 1e9
        if job.checkpoint and done() == total:
            # In case the run cannot be saved. If this cannot be, the run still may.
            with suppress(TsdslError):
                save_checkpoint(job.checkpoint, chains)
        elif job.checkpoint and time.monotonic() - saved >= CHECKPOINT_SECONDS:
            save_checkpoint(job.checkpoint, chains)
            saved = time.monotonic()


def save_checkpoint(file: Path, chains: list[Values]) -> None:
    arrays = {
        f"{i}/{name}": value for i, chain in enumerate(chains) for name, value in chain.items()
    }
    partial = file.with_suffix(".partial")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as handle:
            np.savez(handle, **arrays)  # type: ignore[arg-type]
            handle.flush()
            os.fsync(handle.fileno())
        partial.replace(file)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        message = f"cannot write the checkpoint {file}: {error.strerror}"
        raise TsdslError(
            Diagnostic("TS602", message, "free some space, then fit with --resume")
        ) from None


def load_checkpoint(file: Path, count: int) -> list[Values]:
    try:
        with np.load(file, allow_pickle=False) as arrays:
            chains = [
                {k.partition("/")[2]: arrays[k] for k in arrays.files if k.startswith(f"{i}/")}
                for i in range(count)
            ]
        if not all(chains):
            raise ValueError("it lacks a chain")
        return chains
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        message = f"the checkpoint {file} is damaged: {error}"
        raise TsdslError(Diagnostic("TS605", message, "fit without --resume")) from None
