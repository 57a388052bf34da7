"""A fit as text for a modeller to read."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tsdsl.analysis import premia, residuals
from tsdsl.analysis.panels import prefix
from tsdsl.analysis.record import Fit, details_of, draws_of
from tsdsl.diagnostics import printable
from tsdsl.reporting import facts
from tsdsl.tables import Format, align, render

MOST_ROWS = 40
_SCALING = (
    "\nPer standard shock: L⁻¹ (drift under P - drift under Q), with LL' the shocks' covariance."
)


def summarise(result: Fit) -> str:
    head = [[name, text] for name, text in facts.headline(result).items()]
    sections = [
        f"{printable(result.name)}\n{align(head, left=2)}",
        *_bias(result),
        *(_parameters if result.model.spec.structure.has_dynamics else _by_date)(result),
        *_end_points(result),
        *_risk_prices(result),
        *_fit(result),
        *_selections(result),
    ]
    legend = f"{facts.legend(result)} Yields are in percent, maturities in months."
    return "\n\n".join([*sections, legend])


def _bias(result: Fit) -> Iterator[str]:
    if rows := facts.bias_rows(result):
        yield align(rows, left=2)


def _parameters(result: Fit) -> Iterator[str]:
    cells, params = facts.parameter_cells(result), result.model.space.params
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


def _end_points(result: Fit) -> Iterator[str]:
    if rows := facts.trend_rows(result):
        yield f"{align(rows)}\n{facts.IMPLIED}"


def _by_date(result: Fit) -> Iterator[str]:
    factors = result.factors
    columns = {"last": factors.iloc[-1]}
    if len(factors) > 1:
        columns |= {"least": factors.min(), "median": factors.median(), "most": factors.max()}
    rows = ([name, *(f"{own[name]:z.4f}" for own in columns.values())] for name in factors.columns)
    yield align([["by date", *columns], *rows])


def _fit(result: Fit) -> Iterator[str]:
    """A table for each panel: intercepts, noise, and how far the data lie from the fit."""
    model, cells = result.model, facts.parameter_cells(result)
    errors = result.residuals.to_numpy()[model.presample :]
    for name in model.spec.structure.noise:
        panel = model.data.panels[name]
        if panel.bonds:
            bands = residuals.bond_errors(draws_of(result), name)
            rows = ([band["series"], f"{band['n']:,}", f"{band['rmse']:.2f}"] for band in bands)
            yield align([[name, "quotes", "RMSE (bp)"], *rows])
            continue
        own = errors[:, model.data.columns(name)]
        scale, unit = (100, " (bp)") if panel.in_percent else (1, "")
        rmse = scale * np.sqrt(np.nansum(own**2, axis=0) / np.maximum((own == own).sum(axis=0), 1))
        if len(panel.series) > MOST_ROWS:
            low, middle, high = np.quantile(rmse, [0, 0.5, 1])
            yield f"{name}: RMSE{unit} from {low:.2f} to {high:.2f}, median {middle:.2f}"
            continue
        columns = {name: list(panel.series)}
        for parameter in (f"intercepts.{name}", f"noise.{name}.sd", f"noise.{name}.root"):
            if parameter in cells and cells[parameter].ndim:
                columns[parameter] = [text or "exact" for text in cells[parameter]]
        columns[f"RMSE{unit}"] = [f"{value:.2f}" for value in rmse]
        own_p = details_of(result).predictive_p[model.data.columns(name)]
        for moment in ("skewness", "kurtosis") if own_p else ():
            columns[f"{moment} p"] = [f"{record[moment]:.2f}" for record in own_p]
        yield align([list(columns), *map(list, zip(*columns.values(), strict=True))])


def _selections(result: Fit) -> Iterator[str]:
    for part, table in details_of(result).selection.items():
        text = render(table, Format.text)
        yield f"Selection for {part}, which the standard errors take as given\n{text}"


def _risk_prices(result: Fit) -> Iterator[str]:
    draws = draws_of(result)
    for panel in (panels := premia.priced_panels(draws.ssm)):
        prices = premia.prices_of_risk(draws, panel).round(12)
        rows = (
            [str(shock), *(facts.cell(*row) for row in own.to_numpy())]
            for shock, own in prices.groupby("shock", sort=False)
        )
        title = f"prices of risk: {panel}" if prefix(draws, panel) else "prices of risk"
        table = align([[title, "constant", *draws.form.states], *rows])
        yield table + _SCALING if panel == panels[-1] else table
