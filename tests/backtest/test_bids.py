"""A backtest with its own bid, and the views that the bid takes."""

import functools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from benchmarks import contest
from jaxsoc import InputError, Venue
from jaxsoc.data import read_intraday_prices, read_market
from jaxsoc.history import History, Plan, learn_views
from jaxsoc.intervals import ratio_interval
from jaxsoc.report import backtest_text
from tests.backtest import desks
from tests.backtest.desks import HOUR, STEP
from tests.backtest.markets import hourly_market

pytestmark = [pytest.mark.unoptimised, pytest.mark.filterwarnings("ignore::UserWarning")]
VIEWING = desks.UNCURTAILED.replace(
    premium_short=0, premium_long=0, imbalance_impact=0.2, max_view=0.3
).replace(venue=Venue(imbalance_delay_days=2))


def with_spread(days, strength, seed=0):
    """A market whose later prices exceed the auction's by the hour and by a signal, and noise."""
    market, rng = hourly_market(days, seed=seed), np.random.default_rng(seed + 100)
    market["signal_solar"] = rng.normal(size=len(market))
    planted = strength * (np.sin(market.index.hour * np.pi / 12) + market["signal_solar"])
    market["intraday_index"] = market["day_ahead_price"] + planted + rng.normal(0, 15, len(market))
    market["imbalance_price"] = market["intraday_index"] + rng.normal(0, 15, len(market))
    return market.drop(columns="intraday_forecast_mw"), planted.to_numpy()


def views_of(market):
    plan = Plan(prices="index", venue=VIEWING.venue)
    return learn_views(History(market, venue=VIEWING.venue), plan, VIEWING.market)


def test_a_planted_view_is_found():
    """The ridge and the cut of spikes keep it a quarter short of the truth."""
    market, planted = with_spread(80, 6)
    for view in views_of(market)[:2]:
        pair = planted[40 * 24 :], view.values[40 * 24 :]
        assert np.polyfit(*pair, 1)[0] == pytest.approx(0.75, abs=0.1)
        assert np.corrcoef(*pair)[0, 1] > 0.93


def test_noise_gives_almost_no_view():
    sizes = [
        np.std(view.values)
        for seed in range(6)
        for view in views_of(with_spread(80, 0, seed)[0])[:2]
    ]
    assert np.mean(sizes) < 0.1  # The spreads themselves have a deviation of 15 and more.


@pytest.mark.parametrize("strength", [6, 0])
@pytest.mark.slow
def test_a_planted_view_gains_and_noise_loses_nothing(strength):
    market = with_spread(100, strength)[0]
    with_view, without = (
        desks.run(market, config, position="bid", start="2024-02-01").days.set_index(
            "delivery_start"
        )
        for config in (VIEWING, VIEWING.replace(max_view=None))
    )
    for name in ("optimal", "bid_only"):
        ours = with_view["strategy"] == name
        gain = (with_view["pnl_at_imbalance_price"] - without["pnl_at_imbalance_price"])[ours]
        daily = [
            x.groupby(x.index.date).sum().to_numpy() for x in (gain, without["delivered_mwh"][ours])
        ]
        low, high = ratio_interval(*daily)
        assert low > 1 if strength else high >= 0 and low > -0.05


@pytest.mark.slow
def test_a_large_imbalance_from_a_view_is_put_down_to_max_view():
    result = desks.run(with_spread(100, 6)[0], VIEWING, position="bid", start="2024-02-01")
    assert any("open position: check max_view" in alert for alert in result.summary()["warnings"])


@functools.cache
def bid_on_trades():
    """Bids with views, and trading with a price forecast."""
    market, config = hourly_market(30), desks.DESK.replace(max_view=0.1, view_weight=0.5, lot=0.1)
    config = config.replace(auction_sigma=5, error_profile=[[0, 0.03], [3, 0.05], [12, 0.08]])
    tape = desks.tape(market, empty=0).drop(columns="volume")
    tape["price"] += 4
    expected = tape.assign(price=tape["price"] + np.random.default_rng(1).normal(0, 5, len(tape)))
    choices = {
        "prices": read_intraday_prices(tape),
        "price_forecast": read_intraday_prices(expected),
    }
    return market, config, choices, desks.run(market, config, position="bid", **choices)


@pytest.mark.slow
def test_a_day_from_bids_through_orders_gives_the_backtests_trades():
    market, config, choices, result = bid_on_trades()
    starts, prices = market.index[24 * 28 : 24 * 29], choices["prices"]
    traded = result.trajectories(starts).query("strategy == 'optimal'")
    standing = jaxsoc.solve(config.problem(), grid="fast").policy
    day = pd.DataFrame({"delivery_start": starts, "delivery_end": starts + HOUR}, index=starts)

    def cleared(**view):
        tomorrow = day.assign(forecast_mw=market["forecast_mw"] / 10)
        curves = jaxsoc.bids(standing, tomorrow, **view).groupby("delivery_start")
        auction = market["day_ahead_price"]
        return np.round([np.interp(auction[s], c["price"], c["quantity_mw"]) for s, c in curves], 1)

    held = cleared(history=market[: starts[0] - 13 * HOUR], prices=prices)
    np.testing.assert_allclose(held, traded.groupby("delivery_start")["position"].first())
    assert 1 < np.mean(cleared() - held) <= 10  # Later prices are higher, so the view holds back.

    seen = traded.dropna(subset="rate").set_index(["time", "delivery_start"])
    rows = choices["price_forecast"].latest
    minutes = (starts - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy() / 60
    for now in pd.date_range(starts[0] - 3 * HOUR, starts[-1], freq="15min"):
        known = seen[seen.index.get_level_values("time") == now].droplevel("time").reindex(starts)
        book = day.assign(
            forecast_mw=known["production_mw"],
            price=[prices.path(s, s + HOUR, [now - STEP, now])[1] for s in starts],
            price_forecast=rows(minutes, minutes + 60, np.full((24, 1), now.timestamp() / 60))[
                :, 0
            ],
            position_mw=held,
        )
        after = jaxsoc.orders(standing, book, now)["target_mw"].to_numpy()
        np.testing.assert_allclose(after - held, known["rate"].fillna(0) / 4, atol=1e-7)
        held = after
    assert (traded["rate"] > 0).sum() > 20 < (traded["rate"] < 0).sum()


@pytest.mark.slow
def test_the_bids_gain_is_what_the_same_policy_earns_more_than_from_the_forecast():
    market, config, choices, result = bid_on_trades()
    plain = desks.run(market, config, **choices).days.set_index(["strategy", "delivery_start"])
    days = result.days.set_index(["strategy", "delivery_start"])
    assert set(result.days["strategy"]) - {name for name, _ in plain.index} == {"bid_only"}
    assert not days.loc["bid_only", "turnover_mwh"].any()
    for ending in ("", "_at_imbalance_price"):
        more = (days[f"pnl{ending}"] - plain[f"pnl{ending}"]).dropna()
        np.testing.assert_allclose(more, days[f"gain_of_bid{ending}"][more.index], atol=1e-7)
        assert more["optimal"].abs().mean() > 10
    text = " ".join(backtest_text(result, Path("report.html")).split())
    assert re.search(r"Bidding and trading by .* own bid (saved|lost) \d", text)
    assert any("without imbalance_impact" in alert for alert in result.summary()["warnings"])
    assert any("A view is a bet" in caveat for caveat in result.caveats)


@pytest.mark.slow
def test_live_views_follow_the_venues_clock_and_name_an_old_history(cli, tmp_path):
    config = VIEWING.replace(venue=Venue("GB", imbalance_delay_days=2))
    saved, rows, past, out = (tmp_path / name for name in ("p.npz", "f.csv", "m.csv", "b.csv"))
    jaxsoc.save_policy(jaxsoc.solve(config, grid="fast").policy, saved)
    market = with_spread(40, 6)[0]
    starts = market.index[-24:]
    day = {"delivery_start": starts, "delivery_end": starts + HOUR, "forecast_mw": 50}
    pd.DataFrame(day).to_csv(rows, index=False)
    market.tz_convert("Europe/London").tz_localize(None).to_csv(past)
    status, text, _ = cli("bids", saved, rows, "--history", past, "--currency", "GBP", "--out", out)
    assert status == 0 and re.search(r"view that a MWh gains -\d\S* to \d\S* GBP", text)
    market = read_market(market, currency="GBP")
    expected = jaxsoc.bids(saved, rows, history=market)["quantity_mw"]
    np.testing.assert_allclose(pd.read_csv(out)["quantity_mw"], expected)
    assert np.ptp(expected) > 10
    market.loc[market.index[24 * 5 :], "intraday_index"] = np.nan
    with pytest.warns(UserWarning) as caught:
        jaxsoc.bids(saved, rows, history=market)
    said = " ".join(str(each.message) for each in caught)
    assert "so the view is old" in said and "gives no view" in said


@pytest.mark.slow
def test_simulated_prices_move_from_the_auction_to_the_opening():
    market = hourly_market()
    result = desks.run(market, desks.UNCURTAILED.replace(auction_sigma=30), prices="simulated")
    paths = result.trajectories(market.index[24:]).query("strategy == 'optimal'")
    opening = paths.groupby("delivery_start")["price"].first().to_numpy()
    assert np.std(opening - market["day_ahead_price"][24:]) == pytest.approx(30, rel=0.1)


def test_the_papers_model_makes_no_bid():
    with pytest.raises(InputError, match="desk"):
        jaxsoc.backtest(hourly_market(), jaxsoc.Config(), position="bid")


@pytest.mark.slow
def test_the_contest(real_data):
    scored = contest.scores(contest.play(read_market(real_data / "great_britain" / "market.csv")))
    assert scored["day_ahead"] == pytest.approx(87_634_802, abs=1)
    assert scored["bid_only"] > 88.12e6
