"""Which products there are, and what each protocol makes of the market table."""

import datetime

import numpy as np
import pandas as pd
import pytest

from jaxsoc import InputError, Market
from jaxsoc.data import read_intraday_prices
from jaxsoc.history import Plan, Timeline, list_products, shared_market, stamps
from jaxsoc.trading.backtest import backtest, product_day
from tests.backtest.markets import (
    SHORT,
    ZONE,
    hourly_market,
    in_quarters,
    local,
    quoted,
    trades,
    with_rules,
)

DAY = "2024-01-10"
MARKET = hourly_market()


def at(column, clock, day=DAY):
    return MARKET.loc[local(f"{day} {clock}"), column]


def products_of(day, market=None, **choices):
    plan, date = Plan(**choices), datetime.date.fromisoformat(day)
    market = shared_market(plan, market or Market())
    return list_products(plan, market, date, date), market


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), (DAY, 24), ("2024-10-27", 25)])
@pytest.mark.parametrize("minutes", [60, 15])
def test_all_products_of_a_day_tile_it(day, hours, minutes):
    products, _ = products_of(day, Market(delivery_minutes=minutes), delivery="all")
    expected = pd.date_range(local(day), periods=hours * 60 // minutes, freq=f"{minutes}min")
    assert list(stamps(products.start, ZONE)) == list(expected)


def test_a_repeated_hour_is_delivered_twice_and_a_skipped_one_is_marked():
    assert np.diff(products_of("2024-10-27", delivery="02:00")[0].start) == [60]
    assert products_of("2024-03-31", delivery="02:00")[0].exists.tolist() == [False]


@pytest.mark.parametrize("day", ["2024-03-31", DAY, "2024-10-27"])
@pytest.mark.parametrize("lead", [5, 30])
def test_every_product_opens_at_three_on_the_day_before(day, lead):
    products, market = products_of(day, Market(lead_minutes=lead), delivery="all", opens="15:00")
    timeline = Timeline.of(products, market)
    eve = datetime.date.fromisoformat(day) - datetime.timedelta(days=1)
    assert set(stamps(timeline.opening[:, 0], ZONE)) == {local(f"{eve} 15:00")}
    assert (timeline.decisions[:, -1] == products.start - lead - 5).all()


def test_only_the_papers_protocol_trades_before_the_market_opens():
    opening = {
        protocol: stamps(products_of(DAY, delivery="06:00", protocol=protocol)[0].opening, ZONE)[0]
        for protocol in ("paper", "causal")
    }
    assert opening == {"paper": local("2024-01-09 07:00"), "causal": local("2024-01-09 15:00")}


def test_an_hour_that_starts_at_a_quarter_past_is_warned_of():
    with pytest.warns(UserWarning, match="set delivery_minutes to 15"):
        products_of(DAY, delivery="12:15")


def test_the_papers_conventions():
    problem, paths = product_day(MARKET, DAY, SHORT, protocol="paper", capacity=50)
    seven, eight, nine = (at("day_ahead_price", f"{hour}:00") for hour in (19, 20, 21))
    np.testing.assert_allclose(paths.price[:5], np.linspace(eight, nine, 5))
    np.testing.assert_allclose(problem.price.forecast[0], np.linspace(seven, eight, 5)[:4].mean())
    np.testing.assert_allclose(paths.production[2], at("actual_mw", "20:00") / 1000)
    np.testing.assert_allclose(problem.production.forecast[2], at("forecast_mw", "20:00") / 1000)
    np.testing.assert_allclose(paths.delivered, at("actual_mw", "23:00") / 20)
    np.testing.assert_allclose(problem.market.penalty, problem.price.forecast[:-1].max(), rtol=0.02)


def test_the_causal_conventions():
    problem, paths = product_day(MARKET, DAY, SHORT, position="day-ahead")
    seven, eight = at("day_ahead_price", "19:00"), at("day_ahead_price", "20:00")
    np.testing.assert_allclose(paths.price[:5], np.linspace(seven, eight, 5))
    week = [at("day_ahead_price", "20:00", f"2024-01-{day:02}") for day in range(3, 10)]
    np.testing.assert_allclose(problem.price.forecast[4], np.mean(week))
    errors = paths.production - problem.production.mean(problem.market.trading_times[:-1])
    completed = [at("actual_mw", t) - at("forecast_mw", t) for t in ("19:00", "20:00", "21:00")]
    np.testing.assert_allclose(1000 * errors, np.repeat(completed, 4))
    np.testing.assert_allclose(problem.delivery_outlook().energy, at("forecast_mw", "23:00"))
    np.testing.assert_allclose(problem.market.initial_position, at("forecast_mw", "23:00"))


def test_the_price_profile_keeps_to_the_clock_when_it_changes():
    market = hourly_market(start="2024-03-21")
    market["day_ahead_price"] = market.index.tz_convert(ZONE).hour * 1.0
    problem, paths = product_day(market, "2024-04-02", SHORT)
    np.testing.assert_allclose(problem.price.forecast[:12], paths.price)


@pytest.mark.parametrize("protocol", ["paper", "causal"])
def test_repeating_hours_over_their_quarters_changes_nothing(protocol):
    (problem, paths), (same_problem, same_paths) = (
        product_day(market, DAY, SHORT, protocol=protocol)
        for market in (MARKET, in_quarters(MARKET))
    )
    np.testing.assert_allclose(same_problem.production.forecast, problem.production.forecast)
    np.testing.assert_allclose(same_problem.price.forecast, problem.price.forecast)
    for same, value in zip(same_paths, paths, strict=True):
        np.testing.assert_allclose(same, value)


def test_a_quarter_hour_is_metered_and_read_as_one():
    market = in_quarters(MARKET)
    market["actual_mw"] = market["forecast_mw"] + np.arange(len(market)) % 7
    rules = with_rules(delivery_minutes=15)
    problem, paths = product_day(market, DAY, rules, delivery="12:15")
    np.testing.assert_allclose(paths.delivered, market["actual_mw"][local(f"{DAY} 12:15")] / 4)
    errors = paths.production - problem.production.mean(problem.market.trading_times[:-1])
    completed = (market["actual_mw"] - market["forecast_mw"])[local(f"{DAY} 09:00") :]
    np.testing.assert_allclose(1000 * errors, completed[:12], atol=1e-9)


def test_own_prices_are_traded_from_the_first_quote_on_the_day_ahead_forecast():
    problem, paths = product_day(MARKET, DAY, SHORT, prices=quoted([DAY], first="-115min"))
    assert problem.start.time == 1.25
    np.testing.assert_allclose(paths.price[5], trades([DAY], "-115min")["price"][:3].mean())
    np.testing.assert_allclose(problem.price.forecast, at("day_ahead_price", "23:00"))


def test_simulated_prices_follow_the_seed_and_the_product():
    def deviations(day, seed):
        problem, paths = product_day(MARKET, day, SHORT, prices="simulated", seed=seed)
        return paths.price - problem.price.forecast[0]

    assert deviations(DAY, 0)[0] == 0
    np.testing.assert_array_equal(deviations(DAY, 0), deviations(DAY, 0))
    assert not np.allclose(deviations(DAY, 0), deviations(DAY, 1))
    assert not np.allclose(deviations(DAY, 0), deviations("2024-01-11", 0))


@pytest.mark.parametrize(
    ("column", "clock", "value", "reason"),
    [
        ("actual_mw", "21:00", np.nan, "actual_mw is missing"),
        ("actual_mw", "23:00", np.inf, "actual_mw is missing"),
        ("forecast_mw", "22:00", np.nan, "forecast_mw is missing"),
        ("forecast_mw", "23:00", 4000, "far above capacity"),
        ("capacity_mw", "20:00", 0, "capacity_mw is missing or zero"),
        ("day_ahead_price", "21:00", np.nan, "missing during trading"),
        ("day_ahead_price", "23:00", np.nan, "missing for the delivery"),
    ],
)
@pytest.mark.parametrize("protocol", ["paper", "causal"])
def test_missing_data_are_named(column, clock, value, reason, protocol):
    market = MARKET.copy()
    market.loc[local(f"{DAY} {clock}"), column] = value
    with pytest.raises(InputError, match=f"{DAY} 23:00: .*{reason}"):
        product_day(market, DAY, SHORT, protocol=protocol)


def test_a_table_that_ends_before_trading_opens_is_named_as_the_cause():
    with pytest.raises(InputError, match="trading opens outside the market table"):
        product_day(MARKET[: local(f"{DAY} 12:00")], DAY, SHORT, protocol="paper")


def test_a_missing_day_does_not_cost_the_causal_protocol_the_next_week():
    market = MARKET[MARKET.index.tz_convert(ZONE).day != 9]
    assert np.isfinite(product_day(market, DAY, SHORT)[0].price.forecast).all()
    with pytest.raises(InputError, match="seven earlier days"):
        product_day(MARKET, "2024-01-07", SHORT)


def test_a_product_without_quotes_is_named():
    prices = read_intraday_prices(trades([DAY], first="-3min"))
    with pytest.raises(InputError, match="none for this product before gate closure"):
        product_day(MARKET, DAY, SHORT, prices=prices)


@pytest.mark.parametrize(
    "rules, sold",
    [
        ({"lot": 10, "max_position": 47}, 40),
        ({"lot": 10, "min_position": 903}, 910),
        ({"lot": 10, "max_position": 47, "delivery_minutes": 15}, 45),
        ({"lot": 0.1, "max_position": 0.3}, 0.3),
        ({"max_position": 47.5}, 47.5),
    ],
)
def test_the_auction_sells_whole_lots_within_the_limits(rules, sold):
    problem, _ = product_day(MARKET, DAY, with_rules(**rules), position="day-ahead")
    assert problem.market.initial_position == sold


def test_limits_that_leave_the_auction_no_whole_lot_are_refused():
    config = with_rules(lot=10, min_position=42, max_position=47)
    with pytest.raises(InputError, match="whole lots of 10 MW, and no number of them"):
        backtest(MARKET, config, position="day-ahead")
