"""Duration and convexity gaps, and the rebalancing that closes them."""

from bookrisk.gaps.api import gap
from bookrisk.gaps.rebalancing import Rebalancing, close_with_hedges, rebalance
from bookrisk.gaps.result import DurationGaps

# The names under which these were first released.
Gaps = DurationGaps

__all__ = ["DurationGaps", "Gaps", "Rebalancing", "close_with_hedges", "gap", "rebalance"]
