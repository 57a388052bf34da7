"""Jumps between the modes of a posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from builders import family, model
from test_geweke import CASES
from tsdsl.api import Job
from tsdsl.testing import geweke
from tsdsl_std.estimators.gibbs import driver
from tsdsl_std.estimators.gibbs.blocks.jumps import ModeJumps
from tsdsl_std.mcmc.modes import Modes, jump

WEIGHTS = np.array([0.6, 0.3, 0.1])
CENTRES = np.array([[0.0, 0.0], [4.0, 1.0], [-1.0, 4.0]])
ROOTS = np.array([[[1.0, 0.0], [0.6, 0.8]], [[0.4, 0.0], [-0.2, 0.5]], [[1.5, 0.0], [0.0, 0.9]]])


def mixture(x):
    z = np.linalg.solve(ROOTS, (x - CENTRES)[..., None])[..., 0]
    return np.log(WEIGHTS @ (np.exp(-0.5 * (z * z).sum(axis=1)) / np.linalg.det(ROOTS)))


def after_jumps():
    """Exact draws, each moved by jumps between modes that are rough in place, shape and mass.

    Returns the share that moved, and the least p-value of the laws of three projections.
    """
    rng, n = np.random.default_rng(0), 3000
    rough = zip(CENTRES + 0.3, (0.0, 0.5, -2.5), ROOTS * [[[0.6]], [[1.4]], [[1.0]]], strict=True)
    modes, labels = Modes.of(list(rough)), rng.choice(3, n, p=WEIGHTS)
    before = CENTRES[labels] + (ROOTS[labels] @ rng.normal(size=(n, 2, 1)))[..., 0]
    after = before.copy()
    for x in [*after] * 3:
        if move := jump(mixture, x, modes, rng):
            x[:] = move.position
    p = []
    for along in np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]):
        laws = stats.norm(CENTRES @ along, np.linalg.norm(along @ ROOTS, axis=1))
        p.append(stats.kstest(laws.cdf((after @ along)[:, None]) @ WEIGHTS, "uniform").pvalue)
    return (after != before).any(axis=1).mean(), min(p)


def test_jumps_keep_a_mixture():
    moved, p = after_jumps()
    assert moved > 0.2
    assert p > 0.005


def test_a_dropped_correction_is_caught(monkeypatch):
    monkeypatch.setattr(Modes, "log_correction", lambda *_: 0.0)
    assert after_jumps()[1] < 1e-6


def test_repeated_and_negligible_modes_are_dropped():
    places, levels = (0.0, 0.2, 5.0, 10.0), (0.0, -0.1, 1.0, -50.0)
    modes = Modes.of([(np.array([x]), y, np.eye(1)) for x, y in zip(places, levels, strict=True)])
    assert modes.centres.tolist() == [[5.0], [0.0]]


@pytest.fixture
def planted(monkeypatch):
    """Any modes leave the posterior as it is. These are near enough for jumps to be taken often."""

    def locate(self, chain, peaks):
        priors, values, rng = chain.model.priors, chain.values, np.random.default_rng(0)
        draws = [{n: priors.draw(n, values[n], rng) for n in self.moved} for _ in range(100)]
        u = np.array([self.space.pack(values | draw)[self.at] for draw in draws])
        centre, sd = np.median(u, axis=0), stats.iqr(u, axis=0, scale="normal")
        shift, wider = 0.55 * sd / np.sqrt(len(sd)), 1.4 ** (1 / len(sd))
        modes = Modes.of(
            [(centre - shift, 0.0, np.diag(sd)), (centre + shift, -0.5, wider * np.diag(sd))]
        )
        chain.tuning |= {f"modes.{key}": value for key, value in modes._asdict().items()}

    monkeypatch.setattr(ModeJumps, "locate", locate)


@pytest.mark.parametrize(
    ("case", "sweeps"),
    [
        ("stationary", 1200),
        *(
            pytest.param(case, 2000, marks=pytest.mark.slow)
            for case in ("hamiltonian", "priced", "diffusion", "cvar", "sv")
        ),
    ],
)
def test_the_sampler_keeps_the_prior_with_jumps(case, sweeps, planted, monkeypatch):
    step, moves = ModeJumps.step, []

    def counted(self, chain, adapting):
        before = chain.values
        step(self, chain, adapting)
        moves.append(chain.values is not before)

    monkeypatch.setattr(ModeJumps, "step", counted)
    assert geweke(CASES[case](), sweeps) < 4.5
    assert np.mean(moves) > 0.02


def test_jumps_are_the_same_in_other_processes_and_after_a_checkpoint(
    planted, monkeypatch, tmp_path
):
    compiled, file = CASES["stationary"](), tmp_path / "checkpoint.npz"
    sampler = compiled.spec.structure.estimator.plugin
    sampler = sampler.model_copy(update={"chains": 2, "warmup": 30, "draws": 120})
    alone, save = sampler.run(compiled, Job(jobs=1)), driver.save_checkpoint
    assert {s["step"]: s["acceptance"] for s in alone.details["steps"]}["jumps between modes"] > 0

    def save_then_stop(*args):
        save(*args)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(driver, "ROUND_SECONDS", 0.0)
        patch.setattr(driver, "CHECKPOINT_SECONDS", 0.0)
        patch.setattr(driver, "save_checkpoint", save_then_stop)
        with pytest.raises(KeyboardInterrupt):
            sampler.run(compiled, Job(jobs=1, checkpoint=file))
    monkeypatch.setattr(driver, "ROUND_SECONDS", 0.2)
    monkeypatch.setattr(driver, "_WORTH_PROCESSES", -1.0)
    monkeypatch.delattr(ModeJumps, "locate")  # the checkpoint alone must hold the modes
    resumed = sampler.run(compiled, Job(jobs=2, checkpoint=file, resume=True))
    np.testing.assert_array_equal(resumed.posterior.entries, alone.posterior.entries)


def test_with_one_mode_the_block_does_nothing():
    compiled = model(estimator={"kind": "gibbs"})
    chain, blocks = compiled.spec.structure.estimator.plugin.begin(compiled, Job())
    jumps = next(block for block in blocks if isinstance(block, ModeJumps))
    values, stream = chain.values, chain.rng.bit_generator.state
    jumps.step(chain, 0)
    assert chain.values is values
    assert (chain.rng.bit_generator.state, chain.reports) == (stream, [])


def test_afns_starts_at_its_heavier_mode_and_leaves_the_lighter(real_data):
    panel = pd.read_csv(real_data / "diebold_li.csv", index_col=0, parse_dates=True)
    compiled = model(
        panel.loc["1985":, [f"{m}M" for m in (3, 12, 24, 36, 60, 84, 120)]],
        loadings=family("afns"),
        dynamics={"kind": "diffusion"},
        estimator={"kind": "gibbs"},
    )
    chain, (jumps, *_) = compiled.spec.structure.estimator.plugin.begin(compiled, Job())
    decay = "loadings.yields.decay"
    assert chain.values[decay] == pytest.approx(0.044, abs=0.006)
    chain.values = compiled.space.unpack(chain.tuning["modes.centres"][1])
    assert chain.values[decay] == pytest.approx(0.064, abs=0.002)
    jumps.step(chain, 0)
    assert chain.values[decay] == pytest.approx(0.044, abs=0.002)
