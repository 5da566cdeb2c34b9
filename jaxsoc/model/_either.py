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
        f"{type(settings).__name__}: load_config reads one from a file"
    )
