"""A fit as text for a modeller to read."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tsdsl.diagnostics import listing
from tsdsl.params.supports import Array
from tsdsl.runs import describe
from tsdsl.tables import Format, align, render

if TYPE_CHECKING:
    from tsdsl.runs.result import Result

MOST_ROWS = 40


def summarise(result: Result) -> str:
    model = result.model
    structure = model.spec.structure
    blocks = [block.named.entry.kind for block in structure.blocks.values()]
    state = "converged" if result.converged else "NOT CONVERGED"
    state += "" if result.identified else " but NOT IDENTIFIED"
    note = f"; {result.details['note']}" if "note" in result.details else ""
    head = [
        ["Model", f"{' + '.join(blocks) or 'no'} loadings, {structure.dynamics.entry.kind} dynamics, "
         f"{structure.shocks.entry.kind} shocks"],
        ["Sample", describe.sample(model)],
        ["Estimator", f"{result.estimator}, {state} in {result.seconds:.2f} s{note}"],
        ["Fit", _goodness(result)],
        ["Roots", listing((f"{root:.3f}" for root in result.roots), 10)],
    ]  # fmt: skip
    sections = [
        f"{result.name}\n{align(head, left=2)}",
        *_parameters(result),
        *_risk_prices(result),
        *_fit(result),
        *_selections(result),
    ]
    spread = (
        "Posterior means, with standard deviations" if result.posterior else "Standard errors are"
    )
    legend = f"{spread} in parentheses. Yields are in percent, maturities in months."
    return "\n\n".join([*sections, legend])


def _goodness(result: Result) -> str:
    parts = []
    if np.isfinite(result.loglik):
        where = describe.point(result)
        criteria = f"{result.n_params} parameters, AIC {result.aic:.1f}, BIC {result.bic:.1f}"
        parts.append(f"log-likelihood {result.loglik:.2f}{where}, {criteria}")
    if "predictive_density" in result.details:
        parts.append(f"in-sample predictive density {result.details['predictive_density']:.1f}")
    if result.posterior:
        parts.append(
            f"R-hat up to {result.params['rhat'].max():.3f}, ESS from {result.params['ess'].min():.0f}"
        )
    return "; ".join(parts)


def _cells(result: Result) -> dict[str, Array]:
    """For each parameter, an array of texts like `0.99 (0.01)`."""
    cells, rows = {}, result.params[["estimate", "sd", "status"]].itertuples(index=False)
    for name, param in result.model.space.params.items():
        cells[name] = texts = np.full(param.shape, "", object)
        for at in map(tuple, np.argwhere(param.named())):
            estimate, sd, status = next(rows)
            remark = (
                status
                if status not in ("free", "derived")
                else ""
                if np.isnan(sd)
                else _number(sd, sd)
            )
            texts[at] = _number(estimate, sd) + (f" ({remark})" if remark else "")
    return cells


def _number(value: float, sd: float) -> str:
    """As many decimals as show two digits of the standard error, and at least three."""
    if not 0 < sd < np.inf:
        return f"{value + 0.0:.4g}"
    return f"{value:.{min(max(3, 1 - int(np.floor(np.log10(sd)))), 8)}f}"


def _parameters(result: Result) -> Iterator[str]:
    cells, params = _cells(result), result.model.space.params
    if scalars := [[name, cells[name].item()] for name, p in params.items() if not p.labels]:
        yield align(scalars)
    for name, param in params.items():
        if not (param.labels and all(param.shape)) or name.startswith(("noise.", "intercepts.")):
            continue
        if param.shape[0] > MOST_ROWS or len(param.shape) > 2:
            yield f"{name}: {param.named().sum()} entries; see params.csv in the saved run"
            continue
        table = cells[name].reshape(param.shape[0], -1)
        header = [name, *(param.labels[1] if len(param.labels) > 1 else [""])]
        yield align([header, *([a, *row] for a, row in zip(param.labels[0], table, strict=True))])


def _fit(result: Result) -> Iterator[str]:
    """A table for each panel: intercepts, noise, and how far the data lie from the fit."""
    model, cells = result.model, _cells(result)
    errors = result.residuals.to_numpy()[model.presample :]
    for name in model.spec.structure.noise:
        panel = model.data.panels[name]
        own = errors[:, model.data.columns(name)]
        scale, unit = (100, " (bp)") if panel.in_percent else (1, "")
        rmse = scale * np.sqrt(np.nansum(own**2, axis=0) / np.maximum((own == own).sum(axis=0), 1))
        if len(panel.series) > MOST_ROWS:
            low, middle, high = np.quantile(rmse, [0, 0.5, 1])
            yield f"{name}: RMSE{unit} from {low:.2f} to {high:.2f}, median {middle:.2f}"
            continue
        columns = {name: list(panel.series)}
        for parameter in (f"intercepts.{name}", f"noise.{name}.sd"):
            if parameter in cells and cells[parameter].ndim:
                columns[parameter] = [text or "exact" for text in cells[parameter]]
        columns[f"RMSE{unit}"] = [f"{value:.2f}" for value in rmse]
        for moment in ("skewness", "kurtosis") if "predictive_p" in result.details else ():
            own_p = result.details["predictive_p"][model.data.columns(name)]
            columns[f"{moment} p"] = [f"{record[moment]:.2f}" for record in own_p]
        yield align([list(columns), *map(list, zip(*columns.values(), strict=True))])


def _selections(result: Result) -> Iterator[str]:
    for part, table in result.details.get("selection", {}).items():
        text = render(table, Format.text)
        yield f"Selection for {part}, which the standard errors take as given\n{text}"


def _risk_prices(result: Result) -> Iterator[str]:
    for block in result.model.assembly.priced:
        prices = result.prices_of_risk(block.panel).round(12)
        texts = [
            _number(x, sd) + (f" ({_number(sd, sd)})" if sd > 0 else "")
            for x, sd in prices.to_numpy()
        ]
        rows = np.reshape(texts, (len(block.node.ctx.factors), -1))
        header = ["prices of risk", "constant", *result.system.states]
        yield align(
            [header, *([f, *row] for f, row in zip(block.node.ctx.factors, rows, strict=True))]
        )
