"""`jaxsoc backtest` and `jaxsoc demo`."""

import html
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from jaxsoc.cli import _backtest, _output
from jaxsoc.data import write_market
from tests.backtest.markets import PARTS, SHORT_FILE, hourly_market, plain_result, trades
from tests.report.pictures import undrawn


@pytest.fixture
def words(tmp_path):
    write_market(hourly_market(19), tmp_path / "market.csv")
    (tmp_path / "short.toml").write_text(SHORT_FILE, encoding="utf-8")
    options = ["--config", tmp_path / "short.toml", "--out", tmp_path / "out"]
    return ["backtest", tmp_path / "market.csv", *options]


@pytest.fixture
def no_page(monkeypatch):
    """Drawing the page takes seconds, and the tests that look at it are enough."""
    monkeypatch.setattr(_output, "write_backtest_report", lambda *_, **__: None)


def test_the_folder_and_the_printed_table(cli, words, tmp_path):
    status, printed, _ = cli(*words, "--seed", "0", "--capacity", "1000")
    out = tmp_path / "out"
    assert status == 0
    assert {path.name for path in out.iterdir()} == {
        *("report.html", "summary.json", "days.csv", "details.csv")
    }
    days = pd.read_csv(out / "days.csv")
    assert list(days) == ["delivery_start", "strategy", "pnl", *PARTS]
    assert days["delivery_start"][0] == "2024-01-08T23:00:00+01:00"
    np.testing.assert_allclose(days[PARTS].sum(axis=1), days["pnl"])
    np.testing.assert_allclose(days["pnl"], plain_result().days["pnl"], rtol=1e-4)

    pnl = days.pivot(index="delivery_start", columns="strategy", values="pnl")
    assert re.search(rf"Median gain, EUR +{(pnl['optimal'] - pnl['twap']).median():,.0f} ", printed)
    assert "seven earlier days of day_ahead_price: 2024-01-01 23:00" in printed
    assert "paper's proxy" in printed and printed.isascii()
    command = html.unescape(
        re.search("<pre>(.*?)</pre>", (out / "report.html").read_text(encoding="utf-8"))[1]
    )
    repeat = shlex.split(command)
    assert sorted(repeat) == sorted(["jaxsoc", *map(str, words), "--capacity", "1000.0"])


@pytest.mark.usefixtures("no_page")
def test_json_is_the_summary_alone_and_own_prices_are_named(cli, words, tmp_path):
    trades(["2024-01-02", "2024-01-04"]).to_csv(tmp_path / "trades.csv", index=False)
    status, printed, _ = cli(*words, "--prices", tmp_path / "trades.csv", "--json")
    summary = json.loads(printed)
    assert status == 0
    assert summary == json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    assert (summary["prices"], summary["days"]) == ("file", 2)
    assert [row["delivery_start"] for row in summary["skipped"]] == ["2024-01-03T23:00:00+01:00"]


@pytest.mark.usefixtures("no_page")
@pytest.mark.parametrize("protocol", ["causal", "paper"])
def test_walk_forward_hands_the_past_to_the_calibration(cli, words, monkeypatch, protocol):
    calls = []

    def refit(history, config, **options):
        calls.append((history.index[-1], options["protocol"], options["prices"]))
        return config

    monkeypatch.setattr("calibration.refit", refit)
    status, printed, _ = cli(
        *words, "--walk-forward", "--start", "2024-01-15", "--protocol", protocol
    )
    assert status == 0
    assert ("refitted on earlier" in " ".join(printed.split())) == (protocol == "causal")
    assert calls == [(pd.Timestamp("2024-01-14 23:00+01:00"), protocol, "proxy")]


def test_product_flags_reach_the_backtest(cli, words, monkeypatch):
    seen = {}

    def backtest(market, config, **choices):
        seen.update(choices, rules=config.market)
        raise KeyboardInterrupt

    monkeypatch.setattr(_backtest, "backtest", backtest)
    flags = "--lead 30 --delivery-minutes 15 --opens 15:00 --simulate-prices --seed 3"
    flags += " --grid 5x9x31"
    cli(*words, *flags.split(), "--position", "day-ahead", "--intraday-forecast", "08:00")
    rules = seen["rules"]
    assert (rules.trading_minutes, rules.lead_minutes, rules.delivery_minutes) == (150, 30, 15)
    names = ("opens", "prices", "seed", "position", "intraday_forecast")
    assert [seen[name] for name in names] == ["15:00", "simulated", 3, "day-ahead", "08:00"]
    assert seen["grid"].shape == (5, 9, 31)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--delivery noon", "delivery must be a time of day"),
        ("--capacity -5", "capacity must be above 0"),
        ("--grid huge", "--grid cannot be 'huge'"),
        ("--lead 500", "--lead must be"),
        ("--prices nowhere.csv", "nowhere.csv"),
        ("--start 2030-01-01", "after the data"),
        ("--out market.csv/out", "market.csv is a file"),
    ],
)
def test_bad_input_gives_one_message_and_no_folder(
    cli, words, tmp_path, monkeypatch, flags, message
):
    monkeypatch.chdir(tmp_path)
    status, printed, errors = cli(*words, *flags.split())
    assert (status, printed) == (2, "")
    assert message in errors and "Traceback" not in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "flags", [pytest.param((), marks=pytest.mark.unoptimised), ("--model", "paper")]
)
@undrawn
@pytest.mark.slow
def test_the_demo_says_that_its_market_is_generated(cli, tmp_path, flags):
    status, printed, _ = cli("demo", *flags, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert (status, summary["days"], summary["skipped"]) == (0, 30, [])
    for text in (
        printed,
        summary["caveats"][0],
        (tmp_path / "report.html").read_text(encoding="utf-8"),
    ):
        assert "The market is generated" in text
    assert summary["model"] == ("paper" if flags else "desk")
    if not flags:
        assert len(summary["caveats"]) == 1
        assert 0 < summary["breakdown"]["optimal"]["turnover_share"] < 0.2


@pytest.mark.usefixtures("no_page")
@pytest.mark.slow
def test_quarter_hours_in_austria(cli, real_data, tmp_path):
    (tmp_path / "quarter.toml").write_text(SHORT_FILE + "delivery_minutes = 15\n", encoding="utf-8")
    flags = "--zone Austria --installed 4000 --delivery 12:15 --json"
    files = [real_data / "smard/austria_2025_01", "--config", tmp_path / "quarter.toml"]
    status, printed, _ = cli("backtest", *files, *flags.split(), "--out", tmp_path)
    assert (status, json.loads(printed)["days"]) == (0, 31)
    export = pd.read_csv(files[0] / "Actual_generation_winter.csv", sep=";", thousands=",")
    metered = export[export["Start date"].str.endswith("12:15 PM")].filter(like="Wind onshore")
    delivered = pd.read_csv(tmp_path / "details.csv").query("strategy == 'twap'")["delivered_mwh"]
    np.testing.assert_allclose(delivered, metered.squeeze())
