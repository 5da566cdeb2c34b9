"""Series from many files, laid on one regular grid of UTC instants."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxsoc.data._options import COLUMNS, OPTIONAL, OUTPUT, Options
from jaxsoc.data._series import FileSeries
from jaxsoc.data._timing import (
    TIMING_COLUMNS,
    interval_columns,
    record_timing,
)
from jaxsoc.data.tables import DAY_US, HOUR_US, MINUTE_US, as_index, show
from jaxsoc.errors import InputError, warn

MAX_ROWS = 6_000_000
_PRICE_HISTORY = 8 * DAY_US  # A causal price forecast looks back seven local days.
_ROUNDING = 0.05  # MW or EUR/MWh: publishers round sums and means to two decimals.
_REVISION = 0.25  # Downloads that differ by more than this share are not the same series.


def _period(series: Sequence[FileSeries]) -> tuple[int, int]:
    """That of the output, led by some days of prices; without output, that of the rest."""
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


def grid_of(series: Sequence[FileSeries]) -> tuple[np.ndarray, int]:
    """The start of each row, and the rows' length."""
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


def lay(series: Sequence[FileSeries], kind: str, grid: np.ndarray, step: int) -> np.ndarray:
    """The values on the grid, and below them the rows of their `TIMING_COLUMNS`.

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


def timing_of_sum(kind: str, parts: Sequence[np.ndarray]) -> dict[str, np.ndarray | float]:
    """A sum has the longest of its laid parts' intervals, and is known when all of them are."""
    stated = parts[0][1:]
    for part in parts[1:]:
        is_longer = ~(stated[:1] >= part[1:2]) & ~np.isnan(part[1:2])
        stated = np.vstack(
            [np.where(is_longer, part[1:3], stated[:2]), np.fmax(stated, part[1:])[2:]]
        )
    return dict(zip(TIMING_COLUMNS.get(kind, ()), stated, strict=True))


def _total(
    series: Sequence[FileSeries], grid: np.ndarray, step: int, parts: Sequence[str]
) -> list[FileSeries]:
    """Onshore and offshore wind as one series, missing wherever either is."""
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
    one, other = (lay(group, kind, grid, step) for group in each.values())
    if np.isnan(values := one[0] + other[0]).all():
        return []
    timing = timing_of_sum(kind, [one, other])
    return [FileSeries(present[0].source, kind, "", "MW", grid, grid + step, values, timing=timing)]


def _settled(timing: dict[str, np.ndarray], step: int) -> dict[str, np.ndarray]:
    """Without the intervals that hourly rows tell by themselves."""
    for minutes, offset in map(interval_columns, TIMING_COLUMNS):
        if step == HOUR_US and minutes in timing and not (timing[minutes] > 60).any():
            del timing[minutes], timing[offset]
    return timing


def join(series: Sequence[FileSeries], options: Options) -> pd.DataFrame:
    """The market table. Each series must have at least one value."""
    grid, step = grid_of(series)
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
        if group or kind not in OPTIONAL:
            if len(options.parts) > 1:
                whole = [s for s in group if not s.technology]
                group = _total(group, grid, step, options.parts) + whole
            columns[name], *stated = lay(group, kind, grid, step)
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
