import zipfile

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxsoc.data import read_market
from jaxsoc.errors import InputError
from tests.data.exports import AUTUMN, BERLIN, SPRING, instants, quoted, ramp

QUARTER = pd.Timedelta("15min")
TIMES = instants(step="15min")
WIND = ["Area", "Day-ahead (MW)", "Intraday (MW)", "Current (MW)", "Actual (MW)"]


def old_rows(header, times, cells, step=QUARTER):
    """Local clock times, with empty rows for the hour that spring skips."""
    walls = list(zip(times.tz_convert(BERLIN).tz_localize(None), ramp(times), strict=True))
    if len(times) % 96 == 92:
        walls[104:104] = [(walls[103][0] + QUARTER * i, None) for i in (1, 2, 3, 4)]
    rows = [["MTU (CET/CEST)", *header]]
    for wall, value in walls:
        period = f"{wall:%d.%m.%Y %H:%M} - {wall + pd.Timedelta(step):%d.%m.%Y %H:%M}"
        rows.append([period, *(cells(value) if value else [""] * len(cells(0)))])
    return quoted(rows)


def new_rows(header, times, cells, zone="CET/CEST"):
    def stamp(time):
        local = time.tz_convert("UTC" if zone == "UTC" else BERLIN)
        near = zone != "UTC" and local.day_name() == "Sunday" and 1 <= local.hour <= 3
        return f"{local:%d/%m/%Y %H:%M:%S}" + f" ({local:%Z})" * near

    rows = [[f"MTU ({zone})", *header]]
    for time, value in zip(times, ramp(times), strict=True):
        rows += [[f"{stamp(time)} - {stamp(time + QUARTER)}", *row] for row in cells(value)]
    return quoted(rows)


def new_prices(times, area="BZN|DE-LU", zone="CET/CEST"):
    def cells(value):
        return [[area, "Sequence Sequence 2", "7.5"], [area, "Sequence Sequence 1", value]]

    return new_rows(["Area", "Sequence", "Day-ahead Price (EUR/MWh)"], times, cells, zone)


def new_wind(area="BZN|NL"):
    return new_rows(WIND, TIMES, lambda v: [[area, v, v + 1, " ", v + 2]])


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
def test_old_prices(file, day):
    times = instants(day, step="15min")
    header = ["Day-ahead Price [EUR/MWh]", "Currency", "BZN|BE"]
    market = read_market(file(old_rows(header, times, lambda value: [value, "EUR"])))
    pd.testing.assert_index_equal(market.index, times)
    assert_array_equal(market.day_ahead_price, ramp(times))
    assert market.attrs["zone"] == "BE"


def test_old_forecasts_and_actuals(file):
    header = [
        "Generation - Wind Offshore  [MW] Day Ahead/ BZN|DE-LU",
        "Generation - Wind Onshore  [MW] Day Ahead/ BZN|DE-LU",
        "Generation - Wind Onshore [MW] Intraday / BZN|DE-LU",
        "Generation - Wind Onshore [MW] Current / BZN|DE-LU",
        "Wind Onshore  - Actual Aggregated [MW]",
    ]
    market = read_market(file(old_rows(header, TIMES, lambda v: [1, v, "n/e", 2, v + 3])))
    assert_array_equal(market.forecast_mw, ramp(TIMES))
    assert_array_equal(market.actual_mw, ramp(TIMES) + 3)
    assert "intraday_forecast_mw" not in market


def test_another_currency_is_read_unless_the_export_contradicts_itself(file):
    header = ["Day-ahead Price [EUR/MWh]", "Currency", "BZN|PL"]
    with pytest.raises(InputError, match="PLN"):
        read_market(file(old_rows(header, TIMES, lambda value: [value, "PLN"])))
    euros, pounds = (read_market(file(new_prices(TIMES).replace("EUR", c))) for c in ("EUR", "GBP"))
    assert pounds.attrs["currency"] == "GBP" and pounds.equals(euros)


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("zone", ["UTC", "CET/CEST"])
def test_new_prices_are_those_of_the_main_auction(file, day, zone):
    times = instants(day, step="15min")
    market = read_market(file(new_prices(times, zone=zone)))
    pd.testing.assert_index_equal(market.index, times)
    assert_array_equal(market.day_ahead_price, ramp(times))


def test_zip_of_two_periods(tmp_path):
    first, second = instants("2024-01-01", 1, "15min"), instants("2024-01-02", 1, "15min")
    with zipfile.ZipFile(tmp_path / "download", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("b.csv", new_prices(first))
        archive.writestr("folder/a.csv", new_prices(second))
        archive.writestr("__MACOSX/._b.csv", b"\0\5")
    market = read_market(tmp_path / "download")
    assert market.index[0] == first[0]
    assert market.day_ahead_price.tolist() == [*ramp(first), *ramp(second)]


def test_new_wind_states_its_technology_in_its_name_alone(file):
    named = [file(new_wind(), f"GUI_WIND_SOLAR_FORECAST_{t}.csv") for t in ("ONSHORE", "OFFSHORE")]
    assert_array_equal(read_market(named[0]).actual_mw, ramp(TIMES) + 2)
    assert_array_equal(read_market(named, technology="both").forecast_mw, 2 * ramp(TIMES))
    with pytest.raises(InputError, match='technology="offshore"'):
        read_market(named[1])
    with pytest.raises(InputError, match="no file gives the offshore part"):
        read_market(named[0], technology="both")
    with pytest.warns(UserWarning, match="taken as onshore"):
        assert_array_equal(read_market(file(new_wind())).intraday_forecast_mw, ramp(TIMES) + 1)


def test_generation_with_a_row_per_technology(file):
    def cells(value):
        return [["BZN|NL", "Fossil Gas", 5], ["BZN|NL", "Wind Onshore", value]]

    path = file(new_rows(["Area", "Production Type", "Generation (MW)"], TIMES, cells))
    assert_array_equal(read_market(path).actual_mw, ramp(TIMES))


def test_zones_are_never_mixed(file):
    dutch, german = file(new_prices(TIMES, "BZN|NL")), file(new_prices(TIMES))
    with pytest.warns(UserWarning, match=r"skipped .* of NL, not DE-LU"):
        assert read_market([dutch, german]).attrs["zone"] == "DE-LU"
    with pytest.raises(InputError, match="no prices for 'AT'"):
        read_market(dutch, zone="AT")
    with pytest.warns(UserWarning, match=r"prices are those of DE-LU.*is for BZN\|NL"):
        read_market([german, file(new_wind(), "onshore.csv")])
    areas = [
        file(new_wind(area), f"onshore{len(area)}") for area in ("CTA|DE(Amprion)", "BZN|DE-LU")
    ]
    with pytest.raises(InputError, match=r"Amprion.*leave one out"):
        read_market(areas)
