"""The chapters on fitted models."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tsdsl.analysis import bonds, caveats, descriptive, premia, residuals, review
from tsdsl.analysis.panels import by_panel, stacked
from tsdsl.analysis.prior_predictive import prior_table
from tsdsl.analysis.record import Fit, details_of, draws_of
from tsdsl.api.estimator import Progress
from tsdsl.comparison.ranking import entrants_of, rank
from tsdsl.diagnostics import Diagnostic, TsdslError
from tsdsl.model import describe
from tsdsl.reporting import facts, html
from tsdsl.reporting.elements import Chapter, frame, image, is_asked, note, preformatted
from tsdsl.reporting.equations import typeset
from tsdsl.reporting.plots import fitted as plots
from tsdsl.reporting.plots import long_run
from tsdsl.reporting.plots import premia as premia_plots
from tsdsl.reporting.plots.bonds import plot_bonds
from tsdsl.reporting.plots.premia import View
from tsdsl.reporting.scenario_section import Outlook, outlook_sections
from tsdsl.reporting.subjects import Curve, premia_caption

_BAND_DRAWS = 500


def run_chapter(
    result: Fit, progress: Progress, outlook: Outlook, asked: Collection[str] | None = None
) -> Chapter:
    def figure(plot: Callable[[Fit], Figure], caption: str) -> str:
        progress(f"drawing {result.name}", 0, None)
        # All of these run over dates, or need dynamics.
        return _if_any(lambda: image(plot(result), caption)) if result.n_dates > 1 else ""

    given = "" if result.posterior else " They take the parameters as known."
    stand_ins, dynamic = caveats.stand_ins(result.model.form), result.model.assembly.has_dynamics
    factors = f"The factors given all the data, with 90% bands.{given}"
    # The answers come before the model that gave them.
    makers: dict[str, Callable[[], str]] = {
        "Shadow rate": lambda: figure(
            lambda fit: premia_plots.plot_shadow(draws_of(fit), View()),
            f"The short rate that would hold without the bound, with its 90% band.{given} Its depth "
            "depends much on the bound and on the number of factors.",
        ),
        "Inflation": lambda: _if_any(lambda: _inflation(result)),
        "End points": lambda: _if_any(lambda: _end_points(result)),
        "Term premia": lambda: _if_any(lambda: _premia(result)),
        "Expectations": lambda: (
            figure(
                lambda fit: premia_plots.plot_expectations(draws_of(fit), 120, View()),
                "The short rate that the model expects. Forward rates add a premium and convexity.",
            )
            + figure(
                lambda fit: premia_plots.plot_returns(draws_of(fit), None, None, View()),
                "Returns on bonds held for a year, less the one-year yield, by the date of purchase.",
            )
        ),
        "Bonds": lambda: _if_any(lambda: _bonds(result)),
        "Model": lambda: _model(result),
        "Data": lambda: (
            figure(plots.plot_surface, "Each curve's data, by date and maturity.")
            + html.folded(
                "Summary statistics",
                frame(by_panel(draws_of(result), descriptive.data_summary(result.model.data.frame)))
                + (note(stand_ins) if stand_ins else ""),
            )
        ),
        "Parameters": lambda: _parameters(result),
        "Priors": lambda: (
            figure(plots.plot_priors, "The parameters whose priors the data narrow the least.")
            + _if_any(lambda: html.folded("Priors and posteriors", frame(prior_table(result))))
        ),
        "Loadings": lambda: (
            figure(
                plots.plot_loadings,
                "Loadings on the factors, with 90% bands where they are estimated.",
            )
            + figure(
                plots.plot_trend_loadings,
                "The same, with the factors rotated into trends and stationary components.",
            )
        ),
        "Factors": lambda: (
            figure(
                plots.plot_factors,
                factors if dynamic else "Each date's own factors and parameters.",
            )
            + figure(plots.plot_correlations, "The factors' correlations with the series.")
        ),
        "Fit": lambda: (
            figure(plots.plot_fit, "The data (dots), the fit (blue) and their difference.")
            + _if_any(lambda: _residuals(result))
        ),
        "Forecasts": lambda: figure(
            plots.plot_forecast,
            f"Recent data, then the median forecast. The outer bands hold 90%, the inner 50%.{given}",
        ),
        "Impulse responses": lambda: (
            figure(
                plots.plot_irf,
                "Responses to shocks of one standard deviation, ordered as the factors are, "
                "with 90% bands where the fit gives them.",
            )
            + figure(
                lambda fit: plots.plot_irf(fit, premia=_usual(fit)), "The same, of term premia."
            )
        ),
        "History": lambda: (
            figure(plots.plot_history, "What each shock has added to the fitted values.")
            + figure(lambda fit: plots.plot_history(fit, _usual(fit)), "The same, of term premia.")
        ),
        "Volatility and other paths": lambda: (
            figure(plots.plot_volatility, "Posterior means, with 90% bands.")
            + figure(
                plots.plot_series_volatility,
                "The standard deviation of each series' shock: medians, with 90% bands.",
            )
            + _if_any(lambda: frame(descriptive.cluster_sizes(result)))
        ),
        "Sampler": lambda: (
            figure(plots.plot_traces, "The draws after warm-up, one colour for each chain.")
            + _mixing(result)
        ),
    }
    sections = outlook_sections(result, outlook)
    sections |= {title: make() if is_asked(title, asked) else "" for title, make in makers.items()}
    return Chapter(result.name, html.warnings(result) + html.headline(result), sections)


def _bonds(result: Fit) -> str:
    draws, tables = draws_of(result), []
    for name in bonds.quoted_panels(draws):
        table = bonds.bond_table(draws, name).dropna()
        last = table[table.index == table.index[-1]]
        if name in draws.form.bonds:
            errors = pd.DataFrame(residuals.bond_errors(draws, name))
            tables.append(frame(errors, "Errors in the bonds' yields, over all dates"))
        tables.append(html.folded(f"The last quotes of {name}, in percent", frame(last)))
    caption = "The last date's quotes. One whose yield lies well above its fitted value is cheap."
    return image(plot_bonds(draws), caption) + "".join(tables)


def _inflation(result: Fit) -> str:
    draws = draws_of(result)
    tables = long_run.inflation_tables(draws, None, None)
    caption = (
        "The breakeven rate is expected inflation, plus its premium, less liquidity. The bands hold "
        "90% if the model is right. The premium is the weakest part: models disagree on it."
    )
    figure = image(long_run.draw_inflation(draws, tables, View()), caption)
    last = stacked(
        draws, {name: _last(own.dropna(subset="breakeven")) for name, own in tables.items()}
    )
    alerts = _alerts(long_run.doubts_of(draws, tables, review.of_inflation))
    return alerts + figure + frame(last.filter(regex=r"(?<!_q\d\d)$"))


def _end_points(result: Fit) -> str:
    if not result.model.dynamics.part.capabilities.wanders:
        return ""
    draws, rows = draws_of(result), facts.trend_rows(result)
    tables = long_run.endpoint_tables(draws, None, None)
    caption = "Where each rate is expected to settle, with a 90% band if the fit gives one."
    figure = image(long_run.draw_endpoints(draws, tables, View()), caption)
    last = stacked(draws, {name: _last(own) for name, own in tables.items()})
    alerts = _alerts(long_run.doubts_of(draws, tables, review.of_endpoints))
    slopes = html.table(rows) + note(facts.IMPLIED) if rows else ""
    return alerts + figure + frame(last.dropna(axis=1, how="all")) + slopes


def _last(table: pd.DataFrame) -> pd.DataFrame:
    last: pd.DataFrame = table[table["date"] == table["date"].iloc[-1]]
    return last


def _alerts(doubts: Iterable[Diagnostic]) -> str:
    return "".join(html.diagnostic(found, grave=True) for found in doubts)


def _usual(result: Fit) -> list[str]:
    """The two longest of each curve's usual premia."""
    draws = draws_of(result)
    names = premia.priced_curves(draws.ssm, None)
    return [f"{name}.{at}" for name in names for at in premia_plots.usual_premia(draws, name)[-2:]]


def _premia(result: Fit) -> str:
    draws, tables = draws_of(result), {}
    for name in premia.priced_curves(draws.ssm, None):
        labels = premia_plots.usual_premia(draws, name)
        try:
            tables[name] = premia.term_premia(draws, labels, name, _BAND_DRAWS)
        except TsdslError:  # a fit without standard errors may have no bands
            tables[name] = premia.term_premia(draws, labels, name)
    table = stacked(draws, tables)
    caption = "A term premium is the fitted rate less the risk-neutral one. "
    caption += table.attrs.get("note", "The bands hold 90%." if "q05" in table else "")
    caption += f" {caveats.not_par(draws.form)}".rstrip()
    known = {found.code for found in result.doubts}
    alerts = _alerts(
        found
        for name, own in tables.items()
        for found in review.of_premia(draws, name, own)
        if found.code not in known
    )
    alerts += "".join(map(html.diagnostic, caveats.beyond_the_bonds(draws, table)))
    return alerts + image(premia_plots.draw_premia(table, View()), caption) + frame(_last(table))


def comparison_chapter(
    results: Sequence[Fit], progress: Progress, asked: Collection[str] | None = None
) -> Chapter:
    priced = [Curve(r, name) for r in results for name in premia.priced_panels(draws_of(r).ssm)]
    fits, sections = {curve.fit.name: draws_of(curve.fit) for curve in priced}, {}
    if len(fits) > 1 and is_asked("Term premia", asked):
        sections["Term premia"] = image(premia_plots.plot_together(fits), premia_caption(priced))
    if not is_asked("Comparison", asked):
        return Chapter("Comparison", "", sections)
    try:
        table = rank(entrants_of(results), progress=progress)
    except TsdslError as error:
        reasons = (note(f"No ranking: {d.message}; {d.help}.") for d in error.diagnostics)
        return Chapter("Comparison", "".join(reasons), sections)
    if table["loglik"].isna().all() and "log_evidence" not in table:
        remark = "No ranking: these fits have no likelihood. Compare their forecasts in a backtest."
        return Chapter("Comparison", note(remark), sections)
    remark = "Lowest AIC first."
    if "log_evidence" in table:
        remark = (
            "Posteriors come first, by the log density of the later dates given the first fifth, "
            "with its Monte Carlo error. A gap of 3 is odds of 20 to 1. Any others follow by AIC."
        )
    elif not all(result.maximised for result in results if np.isfinite(result.loglik)):
        remark += " Some of these estimates do not maximise the likelihood, as AIC and BIC assume."
    return Chapter("Comparison", frame(table) + note(remark), sections)


def _if_any(section: Callable[[], str]) -> str:
    """Nothing if the run has no such thing. Any other fault takes the section's place."""
    try:
        return section()
    except TsdslError as error:
        return "".join(html.diagnostic(d) for d in error.diagnostics if d.code != "TS703")


def _model(result: Fit) -> str:
    spec = preformatted(describe.resolved_toml(result.model).splitlines())
    equations = typeset(describe.equations(result.model))
    return equations + html.folded("The spec, with its defaults", spec)


def _parameters(result: Fit) -> str:
    selections = (
        html.folded(
            f"Selection for {part}, which the standard errors take as given",
            frame(pd.DataFrame(records)),
        )
        for part, records in details_of(result).selection.items()
    )
    rows = facts.bias_rows(result)
    bias = html.table(rows, (0, 1)) if rows else ""
    return bias + html.parameters(result) + "".join(selections)


def _residuals(result: Fit) -> str:
    if not result.model.spec.structure.blocks:
        return ""
    table = residuals.residual_table(draws_of(result))
    remark = "The tests are on the one-step prediction errors of the Gaussian system."
    return html.folded(
        "Errors and tests by series", frame(table) + (note(remark) if "ljung_box" in table else "")
    )


def _mixing(result: Fit) -> str:
    if result.posterior is None:
        return ""
    table = result.params.dropna(subset="ess").sort_values("ess").drop(columns="status")
    table = table.assign(ess=table["ess"].round().astype(int)).rename_axis("parameter")
    rest = html.folded("All other parameters", frame(table.iloc[6:].reset_index()))
    return frame(table.head(6).reset_index()) + rest * (len(table) > 6)
