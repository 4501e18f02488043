"""Options with one exercise date, used rationally: hedge instruments under a model with no lattice.

At the date each path knows its bond prices, so the customer compares what the loan would still pay
with the payoff. An expiry between two months takes the nearer month's rates.
"""

from dataclasses import dataclass, replace

import numpy as np

from loanbook.book import Book
from loanbook.cohorts import split
from loanbook.pricer import Engine
from loanbook.timetable import TIME_TOLERANCE
from montecarlo.estimates import Estimate, estimate, value_book
from montecarlo.rates import fit_dynamics
from montecarlo.rates.base import YieldRule, forward_yields
from montecarlo.sampling import leave_one_out
from montecarlo.schedules import lay_out, months_needed
from montecarlo.settings import Settings
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.models import ShortRateModel


@dataclass(frozen=True)
class _Right:
    """The customer gains `values @ exp(−tenors·yields) − payoff`, in today's money."""

    row: int
    step: int
    rule: YieldRule
    tenors: Floats
    values: Floats
    payoff: float


@dataclass(frozen=True)
class EuropeanPricer(Engine):
    """Values loans that have no option or one exercise date, on a simulator's paths."""

    simulator: Settings

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Estimate:
        """Value each loan at its own spread."""
        if not model.fits_curve:
            raise InputError(
                f"{model.name} does not reprice the curve, so it cannot value hedge "
                "instruments. Choose a fitted model, such as hull-white or cir.",
                field="model",
            )
        book.refuse(
            book.notice_months > 0,
            "notice_months",
            lambda _: f"this needs a lattice, and {model.name} has none. Choose another model.",
        )
        plain = replace(self.simulator.without_prepayment(), default_rate=None, progress=None)
        base, cohorts = value_book(book, curve, model, plain), split(book, curve.date)
        dynamics, rights = fit_dynamics(curve, model, months_needed(cohorts) + 1), []
        for cohort in (cohort for cohort in cohorts if cohort.timetable.has_option):
            if cohort.is_floating:
                raise InputError(
                    f"{model.name} has no lattice, which the option of a floating-rate instrument "
                    "needs. Choose a model with one, such as hull-white.",
                    field="model",
                )
            dates, schedules = cohort.timetable.exercise_times, lay_out([cohort], curve, None)
            p = max(
                np.searchsorted(cohort.times, (0 if dates is None else dates[0]) + TIME_TOLERANCE)
                - 1,
                0,
            )
            if dates is None or len(dates) > 1 or dates[0] - cohort.times[p] > TIME_TOLERANCE:
                raise InputError(
                    f"{model.name} has no lattice, so an instrument's option must have one "
                    "date, on a payment. Choose another instrument, or a model with a lattice.",
                    field="model",
                )
            tenors, step = cohort.times[p + 1 :] - cohort.times[p], round(12 * cohort.times[p])
            steps = np.full(len(tenors), step)
            rule, carry = (
                dynamics.yields(steps, tenors),
                np.exp(tenors * forward_yields(curve, steps, tenors)),
            )
            worth = curve.discount(cohort.times) * np.exp(
                -cohort.terms.spread[:, None] * cohort.times
            )
            values = cohort.sign * worth * (schedules.interest + schedules.scheduled_principal)
            payoffs = worth * (cohort.sign * schedules.balance + schedules.penalty)
            rights += [
                _Right(row, step, rule, tenors, values[at, p + 1 :] * carry, payoffs[at, p])
                for at, row in enumerate(cohort.rows)
            ]

        sampling = plain.sampling
        options = np.zeros((sampling.groups, len(book)))
        for group in range(sampling.groups if rights else 0):
            months = max(right.step for right in rights) + 1
            for shocks, count in sampling.batches(group, months, dynamics.factors):
                states, deflators = dynamics.simulate(shocks)
                for right in rights:
                    bonds = np.exp(-right.tenors[:, None] * right.rule(states))
                    gains = np.maximum(
                        (right.values[:, None] * bonds).sum(axis=0) - right.payoff, 0
                    )
                    options[group, right.row] += (gains * deflators[right.step])[:count].sum()
        size = np.where(book.notional > 0, book.notional, 1.0)
        replicates = base.replicates / size
        replicates[1] -= leave_one_out(options / sampling.size)
        return estimate(book, replicates, base.accrued / size, list(base.notes))
