"""The lattice engine: forward induction, one rollback for every model, and inspection."""

from lattice.allowance import policy as _policy  # noqa: F401  (it enters its planner)
from lattice.boundary import exercise_boundary
from lattice.conditional_curve import median_curve
from lattice.inspection import Lattice, NodeValues, fit_lattice
from lattice.pricing import FairRate, LatticePricer, Life, fair_rate, life, oas, price
from lattice.yield_volatilities import black_derman_toy

__all__ = [
    "FairRate",
    "Lattice",
    "LatticePricer",
    "Life",
    "NodeValues",
    "black_derman_toy",
    "exercise_boundary",
    "fair_rate",
    "fit_lattice",
    "life",
    "median_curve",
    "oas",
    "price",
]
