"""A model's start values: those of the two-step method that have a likelihood."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from tsdsl.arrays import Values
from tsdsl.diagnostics import TsdslError, fault, listing
from tsdsl.graph.linalg import NotStationary
from tsdsl.graph.opaque import REJECTED
from tsdsl.model.starts.named import require_values
from tsdsl.model.starts.two_step import two_step_starts

if TYPE_CHECKING:
    from tsdsl.model.model import Model


class Starts:
    """Each is made when it is first asked for."""

    def __init__(self, model: Model) -> None:
        self.model, self.made = model, list[Values]()

    def __iter__(self) -> Iterator[Values]:
        for turn in count():
            if turn == len(self.made) and not self._make():
                return
            yield self.made[turn]

    def _make(self) -> bool:
        model, first = self.model, not self.made
        tried: Values | None = None
        if first:
            self.pending = two_step_starts(model)
        with model.spec.source.located(), np.errstate(all="ignore"):
            with suppress(np.linalg.LinAlgError, ArithmeticError):
                for values in self.pending:
                    tried = tried or values
                    likely = np.isfinite(model.loglik_at(values))
                    if likely and model.space.admits(values, strictly=True):
                        self.made.append(values)
                        return True
                    if first and model.spec.tables.start:
                        require_values(model, values)
                        raise no_likelihood(model, values, "the values in [start]", "start")
            if first and tried:
                require_values(model, tried)
            if first:
                raise no_likelihood(model, tried, "any start values that tsdsl can make", "fixed")
        return False


def no_likelihood(model: Model, values: Values | None, where: str, table: str) -> TsdslError:
    cause, help = _cause(model, values)
    return fault("TS305", f"the model has no likelihood at {where}: {cause}", help, (table,))


def _cause(model: Model, values: Values | None) -> tuple[str, str]:
    redundant = "leave out any series that repeats others, or use fewer factors"
    tables = model.spec.tables
    if values is None:
        return "the data do not show every factor", redundant
    for name, param in model.space.params.items():
        if (
            param.symmetric
            and not np.linalg.eigvalsh(values[name])[0] > 1e-14 * values[name].trace()
        ):
            stated = any(
                key.startswith(name) for key in (*tables.fixed, *tables.tied, *tables.start)
            )
            help = "change its entries under [fixed], [tied] or [start]" if stated else redundant
            return f"{name} is not positive definite", help
    try:
        exact = np.array(model.form.series)[model.at(values).arrays.h == 0]
    except NotStationary:
        help = 'change them under [fixed], [tied] or [start], or set dynamics.initial = "wide"'
        return "the dynamics have a root of one or more, so no stationary initial law", help
    except REJECTED:
        exact = np.empty(0)
    if exact.size:
        help = (
            "give some of them noise: no more can lack it than there are factors (or, under the "
            "stationary law, than cointegrating relations)"
        )
        return f"the factors cannot fit all of {listing(exact)} without noise", help
    return "its prices or variances are not finite", "check [fixed] and [start]"
