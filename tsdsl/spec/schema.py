"""The tables of a spec. A table with a `kind` leaves its other keys to that plugin."""

from __future__ import annotations

import math
import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from tsdsl import defaults
from tsdsl.api import Label, Maturity, Param, Support
from tsdsl.api.context import Mean
from tsdsl.api.plugin import TEXT_OR_NUMBER, Table
from tsdsl.graph.formula import FUNCTIONS
from tsdsl.labels import Frequency, parse_maturity, parse_period
from tsdsl.statespace.form import Initial

SPEC_VERSION = 1


def _as_date(value: Any) -> str:
    if not isinstance(value, str | int) or parse_period(str(value)) is None:
        raise ValueError('should be a date such as "1985-05", "1985Q2" or "1985-05-31"')
    return str(value)


def _as_name(value: str) -> str:
    if not re.fullmatch(r"[^\W\d][\w-]{0,63}", value):
        raise ValueError("should be a name: a letter, then letters, digits, _ or -")
    return value


Date = Annotated[str, BeforeValidator(_as_date), TEXT_OR_NUMBER]
Transform = Literal["none", "log", "diff", "diff2", "log_diff", "log_diff2", "log_rate", "yoy"]
Name = Annotated[str, AfterValidator(_as_name)]


class BackfillTable(Table):
    """Replaces a series' early values by its regression on another."""

    series: Label = Field(description="The series to repair.")
    before: Date = Field(description="Its first good date. The regression runs from there on.")
    path: str = Field(description="A file with the one series to regress on.")
    url: str | None = Field(None, description="Where that file comes from, for `tsdsl fetch`.")


def _as_range(value: str) -> str:
    ends = [parse_maturity(end) for end in value.split("..")]
    if len(ends) != 2 or not (ends[0] and ends[1] and ends[0] < ends[1] <= 1200):
        raise ValueError('should be two maturities up to 100Y, such as "3M..30Y"')
    return value


class BondsTable(Table):
    """The columns of a file with a row for each bond and date, and the market's rules."""

    date: Date | str = Field(description="The column of the quotes' dates, or their one date.")
    id: str | list[str] = Field(
        [], description="The columns that name a bond. Default: its coupon and maturity."
    )
    maturity: str = Field(description="The column of redemption dates.")
    coupon: str | Literal[0] = Field(
        description="The column of coupons in percent a year, or of names that hold them before a %. "
        "0 if no bond has one."
    )
    price: str | None = Field(None, min_length=1, description="The column of clean prices per 100.")
    yield_: str | None = Field(
        None,
        alias="yield",
        min_length=1,
        description="Or that of yields, in the panel's `units` and `compounding`.",
    )
    frequency: Literal[1, 2, 3, 4, 6, 12] = Field(2, description="Coupons a year.")
    settlement: int = Field(
        0, ge=0, le=30, description="Business days from a quote to its payment."
    )
    ex_dividend: int = Field(
        0, ge=0, le=20, description="A buyer misses a coupon after so many business days before it."
    )
    holidays: list[Date] = Field([], description="The weekdays that are no business days.")
    range: Annotated[str, AfterValidator(_as_range)] = Field(
        "3M..30Y", description="The remaining maturities to use."
    )
    keep: dict[str, str | list[str]] = Field(
        {}, description="By column: globs that a row must match."
    )

    @property
    def quoted(self) -> tuple[str, str]:
        """The key that names the quotes' column, and that column."""
        return ("price", self.price) if self.price else ("yield", str(self.yield_))

    @model_validator(mode="after")
    def _one_quote(self) -> Self:
        if (self.price is None) == (self.yield_ is None):
            raise ValueError("takes exactly one of `price` and `yield`")
        if not all(re.fullmatch(r"\d{4}-\d\d-\d\d", day) for day in self.holidays):
            raise ValueError('needs `holidays` to be days, such as "2024-12-25"')
        return self


_OF_ZERO_YIELDS = ("transform", "standardize", "combine", "interpolate", "backfill")


class DataTable(Table):
    """One panel: where it is, and how to read it."""

    path: str | Annotated[list[str], Field(min_length=1)] | None = Field(
        None,
        description="A file, a glob or a list. Tried beside the spec that states it, then in $TSDSL_DATA.",
    )
    url: str | Annotated[list[str], Field(min_length=1)] | None = Field(
        None,
        description="Where `path` comes from: one address, or one for each path. Only `tsdsl fetch` uses it.",
    )
    sheet: str | int | None = Field(
        None, description="A workbook's sheet: its name, or its number from 1."
    )
    date_format: str | None = Field(
        None, description='How the dates are written, such as "%d/%m/%Y".'
    )
    columns: Annotated[list[Label], Field(min_length=1)] | None = Field(
        None,
        description='The series to use: maturities, ranges such as "1M..120M", names or globs. Default: all.',
    )
    exclude: list[Label] | None = Field(None, description="The series to leave out.")
    maturity_unit: Literal["months", "years", "days", "business_days"] | None = Field(
        None,
        description="The unit of headers that are bare numbers. A year has 365 days, or 252 business days.",
    )
    maturities: dict[str, Maturity] | None = Field(
        None, description="The maturity of each header that does not state one."
    )
    units: Literal["percent", "decimal", "bp"] = Field(
        "percent", description="The unit of the file's yields. Models work in percent."
    )
    quote: Literal["zero", "par", "forward", "discount", "price", "svensson", "bond"] = Field(
        "zero",
        description="What the file holds; by default, what it says. Par yields, bills' discount rates and "
        "prices per 1 or 100 become zero yields, forward rates are fitted as they are, and Svensson "
        "parameters are evaluated at `columns`. Bonds are fitted as they are.",
    )
    bootstrap: bool | None = Field(None, description="False fits par yields as they are quoted.")
    bonds: BondsTable | None = Field(None, description="The columns and rules of a file of bonds.")
    compounding: Literal["continuous", "annual", "semiannual", "simple"] = Field(
        "continuous",
        description="Of the file's rates; by default, what it says. Models compound continuously.",
    )
    frequency: int = Field(
        2,
        ge=1,
        le=365,
        description="Coupons a year, of par yields and swaps; by default, what the file says.",
    )
    blank: dict[str, Annotated[list[Date], Field(min_length=2, max_length=2)]] | None = Field(
        None, description="By series: the first and last date of a span that is to be a gap."
    )
    keep_leaps: bool = Field(
        False, description="Use even a yield that is plainly wrong, where it would become a gap."
    )
    forward_length: Annotated[Maturity | Literal[0], Field(union_mode="left_to_right")] | None = (
        Field(None, description="How long each forward rate runs. Default: 0, instantaneous.")
    )
    interpolate: bool = Field(
        False,
        description="Maturities that the file lacks come from a natural spline through the others.",
    )
    delay: Annotated[float, Field(ge=-120, le=120)] | None = Field(
        None,
        description="Months from the end of a period to the day its value is public, where it is placed.",
    )
    released: dict[Date, Date] | None = Field(
        None, description="The day on which a period's value came out, where `delay` is wrong."
    )
    backfill: BackfillTable | None = Field(
        None,
        description="`{ series, before, path }`: a series' early values, from its regression on another.",
    )
    lower_bound: float | None = Field(
        None,
        description="In percent. Yields at or below it are censored, and forecasts are floored.",
    )
    transform: Transform | Literal["file"] | dict[str, Transform] | None = Field(
        None, description='One for all series, a table by column, or "file" for FRED-MD codes.'
    )
    standardize: bool = Field(False, description="To mean 0 and variance 1 over the sample.")
    combine: dict[str, Annotated[dict[str, float], Field(min_length=1)]] | None = Field(
        None,
        description="Series as weighted sums of columns. They replace the columns, except "
        "those that `columns` lists.",
    )

    @property
    def holds_parameters(self) -> bool:
        """Whether the file holds a curve's parameters, and not its rates."""
        return self.quote == "svensson"

    @property
    def is_quoted(self) -> bool:
        """Whether the model prices the quotes' own cash flows."""
        return self.quote == "bond" or self.bootstrap is False

    @property
    def forward_months(self) -> float | None:
        """The length of the forward rates, if the panel holds those."""
        return (
            (parse_maturity(self.forward_length or 0) or 0.0) if self.quote == "forward" else None
        )

    @model_validator(mode="after")
    def _one_selection(self) -> Self:
        if self.columns is not None and self.exclude is not None:
            raise ValueError("takes `columns` or `exclude`, not both")
        if self.forward_length is not None and self.quote != "forward":
            raise ValueError('takes `forward_length` only with quote = "forward"')
        if (self.quote == "bond") != (self.bonds is not None):
            raise ValueError('takes quote = "bond" and a table `bonds` together')
        if self.bootstrap is not None and self.quote != "par":
            raise ValueError('takes `bootstrap` only with quote = "par"')
        others = ("exclude", "blank", "maturities", "delay", "released") if self.bonds else ()
        for key in (*_OF_ZERO_YIELDS, *others) if self.is_quoted else ():
            if getattr(self, key):
                raise ValueError(f"is fitted as it is quoted, so it takes no `{key}`")
        if self.bonds and self.frequency != 2:
            raise ValueError("takes the coupons' `frequency` in its table `bonds`")
        if (
            self.bonds
            and self.bonds.yield_
            and ("compounding" not in self.model_fields_set or self.compounding == "simple")
        ):
            raise ValueError(
                'needs the `compounding` of its yields: "annual", "semiannual" or "continuous"'
            )
        if self.holds_parameters and self.columns is None:
            raise ValueError(
                'needs `columns` to evaluate Svensson parameters at, such as ["1Y", "10Y"]'
            )
        return self


class SampleTable(Table):
    """The dates to use."""

    start: Date | None = Field(None, description="The first date, inclusive.")
    end: Date | None = Field(None, description="The last date, inclusive.")
    frequency: Frequency | None = Field(
        None, description="Default: the data's. Finer data give each period's last observation."
    )
    presample: Annotated[int, Field(ge=0)] | None = Field(
        None, description="First rows that are conditioned on, not scored. Default: the fewest."
    )


class FactorsTable(Table):
    """One group of factors."""

    names: Annotated[list[Name], Field(min_length=1, max_length=100)] | None = Field(
        None, description="The names of latent factors."
    )
    count: Annotated[int, Field(ge=1, le=100)] | None = Field(
        None, description="A number of latent factors, named GROUP1, GROUP2 and so on."
    )
    observed: str | None = Field(None, description="A panel whose columns are the factors.")
    lags: int = Field(
        0, ge=0, le=60, description="Lags of observed factors that join the pricing state."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(form is not None for form in (self.names, self.count, self.observed)) != 1:
            raise ValueError("takes exactly one of `names`, `count` and `observed`")
        if self.lags and self.observed is None:
            raise ValueError("takes `lags` only with `observed`; see dynamics.lags")
        return self


class KindTable(Table):
    model_config = ConfigDict(extra="allow")

    kind: str = Field(description="The plugin. The table's other keys are its options.")


class LoadingsTable(KindTable):
    """One block of the loading matrix. Blocks left out are zero."""

    panel: str | None = Field(None, description="The block's rows. Default: the block's name.")
    factors: Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description="The factor groups in its columns. Default: the latent ones."
    )


class NoiseTable(Table):
    """A panel's measurement noise."""

    variance: Literal["series", "common"] | None = Field(
        None, description="One variance for each series (the default), or one for all."
    )
    exact: list[Label] | Literal["portfolios"] = Field(
        [], description='The series that have no noise, or the family\'s "portfolios".'
    )
    root: Literal["series", "common"] | None = Field(
        None,
        description="AR(1) errors, with one root for each series or one for all. `sd` is then "
        "that of their innovations. Default: white noise.",
    )


class DynamicsTable(KindTable):
    """How the factors move."""

    kind: str = Field(
        defaults.DYNAMICS, description="The plugin. The table's other keys are its options."
    )
    shifts: list[Date] = Field([], description="Dates at which the factors take a free jump.")
    initial: Initial | None = Field(None, description="The law of the first state.")


class ShocksTable(KindTable):
    """The law of the factors' shocks."""

    kind: str = Field(
        defaults.SHOCKS, description="The plugin. The table's other keys are its options."
    )


class IdentificationTable(Table):
    """What ties down the level and the basis of the factors."""

    mean: Mean | dict[str, Mean] = Field(
        {}, description="Where the mean sits: one value, or a table by panel."
    )
    rotation: dict[str, KindTable] = Field({}, description="A rotation for each factor group.")


class FilterTable(Table):
    """The extended Kalman filter of a nonlinear model."""

    passes: Annotated[int, Field(ge=1, le=50)] | None = Field(
        None, description="Linearisations at each date. Default: 3 under a lower bound, else 1."
    )


class EstimatorTable(KindTable):
    """How the model is fitted."""

    kind: str = Field(
        defaults.ESTIMATOR, description="The plugin. The table's other keys are its options."
    )
    seed: int = Field(0, ge=0, lt=2**63, description="Seeds all random draws.")


Span = Annotated[list[Date], Field(min_length=2, max_length=2)]


class BacktestTable(Table):
    """What `tsdsl backtest` does. By default the origins are the second half of the sample."""

    targets: Span | None = Field(None, description="The first and last date to forecast.")
    origins: Span | None = Field(None, description="The first and last date to forecast from.")
    periods: list[Span] = Field([], description="Spans of target dates to score apart.")
    horizons: list[Annotated[int, Field(ge=1, le=10_000)]] = Field(
        [1], min_length=1, description="Periods ahead."
    )
    window: Annotated[int, Field(ge=3)] | None = Field(
        None, description="The dates in a rolling window. Default: expanding."
    )
    refit_every: int = Field(1, ge=1, description="Origins from one fit to the next.")
    series: list[Label] | None = Field(
        None, description="What to score. Default: the curves, or else all."
    )
    combine: list[Literal["mean", "inverse_mse"]] | None = Field(
        None, description="Combinations of all the backtest's models, scored under these names."
    )

    @model_validator(mode="before")
    @classmethod
    def _expanding(cls, table: Any) -> Any:
        named = isinstance(table, dict) and table.get("window") == "expanding"
        return table | {"window": None} if named else table

    @model_validator(mode="after")
    def _one_span(self) -> Self:
        if self.targets and self.origins:
            raise ValueError("takes `targets` or `origins`, not both")
        return self


class ParameterTable(Table):
    """A parameter that formulas may name. A bare number is its start."""

    start: float | None = Field(None, description="Default: a value well inside the bounds.")
    lower: float | None = Field(None, description="It stays above this.")
    upper: float | None = Field(None, description="It stays below this.")

    @property
    def param(self) -> Param:
        lower = -math.inf if self.lower is None else self.lower
        support = Support(lower, math.inf if self.upper is None else self.upper)
        start = float(support.constrain(np.zeros(()))) if self.start is None else self.start
        return Param((), support, start, deviation=False)

    @model_validator(mode="after")
    def _inside(self) -> Self:
        if self.param.flaw(sized=True):
            raise ValueError("needs lower < start < upper")
        return self


def _as_parameter(value: str) -> str:
    if not re.fullmatch(r"[^\W\d]\w{0,63}", value) or value in (*FUNCTIONS, "tau"):
        raise ValueError(
            "should be a name of letters, digits and _, other than tau or a function's"
        )
    return value


def _rectangular(value: Any) -> Any:
    if isinstance(value, list) and len({len(r) for r in value if isinstance(r, list)}) > 1:
        raise ValueError("should have rows of one length")
    return value


Numbers = Annotated[float | list[float] | list[list[float]], AfterValidator(_rectangular)]
Formulas = Annotated[
    str | float | list[str | float] | list[list[str | float]], AfterValidator(_rectangular)
]


class Tables(Table):
    """A tsdsl model."""

    version: Literal[1] = Field(description="The version of the spec language.")
    name: str = Field(
        "model", min_length=1, max_length=200, description="Default: the file's stem."
    )
    data: dict[Name, DataTable] = Field(min_length=1, description="The panels, by name.")
    sample: SampleTable = Field(default_factory=SampleTable)
    factors: dict[Name, FactorsTable] = Field(min_length=1, description="The groups, by name.")
    loadings: dict[Name, LoadingsTable] = Field({}, description="The blocks, by name.")
    noise: dict[str, NoiseTable] = Field({}, description="By panel.")
    dynamics: DynamicsTable = Field(default_factory=DynamicsTable)
    shocks: ShocksTable = Field(default_factory=ShocksTable)
    identification: IdentificationTable = Field(default_factory=IdentificationTable)
    parameters: dict[Annotated[str, AfterValidator(_as_parameter)], ParameterTable] = Field(
        {}, description="Parameters for formulas, by name."
    )
    tied: dict[str, Formulas] = Field({}, description="Parameter selector = formula.")
    fixed: dict[str, Numbers] = Field({}, description="Parameter selector = value.")
    start: dict[str, Numbers] = Field({}, description="Parameter selector = start value.")
    priors: dict[str, KindTable] = Field(
        {}, description="Parameter selector, `shocks` or `dynamics` = prior."
    )
    estimator: EstimatorTable = Field(default_factory=EstimatorTable)
    backtest: BacktestTable | None = None
    filter: FilterTable | None = None
