"""An allowance, and an option that the bank holds, along paths: each is used as suits its holder.

The lattice gives the policy. A prepayment model then only says who leaves by habit, and what is
left of a loan is the survival of those customers times the share that the allowance has not repaid.
Customers who follow a rational boundary leave where the policy says, at their model's pace.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loanbook.behaviour.mcconnell_singh import McConnellSingh
from loanbook.behaviour.settings import BehaviourSettings
from loanbook.book import Book
from loanbook.columns import Categories
from loanbook.exercise import NONE, Exercise
from loanbook.policy import EMPTY, Policy, follow, plan_policies
from loanbook.speeds import as_speed
from montecarlo.behaviour.covariates import in_steps
from montecarlo.behaviour.survival import at_positions
from montecarlo.schedules import Schedules
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel


class Holder(NamedTuple):
    """Whoever holds one loan's option. Columns are [payment, 1]."""

    policies: Sequence[Policy]  # for each group of customers, or one for all
    pace: Floats  # the share that leaves, of those for whom that is best
    sign: float  # 1 for the customer, −1 for the bank
    fee: Floats  # the part of the penalty that does not shrink with the loan
    free: Floats  # the share on which the rest is not charged

    def act(
        self,
        habits: Sequence[Floats],
        weights: Sequence[float],
        short_rates: Floats,
        penalties: tuple[Floats, Floats],
        coupons: Floats | None,
        default_rate: Floats | None,
    ) -> tuple[Floats, Floats]:
        """Return what is left of the loan, and the penalties that the bank gets: [payment, path].

        Args:
            habits: By group, the survival if nobody followed the policy.
            weights: The groups' shares of today's balance.
            short_rates: The one-month rates: [step, path].
            penalties: What the whole loan would pay on leaving by habit, and by the policy.
            coupons: The rate of each payment's period, if that changes.
            default_rate: The share that defaults at each payment, if any does.
        """
        rates = at_positions(short_rates, in_steps(self.policies[0].decided[: len(self.pace)]))
        choices = [follow(policy, rates, coupons) for policy in self.policies]
        left, received = np.zeros((2, *rates.shape))
        for at, (habit, weight) in enumerate(zip(habits, weights, strict=True)):
            share, _, leaves = choices[at % len(choices)]
            staying = np.cumprod(1 - self.pace * leaves, axis=0)
            left += weight * habit * staying * share
            paying = habit[:-1] * (
                1 if default_rate is None else 1 - default_rate[1 : len(habit), None]
            )
            by_habit = (paying - habit[1:]) * staying[:-1]
            by_policy = habit[1:] * (staying[:-1] - staying[1:])
            received[1:] += weight * by_habit * self._paid(penalties[0], share[:-1])
            received[1:] += weight * self.sign * by_policy * self._paid(penalties[1], share[1:])
        return left, received

    def _paid(self, penalty: Floats, share: Floats) -> Floats:
        """Return the penalty on a share of the loan at each payment, given that on the whole."""
        fee, free = np.minimum(self.fee[1:], penalty[1:]), self.free[1:]
        charged = np.maximum(share - free, 0.0) / np.maximum(1 - free, EMPTY)
        return np.asarray((penalty[1:] - fee) * charged + fee * (share > 0))


def holders_of(
    book: Book,
    schedules: Schedules,
    curve: Curve,
    model: ShortRateModel | None,
    settings: BehaviourSettings,
) -> list[Holder]:
    """Return the holders of a chunk's loans, all of which `Book.has_policy`."""
    loans, behaviour = book.take(schedules.rows), settings.behaviour
    is_banks = loans.holder < 0
    if isinstance(behaviour, McConnellSingh):
        speed, pace = as_speed(behaviour.background), behaviour.acceleration
        books = [
            loans.replace(refinancing_cost=loans.refinancing_cost + cost * ~is_banks)
            for cost in behaviour.costs
        ]
    else:  # these customers do not plan on leaving
        speed, pace, styles = settings.speed, 0.0, (*loans.exercise.values, Exercise(NONE))
        codes = np.where(is_banks, loans.exercise.codes, len(styles) - 1)
        books = [loans.replace(exercise=Categories(codes, styles))]
    by_group = [plan_policies(each, curve, model, speed) for each in books]

    holders = []
    for loan, policies in enumerate(zip(*by_group, strict=True)):
        cells = loan, slice(schedules.payments[loan] + 1), None
        monthly = 1.0 if is_banks[loan] else pace
        paces = 1 - (1 - monthly) ** schedules.months[cells]
        fee, free = schedules.set_fee[cells], schedules.free_share[cells]
        holders.append(Holder(policies, paces, float(loans.holder[loan]), fee, free))
    return holders
