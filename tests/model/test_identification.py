"""The identification test, and the invariants that identification rests on."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import builders
import dense
import tsdsl
from builders import (
    MATURITIES,
    ROOT,
    codes,
    family,
    model,
    yields,
)
from tsdsl.model.rotating import normalise

seeds = st.integers(0, 1000)
anchor_sets = st.sampled_from([[3, 24, 120], [6, 36, 120], [3, 12, 60], [120, 3, 36]])
rotations = st.builds(
    lambda kind, series: {"rotation": {"curve": {"kind": kind, "series": series}}},
    st.sampled_from(["anchors", "triangular"]),
    anchor_sets,
)
dynamics = st.fixed_dictionaries(
    {"kind": st.sampled_from(["var", "cvar"]), "lags": st.integers(1, 2)}
)
families = st.sampled_from(["nelson_siegel", "free", "spline", "fsn"]).map(family)
few = settings(max_examples=6)  # each example is two fits


def basis(seed):
    """A well-conditioned matrix."""
    rng = np.random.default_rng(seed)
    return np.linalg.qr(rng.normal(size=(3, 3)))[0] * rng.uniform(0.5, 2, 3)


def top(frames=None, /, **tables):
    result = model(frames, **tables).fit(standard_errors=False)
    assert result.converged
    return result.loglik


@given(seeds, families, dynamics)
def test_rotating_or_shifting_the_factors_leaves_the_likelihood_alone(seed, loadings, dynamics):
    compiled = model(yields(30, seed), loadings=loadings, dynamics=dynamics)
    moved = compiled.system(compiled.start).rotate(basis(seed)).shift(basis(seed)[0])
    assert dense.loglik(moved, compiled.data.y) == pytest.approx(
        compiled.loglik(compiled.start), abs=1e-5
    )


@given(seeds, rotations, dynamics)
def test_normalising_is_idempotent_and_joins_equivalent_systems(seed, rotation, dynamics):
    compiled = model(
        yields(40, seed), loadings=family("free"), dynamics=dynamics, identification=rotation
    )
    slots, system = compiled.outline.rotations, compiled.system(compiled.start)
    once = normalise(compiled, system, slots)[0]
    np.testing.assert_allclose(normalise(compiled, once, slots)[1], np.eye(3), atol=1e-8)
    other = normalise(compiled, system.rotate(basis(seed)), slots)[0]
    for name in ("Z", "T", "Q", "P1"):
        np.testing.assert_allclose(getattr(other, name), getattr(once, name), atol=1e-6)


@few
@given(seeds, rotations)
def test_other_anchors_give_the_same_maximum(seed, rotation):
    data, free = yields(seed=seed), family("free")
    assert top(data, loadings=free, identification=rotation) == pytest.approx(
        top(data, loadings=free), abs=2e-3
    )


@few
@given(seeds, st.integers(1, 2))
def test_a_spline_with_every_knot_is_free(seed, lags):
    spline, free = (
        top(yields(seed=seed), loadings=loadings, dynamics={"lags": lags})
        for loadings in (family("spline", knots=MATURITIES), family("free"))
    )
    assert spline == pytest.approx(free, abs=2e-3)


@few
@given(seeds, st.sampled_from(["nelson_siegel", "free"]).map(family), st.integers(1, 2))
def test_full_rank_cointegration_is_a_var(seed, loadings, lags):
    cvar, var = (
        top(yields(seed=seed), loadings=loadings, dynamics={"lags": lags} | kind)
        for kind in ({"kind": "cvar", "rank": 3}, {})
    )
    assert cvar == pytest.approx(var, abs=2e-3)


@few
@given(
    seeds,
    families,
    st.sampled_from(
        ["dynamics.lag1[slope,level]", "shocks.cov[level,slope]", "noise.yields.sd[2Y]"]
    ),
)
def test_fixing_a_parameter_never_raises_the_maximum(seed, loadings, name):
    data = yields(seed=seed)
    assert top(data, loadings=loadings, fixed={name: 0.04}) <= top(data, loadings=loadings) + 1e-4


@few
@given(seeds, families)
def test_percent_and_decimals_give_the_same_model(seed, loadings):
    percent = model(yields(seed=seed), loadings=loadings).fit()
    decimal = model(
        yields(seed=seed) / 100, loadings=loadings, data={"yields": {"units": "decimal"}}
    ).fit()
    assert decimal.loglik == pytest.approx(percent.loglik, abs=1e-4)
    np.testing.assert_allclose(decimal.params["estimate"], percent.params["estimate"], atol=2e-3)


def with_spillover(kind="spline", **rotation):
    loadings = family(kind, factors=["curve"]) | {
        "macro": {"kind": "free", "factors": ["economy"]},
        "spillover": {"kind": "free", "panel": "yields", "factors": ["economy"]},
    }
    return model(
        {"yields": yields(), "macro": builders.macro(series=9)},
        factors={"economy": {"count": 3}},
        loadings=loadings,
        identification={"rotation": {"curve": {"kind": "anchors", **rotation}} if rotation else {}},
    )


@pytest.mark.parametrize("kind", ["spline", "nelson_siegel"])
def test_a_spillover_is_identified_by_default(kind):
    assert with_spillover(kind).identification().n_flat == 0


def test_a_free_spillover_has_nine_flat_directions():
    assert with_spillover(spillover="free").identification().n_flat == 9


def test_without_a_rotation_the_fit_says_what_is_flat_and_what_would_pin_it():
    result = model(
        loadings=family("free"), identification={"rotation": {"curve": {"kind": "none"}}}
    ).fit()
    anchored = model(loadings=family("free")).fit()
    (found,) = result.warnings
    assert (found.code, len(found.notes), result.identified) == ("TS310", 9, False)
    assert 'kind = "anchors"' in found.help
    assert "loadings.yields.matrix[" in found.notes[0]
    assert (result.n_params, result.converged) == (anchored.n_params, True)
    assert np.isnan(result.params.loc["dynamics.lag1[level,slope]", "sd"])
    noise = "noise.yields.sd[3M]"
    assert result.params.loc[noise, "sd"] == pytest.approx(
        anchored.params.loc[noise, "sd"], rel=0.01
    )


def test_equal_svensson_decays_are_not_identified():
    factors = {"curve": {"names": list("abcd")}}
    test = model(
        loadings=family("svensson"), factors=factors, fixed={"loadings.yields.decay": 0.06}
    ).identification()
    # Three combinations of four factors are seen. Their autocovariances have 12 + 9 parameters
    # where the VAR has 16 + 10, and their mean has 3 where it has 4.
    assert test.n_flat == 6


def test_a_long_var_of_nearly_collinear_yields_is_identified():
    tables = {"factors": {"curve": {"observed": "yields"}}, "dynamics": {"lags": 3}}
    compiled = tsdsl.compile(tsdsl.Spec(version=1, **tables), {"yields": yields(noise=0.002)})
    assert compiled.identification().n_flat == 0


def test_the_rank_is_that_of_the_dense_jacobian_of_the_moments():
    none = {"rotation": {"curve": {"kind": "none"}}}
    compiled = model(
        yields(30), loadings=family("free"), identification=none, dynamics={"shifts": ["1990-04"]}
    )
    space, x = compiled.space, compiled.space.pack(next(compiled.starts()))

    def moments(point):
        s = compiled.system_at(space.unpack(point))
        _, _, mean, cov, _ = dense.joint_moments(type(s)(**{**vars(s), "c": s.c[:8]}), 8)
        return np.concatenate([mean, cov.ravel()])

    jacobian = np.array([moments(x + e) - moments(x - e) for e in 1e-6 * np.eye(len(x))])
    singular = np.linalg.svd(jacobian / np.linalg.norm(jacobian, axis=1)[:, None], compute_uv=False)
    assert (singular > 1e-7).sum() == compiled.identification(space.unpack(x)).rank == len(x) - 9


@pytest.mark.parametrize("kind", ["anchors", "triangular"])
def test_re_expressing_a_fit_gives_the_estimates_and_errors_of_refitting(kind):
    rotation = {"kind": kind, "series": ["6M", "3Y", "7Y"]}
    # Robust errors are prewhitened parameter by parameter, so they agree only to a few percent.
    tables = {"loadings": family("free"), "estimator": {"errors": "hessian"}}
    rotated = model(**tables).fit().rotate(curve=rotation)
    refit = model(**tables, identification={"rotation": {"curve": rotation}}).fit()
    shared = refit.params.query("status == 'free'").filter(regex="^(load|dyn|shock)", axis=0)
    ours = rotated.params.loc[shared.index]
    assert (abs(ours["estimate"] - shared["estimate"]) / shared["sd"]).max() < 0.02
    np.testing.assert_allclose(ours["sd"], shared["sd"], rtol=0.01)
    np.testing.assert_allclose(rotated.factors, refit.factors, atol=0.02)


def test_a_parametric_family_cannot_be_made_triangular():
    assert codes(lambda: model(identification={"rotation": {"curve": {"kind": "triangular"}}})) == [
        "TS303"
    ]


def test_deep_check_fails_a_spec_that_is_not_identified(cli, folder):
    changes = (
        "--set",
        "loadings.yields.kind=free",
        "--set",
        "identification.rotation.curve.kind=none",
    )
    status, out, _ = cli("check", "dns.toml", "--deep", *changes)
    assert (status, "flat in 9 directions" in out) == (1, True)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * ("[grid" in path.read_text()))
        for path in sorted((ROOT / "specs").rglob("*.toml"))
        if path.parent.name not in ("current", "premia", "shadow")  # their data are fetched
        if "url =" not in path.read_text()
    ],
)
def test_every_shipped_spec_is_identified(cli, real_data, path):
    status, out, _ = cli("check", path, "--deep")
    assert status == 0, out


def test_equal_roots_are_a_bound_and_not_a_flat_direction():
    compiled = model(loadings=family("jsz"))
    tied = next(compiled.starts()) | {"loadings.yields.roots": np.array([-0.002, -0.05, -0.05])}
    test = compiled.identification(tied)
    assert (test.n_flat, test.rank) == (0, compiled.space.size)
