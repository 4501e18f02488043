"""Traditional and effective durations and convexities of a banking book's positions."""

from typing import Unpack

import numpy as np
import pandas as pd

from bookrisk.book import Positions, ResolvedBook, resolve
from bookrisk.book.cash_flows import CashFlows, cash_flows_of, schedules
from bookrisk.book.kinds import HEDGES, STATED
from bookrisk.gaps.result import MEASURES, DurationGaps
from bookrisk.pitfalls import early_leaver_notes, negative_rate_notes
from greeks.exposure import BUMP, check_bump
from greeks.revaluation import revalue
from lattice.pricing import Options
from loanbook.pricer import Engine, Pricer
from loanbook.timetable import TIME_TOLERANCE
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Floats
from termstructure.floor import floor_note

_NEWTON_STEPS = 50


def gap(
    positions: Positions,
    curve: Curve,
    model: ShortRateModel | None = None,
    *,
    bump: float = BUMP,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> DurationGaps:
    """Measure the duration and convexity gaps of a book, traditional beside effective.

    Args:
        positions: Loans, a `Book` or a `BankingBook`.
        curve: Today's curve.
        model: The short-rate model that values the options. A book without options needs none.
        bump: The parallel shift for the effective figures, a decimal.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        `DurationGaps`, in years and years squared.

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> round(gap(zero, pp.Curve.flat(0.04)).effective_duration.gap, 3)
        5.0

    Source:
        Tang and Du, "Measuring Interest Rate Risk with Embedded Option Using HPL-MC".
    """
    resolved = resolve(positions, curve)
    rates, engine = resolved.engine(model, pricer, options)
    values, amounts, notes = sensitivities(resolved, rates, engine, bump)
    notes += early_leaver_notes(resolved, rates, engine)
    notes += negative_rate_notes(resolved, [curve.shifted(-bump), curve.shifted(bump)])
    bank = resolved.bank
    if not values[(bank.loans.sign > 0) & ~bank.is_kind(*HEDGES)].any():
        notes += ("The book has no assets, so its gaps are per unit of its liabilities.",)
    for name, measure in zip(STATED, MEASURES, strict=False):
        stated = getattr(bank, name)
        amounts[measure] = np.where(np.isnan(stated), amounts[measure], stated * values)
    if count := np.count_nonzero(np.isfinite([getattr(bank, name) for name in STATED]).any(0)):
        notes += (f"Stated durations replace the computed ones ({count:,} of {len(bank):,}).",)
    return DurationGaps(
        id=bank.id,
        group=pd.Index(bank.groups.map(str)),
        is_asset=(bank.loans.sign > 0) | bank.is_kind(*HEDGES),
        is_hedge=bank.is_kind(*HEDGES),
        values=values,
        amounts=amounts,
        notes=notes,
    )


def sensitivities(
    resolved: ResolvedBook, model: ShortRateModel, pricer: Engine, bump: float
) -> tuple[Floats, dict[str, Floats], tuple[str, ...]]:
    """Return by position the value and each measure times the value, and then any notes."""
    check_bump(bump)
    portfolio, today, size = resolved.portfolio, resolved.curve, f"a bump of {bump * 1e4:g} bp"
    curves = {step: today.shifted(step) if step else today for step in (0.0, -bump, bump)}
    done = revalue(
        portfolio, curves, model, pricer, "lower-all", lambda step: f"with {size}, " * bool(step)
    )
    middle, down, up = (valuation.value for valuation in done.results.values())
    # The bumps may lower the floor, but today's curve must fit the model as it is.
    base = portfolio.value(today, model, pricer) if done.lowered else done.results[0.0]
    notes = base.notes
    if done.lowered:
        notes += (floor_note(model, f"after {size}", done.lowered[0.0]),)

    duration, convexity = _traditional(resolved, base.value, pricer)
    amounts = (
        duration,
        (down - up) / (2 * bump),
        convexity,
        (up + down - 2 * middle) / bump**2,
    )
    return base.value, dict(zip(MEASURES, amounts, strict=True)), notes


def _traditional(resolved: ResolvedBook, values: Floats, pricer: Engine) -> Floats:
    """The mean time and the mean squared time of each position's payments, times its value."""
    curve, bank, amounts = resolved.curve, resolved.bank, np.zeros((2, len(resolved)))
    is_hedge = bank.is_kind(*HEDGES)
    # Renewals are no part of the contract, so they must not move its yield.
    prices = values - resolved.portfolio.curve_values(curve, pricer)
    for part in resolved.parts:
        for flows in cash_flows_of(part, curve, None):
            on_curve, rows = _discounted(flows, curve), flows.rows
            price = np.where(is_hedge[rows], on_curve.sum(axis=0), prices[rows])
            size = np.where(is_hedge[rows], price, values[rows])
            np.add.at(amounts.T, rows, (size * _moments(flows, price)).T)
    if len(rows := np.flatnonzero(bank.is_floating)):
        for flows in schedules(resolved.reset_terms.loans.take(rows), curve, None):
            positions = rows[flows.rows]
            resets = resolved.reset_terms.first_reset(positions)
            is_set = flows.starts[0] < resets - TIME_TOLERANCE  # or else it is reset today
            due = _discounted(flows.until(resets), curve) * is_set
            amounts[:, positions] = values[positions] * _weighted(flows.times, due)
    return amounts


def _discounted(flows: CashFlows, curve: Curve) -> Floats:
    logs = curve.log_discount(flows.times)[:, None] - flows.times[:, None] * flows.spread
    return np.asarray(flows.cash * np.exp(logs))


def _weighted(times: Floats, present: Floats) -> Floats:
    total = present.sum(axis=0)
    return np.asarray(np.array([times, times**2]) @ present / np.where(total == 0, np.inf, total))


def _moments(flows: CashFlows, prices: Floats) -> Floats:
    """Return the moments at the yield that gives each price, found by Newton's method."""
    times, cash, yields = flows.times, flows.cash, np.zeros(len(prices))
    is_real = cash.sum(axis=0) * prices > 0
    for _ in range(_NEWTON_STEPS):
        present = cash * np.exp(-times[:, None] * yields)
        moments = _weighted(times, present)
        ratio = np.where(is_real, present.sum(axis=0) / np.where(is_real, prices, 1.0), 1.0)
        step = np.log(np.maximum(ratio, 1e-9)) / np.where(moments[0] > 0, moments[0], np.inf)
        yields = np.clip(yields + step, -1.0, 5.0)
        if np.abs(step).max() < 1e-13:
            break
    return moments
