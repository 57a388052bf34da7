"""Whether a part has a form that allows an exact draw."""

from __future__ import annotations

from typing import cast

import numpy as np

from tsdsl.api import Array, Diagnostic, Problem, TsdslError, real


def refusal(message: str, help: str, *key: str) -> TsdslError:
    return TsdslError(Diagnostic("TS301", message, help, key))


def tied_intercept(model: Problem) -> tuple[Array, float] | None:
    """(m, k) if the prior on all of `shocks` makes dynamics.intercept N(m, shocks.cov / k)."""
    prior = model.priors.on_table("shocks")
    tied = prior and "dynamics.intercept" in model.space.params
    return prior.as_tied_mean(model.form.r) if prior and tied else None


def entry_places(model: Problem) -> Array | None:
    """If the dynamics only place each of their entries once: which stands where in [c, T].

    Entries count from zero through the part's flattened parameters, and -1 marks a zero.
    """
    space, names = model.space, list(model.dynamics.names.values())
    c, T = model.places("intercept"), model.places("transition")
    plain = names and all(space.params[name].support is real for name in names)
    if c is None or T is None or not plain or "trend" in model.dynamics.part.provides:
        return None
    own, places = (
        np.concatenate([space.positions[n] for n in names], axis=None),
        np.column_stack([c, T]),
    )
    if sorted(places[places >= 0]) != sorted(own[own >= 0]):
        return None
    among = np.full(len(space.names) + 1, -1)
    among[own[own >= 0]] = np.flatnonzero(own >= 0)
    return cast("Array", among[places])


def dynamics_are_their_lags(model: Problem) -> bool:
    """Whether the parameters are `intercept`, `lag1`, … of a full VAR, and stand where they say."""
    r, lags = model.form.r, model.form.m // model.form.r
    if list(model.dynamics.names) != ["intercept", *(f"lag{j + 1}" for j in range(lags))]:
        return False
    places, matrices = entry_places(model), r + np.arange(lags * r * r).reshape(lags, r, r)
    return places is not None and np.array_equal(places, np.column_stack([np.arange(r), *matrices]))


def shocks_are_their_covariance(model: Problem) -> bool:
    space, places = model.space, model.places("shock_cov")
    if list(model.shocks.names) != ["cov"] or not space.params["shocks.cov"].symmetric:
        return False
    same = places is not None and np.array_equal(places, space.positions["shocks.cov"])
    return (
        same
        and model.places("shock_mean") is None
        and "shock_mean" not in model.shocks.part.provides
    )
