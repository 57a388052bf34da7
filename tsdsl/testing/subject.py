"""A plugin under test, set in a small model of simulated yields."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tsdsl import registry
from tsdsl.api import DynamicsPrior, Indexed, LatentShocks, Loadings, Prior
from tsdsl.api.plugin import Plugin
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import fault
from tsdsl.fit.running import compile
from tsdsl.model.identification import nearby
from tsdsl.model.model import Model
from tsdsl.model.node import Node
from tsdsl.spec.source import merge
from tsdsl.spec.spec import Spec

_MATURITIES = np.array([3, 6, 12, 24, 36, 48, 60, 84, 120, 180])
_SHORT_CHAINS = {"kind": "gibbs", "chains": 1, "warmup": 60, "draws": 60}
_PRIOR_TARGETS = {"entries": "noise.yields.sd", "covariance": "shocks.cov"}


def simulated_yields(dates: int, factors: int, rng: np.random.Generator) -> pd.DataFrame:
    """Persistent factors on loadings that decay at different speeds, with five basis points of noise."""
    x = np.outer(_MATURITIES, [0.002, 0.03, 0.1, 0.3, 0.012, 0.8][:factors])
    path = rng.normal(0, 0.4, (dates, factors))
    for t in range(1, dates):
        path[t] += np.linspace(0.95, 0.8, factors) * path[t - 1]
    values = 5 + path @ (-np.expm1(-x) / x).T + rng.normal(0, 0.05, (dates, len(x)))
    index = pd.date_range("1990-01-31", periods=dates, freq="ME")
    return pd.DataFrame(values, index, [f"{months}M" for months in _MATURITIES])


def nearby_values(model: Model, rng: np.random.Generator) -> Values:
    start = next(model.starts())
    return nearby(model, start, rng) or start


class Subject:
    def __init__(
        self,
        plugin: type[Plugin],
        options: Mapping[str, Any],
        factors: int,
        tables: Mapping[str, Any],
        data: Mapping[str, pd.DataFrame],
    ) -> None:
        self.data = data
        self.plugin, self.options, self.factors, self.tables = plugin, options, factors, tables
        groups = [group for group, base in registry.GROUPS.items() if issubclass(plugin, base)]
        if not groups:
            raise fault(
                "TS202",
                f"{plugin.__name__} is not a plugin class",
                "derive it from one in tsdsl.api",
            )
        self.group = groups[0]
        known = {found: kind for kind, found in registry.working(self.group).items()}
        self.kind = known.get(plugin, f"{plugin.__name__}_under_test")
        if plugin not in known:
            registry.register(self.kind, plugin)

    @cached_property
    def spec(self) -> Spec:
        own = {"kind": self.kind, **self.options}
        raw: dict[str, Any] = {
            "version": 1,
            "factors": {"curve": {"count": self.factors}},
            "loadings": {"yields": {"kind": "free"}},
        }
        if issubclass(self.plugin, Prior):
            raw |= {
                "priors": {_PRIOR_TARGETS.get(self.plugin.scope, self.plugin.scope): own},
                "estimator": _SHORT_CHAINS,
            }
        elif self.group == "rotations":
            raw["identification"] = {"rotation": {"curve": own}}
        elif issubclass(self.plugin, Loadings) and self.plugin.capabilities.forecasts:
            raw["loadings"]["survey"] = own
        elif issubclass(self.plugin, Indexed):
            raw["loadings"] = {"yields": {"kind": "jsz"}, "indexed": own}
        else:
            raw[self.group.replace("estimators", "estimator")] = (
                {"yields": own} if self.group == "loadings" else own
            )
        if issubclass(self.plugin, DynamicsPrior):
            raw |= {"factors": {"curve": {"observed": "yields"}}, "loadings": {}}
        if issubclass(self.plugin, LatentShocks):
            raw |= {"estimator": _SHORT_CHAINS, "identification": {"mean": "factors"}}
        return Spec(**merge(raw, dict(self.tables)))

    def compiled(self, y: Array) -> Model:
        """On other values of its series."""
        data = self.model.data
        frames = {
            name: pd.DataFrame(y[:, data.columns(name)], data.dates, list(panel.series))
            for name, panel in data.panels.items()
        }
        return compile(self.spec, frames)

    @cached_property
    def model(self) -> Model:
        usual = simulated_yields(240, self.factors, np.random.default_rng(0))
        return compile(self.spec, {"yields": usual, **self.data})

    @property
    def nodes(self) -> list[Node[Any]]:
        """The plugin's place among the parts, if it is one."""
        return [node for node in self.model.assembly.nodes if type(node.part) is self.plugin]
