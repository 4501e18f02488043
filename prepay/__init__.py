"""Price and hedge loans that the borrower may repay early.

>>> import prepay as pp
>>> loan = pp.Loan(balance=400_000, rate=0.055, term_months=360, spread=0.01)
>>> result = pp.price(loan, pp.Curve.flat(0.045), pp.Lognormal(vol=0.18))
>>> result.option_value > 0
True

Rates are decimals, times are years, and values are money from the bank's side.
"""

from prepay import _shadow  # noqa: F401  (must run before the imports below)

# isort: split
from greeks import (
    AmortisingSwap,
    AmortisingSwaption,
    Backtest,
    Bond,
    BondOption,
    Calibration,
    CalibrationError,
    Candidate,
    Cap,
    Floor,
    Greeks,
    Hedge,
    Ladder,
    Pricer,
    Swap,
    Swaption,
    VolQuote,
    backtest,
    calibrate,
    greeks,
    hedge,
    instrument_values,
    ladder,
)
from lattice import (
    FairRate,
    Lattice,
    LatticePricer,
    Life,
    NodeValues,
    fair_rate,
    fit_lattice,
    life,
    oas,
    price,
)
from loanbook import (
    CPR,
    PSA,
    Book,
    CPRVector,
    Loan,
    LogLogistic,
    Penalty,
    Schedule,
    Speed,
    Valuation,
)
from prepay.demo import demo_book, demo_curve
from prepay.files.curves import read_curve, read_history
from prepay.files.hedges import read_instruments, read_scenarios
from prepay.files.models import read_model, save_model
from prepay.files.quotes import read_quotes
from prepay.files.tapes import read_book
from prepay.files.vols import read_vols
from termstructure import (
    BlackKarasinski,
    Curve,
    CurveHistory,
    HullWhite,
    InputError,
    InputNote,
    Lognormal,
    Normal,
    ShortRateModel,
    VolCurve,
    price_vol,
    year_fraction,
    yield_vol,
)

__version__ = "0.1.0"

__all__ = [
    "CPR",
    "PSA",
    "AmortisingSwap",
    "AmortisingSwaption",
    "Backtest",
    "BlackKarasinski",
    "Bond",
    "BondOption",
    "Book",
    "CPRVector",
    "Calibration",
    "CalibrationError",
    "Candidate",
    "Cap",
    "Curve",
    "CurveHistory",
    "FairRate",
    "Floor",
    "Greeks",
    "Hedge",
    "HullWhite",
    "InputError",
    "InputNote",
    "Ladder",
    "Lattice",
    "LatticePricer",
    "Life",
    "Loan",
    "LogLogistic",
    "Lognormal",
    "NodeValues",
    "Normal",
    "Penalty",
    "Pricer",
    "Schedule",
    "ShortRateModel",
    "Speed",
    "Swap",
    "Swaption",
    "Valuation",
    "VolCurve",
    "VolQuote",
    "backtest",
    "calibrate",
    "demo_book",
    "demo_curve",
    "fair_rate",
    "fit_lattice",
    "greeks",
    "hedge",
    "instrument_values",
    "ladder",
    "life",
    "oas",
    "price",
    "price_vol",
    "read_book",
    "read_curve",
    "read_history",
    "read_instruments",
    "read_model",
    "read_quotes",
    "read_scenarios",
    "read_vols",
    "save_model",
    "year_fraction",
    "yield_vol",
]
