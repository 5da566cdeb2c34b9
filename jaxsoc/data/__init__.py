"""Read, download, write or generate market data.

The central object is the market table: a DataFrame of wind forecasts, output and prices over time,
which `read_market` returns. Intraday trades and successive wind forecasts have readers of their
own.
"""

from jaxsoc.data._description import Description as Description
from jaxsoc.data._joins import warn_of_lost_record as warn_of_lost_record
from jaxsoc.data._options import COLUMNS as COLUMNS
from jaxsoc.data._options import SIGNAL as SIGNAL
from jaxsoc.data._options import Options as Options
from jaxsoc.data._period import BERLIN as BERLIN
from jaxsoc.data._period import Day as Day
from jaxsoc.data._period import clock_minutes as clock_minutes
from jaxsoc.data._period import local_day as local_day
from jaxsoc.data._series import Finding
from jaxsoc.data._timing import ACTUAL_DELAY as ACTUAL_DELAY
from jaxsoc.data._timing import FORECAST_HOUR as FORECAST_HOUR
from jaxsoc.data._timing import MIDNIGHT as MIDNIGHT
from jaxsoc.data._timing import interval_columns as interval_columns
from jaxsoc.data._timing import timing_of as timing_of
from jaxsoc.data.download import fetch_market
from jaxsoc.data.forecasts import Forecasts, read_forecasts
from jaxsoc.data.forecasts import without_placeholders as without_placeholders
from jaxsoc.data.market import LEAST_DROP as LEAST_DROP
from jaxsoc.data.market import NO_OUTPUT as NO_OUTPUT
from jaxsoc.data.market import PLANT_RANGE as PLANT_RANGE
from jaxsoc.data.market import FalseZeros as FalseZeros
from jaxsoc.data.market import false_zeros as false_zeros
from jaxsoc.data.market import generate_market, read_market, write_market
from jaxsoc.data.market import lacking as lacking
from jaxsoc.data.market import signal_columns as signal_columns
from jaxsoc.data.market import typical_move as typical_move
from jaxsoc.data.market import written_market as written_market
from jaxsoc.data.tables import PastLimit as PastLimit
from jaxsoc.data.tables import Unusable as Unusable
from jaxsoc.data.tables import write_table as write_table
from jaxsoc.data.trades import BIN_SLACK as BIN_SLACK
from jaxsoc.data.trades import IntradayPrices, read_intraday_prices

__all__ = [
    "Finding",
    "Forecasts",
    "IntradayPrices",
    "fetch_market",
    "generate_market",
    "read_forecasts",
    "read_intraday_prices",
    "read_market",
    "write_market",
]
