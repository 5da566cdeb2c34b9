"""The Monte Carlo studies."""

import dataclasses

import numpy as np
import pytest

import jaxsoc
from jaxsoc import InputError, SolverError, studies
from jaxsoc.trading.studies import _many_days
from tests.backtest.markets import SHORT, hourly_market
from tests.studies.markets import small

pytestmark = pytest.mark.unoptimised


def quick(market, **options):
    return studies.jump_intensity(market, SHORT, **{"levels": [0.4], "paths": 20} | options)


@pytest.mark.parametrize("name", ["jump_intensity", "delivery_window", "trading_horizon"])
@pytest.mark.slow
def test_simulation_agrees_with_the_solver_on_each_day_and_level(name):
    days = small(name).tables["days"]
    assert days["day"].nunique() == 4
    assert (abs(days["mean"] - days["expected_pnl"]) < 4 * days["path_error"]).all()


@pytest.mark.slow
def test_jumps_add_to_the_mean_and_the_spread():
    days = small("jump_intensity").tables["days"]
    assert (days.groupby("day")[["expected_pnl", "std"]].diff().dropna() > 0).all(axis=None)


@pytest.mark.slow
def test_a_window_holds_the_energy_forecast_for_it():
    market, days = hourly_market(), small("delivery_window").tables["days"]
    hourly = [market.loc[f"{day} 22:00Z", "forecast_mw"] for day in days["day"]]
    np.testing.assert_allclose(days["energy_mwh"], hourly * days["level"] / 60, rtol=0.03)
    assert (days.groupby("day")["penalty"].nunique() == 1).all()


@pytest.mark.slow
def test_a_shorter_horizon_is_the_same_product_opened_later():
    row = small("trading_horizon").tables["days"].query("level == 3").iloc[0]
    problem, _ = jaxsoc.product_day(hourly_market(), row["day"], SHORT, protocol="paper")
    # The same by another route: an hour cut from the front of the forecasts.
    cut = problem.replace(
        trading_minutes=115,
        production_forecast=problem.production.forecast[4:],
        price_forecast=problem.price.forecast[4:],
        start_production=None,
        start_price=None,
    )
    assert row["expected_pnl"] == pytest.approx(float(jaxsoc.solve(cut).expected_pnl), rel=1e-3)


@pytest.mark.slow
def test_the_seed_fixes_days_and_paths_and_more_days_keep_the_fewer():
    market = hourly_market()
    two, five = (quick(market, days=days).tables["days"].set_index("day") for days in (2, 5))
    assert five.loc[two.index].equals(two)
    assert quick(market, days=5, seed=1).settings["days"] != list(map(str, five.index))


@pytest.mark.slow
def test_days_without_data_are_listed_and_the_shortfall_is_told():
    market = hourly_market(4)
    market.loc["2024-01-02 22:00Z", "actual_mw"] = np.nan
    study = quick(market)
    reasons = {str(day): reason for day, reason in study.skipped.to_numpy()}
    assert reasons["2024-01-02"] == "actual_mw is missing"
    assert sorted([*reasons, *study.settings["days"]]) == [f"2024-01-0{n}" for n in range(1, 5)]
    assert f"the data have only {4 - len(reasons)}." in study.caveats[-1]


@pytest.mark.slow
def test_a_failed_solve_is_listed_and_another_day_is_drawn(monkeypatch):
    calls = []

    def failing_once(problem, grid):
        calls.append(problem)
        if len(calls) == 1:
            raise SolverError("no luck")
        return jaxsoc.solve(problem, grid=grid)

    monkeypatch.setattr(_many_days, "solve", failing_once)
    study = quick(hourly_market(), days=2)
    assert len(study.settings["days"]) == 2
    assert "the solve failed: no luck" in set(study.skipped["reason"])


@pytest.mark.slow
def test_a_day_that_dominates_the_mean_is_named():
    market = hourly_market()
    assert not any("One day" in caveat for caveat in quick(market).caveats)
    market.loc["2024-01-05 20:00Z", "day_ahead_price"] = 3000
    assert any("One day, 2024-01-05" in caveat for caveat in quick(market).caveats)


@pytest.mark.slow
def test_a_generated_market_is_named_first():
    market = hourly_market()
    market.attrs["generated"] = True
    assert "generated" in quick(market, days=1).caveats[0]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("jump_intensity", {"levels": [-1]}, "each level must be at least 0"),
        ("jump_intensity", {"levels": []}, "levels must be a list"),
        ("jump_intensity", {"levels": 3}, "levels must be a list"),
        ("jump_intensity", {"days": 0}, "days must be a whole number"),
        ("jump_intensity", {"paths": 1.5}, "paths must be a whole number"),
        ("jump_intensity", {"delivery": "all"}, "one time of delivery"),
        ("trading_horizon", {"levels": [1, 4]}, "1 h leaves no time to trade"),
        ("trading_horizon", {"levels": [400]}, "no day from 2024-01-01 to 2024-01-14 can be used"),
        ("impact", {"day": "2023-04-12"}, "outside the data, which cover 2024-01-01"),
        ("impact", {"day": "2024-01-14"}, "2024-01-14 cannot be used: .* is missing"),
        ("fans", {"paths": 10**9}, "at most"),
        ("stencil", {"rho": 0}, "no stencil is oblique"),
        ("regularisation", {"levels": [0.7]}, "each level must be"),
    ],
)
def test_bad_input_is_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        getattr(studies, name)(hourly_market(), SHORT, **options)


def test_a_penalty_that_the_config_overrides_is_not_varied():
    config = dataclasses.replace(SHORT, market=jaxsoc.Market(penalty_short=90))
    with pytest.raises(InputError, match="penalty_short"):
        studies.penalty(hourly_market(), config)
