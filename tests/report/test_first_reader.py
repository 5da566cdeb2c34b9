"""The desk's outputs say what they rest on, and explain themselves to a first reader."""

import dataclasses
import html
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc import DeskMarket, DeskPrice, InputError, report
from jaxsoc.data import read_market
from jaxsoc.trading import solve_caveats
from jaxsoc.trading._notes import of_defaults
from tests.backtest import desks
from tests.backtest.markets import hourly_market
from tests.cases import small_desk
from tests.report.results import INDEXED, built_desk
from tests.trading.books import NOW, book

pytestmark = pytest.mark.unoptimised
REAL = "pnl_at_imbalance_price"


def said(result):
    return " ".join(report.backtest_text(result, "page", details=True).split())


def with_days(result, days):
    return dataclasses.replace(result, days=days)


@pytest.fixture(scope="module", params=["built", pytest.param("traded", marks=pytest.mark.slow)])
def indexed(request):
    """Default premiums, and imbalance prices that are always 7 EUR/MWh against the producer."""
    if request.param == "built":
        return built_desk()
    market = hourly_market()
    index = market["day_ahead_price"] + np.random.default_rng(0).normal(0, 20, len(market))
    loss = 7 * np.sign(market["forecast_mw"] - market["actual_mw"])
    return desks.run(market.assign(intraday_index=index, imbalance_price=index + loss), INDEXED)


def test_real_prices_lead_and_the_premium_is_set_against_what_was_paid(indexed):
    paid = indexed.balancing.xs("day_ahead", level="strategy")
    np.testing.assert_allclose(paid.filter(like="premium_"), [[4] * 3, [7] * 3])
    text = said(indexed)
    assert "This rests on real imbalance prices, an intraday price index" in text
    assert "against the index: 4 EUR, which is a default and not fitted." in text
    assert "Day-ahead only lost 7.00 (95 % interval 7.00 to 7.00)." in text
    assert "Defaults, not fitted to any data: premium_short and premium_long (4 EUR/MWh)" in text


def test_only_real_prices_get_a_verdict_where_there_are_any(indexed):
    """Here the policy wins by far at its own premium, and loses by far at real prices."""
    days = indexed.days
    edge = 100.0 * (days["strategy"] == "optimal")
    flattered = days.assign(pnl=days["pnl"] + edge, **{REAL: days[REAL] - edge})
    text = said(with_days(indexed, flattered))
    assert "The loss is beyond noise" in text and text.count("Verdict") == 1
    assert not any(word in text for word in ("The saving is", "dearer"))
    alone = said(with_days(indexed, flattered.drop(columns=REAL)))
    assert "rests on assumed imbalance prices" in alone and "The saving is beyond noise" in alone


def test_real_prices_that_are_missing_are_not_passed_off_as_whole(indexed):
    days = indexed.days
    few = days.assign(**{REAL: days[REAL].where(days["delivery_start"].dt.day < 5)})
    assert "Only 3 of the 13 days have imbalance prices" in said(with_days(indexed, few))
    none = with_days(indexed, days.drop(columns=REAL))
    assert "real imbalance prices" not in said(none).lower()
    with pytest.raises(InputError, match="has an imbalance price"):
        report.plot_savings(none, settlement="imbalance_price")


def test_no_imbalance_has_no_premium(indexed):
    balanced = with_days(indexed, indexed.days.assign(imbalance_mwh=1e-14))
    assert balanced.balancing.filter(like="premium_").isna().all(axis=None)
    assert "Day-ahead only lost" not in said(balanced)


@pytest.mark.parametrize(
    ("premiums", "words"),
    [
        ([(9, 6)], ": 9 EUR for a shortfall and 6 for a surplus."),
        ([(9, 4)], "4 for a surplus, of which one is an unfitted default."),
        ([(9, 6), (8, 6)], "It changes with the refits."),
    ],
)
def test_the_premium_that_is_stated_is_the_one_that_was_traded(indexed, premiums, words):
    refits = [{"config": {"market": {"premium_short": s, "premium_long": n}}} for s, n in premiums]
    assert words in said(dataclasses.replace(indexed, refits=refits))


@pytest.mark.parametrize(("settlement", "column"), [("premium", "pnl"), ("imbalance_price", REAL)])
def test_savings_follow_the_settlement_and_equal_ones_share_a_line(indexed, settlement, column):
    optimal, rivals = report.plot_savings(indexed, settlement=settlement).lines
    totals = indexed.days.groupby("strategy")[column].sum()
    assert optimal.get_ydata()[-1] == pytest.approx(totals["optimal"] - totals["day_ahead"])
    assert rivals.get_label() == "Follow forecast = Slices = Last hour"


def test_one_decision_is_told_and_not_drawn(indexed, tmp_path):
    report.write_backtest_report(indexed, tmp_path / "page.html")
    page = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert page.count("<img ") == 4 and page.count("There was one decision, at ") == 3
    assert 'alt="At real imbalance prices' in page and 'alt="At assumed' not in page
    assert not re.search(r"premiums?\b", page), "to a German marketer, that is the market premium"
    config = re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL)[-1]
    assert tomllib.loads(config) == indexed.settings["config"]
    assert "error_weights = [[0.0, 1.2, -0.3], " in config


def test_only_defaults_are_called_defaults():
    market = DeskMarket(premium_short=9.0)
    (note,) = of_defaults(DeskPrice(sigma=5.0, jump_intensity=0.0), market)
    assert "premium_long (4 EUR/MWh), and how the price moves (rho)." in note
    (scope,) = solve_caveats(small_desk())
    assert "with 4 decisions" in scope and "buying back" in scope
    scope, start = solve_caveats(small_desk(start_price=80, start_time=0.8, curtailment_price=None))
    assert "with 1 decision." in scope and "buying back" not in scope
    assert start.startswith("The start's price (80 EUR/MWh) is a default.")


@pytest.mark.parametrize(
    ("key", "side"), [("premium_long", "surplus"), ("premium_short", "shortfall")]
)
def test_solve_names_a_negative_premium(key, side):
    _, note = solve_caveats(small_desk(**{key: -5}))
    assert note.startswith(f"{key} is -5, which is below 0, so the policy will seek a {side}.")


@pytest.mark.parametrize("lot", [None, 0.25])
def test_orders_say_what_they_cover_and_ask_for_a_lot(cli, tmp_path, lot):
    with pytest.warns(UserWarning, match="older release"):
        solved = jaxsoc.load_policy(Path(__file__).parents[1] / "trading/stored/desk_v2.npz")
    jaxsoc.save_policy(
        dataclasses.replace(solved, problem=solved.problem.replace(lot=lot)), tmp_path / "p.npz"
    )
    book(1).to_csv(tmp_path / "book.csv", index=False)
    status, out, _ = cli("orders", tmp_path / "p.npz", tmp_path / "book.csv", "--now", NOW)
    assert status == 0 and out.splitlines()[0].endswith("output_cap_mw  reason")
    assert "only this 15-minute step" in out and ("Set lot = 0.1" in out) == (lot is None)


def test_a_config_in_place_of_a_policy_is_sent_to_solve(cli, tmp_path):
    jaxsoc.save_scenario(small_desk(), config := tmp_path / "fit.toml")
    status, _, err = cli("orders", config, "book.csv")
    assert status == 2 and f"jaxsoc solve {config} --out policy.npz" in err


@pytest.mark.parametrize(
    ("entry", "flags", "origin"),
    [
        ({"timezone": "UTC"}, {}, "UTC, as given for this file"),
        ({}, {"timezone": "UTC"}, "UTC (--timezone)"),
        ({}, {}, "Europe/Berlin by default"),
    ],
)
def test_an_import_names_where_its_time_zone_came_from(tmp_path, entry, flags, origin):
    times = pd.date_range("2024-01-01", periods=48, freq="h")
    pd.DataFrame({"Valid": times, "Power": np.arange(48.0)}).to_csv(tmp_path / "f.csv", index=False)
    told = {"columns": {"time": "Valid", "forecast": "Power"}, "units": {"forecast": "MW"}}
    found = []
    read_market(tmp_path / "f.csv", describe={"*.csv": told | entry}, on_read=found.append, **flags)
    assert f"times without an offset were read as {origin}" in found[0].notes
