"""Solves for hedge notionals as two linear programmes.

Each risk is a row of profit and loss in money: the book's, and each instrument's per 1 of notional.
The first programme minimises the sum of the absolute amounts left in the rows to be matched, plus
trading costs. The second spends any freedom that remains on the other rows.

Unless a hedge is exact with notionals like the book's balance, each position is also charged a
small share of its own risk. If the positions' risks still add up to many times the book's, they
must nearly cancel: the set is near-singular, and the charge is raised until that stops paying.

A rebalance takes the book with the hedge that is held, and solves for the trades. Their costs are
then set against the average amount left in a row, since only one of those moves will happen.
"""

from typing import NamedTuple

import numpy as np

from termstructure import InputError
from termstructure.arrays import Bools, Floats

LEAST_CHARGE = 4e-3
_CHARGES = (LEAST_CHARGE, 0.016, 0.064, 0.25)
_TOKEN_CHARGE, _SECOND_CHARGE = 1e-6, 0.06
_LOSS_WEIGHT = 8.0
MOST_GROSS = 12.0
"""The positions' own risks may add up to this multiple of the book's."""

_CLOSING = 0.25
"""The share of the charge that a trade pays if it closes a position, so that few stay open."""

_PARALLEL = 0.9999
"""Instruments whose risks have a cosine above this are near copies of each other."""


class Problem(NamedTuple):
    """Amounts in money, but for the instruments' and the costs, which are per 1 of notional."""

    book: Floats  # by row
    instruments: Floats  # [row, instrument]
    is_matched: Bools  # by row
    lower: Floats
    upper: Floats
    cost: Floats
    balance: float  # of the book
    tolerance: Floats  # by row: a loss beyond this counts `_LOSS_WEIGHT` times; may be infinite
    unhedged: Floats | None = None  # in a rebalance, by row: the book without what is held
    is_closing: Bools | bool = False  # whether a trade can only reduce a position


class Solution(NamedTuple):
    """The notionals, and which instruments make the set near-singular."""

    notionals: Floats
    is_singular: Bools


def solve(problem: Problem) -> Solution:
    """Return the notionals that best offset the book."""
    matched, rows = problem.is_matched, problem.instruments
    first, is_singular = _restrained(problem, matched)
    notionals = first
    if not matched.all():
        allowed = np.abs(problem.book + rows @ first)
        notionals = _minimise(problem, ~matched, _SECOND_CHARGE, allowed)
    directions = rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
    directions *= ~np.asarray(problem.is_closing)
    is_copy = (np.abs(directions.T @ directions) > _PARALLEL).sum(axis=0) > 1
    return Solution(notionals + 0.0, is_singular | (is_copy & ~notionals[is_copy].all()))


def _restrained(problem: Problem, chosen: Bools) -> Solution:
    """Minimise at the lowest charge that keeps the positions in proportion to the book."""
    book, rows = problem.book[chosen], problem.instruments[chosen]
    sizes, risk = np.abs(rows).sum(axis=0), np.abs(book).sum()
    eager = _minimise(problem, chosen, _TOKEN_CHARGE)
    least, is_large = np.abs(book + rows @ eager).sum(), np.abs(eager) > 2 * problem.balance
    if least <= 1e-6 * risk and not is_large.any():
        return Solution(eager, is_large)  # exact, as the ideal hedge of a loan with little risk is
    for charge in _CHARGES:
        notionals = _minimise(problem, chosen, charge)
        if np.abs(notionals) @ sizes <= MOST_GROSS * risk:
            break
    # Would a much closer match have come at the price of far larger positions?
    gained = np.abs(book + rows @ notionals).sum() - least
    is_huge = is_large & (np.abs(eager) * sizes > MOST_GROSS / 3 * risk)
    return Solution(notionals, is_huge & (gained > 0.02 * risk > 0))


class Programme(NamedTuple):
    """Minimise `costs @ x`, where `matrix @ x ≤ limits` and `least ≤ x ≤ most`.

    The unknowns are the amounts bought, the amounts sold, and a bound on each row. All are in units
    of the book's risk, of which `units` is the notional by instrument.
    """

    costs: Floats
    matrix: Floats
    limits: Floats
    least: Floats
    most: Floats
    units: Floats


def formulate(
    problem: Problem, weights: Floats, charge: float, allowed: Floats | None = None
) -> Programme:
    """Weigh the rows, keeping each that has no weight within what is `allowed`, if given."""
    money, cost = max(np.abs(problem.book).sum(), 1e-12), problem.cost
    if problem.unhedged is not None:
        money, cost = max(money, 1e-3 * np.abs(problem.unhedged).sum()), cost * weights.sum()
    sizes = np.abs(problem.instruments).sum(axis=0)
    is_inert = sizes < 1e-12
    units = money / np.where(is_inert, 1.0, sizes)
    rows, book = problem.instruments * ~is_inert * units / money, problem.book / money
    charges = charge * np.where(problem.is_closing, _CLOSING, 1.0)
    fee = charges * (weights @ np.abs(rows) + 1e-3) + cost * units / money
    lower, upper, slack = problem.lower / units, problem.upper / units, -np.eye(len(book))
    limits = (
        np.full(len(book), np.inf)
        if allowed is None
        else np.where(weights > 0, np.inf, allowed / money + 1e-10)
    )
    steep = np.isfinite(problem.tolerance) & (weights > 0)
    losses = _LOSS_WEIGHT * rows[steep]
    allowance = (_LOSS_WEIGHT - 1) * problem.tolerance[steep] / money + _LOSS_WEIGHT * book[steep]
    return Programme(
        np.concatenate([fee, fee, weights]),
        np.block([[rows, -rows, slack], [-rows, rows, slack], [-losses, losses, slack[steep]]]),
        np.concatenate([-book, book, allowance]),
        np.maximum(np.concatenate([lower, -upper, np.zeros(len(book))]), 0.0),
        np.maximum(np.concatenate([upper, -lower, limits]), 0.0),
        units,
    )


def _minimise(
    problem: Problem, chosen: Bools, charge: float, allowed: Floats | None = None
) -> Floats:
    """Minimise the chosen rows, keeping each other row within what is `allowed`, if given."""
    from scipy.optimize import linprog  # slow to import

    costs, matrix, limits, least, most, units = formulate(
        problem, chosen.astype(np.float64), charge, allowed
    )
    bounds = list(zip(least.tolist(), most.tolist(), strict=True))
    result = linprog(costs, A_ub=matrix, b_ub=limits, bounds=bounds)
    if result.x is None:
        raise InputError(
            f"no hedge was found ({result.message}) Check their bounds.", field="instruments"
        )
    bought, sold = result.x[: 2 * len(units)].reshape(2, -1)
    return np.asarray(np.clip((bought - sold) * units, problem.lower, problem.upper))
