"""From bytes to tables of numbers and times, whoever published them."""

from jaxsoc.data.tables._archives import Document, PastLimit, Unusable
from jaxsoc.data.tables._clock import candidates, passes, read_instants, repeated_hour, skipped_hour
from jaxsoc.data.tables._intervals import Intervals, lengths_from_spacing, read_intervals
from jaxsoc.data.tables._names import key, split_unit
from jaxsoc.data.tables._numbers import read_number, read_numbers
from jaxsoc.data.tables._parquet import is_parquet_name, read_parquet, write_table
from jaxsoc.data.tables._pieces import Piece, head_table, pieces, stacked
from jaxsoc.data.tables._sources import Source, Walker, as_list
from jaxsoc.data.tables._stamps import (
    DAY_US,
    HOUR_US,
    MINUTE_US,
    SECOND_US,
    Stamps,
    as_index,
    joined,
    not_a_time,
    read_stamp,
    read_stamps,
    show,
)
from jaxsoc.data.tables._table import Table

__all__ = [
    "DAY_US",
    "HOUR_US",
    "MINUTE_US",
    "SECOND_US",
    "Document",
    "Intervals",
    "PastLimit",
    "Piece",
    "Source",
    "Stamps",
    "Table",
    "Unusable",
    "Walker",
    "as_index",
    "as_list",
    "candidates",
    "head_table",
    "is_parquet_name",
    "joined",
    "key",
    "lengths_from_spacing",
    "not_a_time",
    "passes",
    "pieces",
    "read_instants",
    "read_intervals",
    "read_number",
    "read_numbers",
    "read_parquet",
    "read_stamp",
    "read_stamps",
    "repeated_hour",
    "show",
    "skipped_hour",
    "split_unit",
    "stacked",
    "write_table",
]
