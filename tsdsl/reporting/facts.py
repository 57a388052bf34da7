"""What the text summary and the HTML page both say of a fit."""

from __future__ import annotations

import numpy as np

from tsdsl.analysis.endpoints import on_the_trend
from tsdsl.analysis.record import Fit, details_of, draws_of
from tsdsl.arrays import Array
from tsdsl.diagnostics import listing
from tsdsl.model import describe

IMPLIED = "These follow from the estimates. They include any entry that is solved for, and is blank there."
_ERRORS = {
    "robust": "Standard errors, robust to serial correlation,",
    "hessian": "Standard errors from the Hessian",
}


def headline(result: Fit) -> dict[str, str]:
    structure, details = result.model.spec.structure, details_of(result)
    kinds = (
        ("" if b.bound is None else "bounded ") + b.named.entry.kind
        for b in structure.blocks.values()
    )
    blocks = " + ".join(kinds) or "no"
    state = "converged" if result.converged else "NOT CONVERGED"
    state += "" if result.identified else " but NOT IDENTIFIED"
    if codes := sorted({found.code for found in result.doubts} - {"TS310", "TS501", "TS505"}):
        state += (
            f" but DOUBTFUL ({', '.join(codes)})"
            if "NOT" not in state
            else f" ({', '.join(codes)})"
        )
    note = f"; {details.note}" if details.note else ""
    laws = f"{structure.dynamics.entry.kind} dynamics, {structure.shocks.entry.kind} shocks"
    rows = {
        "Model": f"{blocks} loadings, {laws if structure.has_dynamics else 'no dynamics'}",
        "Sample": describe.sample(result.model),
        "Estimator": f"{result.estimator}, {state} in {result.seconds:.2f} s{note}",
    }
    if np.isfinite(result.loglik):
        where = " at a central draw" if details.central_draw else " at the posterior mean"
        rows["Fit"] = (
            f"log-likelihood {result.loglik:.2f}{where if result.posterior else ''}, "
            f"{result.n_params} parameters, AIC {result.aic:.1f}, BIC {result.bic:.1f}"
        )
    if details.predictive_density is not None:
        rows["Density"] = f"in-sample predictive density {details.predictive_density:.1f}"
    if result.posterior:
        params = result.params
        derived = ", derived quantities included" if "derived" in set(params["status"]) else ""
        rows["Mixing"] = (
            f"R-hat up to {params['rhat'].max():.3f}, ESS from {params['ess'].min():.0f}{derived}"
        )
    if details.steps:
        rows["Accepted"] = "; ".join(
            f"{step.acceptance:.0%} for {step.step}"
            + (f", with {step.divergences} divergences" if step.divergences else "")
            for step in details.steps
        )
    if roots := result.roots:
        rows["Roots"] = listing((f"{root:.3f}" for root in roots), 10)
    if details.explosive_share:
        rows["Roots"] += f"; {details.explosive_share:.1%} of the draws are explosive"
    return rows


def bias_rows(result: Fit) -> list[list[str]]:
    """A header, then each stage of a correction for bias; nothing if there was none."""
    if not (stages := details_of(result).bias):
        return []
    rows = {"": ["bias", "roots"]}
    for stage in stages:
        roots = listing((f"{root:.4f}" for root in stage.roots), 5)
        row = rows.setdefault(stage.stage, [stage.stage, roots])
        if stage.premium:
            row += [f"{stage.mean:.3f}", f"{stage.last:.3f}"]
            if stage.stage == stages[0].stage:
                rows[""] += [f"{stage.premium} premium: mean", "last"]
    return list(rows.values())


def trend_rows(result: Fit) -> list[list[str]]:
    """A header, then each end point's constant and slope; nothing unless one trend moves them."""
    draws = draws_of(result)
    if not result.model.dynamics.part.capabilities.wanders or (table := on_the_trend(draws)).empty:
        return []
    rows = (
        [str(name), *(cell(*row) for row in own.round(6).to_numpy())]
        for name, own in table.groupby("series", sort=False)
    )
    return [["end points", "constant", f"slope on {table.index[1][1]}"], *rows]


def legend(result: Fit) -> str:
    tied = " An entry after = is tied." if result.model.space.ties else ""
    if not result.posterior and result.covariance is None:
        return f"There are no standard errors.{tied}"
    spread = "Posterior means, with standard deviations"
    if not result.posterior:
        spread = _ERRORS.get(details_of(result).errors or "", "Standard errors") + " are"
    return f"{spread} in parentheses.{tied}"


def parameter_cells(result: Fit) -> dict[str, Array]:
    """For each parameter, an array of texts like `0.99 (0.01)`."""
    cells, rows = {}, result.params[["estimate", "sd", "status"]].itertuples(index=False)
    for name, param in result.model.space.params.items():
        cells[name] = texts = np.full(param.shape, "", object)
        for at in map(tuple, np.argwhere(param.named())):
            texts[at] = cell(*next(rows))
    return cells


def cell(estimate: float, sd: float, status: str = "free") -> str:
    """As many decimals as show two digits of the standard error, and at least three."""
    if status == "tied":
        return f"={cell(estimate, sd)}"
    if status not in ("free", "derived"):
        return f"{estimate:z.4g} ({status})"
    if not 0 < sd < np.inf:
        return f"{estimate:z.4g}"
    decimals = min(max(3, 1 - int(np.floor(np.log10(sd)))), 8)
    return f"{estimate:z.{decimals}f} ({sd:.{decimals}f})"
