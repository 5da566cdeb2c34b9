"""The rows of each exchange's file, kept on disk in the order of delivery until all are read."""

import hashlib
import json
import os
import shutil
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxsoc._files import StrPath, cache_folder, replacing
from jaxsoc._flags import naming_flags
from jaxsoc._text import parse_json
from jaxsoc.errors import warn

if TYPE_CHECKING:
    import polars as pl

_VERSION = 2  # Raise it when a reader changes, so that no earlier reading is taken up.
_GROUP_ROWS = 2**16
_KEPT_SECONDS = 60 * 24 * 3600  # Unused rows are then cleared out. Losing them costs only time.
MARKET = ("buyer", "seller", "currency")
"""The columns that say in which market a trade was made."""


@dataclass(frozen=True)
class FileTrades:
    """What one file held.

    Attributes:
        starts: the starts of delivery, in order, and `counts` the rows of each.
        markets: each price zone of a buyer, that of a seller and currency, with their number of
            rows. A stored row names its `market` by the place in here.
        doubts: the warnings that reading it gave.
        size: that of the file of its rows, in bytes.
        is_resumed: whether an earlier run read it.
    """

    key: str
    exchange: str
    starts: list[int]
    counts: list[int]
    markets: list[tuple[str, str, str, int]]
    doubts: list[str]
    size: int
    is_resumed: bool = False


def _number_markets(rows: "pl.DataFrame") -> list[tuple[str, str, str, int]]:
    """List the markets with their counts of rows, and leave each row its place in that list."""
    import polars as pl

    labels = pl.DataFrame([rows.drop_in_place(name) for name in MARKET])
    # A categorical column holds numbers, which are told apart much faster than text.
    buyer, seller, currency = (pl.col(name).to_physical().cast(pl.Int64) for name in MARKET)
    codes = labels.select((buyer * 2**21 + seller) * 2**21 + currency).to_series()
    places = pl.Series("market", pd.factorize(codes.to_numpy())[0].astype(np.uint16))
    rows.hstack([places], in_place=True)
    return labels[places.arg_unique()].with_columns(rows=np.bincount(places)).rows()


class Store:
    """A folder of parts, each under a key made from its file's content."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._seen: dict[str, FileTrades] = {}

    def part(
        self, content: str | None, exchange: str, read: Callable[[], "pl.DataFrame | None"]
    ) -> FileTrades | None:
        """Return a file's part, and read it unless one has its `content`. None if it is empty."""
        import polars as pl

        # Ids that are not numbers are hashed, which each release may do in its own way.
        identity = f"{content or uuid.uuid4()} {_VERSION} {pl.__version__}"
        key = hashlib.sha256(identity.encode()).hexdigest()[:32]
        if key in self._seen:
            return self._seen[key]
        if (part := self._stored(key)) is None:
            # The doubts are stored with their flags, since a command may be the next to read them.
            with naming_flags(), warnings.catch_warnings(record=True, action="always") as doubts:
                rows = read()
            if rows is None:
                return None
            part = self._write(key, exchange, rows, [str(doubt.message) for doubt in doubts])
        for doubt in part.doubts:
            warn(doubt, stacklevel=2)
        return self._seen.setdefault(key, part)

    def _stored(self, key: str) -> FileTrades | None:
        with suppress(OSError, ValueError, TypeError):
            part = FileTrades(**parse_json((self._folder / f"{key}.json").read_bytes()))
            if (self._folder / f"{key}.parquet").stat().st_size == part.size:
                return replace(part, is_resumed=True)
        return None

    def _write(
        self, key: str, exchange: str, rows: "pl.DataFrame", doubts: list[str]
    ) -> FileTrades:
        import polars as pl

        markets = _number_markets(rows)
        # NumPy sorts small whole numbers fastest. Each column is freed once it is in order.
        places, starts = pd.factorize(rows["start"].to_numpy(), sort=True)
        order = np.argsort(places.astype(np.min_scalar_type(len(starts))), kind="stable")
        ordered = pl.DataFrame({n: rows.drop_in_place(n).to_numpy()[order] for n in rows.columns})
        with replacing(path := self._folder / f"{key}.parquet", is_cache=True) as file:
            ordered.write_parquet(
                file, compression="lz4", statistics=False, row_group_size=_GROUP_ROWS
            )
        counts, size = np.bincount(places).tolist(), path.stat().st_size
        part = FileTrades(key, exchange, starts.tolist(), counts, markets, doubts, size)
        with replacing(self._folder / f"{key}.json", is_cache=True) as file:
            file.write(json.dumps(asdict(part)).encode())  # Now it counts as read.
        return part

    def rows(self, part: FileTrades, first: int, last: int) -> "pl.DataFrame":
        """Return the rows of a part whose delivery starts from `first` to `last`."""
        import polars as pl

        low, high = np.searchsorted(part.starts, [first, last + 1])
        scan = pl.scan_parquet(self._folder / f"{part.key}.parquet", glob=False)
        return scan.slice(sum(part.counts[:low]), sum(part.counts[low:high])).collect()

    def drop_unused(self) -> None:
        """Delete the parts of files that have changed or gone, and what a killed run left."""
        for path in self._folder.glob("*"):
            if path.stem not in self._seen:
                with suppress(OSError):
                    path.unlink()


def _drop_stale(folders: Iterable[Path]) -> None:
    """Each name of an output has its own store, which may hold gigabytes."""
    for folder in folders:
        with suppress(OSError):
            if folder.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(folder)


@contextmanager
def store_for(out: StrPath | None) -> Iterator[Store]:
    """Open a store that lasts if the prices are to be saved as `out`, or else a temporary one."""
    if out is not None:
        name = hashlib.sha256(os.fsencode(os.path.realpath(out))).hexdigest()[:16]
        folder = cache_folder() / "trades" / name
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)  # Trades are licensed data.
            os.utime(folder)
            _drop_stale(folder.parent.glob("[0-9a-f]" * len(name)))
        if os.access(folder, os.W_OK):
            try:
                yield (store := Store(folder))
                store.drop_unused()
            finally:
                with suppress(OSError):
                    folder.rmdir()  # Only if it is empty.
            return
        warn(f"{folder} cannot be written, so a later run cannot resume", stacklevel=2)
    with tempfile.TemporaryDirectory(prefix="jaxsoc-", ignore_cleanup_errors=True) as scratch:
        yield Store(Path(scratch))
