"""A zone or unit that a file states is used, or said not to be."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxsoc.data import read_market
from jaxsoc.errors import InputError
from tests.data.exports import AUTUMN, BERLIN, instants, ramp

MAY = pd.Timestamp("2024-05-06 00:00Z")
HOUR = pd.Timedelta("1h")


def table(file, time="Date", value="Price", title="", more="", cell=""):
    rows = [f"2024-05-06 0{hour}:00;{40 + hour}{cell}" for hour in range(3)]
    return file("\n".join([title, f"{time};{value}{more}", *rows]))


def prices(path, time="Date", value="Price", **options):
    columns = {"time": time, "day_ahead_price": value}
    return read_market(path, columns=columns, **options).day_ahead_price


@pytest.mark.parametrize(
    ("zone", "hours"),
    [("UTC+1", 1), ("+01:00", 1), ("GMT-3", -3), ("utc+05:30", 5.5), ("Etc/GMT-1", 1), ("utc", 0)],
)
def test_a_fixed_offset_as_the_zone(file, zone, hours):
    assert prices(table(file), timezone=zone).index[0] == MAY - hours * HOUR


def test_the_reversed_sign_of_etc_zones_is_pointed_out(file):
    with pytest.warns(UserWarning, match=r"Etc/GMT\+1 is UTC-1; .* give UTC\+1"):
        assert prices(table(file), timezone="Etc/GMT+1").index[0] == MAY + HOUR


@pytest.mark.parametrize(
    ("name", "hours"),
    [
        *[("Date (GMT)", 0), ("HourUTC", 0), ("utc_timestamp", 0), ("Date (GMT+1)", 1)],
        *[("Date (UTC+1)", 1), ("Date UTC+05:30", 5.5), ("Date [+03:00]", 3), ("Outcome", 2)],
        *[("Date (EET/EEST)", 3), ("Date (Europe/London)", 1), ("Date (GMT/BST)", 1)],
        *[("Zeit (MEZ)", 2), ("Zeit (MEZ, ohne Sommerzeit)", 1), ("Date (UTC+1/UTC+2)", 2)],
    ],
)
def test_a_zone_in_the_header(file, name, hours):
    assert prices(table(file, name), name).index[0] == MAY - hours * HOUR


@pytest.mark.parametrize(
    ("layout", "hours"),
    [
        ({"title": "# Time zone: UTC"}, 0),
        ({"title": "Zeitzone;UTC+01:00"}, 1),
        ({"title": "All times in Europe/Helsinki"}, 3),
        ({"title": "Time zone: (UTC+01:00) Amsterdam, Berlin, Bern"}, 2),
        ({"title": "Timezone offset: +03:00"}, 3),
        ({"title": "Site: Wet Hill"}, 2),
        ({"value": "Price (EUR/MWh, UTC)"}, 0),
        ({"more": "\nUTC;EUR/MWh"}, 0),
        ({"more": "\n[GMT+1];"}, 1),
        ({"more": ";Zeitzone", "cell": ";UTC"}, 0),
        ({"more": ";tz", "cell": ";Europe/London"}, 1),
        ({"more": ";UTC offset", "cell": ";180"}, 3),
    ],
)
def test_a_zone_in_a_title_a_row_or_a_column(file, layout, hours):
    assert prices(table(file, **layout)).index[0] == MAY - hours * HOUR


@pytest.mark.parametrize("spelling", ["%Z", "%z"])
def test_a_column_of_zones_tells_the_repeated_hour_in_any_order(file, spelling):
    times = instants(AUTUMN)
    local = times.tz_convert(BERLIN)
    rows = zip(local.strftime("%F %H:%M"), local.strftime(spelling), ramp(times), strict=True)
    found = prices(file([["Date", "Time zone", "Price"], *sorted(rows, key=lambda row: row[1])]))
    assert found.to_dict() == dict(zip(times, ramp(times), strict=True))


def test_a_zone_column_beside_a_date_and_a_clock(file):
    rows = "02.06.2025;UTC;10:00;10:15;EUR/MWh;50,5\n02.06.2025;UTC;10:15;10:30;EUR/MWh;51,5"
    path = file(f"Datum;Zeitzone;von;bis;Einheit;reBAP unterdeckt\n{rows}")
    columns = {"time": "Datum", "clock": "von", "imbalance_price": "reBAP unterdeckt"}
    assert read_market(path, columns=columns).imbalance_price["2025-06-02 10:00Z"] == 50.5


@pytest.mark.parametrize(
    "title", ["Time zone: Pacific", "Times are EST", "Exported 2024-06-01 12:00 UTC"]
)
def test_a_zone_that_is_not_used_is_named(file, title):
    with pytest.warns(UserWarning, match="was not used: times were read as Europe/Berlin"):
        assert prices(table(file, title=title)).index[0] == MAY - 2 * HOUR


def test_the_file_overrules_the_flag_and_a_description_the_file(file):
    path = table(file, title="Time zone: UTC")
    with pytest.warns(UserWarning, match=r'timezone="UTC\+3" had no effect'):
        assert prices(path, timezone="UTC+3").index[0] == MAY
    with pytest.warns(UserWarning, match="'Time zone: UTC' was not used"):
        found = prices(path, describe={path.name: {"timezone": "UTC+3"}})
    assert found.index[0] == MAY - 3 * HOUR
    assert prices(table(file, "Date (CET)"), timezone="UTC+1").index[0] == MAY - HOUR


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        *[("SpotPriceEUR", 1), ("price_eur_per_kwh", 1000), ("Preis (Cent)", 10)],
        *[("Preis in ct/kWh", 10), ("price_eur_mwh", 1), ("Price per MWh", 1)],
        *[("Preis [Cent/kWh]", 10), ("Price (EUR/MWh, EUR/tCO2)", 1), ("PriceEURkWh", 1000)],
        ("Price per kWh (€)", 1000),
    ],
)
def test_the_unit_in_the_name_of_a_price(file, name, factor):
    path = file(f"Date;{name}\n2024-05-06 00:00;4\n2024-05-06 01:00;5")
    assert_allclose(prices(path, value=name), [4 * factor, 5 * factor])


@pytest.mark.parametrize(
    ("layout", "currency", "factor"),
    [
        ({"value": "SpotPriceDKK"}, "DKK", 1),
        ({"value": "price_gbp"}, "GBP", 1),
        ({"value": "Price (SEK)"}, "SEK", 1),
        ({"value": "Price £/MWh"}, "GBP", 1),
        ({"value": "NOK price [MWh]"}, "NOK", 1),
        ({"value": "PTF (TL)"}, "TRY", 1),
        ({"value": "PTF ₺/MWh"}, "TRY", 1),
        ({"value": "Цена (лв/MWh)"}, "BGN", 1),
        ({"value": "Price (Ft/MWh)"}, "HUF", 1),
        ({"value": "Price (lei/MWh)"}, "RON", 1),
        ({"value": "Price (lev/MWh)"}, "BGN", 1),
        ({"value": "Pris öre/kWh"}, "SEK", 10),
        ({"value": "Price p/kWh"}, "GBP", 10),
        ({"value": "Price ¢/kWh"}, "EUR", 10),
        ({"title": "Elspot prices in DKK/MWh"}, "DKK", 1),
        ({"title": "Currency: GBP"}, "GBP", 1),
        ({"more": "\n;PLN"}, "PLN", 1),
        ({"more": ";Currency", "cell": ";CHF"}, "CHF", 1),
        ({"more": ";Currency", "cell": ";ZAR"}, "ZAR", 1),
        ({"more": ";Mynt", "cell": ";NOK"}, "NOK", 1),
        ({"more": ";Einheit", "cell": ";SEK/MWh"}, "SEK", 1),
        ({"cell": " zł"}, "PLN", 1),
    ],
    ids=str,
)
def test_a_currency_is_kept_wherever_it_is_stated(file, layout, currency, factor):
    found = prices(table(file, **layout), value=layout.get("value", "Price"))
    assert found.attrs.get("currency", "EUR") == currency
    assert_allclose(found, [40 * factor, 41 * factor, 42 * factor])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Price (0.01 EUR/MWh)", "needs a price per energy"),
        ("Price ($/MWh)", "does not tell the currency"),
        ("Pris (kr/MWh)", "does not tell the currency"),
        ("Pris (øre/kWh)", "does not tell the currency"),
    ],
)
def test_a_price_whose_unit_is_unclear_is_refused(file, name, cause):
    with pytest.raises(InputError, match=cause):
        prices(table(file, value=name), value=name)


def output(path, value="P", **options):
    return read_market(path, columns={"time": "Date", "actual": value}, **options).actual_mw


@pytest.mark.parametrize(
    "layout",
    [
        *({"value": name} for name in ("P_kW_avg", "ActivePowerKW", "P (avg) [kW]", "P in kW")),
        {"value": "Vestas 3 MW output (kW)"},
        {"title": "Farm of 21 MW\nRated power in MW: 21\nAll values in kW"},
        {"title": "Einheit;kWh"},
        {"value": "P （kW）"},
        {"more": ";Unit", "cell": ";kW"},
        {"more": "\n;Power (kW)"},
        {"value": "P (avg)", "more": "\n;kW"},
    ],
    ids=str,
)
def test_the_unit_of_output(file, layout):
    path = table(file, **{"value": "P"} | layout)
    assert_allclose(output(path, layout.get("value", "P")), [0.04, 0.041, 0.042])


def test_a_column_of_units_may_change_its_scale_but_not_its_sort(file):
    rows = "Date;P;Unit\n2024-05-06 00:00;500;kW\n2024-05-06 01:00;2;"
    assert_array_equal(output(file(rows + "MW")), [0.5, 2])
    with pytest.raises(InputError, match=r'line 3: .*where={"Unit": "kW"}'):
        output(file(rows + "kvar"))


def test_a_unit_that_is_overruled_is_named(file):
    with pytest.warns(UserWarning, match="read as MW, not as kW, which its name states"):
        assert output(table(file, value="P (kW)"), units={"actual": "MW"}).iloc[0] == 40
    with pytest.warns(UserWarning, match="read as MW, not as kWh, which the title states"):
        assert output(table(file, value="P (MW)", title="Unit: kWh")).iloc[0] == 40


def test_a_footer_states_the_zone_and_the_unit(file):
    path = file(table(file).read_text(encoding="utf-8") + "\nAll times in UTC, prices in ct/kWh")
    with pytest.warns(UserWarning, match="left out, having no time"):
        assert prices(path)[MAY] == 400


def test_a_price_per_the_unit_of_its_row(file):
    path = file(
        "Date;Price;Currency;Unit\n2024-05-06 00:00;0.5;EUR;kWh\n2024-05-06 01:00;0.25;EUR;kWh"
    )
    assert set(prices(path)) == {500, 250}


def test_the_usual_names_may_state_another_unit():
    frame = pd.DataFrame({"actual_kw": 500, "Forecast (kWh)": 400}, instants(days=1))
    assert read_market(frame).iloc[0].dropna().tolist() == [0.4, 0.5]
