"""Pool cash flows and yields, by the Bond Market Association's standard formulas.

At a fixed speed neither needs a curve. Where a model or a penalty depends on rates they are those
of the expected payments: over simulated paths, or along the forward rates without a rate model.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, Unpack, overload

import numpy as np
import pandas as pd

from loanbook.book import Book
from loanbook.loan import Loan, as_book
from loanbook.results import N, Result, like_input
from loanbook.speeds import yearly_speed
from montecarlo.accumulators import (
    EXTRA,
    SPREAD_LIMIT,
    at_path_rates,
    average_life,
    receipts,
    solve_spread,
    survival_of,
)
from montecarlo.engine import Run
from montecarlo.sampling import leave_one_out, std_error
from montecarlo.schedules import Schedules, add_up, earlier
from montecarlo.settings import Options, Settings
from termstructure.arrays import Floats, Numbers
from termstructure.curve import Curve
from termstructure.dates import DateLike
from termstructure.errors import InputError
from termstructure.models import ShortRateModel, check_market

Loans = Book | Iterable[Loan]


class _ExpectedSurvival:
    """Each chunk's schedules, with its expected survival and market penalties by replicate."""

    def __init__(
        self,
        book: Book,
        curve: Curve | None,
        model: ShortRateModel | None,
        date: DateLike | None,
        options: Options,
    ) -> None:
        self.settings = settings = Settings(**{"prepayment": None, **options})  # type: ignore[arg-type]
        has_formula = book.penalty.map(lambda penalty: penalty.market_formula is not None)
        has_formula = has_formula & book.background_penalty.map(bool) & bool(settings.speed)
        reads_rates = settings.behaviour is not None or bool((has_formula | book.is_floating).any())
        reads_rates |= model is not None and bool(book.has_policy.any())
        if curve is None:
            if settings.behaviour:
                raise InputError(
                    "this is missing, and the prepayment model depends on rates. Give a "
                    "curve, or a fixed speed such as psa:150.",
                    field="curve",
                )
            book.refuse(
                has_formula,
                "penalty",
                lambda row: (
                    f"{book.penalty[row].market_formula} depends on market rates. Give a curve."
                ),
            )
            book.refuse(
                book.is_floating,
                "reset_months",
                lambda _: "a floating rate depends on market rates. Give a curve.",
            )
            curve = Curve.flat(0.0, date=date)
        elif date is not None:
            raise InputError("the curve has its own. Give one or the other.", field="date")
        if model is not None or not isinstance(curve, Curve):
            check_market(curve, model)
        self.is_simulated = model is not None and reads_rates
        self.run = Run(book, curve, model if self.is_simulated else None, settings)
        self.notes = self.run.notes if reads_rates else settings.default_notes(self.run.book)
        if reads_rates and model is None:
            self.notes.append("With no volatility given, rates follow the curve's forwards.")
        if not self.run.follows_policies and book.has_policy.any():
            self.notes.append(
                "No allowance is used here, and no option that the bank holds. For their expected "
                "use, give a curve and a volatility."
            )

    def __iter__(self) -> Iterator[tuple[Schedules, Floats, Floats | float]]:
        for plan in self.run.plans():
            if plan.behaviour is None and not self.is_simulated:
                yield plan.schedules, plan.schedules.survival[None], 0.0
                continue
            group_means = leave_one_out(self.run.group_means(plan))
            yield (
                at_path_rates(plan.schedules, group_means),
                survival_of(group_means),
                group_means[:, EXTRA] if plan.has_extra else 0.0,
            )


def cash_flows(
    loans: Loan | Loans,
    curve: Curve | None = None,
    model: ShortRateModel | None = None,
    *,
    date: DateLike | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Project the payments that the bank can expect.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve. Only a prepayment model or a penalty that depends on rates needs it.
        model: The rate model whose paths are simulated. Without one, rates follow the forwards.
        date: The valuation date, if there is no curve.
        **options: The fields of `MonteCarloPricer`: `prepayment`, `paths`, `seed`, `sampler`,
            `control_variates`, `refinancing_tenor`, `refinancing_spread`, `deposit_spread`,
            `strip`, `threads`, `executor` and `progress`. By default nobody prepays.

    Returns:
        A table in money, with a row for each loan and payment. `time` is the years until the bank
        is paid, with any delay, and `balance` is what is left after the payment. `interest` is net
        of `servicing`. `cash_flow` is `interest`, `scheduled_principal`, `prepayment` and `penalty`
        together, or a strip's part of them, and is negative for a liability. `cpr` is the period's
        yearly speed, as a decimal. Simulated figures come with their standard errors, and
        `attrs["notes"]` says what was assumed. If loans may default, `default` is the balance that
        stops paying. It stays in `balance` until it becomes a `recovery`, which is part of
        `cash_flow`, and a `loss`.

    Example:
        >>> import prepay as pp
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> pp.cash_flows(loan, prepayment="psa:150").cpr[:3].round(6).tolist()
        [0.003, 0.006, 0.009]

    Source:
        The Bond Market Association's standard formulas.
    """
    book = as_book(loans)
    expected, parts = _ExpectedSurvival(book, curve, model, date, options), []
    for schedules, survival, extra in expected:
        before, money = earlier(survival), book.notional[schedules.rows, None]
        pipeline = schedules.pipeline(before)
        interest, scheduled, prepaid, penalty = schedules.flows(before, survival, pipeline)
        exposed = before * schedules.balance if pipeline else schedules.left(survival) + prepaid
        figures = {
            "balance": money * schedules.left(survival),
            "interest": money * interest,
            "scheduled_principal": money * scheduled,
            "prepayment": money * prepaid,
            "penalty": money * (penalty + extra),
            "servicing": money * schedules.fees(before),
            "cash_flow": money
            * receipts(schedules, before, survival, expected.settings.strip, extra),
            "cpr": yearly_speed(prepaid, exposed, exposed * schedules.months),
        }
        if expected.run.book.may_default.any():
            default, loss = (money * amount for amount in schedules.losses(before))
            recovery = money * (schedules.recovery(pipeline) + np.zeros_like(before))
            figures |= {"default": default, "recovery": recovery, "loss": loss}
        loan, period = np.nonzero(np.arange(survival.shape[-1]) < schedules.payments[:, None])
        columns = {
            "time": schedules.time,
            **{name: each[0] + 0.0 for name, each in figures.items()},
        }
        if expected.is_simulated:
            columns |= {f"std_error_{name}": std_error(each) for name, each in figures.items()}
        cells = {name: column[loan, period + 1] for name, column in columns.items()}
        parts.append(pd.DataFrame({"id": schedules.rows[loan], "period": period + 1, **cells}))
    frame = pd.concat(parts).sort_values("id", kind="stable", ignore_index=True)
    frame["id"] = book.id[frame["id"].to_numpy()]
    frame.attrs["notes"] = tuple(expected.notes)
    return frame


@dataclass(frozen=True, eq=False)
class Yields(Result, Generic[N]):
    """The standard measures of a pool's payments. Times run to when the bank is paid.

    Attributes:
        price: The clean price per 100 of balance.
        yield_: The bond-equivalent yield, as a decimal. In a table it is `yield`.
        average_life: Years until the average unit of principal, also for an interest-only strip.
        macaulay_duration: The mean years to a payment, weighted by its present value.
        modified_duration: `macaulay_duration / (1 + yield/2)`. It holds the payments fixed.
        convexity: This is in years squared, and also holds the payments fixed.
        std_errors: The standard error of each figure, if the payments are simulated.
    """

    price: N
    yield_: N
    average_life: N
    macaulay_duration: N
    modified_duration: N
    convexity: N
    std_errors: dict[str, N] = field(metadata={"prefix": "std_error"})

    def to_frame(self) -> pd.DataFrame:
        """Return the figures as a table with one row per loan."""
        return super().to_frame().rename(columns=lambda name: name.rstrip("_"))


@overload
def yields(
    loans: Loan,
    curve: Curve | None = None,
    model: ShortRateModel | None = None,
    *,
    price: float | None = None,
    date: DateLike | None = None,
    **options: Unpack[Options],
) -> Yields[float]: ...
@overload
def yields(
    loans: Loans,
    curve: Curve | None = None,
    model: ShortRateModel | None = None,
    *,
    price: Numbers | None = None,
    date: DateLike | None = None,
    **options: Unpack[Options],
) -> Yields[Floats]: ...
def yields(
    loans: Loan | Loans,
    curve: Curve | None = None,
    model: ShortRateModel | None = None,
    *,
    price: Numbers | None = None,
    date: DateLike | None = None,
    **options: Unpack[Options],
) -> Any:
    """Find the yield, average life, durations and convexity of the expected payments.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve. Only a prepayment model or a penalty that depends on rates needs it.
        model: The rate model whose paths are simulated. Without one, rates follow the forwards.
        price: The clean price per 100 of balance, for all loans or for each. By default it is the
            loan's `market_price`, or else 100.
        date: The valuation date, if there is no curve.
        **options: The fields of `MonteCarloPricer`: `prepayment`, `paths`, `seed`, `sampler`,
            `control_variates`, `refinancing_tenor`, `refinancing_spread`, `deposit_spread`,
            `strip`, `threads`, `executor` and `progress`. By default nobody prepays.

    Returns:
        A `Yields`, of floats for a `Loan` and of arrays for a book.

    Example:
        >>> import prepay as pp
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> result = pp.yields(loan, price=100, prepayment="psa:150")
        >>> round(result.yield_, 6), round(2 * (1.005**6 - 1), 6)
        (0.060755, 0.060755)

    Source:
        The Bond Market Association's standard formulas.
    """
    book = as_book(loans) if price is None else as_book(loans).replace(market_price=price)
    expected = _ExpectedSurvival(book, curve, model, date, options)
    strip, is_unpriced = expected.settings.strip, np.isnan(book.market_price)
    if strip:
        book.refuse(
            is_unpriced, "market_price", lambda _: "this is missing. A strip needs its price."
        )
    if is_unpriced.any():
        expected.notes.append("Loans without a market_price are taken at a price of 100.")
    book.refuse(
        book.is_undrawn,
        "balance",
        lambda _: (
            "nothing is drawn yet, so the loan has no yield or duration. Use price for its value."
        ),
    )
    prices = np.where(is_unpriced, 100.0, book.market_price)
    figures, errors = np.zeros((2, 5, len(book)))
    for schedules, survival, extra in expected:
        flows = schedules.sign[:, None] * receipts(
            schedules, earlier(survival), survival, strip, extra
        )
        paid = prices[schedules.rows] / 100 + schedules.accrued * (strip != "po")
        rate, *risks = _standard_measures(flows, schedules.time, paid)
        if (is_due := ~schedules.time.any(axis=1)).any():
            coupon = 2 * ((1 + book.rate / book.frequency) ** (book.frequency / 2) - 1)
            rate = np.where(is_due, coupon[schedules.rows], rate)
            risks = [np.where(is_due, 0.0, risk) for risk in risks]
            expected.notes.append("A loan that is due today has its own rate as its yield.")
        replicates = np.stack([rate, average_life(schedules, survival), *risks], axis=1)
        figures[:, schedules.rows] = replicates[0]
        if expected.is_simulated:
            errors[:, schedules.rows] = std_error(replicates)
    book.refuse(
        np.isnan((figures + errors).sum(axis=0)),
        "market_price",
        lambda row: (
            f"no yield within about ±{SPREAD_LIMIT:.0%} gives a price of {prices[row]:g}. Check "
            "the price, and that the loan has payments left."
        ),
    )
    names = "yield_", "average_life", "macaulay_duration", "modified_duration", "convexity"
    std_errors = dict(zip(names, errors, strict=True)) if expected.is_simulated else {}
    notes = tuple(dict.fromkeys(expected.notes))
    result = Yields(book.id, prices, *figures, std_errors=std_errors, notes=notes)  # type: ignore[misc]
    return like_input(loans, result)


def _standard_measures(flows: Floats, times: Floats, paid: Floats) -> list[Floats]:
    """Return the yield, the Macaulay and modified durations, and the convexity."""
    continuous = solve_spread(flows, times, paid)
    shares, growth = (
        flows * np.exp(-continuous[..., None] * times) / paid[:, None],
        np.exp(continuous / 2),
    )
    duration, curvature = add_up(shares * times), add_up(shares * times * (times + 0.5))
    return [2 * (growth - 1), duration, duration / growth, curvature / growth**2]
