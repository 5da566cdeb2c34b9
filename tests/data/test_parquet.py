import datetime
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxsoc.data import (
    _sheets,
    read_forecasts,
    read_intraday_prices,
    read_market,
    write_market,
    write_table,
)
from jaxsoc.errors import InputError
from tests.data.exports import instants, smard_rows

NOON = pd.Timestamp("2024-03-05T12:00Z")


def test_a_table_is_written_by_its_suffix(tmp_path):
    frame = pd.DataFrame(
        {
            "time": [NOON.tz_convert("Europe/Berlin"), pd.NaT],
            "action": ["sell", None],
            "price": [0.1 + 0.2, np.nan],
            "lots": [1, 2],
        },
        index=[7, 7],
    )
    write_table(frame, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text(encoding="utf-8").splitlines() == [
        "time,action,price,lots",
        "2024-03-05T13:00:00+01:00,sell,0.30000000000000004,1",
        ",,,2",
    ]
    write_table(frame, tmp_path / "a.PARQUET")
    rows = [(NOON, "sell", 0.1 + 0.2, 1), (None, None, None, 2)]
    assert pl.read_parquet(tmp_path / "a.PARQUET").rows() == rows
    write_table(frame[:0], tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text(encoding="utf-8") == "time,action,price,lots\n"


def test_a_market_table_keeps_its_timing(cli, file, tmp_path):
    file(smard_rows("actual", instants()))
    file(smard_rows("prices", instants()))
    market, out = read_market(tmp_path), tmp_path / "market.parquet"
    for _ in range(2):  # The second run finds the first one's table in the folder.
        assert cli("import", tmp_path, "--out", out)[0] == 0
    again = read_market(out)
    assert again.equals(market) and again.attrs["timing"] == market.attrs["timing"]
    assert pl.read_parquet(out)["actual_delay_minutes"][0] == 60


def test_columns_of_other_types(tmp_path):
    columns = {
        "day": [datetime.date(2024, 3, 5)] * 2,
        "at": [datetime.time(13), datetime.time(14)],
        "power": pl.Series([46.6, None], dtype=pl.Float32),
        "price": [Decimal("1.234"), Decimal("2.345")],
        "tags": [[1], [2, 3]],
    }
    pl.DataFrame(columns).write_parquet(tmp_path / "renamed")
    roles = {"time": "day", "clock": "at", "actual": "power", "day_ahead_price": "price"}
    market = read_market(tmp_path / "renamed", columns=roles, units={"actual": "MW"})
    assert market.loc[NOON].dropna().tolist() == [46.6, 1.234]


def test_the_index_that_pandas_stored_is_the_time(tmp_path):
    times = pl.Series([NOON, NOON + pd.Timedelta("1h")]).dt.convert_time_zone("Europe/Helsinki")
    pl.DataFrame({"actual_mw": [1, 2], "__index_level_0__": times}).write_parquet(tmp_path / "a")
    assert read_market(tmp_path / "a").actual_mw[NOON] == 1


def test_prices_and_forecasts_from_an_archive(tmp_path):
    end, time = NOON + pd.Timedelta("1h"), NOON - pd.Timedelta("1h")
    row = {"delivery_start": NOON, "delivery_end": end, "time": time, "price": 4, "forecast_mw": 5}
    write_table(pd.DataFrame([row]), tmp_path / "a.parquet")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.parquet", "a.parquet")
    assert read_intraday_prices(tmp_path / "a.zip").path(NOON, end, [time]) == [4]
    noon = NOON.timestamp() / 60
    assert read_forecasts(tmp_path / "a.zip").latest(noon, noon + 60, noon) == 5


def test_a_file_that_is_cut_off_or_too_large(tmp_path, monkeypatch):
    path = tmp_path / "a.parquet"
    write_market(pd.DataFrame({"actual_mw": 1.0}, instants()), path)
    monkeypatch.setattr(_sheets, "MAX_PARQUET_CELLS", 100)
    with pytest.raises(InputError, match="limit of 100 cells"):
        read_market(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="not a Parquet file that can be read"):
        read_market(path)
