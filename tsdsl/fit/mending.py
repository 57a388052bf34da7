"""Changes what a spec left to its defaults, where those give numbers that cannot be right."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tsdsl import defaults
from tsdsl.analysis.premia import priced_panels
from tsdsl.analysis.record import amended, details_of
from tsdsl.arrays import Values
from tsdsl.diagnostics import Diagnostic, TsdslError, warning
from tsdsl.model.model import Model
from tsdsl.result import Result
from tsdsl.spec.spec import Spec
from tsdsl.spec.structure import law_is_open

_ABSURD = ("TS511", "TS524")  # premia and forecasts
_OF_FULL_DYNAMICS = ("TS504", "TS512", *_ABSURD)


def without_presample(spec: Spec) -> Spec | None:
    """The spec on all its dates, with the stationary law for a conditional one, if it allows that."""
    with suppress(TsdslError):  # as from a correction for bias, which needs the conditional law
        if spec.source.aligned is not None:
            source = spec.source.override({"drop": ["sample.presample"]})
            spec = Spec.from_source(replace(source, aligned=None))
        if not spec.structure.presample:
            return spec
        if law_is_open(spec.tables, spec.structure.shocks, spec.structure.dynamics):
            return spec.updated(dynamics={"initial": "stationary"})
    return None


def too_persistent(model: Model, values: Values) -> str | None:
    """A root whose half-life exceeds the sample: the data cannot say where premia revert to."""
    ssm, slot = model.at(values), model.outline.dynamics
    root = np.abs(np.linalg.eigvals(ssm.arrays.T)).max()
    if slot.named.call(slot.part.unit_roots, slot.ctx) or not priced_panels(ssm):
        return None
    if root <= 0.5 ** (1 / model.n_dates):
        return None
    return f"a root is {root:.4f}, and no shock halves within the sample"


def mended(first: Result, fit: Callable[[Spec], Result], hold_law: bool = False) -> Result:
    """Try the stationary law, then calmer dynamics, and refuse what is still absurd.

    A spec that states `dynamics.initial` is never refused, so that any fit can be looked at.
    """
    stated, result, notes = first.model.spec.tables.dynamics.initial, first, list[Diagnostic]()

    if not hold_law and result.model.form.initial == "conditional":
        found = _found(result, "TS510", *_ABSURD)
        # A correction for bias brings a root near one on purpose.
        slow = not details_of(result).bias and too_persistent(result.model, result.point)
        reason = slow or (found and found[0].message)
        other = _tried(fit, without_presample(result.model.spec)) if reason else None
        if other and _faults(other)[:2] <= _faults(result)[:2]:
            message = f"the first state has its stationary law, because under the conditional one {reason}"
            result, notes = other, [_changed(message, "initial", "conditional")]
    if (found := _found(result, *_OF_FULL_DYNAMICS)) and stated in (None, "stationary"):
        other = _tried(fit, _calmer(result.model.spec))
        if other and _faults(other) < _faults(result):
            message = f"the dynamics are diagonal, because with full ones {found[0].message}"
            result, notes = other, [*notes, _changed(message, "structure", "full")]
    if (found := _found(result, *_ABSURD)) and not stated:
        help = (
            "use a longer sample or fewer factors; to see this fit all the same, set "
            f'dynamics.initial = "{result.model.spec.structure.initial}"'
        )
        raise TsdslError(*(replace(each, severity="error", help=help) for each in found))
    whole = result.model.spec.source.place  # the spec has no line for a default
    placed = (replace(whole(replace(note, key=())), key=note.key) for note in notes)
    return amended(result, warnings=(*placed, *result.warnings)) if notes else result


def _found(result: Result, *codes: str) -> list[Diagnostic]:
    return [found for found in result.warnings if found.code in codes]


def _faults(result: Result) -> tuple[bool, bool, bool]:
    """Worst first."""
    return bool(_found(result, *_ABSURD)), not result.converged, bool(_found(result, "TS512"))


def _tried(fit: Callable[[Spec], Result], spec: Spec | None) -> Result | None:
    with suppress(TsdslError):  # the first fit's faults are then the ones to report
        return fit(spec) if spec else None
    return None


def _changed(message: str, key: str, before: str) -> Diagnostic:
    help = f'use these estimates; to fit the other model, set dynamics.{key} = "{before}"'
    return warning("TS523", message, help, ("dynamics", key))


def _calmer(spec: Spec) -> Spec | None:
    """Only if the spec says nothing of the dynamics that this could contradict."""
    tables, options = spec.tables, defaults.CALMER_DYNAMICS
    dynamics = spec.structure.dynamics.plugin
    lines = (*tables.fixed, *tables.start, *tables.priors, *tables.tied)
    named = bool(dynamics.owns()) or any(key.startswith("dynamics") for key in lines)
    if (
        named
        or not options.keys() <= type(dynamics).model_fields.keys() - dynamics.model_fields_set
    ):
        return None
    with suppress(TsdslError):
        return spec.updated(dynamics=options)
    return None
