"""Tables with several rows for one time: one for each price zone, or for each turbine."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data._zones import GERMANY, known_zone, zone_code
from jaxsoc.data.publishers._columns import columns_like, named_column, sample_of
from jaxsoc.data.tables import Stamps, Table, Unusable, is_number, listing, words
from jaxsoc.errors import InputError

_AREA = r"(price|bidding|market|delivery|preis|gebots|markt)?(area|zone|region|gebiet|country|land)"
_ZONE_CODE = re.compile(r"(?!T\d)[A-Z]{2}[-_ ]?\d?|.*\|.+")
_TURBINE = re.compile(r"turbin|anlage|\b(wea|wtg|wec|wka|unit|asset|plant|park|farm|site|id|nr)\b")
_TITLED_TURBINE = re.compile(r"\W*(?:wind )?(?:turbine|wea|wtg)(?: name| id)? ?: ?(.+)", re.I)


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


def label_columns(table: Table, options: Options, taken: Collection[int | None]) -> list[int]:
    """The columns that may tell apart the rows of one time, the likeliest first."""
    if (named := named_column(table, options, "turbine")) is not None:
        return [named]
    free = [at for at in range(len(table.header)) if at not in taken]
    called = [at for at in free if _TURBINE.search(words(table.header[at]))]
    worded = [at for at in free if not all(map(is_number, sample_of(table, at)))]
    numbered = [
        at for at in free if all(c.removesuffix(".0").isdigit() for c in sample_of(table, at))
    ]
    return list(dict.fromkeys(called + worded + numbered))


def telling_column(body: pd.DataFrame, stamps: Stamps, labels: list[int]) -> int | None:
    """The column of labels with which few rows repeat a time. Autumn's hour always may."""
    times = pd.DataFrame({"wall": stamps.wall, "offset": np.nan_to_num(stamps.offset)})
    most = times.value_counts().max()
    fitting = []
    for at in labels:
        codes, distinct = pd.factorize(body[at], use_na_sentinel=False)
        repeats = times.assign(label=codes).duplicated().sum()
        if 1 < len(distinct) <= 2 * most and repeats < times.duplicated().sum():
            fitting.append((repeats, at))
    return min(fitting, key=lambda fit: fit[0])[1] if fitting else None


def repeat_advice(table: Table, at: int | None, cells: pd.DataFrame, options: Options) -> str:
    """How to read a table whose rows share their times."""
    if at is None:
        return (
            "; if the time of day has its own column, give --column clock=NAME, and if rows are "
            "of several turbines, --column turbine=NAME --sum or --where NAME=VALUE"
        )
    name, labels = table.header[at], cells[at].unique()
    zone = f"--zone {labels[0]} or " * (at == area_column(table, options))
    return (
        f"; the column {name!r} holds {listing(labels, 6)}: choose with {zone}"
        f'--where "{name}={labels[0]}", or add the rows up with --sum'
    )


def by_turbine(
    table: Table, body: pd.DataFrame, at: int | None, options: Options
) -> dict[str | None, np.ndarray]:
    """The positions of each turbine's rows. A file of one turbine may name it in its title."""
    if at is None:
        options.use("turbine")
        titled = next(filter(None, map(_TITLED_TURBINE.match, table.title)), None)
        return {options.turbine or (titled and titled[1]): np.arange(len(body))}
    names = body[at].fillna("").astype(str).str.strip().str.removesuffix(".0")
    if (unnamed := names == "").any():
        raise InputError(f"{table.place(unnamed.idxmax())}: no turbine in {table.header[at]!r}")
    return dict(names.groupby(names).indices)
