"""Timing, and where the benchmarks find their specs and data."""

import os
import time
from pathlib import Path

import tsdsl

ROOT = Path(__file__).resolve().parent.parent
os.environ.setdefault("TSDSL_DATA", str(ROOT.parent / "shared" / "data"))


def spec(name, *settings):
    return tsdsl.load(ROOT / "specs" / name, set=settings)


def timed(work, repeats):
    """The median seconds of some runs of `work`, and its last result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return sorted(seconds)[len(seconds) // 2], result
