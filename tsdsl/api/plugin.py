"""What all plugins share: options that validate themselves, and declared capabilities."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, WithJsonSchema

from tsdsl.api.context import Context
from tsdsl.diagnostics import Diagnostic
from tsdsl.labels import format_maturity, parse_maturity

API_VERSION = 1


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _as_label(value: Any) -> Any:
    return str(value) if _is_number(value) else value


def _as_maturity(value: Any) -> str:
    months = parse_maturity(value) if isinstance(value, str) or _is_number(value) else None
    if months is None:
        raise ValueError('should be a maturity such as "3M", "10Y" or a number of months')
    return format_maturity(months)


TEXT_OR_NUMBER = WithJsonSchema({"type": ["string", "number"]})

Label = Annotated[str, BeforeValidator(_as_label), TEXT_OR_NUMBER]
"""An option that names a series. `Context.find_series` knows a maturity in any spelling."""

Maturity = Annotated[str, BeforeValidator(_as_maturity), TEXT_OR_NUMBER]
"""An option that is a maturity, held as tsdsl prints it."""


class Table(BaseModel):
    """A table of a spec: frozen, strictly typed, and closed to unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )


class Plugin(Table):
    """A `kind`. Its fields are its options, and its docstring's first line describes it."""

    api_version: ClassVar[int] = 1
    """The version of this API that the plugin was written for."""

    needs: ClassVar[tuple[str, ...]] = ()
    """Named arrays that earlier parts must provide."""

    provides: ClassVar[tuple[str, ...]] = ()
    """Named arrays that this part's `build` returns."""

    def offers(self) -> tuple[str, ...]:
        """Those of `provides` that later parts may rely on, given the options."""
        return self.provides

    def check(self, ctx: Context) -> Iterable[Diagnostic]:
        """Faults in how the spec uses this plugin. It also runs before any data are read."""
        return ()

    def defaults(self, ctx: Context) -> Mapping[str, Any]:
        """Options as the data decided them, for the resolved spec."""
        return {}
