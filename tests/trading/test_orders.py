"""What `orders` decides, and what it refuses to decide."""

import functools
import logging

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsoc
from jaxsoc import InputError
from jaxsoc.data import read_forecasts, read_intraday_prices
from tests.backtest import desks
from tests.backtest.markets import hourly_market
from tests.trading.books import CAPACITY, FEE, HOUR, LOT, MOST, NOW, START, book, policy, row

pytestmark = pytest.mark.unoptimised


def ask(now=NOW, **changes):
    return jaxsoc.orders(policy(), pd.DataFrame([row(**changes)]), now).iloc[0]


def signed(orders):
    return orders["quantity_mw"] * np.where(orders["action"] == "buy", -1, 1)


@pytest.mark.parametrize("rules", [{}, {"lot": 0.4, "curtailment_price": None}])
@pytest.mark.slow
def test_a_day_replayed_book_by_book_gives_the_backtests_trades(rules):
    market, config = hourly_market(), desks.with_part("market", **rules)
    tape, issues = desks.tape(market, empty=0).drop(columns="volume"), desks.vintages(market)
    prices, forecasts = read_intraday_prices(tape), read_forecasts(issues)
    result = desks.run(market, config, prices=prices, forecasts=forecasts)
    starts = market.index[24 * 5 : 24 * 6]
    traded = result.trajectories(starts).query("strategy == 'optimal'")
    standing = jaxsoc.solve(config.problem(), grid="fast").policy

    held = traded.groupby("delivery_start")["position"].first().to_numpy()
    seen = traded.dropna(subset="rate").set_index(["time", "delivery_start"])
    day = pd.DataFrame({"delivery_start": starts, "delivery_end": starts + HOUR}, index=starts)
    caps = pd.Series(np.nan, starts)
    for now in pd.date_range(starts[0] - 3 * HOUR, starts[-1], freq="15min"):
        known = seen[seen.index.get_level_values("time") == now].droplevel("time").reindex(starts)
        last = [prices.path(s, s + HOUR, [now - desks.STEP, now])[1] for s in starts]
        current = day.assign(forecast_mw=known["production_mw"], price=last, position_mw=held)
        orders = jaxsoc.orders(standing, current, now)
        expected = known["rate"].fillna(0) / 4
        np.testing.assert_allclose(signed(orders), expected, atol=1e-7)
        assert not (orders["action"] == "stale").any()
        held = orders["target_mw"].to_numpy()
        caps = caps.mask(starts - 2 * desks.STEP == now, orders["output_cap_mw"])
    final = traded.groupby("delivery_start")["position"].last()
    np.testing.assert_allclose(held, final, atol=1e-7)
    assert (traded["rate"] > 0).sum() > 20 < (traded["rate"] < 0).sum()
    days = result.days.query("strategy == 'optimal'").set_index("delivery_start").loc[starts]
    curtailed = (days["delivered_mwh"].to_numpy() - caps).clip(lower=0).fillna(0)
    np.testing.assert_allclose(curtailed, days["curtailed_mwh"], atol=1e-7)
    assert (curtailed > 0).any() == (not rules)


def test_the_side_and_the_limit_follow_the_shadow_price():
    for forecast, action, side in ((70, "sell", 1), (30, "buy", -1)):
        order = ask(forecast_mw=forecast)
        state = (0.5, forecast / CAPACITY, 60, 50)
        advice = jaxsoc.advise(policy(), *state)
        assert order["action"] == action
        assert order["quantity_mw"] == pytest.approx(abs(advice.order_mw))
        assert order["target_mw"] == pytest.approx(50 + advice.order_mw)
        assert order["limit_price"] == pytest.approx(advice.shadow_price + side * FEE, abs=0.01)
        assert side * order["limit_price"] <= side * 60 - 1
    assert ask(forecast_mw=50)["action"] == "hold" and np.isnan(ask(forecast_mw=50)["limit_price"])


def test_a_quoted_spread_takes_the_place_of_the_policys():
    def quoted(half):
        return ask(forecast_mw=62, price=None, bid=60 - half, ask=60 + half)

    assert quoted(1).equals(ask(forecast_mw=62))
    sizes = [quoted(half)["quantity_mw"] for half in (0, 1, 3, 20)]
    assert sizes[0] > sizes[1] > sizes[2] > sizes[3] == 0
    assert quoted(3)["limit_price"] <= 57
    assert ask(forecast_mw=62, price=500, bid=59, ask=61).equals(quoted(1))
    assert ask(forecast_mw=62, bid=59, ask=None).equals(quoted(1))


def test_a_late_call_is_cut_to_the_time_left():
    whole, late = (ask(NOW + pd.Timedelta(minutes=m), forecast_mw=90) for m in (0, 10))
    assert late["quantity_mw"] == pytest.approx(
        LOT * np.ceil(whole["quantity_mw"] / 3 / LOT - 1e-6)
    )


@pytest.mark.parametrize("price, is_capped", [(-40, True), (9, True), (11, False)])
def test_the_plant_is_capped_where_a_surplus_would_earn_less_than_curtailing(price, is_capped):
    order = ask(price=price)
    assert order["output_cap_mw"] == order["target_mw"] or not is_capped
    assert np.isnan(order["output_cap_mw"]) != is_capped
    closing = {"price": price, "price_time": START - HOUR / 2, "forecast_mw": None}
    delivering, over = (ask(START + hours * HOUR, **closing) for hours in (0.75, 1))
    assert (delivering["output_cap_mw"] == 50) == is_capped and np.isnan(over["output_cap_mw"])


@pytest.mark.parametrize(
    "minutes, action",
    [(-76, "hold"), (-75, "sell"), (-16, "sell"), (-15, "closed"), (999, "closed")],
)
def test_a_product_trades_from_its_opening_to_its_gate(minutes, action):
    now = START + pd.Timedelta(minutes=minutes)
    assert ask(now, forecast_mw=90)["action"] == action
    assert ask(now, price=None)["action"] == action.replace("sell", "stale")


def test_tomorrows_products_wait_for_the_exchange():
    midnight = pd.Timestamp("2025-06-03 00:00+02:00")
    one, now = pd.DataFrame([row(midnight, forecast_mw=90)]), midnight - HOUR
    actions = [jaxsoc.orders(policy(), one, now, opens=o)["action"][0] for o in ("23:00", "23:15")]
    assert actions == ["sell", "hold"]


@pytest.mark.parametrize(
    "changes, reason",
    [
        ({"price": None}, "no price"),
        ({"price": None, "bid": 59}, "no price"),
        ({"forecast_mw": None}, "no forecast"),
        ({"position_mw": None}, "no position"),
        ({"price_time": NOW - pd.Timedelta("31min")}, "price is 31 minutes old"),
        ({"forecast_time": NOW - pd.Timedelta("181min")}, "forecast is 181 minutes old"),
        ({"price_time": NOW + HOUR}, "price_time is 60 minutes ahead"),
        ({"forecast_mw": 100.1}, "100.1 MW is above the capacity of 100 MW"),
        ({"forecast_mw": -20}, "far below zero"),
        ({"delivery_end": START + HOUR / 4}, "lasts 15 minutes, not the policy's 60"),
        ({"delivery_end": START - HOUR}, "lasts -60 minutes"),
        ({"delivery_start": None}, "no delivery_start"),
        ({"delivery_start": "soon"}, "'soon' does not read as a time"),
        ({"price_time": "just now"}, "'just now' does not read as a time"),
        ({"price": "sixty"}, "'sixty' in the column 'price' is not a number"),
        ({"price": np.inf}, "is not a number"),
        ({"price": 1e5}, "beyond 9,999"),
        ({"bid": 61, "ask": 59}, "bid is above the ask"),
        ({"position_mw": 50_000}, "check its unit"),
    ],
)
@pytest.mark.parametrize("form", [pd.DataFrame, list])
def test_a_bad_row_is_named_and_blocks_no_other(changes, reason, form):
    good = row(START + HOUR / 4, forecast_mw=80)
    rows = [row(forecast_mw=80) | changes, good]
    bad, other = (order for _, order in jaxsoc.orders(policy(), form(rows), NOW).iterrows())
    assert (bad["action"], bad["quantity_mw"]) == ("stale", 0) and reason in bad["reason"]
    assert bad[["limit_price", "output_cap_mw"]].isna().all()
    assert other["action"] == "sell"
    assert other.drop("reason").equals(jaxsoc.orders(policy(), [good], NOW).iloc[0].drop("reason"))


def test_what_could_not_be_checked_or_capped_is_said():
    rows = [
        row(forecast_mw=80),
        row(START + HOUR / 4, price_time=NOW),
        row(START - HOUR, price=None),
    ]
    orders = jaxsoc.orders(policy(), rows, NOW)
    assert orders["action"].tolist() == ["sell", "hold", "closed"]
    assert orders["reason"].tolist() == [
        "no price_time, so that age was not checked",
        "",
        "past its gate, and no cap can be given: no price",
    ]


def test_ages_are_inclusive_and_can_be_set():
    old = [row(forecast_mw=80, price_time=NOW - HOUR / 2, forecast_time=NOW - 3 * HOUR)]
    ages = ({}, {"max_price_age": 29}, {"max_forecast_age": 179})
    actions = [jaxsoc.orders(policy(), old, NOW, **age)["action"][0] for age in ages]
    assert actions == ["sell", "stale", "stale"]


def test_no_copy_of_a_repeated_product_gets_an_order():
    again = row(START.tz_convert("Asia/Tokyo"), forecast_mw=70)
    rows = [row(forecast_mw=80), row(START + HOUR / 4, forecast_mw=80), again]
    orders = jaxsoc.orders(policy(), rows, NOW)
    assert orders["action"].tolist() == ["stale", "sell", "stale"]
    assert orders["reason"][2] == "the product is repeated"


@pytest.mark.parametrize("position, target", [(110, 100), (180, 150), (-7, 0), (-90, -60)])
def test_a_position_outside_the_limits_is_traded_back_at_any_spread(position, target):
    forecast = CAPACITY * (position > 0)
    cells = row(position_mw=position, forecast_mw=forecast, price=None, bid=10, ask=110)
    order = jaxsoc.orders(policy(), [cells], NOW, trade_back=True).iloc[0]
    assert order["target_mw"] == target and "outside the limits" in order["reason"]
    assert order["limit_price"] >= 110 if position > 0 else order["limit_price"] <= 10


ABSURD = st.sampled_from([None, np.nan, np.inf, -1e308, 1e308, 5e-324, 10**400, "", "x", True, [1]])
MOMENTS = st.integers(-20, 100).map(lambda minutes: NOW + pd.Timedelta(minutes=minutes))


@st.composite
def random_rows(draw):
    mid, half = draw(st.floats(-200, 300)), draw(st.floats(0, 10))
    cells = row(
        draw(MOMENTS),
        forecast_mw=draw(st.floats(-3, 103)),
        position_mw=draw(st.floats(-40, 140) | st.sampled_from([0, 0.2, 99.8, 100])),
        price=mid,
    ) | draw(st.sampled_from([{}, {"bid": mid - half, "ask": mid + half}]))
    names = st.sampled_from([*cells, "price_time", "forecast_time"])
    return cells | draw(st.dictionaries(names, ABSURD | st.floats() | MOMENTS, max_size=1))


@settings(max_examples=150)
@given(st.lists(random_rows(), min_size=2, max_size=8), st.booleans())
def test_no_book_gets_an_order_that_breaks_a_limit(rows, as_table):
    rows = [row(START + 9 * HOUR), *rows]  # So that every column is there.
    source = pd.DataFrame(rows, dtype=object) if as_table else rows
    orders = jaxsoc.orders(policy(), source, NOW, trade_back=True)
    assert len(orders) == len(rows)
    for cells, order in zip(rows, orders.itertuples(), strict=True):
        assert (order.quantity_mw > 0) == (order.action in ("sell", "buy"))
        assert np.isfinite(order.limit_price) == (order.quantity_mw > 0)
        assert not (order.output_cap_mw < 0 or order.output_cap_mw > CAPACITY)
        if order.quantity_mw == 0:
            continue
        held, sold = float(cells["position_mw"]), order.quantity_mw * (order.action == "sell" or -1)
        assert order.quantity_mw / LOT == round(order.quantity_mw / LOT) <= MOST / LOT
        assert order.target_mw == pytest.approx(held + sold, abs=1e-9)
        assert min(held, 0) - 1e-6 <= order.target_mw <= max(held, CAPACITY) + 1e-6
        assert HOUR / 4 < order.delivery_start - NOW <= 1.25 * HOUR


def test_a_new_size_of_book_compiles_nothing(caplog):
    ask()
    with jax.log_compiles(), caplog.at_level(logging.WARNING, "jax"):
        sizes = [len(jaxsoc.orders(policy(), book(rows), NOW)) for rows in (0, 3, 96, 129, 300)]
        quiet = list(caplog.messages)
        jax.jit(functools.partial(jax.lax.add, 1.0))(2.0)
    assert sizes == [0, 3, 96, 129, 300] and not quiet and caplog.messages


def test_a_long_book_is_answered_like_a_short_one():
    rows = [row(START + 24 * day * HOUR) for day in range(1, 200)] + [row(forecast_mw=80)]
    assert jaxsoc.orders(policy(), rows, NOW).iloc[-1].equals(ask(forecast_mw=80))


def test_the_orders_keep_the_books_index_and_leave_it_unchanged():
    mine = book(3).set_axis(["c", "a", "b"])
    before = mine.copy()
    assert jaxsoc.orders(policy(), mine, NOW).index.equals(mine.index) and mine.equals(before)


def test_now_is_the_clock_by_default():
    soon = pd.Timestamp.now("UTC") + 0.75 * HOUR
    rows = [row(soon + hours * HOUR, forecast_mw=90) for hours in (-1, 0, 1)]
    actions = jaxsoc.orders(policy(), rows, opens="00:00")["action"]
    assert actions.tolist() == ["closed", "sell", "hold"]


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"now": "noon"}, "now: 'noon' does not read as a time"),
        ({"now": "2025-10-26 02:30"}, "comes twice"),
        ({"now": "2025-03-30 02:30"}, "does not exist"),
        ({"max_price_age": -1}, "at least 0"),
        ({"log": "log.jsonl"}, "give the file's path"),
    ],
)
def test_bad_arguments_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        jaxsoc.orders(policy(), book(1), **keywords)
