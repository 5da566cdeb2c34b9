"""The studies of one day."""

import numpy as np
import pytest

import jaxsoc
from jaxsoc import studies
from tests.backtest.markets import SHORT, hourly_market
from tests.studies.markets import CALM_DAY, small

pytestmark = pytest.mark.unoptimised


def product(study):
    return jaxsoc.product_day(hourly_market(), study.settings["days"][0], SHORT, protocol="paper")


def test_each_trajectory_earns_the_pnl_that_is_reported():
    study = small("impact")
    levels = study.tables["levels"].set_index("level")
    for impact, rows in study.tables["trajectories"].groupby("level"):
        hours, traded, row = np.diff(rows["hours"]), rows.iloc[:-1], levels.loc[impact]
        earned = hours @ (traded["rate"] * traded["price"] - impact * traded["rate"] ** 2 / 2)
        gap = abs(rows["position"].iloc[-1] - row["delivered_mwh"])
        assert row["pnl"] == pytest.approx(earned - study.settings["penalty"] * gap)
    assert (levels["expected_pnl"].diff().dropna() < 0).all()


def test_penalties_lie_round_the_days_own_and_cost_more_as_they_rise():
    study = small("penalty")
    own = np.abs(product(study)[0].price.mean(np.linspace(0, 175 / 60, 176))).max()
    assert study.settings["levels"] == pytest.approx([0.8 * own, own, 1.2 * own])
    assert (study.tables["levels"]["expected_pnl"].diff().dropna() < 0).all()


def test_the_papers_day_is_taken_where_the_data_have_it():
    study = studies.penalty(hourly_market(start="2023-04-05"), SHORT)
    assert study.settings["days"] == ["2023-04-12"]


@pytest.mark.slow
def test_the_kink_at_gate_closure_is_smoothed_at_the_start():
    study = small("value_function")
    gate, start = (row for _, row in study.tables["shape"].iterrows())
    beta = study.settings["penalty"]
    assert [gate["least_slope"], gate["greatest_slope"]] == pytest.approx([-beta, beta], rel=1e-3)
    # Closing a gap evenly over t hours costs γ gap²/(2t).
    assert start["greatest_curvature"] == pytest.approx(0.5 / (175 / 60), rel=0.15)
    assert gate["greatest_curvature"] > 5 * start["greatest_curvature"]


@pytest.mark.slow
def test_sections_show_the_value_that_the_other_solver_finds():
    study = small("value_function")
    sections = study.tables["sections"].query("moment == 'start'")
    for fixed, rows in sections.groupby("fixed"):
        assert rows[fixed].nunique() == 1
        # Off the middle, so that swapped axes would show.
        row = rows.iloc[int(0.38 * len(rows))]
        state = {"start_production": row["production"], "start_price": row["price"]}
        problem = product(study)[0].replace(**state, initial_position=row["position"])
        span = np.ptp(rows["cost"])
        expected = float(jaxsoc.solve(problem).expected_pnl)
        assert -row["cost"] == pytest.approx(expected, abs=0.02 * span)


@pytest.mark.slow
def test_values_converge_as_epsilon_shrinks():
    study = small("regularisation")
    levels = study.tables["levels"]
    assert study.settings["days"] == [CALM_DAY]
    # ε matters on this day, and the grid still sees the smallest: no zero comes for free.
    assert levels["difference"].iloc[-1] > 100 and levels["difference"].iloc[0] > 0
    assert (levels["difference"].diff().dropna() > 0).all()
    # σ_X moves by at most a multiple of √ε, so the value should fall at least that fast.
    order = np.polyfit(np.log(levels["level"]), np.log(levels["difference"]), 1)[0]
    assert order > 0.5
    assert levels["difference"].iloc[0] < 0.01 * levels["difference"].iloc[-1]


@pytest.mark.slow
def test_the_volatility_is_linear_within_epsilon_and_unchanged_beyond():
    rows = small("regularisation").tables["volatility"].query("level == 0.1")
    room = np.minimum(rows["share"], 1 - rows["share"])
    jacobi = np.sqrt(2 * 0.5 * 0.3 * np.maximum(room, 0.1) * (1 - np.maximum(room, 0.1)))
    np.testing.assert_allclose(rows["volatility"], jacobi * np.minimum(room / 0.1, 1), atol=1e-12)


@pytest.mark.slow
def test_fans_hold_the_realised_day_and_ordered_percentiles():
    study = small("fans")
    for name in ("production", "price"):
        fan = study.tables[name]
        np.testing.assert_array_equal(fan["realised"], getattr(product(study)[1], name))
        assert (np.diff(fan.filter(regex=r"^q\d").iloc[1:]) > 0).all()
    last, hours = study.tables["production"].iloc[-1], 165 / 60
    deviation = np.sqrt(2 * 0.012 * 0.0933 * last["q50"] * (1 - last["q50"]) * hours)
    assert 0.7 < (last["q95"] - last["q05"]) / (2 * 1.645 * deviation) < 1  # Reversion narrows it.


@pytest.mark.slow
def test_the_solvers_widths_are_the_papers_where_those_fit_the_grid():
    study = small("stencil")
    fewest, most = study.settings["admissible_price_nodes"]
    widths = study.tables["widths"]
    paper, node = np.ceil(widths["least"]), np.arange(1, 50)
    fits = (paper <= widths["most"]) & (paper <= np.minimum(node, 50 - node))
    assert fits.sum() > 30 and fewest < most
    np.testing.assert_allclose(widths["rho_kept"][fits], 1)
    ratio = (widths["width"] / widths["price_width"])[fits]
    assert ratio.between(widths["least"][fits], widths["most"][fits]).all()
    plain = fits & (widths["price_width"] == 1)
    assert plain.sum() > 30 and (widths["width"] == paper)[plain].all()


@pytest.mark.slow
def test_a_coarse_price_axis_loses_correlation_next_to_the_edges():
    kept = small("stencil").tables["widths"]["rho_kept"]
    assert kept.iloc[0] < 0.9 and kept.iloc[24] == pytest.approx(1)
