"""A conformance kit for plugin authors: `test_mine = conformance(MyFamily, factors=4)`.

It needs pytest, and its strategies need hypothesis.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from tsdsl.api.plugin import Plugin
from tsdsl.diagnostics import TsdslError
from tsdsl.testing.checks import CHECKS, by_date
from tsdsl.testing.joint_distribution import geweke
from tsdsl.testing.subject import Subject

__all__ = ["CHECKS", "check_plugin", "conformance", "geweke"]


def check_plugin(
    plugin: type[Plugin],
    check: str,
    *,
    options: Mapping[str, Any] | None = None,
    factors: int = 3,
    tables: Mapping[str, Any] | None = None,
    data: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Run one of `CHECKS`, and raise AssertionError if the plugin fails it.

    `options` are the plugin's own. `tables` are merged into the spec that it is tried in, for a
    plugin that needs other parts. `data` has DataFrames by panel, beside or in place of the
    simulated `yields`; loadings that are forecasts are tried on the panel `survey`.
    """
    dynamic = getattr(plugin, "uses_dynamics", True) or check == "light_imports"
    run = CHECKS[check] if dynamic else by_date
    try:
        run(Subject(plugin, options or {}, factors, tables or {}, data or {}))
    except TsdslError as error:
        raise AssertionError(f"{check}: {error}") from error


def conformance(plugin: type[Plugin], **settings: Any) -> Callable[[str], None]:
    """A pytest test with a case for each check. `settings` are those of `check_plugin`."""
    import pytest

    @pytest.mark.parametrize("check", CHECKS)
    def test(check: str) -> None:
        check_plugin(plugin, check, **settings)

    return test
