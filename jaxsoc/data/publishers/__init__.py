"""The layouts in which SMARD, ENTSO-E, netztransparenz, Elexon and users give their series."""

from jaxsoc.data.publishers._choice import (
    read_series,
    read_vintages,
    recognises,
    recognises_vintages,
)
from jaxsoc.data.publishers._columns import (
    choose_rows,
    find_column,
    find_columns,
    named_column,
    warn_of_misspelling,
)
from jaxsoc.data.publishers._deliveries import (
    DELIVERY_TIMES,
    delivery_columns,
    late_rows,
    read_deliveries,
)
from jaxsoc.data.publishers._stated_units import unit_columns, with_unit
from jaxsoc.data.publishers._stated_zone import clock_zone, with_offsets, zone_column
from jaxsoc.data.tables import stated_unit

__all__ = [
    "DELIVERY_TIMES",
    "choose_rows",
    "clock_zone",
    "delivery_columns",
    "find_column",
    "find_columns",
    "late_rows",
    "named_column",
    "read_deliveries",
    "read_series",
    "read_vintages",
    "recognises",
    "recognises_vintages",
    "stated_unit",
    "unit_columns",
    "warn_of_misspelling",
    "with_offsets",
    "with_unit",
    "zone_column",
]
