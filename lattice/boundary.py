"""Where customers exercise, as data for a simulation."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from lattice.dispatch import Settings, run
from lattice.ensemble import Ensemble
from loanbook.book import Book
from loanbook.cohorts import Cohort, split
from loanbook.columns import Categories
from loanbook.exercise import ANYTIME, PAYMENT_DATES, Exercise
from loanbook.loan import Loan, as_book
from loanbook.speeds import Speed
from numerics.lanes import WIDTH
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel

FAR = 10.0
"""The boundary is this far out, as a decimal rate, where nobody exercises or everybody does."""


def exercise_boundary(
    loans: Loan | Book | Iterable[Loan],
    curve: Curve,
    model: ShortRateModel,
    *,
    prepayment: Speed | str | None = None,
) -> Floats:
    """Find the short rate at which each customer is indifferent just after each payment.

    A borrower prepays below it and a depositor withdraws above it. Those who may exercise at any
    time are taken to do so on payment dates.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve. Each loan is discounted at its own `spread` over it.
        model: The short-rate model, which is fitted to the curve.
        prepayment: A background speed, or its spelling such as `psa:150`.

    Returns:
        Continuous rates as decimals, by [loan, payment], with column 0 for today. Where nobody
        exercises, or everybody does, the entry is ±10, which no rate reaches.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.05, term_months=120)
        >>> round(float(pp.exercise_boundary(loan, curve, model)[0, 24]), 2)
        0.04

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, *Interest Rate Risk of Banking Accounts*, Appendix
        4.
    """
    book = as_book(loans)
    styles = (Exercise(PAYMENT_DATES) if x.style == ANYTIME else x for x in book.exercise.values)
    book = book.replace(exercise=Categories(book.exercise.codes, tuple(styles)))
    payments = max(cohort.payments for cohort in split(book, curve.date))
    settings = Settings(prepayment=prepayment, threads=1)
    return run(partial(_boundaries, payments), book, curve, model, settings)[0].T


def _boundaries(payments: int, ensemble: Ensemble, cohort: Cohort) -> Floats:
    """The exercising nodes lie at one end of a step, so their count locates the boundary."""
    out = np.full((payments + 1, -(-len(cohort) // WIDTH) * WIDTH), -cohort.sign * FAR)
    if not cohort.timetable.has_option:
        return out[:, : len(cohort)]
    _, mount = next(ensemble.mounts(cohort))
    fitted, times = mount.fitted, mount.fitted.times
    steps = np.rint(np.interp(cohort.times, times, np.arange(len(times)))).astype(np.int64)
    for block, copy, nodes in mount.detailed():
        if copy:
            continue
        start = fitted.tree.start[0]
        k = steps[: mount.last_payment(block)]
        k = np.minimum(k, len(times) - 2)
        reached = k.max(initial=0) + 1
        shares = np.add.reduceat(nodes.exercised[: start[reached]], start[:reached])[k]
        first, width = start[k, None], np.diff(start)[k, None]
        at = np.clip((shares if cohort.sign > 0 else width - shares) - 0.5, 0, width - 1)
        discounts = np.interp(
            first + at, np.arange(start[reached]), fitted.discount[: start[reached]]
        )
        rates = -np.log(np.maximum(discounts, 1e-300)) / np.diff(times)[k, None]
        edge = np.where(
            shares <= 0, -cohort.sign * FAR, np.where(shares >= width, cohort.sign * FAR, rates)
        )
        out[: len(k), block * WIDTH :][:, :WIDTH] = edge
    return out[:, : len(cohort)]
