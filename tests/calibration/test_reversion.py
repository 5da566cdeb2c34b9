"""The test of reversion, on prices that do and do not revert."""

import json

import numpy as np
import pandas as pd
import pytest

from calibration._reversion import reversion
from jaxsoc.data import read_intraday_prices, read_market
from jaxsoc.errors import InputError
from jaxsoc.history import EVERY_DAY, History, Plan
from jaxsoc.model import Config, DeskPrice, Market
from tests.calibration.desk_prices import CONFIG, World, inputs

KAPPA = 0.2083
PRICE = DeskPrice(jump_intensity=0.0)


def slopes(world, kappa=KAPPA, config=CONFIG, period=EVERY_DAY, **prints):
    return reversion(*inputs(world.table, world.trades(**prints)), config, period, kappa)


@pytest.fixture(scope="module")
def reverting():
    return World(PRICE, 3000, 0, KAPPA)


@pytest.mark.parametrize("kind", ["last", "mean"])
def test_a_true_kappa_is_found(reverting, kind):
    found = slopes(reverting, kind=kind)
    assert [row.hours for row in found.rows] == [8, 4, 3, 2, 1]
    for row in found.rows:
        assert abs(row.slope - row.expected) < 3 * row.standard_error < 0.1
    assert found.reverts and found.suits_paper and "model suits this market" in found.verdict


def test_the_expected_slope_is_the_decay_between_the_later_prices(reverting):
    market = Market(lead_minutes=60, delivery_minutes=60)
    rows = slopes(reverting, config=Config(market=market), empty=0).rows
    hours = np.array([8, 4, 3, 2])
    expected = np.exp(-KAPPA * (hours - 1)) - np.exp(-KAPPA / 4)
    np.testing.assert_allclose([row.expected for row in rows], expected, rtol=1e-5)


@pytest.mark.parametrize("kappa, words", [(0.6, "less than assumed"), (0, "more than assumed")])
def test_another_kappa_is_told_apart(reverting, kappa, words):
    found = slopes(reverting, kappa)
    assert found.reverts and found.suits_paper is False and words in found.verdict


@pytest.mark.slow
def test_bounce_does_not_pass_for_reversion():
    # Read in the gap's own bin, this bounce would give slopes of -0.2 to -0.5.
    found = slopes(World(PRICE, 3000, 1), bounce=8.0)
    assert all(abs(row.slope) < 3 * row.standard_error < 0.15 for row in found.rows)
    assert not found.reverts and found.suits_paper is False and "does not suit" in str(found)
    assert str(found).isascii()
    summary = json.loads(json.dumps(found.summary(), allow_nan=False))
    assert summary["rows"][0]["slope"] == found.rows[0].slope


@pytest.mark.slow
def test_products_that_share_their_news_count_once():
    world = World(PRICE, 24 * 60, 2)
    days = world.starts.tz_convert("Europe/Berlin").day_of_year - 2
    apart = slopes(world, empty=0).overall.standard_error
    world.prices = (world.prices - world.day_ahead[:, None])[days] + world.day_ahead[:, None]
    assert slopes(world, empty=0).overall.standard_error / apart == pytest.approx(24**0.5, rel=0.3)


@pytest.mark.slow
def test_too_few_data_give_no_verdict(reverting):
    history, plan = inputs(reverting.table, reverting.trades())
    until = {day: (EVERY_DAY[0], np.datetime64(day)) for day in ("2023-01-01", "2024-01-08")}
    assert all(reversion(history, plan, CONFIG, days, KAPPA) is None for days in until.values())
    assert reversion(history, Plan(), CONFIG, EVERY_DAY, KAPPA) is None
    without_auction = History(reverting.table.drop(columns="day_ahead_price"))
    assert reversion(without_auction, plan, CONFIG, EVERY_DAY, KAPPA) is None
    unsure = slopes(World(PRICE, 300, 3), kappa=0.002)
    assert unsure.suits_paper is None and "cannot tell" in unsure.verdict
    with pytest.raises(InputError, match="kappa"):
        reversion(history, plan, CONFIG, EVERY_DAY, -1.0)


@pytest.mark.slow
def test_german_prices_do_not_revert(real_data):
    folder = real_data / "intraday" / "germany_2018_2019"
    market = read_market(folder / "market.csv")
    plan = Plan(prices=read_intraday_prices(folder / "prices.csv"))
    period = (EVERY_DAY[0], np.datetime64("2018-12-31"))
    found = reversion(History(market), plan, CONFIG, period, KAPPA)
    assert not found.reverts and found.suits_paper is False

    # The same slopes from the file itself, for the products that traded in all three bins.
    rows = pd.read_csv(folder / "prices.csv", parse_dates=["delivery_start", "time"])
    rows = rows[rows.delivery_start < pd.Timestamp("2019-01-01", tz="Europe/Berlin")]
    rows["hours"] = (rows.delivery_start - rows.time) / pd.Timedelta("1h")
    prices = rows.pivot(index="delivery_start", columns="hours", values="price")
    for row in found.rows[-2:]:
        gap = prices[row.hours] - market.day_ahead_price.reindex(prices.index)
        pairs = pd.concat([gap, prices[0.5] - prices[row.hours - 0.25]], axis=1).dropna()
        assert row.slope == pytest.approx(np.polyfit(*pairs.to_numpy().T, 1)[0], abs=0.005)
