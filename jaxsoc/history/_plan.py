"""What a backtest is asked to do, checked before any work."""

import datetime
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import pandas as pd

from jaxsoc.data import BERLIN, Day, Forecasts, IntradayPrices, clock_minutes, local_day
from jaxsoc.errors import InputError
from jaxsoc.history._clock import AUCTION_PUBLISHED, DAY, clock_text
from jaxsoc.history._history import History
from jaxsoc.history._prices import IndexPrices, PriceSource, ProxyPrices, SimulatedPrices
from jaxsoc.history._traded import TradedPrices
from jaxsoc.history._wind import with_day_ahead
from jaxsoc.model import check, check_choice


@dataclass(frozen=True)
class Plan:
    """The choices that decide the products and what is known of them. `backtest` explains each."""

    protocol: str = "causal"
    start: Day | None = None
    end: Day | None = None
    delivery: str | Sequence[str] = "23:00"
    timezone: str = BERLIN
    capacity: float | None = None
    opens: str | None = None
    position: str | None = None
    prices: IntradayPrices | str = "proxy"
    price_forecast: IntradayPrices | None = None
    seed: int = 0
    intraday_forecast: str | None = None
    forecasts: Forecasts | None = None
    volume_share: float = 0.2

    def __post_init__(self) -> None:
        check_choice("protocol", self.protocol, ("causal", "paper"))
        check("capacity", self.capacity, above=0, optional=True)
        check("volume_share", self.volume_share, 0, 1, above=0)
        if self.position is not None:
            check_choice("position", self.position, ("flat", "day-ahead"))
        if not isinstance(self.seed, Integral) or not 0 <= self.seed < 2**31:
            raise InputError(f"seed must be a whole number from 0 to 2^31 - 1, not {self.seed!r}")
        if not isinstance(self.forecasts, Forecasts | None):
            raise InputError("forecasts must come from read_forecasts")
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
        try:
            zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, OSError, TypeError, ValueError):
            raise InputError(
                f"the delivery time zone must be a name like Europe/Berlin, not {self.timezone!r}"
            ) from None
        first, last = self.period
        if first and last and first > last:
            raise InputError(f"start ({first}) is after end ({last})")
        if self.clocks == []:
            raise InputError("delivery names no time of day")
        if self.intraday_forecast is not None:
            clock_minutes("the time of the intraday forecast", self.intraday_forecast)
        if self.opens is not None:
            early = clock_minutes("opens", self.opens) < AUCTION_PUBLISHED
            if early and self.is_causal:
                raise InputError(
                    f"opens cannot be {self.opens} in the causal protocol: the day-ahead price "
                    f"is not known before {clock_text(AUCTION_PUBLISHED)}"
                )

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
        history = History(market, DAY if clock is None else clock_minutes("", clock))
        history = with_day_ahead(history, self.forecasts)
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
