"""Published and independently computed maxima, reached with no start values."""

import numpy as np
import pytest

import peers
import tsdsl
from builders import ROOT, model, paper
from papers.jungbacker import TABLE_4, TABLE_9, TABLE_11, TABLES_3_AND_7

SERIES_MEANS = ("identification.mean=series", 'dynamics.shifts=["1985-05", "1987-10"]')


def test_nelson_siegel_with_factor_means(real_data):
    result = paper("nelson_siegel.toml").fit()
    assert (result.n_params, result.n_dates) == (36, 192)
    assert result.loglik == pytest.approx(3234.27, abs=0.05)
    assert result.values["loadings.yields.decay"] == pytest.approx(0.06236, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "lags", "n_params", "loglik", "tolerance"),
    [
        ("nelson_siegel", 1, 56, 3784.24, 0.05),
        ("free", 1, 97, 3894.87, 0.05),
    ],
)
def test_var_models_of_jungbacker_koopman_and_van_der_wel(
    real_data, kind, lags, n_params, loglik, tolerance
):
    changes = f"loadings.yields.kind={kind}", f"dynamics.lags={lags}"
    result = paper("nelson_siegel.toml", *SERIES_MEANS, *changes).fit()
    assert (result.converged, result.n_params) == (True, n_params)
    assert result.loglik == pytest.approx(loglik, abs=tolerance)


def hard_fit(path, start=None, columns=None, **estimator):
    data = {"yields": {"path": path, "columns": columns}}
    return model({}, data=data, sample={"start": start}, estimator=estimator).fit()


@pytest.mark.parametrize(
    ("path", "start", "columns", "best_known"),
    [
        ("gsw_monthly.csv", "1972", range(12, 121, 12), 12429.45),
        ("gsw_monthly.csv", "1986", None, 25721.85),
        ("liu_wu_monthly.csv", "1972", range(1, 121), 120037.77),
        pytest.param("liu_wu_monthly.csv", "1986", None, 208257.94, marks=pytest.mark.slow),
    ],
)
def test_the_search_reaches_the_best_known_peak(real_data, path, start, columns, best_known):
    result = hard_fit(path, start, columns)
    assert result.converged
    assert result.loglik > best_known - 0.01
    data = result.model.data
    peer = peers.NelsonSiegelModel(data.y, data.panels["yields"].maturities, [])
    peer.ssm.filter_univariate, peer.ssm.tolerance = True, 0
    assert peer.loglike(np.array(result.params["estimate"])) == pytest.approx(
        result.loglik, abs=0.01
    )


def test_the_whole_mcculloch_kwon_panel():
    result = hard_fit(ROOT / "tsdsl" / "example" / "mcculloch_kwon.csv")
    assert result.loglik == pytest.approx(2914.74, abs=0.01)
    assert (result.params["status"] == "bound").sum() == 2
    assert len(result.details["peaks"]) > 1


def test_every_yield_file_layout_gives_the_same_panel(real_data):
    def panel(path, **keys):
        data = {"yields": {"path": path, "columns": ["6M", "10Y"], **keys}}
        spec = tsdsl.Spec(
            version=1,
            data=data,
            factors={"f": {"observed": "yields"}},
            sample={"start": 1990, "end": 1999},
        )
        return tsdsl.compile(spec).data.y

    spelled = panel("diebold_li.csv")
    np.testing.assert_array_equal(panel("fbfitted.txt", maturity_unit="months"), spelled)
    assert panel("unsmfb_70_09.txt", maturity_unit="months")[0].tolist() == [7.964, 8.273]
    assert panel("jsz_zeros.csv", units="decimal")[0] == pytest.approx([7.9691036, 8.2809646])


JKW = "jungbacker_koopman_van_der_wel_2009"


@pytest.mark.slow
def test_tables_3_4_7_9_and_11(real_data):
    found = tsdsl.compare(
        [tsdsl.load(ROOT / "specs" / JKW / "tables_3_and_7.toml")], against="free"
    )
    table = found.table.set_index(
        ["loadings.yields.kind", "dynamics.kind", "dynamics.lags"]
    ).sort_index()
    assert table["converged"].all()
    for cell, printed in TABLES_3_AND_7.items():
        np.testing.assert_allclose(table.loc[cell, "loglik"], printed, atol=1.0)
        roots = found.results[table.loc[(*cell, "2"), "name"]].system.roots
        for part in (np.real, np.imag):  # the table prints each
            np.testing.assert_allclose(part(roots[[0, 1, 2, 4]]), part(TABLE_4[cell]), atol=0.01)
    for kind, printed in TABLE_9.items():
        np.testing.assert_allclose(
            table.loc[("nelson_siegel", kind), "loadings.yields.decay"], printed, atol=5e-5
        )
    for cell, printed in TABLE_11.items():
        assert table.loc[(*cell, "2"), "lr"] == pytest.approx(printed, abs=1.5)
    independent = {
        ("nelson_siegel", "cvar", "1"): 3788.75,
        ("fsn", "var", "1"): 3447.14,
        ("fsn", "cvar", "1"): 3452.26,
    }
    np.testing.assert_allclose(
        table.loc[list(independent), "loglik"], list(independent.values()), atol=0.05
    )


def test_the_knots_of_table_6(real_data):
    result = paper(f"{JKW}/smooth_table_6.toml").fit()
    assert (result.n_params, result.loglik) == (85, pytest.approx(3907.20, abs=0.05))


@pytest.mark.slow
def test_wald_selection_is_not_rejected(real_data):
    smooth = paper(f"{JKW}/smooth_wald.toml").fit()
    test = tsdsl.compare(
        [smooth, paper(f"{JKW}/free.toml", "dynamics.kind=cvar").fit()], against="free"
    )
    row = test.table.set_index("name").loc["smooth_wald"]
    assert 18 <= row["df"] <= 24
    assert row["p_value"] > 0.05


def test_the_macro_model(real_data):
    result = paper("koopman_van_der_wel_2011/macro.toml", "estimator.starts=1").fit()
    assert (result.converged, result.n_params) == (True, 670)
    assert result.loglik > -53502.19
