"""How far a small pool can stray from its prepayment model.

A model gives the share of a very large pool that prepays. Here each of a few equal loans either
prepays or does not: on every path, the number that leave at a payment is a binomial draw from those
that are left. The *stray* is the standard deviation of the result around that of a very large pool
on the same path, so it leaves out what rates do to both.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, Unpack

import numpy as np

from loanbook.book import Book
from loanbook.loan import Loan, as_book
from loanbook.results import N, Result, like_input
from montecarlo.accumulators import receipts
from montecarlo.behaviour.survival import at_positions
from montecarlo.engine import Run, Sample, pathwise_means
from montecarlo.sampling import std_error
from montecarlo.schedules import earlier
from montecarlo.settings import Options, Settings
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.errors import InputError, check_count
from termstructure.models import ShortRateModel, check_market

MAX_POOL_SIZE = 10**9


@dataclass(frozen=True, eq=False)
class FinitePoolRisk(Result, Generic[N]):
    """Standard deviations that come from the pool's size alone.

    Attributes:
        prepaid_1y: The expected share of the loans that prepay within twelve months.
        stray_prepaid_1y: The standard deviation of that share.
        stray_average_life: That of the average life, in years.
        stray_price: That of the present value of the payments, per 100 of balance.
        std_errors: The standard error of each figure, by its name.
    """

    prepaid_1y: N
    stray_prepaid_1y: N
    stray_average_life: N
    stray_price: N
    std_errors: dict[str, N] = field(metadata={"prefix": "std_error"})


def finite_pool_risk(
    loans: Loan | Book | Iterable[Loan],
    curve: Curve,
    model: ShortRateModel,
    *,
    pool_size: int,
    **options: Unpack[Options],
) -> FinitePoolRisk[Any]:
    """Treat each row as a pool of equal loans, and draw which of them prepay.

    Given the rates, rows stray independently, so a book's stray in money is the root of the sum of
    the squares of theirs.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve. Each loan is discounted at its own `spread` over it.
        model: The rate model whose paths are simulated.
        pool_size: How many loans each row stands for.
        **options: The fields of `MonteCarloPricer`: `prepayment`, `paths`, `seed`, `sampler`,
            `control_variates`, `refinancing_tenor`, `refinancing_spread`, `deposit_spread`,
            `strip`, `threads`, `executor` and `progress`.

    Returns:
        A `FinitePoolRisk`, with the standard deviations that the pool's size alone causes.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> risk = pp.finite_pool_risk(loan, curve, model, pool_size=100, prepayment="cpr:10%")
        >>> round(risk.prepaid_1y, 6), round(risk.stray_prepaid_1y, 2)  # √(0.1 · 0.9 / 100)
        (0.1, 0.03)
    """
    check_market(curve, model)
    if (size := check_count("pool_size", pool_size)) > MAX_POOL_SIZE:
        raise InputError(
            f"{size:,} is over the limit of {MAX_POOL_SIZE:,}. Use fewer.", field="pool_size"
        )
    book = as_book(loans)
    run = Run(book, curve, model, Settings(**options))
    run.book.refuse(
        run.book.may_default,
        "default_rate",
        lambda _: "a small pool's stray is drawn from prepayments alone. Leave one of them out.",
    )
    measure = partial(_strays, curve, np.array(book.spread), size, run.settings.strip)
    replicates = pathwise_means(run, measure)
    replicates[:, 1:] = np.sqrt(np.maximum(replicates[:, 1:], 0.0))
    names = "prepaid_1y", "stray_prepaid_1y", "stray_average_life", "stray_price"
    errors = dict(zip(names, std_error(replicates), strict=True))
    figures = dict(zip(names, replicates[0], strict=True))
    result: FinitePoolRisk[Any] = like_input(
        loans, FinitePoolRisk(book.id, **figures, std_errors=errors, notes=tuple(run.notes))
    )
    return result


def _strays(curve: Curve, spreads: Floats, size: int, strip: str | None, sample: Sample) -> Floats:
    """Return by path the share that prepays in a year, then the square of each figure's miss."""
    plan, loan, paths, (survival, extra, _), seed = sample
    schedules, count = plan.schedules.take(loan, len(survival)), len(survival)
    # Each customer has one payment at which to leave, or none, so the counts are multinomial.
    chances = np.maximum(-np.diff(survival, axis=0, append=0.0), 0.0).T
    leavers = np.random.default_rng(seed).multinomial(size, chances / chances.sum(axis=1)[:, None])
    misses = np.cumsum(leavers[:, ::-1], axis=1)[:, ::-1] / size - survival.T  # [path, payment]

    before, times = earlier(misses), schedules.time[0]
    _, scheduled, prepaid, _ = schedules.flows(before, misses)
    penalties = 0.0 if extra is None else (before - misses) * extra.T
    discounts = at_positions(paths.deflators, plan.received[loan, :count]).T
    discounts *= curve.discount(times) * np.exp(-spreads[schedules.rows[0]] * times)
    value = (receipts(schedules, before, misses, strip, penalties) * discounts).sum(axis=1)
    year = int(np.count_nonzero(schedules.due[0] <= 1 + 1e-9)) - 1
    life = ((scheduled + prepaid) * times).sum(axis=1)
    return np.array([1 - survival[year], misses[:, year] ** 2, life**2, (100 * value) ** 2])
