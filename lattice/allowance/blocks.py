"""Takes a cohort with allowances through `lattice.allowance.rollback`, a block at a time.

The plain kernel values each block first. That gives the value without any option, and leaves the
claims that the second rollback reads. Where the bank's claims differ from the customer's, its value
is the customer's plus the derivative toward them, which two further rollbacks give.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lattice.allowance.floating import FloatingBlock
from lattice.allowance.forward import Dates, Rolled, follow, life_saved
from lattice.allowance.rollback import Allowances, Span, Tables, bare, roll_back
from lattice.blocks import Request
from lattice.claims import Block, Claims, write_claims
from lattice.defaults import (
    EXPECTED_LOSS,
    WITH_OPTION,
    DefaultRun,
    Exposures,
    add_up_loss,
    add_up_worth,
    rate_falls,
)
from lattice.discretized_cohort import DiscretizedCohort, Results, SharedLattice, without_exercise
from lattice.floating.periods import ResetPeriods
from lattice.kinks import AFTER, BEFORE
from lattice.time_grid import nearest_steps
from loanbook.charges import AGE_TOLERANCE
from loanbook.cohorts import NEVER, Cohort
from loanbook.columns import group_codes
from loanbook.losses import write_losses
from loanbook.policy import EMPTY, UNUSED
from loanbook.projection import project
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import WIDTH, Table, tables, to_blocks
from termstructure.arrays import Bools, Floats, Ints
from termstructure.curve import Curve

LEVELS = 12
"""How many levels an amortising loan's share has, besides that of 0."""

_REQUEST = Request(keeps_claims=True)
_NO_LOWEST = 10**6
_BLEND = 0.02
"""How far toward the bank's claims, and away from them, the two further rollbacks go."""


class AllowanceLattice(SharedLattice):
    """A lattice for cohorts with an allowance. The default one has a step on each payment."""

    def value(self, cohort: Cohort) -> Floats:
        """Return rows of value without any option, value and accrued interest, per unit."""
        if cohort.allowance is None:
            return super().value(cohort)
        return self.with_defaults(cohort, False)[:3] if cohort.defaults else self._owed(cohort)

    def with_defaults(self, cohort: Cohort, counts_losses: bool) -> Floats:
        """Return the rows of `value` for loans that may default, and if asked the expected loss."""
        rows = super().with_defaults(without_exercise(cohort), counts_losses)
        if cohort.allowance is not None:
            rows[1] = self._owed(cohort)[1]
            falls = rate_falls(self.fitted, cohort, self.model.mean_reversion)
            for block in self.blocks(cohort):
                worth, rows[3, block.loans] = _defaults(block, falls, counts_losses)
                rows[1, block.loans] += worth
        return rows

    def _owed(self, cohort: Cohort) -> Floats:
        """Return the rows of `value` if whoever defaults repaid instead."""
        rows, terms = np.empty((3, len(cohort))), cohort.terms
        if (
            self.speed
            and ((terms.penalty_per_money + terms.penalty_original) * terms.movers_pay).any()
        ):
            self.notes.add(
                "On the lattice, a fee or a free share of those who prepay at the background speed "
                "shrinks with what an allowance has repaid. The simulator keeps it whole."
            )
        closed = self.floating(without_exercise(cohort)).values() if cohort.is_floating else None
        for loans, results in self._alike(cohort):
            value = np.empty(len(loans))
            for block in self._roll_blocks(results, finds_regions=False):
                value[block.loans] = block.value[block.lanes]
            rows[:, loans] = results.values(value, None if closed is None else closed[0, loans])
        return rows

    def life_saved(self, cohort: Cohort) -> Floats:
        """Return the rows of `lattice.allowance.forward.life_saved` for a whole cohort."""
        rows = np.zeros((2 + len(cohort.times), len(cohort)))
        for block in self.blocks(cohort):
            figures = life_saved(block)
            rows[: len(figures), block.loans] = figures
        return rows

    def blocks(self, cohort: Cohort) -> Iterator[Rolled]:
        """Yield each of a cohort's blocks after its rollback, with its regions."""
        for loans, results in self._alike(cohort):
            for block in self._roll_blocks(results, finds_regions=True):
                yield block._replace(loans=loans[block.loans])

    def _alike(self, cohort: Cohort) -> Iterator[tuple[Ints, Results]]:
        """Yield the loans that share their birthdays, with bullets and the others apart."""
        codes = group_codes(np.round(cohort.terms.age, 9) % 12, _is_bullet(cohort))
        for code in range(codes.max() + 1):
            part = cohort.take(loans := np.flatnonzero(codes == code))
            yield loans, self.discretize(part, [_allowance(part)]).allocate(_REQUEST)

    def _roll_blocks(self, results: Results, finds_regions: bool) -> Iterator[Rolled]:
        discretized, refinement = results.discretized, self.layout.refinement
        packed, placement, dates = discretized.packed, discretized.placement, _dates(discretized)
        allowance, is_bullet = to_blocks(_allowance(packed)), bool(_is_bullet(packed)[0])
        levels, periods = LEVELS * refinement, None
        if is_bullet:
            allowance = np.minimum(allowance, 1.0)
            years = int(dates.years.max(initial=0)) + 2 + math.ceil(packed.timetable.elapsed)
            levels = min(math.ceil(1 / max(allowance.min(), EMPTY) - EMPTY), years + 1)
        if packed.is_floating:
            may_repay = placement._replace(is_open=placement.is_open | placement.on_payment)
            periods = ResetPeriods(packed, self.fitted, may_repay, self.curve, refinement)
            self.notes |= periods.notes
        lanes = np.arange(len(packed))[discretized.lanes]
        work = _allocate(levels, self.fitted.tree.nodes.widest, discretized.steps * finds_regions)
        for number in range(discretized.blocks):
            discretized.value_blocks(number, number + 1, _REQUEST, results)
            allowances = _allowances(results, number, dates, allowance[number], levels, is_bullet)
            floaters = None
            if periods:
                floaters = periods.floaters(packed.block(number))._replace(placement=placement)
            block = (
                FloatingBlock(results, number, floaters, allowances, work)
                if floaters
                else _FixedBlock(results, number, allowances, work)
            )
            value = block.roll(0.0)
            if packed.has_wedge[number * WIDTH :][:WIDTH].any() and not finds_regions:
                value = value + (block.roll(_BLEND) - block.roll(-_BLEND)) / (2 * _BLEND)
            loans = np.flatnonzero(lanes // WIDTH == number)
            regions = block.regions.reshape(len(block.regions), -1, levels, 3, 2, WIDTH)
            in_lanes = loans, number, lanes[loans] % WIDTH
            yield Rolled(*in_lanes, discretized, dates, allowances, floaters, value, regions)


class _FixedBlock(NamedTuple):
    """One block of fixed-rate loans, which the plain kernel has just valued."""

    results: Results
    number: int
    allowances: Allowances
    work: Tables

    @property
    def regions(self) -> Floats:
        return self.work.regions[None]

    def roll(self, blend: float) -> Floats:
        """Do as `FloatingBlock.roll` does."""
        results, number, allowances, work = self
        claims, placed = results.claims, results.discretized
        if blend:
            claims, allowances = _blended(results, number, allowances, blend)
        span, work.regions[:] = Span(0, len(allowances.is_date)), NEVER
        work.staying[:] = placed.fitted.tree.nodes.widest
        roll_back(placed.fitted, placed.placement, span, claims, results.market, allowances, work)
        return np.array(work.values[work.first_row[UNUSED * len(work.staying)]])


def _defaults(block: Rolled, falls: Floats, counts_losses: bool) -> Floats:
    """Return rows of what defaults add to the values of a block's loans, and of their loss."""
    placed, number, lanes = block.discretized, block.number, block.lanes
    exposures, fitted = Exposures.of(placed.cohort, placed.placement.times), placed.fitted
    run = DefaultRun.allocate(exposures, falls, counts_losses, placed.flows, 1)
    last, steps = int(placed.terms.payments[number].max()), len(block.allowances.is_date)
    write_losses(placed.terms, number, placed.arrays, placed.flows, last, (1.0, 1.0), run.losses)
    run.staying[:] = run.falling[:] = run.results[:] = 0.0
    run.staying[:steps, lanes], run.falling[:steps, lanes], _ = follow(block, fitted.weight, falls)
    add_up_worth(fitted, placed.flows, last, run, run.results)
    if counts_losses:
        run.staying[:steps, lanes] = follow(block, fitted.tree.nodes.branch).staying
        add_up_loss(placed.flows, last, run, run.results)
    return run.results[[WITH_OPTION, EXPECTED_LOSS]][:, lanes]


def _is_bullet(cohort: Cohort) -> Bools:
    terms = cohort.terms
    is_level = (terms.annuity + terms.linear == 0) | (terms.interest_only >= terms.payments - 1)
    return np.asarray(is_level & (not cohort.timetable.periods.amounts[:-1].any()))


def _allowance(cohort: Cohort) -> Floats:
    assert cohort.allowance is not None
    return cohort.allowance


def _dates(discretized: DiscretizedCohort) -> Dates:
    """Return the dates. An aged book may use today the last one that has passed."""
    cohort, times = discretized.cohort, discretized.placement.times
    timetable = cohort.timetable
    payments = np.arange(max(timetable.past, 1), cohort.payments)
    payments = payments[cohort.is_in_time[payments]]
    due = np.maximum(cohort.times[payments], cohort.notice)
    nearest = np.maximum(nearest_steps(times, due), due > TIME_TOLERANCE)
    order = np.lexsort((np.abs(times[nearest] - cohort.times[payments]), nearest))
    steps, first = np.unique(nearest[order], return_index=True)
    is_early = steps < discretized.steps
    steps, payments = steps[is_early], payments[order[first]][is_early]
    ages = cohort.terms.age[0] + timetable.periods.months[payments] + AGE_TOLERANCE
    return Dates(steps, payments, np.unique(ages // 12, return_inverse=True)[1])


def _allocate(levels: int, widest: int, steps_with_regions: int) -> Tables:
    values, weights, gain, carrying_on, excess, net, regions = tables(
        (2 * levels + 1) * widest, levels, *[widest] * 4, 6 * levels * steps_with_regions
    )
    first_row, (staying, sources) = np.arange(2 * levels + 1) * widest, np.zeros((2, levels), int)
    return Tables(
        values, first_row, staying, sources, weights, gain, carrying_on, excess, net, regions
    )


def _par(discretized: DiscretizedCohort, number: int, is_banks: bool) -> tuple[Table, int]:
    """Return by step what repaying without any cost comes to, and the block's last step."""
    terms, always = bare(discretized.terms, discretized.placement)
    last = int(terms.payments[number].max())
    block = Block(terms, number, discretized.arrays, discretized.flows, last)
    claims = Claims(*tables(*[discretized.steps + 1] * len(Claims._fields)))
    steps = write_claims(block, always, is_banks, claims)
    return claims.exercise_value[: steps + 1], steps


def _allowances(
    results: Results, number: int, dates: Dates, allowance: Floats, levels: int, is_bullet: bool
) -> Allowances:
    """Return the allowances of the block that was last valued."""
    discretized, flows = results.discretized, results.discretized.flows
    terms, placement = discretized.terms, discretized.placement
    par, steps = _par(discretized, number, is_banks=False)
    made = np.minimum(placement.paid[: steps + 1], int(terms.payments[number].max()))
    cost, fee, free, usable = np.zeros((4, steps + 1, WIDTH))
    if terms.cost[number].any():
        cost = terms.cost[number] * flows.balance[made] * _spread_discount(results, number, steps)
    if (terms.penalty_original[number] + terms.penalty_per_money[number]).any():
        fee, free = _fee_and_free_share(results, number, made)
        fee = fee * _spread_discount(results, number, steps)

    on_steps, payments, years = (column[dates.steps < steps] for column in dates)
    is_due = payments[:, None] < terms.payments[number]
    usable[on_steps] = allowance * is_due
    if not is_bullet:
        scheduled = flows.balance[made[on_steps]] / np.maximum(
            flows.survival[made[on_steps]], 1e-100
        )
        usable[on_steps] = np.minimum(usable[on_steps] / np.maximum(scheduled, EMPTY), 1.0)

    # Once leaving is free on every date to come, the allowance adds nothing.
    is_dear = results.claims.exercise_value[: steps + 1] > par + 1e-14
    if results.market:
        charges = results.market.charges
        is_dear |= (charges.exercised * charges.room)[: steps + 1] > 0
    matters = (is_dear & (usable > 0)) | ((fee + free > 0) & usable.any(axis=0))
    matters = np.logical_or.accumulate(matters[::-1], axis=0)[::-1]
    usable *= matters
    linear_from = min(int(matters.any(axis=1).sum()), steps)

    spacing = np.where(allowance > 0, allowance, 1.0) if is_bullet else np.full(WIDTH, 1 / levels)
    moves = np.ceil((usable[on_steps] / spacing).max(axis=1, initial=0)).astype(np.int64)
    running = Dates(on_steps, payments, years)
    reached = np.minimum(_reached(running, moves + 2 * (not is_bullet), steps), levels)
    is_date, renews = np.zeros((2, steps), np.bool_)
    is_date[on_steps], renews[on_steps] = True, np.diff(years, append=-1) != 0
    reached[linear_from:], renews[linear_from:] = (0, 1), False
    missed = 1 - 1 / np.maximum(np.diff(placement.paid[: steps + 1]), 1)
    between = np.array([BEFORE * np.append(0.0, missed[:-1]), AFTER * missed])
    return Allowances(
        par=par,
        cost=cost,
        fee=fee,
        free=free,
        usable=usable,
        spacing=spacing[None],
        lowest=_NO_LOWEST if is_bullet else levels,
        is_date=is_date,
        renews=renews,
        reached=reached,
        between=between * discretized.fitted.tree.variance[:, :steps],
        linear_from=linear_from,
        is_asset=bool(discretized.cohort.sign > 0),
        is_monotone=bool(discretized.cohort.sign > 0) and not discretized.cohort.is_floating,
    )


def _reached(dates: Dates, moves: Ints, steps: int) -> Ints:
    """Return `Allowances.reached`, given how many levels further a use on each date reads."""
    strides = np.zeros(dates.years.max(initial=0) + 2, np.int64)
    np.maximum.at(strides, dates.years + 1, moves)
    by_year, following = 1 + np.cumsum(strides), dates.steps.searchsorted(np.arange(steps))
    year = np.append(dates.years, len(by_year) - 1)[following]
    has_begun = np.isin(np.arange(steps), dates.steps) | (
        np.append(-1, dates.years)[following] == year
    )
    return np.column_stack([np.append(by_year, 0)[year + 1] * has_begun, by_year[year]])


def _spread_discount(results: Results, number: int, steps: int) -> Floats:
    discretized = results.discretized
    times = discretized.placement.times[: steps + 1, None]
    return np.asarray(np.exp(-times * discretized.terms.spread[number]))


def _fee_and_free_share(results: Results, number: int, made: Ints) -> tuple[Floats, Floats]:
    """Return by step the penalty's fee, and the share of the balance that it leaves free."""
    discretized = results.discretized
    packed, months = discretized.packed, discretized.placement.months[: len(made), None]
    block = packed.block(number)
    projection = project(block, Curve.flat(0.0), payments=block.payments + 1)
    basis, balance = (
        projection.penalty_basis(made, block.terms.age + months),
        projection.balance[made],
    )
    return basis.fee * discretized.flows.survival[made], basis.free_share(balance)


def _blended(
    results: Results, number: int, allowances: Allowances, share: float
) -> tuple[Claims, Allowances]:
    """Return the customer's claims, moved a share of the way toward the bank's."""

    def moved(own: Table, banks: Table) -> Table:
        return own[: len(par)] + share * (banks[: len(par)] - own[: len(par)])

    par, _ = _par(results.discretized, number, is_banks=True)
    claims = Claims(*map(moved, results.claims, results.swept.banks))
    return claims, allowances._replace(
        par=moved(allowances.par, par), cost=(1 - share) * allowances.cost
    )
