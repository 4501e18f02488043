"""Charts of results, in one style.

Each takes a result and Matplotlib axes, draws, and returns the axes. Without axes it makes a new
figure. Matplotlib is imported only then.
"""

from prepay.charts.hedging import hedged_against_unhedged, key_rates, price_against_rates
from prepay.charts.nodes import exercise_boundary, lattice

__all__ = [
    "exercise_boundary",
    "hedged_against_unhedged",
    "key_rates",
    "lattice",
    "price_against_rates",
]
