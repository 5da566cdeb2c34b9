"""Headers of several rows, remarks, and what is said when a column is not found."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxsoc.data import read_forecasts, read_intraday_prices, read_market
from jaxsoc.errors import InputError

TIMES = pd.date_range("2024-01-08", periods=3, freq="h", tz="UTC")


def rows(after="", separator=","):
    lines = (f"{time.isoformat()},7,{300 + at}{after}\n" for at, time in enumerate(TIMES))
    return "".join(lines).replace(",", separator)


@pytest.mark.parametrize(
    ("header", "name"),
    [
        (",Solar,Wind Onshore\n,Actual Aggregated,Actual Aggregated", "Wind Onshore"),
        (",Wind,Wind\n,Actual Consumption,Actual Aggregated", "Wind"),
        (",Wind,Wind\n,Speed,Power\ntime,,", "Wind Power"),
        (",T1,T2\ntime,Power,Power", "T2"),
        (",T1,T2\ntime,Power,Power", "T2 Power"),
        (",T1,\ntime,Speed,Power\n,m/s,MW", "T1 Power"),
        ("time,Farm,Farm\n,Speed,Power", "Power"),
        ("time,Solar,Wind\ndd.mm.yyyy,Mean,Mean", "Wind"),
        ('time,Solar,"Wind\n(MW)"', "Wind"),
        ('time,Solar,"Wind\npower"', "Wind power"),
        ('time,Gas,Wind\n,"Price (EUR/MWh, EUR/tCO2)",Power (MW)', "Wind"),
        ("time,CO2,Wind\n-,t CO2,MW\n---,---,---", "Wind"),
        ("time,WEA,WEA\n,1,2", "WEA 2"),
        ("time,In,Out\n,1-1:1.29.0,1-1:2.29.0\n,MW,MW", "Out"),
        ('time,Solar,"Wind, MW"', "Wind"),
        ("# Farm\n#\n# time,Speed,Wind", "Wind"),
    ],
)
def test_headers(file, header, name):
    path = file(f"{header}\n{rows()}")
    market = read_market(path, columns={"actual": name}, units={"actual": "MW"})
    assert market.actual_mw.to_dict() == dict(zip(TIMES, [300, 301, 302], strict=True))


def test_a_data_frame_with_two_levels_of_names():
    names = pd.MultiIndex.from_product([["Wind"], ["Actual Consumption", "Actual Aggregated"]])
    frame = pd.DataFrame([[1, 300]] * 3, TIMES, names)
    market = read_market(frame, columns={"actual": "Wind"}, units={"actual": "MW"})
    assert market.actual_mw.tolist() == [300] * 3


@pytest.mark.parametrize("name", ["signal_load", "SIGNAL_LOAD", "Signal Load"])
def test_a_signal_in_a_header_that_was_rewritten(file, name):
    content = f"Time,Actual MW,{name}\n2024-06-03T00:00Z,1,5\n2024-06-03T01:00Z,2,6"
    assert read_market(file(content))["signal_load"].tolist() == [5, 6]


def test_a_name_that_fits_two_columns_lists_them(file):
    with pytest.raises(InputError, match=r"name one with columns=.*: 'T1', 'T2'"):
        read_market(file(f",T1,T2\ntime,Power,Power\n{rows()}"), columns={"actual": "Power"})


@pytest.mark.parametrize("end", [",", ""])
def test_a_remark_beside_a_row(file, end):
    body = rows(end).replace(f"301{end}", "301,checked by hand")
    assert read_market(file(f"time,x,actual_mw{end}\n{body}")).actual_mw.tolist() == [300, 301, 302]


@pytest.mark.parametrize(("header", "after"), [(",", ","), (",state", ",ok")])
def test_a_decimal_comma_does_not_pass_for_a_remark(file, header, after):
    body = rows(after).replace("301,", "301,5" + "," * (after != ","))
    with pytest.raises(InputError, match=r"line 3: .* a stray separator"):
        read_market(file(f"time,x,actual_mw{header}\n{body}"))


@pytest.mark.parametrize("remark", ["Maintenance", "# off from 12:00, T2", "Note: 2 are off,,"])
def test_a_remark_between_rows_is_left_out_aloud(file, remark):
    body = rows().replace("300\n", f"300\n{remark}\n")
    with pytest.warns(UserWarning, match="line 3: left out, having no time"):
        assert read_market(file(f"time,x,actual_mw\n{body}")).actual_mw.tolist() == [300, 301, 302]


def test_pasted_downloads_repeat_a_header_of_two_rows(file):
    header = "Date (GMT+1),x,Wind\n,,Power (MW)\n"
    market = read_market(file(2 * (header + rows())), columns={"time": "Date", "actual": "Wind"})
    assert market.actual_mw.tolist() == [300, 301, 302]


@pytest.mark.parametrize("header", ["Date;Time", "Datum;Uhrzeit", "Liefertag;Stunde"])
def test_plain_columns_of_dates_and_clock_times_need_no_naming(file, header):
    path = file(f"{header};Output [MW]\n08.01.2024;01:00;5\n08.01.2024;02:00;6\n")
    actual = read_market(path, columns={"actual": "Output"}).actual_mw
    assert_array_equal(actual.index, TIMES[:2])


@pytest.mark.parametrize("separator", [",", ";"])
@pytest.mark.parametrize(
    "columns", [{}, {"time": "Stamp", "actual": "Pwoer"}, {"time": "When", "actual": "Power"}]
)
def test_the_columns_that_were_found_are_listed(file, separator, columns):
    header = "Stamp,Speed,Power (kW)".replace(",", separator)
    path = file(f"Export, May; all turbines\n{header}\n{rows(separator=separator)}")
    with pytest.raises(InputError, match=r"are 'Stamp', 'Speed', 'Power \(kW\)'$"):
        read_market(path, columns=columns)


def test_so_are_they_for_one_column_of_several_and_for_other_tables(file):
    path = file(f"time,Speed,Power (kW)\n{rows()}")
    with pytest.raises(
        InputError, match=r"(?s)columns=\{.forecast.: .F.\}: .*'Speed', 'Power \(kW\)'"
    ):
        read_market(path, columns={"actual": "Power", "forecast": "F"})
    with pytest.raises(InputError, match="its columns are 'time', 'Speed'"):
        read_forecasts(path)
    with pytest.raises(InputError, match=r"'time' among .*'When'.*columns=\{.time.: "):
        read_intraday_prices(file("delivery_start,delivery_end,When,price\n1,2,3,4"))
