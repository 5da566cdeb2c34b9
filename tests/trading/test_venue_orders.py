"""`orders` follows the policy's venue, and its reasons to trade."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc import InputError, Venue
from tests.cases import small_desk
from tests.trading.books import HOUR, NOW, START, policy, row

pytestmark = pytest.mark.unoptimised
LAST = START - HOUR / 2


def in_venue(venue, standing=None):
    standing = standing or policy()
    return dataclasses.replace(standing, problem=standing.problem.replace(venue=venue))


@functools.cache
def dutiful():
    """Under one price, with little but `max_open` to make it trade."""
    rules = {"premium_short": 0, "premium_long": 0, "risk_aversion": 0, "max_open": 5, "lot": 0.25}
    return jaxsoc.solve(small_desk(**rules, imbalance_impact=0.01), grid="fast").policy


def ask(standing, now, **changes):
    return jaxsoc.orders(standing, [row(**changes)], now).iloc[0]


def test_products_of_one_block_are_equally_urgent_and_close_together():
    standing = in_venue(Venue("ES", gate_minutes=240))
    book = [row(START + n * HOUR, position_mw=70) for n in range(5)]
    orders = jaxsoc.orders(standing, book, LAST)
    alone = ask(policy(), LAST, position_mw=70)["quantity_mw"]
    assert orders["quantity_mw"].tolist() == [alone] * 4 + [0] and alone > 10
    later = jaxsoc.orders(standing, book, LAST + HOUR / 3)
    assert later["action"].tolist() == ["closed"] * 4 + ["hold"]


def test_the_clock_the_limit_and_the_currency_are_the_venues(cli, tmp_path):
    standing, london = in_venue("GB"), START.tz_convert("Europe/London").tz_localize(None)
    local = row(london, position_mw=70, currency="GBP")
    with pytest.warns(UserWarning, match="read as Europe/London"):
        found = jaxsoc.orders(standing, [local], london - 0.75 * HOUR)
    pd.testing.assert_frame_equal(found, jaxsoc.orders(policy(), [row(position_mw=70)], NOW))
    assert ask(standing, NOW, price=6001)["reason"] == "the price is beyond 6,000 GBP/MWh"
    for one, other in ((standing, "EUR"), (policy(), "GBP")):
        with pytest.raises(InputError, match=f"the book's prices are in {other}"):
            ask(one, NOW, currency=other)

    jaxsoc.save_policy(standing, path := tmp_path / "policy.npz")
    assert np.load(path)["format_version"] == 4
    assert jaxsoc.load_policy(path).problem.venue == Venue("GB")
    pd.DataFrame([row()]).to_csv(tmp_path / "book.csv", index=False)
    out = cli("orders", path, tmp_path / "book.csv", "--now", "2025-06-02 10:15")[1]
    assert "2025-06-02 11:00-12:00 BST" in out and "At 2025-06-02 10:15:00 BST" in out
    out = cli("advise", path, "--time", 0, "--production", 0.5, "--price", 60, "--position", 0)[1]
    assert "GBP/MWh" in out and "EUR" not in out


def test_trading_opens_when_the_venue_says():
    start, late = pd.Timestamp("2025-06-02 00:00+02:00"), Venue(trading_opens="23:20")
    reasons = [
        ask(standing, start - 0.75 * HOUR, start=start)["reason"]
        for standing in (policy(), in_venue(late))
    ]
    assert reasons == ["", "not open yet"]


@pytest.mark.parametrize("now", [LAST, LAST + HOUR / 5])
@pytest.mark.slow
def test_the_last_order_ends_within_max_open_at_any_spread_and_however_late(now):
    order = ask(dutiful(), now, position_mw=62.1, bid=20, ask=100)
    assert (order["action"], order["quantity_mw"], order["open_mw"]) == ("buy", 7.25, 4.85)
    assert order["limit_price"] == pytest.approx(100 + 0.1 * 7.25 * 4)
    assert order["reason"] == "max_open requires this order"
    assert ask(dutiful(), now, position_mw=54.9)["action"] == "hold"
    assert "max_open cannot be kept" in ask(dutiful(), now, position_mw=95)["reason"]


@pytest.mark.slow
def test_the_cap_lets_the_plant_deliver_the_surplus_that_still_pays():
    caps = [ask(dutiful(), START, position_mw=20, price=p)["output_cap_mw"] for p in (-1, 0.5, 9)]
    np.testing.assert_allclose(caps, [20, 20 + 0.5 / 0.02, np.nan])
    assert ask(dutiful(), LAST, position_mw=0, price=-30)["action"] == "hold"
