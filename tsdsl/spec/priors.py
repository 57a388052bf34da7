"""Matches `[priors]`, and the parts' default priors, to the parameters that they are for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tsdsl import registry
from tsdsl.api import Param, Prior
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import Diagnostic, Key, dotted, fault, listing, raise_errors
from tsdsl.params.selectors import Selector
from tsdsl.params.ties import Tie, tied_in
from tsdsl.spec.outline import Outline
from tsdsl.spec.schema import KindTable
from tsdsl.spec.source import Raw
from tsdsl.spec.validate import Named, validate_plugin

TABLES = ("shocks", "dynamics")


@dataclass
class Assignment:
    name: str
    flat: Array  # the selected entries, as positions in the flattened array
    named: Named[Prior]
    stated: bool  # by the spec, not by default


def assign_priors(
    outline: Outline, ties: Sequence[Tie], start: Values | None = None
) -> list[Assignment]:
    """Later assignments override earlier ones. Faults go to `outline.faults`.

    Without `start` values, the defaults are only checked, and only if the estimator uses them.
    """
    found, dynamics = [], outline.dynamics
    scaled = dynamics.named.call(dynamics.part.priors, start, dynamics.ctx) if start else {}
    for name, param in outline.params.items():
        if (prior := scaled.get(name, param.prior)) and (start or dynamics.ctx.sampled):
            with outline.collecting():
                named = load_prior(dict(prior), tuple(name.split(".")))
                found.append(
                    _checked(Assignment(name, np.flatnonzero(param.named()), named, False), param)
                )
    for text, named in outline.structure.priors.items():
        with outline.collecting():
            if text in TABLES or named.plugin.scope in TABLES:
                if named.plugin.scope != text:
                    raise _unfit(named, text, f"it belongs on {_HOMES[named.plugin.scope]}")
                outline.faults += (
                    named.call(named.plugin.check, outline.shocks.ctx) if text == "shocks" else ()
                )
                continue
            selector = Selector.parse(text, named.key)
            if any(selector.name.startswith(f"{table}.") for table in outline.incomplete):
                continue
            param = selector.find(outline.params, derived=named.plugin.scope == "covariance")
            chosen = np.zeros(param.shape, bool)
            if outline.sample:
                chosen[selector.index(param, outline.groups)] = True
            chosen = (chosen | chosen.T if param.symmetric else chosen) & param.named()
            tied = tied_in(ties, selector.name, param.shape)
            if tied.any() and tied[chosen if outline.sample else ...].all():
                message = f"{text} is tied, so it takes no prior"
                raise fault("TS120", message, "put one on what its formula reads", named.key)
            found.append(
                _checked(Assignment(selector.name, np.flatnonzero(chosen), named, True), param)
            )
    return found


def idle_priors(outline: Outline) -> Iterator[Diagnostic]:
    """A prior on all of `shocks` that would touch none of their parameters."""
    named, shocks = outline.structure.priors.get("shocks"), outline.shocks
    if named and named.plugin.scope == "shocks" and shocks.params:
        names = [f"shocks.{own}" for own in shocks.params]
        if not any(map(named.plugin.governs, names)):
            message = f"{shocks.named.title} have no covariance for this prior to be on"
            yield Diagnostic("TS120", message, f"put priors on {listing(names)} instead", named.key)


_HOMES = {
    "entries": "a parameter's entries",
    "covariance": "a whole covariance matrix",
    "shocks": "all of `shocks`",
    "dynamics": "all of `dynamics`",
}


def load_prior(table: Raw, key: Key) -> Named[Prior]:
    faults: list[Diagnostic] = []
    named = validate_plugin("priors", table, KindTable, key, faults)
    raise_errors(faults)
    if named is None:
        raise fault(
            "TS102", f"{dotted(key)}.kind is missing", "add a `kind`, or give a number", key
        )
    return named


def _unfit(named: Named[Prior], what: str, cause: str) -> Exception:
    message = f'prior "{named.entry.kind}" does not suit {what}: {cause}'
    return fault("TS120", message, "change the prior; `tsdsl show` lists the supports", named.key)


def _checked(assignment: Assignment, param: Param) -> Assignment:
    named, name, size = assignment.named, assignment.name, assignment.flat.size
    prior, support = named.plugin, param.support
    if prior.scope in TABLES or (prior.scope == "covariance" and not param.symmetric):
        raise _unfit(named, name, f"it belongs on {_HOMES[prior.scope]}")
    lower, upper = prior.bounds()
    if max(lower, support.lower) >= min(upper, support.upper):
        raise _unfit(named, name, f"it has no mass where the parameter is {support.describe()}")
    if not size:
        return assignment
    if prior.scope == "covariance" and size < param.named().sum():
        raise _unfit(named, "single entries", "leave out the brackets")
    trial = np.eye(param.shape[0]) if prior.scope == "covariance" else np.ones(size)
    with registry.blaming(named.entry, named.key, "log_density"), np.errstate(all="ignore"):
        try:
            shape = np.shape(prior.log_density(trial))
        except ValueError as error:
            message = f"its options do not go with {size} entries ({error})"
            raise _unfit(named, name, message) from None
    if prior.scope == "entries" and not shape:
        raise named.defect("gives one log density, not one for each entry")
    if shape not in ((), (size,)):
        raise _unfit(named, name, f"its options do not go with {size} entries")
    return assignment
