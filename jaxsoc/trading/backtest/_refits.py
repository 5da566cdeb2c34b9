"""Walking forward: each stretch of days is traded with parameters fitted before it."""

import functools
import json
import pickle
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxsoc._scenario import config_from_tables, tables_of
from jaxsoc._shadowing import is_our_refit
from jaxsoc.errors import InputError
from jaxsoc.history import DAY, History, Plan, Products, day_starts
from jaxsoc.model import AnyConfig, check_count
from jaxsoc.trading.backtest._resume import Checkpoints, fingerprint

Refit = Callable[[pd.DataFrame, Any], AnyConfig]
"""From the rows of the market table that are already past, and the config, to a new config."""
Stretch = tuple[np.ndarray, AnyConfig | str]
"""The rows of consecutive products, with their config or the reason why they have none."""

FEWEST_FIT_DAYS = 7
"""A backtest or a portfolio fits on no fewer earlier days than these."""
_TIMELINE = ("trading_minutes", "lead_minutes", "delivery_minutes", "decision_minutes")


def fits_among(refits: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the entries of a `WalkForward.log` that gave a config, which was then traded."""
    return [refit for refit in refits if "config" in refit]


@dataclass
class WalkForward:
    """A refit every `every` days on the `window` days before. `log` gets an entry for each."""

    refit: Refit
    plan: Plan
    every: int
    window: int
    log: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not callable(self.refit):
            raise InputError("refit must be a function of the earlier market table and the config")
        check_count("refit_days", self.every, 1)
        check_count("refit_window", self.window, FEWEST_FIT_DAYS)
        # A user's function may read anything, so its fits are not kept.
        self._hook: str | None = None
        self._price_days = 0
        self._bind_own_refit()

    def _bind_own_refit(self) -> None:
        """If the refit is jaxsoc's own, have it fit the prices that this backtest trades."""
        function = getattr(self.refit, "func", self.refit)
        if is_our_refit(function):
            names = "protocol", "prices", "price_forecast", "forecasts"
            choices = {name: getattr(self.plan, name) for name in names}
            choices |= getattr(self.refit, "keywords", {})
            self.refit = functools.partial(function, **choices)
            self._hook = fingerprint(pickle.dumps(choices))
            self._price_days = self.plan.source.lead_days

    def _fit(self, past: pd.DataFrame, config: AnyConfig, checkpoints: Checkpoints) -> AnyConfig:
        rows = pd.util.hash_pandas_object(past).to_numpy()
        key = fingerprint(self._hook, rows, str((past.attrs, tables_of(config))))
        if stored := checkpoints.load(key):
            tables = json.loads(stored[0].item())
        else:
            fitted = self.refit(past.copy(), config)
            if not isinstance(fitted, kind := type(config)):
                raise TypeError(f"refit must return a {kind.__name__}, not {type(fitted).__name__}")
            if any(getattr(fitted.market, n) != getattr(config.market, n) for n in _TIMELINE):
                raise ValueError(f"refit must not change market.{', '.join(_TIMELINE)}")
            if fitted.venue != config.venue:
                raise ValueError("refit must not change the venue")
            tables = tables_of(fitted)
            if self._hook:
                checkpoints.save(key, np.array(json.dumps(tables)))
        return config_from_tables(tables)

    def stretches(
        self, history: History, products: Products, config: AnyConfig, checkpoints: Checkpoints
    ) -> Iterator[Stretch]:
        """A fit sees the whole days before its stretch's first opening, as they were known then."""
        days = self.plan.days(products.start)
        cutoffs = day_starts(products.opening, history.venue)
        latest: AnyConfig | None = None
        row = 0
        while row < len(days):
            since = str(history.days(cutoffs[[row]])[0])
            fault = f"walking forward needs {FEWEST_FIT_DAYS} earlier days of actual_mw"
            if round((cutoffs[row] - history.actual.since) / DAY) >= FEWEST_FIT_DAYS:
                past = history.past(products.opening[row], self.window, self._price_days)
                try:
                    latest = self._fit(past, config, checkpoints)
                    self.log.append({"before": since, "config": tables_of(latest)})
                except InputError as error:
                    fault = f"the refit failed: {error}"
                    if latest is not None:
                        warnings.warn(f"{since}: {fault}; the last fit stays", stacklevel=2)
                        self.log.append({"before": since, "error": str(error)})
            # Until a fit has worked, each new day is another chance.
            end = int(np.searchsorted(days, days[row] + (1 if latest is None else self.every)))
            yield np.arange(row, end), fault if latest is None else latest
            row = end
