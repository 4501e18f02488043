"""Tang and Du's fuzzy rate and volatility, as intervals for price, OAS and duration.

The level of rates and the volatility are parabolic fuzzy numbers of order n: membership is
`(1 − |x − centre| / width)ⁿ`, so the values with membership α or more lie within
`width · (1 − α^(1/n))` of the centre. A figure's interval at α is its range over that box. It need
not be monotonic, so the range is taken over the corners and the middles of the sides, of this box
and of all smaller ones.
"""

from collections.abc import Iterable
from itertools import product
from typing import Unpack

import numpy as np
import pandas as pd

from loanbook.book import Book
from loanbook.loan import Loan, as_book
from montecarlo.pricing import MonteCarloPricer
from montecarlo.sampling import std_error
from montecarlo.settings import Options
from montecarlo.simulation import simulate
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.errors import InputError, check_list, check_number, check_rate, located
from termstructure.models import ShortRateModel, check_market
from termstructure.volatility import VolCurve

LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)
_BUMP = 0.0025


def fuzzy_intervals(
    loans: Loan | Book | Iterable[Loan],
    curve: Curve,
    model: ShortRateModel,
    *,
    rate_width: float = 0.005,
    vol_width: float = 0.2,
    order: float = 2.0,
    levels: Iterable[float] = LEVELS,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Find the intervals of price, OAS and duration when rates and volatility are fuzzy.

    The price is per 100 at the loan's own spread. The OAS gives its `market_price`, or without one
    its price at the centre. The duration is effective, over ±25 bp at the loan's own spread.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve, which is the centre of the fuzzy level of rates.
        model: The rate model, whose volatility is the centre of the fuzzy one.
        rate_width: The most by which the zero rates may be off, as a decimal.
        vol_width: The most by which the volatility may be off, as a share of itself.
        order: The order n of the parabolic numbers. An order of 1 makes them triangular.
        levels: The memberships to report, from 0 to 1.
        **options: The fields of `MonteCarloPricer`: `prepayment`, `paths`, `seed`, `sampler`,
            `control_variates`, `refinancing_tenor`, `refinancing_spread`, `deposit_spread`,
            `strip`, `threads`, `executor` and `progress`.

    Returns:
        A table with a row for each loan and level, which has each interval's ends and their
        standard errors.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> table = pp.fuzzy_intervals(loan, curve, model, levels=[0, 1], paths=64)
        >>> (table.price_high - table.price_low).round().tolist()
        [4.0, 0.0]

    Source:
        Tang and Du, *Measuring Interest Rate Risk with Embedded Option Using HPL-MC*.
    """
    check_market(curve, model)
    book = as_book(loans)
    widths = (
        check_rate("rate_width", rate_width, minimum=0),
        check_rate("vol_width", vol_width, minimum=0),
    )
    if check_number("order", order) <= 0:
        raise InputError(f"{order:g} is not positive. Give one such as 2.", field="order")
    alphas = sorted({check_number("levels", x, minimum=0) for x in check_list("levels", levels)})
    if not alphas or alphas[-1] > 1:
        raise InputError(f"{alphas} are not memberships. Give some from 0 to 1.", field="levels")
    centre = simulate(book, curve, model, **options)
    if options.get("mortgage_rate") is not None:  # its spread is held while the curve moves
        spread = MonteCarloPricer(**options).loan_spread(model, curve)
        options = {**options, "mortgage_rate": None, "refinancing_spread": spread}
    book = book.replace(
        market_price=np.where(np.isnan(book.market_price), centre.price, book.market_price)
    )

    points: dict[tuple[float, float], Floats] = {}
    tables = []
    for alpha in reversed(alphas):
        reach = 1 - alpha ** (1 / order)
        for rate, vol in product(*([-reach * width, 0.0, reach * width] for width in widths)):
            if (rate, vol) not in points:
                with located(f"with rates {rate * 1e4:+.0f} bp and volatility {vol:+.0%}, "):
                    points[rate, vol] = _figures(
                        book, curve.shifted(rate), _scaled(model, vol), options
                    )
        tables.append(_ranges(np.array(list(points.values()))).assign(membership=alpha))
    frame = pd.concat(reversed(tables)).sort_index(kind="stable")
    frame.insert(0, "membership", frame.pop("membership"))
    frame.insert(0, "id", book.id[frame.index.to_numpy()])
    frame.attrs["notes"] = centre.notes
    return frame.reset_index(drop=True)


def _scaled(model: ShortRateModel, change: float) -> ShortRateModel:
    vols = model.vol_curve
    return model.with_vol(VolCurve(vols.tenors, (1 + change) * np.array(vols.vols)))


def _figures(book: Book, curve: Curve, model: ShortRateModel, options: Options) -> Floats:
    """Return price, OAS and duration, as [figure, its value or its error, loan]."""
    result = simulate(book, curve, model, **options)
    pricer = MonteCarloPricer(**options)
    down, base, up = (
        pricer.value(book, curve.shifted(x), model).replicates[1] for x in (-_BUMP, 0.0, _BUMP)
    )
    durations = (down - up) / (2 * _BUMP) / np.where(base == 0, np.inf, base)
    return np.array(
        [
            [result.price, result.std_error],
            [result.oas, result.std_errors["oas"]],
            [durations[0], std_error(durations)],
        ]
    )


def _ranges(points: Floats) -> pd.DataFrame:
    """Return the ends of each figure's range over [point, figure, value or error, loan]."""
    ends, errors, loans = {}, {}, np.arange(points.shape[-1])
    for name, (values, std_errors) in zip(
        ("price", "oas", "duration"), points.transpose(1, 2, 0, 3), strict=True
    ):
        for end, at in {"low": values.argmin(axis=0), "high": values.argmax(axis=0)}.items():
            ends[f"{name}_{end}"] = values[at, loans]
            errors[f"std_error_{name}_{end}"] = std_errors[at, loans]
    return pd.DataFrame(ends | errors)
