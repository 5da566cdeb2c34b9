"""Parquet files, and writing a table as Parquet or CSV.

Columns pass between pandas and polars through NumPy. Their own bridge needs pyarrow, which changes
how pandas stores text once it is installed.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jaxsoc._files import StrPath, replacing
from jaxsoc.data.tables._archives import PastLimit, Unusable
from jaxsoc.data.tables._csv import write_csv

if TYPE_CHECKING:
    import polars as pl

PARQUET = b"PAR1"
MAX_PARQUET_CELLS = 250_000_000
_PANDAS_INDEX = "__index_level_0__"


def is_parquet_name(path: StrPath) -> bool:
    """Say whether a file's name ends as a Parquet file's does."""
    return Path(path).suffix.lower() in (".parquet", ".pq", ".parq")


def _to_pandas(column: "pl.Series") -> pd.Series:
    import polars as pl

    if isinstance(column.dtype, pl.Datetime):
        times = pd.Series(column.to_numpy())
        return times.dt.tz_localize("UTC") if column.dtype.time_zone else times
    if column.dtype.is_decimal() or column.dtype == pl.Float32:
        column = column.cast(pl.String).cast(pl.Float64)  # 46.6, and not 46.599998.
    if column.dtype.is_numeric():
        return pd.Series(column.to_numpy())
    if column.dtype in (pl.Date, pl.Time, pl.Boolean):
        column = column.cast(pl.String)
    return pd.Series(column.to_list(), dtype=object)


def from_polars(frame: "pl.DataFrame") -> pd.DataFrame:
    return pd.DataFrame({column.name: _to_pandas(column) for column in frame}, copy=False)


@contextmanager
def scan_parquet(name: str, source: bytes | Path, most_cells: int) -> Iterator["pl.LazyFrame"]:
    """The table of a Parquet file, not yet unpacked. Damage that shows in the block is named."""
    import polars as pl

    try:
        scan = pl.scan_parquet(
            io.BytesIO(source) if isinstance(source, bytes) else source, glob=False
        )
        if scan.collect_schema().get(_PANDAS_INDEX, pl.Null()).is_integer():
            scan = scan.drop(_PANDAS_INDEX)  # The row numbers of a table that pandas has filtered.
        if scan.select(pl.len()).collect().item() * len(scan.collect_schema()) > most_cells:
            raise PastLimit(f"{name}: holds more than the limit of {most_cells:,} cells")
        yield scan
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise Unusable(f"{name}: not a Parquet file that can be read: {cause}") from error


def read_parquet(name: str, raw: bytes) -> pd.DataFrame:
    """Read the table in a Parquet file's bytes, with the index that pandas may have stored."""
    with scan_parquet(name, raw, MAX_PARQUET_CELLS) as scan:
        frame = from_polars(scan.collect())
    return frame.set_index(_PANDAS_INDEX).rename_axis(None) if _PANDAS_INDEX in frame else frame


def _to_polars(name: str, column: pd.Series) -> "pl.Series":
    import polars as pl

    if isinstance(column.dtype, pd.DatetimeTZDtype):
        utc = column.to_numpy("datetime64[us]")
        # Whole numbers pass without a copy.
        return pl.Series(name, utc if column.hasnans else utc.view("int64")).cast(
            pl.Datetime("us", "UTC")
        )
    if (values := column.to_numpy()).dtype.kind in "fiub":
        return pl.Series(name, values, nan_to_null=True)
    if values.dtype.kind == "M":
        return pl.Series(name, values.astype("datetime64[us]"))
    cells = column.astype(object).where(column.notna(), None).tolist()
    return pl.Series(name, cells, None if column.notna().any() else pl.String, strict=False)


def write_table(frame: pd.DataFrame, path: StrPath) -> None:
    """Write the columns of a table atomically: as Parquet if the name ends so, and else as CSV.

    The index is not written. In CSV, times are ISO 8601 and what is missing is empty. Text that
    a spreadsheet would run as a formula gets an apostrophe in front.
    """
    with replacing(path) as file:
        if is_parquet_name(path):
            import polars as pl

            columns = [_to_polars(str(name), column) for name, column in frame.items()]
            pl.DataFrame(columns).write_parquet(file)
        else:
            write_csv(frame, file)
