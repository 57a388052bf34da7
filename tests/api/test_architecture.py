"""The built-in plugins have no privileges."""

import ast
import re

import numpy as np
import pytest

import builders
import tsdsl
from builders import ROOT, assert_exact_score, family, faults, model, yields
from test_geweke import JSZ, shrunk
from tsdsl import registry
from tsdsl.api import (
    Block,
    ContinuousTime,
    DiscreteTime,
    Law,
    Param,
    Problem,
    ShockPath,
    Support,
    positive,
)
from tsdsl_std.mcmc.metropolis import hmc, random_walk

GIBBS = {"kind": "gibbs", "chains": 1, "warmup": 20, "draws": 20}


def test_plugins_use_only_the_protocol_of_a_model():
    allowed = {*vars(Problem), *Problem.__annotations__}
    for file in (ROOT / "plugins").glob("*/**/*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Attribute) and re.search(
                r"\b(model|twin)$", ast.unparse(node.value)
            ):
                assert node.attr in allowed, f"{file}:{node.lineno}"


def test_the_core_names_no_plugin():
    everyday = {"free", "none", "factor", "flat", "beta", "expectation"}
    everyday |= {"svensson"}  # a quote of data files, as well as a family
    everyday |= {"endpoint", "real"}  # a table's column; a support, and a complex number's part
    kinds = {entry.kind for entry in registry.entries()} - everyday
    # csv is a format too, and `init` writes specs.
    allowed = ("defaults.py", "subject.py", "tables.py", "init.py", "starters.py")
    for file in (ROOT / "tsdsl").glob("**/*.py"):
        if file.name not in allowed:
            words = {
                n.value
                for n in ast.walk(ast.parse(file.read_text()))
                if isinstance(n, ast.Constant)
            }
            assert not words & kinds, file


def child(group, kind, **changes):
    tsdsl.register(
        "child", type("Child", (registry.find(group, kind)[1],), changes | {"__module__": __name__})
    )
    return "child"


def plan_and_priors(compiled):
    plan = compiled.spec.structure.estimator.plugin.plan(compiled)
    return [re.sub("child|csv", "", step) for step in plan], list(
        map(compiled.priors.describe, compiled.space.params)
    )


@pytest.mark.parametrize(
    ("group", "kind"), [("dynamics", "var"), ("dynamics", "cvar"), ("shocks", "csv")]
)
def test_an_empty_subclass_is_sampled_like_its_parent(group, kind):
    parent, own = (
        model(estimator=GIBBS, **{group: {"kind": k}}) for k in (kind, child(group, kind))
    )
    assert plan_and_priors(own) == plan_and_priors(parent)
    np.testing.assert_array_equal(own.fit().draws, parent.fit().draws)


@pytest.mark.parametrize("prior", [JSZ, {"kind": "minnesota"}])
@pytest.mark.parametrize(("group", "kind"), [("dynamics", "var"), ("shocks", "csv")])
def test_an_empty_subclass_takes_its_parents_joint_priors(group, kind, prior):
    parent = shrunk(prior, "csv")
    own = tsdsl.Model(parent.spec.updated(**{group: {"kind": child(group, kind)}}), parent.data)
    assert plan_and_priors(own) == plan_and_priors(parent)


def test_a_subclass_that_is_another_model_loses_the_blocks():
    def build(self, p, ctx):
        return registry.find("dynamics", "cvar")[1].build(self, p | {"alpha": p["alpha"] / 2}, ctx)

    kind = child("dynamics", "cvar", build=build)
    plan, _ = plan_and_priors(model(estimator=GIBBS, dynamics={"kind": kind}))
    assert "Hamiltonian" in next(step for step in plan if "alpha" in step)


def test_a_fault_in_a_parts_block_names_that_part():
    class Broken(Block):
        def describe(self):
            return "nothing"

        def step(self, chain, adapting):
            raise KeyError("oops")

    kind = child("loadings", "nelson_siegel", gibbs_blocks=lambda *_: [Broken()])
    (found,) = faults(model(loadings=family(kind), estimator=GIBBS).fit)
    assert (found.code, '"child"' in found.message) == ("TS205", True)


class StatedAfns(ContinuousTime):
    def params(self, ctx):
        return {"decay": Param(support=positive, start=0.06)}

    def pricing_law(self, p, ctx):
        rho = p["decay"] * np.array([[0, 0, 0], [0, -1, 1], [0, 0, -1]])
        return Law(0.0, np.array([1.0, 1, 0]), np.zeros(3), rho, ctx.own(p["diffusion_cov"]))


class StatedRoots(DiscreteTime):
    def params(self, ctx):
        return {"roots": Param([ctx.factors], Support(0, 1), np.array([0.995, 0.95, 0.8]))}

    def pricing_law(self, p, ctx):
        return Law(0.0, np.ones(3), np.zeros(3), np.diag(p["roots"]), ctx.own(p["shock_cov"]))


def test_a_family_that_states_only_its_law_gets_prices_premia_and_an_exact_score():
    tsdsl.register("stated", StatedAfns)
    tsdsl.register("roots", StatedRoots)
    dynamics = {"kind": "diffusion", "structure": "diagonal"}
    closed = model(yields(60), loadings=family("afns"), dynamics=dynamics)
    stated, values = (
        model(yields(60), loadings=family("stated"), dynamics=dynamics),
        next(closed.starts()),
    )
    ours, theirs = (
        builders.yields_under_both(m, values, np.ones((1, 3)), np.array([7.0, 360]))
        for m in (stated, closed)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-10)
    assert_exact_score(stated)
    assert_exact_score(model(yields(60), loadings=family("roots")))


@pytest.mark.parametrize("kernel", ["walk", "hmc"])
def test_a_metropolis_kernel_keeps_a_normal_law_and_reports_on_itself(kernel):
    rng, x, moves = np.random.default_rng(0), np.zeros(2), []
    for _ in range(4000):
        if kernel == "hmc":
            moves.append(hmc(lambda u: (-u @ u / 8, -u / 4), x, 2 * np.eye(2), 0.9, rng))
        else:
            moves.append(random_walk(lambda u: -u @ u / 8, x, -x @ x / 8, 2 * np.eye(2), 1.7, rng))
        x = moves[-1].position
    positions, _, accepted, acceptance, diverged = map(np.array, zip(*moves, strict=True))
    np.testing.assert_allclose(positions.std(axis=0), 2, rtol=0.08)
    assert accepted.mean() == pytest.approx(acceptance.mean(), abs=0.02)
    assert not diverged.any()
    assert hmc(lambda u: (-1e6 * u @ u, -2e6 * u), np.ones(2), np.eye(2), 1.0, rng).diverged


def test_a_fit_reports_its_acceptance_rates():
    result = model(estimator=GIBBS | {"warmup": 200, "draws": 300}).fit()
    (step,) = result.details["steps"]
    moved = (result.draws["loadings.yields.decay"].diff().dropna() != 0).mean()
    assert step["acceptance"] == pytest.approx(moved, abs=0.07)
    assert f"{step['acceptance']:.0%} for loadings.yields.decay" in result.summary()


@pytest.mark.parametrize(
    ("hook", "wrong"),
    [
        ("path", lambda _, latent, p, ctx: ShockPath(np.zeros(119, int), p["cov"], np.ones(119))),
        ("by_date", lambda *_: {"size": np.ones(3)}),
    ],
)
def test_misshapen_latent_shocks_are_named(hook, wrong):
    compiled = model(shocks={"kind": child("shocks", "csv", **{hook: wrong})}, estimator=GIBBS)
    (found,) = faults(compiled.fit)
    assert (found.code, '"child"' in found.message, hook in found.message) == ("TS206", True, True)
