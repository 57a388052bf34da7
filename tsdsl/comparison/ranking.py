"""Ranks fitted models by evidence or likelihood, and tests them against one another."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from tsdsl.analysis.record import Fit, details_of
from tsdsl.api.estimator import Progress, no_progress
from tsdsl.comparison.evidence import evidence
from tsdsl.comparison.nesting import ratio_p_value, restricts
from tsdsl.diagnostics import Diagnostic, TsdslError, announce, fault, suggest
from tsdsl.model.model import Model
from tsdsl.model.numerics import numerics
from tsdsl.spec.spec import renamed

F = TypeVar("F", bound=Fit)

_MEASURES = ("loglik", "n_params", "aic", "bic")
_OF_A_TEST = ("against", "lr", "df", "p_value", "note")


@dataclass
class Entrant:
    name: str
    labels: dict[str, str]
    model: Model | None = None
    result: Fit | None = None
    faults: tuple[Diagnostic, ...] = ()


def entrants_of(models: Iterable[Fit | Entrant], ranked: bool = True) -> list[Entrant]:
    """To be ranked, they must have the same data. Repeated names are numbered."""
    found = [Entrant(m.name, {}, m.model, m) if isinstance(m, Fit) else m for m in models]
    for entrant, name in zip(found, numbered([e.name for e in found]), strict=True):
        entrant.name = name
    if ranked:
        _require_same_data([e for e in found if e.model and _has_likelihood(e.model)])
    return found


def _has_likelihood(model: Model) -> bool:
    return model.spec.structure.estimator.plugin.uses_likelihood


def numbered(names: Sequence[str]) -> list[str]:
    """With "dns (2)" for a second "dns"."""
    unique: dict[str, None] = {}
    for name in names:
        others = (f"{name} ({i})" for i in itertools.count(2))
        free = (other for other in others if other not in unique and other not in names)
        unique[next(free) if name in unique else name] = None
    return list(unique)


def shown_as(result: F, name: str) -> F:
    """The same fit, under another name in tables and reports."""
    if name == result.name:
        return result
    return replace(result, model=result.model.but(spec=renamed(result.model.spec, name)))


def label_column(axis: str, tested: bool) -> str:
    """The column of a grid's axis, which must not be taken for one of the ranking's own."""
    taken = (
        *_MEASURES,
        "converged",
        "error",
        "log_evidence",
        "se",
        "training",
        *(_OF_A_TEST if tested else ()),
    )
    return f"grid.{axis}" if axis in taken else axis


def rank(
    entrants: list[Entrant],
    rivals: Mapping[str, Entrant] | None = None,
    training: int | None = None,
    progress: Progress = no_progress,
) -> pd.DataFrame:
    """Posteriors by their evidence, and after them the others by AIC."""
    records = []
    for entrant in entrants:
        record = _record(entrant, bool(rivals))
        record |= _test(entrant, rivals.get(entrant.name)) if rivals else {}
        if entrant.result and not entrant.result.model.spec.structure.has_dynamics:
            record["note"] = "each date is fitted alone: compare its `residuals`"
        elif entrant.result and not _has_likelihood(entrant.result.model):
            record["note"] = "no likelihood: compare its forecasts with `tsdsl backtest`"
        elif entrant.result and entrant.result.posterior:
            record |= _weighed(entrant.result, training, progress)
        records.append(record)
    table = pd.DataFrame(records).sort_values("aic", kind="stable", ignore_index=True)
    if "log_evidence" in table:
        table = table.sort_values("log_evidence", ascending=False, kind="stable", ignore_index=True)
        gaps, errors = -table["log_evidence"].diff(), np.hypot(table["se"], table["se"].shift())
        for i in np.flatnonzero(gaps < 2 * errors):
            table.loc[i, "note"] = (
                f"not apart from {table['name'][i - 1]}: the gap is within its error"
            )
    counts = ["n_params", "df"] if rivals else ["n_params"]
    if "training" in table:
        counts.append("training")
    return table.astype(dict.fromkeys(counts, "Int64"))


def _weighed(result: Fit, training: int | None, progress: Progress) -> dict[str, Any]:
    def named(activity: str, done: int, total: int | None) -> None:
        progress(f"{result.name}: {activity}", done, total)

    try:
        with numerics():
            found = evidence(result, training, named)
    except TsdslError as error:
        if error.diagnostics[0].code == "TS701":
            raise
        return {"log_evidence": np.nan, "se": np.nan, "note": error.diagnostics[0].message}
    announce(found.warnings)
    return found.record()


def _require_same_data(entrants: list[Entrant]) -> None:
    for other in entrants[1:]:
        if difference := _difference(entrants[0], other):
            raise fault(
                "TS702",
                f'"{entrants[0].name}" and "{other.name}" differ in their {difference[0]}, so their '
                "likelihoods cannot be compared",
                difference[1],
            )


def _difference(one: Entrant, other: Entrant) -> tuple[str, str] | None:
    a, b = one.model, other.model
    assert a is not None
    assert b is not None
    if set(a.data.series) != set(b.data.series):
        return "series", "give them the same panels and columns"
    if not a.data.dates.equals(b.data.dates):
        return "dates", "give them the same [sample]"
    if a.presample != b.presample:
        short, rows = one if a.presample < b.presample else other, max(a.presample, b.presample)
        return f"presample ({a.presample} and {b.presample} rows)", (
            f'fit "{short.name}" again with --set sample.presample={rows}, or give `compare` its '
            "spec in place of its run, and it is aligned"
            if short.result
            else f'set sample.presample = {rows} in "{short.name}", or remove that key from both'
        )
    order = [b.data.series.index(series) for series in a.data.series]
    if not np.allclose(a.data.y, b.data.y[:, order], rtol=1e-12, atol=0, equal_nan=True):
        return "values", "give them the same files, units and transforms"
    bonds = ({p.bonds.content() for p in m.data.panels.values() if p.bonds} for m in (a, b))
    if next(bonds) != next(bonds):
        return "bonds", "give them the same files and rules"
    return None


def rivals_of(entrants: list[Entrant], against: str) -> dict[str, Entrant]:
    """For each model, the one to test it against."""
    if named := [e for e in entrants if e.name == against]:
        return {e.name: named[0] for e in entrants}
    wanted = {label.strip() for label in against.split(",")}

    def tags(entrant: Entrant) -> dict[str, str]:
        return {
            axis: tag
            for axis, label in entrant.labels.items()
            for tag in wanted & {label, f"{axis.rpartition('.')[2]}={label}", f"{axis}={label}"}
        }

    bases = [e for e in entrants if set(tags(e).values()) == wanted]
    if not bases:
        known = [e.name for e in entrants] + [
            label for e in entrants for label in e.labels.values()
        ]
        raise fault(
            "TS702", f'no model or grid label is named "{against}"', suggest(against, known)
        )
    return {
        e.name: base
        for e in entrants
        for base in bases
        if len(bases) == 1
        or all(
            e.labels.get(axis) == label
            for axis, label in base.labels.items()
            if axis not in tags(base)
        )
    }


def _record(entrant: Entrant, tested: bool) -> dict[str, Any]:
    result = entrant.result
    record: dict[str, Any] = {"name": entrant.name}
    record |= {key: getattr(result, key) if result else None for key in _MEASURES}
    record["converged"] = bool(result and result.converged)
    record |= {
        label_column(axis, tested): label
        for axis, label in entrant.labels.items()
        if axis != "name"
    }
    if result:
        scalars = [name for name, param in result.model.space.params.items() if not param.labels]
        record |= {
            name: float(result.values[name]) for name in scalars if name.startswith("loadings.")
        }
    else:
        record["error"] = f"{entrant.faults[0].code}: {entrant.faults[0].message}"
    return record


def _test(entrant: Entrant, rival: Entrant | None) -> dict[str, Any]:
    """The likelihood-ratio test of the smaller model against the larger."""
    test: dict[str, Any] = dict.fromkeys(_OF_A_TEST)
    if not (rival and rival.result and entrant.result) or rival is entrant:
        return test
    if not (_has_likelihood(rival.result.model) and _has_likelihood(entrant.result.model)):
        return test
    small, large = sorted([entrant.result, rival.result], key=lambda result: result.n_params)
    lr, df = 2 * (large.loglik - small.loglik), large.n_params - small.n_params
    test |= {"against": rival.name, "lr": lr, "df": df}
    slots = small.model.outline.dynamics, large.model.outline.dynamics
    unit_roots = {slot.named.call(slot.part.unit_roots, slot.ctx) for slot in slots}
    if not all(result.converged and result.maximised for result in (small, large)):
        return test | {"note": "not both at a maximum"}
    if len(unit_roots) > 1:
        return test | {"note": "cointegration ranks differ: not chi-squared"}
    if len(small.system.factors) != len(large.system.factors):
        return test | {"note": "numbers of factors differ: not chi-squared"}
    if df == 0 or lr < -0.01 or not restricts(small, large):
        return test | {"note": "not nested"}
    if (
        sum("structure" in found.key for found in small.changed_defaults + large.changed_defaults)
        == 1
    ):
        return test | {"note": "only one was made diagonal: state dynamics.structure"}
    if (p_value := ratio_p_value(max(lr, 0.0), df, small, large)) is None:
        return test | {"note": "no standard errors to scale it by"}
    if details_of(large).errors == "robust":
        test["note"] = "scaled for serial correlation"
    return test | {"p_value": p_value}
