import re

import numpy as np
import pandas as pd
import pytest

from calibration import fit_market, refit
from jaxsoc.data import read_forecasts, read_intraday_prices
from tests.calibration.desk_markets import CONFIG, lasting, martingale, settled

BOTH = "premium, both sides"
PRICE_KEYS = ["sigma", "rho", "volatility_profile"] + [
    f"jump_{name}" for name in ("intensity", "up_probability", "up_mean", "down_mean")
]


@pytest.fixture(scope="module")
def wind():
    return martingale(100)


def fit_of(market, vintages, **options):
    return fit_market(market, CONFIG, forecasts=read_forecasts(vintages), held_out=0, **options)


def printed(fit):
    return " ".join(str(fit).split())


def premiums(config):
    return [float(config.market.premium_short), float(config.market.premium_long)]


def issued(vintages, lead):
    return vintages.loc[vintages["delivery_start"] - vintages["time"] == lead, "forecast_mw"].values


def two_prices(market, short, long, noise, seed=0):
    rng = np.random.default_rng(seed)
    index = 60 + 20 * rng.standard_normal(len(market))
    middle = index + noise * rng.standard_normal(len(market))
    prices = {"imbalance_price_short": middle + short, "imbalance_price_long": middle - long}
    return market.assign(intraday_index=index, **prices)


def correlated(market, vintages, seed=0):
    """One price, which is high when the output falls short of the last forecast."""
    rng = np.random.default_rng(seed)
    surprise = issued(vintages, pd.Timedelta("1h")) - market["actual_mw"]
    index = 60 + 20 * rng.standard_normal(len(market))
    price = index + 0.5 * surprise + 10 * rng.standard_normal(len(market))
    return market.assign(intraday_index=index, imbalance_price=price), surprise


@pytest.mark.parametrize("prices", [settled, two_prices])
def test_a_causal_premium_is_found_within_its_interval(wind, prices):
    fit = fit_of(prices(wind[0], short=7, long=2, noise=5), wind[1])
    for name, truth in (("premium_short", 7), ("premium_long", 2), (BOTH, 4.5)):
        value, _, low, high = fit.estimates[name]
        assert truth - 0.8 < low < min(truth, value) <= max(truth, value) < high < truth + 0.8
    assert premiums(fit.config) == pytest.approx([7, 2], abs=0.3)


def test_a_loss_that_comes_only_from_correlation_is_no_premium(wind):
    market, surprise = correlated(*wind)
    loss = surprise * (market["imbalance_price"] - market["intraday_index"])
    assert loss.sum() / surprise.abs().sum() > 10, "what an imbalance really loses"
    fit = fit_of(market, wind[1])
    assert fit.estimates[BOTH].low < 0 < fit.estimates[BOTH].high < 1.5
    assert max(premiums(fit.config)) < 0.5 and "every position pays it" in printed(fit)


@pytest.mark.slow
def test_the_intervals_hold_the_truth_as_often_as_they_should():
    covered = []
    for seed in range(30):
        market, vintages = martingale(40, seed)
        market = correlated(market, vintages, seed)[0]
        price = market.pop("imbalance_price")
        market = market.assign(imbalance_price_short=price + 7, imbalance_price_long=price - 2)
        found = fit_of(market, vintages).estimates
        truths = {"premium_short": 7, "premium_long": 2}
        covered += [found[name].low < x < found[name].high for name, x in truths.items()]
    assert sum(covered) >= 53


@pytest.mark.slow
def test_own_prices_close_at_the_gate_and_replace_the_index(wind):
    market = settled(wind[0], short=7, long=2, noise=0)
    delivery = {"delivery_start": market.index, "delivery_end": market.index + pd.Timedelta("1h")}
    trades = pd.concat(
        pd.DataFrame(delivery).assign(
            time=market.index - pd.Timedelta(minutes=minutes),
            price=market["intraday_index"].to_numpy() + shift,
        )
        for minutes, shift in ((60, 30), (30, 1), (15, 50))
    )
    fit = fit_of(market, wind[1], prices=read_intraday_prices(trades), frozen=PRICE_KEYS)
    assert premiums(fit.config) == pytest.approx([6, 3])
    # A day with only a price from hours before says nothing of the premiums.
    lost = trades["delivery_start"].isin(market.index[240:264])
    early = trades[lost].assign(time=trades["time"][lost] - pd.Timedelta("9h"), price=900.0)
    prices = read_intraday_prices(pd.concat([trades[~lost], early]))
    fit = fit_of(market, wind[1], prices=prices, frozen=PRICE_KEYS)
    assert premiums(fit.config) == pytest.approx([6, 3])
    assert "24 products are left out" in " ".join(str(fit).split())


def test_a_premium_that_lasts_for_days_widens_the_interval(wind):
    spells = np.random.default_rng(0).normal(5, 3, 20).repeat(5 * 24)
    lasting, brief = (
        fit_of(settled(wind[0], short, 2, noise=0), wind[1]).estimates["premium_short"]
        for short in (spells, np.random.default_rng(0).permutation(spells))
    )
    assert lasting.standard_error == pytest.approx(spells.std() / 20**0.5, rel=0.3)
    assert brief.standard_error < lasting.standard_error / 4


def test_no_premium_is_below_zero_unless_it_is_frozen(wind):
    market = settled(wind[0], short=-5, long=1, noise=0)
    fit = fit_of(market, wind[1])
    assert premiums(fit.config) == pytest.approx([0, 1]) and "the data give -5" in printed(fit)
    assert premiums(fit_of(market, wind[1], frozen={"premium_long": -2}).config) == [2, -2]


def test_a_premium_is_shrunk_by_its_standard_error(wind):
    fit = fit_of(settled(wind[0], short=3, long=0.5, noise=40), wind[1])
    raw = float(re.search(r"premium_short is set to \S+ the data give (\S+)", printed(fit))[1])
    value, error, *_ = fit.estimates["premium_short"]
    assert 0 < value == pytest.approx(raw - error**2 / raw, abs=2e-3) and value < raw - 0.2


@pytest.mark.parametrize(
    ("changes", "written"),
    [({}, 4), ({"duty": False}, None), ({"max_open": 20}, None), ({"imbalance_aversion": 0}, 0)],
)
def test_a_duty_to_balance_gives_an_aversion_unless_the_config_has_its_own_way(changes, written):
    market, config = lasting(12), CONFIG.replace(**changes)
    fit = fit_market(market, config)
    assert fit.config.market.imbalance_aversion == written
    assert refit(market, config).market.imbalance_aversion == written
    assert ("has a duty to balance" in printed(fit)) == (written == 4)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda m: m.drop(columns="imbalance_price"), "no imbalance_price"),
        (lambda m: m.drop(columns="intraday_index"), "need closing prices"),
        (lambda m: m.assign(intraday_index=m["intraday_index"][: 24 * 9]), "9 days have both"),
        (lambda m: m.assign(actual_mw=m["actual_mw"] * 0.3), "products end on one of the sides"),
    ],
)
def test_a_premium_without_data_is_kept_with_the_reason(wind, change, reason):
    fit = fit_of(change(settled(wind[0], 7, 2, noise=0)), wind[1])
    assert reason in fit.kept["premium_long"] and fit.config.market.premium_long == 4
    assert "premium_long" not in fit.tables.get("market", {})


def test_a_refit_gives_the_fit_but_leaves_the_capacity_to_the_backtest(wind):
    market, forecasts = settled(wind[0], 7, 2, noise=0), read_forecasts(wind[1])
    config = refit(market, CONFIG, prices="index", forecasts=forecasts, protocol="causal")
    assert premiums(config) == pytest.approx([7, 2])
    assert (config.production.capacity, config.fitted_until) == (None, "2024-04-10")
    fitted = fit_of(market, wind[1]).config
    assert config.production.error_profile.tolist() == fitted.production.error_profile.tolist()
    assert premiums(refit(market, CONFIG, prices="simulated", forecasts=forecasts)) == [4, 4]
