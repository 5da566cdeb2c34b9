"""The checks on a market table that may not come from `read_market`."""

import pandas as pd

from jaxsoc.data import warn_of_lost_record
from jaxsoc.errors import InputError


def regular(market: pd.DataFrame) -> pd.DataFrame:
    """The table in UTC and in order, with a row for every step."""
    if not isinstance(market, pd.DataFrame):
        raise InputError(f"the market must be a DataFrame, not {type(market).__name__}")
    index = market.index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None or index.hasnans:
        raise InputError("the market table needs an index of times with a zone: use read_market")
    if len(index) < 2:
        raise InputError("too few observations: the market table has fewer than two rows")
    if index.has_duplicates:
        raise InputError(f"the market table has two rows for {index[index.duplicated()][0]}")
    market = market.sort_index().tz_convert("UTC")
    if warn_of_lost_record(market):
        market.attrs["timing"] = {}  # The tables that are made from this copy need not warn again.
    gaps = market.index[1:] - market.index[:-1]
    if gaps.nunique() == 1:
        return market
    if (gaps % gaps.min() != pd.Timedelta(0)).any() or gaps.median() != gaps.min():
        raise InputError("the rows of the market table are unevenly spaced: use read_market")
    return market.asfreq(gaps.min())
