"""Tables with a row for each price zone at each time."""

import re

import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._zones import GERMANY, known_zone, zone_code
from jaxsoc.data.publishers._columns import columns_like, sample_of
from jaxsoc.data.tables import Table, Unusable

_AREA = r"(price|bidding|market|delivery|preis|gebots|markt)?(area|zone|region|gebiet|country|land)"
_ZONE_CODE = re.compile(r"(?!T\d)[A-Z]{2}[-_ ]?\d?|.*\|.+")


def area_column(table: Table, options: Options) -> int | None:
    """The column that names each row's price zone."""
    for at in columns_like(table, rf"{_AREA}(code|name)?|bzn|mapcode"):
        cells = set(sample_of(table, at))
        if options.zone and zone_code(options.zone) in map(zone_code, cells):
            return at
        if any(known_zone(cell) or _ZONE_CODE.fullmatch(cell) for cell in cells):
            return at
    return None


def of_one_area(
    table: Table, body: pd.DataFrame, at: int, options: Options
) -> tuple[pd.DataFrame, str | None]:
    """The rows of the chosen zone, and its code if one was chosen."""
    names = body[at].astype(str).str.strip()
    codes = names.map({name: zone_code(str(name)) for name in names.unique()})
    zones = sorted(codes.unique())
    if options.zone is None and (options.sum or len(zones) == 1 or GERMANY not in zones):
        return body, None
    if len(zones) == 1:
        return body, zones[0]
    if (wanted := zone_code(options.zone or GERMANY)) not in zones:
        raise Unusable(
            f"{table.name}: no rows for {options.zone!r}; "
            f"give --zone with one of {', '.join(zones)}"
        )
    table.notes.append(f"the rows of {wanted} alone (--zone)")
    return body[codes == wanted], wanted
