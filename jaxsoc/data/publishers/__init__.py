"""The layouts in which SMARD, ENTSO-E, netztransparenz, Elexon and users give their series."""

from jaxsoc.data.publishers._choice import (
    read_series,
    read_vintages,
    recognises,
    recognises_vintages,
)
from jaxsoc.data.publishers._columns import (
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
from jaxsoc.data.publishers._stated_zone import clock_zone
from jaxsoc.data.tables import stated_unit

__all__ = [
    "DELIVERY_TIMES",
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
    "warn_of_misspelling",
]
