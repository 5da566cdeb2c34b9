"""A venue's keys, and the calendar that the history takes from them."""

import datetime
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from calibration import fit_market
from jaxsoc import DeskConfig, DeskMarket, InputError, Venue
from jaxsoc.history import History, Plan, Timeline, auction_forecast, list_products, stamps
from tests.backtest.markets import hourly_market, in_quarters

MARKET = DeskMarket(trading_minutes=3000, lead_minutes=60, delivery_minutes=15)


def products_of(venue, day, market=MARKET, **choices):
    day = datetime.date.fromisoformat(day)
    return list_products(Plan(venue=venue, **{"delivery": "all"} | choices), market, day, day)


def clock(times, venue):
    return stamps(times, venue.timezone).strftime("%d %H:%M").tolist()


def loaded(tmp_path, text, load=jaxsoc.load_config):
    (path := tmp_path / "desk.toml").write_text(f'model = "desk"\n{text}', encoding="utf-8")
    return load(path)


def test_keys_overrule_a_preset_and_survive_a_file(tmp_path):
    config = loaded(tmp_path, '[venue]\nname = "ES"\nduty = true\ntrading_opens = 16:00:00')
    assert config.venue == Venue("ES", duty=True, trading_opens="16:00")
    assert (config.venue.gate_minutes, config.venue.timezone) == (60, "Europe/Madrid")
    jaxsoc.save_scenario(config, tmp_path / "copy.toml")
    assert jaxsoc.load_config(tmp_path / "copy.toml").venue == config.venue
    assert pickle.loads(pickle.dumps(config)).problem(10).config().venue == config.venue
    assert config.replace(name="GB").venue == Venue("GB", duty=True, trading_opens="16:00")
    assert config.replace(venue="GB", duty=True).venue == Venue("GB", duty=True)
    assert loaded(tmp_path, "").venue == Venue("DE")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('name = "UK"', "venue.name cannot be 'UK'"),
        ('currency = "£"', "a code like GBP"),
        ('timezone = "London"', "a name like Europe/Berlin"),
        ("timezone = 1", "a name like Europe/Berlin"),
        ('day_starts = "25:00"', "venue.day_starts must be a time of day"),
        ('auction_closes = "14:00"', r"auction_published \(13:00\) must not be before"),
        ('trading_opens = "12:30"', r"trading_opens \(12:30\) must not be before"),
        ("gate_minutes = 50", "does not divide a day"),
        ("auction_minutes = 0", "at least 1"),
        ("imbalance_delay_days = -1", "between 0 and 366"),
        ("price_limit = 0", "above 0"),
        ('duty = "yes"', "true or false"),
        ("dutty = true", "did you mean 'duty'"),
    ],
)
def test_a_bad_key_is_named(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, f"[venue]\n{line}")


@pytest.mark.parametrize(("day", "count"), [("2024-03-31", 92), ("2024-10-27", 100)])
def test_britains_day_begins_on_the_evening_before(day, count):
    venue = Venue("GB")
    products, eve = products_of(venue, day), int(day[-2:]) - 1
    starts = clock(products.start, venue)
    assert (len(starts), starts[0], starts[-1]) == (count, f"{eve} 23:00", f"{eve + 1} 22:45")
    assert set(clock(products.opening, venue)) == {f"{eve} 10:00"}
    assert clock(products_of(venue, day, delivery="23:30").start, venue) == [f"{eve} 23:30"]
    in_utc = products_of(venue, day, timezone="UTC")
    assert stamps(in_utc.start)[0] == pd.Timestamp(day, tz="UTC")


@pytest.mark.parametrize("zone", ["Europe/Madrid", "Asia/Kolkata"])
def test_the_quarters_of_an_hour_close_together_on_the_venues_clock(zone):
    venue = Venue("ES", timezone=zone)
    timeline = Timeline.of(products_of(venue, "2025-11-12"), MARKET)
    assert clock(timeline.gate_closure[48:53], venue) == ["12 11:00"] * 4 + ["12 12:00"]
    assert (timeline.decisions[:, -1:] == timeline.gate_closure - 5).all()


@pytest.mark.parametrize(
    ("venue", "day", "length"),
    [
        (Venue(), "2025-09-30", 4),
        (Venue(), "2025-10-01", 1),
        (Venue("GB"), "2025-10-01", 4),
        (Venue(auction_minutes=30), "2025-09-30", 2),
    ],
)
def test_products_within_one_of_the_auctions_share_its_forecast(venue, day, length):
    market = in_quarters(hourly_market(4, "2025-09-29"))
    market["forecast_mw"] += np.tile([0, 4, 8, 12], len(market) // 4)
    timeline = Timeline.of(products_of(venue, day), MARKET)
    sold = auction_forecast(History(market, venue=venue), timeline, np.full((96, 1), 1000.0))
    own = market.loc[stamps(timeline.start), "forecast_mw"].to_numpy()
    np.testing.assert_allclose(sold[:, 0], own.reshape(-1, length).mean(axis=1).repeat(length))


@pytest.mark.parametrize(("config", "data"), [("GBP", "EUR"), ("EUR", "TRY")])
@pytest.mark.parametrize("run", [jaxsoc.backtest, jaxsoc.tape, fit_market])
def test_a_config_in_another_currency_than_its_data_is_refused(run, config, data):
    market = hourly_market().assign(intraday_index=50.0 + np.arange(14 * 24))
    market.attrs["currency"] = data
    with pytest.raises(InputError, match=f"the config is in {config} and .* are in {data}"):
        run(market, DeskConfig().replace(currency=config))


def test_german_defaults_are_named_in_another_currency(tmp_path):
    with pytest.warns(UserWarning, match="German figures.*TRY.*: half_spread, price_limit"):
        loaded(tmp_path, '[venue]\ncurrency = "TRY"\n[market]\nimpact = 0.02')
    with warnings.catch_warnings(action="error"):
        loaded(tmp_path, '[venue]\nname = "ES"')
        config = loaded(
            tmp_path, '[venue]\nname = "GB"\n[market]\nimpact = 0.02\nhalf_spread = 0.5'
        )
    market = hourly_market()
    market.attrs["currency"] = "GBP"
    with pytest.warns(UserWarning, match="GBP.*: premium_long, sigma, jump_up_mean"):
        config = config.replace(premium_short=9)
        jaxsoc.tape(market, config, prices="simulated", start="2024-01-03", end="2024-01-03")


def test_times_without_an_offset_are_on_the_venues_clock(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    market = hourly_market(3)[["forecast_mw", "actual_mw", "capacity_mw"]]
    market.to_csv("utc.csv")
    market.tz_convert("Europe/Istanbul").tz_localize(None).to_csv("local.csv")
    loaded(tmp_path, '[venue]\ntimezone = "Europe/Istanbul"')
    words = "--config", "desk.toml", "--now", "2024-01-02 12:00"
    (_, exact, quiet), (_, local, said) = (
        cli("forecast", n, *words) for n in ("utc.csv", "local.csv")
    )
    assert exact == local and "2024-01-02 12:15-12:30 +03" in exact and not quiet
    assert "read as Europe/Istanbul" in said
