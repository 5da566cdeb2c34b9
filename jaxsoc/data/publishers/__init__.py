"""The layouts in which SMARD, ENTSO-E, netztransparenz, Elexon and users give their series."""

from jaxsoc.data.publishers._choice import (
    read_series,
    read_vintages,
    recognises,
    recognises_vintages,
)
from jaxsoc.data.publishers._deliveries import DELIVERY_TIMES, late_rows, read_deliveries
from jaxsoc.data.publishers._own import (
    clock_zone,
    find_column,
    find_columns,
    stated_unit,
    warn_of_misspelling,
)

__all__ = [
    "DELIVERY_TIMES",
    "clock_zone",
    "find_column",
    "find_columns",
    "late_rows",
    "read_deliveries",
    "read_series",
    "read_vintages",
    "recognises",
    "recognises_vintages",
    "stated_unit",
    "warn_of_misspelling",
]
