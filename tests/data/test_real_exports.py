"""Real exports. The counts and sums come from awk and openpyxl, not from this reader."""

import functools
import shutil

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxsoc.data import read_market
from jaxsoc.errors import InputError
from tests.data.exports import BERLIN

FORECAST, ACTUAL, INTRADAY = "forecast_mw", "actual_mw", "intraday_forecast_mw"
CAPACITY, PRICE, IMBALANCE = "capacity_mw", "day_ahead_price", "imbalance_price"
GERMANY, AUSTRIA, LAYOUTS = "smard/germany_2023_2024/", "smard/austria_2025_01/", "smard/layouts/"

# File, column, first local day, count, and sum. MWh a quarter-hour sum to four times as many MW.
TOTALS = [
    (GERMANY + "Gro*", PRICE, "2023-01-01", 17_544, 1_523_386.66),
    (GERMANY + "Prog*", FORECAST, "2023-01-01", 17_544, 230_916_783.75),
    (GERMANY + "Real*", ACTUAL, "2022-01-01", 26_304, 332_552_799.00),
    (GERMANY + "Inst*", CAPACITY, "2023-01-01", 26_304, 8760 * (57_590 + 63_192) + 8784 * 59_841),
    (AUSTRIA + "Actual*", ACTUAL, "2025-01-01", 2_976, 4 * 721_899),
    (AUSTRIA + "Forecasted*", FORECAST, "2025-01-01", 2_976, 4 * 731_222),
    (AUSTRIA + "Generation*", INTRADAY, "2025-01-01", 2_976, 4 * 743_746),
    (AUSTRIA + "Day*", PRICE, "2023-01-01", 19_056, 1_816_536.31),
    (LAYOUTS + "Balancing*", IMBALANCE, "2023-01-01", 76_152, 7_091_083.52),
    (LAYOUTS + "Day*", PRICE, "2019-01-01", 17_568, 598_775.74),
    (LAYOUTS + "Gro*.csv", PRICE, "2022-01-01", 168, 19_898.46),
    (LAYOUTS + "Gro*.xlsx", PRICE, "2025-12-01", 2_976, 278_165.07),
    (LAYOUTS + "Inst*", CAPACITY, "2025-06-21", 264, 16_682_688),
    (LAYOUTS + "Realisierte_*.csv", ACTUAL, "2024-10-05", 1_043, 4 * 3_438_189.75),
    (LAYOUTS + "Realisierte_*.xlsx", ACTUAL, "2023-01-01", 35_040, 4 * 118_782_351.75),
    ("entsoe/GUI_ENERGY*", PRICE, "2025-01-24", 24, 1_911.30),
    ("entsoe/GUI_WIND*", FORECAST, "2025-01-24", 96, 322_524),
    ("entsoe/GUI_WIND*", ACTUAL, "2025-01-24", 96, 200_092.88),
    ("entsoe/electricity*", PRICE, "2022-01-01", 4_343, 806_938.81),
    ("entsoe/generation*", FORECAST, "2020-01-01", 35_136, 409_774_857),
    ("entsoe/generation*", INTRADAY, "2020-01-01", 35_136, 410_275_309),
    ("entsoe/prices.zip", PRICE, "2023-01-01", 105_216, 9_223_379.80),
]


@pytest.fixture(scope="module")
def read(real_data):
    @functools.cache
    def one_file(pattern):
        (path,) = real_data.glob(pattern)
        return read_market(path, zone="AT" if pattern.startswith(AUSTRIA) else None)

    return one_file


@pytest.mark.parametrize(("pattern", "column", "day", "count", "total"), TOTALS)
def test_totals(read, pattern, column, day, count, total):
    values = read(pattern)[column]
    assert values.index[0] == pd.Timestamp(day, tz=BERLIN)
    assert values.count() == count
    assert values.sum() == pytest.approx(total, abs=0.005)


def test_load_is_refused(read):
    with pytest.raises(InputError, match=r"Stromverbrauch.*holds load"):
        read(LAYOUTS + "*Stromverbrauch*")


@pytest.mark.parametrize(
    ("pattern", "spring", "autumn", "per_hour"),
    [
        (GERMANY + "Prog*", "2023-03-26", "2024-10-27", 1),
        (LAYOUTS + "Day*", "2019-03-31", "2019-10-27", 1),
        (LAYOUTS + "Balancing*", "2023-03-26", "2023-10-29", 4),
        ("entsoe/generation*", "2020-03-29", "2020-10-25", 4),
    ],
)
def test_days_of_23_and_25_hours(read, pattern, spring, autumn, per_hour):
    local = read(pattern).dropna(how="all").tz_convert(BERLIN)
    assert (len(local.loc[spring]), len(local.loc[autumn])) == (23 * per_hour, 25 * per_hour)


@pytest.mark.parametrize(
    ("one", "other", "column", "hours"),
    [
        ("entsoe/prices.zip", GERMANY + "Gro*", PRICE, 17_544),  # UTC against Berlin time.
        ("entsoe/prices.zip", LAYOUTS + "Gro*.xlsx", PRICE, 744),
        ("entsoe/electricity*", LAYOUTS + "Gro*.csv", PRICE, 168),
    ],
)
def test_two_publishers_agree_hour_by_hour(read, one, other, column, hours):
    pair = pd.concat([read(p)[column] for p in (one, other)], axis=1, join="inner")
    assert len(pair.resample("1h").mean().dropna()) == hours
    assert_allclose(pair.iloc[:, 0], pair.iloc[:, 1], atol=0.005)


def test_renamed_folder(real_data, tmp_path, read):
    for number, path in enumerate(sorted((real_data / AUSTRIA).iterdir())):
        shutil.copyfile(path, tmp_path / f"download ({number})")
    market = read_market(tmp_path, zone="Österreich", installed=4000)
    assert len(market) == (8 + 31) * 96
    assert market.loc["2024-12-31 23:00Z":].notna().all(axis=None)
    assert market[ACTUAL].sum() == 4 * 721_899
    assert market[PRICE][::4].equals(read(AUSTRIA + "Day*")[PRICE].reindex(market.index[::4]))
    with pytest.warns(UserWarning, match='zone="AT"'):
        read_market(tmp_path)
