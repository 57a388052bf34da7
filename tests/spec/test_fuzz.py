"""Whatever is typed gives a model or diagnostics, never a traceback.

`TSDSL_FUZZ=600 python tests/spec/test_fuzz.py NAME` fuzzes one parser for that many seconds.
"""

import contextlib
import copy
import os
import random
import sys
import time
import tomllib

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import builders
import tsdsl
from tsdsl.data.files.cells import text_cells
from tsdsl.data.files.dates import DateError, is_date, parse_dates
from tsdsl.data.files.headers import stated_maturity
from tsdsl.data.files.layout import TableFinder
from tsdsl.labels import format_maturity, parse_maturity, parse_period
from tsdsl.params.selectors import Selector
from tsdsl.spec.spans import address, locate
from tsdsl.text import decode

VALID = [
    builders.spec(**tables).resolved()
    for tables in (
        {"fixed": {"loadings.yields.decay": 0.06}, "dynamics": {"shifts": ["1991-01"]}},
        {
            "loadings": builders.family("spline", knots=[12]),
            "dynamics": {"kind": "cvar"},
            "start": {"noise.yields.sd": 0.1},
        },
        {
            "shocks": {"kind": "dpm"},
            "estimator": {"kind": "gibbs"},
            "priors": {"dynamics.lag1": {"kind": "normal", "sd": 1}},
        },
        {"loadings": builders.family("jsz"), "noise": {"yields": {"exact": "portfolios"}}},
    )
]
ODD = [
    0,
    -1,
    2,
    10**30,
    1e308,
    0.5,
    float("nan"),
    True,
    "",
    "x",
    "3M",
    "curve",
    "yields",
    "*",
    "free",
    [],
    [[]],
    [1, "a"],
    ["3M"],
    [[1, 2], [3]],
    {},
    {"kind": 1},
    {"a": {"b": 1}},
]
KEYS = [
    "kind",
    "extends",
    "drop",
    "grid",
    "priors",
    "factors",
    "panel",
    "observed",
    "count",
    "lags",
    "rank",
    "columns",
    "combine",
    "presample",
    "exact",
    "shocks.cov",
]


def places(table):
    for key, value in list(table.items()):
        yield table, key
        if isinstance(value, dict):
            yield from places(value)


@settings(max_examples=400)
@given(st.data())
def test_a_mutated_spec_gives_a_model_or_diagnostics(data):
    raw = copy.deepcopy(data.draw(st.sampled_from(VALID)))
    for _ in range(data.draw(st.integers(1, 2))):
        table, key = data.draw(st.sampled_from(list(places(raw))))
        value, how = (
            copy.deepcopy(data.draw(st.sampled_from(ODD))),
            data.draw(st.sampled_from(["set", "set", "add", "cut"])),
        )
        if how == "cut":
            del table[key]
        else:
            table[key if how == "set" else data.draw(st.sampled_from(KEYS))] = value
    try:
        compiled = tsdsl.compile(tsdsl.Spec(**raw), {"yields": builders.yields(40)})
        found = [compiled.loglik(compiled.start)]
    except tsdsl.TsdslError as error:
        found = [d for d in error.diagnostics if d.help and d.code != "TS205"]
    assert found


def fuzz_spans(text):
    found = locate(text, "f")
    assert all(place.value.line <= text.count("\n") + 1 for place in found.values())
    with contextlib.suppress(tomllib.TOMLDecodeError):
        assert {address((key,)) for key in tomllib.loads(text)} <= found.keys()


def fuzz_maturities(text):
    for months in (parse_maturity(text), stated_maturity(text)):
        assert months is None or parse_maturity(format_maturity(months)) == months


def fuzz_dates(text):
    assert (period := parse_period(text)) is None or period[0] <= period[1]
    with contextlib.suppress(DateError):
        assert parse_dates([text])[0].year > 1600
        assert is_date(text)


def fuzz_selectors(text):
    with contextlib.suppress(tsdsl.TsdslError):
        selector = Selector.parse(text)
        assert selector.name
        assert all(selector.labels or [True])


def fuzz_layouts(text):
    try:
        table = TableFinder(text_cells(text, "f", ()), None, ()).read()
    except tsdsl.TsdslError:
        return
    assert table.values.shape == (len(table.dates), len(table.headers))
    assert len(table.header_rows) == len(table.headers)
    assert table.dates.is_unique


def fuzz_encodings(text):
    for encoding in ("cp932", "gbk", "euc_kr", "cp1252"):
        assert decode(b"date,1Y\n" + text.replace("\0", "").encode(encoding, "ignore")).startswith(
            "date,1Y\n"
        )


LAYOUTS = [
    "Yields\n,2015-01-31,2015-02-28,2015-03-31\n3M,3.1,3.2,3.3\n1Y,4.1,NA,4.3\n",
    "year;quarter;3M;1Y\n2015;3;3,1;4,1\n;4;3,2;4,2\n2016;Q1;3,3;4,3\nMean;;3,2;4,2\n",
    "A 3M,,,A 1Y,\nDate,PX,,Date,PX\nR3.3.1,3.1,,R3.3.2,4.1\nR3.3.2,3.2,,R3.3.3,4.2\n",
    "date 3M\n" + "".join(f"2015{month:02} 3.{month}\n" for month in range(1, 11)),
    "date,tenor,value\n2015-01,3M,3\n2015-01,1Y,4\n2015-02,3M,5\n2015-02,1Y,6\n",
]
TARGETS = {
    "layouts": (fuzz_layouts, LAYOUTS),
    "encodings": (
        fuzz_encodings,
        ["基準日,1年,金利", "日期,收益率曲线", "일자,국고채 3년", "März – été"],
    ),
    "spans": (
        fuzz_spans,
        [tomli_w.dumps(VALID[2]), 'a."b.c" = [1, {x = """q"""}] # n\n[[t]]\nu = \'\'\'v\'\'\''],
    ),
    "maturities": (
        fuzz_maturities,
        [
            "1 1/2 yr",
            "1Y6M",
            "US10YT=RR",
            "1年6ヶ月",
            "1-3 years",
            "ten-year",
            "¼ Jahr",
            "91 days",
            "1.5 Month",
            "DGS3MO",
            "SR_1Y6M",
            "ZC025YR",
            "10 Yr",
            ".5y",
        ],
    ),
    "dates": (
        fuzz_dates,
        [
            "1985Q1",
            "30-Jun-1961",
            "1/13/2000",
            "19700130",
            "2000-01-31T00:00:00Z",
            "36556",
            "R3.3.1",
            "令和元年5月1日",
            "２０２１年３月",
            "2021. 3. 1.",
        ],
    ),
    "selectors": (fuzz_selectors, ["dynamics.lag1[level,*]", "noise.y.sd[1.5M]"]),
}


def mutations(seeds, rng):
    alphabet = "".join(seeds) + "\\\"'[]{},.=#\n\t\0 -+é٣²\u2028"
    while True:
        text = rng.choice(seeds)
        for _ in range(rng.randint(1, 5)):
            at = rng.randint(0, len(text))
            text = (
                text[:at]
                + rng.choice(alphabet) * rng.choice([0, 1, 1, 3])
                + text[at + rng.choice([0, 1, 1, 4]) :]
            )
        yield text


@pytest.mark.parametrize("name", TARGETS)
def test_parsers_survive_mutated_input(name):
    check, seeds = TARGETS[name]
    for text, _ in zip(mutations(seeds, random.Random(0)), range(3000), strict=False):
        check(text)


if __name__ == "__main__":
    check, seeds = TARGETS[sys.argv[1]]
    end = time.monotonic() + float(os.environ.get("TSDSL_FUZZ", 60))
    for count, text in enumerate(mutations(seeds, random.Random())):
        try:
            check(text)
        except Exception as error:
            print(repr(text), repr(error))
        if time.monotonic() > end:
            sys.exit(f"{count:,} inputs")
