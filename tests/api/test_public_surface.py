"""Programs rely on these names. Add to the lists with care, and never take from them."""

import dataclasses

import pytest

import tsdsl
import tsdsl.api
import tsdsl.testing

PUBLIC = {
    "tsdsl": """
    Model Result Spec System TsdslError TsdslWarning __version__ backtest compare compile load
    montecarlo open_backtest open_run register report update
    """,
    "api": """
    API_VERSION ArbitrageFree Array Block Capabilities Chain Chart Condition Context ContinuousTime
    Descending Diagnostic DiscretePrices DiscreteTime Dynamics DynamicsPrior Estimate Estimator
    FactorPath Formula Indexed
    Job Label LatentShocks Law Loadings Maturity Measurement NonlinearLoadings Param Pin
    Posterior Prior Priors Problem Reduced Rotation Selection ShockPath Shocks StateSpace Support
    System Trial TsdslError Values covariance expm format_maturity forward_weights listing parse_maturity
    positive real stationary_law warning
    """,
    "testing": """
    CHECKS check_plugin conformance geweke
    """,
    "Result": """
    aic apply bic bonds changed_defaults clusters converged correlations covariance curve data data_summary
    details doubts draws endpoints estimator evidence excess_returns expectations factors factors_sd fevd
    fingerprint fitted forecast forecast_paths history identified inflation irf loglik martingale
    maximised model
    n_dates n_params name params paths plot_bonds plot_correlations plot_endpoints plot_expectations
    plot_factors plot_fit plot_forecast
    plot_history plot_inflation plot_irf plot_loadings plot_portfolio plot_premia plot_priors plot_returns
    plot_series_volatility plot_shadow plot_surface plot_traces plot_trend_loadings plot_volatility
    point portfolio posterior premia premia_draws prices_of_risk priors residual_tests residuals
    revisions roots rotate save seconds series_volatility shadow simulate states summary system to_dict
    trend_loadings values wald warnings zeros
    """,
}


@pytest.mark.parametrize("module", [tsdsl, tsdsl.api, tsdsl.testing])
def test_modules_export_the_listed_names(module):
    assert sorted(module.__all__) == PUBLIC[module.__name__.rpartition(".")[2]].split()
    assert all(hasattr(module, name) for name in module.__all__)


def test_a_result_has_the_listed_attributes():
    names = {*dir(tsdsl.Result), *(field.name for field in dataclasses.fields(tsdsl.Result))}
    assert sorted(name for name in names if name[0] != "_") == PUBLIC["Result"].split()
