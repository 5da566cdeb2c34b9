"""From the rows of all files to bins in which each trade counts once."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxsoc.data._zones import GERMANY, JOINT_ZONE
from jaxsoc.data.publishers import DELIVERY_TIMES
from jaxsoc.data.tables import MINUTE_US
from jaxsoc.data.trades._account import TradeAccount
from jaxsoc.data.trades._store import FileTrades, Store
from jaxsoc.data.trades.exchanges import DOUBTS, LEFT_OUT, price_zone
from jaxsoc.errors import InputError, warn

if TYPE_CHECKING:
    import polars as pl

BIN_MINUTES = (1, 5, 10, 15, 20, 30, 60)
_BATCH_ROWS = 300_000
_ALL = "ALL"
_FEW = 10


def firsts(*columns: np.ndarray) -> Bool[np.ndarray, " rows"]:
    """The rows that differ from the one before in any of these columns."""
    differs = np.zeros(len(columns[0]), bool)
    differs[:1] = True
    for column in columns:
        differs[1:] |= column[1:] != column[:-1]
    return differs


def _stable_order(values: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    """Sorting numbers with their places in the low bits is five times as fast as `argsort`."""
    bits = len(values).bit_length()
    if not len(values) or (int(values.max()) - int(values.min())).bit_length() + bits > 63:
        return np.argsort(values, kind="stable")
    return np.sort((values - values.min()) << bits | np.arange(len(values))) & (2**bits - 1)


def _order(start: np.ndarray, end: np.ndarray, last: np.ndarray) -> Int[np.ndarray, " rows"]:
    """The stable order by product and then by `last`. Small whole numbers sort fastest."""
    order = _stable_order(last)
    for column in (end, start):
        places, distinct = pd.factorize(column, sort=True)
        places = places.astype(np.min_scalar_type(len(distinct)))
        order = order[np.argsort(places[order], kind="stable")]
    return order


def in_bins(trades: pd.DataFrame, minutes: int) -> pd.DataFrame:
    """The volume-weighted price and the volume of each bin, whose `time` is its included end.

    A bin without volume takes the plain mean. Sums run in the order of the rows.
    """
    start, end, time = (trades[name].to_numpy() for name in DELIVERY_TIMES)
    time = time + -time % (minutes * MINUTE_US)
    order = _order(start, end, time)
    keys = [column[order] for column in (start, end, time)]
    at = np.flatnonzero(firsts(*keys))
    price, volume = (trades[name].to_numpy()[order] for name in ("price", "volume"))
    traded, counts = np.add.reduceat(volume, at), np.diff(at, append=len(order))
    weights = np.where(np.repeat(traded > 0, counts), volume, 1.0)
    # Taken from the first price, so that a bin of equal prices gives just that one.
    above = np.add.reduceat((price - np.repeat(price[at], counts)) * weights, at)
    bins = {name: column[at] for name, column in zip(DELIVERY_TIMES, keys, strict=True)}
    bins |= {"price": price[at] + above / np.add.reduceat(weights, at), "volume": traded}
    return pd.DataFrame(bins, copy=False)


def _choose_zones(parts: Sequence[FileTrades], wanted: str | None) -> list[str]:
    """The zones whose trades count. None but the nameless one if the files name none."""
    rows = sum((Counter(part.zones) for part in parts), Counter())
    zones = sorted(rows.keys() - {""}, key=lambda zone: (-rows[zone], zone))
    if not zones or (wanted and wanted.upper() == _ALL):
        return zones
    if wanted is None:
        return [next(zone for zone in (GERMANY, "ES", zones[0]) if zone in zones)]
    asked = [GERMANY, "AT"] if price_zone(wanted) == JOINT_ZONE else [price_zone(wanted)]
    if not (found := [zone for zone in asked if zone in zones]):
        raise InputError(f"--zone {wanted}: the trades are those of {', '.join(zones)}")
    return found


def _batches(parts: Sequence[FileTrades]) -> Iterator[tuple[int, int]]:
    """The first and last start of runs of products whose rows fit in memory together."""
    rows: Counter[int] = Counter()
    for part in parts:
        rows.update(dict(zip(part.starts, part.counts, strict=True)))
    starts = np.array(sorted(rows))
    batch = np.cumsum([rows[start] for start in starts.tolist()]) // _BATCH_ROWS
    for run in np.split(starts, np.flatnonzero(np.diff(batch)) + 1):
        yield int(run[0]), int(run[-1])


def _within(rows: "pl.DataFrame", part: FileTrades, zones: list[str]) -> "pl.DataFrame":
    """The rows with a side in one of the zones, or without any area."""
    inside, nameless = (np.isin(list(part.zones), names) for names in (zones, [""]))
    buyer, seller = rows["buyer"].to_numpy(), rows["seller"].to_numpy()
    kept = inside[buyer] | inside[seller] | (nameless[buyer] & nameless[seller])
    return rows.drop("buyer", "seller").filter(kept)


def _once(rows: "pl.DataFrame", account: TradeAccount) -> tuple[pd.DataFrame, int]:
    """The trades that count, and how many rows contradict another of their trade."""
    order = _order(*(rows[name].to_numpy() for name in ("start", "end", "id")))
    columns = {column.name: column.to_numpy()[order] for column in rows}
    is_first = firsts(columns["start"], columns["end"], columns["id"])
    at = np.flatnonzero(is_first)
    # One row's reason holds for the trade: a later file may cancel it.
    reason = np.maximum.reduceat(columns["reason"], at)
    counted, *left_out = np.bincount(reason, minlength=len(LEFT_OUT) + 1).tolist()
    account.repeated += len(order) - len(at)
    account.trades += counted
    account.leave_out(left_out)
    differs = firsts(columns["price"], columns["volume"]) & ~is_first
    names = dict(zip(DELIVERY_TIMES, ("start", "end", "time"), strict=True))
    names |= {"price": "price", "volume": "volume"}
    trades = {name: columns[old][at[reason == 0]] for name, old in names.items()}
    disputed = np.logical_or.reduceat(differs, at) & (reason == 0)
    return pd.DataFrame(trades, copy=False), int(disputed.sum())


def _warn(account: TradeAccount, disputed: int, others: list[str]) -> None:
    doubts = [
        f"{account.left_out[name]:,} trades are left out: {LEFT_OUT[name]}"
        for name in DOUBTS
        if name in account.left_out
    ]
    if disputed:
        doubts.append(f"{disputed:,} trades come with two prices or volumes; the first is taken")
    if len(account.exchanges) > 1:
        doubts.append(
            f"a trade between members of {' and '.join(account.exchanges)} counts twice if their "
            "files give it two ids, which overstates the volume"
        )
    if others and account.other_zones:
        doubts.append(
            f"the trades with a side in {account.zone} are taken; --zone chooses one of "
            f"{', '.join(others)}, or all"
        )
    for doubt in doubts:
        warn(doubt, stacklevel=2)


def bin_parts(
    store: Store, given: Sequence[FileTrades], zone: str | None, minutes: int
) -> tuple[pd.DataFrame, TradeAccount]:
    """The bins of all files in order, from a few products at a time, and the account of them."""
    import polars as pl

    parts = list({part.key: part for part in given}.values())
    zones = _choose_zones(parts, zone)
    account = TradeAccount(
        exchanges=sorted({part.exchange for part in parts}),
        zone=", ".join(zones) or "any zone",
        files=len(parts),
        files_again=len(given) - len(parts),
        files_resumed=sum(part.is_resumed for part in parts),
        rows=sum(sum(part.counts) for part in parts),
    )
    # These grow in place. Joining a list of arrays would hold every bin twice.
    bins: defaultdict[str, bytearray] = defaultdict(bytearray)
    disputed = inside = 0
    for first, last in _batches(parts):
        near = (part for part in parts if part.starts[0] <= last and first <= part.starts[-1])
        rows = pl.concat(_within(store.rows(part, first, last), part, zones) for part in near)
        inside += len(rows)
        trades, count = _once(rows, account)
        disputed += count
        for name, column in in_bins(trades, minutes).items():
            bins[name] += column.to_numpy().tobytes()
    account.other_zones = account.rows - inside
    if not account.trades:
        raise InputError(f"no trade is left to make a price of: {account}")
    if disputed > max(account.trades / 2, _FEW):
        raise InputError(
            f"{disputed:,} of {account.trades:,} ids stand for trades of several prices or "
            "volumes; if the ids were rounded or renumbered, give the original files"
        )
    others = sorted({name for part in parts for name in part.zones} - {"", *zones})
    _warn(account, disputed, others if zone is None else [])
    kinds = dict.fromkeys(DELIVERY_TIMES, np.int64)
    columns = {name: np.frombuffer(raw, kinds.get(name, np.float64)) for name, raw in bins.items()}
    return pd.DataFrame(columns, copy=False), account
