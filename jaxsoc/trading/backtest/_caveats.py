"""What a backtest's figures rest on, in words that every output repeats."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsoc.data import BERLIN, IntradayPrices
from jaxsoc.history import DROPOUT, IMPOSSIBLE, History, Plan, Products, shared_market, zero_caveats
from jaxsoc.model import BaseMarket, DeskConfig, DeskMarket, Market
from jaxsoc.trading._defaults import of_defaults
from jaxsoc.trading._penalties import of_penalties, of_premiums
from jaxsoc.trading.backtest._limits import of_curtailment
from jaxsoc.trading.backtest._outcome import AT_IMBALANCE_PRICE

_PAPER = (
    "The paper's protocol uses hindsight: the price forecast and the penalty come from the same "
    "day's realised prices. Its gains cannot be traded."
)
_STAND_IN = (
    "The wind forecast comes out after the noon auction. Where it is sold day-ahead, it stands in "
    "for the producer's own forecast."
)
_GENERATED = "The market is generated, not real. No figure here is about a real market."
_REFITTED = "Parameters were refitted on earlier days only."
_FIXED = "Parameters are fixed: if they were fitted on these days, that is hindsight."
_ASSUMED = "Spread and impact are the config's assumptions, and no order moves a later price."
_INDEX = (
    "With an index alone (the market table's intraday_index, such as Germany's ID-AEP), each "
    "strategy trades once, in the last step, and fills in full at the index without having seen "
    "it. That cannot show what timing is worth, whether the volume was there, or a buy-back when "
    "the price turns negative."
)
_INDEX_KNOWN = (
    "A surplus is curtailed as if the index were known before delivery, so what curtailment saves "
    "is an upper bound."
)


class Run(NamedTuple):
    """What a backtest was given, and its row for each product and strategy."""

    history: History
    plan: Plan
    products: Products
    days: pd.DataFrame
    is_refitted: bool


def _causal(history: History, fit: str) -> str:
    known = history.publication_text
    return f"Causal protocol: each decision uses only what was known then: {known}. {fit}"


def _of_inputs(history: History, plan: Plan, refitted: bool) -> list[str]:
    protocol = _causal(history, _REFITTED if refitted else _FIXED) if plan.is_causal else _PAPER
    notes = [protocol, plan.source.caveat.format(seed=plan.seed)]
    if history.forecast_follows_auction:
        notes.append(_STAND_IN)
    if history.is_generated:
        notes.insert(0, _GENERATED)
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


def _of_foresight(days: pd.DataFrame) -> list[str]:
    idle, best = (days["pnl"][days["strategy"] == n].to_numpy() for n in ("day_ahead", "foresight"))
    if not (beaten := np.count_nonzero(idle > best + 0.01)):
        return []
    return [
        f"On {beaten:,} of {len(idle):,} products selling day-ahead beat perfect foresight, "
        "which starts from another position and cannot use the auction."
    ]


def _of_results(days: pd.DataFrame, market: Market, uncovered: np.ndarray) -> list[str]:
    notes = []
    optimal = days[days["strategy"] == "optimal"]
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
    notes += _of_foresight(days)
    if outside := np.count_nonzero(uncovered):
        notes.append(
            f"On {outside:,} of {len(optimal):,} products the state left the solved range at "
            "times, and the policy extrapolated."
        )
    return notes


def _of_unpriced(days: pd.DataFrame) -> list[str]:
    optimal = days[days["strategy"] == "optimal"]
    if AT_IMBALANCE_PRICE in days and (unpriced := optimal[AT_IMBALANCE_PRICE].isna().sum()):
        return [
            f"The P&L at imbalance prices leaves out {unpriced:,} of {len(optimal):,} products, "
            "which have none."
        ]
    return []


def paper_caveats(run: Run, market: Market, uncovered: np.ndarray) -> list[str]:
    return [
        *_of_inputs(run.history, run.plan, run.is_refitted),
        *_of_readings(run, market),
        *of_penalties(market, run.days["penalty"][run.days["strategy"] == "optimal"].to_numpy()),
        *of_curtailment(run.history, run.days, market),
        *_of_results(run.days, market, uncovered),
        *_of_unpriced(run.days),
    ]


def _of_fills(plan: Plan, market: DeskMarket) -> str:
    if not isinstance(prices := plan.prices, IntradayPrices):
        if prices != "index":
            return plan.source.caveat.format(seed=plan.seed)
        curtails = market.curtailment_price is not None
        return " ".join([_INDEX, *[_INDEX_KNOWN] * curtails, _ASSUMED])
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
    clock = run.days["delivery_start"].dt.tz_convert(BERLIN).dt.tz_localize(None)
    days = clock.dt.normalize().unique()
    if not (seen := np.count_nonzero(days <= pd.Timestamp(fitted_until))):
        earlier = f"Parameters were fitted on earlier days only, up to {fitted_until}."
        return _REFITTED if run.is_refitted else earlier
    which = "Keys that a refit cannot fit keep values that" if run.is_refitted else "Parameters"
    return (
        f"{which} were fitted on days up to {fitted_until}, which is hindsight for {seen:,} of "
        f"these {len(days):,} days: start later, or walk forward from a config that is not fitted."
    )


def desk_caveats(run: Run, config: DeskConfig) -> list[str]:
    history, plan = run.history, run.plan
    fills = _of_fills(plan, shared_market(plan, config.market))
    if history.is_generated:
        notes = [f"{_GENERATED} {fills}"]
    else:
        notes = [fills, _causal(history, _of_fit(run, config.fitted_until))]
        later = " A refit replaces those that it can fit." * run.is_refitted
        notes += [note + later for note in of_defaults(config.price, config.market)]
        is_fitted = run.is_refitted or config.production.error_weights is not None
        if plan.forecasts is None and not is_fitted:
            notes.append(
                "The config has no error_weights, so the latest forecast lets the last metered "
                "error fade by a rule of thumb. Calibration fits them."
            )
    notes += [_STAND_IN] * history.forecast_follows_auction
    notes += _of_readings(run, config.market)
    notes += [] if run.is_refitted else of_premiums(config.market)
    notes += of_curtailment(history, run.days, config.market)
    return notes + _of_foresight(run.days) + _of_unpriced(run.days)
