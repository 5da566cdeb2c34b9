"""Which columns of a user's table hold which series."""

import re
from pathlib import PurePath

from jaxsoc.data._options import COLUMNS, OUTPUT, PRICES, Options
from jaxsoc.data.publishers._columns import columns_like, find_columns, named_columns, use_columns
from jaxsoc.data.tables import Table, key, listing, words
from jaxsoc.errors import InputError, warn

_FILE_WORDS = {
    "forecast": r"forecast|prognos|\bfc\b",
    "actual": r"actual|\bist\b|hochrechnung|realis|meter|measured",
    "intraday_forecast": r"intraday",
    "day_ahead_price": r"day.?ahead|spot|auction",
    "imbalance_price": r"imbalance|rebap",
    "intraday_index": r"intraday|\bid\d",
}


def named_values(table: Table, options: Options) -> dict[str, list[int]]:
    found = {kind: named_columns(table, options, kind) for kind in COLUMNS}
    return {kind: columns for kind, columns in found.items() if columns}


def value_columns(table: Table, options: Options) -> dict[str, list[int]]:
    """The columns for each role: those that the user named, and those with the usual names."""
    named = named_values(table, options)
    taken = [at for columns in named.values() for at in columns]
    usual = find_columns(table, COLUMNS)
    for kind in OUTPUT:  # As in actual_kw.
        found = columns_like(table, f"{key(kind)}(in)?[kmg]wh?")
        if len(found) == 1 and kind not in options.columns:
            usual.setdefault(kind, found[0])
    return {kind: [at] for kind, at in usual.items() if at not in taken} | named


def _one_role(table: Table, roles: list[str], name: str) -> list[str]:
    """Which of several roles a column has in this file, if the file's name tells."""
    stem = words(PurePath(table.name).stem)
    fitting = [role for role in roles if re.search(_FILE_WORDS.get(role, role), stem)]
    roles = fitting if len(fitting) == 1 else roles
    because = ", going by the file's name" * (len(roles) == 1)
    warn(
        f"{table.name}: {name!r} was read as {' and as '.join(roles)}{because}; "
        f"--kind FILE={roles[0]} says what a file holds",
        stacklevel=2,
    )
    return roles


def kinds_of(
    table: Table, columns: dict[str, list[int]], options: Options, told: str | None
) -> dict[str, str]:
    """The role whose columns are read for each kind of series. `told` is the file's --kind."""
    kinds = {role: role for role in columns}
    for role, positions in columns.items():
        use_columns(table, options, role, positions)
        if len(positions) > 1 and role in PRICES:
            names = listing(table.header[at] for at in positions)
            raise InputError(f"{table.name}: {names} are all named as {role}; prices are not added")
    if told is not None:
        sort = [role for role in columns if (role in PRICES) == (told in PRICES)]
        sort = [role for role in sort if role in OUTPUT and told in OUTPUT] or sort
        if told in columns or len({tuple(columns[role]) for role in sort}) == 1:
            role = told if told in columns else sort[0]
            kinds = {k: r for k, r in kinds.items() if columns[r] != columns[role]} | {told: role}
            options.use("kind")
    for shared in dict.fromkeys(tuple(columns[role]) for role in kinds.values()):
        if len(twins := [k for k, role in kinds.items() if tuple(columns[role]) == shared]) > 1:
            kept = _one_role(table, twins, table.header[shared[0]])
            kinds = {
                kind: role for kind, role in kinds.items() if kind in kept or kind not in twins
            }
    return kinds
