"""A backtest's numbers, against sums done by hand and against single solves."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc import Config, Grid, InputError, Price, Production, SolverError
from jaxsoc.data import read_intraday_prices, read_market
from jaxsoc.trading.backtest import backtest, product_day
from tests.backtest.markets import (
    PARTS,
    SHORT,
    hourly_market,
    in_quarters,
    local,
    plain_result,
    quoted,
    rows_of,
    trades,
    with_rules,
)

DAY = "2024-01-10"
ONE_DAY = {"start": DAY, "end": DAY}


def test_every_day_is_traded_or_listed():
    result = plain_result()
    assert list(result.skipped["delivery_start"].dt.day) == [*range(1, 8)]
    assert list(result.daily.index.day) == [*range(8, 20)]
    assert list(result.daily) == ["optimal", "twap", "foresight", "day_ahead", "follow_forecast"]
    np.testing.assert_allclose(result.days[PARTS].sum(axis=1), result.days["pnl"])


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_batch_equals_single_solves():
    for start, pnl in rows_of(plain_result(), "optimal")["pnl"][:3].items():
        problem, paths = product_day(hourly_market(19), start.date(), SHORT)
        ledger = jaxsoc.trade(problem, jaxsoc.solve(problem).policy, paths)
        np.testing.assert_allclose(pnl, ledger.pnl, rtol=1e-8)


def test_other_days_protocols_prices_and_parameters_need_no_compilation(caplog):
    plain_result()
    with jax.log_compiles():
        backtest(hourly_market(30, seed=1), with_rules(impact=0.3), protocol="paper", capacity=70)
        backtest(hourly_market(), SHORT, prices=quoted([DAY]))
    assert "Compiling" not in caplog.text


def test_selling_day_ahead_by_hand():
    rows = rows_of(plain_result(), "day_ahead")
    hours = hourly_market(19).loc[rows.index]
    revenue, short = (
        hours["forecast_mw"] * hours["day_ahead_price"],
        hours.eval("forecast_mw - actual_mw"),
    )
    np.testing.assert_allclose(rows["pnl"], revenue - rows["penalty"] * short.abs())
    settled = revenue - short * hours["imbalance_price"]
    np.testing.assert_allclose(rows["pnl_at_imbalance_price"], settled)
    assert (rows["turnover_mwh"] == 0).all()


def test_each_quarter_is_settled_at_its_own_imbalance_price():
    market = in_quarters(hourly_market())
    quarters = slice(local(f"{DAY} 23:00"), local(f"{DAY} 23:45"))
    market.loc[quarters, ["forecast_mw", "day_ahead_price"]] = 400.0, 50.0
    market.loc[quarters, "actual_mw"] = [300.0, 500.0, 400.0, 400.0]
    market.loc[quarters, "imbalance_price"] = [200.0, -40.0, 0.0, 0.0]
    row = rows_of(backtest(market, SHORT, **ONE_DAY), "day_ahead").iloc[0]
    assert row["pnl_at_imbalance_price"] == pytest.approx(400 * 50 - 25 * 200 + 25 * -40)


def test_from_the_day_ahead_position_all_earn_its_revenue_and_foresight_earns_most():
    result = backtest(hourly_market(), SHORT, position="day-ahead", delivery="06:00,23:00")
    by_product = result.days.pivot(index="delivery_start", columns="strategy")
    assert len(by_product) == 2 * len(result.daily)
    assert (by_product["day_ahead_revenue"].nunique(axis=1) == 1).all()
    assert by_product["pnl"].le(by_product["pnl"]["foresight"] + 1e-6, axis=0).all(axis=None)
    np.testing.assert_allclose(by_product["pnl"]["twap"], by_product["pnl"]["day_ahead"])
    np.testing.assert_allclose(result.daily.sum(), by_product["pnl"].sum()[result.daily.columns])


def test_own_prices_and_an_own_forecast_issued_in_time():
    issued = trades([DAY], first="-5h").assign(price=lambda table: 200.0 + table.index)
    choices = {
        "prices": quoted([DAY, "2024-01-11"]),
        "price_forecast": read_intraday_prices(issued),
    }
    result = backtest(hourly_market(), SHORT, **choices)
    assert result.skipped["reason"].tolist() == [
        "no price forecast was issued before the first decision"
    ]
    seen = result.trajectories(f"{DAY} 23:00").dropna()
    assert set(seen["price_forecast"]) == {224.0}  # That of 20:00, when trading opens.
    assert "your own intraday prices" in " ".join(result.caveats)


def sell_when_dear(seen):
    """Fails on any day that opens on a price of exactly 13."""
    return jnp.where(seen.problem.start.price == 13, jnp.nan, 10.0 * (seen.price > 45))


def rush(seen):
    return jnp.where(
        seen.time_left < 0.2, (seen.expected_delivery - seen.position) / seen.time_left, 0
    )


@pytest.fixture(scope="module")
def desk():
    """One compilation for limits, a spread, a forecast update and strategies of one's own."""
    market = hourly_market()
    market.loc[local("2024-01-11 19:00"), "day_ahead_price"] = 13.0
    market.loc[local("2024-01-12 22:00"), "intraday_forecast_mw"] = np.nan
    rules = with_rules(max_rate=15, min_position=0, max_position=100, half_spread=1, penalty=150)
    choices = {
        "capacity": 100,
        "position": "day-ahead",
        "strategies": {"=dear": sell_when_dear, "rush": rush},
        "grid": Grid(5, 11, 31),
    }

    def run(update, **period):
        return backtest(market, rules, intraday_forecast=update, **choices, **period)

    return market, run


@pytest.mark.unoptimised
@pytest.mark.slow
def test_limits_hold_and_the_spread_is_paid(desk):
    result = desk[1]("21:30", start="2024-01-08", end=DAY)
    paths = result.trajectories(result.days["delivery_start"])
    assert result.settings["method"] == "grid"
    assert paths["rate"].abs().max() == pytest.approx(15)
    assert paths["position"].between(0, 100).all()
    np.testing.assert_allclose(result.days["spread"], -result.days["turnover_mwh"])
    assert result.daily.le(result.daily["foresight"] + 1e-6, axis=0).all(axis=None)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_the_intraday_forecast_counts_from_its_arrival(desk):
    market, run = desk
    updated, never = (
        run(clock, **ONE_DAY).trajectories(f"{DAY} 23:00") for clock in ("21:30", "23:30")
    )
    early = updated["time"] < local(f"{DAY} 21:30")
    assert updated[early].equals(never[early])
    rates = [table.query("strategy == 'optimal'")["rate"] for table in (updated, never)]
    assert not np.allclose(*rates)
    forecasts = market.loc[local(f"{DAY} 23:00"), ["intraday_forecast_mw", "forecast_mw"]] / 10
    finals = [table.query("strategy == 'twap'")["position"].iloc[-1] for table in (updated, never)]
    np.testing.assert_allclose(finals, forecasts)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_the_remainder_below_a_lot_outlives_an_intraday_forecast():
    market = hourly_market().assign(forecast_mw=400.0, intraday_forecast_mw=400.0)
    positions = [
        backtest(market, with_rules(lot=9), capacity=100, intraday_forecast=clock, **ONE_DAY)
        .trajectories(f"{DAY} 23:00")
        .query("strategy == 'twap'")["position"]
        for clock in ("20:15", "21:30", "22:30", "23:30")
    ]
    hours = np.minimum(15 * np.arange(13), 175) / 175
    np.testing.assert_allclose(positions, np.tile(9 * np.round(40 * hours / 9), (4, 1)), atol=1e-9)


def test_limits_that_exclude_the_start_are_refused():
    with pytest.raises(InputError, match="would start outside min_position"):
        backtest(hourly_market(), with_rules(min_position=5), position="flat", **ONE_DAY)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_an_own_strategy_is_booked_like_any_other(desk, tmp_path):
    result = desk[1]("21:30", start="2024-01-09", end="2024-01-12")
    seen = result.trajectories(f"{DAY} 23:00").query("strategy == '=dear'").dropna()
    sold = 10 * (seen["price"] > 45) * np.r_[np.full(11, 15), 10] / 60
    assert sold.any()
    revenue = rows_of(result, "=dear").loc[local(f"{DAY} 23:00"), "intraday_revenue"]
    assert revenue == pytest.approx((sold * seen["price"]).sum())
    assert result.skipped["reason"].tolist() == [
        "the P&L of the strategy '=dear' is not finite",
        "intraday_forecast_mw is missing",
    ]
    assert ("optimal", "rush") in result.gains.index
    result.save(tmp_path)
    assert ",'=dear," in (tmp_path / "days.csv").read_text(encoding="utf-8")


def test_a_failed_solve_lists_its_day():
    market = hourly_market()
    market.loc[local(f"{DAY} 21:00"), "day_ahead_price"] = 1e200
    result = backtest(market, SHORT, protocol="paper", start="2024-01-09", end="2024-01-11")
    assert result.skipped["reason"].tolist() == ["the solve failed: its value is not finite"]
    assert list(result.daily.index.day) == [9, 11]
    with pytest.raises(SolverError, match="no product from 2024-01-10 to 2024-01-10"):
        backtest(market, SHORT, protocol="paper", **ONE_DAY)


@pytest.mark.slow
def test_no_gain_where_there_is_none_to_make():
    """Driftless prices, a penalty above them all, and a position that the wind will match."""
    market = hourly_market(11).assign(forecast_mw=400.0, actual_mw=400.0, day_ahead_price=80.0)
    choices = {
        "prices": "simulated",
        "position": "day-ahead",
        "delivery": "all",
        "start": "2024-01-02",
    }

    def gains(kappa):
        config = Config(Production(alpha=0), Price(kappa=kappa), with_rules(penalty=2000).market)
        pnl = backtest(market, config, **choices).days.pivot(
            index="delivery_start", columns="strategy"
        )["pnl"]
        return (pnl["optimal"] - pnl["day_ahead"]).agg(["mean", "sem"])

    driftless, reverting = gains(0.0), gains(1.0)
    assert driftless["mean"] < 3 * driftless["sem"]
    assert abs(driftless["mean"]) < 0.01 * reverting["mean"]
    assert reverting["mean"] > 3 * reverting["sem"]


def test_the_summary_is_strict_json_with_its_caveats():
    market = hourly_market()
    market.attrs["generated"] = True
    summary = backtest(market, SHORT, protocol="paper", **ONE_DAY).summary()
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert summary["gains"][0]["mean_low"] is None
    for words in ("generated", "cannot be traded", "paper's proxy"):
        assert words in " ".join(summary["caveats"])


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"protocol": "casual"}, "did you mean 'causal'"),
        ({"delivery": "24:00"}, "delivery must be a time of day"),
        ({"start": "10.01.2024"}, "start must be a day like"),
        ({"start": "2024-01-11", "end": DAY}, "is after end"),
        ({"start": "2025-01-01"}, "after the data, which cover 2024-01-01 to 2024-01-14"),
        ({"end": "2024-01-03"}, r"no product .* seven earlier days of day_ahead_price \(3\)"),
        ({"capacity": float("nan")}, "capacity must be finite"),
        ({"timezone": "Berlin"}, "a name like Europe/Berlin"),
        ({"opens": "09:00"}, "not known before 13:00"),
        ({"prices": pd.DataFrame()}, "from read_intraday_prices"),
        ({"prices": quoted(["2023-01-01"])}, "the intraday prices cover 2023-01-01"),
        ({"price_forecast": quoted([DAY])}, "intraday or simulated prices"),
        ({"seed": -1}, "seed must be"),
        ({"refit": print, "refit_days": 0}, "refit_days must be"),
        ({"strategies": {"twap": rush}}, "'twap' is taken"),
        ({"strategies": {"mine": lambda seen: 1.0 if seen.price > 0 else 0.0}}, "jnp.where"),
        ({"strategies": {"mine": lambda seen: jnp.ones(2)}}, "one rate"),
        ({"config": with_rules(max_rate=5), "method": "reduced"}, "max_rate"),
        ({"config": with_rules(min_position=5)}, "initial_position"),
        ({"config": "params.toml"}, "load_config"),
        ({"grid": Grid(999, 9999, 9999)}, "GB of memory"),
        ({"market": hourly_market().tz_localize(None)}, "times with a zone"),
        ({"market": hourly_market().drop(columns="capacity_mw")}, "installed="),
        ({"market": pd.concat([hourly_market()] * 2)}, "two rows for"),
    ],
)
def test_bad_input_is_refused_by_name(choices, message):
    with pytest.raises(InputError, match=message):
        backtest(**{"market": hourly_market(), "config": SHORT, **choices})


def test_only_a_traded_product_has_a_trajectory():
    with pytest.raises(InputError, match="no product was traded for delivery at 2024-01-02T23"):
        plain_result().trajectories(["2024-01-02 23:00"])


@pytest.mark.parametrize(
    ("day", "optimal", "foresight", "twap"),
    [
        ("2023-04-12", 538_867, 550_232, 328_791),
        ("2023-04-14", 398_685, 414_691, 169_249),
        ("2024-04-11", 868_382, 899_178, 30_015),
    ],
)
@pytest.mark.slow
def test_the_papers_experiment_on_german_days(real_data, day, optimal, foresight, twap):
    """The figures come from an independent implementation."""
    market = read_market(real_data / "smard/germany_2023_2024")
    pnl = backtest(market, protocol="paper", capacity=12_000, start=day, end=day).daily.iloc[0]
    assert pnl["optimal"] == pytest.approx(optimal, rel=0.005)
    assert pnl[["foresight", "twap"]].tolist() == pytest.approx([foresight, twap], abs=1)
