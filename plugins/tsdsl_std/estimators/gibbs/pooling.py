"""Joins the finished chains into one estimate."""

from __future__ import annotations

from typing import Any

import numpy as np

from tsdsl.api import Estimate, Posterior, Problem, Values, warning
from tsdsl_std.estimators.gibbs.panel_kernels import shape_statistics
from tsdsl_std.estimators.gibbs.recording import Schedule, by_date, shadow_columns, thaw

_APPROXIMATE = warning(
    "TS521",
    "this posterior is approximate: it rests on the likelihood of the extended Kalman filter",
    "raise filter.passes to see how much that matters",
)


def pool(model: Problem, chains: list[Values], schedule: Schedule) -> Estimate:
    def stacked(name: str) -> Any:
        return np.array([chain[name] for chain in chains])

    stats = stacked("out:stats")
    posterior = Posterior(
        entries=stacked("out:entries"),
        last_state=stacked("out:last_state"),
        carry=stacked("out:carry"),
        kept=np.arange(0, schedule.draws, schedule.path_every),
        paths=stacked("out:paths"),
        path_means=stacked("total:path").mean(axis=0) / schedule.draws,
        extras=by_date(thaw(model, chains[0])[0], shadow_columns(model))[0],
        stats={"acceptance_rate": stats[..., 0], "diverging": stats[..., 1] > 0},
    )
    reached = (stacked("out:replicates") >= shape_statistics(model.observations.series)).mean(
        axis=(0, 1)
    )
    details: dict[str, Any] = {
        "note": f"{len(chains)} chains of {schedule.draws} draws",
        "predictive_p": [
            {"series": series, "skewness": float(skewness), "kurtosis": float(kurtosis)}
            for series, skewness, kurtosis in zip(model.form.series, *reached, strict=True)
        ],
    }
    for key in sorted({key for chain in chains for key in chain if key.startswith("total:step:")}):
        tries, accepted, diverged = np.sum([chain[key] for chain in chains if key in chain], axis=0)
        step = {"step": key.split(":", 2)[2], "acceptance": float(accepted / tries)}
        details.setdefault("steps", []).append(step | {"divergences": int(diverged)})
    if "total:density" in chains[0]:
        densities = np.logaddexp.reduce(stacked("total:density")) - np.log(
            stacked("total:densities").sum()
        )
        details["predictive_density"] = float(densities.sum())
    values = model.space.unflatten(posterior.entries.mean(axis=(0, 1)))
    warnings = (_APPROXIMATE,) if model.form.passes else ()
    return Estimate(values, True, None, warnings, details, posterior=posterior)
