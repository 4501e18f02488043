"""The job that gives a cohort's values together with their derivatives.

The forward sweep differentiates the value that the customer minimises. The bank's value is that
plus its derivative toward the bank's claims, so where the two differ, a second sweep on claims that
are moved a little that way gives the rest.
"""

from collections.abc import Sequence

import numpy as np

from lattice.blocks import FIRST_NODE, Request
from lattice.conditional_curve import bond_ratios
from lattice.discretized_cohort import (
    Results,
    SharedLattice,
    needs_lattice,
    pays_formula_at_nodes,
    without_exercise,
)
from lattice.tangent import NO_TANGENT, Tangent
from loanbook.cohorts import Cohort
from loanbook.discounting import without_option
from termstructure.arrays import Bools, Floats
from termstructure.shifts import Shift

BLEND = 0.05
"""How far toward the bank's claims the second sweep goes."""


def node_step(is_binomial: bool) -> int:
    """Return the first step with three nodes, from which Sherris reads delta, gamma and theta."""
    return 2 if is_binomial else 1


def measure_slopes(
    curve_shifts: Sequence[Shift],
    vol_shifts: Sequence[Shift],
    lattice: SharedLattice,
    cohort: Cohort,
) -> Floats:
    """Return rows per unit of balance, in this order:

    the three of `SharedLattice.value`; 1 where the derivatives are known; the derivative of the
    value without the option in each curve shift; that of the value in each curve shift, each
    volatility shift and the spread; and, on a plain lattice, the six rows of `_nodes`.
    """
    is_plain, step = bool(lattice.layout.steps_per_year), node_step(lattice.model.is_binomial)
    if cohort.is_floating or cohort.notice or cohort.defaults or cohort.allowance is not None:
        # No sweep follows these, so the caller has to bump.
        rows = 2 + 2 * len(curve_shifts) + len(vol_shifts) + 6 * is_plain
        return np.vstack([lattice.value(cohort), np.zeros((rows, len(cohort)))])
    discretized = lattice.discretize(cohort) if needs_lattice(cohort, lattice.speed) else None
    times = cohort.times + cohort.delay
    factors = [-times * shift(times) for shift in curve_shifts] + [-times]
    if has_nodes := is_plain and discretized is not None and discretized.steps > step:
        steps = lattice.fitted.tree.times
        factors += [np.interp(times, steps, bond_ratios(lattice.fitted, step, j)) for j in range(3)]
    no_option, accrued, sums = without_option(cohort, lattice.curve, lattice.speed, factors)
    free, by_spread, loan_nodes = np.split(sums, [len(curve_shifts), len(curve_shifts) + 1])
    slopes = np.vstack([free, np.zeros((len(vol_shifts), len(cohort))), by_spread])
    values = np.array([no_option, no_option, accrued])
    is_known: Bools = np.ones(len(cohort), np.bool_)
    nodes = np.zeros((6 * is_plain, len(cohort)))

    if discretized:
        # On a plain lattice the boundary moves a node at a time, which no derivative sees.
        is_known = ~(cohort.has_wedge | bool(cohort.formula)) if is_plain else is_known
        is_known &= ~cohort.has_own_share  # no blend of two formulas is one
        tangent = lattice.tangent(curve_shifts, vol_shifts) if is_known.any() else NO_TANGENT
        lags = lag_slopes(cohort, discretized.placement.times, curve_shifts, len(vol_shifts))
        results = discretized.run(
            Request(node_step=step * has_nodes),
            tangent,
            lags[:, : lags.shape[1] * is_known.any()].copy(),
        )
        values = results.values()
        if is_known.any():
            slopes, by_lag = np.split(results.by_loan(results.out.slopes), 2)
            if not is_plain and cohort.has_wedge.any():
                is_known &= _add_wedge_slopes(lattice, cohort, tangent, slopes)
            slopes += by_lag
            if curve_shifts and pays_formula_at_nodes(cohort, lattice.speed):
                free = slopes[: len(free)]
                if cohort.timetable.has_option:
                    plain = without_exercise(cohort)
                    unexercised = measure_slopes(curve_shifts, vol_shifts, lattice, plain)
                    free = unexercised[4 : 4 + len(free)]
        if has_nodes:
            nodes = _nodes(results, step, loan_nodes)
    return np.vstack([values, is_known, free, slopes, nodes])


def lag_slopes(cohort: Cohort, times: Floats, shifts: Sequence[Shift], vol_shifts: int) -> Floats:
    """Return the slopes of the log of a delay's discount: [step, direction and then the spread]."""
    if not cohort.delay:
        return np.empty((0, 0))
    paid = times + cohort.delay
    by_curve = [times * shift(times) - paid * shift(paid) for shift in shifts]
    return np.column_stack([*by_curve, np.zeros((len(times), vol_shifts)), times - paid])


def _add_wedge_slopes(
    lattice: SharedLattice, cohort: Cohort, tangent: Tangent, slopes: Floats
) -> Bools:
    """Turn the customer's slopes into the bank's, and return for which loans that could be done."""
    loans = np.flatnonzero(cohort.has_wedge)
    results = lattice.discretize(cohort.take(loans)).run(Request(blend=BLEND), tangent)
    blended = np.split(results.by_loan(results.out.slopes), 2)[0]
    is_known = np.ones(len(cohort), np.bool_)
    # The difference says nothing where just one of the two leaves today.
    is_known[loans] = (blended[-1] == 0) == (slopes[-1, loans] == 0)
    slopes[:, loans] += (blended - slopes[:, loans]) / BLEND
    return is_known


def _nodes(results: Results, step: int, no_option: Floats) -> Floats:
    """Return the option's value at the step's three nodes, then the loan's there without it."""
    discretized = results.discretized
    terms, placement = discretized.cohort.terms, discretized.placement
    value = results.by_loan(results.out.results)[FIRST_NODE:]
    value = np.where(terms.payments > placement.paid[step], value, no_option)
    growth = np.exp(terms.spread * placement.times[step])
    return np.asarray(np.vstack([no_option - value, no_option]) * growth)
