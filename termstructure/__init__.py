"""What the market says: day counts, curves, volatilities and short-rate model parameters."""

from termstructure.curve import Curve
from termstructure.dates import year_fraction
from termstructure.errors import InputError, InputNote
from termstructure.history import CurveHistory
from termstructure.models import BlackKarasinski, HullWhite, Lognormal, Normal, ShortRateModel
from termstructure.simulated_models import (
    ExtendedCIR,
    SherrisLognormal,
    SherrisMeanReverting,
    SherrisNormal,
    TwoFactorHJM,
)
from termstructure.volatility import VolCurve, price_vol, yield_vol

__all__ = [
    "BlackKarasinski",
    "Curve",
    "CurveHistory",
    "ExtendedCIR",
    "HullWhite",
    "InputError",
    "InputNote",
    "Lognormal",
    "Normal",
    "SherrisLognormal",
    "SherrisMeanReverting",
    "SherrisNormal",
    "ShortRateModel",
    "TwoFactorHJM",
    "VolCurve",
    "price_vol",
    "year_fraction",
    "yield_vol",
]
