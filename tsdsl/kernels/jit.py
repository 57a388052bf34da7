"""How kernels are compiled."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}


_STAMPS: dict[str, str] = {}  # by module that has kernels


def _stamp(function: Callable[..., Any]) -> str:
    """A digest of all that is compiled into a module's kernels.

    numba looks only at the module's own file, and so misses a change to a kernel or a constant
    that it imports. pip leaves caches behind, and an upgrade would run the old code.
    """
    if function.__module__ not in _STAMPS:
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        digest.update(Path(__file__).read_bytes())
        for value in function.__globals__.values():
            if isinstance(value, int | float):
                digest.update(repr(value).encode())
            elif isinstance(value, ModuleType):
                digest.update(_STAMPS.get(value.__name__, "").encode())
            elif numba.extending.is_jitted(value):
                digest.update(_STAMPS.get(value.__module__, "").encode())
        _STAMPS[function.__module__] = digest.hexdigest()
    return _STAMPS[function.__module__]


class _OptionalCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that is full or damaged costs a compilation, and stops nothing."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _stamp(function)

    def load_overload(self, *args: Any) -> Any:
        try:
            return super().load_overload(*args)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._forget()
            return None

    def save_overload(self, *args: Any) -> None:
        try:
            super().save_overload(*args)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._forget()  # the index is written first, and may now name an older kernel's file

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def kernel(function: F) -> F:
    compiled = numba.njit(**OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder for the cache, or no source file
        compiled._cache = _OptionalCache(function)  # as `cache=True` does with numba's own class
    return cast(F, compiled)


class _CompileListener(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], None]) -> None:
        self.callback = callback

    def on_start(self, _: Any) -> None:
        self.callback()

    def on_end(self, _: Any) -> None:
        pass


def noting_compilation(callback: Callable[[], None]) -> AbstractContextManager[Any]:
    """Call back whenever numba starts to compile. Loading from the cache does not count."""
    listening = event.install_listener("numba:compile", _CompileListener(callback))
    return cast(AbstractContextManager[Any], listening)
