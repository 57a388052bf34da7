"""Whether one fitted model restricts another, and the likelihood-ratio test if it does."""

from __future__ import annotations

import numpy as np

from tsdsl.analysis.record import Fit, details_of
from tsdsl.model.describe import resolved


def restricts(small: Fit, large: Fit) -> bool:
    """Whether the larger model is known to have a point with the law of the smaller's estimate."""
    space, known = large.model.space, small.params["estimate"]
    # An entry that the smaller model lacks is zero there, or shares one value, as a common noise does.
    entries = np.array([known.get(n, known.get(n.partition("[")[0], 0.0)) for n in space.names])
    # Dynamics that are written otherwise, as by prices of risk, still have a VAR's arrays.
    for name, array in zip(
        ("intercept", "transition"), small.model.transition(small.values), strict=True
    ):
        if (places := large.model.places(name)) is not None and places.shape == array.shape:
            entries[places[places >= 0]] = array[places >= 0]
    values = {n: space.impose(n, v) for n, v in space.unflatten(entries).items()}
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


def ratio_p_value(lr: float, df: int, small: Fit, large: Fit) -> float:
    """With serially correlated scores the statistic is a weighted sum of χ²s.

    The weights are taken to be the restricted entries' robust variances over their plain ones, and
    a scaled χ² is given that sum's mean and variance (Satterthwaite, 1946).
    """
    from scipy.special import chdtrc

    weights = np.array(details_of(large).inflation or np.ones(large.model.space.size))
    restricted = ~np.isin(large.model.space.free_names, small.model.space.free_names)
    mean, square = (np.mean(weights[restricted if restricted.any() else ...] ** k) for k in (1, 2))
    return float(chdtrc(df * mean**2 / square, lr * mean / square))
