"""Where customers exercise, as data for a simulation."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from lattice.discretized_cohort import SharedLattice
from lattice.floating.layout import floating_layouts
from lattice.forward_induction import step_rates
from lattice.tasks import Settings, run
from lattice.time_grid import nearest_steps
from loanbook.book import Book
from loanbook.cohorts import Cohort, split
from loanbook.columns import Categories
from loanbook.exercise import ANYTIME, PAYMENT_DATES, Exercise
from loanbook.loan import Loan, as_book
from loanbook.speeds import Speed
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
    coupons: Floats | None = None,
) -> Floats:
    """Find the short rate at which each customer is indifferent just after each payment.

    A borrower prepays below it and a depositor withdraws above it. Those who may exercise at any
    time are taken to do so on payment dates. With a notice period it is the rate on the day of the
    notice for that payment. Where the bank holds the option, the boundary is the bank's.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve. Each loan is discounted at its own `spread` over it.
        model: The short-rate model, which is fitted to the curve.
        prepayment: A background speed, or its spelling such as `psa:150`.
        coupons: A floating rate's boundary depends on the rate of the period that has just ended.
            By default that is today's `rate`. Give some decimals for a last axis with each.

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
    book.refuse(
        book.allowance > 0,
        "allowance",
        lambda _: "with it the boundary depends on how much has been repaid. Leave it out.",
    )
    styles = (Exercise(PAYMENT_DATES) if x.style == ANYTIME else x for x in book.exercise.values)
    book = book.replace(exercise=Categories(book.exercise.codes, tuple(styles)))
    payments = max(cohort.payments for cohort in split(book, curve.date))
    settings = Settings(prepayment=prepayment, threads=1)
    rows = run(partial(_boundaries, payments, coupons), book, curve, model, settings)[0].T
    return rows if coupons is None else rows.reshape(len(book), payments + 1, -1)


def _boundaries(
    payments: int, coupons: Floats | None, lattice: SharedLattice, cohort: Cohort
) -> Floats:
    """Return a row for each payment and coupon."""
    shape = payments + 1, 1 if coupons is None else len(coupons), len(cohort)
    out = np.full(shape, -cohort.sign * FAR)
    if cohort.timetable.has_option:
        if cohort.is_floating:  # every payment needs a step of its own
            layout = next(floating_layouts(cohort, None, may_thin=False))[0]
            reach = layout.reach(cohort)
            lattice = SharedLattice(layout, reach, lattice.curve, lattice.model, lattice.speed)
        out[: cohort.payments] = _edges(lattice, cohort, coupons)
    return out.reshape(-1, len(cohort))


def _edges(lattice: SharedLattice, cohort: Cohort, coupons: Floats | None) -> Floats:
    """The exercising nodes lie at one end of a step, so their count locates the boundary."""
    times, start = lattice.fitted.tree.times, lattice.fitted.tree.nodes.start
    rates = lattice.as_known(step_rates)
    steps = np.minimum(nearest_steps(times, cohort.times[:-1]), len(times) - 2)
    if cohort.is_floating:
        leaving = lattice.floating(cohort).count_leaving(steps, coupons)
    else:
        leaving = lattice.discretize(cohort).count_leaving(steps)[:, None]
    first, width = start[steps, None, None], np.diff(start)[steps, None, None]
    node = first + np.clip((leaving if cohort.sign > 0 else width - leaving) - 0.5, 0, width - 1)
    edge = np.interp(node, np.arange(len(rates)), rates)
    edge = np.where(leaving >= width, cohort.sign * FAR, edge)
    is_running = np.arange(len(steps))[:, None, None] < cohort.terms.payments
    is_running &= cohort.is_in_time[:-1, None, None]
    return np.where(is_running & (leaving > 0), edge, -cohort.sign * FAR)
