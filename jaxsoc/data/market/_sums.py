"""A farm's output as the sum of its turbines, which is missing wherever one of them is."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from jaxsoc.data._options import COLUMNS, Options
from jaxsoc.data._series import EVIDENT_SUM, FileSeries
from jaxsoc.data.market._join import grid_of, lay, timing_of_sum
from jaxsoc.data.tables import listing, show
from jaxsoc.errors import InputError, warn


def _has_values(series: FileSeries) -> bool:
    return not np.isnan(series.values).all()


def _few(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    return " + ".join(names[:3]) + f" + {len(names) - 3:,} more" * (len(names) > 3)


def _turbines(group: Sequence[FileSeries]) -> dict[str, list[FileSeries]]:
    """The series of each turbine. One without a name counts as a turbine of its own."""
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
    if len(turbines) == 1 or not any(map(_has_values, group)):
        return list(filter(_has_values, group))
    grid, step = grid_of(group)
    parts = {
        name: lay(list(filter(_has_values, own)), first.kind, grid, step)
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
        return list(filter(_has_values, group))
    values = np.array([part[0] for part in parts.values()])
    present = (~np.isnan(values)).sum(axis=0)
    source, column = _few([s.source for s in group]), COLUMNS[first.kind]
    if first.sum == EVIDENT_SUM:
        if present.max() == 1:  # One plant may have changed its name.
            return list(filter(_has_values, group))
        warn(
            f"{source}: the turbines {listing(parts, 6)} were added up as {column}; give --sum if "
            "that is meant, or choose rows with --where",
            stacklevel=2,
        )
    for s in group:
        options.of(s.source).use("sum")
    if first.kind != "capacity":
        _warn_of_copies(parts)
    if (partial := (present > 0) & (present < count)).any():
        at = partial.argmax()
        lacks = np.isnan(values[:, at])
        absent = np.array(list(parts))[
            lacks & is_due[:, at] if (lacks & is_due[:, at]).any() else lacks
        ]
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
        label=_few([s.label for s in group]),
        unit=" and ".join(dict.fromkeys(s.unit for s in group)),
        start=grid,
        end=grid + step,
        values=np.where(present == count, np.nansum(values, axis=0), np.nan),
        timing=timing_of_sum(first.kind, list(parts.values())),
        notes=[*notes, f"{column} is a sum of {count} parts: {listing(parts, 6)}"],
        area=first.area if all(s.area == first.area for s in group) else None,
    )
    return [total]


def summed(series: Sequence[FileSeries], options: Options) -> list[FileSeries]:
    """The series, with each sum in the place of its parts."""
    groups: dict[object, list[FileSeries]] = {}
    for number, s in enumerate(series):
        groups.setdefault((s.kind, s.sum) if s.sum else number, []).append(s)
    if found := [s for group in groups.values() for s in _sum(group, options)]:
        return found
    raise InputError(f"{series[0].source}: no values in {series[0].label!r}")
