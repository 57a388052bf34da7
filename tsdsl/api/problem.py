"""All that an estimator, or a Gibbs block, may know of a model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

from tsdsl.api.context import Context
from tsdsl.api.priors import Priors
from tsdsl.arrays import Array, Values
from tsdsl.params.space import ParamSpace
from tsdsl.statespace.form import Form, ShockPath

if TYPE_CHECKING:
    from tsdsl.statespace.observations import Observations
    from tsdsl.statespace.state_space import StateSpace


class Placed(Protocol):
    """A part in its place in a model."""

    part: Any
    ctx: Context
    kind: str
    names: dict[str, str]
    """The full name of each of its parameters, by its own."""

    def build(self, p: Values) -> Values:
        """The part's `build`, with any fault laid at its door."""


class Identification(NamedTuple):
    """Positions refer to `space.free_names`."""

    rank: int
    """How many parameters the data identify."""
    pivots: Array
    """Entries that would identify the model if they were fixed: one for each flat direction."""
    moves: Array
    """(flat directions, entries): which entries move along each direction."""

    @property
    def n_flat(self) -> int:
        return len(self.pivots)


class Restated(Protocol):
    """The map between a model's values and those of its restatement."""

    def enter(self, values: Values) -> Values:
        """The restated values, from the declared ones."""

    def leave(self, values: Values) -> Values:
        """The declared values, from restated ones."""

    def bounds(self, values: Values) -> list[str]:
        """What rests on a bound of the stand-ins, at restated values."""

    def jacobian(self, values: Values) -> Array:
        """The derivative of `leave`, from one model's free entries to the other's."""


class Problem(Protocol):
    """`values` are parameter arrays by full name, and `x` is their unconstrained vector."""

    form: Form
    observations: Observations
    """The data: `series` as they were read, and `y` as the filter sees them."""

    @property
    def space(self) -> ParamSpace:
        """`pack` and `unpack` go between values and x."""

    @property
    def shocks(self) -> Placed: ...

    @property
    def dynamics(self) -> Placed: ...

    @property
    def loadings(self) -> Sequence[Placed]: ...

    @property
    def priors(self) -> Priors: ...

    @property
    def gaussian_twin(self) -> Problem:
        """The model without hyperparameters, and with Gaussian shocks if its own are not."""

    def starts(self) -> Iterator[Values]:
        """Least-squares estimates, one for each likely peak, made as they are asked for."""

    def at(self, values: Values, path: ShockPath | None = None) -> StateSpace:
        """The model at these values, given the law of each shock or else with their average."""

    def loglik_at(self, values: Values, path: ShockPath | None = None) -> float:
        """The log-likelihood; minus infinity where the model has none."""

    def objective(
        self, x: Array, penalty: tuple[float, Array | float] = ..., path: ShockPath | None = None
    ) -> tuple[float, Array]:
        """The log-likelihood and its exact gradient in x; minus infinity where there is none.

        If a rotation has conditions, a penalty (weight, offsets) on their residuals is taken off.
        """

    def log_posterior(
        self, x: Array, names: tuple[str, ...], path: ShockPath | None = None, gradient: bool = True
    ) -> tuple[float, Array]:
        """The log density of some parameters' coordinates given the others, and its gradient in x.

        A rotation's conditions hold as a normal prior with a deviation of 0.01.
        """

    def varying(
        self, values: Values, name: str, path: ShockPath | None = None
    ) -> Callable[[Array], float]:
        """The log-likelihood plus one parameter's log prior, as a quick function of that alone."""

    def places(self, array: str) -> Array | None:
        """If an array that the shocks or dynamics provide is just their entries: where each is.

        That is its position in `space.names`, or -1 for a zero.
        """

    def log_prior(self, values: Values) -> float:
        """The log density of all the priors, up to a constant."""

    def with_data(self, y: Array) -> Self:
        """The same model, constants and priors, on other values of its series."""

    def restated(self, near: Values) -> tuple[Self, Restated] | None:
        """The model in the coordinates of its parts' stand-ins, if any holds at these values.

        It has the same likelihood, conditions and objections, but no starts or priors of its own.
        """

    def transition(self, values: Values) -> tuple[Array, Array]:
        """The factors' intercept, and their slopes on the states. It is cheaper than `at`."""

    def first_state(self, values: Values) -> tuple[Array, Array, Array | None]:
        """Its mean and variance, and the projection of the factors on any common trends in it."""

    def condition_residuals(self, values: Values) -> Array:
        """How far the rotations' conditions are from holding. Most models have none."""

    def condition_gradients(self, values: Values) -> Array:
        """(conditions, free entries): the Jacobian of those residuals on the natural scale."""

    def objection(self, values: Values) -> str | None:
        """Why a part finds these values senseless, if one does."""

    def identification(self, values: Values) -> Identification:
        """The flat directions of the likelihood at a point."""
