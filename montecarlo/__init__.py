"""The path-dependent simulator, for customers who prepay late, early or never."""

from loanbook.behaviour import (
    OTS,
    Behaviour,
    Kiyama,
    McConnellSingh,
    PrepaymentInputs,
    SchwartzTorous,
    SCurve,
    Sherris,
    USMortgage,
    Zipkin,
)
from montecarlo.finite_pool import FinitePoolRisk, finite_pool_risk
from montecarlo.fitting import PrepaymentFit, fit_prepayment
from montecarlo.flat_curve import FlatCurveOption, flat_curve_option
from montecarlo.fuzzy import fuzzy_intervals
from montecarlo.paths import RatePaths, rate_paths
from montecarlo.pool_analytics import Yields, cash_flows, yields
from montecarlo.pricing import MonteCarloPricer
from montecarlo.simulation import Simulation, simulate

# The names under which these were first released.
Month = PrepaymentInputs
Stray = FinitePoolRisk
draw_loans = finite_pool_risk

__all__ = [
    "OTS",
    "Behaviour",
    "FinitePoolRisk",
    "FlatCurveOption",
    "Kiyama",
    "McConnellSingh",
    "MonteCarloPricer",
    "Month",
    "PrepaymentFit",
    "PrepaymentInputs",
    "RatePaths",
    "SCurve",
    "SchwartzTorous",
    "Sherris",
    "Simulation",
    "Stray",
    "USMortgage",
    "Yields",
    "Zipkin",
    "cash_flows",
    "draw_loans",
    "finite_pool_risk",
    "fit_prepayment",
    "flat_curve_option",
    "fuzzy_intervals",
    "rate_paths",
    "simulate",
    "yields",
]
