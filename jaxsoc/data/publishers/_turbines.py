"""Tables with a row for each turbine at each time."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxsoc.data._options import Options
from jaxsoc.data.publishers._areas import area_column
from jaxsoc.data.publishers._columns import (
    columns_like,
    is_total,
    named_column,
    sample_of,
    use_columns,
)
from jaxsoc.data.publishers._own_times import RowTimes
from jaxsoc.data.tables import (
    HOUR_US,
    MINUTE_US,
    Intervals,
    RepeatedTime,
    Table,
    is_number,
    listing,
    words,
)
from jaxsoc.errors import InputError, warn

_TURBINE = re.compile(r"turbin|anlage|\b(wea|wtg|wec|wka|unit|asset|plant|park|farm|site|id|nr)\b")
_TITLED = re.compile(r"\W*(?:wind )?(?:turbine|wea|wtg)(?: name| id)? ?: ?(.+)", re.IGNORECASE)


def turbine_column(table: Table, options: Options) -> int | None:
    """The column that the user names, or one that is plainly called so."""
    if (named := named_column(table, options, "turbine")) is not None:
        return named
    plain = columns_like(table, "(wind)?(turbine|wea|wtg)(name|id|nr|no|number)?")
    return next((at for at in plain if sample_of(table, at)), None)


def _titled(table: Table) -> str | None:
    return next((found[1] for found in map(_TITLED.match, table.title) if found), None)


def names_turbines(table: Table, options: Options) -> bool:
    """Whether a table says which turbine its rows are of, and so is a part of a farm."""
    return bool(options.turbine or _titled(table)) or turbine_column(table, options) is not None


def label_columns(table: Table, options: Options, taken: Collection[int]) -> list[int]:
    """The columns that may tell apart the rows of one time, the likeliest first."""
    named = turbine_column(table, options)
    if named is not None and named not in taken:
        return [named]
    return _any_labels(table, taken)


def _any_labels(table: Table, taken: Collection[int]) -> list[int]:
    free = {at: sample_of(table, at) for at in range(len(table.header)) if at not in taken}
    called = [at for at in free if _TURBINE.search(words(table.header[at]))]
    worded = [at for at, cells in free.items() if not all(map(is_number, cells))]
    numbered = [at for at in free if all(c.removesuffix(".0").isdigit() for c in free[at])]
    return list(dict.fromkeys(called + worded + numbered))


def _telling(cells: pd.DataFrame, moments: pd.DataFrame, labels: list[int]) -> list[int]:
    """The columns of labels that tell the rows of one time apart: one, or a farm and a number."""
    most, times = moments.value_counts().max(), len(moments.drop_duplicates())
    codes = {at: pd.factorize(cells[at], use_na_sentinel=False)[0] for at in labels}
    labels = [at for at in labels if 0 < codes[at].max() < 2 * most]

    def repeats(columns: list[int]) -> pd.Series:
        return moments.assign(**{str(at): codes[at] for at in columns}).duplicated()

    chosen: list[int] = []
    left = at_first = repeats([])
    # Autumn's hour comes twice for every turbine, and a status must not tell it apart.
    while labels and (not chosen or 2 * len(moments[left].drop_duplicates()) > times):
        at, fewer = min(((at, repeats([*chosen, at])) for at in labels), key=lambda r: r[1].sum())
        if 10 * fewer.sum() >= 9 * left.sum():
            break
        chosen, left = [*chosen, at], fewer
    return chosen if 2 * left.sum() < at_first.sum() else []


def _advice(table: Table, telling: list[int], cells: pd.DataFrame, options: Options) -> str:
    if not telling:
        return (
            "if the time of day has its own column, give --column clock=NAME, and if rows are of "
            "several turbines, --column turbine=NAME --sum or --where NAME=VALUE"
        )
    at = telling[0]
    name, labels = table.header[at], cells[at].unique()
    zone = f"--zone {labels[0]} or " * (at == area_column(table, options))
    return (
        f"the column {name!r} holds {listing(labels, 6)}: choose with {zone}"
        f'--where "{name}={labels[0]}", or add the rows up with --sum'
    )


def turbine_rows(table: Table, labels: pd.DataFrame) -> dict[str | None, np.ndarray]:
    """The positions of each turbine's rows, without those of a total."""
    first, *more = (
        labels[at].fillna("").astype(str).str.strip().str.removesuffix(".0") for at in labels
    )
    names = first.str.cat(more, sep=" ").str.strip() if more else first
    if (unnamed := names == "").any():
        raise table.error(unnamed.idxmax(), f"no turbine in {table.header[first.name]!r}")
    groups = dict(names.groupby(names).indices)
    totals = list(filter(is_total, groups))
    for name in totals if len(totals) < len(groups) else ():
        table.warn(names.index[groups.pop(name)[0]], f"the rows of {name!r} were not added")
    return groups


def _with_common_step(times: RowTimes, minutes: np.ndarray) -> RowTimes:
    """A turbine that reports seldom has gaps, and no longer intervals than the others."""
    steps, counts = np.unique(np.diff(np.unique(minutes)) * MINUTE_US, return_counts=True)
    is_plain = len(steps) and counts.argmax() == 0 and HOUR_US % steps[0] == 0
    return replace(times, length=int(steps[0])) if is_plain and not times.length else times


def turbine_intervals(
    table: Table,
    body: pd.DataFrame,
    values: pd.DataFrame,
    times: RowTimes,
    options: Options,
    *,
    is_summed: bool,
    taken: list[int],
    lasting: bool,
) -> dict[str | None, Intervals]:
    """The rows of each turbine if they are to be added, or else all as one.

    `taken` are the columns that have another role, with that of the time first.
    """
    minutes = (times.stamps.wall + MINUTE_US // 2) // MINUTE_US
    moments = pd.DataFrame({"minute": minutes, "offset": np.nan_to_num(times.stamps.offset)})
    telling: list[int] = []
    is_long = moments.duplicated().mean() > 0.3
    if labels := label_columns(table, options, taken) if is_summed or is_long else []:
        if is_summed and labels == [turbine_column(table, options)]:
            telling, numbers = labels, body[labels[0]].to_numpy()
            # Several farms may number their turbines alike.
            is_vague = moments.assign(label=numbers).duplicated().mean() > 0.3
            labels = _any_labels(table, taken) if is_vague else []
        if not set(labels) <= set(body):
            body = table.body(taken[0], [*labels, *telling]).loc[body.index]
        telling = _telling(body, moments, labels) or telling if labels else telling
    if is_summed and telling:
        use_columns(table, options, "turbine", telling)
        times, groups = _with_common_step(times, minutes), turbine_rows(table, body[telling])
        return {
            name: times.intervals(table, values, rows, lasting) for name, rows in groups.items()
        }
    try:
        rows = times.intervals(table, values, np.arange(len(values)), lasting)
    except RepeatedTime as error:
        raise InputError(f"{error}; {_advice(table, telling, body, options)}") from None
    if telling:
        doubt = f"rows of the same time were read as one; {_advice(table, telling, body, options)}"
        warn(f"{table.name}: {doubt}", stacklevel=2)
    if is_summed:
        options.use("turbine")
    return {options.turbine or _titled(table): rows}
