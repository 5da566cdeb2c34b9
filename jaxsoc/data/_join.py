"""From the series of many files to one market table, of one region, auction and currency."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from jaxsoc.data._clock import DAY_US, HOUR_US, MINUTE_US, as_index, show
from jaxsoc.data._description import Found
from jaxsoc.data._market_table import TIMING_COLUMNS, interval_columns, marked, record_timing
from jaxsoc.data._names import GERMANY, JOINT_ZONE, few, key, listing, zone_code
from jaxsoc.data._options import COLUMNS, OUTPUT, PRICES, REQUIRED, Options
from jaxsoc.data._parts import check_sum
from jaxsoc.data._series import EVIDENT_SUM, TOLD_SUM, FileSeries, Finding
from jaxsoc.data._units import EURO
from jaxsoc.errors import InputError, warn

MAX_ROWS = 6_000_000
_PRICE_HISTORY = 8 * DAY_US  # A causal price forecast looks back seven local days.
_ROUNDING = 0.05  # MW or money per MWh: publishers round sums and means to two decimals.
_REVISION = 0.25  # Downloads that differ by more than this share are not the same series.
_CONTROL_AREAS = ("amprion", "50hertz", "tennet", "transnetbw")


def _period(series: Sequence[FileSeries]) -> tuple[int, int]:
    """Return the period of the output and some days of prices before it, or else of the rest."""
    main = [s for s in series if s.kind in OUTPUT] or [s for s in series if s.kind != "capacity"]
    main = main or list(series)
    first, last = min(s.start[0] for s in main), max(s.end[-1] for s in main)
    # A market table has its lead already, as rows without output.
    valued = min(s.start[np.argmax(~np.isnan(s.values))] for s in main)
    leads = [
        s.start[(s.start >= valued - _PRICE_HISTORY) & ~np.isnan(s.values)]
        for s in series
        if s.kind == "day_ahead_price"
    ]
    return min([first, *(lead[0] for lead in leads if len(lead))]), last


def _grid_of(series: Sequence[FileSeries]) -> tuple[np.ndarray, int]:
    """Return the start of each row, and the rows' length."""
    first, last = _period(series)
    step = HOUR_US
    for s in series:
        inside = (s.end > first) & (s.start < last)
        step = np.gcd.reduce(np.append(s.start[inside], s.end[inside]) - first, initial=step)
    if (last - first) // step > MAX_ROWS:
        sources = ", ".join(dict.fromkeys(s.source for s in series))
        raise InputError(
            f"{sources}: steps of {step // MINUTE_US} min "
            f"from {show(first)} to {show(last)} pass the limit of {MAX_ROWS:,} rows"
        )
    return np.arange(first, last, step), step


def _compare(
    earlier: str, later: FileSeries, old: np.ndarray, new: np.ndarray, at: np.ndarray
) -> None:
    """Overlapping downloads may differ by a revision, but not by a region or a unit."""
    difference = np.abs(new - old)
    if not (differ := difference > _ROUNDING).any():
        return
    message = (
        f"{earlier} and {later.source} disagree on {later.column} in {differ.sum():,} of "
        f"{len(old):,} shared intervals, first at {show(at[differ][0])} "
        f"({old[differ][0]:g} and {new[differ][0]:g})"
    )
    hint = ""
    if later.is_own and later.kind in OUTPUT:
        hint = "; --sum adds turbines up, and --kind FILE=KIND tells a forecast from a meter"
    if differ.mean() > 0.5 and difference.sum() > _REVISION * np.abs(old).sum():
        raise InputError(f"{message}; are they of different regions or kinds? Leave one out{hint}")
    warn(f"{message}; the values of {later.source} were kept{hint}", stacklevel=2)


def _lay(series: Sequence[FileSeries], kind: str, grid: np.ndarray, step: int) -> np.ndarray:
    """Return the values on the grid, and below them the rows of their `TIMING_COLUMNS`.

    Where series overlap the finest wins, then the one that reaches latest, as the newest.
    """

    def rank(s: FileSeries) -> tuple[int, int]:
        stated = MINUTE_US * s.timing.get(interval_columns(kind)[0], 0)
        return -np.fmax(s.end - s.start, stated).min(), s.end[~np.isnan(s.values)][-1]

    laid = np.full((1 + len(TIMING_COLUMNS.get(kind, ())), len(grid)), np.nan)
    owner, since = np.full(len(grid), -1), np.zeros(len(grid), dtype=np.int64)
    ranked = sorted(series, key=rank)
    for number, s in enumerate(ranked):
        cells = np.arange(*np.searchsorted(grid, [s.start[0], s.end[-1]]))
        rows = np.searchsorted(s.start, grid[cells], side="right") - 1
        known = (grid[cells] < s.end[rows]) & ~np.isnan(s.values[rows])
        cells, rows = cells[known], rows[known]
        for other in np.setdiff1d(owner[cells], [-1]):
            # Compare means over the earlier, coarser intervals, where they are covered in full.
            shared = owner[cells] == other
            new = pd.Series(s.values[rows[shared]]).groupby(since[cells[shared]])
            mean, earlier = new.mean(), ranked[other]
            theirs = np.searchsorted(earlier.start, mean.index)
            size = np.searchsorted(grid, earlier.end[theirs]) - np.searchsorted(grid, mean.index)
            full = new.size().to_numpy() == size
            old, at = earlier.values[theirs][full], earlier.start[theirs][full]
            _compare(earlier.source, s, old, mean.to_numpy()[full], at)
        mine = np.array([s.values, *s.timing_columns(step)])[:, rows]
        # A copy of a value that states nothing about it does not undo what another file stated.
        laid[:, cells] = np.where((mine == 0) & (mine[0] == laid[0, cells]), laid[:, cells], mine)
        owner[cells], since[cells] = number, s.start[rows]
    return laid


def _timing_of_sum(kind: str, parts: Sequence[np.ndarray]) -> dict[str, np.ndarray | float]:
    """A sum has the longest of its laid parts' intervals, and is known when all of them are."""
    stated = parts[0][1:]
    for part in parts[1:]:
        is_longer = ~(stated[:1] >= part[1:2]) & ~np.isnan(part[1:2])
        stated = np.vstack(
            [np.where(is_longer, part[1:3], stated[:2]), np.fmax(stated, part[1:])[2:]]
        )
    return dict(zip(TIMING_COLUMNS.get(kind, ()), stated, strict=True))


def _turbines(group: Sequence[FileSeries]) -> dict[str, list[FileSeries]]:
    """Group the series by turbine. One without a name counts as a turbine of its own."""
    turbines: dict[str, list[FileSeries]] = {}
    for s in group:
        turbines.setdefault(s.turbine or f"{s.label} of {s.source}", []).append(s)
    return turbines


def _warn_of_copies(parts: dict[str, np.ndarray]) -> None:
    for (one, values), (other, others) in combinations(parts.items(), 2):
        if np.array_equal(values[0], others[0], equal_nan=True) and np.nanstd([*values[0], 0]) > 0:
            warn(f"{one} and {other} are the same, and both were added", stacklevel=2)
            return


def _sum(group: Sequence[FileSeries], options: Options) -> list[FileSeries]:
    turbines, first = _turbines(group), group[0]
    filled = [s for s in group if s.has_values]
    if len(turbines) == 1 or not filled:
        return filled
    grid, step = _grid_of(group)
    parts = {
        name: _lay([s for s in own if s.has_values], first.kind, grid, step)
        for name, own in turbines.items()
    }
    # Files that name no turbine may follow one another: as many count as ever overlap.
    is_due = np.array(
        [
            (own[0].turbine is not None) | ((own[0].start[0] <= grid) & (grid < own[0].end[-1]))
            for own in turbines.values()
        ]
    )
    if (count := is_due.sum(axis=0).max()) == 1:
        return filled
    values = np.array([part[0] for part in parts.values()])
    present = (~np.isnan(values)).sum(axis=0)
    source, column = few((s.source for s in group), " + ", " + "), COLUMNS[first.kind]
    if first.sum == EVIDENT_SUM:
        if present.max() == 1:  # One plant may have changed its name.
            return filled
        warn(
            f"{source}: the turbines {listing(parts, 6)} were added up as {column}; give --sum if "
            "that is meant, or choose rows with --where",
            stacklevel=2,
        )
    check_sum(source, {s.label for s in group}, f"--column {first.kind}=NAME")
    for s in group:
        own, entry = options.of(s.source), options.description.found[s.source]
        own.use("sum")
        if first.sum in (TOLD_SUM, EVIDENT_SUM):
            entry["sum"] = Found(True, "given" if own.sum else "guessed: its turbines are named")
    if first.kind != "capacity":
        _warn_of_copies(parts)
    if (partial := (present > 0) & (present < count)).any():
        at = partial.argmax()
        lacks = np.isnan(values[:, at])
        if (lacks & is_due[:, at]).any():
            lacks &= is_due[:, at]
        absent = np.array(list(parts))[lacks]
        cause = f"first at {show(grid[at])}, without {listing(absent, 5)}"
        if not (present == count).any():
            raise InputError(
                f"{source}: no interval has all {count} parts of {column}, {cause}; leave one out "
                "with --where, or tell the files apart with --describe"
            )
        warn(
            f"{source}: {column} is left missing in {partial.sum():,} of {len(grid):,} intervals "
            f"that lack one of its {count} parts, {cause}",
            stacklevel=2,
        )
    notes = [*dict.fromkeys(note for s in group for note in s.notes)]
    total = replace(
        first,
        source=source,
        label=few((s.label for s in group), " + ", " + "),
        unit=" and ".join(dict.fromkeys(s.unit for s in group)),
        start=grid,
        end=grid + step,
        values=np.where(present == count, np.nansum(values, axis=0), np.nan),
        timing=_timing_of_sum(first.kind, list(parts.values())),
        notes=[*notes, f"{column} is a sum of {count} parts: {listing(parts, 6)}"],
        area=first.area if all(s.area == first.area for s in group) else None,
    )
    return [total]


def summed(series: Sequence[FileSeries], options: Options) -> list[FileSeries]:
    """Put each sum in the place of its parts. It is missing wherever one of them is."""
    groups: dict[object, list[FileSeries]] = {}
    for number, s in enumerate(series):
        groups.setdefault((s.kind, s.sum) if s.sum else number, []).append(s)
    if found := [s for group in groups.values() for s in _sum(group, options)]:
        return found
    raise InputError(f"{series[0].source}: no values in {series[0].label!r}")


def _zone(series: FileSeries) -> str | None:
    return None if series.area is None else zone_code(series.area)


def _lies_in(zone: str | None, wanted: str) -> bool:
    return zone in (None, wanted) or (
        JOINT_ZONE in (zone, wanted) and bool({zone, wanted} & {GERMANY, "AT"})
    )


def _of_one_zone(group: list[FileSeries], zone: str | None, what: str) -> list[FileSeries]:
    zones = sorted({code for s in group if (code := _zone(s))})
    if not zones or (len(zones) == 1 and not (zone and what == "prices")):
        return group
    wanted = zone_code(zone) if zone else GERMANY
    if not any(_lies_in(code, wanted) for code in zones):
        if len(zones) == 1 and all(s.is_own for s in group if s.area):
            source = next(s.source for s in group if s.area)
            doubt = f"{source} holds {what} of {zones[0]} alone, which were read"
            warn(f"--zone {zone} had no effect: {doubt}", stacklevel=2)
            return group
        raise InputError(
            f"{next(s.source for s in group if s.area)}: no {what} for {zone or wanted!r}; "
            f"give --zone with one of {', '.join(zones)}"
        )
    others = {(s.source, _zone(s)): None for s in group if not _lies_in(_zone(s), wanted)}
    for source, code in others:
        warn(f"skipped {source}: holds {what} of {code}, not {wanted} (--zone)", stacklevel=2)
    return [s for s in group if _lies_in(_zone(s), wanted)]


def _check_one_area(volumes: Sequence[FileSeries]) -> None:
    """A German control area shares the country's prices, but not its wind."""
    areas = {
        next((name for name in _CONTROL_AREAS if name in key(s.area)), None): s
        for s in volumes
        if s.area
    }
    if len(areas) > 1:
        one, other, *_ = areas.values()
        raise InputError(
            f"{one.source} is for {one.area} and {other.source} for {other.area}; leave one out"
        )


def _warn_of_mismatch(volumes: Sequence[FileSeries], prices: FileSeries, zone: str) -> None:
    for s in volumes:
        if not _lies_in(_zone(s), zone):
            sign = f"is for {s.area}"
        elif s.area is None and s.has_offshore is False and prices.default_zone:
            sign = "has no offshore column, so it is not for all of Germany"
        elif s.area is None and s.has_offshore and zone == "AT":
            sign = "has an offshore column, so it is not for Austria"
        else:
            continue
        warn(
            f"the prices are those of {zone}, but {s.source} {sign}; "
            "choose the price zone with --zone (Austria: --zone AT)",
            stacklevel=2,
        )
        return


def _one_region(series: Sequence[FileSeries], zone: str | None) -> list[FileSeries]:
    """Keep the series of the chosen zone, or of DE-LU if the files cover several."""
    prices = _of_one_zone([s for s in series if s.kind in PRICES], zone, "prices")
    volumes = _of_one_zone([s for s in series if s.kind not in PRICES], zone, "generation")
    _check_one_area(volumes)
    for s in prices:
        if s.default_zone:
            s.notes.append(f"prices of {GERMANY} by default; --zone chooses another")
    auctions_first = sorted(prices, key=lambda s: s.kind != "day_ahead_price")
    if zoned := next((s for s in auctions_first if s.area), None):
        _warn_of_mismatch(volumes, zoned, zone_code(zoned.area or ""))
    return volumes + prices


def _span(series: FileSeries) -> tuple[int, int]:
    known = ~np.isnan(series.values)
    return series.start[known][0], series.end[known][-1]


def _main_auction_first(series: Sequence[FileSeries]) -> list[FileSeries]:
    """Keep another auction's prices only outside the periods of the main one's."""
    main = [s for s in series if s.kind == "day_ahead_price" and not s.auction]
    spans = [_span(s) for s in main]
    kept = []
    for s in series:
        if not s.auction:
            kept.append(s)
            continue
        free = np.ones(len(s.values), dtype=bool)
        for first, last in spans:
            free &= (s.end <= first) | (s.start >= last)
        if np.isnan(s.values[free]).all():
            doubt = f"left out the prices of {s.auction}, since those of the main auction are given"
        else:
            kept.append(s.part(free))
            since, until = map(show, _span(kept[-1]))
            doubt = (
                f"the prices taken from {since} to {until} are those of {s.auction}, not of the "
                "main day-ahead auction; add an export of that one, which then wins"
            )
        warn(f"{s.source}: {doubt}", stacklevel=2)
    return kept


def _one_currency(series: Sequence[FileSeries]) -> str:
    sources = {s.currency: s.source for s in series if s.kind in PRICES}
    if len(sources) > 1:
        found = ", and ".join(f"{source} in {code}" for code, source in sources.items())
        raise InputError(
            f"prices are in different currencies, and are never converted: {found}; leave one "
            "out, or give --currency CODE if a file does not state its own"
        )
    return next(iter(sources), EURO)


def _total(
    series: Sequence[FileSeries], grid: np.ndarray, step: int, parts: Sequence[str]
) -> list[FileSeries]:
    """Add onshore and offshore wind. The sum is missing wherever either is."""
    each = {part: [s for s in series if s.technology == part] for part in parts}
    present = [s for group in each.values() for s in group]
    if not present:
        return []
    if absent := [part for part, group in each.items() if not group]:
        raise InputError(
            f"{present[0].source}: no file gives the {absent[0]} part of "
            f"{COLUMNS[present[0].kind]}; add one, or give --technology {present[0].technology}"
        )
    kind = present[0].kind
    one, other = (_lay(group, kind, grid, step) for group in each.values())
    if np.isnan(values := one[0] + other[0]).all():
        return []
    timing = _timing_of_sum(kind, [one, other])
    return [FileSeries(present[0].source, kind, "", "MW", grid, grid + step, values, timing=timing)]


def _settled(timing: dict[str, np.ndarray], step: int) -> dict[str, np.ndarray]:
    """Drop the intervals that hourly rows tell by themselves."""
    for minutes, offset in map(interval_columns, TIMING_COLUMNS):
        if step == HOUR_US and minutes in timing and not (timing[minutes] > 60).any():
            del timing[minutes], timing[offset]
    return timing


def _join(series: Sequence[FileSeries], options: Options) -> pd.DataFrame:
    """Lay the series on one grid. Each series must have at least one value."""
    grid, step = _grid_of(series)
    columns: dict[str, np.ndarray] = {}
    timing: dict[str, np.ndarray] = {}
    for kind, name in (COLUMNS | {s.kind: s.column for s in series}).items():
        group = [s for s in series if s.kind == kind]
        for s in group:
            if s.end[-1] <= grid[0] or s.start[0] > grid[-1]:
                warn(
                    f"{s.source}: {name} lies outside the period of the other files, "
                    f"{show(grid[0])} to {show(grid[-1])}, and was left out",
                    stacklevel=2,
                )
        if group or kind in REQUIRED:
            if len(options.parts) > 1:
                whole = [s for s in group if not s.technology]
                group = _total(group, grid, step, options.parts) + whole
            columns[name], *stated = _lay(group, kind, grid, step)
            timing |= zip(TIMING_COLUMNS.get(kind, ()), stated, strict=True)
    if options.installed is not None:
        capacity = columns["capacity_mw"]
        if not np.isnan(capacity).any() and (capacity != options.installed).any():
            warn("--installed was not used: the files give the capacity", stacklevel=2)
        capacity[np.isnan(capacity)] = options.installed
    index = pd.DatetimeIndex(as_index(grid), freq="infer", name="time")
    market = pd.DataFrame(columns, index=index)
    record_timing(market, _settled(timing, step))
    return market


def assemble(
    series: Sequence[FileSeries], options: Options, on_read: Callable[[Finding], None] | None
) -> pd.DataFrame:
    """Join series into the market table, account for each, and warn of values in doubt."""
    # The rules on values are the history's, which is built on this package.
    from jaxsoc.history import doubts_about

    series = _main_auction_first(_one_region(series, options.zone))
    currency, market = _one_currency(series), _join(series, options)
    if zones := [s.area for s in series if s.kind == "day_ahead_price" and s.area]:
        market.attrs["zone"] = zone_code(zones[-1])
    if currency != EURO:
        market.attrs["currency"] = currency
    for kind, name in COLUMNS.items():
        if not (group := [s for s in series if s.kind == kind]) or market[name].isna().all():
            continue
        doubts = doubts_about(market, kind, is_solar=options.technology == "solar")
        if kind != "capacity" and any((s.end - s.start).min() > HOUR_US for s in group):
            doubts.append("comes in steps longer than an hour, which hide its course in the day")
        first, *others = dict.fromkeys(s.source for s in group)
        origin = f"{first} and {len(others)} more" if others else first
        for doubt in doubts:
            warn(f"{origin}: {name} {doubt}", stacklevel=3)
    if on_read:
        for s in series:
            on_read(s.finding())
    return marked(market)
