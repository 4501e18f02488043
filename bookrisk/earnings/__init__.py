"""Yoshifuji's earnings at risk and expanded value at risk, under a bank's strategy."""

from bookrisk.earnings.api import compare_strategies, ear
from bookrisk.earnings.result import Earnings, StrategyComparison
from bookrisk.earnings.strategies import STRATEGIES, Desk, Strategy

# The names under which these were first released.
Comparison = StrategyComparison

__all__ = [
    "STRATEGIES",
    "Comparison",
    "Desk",
    "Earnings",
    "Strategy",
    "StrategyComparison",
    "compare_strategies",
    "ear",
]
