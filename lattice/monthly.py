"""Quick lattices for the thousand valuations that following a loan along paths takes.

On most dates a path only asks whether the customer leaves now or waits a month, and a lattice with
monthly steps answers exactly that. Only the dates on which a value is reported need a finer one.
"""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from lattice.dispatch import check_lattice
from lattice.ensemble import Ensemble
from lattice.grid import Layout
from loanbook.book import Book
from loanbook.cohorts import Cohort, split
from loanbook.results import Valuation
from loanbook.speeds import Speed
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel


def value_quickly(
    book: Book, curve: Curve, model: ShortRateModel, steps_per_year: int, speed: Speed | None
) -> Valuation[Floats]:
    """Value a small book on one plain lattice, with no tasks and no notes."""
    check_lattice(curve, model)
    (cohorts, ids), layout = _prepared(book, curve), Layout(steps_per_year)
    ensemble = Ensemble(layout, max(map(layout.reach, cohorts)), curve, model, speed)
    rows = np.empty((3, len(book)))
    for cohort in cohorts:
        rows[:, cohort.rows] = ensemble.value(cohort)
    no_option, value, accrued = rows * book.balance
    return Valuation(
        id=ids,
        balance=book.balance,
        value_no_option=no_option,
        option_value=no_option - value,
        value=value,
        accrued=accrued,
        price=100 * book.sign * (rows[1] - rows[2]),
    )


_PREPARED: "WeakKeyDictionary[Book, dict[object, tuple[list[Cohort], pd.Index[str]]]]"
_PREPARED = WeakKeyDictionary()


def _prepared(book: Book, curve: Curve) -> "tuple[list[Cohort], pd.Index[str]]":
    """A book is valued on many curves, and sorting a small one takes as long as valuing it."""
    by_date = _PREPARED.setdefault(book, {})
    if curve.date not in by_date:
        by_date[curve.date] = split(book, curve.date), book.id
    return by_date[curve.date]
