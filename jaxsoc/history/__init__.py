"""What was known when, for backtests, studies and fits. No name here is public."""

from jaxsoc.history._clock import (
    DAY,
    HOUR,
    instants,
    market_days,
    market_time,
    opening_times,
    stamps,
    wall_clock,
)
from jaxsoc.history._doubts import (
    DROPOUT,
    FORECAST_RANGE,
    IMPOSSIBLE,
    absurd_forecasts,
    doubts_about,
    false_zeros,
    sound_shares,
    without_placeholders,
)
from jaxsoc.history._false_zeros import sound_vintages, without_false_zeros, zero_caveats
from jaxsoc.history._history import History
from jaxsoc.history._plan import Plan
from jaxsoc.history._prices import STALE_HOURS, Wanted
from jaxsoc.history._products import list_products, shared_market
from jaxsoc.history._sample import EVERY_DAY, LEFT_OUT, Period, Sample, is_within, wind_sample
from jaxsoc.history._series import Values
from jaxsoc.history._timeline import KNOT_MINUTES, Products, Timeline, knot_count
from jaxsoc.history._traded import TradedPrices
from jaxsoc.history._wind import (
    Wind,
    auction_forecast,
    causal_wind,
    last_vintage,
    latest_forecast,
    metered_errors,
    paper_wind,
    with_day_ahead,
)

__all__ = [
    "DAY",
    "DROPOUT",
    "EVERY_DAY",
    "FORECAST_RANGE",
    "HOUR",
    "IMPOSSIBLE",
    "KNOT_MINUTES",
    "LEFT_OUT",
    "STALE_HOURS",
    "History",
    "Period",
    "Plan",
    "Products",
    "Sample",
    "Timeline",
    "TradedPrices",
    "Values",
    "Wanted",
    "Wind",
    "absurd_forecasts",
    "auction_forecast",
    "causal_wind",
    "doubts_about",
    "false_zeros",
    "instants",
    "is_within",
    "knot_count",
    "last_vintage",
    "latest_forecast",
    "list_products",
    "market_days",
    "market_time",
    "metered_errors",
    "opening_times",
    "paper_wind",
    "shared_market",
    "sound_shares",
    "sound_vintages",
    "stamps",
    "wall_clock",
    "wind_sample",
    "with_day_ahead",
    "without_false_zeros",
    "without_placeholders",
    "zero_caveats",
]
