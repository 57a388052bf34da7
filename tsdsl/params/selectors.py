"""Selectors such as `dynamics.lag1[macro,*]`, and the entries that they pick."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsdsl.arrays import Array
from tsdsl.diagnostics import Key, TsdslError, fault, suggest
from tsdsl.labels import find_label
from tsdsl.params.param import Param

Groups = Mapping[str, Sequence[str]]

_SELECTOR = re.compile(r"([^\[\]]+)(?:\[(.*)\])?", re.DOTALL)


@dataclass(frozen=True)
class Selector:
    name: str
    labels: tuple[str, ...] | None
    key: Key

    @classmethod
    def parse(cls, text: str, key: Key = ()) -> Selector:
        found = _SELECTOR.fullmatch(text.strip())
        labels = None
        if found and found[2] is not None:
            labels = tuple(label.strip() for label in found[2].split(","))
        if not found or (labels and not all(labels)):
            raise fault(
                "TS110",
                f'"{text}" is not a parameter selector',
                'write a name with optional labels, such as "dynamics.lag1[level,*]"',
                key,
            )
        return cls(found[1].strip(), labels, key)

    def find(self, params: Mapping[str, Param], derived: bool = False) -> Param:
        """The parameter that this selector names, if it has as many axes as there are labels."""
        if self.name not in params:
            raise self._unmatched(
                f'no parameter is named "{self.name}"', suggest(self.name, params)
            )
        param = params[self.name]
        if param.derived and not derived:
            raise self._unmatched(f"{self.name} is a summary of the draws", "remove this line")
        if self.labels is not None and len(self.labels) != len(param.labels):
            example = param.entry_names(self.name)[:1] or [self.name]
            raise self._unmatched(
                f"{self.name} takes {len(param.labels)} labels, not {len(self.labels)}",
                f'write it like "{example[0]}"',
            )
        return param

    def positions(self, label: str, axis: Sequence[str], groups: Groups) -> list[int]:
        """Where one label, factor group or `*` falls on an axis."""
        if label == "*":
            return list(range(len(axis)))
        if (at := find_label(label, tuple(axis))) is not None:
            return [at]
        if members := [i for i, name in enumerate(axis) if name in groups.get(label, ())]:
            return members
        raise self._unmatched(f'{self.name} has no label "{label}"', suggest(label, axis))

    def index(self, param: Param, groups: Groups) -> tuple[Array, ...]:
        """An open mesh over the selected entries."""
        labels = self.labels or ("*",) * len(param.labels)
        axes = zip(labels, param.labels, strict=True)
        index = np.ix_(*(self.positions(label, axis, groups) for label, axis in axes))
        if not param.present()[index].any():
            raise self._unmatched(
                f"these entries of {self.name} are zero by construction",
                "`tsdsl show` lists the model's parameters",
            )
        return index

    def assign(self, target: Array, value: Any, param: Param, groups: Groups) -> None:
        """Write a number, or an array of the selection's shape, into `target`."""
        index = self.index(param, groups)
        shape = np.shape(target[index])
        given = np.asarray(value, float)
        if given.ndim and given.squeeze().shape != tuple(n for n in shape if n > 1):
            raise fault(
                "TS112",
                f"the selection from {self.name} has shape {shape}, and the value {given.shape}",
                "give one number, or one for each selected entry",
                self.key,
            )
        chosen = np.full(param.shape, np.nan)
        chosen[index] = given.reshape(shape) if given.ndim else given
        chosen[~param.present()] = np.nan
        if param.symmetric:
            chosen = np.where(np.isnan(chosen), chosen.T, chosen)
            if (
                not np.array_equal(chosen, chosen.T, equal_nan=True)
                or (chosen.diagonal() <= 0).any()
            ):
                raise self.outside(param, "these values")
        taken = ~np.isnan(chosen)
        for number in chosen[taken]:
            if not param.support.allows(number):
                raise self.outside(param, f"{number:g}")
        target[taken] = chosen[taken]

    def require_room(self, stated: Array, param: Param, groups: Groups) -> None:
        """An array may say only zero of an entry that the model lacks. `stated` is where it says more."""
        present = param.present()[self.index(param, groups)]
        if stated.ndim and (stated.reshape(present.shape) & ~present).any():
            message = f"this array is not zero where {self.name} is zero by construction"
            raise self._unmatched(message, "write 0 there, or change the model's `structure`")

    def outside(self, param: Param, what: str) -> TsdslError:
        support = param.support.describe()
        return fault(
            "TS112",
            f"{self.name} is {support}, so it cannot take {what}",
            "give a value that the parameter can take",
            self.key,
        )

    def _unmatched(self, message: str, help: str) -> TsdslError:
        return fault("TS111", message, help, self.key)
