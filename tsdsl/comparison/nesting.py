"""Whether one fitted model restricts another, and the likelihood-ratio test if it does."""

from __future__ import annotations

import numpy as np

from tsdsl.analysis.record import Fit, details_of
from tsdsl.arrays import Array, Values
from tsdsl.model.describe import resolved
from tsdsl.model.model import Model


def _embedded(small: Model, entries: Array, large: Model) -> Values:
    """The larger model's values that say what these entries of the smaller do."""
    space, own = large.space, small.space.unflatten(entries)
    known = dict(zip(small.space.names, small.space.flatten(own), strict=True))
    # An entry that the smaller model lacks is zero there, or shares one value, as a common noise does.
    entries = np.array([known.get(n, known.get(n.partition("[")[0], 0.0)) for n in space.names])
    # Dynamics that are written otherwise, as by prices of risk, still have a VAR's arrays.
    for name, array in zip(("intercept", "transition"), small.transition(own), strict=True):
        if (places := large.places(name)) is not None and places.shape == array.shape:
            entries[places[places >= 0]] = array[places >= 0]
    return {n: space.impose(n, v) for n, v in space.unflatten(entries).items()}


def restricts(small: Fit, large: Fit) -> bool:
    """Whether the larger model is known to have a point with the law of the smaller's estimate."""
    values = _embedded(small.model, small.model.space.flatten(small.values), large.model)
    return abs(large.model.loglik_at(values) - small.loglik) < 1e-4 or _loosens(small, large)


def _loosens(small: Fit, large: Fit) -> bool:
    """Unrestricted loadings hold any others, though in other factors and so by other values."""
    narrow, wide = (resolved(fit.model) for fit in (small, large))
    model, theirs = large.model, small.model.spec.structure.blocks
    if "tied" in wide or any(
        k.startswith(("loadings.", "intercepts.")) for k in wide.get("fixed", {})
    ):
        return False
    for name, block in model.spec.structure.blocks.items():
        own = f"loadings.{name}."
        entries = sum(p.named().sum() for n, p in model.space.params.items() if n.startswith(own))
        ctx = model.outline.blocks[name].ctx
        holds_any = (
            block.named.plugin.capabilities.free
            and entries >= len(ctx.series) * len(ctx.states)
            and wide["identification"]["mean"][block.panel] == "series"
        )
        if not holds_any and narrow["loadings"].get(name) != wide["loadings"][name]:
            return False
    same = ("dynamics", "shocks", "noise")
    rest = [
        {k: v for k, v in t.get("fixed", {}).items() if k.startswith(same)} for t in (narrow, wide)
    ]
    return (
        theirs.keys() <= wide["loadings"].keys()
        and all(narrow.get(table) == wide.get(table) for table in same)
        and rest[1].items() <= rest[0].items()
    )


def _tangent(small: Fit, large: Model) -> Array:
    """(the larger's free entries, the smaller's): how the restrictions let the first move."""
    space = small.model.space
    entries = space.flatten(small.values)
    steps = np.zeros((space.size + 1, len(entries)))
    steps[1 + np.arange(space.size), space.free] = 1e-7 * (1e-3 + np.abs(entries[space.free]))
    moved = np.array(
        [large.space.flatten(_embedded(small.model, entries + s, large)) for s in steps]
    )
    return np.asarray((moved[1:] - moved[0]).T[large.space.free])


def _inflation(small: Fit, large: Fit, df: int) -> Array | None:
    """The robust covariance of what is restricted, in units that make the plain one the identity."""
    estimator = large.model.spec.structure.estimator
    plain = estimator.call(estimator.plugin.plain_covariance, large.model, large.values)
    if plain is None or large.covariance is None:
        return None
    robust = large.covariance.to_numpy()
    known = (plain.diagonal() > 0) & np.isfinite(robust.diagonal())
    scale = np.eye(len(plain))[:, known] / np.sqrt(plain.diagonal()[known])
    sizes, axes = np.linalg.eigh(scale.T @ plain @ scale)
    white = scale @ (axes[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10]))
    allowed = white.T @ _tangent(small, large.model)
    axes, sizes, _ = np.linalg.svd(allowed / (np.linalg.norm(allowed, axis=0) + 1e-300))
    restricted = white @ axes[:, min((sizes > 1e-6).sum(), max(len(axes) - df, 0)) :]
    return np.asarray(restricted.T @ np.nan_to_num(robust) @ restricted)


def ratio_p_value(lr: float, df: int, small: Fit, large: Fit) -> float | None:
    """With serially correlated scores the statistic is a weighted sum of χ²s.

    The weights are the eigenvalues of the inflation, and a scaled χ² is given that sum's mean and
    variance (Satterthwaite, 1946). None if they cannot be found.
    """
    from scipy.special import chdtrc

    if details_of(large).errors != "robust":
        return float(chdtrc(df, lr))
    if (inflation := _inflation(small, large, df)) is None or not inflation.size:
        return None
    mean, square = inflation.trace() / len(inflation), (inflation**2).sum() / len(inflation)
    return float(chdtrc(df * mean**2 / square, lr * mean / square))
