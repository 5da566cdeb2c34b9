"""The desk's backtest settles what really happened, and names what its figures rest on."""

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc.data import read_intraday_prices
from tests.backtest import desks
from tests.backtest.desks import DESK, FLOOR, HOUR, UNCURTAILED, run, tape
from tests.backtest.markets import hourly_market, in_quarters, local, rows_of

pytestmark = [pytest.mark.unoptimised, pytest.mark.slow]
REAL = "pnl_at_imbalance_price"
MARKET = hourly_market(10)


def with_index(market, seed):
    noise = np.random.default_rng(seed).normal(0, 30, len(market))
    return market.assign(intraday_index=market["day_ahead_price"] + noise)


def quarterly():
    """Output and imbalance prices that change within the hour."""
    market, rng = with_index(in_quarters(MARKET), 0), np.random.default_rng(1)
    market["actual_mw"] += rng.normal(0, 40, len(market))
    market["imbalance_price"] += rng.normal(0, 200, len(market))
    return market


def test_each_quarter_of_a_curtailed_hour_keeps_to_the_cap_and_is_settled():
    market, result = quarterly(), run(quarterly(), end="2024-01-05")
    both = 0
    for start, found in (
        result.days.query("strategy != 'foresight'").set_index("delivery_start").iterrows()
    ):
        quarters = market.loc[start : start + 0.75 * HOUR]
        available, sold = quarters["actual_mw"].to_numpy() / 40, found["position_mwh"] / 4
        curtails = quarters["day_ahead_price"].iloc[0] - desks.LONG < FLOOR
        delivered = np.minimum(available, sold) if curtails else available
        short, curtailed = sold - delivered, (available - delivered).sum()
        earned = found["pnl"] - found["imbalance"] + FLOOR * curtailed
        closing = quarters["intraday_index"].mean()
        assumed = closing + (desks.SHORT if short.sum() > 0 else -desks.LONG)
        real = earned - short @ quarters["imbalance_price"]
        np.testing.assert_allclose(
            found[[REAL, "pnl", "imbalance_mwh", "curtailed_mwh"]].astype(float),
            [real, earned - short.sum() * assumed, short.sum(), curtailed],
            atol=1e-8,
        )
        both += curtailed > 0 and short.sum() > 0
    assert both > 20
    costs = result.days.filter(like="cost_of_").sum(axis=1)
    np.testing.assert_allclose(costs, result.days.eval("day_ahead_value - pnl"), atol=1e-8)


def test_the_index_decides_no_trade_and_no_curtailment():
    one, other = (
        run(with_index(quarterly(), seed), end="2024-01-05").days.query("strategy != 'foresight'")
        for seed in (2, 3)
    )
    decided = ["position_mwh", "curtailed_mwh", "imbalance_mwh"]
    pd.testing.assert_frame_equal(one[decided], other[decided])
    assert one["curtailed_mwh"].sum() > 0 and not np.allclose(one["pnl"], other["pnl"])


def test_a_day_without_its_trades_is_named():
    trades = tape(MARKET, empty=0)
    early = trades.drop_duplicates("delivery_start").assign(time=lambda t: t["time"] - 9 * HOUR)
    kept = trades[trades["delivery_start"].dt.tz_convert("Europe/Berlin").dt.day != 4]
    whole, lacking = (
        run(MARKET, UNCURTAILED, prices=read_intraday_prices([early, rest]), end="2024-01-05")
        for rest in (trades, kept)
    )
    (note,) = set(lacking.caveats) - set(whole.caveats)
    assert note.startswith("On 24 of 96 products the last price was 2 hours old or more")
    assert "2024-01-04" in note


def test_each_refit_with_a_negative_premium_is_named_and_so_is_the_imbalance():
    def refit(past, config):
        long = -9.0 if past.index[-1] < local("2024-01-08") else 6.0
        return desks.with_part("market", config, premium_short=10.0, premium_long=long)

    config = desks.with_part("market", UNCURTAILED, premium_short=4.0, premium_long=4.0)
    result = run(MARKET, config, prices="simulated", start="2024-01-09", refit=refit, refit_days=1)
    (note,) = (caveat for caveat in result.caveats if "below 0" in caveat)
    assert note.startswith("In the refit on days before 2024-01-08, premium_long is -9, which")
    assert "will seek a surplus" in note and "of the energy in imbalance" in result.caveats[-1]
    for long, count in ((-9.0, 2), (6.0, 0)):
        fixed = desks.with_part("market", config, premium_short=10.0, premium_long=long)
        caveats = run(MARKET, fixed, prices="simulated", start="2024-01-09").caveats
        assert sum("seek a surplus" in c or "energy in imbalance" in c for c in caveats) == count


@pytest.mark.parametrize("lot", [None, 0.4])
def test_the_largest_order_binds_every_strategy(lot):
    config = desks.with_part("market", UNCURTAILED, max_order=1.1, lot=lot)
    greedy = {"greedy": lambda seen: 1e3 - 0 * seen.price}
    result = run(MARKET, config, prices="simulated", end="2024-01-03", strategies=greedy)
    rates = result.trajectories(result.days["delivery_start"]).set_index("strategy")["rate"]
    largest = rates.abs().groupby("strategy").max() / 4
    assert largest["foresight"] == pytest.approx(1.1)
    traders = ["optimal", "follow_forecast", "slices", "last_hour", "greedy"]
    np.testing.assert_allclose(largest[traders], 0.8 if lot else 1.1)


def test_the_solver_plans_for_the_largest_order_as_for_a_rate_limit():
    by_order, by_rate = (
        jaxsoc.solve(
            DESK.problem().replace(start_price=55, initial_position=30, **rule), grid="fast"
        )
        for rule in ({"max_order": 2.5, "max_rate": 1e3}, {"max_order": 1e3, "max_rate": 10})
    )
    assert float(by_order.objective) == pytest.approx(float(by_rate.objective), rel=1e-9)


@pytest.mark.parametrize("choices", [{}, {"prices": "simulated", "opens": "15:00"}], ids=str)
def test_a_solved_policy_keeps_its_own_clock(choices):
    """It waits until its own problem opens, and then trades as one that was solved for the run."""
    standing = jaxsoc.solve(UNCURTAILED.problem(), grid="fast").policy
    choices = choices | {"delivery": "09:00", "strategies": {"standing": standing}}
    result = run(with_index(MARKET, 0), UNCURTAILED, **choices)
    ours, theirs = (rows_of(result, name)["turnover_mwh"] for name in ("optimal", "standing"))
    assert theirs.sum() == pytest.approx(ours.sum(), rel=0.02) and ours.sum() > 10
    table = result.trajectories(ours.index).query("strategy == 'standing' and rate != 0")
    assert (table["delivery_start"] - table["time"]).max() <= 2.5 * HOUR


def test_a_policy_for_another_plant_is_named():
    standing = jaxsoc.solve(UNCURTAILED.problem(), grid="fast").policy
    choices = {"delivery": "09:00", "strategies": {"standing": standing}, "capacity": 250}
    with pytest.warns(UserWarning, match="'standing' was solved for 100 MW"):
        run(with_index(MARKET, 0), UNCURTAILED, **choices)


def test_a_strategy_of_ones_own_may_still_be_called_buy_back():
    own = {"buy_back": jaxsoc.last_hour}
    result = run(with_index(MARKET, 0), UNCURTAILED, delivery="09:00", strategies=own)
    assert list(result.daily)[-2:] == ["foresight", "buy_back"] and result.daily.shape[1] == 7
    np.testing.assert_allclose(result.daily["buy_back"], result.daily["last_hour"])
    costs = jaxsoc.balancing_costs(jaxsoc.solve(UNCURTAILED.problem(), grid="fast"), own, paths=50)
    assert costs["buy_back"] == costs["last_hour"] != costs["day_ahead"]


def test_two_prices_own_impact_and_a_cap_are_settled_period_by_period():
    market, steepness, aversion = quarterly(), 2.0, 3.0
    single = market.pop("imbalance_price")
    market = market.assign(imbalance_price_short=single + 20, imbalance_price_long=single - 35)
    config = DESK.replace(imbalance_impact=steepness, imbalance_aversion=aversion, max_open=1)
    result, partly = run(market, config, end="2024-01-05"), 0
    for start, found in (
        result.days.query("strategy != 'foresight'").set_index("delivery_start").iterrows()
    ):
        quarters = market.loc[start : start + 0.75 * HOUR]
        available, sold = quarters["actual_mw"].to_numpy() / 40, found["position_mwh"] / 4
        margin = quarters["day_ahead_price"].iloc[0] - desks.LONG - aversion - FLOOR
        delivered = np.minimum(available, sold + max(margin, 0) / (2 * steepness) / 4)
        short, curtailed = sold - delivered, (available - delivered).sum()
        earned = found["pnl"] - found["imbalance"] + FLOOR * curtailed
        earned -= steepness * short.sum() ** 2
        sides = quarters["imbalance_price_short"], quarters["imbalance_price_long"]
        premium = desks.SHORT if short.sum() > 0 else -desks.LONG
        assumed = short.sum() * (quarters["intraday_index"].mean() + premium)
        np.testing.assert_allclose(
            found[[REAL, "pnl", "curtailed_mwh"]].astype(float),
            [earned - short @ np.where(short > 0, *sides), earned - assumed, curtailed],
            atol=1e-8,
        )
        partly += margin > 0 and curtailed > 0
    assert partly > 20
    costs = result.days.filter(like="cost_of_").sum(axis=1)
    np.testing.assert_allclose(costs, result.days.eval("day_ahead_value - pnl"), atol=1e-8)
    assert "That charge is in no P&L" in " ".join(result.caveats)
