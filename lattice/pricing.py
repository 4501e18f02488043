"""Values, spreads, fair rates and lives on the lattice."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Generic, Unpack, overload

import numpy as np

from lattice.behaviour.jobs import measure_classes, measure_pool_life, measure_pool_slopes
from lattice.discretized_cohort import SharedLattice
from lattice.life import measure_life
from lattice.slopes import measure_slopes, node_step
from lattice.solve import LIMIT, solve_pool_spread, solve_rate, solve_spread
from lattice.tasks import Settings, run, value_cohort, value_with_loss
from loanbook.behaviour import SCurve
from loanbook.behaviour.settings import BehaviourOptions
from loanbook.book import Book, refuse_prices
from loanbook.cohorts import Cohort
from loanbook.loan import Loan, as_book
from loanbook.pricer import Engine, Pricer, as_engine, not_a_pricer
from loanbook.results import (
    ClassValues,
    FirstOrderSensitivities,
    N,
    NodeRow,
    Result,
    Valuation,
    like_input,
)
from numerics.parallel import Progress
from termstructure.arrays import Floats, Numbers
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.models import ShortRateModel, check_market
from termstructure.shifts import Shift

Loans = Book | Iterable[Loan]


class Options(BehaviourOptions, total=False):
    """The keywords that every pricing function takes; `LatticePricer` describes them."""

    steps_per_year: int | None
    threads: int | None
    executor: Executor | None
    progress: Progress | None


@dataclass(frozen=True, eq=False)
class FairRate(Result, Generic[N]):
    """What a loan's rate must be for it to be worth par, at its own spread.

    Attributes:
        par_rate: The rate without the option, a decimal.
        fair_rate: The rate with it. Where prepaying today is free, no rate makes the loan worth
            more than par, and this is the lowest that reaches it.
        option_bp: `fair_rate − par_rate` in basis points: what the lender must add to pay for the
            option. It is negative for a deposit, whose rate must be cut.
    """

    par_rate: N
    fair_rate: N
    option_bp: N


@dataclass(frozen=True, eq=False)
class Life(Result, Generic[N]):
    """How long the money stays out, under the lattice's risk-neutral probabilities.

    Attributes:
        life_no_option: The average time in years until the bank receives a unit of principal,
            with background prepayment and no rational exercise.
        expected_life: The same, with rational exercise.
        exercise_probability: That the option is used before maturity, from 0 to 1.
        cpr_1y: Where borrowers follow a model, the expected yearly speed over the next twelve
            months. The model then stands for rational exercise in the figures above.
        cpr_life: The same over the whole life, weighted by the balance.
    """

    life_no_option: N
    expected_life: N
    exercise_probability: N
    cpr_1y: N | None = None
    cpr_life: N | None = None


@dataclass(frozen=True, kw_only=True)
class LatticePricer(Settings, Engine):
    """The lattice engine with its settings, as an object that other code can value books with.

    Attributes:
        prepayment: A `Speed` or its spelling, such as `psa:150`, is background prepayment beside
            rational exercise. A model without a memory of the path, such as `us-mortgage`,
            `s-curve`, `ots`, `zipkin`, `mcconnell-singh` or a function whose `has_memory` is False,
            is followed alone.
        steps_per_year: One plain lattice with this many equal steps, as in a textbook. Unset,
            the engine aims at 0.001 per 100 from the limit of small steps. Under a model of
            borrowers the steps stay on the payments, and this is their least number.
        refinancing_tenor: The tenor of the continuous zero rate that a model's borrowers watch.
        refinancing_spread: A new loan's rate less that one, as a decimal; by default 1.5%.
        mortgage_rate: Today's rate on new loans, a decimal, which sets that spread instead.
        mortgage_history: Past mortgage rates, as decimals by date, from which an `SCurve` works
            out how burnt out each seasoned loan is. Its `active` is then a new loan's share.
        deposit_spread: A new deposit's rate less the same zero rate, as a decimal.
        strip: Under a model of borrowers, `io` or `po` values only the interest with the penalties
            or only the principal, and `servicing` the servicing fee less its cost.
        servicing_cost: What it costs to service one loan for a year, in money.
        anchor: The curve of the day on which `mortgage_rate` holds. Greeks and risk measures set
            it to today's, so that the mortgage rate moves with their shifted curves.
        dials: Multiples of an `SCurve`'s monthly turnover and refinancing, from today on.
        default_rate: For the assets that state none of their own: `cdr:2%`, `mdr:0.1%`, `sda:100`,
            an `SDA` or a yearly decimal.
        severity: Likewise, the share of the balance at default that is lost.
        recovery_months: Likewise, the wait until the rest is recovered.
        advances: Likewise, whether the scheduled payments are advanced meanwhile.
        threads: How many local threads; by default one for each core.
        executor: Runs the tasks instead of local threads.
        progress: Called with the number of loans done and the number in all.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> book = pp.Book(balance=100, rate=[0.04, 0.08], term_months=120)
        >>> pp.LatticePricer(steps_per_year=12).value(book, curve, model).price.round(1)
        array([ 94.8, 100. ])
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.behaviour:  # a threshold moves in small jumps, which small bumps would magnify
            vars(self).update(
                is_rational=False, step_scale=5.0, is_smooth=isinstance(self.model, SCurve)
            )

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        """Value each loan at its own spread."""
        return _valuation(book, *run(value_cohort, book, curve, model, self))

    def class_values(self, book: Book, curve: Curve, model: ShortRateModel) -> ClassValues:
        """Value each loan and each class of its borrowers, at the cost of one valuation.

        An S-curve's classes are the active and the passive one, and McConnell and Singh's are their
        groups. Any other borrowers form one class.
        """
        if not self.behaviour:
            whole = self.value(book, curve, model)
            return ClassValues(whole, np.ones((1, len(book))), whole.value[None])
        weights = self.class_weights(book, curve)
        rows, notes = run(partial(measure_classes, len(weights)), book, curve, model, self)
        by_class = rows[3:] * (book.notional * book.holder)
        return ClassValues(_valuation(book, rows[:3], notes), weights, by_class)

    def slopes(
        self,
        book: Book,
        curve: Curve,
        model: ShortRateModel,
        curve_shifts: Sequence[Shift],
        vol_shifts: Sequence[Shift],
    ) -> FirstOrderSensitivities:
        """Value each loan, with derivatives in these changes to the zero rates and volatility."""
        measure = measure_pool_slopes if self.behaviour else measure_slopes
        job = partial(measure, curve_shifts, vol_shifts)
        rows, notes = run(job, book, curve, model, self)
        counts = [3, 1, len(curve_shifts), len(curve_shifts), len(vol_shifts), 1, 3]
        values, (is_known,), *derivatives = np.split(rows, np.cumsum(counts))
        free, by_curve, by_vol, by_spread, option, loan = (
            part * (book.notional * book.holder) for part in derivatives
        )
        nodes, speeds = None, option if self.behaviour else None
        if self.has_fixed_steps and self.steps_per_year:
            nodes = NodeRow(node_step(model.is_binomial) / self.steps_per_year, option, loan)
        valuation = _valuation(book, values, notes)
        return FirstOrderSensitivities(
            valuation, is_known > 0, by_curve, free, by_vol, by_spread[0], nodes, speeds
        )

    def price(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        """Value each loan with its expected loss, and find the OAS of those that are quoted."""
        if (book := self.with_defaults(book)).may_default.any():
            rows, notes = run(value_with_loss, book, curve, model, self)
            result = replace(
                _valuation(book, rows[:3], notes), expected_loss=rows[3] * book.notional
            )
        else:
            result = self.value(book, curve, model)
        if not (is_quoted := np.isfinite(book.market_price)).any():
            return result
        spreads = np.full(len(book), np.nan)
        spreads[is_quoted], notes = _spreads(book.take(is_quoted), curve, model, self)
        return replace(result, oas=spreads, notes=tuple(sorted({*result.notes, *notes})))

    @property
    def has_fixed_steps(self) -> bool:
        """Whether this is one plain lattice, on which options can be used only at its steps."""
        return bool(self.steps_per_year) and not self.behaviour

    def exercise_step(self, elapsed: float) -> float:
        """Return the years between two steps of a plain lattice, and 0 for the default one."""
        return 1 / (self.steps_per_year or math.inf)

    @property
    def description(self) -> str:
        """The engine and its settings, in words for a report."""
        steps = self.steps_per_year
        if self.behaviour:
            grid = f"at least {steps} steps a year" if steps else "at its default accuracy"
            return f"Lattice, {grid}. Prepayment: {self.assumed}"
        grid = f"one plain lattice of {steps} steps a year" if steps else "at its default accuracy"
        speed = self.assumed
        return f"Lattice, {grid}. Customers exercise rationally. Background prepayment: {speed}"

    def monthly(self, reported: tuple[float, ...] = (), steps: int | None = None) -> Engine:
        """Return the lattice with monthly steps, except for books aged by the `reported` years.

        Those get `steps` a year, or the full accuracy if that is None or they have not aged at all.
        Steps that the user chose hold throughout, and a subclass or a model of borrowers stays as
        it is.
        """
        if type(self) is not LatticePricer or self.behaviour:
            return self
        settings = {each.name: getattr(self, each.name) for each in fields(self)}
        return _Monthly(**settings, reported=reported, reported_steps=steps)


@dataclass(frozen=True, kw_only=True)
class _Monthly(LatticePricer):
    """The engine that `LatticePricer.monthly` describes."""

    reported: tuple[float, ...]
    reported_steps: int | None

    def _is_reported(self, elapsed: float) -> bool:
        return any(math.isclose(elapsed, time) for time in self.reported)

    def _steps(self, elapsed: float) -> int | None:
        if self._is_reported(elapsed):
            return (self.steps_per_year or self.reported_steps) if elapsed else None
        return self.steps_per_year or 12

    def exercise_step(self, elapsed: float) -> float:
        return 1 / (self._steps(elapsed) or math.inf)

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        if (steps := self._steps(book.elapsed)) is None:
            return super().value(book, curve, model)
        plain = Settings(prepayment=self.prepayment, steps_per_year=steps, threads=1)
        book = self.with_defaults(book)
        # A value that is not reported only decides who leaves, in which an allowance has no part.
        job = value_cohort if self._is_reported(book.elapsed) else SharedLattice.value
        return _valuation(book, run(job, book, curve, model, plain)[0], ())


def choose_engine(pricer: Pricer | None, options: Options) -> Engine:
    """Return the user's pricer as an engine, or else the lattice with these options."""
    if pricer is None:
        return LatticePricer(**options)
    if options:
        raise not_a_pricer()
    return as_engine(pricer)


def _valuation(book: Book, rows: Floats, notes: tuple[str, ...]) -> Valuation[Floats]:
    (no_option, value, accrued), size = rows, book.notional * book.holder
    return Valuation(
        id=book.id,
        balance=np.array(book.balance),
        value_no_option=no_option * size,
        option_value=(no_option - value) * size + 0.0,
        value=value * size,
        accrued=accrued * size + 0.0,  # a liability's zero would otherwise print as −0
        price=100 * book.sign * book.holder * (value - accrued) + 100 * book.is_undrawn,
        notes=notes,
    )


@overload
def price(
    loans: Loan,
    curve: Curve,
    model: ShortRateModel,
    *,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Valuation[float]: ...
@overload
def price(
    loans: Loans,
    curve: Curve,
    model: ShortRateModel,
    *,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Valuation[Floats]: ...
def price(
    loans: Loan | Loans,
    curve: Curve,
    model: ShortRateModel,
    *,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Any:
    """Value a loan or a book with and without the option, in money, from the bank's side.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve. Each loan is discounted at its own `spread` over it.
        model: The short-rate model, which is fitted to the curve.
        pricer: Another engine, such as a `MonteCarloPricer`, or any object with a `value` method.
            The default is the lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`, or a model of
            borrowers, such as `"us-mortgage"`, with `mortgage_rate`, `strip` and the other fields
            of `LatticePricer`. `steps_per_year` asks for one plain lattice of equal steps.
            `threads` is how many to run on, `executor` runs the tasks instead, and `progress` is
            called with the loans done and the loans in all.

    Returns:
        A `Valuation`, of floats for a `Loan` and of arrays for a book. Loans with a
        `market_price` also get their OAS.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> result = pp.price(pp.Loan(balance=100, rate=0.05, term_months=120), curve, model)
        >>> round(result.value_no_option, 2), round(result.option_value, 1)
        (99.95, 1.8)

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*, section 3.
    """
    check_market(curve, model)
    return like_input(loans, choose_engine(pricer, options).price(as_book(loans), curve, model))


@overload
def oas(
    loans: Loan,
    curve: Curve,
    model: ShortRateModel,
    market_price: float | None = None,
    **options: Unpack[Options],
) -> float: ...
@overload
def oas(
    loans: Loans,
    curve: Curve,
    model: ShortRateModel,
    market_price: Numbers | None = None,
    **options: Unpack[Options],
) -> Floats: ...
def oas(
    loans: Loan | Loans,
    curve: Curve,
    model: ShortRateModel,
    market_price: Numbers | None = None,
    **options: Unpack[Options],
) -> Numbers:
    """Find the option-adjusted spread, at which the model gives a loan its market price.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve.
        model: The short-rate model, which is fitted to the curve.
        market_price: The clean price per 100 of balance, for all loans or for each. By default it
            is the loans' own.
        **options: `prepayment` is a background speed, such as `"psa:150"`, or a model of
            borrowers, such as `"us-mortgage"`, with `mortgage_rate`, `strip` and the other fields
            of `LatticePricer`. `steps_per_year` asks for one plain lattice of equal steps.
            `threads` is how many to run on, `executor` runs the tasks instead, and `progress` is
            called with the loans done and the loans in all.

    Returns:
        The continuous spread as a decimal: a float for a `Loan`, and else an array. It replaces a
        loan's `spread` and is not added to it. A price equal to what prepaying today pays fits a
        range of spreads, and gets the one at which the customer is indifferent.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.05, term_months=120, spread=0.01)
        >>> round(pp.oas(loan, curve, model, pp.price(loan, curve, model).price), 5)
        0.01
    """
    book = as_book(loans)
    if market_price is not None:
        book = book.replace(market_price=market_price)
    spreads, _ = _spreads(book, curve, model, Settings(**options))
    return float(spreads[0]) if isinstance(loans, Loan) else spreads


def _spreads(
    book: Book, curve: Curve, model: ShortRateModel, settings: Settings
) -> tuple[Floats, tuple[str, ...]]:
    prices = book.market_price
    book.refuse(np.isnan(prices), "market_price", lambda _: "this is missing. An OAS needs one.")
    job = partial(_spread_job, solve_pool_spread if settings.behaviour else solve_spread, prices)
    (static, spreads), notes = run(job, book, curve, model, settings, 4)

    def problem(row: int) -> str:
        if np.isnan(static[row]):
            return (
                f"no spread within ±{LIMIT:.0%} gives a price of {prices[row]:g}. Check the price."
            )
        return (
            f"no spread gives a price of {prices[row]:g}, because the customer would rather end "
            "the contract now. Check the price, or add the penalty, lockout or refinancing_cost "
            "that explains it."
        )

    refuse_prices(book, np.isnan(spreads), problem)
    return spreads, notes


def _spread_job(
    solve: Callable[..., Floats], prices: Floats, lattice: SharedLattice, cohort: Cohort
) -> Floats:
    return solve(lattice, cohort, prices[cohort.rows])


@overload
def fair_rate(
    loans: Loan, curve: Curve, model: ShortRateModel, **options: Unpack[Options]
) -> FairRate[float]: ...
@overload
def fair_rate(
    loans: Loans, curve: Curve, model: ShortRateModel, **options: Unpack[Options]
) -> FairRate[Floats]: ...
def fair_rate(
    loans: Loan | Loans, curve: Curve, model: ShortRateModel, **options: Unpack[Options]
) -> Any:
    """Find how much the lender must add to the par rate to pay for the option.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans. Their own rates play no part.
        curve: Today's curve. Each loan is discounted at its own `spread` over it.
        model: The short-rate model, which is fitted to the curve.
        **options: `prepayment` is a background speed, such as `"psa:150"`, or a model of
            borrowers, such as `"us-mortgage"`, with `mortgage_rate`, `strip` and the other fields
            of `LatticePricer`. `steps_per_year` asks for one plain lattice of equal steps.
            `threads` is how many to run on, `executor` runs the tasks instead, and `progress` is
            called with the loans done and the loans in all.

    Returns:
        A `FairRate`, with the two rates as decimals and their difference in basis points.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.05, term_months=120, penalty="2%")
        >>> result = pp.fair_rate(loan, curve, model)
        >>> round(result.par_rate, 4), round(result.option_bp)
        (0.0501, 31)

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*, section 3.
    """
    book = as_book(loans)
    if options.get("strip"):
        raise InputError("a strip has no par, and so no fair rate. Leave one out.", field="strip")
    is_scheduled = book.schedule.map(bool)
    is_fixed = book.schedule.map(lambda listed: bool(listed and (listed.payments or listed.rates)))
    book.refuse(
        is_fixed | (is_scheduled & book.compounding.map(bool)),
        "schedule",
        lambda _: "a fair rate needs a schedule of principal alone, with no rates or compounding.",
    )
    (par, fair), notes = run(solve_rate, book, curve, model, Settings(**options), 16)
    book.refuse(
        np.isnan(par + fair),
        "rate",
        lambda _: (
            f"no rate within ±{LIMIT:.0%} makes this loan worth par. Check its term and spread."
        ),
    )
    return like_input(loans, FairRate(book.id, par, fair, (fair - par) * 1e4, notes=notes))


@overload
def life(
    loans: Loan, curve: Curve, model: ShortRateModel, **options: Unpack[Options]
) -> Life[float]: ...
@overload
def life(
    loans: Loans, curve: Curve, model: ShortRateModel, **options: Unpack[Options]
) -> Life[Floats]: ...
def life(
    loans: Loan | Loans, curve: Curve, model: ShortRateModel, **options: Unpack[Options]
) -> Any:
    """Find how long the money stays out, and how likely the option is to be used.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve. Each loan is discounted at its own `spread` over it.
        model: The short-rate model, which is fitted to the curve.
        **options: `prepayment` is a background speed, such as `"psa:150"`, or a model of
            borrowers, such as `"us-mortgage"`, with `mortgage_rate`, `strip` and the other fields
            of `LatticePricer`. `steps_per_year` asks for one plain lattice of equal steps.
            `threads` is how many to run on, `executor` runs the tasks instead, and `progress` is
            called with the loans done and the loans in all.

    Returns:
        A `Life`, in years and under the lattice's risk-neutral probabilities.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.05, term_months=120, repayment="bullet")
        >>> result = pp.life(loan, curve, model)
        >>> round(result.life_no_option, 6), round(result.expected_life)
        (10.0, 6)
    """
    book, settings = as_book(loans), Settings(**options)
    job = measure_pool_life if settings.behaviour else measure_life
    figures, notes = run(job, book, curve, model, settings, 8)
    return like_input(loans, Life(book.id, *figures, notes=notes))
