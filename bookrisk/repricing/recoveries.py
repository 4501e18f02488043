"""What loans that have already defaulted will still bring, on each date of a scenario."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from loanbook import Speed
from loanbook.cohorts import Cohort
from loanbook.projection import project
from termstructure import Curve
from termstructure.arrays import Floats


class Recoveries(NamedTuple):
    """A cohort's advances and recoveries, which are paid whether or not the others prepay.

    Attributes:
        years: By step, the time from its date until the bank gets each payment.
        amounts: By step, those payments in money: [payment, loan].
    """

    cohort: Cohort
    years: list[Floats]
    amounts: list[Floats]

    @staticmethod
    def of(
        cohort: Cohort, curve: Curve, times: Floats, speed: Speed | None, size: Floats
    ) -> "Recoveries":
        """Lay out the payments after each of `times`, for loans of these sizes."""
        projection, years, amounts = project(cohort, curve, speed), [], []
        assert projection.defaulted
        for time in times:
            made = (cohort.timetable.aged(time) if time else cohort.timetable).past
            cash = projection.defaulted.still_due(made)[0].T * size
            years.append((projection.times - time + cohort.delay)[cash.any(axis=1)])
            amounts.append(cash[cash.any(axis=1)])
        return Recoveries(cohort, years, amounts)

    def value(self, step: int, logs: Callable[[Floats], Floats]) -> Floats:
        """Return their value on a date's curves, which `logs` gives: [curve, loan]."""
        if not len(years := self.years[step]):
            return np.zeros((1, len(self.cohort)))
        after_spread = self.amounts[step] * np.exp(-years[:, None] * self.cohort.terms.spread)
        return np.asarray(np.exp(logs(years)) @ after_spread)
