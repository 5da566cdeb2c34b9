"""The curves of `bids`: what they should be, what an exchange takes, and rows that get none."""

import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsoc
from jaxsoc import InputError, Venue
from jaxsoc.report import plot_bid_curve
from jaxsoc.trading._bidding import AtTheAuction, bid_only
from tests.cases import small_desk
from tests.desk import lattice
from tests.trading.books import CAPACITY, HOUR, LOT, START, policy

pytestmark = pytest.mark.unoptimised
STORED = Path(__file__).parent / "stored"
PROFILE = [[0, 0.05], [1.25, 0.12], [12, 0.16]]
PRICES = np.linspace(-600, 600, 2401)


def forecast(megawatts, start=START, length=HOUR):
    starts = pd.date_range(start, periods=len(megawatts), freq=length)
    times = {"delivery_start": starts, "delivery_end": starts + length}
    return pd.DataFrame(times | {"forecast_mw": megawatts})


def at(curves, prices=PRICES):
    """Read each product's curve at these prices."""
    products = curves.groupby("delivery_start")
    return np.array([np.interp(prices, one["price"], one["quantity_mw"]) for _, one in products])


@functools.cache
def quarter_hours(venue=None):
    """A policy for quarter-hours, whose unequal premiums keep its bid from the forecast."""
    problem = small_desk(delivery_minutes=15, curtailment_price=None, venue=venue or Venue())
    return jaxsoc.solve(problem.replace(premium_short=60, impact=1), grid="fast").policy


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"premium_short": 3, "premium_long": 25, "auction_sigma": 15},
        {"imbalance_impact": 0.3, "imbalance_aversion": 5, "curtailment_price": 10},
        {"curtailment_price": None, "premium_short": 40, "impact": 0.5},
    ],
)
def test_the_curve_is_that_of_a_search_over_every_bid(changes):
    problem = small_desk(error_profile=PROFILE, auction_sigma=6, risk_aversion=None)
    problem, prices = problem.replace(**changes), np.arange(-30.0, 50, 10)
    found = at(jaxsoc.bids(jaxsoc.solve(problem).policy, forecast([30, 60])), prices)
    best = [lattice.best_bids(problem, share, 24, prices) for share in (0.3, 0.6)]
    np.testing.assert_allclose(found, best, atol=1)  # Two of the lattice's cells.


@pytest.mark.parametrize("share", [0.05, 0.4, 0.9])
def test_bid_only_is_the_newsvendors_quantile_and_the_least_of_a_quadratic(share):
    known = AtTheAuction(np.array([[share]]), np.zeros((1, 1)), np.array([24.0]))
    problem, nothing = small_desk(error_profile=PROFILE), np.full((1, 1), np.nan)

    def sold(price=50.0, view=0.0, half_spread=nothing, **changes):
        seen = known._replace(views=np.array([[view]]))
        return bid_only(problem.replace(**changes), seen, half_spread, np.array([price]))[0]

    size = 1 / (4 * 0.16**2) - 1
    output = stats.beta(size * share, size * (1 - share), scale=CAPACITY)
    assert sold() == pytest.approx(output.ppf(10 / 25), abs=1e-6)
    assert sold(price=-1) == 0
    # Under two prices the learned spreads are the premiums: 8 + 2 if short, and 8 − 2 if long.
    two_prices = {"view": 2.0, "half_spread": np.full((1, 1), 8.0), "max_view": 1}
    assert sold(**two_prices) == pytest.approx(output.ppf(6 / 16), abs=1e-6)
    one_price = {"half_spread": np.zeros((1, 1)), "imbalance_impact": 0.5}
    one_price |= {"premium_short": 0, "premium_long": 0}
    assert sold(**one_price) == pytest.approx(CAPACITY * share, abs=1e-6)
    assert sold(view=3, max_view=1, **one_price) == pytest.approx(CAPACITY * share - 3, abs=1e-6)
    assert sold(view=-3, max_view=0.02, **one_price) == pytest.approx(CAPACITY * share + 2)


@pytest.mark.parametrize("form", [{}, {"max_points": 4, "tick": 0.25, "min_price": -15.1}])
@pytest.mark.filterwarnings("ignore:a curve is up to")
def test_every_curve_rises_and_is_one_that_an_exchange_takes(form):
    curves = jaxsoc.bids(policy(), forecast(np.linspace(0, CAPACITY, 41)), **form)
    for _, points in curves.groupby("delivery_start"):
        assert 2 <= len(points) <= form.get("max_points", 25)
        assert (np.diff(points["price"]) > 0).all() and (np.diff(points["quantity_mw"]) >= 0).all()
    for name, unit in (("price", form.get("tick", 0.1)), ("quantity_mw", LOT)):
        np.testing.assert_allclose(curves[name] / unit, np.round(curves[name] / unit), atol=1e-9)
    assert curves["price"].between(form.get("min_price", -500), 4000).all()
    assert curves["quantity_mw"].between(0, CAPACITY).all()
    sold = at(curves)
    assert (np.diff(sold[:, -1]) >= 0).all() and np.ptp(sold[20]) > 20


def test_no_curve_sells_more_than_is_available():
    rows = forecast([80, 80, np.nan]).assign(available_mw=[np.nan, 30.1, 0])
    most = at(jaxsoc.bids(policy(), rows))[:, -1]
    assert most[0] > 70 and 20 < most[1] <= 30 and most[2] == 0


@pytest.mark.parametrize("day, count", [("2025-03-30", 92), ("2025-10-26", 100)])
def test_days_of_a_clock_change_and_the_auctions_own_products(day, count):
    """Germany's auction had hours until October 2025, and quarter-hours since."""
    rows = forecast(
        np.resize([20, 40, 50, 70], count), pd.Timestamp(day, tz="Europe/Berlin"), HOUR / 4
    )
    sold = at(jaxsoc.bids(quarter_hours(), rows), 50.0)
    assert len(sold) == count
    if count == 92:
        assert (sold.reshape(-1, 4) == sold[::4, None]).all() and 20 < sold[0] < 45
    else:
        assert (np.diff(sold.reshape(-1, 4)) > 5).all()


def test_a_product_keeps_one_curve_where_the_auctions_are_shorter():
    earlier, later = (
        forecast([50], pd.Timestamp(f"{day} 12:00Z")) for day in ("2025-06-02", "2026-06-02")
    )
    np.testing.assert_array_equal(*(at(jaxsoc.bids(policy(), rows)) for rows in (earlier, later)))


@pytest.mark.parametrize(
    "column, value",
    [
        ("forecast_mw", None),
        ("forecast_mw", "soon"),
        ("forecast_mw", np.inf),
        ("forecast_mw", 50_000),
        ("forecast_mw", -80),
        ("delivery_start", None),
        ("delivery_end", START + 5 * HOUR),
    ],
)
@pytest.mark.slow
def test_a_bad_row_gets_no_bid_and_leaves_the_others_theirs(column, value):
    rows = forecast([30, 40, 50]).astype(object)
    good = jaxsoc.bids(policy(), rows.drop(index=1))
    rows.loc[1, column] = value
    with pytest.warns(UserWarning, match="no bid in row 2"):
        curves = jaxsoc.bids(policy(), rows)
    pd.testing.assert_frame_equal(curves, good)
    assert [entry["row"] for entry in curves.attrs["skipped"]] == [2]


def test_quarters_of_one_hour_share_their_curve_in_an_outage_too():
    rows = forecast([80, 80, 20, 20], length=HOUR / 4).assign(available_mw=[100, None, 0, 30])
    sold = at(jaxsoc.bids(quarter_hours(), rows))
    assert (sold == sold[0]).all() and 20 < sold.max() <= 57.5


def test_too_few_points_are_named():
    with pytest.warns(UserWarning, match="from the best one: raise max_points"):
        jaxsoc.bids(policy(), forecast([50]), max_points=3)


@pytest.mark.parametrize("column", ["forecast_mw", "delivery_start"])
def test_a_bad_quarter_stops_the_curve_that_its_hour_shares(column):
    rows = forecast([30, 30, 30, 30, 40, 40, 40, 40], length=HOUR / 4).astype(object)
    rows.loc[1, column] = None
    with pytest.warns(UserWarning, match="no bid in"):
        curves = jaxsoc.bids(quarter_hours(), rows)
    assert [entry["row"] for entry in curves.attrs["skipped"]] == [1, 2, 3, 4]
    assert curves["delivery_start"].nunique() == 4


def test_a_forecast_without_a_good_row_gives_no_curves():
    with pytest.warns(UserWarning, match="no bid in row 1"):
        assert jaxsoc.bids(policy(), forecast([np.nan])).empty


@pytest.mark.parametrize(
    "choices, message",
    [
        ({"max_points": 1}, "max_points"),
        ({"tick": 0}, "tick"),
        ({"min_price": 10, "max_price": 10.05}, "at least one tick below"),
        ({"max_price": 1e6}, "max_price"),
    ],
)
def test_a_format_that_cannot_hold_a_curve_is_refused(choices, message):
    with pytest.raises(InputError, match=message):
        jaxsoc.bids(policy(), forecast([50]), **choices)


@pytest.mark.filterwarnings("ignore:.*can trade the wrong way")
@pytest.mark.slow
def test_a_released_policy_bids_and_the_papers_is_refused():
    released = jaxsoc.load_policy(STORED / "desk_v2.npz")
    length = pd.Timedelta(minutes=released.problem.market.delivery_minutes)
    half = float(released.problem.production.capacity) / 2
    sold = at(jaxsoc.bids(STORED / "desk_v2.npz", forecast([half], length=length)))
    assert sold[0, -1] == pytest.approx(half, rel=0.2)
    with pytest.raises(InputError, match="desk"):
        jaxsoc.bids(STORED / "reduced_v1.npz", forecast([50]))


def test_the_command_writes_logs_and_draws_what_python_gives(cli, tmp_path):
    saved, rows, out, log = (tmp_path / name for name in ("p.npz", "f.csv", "b.csv", "log.jsonl"))
    jaxsoc.save_policy(policy(), saved)
    forecast([30, 60]).to_csv(rows, index=False)
    status, text, _ = cli(
        "bids", saved, rows, "--out", out, "--log", log, "--plot", tmp_path / "c.png"
    )
    assert status == 0 and "2 curves" in text and (tmp_path / "c.png").stat().st_size > 5000
    curves, written = jaxsoc.bids(saved, rows), pd.read_csv(out)
    assert list(written) == ["delivery_start", "delivery_end", "price", "quantity_mw"]
    np.testing.assert_array_equal(at(written), at(curves))
    line = json.loads(log.read_text(encoding="utf-8"))
    np.testing.assert_array_equal(at(pd.DataFrame(line["bids"])), at(curves))
    assert [row["forecast_mw"] for row in line["forecast"]] == [30, 60]
    assert cli("bids", saved, rows, "--out", rows)[0] != 0
    assert cli("bids", saved, rows, "--out", log, "--log", log)[0] != 0

    drawn = plot_bid_curve(curves, START + HOUR).lines[0].get_xydata()
    np.testing.assert_allclose(drawn[:, 1], at(curves, drawn[:, 0])[1])
