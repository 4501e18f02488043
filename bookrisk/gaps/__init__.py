"""Duration and convexity gaps, and the rebalancing that closes them."""

from bookrisk.gaps.measuring import gap
from bookrisk.gaps.rebalancing import Rebalancing, close_with_hedges, rebalance
from bookrisk.gaps.result import Gaps

__all__ = ["Gaps", "Rebalancing", "close_with_hedges", "gap", "rebalance"]
