"""Simulated values that know their sampling noise."""

from dataclasses import dataclass, field, replace

import numpy as np

from loanbook.book import Book
from loanbook.results import Valuation
from montecarlo.accumulators import at_spread, fixed_values, floating_values, present_values
from montecarlo.engine import Run
from montecarlo.memory import Memory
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
        """Return the same valuation from all the paths but one group's."""
        no_option, value = self.replicates[:, group + 1]
        return replace(self, value_no_option=no_option, value=value, option_value=no_option - value)


def estimate(book: Book, replicates: Floats, accrued: Floats, notes: list[str]) -> Estimate:
    """Gather values and accrued interest that are per unit of balance."""
    (no_option, value), size = replicates[:, 0], book.notional
    return Estimate(
        id=book.id,
        balance=np.array(book.balance),
        value_no_option=no_option * size,
        option_value=(no_option - value) * size,
        value=value * size,
        accrued=accrued * size + 0.0,
        price=100 * book.sign * (value - accrued) + 100 * book.is_undrawn,
        replicates=replicates * size,
        notes=tuple(notes),
    )


def is_fixed(plan: Plan) -> Bools:
    """Say by loan whether the same customers prepay on every path."""
    has_no_habits = ~plan.schedules.is_open.any(axis=1) | (plan.behaviour is None)
    return np.asarray(has_no_habits & (not plan.holders))


def accrued_interest(plan: Plan, strip: str | None) -> Floats:
    """Return each loan's accrued interest per unit of balance, with its sign."""
    return plan.schedules.sign * plan.schedules.accrued * (strip != "po")


def value_book(
    book: Book,
    curve: Curve,
    model: ShortRateModel,
    settings: Settings,
    memory: Memory | None = None,
) -> Estimate:
    """Value each loan at its own spread. Payments that ignore rates are valued exactly.

    The customers of an aged book start from `memory`, if it is given.
    """
    check_market(curve, model)
    run = Run(book, curve, model, settings)
    replicates, accrued = (
        np.empty((2, settings.sampling.groups + 1, len(book))),
        np.empty(len(book)),
    )
    for plan in map(memory.applied, run.plans()) if memory else run.plans():
        schedules, rows, fixed = plan.schedules, plan.schedules.rows, is_fixed(plan)
        at_speed = [] if plan.reads_rates else list(plan.formulas)
        is_exact = model.fits_curve and fixed.all() and not at_speed and not plan.has_floating
        group_means = None if is_exact else run.group_means(plan)
        plain = fixed_values(
            schedules, None if model.fits_curve else group_means, curve, settings.strip
        )
        plain = at_spread(plain, schedules.time, book.spread[rows])
        replicates[:, :, rows] = plain if model.fits_curve else leave_one_out(plain)
        if group_means is not None:
            values = present_values(schedules, group_means, curve, settings.strip)
            values = leave_one_out(at_spread(values, schedules.time, book.spread[rows]))
            replicates[1][:, rows[~fixed]] = values[:, ~fixed]
            replicates[:, :, rows[at_speed]] = values[:, at_speed]  # penalties at each path's rates
            if (floats := schedules.is_floating).any():
                alone = floating_values(schedules, group_means, curve, settings.strip)
                alone = leave_one_out(at_spread(alone, schedules.time, book.spread[rows]))
                both = np.array([np.where(fixed, values, alone), values])
                replicates[:, :, rows[floats]] = both[:, :, floats]
        accrued[rows] = accrued_interest(plan, settings.strip)
    return estimate(book, replicates, accrued, run.notes)
