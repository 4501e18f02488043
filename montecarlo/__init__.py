"""The path-dependent simulator, for customers who prepay late, early or never."""

from montecarlo.behaviour import (
    OTS,
    Behaviour,
    McConnellSingh,
    Month,
    SchwartzTorous,
    Sherris,
    Zipkin,
)
from montecarlo.draws import Stray, draw_loans
from montecarlo.fitting import PrepaymentFit, fit_prepayment
from montecarlo.flat_curve import FlatCurveOption, flat_curve_option
from montecarlo.fuzzy import fuzzy_intervals
from montecarlo.paths import RatePaths, rate_paths
from montecarlo.pools import Yields, cash_flows, yields
from montecarlo.pricing import MonteCarloPricer
from montecarlo.simulation import Simulation, simulate

__all__ = [
    "OTS",
    "Behaviour",
    "FlatCurveOption",
    "McConnellSingh",
    "MonteCarloPricer",
    "Month",
    "PrepaymentFit",
    "RatePaths",
    "SchwartzTorous",
    "Sherris",
    "Simulation",
    "Stray",
    "Yields",
    "Zipkin",
    "cash_flows",
    "draw_loans",
    "fit_prepayment",
    "flat_curve_option",
    "fuzzy_intervals",
    "rate_paths",
    "simulate",
    "yields",
]
