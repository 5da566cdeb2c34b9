"""What all studies share: the days of a market table that they run on, and their result."""

import dataclasses
import datetime
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypedDict, TypeVar, Unpack

import jax
import numpy as np
import pandas as pd

from jaxsoc._files import StrPath, check_not_input, writing_all
from jaxsoc._scenario import tables_of
from jaxsoc._wording import DEFAULT_CURRENCY
from jaxsoc.data import Day, local_day, write_table
from jaxsoc.errors import InputError, SolverError
from jaxsoc.history import DAY, Plan, wall_clock
from jaxsoc.model import Config, Paths, Problem, check
from jaxsoc.solvers import Grid
from jaxsoc.trading._notes import GENERATED, of_penalties
from jaxsoc.trading.backtest import paper_rules, plain, product_of, write_summary

_MOST_SUMMARY_ROWS = 100
DayResult = TypeVar("DayResult")

HINDSIGHT = (
    "The price forecast follows the paper's protocol, which uses hindsight: it is a moving "
    "average of the same day's day-ahead prices, strung together from different products. No one "
    "product ever traded along that path, so these figures prove no trading profit."
)


@dataclasses.dataclass(frozen=True, eq=False)
class Study:
    """The tables, caveats and settings that one of the paper's experiments returns.

    Attributes:
        name: as `jaxsoc study` spells it.
        tables: the figures, by the name of their CSV file. The first is the main result.
        caveats: what the figures rest on.
        skipped: the days that were drawn and could not be used, each with its `reason`.
        settings: all that is needed to repeat the run.
        currency: the market table's, in which all money and prices are, such as "GBP".
    """

    name: str
    tables: dict[str, pd.DataFrame] = dataclasses.field(repr=False)
    caveats: list[str] = dataclasses.field(repr=False)
    skipped: pd.DataFrame = dataclasses.field(repr=False)
    settings: dict[str, Any] = dataclasses.field(repr=False)
    currency: str = dataclasses.field(default=DEFAULT_CURRENCY, repr=False)

    def summary(self) -> dict[str, Any]:
        """Return all but the long tables as plain data, as in `summary.json`."""
        short = {
            name: table.to_dict("records")
            for name, table in self.tables.items()
            if len(table) <= _MOST_SUMMARY_ROWS
        }
        skipped = self.skipped.to_dict("records")
        rest = {"caveats": self.caveats, "skipped": skipped, "settings": self.settings}
        return plain({"study": self.name, "currency": self.currency, **short, **rest})

    @writing_all()
    def save(self, folder: StrPath) -> None:
        """Write `summary.json`, and a CSV file for each table, into `folder`."""
        paths = [Path(folder, f"{name}.csv") for name in self.tables]
        for path in paths:
            check_not_input(path)
        for path, table in zip(paths, self.tables.values(), strict=True):
            write_table(table, path)
        write_summary(Path(folder, "summary.json"), self.summary())


class Choices(TypedDict, total=False):
    """The keywords that every study takes. `backtest` explains the first three.

    Attributes:
        seed: for drawing days and paths.
    """

    capacity: float | None
    delivery: str
    timezone: str
    seed: int


def sorted_levels(levels: Sequence[float], **bounds: Any) -> list[float]:
    """The distinct levels of a study in rising order, within the `bounds` of `check`."""
    if isinstance(levels, str) or not isinstance(levels, Iterable) or len(levels) == 0:
        raise InputError(f"levels must be a list of numbers, not {levels!r}")
    for level in levels:
        check("each level", level, **bounds)
    return sorted(set(map(float, levels)))


class Days:
    """One product a day under the paper's protocol, and a record of the days that were tried."""

    def __init__(self, market: pd.DataFrame, config: Config | None, **choices: Unpack[Choices]):
        if unknown := set(choices) - set(Choices.__annotations__):
            raise TypeError(f"this study takes no keyword {min(unknown)!r}")
        self.plan = Plan("paper", **choices)
        if self.plan.clocks is None or len(self.plan.clocks) > 1:
            raise InputError("a study takes one time of delivery, such as 23:00")
        self.config = paper_rules(self.plan, config)
        self.history = self.plan.history(market)
        self.used: list[datetime.date] = []
        self._penalties: dict[datetime.date, float] = {}
        self.reasons: dict[datetime.date, str] = {}

    def shuffled(self) -> list[datetime.date]:
        """All days in a seeded order, so that a larger sample holds a smaller one."""
        days = pd.date_range(*self.history.period(self.plan.timezone)).date
        return list(np.random.default_rng(self.plan.seed).permutation(days))

    def seed_of(self, day: datetime.date) -> int:
        """Days get independent paths, which do not depend on what other days were drawn."""
        return int(np.random.default_rng([self.plan.seed, day.toordinal()]).integers(2**31))

    def collect(
        self,
        candidates: Iterable[datetime.date],
        count: int,
        work: Callable[[datetime.date, Problem, Paths], DayResult],
    ) -> dict[datetime.date, DayResult]:
        """The outcome of `work` on the first `count` days that can be used, in order of date."""
        outcomes, failed = {}, False
        for day in candidates:
            try:
                product = product_of(self.history, self.plan, self.config, day)
            except InputError as error:
                self.reasons[day] = str(error)
                continue
            self._penalties[day] = float(product[0].market.penalty)
            try:
                outcomes[day] = work(day, *product)
            except SolverError as error:
                self.reasons[day], failed = f"the solve failed: {error}", True
            if len(outcomes) == count:
                break
        if not outcomes:
            first, last = min(self.reasons), max(self.reasons)
            span = f"{first} cannot" if first == last else f"no day from {first} to {last} can"
            causes = "; ".join(cause for cause, _ in Counter(self.reasons.values()).most_common(3))
            raise (SolverError if failed else InputError)(f"{span} be used: {causes}")
        self.used = sorted(outcomes)
        return {day: outcomes[day] for day in self.used}

    def one(self, day: Day | None, preferred: Iterable[datetime.date]) -> tuple[Problem, Paths]:
        """The day asked for; or else the first usable of those `preferred`, then of all."""
        first, last = self.history.period(self.plan.timezone)
        if day is None:
            covered = [each for each in preferred if first <= each <= last]
            candidates = list(dict.fromkeys(covered + self.shuffled()))
        else:
            candidates = [local_day("day", day).date()]
            if not first <= candidates[0] <= last:
                raise InputError(f"day ({day}) is outside the data, which cover {first} to {last}")
        return self.collect(candidates, 1, lambda _, *product: product)[self.used[0]]

    def _doubts(self) -> list[str]:
        """The false zeros on the days used, and a penalty of nothing."""
        history = self.history
        days = (wall_clock(history.times, self.plan.timezone) // DAY).astype("datetime64[D]")
        rows = np.isin(days, np.array(self.used, "datetime64[D]"))
        kinds, fate = ("forecast", "actual", "day_ahead_price"), "The study uses them as written."
        notes = [note for kind in kinds for note in history.named_zeros(kind, rows, fate)]
        penalties = np.array([self._penalties[day] for day in self.used])
        return notes + of_penalties(self.config.market, penalties, history.currency)

    def study(
        self, name: str, tables: dict[str, pd.DataFrame], caveats: list[str], **settings: Any
    ) -> Study:
        """The result, with the days that went into it."""
        generated = self.history.is_generated
        skipped = pd.DataFrame(sorted(self.reasons.items()), columns=["day", "reason"])
        if isinstance(settings.get("grid"), Grid):
            settings["grid"] = dataclasses.asdict(settings["grid"])
        settings = {
            "days": [str(day) for day in self.used],
            **settings,
            **{key: getattr(self.plan, key) for key in Choices.__annotations__},
            "generated": generated,
            "precision": str(jax.dtypes.canonicalize_dtype(float)),
            "config": tables_of(self.config),
        }
        if generated:
            caveats = [GENERATED, *caveats]
        caveats = caveats + self._doubts()
        return Study(name, tables, caveats, skipped, settings, self.history.currency)
