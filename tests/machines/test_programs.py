"""Traced programs on disk: they are found again exactly when they would be the same."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsoc
from jaxsoc import _programs
from jaxsoc._programs import stored_jit

pytestmark = pytest.mark.unoptimised
MARKET = jaxsoc.DeskMarket(impact=0.5)


@pytest.fixture
def traces(tmp_path, monkeypatch):
    monkeypatch.setattr(_programs, "_folder", tmp_path / "traced")
    return []


def in_a_new_process(traces):
    """Return the same function each time, but one that JAX has not met."""

    @stored_jit("rule")
    def scaled(market, factor, *, rule=None):
        traces.append(market)
        factor = market.lead_minutes * (factor if rule is None else rule(factor))
        return jax.tree.map(lambda leaf: leaf * factor, market)

    return scaled


def test_other_numbers_take_the_stored_program(traces):
    assert in_a_new_process(traces)(MARKET, 2.0).impact == 5
    result = in_a_new_process(traces)(dataclasses.replace(MARKET, impact=0.25), 4.0)
    assert isinstance(result, jaxsoc.DeskMarket) and result.impact == 5 and result.lot is None
    assert len(traces) == 1


def test_whatever_could_change_a_program_traces_it_again(traces, monkeypatch):
    in_a_new_process(traces)(MARKET, 2.0)
    assert in_a_new_process(traces)(dataclasses.replace(MARKET, lead_minutes=30), 2.0).impact == 30
    assert in_a_new_process(traces)(dataclasses.replace(MARKET, lot=3), 2.0).lot == 30
    assert in_a_new_process(traces)(MARKET, np.ones(2)).impact.shape == (2,)
    with jax.enable_x64(False):
        assert in_a_new_process(traces)(MARKET, 2.0).impact.dtype == jnp.float32
    monkeypatch.setattr(_programs, "CODE", "of another release")
    in_a_new_process(traces)(MARKET, 2.0)
    assert len(traces) == 6


BONUS = 1.0


def with_bonus(factor):
    return factor + BONUS


def test_a_users_function_is_never_taken_from_disk(traces, monkeypatch, tmp_path):
    assert in_a_new_process(traces)(MARKET, 1.0, rule=with_bonus).impact == 5
    monkeypatch.setitem(globals(), "BONUS", 3.0)
    assert in_a_new_process(traces)(MARKET, 1.0, rule=with_bonus).impact == 10
    assert not (tmp_path / "traced").exists()


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:-9] + b"x" + b[-8:]])
def test_a_damaged_program_is_traced_and_stored_anew(traces, tmp_path, damage):
    in_a_new_process(traces)(MARKET, 2.0)
    (file,) = (tmp_path / "traced").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [in_a_new_process(traces)(MARKET, 2.0).impact for _ in range(2)] == [5, 5]
    assert len(traces) == 2


def test_a_folder_that_cannot_be_written_to_costs_only_time(traces, tmp_path):
    (tmp_path / "traced").write_text("a file", encoding="utf-8")
    assert in_a_new_process(traces)(MARKET, 2.0).impact == 5


def test_transformations_see_the_function_itself(traces):
    scaled = in_a_new_process(traces)
    scaled(MARKET, 2.0)
    slopes = jax.vmap(jax.grad(lambda factor: scaled(MARKET, factor).impact))(jnp.ones(3))
    np.testing.assert_array_equal(slopes, 2.5)
