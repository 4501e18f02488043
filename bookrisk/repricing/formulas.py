"""A penalty's market formula on the dates of a scenario.

A run-off charges background prepayment at today's forward rates. On a path, those who have left
since the date before are charged at the rates of the date instead. Amounts are per unit of today's
balance, and arrays are [step, loan].
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from loanbook.penalty_basis import PenaltyBasis
from loanbook.projection import formula_on_prepayment, project
from loanbook.speeds import Speed
from termstructure import Curve
from termstructure.arrays import Floats


class DatedFormula(NamedTuple):
    """A cohort's formula.

    Attributes:
        basis: What leaving costs on each date.
        charged: The background prepayments so far on which the formula is charged.
        on_forwards: What it has added to their penalties at today's forward rates.
    """

    basis: PenaltyBasis
    charged: Floats
    on_forwards: Floats

    @staticmethod
    def of(basis: PenaltyBasis, curve: Curve, times: Floats, speed: Speed | None) -> "DatedFormula":
        """Add up the background prepayments to each of `times`."""
        cohort = basis.cohort
        if not (speed and times.any()):
            return DatedFormula(basis, *np.zeros((2, len(times), len(cohort))))
        made = np.minimum([cohort.timetable.aged(time).past for time in times], cohort.payments)
        amounts = formula_on_prepayment(project(cohort, curve, speed, made[-1]), curve)
        return DatedFormula(basis, *(each.cumsum(axis=0)[made] for each in amounts))

    def repriced(self, step: int, time: float, logs: Callable[[Floats], Floats]) -> Floats:
        """Return what all past penalties gain if charged on a date's curves: [curve, loan]."""
        basis = self.basis.at(step)
        added = basis.added(basis.formula_share(time, logs, is_banks=True))
        return np.asarray(self.charged[step] * added - self.on_forwards[step])

    @property
    def leavers(self) -> Floats:
        """The charged prepayments since the date before, over the balance that is charged then."""
        charged = np.where(self.basis.charged > 1e-9, self.basis.charged, np.inf)
        return np.asarray(np.diff(self.charged, axis=0, prepend=0.0) / charged)
