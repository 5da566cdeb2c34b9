"""All that a backtest needs to know of a model, in one record for each."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from jaxsoc.history import History, Plan, Products
from jaxsoc.model import AnyConfig, Config, DeskConfig
from jaxsoc.solvers import Grid
from jaxsoc.trading.backtest import _desk, _paper
from jaxsoc.trading.backtest._caveats import Run, desk_caveats, paper_caveats
from jaxsoc.trading.backtest._findings import Findings, desk_findings, paper_findings
from jaxsoc.trading.backtest._tape import Solver, Tape


def _covers_all(history: History, plan: Plan, *_: Any) -> tuple[Plan, list[str]]:
    return plan, []


class Model(NamedTuple):
    """One model's part in a backtest. `Any` stands for its own kind of config.

    Attributes:
        config: the class of its configs.
        plan: completes the user's choices, and refuses those of the other model.
        rules: gives a config the timeline that all the plan's products share.
        tape: records some products under those rules, with any reason to skip each.
        solver: finds the optimal policy under those rules, by a method and on a grid.
        rivals: the built-in strategies that follow `optimal`, given the names of the user's own.
        caveats: says what the figures rest on.
        findings: words a result.
        cover: checks the files against the products. It may add to the plan and to the caveats.
    """

    config: type
    plan: Callable[[dict[str, Any]], Plan]
    rules: Callable[[Plan, Any], AnyConfig]
    tape: Callable[[History, Plan, Any, Products], tuple[Tape, np.ndarray]]
    solver: Callable[[Plan, Any, str, str | Grid], Solver]
    rivals: Callable[[Collection[str]], dict[str, Any]]
    caveats: Callable[[Run, Any], list[str]]
    findings: Callable[[Any], Findings]
    cover: Callable[[History, Plan, Any, Products], tuple[Plan, list[str]]] = _covers_all


MODELS = {
    "desk": Model(
        config=DeskConfig,
        plan=_desk.plan,
        rules=_desk.rules,
        tape=_desk.tape,
        solver=_desk.solver,
        rivals=_desk.rivals,
        caveats=desk_caveats,
        findings=desk_findings,
        cover=_desk.cover,
    ),
    "paper": Model(
        config=Config,
        plan=_paper.plan,
        rules=_paper.rules,
        tape=_paper.tape,
        solver=_paper.solver,
        rivals=_paper.rivals,
        caveats=paper_caveats,
        findings=paper_findings,
    ),
}


def model_of(config: AnyConfig) -> Model:
    return next(model for model in MODELS.values() if isinstance(config, model.config))
