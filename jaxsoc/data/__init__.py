"""Read, download, write or generate market data.

The central object is the market table: a DataFrame of wind forecasts, output and prices over time,
which `read_market` returns. Intraday trades and successive wind forecasts have readers of their
own. All of them take one way: `sniff` finds a table's layout, and `read` follows it.
"""

from jaxsoc.data._archives import HoldsTrades as HoldsTrades
from jaxsoc.data._archives import PastLimit as PastLimit
from jaxsoc.data._archives import Unusable as Unusable
from jaxsoc.data._clock import BERLIN as BERLIN
from jaxsoc.data._clock import MINUTE_US as MINUTE_US
from jaxsoc.data._clock import Day as Day
from jaxsoc.data._clock import clock_minutes as clock_minutes
from jaxsoc.data._clock import local_day as local_day
from jaxsoc.data._clock import show as show
from jaxsoc.data._description import Description as Description
from jaxsoc.data._forecasts import Forecasts, read_forecasts
from jaxsoc.data._generated import generate_market
from jaxsoc.data._market import read_market
from jaxsoc.data._market_table import ACTUAL_DELAY as ACTUAL_DELAY
from jaxsoc.data._market_table import FORECAST_HOUR as FORECAST_HOUR
from jaxsoc.data._market_table import MIDNIGHT as MIDNIGHT
from jaxsoc.data._market_table import currency_of as currency_of
from jaxsoc.data._market_table import interval_columns as interval_columns
from jaxsoc.data._market_table import lacking as lacking
from jaxsoc.data._market_table import record_timing as record_timing
from jaxsoc.data._market_table import signal_columns as signal_columns
from jaxsoc.data._market_table import timing_of as timing_of
from jaxsoc.data._market_table import warn_of_lost_record as warn_of_lost_record
from jaxsoc.data._market_table import write_market
from jaxsoc.data._market_table import written_market as written_market
from jaxsoc.data._options import COLUMNS as COLUMNS
from jaxsoc.data._options import IMBALANCE_PRICES as IMBALANCE_PRICES
from jaxsoc.data._options import OUTPUT as OUTPUT
from jaxsoc.data._options import PRICES as PRICES
from jaxsoc.data._options import SIGNAL as SIGNAL
from jaxsoc.data._options import Options as Options
from jaxsoc.data._own_trades import read_own_trades
from jaxsoc.data._prices import BIN_SLACK as BIN_SLACK
from jaxsoc.data._prices import IntradayPrices
from jaxsoc.data._series import Finding
from jaxsoc.data._trades import read_intraday_prices
from jaxsoc.data._units import EURO as EURO
from jaxsoc.data._writing import write_table as write_table
from jaxsoc.data.download import fetch_market

__all__ = [
    "Finding",
    "Forecasts",
    "IntradayPrices",
    "fetch_market",
    "generate_market",
    "read_forecasts",
    "read_intraday_prices",
    "read_market",
    "read_own_trades",
    "write_market",
]
