"""All that a backtest needs to know of a model, in one record for each."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsoc.data import IntradayPrices
from jaxsoc.errors import InputError
from jaxsoc.history import History, Plan, Products
from jaxsoc.model import AnyConfig, Config, DeskConfig
from jaxsoc.solvers import Grid
from jaxsoc.trading.backtest import _desk, _paper
from jaxsoc.trading.backtest._caveats import Run, desk_caveats, paper_caveats
from jaxsoc.trading.backtest._desk_findings import desk_findings
from jaxsoc.trading.backtest._findings import Findings, paper_findings
from jaxsoc.trading.backtest._tape import Solver, Tape


def _covers_all(history: History, plan: Plan, *_: Any) -> tuple[Plan, list[str]]:
    return plan, []


class Model(NamedTuple):
    """One model's part in a backtest. `Any` stands for its own kind of config.

    Attributes:
        config: the class of its configs.
        defaults: the choices that it makes otherwise than a `Plan` does.
        refuses: the choices of the other model, each with its message. One is a keyword, or a
            keyword and a value.
        rules: gives a config the timeline that all the plan's products share.
        tape: records some products under those rules, with any reason to skip each.
        solver: finds the optimal policy under those rules, by a method and on a grid.
        rivals: the built-in strategies that follow `optimal`, given the names of the user's own.
        caveats: says what the figures rest on.
        findings: words a result.
        cover: checks the files against the products. It may add to the plan and to the caveats.
    """

    config: type
    defaults: Mapping[str, Any]
    refuses: Mapping[str | tuple[str, str], str]
    rules: Callable[[Plan, Any], AnyConfig]
    tape: Callable[[History, Plan, Any, Products], tuple[Tape, np.ndarray]]
    solver: Callable[[Plan, Any, str, str | Grid], Solver]
    rivals: Callable[[Plan, Collection[str]], dict[str, Any]]
    caveats: Callable[[Run, Any], list[str]]
    findings: Callable[[Any], Findings]
    cover: Callable[[History, Plan, Any, Products], tuple[Plan, list[str]]] = _covers_all

    def plan(self, choices: Mapping[str, Any]) -> Plan:
        """Complete the choices that are not None, and refuse any that would have no effect."""
        given = {name: value for name, value in choices.items() if value is not None}
        plan = Plan(**{**self.defaults, **given})
        chosen = [*given, *given.items()]
        for choice, message in self.refuses.items():
            if choice in chosen:
                raise InputError(message)
        has_volumes = isinstance(plan.prices, IntradayPrices) and plan.prices.has_volumes
        if "volume_share" in given and not has_volumes:
            raise InputError("--volume-share needs --prices with a volume column")
        return plan


_FOR_PAPER = "is for the paper's model"
_FOR_DESK = 'is for the desk\'s model: give a config with model = "desk"'
MODELS = {
    "desk": Model(
        config=DeskConfig,
        defaults={"delivery": "all", "prices": "index", "position": "day-ahead"},
        refuses={
            ("protocol", "paper"): f"--protocol paper {_FOR_PAPER}: the desk's backtest is always "
            "causal",
            "intraday_forecast": f"--intraday-forecast {_FOR_PAPER}: give vintages with "
            "--forecasts",
            ("prices", "proxy"): f"the proxy {_FOR_PAPER}: give intraday prices, an index or "
            "simulated prices",
        },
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
        defaults={},
        refuses={
            "forecasts": f"--forecasts {_FOR_DESK}",
            ("position", "bid"): f"--position bid {_FOR_DESK}",
            "own_trades": f"--own-trades {_FOR_DESK}",
            "volume_share": f"--volume-share {_FOR_DESK}",
            ("prices", "index"): f"the intraday index {_FOR_DESK}",
        },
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
