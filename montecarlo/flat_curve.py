"""Sherris's simulated option value, which takes the curve on each path to be flat.

At each payment the bank gets the balance b from those who prepay, and loses their remaining
payments, worth v at that month's rate. The option costs the discounted sum of `share · (v − b)`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Unpack

import numpy as np

from loanbook.book import Book
from loanbook.loan import Loan, as_book
from loanbook.results import N, Result, like_input
from montecarlo.behaviour.survival import at_positions
from montecarlo.engine import Run, Sample, pathwise_means
from montecarlo.sampling import std_error
from montecarlo.settings import Options, Settings
from numerics.lanes import WIDTH, exp, load, splat, store
from numerics.simd import kernel
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel, check_market


@dataclass(frozen=True, eq=False)
class FlatCurveOption(Result, Generic[N]):
    """What prepayments cost the bank, in money. It is negative if they are a gain.

    Attributes:
        flat_curve_option: Net of penalties.
        std_error_flat_curve_option: Its standard error.
    """

    flat_curve_option: N
    std_error_flat_curve_option: N


def flat_curve_option(
    loans: Loan | Book | Iterable[Loan],
    curve: Curve,
    model: ShortRateModel,
    **options: Unpack[Options],
) -> FlatCurveOption[Any]:
    """Find Sherris's option value, with a flat curve at each path's short rate plus the spread.

    It is that of the whole loan, whatever the `strip`.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve. Each loan is discounted at its own `spread` over it.
        model: The rate model. His own is one of his processes, such as `SherrisLognormal`.
        **options: The fields of `MonteCarloPricer`: `prepayment`, `paths`, `seed`, `sampler`,
            `control_variates`, `refinancing_tenor`, `refinancing_spread`, `deposit_spread`,
            `strip`, `threads`, `executor` and `progress`. The default prepayment is `sherris`.

    Returns:
        A `FlatCurveOption`, with what prepayments cost the bank in money.

    Example:
        >>> import prepay as pp
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> model = pp.SherrisLognormal(vol=0.21)
        >>> result = pp.flat_curve_option(loan, pp.Curve.flat(0.05), model, paths=1024)
        >>> round(result.flat_curve_option, 1)
        1.2

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*.
    """
    check_market(curve, model)
    book = as_book(loans)
    run = Run(book, curve, model, Settings(**{"prepayment": "sherris", **options}))  # type: ignore[arg-type]
    whole = ["The flat-curve option is that of the whole loan, and not of its strip."]
    costs = pathwise_means(run, partial(_cost, curve, np.array(book.spread)))[:, 0] * book.notional
    notes = (*run.notes, *(whole if run.settings.strip else ()))
    result: FlatCurveOption[Any] = like_input(
        loans, FlatCurveOption(book.id, costs[0], std_error(costs), notes=notes)
    )
    return result


def _cost(curve: Curve, spreads: Floats, sample: Sample) -> Floats:
    plan, loan, paths, (survival, extra, _), _ = sample
    schedules, count = plan.schedules, len(survival)
    times, balance, interest, penalty = (
        column[loan, :count]
        for column in (schedules.time, schedules.balance, schedules.interest, schedules.penalty)
    )
    spread, due = spreads[schedules.rows[loan]], 12 * schedules.due[loan, :count]
    rates = at_positions(plan.market.short(paths.states), due) + spread
    remaining = np.zeros_like(rates)
    _discount_flat(interest - np.diff(balance, prepend=balance[0]), times, rates, remaining)
    loss = schedules.sign[loan] * (remaining - balance[:, None]) - penalty[:, None]
    loss -= 0.0 if extra is None else extra
    discounts = at_positions(paths.deflators, plan.received[loan, :count])
    discounts *= (curve.discount(times) * np.exp(-spread * times))[:, None]
    return np.asarray((plan.prepaying(loan, survival) * loss * discounts).sum(axis=0)[None])


@kernel
def _discount_flat(payments: Floats, times: Floats, rates: Floats, out: Floats) -> None:
    """Add up the payments after each one at that payment's rate, from the last one back."""
    for p in range(len(times)):
        for block in range(0, rates.shape[1], WIDTH):
            value, rate, gap, discount = splat(0.0), load(rates[p], block), 0.0, splat(1.0)
            for later in range(len(times) - 1, p, -1):
                if abs(times[later] - times[later - 1] - gap) > 1e-12:
                    gap = times[later] - times[later - 1]
                    discount = exp(-gap * rate)
                value = (value + payments[later]) * discount
            store(out[p], block, value)
