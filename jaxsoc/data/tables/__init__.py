"""From bytes to tables of numbers and times, whoever published them."""

from jaxsoc.data.tables._archives import Document, PastLimit, Unusable
from jaxsoc.data.tables._clock import candidates, passes, read_instants, repeated_hour, skipped_hour
from jaxsoc.data.tables._header import is_number
from jaxsoc.data.tables._intervals import Intervals, RepeatedTime, read_intervals
from jaxsoc.data.tables._names import key, listing, split_unit, words
from jaxsoc.data.tables._numbers import read_number, read_numbers
from jaxsoc.data.tables._parquet import is_parquet_name, read_parquet, write_table
from jaxsoc.data.tables._periods import (
    as_clocks,
    period_ends,
    period_length,
    read_period_numbers,
    split_ranges,
)
from jaxsoc.data.tables._pieces import Piece, check_streamed, head_table, pieces, stacked
from jaxsoc.data.tables._sources import Source, Walker, as_list
from jaxsoc.data.tables._spacing import in_runs, lengths_from_spacing
from jaxsoc.data.tables._spellings import (
    DAY_US,
    HOUR_US,
    MINUTE_US,
    SECOND_US,
    not_a_time,
    read_stamp,
)
from jaxsoc.data.tables._stamps import Stamps, as_index, joined, read_stamps, show
from jaxsoc.data.tables._table import Table, or_refuse
from jaxsoc.data.tables._time_zones import as_zone, names_unknown_zone, offsets_of, stated_zone
from jaxsoc.data.tables._units import (
    ENERGY_UNITS,
    POWER_UNITS,
    PRICE_UNITS,
    bracketed_units,
    is_money,
    is_unit,
    plain_unit,
    stated_unit,
)

__all__ = [
    "DAY_US",
    "ENERGY_UNITS",
    "HOUR_US",
    "MINUTE_US",
    "POWER_UNITS",
    "PRICE_UNITS",
    "SECOND_US",
    "Document",
    "Intervals",
    "PastLimit",
    "Piece",
    "RepeatedTime",
    "Source",
    "Stamps",
    "Table",
    "Unusable",
    "Walker",
    "as_clocks",
    "as_index",
    "as_list",
    "as_zone",
    "bracketed_units",
    "candidates",
    "check_streamed",
    "head_table",
    "in_runs",
    "is_money",
    "is_number",
    "is_parquet_name",
    "is_unit",
    "joined",
    "key",
    "lengths_from_spacing",
    "listing",
    "names_unknown_zone",
    "not_a_time",
    "offsets_of",
    "or_refuse",
    "passes",
    "period_ends",
    "period_length",
    "pieces",
    "plain_unit",
    "read_instants",
    "read_intervals",
    "read_number",
    "read_numbers",
    "read_parquet",
    "read_period_numbers",
    "read_stamp",
    "read_stamps",
    "repeated_hour",
    "show",
    "skipped_hour",
    "split_ranges",
    "split_unit",
    "stacked",
    "stated_unit",
    "stated_zone",
    "words",
    "write_table",
]
