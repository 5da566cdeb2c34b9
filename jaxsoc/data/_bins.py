"""From the rows of all exchanges' files to bins in which each trade counts once, in polars."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxsoc.data._clock import MINUTE_US
from jaxsoc.data._names import GERMANY, JOINT_ZONE, trading_zone
from jaxsoc.data._parts import ALL_ZONES
from jaxsoc.data._read import DELIVERY_TIMES
from jaxsoc.data._store import FileTrades, Store
from jaxsoc.data._units import EURO, is_code
from jaxsoc.data.publishers import DOUBTS, LEFT_OUT
from jaxsoc.errors import InputError, warn

if TYPE_CHECKING:
    import polars as pl

BIN_MINUTES = (1, 5, 10, 15, 20, 30, 60)
REASONS = {name: number for number, name in enumerate(LEFT_OUT, 1)}
"""The number by which a stored row says why it is left out. A row that counts has 0."""
_BATCH_ROWS = 300_000
_FEW = 10


@dataclass
class TradeAccount:
    """The `rows` are the sum of `other_zones`, `repeated`, `left_out` and `trades`.

    Attributes:
        files: those with different content. `files_again` repeat one, and an earlier run had
            read `files_resumed`.
        repeated: the rows that are a trade's other side, or that another file has too.
        left_out: the trades that do not count, by reason.
        trades: those that the prices are made of.
        currency: that of those trades.
    """

    exchanges: list[str]
    zone: str
    files: int
    files_again: int
    files_resumed: int
    rows: int
    other_zones: int = 0
    repeated: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    trades: int = 0
    currency: str = EURO

    def why(self, reason: str) -> str:
        """Put one of the reasons in `left_out` into words."""
        return LEFT_OUT[reason].format(currency=self.currency)

    def __str__(self) -> str:
        noun = "files" if self.files > 1 else "file"
        files = f"{self.files:,} {noun} of {' and '.join(self.exchanges)}"
        if self.files_resumed:
            files += f", {self.files_resumed:,} read by an earlier run"
        if self.files_again:
            files += f", and {self.files_again:,} given again"
        counts = {
            "rows of other zones": self.other_zones,
            "rows that repeat a trade: its other side, or another file's copy": self.repeated,
            **{f"left out: {self.why(name)}": count for name, count in self.left_out.items()},
            f"trades counted, in {self.zone} (--zone)": self.trades,
        }
        lines = (f"{count:>13,} {what}" for what, count in counts.items() if count)
        return "\n".join([f"{self.rows:,} rows in {files}", *lines])


def _groups(
    rows: "pl.DataFrame", names: Sequence[str]
) -> tuple[Int[np.ndarray, " rows"], "pl.DataFrame"]:
    """Number the groups of rows that agree in these columns, and return each one's first row.

    With NumPy's sums, this takes half as long as polars' grouping by several columns.
    """
    numbers = pd.factorize(rows[names[0]].to_numpy())[0]
    for name in names[1:]:
        places, different = pd.factorize(rows[name].to_numpy())
        numbers = pd.factorize(numbers * len(different) + places)[0]
    return numbers, rows.filter(np.diff(np.maximum.accumulate(numbers), prepend=-1) > 0)


def in_bins(trades: "pl.DataFrame", minutes: int) -> "pl.DataFrame":
    """Return the volume-weighted price and the volume of each bin.

    Its `time` is its end, which it includes. A bin without volume takes the plain mean.
    """
    time = trades["time"].to_numpy()
    trades = trades.with_columns(time=time + -time % (minutes * MINUTE_US))
    numbers, bins = _groups(trades, DELIVERY_TIMES)
    price, volume = trades["price"].to_numpy(), trades["volume"].to_numpy()
    first = bins["price"].to_numpy()
    traded = np.bincount(numbers, volume).astype(float)  # Without trades it has whole numbers.
    weights = np.where(traded[numbers] > 0, volume, 1.0)
    # The mean is taken from the first price, so that a bin of equal prices gives just that one.
    above = np.bincount(numbers, (price - first[numbers]) * weights) / np.bincount(numbers, weights)
    return bins.select(*DELIVERY_TIMES, price=first + above, volume=traded).sort(DELIVERY_TIMES)


def _choose_zones(parts: Sequence[FileTrades], wanted: str | None) -> tuple[list[str], list[str]]:
    """Return the zones whose trades count, and the others. Files may name no zone at all."""
    rows: Counter[str] = Counter()
    for part in parts:
        for buyer, seller, _, count in part.markets:
            rows.update(dict.fromkeys((buyer, seller), count))
    zones = sorted(rows.keys() - {""}, key=lambda zone: (-rows[zone], zone))
    if not zones or (wanted and wanted.upper() == ALL_ZONES):
        return zones, []
    if wanted is None:
        asked = [next(zone for zone in (GERMANY, "ES", zones[0]) if zone in zones)]
    else:
        asked = [GERMANY, "AT"] if trading_zone(wanted) == JOINT_ZONE else [trading_zone(wanted)]
    if not (found := [zone for zone in asked if zone in zones]):
        raise InputError(f"--zone {wanted}: the trades are those of {', '.join(zones)}")
    return found, sorted(set(zones) - set(found))


def _is_within(buyer: str, seller: str, zones: list[str]) -> bool:
    return buyer in zones or seller in zones or buyer == seller == ""


def _choose_currency(parts: Sequence[FileTrades], zones: list[str]) -> str:
    """Choose euros if any trade of the zones is in euros, and else the currency of most."""
    rows: Counter[str] = Counter()
    for part in parts:
        for buyer, seller, currency, count in part.markets:
            if is_code(currency) and _is_within(buyer, seller, zones):
                rows[currency] += count
    return EURO if EURO in rows or not rows else rows.most_common(1)[0][0]


def _batches(parts: Sequence[FileTrades]) -> Iterator[tuple[int, int]]:
    """Yield the first and last start of runs of products whose rows fit in memory together."""
    rows: Counter[int] = Counter()
    for part in parts:
        rows.update(dict(zip(part.starts, part.counts, strict=True)))
    starts = np.array(sorted(rows))
    batch = np.cumsum([rows[start] for start in starts.tolist()]) // _BATCH_ROWS
    for run in np.split(starts, np.flatnonzero(np.diff(batch)) + 1):
        yield int(run[0]), int(run[-1])


def _within(
    rows: "pl.DataFrame", part: FileTrades, zones: list[str], currency: str
) -> "pl.DataFrame":
    """Keep the rows with a side in the zones, and give those in another currency their reason."""
    import polars as pl

    inside = [at for at, market in enumerate(part.markets) if _is_within(*market[:2], zones)]
    foreign = [at for at, market in enumerate(part.markets) if market[2] not in ("", currency)]
    market, reason, number = pl.col("market"), pl.col("reason"), REASONS["currency"]
    if foreign:
        is_first = market.is_in(foreign) & ((reason == 0) | (reason > number))
        rows = rows.with_columns(
            reason=pl.when(is_first).then(number).otherwise(reason).cast(pl.UInt8)
        )
    if len(inside) < len(part.markets):
        rows = rows.filter(market.is_in(inside))
    return rows.drop("market")


def _once(rows: "pl.DataFrame", account: TradeAccount) -> tuple["pl.DataFrame", int]:
    """Return the trades that count, and how many of them have rows that contradict each other."""
    numbers, trades = _groups(rows, ("start", "end", "id"))
    # One row's reason holds for the trade: a later file may cancel it.
    reasons = np.zeros(len(trades), np.uint8)
    np.maximum.at(reasons, numbers, rows["reason"].to_numpy())
    is_disputed = np.zeros(len(trades), bool)
    for name in ("price", "volume"):
        is_disputed[numbers[rows[name].to_numpy() != trades[name].to_numpy()[numbers]]] = True
    counted, *left_out = np.bincount(reasons, minlength=len(LEFT_OUT) + 1).tolist()
    account.repeated += len(rows) - len(trades)
    account.trades += counted
    more = Counter(dict(zip(LEFT_OUT, left_out, strict=True)))
    account.left_out = dict(Counter(account.left_out) + more)
    kept = trades.select("time", "price", "volume", delivery_start="start", delivery_end="end")
    return kept.filter(reasons == 0), int(is_disputed[reasons == 0].sum())


def _warn(account: TradeAccount, disputed: int, others: list[str]) -> None:
    doubts = [
        f"{account.left_out[name]:,} trades are left out: {account.why(name)}"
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
    store: Store, given: Sequence[FileTrades], zone: str | None, currency: str | None, minutes: int
) -> tuple["pl.DataFrame", TradeAccount]:
    """Make the bins of all files, a few products at a time, and account for each row."""
    import polars as pl

    parts = list({part.key: part for part in given}.values())
    zones, others = _choose_zones(parts, zone)
    account = TradeAccount(
        exchanges=sorted({part.exchange for part in parts}),
        zone=", ".join(zones) or "any zone",
        files=len(parts),
        files_again=len(given) - len(parts),
        files_resumed=sum(part.is_resumed for part in parts),
        rows=sum(sum(part.counts) for part in parts),
        currency=currency or _choose_currency(parts, zones),
    )
    bins, disputed, inside = [], 0, 0
    for first, last in _batches(parts):
        near = (part for part in parts if part.starts[0] <= last and first <= part.starts[-1])
        rows = pl.concat(
            _within(store.rows(p, first, last), p, zones, account.currency) for p in near
        )
        inside += len(rows)
        trades, count = _once(rows, account)
        disputed += count
        bins.append(in_bins(trades, minutes))
    account.other_zones = account.rows - inside
    if not account.trades:
        raise InputError(f"no trade is left to make a price of: {account}")
    if disputed > max(account.trades / 2, _FEW):
        raise InputError(
            f"{disputed:,} of {account.trades:,} ids stand for trades of several prices or "
            "volumes; if the ids were rounded or renumbered, give the original files"
        )
    _warn(account, disputed, others if zone is None else [])
    return pl.concat(bins, rechunk=False), account
