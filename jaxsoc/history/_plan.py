"""What a backtest is asked to do, checked before any work."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxsoc.data import Day, Forecasts, IntradayPrices, clock_minutes, local_day
from jaxsoc.errors import InputError
from jaxsoc.history._clock import DAY, Instants, local_days
from jaxsoc.history._history import History
from jaxsoc.history._own_trades import OwnTrades
from jaxsoc.history._prices import IndexPrices, PriceSource, ProxyPrices, SimulatedPrices
from jaxsoc.history._traded import TradedPrices
from jaxsoc.history._vendors import Vintages, by_vendor
from jaxsoc.history._wind import with_day_ahead
from jaxsoc.model import GERMANY, Venue, check, check_choice, check_timezone

if TYPE_CHECKING:
    from jaxsoc.history._views import Views


@dataclass(frozen=True)
class Plan:
    """The choices that decide the products and what is known of them. `backtest` explains each.

    The `venue` is the config's, and so is the `timezone` unless one is given. A backtest learns the
    `views` once, if its bids may take any.
    """

    protocol: str = "causal"
    start: Day | None = None
    end: Day | None = None
    delivery: str | Sequence[str] = "23:00"
    timezone: str = ""
    capacity: float | None = None
    opens: str | None = None
    position: str | None = None
    prices: IntradayPrices | str = "proxy"
    price_forecast: IntradayPrices | None = None
    seed: int = 0
    intraday_forecast: str | None = None
    forecasts: Vintages | None = None
    volume_share: float = 0.2
    own_trades: OwnTrades | None = None
    venue: Venue = GERMANY
    views: "Views | None" = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "timezone", self.timezone or self.venue.timezone)
        object.__setattr__(self, "forecasts", by_vendor(self.forecasts) or None)
        check_choice("protocol", self.protocol, ("causal", "paper"))
        check("capacity", self.capacity, above=0, optional=True)
        check("volume_share", self.volume_share, 0, 1, above=0)
        if self.position is not None:
            check_choice("position", self.position, ("flat", "day-ahead", "bid"))
        if not isinstance(self.seed, Integral) or not 0 <= self.seed < 2**31:
            raise InputError(f"seed must be a whole number from 0 to 2^31 - 1, not {self.seed!r}")
        self._check_prices()
        self._check_times()

    def _check_prices(self) -> None:
        if not isinstance(self.prices, IntradayPrices | str):
            raise InputError(
                "prices must be 'proxy', 'index', 'simulated' or from read_intraday_prices"
            )
        if isinstance(self.prices, str):
            check_choice("prices", self.prices, ("proxy", "index", "simulated"))
        if self.price_forecast is None:
            return
        if not isinstance(self.price_forecast, IntradayPrices):
            raise InputError("price_forecast must come from read_intraday_prices")
        if not self.is_causal or self.prices == "proxy":
            raise InputError(
                "a price forecast needs the causal protocol, and intraday or simulated prices"
            )

    def _check_times(self) -> None:
        check_timezone("the delivery time zone", self.timezone)
        first, last = self.period
        if first and last and first > last:
            raise InputError(f"start ({first}) is after end ({last})")
        if self.clocks == []:
            raise InputError("delivery names no time of day")
        if self.intraday_forecast is not None:
            clock_minutes("the time of the intraday forecast", self.intraday_forecast)
        if self.opening_clock < self.venue.minutes("auction_published") and self.is_causal:
            raise InputError(
                f"opens cannot be {self.opens} in the causal protocol: the day-ahead price "
                f"is not known before {self.venue.auction_published}"
            )

    @property
    def opening_clock(self) -> int:
        """When trading opens on the day before, in minutes after the venue's midnight."""
        opens = self.venue.trading_opens if self.opens is None else self.opens
        return clock_minutes("opens", opens)

    @property
    def day_offset(self) -> int:
        """The minutes from midnight to the start of a day. In another zone, days are calendar's."""
        return self.venue.day_offset if self.timezone == self.venue.timezone else 0

    def days(self, times: Instants) -> np.ndarray:
        """Return the day that holds each instant, as `start`, `end` and the results count days."""
        return local_days(times, self.timezone, self.day_offset)

    @property
    def vendors(self) -> dict[str, Forecasts]:
        """The vintages of the wind forecast, by the name of their vendor."""
        return by_vendor(self.forecasts)

    @property
    def is_causal(self) -> bool:
        return self.protocol == "causal"

    @property
    def source(self) -> PriceSource:
        if isinstance(self.prices, IntradayPrices):
            return TradedPrices(self.is_causal, self.price_forecast, prices=self.prices)
        if self.prices == "proxy":
            return ProxyPrices(self.is_causal)
        if self.prices == "index":
            return IndexPrices(self.is_causal)
        return SimulatedPrices(self.is_causal, self.price_forecast)

    def history(self, market: pd.DataFrame) -> History:
        """That of a table which has all that these products need."""
        clock = self.intraday_forecast
        history = History(market, DAY if clock is None else clock_minutes("", clock), self.venue)
        history = with_day_ahead(history, self.vendors)
        history.require("forecast", "actual", "capacity", "day_ahead_price")
        self.check_currency(history)
        if self.prices == "index":
            history.require("intraday_index", otherwise=", or give --prices or --simulate-prices")
        if clock is not None:
            history.require("intraday_forecast")
        return history

    def check_currency(self, history: History) -> None:
        """Refuse intraday prices in another currency than the market table's."""
        for what, prices in (
            ("intraday prices", self.prices),
            ("price forecast's", self.price_forecast),
        ):
            if isinstance(prices, IntradayPrices) and prices.currency != history.currency:
                raise InputError(
                    f"the market table's prices are in {history.currency} and the {what} in "
                    f"{prices.currency}, and they are never converted; give --currency CODE for "
                    "files that do not state their own"
                )

    @property
    def period(self) -> tuple[datetime.date | None, datetime.date | None]:
        """The first and the last delivery day, where given."""
        first, last = (
            None if day is None else local_day(name, day).date()
            for name, day in (("start", self.start), ("end", self.end))
        )
        return first, last

    @property
    def clocks(self) -> list[int] | None:
        """When deliveries start, in minutes after local midnight. None is all of a day's."""
        words = self.delivery.split(",") if isinstance(self.delivery, str) else list(self.delivery)
        if words == ["all"]:
            return None
        return sorted({clock_minutes("delivery", word) for word in words})
