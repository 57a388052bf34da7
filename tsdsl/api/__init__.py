"""Everything that a plugin needs. Importing it loads numpy and pydantic, and nothing heavier."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tsdsl.api.capabilities import Capabilities
from tsdsl.api.context import Context, FactorPath
from tsdsl.api.dynamics_prior import DynamicsPrior
from tsdsl.api.estimator import Estimate, Estimator, Job
from tsdsl.api.gibbs import Block, Chain
from tsdsl.api.hooks import Selection, Trial
from tsdsl.api.indexed import Indexed
from tsdsl.api.latent_shocks import LatentShocks
from tsdsl.api.nonlinear import NonlinearLoadings
from tsdsl.api.parts import Dynamics, Loadings, Shocks
from tsdsl.api.plugin import API_VERSION, Label, Maturity
from tsdsl.api.posterior import Posterior
from tsdsl.api.pricing import ArbitrageFree, ContinuousTime, DiscreteTime
from tsdsl.api.priors import Prior, Priors
from tsdsl.api.problem import Problem
from tsdsl.api.rotation import Condition, Pin, Rotation
from tsdsl.arrays import Array, Values
from tsdsl.diagnostics import Diagnostic, TsdslError, listing, warning
from tsdsl.graph.formula import Formula
from tsdsl.graph.linalg import expm, stationary_law
from tsdsl.labels import format_maturity, parse_maturity
from tsdsl.params.chart import Chart
from tsdsl.params.param import Param
from tsdsl.params.supports import Descending, Support, covariance, positive, real
from tsdsl.pricing.gaussian import DiscretePrices, Law
from tsdsl.statespace.form import ShockPath
from tsdsl.statespace.measurement import Measurement, forward_weights
from tsdsl.statespace.reduced import Reduced
from tsdsl.statespace.system import System

if TYPE_CHECKING:
    from tsdsl.statespace.state_space import StateSpace

__all__ = [
    "API_VERSION",
    "ArbitrageFree",
    "Array",
    "Block",
    "Capabilities",
    "Chain",
    "Chart",
    "Condition",
    "Context",
    "ContinuousTime",
    "Descending",
    "Diagnostic",
    "DiscretePrices",
    "DiscreteTime",
    "Dynamics",
    "DynamicsPrior",
    "Estimate",
    "Estimator",
    "FactorPath",
    "Formula",
    "Indexed",
    "Job",
    "Label",
    "LatentShocks",
    "Law",
    "Loadings",
    "Maturity",
    "Measurement",
    "NonlinearLoadings",
    "Param",
    "Pin",
    "Posterior",
    "Prior",
    "Priors",
    "Problem",
    "Reduced",
    "Rotation",
    "Selection",
    "ShockPath",
    "Shocks",
    "StateSpace",
    "Support",
    "System",
    "Trial",
    "TsdslError",
    "Values",
    "covariance",
    "expm",
    "format_maturity",
    "forward_weights",
    "listing",
    "parse_maturity",
    "positive",
    "real",
    "stationary_law",
    "warning",
]


def __getattr__(name: str) -> Any:
    if name != "StateSpace":  # it loads numba, so only when it is asked for
        raise AttributeError(f"module 'tsdsl.api' has no attribute '{name}'")
    return import_module("tsdsl.statespace.state_space").StateSpace
