"""Scrambling all that was unknown at an instant changes no earlier decision and no earlier fit."""

import contextlib
import dataclasses
import datetime
import functools
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import calibration
from jaxsoc import Config, DeskMarket, InputError, Market, Venue
from jaxsoc.data import generate_market, read_forecasts, read_intraday_prices, read_market
from jaxsoc.history import (
    EVERY_DAY,
    History,
    Plan,
    Wanted,
    instants,
    learn_views,
    list_products,
    shared_market,
    wind_sample,
)
from jaxsoc.trading.backtest import _desk, _paper, backtest
from tests.backtest.desks import DESK
from tests.backtest.markets import SHORT, ZONE, local, with_rules
from tests.cases import slow

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

VENUES = [
    Venue(),
    Venue("GB"),
    Venue("ES", imbalance_delay_days=2),
    Venue(timezone="Asia/Kolkata", day_starts="06:00", auction_minutes=30, gate_minutes=120),
]
VENUES = [venue.replace(currency="EUR") for venue in VENUES]
# Two vendors, with runs that lack the second, the meter, and both vendors.
BLEND = [
    [hours, 0.02, *np.outer([1, first, second], [0.3, 0.2 * meter, 0.1 * meter]).ravel()]
    for first, second in ((1, 1), (1, 0), (0, 0))
    for meter in (1, 0)
    for hours in (0, 8)
]
MINUTE = pd.Timedelta(minutes=1)
DAYS = ["2024-03-31", "2024-10-27", "2025-06-11", "2025-10-01"]
DAYS_BEFORE = 12


@pytest.fixture(autouse=True, scope="module")
def no_doubts():
    """Seeking what to warn of is a third of reading a market, and no warning is read here."""
    with mock.patch("jaxsoc.history.doubts_about", lambda *_, **__: []):
        yield


@functools.cache
def generated(day):
    first = datetime.date.fromisoformat(day) - datetime.timedelta(days=DAYS_BEFORE)
    return generate_market(DAYS_BEFORE + 3, start=str(first), capacity=1000)


def on_the_market_clock(times, clock, days, venue):
    begins = pd.Timedelta({"00:00": "0h", "23:00": "-1h", "06:00": "6h"}[venue.day_starts])
    midnights = (times.tz_convert(venue.timezone).tz_localize(None) - begins).normalize()
    wall = midnights + pd.Timedelta(days=days) + pd.Timedelta(f"{clock}:00")
    return wall.tz_localize(venue.timezone)


@dataclasses.dataclass
class World:
    """Files of mixed intervals, and when each value came out, worked out without the history."""

    day: str
    minutes: dict
    published: str
    delay: int
    seed: int
    venue: Venue = VENUES[0]

    def known(self, name, starts):
        ends, venue = starts + self.minutes[name] * MINUTE, self.venue
        last = ends - MINUTE  # An interval that straddles two days comes out with the later.
        return {
            "forecast_mw": lambda: on_the_market_clock(last, self.published, -1, venue),
            "actual_mw": lambda: ends + self.delay * MINUTE,
            "capacity_mw": lambda: starts,
            "day_ahead_price": lambda: on_the_market_clock(
                last, venue.auction_published, -1, venue
            ),
            "intraday_forecast_mw": lambda: on_the_market_clock(last, "08:00", 0, venue),
            "imbalance_price": lambda: ends + pd.Timedelta(days=venue.imbalance_delay_days),
            "intraday_index": lambda: starts,
        }[name]()

    def market(self, now, scrambled):
        """If `scrambled`, what is unknown at `now` is different, zeros and absurd values too."""
        rng, other, files = np.random.default_rng(self.seed), np.random.default_rng(1), []
        for name, minutes in self.minutes.items():
            column = generated(self.day)[name.replace("intraday_index", "imbalance_price")]
            values = column.rename(name).resample(minutes * MINUTE).first().ffill()
            values += rng.uniform(0, 2, len(values))
            if name != "capacity_mw":
                values.iloc[rng.integers(len(values), size=2)] = np.nan
            if name == "actual_mw":
                values.iloc[rng.integers(len(values), size=6)] = [0, 0, 0, 0, 1500, 999_999]
                if self.seed % 2:  # Only later readings can tell this dropout from a stop.
                    last = np.sum(self.known(name, values.index) <= now) - 1
                    values.iloc[last : last + 2 - scrambled] = 0
            if scrambled:
                factors = other.uniform(0.6, 0.9, len(values))
                if name == "actual_mw":
                    factors *= other.choice([1, 0, 1e4], len(values), p=[0.98, 0.01, 0.01])
                values = values.mask(self.known(name, values.index) > now, values * factors)
            files.append(values.to_frame())
        return read_market(files, forecast_published=self.published, actual_delay=self.delay)

    def trades(self, length, now, scrambled):
        """At random times, for each product of the last days."""
        rng, day = np.random.default_rng(self.seed), local(self.day)
        span = pd.date_range(day - 4 * 1440 * MINUTE, day + 2000 * MINUTE, freq=length * MINUTE)
        starts = span.repeat(40)
        times = starts - pd.to_timedelta(rng.integers(0, 240 * 60, len(starts)), "s")
        prices = rng.normal(80, 3, len(starts)) + 50 * scrambled * (times > now)
        volumes = rng.exponential(5, len(starts)) * (1 + scrambled * (times > now))
        table = {"delivery_start": starts, "delivery_end": starts + length * MINUTE, "time": times}
        table = pd.DataFrame({**table, "price": prices, "volume": volumes})
        return read_intraday_prices(table[~(scrambled & (times > now) & (table.index % 3 == 0))])

    def vintages(self, now, scrambled, vendor=0):
        """Of half-hours, issued at random times."""
        rng, day = np.random.default_rng(self.seed + vendor), local(self.day)
        starts = pd.date_range(day - 1440 * MINUTE, day + 3000 * MINUTE, freq=30 * MINUTE).repeat(
            60
        )
        times = starts - pd.to_timedelta(rng.integers(-3600, 6 * 3600, len(starts)), "s")
        megawatts = rng.uniform(200, 600, len(starts)) + 100 * scrambled * (times > now)
        table = {"delivery_start": starts, "delivery_end": starts + 30 * MINUTE, "time": times}
        return read_forecasts(
            pd.DataFrame({**table, "forecast_mw": megawatts}).drop_duplicates(list(table))
        )


worlds = st.builds(
    World,
    day=st.sampled_from(DAYS),
    minutes=st.fixed_dictionaries(
        {
            "forecast_mw": st.sampled_from([15, 30, 60]),
            "actual_mw": st.sampled_from([10, 5, 15, 20, 60]),
            "capacity_mw": st.just(60),
            "day_ahead_price": st.sampled_from([60, 15]),
            "intraday_forecast_mw": st.sampled_from([15, 60]),
            "imbalance_price": st.sampled_from([15, 30]),
            "intraday_index": st.just(15),
        }
    ),
    published=st.sampled_from(["18:00", "09:00"]),
    delay=st.sampled_from([60, 0, 7, 180]),
    seed=st.integers(0, 999),
)
zones = st.sampled_from(["UTC", ZONE, "Europe/Helsinki", "America/New_York"])


def samples(history, plan, config, now):
    """What a refit for an opening at `now` is given."""
    past = History(history.past(now, 9, plan.source.lead_days))
    found = [wind_sample(past), None]
    with contextlib.suppress(InputError):
        found[1] = plan.source.sample(past, Wanted(config, EVERY_DAY, 20), None)
    return [dataclasses.astuple(sample) for sample in found if sample]


@settings(max_examples=8)
@given(
    world=worlds,
    zone=zones,
    length=st.sampled_from([60, 15, 30, 120]),
    source=st.sampled_from(["proxy", "simulated", "file"]),
    opens=st.sampled_from([None, "13:00", "15:00"]),
    minute=st.integers(0, 119),
)
@pytest.mark.parametrize("hour", [11, *slow(0, 6, 15, 20)])
def test_all_that_products_and_fits_are_told(hour, world, zone, length, source, opens, minute):
    now, date = (
        local(world.day) + (60 * hour + minute) * MINUTE,
        datetime.date.fromisoformat(world.day),
    )
    instant = instants(pd.DatetimeIndex([now]))[0]

    def told(scrambled):
        prices = world.trades(length, now, scrambled) if source == "file" else source
        choices = {"opens": opens, "position": "day-ahead", "intraday_forecast": "08:00"}
        plan = Plan(delivery="all", timezone=zone, prices=prices, **choices)
        config = _paper.rules(plan, Config(market=Market(delivery_minutes=length)))
        rules, history = config.market, plan.history(world.market(now, scrambled))
        products = list_products(plan, rules, date, date + datetime.timedelta(days=1))
        inputs, _ = _paper.tape(history, plan, config, products)

        zero = products.start - 60 * rules.delivery_start
        opened = zero + 60 * inputs.start_time <= instant + 1e-6
        past = opened[:, None] & (zero[:, None] + 5 * np.arange(rules.steps) <= instant + 1e-6)
        updated = past & (np.arange(rules.steps) >= inputs.update_step[:, None])
        wind, later = inputs.wind, inputs.updated_wind
        at_opening = [inputs.start_time, inputs.delivery.capacity, inputs.position, inputs.penalty]
        at_opening += [inputs.price_forecast, wind.forecast, wind.published]
        earlier = [
            *(values[opened] for values in at_opening if values is not None),
            *(values[past] for values in (wind.reading, inputs.price) if values is not None),
            later.reading[updated],
            later.forecast[updated.any(axis=1)],
            samples(history, plan, config, instant),
        ]
        return earlier, inputs.delivery.energy

    (before, delivered), (after, otherwise) = told(False), told(True)
    np.testing.assert_equal(after, before)
    assert not np.allclose(delivered, otherwise, equal_nan=True)


@settings(max_examples=3)
@given(world=worlds, zone=zones, minute=st.integers(0, 170))
@pytest.mark.parametrize("length", [60, 15])
@pytest.mark.slow
def test_the_decisions_and_the_refits_of_a_backtest(length, world, zone, minute):
    """Delivery is at 03:00, so trading opens and a fit is made as the market's day begins."""
    start = local(f"{world.day} 03:00").tz_convert(zone)
    now = start - (175 - minute) * MINUTE

    def run(scrambled):
        result = backtest(
            world.market(now, scrambled),
            with_rules(SHORT, delivery_minutes=length),
            start=start.date() - datetime.timedelta(days=1),
            end=start.date() + datetime.timedelta(days=1),
            delivery=f"{start:%H:%M}",
            timezone=zone,
            refit=functools.partial(calibration.refit, prices=None),
            refit_days=1,
        )
        table = result.trajectories(result.days["delivery_start"])
        rates = table[table["strategy"] != "foresight"].set_index(["time", "strategy"])["rate"]
        return rates[rates.index.get_level_values("time") <= now], result.refits

    (rates, fits), (same_rates, same_fits) = run(False), run(True)
    # A product that is delivered on a scrambled absurd reading is skipped.
    pd.testing.assert_series_equal(same_rates, rates[same_rates.index], check_exact=True)
    assert len(same_rates) > 40
    assert fits[:2] == same_fits[:2] and fits[2] != same_fits[2]


@settings(max_examples=6)
@given(
    world=worlds,
    zone=zones,
    venue=st.sampled_from(VENUES),
    length=st.sampled_from([60, 15, 30]),
    minute=st.integers(0, 1439),
)
@pytest.mark.parametrize("source", ["file", "index"])
@pytest.mark.parametrize("vendors", [2, *slow(1, 0)])
def test_all_that_the_desk_is_told(source, world, venue, zone, length, vendors, minute):
    """One vendor's vintages are taken as issued. Otherwise the forecast is a blend."""
    world = dataclasses.replace(world, venue=venue)
    now, date = local(world.day) + minute * MINUTE, datetime.date.fromisoformat(world.day)
    instant = instants(pd.DatetimeIndex([now]))[0] + 1e-6
    rules = DeskMarket(trading_minutes=900, delivery_minutes=length, curtailment_price=60)
    rules = shared_market(Plan(prices="index" if source == "index" else "simulated"), rules)
    config = dataclasses.replace(DESK, market=rules, venue=venue)
    config = config.replace(forecast_weights=None if vendors == 1 else BLEND)

    def told(scrambled):
        plan = Plan(
            delivery="all",
            timezone=zone,
            prices=world.trades(length, now, scrambled) if source == "file" else source,
            forecasts=[world.vintages(now, scrambled, vendor) for vendor in range(vendors)],
            price_forecast=world.trades(length, now, scrambled),
            venue=venue,
        )
        history, day = plan.history(world.market(now, scrambled)), datetime.timedelta(days=1)
        products = list_products(plan, rules, date - day, date + day)
        inputs, _ = _desk.tape(history, plan, config, products)
        times = products.anchor[:, None] - 60 * rules.horizons
        is_open = rules.trading_times[:-1] >= inputs.start_time[:, None] - 1e-9
        # A product without a price so far has its last decision as its first, and cannot fill.
        is_open &= ~np.isnan(inputs.seen[:, :-1])
        decided, ended = (is_open & (t <= instant) for t in (times[:, :-1], times[:, 1:]))
        earlier = [decided, inputs.position[decided.any(axis=1)], inputs.forecast[decided]]
        earlier += [inputs.seen[:, :-1][decided], inputs.fillable[ended]]
        earlier += [inputs.price_forecast[decided]]
        return earlier + [inputs.filled[ended]] * (source == "file"), inputs.forecast

    (before, forecast), (after, otherwise) = told(False), told(True)
    np.testing.assert_equal(after, before)
    assert before[0].any() and not np.allclose(forecast, otherwise, equal_nan=True)


@settings(max_examples=3)
@given(world=worlds, minute=st.integers(0, 1200))
@pytest.mark.slow
def test_the_orders_and_fills_of_a_desk(world, minute):
    now = local(world.day) + minute * MINUTE

    def run(scrambled):
        result = backtest(
            world.market(now, scrambled),
            DESK,
            start=world.day,
            end=world.day,
            prices=world.trades(60, now, scrambled),
            forecasts=world.vintages(now, scrambled),
            grid="fast",
        )
        table = result.trajectories(result.days["delivery_start"]).query("strategy != 'foresight'")
        return table.set_index(["delivery_start", "strategy", "time"])["position"]

    positions, others = run(False).align(run(True), join="inner")
    earlier = positions.index.get_level_values("time") <= now
    pd.testing.assert_series_equal(others[earlier], positions[earlier], check_exact=True)
    assert earlier.sum() > 40 and not others.equals(positions)


@settings(max_examples=2)
@given(world=worlds, minute=st.integers(0, 1439))
@pytest.mark.parametrize("venue", [VENUES[1], *slow(*VENUES[2:])], ids=lambda v: v.timezone)
def test_a_refit_sees_no_imbalance_price_before_it_is_out(venue, world, minute):
    venue = venue.replace(imbalance_delay_days=min(venue.imbalance_delay_days, 3))
    world, now = dataclasses.replace(world, venue=venue), local(world.day) + minute * MINUTE
    instant = instants(pd.DatetimeIndex([now]))[0]
    pasts = [History(world.market(now, s), venue=venue).past(instant, 12) for s in (False, True)]
    pd.testing.assert_frame_equal(*pasts)
    age = now - pasts[0]["imbalance_price"].last_valid_index()
    assert 0 < age / pd.Timedelta(days=1) - venue.imbalance_delay_days < 0.1


@settings(max_examples=3, phases=[Phase.generate])
@given(world=worlds, length=st.sampled_from([60, 15, 30]))
@pytest.mark.parametrize(
    "venue, source",
    [
        (VENUES[1], "index"),
        pytest.param(VENUES[3], "index", marks=pytest.mark.slow),
        pytest.param(VENUES[0], "file", marks=pytest.mark.slow),
    ],
)
def test_all_that_a_bid_rests_on(venue, source, world, length):
    """The instant is the auction's close, so its own prices are scrambled too."""
    venue = venue.replace(imbalance_delay_days=2)
    # A forecast for an hour that straddles two days would come out with the later one.
    minutes = world.minutes | {"forecast_mw": 15}
    world = dataclasses.replace(world, venue=venue, published="05:00", minutes=minutes)
    date, noon = datetime.date.fromisoformat(world.day), local(f"{world.day} 12:00")
    now = on_the_market_clock(pd.DatetimeIndex([noon]), venue.auction_closes, -1, venue)[0]
    rules = DeskMarket(trading_minutes=120, delivery_minutes=length, max_view=0.5)
    rules = shared_market(Plan(prices="index" if source == "index" else "simulated"), rules)
    config = dataclasses.replace(DESK, market=rules, venue=venue)

    def told(scrambled):
        prices = world.trades(length, now, scrambled) if source == "file" else source
        plan = Plan(delivery="all", prices=prices, position="bid", venue=venue)
        installed = world.market(now, False)["capacity_mw"]  # Turbines are planned long before.
        history = plan.history(world.market(now, scrambled).assign(capacity_mw=installed))
        # Twelve days give no record, without which every view would be zero.
        with mock.patch("jaxsoc.history._views._Record.scale", 1.0):
            plan = dataclasses.replace(plan, views=learn_views(history, plan, rules))
        inputs, _ = _desk.tape(history, plan, config, list_products(plan, rules, date, date))
        return [*inputs.auction, inputs.bid_only_position], inputs.delivery.day_ahead_price

    (before, cleared), (after, otherwise) = told(False), told(True)
    np.testing.assert_equal(after, before)
    assert before[1].any() and not np.allclose(cleared, otherwise, equal_nan=True)
