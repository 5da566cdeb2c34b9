"""Saved policies, `solve` and `advise`."""

import copy
import json
import pickle
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxsoc
from jaxsoc import InputError
from tests.cases import (
    SMALL_GRID,
    limited,
    short,
    simulate,
    slow,
    small_desk,
    solve,
)

pytestmark = pytest.mark.unoptimised
STORED = Path(__file__).parent / "stored"
STATE = ("--time", 1, "--production", 0.5, "--price", 120, "--position", 250)


def solved(method):
    if method.startswith("desk"):
        floor, spread = (0, 1) if method == "desk" else (None, 0)
        return solve(small_desk(curtailment_price=floor, half_spread=spread), grid="fast").policy
    return solve(limited() if method == "grid" else short(), method, SMALL_GRID).policy


@pytest.fixture
def saved(tmp_path):
    """A stored policy, which needs no solver."""
    return Path(shutil.copy(STORED / "reduced_v1.npz", tmp_path / "day.npz"))


@pytest.mark.parametrize("method", ["desk", *slow("reduced", "grid", "desk without curtailment")])
def test_a_loaded_policy_gives_the_same_rates(method, tmp_path):
    policy = solved(method)
    jaxsoc.save_policy(policy, tmp_path / "policy")
    states = np.random.default_rng(0).uniform([0, 0, -50, 0], [3.2, 1, 250, 450], (500, 4)).T
    rates = np.asarray(policy.rate(*states))
    np.testing.assert_array_equal(jaxsoc.load_policy(tmp_path / "policy").rate(*states), rates)
    assert (rates[states[0] >= 3] == 0).all() and np.ptp(rates) > 100
    assert np.load(tmp_path / "policy")["format_version"] == (3 if "desk" in method else 1)


@pytest.mark.filterwarnings("ignore:.*can trade the wrong way")
@pytest.mark.parametrize(
    "method", ["reduced_v1", "grid_v1", "desk_v2", "desk_v3", "desk_v4", "desk_v5"]
)
def test_stored_policies_still_open(method):
    records = json.loads((STORED / "rates.json").read_text(encoding="utf-8"))
    record = records.get(method) or records[method.split("_")[0]]
    policy = jaxsoc.load_policy(STORED / f"{method}.npz")
    np.testing.assert_allclose(
        policy.rate(*np.array(record["states"]).T), record["rates"], rtol=1e-9
    )


@pytest.mark.slow
def test_rate_broadcasts():
    for policy in map(solved, ["reduced", "grid", "desk"]):
        rates = policy.rate(
            np.array([0, 1])[:, None, None], 0.4, np.array([[60], [70], [99]]), [50, 300]
        )
        assert rates.shape == (2, 3, 2)
        assert rates[1, 2, 0] == pytest.approx(float(policy.rate(1, 0.4, 99, 50)))


def test_damaged_and_newer_files_are_refused_by_name(saved):
    whole, arrays = saved.read_bytes(), dict(np.load(saved))
    for content in (whole[: len(whole) // 2], b"", whole[:9000] + b"junk" + whole[9004:]):
        saved.write_bytes(content)
        with pytest.raises(InputError, match=r"day\.npz: truncated, damaged"):
            jaxsoc.load_policy(saved)
    np.savez(saved, **arrays | {"format_version": 6})
    with pytest.raises(InputError, match=r"day\.npz: policy format 6 is newer"):
        jaxsoc.load_policy(saved)
    np.savez(saved, **arrays | {"header": np.array([{}], object)})
    with pytest.raises(InputError, match="allow_pickle"):
        jaxsoc.load_policy(saved)


def test_a_desk_file_that_does_not_fit_together_is_refused(tmp_path):
    arrays = dict(np.load(STORED / "desk_v2.npz"))
    header = str(arrays["header"])
    for damage in (
        {"gap_axis": np.ones((4, 3))},
        {"slope_bytes": arrays["slope_bytes"][:-1]},
        {"slope_bytes": arrays["slope_bytes"].astype(float)},
        {"header": header.replace("quartic", "cubic")},
        {"header": json.dumps(json.loads(header) | {"problem": []})},
    ):
        np.savez(tmp_path / "desk.npz", **arrays | damage)
        with pytest.raises(InputError, match=r"desk\.npz: truncated, damaged"):
            jaxsoc.load_policy(tmp_path / "desk.npz")


@pytest.mark.slow
def test_solve_then_advise(cli, tmp_path):
    problem = short()
    jaxsoc.save_scenario(problem, tmp_path / "day.toml")
    status, out, _ = cli("solve", tmp_path / "day.toml", "--out", tmp_path / "p.npz", "--json")
    solution = solve(problem)
    assert status == 0 and json.loads(out)["expected_pnl"] == pytest.approx(
        float(solution.expected_pnl)
    )
    status, out, err = cli("advise", tmp_path / "p.npz", *STATE, "--json")
    advice = json.loads(out)
    assert (status, err) == (0, "")
    assert advice["rate"] == pytest.approx(float(solution.policy.rate(1, 0.5, 120, 250)))
    assert advice["rate"] == pytest.approx((120 - advice["shadow_price"]) / 0.1)
    assert advice["energy"] == pytest.approx(advice["rate"] / 12)
    later = problem.replace(start_time=1, start_production=0.5)
    delivered = simulate(later, 0, 20_000).delivered.mean()
    assert advice["expected_imbalance"] == pytest.approx(float(250 - delivered), abs=1.5)
    assert "Sell" in cli("advise", tmp_path / "p.npz", *STATE)[1]


@pytest.mark.slow
def test_solve_prints_sensitivities_from_the_current_state(cli, tmp_path):
    jaxsoc.save_scenario(short(), tmp_path / "day.toml")
    words = ("solve", tmp_path / "day.toml", *STATE, "--sensitivities")
    result = json.loads(cli(*words, "--json")[1])
    slope = result["sensitivities"]["market"]["initial_position"]
    assert slope == pytest.approx(-result["shadow_price"], abs=0.1)
    assert result["rate"] == pytest.approx(float(solved("reduced").rate(1, 0.5, 120, 250)), abs=1)
    assert "price.jump_intensity" in cli(*words)[1]


def test_advise_warns_outside_the_solved_range_and_refuses_nonsense(cli, saved):
    words = ("advise", saved, *STATE, "--time", 0.1)
    status, out, err = cli(*words, "--position", 1e6, "--json")
    assert status == 0 and not json.loads(out)["in_range"] and "outside the solved range" in err
    for flag, value in (("--time", 3), ("--production", 40), ("--price", "nan")):
        status, out, err = cli(*words, flag, value)
        assert (status, out) == (2, "") and flag[2:] in err


@pytest.mark.slow
def test_advice_keeps_a_limit_when_the_time_is_rounded_down():
    with pytest.warns(UserWarning, match="outside the solved range"):
        advice = jaxsoc.advise(solved("grid"), 0.9995, 0.45, 900, 440)
    assert advice.energy == pytest.approx(10, abs=1e-9)


@pytest.mark.slow
def test_solve_refuses_bad_input_in_one_line(cli, tmp_path):
    jaxsoc.save_scenario(short(), tmp_path / "day.toml")
    for words, cause in (
        ([tmp_path / "absent.toml"], "absent.toml: cannot read"),
        ([tmp_path / "day.toml", "--grid", "huge"], "--grid cannot be 'huge'"),
        ([tmp_path / "day.toml", "--grid", "900x900x9000"], "GB of memory"),
        ([tmp_path / "day.toml", "--out", tmp_path], "cannot write"),
    ):
        status, _, err = cli("solve", *words)
        assert status == 2 and cause in err and err.count("\n") == 1


def test_solve_does_not_overwrite_its_scenario(cli, tmp_path):
    scenario = tmp_path / "day.toml"
    scenario.write_text("# mine", encoding="utf-8")
    status, _, err = cli("solve", scenario, "--out", scenario)
    assert (status, scenario.read_text(encoding="utf-8")) == (
        2,
        "# mine",
    ) and "would overwrite" in err


@pytest.mark.slow
def test_advice_keeps_its_order_in_mw_however_it_is_rebuilt():
    policy = solve(limited(delivery_minutes=15, max_rate=24), grid=SMALL_GRID).policy
    advice = jaxsoc.advise(policy, 1, 0.5, 60, 200)
    kind, pickled = type(advice), pickle.loads(pickle.dumps(advice))
    mapped = jax.tree.map(lambda value: value, advice)
    for same in (mapped, mapped._replace(), kind._make(advice), copy.deepcopy(mapped), pickled):
        assert same._asdict()["order_mw"] == same.order_mw == pytest.approx(-8)
        assert repr(same) == repr(advice) and len(same) == len(jax.tree.leaves(same)) == 6
    stacked = jax.tree.map(lambda *each: np.array(each), advice, advice._replace(energy=1.0))
    np.testing.assert_allclose(stacked.order_mw, [-8, 4])
    assert repr(jax.tree.map(np.shape, advice)).endswith("in_range=())")
    assert repr(kind._make(list(advice))).endswith("order_mw=nan)")
