"""Support that lapses in a run of negative prices (section 51 EEG), in backtests and in orders."""

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc import Farm
from jaxsoc.history import History, instants
from tests.backtest import desks
from tests.backtest.markets import hourly_market, in_quarters, local, rows_of
from tests.cases import farms, small_desk, solve
from tests.trading.books import NOW, START, row

HOUR = pd.Timedelta("1h")
SUPPORTED = Farm("north", 100, curtailment_price=0, support=20, support_lapses_after=3)


def with_runs(start, *runs):
    """Four days whose price is -12 in each run, given by its first hour and its length."""
    market = hourly_market(4, start)
    for first, hours in runs:
        times = pd.date_range(local(first), periods=hours, freq="h")
        market.loc[times, "day_ahead_price"] = -12.0
    return market.assign(intraday_index=market["day_ahead_price"] + 0.3)


def lengths(market, now=None):
    starts = instants(market.index)
    now = np.inf if now is None else instants(pd.DatetimeIndex([local(now)]))[0]
    found = History(market).negative_hours(starts, starts + starts[1] - starts[0], now)
    return found[market["day_ahead_price"] < 0].tolist(), found[
        market["day_ahead_price"] >= 0
    ].any()


@pytest.mark.parametrize(
    ("start", "run"),
    [
        ("2024-05-01", ("2024-05-02 22:00", 4)),
        ("2024-03-29", ("2024-03-31 01:00", 2)),  # The clock shows 01:00 to 04:00.
        ("2024-10-25", ("2024-10-27 01:00", 3)),  # The clock shows 01:00 to 03:00.
        ("2024-05-01", ("2024-05-01 00:00", 2)),
        ("2024-05-01", ("2024-05-04 21:00", 3)),
    ],
    ids=["midnight", "spring", "autumn", "the table's start", "the table's end"],
)
def test_a_run_counts_real_hours(start, run):
    market, hours = with_runs(start, run), run[1]
    assert lengths(market) == ([hours] * hours, False)
    assert lengths(in_quarters(market)) == ([hours] * 4 * hours, False)


def test_a_price_of_zero_ends_a_run_and_so_does_a_gap():
    for between in (0.0, np.nan):
        market = with_runs("2024-05-01", ("2024-05-02 10:00", 6))
        market.loc[local("2024-05-02 12:00"), "day_ahead_price"] = between
        assert lengths(market)[0] == [2, 2, 3, 3, 3]


def test_a_run_grows_when_the_next_days_prices_come_out():
    market = with_runs("2024-05-01", ("2024-05-02 22:00", 5))
    assert lengths(market, "2024-05-02 12:00")[0][:2] == [2, 2]
    assert lengths(market, "2024-05-02 14:00")[0] == [5] * 5


def test_each_decision_knows_only_the_published_part_of_a_run():
    config = desks.DESK.replace(farms=[SUPPORTED], trading_minutes=720, decision_minutes=60)
    market = with_runs("2024-05-01", ("2024-05-02 22:00", 5))
    choices = {"start": "2024-05-02", "end": "2024-05-02", "delivery": "22:00"}
    tape = jaxsoc.tape(market, config, prices="simulated", **choices)
    # Decisions are at 09:30, 10:30 and so on. The auction saw two hours, and sold on the support.
    assert tape.negative_hours[0].tolist() == [2] * 4 + [5] * 9 and tape.position[0] > 0


@pytest.mark.parametrize(
    ("start", "lapsing", "paid"),
    [
        ("2026-05-08", ("2026-05-10 10:00", 6), ("2026-05-09 12:00", 2)),
        pytest.param(
            "2024-10-25", ("2024-10-27 01:00", 3), ("2024-10-26 12:00", 2), marks=pytest.mark.slow
        ),
        pytest.param(
            "2024-03-29", ("2024-03-30 10:00", 3), ("2024-03-31 01:00", 2), marks=pytest.mark.slow
        ),
    ],
)
@pytest.mark.unoptimised
def test_a_farm_stops_where_its_support_lapses_and_runs_on_where_it_is_paid(start, lapsing, paid):
    market = with_runs(start, lapsing, paid)
    result = desks.run(market, desks.DESK.replace(farms=[SUPPORTED]), start=None)
    for name in ("optimal", "day_ahead", "follow_forecast"):
        rows = rows_of(result, name)
        stopped, running = (
            rows.loc[local(first) :].iloc[:hours] for first, hours in (lapsing, paid)
        )
        np.testing.assert_allclose(
            stopped[["position_mwh", "pnl", "pnl_at_imbalance_price"]], 0, atol=1e-9
        )
        np.testing.assert_allclose(stopped["curtailed_mwh"], stopped["delivered_mwh"])
        assert (running["position_mwh"] > 15).all() and not running["curtailed_mwh"].any()
    assert any("Only what a curtailed farm forfeits" in note for note in result.caveats)


@pytest.mark.slow
def test_a_run_across_midnight_is_bought_back_once_it_is_known():
    market = with_runs("2024-05-01", ("2024-05-02 22:00", 4))
    result = desks.run(market, desks.DESK.replace(farms=[SUPPORTED]), start=None)
    idle, optimal = (
        rows_of(result, n).loc[local("2024-05-02 22:00") :].iloc[:4]
        for n in ("day_ahead", "optimal")
    )
    assert (idle["position_mwh"] > 0).tolist() == [True, True, False, False]
    assert (optimal["position_mwh"] < idle["position_mwh"] / 2 + 1e-9).all()


@pytest.mark.slow
def test_a_backtest_settles_each_farm_at_its_own_price():
    """At -40 the first farm stops and saves 0, the second forfeits 20, and the third runs on."""
    own = [Farm("a", 50, 0), Farm("b", 30, 0, support=20), Farm("c", 20, 0, support=90)]
    market = with_runs("2024-05-01")
    market.loc[local("2024-05-02 12:00"), ["day_ahead_price", "intraday_index"]] = -40.0
    forecast, actual = 400.0, 300.0
    market.loc[local("2024-05-02 12:00"), ["forecast_mw", "actual_mw"]] = forecast, actual
    result = desks.run(market, desks.DESK.replace(farms=own), start=None, capacity=1000)
    product = rows_of(result, "day_ahead").loc[local("2024-05-02 12:00")]
    assert product["position_mwh"] == pytest.approx(0.2 * forecast)
    forfeited = 20 * (
        0.5 * actual - 0.2 * forecast
    )  # The second farm covers the third's shortfall.
    assert product["pnl"] == pytest.approx(-40 * 0.2 * forecast - forfeited)
    best = rows_of(result, "foresight")["pnl"]
    assert all((rows_of(result, name)["pnl"] <= best + 1e-6).all() for name in result.daily)


@pytest.mark.slow
def test_farms_that_are_alike_give_the_plants_backtest():
    market, alike = hourly_market(4), farms((30, desks.FLOOR), (70, desks.FLOOR))
    plant, pool = (
        desks.run(market, desks.DESK.replace(farms=each), prices="simulated", position="bid")
        for each in ((), alike)
    )
    pd.testing.assert_frame_equal(pool.days, plant.days, check_exact=True)


def answers(own, *rows, now=NOW):
    policy = solve(small_desk(), grid="fast").policy.serving(small_desk(farms=own))
    return pd.concat([jaxsoc.orders(policy, [each], now) for each in rows], ignore_index=True)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_orders_stop_a_farm_whose_support_has_lapsed():
    supported = Farm("north", 100, curtailment_price=0, support=80, support_lapses_after=3)
    rows = [row(price=-40.0, position_mw=sold, negative_hours=6) for sold in (50.0, 0.0)]
    rows += [row(price=-40.0, position_mw=0.0, **hours) for hours in ({"negative_hours": 2}, {})]
    orders = answers([supported], *rows, row(negative_hours=-1))
    assert orders["action"].tolist() == ["buy", "hold", "sell", "sell", "stale"]
    assert orders["curtail"].tolist() == ["north", "north", "", "", ""]
    np.testing.assert_array_equal(
        orders["output_cap_mw"], [orders["target_mw"][0], 0, np.nan, np.nan, np.nan]
    )
    assert orders["reason"].str.contains("no negative_hours").tolist() == [False] * 3 + [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("price", "sold", "named", "cap"),
    [
        (60.0, 50.0, "", np.nan),
        (5.0, 50.0, "b", 50),
        (5.0, 10.0, "b", 30),  # The other two go on giving their 30 MW.
        (-25.0, 10.0, "b; c", 15),
        (-25.0, 70.0, "b", 70),  # Even at full load, the other two stay below the cap.
        (-99.0, 0.0, "b; c; a", 0),
    ],
)
@pytest.mark.unoptimised
@pytest.mark.slow
def test_orders_name_the_farms_to_turn_down_dearest_first(price, sold, named, cap):
    own = farms((30, -60), (40, 0), (30, -20))
    (order,) = answers(own, row(price=price, position_mw=sold), now=START).itertuples()
    assert (order.action, order.curtail) == ("closed", named)
    assert ("stop these farms" in order.reason) == (cap > sold)
    np.testing.assert_equal([order.output_cap_mw, order.open_mw], [cap, sold - np.fmin(50, cap)])
