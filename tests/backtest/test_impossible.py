"""A backtest prints no figure that cannot be true, and says where its rules are no market's."""

import numpy as np
import pytest

from calibration.desk._error_profile import DailyErrors
from jaxsoc import DeskMarket, InputError, Market, backtest
from jaxsoc.cli import _solve
from jaxsoc.intervals import mean_interval, ratio_interval
from jaxsoc.trading import studies
from jaxsoc.trading._notes import of_penalties, of_premiums
from tests.backtest.desks import UNCURTAILED, run
from tests.backtest.markets import SHORT, hourly_market, local, plain_result

DESK_FILE = 'model = "desk"\n[production]\ncapacity = 9\n[market]\n'
SKEWED = np.array([205, 900, 163_322, 1_212, 400, 1_300, 2_500, 1_100, 700, 1_250.0])


@pytest.mark.parametrize("sign", [1, -1])
def test_an_interval_keeps_the_sign_that_every_day_has(sign):
    low, high = sorted(sign * np.array(mean_interval(sign * SKEWED)))
    assert SKEWED.min() <= low < SKEWED.mean() < high <= SKEWED.max()
    for volumes in (np.arange(10.0), np.arange(10.0) - 1, np.arange(10.0, 0, -1)):
        low, high = sorted(sign * np.array(ratio_interval(sign * SKEWED, volumes)))
        assert 0 <= low < SKEWED.sum() / volumes.sum() < high


def test_an_error_at_half_load_is_between_nothing_and_half_the_capacity():
    daily = DailyErrors(SKEWED[:, None] / 1e5, np.ones((10, 1)))
    found = daily.estimate(0, 0.41)
    assert 0 <= found.low < 0.41 < found.high <= 0.5


def last_day(price):
    market = hourly_market(10)
    market.loc[local("2024-01-09 20:00") :, "day_ahead_price"] = price
    return market


def caveats(price):
    return " ".join(
        backtest(
            last_day(price), SHORT, start="2024-01-10", protocol="paper", delivery="22:00"
        ).caveats
    )


def test_prices_of_zero_are_named_with_the_penalty_that_they_give():
    said = caveats(0.0)
    assert "On 1 of 1 products the imbalance penalty is zero" in said
    assert "day_ahead_price has zeros that look like a placeholder" in said
    assert "penalty is under 1 EUR/MWh" in caveats(0.01)
    assert not any("penalty is" in c or "zeros" in c for c in plain_result().caveats)
    with pytest.raises(InputError, match="penalty of 2024-01-10 is zero"):
        studies.penalty(last_day(0.0), SHORT, day="2024-01-10", delivery="22:00")


@pytest.mark.parametrize(
    ("rules", "is_free"),
    [
        ({"penalty": 0}, True),
        ({"penalty_short": 90}, True),
        ({"penalty_short": 0, "penalty_long": 0}, True),
        ({"penalty_short": 90, "penalty_long": 0}, False),
    ],
)
def test_a_free_imbalance_is_named_whatever_sets_it(rules, is_free):
    assert bool(of_penalties(Market(**rules), np.zeros(2))) == is_free


def test_a_desk_without_premiums_is_told_so():
    assert of_premiums(DeskMarket(premium_short=0, premium_long=0)) and not of_premiums(
        DeskMarket()
    )


def test_negative_prices_come_with_the_limit_that_nothing_is_curtailed():
    assert "Curtailment is not modelled" in caveats(-80.0)
    assert not any("Curtailment" in caveat for caveat in plain_result().caveats)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_desk_trades_at_no_placeholder_but_settles_at_any_price():
    market = hourly_market(4).assign(intraday_index=lambda table: table["day_ahead_price"] + 1)
    market.iloc[30:33, market.columns.get_loc("intraday_index")] = 0
    market.iloc[40:43, market.columns.get_loc("imbalance_price")] = 0
    market.iloc[50:52, market.columns.get_loc("forecast_mw")] = 0
    market.iloc[60, market.columns.get_loc("day_ahead_price")] = -5
    result = run(market, UNCURTAILED)
    assert list(result.skipped["delivery_start"]) == list(market.index[30:33])
    market.iloc[40:43, market.columns.get_loc("imbalance_price")] = 1e-12
    settled = [
        days["pnl_at_imbalance_price"] for days in (result.days, run(market, UNCURTAILED).days)
    ]
    assert settled[0].notna().all() and settled[0].tolist() == pytest.approx(settled[1].tolist())
    said = " ".join(result.caveats)
    assert all(
        f"{n} has zeros" in said for n in ("intraday_index", "imbalance_price", "forecast_mw")
    )
    assert "On 1 of 69 products the day-ahead price is negative" in said


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("{paper}forecast = [0.0, 0.0]", "penalty is zero"),
        ("{paper}forecast = [0.0, 0.0]\n[market]\npenalty_short = 90", "penalty is zero"),
        ("{paper}forecast = [0.0, 50.0]", None),
        (f"{DESK_FILE}premium_short = 0\npremium_long = 0", "add up to zero"),
    ],
)
def test_solve_says_that_an_imbalance_is_free(cli, tmp_path, monkeypatch, text, said):
    def stop(*_):
        raise InputError("not solved")

    monkeypatch.setattr(_solve, "solve", stop)
    paper = "[production]\ncapacity = 9\nforecast_minutes = 1440\nforecast = [0.4, 0.4]\n"
    (path := tmp_path / "a.toml").write_text(
        text.format(paper=f"{paper}[price]\nforecast_minutes = 1440\n"), encoding="utf-8"
    )
    *warned, last = cli("solve", path)[2].splitlines()
    assert "not solved" in last and [said in line for line in warned] == [True] * bool(said)
