"""Exports of the ENTSO-E Transparency Platform, in the old layout and the new."""

import re
from collections.abc import Iterator
from pathlib import PurePath

import pandas as pd

from jaxsoc.data._options import PRICES, Options
from jaxsoc.data._series import FileSeries, take_series
from jaxsoc.data.publishers._entsoe_auctions import MAIN, auction_in, by_auction, without_intraday
from jaxsoc.data.publishers._entsoe_columns import (
    area_in,
    lacks_technology,
    names,
    technologies,
    value_columns,
)
from jaxsoc.data.publishers._entsoe_times import intervals, time_zone, with_dates
from jaxsoc.data.tables import (
    Table,
    Unusable,
    key,
    listing,
    read_numbers,
    split_unit,
)
from jaxsoc.errors import InputError, warn

# The columns that say what a row is about.
_LABELS = {
    "area": ("area", "biddingzone", "zone"),
    "auction": ("sequence", "auction", "contracttype"),
    "plant": ("productiontype",),
    "currency": ("currency",),
    "clock": ("timezone",),
}


def _time_column(table: Table) -> int | None:
    bare = (key(split_unit(name)[0]) for name in table.header)
    return next((at for at, name in enumerate(bare) if name == "mtu"), None)


def recognises(table: Table) -> bool:
    return _time_column(table) is not None


def _check_currency(table: Table, cells: pd.DataFrame) -> None:
    for cell in pd.unique(cells.to_numpy().ravel()):
        money = "" if pd.isna(cell) else str(cell).strip().upper()
        if not re.fullmatch(r"(euros?|eur)?(mwh)?|n[ae]", key(money)) or set(money) & set("£$¥"):
            raise InputError(f"{table.name}: prices are in {money}, not EUR")


def _unstated_technology(table: Table, options: Options) -> str | None:
    """The new layout states the technology in the file's name, and nowhere inside."""
    for text in (" ".join(table.title), PurePath(table.name).name):
        if len(named := technologies(re.sub("(?i)wind.(and.)?solar", "", text))) != 1:
            continue
        if (technology := named.pop()) not in options.parts:
            raise Unusable(
                f"{table.name}: is named as {technology}; give --technology {technology} to read it"
            )
        return technology
    warn(
        f"{table.name}: does not say which technology it holds, and was taken as "
        f"{options.technology} (--technology)",
        stacklevel=2,
    )
    return None


def _groups(
    body: pd.DataFrame, labels: dict[str, list[int]], options: Options
) -> Iterator[tuple[str, str | None, dict[str, pd.DataFrame]]]:
    """The rows of each area and wanted technology by auction, where the file lists them in turn."""

    def label(role: str) -> pd.Series:
        texts = pd.Series("", body.index)
        for at in labels[role]:
            texts += " " + body[at].fillna("").astype(str)
        return texts.str.strip()

    auctions = label("auction")
    auctions = auctions.map({text: auction_in(text) for text in auctions.unique()})
    for (area, plant), rows in body.groupby([label("area"), label("plant")]):
        held = technologies(plant)
        if not labels["plant"] or (len(held) == 1 and held <= set(options.parts)):
            yield area, min(held, default=None), dict(list(rows.groupby(auctions[rows.index])))


def _numbers(table: Table, cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Between semicolons, the point of 5.744 is no longer ENTSO-E's, and may mark thousands."""
    if table.separator in (None, ",") or "." not in "".join(map(str, cells.to_numpy().ravel())):
        return read_numbers(table, cells, None, "point")
    options.use("decimal")
    return read_numbers(table, cells, options.decimal)


def _best_auction(
    table: Table, auctions: dict[str, pd.DataFrame], columns: list[int], options: Options
) -> list[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """The name, rows and values of the main auction, or of the next best if that has no value."""
    others = sorted(auctions.keys() - {MAIN, ""}, key=lambda name: ("intraday" in name, name))
    for choice in ([name for name in (MAIN, "") if name in auctions], *([name] for name in others)):
        parts = [(name, auctions[name]) for name in choice]
        read = [(*part, _numbers(table, part[1][columns], options)) for part in parts]
        if filled := [part for part in read if part[2].notna().any(axis=None)]:
            note = f"{choice[0] or 'the main auction'} alone"
            if len(auctions) > len(choice) and note not in table.notes:
                table.notes.append(note)
            return filled
    return []


def read(table: Table, options: Options) -> list[FileSeries]:
    time = _time_column(table)
    assert time is not None
    table, header = with_dates(table, time), names(table)
    labels = {
        role: [at for at, (_, name) in enumerate(header) if key(name) in spellings]
        for role, spellings in _LABELS.items()
    }
    others = [at for positions in labels.values() for at in positions]
    columns = value_columns(table, options, [time, *others])
    # Old price files end their header with the zone, and have no field below it.
    width = len(header) - (not header[-1][1])
    intraday = [at for at, (_, name) in enumerate(header) if key(name).startswith("intradayprice")]
    intraday = [at for at in intraday if at not in columns]
    body = table.body(time, [*others, *columns, *intraday], width)
    body = without_intraday(table, body, intraday, list(columns))
    _check_currency(table, body[labels["currency"]])
    for at, column in columns.items():
        if labels["currency"] and column.kind in PRICES and "/" not in column.unit:
            columns[at] = column._replace(unit="EUR/MWh")
    unstated = not labels["plant"] and any(map(lacks_technology, columns.values()))
    named = _unstated_technology(table, options) if unstated else None
    zone = time_zone(table, time, body, labels["clock"], options)
    stated = [*(area for area, _ in header), *(area_in(line)[0] for line in table.title)]

    taken = []
    for place, plant, auctions in _groups(body, labels, options):
        for auction, part, values in _best_auction(table, auctions, list(columns), options):
            rows = intervals(table, part[time], values, zone, options.date_order)
            for at, column in columns.items():
                series = take_series(table, rows, at, column.kind, column.unit)
                series.area = place or column.area or next(filter(None, stated), None)
                if column.kind not in PRICES:
                    technology = column.technology or plant or named
                    series.technology = technology if technology in options.parts else None
                is_auction = column.kind == "day_ahead_price"
                auction_named = auction_in(column.name) or auction
                taken += by_auction(series, auction_named) if is_auction else [series]
    if not taken:
        held = [cell for at in labels["plant"] for cell in body[at].unique()]
        raise Unusable(
            f"{table.name}: no values in {listing(table.header[at] for at in columns)}"
            + f" for {options.technology} among {listing(held)}" * bool(held)
        )
    return taken
