"""Yoshifuji's earnings at risk and expanded value at risk, under a bank's strategy."""

from bookrisk.earnings.desk import Desk
from bookrisk.earnings.measuring import compare_strategies, ear
from bookrisk.earnings.result import Comparison, Earnings
from bookrisk.earnings.strategies import STRATEGIES, Strategy

__all__ = ["STRATEGIES", "Comparison", "Desk", "Earnings", "Strategy", "compare_strategies", "ear"]
