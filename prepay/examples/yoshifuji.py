"""The bond portfolio in Yoshifuji, "The EaR Model and the Expanded VaR Model".

Money is in hundreds of millions of yen. The figures are those of his Diagrams 5, 10 and 11.
"""

import numpy as np
import pandas as pd

from bookrisk import BankingBook, KeyRateScenarios
from lattice import price
from loanbook import Book
from termstructure import Curve, CurveHistory, InputError, Normal
from termstructure.dates import DateLike

FITTED_SCALE = 0.65
"""On the printed standard deviations. It was fitted to Diagram 5, and is no part of the paper."""

# fmt: off
_COUPONS = [5, 4.9, 4.8, 5, 4.8, 4.9, 6.4, 7.3, 6.4, 6.3,
            5.5, 5, 4.2, 4.4, 3.7, 4.6, 4.4, 3.3, 3.2, 3.1]
_FACES = [1500] * 4 + [1000] * 2 + [500] * 8 + [1000] * 2 + [1500] * 4
_BOOK_PRICES = [101, 103, 102, 102, 100, 101, 105, 112, 110, 110,
                107, 105, 105, 105, 99, 105, 105, 102, 101, 100]

_TENORS = [0.25, *range(1, 11)]
_YIELDS = [0.42, 0.69, 1.15, 1.58, 2.07, 2.43, 2.70, 2.97, 3.14, 3.23, 3.32]
_MEANS = [-102, -67, -32, -13, -4, 2, 1, -1, -2, -3, -5]  # in ten-thousandths
_DEVIATIONS = [282, 244, 202, 154, 121, 102, 88, 80, 69, 63, 59]  # in thousandths
_CORRELATIONS = [  # likewise, under the diagonal
    924,
    768, 860,
    674, 802, 947,
    589, 739, 847, 946,
    491, 646, 766, 893, 980,
    415, 570, 689, 833, 932, 978,
    345, 507, 629, 780, 888, 942, 980,
    332, 492, 624, 773, 871, 927, 968, 987,
    367, 515, 617, 768, 866, 917, 956, 973, 986,
    420, 552, 635, 763, 859, 907, 939, 938, 948, 948,
]

_DIAGRAM_5 = {
    "expected_earnings": [389, 345, 345, 330, 344, 324, 299, 254, 254, 242],
    "ear": [24, 96, 158, 202, 310, 423, 404, 444, 438, 473],
    "expected_total_return": [253, 260, 267, 251, 238, 266, 257, 296, 288, 293],
    "expanded_var": [873, 949, 949, 1068, 1114, 1220, 1418, 1159, 1046, 1131],
    "ear_normal": [18, 56, 88, 113, 156, 179, 188, 202, 225, 277],
    "expanded_var_normal": [723, 775, 873, 923, 952, 962, 1047, 989, 981, 957],
}
# fmt: on


def book() -> BankingBook:
    """Twenty government bonds in a barbell, maturing every half year from three months on."""
    months = np.datetime64("1996-11") + 6 * np.arange(20)
    return BankingBook(
        kind="bond",
        balance=_FACES,
        rate=np.round(np.array(_COUPONS) / 100, 6),
        maturity_date=months.astype("datetime64[D]") + 15,
        book_value=np.multiply(_FACES, _BOOK_PRICES) / 100,
    )


def curve() -> Curve:
    """Return the yields of 16 August 1996, read as par yields."""
    return Curve.from_par_yields(_TENORS, np.round(np.array(_YIELDS) / 100, 6), date="1996-08-16")


def scenarios(scale: float = 1.0, *, weekly_means: bool = False) -> KeyRateScenarios:
    """Return his key rates, from the printed means and deviations of their logarithms' changes.

    Args:
        scale: This multiplies the deviations, which are monthly.
        weekly_means: The means are those of weekly changes, as the history of yields shows. By
            default each is taken once a month, which comes nearer to his results.
    """
    vols, lower = scale * np.sqrt(12) * np.array(_DEVIATIONS) / 1000, np.zeros((11, 11))
    lower[np.tril_indices(11, -1)] = np.array(_CORRELATIONS) / 1000
    drifts = (52 if weekly_means else 12) * np.array(_MEANS) / 1e4 + vols**2 / 2
    return KeyRateScenarios(_TENORS, vols, lower + lower.T + np.eye(11), drifts=drifts)


def printed() -> pd.DataFrame:
    """Diagram 5, for strategy A, with the names and signs of `Earnings.to_frame`."""
    return pd.DataFrame({"period": range(1, 11), **_DIAGRAM_5})


def cost_against_market(history: CurveHistory, end: DateLike = "1996-08-16") -> pd.DataFrame:
    """Work out Diagram 13: ten years' profits at cost and at market value, along a real history.

    Each month the bank buys 150 of ten-year bonds at par and holds them to maturity, so it always
    has 18,000. It borrows at the curve's three-month rate.

    Args:
        history: Government yields over the twenty years up to `end`.
        end: The last date.

    Returns:
        A row for each half year, with its last `date`, the `earnings` at cost and the
        `total_return`, which adds the change in the unrealised gain.
    """
    months = pd.date_range(end=pd.Timestamp(end), periods=241, freq=pd.DateOffset(months=1))
    days = months.to_numpy("datetime64[D]")
    rows = np.searchsorted(history.dates, days, side="right") - 1
    if rows[0] < 0 or days[-1] - history.dates[rows[-1]] > np.timedelta64(7, "D"):
        raise InputError(f"this needs curves from {days[0]} to {days[-1]}.", field="history")
    curves = [history.curve(day) for day in history.dates[rows]]
    coupons = np.array(
        [
            2 * (1 - each.discount(10.0)) / each.discount(np.arange(1, 21) / 2).sum()
            for each in curves
        ]
    )
    maturities = (months + pd.DateOffset(years=10)).to_numpy("datetime64[D]")

    def held(month: int) -> slice:
        return slice(month - 119, month + 1)

    def gain(month: int) -> float:
        bonds = Book(
            balance=150,
            rate=coupons[held(month)],
            maturity_date=maturities[held(month)],
            frequency=2,
            repayment="bullet",
            exercise="none",
        )
        return float(1.5 * (price(bonds, curves[month], Normal(0.0)).price - 100).sum())

    margins = [
        150 * (coupons[held(month)] - curves[month].zero_rate(0.25)).sum() / 12
        for month in range(120, 240)
    ]
    earnings = np.reshape(margins, (20, 6)).sum(axis=1)
    gains = np.diff([gain(month) for month in range(120, 241, 6)])
    return pd.DataFrame(
        {"date": days[126::6], "earnings": earnings, "total_return": earnings + gains}
    )
