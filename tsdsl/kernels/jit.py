"""How kernels are compiled."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import caching, ccallback, event
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}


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
                digest.update(repr([v for v in vars(value).values() if type(v) is int]).encode())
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


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    with suppress(RuntimeError, OSError):  # no folder for the cache, or no source file
        compiled._cache = _OptionalCache(function)  # as `cache=True` does with numba's own class
    return compiled


def kernel(function: F) -> F:
    return cast(F, _cached(numba.njit(**OPTIONS, no_cfunc_wrapper=True)(function), function))


def inner(function: F) -> F:
    """A kernel that only kernels call, and that compiles sooner for it."""
    compiled = numba.njit(**OPTIONS, no_cfunc_wrapper=True, no_cpython_wrapper=True)(function)
    return cast(F, _cached(compiled, function))


@cache
def by_address(function: Callable[..., None], signature: Any) -> Any:
    """Compiled for `call`, so that its callers need no compiling for each such function."""
    compiled = ccallback.CFunc(function, (signature.args, signature.return_type), {}, OPTIONS)
    _cached(compiled, function).compile()
    return compiled


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, address: Any, args: Any) -> Any:
    """In a kernel: call the function at an address, whose signature `args` must match exactly."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], i) for i in range(len(args))]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in given])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)
        return context.get_dummy_value()

    return numba.void(numba.int64, args), code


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
