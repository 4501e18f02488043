"""The bank in Tang and Du, "Measuring Interest Rate Risk with Embedded Option Using HPL-MC"."""

import numpy as np

from bookrisk import BankingBook, DurationGaps
from termstructure import Curve

_NAMES = ["cash", "30-year FNMA", "10-year loan", "10-year deposit", "3-year deposit"]
_RATES = np.array([0, 0.05888, 0.1, 0.06, 0.05])
_FORWARD_RATE = 0.05888
_POOL = 9.6022, 6.3148
"""The printed durations of the mortgage pool: traditional and effective."""


def _values(adjusted: bool) -> list[float]:
    return [200, 300, 1000, -293, -907] if adjusted else [200, 300, 1000, -200, -1000]


def printed(adjusted: bool = False) -> DurationGaps:
    """Return the gaps of the printed figures: Table 4, or Tables 5 and 6 if `adjusted`."""
    return DurationGaps.from_figures(
        _values(adjusted),
        duration=[0, _POOL[0], 6.7588, 7.8016, 8.1077],
        effective_duration=[0, _POOL[1], 6.7588, 7.8016, 8.1077],
        id=_NAMES,
    )


def book(adjusted: bool = False, *, stated: bool = False) -> BankingBook:
    """Return the bank as contracts, each at the spread that puts it at par if never prepaid.

    The "3-year deposit" runs for ten years, since it has a ten-year bond's duration. The mortgage
    pool's printed durations do not follow from its terms. If `stated`, it has those and its printed
    value, and otherwise its borrowers' option is valued.
    """
    values, frequency = np.array(_values(adjusted)), np.array([1, 12, 1, 1, 1])
    spread = frequency * np.log1p(_RATES / frequency) - _FORWARD_RATE
    return BankingBook(
        id=_NAMES,
        kind=["cash", "loan", "bond", "deposit", "deposit"],
        balance=np.abs(values),
        rate=_RATES,
        term_months=[None, 360, 120, 120, 120],
        frequency=frequency,
        exercise=["none", "none" if stated else "payment-dates", "none", "none", "none"],
        prepays=[0, int(not stated), 0, 0, 0],
        stated_duration=[None, _POOL[0] if stated else None, None, None, None],
        stated_effective_duration=[None, _POOL[1] if stated else None, None, None, None],
        spread=spread * (_RATES > 0),
    )


def curve() -> Curve:
    """Flat at their forward rate."""
    return Curve.flat(_FORWARD_RATE)
