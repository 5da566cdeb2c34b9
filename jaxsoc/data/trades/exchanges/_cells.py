"""Columns as numbers, instants and categories: by polars if spelled as usual, else cell by cell."""

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data.tables import (
    MINUTE_US,
    Stamps,
    Table,
    candidates,
    read_numbers,
    read_stamps,
    skipped_hour,
)
from jaxsoc.errors import InputError, warn

if TYPE_CHECKING:
    import polars as pl

_COMMA_NUMBER = r"^-?([1-9]\d{0,2}(\.\d{3})+|\d+)(,\d+)?$"
_SECONDS_WIDTH = len("2024-01-31T23:45:00")
_ROUNDED = r"^\d([.,]\d+)?[eE]\+\d+$"


class Column(NamedTuple):
    """The name, kind and spelling of one column in an exchange's file of trades.

    Attributes:
        spelling: a number's decimal mark, or a time's format.
        timezone: that of a time without an offset.
        otherwise: for a column that may be absent, what that costs.
    """

    name: str
    kind: Literal["id", "text", "number", "time"] = "text"
    spelling: str = "point"
    timezone: str = "UTC"
    otherwise: str | None = None


def _categories(texts: "pl.DataFrame") -> dict[str, pd.Categorical]:
    """The rows hold few different sets of such texts, so one pass finds them for all columns."""
    import polars as pl

    if not texts.width:
        return {}
    sets, distinct = pd.factorize(texts.hash_rows().to_numpy())
    examples = np.empty(len(distinct), np.int64)
    examples[sets] = np.arange(len(sets))
    found = {}
    for column in texts[examples].select(pl.all().cast(pl.String).fill_null("").str.strip_chars()):
        codes, names = pd.factorize(column.to_numpy())
        found[column.name] = pd.Categorical.from_codes(codes, names.tolist())[sets]
    return found


def _ids(cells: "pl.Series") -> "pl.Series":
    """Whole numbers. Null for an id that is absent, or that a spreadsheet has rounded."""
    import polars as pl

    if not (ids := cells.cast(pl.Int64, strict=False)).null_count():
        return ids
    text = pl.lit(cells).cast(pl.String).str.strip_chars().str.replace(r"[.,]00?$", "")
    number = text.str.replace_all("[., ']", "").cast(pl.Int64, strict=False)
    is_sound = (text != "") & ~text.str.contains(_ROUNDED)
    hashed = text.hash().reinterpret(signed=True)
    return pl.select(pl.when(is_sound).then(pl.coalesce(number, hashed))).to_series()


def _numbers(cells: "pl.Series", mark: str) -> "pl.Series":
    import polars as pl

    if cells.dtype == pl.String and mark == "comma":
        if not cells.str.contains(_COMMA_NUMBER).all():
            return cells.clear(len(cells))
        cells = cells.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True)
    elif cells.dtype == pl.Float32:
        cells = cells.cast(pl.String)
    return cells.cast(pl.Float64, strict=False)


def _times(texts: "pl.Series", spelling: str) -> "pl.Series":
    """Null for a text that is spelled another way."""
    import polars as pl

    def parsed(texts: "pl.Series", spelling: str, cache: bool = True) -> "pl.Series":
        return texts.str.to_datetime(spelling, time_unit="us", strict=False, cache=cache)

    seconds, fraction, zone = spelling.partition("%.f")
    if fraction and texts.head(2000).n_unique() > 500:
        # polars parses a format of fixed width six times as fast.
        tails = texts.str.slice(_SECONDS_WIDTH)
        if tails.unique().str.contains(rf"^(\.\d+)?{zone}$").all():
            share = ("0" + tails.str.strip_suffix(zone)).cast(pl.Float64)
            times = parsed(texts.str.slice(0, _SECONDS_WIDTH), seconds, cache=False)
            return times + (share * 10**6).round().cast(pl.Int64).cast(pl.Duration("us"))
    if (times := parsed(texts, spelling)).null_count():  # Midnight may be the date alone.
        return times.fill_null(parsed(texts + " 00:00:00", spelling))
    return times


def _stamps(cells: "pl.Series", spelling: str) -> Stamps | None:
    import polars as pl

    is_stated = spelling.endswith("Z") or bool(getattr(cells.dtype, "time_zone", None))
    if cells.dtype == pl.String:
        cells = _times(cells, spelling)
    if not isinstance(cells.dtype, pl.Datetime) or cells.null_count():
        return None
    wall = cells.dt.epoch("us").to_numpy()
    # %Y takes a year of two digits for one of the first century.
    return Stamps(wall, np.full(len(wall), 0 if is_stated else np.nan)) if wall.min() > 0 else None


def _instants(role: str, stamps: Stamps, timezone: str) -> dict[str, np.ndarray]:
    """The later instant that each stamp can mean. A local time gives the earlier one too."""
    if timezone == "UTC":
        return {role: stamps.wall - np.nan_to_num(stamps.offset).astype(np.int64)}
    early, late, exists = candidates(stamps, timezone)
    if not exists.all():
        raise InputError(skipped_hour(stamps.wall[~exists][0], timezone).partition(";")[0])
    return {role: late, f"early_{role}": early}


def plain_rows(
    cells: "pl.DataFrame | None", columns: Mapping[str, tuple[int, Column]], options: Options
) -> pd.DataFrame | None:
    """Read a block of trades into columns by role, if every cell is spelled as its layout has it.

    Otherwise the result is None.
    """
    if cells is None or cells.is_empty():
        return None
    texts = {str(at): role for role, (at, column) in columns.items() if column.kind == "text"}
    rows: dict[str, object] = {**_categories(cells.select(*texts).rename(texts))}
    for role, (at, column) in columns.items():
        if column.kind == "time":
            is_overruled = options.date_order == "mdy" and column.spelling.startswith("%d")
            if is_overruled or (stamps := _stamps(cells[str(at)], column.spelling)) is None:
                return None
            try:
                rows |= _instants(role, stamps, column.timezone)
            except InputError:
                return None
        elif column.kind != "text":
            series = cells[str(at)]
            values = _ids(series) if column.kind == "id" else _numbers(series, column.spelling)
            if values.null_count() or not values.is_finite().all():
                return None
            rows[role] = values.to_numpy()
    return pd.DataFrame(rows, copy=False)


def _read_times(table: Table, cells: pd.Series, column: Column, order: str | None) -> Stamps:
    if cells.dtype.kind != "M":  # Nord Pool joins date and clock with a colon.
        cells = cells.astype(str).str.replace(r"^(\s*\d{4}/\d\d/\d\d):", r"\1 ", regex=True)
    if order is None and column.spelling.startswith("%d"):
        try:
            return read_stamps(table, [cells], "dmy")[0]
        except InputError:
            with suppress(InputError):  # Otherwise the first error names the bad cell.
                return read_stamps(table, [cells], "mdy")[0]
            raise
    return read_stamps(table, [cells], order)[0]


def any_rows(
    table: Table, columns: Mapping[str, tuple[int, Column]], options: Options
) -> pd.DataFrame:
    """As `plain_rows`, in any spelling. A bad cell is refused with its line."""
    import polars as pl

    body = table.body(columns["time"][0], [at for at, _ in columns.values()])
    amounts = {at: role for role, (at, column) in columns.items() if column.kind == "number"}
    usual = columns["price"][1].spelling
    rows = read_numbers(table, body[list(amounts)], options.decimal, usual).rename(columns=amounts)
    for role, (at, column) in columns.items():
        if column.kind == "time":
            stamps = _read_times(table, body[at], column, options.date_order)
            try:
                rows = rows.assign(**_instants(role, stamps, column.timezone))
            except InputError as error:
                raise InputError(f"{table.name}: {error}") from None
        elif column.kind != "number":
            texts = pl.Series(body[at].astype(str).fillna("").tolist(), dtype=pl.String)
            if column.kind == "text":
                rows[role] = _categories(texts.to_frame(role))[role]
            elif (ids := _ids(texts)).null_count():
                row = ids.is_null().arg_true()[0]
                rounded = f"{texts[row]!r} was rounded by a spreadsheet; give the original file"
                cause = rounded if texts[row].strip() else "is empty"
                raise table.error(body.index[row], f"the {column.name} {cause}")
            else:
                rows[role] = ids.to_numpy()
    if rows["time"].nunique() > 3 and not (rows["time"] % MINUTE_US).any():
        warn(
            f"{table.name}: the times have no seconds. If a spreadsheet cut them off, a price may "
            "use trades up to a minute later",
            stacklevel=2,
        )
    return rows
