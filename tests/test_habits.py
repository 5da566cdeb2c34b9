"""What a notebook's user expects of configs, problems and the package itself."""

import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsoc
from jaxsoc import Config, DeskConfig, InputError, stack
from jaxsoc.model import as_config, as_problem
from jaxsoc.solvers import choose_method

EXAMPLES = Path(__file__).parents[1] / "examples"
DESK = DeskConfig().replace(capacity=100, trading_minutes=30, decision_minutes=15)
PAPER = Config().replace(capacity=100, trading_minutes=30, decision_minutes=15)
FORECASTS = {"production_forecast": [0.4] * 8, "price_forecast": [50, 60, 55]}


@pytest.mark.parametrize("kind", [Config, DeskConfig])
def test_a_config_is_changed_by_flat_names_and_checked(kind):
    config = kind()
    changed = config.replace(capacity=50, sigma=3, fee=0.1, lead_minutes=30)
    assert type(changed) is kind and config.production.capacity is None
    assert (changed.production.capacity, changed.price.sigma) == (50, 3)
    assert (changed.market.fee, changed.market.lead_minutes) == (0.1, 30)
    with pytest.raises(InputError, match="a config has no 'sigmma': did you mean 'sigma'"):
        config.replace(sigmma=3)
    with pytest.raises(InputError, match=r"market\.fee must be at least 0"):
        config.replace(fee=-1)


def test_the_last_fitted_day_is_kept_or_replaced():
    config = DeskConfig().replace(fitted_until="2024-01-31")
    assert config.replace(fee=1).fitted_until == "2024-01-31"
    assert config.replace(fitted_until=None).fitted_until is None
    with pytest.raises(InputError, match="fitted_until must be a day"):
        config.replace(fitted_until="January")


@pytest.mark.parametrize("name", ["farm", "zone", "desk"])
def test_a_problem_gives_the_config_of_its_file(name):
    path = EXAMPLES / f"{name}.toml"
    config = jaxsoc.load_config(path)
    assert eqx.tree_equal(as_config(jaxsoc.load_problem(path)), config)
    assert as_config(config) is config


def test_a_config_keeps_a_value_that_was_chosen_and_drops_one_that_was_derived():
    paper, desk = (jaxsoc.load_problem(EXAMPLES / f"{name}.toml") for name in ("farm", "desk"))
    assert paper.replace(penalty=7).config().market.penalty == 7
    assert paper.replace(penalty=None).config().market.penalty is None
    assert desk.replace(initial_position=1).config().market.initial_position == 1
    assert desk.replace(initial_position=None).config().market.initial_position is None


def test_other_things_are_no_config():
    with pytest.raises(InputError, match="not a str: load_config or load_problem reads one"):
        as_config("fit.toml")


def test_a_config_that_is_complete_describes_a_problem():
    assert eqx.tree_equal(as_problem(DESK), DESK.problem())
    config = PAPER.replace(**FORECASTS)
    problem = jaxsoc.Problem(config.production, config.price, config.market)
    assert eqx.tree_equal(as_problem(config), problem)
    assert as_problem(problem) is problem


@pytest.mark.slow
def test_a_config_is_solved_as_its_problem():
    solution = jaxsoc.solve(DESK, grid="fast")
    assert eqx.tree_equal(solution, jaxsoc.solve(DESK.problem(), grid="fast"))


@pytest.mark.parametrize("function", [jaxsoc.solve, jaxsoc.sensitivities])
@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        (DeskConfig(), r"without a capacity .* config\.replace\(capacity="),
        (PAPER, "without forecasts .* load_problem or product_day"),
        ("desk.toml", "not a str"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_a_remedy(function, settings, remedy):
    with pytest.raises(InputError, match=remedy):
        function(settings)


def test_the_package_lists_its_public_names():
    assert [name for name in dir(jaxsoc) if not name.startswith("__")] == sorted(jaxsoc.__all__)
    assert {*jaxsoc._LAZY_NAMES, "data", "report", "studies"} == set(jaxsoc.__all__)
    assert all(getattr(jaxsoc, name).__name__.endswith(name) for name in jaxsoc.__all__)


@pytest.mark.slow
def test_listing_the_names_or_the_commands_imports_nothing():
    code = """
import contextlib, sys, jaxsoc, jaxsoc.cli
dir(jaxsoc)
with contextlib.suppress(SystemExit):
    jaxsoc.cli.main(["--help"])
print({"jax", "numpy", "pandas", "matplotlib"} & set(sys.modules), jaxsoc.model.Start.__name__)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith(
        "set() Start\n"
    )


COSTS = [(DESK, name) for name in ("half_spread", "fee", "lot", "risk_aversion")]
COSTS += [(PAPER.replace(**FORECASTS), name) for name in ("half_spread", "fee", "lot")]


@pytest.mark.parametrize(("config", "name"), COSTS)
@pytest.mark.parametrize("nothing", [0, None])
def test_a_cost_of_zero_is_none_and_no_leaf(config, name, nothing):
    free, dear = (as_problem(config).replace(**{name: value}) for value in (nothing, 0.1))
    assert getattr(free.market, name) is None
    assert len(jax.tree.leaves(free)) == len(jax.tree.leaves(dear)) - 1
    cast = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), free)
    assert getattr(cast.market, name) is None
    changed = eqx.tree_at(lambda p: getattr(p.market, name), free, 0.1, is_leaf=lambda x: x is None)
    assert eqx.tree_equal(changed.replace(), dear)


@pytest.mark.parametrize(("config", "name"), COSTS)
def test_a_cost_of_zero_stacks_with_one_that_is_not(config, name):
    free, dear = (as_problem(config).replace(**{name: value}) for value in (0, 0.1))
    assert getattr(stack([free, free]).market, name) is None
    assert getattr(stack([dear, free]).market, name).tolist() == [0.1, 0]
    both = stack([free, dear])
    assert getattr(both.market, name).tolist() == [0, 0.1]
    first = jax.tree.map(lambda leaf: leaf[0], both)
    assert getattr(first.replace().market, name) is None


def test_a_plant_that_cannot_curtail_stacks_with_one_that_can():
    plants = (DESK.problem().replace(curtailment_price=price) for price in (None, -5))
    assert stack(plants).market.curtailment_price.tolist() == [-np.inf, -5]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"max_rate": 5}, r"market\.max_rate must be set in all problems"),
        ({"error_profile": [[0, 0.1]]}, r"production\.error_profile must have the same length"),
        ({"trading_minutes": 45}, "share their model and every setting"),
    ],
)
def test_problems_that_cannot_be_stacked_are_refused_with_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        stack([DESK.problem(), DESK.problem().replace(**change)])


@pytest.mark.parametrize(("things", "cause"), [([], "one or more"), ([DESK], "holds DeskConfig")])
def test_only_problems_are_stacked(things, cause):
    with pytest.raises(InputError, match=cause):
        stack(things)


def test_costs_of_zero_leave_the_reduced_solver_the_choice_under_any_transformation():
    free = as_problem(PAPER.replace(**FORECASTS, half_spread=0, fee=0))
    assert jax.eval_shape(jaxsoc.solve, free).method == "reduced"
    chosen = []

    def choose(problem):
        chosen.append(choose_method(problem, "auto", "default"))
        return problem.market.impact

    jax.jit(choose)(free)
    jax.jit(lambda problem: choose(jax.tree.map(jnp.float32, problem)))(free)
    assert jax.grad(choose)(free).market.fee is None
    jax.vmap(choose)(stack([free, free.replace(impact=1)]))
    jax.vmap(choose)(stack([free, free.replace(fee=0.1)]))
    assert chosen == ["reduced"] * 4 + ["grid"]


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize(
    ("config", "costs", "method"),
    [
        (DESK.replace(curtailment_price=70), {"risk_aversion": 0.01}, "desk"),
        (PAPER.replace(**FORECASTS), {}, "grid"),
    ],
)
def test_each_problem_of_a_stack_is_solved_as_it_is_alone(config, costs, method):
    costs = costs | {"half_spread": 0.5, "fee": 0.1, "lot": 1}
    free = as_problem(config).replace(**dict.fromkeys(costs, 0))
    problems = free, free.replace(**costs)

    def values(problem):
        solution = jaxsoc.solve(problem, method, "fast")
        return jnp.stack([solution.expected_pnl, solution.objective])

    alone = np.array([values(problem) for problem in problems])
    assert alone[0, 1] > alone[1, 1]
    np.testing.assert_allclose(jax.vmap(values)(stack(problems)), alone, rtol=1e-9)
