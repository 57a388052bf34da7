"""Small specs and simulated panels for tests."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsdsl
from tsdsl.analysis import premia
from tsdsl.analysis.draws import Draw
from tsdsl.spec.source import merge

ROOT = Path(__file__).parent.parent
MATURITIES = (3, 6, 12, 24, 36, 60, 84, 120)
SMALLEST = """\
version = 1

[data.yields]
path = "yields.csv"

[factors.curve]
names = ["level", "slope", "curvature"]

[loadings.yields]
kind = "nelson_siegel"
"""


def yields(n=120, seed=0, maturities=MATURITIES, noise=0.05, decay=0.06):
    """A Nelson-Siegel panel. `decay` may have a row for each date."""
    rng = np.random.default_rng(seed)
    factors = np.zeros((n, 3))
    for t in range(1, n):
        factors[t] = [0.95, 0.9, 0.8] * factors[t - 1] + rng.normal(size=3) * [0.3, 0.4, 0.7]
    x = decay * np.array(maturities)
    Z = np.stack([x**0, (1 - np.exp(-x)) / x, (1 - np.exp(-x)) / x - np.exp(-x)], axis=-1)
    factors += np.array([6, -2, 0])
    signal = factors @ Z.T if Z.ndim == 2 else np.einsum("tij,tj->ti", Z, factors)
    values = signal + noise * rng.normal(size=signal.shape)
    dates = pd.date_range("1990-01-31", periods=n, freq="ME", name="date")
    return pd.DataFrame(values, dates, [f"{m}M" for m in maturities])


def moving_yields(n=120):
    shocks = np.random.default_rng(1).normal(0, 0.15, n)
    decays = 0.06 * np.exp(np.convolve(shocks, 0.9 ** np.arange(n))[:n])
    return yields(n, noise=0.01, decay=decays[:, None])


def macro(n=120, seed=1, series=2):
    """Series that share one persistent factor."""
    rng = np.random.default_rng(seed)
    common = np.zeros(n)
    for t in range(1, n):
        common[t] = 0.8 * common[t - 1] + rng.normal()
    values = 2 + common[:, None] * rng.uniform(0.5, 1.5, series) + rng.normal(size=(n, series)) / 2
    return pd.DataFrame(values, yields(n).index, ["growth", "prices", *"abcdefgh"][:series])


def spec(**tables):
    base = {
        "version": 1,
        "factors": {"curve": {"names": ["level", "slope", "curvature"]}},
        "loadings": {"yields": {"kind": "nelson_siegel"}},
    }
    return tsdsl.Spec(**merge(base, tables))


def family(kind, **options):
    return {"yields": {"kind": kind, **options}}


def model(frames=None, /, **tables):
    frames = yields() if frames is None else frames
    return tsdsl.compile(spec(**tables), frames if isinstance(frames, dict) else {"yields": frames})


def paper(name, *settings):
    """A spec under specs/, compiled with the real data."""
    return tsdsl.compile(tsdsl.load(ROOT / "specs" / name, set=settings))


def faults(work):
    with pytest.raises(tsdsl.TsdslError) as caught:
        work()
    return caught.value.diagnostics


def codes(work):
    return [diagnostic.code for diagnostic in faults(work)]


def assert_exact_score(compiled, seed=0):
    """The score agrees with differences of the likelihood, and no part fell back to them."""
    rng = np.random.default_rng(seed)
    x = compiled.space.pack(next(compiled.starts()))
    x = x * (1 + 1e-3 * rng.normal(size=len(x)))
    value, gradient = compiled.objective(x)
    assert compiled.conditions or value == pytest.approx(
        compiled.loglik_at(compiled.space.unpack(x))
    )
    assert np.isfinite(value)
    assert not compiled.traces.opaque()
    for name in compiled.space.params:
        step = np.zeros(len(x))
        own = compiled.space.coordinates(name)
        step[own] = 1e-6 * (0.01 + np.abs(x[own])) * rng.normal(size=len(own))
        up, down = (compiled.objective(x + s)[0] for s in (step, -step))
        noise = 1e-9 + 1e-12 * abs(value)
        assert gradient @ step == pytest.approx((up - down) / 2, rel=1e-4, abs=noise), name


def yields_under_both(compiled, values, states, months):
    return premia.yields_under_both(Draw(compiled.at(values), states), "yields", months)
