"""One part in its place in a model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from tsdsl import registry
from tsdsl.api.hooks import StandIn
from tsdsl.api.parts import Part
from tsdsl.arrays import Values
from tsdsl.diagnostics import TsdslError
from tsdsl.graph.opaque import REJECTED, through
from tsdsl.params.ties import read
from tsdsl.spec.outline import Slot
from tsdsl.statespace.quotes import Quote

P = TypeVar("P", bound=Part, covariant=True)


class Node(Generic[P]):
    """With a `quote` it builds that of a family's curve; with a `stand_in`, from its coordinates."""

    def __init__(
        self,
        slot: Slot[P],
        shapes: Mapping[str, tuple[int, ...]],
        quote: Quote | None = None,
        stand_in: StandIn | None = None,
    ) -> None:
        self.slot, self.shapes, self.quote, self.stand_in = slot, shapes, quote, stand_in
        self.named, self.kind, self.ctx = slot.named, slot.named.entry.kind, slot.ctx
        self.part: P = slot.part
        self.names = {own: f"{slot.prefix}.{own}" for own in slot.params}

    def inputs(self, values: Values, provided: Values) -> Values:
        p = {own: values[name] for own, name in self.names.items()}
        for need in self.part.needs:
            p[need] = provided[need]
        return p | read(self.slot.reads, values)

    def _build(self, p: Values) -> Values:
        part: Any = self.stand_in or self.part
        try:
            made = (
                part.curve(p, self.quote.months, self.ctx)
                if self.quote
                else part.build(p, self.ctx)
            )
        except (*REJECTED, TsdslError):
            raise
        except Exception as error:
            raise registry.blame(self.named.entry, self.named.key, "build", error) from error
        if made is None and self.quote:
            raise self.named.defect("has no curve at other maturities", "fit yields, or ")
        if not isinstance(made, dict):
            raise self._defect(f"a {type(made).__name__}, not a dict of arrays")
        return made

    def _pullback(self, p: Values, grads: Values) -> Values:
        part: Any = self.stand_in or self.part
        if self.quote:
            return dict(part.curve_pullback(p, grads, self.quote.months, self.ctx))
        return part.pullback(p, grads, self.ctx) if hasattr(part, "pullback") else {}

    def build(self, p: Values) -> Values:
        """From plain or traced arrays. It refuses results that are missing or misshapen."""
        made = through(self, self._build, p, self._pullback)
        if missing := set(self.part.provides) - made.keys():
            raise self._defect(f'no "{min(missing)}"')
        if self.quote:
            made = {name: self.quote.of(value) for name, value in made.items()}
        for name, value in made.items():
            shape = getattr(value, "shape", None)
            if shape is None or shape != self.shapes.get(name, shape):
                wanted = self.shapes.get(name, np.shape(value))
                raise self._defect(
                    f'"{name}" of shape {np.shape(value)}, not an array of shape {wanted}'
                )
        return made

    def require_finite(self, built: Values) -> None:
        for name, value in built.items():
            if not np.isfinite(value).all():
                problem = f'"{name}" with NaN or infinity at its start values'
                raise self._defect(problem, "[fixed] and [start]")

    def _defect(self, problem: str, advice: str = "the factors and lags it takes") -> TsdslError:
        return self.named.defect(f"built {problem}", f"check {advice}, or ")
