"""Price, spreads, life and speeds by simulation, each with its standard error."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Unpack, overload

import numpy as np

from loanbook.book import Book, refuse_prices
from loanbook.loan import Loan, as_book
from loanbook.results import N, Valuation, like_input
from montecarlo.accumulators import (
    SPREAD_LIMIT,
    at_path_rates,
    at_spread,
    average_life,
    fixed_values,
    floating_values,
    mean_speed,
    present_values,
    solve_spread,
    survival_of,
)
from montecarlo.engine import Run
from montecarlo.estimates import accrued_interest, is_fixed
from montecarlo.plan import Plan
from montecarlo.sampling import MAX_PATHS, leave_one_out, std_error
from montecarlo.schedules import add_up, earlier
from montecarlo.settings import Options, Settings
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.errors import InputError, check_number
from termstructure.models import ShortRateModel, check_market

Loans = Book | Iterable[Loan]

_SPREADS = ("oas", "zero_vol_spread", "option_cost")


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Valuation[N]):
    """A `Valuation` by simulation. Spreads are continuous, and they and speeds are decimals.

    `value_no_option` is the value if rates cause no prepayment: that of the scheduled payments
    under a model that depends on rates, and `value` itself at a fixed speed.

    Attributes:
        std_error: The standard error of `price`.
        average_life: The expected years until the bank receives the average unit of principal.
        zero_vol_spread: The spread that gives the market price, or without one `price`, if rates
            follow the forwards.
        option_cost: `zero_vol_spread` less the OAS, or without a market price less the loan's
            spread.
        cpr_1y: The expected yearly speed over the next twelve months.
        cpr_life: The same over the whole life, weighted by the balance.
        std_errors: That of each other figure, by its name.
        paths: How many were simulated.
    """

    std_error: N
    average_life: N
    zero_vol_spread: N
    option_cost: N
    cpr_1y: N
    cpr_life: N
    std_errors: dict[str, N] = field(metadata={"prefix": "std_error"})
    paths: int = field(repr=False)


@overload
def simulate(
    loans: Loan,
    curve: Curve,
    model: ShortRateModel,
    *,
    target_error: float | None = None,
    **options: Unpack[Options],
) -> Simulation[float]: ...
@overload
def simulate(
    loans: Loans,
    curve: Curve,
    model: ShortRateModel,
    *,
    target_error: float | None = None,
    **options: Unpack[Options],
) -> Simulation[Floats]: ...
def simulate(
    loans: Loan | Loans,
    curve: Curve,
    model: ShortRateModel,
    *,
    target_error: float | None = None,
    **options: Unpack[Options],
) -> Any:
    """Value loans whose customers follow a prepayment model, by default the OTS's.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve. Each loan is discounted at its own `spread` over it.
        model: The rate model whose paths are simulated.
        target_error: A standard error of the price, per 100. The paths are raised from `paths`
            until every loan meets it.
        **options: The fields of `MonteCarloPricer`: `prepayment`, `paths`, `seed`, `sampler`,
            `control_variates`, `refinancing_tenor`, `refinancing_spread`, `deposit_spread`,
            `strip`, `threads`, `executor` and `progress`.

    Returns:
        A `Simulation`, of floats for a `Loan` and of arrays for a book, with a standard error for
        each figure.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> result = pp.simulate(loan, curve, model, paths=1024)
        >>> round(result.price, 1), result.std_error < 0.05
        (103.3, True)

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*; Tang and Du, *Measuring Interest Rate
        Risk with Embedded Option Using HPL-MC*.
    """
    check_market(curve, model)
    book, settings = as_book(loans), Settings(**options)
    if target_error is not None and check_number("target_error", target_error) <= 0:
        raise InputError(
            f"{target_error:g} is not positive. Give one such as 0.01.", field="target_error"
        )
    result = simulate_book(book, curve, model, settings)
    while target_error and (worst := result.std_error.max()) > target_error:
        # The error falls at least as the root of the paths. It may fall faster, so go in stages.
        factor = (worst / target_error) ** 2
        if (
            result.paths * (math.sqrt(factor) if settings.sampling.sampler == "hybrid" else factor)
            > MAX_PATHS
            or result.paths * 2 > MAX_PATHS
        ):
            raise InputError(
                f"{target_error:g} is out of reach. {result.paths:,} paths gave "
                f"{worst:.2g}, and the limit is {MAX_PATHS:,}. Ask for a larger error.",
                field="target_error",
            )
        paths = result.paths * 2 ** min(math.ceil(math.log2(factor)), 4)
        result = simulate_book(book, curve, model, replace(settings, paths=min(paths, MAX_PATHS)))
    return like_input(loans, result)


def simulate_book(
    book: Book, curve: Curve, model: ShortRateModel, settings: Settings
) -> Simulation[Floats]:
    """Simulate a book once, on as many paths as the settings say."""
    figures, errors, notes = _gather(book, curve, model, settings)
    is_quoted = np.isfinite(book.market_price)
    if is_quoted.any() and (hasattr(settings.behaviour, "groups") or book.has_policy.any()):
        _settle_spreads(book, curve, model, settings, figures, errors)
    refuse_prices(
        book,
        np.isnan(figures["oas"] + errors["oas"]) & is_quoted,
        lambda row: (
            f"no spread within ±{SPREAD_LIMIT:.0%} gives a price of {book.market_price[row]:g}. "
            "Check the price."
        ),
    )
    if not is_quoted.any():
        del figures["oas"], errors["oas"]
    if (missing := np.isnan(figures["zero_vol_spread"])).any():
        notes.append(
            f"{missing.sum():,} loans have no zero-volatility spread, since on the forward rates "
            "no spread gives their price; it is left empty."
        )
    del errors["accrued"], errors["value_no_option"]
    sampling = settings.sampling
    return Simulation(
        id=book.id,
        balance=np.array(book.balance),
        std_error=errors.pop("price"),
        std_errors=errors,
        paths=sampling.groups * sampling.size,
        notes=tuple(notes),
        **figures,
    )


def _gather(
    book: Book, curve: Curve, model: ShortRateModel, settings: Settings
) -> tuple[dict[str, Floats], dict[str, Floats], list[str]]:
    """Return each figure by loan, its standard error, and notes."""
    run = Run(book, curve, model, settings)
    figures: dict[str, Floats] = {}
    errors: dict[str, Floats] = {}
    for plan in run.plans():
        for name, replicates in _figures(run, plan, model).items():
            figures.setdefault(name, np.empty(len(book)))[plan.schedules.rows] = replicates[0] + 0.0
            errors.setdefault(name, np.empty(len(book)))[plan.schedules.rows] = std_error(
                replicates
            )
    return figures, errors, run.notes


def _figures(run: Run, plan: Plan, model: ShortRateModel) -> dict[str, Floats]:
    """Return each figure as [replicate, loan]."""
    schedules, curve, strip = plan.schedules, run.curve, run.settings.strip
    group_means, times, sign = leave_one_out(run.group_means(plan)), schedules.time, schedules.sign
    balance, spread, quote = (
        column[schedules.rows]
        for column in (run.book.notional, run.book.spread, run.book.market_price)
    )
    undrawn = 1 - schedules.balance[:, 0]
    values = present_values(schedules, group_means, curve, strip)
    value, accrued = at_spread(values, times, spread), accrued_interest(plan, strip)
    plain = fixed_values(schedules, None if model.fits_curve else group_means, curve, strip)
    if plan.has_floating:
        alone = floating_values(schedules, group_means, curve, strip)
        plain = np.where(schedules.is_floating[:, None], alone, plain)
    no_option = np.where(is_fixed(plan), value, at_spread(plain, times, spread))

    def spread_for(values: Floats, target: Floats) -> Floats:
        """No spread changes what is due today or is nothing, so such a loan keeps its own."""
        is_moved = np.abs(values * times).max(axis=-1) > 0
        return np.where(is_moved, solve_spread(values, times, target), spread)

    is_quoted, oas = np.isfinite(quote), np.broadcast_to(spread, value.shape)
    target = np.where(is_quoted, sign * (quote / 100 - undrawn) + accrued, value)
    if is_quoted.any():
        oas = np.where(is_quoted, spread_for(values, target), spread)
    static = spread_for(present_values(schedules, run.static_means(plan), curve, strip), target)
    survival = survival_of(group_means)
    losses, on_paths = {}, at_path_rates(schedules, group_means)
    if run.book.may_default.any():
        losses["expected_loss"] = add_up(on_paths.losses(earlier(survival))[1]) * balance
    return losses | {
        "value_no_option": no_option * balance,
        "option_value": (no_option - value) * balance,
        "value": value * balance,
        "accrued": np.broadcast_to(accrued * balance, value.shape),
        "price": 100 * sign * (value - accrued) + 100 * undrawn,
        "oas": np.where(is_quoted, oas, np.nan),
        "average_life": average_life(on_paths, survival),
        "zero_vol_spread": static,
        "option_cost": static - oas,
        "cpr_1y": mean_speed(schedules, survival, schedules.due <= 1 + 1e-9),
        "cpr_life": mean_speed(schedules, survival),
    }


def _settle_spreads(
    book: Book,
    curve: Curve,
    model: ShortRateModel,
    settings: Settings,
    figures: dict[str, Floats],
    errors: dict[str, Floats],
) -> None:
    """An exercise boundary moves with the spread, so simulate again at the OAS until it holds."""
    rows, held = np.flatnonzero(np.isfinite(figures["oas"])), book.spread
    for _ in range(20):
        rows = rows[np.abs(figures["oas"] - held)[rows] > np.maximum(errors["oas"][rows] / 2, 1e-6)]
        if not len(rows):
            return
        held = figures["oas"].copy()
        again = _gather(book.take(rows).replace(spread=held[rows]), curve, model, settings)
        for old, new in zip((figures, errors), again[:2], strict=True):
            for name in _SPREADS:
                old[name][rows] = new[name]
    figures["oas"][rows] = np.nan
