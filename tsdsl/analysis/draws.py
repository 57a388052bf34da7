"""What a fit knows of its model: draws of a state space with its states, and bands from them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import repeat
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tsdsl.analysis.direct import DirectForecast
from tsdsl.api import Posterior
from tsdsl.arrays import Array, Values
from tsdsl.graph.opaque import REJECTED
from tsdsl.kernels.draws import square_root
from tsdsl.model.model import Model
from tsdsl.statespace.forecast import Forecast
from tsdsl.statespace.measurement import Measurement
from tsdsl.statespace.state_space import Smoothed, StateSpace

_STEP = 1e-4  # in standard errors
_MOST_DRAWS = 1000


class Draw(NamedTuple):
    ssm: StateSpace
    states: Array

    def shocks(self) -> Array:
        """(dates that have one, states)."""
        s, x, first = self.ssm.arrays, self.states, self.ssm.form.first
        return np.asarray((x - s.c)[first:] - x[first - 1 : -1] @ s.T.T)


class Summary(NamedTuple):
    """A quantity's centre, and its deviation and 90% band if those are known."""

    mean: Array
    sd: Array | None = None
    q05: Array | None = None
    q95: Array | None = None

    @classmethod
    def of_sample(cls, sample: Array) -> Summary:
        return cls(
            sample.mean(axis=0), sample.std(axis=0), *np.quantile(sample, [0.05, 0.95], axis=0)
        )

    @classmethod
    def of_normal(cls, mean: Array, sd: Array) -> Summary:
        reach = NormalDist().inv_cdf(0.95) * sd
        return cls(mean, sd, mean - reach, mean + reach)

    def columns(self, name: str) -> dict[str, Array]:
        named = {name: self.mean, "q05": self.q05, "q95": self.q95}
        return {key: value.ravel() for key, value in named.items() if value is not None}


Quantity = Callable[[Draw], Array]


class Draws(ABC):
    """`point` is the one set of parameters that stands for them all."""

    are_sampled = False
    count = 1
    """How many sets of parameters there are."""
    are_filtered = False
    """Whether the states know only the data up to their dates."""
    covariance: Array | None = None
    """Of a point estimate's free entries."""
    only_panel: str | None = None
    """The one curve that the tables are of, if the others have no data on these dates."""
    estimated_through: str | None = None
    """The last date that the parameters have seen, if an update has added others."""

    def __init__(self, model: Model, point: Values) -> None:
        self.model, self.form, self.point = model, model.form, point

    @property
    def known(self) -> int:
        """How many dates the parameters have seen."""
        data, through = self.model.data, self.estimated_through
        return int(data.rows_in(through)[-1]) + 1 if through else len(data.dates)

    def drawn(self, ssm: StateSpace, states: Array | None = None) -> Draw:
        """Another state space on these dates; by default, with its own smoothed states."""
        return Draw(ssm, ssm.smooth(self.model.observations).means if states is None else states)

    def filtered(self, draw: Draw) -> Draw:
        """With the states given only the data up to each date."""
        return Draw(draw.ssm, draw.ssm.filter(self.model.observations).means)

    def state_variances(self, draw: Draw) -> Array:
        """Those that go with a draw's states, if they are means."""
        return draw.ssm.smooth(self.model.observations).variances

    @cached_property
    def ssm(self) -> StateSpace:
        return self.model.at(self.point)

    @property
    @abstractmethod
    def states(self) -> Array:
        """Their mean given all the data."""

    @abstractmethod
    def __iter__(self) -> Iterator[Draw]: ...

    def has_curve(self, panel: str) -> Array:
        """By date. One that is fitted alone may have too few quotes, and indexed bonds begin late."""
        if self.only_panel or not self.ssm.panels[panel].indexation:
            return np.ones(len(self.form.dates), bool)
        seen = np.asarray(~np.isnan(self.model.data.panels[panel].values).all(axis=1))
        return np.asarray(np.maximum.accumulate(seen) & np.maximum.accumulate(seen[::-1])[::-1])

    @property
    def shocked(self) -> list[str]:
        """The factors that have a shock of their own, which a smoothed end point lacks."""
        factors, own = self.form.factors, self.model.shocks.ctx.factors
        variances = self.ssm.arrays.Q[-1].diagonal()
        return [factor for i, factor in enumerate(factors) if factor in own or variances[i] > 0]

    def some(self, most: int) -> list[Draw]:
        """At most so many, evenly spaced."""
        every = list(self)
        return every[:: math.ceil(len(every) / most)]

    def mean(self, quantity: Quantity) -> Array:
        first, *others = self
        total = np.asarray(sum(map(quantity, others), quantity(first)))
        return total / (1 + len(others)) if others else total

    def summarise(self, quantity: Quantity) -> Summary:
        return Summary.of_sample(np.array(list(map(quantity, self))))

    def of_states(self, series: Callable[[StateSpace], Measurement]) -> Summary:
        """Some series by date, with bands for the errors of both the parameters and the states."""
        return self.summarise(lambda draw: series(draw.ssm).mean(draw.states))

    def paths(self) -> tuple[list[str], Summary]:
        """The factors by date, and any other unobserved series."""
        raise NotImplementedError

    def futures(self, horizon: int, count: int, rng: np.random.Generator) -> Iterator[Forecast]:
        """The law of each of so many future paths."""
        raise NotImplementedError

    @property
    def floors(self) -> Array:
        """The lower bounds, if the fit took yields at them to be censored."""
        return np.full(len(self.form.series), -np.inf)

    def next_dates(self, horizon: int = 1) -> Forecast:
        """A Gaussian forecast at `point`, to judge sizes by."""
        known = self.states[-1], np.zeros((self.form.m,) * 2)
        data = self.model.observations
        return self.exact_future(horizon) or self.ssm.forecast(*known, horizon, data=data)

    def exact_future(self, horizon: int) -> Forecast | None:
        """The one law of all future paths, if there is one."""
        return None


class PointEstimate(Draws):
    """One draw. Its bands come from the delta method, and are NaN without a covariance."""

    def __init__(self, model: Model, point: Values, covariance: Array | None) -> None:
        super().__init__(model, point)
        self.covariance = covariance

    @cached_property
    def _smoothed(self) -> Smoothed:
        estimator = self.model.spec.structure.estimator
        own = estimator.call(estimator.plugin.states, self.model, self.point)
        return Smoothed(*own) if own else self.ssm.smooth(self.model.observations)

    @property
    def states(self) -> Array:
        return self._smoothed.means

    def __iter__(self) -> Iterator[Draw]:
        yield Draw(self.ssm, self.states)

    def summarise(self, quantity: Quantity) -> Summary:
        """The quantity must be a function of the parameters alone, and near enough to linear."""
        centre, space = self.mean(quantity), self.model.space
        if self.covariance is None:
            return Summary.of_normal(centre, np.full(centre.shape, np.nan))
        scale = np.sqrt(np.maximum(self.covariance.diagonal(), 1e-300))
        estimates, variance = space.flatten(self.point), np.zeros(centre.shape)
        for direction in square_root(self.covariance / scale / scale[:, None]).T:
            step = np.zeros(len(estimates))
            step[space.free] = _STEP * scale * direction
            try:
                up, down = (self.model.at(space.unflatten(estimates + s)) for s in (step, -step))
                change = quantity(Draw(up, self.states)) - quantity(Draw(down, self.states))
            except REJECTED:  # the estimate lies on the edge of what has a likelihood
                change = np.full(centre.shape, np.nan)
            variance += (change / (2 * _STEP)) ** 2
        return Summary.of_normal(centre, np.sqrt(variance))

    def of_states(self, series: Callable[[StateSpace], Measurement]) -> Summary:
        """The states are smoothed anew as the parameters move, since the data tie the two together."""
        moved = self.summarise(lambda draw: series(draw.ssm).mean(self.drawn(draw.ssm).states))
        own = series(self.ssm)
        Z = own.jacobian(self.states)
        variance = ((Z @ self._smoothed.variances) * Z).sum(axis=2) + np.square(
            np.asarray(moved.sd)
        )
        return Summary.of_normal(own.mean(self.states), np.sqrt(np.maximum(variance, 0)))

    def paths(self) -> tuple[list[str], Summary]:
        r, variances = self.form.r, self._smoothed.variances.diagonal(0, 1, 2)
        sd = np.sqrt(np.maximum(variances[:, :r], 0))
        return list(self.form.factors), Summary.of_normal(self.states[:, :r], sd)

    def exact_future(self, horizon: int) -> Forecast:
        last = self._smoothed.means[-1], self._smoothed.variances[-1]  # there, also the filtered
        future = self.ssm.forecast(*last, horizon, data=self.model.observations)
        estimator = self.model.spec.structure.estimator
        own = estimator.call(estimator.plugin.direct, self.model, self.point, horizon, self.known)
        return DirectForecast(**vars(future), by_step=own) if own else future

    def futures(self, horizon: int, count: int, rng: np.random.Generator) -> Iterator[Forecast]:
        return repeat(self.exact_future(horizon), count)


class PosteriorDraws(Draws):
    """Up to a thousand of the draws whose paths were kept."""

    are_sampled = True

    def __init__(self, model: Model, point: Values, posterior: Posterior) -> None:
        super().__init__(model, point)
        self.posterior, self.count = posterior, posterior.entries[..., 0].size

    @property
    def states(self) -> Array:
        return self.posterior.path_means[:, : self.form.m]

    @property
    def floors(self) -> Array:
        return self.form.floors if self.model.censored().any() else super().floors

    @cached_property
    def _kept(self) -> list[Draw]:
        posterior, model = self.posterior, self.model
        every = -(-len(posterior.kept) * len(posterior.paths) // _MOST_DRAWS)
        return [
            Draw(model.at(model.space.unflatten(entries[draw])), path[:, : self.form.m])
            for entries, paths in zip(posterior.entries, posterior.paths, strict=True)
            for draw, path in zip(posterior.kept[::every], paths[::every], strict=True)
        ]

    def __iter__(self) -> Iterator[Draw]:
        return iter(self._kept)

    def paths(self) -> tuple[list[str], Summary]:
        posterior, form = self.posterior, self.form
        columns = [*range(form.r), *range(form.m, posterior.paths.shape[-1])]
        kept = Summary.of_sample(np.concatenate(posterior.paths)[..., columns])
        return [*form.factors, *posterior.extras], kept._replace(
            mean=posterior.path_means[:, columns]
        )

    def futures(self, horizon: int, count: int, rng: np.random.Generator) -> Iterator[Forecast]:
        posterior, model, known = self.posterior, self.model, np.zeros((self.form.m,) * 2)
        usable = rng.permutation(np.argwhere(~np.isnan(posterior.last_state[..., 0])))
        for at in map(tuple, np.resize(usable, (count, 2))):
            values, last = model.space.unflatten(posterior.entries[at]), posterior.last_state[at]
            yield model.forecast_at(values, (last, known), posterior.carry[at], horizon, rng)
