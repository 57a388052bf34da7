"""The conformance kit passes every built-in plugin, and fails broken ones for the right reason."""

import importlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dense
from builders import family, macro, model, moving_yields, yields
from test_plugins import Plain, RaisingPullback, Relative, WrongPullback
from tsdsl import registry
from tsdsl.api import Estimate, Estimator, Param
from tsdsl.testing import CHECKS, check_plugin, strategies
from tsdsl_std.priors.scalar import Gamma
from tsdsl_std.rotations.anchors import Anchors

DIFFUSION = {"tables": {"dynamics": {"kind": "diffusion", "structure": "diagonal"}}}
WISHART = {"df": 5, "scale": 0.1}
ACM = {
    "tables": {"loadings": family("acm"), "estimator": {"kind": "three_step"}},
    "data": {"yields": yields(240, 0, range(1, 121), 0.002)},
}
SETTINGS = {
    "acm": ACM,
    "three_step": ACM,
    "each_date": {"tables": {"loadings": family("nelson_siegel")}},
    "expectation": {
        "options": {"of": "3M", "ahead": {"growth": [3, 6]}},
        "data": {"survey": macro(240, series=1)},
    },
    "moving_nelson_siegel": {"factors": 4, "data": {"yields": moving_yields(400)}},
    "formula": {
        "factors": 2,
        "options": {"on": {"curve1": 1, "curve2": "exp(-g * tau)"}, "intercept": "tau / 1000"},
        "tables": {"parameters": {"g": {"start": 0.03, "lower": 0}}},
    },
    "real": {
        "options": {"of": "yields", "inflation": "growth", "liquidity": "liquidity"},
        "tables": {"factors": {"liquidity": {"count": 1}}, "loadings": {"cpi": {"kind": "free"}}},
        "data": {"indexed": yields(240, 2, (24, 60, 120)) / 3, "cpi": macro(240, series=1)},
    },
    "endpoint": {
        "options": {"trend": "star"},
        "tables": {"factors": {"star": {"observed": "star"}}, "loadings": family("jsz")},
        "data": {"star": 5 + (macro(240, series=1) - 2).cumsum() / 100},
    },
    "priced": {"tables": {"loadings": family("jsz")}},
    "svensson": {"factors": 4},
    "afns": DIFFUSION,
    "vasicek": DIFFUSION,
    "affine": {"factors": 2},
    "canonical": {"factors": 2, "tables": {"loadings": family("affine")}},
    "none": {"tables": {"loadings": family("nelson_siegel")}},
    "gibbs": {"options": {"chains": 1, "warmup": 30, "draws": 30}},
    "beta": {"options": {"a": 2, "b": 3}},
    "gamma": {"options": {"shape": 2, "scale": 0.1}},
    "inverse_gamma": {"options": {"shape": 2, "scale": 0.01}},
    "uniform": {"options": {"lower": 0, "upper": 1}},
    "inverse_wishart": {"options": WISHART},
    "normal_inverse_wishart": {"options": WISHART | {"precision": 1}},
}


@pytest.mark.parametrize(
    "entry",
    [e for e in registry.entries() if e.package == "tsdsl"],
    ids=lambda e: f"{e.group}-{e.kind}",
)
def test_built_ins_conform(entry):
    for check in CHECKS:
        check_plugin(
            registry.find(entry.group, entry.kind)[1], check, **SETTINGS.get(entry.kind, {})
        )


class Transposed(Plain):
    def build(self, p, ctx):
        return {"Z": super().build(p, ctx)["Z"].T}


class Noisy(Plain):
    def build(self, p, ctx):
        return {"Z": super().build(p, ctx)["Z"] + 1e-9 * np.random.default_rng().random()}


class Redundant(Plain):
    def params(self, ctx):
        return super().params(ctx) | {"stretch": Param(start=1.0)}

    def decay(self, p):
        return p["decay"] * p["stretch"]


class MisspeltStart(Plain):
    def start(self, data, ctx):
        return [{"deacy": 0.1}]


class MisspeltPrior(Plain):
    def params(self, ctx):
        return {"decay": Param(start=0.05, prior={"kind": "lognormal", "mu": -3})}


class Lazy(Estimator):
    def run(self, model, job):
        return Estimate(next(model.starts()), converged=True, maximised=True)


class Misshapen(Estimator):
    def run(self, model, job):
        return Estimate({"dynamics.lag1": np.zeros(2)}, converged=True)


class Idle(Anchors):
    def normalise(self, system, ctx):
        return np.eye(3)


class Inconsistent(Gamma):
    def kernel(self, x):
        return -x


@pytest.mark.parametrize(
    ("plugin", "check", "words"),
    [
        (Transposed, "shapes", r"shape \(3, 10\)"),
        (Misshapen, "shapes", "TS206"),
        (Relative, "shapes", "own maturity alone"),
        (MisspeltStart, "shapes", "deacy"),
        (MisspeltPrior, "shapes", "decay.mu"),
        (Noisy, "purity", "another result"),
        (RaisingPullback, "derivatives", "derivative is wrong"),
        (WrongPullback, "derivatives", "derivative is wrong"),
        (Redundant, "identification", "stretch"),
        (Idle, "identification", "one point"),
        (Lazy, "recovery", "not the maximum"),
        (Inconsistent, "recovery", "do not follow its density"),
    ],
)
def test_broken_plugins_fail(plugin, check, words):
    with pytest.raises(AssertionError, match=words):
        check_plugin(
            plugin, check, options={"shape": 3, "scale": 0.1} if plugin is Inconsistent else None
        )


def test_a_heavy_import_fails(tmp_path, monkeypatch):
    (tmp_path / "heavy.py").write_text(
        "import scipy\nfrom tsdsl_std.loadings.free import Free\nclass Heavy(Free): pass"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(AssertionError, match="imports scipy"):
        check_plugin(importlib.import_module("heavy").Heavy, "light_imports")


@settings(max_examples=5)
@given(st.data())
def test_the_public_strategies(data):
    compiled = model(data.draw(strategies.yield_panels(30, gaps=0.05)))
    values, R = (
        data.draw(strategies.parameter_values(compiled)),
        data.draw(strategies.invertible(3)),
    )
    assert dense.loglik(compiled.system_at(values).rotate(R), compiled.data.y) == pytest.approx(
        compiled.loglik_at(values)
    )
