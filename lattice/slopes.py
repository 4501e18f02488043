"""The job that gives a cohort's values together with their derivatives."""

from collections.abc import Sequence

import numpy as np

from lattice.ensemble import Ensemble, combine
from lattice.mount import Mount, Values
from lattice.outlook import bond_ratios
from loanbook.cohorts import Cohort
from loanbook.discounting import without_option
from termstructure.arrays import Floats
from termstructure.shifts import Shift


def node_step(is_binomial: bool) -> int:
    """The first step with three nodes, from which Sherris reads delta, gamma and theta."""
    return 2 if is_binomial else 1


def measure_slopes(
    curve_shifts: Sequence[Shift], vol_shifts: Sequence[Shift], ensemble: Ensemble, cohort: Cohort
) -> Floats:
    """Rows per unit of balance, in this order:

    the three of `Ensemble.value`; 1 where the derivatives are known; the derivative of the value
    without the option in each curve shift; that of the value in each curve shift, each volatility
    shift and the spread; and, on a plain lattice, the six rows of `_nodes`.
    """
    mounts = list(ensemble.mounts(cohort)) if cohort.timetable.has_option else []
    times, step = cohort.times + cohort.delay, node_step(ensemble.model.is_binomial)
    factors = [-times * shift(times) for shift in curve_shifts] + [-times]
    is_plain = bool(ensemble.layout.steps_per_year)
    if has_nodes := is_plain and bool(mounts) and mounts[0][1].steps > step:
        fitted = mounts[0][1].fitted
        factors += [np.interp(times, fitted.times, bond_ratios(fitted, step, j)) for j in range(3)]
    no_option, accrued, sums = without_option(cohort, ensemble.curve, ensemble.speed, factors)
    free, by_spread, loan_nodes = np.split(sums, [len(curve_shifts), len(curve_shifts) + 1])
    slopes = np.vstack([free, np.zeros((len(vol_shifts), len(cohort))), by_spread])

    # Where the customer's best choice is not the bank's worst, the boundary's own movement counts.
    is_known = cohort.formula is None and not (mounts and cohort.has_wedge)
    parts: list[tuple[float, Values]] = []
    for weight, mount in mounts:
        # The coarse lattice's slopes are close, at a quarter of the cost of both.
        if is_known and not parts:
            part, slopes = mount.slopes(ensemble.tangent(curve_shifts, vol_shifts))
        else:
            part = mount.values()
        parts.append((weight, part))

    values = combine(cohort, parts) if parts else np.array([no_option, no_option, accrued])
    rows = [values, np.full((1, len(cohort)), float(is_known)), free, slopes]
    if has_nodes:
        rows.append(_nodes(mounts[0][1], step, parts[0][1], loan_nodes))
    elif is_plain:
        rows.append(np.zeros((6, len(cohort))))
    return np.vstack(rows)


def _nodes(mount: Mount, step: int, values: Values, no_option: Floats) -> Floats:
    """The option's value at the step's three nodes, then the loan's value there without it."""
    terms, first = mount.cohort.terms, mount.fitted.tree.start[0, step]
    is_running = terms.payments > mount.placement.paid[step]
    value = np.where(is_running, values.first[first : first + 3], no_option)
    growth = np.exp(terms.spread * mount.fitted.times[step])
    return np.asarray(np.vstack([no_option - value, no_option]) * growth)
