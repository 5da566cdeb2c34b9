"""Problems and configs of either model: one as the other, and many problems as one."""

import dataclasses
from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxsoc.errors import InputError
from jaxsoc.model._config import Config
from jaxsoc.model._problem import Problem
from jaxsoc.model.desk import DeskConfig, DeskProblem

AnyProblem = Problem | DeskProblem
AnyConfig = Config | DeskConfig
P = TypeVar("P", bound=AnyProblem)


def as_config(settings: AnyConfig | AnyProblem) -> AnyConfig:
    """Return a config as it is, and a problem's config. Refuse anything else."""
    if isinstance(settings, AnyConfig):
        return settings
    if isinstance(settings, AnyProblem):
        return settings.config()
    raise InputError(
        "expected a Config, DeskConfig, Problem or DeskProblem, not a "
        f"{type(settings).__name__}: load_config or load_problem reads one from a file"
    )


def as_problem(settings: AnyConfig | AnyProblem) -> AnyProblem:
    """Return a problem as it is, and the problem that a config describes. Refuse anything else."""
    if isinstance(settings, AnyProblem):
        return settings
    config = as_config(settings)
    if isinstance(config, DeskConfig):
        if config.production.capacity is None:
            raise InputError(
                "a DeskConfig without a capacity cannot be solved: give "
                "config.replace(capacity=...), in MW"
            )
        return config.problem()
    if config.production.forecast is None or config.price.forecast is None:
        raise InputError(
            "a Config without forecasts cannot be solved: give a Problem, from load_problem or "
            "product_day, or config.replace(capacity=..., production_forecast=..., "
            "price_forecast=...)"
        )
    return Problem(config.production, config.price, config.market)


def _is_none(value: Any) -> bool:
    return value is None


def stack(problems: Iterable[P]) -> P:
    """Join problems into one for `jax.vmap`, with a leading axis on each of its numbers.

    The problems must share their timeline. Some may lack a cost or a `curtailment_price` that
    others have, which `jax.tree.map` could not stack. Any other key must be set in all or in none.
    """
    problems = list(problems)
    if not problems:
        raise InputError("stack takes a list of one or more problems")
    if others := [type(each).__name__ for each in problems if not isinstance(each, AnyProblem)]:
        raise InputError(
            f"stack takes a list of one or more problems, and this one holds {others[0]}. For "
            "paths, use jax.tree.map(lambda *days: jnp.stack(days), *paths)"
        )
    if len({jax.tree.structure(problem, is_leaf=_is_none) for problem in problems}) > 1:
        raise InputError(
            "problems can be stacked only if they share their model and every setting that fixes "
            "a shape or a formula, such as trading_minutes"
        )
    absent = {
        f"{table}.{field.name}": field.metadata.get("absent")
        for table in ("price", "market")
        for field in dataclasses.fields(getattr(problems[0], table))
    }
    absent |= {f"farms.{n}.support": 0 for n in range(len(getattr(problems[0], "farms", ())))}

    def joined(path: tuple, *values: Any) -> Any:
        if all(value is None for value in values):
            return None
        key = jax.tree_util.keystr(path, simple=True, separator=".")
        filled: list[Any] = [absent.get(key) if value is None else value for value in values]
        if any(value is None for value in filled):
            raise InputError(f"{key} must be set in all problems of a stack, or in none")
        if len({jnp.shape(value) for value in filled}) > 1:
            raise InputError(f"{key} must have the same length in all problems of a stack")
        return jnp.stack([jnp.asarray(value, float) for value in filled])

    return jax.tree.map_with_path(joined, *problems, is_leaf=_is_none)
