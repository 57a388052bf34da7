"""The likelihood of bonds and par yields, against the linear model and against prices by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tsdsl
from builders import assert_exact_score, codes, family, model, spec, yields
from tsdsl.api import Loadings, Param, positive
from tsdsl.model.identification import nearby

RULES = {"date": "date", "maturity": "maturity", "coupon": "coupon", "price": "price"}
BONDS = {"yields": {"quote": "bond", "bonds": RULES}}
PAR = {"yields": {"quote": "par", "bootstrap": False}}
COMMON = {"yields": {"variance": "common"}}
YEARS = (1, 2, 3, 5, 7, 10)
FAMILIES = {
    "nelson_siegel": {},
    "jsz": {"loadings": family("jsz")},
    "afns": {"loadings": family("afns"), "dynamics": {"kind": "diffusion"}},
    "formula": {
        "parameters": {"k": {"start": 0.05, "lower": 0}},
        "loadings": family(
            "formula", on={"level": 1, "slope": "exp(-k * tau)", "curvature": "log(tau)"}
        ),
    },
}


def strips(zeros):
    """Zero-coupon bonds that mature whole years of 365 days after each date."""
    rows = [
        (date, date + pd.Timedelta(days=365 * years), 0.0, 100 * np.exp(-years * rate / 100))
        for date, curve in zeros.iterrows()
        for years, rate in zip(YEARS, curve, strict=True)
        if rate == rate
    ]
    return pd.DataFrame(rows, columns=list(RULES))


def coupon_bonds(n=30):
    """Bonds on fixed dates, at prices that scatter about par."""
    rng, ends = np.random.default_rng(0), pd.date_range("1990-08-15", periods=24, freq="200D")
    rows = [(date, end, 5 + i / 8) for date in yields(n).index for i, end in enumerate(ends)]
    frame = pd.DataFrame(rows, columns=list(RULES)[:3])
    years = (frame["maturity"] - frame["date"]).dt.days / 365
    rate = 6 + 0.3 * np.sin(frame["date"].dt.month) + 0.05 * years + rng.normal(0, 0.03, len(frame))
    return frame.assign(price=100 + (frame["coupon"] - rate) * -np.expm1(-0.06 * years) / 0.06)


@settings(max_examples=12)
@given(st.sampled_from(sorted(FAMILIES)), st.integers(0, 1000), st.booleans())
def test_zero_coupon_bonds_give_exactly_the_linear_model(kind, seed, gaps):
    zeros = yields(30, seed, [12 * years for years in YEARS])
    if gaps:
        zeros.iloc[3, 1] = zeros.iloc[7] = np.nan
    linear = model(zeros, noise=COMMON, **FAMILIES[kind])
    data = {"yields": BONDS["yields"] | {"columns": list(zeros)}}
    bonds = tsdsl.compile(spec(data=data, **FAMILIES[kind]), strips(zeros))
    bonds = tsdsl.Model(bonds.spec, bonds.data, linear.constants)  # the same portfolios
    values = nearby(linear, next(linear.starts()), np.random.default_rng(seed))
    x = linear.space.pack(values)
    (ours, slope), (theirs, known) = bonds.objective(x), linear.objective(x)
    assert ours == pytest.approx(theirs, rel=1e-9)
    np.testing.assert_allclose(slope, known, rtol=1e-5, atol=1e-7 * np.abs(known).max())
    smoothed = (each.at(values).smooth(each.observations).means for each in (bonds, linear))
    np.testing.assert_allclose(*smoothed, atol=1e-6)


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize("data", [BONDS, PAR], ids=["bonds", "par"])
def test_the_score_is_exact(kind, data):
    frame = coupon_bonds() if data is BONDS else yields(30)
    assert_exact_score(model(frame, data=data, **FAMILIES[kind]))


def test_a_third_partys_family_prices_bonds_at_their_own_payment_times():
    class Exponential(Loadings):
        def params(self, ctx):
            return {"decay": Param(support=positive, start=0.05)}

        def build(self, p, ctx):
            return {"Z": np.exp(-p["decay"] * np.outer(ctx.maturities, [0, 1, 2]))}

    tsdsl.register("exponential", Exponential)
    compiled = model(coupon_bonds(), data=BONDS, loadings=family("exponential"))
    values, x = next(compiled.starts()), np.array([6.0, -2.0, 1.0])
    ssm, quotes = compiled.at(values), compiled.form.quotes["yields"]
    count = len(compiled.form.series)
    seen = ssm.nonlinear.added(x[None], quotes.addresses(1)[:, None], count + quotes.width)[0]
    day = quotes.days[0]
    months = quotes.months[day.nodes]
    by_hand = day.fitted(
        months, np.exp(-values["loadings.yields.decay"] * np.outer(months, [0, 1, 2])) @ x
    )
    np.testing.assert_allclose(seen[0, count:][: len(by_hand)], by_hand, atol=1e-4)


@pytest.mark.parametrize("frequency", [1, 2, 4])
def test_a_bond_at_its_par_yield_is_worth_par(frequency):
    compiled = model(data={"yields": PAR["yields"] | {"frequency": frequency}})
    curve, x = compiled.at(next(compiled.starts())).panels["yields"], np.array([5.0, -2.0, 1.0])
    months = np.arange(1, 10 * frequency + 1) * 12 / frequency
    discounts = np.exp(-months * curve.at(months).mean(x) / 1200)
    assert curve.mean(x)[-1] / frequency * discounts.sum() + 100 * discounts[-1] == pytest.approx(
        100
    )
    steps = 1e-6 * np.eye(3)
    np.testing.assert_allclose(
        curve.jacobian(x).T, (curve.mean(x + steps) - curve.mean(x - steps)) / 2e-6, atol=1e-6
    )


@pytest.mark.parametrize(
    "tables",
    [
        {"loadings": family("jsz", bound=0.0)},
        {"loadings": family("free")},
        {"noise": {"yields": {"root": "common"}}},
        {"noise": {"yields": {"exact": ["3M"]}}},
        {"identification": {"mean": "series"}},
    ],
)
def test_what_quotes_cannot_go_with_is_refused(tables):
    assert set(codes(lambda: spec(data=BONDS, **tables))) == {"TS301"}
