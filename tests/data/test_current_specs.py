"""The specs of today's curves, from their addresses to a fit, on mocks of the publishers' files."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import builders
import tsdsl
from loopback import answer, server  # noqa: F401

# ruff: noqa: F811

JGB_YEARS = [*range(1, 11), 15, 20, 25, 30, 40]
ECB_CODES = ["SR_3M", "SR_6M", "SR_1Y", "SR_2Y", "SR_3Y", "SR_5Y", "SR_7Y", "SR_10Y"]


def gsw_file(parameters):
    """Notes, then the parameters on either side of 93 columns of rates; holidays are all NA."""
    names = [f"SVEN1F{n:02}" for n in (1, 4, 9)]
    names += [f"SVEN{kind}{n:02}" for kind in ("F", "PY", "Y") for n in range(1, 31)]
    rates = pd.DataFrame(4.0, parameters.index, names).where(parameters["BETA0"].notna(), axis=0)
    table = pd.concat(
        [parameters.filter(like="BETA"), rates, parameters.filter(like="TAU")], axis=1
    )
    notes = '"Note: a staff research product, subject to revision."\n\n'
    notes += "Series,Compounding Convention,Mnemonic(s)\n"
    notes += "Zero-coupon yield,Continuously Compounded,SVENYXX\n"
    notes += "Par yield,Coupon-Equivalent,SVENPYXX\n"
    notes += "Instantaneous forward rate,Continuously Compounded,SVENFXX\n"
    notes += "One-year forward rate,Coupon-Equivalent,SVEN1FXX\nParameters,N/A,BETA0 to TAU2\n\n"
    return [(notes + table.to_csv(index_label="Date", na_rep="NA")).encode()]


def ecb_file(zeros):
    """A row for each series and date, with the series in the order of their keys."""
    lines = [
        "KEY,FREQ,REF_AREA,CURRENCY,PROVIDER_FM,INSTRUMENT_FM,PROVIDER_FM_ID,DATA_TYPE_FM,"
        "TIME_PERIOD,OBS_VALUE"
    ]
    for code, column in sorted(zip(ECB_CODES, zeros, strict=True)):
        key = f"B.U2.EUR.4F.G_N_A.SV_C_YM.{code}"
        for date, value in zeros[column].dropna().items():
            lines.append(f"YC.{key},{key.replace('.', ',')},{date:%Y-%m-%d},{value}")
    return ["".join(f"{line}\r\n" for line in lines).encode()]


def jgb_files(par):
    """The history, and the last month with its footnote. Both are in Shift-JIS."""

    def file(title, rows, *footer):
        lines = [f"{title}{',' * 15}(Unit : %)", ",".join(["Date", *(f"{n}Y" for n in JGB_YEARS)])]
        for day, row in rows.iterrows():
            cells = ("-" if np.isnan(value) else f"{value:.3f}" for value in row)
            lines.append(",".join([f"{day.year}/{day.month}/{day.day}", *cells]))
        return "".join(f"{line}\r\n" for line in [*lines, *footer]).encode("shift_jis")

    late = par.index.to_period("M") == par.index[-1].to_period("M")
    footer = "," * 15, '"  ※If the data are old, clear the cache."' + "," * 15
    title = f"Interest Rate ({par.index[-1]:%B %Y})"
    return [file("Interest Rate", par[~late]), file(title, par[late], *footer)]


def simulated(name):
    """The files, and the zero yields behind them by month of maturity."""
    rng, dates = np.random.default_rng(0), pd.bdate_range("2019-01-01", "2023-12-14")[::3]
    steps = rng.normal(size=(len(dates), 4)) * [0.05, 0.07, 0.1, 0.1]
    beta = (
        np.array([2, -2, -1, 1]) + pd.DataFrame(steps / 0.02).ewm(alpha=0.02).mean().to_numpy() / 3
    )
    tau = np.array([1.5, 9]) * np.exp(0.2 * rng.normal(size=(len(dates), 2)))
    months = np.array([3, *range(6, 481, 6)])
    x, z = (months / 12 / tau[:, [i]] for i in (0, 1))
    hump_x, hump_z = (-np.expm1(-u) / u - np.exp(-u) for u in (x, z))
    values = sum(beta[:, [i]] * f for i, f in enumerate([1, -np.expm1(-x) / x, hump_x, hump_z]))
    zeros = pd.DataFrame(values, dates, months)
    if name == "us":
        names = ["BETA0", "BETA1", "BETA2", "BETA3", "TAU1", "TAU2"]
        parameters = pd.DataFrame(np.hstack([beta, tau]), dates, names)
        parameters.iloc[::40] = zeros.iloc[::40] = np.nan
        return gsw_file(parameters), zeros
    if name == "euro_area":
        return ecb_file(zeros[list(builders.MATURITIES)]), zeros
    prices = np.exp(-zeros * months / 1200).drop(columns=3)
    par = (200 * (1 - prices) / prices.cumsum(axis=1))[[12 * n for n in JGB_YEARS]]
    par.iloc[:50, -1] = np.nan
    return jgb_files(par), zeros


def served(server, name, files):
    """A copy of the shipped spec, whose addresses differ only in their host."""
    text = (builders.ROOT / "specs" / "current" / f"{name}.toml").read_text(encoding="utf-8")
    text = re.sub(r"https://[^/]+", server.root, text)
    urls = np.atleast_1d(tomllib.loads(text)["data"]["yields"]["url"])
    for url, file in zip(urls, files, strict=True):
        server.serve(url.removeprefix(server.root), answer(file))
    Path(f"{name}.toml").write_text(text, encoding="utf-8")
    return f"{name}.toml"


# Japan's bootstrap takes par yields as linear between maturities, and the true ones are curved.
@pytest.mark.parametrize(("name", "error"), [("us", 1e-9), ("euro_area", 1e-9), ("japan", 0.01)])
def test_from_the_address_to_a_fit(cli, server, tmp_path, monkeypatch, name, error):
    monkeypatch.chdir(tmp_path)
    files, zeros = simulated(name)
    spec, start = served(server, name, files), "sample.start=2019-01"
    status, out, err = cli("fetch", spec, "--json")
    assert (status, err, json.loads(out)[-1]["last"]) == (0, "", f"{zeros.index[-1]:%Y-%m-%d}")
    panel = tsdsl.compile(tsdsl.load(spec, set=[start])).data.panels["yields"]
    expected = zeros.resample("ME").last()[panel.maturities.astype(int)]
    assert panel.values.shape == (60, 8)
    assert np.abs(panel.values - expected.to_numpy()).max() < error
    assert cli("check", spec, "--deep", "--strict", "--set", start)[0] == 0
    assert cli("fit", spec, "--set", start)[0] == 0


def test_a_month_with_no_rows_yet_adds_nothing(cli, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history, month = simulated("japan")[0]
    spec = served(server, "japan", [history, re.sub(rb"(?m)^\d.*\n", b"", month)])
    assert cli("fetch", spec)[0] == 0
    data = tsdsl.compile(tsdsl.load(spec, set=["sample.start=2019-01"])).data
    assert data.label(-1) == "2023-11"
