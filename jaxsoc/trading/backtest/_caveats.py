"""What a backtest's figures rest on, in words that every output repeats."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsoc._scenario import config_from_tables
from jaxsoc._wording import count
from jaxsoc.data import IntradayPrices
from jaxsoc.history import (
    DROPOUT,
    IMPOSSIBLE,
    STALE_HOURS,
    History,
    Plan,
    Products,
    Timeline,
    instants,
    shared_market,
    zero_caveats,
)
from jaxsoc.model import (
    PREMIUMS,
    BaseMarket,
    Config,
    DeskConfig,
    DeskMarket,
    Market,
    at_default,
    warn_of_german_defaults,
)
from jaxsoc.trading._notes import (
    GENERATED,
    of_defaults,
    of_negative_premiums,
    of_penalties,
    of_preferences,
    of_premiums,
)
from jaxsoc.trading.backtest._refits import fits_among
from jaxsoc.trading.backtest._tape import AT_IMBALANCE_PRICE

_PAPER = (
    "The paper's protocol uses hindsight: the price forecast and the penalty come from the same "
    "day's realised prices. Its gains cannot be traded."
)
_STAND_IN = (
    "The wind forecast comes out after the auction closes. Where it is sold day-ahead, it stands "
    "in for the producer's own forecast."
)
_REFITTED = "Parameters were refitted on earlier days only."
_FIXED = "Parameters are fixed: if they were fitted on these days, that is hindsight."
_ASSUMED = "Spread and impact are the config's assumptions, and no order moves a later price."
_INDEX = (
    "With an index alone (the market table's intraday_index), each strategy trades once, in the "
    "last step, and fills in full at the index without having seen it. That cannot show what "
    "timing is worth, whether the volume was there, or a buy-back when the price turns negative."
)
_INDEX_UNKNOWN = (
    "The index comes out too late to act on, so the day-ahead price decides whether a surplus is "
    "curtailed."
)
_FREE_VIEW = (
    "A view can leave an imbalance on purpose, and without imbalance_impact that is assumed not to "
    "move the imbalance price. This flatters a large producer."
)
_ACTUAL = (
    "Actual is settled at the prices in your trades, and pays no further spread or impact, so they "
    "should include your fees. Its imbalance and its curtailment are worked out like the others'."
)
# Shares of the energy. A farm's day-ahead forecast seldom leaves more than the first in imbalance.
_LARGE_IMBALANCE, _MORE_THAN_IDLE = 0.35, 0.1
_USUAL_BIAS = 0.15  # Over many products, a desk sells about what it delivers.


class Alert(str):
    """A caveat that points to a fault in the data or the config. Commands warn of it."""


def alerts_among(caveats: list[str]) -> list[str]:
    """Return the caveats that are an `Alert`."""
    return [note for note in caveats if isinstance(note, Alert)]


class Run(NamedTuple):
    """What a backtest was given, and its row for each product and strategy.

    Attributes:
        uncovered: for each product, the decisions at which the policy was outside its range.
        refits: the log of walking forward; None if the parameters were fixed.
    """

    history: History
    plan: Plan
    products: Products
    days: pd.DataFrame
    uncovered: np.ndarray
    refits: list[dict[str, Any]] | None

    @property
    def is_refitted(self) -> bool:
        return self.refits is not None

    @property
    def market_days(self) -> np.ndarray:
        """The venue's days on which a product was traded, in order."""
        starts = pd.DatetimeIndex(self.rows_of("optimal")["delivery_start"])
        return np.unique(self.history.days(instants(starts)))

    def rows_of(self, strategy: str) -> pd.DataFrame:
        """Return one strategy's row for each product that was traded."""
        return self.days[self.days["strategy"] == strategy]


def _causal(history: History, fit: str) -> str:
    known = history.publication_text
    return f"Causal protocol: each decision uses only what was known then: {known}. {fit}"


def _of_inputs(run: Run) -> list[str]:
    history, plan = run.history, run.plan
    protocol = _causal(history, _of_fit(run, None)) if plan.is_causal else _PAPER
    notes = [protocol, plan.source.caveat.format(seed=plan.seed)]
    if history.forecast_follows_auction:
        notes.append(_STAND_IN)
    if history.is_generated:
        notes.insert(0, GENERATED)
    if plan.intraday_forecast is not None:
        notes.append(
            f"The intraday forecast counts as known from {plan.intraday_forecast} on the day of "
            "delivery. If the file holds later revisions, that is hindsight."
        )
    return notes


def _of_readings(run: Run, market: BaseMarket) -> list[str]:
    history, products = run.history, run.products
    meter, end = history.meter, products.start[-1] + market.delivery_minutes
    rows = (history.times + history.step > products.opening.min()) & (history.times < end)
    unsettled = np.isin(meter.kinds, [IMPOSSIBLE, DROPOUT])
    skipped = "Decisions pass over such a reading, and a product that is delivered then is skipped."
    return [
        *meter.named(rows & unsettled, skipped),
        *meter.named(rows & ~unsettled, "That may be real, and is settled as metered."),
        *zero_caveats(history, run.plan, rows),
    ]


def _of_stale_prices(run: Run, market: BaseMarket) -> list[str]:
    starts = run.rows_of("optimal")["delivery_start"]
    traded = run.products.take(np.isin(run.products.start, instants(pd.DatetimeIndex(starts))))
    stale = starts[run.plan.source.is_stale(Timeline.of(traded, market))]
    if stale.empty:
        return []
    days = stale.dt.strftime("%Y-%m-%d").value_counts(sort=False)
    return [
        f"On {len(stale):,} of {len(starts):,} products the last price was {STALE_HOURS} hours old "
        f"or more at gate closure, most often on {days.idxmax()} ({days.max():,}). Their figures "
        "rest on that stale price: check the intraday prices for missing trades."
    ]


def _of_foresight(run: Run) -> list[str]:
    idle, best = (run.rows_of(name)["pnl"].to_numpy() for name in ("day_ahead", "foresight"))
    if not (beaten := np.count_nonzero(idle > best + 0.01)):
        return []
    return [
        f"On {beaten:,} of {len(idle):,} products selling day-ahead beat perfect foresight, "
        "which starts from another position and cannot use the auction."
    ]


def _of_results(run: Run, market: Market) -> list[str]:
    notes = []
    optimal = run.rows_of("optimal")
    if (delivered := optimal["delivered_mwh"].sum()) > 0:
        turnover = optimal["turnover_mwh"].sum() / delivered
        imbalance = optimal["imbalance_mwh"].abs().sum() / delivered
        if turnover > 2 and market.max_rate is None:
            notes.append(
                f"Without a rate limit the optimal policy trades {turnover:,.1f} times the energy "
                "produced. Most of its gain is a bet on prices, not a hedge of the wind."
            )
        if imbalance > 0.5:
            notes.append(
                f"The optimal policy's imbalance is {imbalance:,.1f} times the energy produced. "
                "Where prices pass the penalty it goes out of balance on purpose, which balancing "
                "rules forbid: set a higher penalty or position limits."
            )
    notes += _of_foresight(run)
    if outside := np.count_nonzero(run.uncovered):
        notes.append(
            f"On {outside:,} of {len(optimal):,} products the state left the solved range at "
            "times, and the policy extrapolated."
        )
    return notes


def _of_curtailment(run: Run, market: BaseMarket, cause: str) -> list[str]:
    """Return a note if a plant that cannot stop, for this `cause`, produces at negative prices."""
    optimal = run.rows_of("optimal")
    starts = instants(pd.DatetimeIndex(optimal["delivery_start"]))
    prices = run.history.price.mean(starts, starts + market.delivery_minutes)
    if not (negative := np.count_nonzero((prices < 0) & (optimal["delivered_mwh"] > 0))):
        return []
    return [
        f"On {negative:,} of {len(optimal):,} products the day-ahead price is negative. {cause}, "
        "so every strategy delivers in full where a real plant might stop."
    ]


def _of_unpriced(run: Run) -> list[str]:
    optimal = run.rows_of("optimal")
    if AT_IMBALANCE_PRICE in optimal and (unpriced := optimal[AT_IMBALANCE_PRICE].isna().sum()):
        return [
            f"The P&L at imbalance prices leaves out {unpriced:,} of {len(optimal):,} products, "
            "which have none."
        ]
    return []


def paper_caveats(run: Run, config: Config) -> list[str]:
    market, penalties = config.market, run.rows_of("optimal")["penalty"].to_numpy()
    return [
        *_of_inputs(run),
        *_of_stale_prices(run, market),
        *_of_readings(run, market),
        *of_penalties(market, penalties, run.history.currency),
        *_of_curtailment(run, market, "Curtailment is not modelled (only the desk's model has it)"),
        *_of_results(run, market),
        *_of_unpriced(run),
    ]


def _of_fills(plan: Plan, market: DeskMarket, curtails: bool) -> str:
    if not isinstance(prices := plan.prices, IntradayPrices):
        if prices != "index":
            return plan.source.caveat.format(seed=plan.seed)
        if not curtails:
            return f"{_INDEX} {_ASSUMED}"
        return f"{_INDEX} {_INDEX_UNKNOWN} {_ASSUMED}"
    limit = f"for at most {100 * plan.volume_share:g} % of its volume"
    if not prices.has_volumes:
        limit = "in full where the file gives no volume"
    note = f"Each order fills at the next step's price, {limit}, and not at all without a trade."
    minutes, opening = prices.bin_minutes, market.lead_minutes + market.trading_minutes
    if minutes and (market.decision_minutes % minutes or opening % minutes):
        note += (
            f" Prices come every {minutes} minutes, and decisions fall between them. If they are "
            "means over bins, orders fill partly at earlier trades, which flatters trading: make "
            f"decision_minutes, lead_minutes and trading_minutes multiples of {minutes}."
        )
    return f"{note} {_ASSUMED}"


def _of_fit(run: Run, fitted_until: str | None) -> str:
    if fitted_until is None:
        return _REFITTED if run.is_refitted else _FIXED
    days = run.market_days
    if not (seen := np.count_nonzero(days <= np.datetime64(fitted_until))):
        earlier = f"Parameters were fitted on earlier days only, up to {fitted_until}."
        return _REFITTED if run.is_refitted else earlier
    which = "Keys that a refit cannot fit keep values that" if run.is_refitted else "Parameters"
    return (
        f"{which} were fitted on days up to {fitted_until}, which is hindsight for {seen:,} of "
        f"these {len(days):,} days: start later, or walk forward from a config that is not fitted."
    )


def _of_late_prices(run: Run, config: DeskConfig) -> list[str]:
    """Return a note if the fit saw imbalance prices that were not out on some traded days."""
    delay, history = config.venue.imbalance_delay_days, run.history
    if run.is_refitted or config.fitted_until is None or at_default(config.market, PREMIUMS):
        return []
    last = np.datetime64(config.fitted_until)
    ages = (run.market_days - last).astype(float)
    early = int(np.count_nonzero((ages > 0) & (ages <= delay)))
    fitted = history.imbalance_prices[0].values[history.days(history.times) == last]
    if not early or np.isnan(fitted).all():
        return []
    return [
        f"Imbalance prices come out {count(delay, 'day')} late. So for the first "
        f"{count(early, 'day')} here, premium_short and premium_long rest in part on prices "
        "that were not yet known."
    ]


def _of_views(plan: Plan, config: DeskConfig, weights: list[float]) -> list[str]:
    """Return notes on the bids and the views. `weights` are those of each config that traded."""
    notes = []
    if plan.position == "bid":
        notes.append("Each bid is cleared at the recorded price, which it is assumed not to move.")
    if plan.views is not None:
        notes.append(
            f"A view of later prices may move a bid by {100 * config.market.max_view:g} % of "  # type: ignore[operator]
            "capacity. It was learned on earlier days, from prices that were published. A view is "
            "a bet, and Germany forbids betting on the imbalance price, as Bid only does here."
        )
        if not config.market.imbalance_impact:
            notes.append(Alert(_FREE_VIEW))
        if not plan.views.intraday.values.any():
            notes.append("The intraday prices never gave the policy a view.")
    elif config.market.max_view is not None:
        notes.append(
            Alert("max_view has no effect, since the policy makes no bid without --position bid.")
        )
    if plan.price_forecast is not None and not any(weights):
        notes.append(
            Alert("The price forecast has no effect, since view_weight is 0. Calibration fits it.")
        )
    elif plan.price_forecast is not None:
        notes.append(
            "The policy trades on your price forecast, which is a bet, and at the last decision "
            "leaves an imbalance on purpose. Each forecast counts as known from its time of issue, "
            "and jaxsoc cannot check that."
        )
    elif any(weights):
        notes.append(Alert("view_weight has no effect without --price-forecast."))
    return notes


def _traded_configs(run: Run, config: DeskConfig) -> dict[str, Any]:
    """Return each config that was traded, by the words that introduce a note on it."""
    if run.refits is None:
        return {"": config}
    return {
        f"In the refit on days before {refit['before']}, ": config_from_tables(refit["config"])
        for refit in fits_among(run.refits)
    }


def _of_unfitted(configs: list[DeskConfig], currency: str) -> list[str]:
    counts = Counter(note for c in configs for note in of_defaults(c.price, c.market, currency))
    notes = []
    for note, times in counts.items():
        some = f" This holds for {times} of the {len(configs)} refits."
        notes.append(note if times == len(configs) else note + some)
    return notes


def _of_imbalance(run: Run) -> list[str]:
    energy = run.rows_of("optimal")["delivered_mwh"].sum()
    left = run.days["imbalance_mwh"].abs().groupby(run.days["strategy"]).sum()
    usual = min(_LARGE_IMBALANCE * energy, left["day_ahead"] + _MORE_THAN_IDLE * energy)
    if energy <= 0 or left["optimal"] <= usual:
        return []
    suspects = "premium_short and premium_long, the limits and the forecast"
    if run.plan.price_forecast is not None:
        suspects = f"view_weight, {suspects}"
    if run.plan.views is not None:
        suspects = f"max_view, {suspects}"
    return [
        f"The optimal policy leaves {100 * left['optimal'] / energy:,.0f} % of the energy in "
        f"imbalance, and only selling day-ahead {100 * left['day_ahead'] / energy:,.0f} %. Its "
        "cost then rests largely on the imbalance price, and balancing rules may forbid so large "
        f"an open position: check {suspects}."
    ]


def _of_copied_index(run: Run) -> list[str]:
    if run.plan.prices != "index" or not run.history.index_is_day_ahead:
        return []
    return [
        "intraday_index only repeats the day-ahead price. So every trade is assumed to get that "
        "price, less spread and impact, where a real market would have moved."
    ]


def _of_support(plan: Plan, config: DeskConfig) -> list[str]:
    if not any(farm.support is not None for farm in config.farms):
        return []
    note = "Support that is paid is in no figure. Only what a curtailed farm forfeits is counted."
    if any(farm.can_lapse for farm in config.farms):
        note += (
            " The sale of the forecast at the auction leaves out farms whose support lapses at "
            "that auction's prices, which a real bid cannot foresee."
        )
        if plan.position == "bid":
            note += " The bids get no such help."
    return [note]


def _of_actual(run: Run) -> tuple[list[str], list[str]]:
    """Return a note on the desk's own trades, and any doubt about them."""
    if run.plan.own_trades is None:
        return [], []
    actual = run.rows_of("actual")
    sold = actual["position_mwh"].sum()
    energy = (actual["delivered_mwh"] - actual["curtailed_mwh"]).sum()
    if energy > 0 and abs(sold / energy - 1) > _USUAL_BIAS:
        doubt = (
            f"Your own trades sold {100 * sold / energy:,.0f} % of the energy that was delivered. "
            "Check that they are in MW, for this very plant, and that the day-ahead sale is among "
            "them."
        )
        return [_ACTUAL], [doubt]
    return [_ACTUAL], []


def _of_desk_inputs(run: Run, config: DeskConfig, configs: list[DeskConfig]) -> list[str]:
    history, plan = run.history, run.plan
    fills = _of_fills(plan, shared_market(plan, config.market), config.curtails)
    if history.is_generated:
        notes = [f"{GENERATED} {fills}"]
    else:
        notes = [fills, _causal(history, _of_fit(run, config.fitted_until))]
        notes += _of_late_prices(run, config) + _of_unfitted(configs, history.currency)
        is_fitted = run.is_refitted or config.production.error_weights is not None
        if plan.forecasts is None and not is_fitted:
            notes.append(
                "The config has no error_weights, so the latest forecast lets the last metered "
                "error fade by a rule of thumb. Calibration fits them."
            )
    return [*notes, _STAND_IN] if history.forecast_follows_auction else notes


def desk_caveats(run: Run, config: DeskConfig) -> list[str]:
    """Return what the figures rest on, and an `Alert` for each thing to check."""
    plan, configs = run.plan, _traded_configs(run, config)
    notes, alerts = _of_actual(run)
    notes = _of_desk_inputs(run, config, list(configs.values())) + notes
    notes += dict.fromkeys(note for traded in configs.values() for note in of_preferences(traded))
    weights = [float(traded.price.view_weight or 0) for traded in configs.values()]
    notes += _of_views(plan, config, weights) + _of_support(plan, config)
    if plan.position == "flat":  # Otherwise both start from the same position.
        notes += _of_foresight(run)

    alerts += _of_copied_index(run) + _of_stale_prices(run, config.market)
    alerts += _of_readings(run, config.market)
    for words, traded in configs.items():
        warn_of_german_defaults(traded)
        doubts = of_negative_premiums(traded.market) + of_premiums(traded.market)
        alerts += [words + doubt for doubt in doubts]
    if not config.curtails:
        alerts += _of_curtailment(run, config.market, "The config has no curtailment_price")
    return [*notes, *map(Alert, alerts + _of_imbalance(run) + _of_unpriced(run))]
