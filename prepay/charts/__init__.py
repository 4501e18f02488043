"""Charts of results, in one style.

Each takes a result and Matplotlib axes, draws, and returns the axes. Without axes it makes a new
figure. Matplotlib is imported only then.
"""

from prepay.charts import style
from prepay.charts.hedging import (
    hedged_against_unhedged,
    key_rates,
    price_against_rates,
    risk_by_trades,
    waterfall,
)
from prepay.charts.nodes import exercise_boundary, lattice
from prepay.charts.pools import (
    convergence,
    pool_cash_flows,
    prepayment_speeds,
    rate_fan,
    rate_paths,
)
from prepay.charts.risk import loss_distribution, risk_against_return, risk_by_horizon
from prepay.charts.var import var_backtest

__all__ = [
    "convergence",
    "exercise_boundary",
    "hedged_against_unhedged",
    "key_rates",
    "lattice",
    "loss_distribution",
    "pool_cash_flows",
    "prepayment_speeds",
    "price_against_rates",
    "rate_fan",
    "rate_paths",
    "risk_against_return",
    "risk_by_horizon",
    "risk_by_trades",
    "style",
    "var_backtest",
    "waterfall",
]
