"""The Hybrid Energy Forecasting and Trading Competition 2024, played afterwards.

Run `python -m benchmarks.contest MARKET`, with the table that docs/desk/start.md describes.
"""

import argparse
from pathlib import Path

import pandas as pd

import jaxsoc
from jaxsoc.data import read_market
from jaxsoc.intervals import ratio_interval

CONFIG = Path(__file__).parents[1] / "examples" / "contest.toml"
PERIODS = pd.date_range("2024-02-19 23:00Z", periods=4320, freq="30min")
LEADERBOARD = {
    "first: SVK": 88.88,
    "second: Rnt": 88.29,
    "third: GEB": 88.18,
    "GEB's best later model, on this forecast": 88.12,
    "the organisers' benchmark": 82.23,
}
"""Million GBP, from Browell and others (doi 10.5281/zenodo.13950764) and arXiv 2505.10367."""


def play(market: pd.DataFrame) -> pd.DataFrame:
    """Return the backtest's rows for the two strategies that the contest's rules allow."""
    # A product without an index would be skipped, although neither strategy trades at it.
    whole = market.fillna({"intraday_index": market["day_ahead_price"]})
    result = jaxsoc.backtest(whole, jaxsoc.load_config(CONFIG), position="bid", start="2024-02-20")
    days = result.days[result.days["delivery_start"].isin(PERIODS)]
    days = days[days["strategy"].isin(["bid_only", "day_ahead"])]
    if len(days) != 2 * len(PERIODS):
        raise ValueError(f"the market table lacks some of the contest's {len(PERIODS)} half-hours")
    return days


def scores(days: pd.DataFrame) -> pd.Series:
    return days.groupby("strategy")["pnl_at_imbalance_price"].sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("market", type=Path)
    args = parser.parse_args()
    jaxsoc.configure()
    days = play(read_market(args.market))
    table = pd.concat([pd.Series(LEADERBOARD), scores(days) / 1e6]).sort_values(ascending=False)
    print("Million GBP", table.round(2).to_string(), sep="\n")
    daily = days.groupby(["strategy", days["delivery_start"].dt.date])
    pnl, energy = daily["pnl_at_imbalance_price"].sum(), daily["delivered_mwh"].sum()["day_ahead"]
    gain = pnl["bid_only"] - pnl["day_ahead"]
    low, high = ratio_interval(gain.to_numpy(), energy.to_numpy())
    print(f"The view gained {gain.sum() / energy.sum():.2f} GBP/MWh ({low:.2f} to {high:.2f}).")


if __name__ == "__main__":
    main()
