"""Everything that a plugin needs. Importing it loads numpy and pydantic, and nothing heavier."""

from typing import TYPE_CHECKING

from tsdsl.api.context import Context, FactorPath
from tsdsl.api.estimator import Estimate, Estimator, Job
from tsdsl.api.latent_shocks import LatentShocks, ShockPath
from tsdsl.api.parts import Dynamics, Loadings, Selection, Shocks, Trial
from tsdsl.api.plugin import API_VERSION, Label, Maturity
from tsdsl.api.posterior import Posterior
from tsdsl.api.pricing import ArbitrageFree
from tsdsl.api.priors import DynamicsPrior, Prior
from tsdsl.api.rotation import Condition, Pin, Rotation
from tsdsl.api.system import System
from tsdsl.diagnostics import Diagnostic, TsdslError, listing, warning
from tsdsl.labels import format_maturity, parse_maturity
from tsdsl.params.chart import Chart
from tsdsl.params.param import Param, Values
from tsdsl.params.supports import Array, Descending, Support, covariance, positive, real

if TYPE_CHECKING:  # for annotations only: it would load numba
    from tsdsl.model.priors import Priors as Priors
    from tsdsl.model.problem import Problem as Problem

__all__ = [
    "API_VERSION",
    "ArbitrageFree",
    "Array",
    "Chart",
    "Condition",
    "Context",
    "Descending",
    "Diagnostic",
    "Dynamics",
    "DynamicsPrior",
    "Estimate",
    "Estimator",
    "FactorPath",
    "Job",
    "Label",
    "LatentShocks",
    "Loadings",
    "Maturity",
    "Param",
    "Pin",
    "Posterior",
    "Prior",
    "Rotation",
    "Selection",
    "ShockPath",
    "Shocks",
    "Support",
    "System",
    "Trial",
    "TsdslError",
    "Values",
    "covariance",
    "format_maturity",
    "listing",
    "parse_maturity",
    "positive",
    "real",
    "warning",
]
