"""A currency stays with its prices, is never converted, and is never joined with another."""

import pandas as pd
import pytest

import calibration
import jaxsoc
from jaxsoc.data import generate_market, read_intraday_prices, read_market, write_market
from jaxsoc.errors import InputError
from tests.backtest.desks import DESK
from tests.data.trade_files import END, START, bins, epex, side

OWN = "delivery_start,delivery_end,time,price,volume,currency"


def prices_in(unit, column="day_ahead_price"):
    return f"time,{column} {unit}\n2024-06-03T00:00Z,40\n2024-06-03T01:00Z,50"


def own_trades(*rows):
    return "\n".join([OWN, *(f"{START},{END},2024-03-05T08:00:30Z,{row}" for row in rows)])


@pytest.mark.parametrize("name", ["market.csv", "market.parquet"])
def test_a_market_table_keeps_its_currency_when_saved_cut_or_joined(file, tmp_path, name):
    market = read_market(file(prices_in("(GBP/MWh)")))
    write_market(market, tmp_path / name)
    joined = market.join(pd.Series(1.0, market.index, name="signal_load"))
    for table in (read_market(tmp_path / name), read_market(market), market.iloc[:1], joined):
        assert table.attrs["currency"] == "GBP" and table["day_ahead_price"].iloc[0] == 40


def test_euros_are_saved_as_before(file, tmp_path):
    write_market(read_market(file(prices_in("(EUR/MWh)"))), tmp_path / "saved.csv")
    header = (tmp_path / "saved.csv").read_text("utf-8").splitlines()[0]
    assert header == "time,forecast_mw,actual_mw,capacity_mw,day_ahead_price"


def test_the_user_names_a_currency_that_the_file_does_not(file):
    for unit in ("", "($/MWh)"):
        assert read_market(file(prices_in(unit)), currency="aud").attrs["currency"] == "AUD"
    with pytest.warns(
        UserWarning, match='currency="AUD" had no effect: the prices state their own'
    ):
        assert read_market(file(prices_in("(GBP)")), currency="AUD").attrs["currency"] == "GBP"
    with pytest.raises(InputError, match="takes a code such as GBP"):
        read_market(file(prices_in("")), currency="money")


def test_series_in_two_currencies_are_not_joined(file):
    pounds, euros = file(prices_in("(GBP/MWh)")), file(prices_in("", "imbalance_price"))
    with pytest.raises(InputError, match=r"never converted: .* in GBP, and .* in EUR"):
        read_market([pounds, euros])
    assert read_market([pounds, euros], currency="GBP")["imbalance_price"].tolist() == [40, 50]
    with pytest.raises(InputError, match="in GBP and in EUR, and are never converted"):
        read_market(file(prices_in("(GBP),imbalance_price (EUR)").replace("Z,", "Z,1,")))
    with pytest.raises(InputError, match="in EUR and in GBP cannot be joined"):
        pd.concat([read_market(pounds), read_market(file(prices_in("")))])


def test_a_column_of_several_currencies_is_chosen_from(file):
    rows = (f"2024-06-03T0{hour}:00Z,{cell}" for hour in (0, 1) for cell in ("40,EUR", "450,NOK"))
    path = file("\n".join(["time,day_ahead_price,currency", *rows]))
    with pytest.raises(InputError, match=r'where=\{"currency": '):
        read_market(path)
    market = read_market(path, where={"currency": "NOK"})
    assert (market.attrs["currency"], market["day_ahead_price"].tolist()) == ("NOK", [450, 450])


@pytest.mark.parametrize("name", ["bins.csv", "bins.parquet"])
@pytest.mark.parametrize("content", [epex(side(1, 40, Currency="GBP")), own_trades("40,1,GBP")])
def test_trades_keep_their_currency_when_saved(file, tmp_path, content, name):
    first = read_intraday_prices(file(content), bin_minutes=1, out=tmp_path / name)
    for prices in (first, read_intraday_prices(tmp_path / name)):
        assert (prices.currency, bins(prices)) == ("GBP", [("05 12:00+60", "05 08:01", 40, 1)])
    with pytest.raises(InputError, match="different currencies"):
        read_intraday_prices([tmp_path / name, file(own_trades("50,1,EUR"))])


@pytest.mark.parametrize(
    "content",
    [
        epex(side(1, 40), side(2, 70, Currency="GBP"), side(3, 70, Currency="GBP")),
        own_trades("40,1,EUR", "70,1,GBP", "70,1,GBP"),
    ],
)
@pytest.mark.parametrize(("told", "kept", "price"), [(None, "EUR", 40), ("GBP", "GBP", 70)])
def test_a_files_foreign_trades_are_left_out_with_a_warning(file, content, told, kept, price):
    with pytest.warns(UserWarning, match=f"left out.* not in {kept}"):
        prices = read_intraday_prices(file(content), bin_minutes=1, currency=told)
    assert (prices.currency, bins(prices)[0][2]) == (kept, price)


@pytest.mark.parametrize("run", [jaxsoc.backtest, calibration.fit_market, calibration.refit])
def test_trades_in_another_currency_than_the_markets_are_refused(file, run):
    prices = read_intraday_prices(file(own_trades("40,1,GBP")))
    with pytest.raises(InputError, match="in EUR and the intraday prices in GBP"):
        run(generate_market(3), DESK, prices=prices)
