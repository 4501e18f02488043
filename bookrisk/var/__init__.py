"""Value at risk: from sensitivities, from history and from simulated paths, with a backtest."""

from bookrisk.var.api import value_at_risk
from bookrisk.var.backtesting import Kupiec, VarBacktest, backtest_var, basel_zone, kupiec
from bookrisk.var.result import ValueAtRisk

__all__ = [
    "Kupiec",
    "ValueAtRisk",
    "VarBacktest",
    "backtest_var",
    "basel_zone",
    "kupiec",
    "value_at_risk",
]
