"""Sensitivities, calibration and hedge ratios, for any engine that meets `Pricer`."""

from greeks.backtesting import Backtest, backtest
from greeks.basket import instrument_values
from greeks.calibration import Calibration, CalibrationError, calibrate
from greeks.hedging import Candidate, Hedge, hedge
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
from greeks.pricer import Pricer
from greeks.quotes import VolQuote
from greeks.scenarios import Ladder, ladder
from greeks.sensitivities import Greeks, greeks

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
    "Ladder",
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
