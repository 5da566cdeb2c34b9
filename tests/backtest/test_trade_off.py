"""The trade-off between paying and imbalance, and the results in other venues."""

import numpy as np
import pandas as pd
import pytest

import calibration
import jaxsoc
from jaxsoc import DeskConfig, DeskMarket, DeskProduction, Venue, report
from jaxsoc.data import read_market
from jaxsoc.trading.backtest import _trade_off
from tests.backtest.desks import UNCURTAILED, run
from tests.backtest.markets import hourly_market

pytestmark = [pytest.mark.unoptimised, pytest.mark.slow]
ONE_PRICE = UNCURTAILED.replace(premium_short=0, premium_long=0, imbalance_aversion=3)
FIGURES = ["cost_of_trading", "imbalance_share", "imbalance_rms_mw", "daily_deviation"]


def backtest(config=ONE_PRICE, **choices):
    return run(
        hourly_market().drop(columns="imbalance_price"), config, prices="simulated", **choices
    )


def test_a_point_of_the_frontier_is_a_backtest_with_that_aversion(tmp_path):
    result = backtest()
    frontier = result.trade_off.dropna(subset="aversion").sort_values("aversion")
    assert len(frontier) >= 4 and frontier.iloc[0]["cost_of_trading"] == 0
    assert frontier["cost_of_trading"].is_monotonic_increasing
    point = frontier[~frontier["was_traded"]].iloc[-1]
    other = backtest(ONE_PRICE.replace(imbalance_aversion=point["aversion"]))
    shares = other.breakdown.loc["optimal", FIGURES[:2]]
    imbalances = other.days.query("strategy == 'optimal'")["imbalance_mwh"]
    deviation = other.balancing.loc[("premium", "optimal"), "daily_deviation"]
    expected = [*shares, np.sqrt(np.mean(imbalances**2)), deviation]
    np.testing.assert_allclose(point[FIGURES].astype(float), expected, rtol=1e-6)

    result.save(tmp_path)
    pd.testing.assert_frame_equal(jaxsoc.load_backtest(tmp_path).trade_off, result.trade_off)
    assert "The policy, aversion 0" in report.backtest_text(result, tmp_path, details=True)


def test_a_long_backtest_is_sampled_alike_for_all_rows(monkeypatch):
    monkeypatch.setattr(_trade_off, "_MOST_PRODUCTS", 100)
    result = backtest(refit=lambda _, config: config, refit_days=1)
    table = result.trade_off.set_index("strategy")
    assert (table["days"] == 3).all() and len(result.daily) > 3
    idle = table.loc["optimal"].query("aversion == 0")[FIGURES]
    np.testing.assert_allclose(idle.iloc[0], table.loc["day_ahead", FIGURES].astype(float))


def test_days_and_gates_are_the_venues():
    venue = Venue("GB", currency="EUR", gate_minutes=120)
    result = backtest(ONE_PRICE.replace(venue=venue), end="2024-01-04")
    first = pd.Timestamp("2024-01-01 23:00", tz="Europe/London")
    assert result.days["delivery_start"].iloc[0] == first and len(result.daily) == 3
    pnl = result.days.query("strategy == 'optimal'")["pnl"].to_numpy().reshape(3, 24)
    np.testing.assert_allclose(result.daily["optimal"], pnl.sum(axis=1))
    both = result.trajectories([first, first + pd.Timedelta("1h")])
    assert set(both.groupby("delivery_start")["time"].max()) == {first - pd.Timedelta("30min")}


def real_costs(path, venue, rules, capacity, end):
    market = read_market(path)
    config = DeskConfig(DeskProduction(capacity), market=DeskMarket(**rules), venue=venue)
    fit = calibration.fit_market(market, config, end=end)
    result = jaxsoc.backtest(market, fit.config, start=str(np.datetime64(end) + 1))
    assert "EUR" not in f"{fit} {report.backtest_text(result, path)}"
    return result.balancing.loc["imbalance_price", "cost"], fit.config.market


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_in_britain_the_policy_finds_that_it_should_not_trade(real_data):
    rules = {"trading_minutes": 120, "lead_minutes": 60, "delivery_minutes": 30}
    rules |= {"decision_minutes": 15}
    path = real_data / "great_britain" / "market.csv"
    costs, fitted = real_costs(path, Venue("GB"), rules, 3600, "2023-12-31")
    assert fitted.premium_short == fitted.premium_long == 0 and fitted.imbalance_aversion is None
    assert costs["optimal"] == costs["day_ahead"] < costs["follow_forecast"] - 0.5


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["eber", "maslaktepe"])
def test_under_turkeys_two_prices_it_pays_to_trade(real_data, name):
    venue = Venue(currency="TRY", timezone="Europe/Istanbul", auction_minutes=60, duty=False)
    rules = {"trading_minutes": 60, "lead_minutes": 60, "delivery_minutes": 60}
    rules |= {"decision_minutes": 15, "impact": 0.5, "half_spread": 25}
    path = real_data / "turkey_2024" / f"{name}.csv"
    costs, fitted = real_costs(path, venue, rules, None, "2024-04-30")
    assert min(fitted.premium_short, fitted.premium_long) > 200
    assert costs["optimal"] < 0.97 * costs["day_ahead"]
