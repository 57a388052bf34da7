"""The checks of the conformance kit. Each raises AssertionError, or a TsdslError from the model."""

from __future__ import annotations

import copy
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtri

from tsdsl.api import Array, LatentShocks, NonlinearLoadings, Prior, Values
from tsdsl.diagnostics import TsdslError
from tsdsl.model.identification import explain
from tsdsl.model.node import Node
from tsdsl.model.numerics import numerics
from tsdsl.model.rotating import normalise
from tsdsl.testing.subject import Subject, nearby_values

_HEAVY = ("numba", "pandas", "scipy")


def _require(holds: object, message: str) -> None:
    if not holds:
        raise AssertionError(message)


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_same(one[name], other[name]) for name in one)
    return bool(np.array_equal(one, other, equal_nan=True))


def _scalar_prior(subject: Subject) -> Prior | None:
    prior = next(
        (
            n.plugin
            for n in subject.spec.structure.priors.values()
            if type(n.plugin) is subject.plugin
        ),
        None,
    )
    return prior if prior and prior.scope == "entries" else None


def light_imports(subject: Subject) -> None:
    """`tsdsl check` imports the plugin, and must stay quick."""
    script = (
        "import sys, importlib; sys.path[:0] = sys.argv[2:]; importlib.import_module(sys.argv[1]); "
        f"print(*(name for name in {_HEAVY} if name in sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, subject.plugin.__module__, *sys.path],
        capture_output=True,
        text=True,
    )
    _require(done.returncode == 0, f"its module does not import on its own: {done.stderr[-300:]}")
    _require(
        not done.stdout.strip(), f"its module imports {done.stdout.strip()}: do that inside methods"
    )


def shapes(subject: Subject) -> None:
    model = subject.model
    values = nearby_values(model, np.random.default_rng(0))
    model.assembly.run_parts(values, validate=True)
    for name in model.space.params:
        model.priors.describe(name)  # default priors are loaded only when they are used
    for node in subject.nodes if subject.group == "loadings" else ():
        try:
            model.at(values).panels["yields"].at(np.array([1.5, 40.0, 360.0]))
        except TsdslError as error:
            if error.diagnostics[0].code != "TS703":  # it need not be a curve
                raise
        own = model.data.panels[node.ctx.panel].values
        for offer in node.named.call(node.part.start, own, node.ctx) or ():
            unknown = [key for key in offer if key not in node.names and "." not in key]
            _require(not unknown, f"start offers {unknown}, which params does not declare")
    if prior := _scalar_prior(subject):
        with numerics():
            _require(
                np.shape(prior.log_density(np.full(4, 0.5))) == (4,),
                "log_density must give one number for each entry",
            )
    if subject.group == "estimators" or issubclass(subject.plugin, LatentShocks):
        model.fit(jobs=1).simulate(3)


def purity(subject: Subject) -> None:
    """The same input gives the same output, and is left as it was."""
    model = subject.model
    values = nearby_values(model, np.random.default_rng(0))
    inputs = model.assembly.run_parts(values).inputs
    calls: dict[str, tuple[Callable[[Any], Any], Any]] = {
        f"build in [{'.'.join(map(str, node.named.key))}]": (node.build, inputs[node])
        for node in subject.nodes
    }
    if prior := _scalar_prior(subject):
        calls["log_density"] = prior.log_density, np.linspace(0.1, 0.9, 4)
    if subject.group == "rotations":
        system = partial(normalise, model, rotations=model.outline.rotations)
        calls["normalise"] = lambda v: system(model.system_at(v))[1], values
    if subject.group == "estimators" or issubclass(subject.plugin, LatentShocks):
        calls["a fit with one seed"] = lambda _: model.fit(jobs=1).values, 0
    for name, (call, given) in calls.items():
        before = copy.deepcopy(given)
        first = copy.deepcopy(call(given))
        _require(_same(before, given), f"{name} changes its input")
        _require(_same(first, call(given)), f"{name} gives another result the second time")


def derivatives(subject: Subject) -> None:
    model, rng = subject.model, np.random.default_rng(0)
    for found in model.traces.warnings():
        raise AssertionError(f"its derivative is wrong: {found.message}")
    for _ in range(3):
        inputs = model.assembly.run_parts(nearby_values(model, rng)).inputs
        for node in subject.nodes:
            if isinstance(node.part, NonlinearLoadings):
                states = model.at(nearby_values(model, rng)).simulate(1, rng)[0][0]
                x = states[[model.form.states.index(state) for state in node.ctx.states]]
                _of_a_function(node.part, node, inputs[node], x, rng)


def _of_a_function(
    family: NonlinearLoadings, node: Node[Any], p: Values, x: Array, rng: np.random.Generator
) -> None:
    """Against differences in the state, and in each parameter."""

    def measured(x: Array, p: Values) -> Array:
        g, H = np.zeros(len(node.ctx.series)), np.zeros((len(node.ctx.series), len(x)))
        family.measure(x, np.array(node.build(p)["theta"], float), 0.0, g, H)
        return np.column_stack([g, H])

    def close(ours: Array, theirs: Array) -> bool:
        return bool(np.allclose(ours, theirs, 1e-5, 1e-6 * (1 + np.abs(theirs).max())))

    theta, made = np.array(node.build(p)["theta"], float), measured(x, p)
    slopes = (
        np.stack([measured(x + s, p) - measured(x - s, p) for s in 1e-5 * np.eye(len(x))], -1)
        / 2e-5
    )
    _require(close(made[:, 1:], slopes[:, 0]), "the H of `measure` is not the derivative of its g")
    bars, x_bar, theta_bar = rng.normal(size=made.shape), np.zeros(len(x)), np.zeros(len(theta))
    family.adjoint(x, theta, 0.0, bars[:, 0].copy(), bars[:, 1:].copy(), x_bar, theta_bar)
    _require(
        close(x_bar, np.tensordot(bars[:, 1:], slopes[:, 1:])), "the x_bar of `adjoint` is wrong"
    )
    for name, value in p.items():
        step = 1e-6 * (0.01 + np.abs(value)) * rng.normal(size=value.shape)
        up, down = ({**p, name: value + s} for s in (step, -step))
        ours = theta_bar @ (node.build(up)["theta"] - node.build(down)["theta"])
        theirs = (bars * (measured(x, up) - measured(x, down))).sum()
        _require(close(1e6 * ours, 1e6 * theirs), "the theta_bar of `adjoint` is wrong")


def identification(subject: Subject) -> None:
    model = subject.model.gaussian_twin
    if not model.spec.structure.estimator.plugin.uses_likelihood:
        return
    with numerics():
        test = model.identification()
    if test.n_flat:
        hint = "\nDynamics may have an intercept only for the factors in ctx.with_intercept."
        raise AssertionError(
            f"{explain(model, test, 'error')}{hint * (subject.group == 'dynamics')}"
        )
    if subject.group == "rotations" and any(model.outline.pins.values()):
        rng, slots, system = (
            np.random.default_rng(0),
            model.outline.rotations,
            model.system(model.start),
        )
        turn = np.eye(subject.factors) + 0.3 * rng.normal(size=(subject.factors,) * 2)
        one, other = (normalise(model, s, slots)[0] for s in (system, system.rotate(turn)))
        _require(
            np.allclose(one.Z, other.Z, atol=1e-6),
            "normalise does not send equivalent systems to one point",
        )


def recovery(subject: Subject) -> None:
    """Simulate from known parameters, fit, and compare."""
    rng, model = np.random.default_rng(1), subject.model
    if (prior := _scalar_prior(subject)) and (draws := prior.draw(rng, (4000,))) is not None:
        grid = np.quantile(draws, np.linspace(0.05, 0.95, 2000))
        mass = np.cumsum(np.exp(prior.log_density(grid)) * np.gradient(grid))
        _require(
            np.abs(mass / mass[-1] - np.linspace(0, 1, 2000)).max() < 0.05,
            "its draws do not follow its density",
        )
    truth = next(model.starts())
    ssm = model.at(truth)
    states, y = ssm.simulate(len(model.form.dates), rng, ssm.arrays.a1[None])
    again = subject.compiled(y)
    result, true = again.fit(jobs=1), ssm.system
    miss = np.sqrt(np.mean((result.fitted.to_numpy() - ssm.measurement.mean(states)) ** 2))
    # An estimator without a likelihood does not aim at the closest fit.
    likely = model.spec.structure.estimator.plugin.uses_likelihood
    _require(
        miss <= (2 * np.sqrt(true.h.mean()) + 1e-6 if likely else 0.05 * y.std(axis=0).mean()),
        f"the fit misses the simulated signal by {miss:.3g}",
    )
    _require(
        abs(result.roots[0] - abs(true.roots[0])) < 0.12,
        f"the largest root is {result.roots[0]:.2f}, not {abs(true.roots[0]):.2f}",
    )
    # Constants from the sample change what the truth means.
    if result.maximised and not again.constants:
        ratio = 2 * (result.loglik - again.loglik_at(truth))
        _require(
            result.converged and -0.01 < ratio < chdtri(result.n_params, 1e-5),
            f"the fit is not the maximum near the truth: the likelihood ratio is {ratio:.1f}",
        )


def by_date(subject: Subject) -> None:
    """All that can be asked of an estimator without dynamics: a close fit, and the same each time."""
    first, second = (subject.model.fit(jobs=1) for _ in range(2))
    _require(first.factors.equals(second.factors), "a fit gives another result the second time")
    miss = np.sqrt(np.mean(first.residuals.to_numpy() ** 2))
    _require(miss < 0.1, f"the fit misses the simulated yields by {miss:.3g}")


CHECKS: dict[str, Callable[[Subject], None]] = {
    check.__name__: check
    for check in (light_imports, shapes, purity, derivatives, identification, recovery)
}
