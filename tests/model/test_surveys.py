"""Surveys as observations of the model's own forecasts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harness
import tsdsl
from builders import assert_exact_score, faults, macro, model, yields

AHEAD = {"soon": 3, "1Y": [10, 15]}
COMMON = {"yields": {"variance": "common"}}
DIFFUSION = {"kind": "diffusion", "structure": "diagonal"}


def survey(n=120):
    """Quarterly, and only over the middle of the sample."""
    level = yields(n)["3M"].resample("QE").last()[3:-3]
    noise = np.random.default_rng(2).normal(0, 0.2, (len(level), 2))
    return pd.DataFrame({"soon": 0.4 + 0.9 * level, "1Y": 1.6 + 0.6 * level}) + noise


def surveyed(kind="jsz", of="3M", frames=None, n=120, ahead=AHEAD, **tables):
    loadings = {
        "yields": {"kind": kind},
        "survey": {"kind": "expectation", "of": of, "ahead": ahead},
    }
    loadings |= tables.pop("loadings", {})
    frames = {"yields": yields(n), "survey": survey(n)} | (frames or {})
    return model(frames, loadings=loadings, **{"noise": COMMON} | tables)


CASES = {
    "a series": {},
    "a maturity": {"of": "1M"},
    "lags": {"dynamics": {"lags": 2}},
    "afns": {"kind": "afns", "of": "9M", "dynamics": DIFFUSION},
    "affine": {"kind": "affine"},
    "intercepts": {"kind": "nelson_siegel", "identification": {"mean": {"yields": "series"}}},
    "free": {"kind": "free"},
    "forwards": {"data": {"yields": {"quote": "forward", "forward_length": 1}}},
    "exact": {"noise": {"yields": {"exact": "portfolios"}}},
    "observed": {
        "of": "prices",
        "frames": {"macro": macro(60)},
        "factors": {"m": {"observed": "macro"}},
    },
    "standardised": {
        "of": "prices",
        "frames": {"macro": macro(60)},
        "data": {"yields": {}, "survey": {}, "macro": {"standardize": True}},
        "loadings": {"macro": {"kind": "free"}},
    },
}


@pytest.mark.parametrize("case", CASES)
def test_the_rows_are_the_models_forecasts_and_the_score_is_exact(case):
    tables = {name: dict(t) if isinstance(t, dict) else t for name, t in CASES[case].items()}
    if case == "forwards":
        tables["data"]["survey"] = {}
    compiled = surveyed(n=60, **tables)
    assert (compiled.data.frequency, len(compiled.data.dates)) == ("monthly", 60)
    assert_exact_score(compiled)
    ssm, of = compiled.at(next(compiled.starts())), tables.get("of", "3M")
    s, path = ssm.system, [np.linspace(1, 2, ssm.form.m)]
    for _ in range(15):
        path.append(s.c + s.T @ path[-1])
    if of == "prices":
        target = ssm.panels["macro"].mean(np.array(path))[:, 1]
        if case == "standardised":
            target = macro(60)["prices"].mean() + macro(60)["prices"].std() * target
    elif case == "free":
        target = ssm.panels["yields"].mean(np.array(path))[:, 0]
    else:
        target = ssm.panels["yields"].at(np.array([float(of[:-1])])).mean(np.array(path))[:, 0]
    np.testing.assert_allclose(ssm.panels["survey"].mean(path[0]), [target[3], target[10:].mean()])


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 1000))
def test_a_survey_with_a_huge_noise_changes_nothing(seed):
    plain = model(loadings={"yields": {"kind": "jsz"}}, noise=COMMON)
    both = surveyed(fixed={"noise.survey.sd": 1e7})
    x = plain.space.pack(next(plain.starts()))
    x *= 1 + 1e-3 * np.random.default_rng(seed).normal(size=len(x))
    (ours, slope), (theirs, wanted) = both.objective(x), plain.objective(x)
    assert ours == pytest.approx(theirs - survey().size * np.log(1e7 * np.sqrt(2 * np.pi)))
    np.testing.assert_allclose(slope, wanted, rtol=1e-6, atol=1e-6)


def test_a_fit_is_saved_updated_and_sampled(folder):
    result = surveyed(frames={"yields": yields()[:110]}).fit()
    assert (result.converged, result.identified) == (True, True)
    updated = tsdsl.update(
        tsdsl.open_run(result.save("run")), {"yields": yields(), "survey": survey()}
    )
    assert len(updated.premia(["10Y"])) == 120
    short = {"kind": "gibbs", "chains": 1, "warmup": 40, "draws": 40}
    drawn = surveyed(frames={"yields": yields()[:110]}, estimator=short).fit(jobs=1)
    np.testing.assert_allclose(drawn.fitted["soon"], result.fitted["soon"], atol=0.15)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"of": "growth"}, 'no series "growth"'),
        ({"ahead": {"soon": 3}}, "no horizon is given for 1Y"),
        ({"ahead": AHEAD | {"late": 3}}, 'no series "late"'),
        ({"ahead": AHEAD | {"soon": [4, 2]}}, "ends before"),
        ({"estimator": {"kind": "two_step", "bias": "pope"}}, "bears on the dynamics"),
    ],
)
def test_mistakes_are_named(tables, words):
    assert words in faults(lambda: surveyed(**tables))[0].message


@pytest.mark.parametrize(
    ("setting", "wanted"),
    [
        (
            'drop=["fixed", "data.survey", "loadings.survey"]',
            (2439.712, 0.9818, 3.83, 1.227, 1.496, 0.707, 0.905, 95.6),
        ),
        (
            'drop=["data.survey.released"]',
            (2334.338, 0.9896, 4.62, 0.743, 0.753, 0.562, 0.990, 14.0),
        ),
        (
            'drop=["fixed", "data.survey.released"]',
            (2355.797, 0.9846, 4.01, 0.799, 0.857, 0.737, 0.995, 13.7),
        ),
        # The reference fits date every survey in its middle month. Three came out later.
        ("name=shipped", (2331.477, 0.9896, 4.62, 0.743, 0.753, 0.562, 0.990, 14.0)),
    ],
)
def test_the_reference_fits_and_kim_and_wright(real_data, setting, wanted):
    result = harness.surveys(setting).fit()
    premium = result.premia(["10Y"])["premium"]
    theirs = pd.read_csv(real_data / "kim_wright_monthly.csv")["THREEFYTP10"][1:420]
    means = premium.rolling(2).mean()[1:]
    long_run = result.expectations(3000)["expected"].iloc[-1]
    found = [
        result.loglik,
        result.roots[0],
        long_run,
        premium.mean(),
        premium.std(),
        premium.iloc[-1],
    ]
    found += [means.corr(theirs), 100 * np.sqrt(np.mean((means - theirs) ** 2))]
    tolerances = 0.02, 5e-4, 0.03, 0.01, 0.01, 0.01, 0.003, 1
    assert (np.abs(np.subtract(found, wanted)) < tolerances).all(), found
