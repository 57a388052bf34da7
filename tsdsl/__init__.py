"""Yield-curve models as short specs, compiled to fast state-space estimators."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tsdsl.version import __version__

if TYPE_CHECKING:
    from tsdsl.api import System
    from tsdsl.diagnostics import TsdslError, TsdslWarning
    from tsdsl.experiments.backtesting import backtest
    from tsdsl.experiments.comparing import compare
    from tsdsl.experiments.finished import open_backtest
    from tsdsl.experiments.montecarlo import montecarlo
    from tsdsl.fit.reopen import open_run
    from tsdsl.fit.running import compile
    from tsdsl.fit.update import update
    from tsdsl.model.model import Model
    from tsdsl.registry import register
    from tsdsl.reporting.page import report
    from tsdsl.result import Result
    from tsdsl.spec.spec import Spec, load

__all__ = [
    "Model",
    "Result",
    "Spec",
    "System",
    "TsdslError",
    "TsdslWarning",
    "__version__",
    "backtest",
    "compare",
    "compile",
    "load",
    "montecarlo",
    "open_backtest",
    "open_run",
    "register",
    "report",
    "update",
]

# Imported on first use, so that checking a spec never pays for numba, scipy or pandas.
_HOMES = {
    "Model": "model.model",
    "Result": "result",
    "Spec": "spec.spec",
    "System": "api",
    "TsdslError": "diagnostics",
    "TsdslWarning": "diagnostics",
    "report": "reporting.page",
    "backtest": "experiments.backtesting",
    "open_backtest": "experiments.finished",
    "update": "fit.update",
    "compare": "experiments.comparing",
    "compile": "fit.running",
    "load": "spec.spec",
    "montecarlo": "experiments.montecarlo",
    "open_run": "fit.reopen",
    "register": "registry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tsdsl' has no attribute '{name}'")
    return getattr(import_module(f"tsdsl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
