"""Sizes beyond which input is refused before memory is taken. docs/data.md lists them."""

from __future__ import annotations

from tsdsl.diagnostics import Key, fault

LIMITS = {
    "bytes in a spec": 1_000_000,
    "levels of nesting": 16,
    "characters in a formula": 2_000,
    "levels in a formula": 100,
    "cells in a grid": 2_000,
    "bytes of data in a panel": 200_000_000,
    "cells in a table": 30_000_000,
    "series in a panel": 5_000,
    "states": 300,
    "parameters": 6_000,
    "dates × states²": 200_000_000,
    "periods ahead": 10_000,
    "draws for a band": 100_000,
    "numbers in the output": 500_000_000,
    "values held at once": 50_000_000,
    "rows of responses or expectations": 5_000_000,
}


def checked_horizon(horizon: int) -> int:
    if not 1 <= horizon <= LIMITS["periods ahead"]:
        help = f"choose from 1 to {LIMITS['periods ahead']}"
        raise fault("TS701", f"cannot look {horizon} periods ahead", help)
    return horizon


def within(what: str, size: int, help: str, key: Key = ()) -> None:
    if size > LIMITS[what]:
        raise fault(
            "TS005", f"{size:,} {what} are more than the limit of {LIMITS[what]:,}", help, key
        )
