"""Strategies compared over past days: a tape of what was known, its replay, and the statistics."""

from jaxsoc.trading.backtest._brief import Card as Card
from jaxsoc.trading.backtest._brief import basis_of as basis_of
from jaxsoc.trading.backtest._brief import between as between
from jaxsoc.trading.backtest._brief import money as money
from jaxsoc.trading.backtest._brief import saving as saving
from jaxsoc.trading.backtest._brief import with_interval as with_interval
from jaxsoc.trading.backtest._caveats import Alert as Alert
from jaxsoc.trading.backtest._caveats import alerts_among as alerts_among
from jaxsoc.trading.backtest._compare import Comparison, compare
from jaxsoc.trading.backtest._demo import demo
from jaxsoc.trading.backtest._desk_findings import labels_of as labels_of
from jaxsoc.trading.backtest._findings import PART_LABELS as PART_LABELS
from jaxsoc.trading.backtest._paper import product_day
from jaxsoc.trading.backtest._paper import product_of as product_of
from jaxsoc.trading.backtest._paper import rules as paper_rules
from jaxsoc.trading.backtest._refits import FEWEST_FIT_DAYS as FEWEST_FIT_DAYS
from jaxsoc.trading.backtest._refits import Refit as Refit
from jaxsoc.trading.backtest._refits import fits_among as fits_among
from jaxsoc.trading.backtest._result import BacktestResult, load_backtest
from jaxsoc.trading.backtest._result import plain as plain
from jaxsoc.trading.backtest._result import write_summary as write_summary
from jaxsoc.trading.backtest._resume import Checkpoints as Checkpoints
from jaxsoc.trading.backtest._run import NO_CONFIG as NO_CONFIG
from jaxsoc.trading.backtest._run import backtest, tape
from jaxsoc.trading.backtest._statistics import PNL_COLUMNS as PNL_COLUMNS
from jaxsoc.trading.backtest._statistics import coinciding as coinciding
from jaxsoc.trading.backtest._statistics import daily_pnl as daily_pnl
from jaxsoc.trading.backtest._statistics import is_beyond_noise as is_beyond_noise
from jaxsoc.trading.backtest._tape import Replay, Tape, replay

__all__ = [
    "BacktestResult",
    "Comparison",
    "Replay",
    "Tape",
    "backtest",
    "compare",
    "demo",
    "load_backtest",
    "paper_rules",
    "product_day",
    "replay",
    "tape",
]
