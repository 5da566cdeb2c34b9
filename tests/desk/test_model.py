"""The desk's processes, settlement and files."""

import jax
import numpy as np
import pytest

import jaxsoc
from jaxsoc import InputError
from jaxsoc.solvers.desk._nodes import Mesh, node_counts, place_nodes
from jaxsoc.solvers.desk._settlement import at_gate_closure
from tests.cases import (
    EXAMPLES,
    TABLE_1_NOISE,
    desk,
    simulate,
    small_desk,
    standard_error,
    trade,
)


def agrees(samples, expected):
    return abs(np.mean(samples) - expected) < 3.5 * standard_error(samples)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
@pytest.mark.slow
def test_the_forecast_is_a_martingale_with_the_stated_error(share):
    paths = simulate(small_desk(start_production=share), 0, 200_000)
    forecasts, outcome = np.asarray(paths.production), np.asarray(paths.delivered) / 100
    assert min(forecasts.min(), outcome.min()) >= 0 and max(forecasts.max(), outcome.max()) <= 1
    for forecast, error in zip(forecasts.T, [0.12, 0.106, 0.092, 0.078], strict=True):
        miss = outcome - forecast
        assert agrees(miss, 0) and agrees(miss * forecast, 0)
        assert agrees(miss**2 - 4 * error**2 * forecast * (1 - forecast), 0)


@pytest.mark.slow
def test_the_price_has_no_drift_and_the_profile_scales_its_jumps_too():
    problem = small_desk(**TABLE_1_NOISE, volatility_profile=[[0.25, 5], [1.25, 1]])
    paths = simulate(problem, 0, 200_000)
    prices = np.column_stack([paths.price, paths.closing_price])
    rate = 20**2 + 0.4167 * 2 * (0.65 * 15**2 + 0.35 * 30**2)
    for n, move in enumerate(np.diff(prices).T):
        assert agrees(move, 0) and agrees(move * prices[:, n], 0)
        assert agrees(move**2, (n + 1) ** 2 * rate / 4)
    revision = paths.production[:, 1] - paths.production[:, 0]
    covariance = -0.3 * 20 * 0.5 * np.std(revision)
    assert agrees(revision * (prices[:, 1] - prices[:, 0]), covariance)


@pytest.mark.slow
def test_a_late_start_stands_still_until_then():
    paths = simulate(small_desk(start_time=0.5), 0, 200_000)
    assert (paths.price[:, :3] == 9).all() and (paths.production[:, :3] == 0.5).all()
    assert agrees((paths.delivered / 100 - 0.5) ** 2, 0.092**2)


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    "available, closing_price, settled, curtailed",
    [(40, 30, -450, 0), (40, -50, 350, 0), (70, 30, 400, 0), (70, 9, 0, 20), (70, -50, 0, 20)],
)
def test_settlement(available, closing_price, settled, curtailed):
    problem = small_desk()
    paths = jaxsoc.DeskPaths(np.full(4, 0.5), np.array([9, 9, -3, 9.0]), available, closing_price)
    ledger = trade(problem, jaxsoc.hold, paths)
    assert ledger.pnl == settled and problem.curtailed(ledger.imbalance, paths) == curtailed
    # The plan is to deliver nothing only at the third decision, where the profile is 1.125.
    charge = 2e-4 / 2 * (20 * 1.125) ** 2 / 4 * 50**2
    assert problem.risk_charge(ledger.positions, paths) == pytest.approx(charge)


def test_a_missing_position_is_the_planned_delivery():
    assert small_desk(initial_position=None, start_production=0.3).market.initial_position == 30
    assert small_desk(initial_position=None, start_price=-1).market.initial_position == 0


def test_a_saved_scenario_is_the_same_problem(tmp_path):
    free = desk(half_spread=0, fee=0, risk_aversion=0, lot=0, curtailment_price=-np.inf)
    for problem in (desk("curtail"), free, jaxsoc.load_problem(EXAMPLES / "desk.toml")):
        jaxsoc.save_scenario(problem, tmp_path / "desk.toml")
        jax.tree.map(np.testing.assert_equal, jaxsoc.load_problem(tmp_path / "desk.toml"), problem)


DESK = 'model = "desk"\n[production]\ncapacity = 10\n'


@pytest.mark.parametrize(
    "text, message",
    [
        (DESK + "error_profile = [[0, 0.05], [2, 0.04]]", "error_profile must not fall"),
        (DESK + "error_profile = [[2, 0.04], [0, 0.05]]", "error_profile must not fall"),
        (DESK + "error_profile = [[0, 0.05], [2, 0.5]]", "error_profile must stay below 0.5"),
        (DESK + "error_profile = [[0, -0.05]]", "error_profile must be at least 0"),
        (DESK + "error_profile = 0.05", "error_profile must be a list of pairs"),
        (DESK + "[market]\npremium_short = -5", "premium_short .* market.premium_long"),
        (DESK + "[market]\nrisk_aversion = -1", "market.risk_aversion must be at least 0"),
        (DESK + "[market]\nspread_profile = [[1, -1]]", "market.spread_profile"),
        (DESK + "[market]\ncurtailment_price = nan", "market.curtailment_price"),
        (DESK + "[market]\ncurtailment_price = inf", "market.curtailment_price"),
        (DESK + "[price]\nrho = 2", "price.rho"),
        (DESK + "[price]\nkappa = 0.2", "'kappa' .* the paper's model"),
        (DESK + "[market]\nmax_position = 2", "'max_position' .* the paper's model"),
        (DESK + "forecast = [0.3]", "'forecast' .* the paper's model"),
        ("[market]\npremium_short = 4", "'premium_short' .* the desk's model"),
        ('[production]\nmodel = "desk"', "'model' .* belongs at the top"),
        ('model = "dsk"', "did you mean 'desk'"),
        ('model = "desk"', "production.capacity is missing"),
    ],
)
def test_bad_files_are_refused_by_key(text, message, tmp_path):
    (tmp_path / "desk.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=rf"desk\.toml: .*{message}"):
        jaxsoc.load_problem(tmp_path / "desk.toml")


def test_parts_of_the_other_model_are_refused():
    with pytest.raises(InputError, match="price must be a DeskPrice, not a Price"):
        jaxsoc.DeskProblem(jaxsoc.DeskProduction(100), jaxsoc.Price())
    with pytest.raises(InputError, match="market must be a Market, not a DeskMarket"):
        jaxsoc.Problem(jaxsoc.Production(), jaxsoc.Price(), jaxsoc.DeskMarket())


def test_minus_infinity_is_no_curtailment():
    assert small_desk(curtailment_price=-np.inf).market.curtailment_price is None


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_traced_curtailment_price_of_minus_infinity_has_the_gradient_of_none():
    @jax.jit
    @jax.grad
    def by_premium(premium, floor):
        problem = small_desk(premium_long=premium, curtailment_price=floor)
        nodes = Mesh.of(problem, place_nodes(problem, node_counts(problem, jaxsoc.Grid(5, 6, 7))))
        return at_gate_closure(problem, nodes)[0].mean()

    np.testing.assert_allclose(by_premium(10.0, -np.inf), by_premium(10.0, None), rtol=1e-9)
