"""Published and independently computed maxima, reached with no start values."""

import numpy as np
import pytest

import peers
import tsdsl
from builders import ROOT, model, paper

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
        ("nelson_siegel", 2, 65, 3808.4, 1.0),
        ("nelson_siegel", 3, 74, 3812.5, 1.0),
        ("nelson_siegel", 4, 83, 3822.2, 1.0),
        ("free", 1, 97, 3894.87, 0.05),
        ("free", 2, 106, 3918.5, 1.0),
        ("free", 3, 115, 3922.6, 1.0),
        ("free", 4, 124, 3932.2, 1.0),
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
