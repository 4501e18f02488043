"""The simulator as a pricer, for greeks, hedges and the portfolio layer."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from loanbook.book import Book
from loanbook.results import Valuation
from montecarlo.engine import Run
from montecarlo.figures import at_spread, fixed_values, present_values
from montecarlo.plan import Plan
from montecarlo.sampling import leave_one_out
from montecarlo.settings import Settings
from termstructure.arrays import Bools, Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel, check_market


@dataclass(frozen=True, eq=False)
class Estimate(Valuation[Floats]):
    """A simulated valuation, which also knows its sampling noise."""

    replicates: Floats = field(kw_only=True, repr=False)
    """The value without the option and with it, in money: [2, replicate, loan]. Replicate 0 has all
    the paths, and each of the others leaves one group out."""

    def without_group(self, group: int) -> Valuation[Floats]:
        """The same valuation from all the paths but one group's."""
        no_option, value = self.replicates[:, group + 1]
        return replace(self, value_no_option=no_option, value=value, option_value=no_option - value)


def estimate(book: Book, replicates: Floats, accrued: Floats, notes: list[str]) -> Estimate:
    """Gather values and accrued interest that are per unit of balance."""
    (no_option, value), balance = replicates[:, 0], book.balance
    return Estimate(
        id=book.id,
        balance=np.array(balance),
        value_no_option=no_option * balance,
        option_value=(no_option - value) * balance,
        value=value * balance,
        accrued=accrued * balance + 0.0,
        price=100 * book.sign * (value - accrued),
        replicates=replicates * balance,
        notes=tuple(notes),
    )


def is_fixed(plan: Plan) -> Bools:
    """By loan, whether its payments are the same on every path."""
    return np.asarray(~plan.schedules.is_open.any(axis=1) | (plan.behaviour is None))


def accrued_interest(plan: Plan, strip: str | None) -> Floats:
    """By loan, with its sign."""
    return plan.schedules.sign * plan.schedules.accrued * (strip != "po")


@dataclass(frozen=True, kw_only=True)
class MonteCarloPricer(Settings):
    """The simulator with its settings, as an object that other code can value books with.

    Every valuation uses the same random numbers, whatever the loans and the curve.

    Attributes:
        prepayment: A model such as `OTS()`, a plain function of a `Month`, a speed, a spelling
            such as `sherris` or `psa:150`, or None for no prepayment.
        paths: How many, rounded up to fill the independent groups.
        seed: A whole number from 0.
        sampler: `hybrid`, `antithetic` or `pseudo`.
        control_variates: Correct the sample by its misses on quantities with known means.
        refinancing_tenor: Of the continuous zero rate that customers compare theirs with.
        refinancing_spread: Of a new loan's rate over that, a decimal. It is 1.5% by default, and 0
            under Sherris's processes.
        deposit_spread: Likewise for a new deposit's rate.
        strip: `io` or `po`, to value only the interest with the penalties, or only the principal.
        threads: How many local threads; by default one for each core.
        executor: Runs the tasks instead of local threads.
        progress: Called with the number of loans done and the number in all.
    """

    step_scale: ClassVar[float] = 5.0
    """Small bumps are this many times the usual, since a model with thresholds moves in jumps."""

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Estimate:
        """Value each loan at its own spread. Payments that ignore rates are valued exactly."""
        check_market(curve, model)
        run = Run(book, curve, model, self)
        replicates, accrued = (
            np.empty((2, self.sampling.groups + 1, len(book))),
            np.empty(len(book)),
        )
        for plan in run.plans():
            schedules, rows, fixed = plan.schedules, plan.schedules.rows, is_fixed(plan)
            tallies = None if model.fits_curve and fixed.all() else run.tallies(plan)
            plain = fixed_values(
                schedules, None if model.fits_curve else tallies, curve, self.strip
            )
            plain = at_spread(plain, schedules.time, book.spread[rows])
            replicates[:, :, rows] = plain if model.fits_curve else leave_one_out(plain)
            if tallies is not None:
                values = present_values(schedules, tallies, curve, self.strip)
                values = leave_one_out(at_spread(values, schedules.time, book.spread[rows]))
                replicates[1][:, rows[~fixed]] = values[:, ~fixed]
            accrued[rows] = accrued_interest(plan, self.strip)
        return estimate(book, replicates, accrued, run.notes)
