"""A simulation and a backtest, on whatever devices this process has."""

import jax

import jaxsoc
from tests.cases import short


def results():
    problem = short()
    pnl = jaxsoc.simulate_pnl(problem, jaxsoc.solve(problem).policy, 1300)
    config = jaxsoc.Config(market=jaxsoc.Market(trading_minutes=120, decision_minutes=15))
    days = jaxsoc.backtest(jaxsoc.data.generate_market(13), config, capacity=100).days
    return {"devices": jax.device_count(), "pnl": pnl, "days": days["pnl"]}
