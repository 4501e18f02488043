"""Penalties that differ from path to path: market formulas, and movers who pay nothing.

The interest differential and yield maintenance need one yield at each payment. Make-whole needs a
bond for every later payment. A path's bond over its forward price is smooth in the tenor, so a
polynomial through a few tenors stands for it, and the sum over payments is done once for all paths.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from loanbook.behaviour.movers import movers_share
from loanbook.penalty_basis import PenaltyBasis, ScheduledPayments, rate_gap_share
from montecarlo.rates.base import MONTH, Dynamics, YieldRule, forward_yields
from termstructure.arrays import Floats
from termstructure.curve import Curve

_DEGREE = 8
_NODES = (1 + np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
"""Chebyshev's points, as the share of the formula's years that is left after a bond matures."""

_LAGRANGE = np.linalg.inv(np.vander(_NODES, increasing=True))[:, 1:]
"""[power, node], without the first node, whose bond is due at once and so is the same on all."""


@dataclass(frozen=True, eq=False)
class _MakeWhole:
    """One side's share: that on the forwards, and what each bond's excess over them adds."""

    on_forwards: Floats  # [payment, 1]
    weights: Floats  # [payment, node]


@dataclass(frozen=True, eq=False)
class PathFormula:
    """One loan's market formula, ready to be read off paths."""

    basis: PenaltyBasis
    rule: YieldRule
    tenors: Floats  # [payment, node]
    forwards: Floats  # the yields for those on today's curve
    make_whole: tuple[_MakeWhole, ...]  # by side; empty under the other formulas

    def amounts(self, states: Floats) -> tuple[Floats, Floats]:
        """Return what the customer pays for leaving, and what the bank gets: [payment, path]."""
        cohort, yields = self.basis.cohort, self.rule(states)
        if self.make_whole:
            excess = yields.reshape(*self.tenors.shape, -1) - self.forwards[..., None]
            moves = np.expm1(-self.tenors[..., None] * excess)
            shares = [
                side.on_forwards + np.einsum("pn,pnw->pw", side.weights, moves)
                for side in self.make_whole
            ]
        else:
            years = cohort.years_left
            shares = [rate_gap_share(cohort, -yields * years, years, x) for x in _sides(self.basis)]
        amounts = [self.basis.amount(share) for share in shares]
        return amounts[0], amounts[-1]


def _sides(basis: PenaltyBasis) -> tuple[bool, ...]:
    """Return `is_banks` for the customer, and for the bank if it gets another share."""
    return (False, True) if basis.cohort.has_own_share.any() else (False,)


def path_formulas(
    bases: Mapping[int, PenaltyBasis], dynamics: Dynamics, curve: Curve
) -> dict[int, PathFormula]:
    """Prepare each loan's formula. A payment sees the rates of the step that is nearest to it."""
    rules: dict[bytes, tuple[YieldRule, Floats]] = {}
    formulas = {}
    for loan, basis in bases.items():
        times, years, scheduled = basis.cohort.times, basis.cohort.years_left, basis.scheduled
        tenors = np.maximum(years, MONTH)
        if scheduled:
            tenors = np.maximum(years * (1 - _NODES[1:]), 1e-6)
        if (key := times.tobytes() + tenors.tobytes()) not in rules:
            steps = np.repeat(np.rint(12 * times).astype(np.int64), tenors.shape[1])
            forwards = forward_yields(curve, steps, tenors.ravel()).reshape(tenors.shape)
            rules[key] = dynamics.yields(steps, tenors.ravel()), forwards
        sides = tuple(_make_whole(scheduled, curve, x) for x in _sides(basis) if scheduled)
        formulas[loan] = PathFormula(basis, rules[key][0], tenors, rules[key][1], sides)
    return formulas


def _make_whole(scheduled: ScheduledPayments, curve: Curve, is_banks: bool) -> _MakeWhole:
    cohort, (flows, final) = scheduled.cohort, scheduled.counted(is_banks)
    margin, end, times = cohort.terms.penalty_margin, cohort.formula_end, cohort.times[:, None]
    discount, years = np.exp(curve.log_discount(times) - margin * times), cohort.years_left
    powers = years ** np.arange(_DEGREE + 1)
    moments = np.zeros_like(powers)
    moments[:-1] = np.cumsum((flows * discount * powers)[:0:-1], axis=0)[::-1]
    moments[:, :1] += final * np.exp(curve.log_discount(end) - margin * end)
    worth = (moments / np.maximum(powers, 1e-300)) @ _LAGRANGE / discount * (years > 0)
    weights = scheduled.share(worth, scheduled.balance[: len(times)], np.zeros(1))
    return _MakeWhole(scheduled.share_on_forwards(curve, is_banks), weights)


def leaving_by_choice(survival: Floats, movers: Floats, months: Floats) -> Floats:
    """Return the share that leaves at each payment for another reason than a move.

    Args:
        survival: Of a group of customers: [payment, path].
        movers: The same, if none of them ever refinanced.
        months: By payment, the months of its period.
    """
    staying = (table[1:] / np.maximum(table[:-1], 1e-300) for table in (survival, movers))
    moving, choosing = movers_share(next(staying), next(staying), months[1:, None]), 0 * survival
    choosing[1:] = -np.diff(survival, axis=0) * (1 - moving)
    return choosing
