"""The tables of docs/desk/balancing.md: the desk's model on real prices in three countries.

Run `python -m benchmarks.desk_years FOLDER [2019] [2024] [britain] [turkey]`, where FOLDER holds
the data sets that the page names, as `intraday/germany_2018_2019`, `smard/germany_2023_2024`,
`netztransparenz`, `great_britain` and `turkey_2024`.
"""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import pandas as pd

import calibration
import jaxsoc
from jaxsoc import BacktestResult, Config, DeskConfig, Market
from jaxsoc.data import read_intraday_prices, read_market
from jaxsoc.intervals import ratio_interval

EXAMPLES = Path(__file__).parents[1] / "examples"
GERMANY = EXAMPLES / "germany.toml"
_TIMELINE = ("trading_minutes", "lead_minutes", "delivery_minutes", "decision_minutes")


def _show(title: str, *parts: object) -> None:
    with pd.option_context(
        "display.float_format", "{:,.3f}".format, "display.max_columns", None, "display.width", 200
    ):
        print(f"\n== {title} ==", *parts, sep="\n", flush=True)


def _show_result(title: str, result: BacktestResult) -> None:
    _show(title, result, result.balancing, result.breakdown.T, result.trade_off, *result.caveats)


def _with_and_without_curtailment(
    title: str, market: pd.DataFrame, config: DeskConfig, **choices: Any
) -> BacktestResult:
    for floor in (config.market.curtailment_price, None):
        rules = dataclasses.replace(config.market, curtailment_price=floor)
        result = jaxsoc.backtest(market, dataclasses.replace(config, market=rules), **choices)
        _show_result(f"{title}, curtailment at {floor}", result)
    return result


def _paper_beside(desk: BacktestResult, paper: BacktestResult) -> pd.Series:
    """The paper's policy at real imbalance prices, on the products that both have traded."""
    idle, policy = (
        result.days[result.days["strategy"] == name].set_index("delivery_start")
        for result, name in ((desk, "day_ahead"), (paper, "optimal"))
    )
    real = "pnl_at_imbalance_price"
    rows = pd.DataFrame(
        {
            "cost": idle["day_ahead_value"] - policy[real],
            "over_day_ahead": idle[real] - policy[real],
            "gain_at_its_penalty": paper.days.pivot(
                index="delivery_start", columns="strategy", values="pnl"
            ).eval("optimal - day_ahead"),
            "turnover": policy["turnover_mwh"],
            "imbalance": policy["imbalance_mwh"].abs(),
            "energy": idle["delivered_mwh"],
        }
    ).dropna()
    daily = rows.groupby(rows.index.date).sum()
    figures = daily.sum() / daily["energy"].sum()
    figures["low"], figures["high"] = ratio_interval(
        daily["over_day_ahead"].values, daily["energy"].values
    )
    figures["products"] = len(rows)
    return figures.drop("energy")


def trades_of_2019(folder: Path) -> None:
    files = folder / "intraday" / "germany_2018_2019"
    market, prices = read_market(files / "market.csv"), read_intraday_prices(files / "prices.csv")
    fit = calibration.fit_market(
        market, jaxsoc.load_config(GERMANY), prices=prices, end="2018-12-31"
    )
    _show("Fitted on 2018", fit)
    choices = {"prices": prices, "start": "2019-01-01"}
    desk = _with_and_without_curtailment("2019", market, fit.config, **choices)
    bidding = jaxsoc.backtest(market, fit.config, position="bid", **choices)
    _show("2019, with the policy's own bid", *bidding.headline)

    rules = fit.config.market
    shared = (*_TIMELINE, "impact", "impact_profile")
    table_one = Config(market=Market(**{name: getattr(rules, name) for name in shared}))
    fitted = calibration.fit_market(market, table_one, prices=prices, end="2018-12-31").config
    choices |= {"delivery": "all", "position": "day-ahead", "capacity": 1000.0}
    for title, config in (("its own parameters", table_one), ("a fit on 2018", fitted)):
        _show(
            f"The paper's model with {title}",
            _paper_beside(desk, jaxsoc.backtest(market, config, **choices)),
        )


def index_of_2024(folder: Path) -> None:
    market = read_market([folder / "smard" / "germany_2023_2024", folder / "netztransparenz"])
    fit = calibration.fit_market(market, jaxsoc.load_config(GERMANY), end="2023-12-31")
    _show("Fitted on 2023", fit)
    _with_and_without_curtailment("2024", market, fit.config)


def _fit_and_trade(path: Path, config: str, end: str, start: str) -> None:
    market = read_market(path)
    fit = calibration.fit_market(market, jaxsoc.load_config(EXAMPLES / config), end=end)
    _show(f"{path.name}, fitted up to {end}", fit)
    _show_result(f"{path.name}, from {start}", jaxsoc.backtest(market, fit.config, start=start))


def britain(folder: Path) -> None:
    path = folder / "great_britain" / "market.csv"
    _fit_and_trade(path, "britain.toml", "2023-12-31", "2024-02-20")


def turkey(folder: Path) -> None:
    for path in sorted((folder / "turkey_2024").glob("*.csv")):
        _fit_and_trade(path, "turkey.toml", "2024-04-30", "2024-05-01")


def main() -> None:
    years = {"2019": trades_of_2019, "2024": index_of_2024, "britain": britain, "turkey": turkey}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("years", nargs="*", metavar="RUN", help=" or ".join(years))
    args = parser.parse_args()
    if unknown := set(args.years) - set(years):
        parser.error(f"no such run: {', '.join(unknown)}")
    jaxsoc.configure()
    for year in args.years or years:
        years[year](args.folder)


if __name__ == "__main__":
    main()
