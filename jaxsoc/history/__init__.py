"""What was known when, for backtests, studies and fits. No name here is public."""

from jaxsoc.history._clock import (
    DAY,
    HOUR,
    auction_hours,
    auction_products,
    day_starts,
    gate_anchors,
    instants,
    local_days,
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
from jaxsoc.history._latest import (
    CONSTANT,
    CORRECTION,
    DAY_AHEAD,
    LAST_ERROR,
    Known,
    at_the_auction,
    known_at,
    last_vintage,
    meter_columns,
    metered_errors,
    vendor_columns,
    vintage_columns,
)
from jaxsoc.history._plan import Plan
from jaxsoc.history._prices import STALE_HOURS, Wanted
from jaxsoc.history._products import list_products, shared_market
from jaxsoc.history._sample import EVERY_DAY, LEFT_OUT, Period, Sample, is_within, wind_sample
from jaxsoc.history._series import Values
from jaxsoc.history._timeline import KNOT_MINUTES, Products, Timeline, knot_count
from jaxsoc.history._traded import TradedPrices
from jaxsoc.history._vendors import Vintages, in_fitted_order, vendor_notes, vendor_prefix
from jaxsoc.history._views import Views, learn_views
from jaxsoc.history._wind import (
    Wind,
    auction_forecast,
    causal_wind,
    paper_wind,
    with_day_ahead,
)

__all__ = [
    "CONSTANT",
    "CORRECTION",
    "DAY",
    "DAY_AHEAD",
    "DROPOUT",
    "EVERY_DAY",
    "FORECAST_RANGE",
    "HOUR",
    "IMPOSSIBLE",
    "KNOT_MINUTES",
    "LAST_ERROR",
    "LEFT_OUT",
    "STALE_HOURS",
    "History",
    "Known",
    "Period",
    "Plan",
    "Products",
    "Sample",
    "Timeline",
    "TradedPrices",
    "Values",
    "Views",
    "Vintages",
    "Wanted",
    "Wind",
    "absurd_forecasts",
    "at_the_auction",
    "auction_forecast",
    "auction_hours",
    "auction_products",
    "causal_wind",
    "day_starts",
    "doubts_about",
    "false_zeros",
    "gate_anchors",
    "in_fitted_order",
    "instants",
    "is_within",
    "knot_count",
    "known_at",
    "last_vintage",
    "learn_views",
    "list_products",
    "local_days",
    "meter_columns",
    "metered_errors",
    "opening_times",
    "paper_wind",
    "shared_market",
    "sound_shares",
    "sound_vintages",
    "stamps",
    "vendor_columns",
    "vendor_notes",
    "vendor_prefix",
    "vintage_columns",
    "wall_clock",
    "wind_sample",
    "with_day_ahead",
    "without_false_zeros",
    "without_placeholders",
    "zero_caveats",
]
