"""Sensitivities, calibration and hedge ratios, for any engine that meets `Pricer`."""

from greeks.backtesting import HedgeBacktest, backtest
from greeks.calibration import Calibration, CalibrationError, calibrate
from greeks.candidates import Candidate
from greeks.hedging import Hedge, hedge
from greeks.instruments import (
    AmortisingSwap,
    AmortisingSwaption,
    Bond,
    BondOption,
    Cap,
    Floor,
    Swap,
    Swaption,
)
from greeks.portfolio import instrument_values
from greeks.positions import Position
from greeks.quotes import VolQuote
from greeks.revaluation import Ladder, ladder
from greeks.sensitivities import Greeks, greeks
from loanbook.pricer import Pricer

# The names under which these were first released.
Backtest = HedgeBacktest

__all__ = [
    "AmortisingSwap",
    "AmortisingSwaption",
    "Backtest",
    "Bond",
    "BondOption",
    "Calibration",
    "CalibrationError",
    "Candidate",
    "Cap",
    "Floor",
    "Greeks",
    "Hedge",
    "HedgeBacktest",
    "Ladder",
    "Position",
    "Pricer",
    "Swap",
    "Swaption",
    "VolQuote",
    "backtest",
    "calibrate",
    "greeks",
    "hedge",
    "instrument_values",
    "ladder",
]
