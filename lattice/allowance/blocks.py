"""Takes a cohort with allowances through `lattice.allowance.rollback`, a block at a time.

The plain kernel values each block first. That gives the value without any option, and leaves the
claims that the second rollback reads. Where the bank's claims differ from the customer's, its value
is the customer's plus the derivative toward them, which two further rollbacks give.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lattice.allowance.rollback import Allowances, Tables, roll_back
from lattice.blocks import Request
from lattice.claims import Block, Claims, write_claims
from lattice.discretized_cohort import DiscretizedCohort, Results, SharedLattice
from lattice.kinks import AFTER, BEFORE
from lattice.time_grid import nearest_steps
from loanbook.charges import AGE_TOLERANCE
from loanbook.cohorts import NEVER, Cohort
from loanbook.columns import group_codes
from loanbook.policy import EMPTY, UNUSED
from loanbook.projection import project
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import WIDTH, Table, table, tables, to_blocks
from termstructure.arrays import Bools, Floats, Ints
from termstructure.curve import Curve

LEVELS = 12
"""How many levels an amortising loan's share has, besides that of 0."""

_REQUEST = Request(keeps_claims=True)
_NO_LOWEST = 10**6
_BLEND = 0.02
"""How far toward the bank's claims, and away from them, the two further rollbacks go."""


class Dates(NamedTuple):
    """The payments at which an allowance can be used; one for each step that is nearest to any."""

    steps: Ints
    payments: Ints
    years: Ints  # of age, counted from the first of these dates


class Rolled(NamedTuple):
    """One block after its rollback. Its tables are valid until the next is asked for."""

    loans: Ints  # their positions in the cohort
    number: int
    lanes: Ints
    discretized: DiscretizedCohort
    dates: Dates
    allowances: Allowances
    value: Floats  # by lane: the bank's, or the customer's if regions were asked for
    regions: Floats  # [step, level, kind, edge, lane]; without any step unless they were asked for


class AllowanceLattice(SharedLattice):
    """A lattice for cohorts with an allowance. The default one has a step on each payment."""

    def value(self, cohort: Cohort) -> Floats:
        """Return rows of value without any option, value and accrued interest, per unit."""
        rows = np.empty((3, len(cohort)))
        for loans, results in self._alike(cohort):
            value = np.empty(len(loans))
            for block in _roll_blocks(results, self.layout.refinement, finds_regions=False):
                value[block.loans] = block.value[block.lanes]
            rows[:, loans] = results.values(value)
        return rows

    def blocks(self, cohort: Cohort) -> Iterator[Rolled]:
        """Yield each of a cohort's blocks after its rollback, with its regions."""
        for loans, results in self._alike(cohort):
            for block in _roll_blocks(results, self.layout.refinement, finds_regions=True):
                yield block._replace(loans=loans[block.loans])

    def _alike(self, cohort: Cohort) -> Iterator[tuple[Ints, Results]]:
        """Yield the loans that share their birthdays, with bullets and the others apart."""
        codes = group_codes(np.round(cohort.terms.age, 9) % 12, _is_bullet(cohort))
        for code in range(codes.max() + 1):
            part = cohort.take(loans := np.flatnonzero(codes == code))
            yield loans, self.discretize(part, [_allowance(part)]).allocate(_REQUEST)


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


def _roll_blocks(results: Results, refinement: int, finds_regions: bool) -> Iterator[Rolled]:
    discretized = results.discretized
    packed, fitted, placement = discretized.packed, discretized.fitted, discretized.placement
    dates = _dates(discretized)
    allowance, is_bullet = to_blocks(_allowance(packed)), bool(_is_bullet(packed)[0])
    levels = LEVELS * refinement
    if is_bullet:
        allowance = np.minimum(allowance, 1.0)
        years = int(dates.years.max(initial=0)) + 2 + math.ceil(packed.timetable.elapsed)
        levels = min(math.ceil(1 / max(allowance.min(), EMPTY) - EMPTY), years + 1)
    widest, lanes = fitted.tree.nodes.widest, np.arange(len(packed))[discretized.lanes]
    work = _allocate(levels, widest, discretized.steps * finds_regions)

    def roll(claims: Claims, allowances: Allowances) -> Floats:
        out, work.staying[:], steps = table(2 * levels), widest, len(allowances.is_date)
        roll_back(fitted, placement, steps, claims, results.market, allowances, work, out)
        return np.asarray(out[UNUSED * levels])

    for number in range(discretized.blocks):
        discretized.value_blocks(number, number + 1, _REQUEST, results)
        allowances = _allowances(results, number, dates, allowance[number], levels, is_bullet)
        work.regions[:] = NEVER
        value = roll(results.claims, allowances)
        if packed.has_wedge[number * WIDTH :][:WIDTH].any() and not finds_regions:
            up, down = (roll(*_blended(results, number, allowances, x)) for x in (_BLEND, -_BLEND))
            value = value + (up - down) / (2 * _BLEND)
        loans = np.flatnonzero(lanes // WIDTH == number)
        regions = work.regions.reshape(-1, levels, 3, 2, WIDTH)
        yield Rolled(
            loans, number, lanes[loans] % WIDTH, discretized, dates, allowances, value, regions
        )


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
    terms, placement = discretized.terms, discretized.placement
    zero = np.zeros_like(terms.cost)
    bare = terms._replace(cost=zero, lockout=zero - NEVER, penalty_first=zero, penalty_last=zero)
    block = Block(
        bare, number, discretized.arrays, discretized.flows, int(terms.payments[number].max())
    )
    always = placement._replace(is_open=np.ones_like(placement.is_open), after=placement.paid)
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
