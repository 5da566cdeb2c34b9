"""Changing what was not yet known changes no decision, unless the protocol is the paper's."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxsoc import Config
from jaxsoc.data import generate_market, read_intraday_prices, write_market
from jaxsoc.history import Plan, Timeline, instants, list_products
from jaxsoc.trading.backtest import _paper, backtest, product_day
from tests.backtest.markets import (
    SHORT,
    SHORT_FILE,
    ZONE,
    hourly_market,
    in_quarters,
    local,
    trades,
    with_rules,
)

DAYS = [f"2024-01-{day}" for day in (10, 11, 12)]


def with_another_future(market, now, *, keep_published):
    """Scramble, by the hour, every value that was unknown at `now`.

    Production is known once its hour is over, and a price or the capacity once it has begun.
    Forecasts are for the future, so those published by then must stay: up to `keep_published`.
    """
    hours = market.index.floor("h")
    factor = np.random.default_rng(1).uniform(0.5, 0.9, len(market))[pd.factorize(hours)[0]]
    unknown = {
        "actual_mw": hours + pd.Timedelta("1h") > now,
        "imbalance_price": hours + pd.Timedelta("1h") > now,
        "day_ahead_price": hours > now,
        "capacity_mw": hours > now,
        "forecast_mw": hours >= keep_published,
        "intraday_forecast_mw": hours >= keep_published,
    }
    return market.assign(
        **{n: market[n].mask(rows, market[n] * factor) for n, rows in unknown.items()}
    )


def refit(history, config):
    """Sensitive to every row that it is given."""
    sigma = float(history["day_ahead_price"].std() + history["actual_mw"].mean() / 100)
    return dataclasses.replace(config, price=dataclasses.replace(config.price, sigma=sigma))


def decisions(market, **choices):
    result = backtest(market, SHORT, start=DAYS[0], end=DAYS[-1], **choices)
    table = result.trajectories(result.days["delivery_start"])
    return table[table["strategy"] != "foresight"].set_index(["time", "strategy"])["rate"]


def assert_earlier_decisions_stay(now, **choices):
    market = in_quarters(hourly_market())
    other = with_another_future(market, now, keep_published=local("2024-01-12"))
    before, after = decisions(market, **choices), decisions(other, **choices)
    earlier = before.index.get_level_values("time") <= now
    assert earlier.sum() > 50 and not np.allclose(before[~earlier], after[~earlier])
    pd.testing.assert_series_equal(before[earlier], after[earlier], check_exact=True)


@pytest.mark.parametrize("choices", [{}, {"refit": refit, "refit_days": 1}], ids=["fixed", "refit"])
@pytest.mark.parametrize("clock", ["20:00", "21:45"])
def test_causal_decisions_do_not_depend_on_the_future(clock, choices):
    assert_earlier_decisions_stay(local(f"{DAYS[1]} {clock}"), **choices)


def test_the_same_check_fails_on_the_papers_protocol():
    with pytest.raises(AssertionError, match="Series are different"):
        assert_earlier_decisions_stay(local(f"{DAYS[1]} 21:45"), protocol="paper")


@pytest.mark.slow
def test_later_trades_change_no_decision():
    now, table = local(f"{DAYS[1]} 21:30"), trades(DAYS)
    other = table.assign(price=table["price"].mask(table["time"] > now, 300.0))
    before, after = (
        decisions(hourly_market(), prices=read_intraday_prices(t)) for t in (table, other)
    )
    earlier = before.index.get_level_values("time") <= now
    assert before[earlier].equals(after[earlier])
    assert not np.allclose(before[~earlier], after[~earlier])


@pytest.mark.parametrize("day", ["2024-03-31", "2024-06-10", "2024-10-27"])
@pytest.mark.slow
def test_the_default_penalty_is_the_peak_of_the_delivery_days_auction_alone(day):
    market = hourly_market(5, start=str(pd.Timestamp(day) - pd.Timedelta(days=2)))
    own_day = market.index[market.index.tz_convert(ZONE).normalize() == local(day)]
    market.loc[market.index.difference(own_day), "day_ahead_price"] = 900.0
    market.loc[own_day[-1], "day_ahead_price"] = -300.0

    def penalty(config):
        problem, _ = product_day(market, day, config, delivery="12:00", prices="simulated")
        return problem.market.penalty

    assert penalty(SHORT) == 300
    assert penalty(with_rules(penalty=150)) == 150


@pytest.mark.slow
def test_the_commands_own_refit_does_not_depend_on_the_future(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxsoc.cli._output.write_backtest_report", lambda *_, **__: None)
    (tmp_path / "short.toml").write_text(SHORT_FILE, encoding="utf-8")
    words = ["--config", tmp_path / "short.toml", "--out", tmp_path / "out", "--json"]
    words += ["--start", "2024-01-20", "--end", "2024-01-21", "--walk-forward", "--refit-days", 1]

    def fits(market):
        write_market(market, tmp_path / "market.csv")
        status, printed, errors = cli("backtest", tmp_path / "market.csv", *words)
        assert status == 0, errors
        return [entry["config"] for entry in json.loads(printed)["refits"]]

    market, now = generate_market(22), local("2024-01-20")
    before, after = fits(market), fits(with_another_future(market, now, keep_published=now))
    assert before[0] == after[0]
    for table, key in (("production", "alpha"), ("price", "sigma")):
        assert before[1][table][key] != after[1][table][key]


def test_a_refit_sees_whole_days_before_the_first_opening():
    seen = []

    def note(history, config):
        seen.append(history.index.tz_convert(ZONE))
        return config

    choices = {"start": DAYS[0], "delivery": "01:00", "refit_days": 2, "refit_window": 7}
    backtest(hourly_market(), SHORT, end=DAYS[-1], refit=note, **choices)
    spans = [(local(f"2024-01-{a:02}"), local(f"2024-01-{a + 6:02} 23:00")) for a in (2, 4)]
    assert [(times[0], times[-1]) for times in seen] == spans


@given(
    minute=st.integers(0, 36 * 12).map(lambda step: 5 * step),
    opens=st.sampled_from([None, "15:00"]),
    repeated=st.booleans(),
)
def test_nothing_that_any_product_is_told_depends_on_the_future(minute, opens, repeated):
    """Long horizons, a night of clock change and the intraday forecast, without solving."""
    market = hourly_market(start="2024-10-16")
    market = in_quarters(market) if repeated else market
    now, day = local("2024-10-26 13:00") + pd.Timedelta(minutes=minute), local("2024-10-27")
    other = with_another_future(market, now, keep_published=local("2024-10-28"))
    if now < local("2024-10-27 08:00"):
        other["intraday_forecast_mw"] *= 0.9

    plan = Plan(delivery="all", opens=opens, position="day-ahead", intraday_forecast="08:00")
    config = _paper.rules(plan, Config())
    products = list_products(plan, config.market, day.date(), day.date())
    timeline, instant = Timeline.of(products, config.market), instants(pd.DatetimeIndex([now]))
    past = timeline.from_opening(timeline.decisions) <= instant
    updated = past & (timeline.decisions >= instants(pd.DatetimeIndex([local("2024-10-27 08:00")])))

    def told(table):
        inputs, reasons = _paper.tape(plan.history(table), plan, config, products)
        opened, later = past[:, 0], inputs.updated_wind
        assert (reasons[opened] == "").all()
        at_opening = (
            inputs.wind.forecast,
            inputs.price_forecast,
            inputs.delivery.capacity,
            inputs.position,
        )
        as_it_goes = inputs.wind.reading[past], inputs.price[past], later.reading[updated]
        return [*(v[opened] for v in at_opening), *as_it_goes, later.forecast[updated.any(axis=1)]]

    for value, same in zip(told(market), told(other), strict=True):
        np.testing.assert_array_equal(value, same)
