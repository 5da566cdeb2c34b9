"""A problem or a config of either model, and the one that a function needs."""

from jaxsoc.errors import InputError
from jaxsoc.model._config import Config
from jaxsoc.model._problem import Problem
from jaxsoc.model.desk import DeskConfig, DeskProblem

AnyProblem = Problem | DeskProblem
AnyConfig = Config | DeskConfig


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
