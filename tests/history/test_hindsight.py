"""A decision waits for each value's publication, on the market's clock."""

import dataclasses
import datetime

import jax
import numpy as np
import pandas as pd
import pytest

from jaxsoc import Config, Market
from jaxsoc.data import generate_market, read_market, write_market
from jaxsoc.history import Plan, list_products, stamps
from jaxsoc.trading.backtest import _paper, backtest
from tests.backtest.markets import SHORT, ZONE, hourly_market, in_quarters, local

DAY = "2024-01-10"
MARKET = in_quarters(hourly_market())


def told(market, day=DAY, config=None, **choices):
    """The inputs of a day's products, and the times of their decisions."""
    plan, date = Plan(**choices), datetime.date.fromisoformat(day)
    config = _paper.rules(plan, config)
    products = list_products(plan, config.market, date, date)
    inputs, reasons = _paper.tape(plan.history(market), plan, config, products)
    assert (reasons == "").all(), reasons
    rules = config.market
    times = products.start[:, None] + 60 * (rules.trading_times[:-1] - rules.delivery_start)
    return inputs, times.round(3)


def opening(market, **choices):
    inputs, times = told(market, **choices)
    return stamps(times[0, 0] + (60 * inputs.start_time[0]).round(3), ZONE)[0]


@pytest.mark.filterwarnings("ignore:.*steps longer than an hour")
@pytest.mark.parametrize("route", ["joined", "saved", "by hand", "overwritten"])
@pytest.mark.parametrize(
    ("minutes", "offset", "delay"), [(10, 0, 0), (20, 0, 0), (10, 5, 60), (60, 30, 25), (180, 0, 0)]
)
def test_a_reading_counts_once_its_own_interval_has_ended(route, minutes, offset, delay, tmp_path):
    index = pd.date_range(MARKET.index[0], MARKET.index[-1], freq=f"{minutes}min", name="time")
    index += pd.Timedelta(minutes=offset)
    start = local(f"{DAY} 12:00") + pd.Timedelta(minutes=offset)
    meter = pd.DataFrame({"actual_mw": 400 + np.random.default_rng(0).normal(0, 5, len(index))})
    meter = meter.set_axis(index)

    def readings(meter):
        market = read_market([MARKET.drop(columns="actual_mw"), meter], actual_delay=delay)
        if route == "saved":
            write_market(market, tmp_path / "market.csv")
            market = read_market(tmp_path / "market.csv")
        if route == "by hand":
            market.attrs.clear()
            market = read_market(market, actual_delay=delay)
        if route == "overwritten":
            market.attrs["timing"]["actual_minutes"] = {"2024-01-01T00:00Z": 5}
        return told(market)

    (before, times), changed = readings(meter), meter.copy()
    changed.loc[start] += 20
    moved = times[readings(changed)[0].wind.reading != before.wind.reading]
    known = start + pd.Timedelta(minutes=minutes + delay)
    assert list(stamps(moved)) == list(pd.date_range(known, periods=minutes // 5, freq="5min"))


@pytest.mark.parametrize("zone", ["UTC", "Europe/Helsinki", "America/New_York"])
@pytest.mark.parametrize("choices", [{}, {"prices": "simulated", "intraday_forecast": "08:00"}])
def test_the_zone_of_the_labels_changes_nothing_about_a_product(zone, choices):
    for start in local(f"{DAY} 00:00"), local(f"{DAY} 06:00"), local(f"{DAY} 23:00"):
        there = start.tz_convert(zone)
        here, _ = told(MARKET, delivery=f"{start:%H:%M}", **choices)
        same, _ = told(
            MARKET, str(there.date()), delivery=f"{there:%H:%M}", timezone=zone, **choices
        )
        labels = {"timezone": ZONE, "signals": here.signals}  # The local hour is a label too.
        relabelled = dataclasses.replace(same, **labels)
        np.testing.assert_equal(jax.tree.leaves(relabelled), jax.tree.leaves(here))


def test_a_product_late_in_the_utc_day_waits_for_the_next_days_auction():
    assert opening(MARKET, timezone="UTC", prices="simulated") == local(f"{DAY} 15:00")


@pytest.mark.parametrize("zone", [ZONE, "Europe/Helsinki"])
def test_trading_opens_at_three_or_when_the_forecast_is_out(zone):
    choices = {"delivery": "06:00", "timezone": zone}
    assert opening(MARKET, **choices) == local("2024-01-09 15:00")
    assert opening(MARKET, opens="13:00", **choices) == local("2024-01-09 13:00")
    late = read_market(MARKET, forecast_published="18:00")
    assert opening(late, opens="15:00", **choices) == local("2024-01-09 18:00")
    assert opening(late, protocol="paper", **choices) < local("2024-01-09 08:00")


@pytest.mark.slow
def test_the_caveats_give_the_times_and_say_when_a_forecast_stands_in():
    def caveats(**times):
        market = read_market(hourly_market(), **times)
        return " ".join(backtest(market, SHORT, start=DAY, end=DAY).caveats)

    text = caveats(forecast_published="18:00", actual_delay=60)
    assert "forecast from 18:00" in text and "60 minutes after" in text
    assert "stands in for the producer's own" in text
    assert "stands in" not in caveats(forecast_published="11:00")


@pytest.mark.parametrize(("day", "shared"), [("2025-09-30", True), ("2025-10-01", False)])
@pytest.mark.parametrize("protocol", ["causal", "paper"])
def test_quarter_hours_share_the_volume_of_an_hourly_auction(day, shared, protocol):
    market = generate_market(12, start="2025-09-21")
    config = Config(market=Market(delivery_minutes=15))
    choices = {"delivery": "all", "position": "day-ahead", "protocol": protocol}
    inputs, _ = told(market, day, config, **choices)
    quarters = market["forecast_mw"].tz_convert(ZONE)[day:day].to_numpy() / 4
    expected = quarters.reshape(24, 4).mean(axis=1).repeat(4) if shared else quarters
    np.testing.assert_allclose(inputs.position, expected)
    np.testing.assert_allclose(inputs.auction_position, expected)
