"""What a backtest returns, and its files."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath, write_text, writing_all
from jaxsoc._scenario import read_text
from jaxsoc._text import parse_json
from jaxsoc._wording import DEFAULT_CURRENCY
from jaxsoc.data import write_table
from jaxsoc.errors import InputError, suggest
from jaxsoc.trading.backtest._batches import Record
from jaxsoc.trading.backtest._caveats import Alert, alerts_among
from jaxsoc.trading.backtest._findings import Findings
from jaxsoc.trading.backtest._models import MODELS
from jaxsoc.trading.backtest._refits import fits_among
from jaxsoc.trading.backtest._statistics import (
    balancing_table,
    baseline,
    breakdown_table,
    by_day,
    daily_pnl,
    dated,
    gains_table,
    judged_settlement,
    performance_table,
    savings_of,
)
from jaxsoc.trading.backtest._tape import AT_IMBALANCE_PRICE, PARTS
from jaxsoc.trading.backtest._trade_off import trade_off_table

_KEYS, _MONEY = ["delivery_start", "strategy"], ["pnl", *PARTS]


def plain(value: Any) -> Any:
    """Convert a value to what strict JSON can hold: NaN becomes null, and a time ISO 8601."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if hasattr(value, "isoformat") else value


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    """Write a summary of plain data to `path`, as strict JSON."""
    write_text(path, json.dumps(summary, indent=2, allow_nan=False) + "\n")


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult:
    """The P&L of every strategy in a backtest, with its statistics and caveats.

    Money is in its `currency`. A day is the venue's day of delivery, with all its products.

    Attributes:
        days: a row per product and strategy: `delivery_start`, `strategy`, `pnl`, the signed
            parts that add up to it, then volumes in MWh, the paper's penalty or the desk's costs
            and, where the market table has imbalance prices, `pnl_at_imbalance_price`.
        skipped: `delivery_start` and `reason` of each product that no strategy traded.
        caveats: what the figures rest on, and what they do not prove.
        settings: all that is needed, beside the data, to repeat the run.
        refits: for each refit, the day `before` which it saw data, and its `config` or `error`.
        currency: the market table's, as an ISO code such as "GBP".
        fills: with an `order_log`, a row for each order: its `time`, product, `action`,
            `quantity_mw` and `limit_price`, then `filled_mw`, `unfilled_mw`, the mean `fill_price`,
            and `beyond_limit_mw`, which filled at a worse price than the limit.
    """

    days: pd.DataFrame
    skipped: pd.DataFrame
    caveats: list[str]
    settings: dict[str, Any]
    refits: list[dict[str, Any]]
    _replay: Callable[[pd.DatetimeIndex], pd.DataFrame] | None
    currency: str = DEFAULT_CURRENCY
    _saved_trade_off: pd.DataFrame | None = None
    fills: pd.DataFrame | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached tables, which are quick to make again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        return (
            f"<BacktestResult: {len(self.daily):,} days, {len(self.skipped):,} products skipped, "
            f"{self.settings['protocol']} protocol, {self.settings['prices']} prices>"
        )

    @property
    def model(self) -> str:
        """The model that was traded: "desk" or "paper"."""
        return self.settings["config"].get("model", "paper")

    @cached_property
    def _findings(self) -> Findings:
        return MODELS[self.model].findings(self)

    @property
    def headline(self) -> list[str]:
        """The paragraphs with which the report opens: what was found, and how sure that is."""
        return self._findings.headline

    @cached_property
    def _dated(self) -> pd.DataFrame:
        return dated(self.days, self.settings.get("day_offset_minutes", 0))

    def _desk_days(self, name: str) -> pd.DataFrame:
        if self.model != "desk":
            raise InputError(f'{name} needs a backtest of the desk\'s model: set model = "desk"')
        return self._dated

    @property
    def _traded_markets(self) -> list[dict[str, Any]]:
        """The table `market` of each config that was traded: the refits', or else the given one."""
        configs = [refit["config"] for refit in fits_among(self.refits)]
        return [config["market"] for config in configs or [self.settings["config"]]]

    @property
    def _has_own_trades(self) -> bool:
        """A strategy of the user's own may be called `actual` too."""
        return self.settings.get("own_trades") is not None

    @cached_property
    def savings(self) -> dict[str, Any]:
        """What balancing cost in the desk's model, and what the policy would have saved, in money.

        `cost` is that of the strategy `against`: `actual` if there is one, and else `day_ahead`.
        `saved` is that less the policy's. Each has a 95 % interval from `_low` to `_high`. The
        `settlement` is at real imbalance prices if there are any, on the `days` that have them.
        `saved_on_best_days` is the part that came from the three `best_days`.
        """
        days = self._desk_days("savings")
        against = "actual" if self._has_own_trades else "day_ahead"
        found = savings_of(baseline(days, self._has_own_trades))
        return {"against": against, "settlement": judged_settlement(days), **found}

    @cached_property
    def monthly(self) -> pd.DataFrame:
        """A table of the `energy_mwh`, `cost` and `saved` of `savings`, by `month`."""
        daily = baseline(self._desk_days("monthly"), self._has_own_trades)
        return daily.groupby(pd.DatetimeIndex(daily.index).to_period("M").rename("month")).sum()

    @cached_property
    def balancing(self) -> pd.DataFrame:
        """A table of what balancing cost in the desk's model, by `settlement` and `strategy`.

        The settlement "premium" prices an imbalance at the last price and the model's premium.
        "imbalance_price" uses the real imbalance price, on the products that have one.

        `cost` is the energy's value at the day-ahead price less the P&L, per MWh available.
        `over_optimal` is its excess over the optimal policy's, which `low` and `high` bound with 95
        % confidence from ten `days` up. `daily_deviation` is the standard deviation of a day's
        cost, and `worst_days` its mean on the dearest 5 %, both as sums of money.

        `premium_paid` is what the strategy's imbalance lost against the last price, per MWh of
        imbalance, and `premium_low` and `premium_high` bound it. Below zero it gained.
        """
        return balancing_table(self._desk_days("balancing"))

    @cached_property
    def breakdown(self) -> pd.DataFrame:
        """A table of the parts of each strategy's balancing cost, per MWh.

        It is for the desk's model, with imbalances settled at the premium. Imbalance, turnover and
        curtailment are shares of the energy available, and `unfilled_share` is a share of the MWh
        that were ordered.
        """
        return breakdown_table(self._desk_days("breakdown"))

    @cached_property
    def trade_off(self) -> pd.DataFrame:
        """A table of what each strategy paid to trade, against the imbalance and risk that it left.

        It is for the desk's model. `cost_of_trading` is per MWh available, and so is
        `cost_of_curtailing`: what curtailed energy would have earned above the curtailment price,
        less the same for `day_ahead`. `imbalance_share` is a share of the energy, and
        `imbalance_rms_mw` the root mean square of a product's imbalance. `daily_deviation` is the
        standard deviation of a day's cost, at real imbalance prices if there are any.

        The rows with an `aversion` are the policy's frontier. Those where `was_traded` is false are
        solved and replayed when the table is first asked for, which takes some seconds. For a long
        backtest all rows rest on an even sample of its `days`.
        """
        if self._saved_trade_off is not None:
            return self._saved_trade_off
        days = self._desk_days("trade_off")
        return trade_off_table(days, self._replay, self.settings["config"], self._has_own_trades)

    @cached_property
    def daily(self) -> pd.DataFrame:
        """A table of P&L, with a row per day and a column per strategy."""
        return by_day(self._dated, self.days["pnl"])

    @cached_property
    def gains(self) -> pd.DataFrame:
        """A table of the daily gain of one `strategy` `over` another, as in the paper.

        Relative gains are shares of the other's absolute P&L, on days when that is not zero.
        `mean_low` and `mean_high` bound the mean with 95 % confidence, from ten days up.
        """
        return gains_table(self.daily)

    @cached_property
    def gains_at_imbalance_price(self) -> pd.DataFrame | None:
        """The table `gains` with imbalances settled at their real price.

        It is None if no product has an imbalance price.
        """
        if AT_IMBALANCE_PRICE not in self.days:
            return None
        return gains_table(daily_pnl(self._dated, AT_IMBALANCE_PRICE))

    @cached_property
    def performance(self) -> pd.DataFrame:
        """A table of each strategy's daily P&L, with its parts and the volumes.

        `expected_shortfall` is the mean P&L of the worst 5 % of days.
        """
        return performance_table(self._dated, self.daily)

    def trajectories(self, delivery_starts: Iterable[pd.Timestamp | str]) -> pd.DataFrame:
        """Trade these products again, and give a row per strategy and decision.

        The columns are `delivery_start`, `strategy`, `time`, `rate` (MWh/h), `position` (MWh,
        before the decision), and what was known then: `price`, `price_forecast`, `production_mw`
        and `forecast_mw`. A last row holds the position at gate closure. For the desk, `rate` is
        what filled, `production_mw` is the latest forecast, and both forecasts are day-ahead.
        The table's `attrs["currency"]` is that of its prices.
        """
        if self._replay is None:
            raise InputError("a saved backtest keeps no trajectories: run it again for them")
        zone, traded = self.settings["timezone"], self.days["delivery_start"]
        given = [delivery_starts] if isinstance(delivery_starts, str | pd.Timestamp) else None
        times = [pd.Timestamp(start) for start in given or delivery_starts]
        times = [time.tz_convert(zone) if time.tz else time.tz_localize(zone) for time in times]
        if not times:
            raise InputError("trajectories needs at least one delivery start")
        starts = pd.DatetimeIndex(times).unique().sort_values()
        if len(unknown := starts[~starts.isin(traded)]):
            raise InputError(f"no product was traded for delivery at {unknown[0].isoformat()}")
        table = self._replay(starts)
        table.attrs["currency"] = self.currency
        return table

    def trades(self, strategy: str = "optimal") -> pd.DataFrame:
        """Give one strategy's trades in the desk's model, as `own_trades` takes them.

        Each product has a row for its day-ahead sale, and one for each order that filled. The
        `price` is what the strategy paid or got, after spread, fee and impact.
        """
        names = list(self._desk_days("trades")["strategy"].unique())
        if self._has_own_trades and strategy == "actual":
            raise InputError("the trades of actual are those that you gave as own_trades")
        if strategy not in names:
            raise InputError(
                f"no strategy {strategy!r} was traded: {suggest(str(strategy), names)}"
            )
        if not isinstance(self._replay, Record):
            raise InputError("a saved backtest keeps no trades: run it again for them")
        table = self._replay.trades(
            pd.DatetimeIndex(self.days["delivery_start"].unique()), strategy
        )
        table.attrs["currency"] = self.currency
        return table

    def summary(self) -> dict[str, Any]:
        """Return the main figures, caveats and settings as plain data, as in `summary.json`."""
        leading = {"model": self.model, **self._findings.summary()}
        if (real := self.gains_at_imbalance_price) is not None:
            leading["gains_at_imbalance_price"] = real.reset_index().to_dict("records")
        return plain(
            {
                **leading,
                "currency": self.currency,
                "protocol": self.settings["protocol"],
                "prices": self.settings["prices"],
                "caveats": self.caveats,
                "warnings": alerts_among(self.caveats),
                "orders": None if self.fills is None else len(self.fills),
                "days": len(self.daily),
                "products": self.days["delivery_start"].nunique(),
                "strategies": self.performance.to_dict("index"),
                "gains": self.gains.reset_index().to_dict("records"),
                "skipped": self.skipped.to_dict("records"),
                "settings": self.settings,
                "refits": self.refits,
            }
        )

    @writing_all()
    def save(self, folder: StrPath) -> None:
        """Write `days.csv` (P&L and its parts), `details.csv` (the rest) and `summary.json`.

        Any `fills` go to `fills.csv`.
        """
        if self.fills is not None:
            write_table(self.fills, Path(folder, "fills.csv"))
        details = self.days.columns.drop([*_KEYS, *_MONEY])
        write_table(self.days[[*_KEYS, *_MONEY]], Path(folder, "days.csv"))
        write_table(self.days[[*_KEYS, *details]], Path(folder, "details.csv"))
        write_summary(Path(folder, "summary.json"), self.summary())


def _local_times(texts: pd.Series, zone: str) -> pd.Series:
    return pd.to_datetime(texts, utc=True, format="ISO8601").dt.tz_convert(zone).dt.as_unit("us")


def _saved_days(folder: Path, names: list[str], zone: str) -> pd.DataFrame:
    """Join `days.csv` and `details.csv`.

    The strategies' `names` come from the summary, since a CSV file may have had to escape them.
    """
    # As text, since the reader of pandas may miss a number's last digit.
    days, details = (pd.read_csv(folder / name, dtype=str) for name in ("days.csv", "details.csv"))
    if not days[_KEYS].equals(details[_KEYS]):
        raise ValueError("days.csv and details.csv have different rows")
    products = len(days) // len(names)
    labels = days["strategy"].fillna("").to_numpy()
    if not products or not np.array_equal(labels, np.tile(labels[: len(names)], products)):
        raise ValueError("the rows of days.csv do not follow the strategies of summary.json")
    figures = pd.concat([days, details], axis=1).drop(columns=_KEYS).astype(float)
    if figures.drop(columns=AT_IMBALANCE_PRICE, errors="ignore").isna().any(axis=None):
        raise ValueError("a figure is missing")
    figures.insert(0, "delivery_start", _local_times(days["delivery_start"], zone))
    figures.insert(1, "strategy", np.tile(names, products))
    return figures


def _saved_fills(folder: Path, zone: str) -> pd.DataFrame:
    table, texts = (pd.read_csv(folder / "fills.csv", dtype=kind) for kind in (None, str))
    numbers = table.select_dtypes(float).columns  # From the text, they keep their last digit.
    table[numbers] = texts[numbers].astype(float)
    times = ("time", "delivery_start", "delivery_end")
    return table.assign(**{name: _local_times(table[name], zone) for name in times})


def load_backtest(folder: StrPath) -> BacktestResult:
    """Read a backtest from the folder that `jaxsoc backtest` or `BacktestResult.save` wrote.

    The result has all its tables, caveats and settings. It cannot give `trajectories`.
    """
    folder = Path(folder).expanduser()
    text = read_text(folder / "summary.json")
    try:
        summary = parse_json(text)
        if "strategies" not in summary:
            raise ValueError("its summary.json lists no strategies")
        settings = summary["settings"]
        days = _saved_days(folder, list(summary["strategies"]), settings["timezone"])
        if (products := days["delivery_start"].nunique()) != summary["products"]:
            raise ValueError(f"days.csv has {products:,} of {summary['products']:,} products")
        skipped = pd.DataFrame(summary["skipped"], columns=["delivery_start", "reason"], dtype=str)
        skipped["delivery_start"] = _local_times(skipped["delivery_start"], settings["timezone"])
        alerts, currency = summary.get("warnings", ()), summary.get("currency", DEFAULT_CURRENCY)
        caveats = [Alert(note) if note in alerts else note for note in summary["caveats"]]
        fills = _saved_fills(folder, settings["timezone"]) if summary.get("orders") else None
        trade_off = None
        if "trade_off" in summary:
            rows = [
                {name: math.nan if value is None else value for name, value in row.items()}
                for row in summary["trade_off"]
            ]
            trade_off = pd.DataFrame(rows)
        refits = summary["refits"]
        return BacktestResult(
            days, skipped, caveats, settings, refits, None, currency, trade_off, fills
        )
    except OSError as error:
        raise InputError(f"{error.filename}: cannot read: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"{folder}: not a whole backtest: {error}") from None
