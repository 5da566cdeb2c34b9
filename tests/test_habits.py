"""What a notebook's user expects of configs, problems and the package itself."""

from pathlib import Path

import equinox as eqx
import pytest

import jaxsoc
from jaxsoc import Config, DeskConfig, InputError
from jaxsoc.model import as_config

EXAMPLES = Path(__file__).parents[1] / "examples"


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
    with pytest.raises(InputError, match="not a str: load_config reads one from a file"):
        as_config("fit.toml")
