"""Quick lattices for the thousand valuations that following a loan along paths takes.

On most dates a path only asks whether the customer leaves now or waits a month, and a lattice with
monthly steps answers exactly that. Only the dates on which a value is reported need a finer one.
"""

import math
from dataclasses import dataclass, fields
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from greeks.pricer import Pricer
from lattice import LatticePricer
from lattice.dispatch import check_lattice
from lattice.ensemble import Ensemble
from lattice.grid import Layout
from loanbook import Book, Valuation
from loanbook.cohorts import Cohort, split
from loanbook.speeds import as_speed
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class _Monthly(LatticePricer):
    reported: tuple[float, ...]
    reported_steps: int | None

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        is_reported = any(math.isclose(book.elapsed, time) for time in self.reported)
        steps = self.steps_per_year or (self.reported_steps if is_reported else 12)
        if steps is None or (is_reported and not book.elapsed):
            return super().value(book, curve, model)
        check_lattice(curve, model)
        (cohorts, ids), layout = _prepared(book, curve), Layout(steps)
        horizon = max(map(layout.reach, cohorts))
        ensemble = Ensemble(layout, horizon, curve, model, as_speed(self.prepayment))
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


def monthly(pricer: Pricer, reported: tuple[float, ...] = (), steps: int | None = None) -> Pricer:
    """The lattice with monthly steps, except for books that have aged by the `reported` years.

    Those get `steps` a year, or the full accuracy if that is None or they have not aged at all.
    Steps that the user chose hold throughout, and any other engine stays as it is.
    """
    if type(pricer) is not LatticePricer:
        return pricer
    settings = {each.name: getattr(pricer, each.name) for each in fields(pricer)}
    return _Monthly(**settings, reported=reported, reported_steps=steps)
