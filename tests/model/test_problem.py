import equinox as eqx
import jax
import numpy as np
import pytest

import jaxsoc
from jaxsoc import InputError, Market
from tests.cases import EXAMPLES, limited, reference, short

pytestmark = pytest.mark.unoptimised


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"sigma": -1}, "price.sigma must be at least 0"),
        ({"rho": 1.2}, "price.rho must be between -1 and 1"),
        ({"kappa": np.nan}, "price.kappa must be finite"),
        ({"impact": 0}, "market.impact must be above 0"),
        ({"capacity": "12 GW"}, "production.capacity must be a number"),
        ({"alpha": True}, "production.alpha must be a number"),
        ({"alpha": [0.1, 0.2]}, "production.alpha must be a number"),
        ({"price_forecast": [50, np.nan] * 20}, r"price.forecast\[1\] must be finite"),
        ({"price_forecast": [50] * 12}, "price.forecast is too short.*takes 13"),
        ({"production_forecast": [0.3] * 17}, "production.forecast is too short.*takes 18"),
        ({"production_forecast": [400] * 21}, "share of capacity"),
        ({"lead_minutes": -5}, "market.lead_minutes"),
        ({"min_position": 5, "max_position": 1}, "min_position .* must be below"),
        ({"penalty_shape": "quadratc"}, "did you mean 'quadratic'"),
        ({"penalty_shape": "quadratic", "penalty_long": 3}, "need a linear"),
        ({"impact_profile": [[1, 0]]}, "impact_profile: each factor"),
        ({"sigma_profile": [1, 2]}, "sigma_profile must be a list of pairs"),
        ({"start_time": 3}, "before gate closure"),
        ({"decision_minutes": 1e-6}, "decision_minutes"),
        ({"sigmaa": 1}, "did you mean 'sigma'"),
    ],
)
def test_bad_values_are_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        short(**changes)


def test_solve_checks_a_problem_that_was_edited_as_a_tree():
    with pytest.raises(InputError, match=r"price\.sigma"):
        jaxsoc.solve(eqx.tree_at(lambda p: p.price.sigma, short(), np.nan))


def test_missing_penalty_is_the_largest_forecast_before_gate_closure():
    forecast = np.r_[np.full(6, 40.0), -90.0, np.full(6, 40.0), np.full(8, 500.0)]
    assert short(price_forecast=forecast, penalty=None).market.penalty == pytest.approx(90)


def test_timeline():
    market = Market(trading_minutes=40, decision_minutes=15, lead_minutes=0, delivery_minutes=15)
    np.testing.assert_allclose(market.durations * 60, [15, 15, 10])
    assert (np.diff(market.times) > 0).all()
    assert market.meter.sum() == pytest.approx(0.25)
    assert market.meter @ market.times / 0.25 == pytest.approx(47.5 / 60)
    np.testing.assert_array_equal(market.step_at(np.array([0, 0.24, 0.24999, 0.6])), [0, 0, 1, 2])


def test_penalties():
    imbalance = np.array([-2.0, 3.0])
    uneven = Market(penalty=10, penalty_long=4)
    np.testing.assert_allclose(uneven.imbalance_penalty(imbalance), [8, 30])
    quadratic = Market(penalty=10, penalty_shape="quadratic")
    np.testing.assert_allclose(quadratic.imbalance_penalty(imbalance), [20, 45])


def test_scenario_files_round_trip(tmp_path):
    problem = limited(impact_profile=[[0, 0.5], [4, 2]], start_price=31, lot=0.1)
    jaxsoc.save_scenario(problem, tmp_path / "a.toml", note="two\nlines")
    assert eqx.tree_equal(jaxsoc.load_problem(tmp_path / "a.toml"), problem)


def test_omitted_keys_are_the_papers(tmp_path):
    zone = reference("zone")
    tables = {
        "production": {"capacity": 12000, "forecast": zone.production.forecast.tolist()},
        "price": {"forecast": zone.price.forecast.tolist()},
        "market": {"penalty": 145},
    }
    jaxsoc.save_scenario(tables, tmp_path / "bare.toml")
    assert eqx.tree_equal(jaxsoc.load_problem(tmp_path / "bare.toml"), zone)
    assert jaxsoc.load_config(tmp_path / "bare.toml").price.forecast is None


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("sigma =", "sigam =", "unknown key 'sigam' in .price.: did you mean 'sigma'"),
        ("sigma =", "impact =", r"it belongs in \[market\]"),
        ("[market]", "[markt]", "did you mean 'market'"),
        ("4.7", "4,7", "not valid TOML"),
        ("4.7", "nan", "price.sigma must be finite"),
        ("capacity = 12000.0", "", "production.capacity is missing"),
        ("lead_minutes = 5", "lead_minutes = 'five'", "lead_minutes must be a number"),
    ],
)
def test_bad_files_name_the_file_and_the_cause(tmp_path, old, new, message):
    path = tmp_path / "bad.toml"
    path.write_text(
        (EXAMPLES / "zone.toml").read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8"
    )
    with pytest.raises(InputError, match=f"bad.toml: .*{message}"):
        jaxsoc.load_problem(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_scenario_as_windows_saves_it(tmp_path, encoding):
    text = "# Größe\n" + (EXAMPLES / "zone.toml").read_text(encoding="utf-8")
    (tmp_path / "a.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert eqx.tree_equal(jaxsoc.load_problem(tmp_path / "a.toml"), reference("zone"))


def test_problems_are_built_from_arrays_under_vmap():
    def energy(level):
        return short(production_forecast=level * np.ones(21)).delivery_outlook().energy

    np.testing.assert_allclose(jax.jit(jax.vmap(energy))(np.array([0.2, 0.5])), [200, 500])
