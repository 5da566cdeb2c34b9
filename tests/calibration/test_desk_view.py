"""The fits of the step from the auction to the opening, and of a view during trading."""

import numpy as np
import pandas as pd
import pytest

import calibration
import jaxsoc
from jaxsoc.data import read_intraday_prices
from jaxsoc.intervals import ratio_interval
from tests.backtest import desks
from tests.backtest.markets import hourly_market

pytestmark = [pytest.mark.unoptimised, pytest.mark.filterwarnings("ignore::UserWarning")]
NOISE = {"sigma": 11.0, "rho": 0.0, "jump_intensity": 0.0, "volatility_profile": [[0, 1]]}
NOISE |= {"jump_up_probability": 0.5, "jump_up_mean": 1.0, "jump_down_mean": 1.0}
CONFIG = desks.UNCURTAILED.replace(impact=0.3)


def trades(market, seed=0):
    return desks.tape(market, seed, empty=0).drop(columns="volume")


def test_the_move_and_the_error_at_the_auction_are_recovered():
    market, rng = hourly_market(40), np.random.default_rng(0)
    market["actual_mw"] = market["forecast_mw"] + rng.normal(0, 40, len(market))
    tape = trades(market)
    jumps = pd.Series(rng.normal(0, 12, len(market)), market.index)
    tape["price"] += jumps[tape["delivery_start"]].to_numpy()
    fit = calibration.fit_market(market, CONFIG, prices=read_intraday_prices(tape), frozen=NOISE)
    # The first step that is seen averages the tape's second and third moves of 4.
    truth, found = np.sqrt(12**2 + 4**2 * 2.25), fit.estimates["auction_sigma"]
    assert found.low < truth < found.high and found.high - found.low < 2
    assert fit.config.price.auction_sigma == found.value
    hours, error = np.asarray(fit.config.production.error_profile)[-1]
    shares = market["forecast_mw"] / 1000
    assert hours == 12
    assert error == pytest.approx(0.04 / np.sqrt(np.mean(4 * shares * (1 - shares))), rel=0.05)


@pytest.mark.parametrize("is_planted", [True, False])
@pytest.mark.slow
def test_a_planted_view_is_found_and_gains_and_noise_is_not_kept(is_planted):
    """The forecast is half as good as it claims: it doubles the part of the move that it knows."""
    market = hourly_market(70)
    tape, rng = trades(market), np.random.default_rng(5)
    first = tape.groupby("delivery_start").cumcount()
    drift = pd.Series(rng.normal(0, 0.8, len(market)), market.index)[
        tape["delivery_start"]
    ].to_numpy()
    tape["price"] += is_planted * drift * first
    expected = tape.assign(price=tape["price"] + 2 * drift * (18 - first).clip(lower=0))
    choices = {
        "prices": read_intraday_prices(tape),
        "price_forecast": read_intraday_prices(expected),
    }
    fit = calibration.fit_market(market, CONFIG, end="2024-02-15", frozen=NOISE, **choices)
    weight = float(fit.config.price.view_weight or 0)
    if not is_planted:
        assert weight == 0 and "no gain beyond noise" in " ".join(str(fit).split())
        return
    assert weight == pytest.approx(0.4, abs=0.1)
    viewed, plain = (
        desks.run(market, config, start="2024-02-16", **choices).days.query("strategy == 'optimal'")
        for config in (fit.config, fit.config.replace(view_weight=0))
    )
    days = viewed["delivery_start"].dt.date
    daily = [x.groupby(days).sum() for x in (viewed["pnl"] - plain["pnl"], plain["delivered_mwh"])]
    assert ratio_interval(*(x.to_numpy() for x in daily))[0] > 1.5


def test_a_book_with_a_higher_price_forecast_sells_less():
    standing = jaxsoc.solve(CONFIG.replace(view_weight=0.5).problem(), grid="fast").policy
    start = pd.Timestamp("2025-06-02 12:00Z")
    row = {"delivery_start": start, "delivery_end": start + desks.HOUR, "price": 60}
    row |= {"forecast_mw": 70, "position_mw": 50}
    targets = [
        jaxsoc.orders(standing, [row | view], start - desks.HOUR)["target_mw"][0]
        for view in ({}, *({"price_forecast": price} for price in (None, 60, 64, 56)))
    ]
    assert targets[3] < targets[0] == targets[1] == targets[2] < targets[4]
