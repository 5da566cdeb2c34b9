"""The market table as jaxsoc writes it."""

from pathlib import Path

import pandas as pd

from jaxsoc._files import StrPath
from jaxsoc.data._joins import warn_of_lost_record
from jaxsoc.data._options import COLUMNS, OPTIONAL, SIGNAL
from jaxsoc.data._timing import TIMING_NAMES, interval_columns, timing_of
from jaxsoc.data.tables import is_parquet_name, read_parquet, write_table
from jaxsoc.errors import InputError

_LENGTHS = [interval_columns(kind)[0] for kind in COLUMNS]


def signal_columns(market: pd.DataFrame) -> list[str]:
    """List the columns `signal_NAME` of a market table that hold numbers."""
    numeric = market.select_dtypes(["number", "bool"])
    return [name for name in numeric if str(name).startswith(SIGNAL) and name != SIGNAL]


def _saved_columns(market: pd.DataFrame) -> list[str]:
    names = [name for kind, name in COLUMNS.items() if kind not in OPTIONAL or name in market]
    return names + signal_columns(market)


def write_market(market: pd.DataFrame, path: StrPath) -> None:
    """Write a market table as CSV or, if the name ends in `.parquet`, as Parquet.

    Times are in UTC, and reading it back gives the same numbers. What the table records of its
    series' intervals and publication follows in further columns.
    """
    if not isinstance(market.index, pd.DatetimeIndex) or market.index.tz is None:
        raise InputError("a market table needs an index of times with a time zone")
    times = market.index.tz_convert("UTC").floor("s").rename("time")
    table = market.reindex(columns=_saved_columns(market)).astype(float).set_axis(times)
    warn_of_lost_record(market.tz_convert("UTC"))
    timing = timing_of(market)
    if table.drop(columns=["capacity_mw", *signal_columns(market)]).notna().any().sum() == 1:
        # A series that has the rows to itself is read back with their intervals.
        step = market.index.diff().min() / pd.Timedelta(minutes=1)
        timing = {n: v for n, v in timing.items() if n not in _LENGTHS or (v != step).any()}
    for name, values in timing.items():
        if is_parquet_name(path):
            table[name] = pd.Series(values, times).where(values != 0)
        else:
            table[name] = [f"{value:.15g}" if value else "" for value in values]
    write_table(table.reset_index(), path)


def written_market(path: StrPath) -> pd.DataFrame | None:
    """Read a file that is laid out just as `write_market` does it; return None for any other."""
    try:
        if is_parquet_name(path):
            table = read_parquet(str(path), Path(path).read_bytes()).set_index("time")
        else:
            numbers = dict.fromkeys(COLUMNS.values(), float)
            table = pd.read_csv(path, index_col="time", dtype=numbers)
        table.index = pd.to_datetime(table.index, format="%Y-%m-%dT%H:%M:%S+00:00", utc=True)
    except (OSError, KeyError, ValueError):
        return None
    table = table.drop(columns=TIMING_NAMES, errors="ignore")
    return table if list(table) == _saved_columns(table) else None


def lacking(market: pd.DataFrame, other: pd.DataFrame) -> list[str]:
    """List the columns in which `other` has a value at a time when `market` has none."""
    filled = market.notna().reindex(index=other.index, columns=other.columns, fill_value=False)
    return list(other.columns[(other.notna() & ~filled).any()])
