"""Finding plugins, and the care taken with what they do."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import tsdsl
from builders import assert_exact_score, codes, family, faults, model, spec, yields
from tsdsl import registry
from tsdsl.api import (
    Dynamics,
    Estimate,
    Estimator,
    Loadings,
    Param,
    Prior,
    Shocks,
    covariance,
    positive,
)
from tsdsl.model.describe import equations
from tsdsl_std.dynamics.diffusion import Diffusion


class Plain(Loadings):
    """Nelson-Siegel with no pullback and no start values."""

    def params(self, ctx):
        return {"decay": Param(support=positive, start=0.05)}

    def build(self, p, ctx):
        x = self.decay(p) * ctx.maturities
        slope = -np.expm1(-x) / x
        return {"Z": np.stack([x**0, slope, slope - np.exp(-x)], axis=1)}

    def decay(self, p):
        return p["decay"]


class Opaque(Plain):
    def decay(self, p):
        return float(p["decay"])


class WrongPullback(Opaque):
    def pullback(self, p, grads, ctx):
        return {"decay": grads["Z"].sum()}


class RaisingPullback(Opaque):
    def pullback(self, p, grads, ctx):
        return grads["none"]


class RightPullback(Opaque):
    def pullback(self, p, grads, ctx):
        x = self.decay(p) * ctx.maturities
        by_slope = (np.exp(-x) + np.expm1(-x) / x) / p["decay"]
        by_hump = by_slope + ctx.maturities * np.exp(-x)
        return {"decay": grads["Z"][:, 1] @ by_slope + grads["Z"][:, 2] @ by_hump}


class Branching(Plain):
    def decay(self, p):
        return p["decay"] if p["decay"] < 0.1 else p["decay"] / 2


class Choosing(Plain):
    def decay(self, p):
        return np.where(p["decay"] < 0.1, p["decay"], p["decay"] / 2)


class Forgiving(Plain):
    def decay(self, p):
        try:
            return p["decay"] / (1 if p["decay"] < 0.1 else 2)
        except TypeError:
            return p["decay"]


class Inspecting(Branching):
    def decay(self, p):
        return super().decay(p) if isinstance(p["decay"], np.ndarray) else 2 * p["decay"]


class Relative(Plain):
    def build(self, p, ctx):
        return super().build(
            p, replace(ctx, maturities=120 * ctx.maturities / ctx.maturities.max())
        )


class Powers(Dynamics):
    def params(self, ctx):
        return {"rho": Param([ctx.factors], start=0.9), "intercept": Param([ctx.factors])}

    def build(self, p, ctx):
        return {"transition": self.transition(p["rho"]), "intercept": p["intercept"]}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a package with these entry points and this module on the path."""

    def put(name, entry_points, module=""):
        (tmp_path / f"{name}-1.0.dist-info").mkdir()
        (tmp_path / f"{name}-1.0.dist-info" / "entry_points.txt").write_text(entry_points)
        (tmp_path / f"{name}.py").write_text(module)
        monkeypatch.delitem(sys.modules, name, raising=False)
        monkeypatch.syspath_prepend(tmp_path)

    return put


def test_a_registered_family_needs_only_params_and_build():
    tsdsl.register("plain", Plain)
    compiled = model(loadings=family("plain"))
    assert_exact_score(compiled)
    assert compiled.fit().loglik == pytest.approx(model().fit().loglik, abs=1e-3)


@pytest.mark.parametrize("plugin", [RaisingPullback, WrongPullback])
def test_a_wrong_derivative_is_named_and_replaced(plugin):
    tsdsl.register("odd", plugin)
    result = model(loadings=family("odd")).fit()
    assert [(w.code, '"odd"' in w.message) for w in result.warnings] == [("TS207", True)]
    assert result.loglik == pytest.approx(model().fit().loglik, abs=1e-3)


@pytest.mark.parametrize("plugin", [Opaque, RightPullback])
def test_a_part_that_cannot_be_traced_is_called_and_shown(plugin):
    tsdsl.register("odd", plugin)
    compiled = model(loadings=family("odd"))
    result, traced = compiled.fit(), model().fit()
    assert (result.loglik, result.warnings) == (pytest.approx(traced.loglik, abs=1e-3), ())
    np.testing.assert_allclose(result.params["sd"], traced.params["sd"], rtol=0.01)
    assert compiled.traces.plain.graph.has_differences == (plugin is Opaque)
    assert "[loadings.yields] is opaque, for the float" in " ".join(equations(compiled))


@pytest.mark.parametrize("plugin", [Branching, Choosing, Forgiving, Inspecting])
@pytest.mark.parametrize(("given", "used"), [(0.05, 0.05), (0.16, 0.08)])
def test_a_branch_on_a_parameter_is_right_on_both_sides(plugin, given, used):
    tsdsl.register("odd", plugin)
    compiled, plain, name = model(loadings=family("odd")), model(), "loadings.yields.decay"
    values = next(plain.starts())
    ours = compiled.objective(compiled.space.pack(values | {name: np.array(given)}))
    theirs = plain.objective(plain.space.pack(values | {name: np.array(used)}))
    np.testing.assert_allclose(np.hstack(ours), np.hstack(theirs), rtol=1e-6, atol=1e-6)
    assert bool(compiled.traces.opaque()) == (plugin is not Choosing)


def test_an_error_inside_an_opaque_part_names_it():
    class Fragile(Plain):
        def decay(self, p):
            return {True: p["decay"]}[bool(p["decay"] < 1)]

    tsdsl.register("odd", Fragile)
    compiled = model(loadings=family("odd"))
    assert codes(lambda: compiled.loglik({"loadings.yields.decay": 2})) == ["TS205"]
    assert np.isfinite(compiled.loglik({}))


@pytest.mark.parametrize(
    ("build", "code"),
    [
        (lambda *_: {"Z": np.ones((2, 2))}, "TS206"),
        (lambda *_: {"Z": np.full((8, 3), np.nan)}, "TS206"),
        (lambda *_: None, "TS206"),
        (lambda *_: {}["key"], "TS205"),
    ],
)
def test_bad_output_names_the_plugin(build, code):
    tsdsl.register("bad", type("Bad", (Plain,), {"build": build, "__module__": __name__}))
    (found,) = faults(lambda: model(loadings=family("bad")).fit())
    assert (found.code, '"bad"' in found.message) == (code, True)


def test_a_malformed_entry_point_file_stops_nothing(install):
    install("aaa_broken", "this is not\n[ini")
    install(
        "neighbour", "[tsdsl.loadings]\nmine = neighbour:Plain", "from test_plugins import Plain"
    )
    assert (
        spec(loadings=family("mine")).structure.blocks["yields"].named.entry.package == "neighbour"
    )


def test_a_plugin_is_imported_only_when_named(install):
    install("fragile", "[tsdsl.loadings]\nfragile = fragile:Family", "raise RuntimeError('boom')")
    assert spec().name == "model"
    (found,) = faults(lambda: spec(loadings=family("fragile")))
    assert (found.code, "boom" in found.message) == ("TS202", True)


def test_a_repeated_name_fails_only_specs_that_use_it(install):
    install("rival", "[tsdsl.loadings]\nfree = rival:Free")
    assert codes(lambda: spec(loadings=family("free"))) == ["TS203"]
    assert "nelson_siegel" in registry.working("loadings")


def test_register_refuses_installed_names_other_api_versions_and_other_classes():
    class Future(Plain):
        api_version = 2

    assert codes(lambda: tsdsl.register("free", Plain)) == ["TS203"]
    assert codes(lambda: tsdsl.register("future", Future)) == ["TS204"]
    assert codes(lambda: tsdsl.register("number", int)) == ["TS202"]


def test_needs_are_matched_to_what_earlier_parts_provide():
    class Needy(Plain):
        needs = ("moon_phase",)

    tsdsl.register("needy", Needy)
    (found,) = faults(lambda: spec(loadings=family("needy")))
    assert (found.code, "moon_phase" in found.message) == ("TS301", True)


def broken(base, **changes):
    tsdsl.register("bad", type("Bad", (base,), changes | {"__module__": __name__}))
    table = {"kind": "bad"}
    if issubclass(base, Prior):
        return model(priors={"dynamics.lag1": table}, estimator={"kind": "gibbs"})
    if issubclass(base, Loadings):
        return model(loadings={"yields": table})
    return model(**{"estimator" if issubclass(base, Estimator) else "dynamics": table})


def declaring(param):
    return {"params": lambda *_: {"decay": param}}


def explosive(self, model, job):
    return Estimate(next(model.starts()) | {"dynamics.lag1": 2 * np.eye(3)}, True)


@pytest.mark.parametrize(
    ("base", "changes", "words"),
    [
        (Plain, declaring(Param(positive, start=0.1)), "labels"),
        (Plain, declaring(Param(["fast", "slow"], positive, np.ones(2))), "labels"),
        (Plain, declaring(Param((), positive)), "outside its support"),
        (Plain, declaring(Param((), positive, np.ones(2))), "start of shape"),
        (Plain, declaring(0.06), "no Param"),
        (Plain, {"start": lambda *_: {"decay": 0.1}}, "list of dicts"),
        (Plain, {"start": lambda *_: [{"decay": np.ones(2)}]}, "of shape"),
        (Powers, {"order": lambda _: 2}, "property"),
        (Prior, {"log_density": lambda _, x: -np.abs(x).sum()}, "each entry"),
        (Estimator, {"run": explosive}, "no likelihood"),
        (Estimator, {"run": lambda _, m, j: Estimate(next(m.starts()), True, np.eye(3))}, "covar"),
    ],
)
def test_a_broken_contract_names_the_plugin(base, changes, words):
    (found,) = faults(lambda: broken(base, **changes).fit())
    assert (found.code, '"bad"' in found.message, words in found.message) == ("TS206", True, True)


def test_a_curve_is_refused_when_rows_depend_on_other_maturities():
    tsdsl.register("relative", Relative)
    result, plain = model(loadings=family("relative")).fit(), model().fit()
    inside = [each.curve(["1Y", "30M"])[["fitted", "forward"]] for each in (result, plain)]
    np.testing.assert_allclose(*inside, atol=1e-3)
    assert codes(lambda: result.curve(["1Y", "30Y"])) == ["TS206"]


@pytest.mark.parametrize(
    ("transition", "by_regression"),
    [
        (lambda rho: np.diag(rho), True),
        (lambda rho: np.diag(rho ** np.array([1, 3, 5])), False),
        (lambda rho: np.diag(rho[[0, 0, 1]]), False),
        (lambda rho: np.diag(rho) + np.eye(3, k=1), False),
    ],
)
def test_gibbs_uses_a_regression_only_for_dynamics_that_are_one(transition, by_regression):
    tsdsl.register("own", type("Own", (Powers,), {"transition": staticmethod(transition)}))
    compiled = model(dynamics={"kind": "own"}, estimator={"kind": "gibbs"})
    (step,) = (
        s
        for s in compiled.spec.structure.estimator.call(
            compiled.spec.structure.estimator.plugin.plan, compiled
        )
        if "rho" in s
    )
    assert ("normal proposal" in step) == by_regression


class Drifting(Shocks):
    @property
    def has_mean(self):
        return True

    def params(self, ctx):
        cov = Param([ctx.factors] * 2, covariance, 0.1 * np.eye(len(ctx.factors)))
        return {"cov": cov, "mean": Param([ctx.factors])}

    def build(self, p, ctx):
        return {"shock_cov": p["cov"], "shock_mean": p["mean"]}

    def start(self, residuals, ctx):
        return {"cov": np.cov(residuals.T), "mean": residuals.mean(axis=0)}


def test_gaussian_shocks_may_carry_the_mean():
    tsdsl.register("drifting", Drifting)
    compiled, usual = model(shocks={"kind": "drifting"}), model().fit()
    assert_exact_score(compiled)
    result = compiled.fit()
    assert (result.identified, result.loglik) == (True, pytest.approx(usual.loglik, abs=1e-3))
    short = {"kind": "gibbs", "chains": 1, "warmup": 60, "draws": 120}
    posterior = model(shocks={"kind": "drifting"}, estimator=short).fit()
    np.testing.assert_allclose(posterior.forecast(6)["mean"], usual.forecast(6)["mean"], atol=0.25)


class Terse(Dynamics):
    """A diffusion that provides its covariance, and not its drift."""

    needs = ("shock_cov",)
    provides = ("transition", "intercept", "shock_cov", "diffusion_cov")

    def params(self, ctx):
        return Diffusion(structure="diagonal").params(ctx)

    def build(self, p, ctx):
        rates, mean = p["reversion"].diagonal(), p["mean"]
        both, root = rates + rates[:, None], np.exp(-rates * ctx.step)
        cov = -p["shock_cov"] * np.expm1(-both * ctx.step) / both
        made = {"transition": np.diag(root), "intercept": (1 - root) * mean, "shock_cov": cov}
        return made | {"diffusion_cov": p["shock_cov"]}

    def start(self, path, ctx):
        return [{"mean": path.current.mean(axis=0)}]


def test_afns_prices_with_any_dynamics_that_provide_what_it_needs():
    tsdsl.register("terse", Terse)
    ours, theirs = (
        model(loadings=family("afns"), dynamics=dynamics).fit()
        for dynamics in ({"kind": "terse"}, {"kind": "diffusion", "structure": "diagonal"})
    )
    assert "prices of risk" in ours.summary()
    np.testing.assert_allclose(ours.premia()["premium"], theirs.premia()["premium"], atol=0.01)


def into_a_plain_array(decay):
    over = np.zeros(2)
    np.maximum(decay * np.ones(2) - 0.1, 0, out=over)
    return decay - over[0]


def through_an_alias(decay):
    low = high = (decay * np.ones(2))[0]
    high += np.maximum(decay - 0.1, 0)
    return 2 * low - high


def through_a_conversion(decay):
    both = decay * np.ones(2)
    np.asarray(both)[0] -= np.maximum(decay - 0.1, 0)
    return both[0]


def by_a_number_as_condition(decay):
    return np.where(np.maximum(decay - 0.1, 0), 0.1, decay)


def with_a_root_of_zero(decay):
    return np.minimum(decay, 0.1) + np.sqrt(decay * np.array([0.0, 1.0]))[0]


def capped(function):
    methods = {"decay": lambda _, p: function(p["decay"]), "__module__": __name__}
    tsdsl.register("odd", type("Capped", (Plain,), methods))
    return family("odd")


@pytest.mark.parametrize(
    "function",
    [
        into_a_plain_array,
        through_an_alias,
        through_a_conversion,
        by_a_number_as_condition,
        with_a_root_of_zero,
    ],
)
def test_what_only_acts_far_from_the_start_is_right_there(function):
    compiled, name = model(loadings=capped(function)), "loadings.yields.decay"
    assert compiled.loglik({name: 0.16}) == pytest.approx(
        model().loglik(compiled.start.to_dict() | {name: 0.1})
    )
    assert np.isfinite(compiled.objective(compiled.space.pack(compiled.values_from({})))[0])


def test_a_trace_that_is_wrong_at_the_estimates_is_refused():
    def either(decay):  # numpy adds truths as `or`, and the graph as numbers
        return decay / (1 + 0.1 * ((decay > 0.07) + (decay > 0.075)))

    assert codes(model(yields(decay=0.12), loadings=capped(either)).fit) == ["TS206"]
