"""The one loop that values a portfolio on other curves, each with the model refitted.

Hedges, ladders, gaps, Basel's shocks, value at risk and the report differ only in their curves.
Where a lognormal model cannot fit one, all follow the rule of `termstructure.floor`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import (
    Any,
    Generic,
    Literal,
    Protocol,
    TypeAlias,
    TypeVar,
    Unpack,
    overload,
    runtime_checkable,
)

from greeks.portfolio import Portfolio
from greeks.pricer import choose_pricer
from lattice.pricing import Loans, Options
from loanbook import Loan, Valuation
from loanbook.loan import as_book
from loanbook.pricer import Engine, Pricer
from loanbook.resets import with_margins
from loanbook.results import N, Result, like_input
from montecarlo.estimates import Estimate
from montecarlo.sampling import std_error
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Floats
from termstructure.errors import check_list, check_rate, located
from termstructure.floor import MARGIN, NegativeForwardError, floor_note, shift_for, with_shift
from termstructure.shifts import Shift
from termstructure.units import Tenor

NamedShifts: TypeAlias = Mapping[str, float | Mapping[Tenor, float] | Shift]
"""By name, anything that `Curve.shifted` takes."""

BelowFloor: TypeAlias = Literal["raise", "lower", "lower-all"]
"""What to do on a curve whose forward rates fall below a lognormal model's floor.

- `raise`: refuse it, as today's own curve is refused.
- `lower`: put the floor 1 bp under that curve's lowest forward rate, and go further only if the
  engine's steps find a lower one. That keeps neighbouring curves' models as alike as can be.
- `lower-all`: give all the curves one lower floor, so that its change cannot pass for risk where
  their values are differenced, as in a gap.
"""

K = TypeVar("K")
T = TypeVar("T")

_MARGINS = (MARGIN / 10, MARGIN, 10 * MARGIN)
LADDER = tuple(step / 200 for step in range(-6, 7))


@runtime_checkable
class ShiftSource(Protocol):
    """Scenarios that can be stated as instantaneous shifts, as `GivenScenarios` can."""

    def named_shifts(self, curve: Curve) -> NamedShifts:
        """Return each scenario by name, as a shift of this curve."""


@dataclass(frozen=True, eq=False)
class Revaluation(Generic[K, T]):
    """What was found on some curves, each under its name.

    Attributes:
        results: The result on each curve, in the curves' order.
        lowered: By how much, as a decimal, the model's floor was lowered where it had to be.
    """

    results: dict[K, T]
    lowered: dict[K, float]

    @property
    def floor_drops(self) -> list[float]:
        """By how much the floor was lowered for each result, which is mostly 0."""
        return [self.lowered.get(name, 0.0) for name in self.results]

    def floor_notes(self, model: ShortRateModel) -> tuple[str, ...]:
        """Return the note that names the curves on which the floor was lowered, if it was."""
        if not self.lowered:
            return ()
        names = [*map(str, self.lowered)]
        where = ", ".join(names) if len(names) <= 6 else f"{len(names):,} of the scenarios"
        return (floor_note(model, f"in {where}", max(self.lowered.values())),)


@dataclass(frozen=True, eq=False)
class Ladder(Result, Generic[N]):
    """Values in money under parallel shifts, by labels such as `-100bp`.

    Attributes:
        values: The values with the option.
        values_no_option: The values without it.
        std_errors: The standard errors of `values`, if they are simulated.

    Example:
        >>> import prepay as pp
        >>> loan = pp.Loan(balance=100, rate=0.05, term_months=60)
        >>> curve, model = pp.Curve.flat(0.045), pp.HullWhite(0.01, 0.03)
        >>> list(ladder(loan, curve, model, [0, 0.005]).values)
        ['0bp', '+50bp']
    """

    values: dict[str, N] = field(metadata={"prefix": "value"})
    values_no_option: dict[str, N] = field(metadata={"prefix": "value_no_option"})
    std_errors: dict[str, N] = field(
        default_factory=dict, kw_only=True, metadata={"prefix": "std_error_value"}
    )


def parallel(shifts: Iterable[float]) -> dict[str, float]:
    """Name parallel shifts by their size."""
    sizes = (check_rate("shifts", shift) for shift in check_list("shifts", shifts))
    return {f"{size * 1e4:+g}bp" if size else "0bp": size for size in sizes}


def on_curves(
    measure: Callable[[K, Curve, ShortRateModel], T],
    curves: Mapping[K, Curve],
    model: ShortRateModel,
    below_floor: BelowFloor = "lower",
    place: Callable[[K], str] | None = None,
) -> Revaluation[K, T]:
    """Take a measure on each of some curves, and deal with those that the model cannot fit.

    Args:
        measure: Takes a curve's name, the curve, and the model that is to be fitted to it.
        curves: The curves by name.
        model: The model as the user gave it.
        below_floor: What to do on a curve with forward rates below the model's floor.
        place: Says where a curve of this name came from, in front of any error on it.
    """
    done: Revaluation[K, T] = Revaluation({}, {})
    for name, curve in curves.items():
        try:
            with located(place(name) if place else ""):
                done.results[name], drop = _lowering(
                    partial(measure, name, curve),
                    curve,
                    model,
                    _MARGINS if below_floor == "lower" else (),
                )
        except NegativeForwardError:
            if below_floor == "lower-all":
                return _with_one_floor(measure, curves, model, place)
            raise
        done.lowered.update({} if drop is None else {name: drop})
    return done


def _lowering(
    measure: Callable[[ShortRateModel], T],
    curve: Curve,
    model: ShortRateModel,
    margins: tuple[float, ...],
) -> tuple[T, float | None]:
    """Try the model, then a floor at each margin. Return the result and any drop of the floor."""
    used, drop = model, None
    for margin in margins:
        try:
            return measure(used), drop
        except NegativeForwardError:
            used = with_shift(model, curve, shift_for(model, curve, margin))
            drop = used.shift - model.shift
    return measure(used), drop


def _with_one_floor(
    measure: Callable[[K, Curve, ShortRateModel], T],
    curves: Mapping[K, Curve],
    model: ShortRateModel,
    place: Callable[[K], str] | None,
) -> Revaluation[K, T]:
    shift = max(shift_for(model, curve) for curve in curves.values())
    done = on_curves(
        lambda name, curve, _: measure(name, curve, with_shift(model, curve, shift)),
        curves,
        model,
        "raise",
        place,
    )
    return replace(done, lowered=dict.fromkeys(curves, shift - model.shift))


def revalue(
    portfolio: Portfolio,
    curves: Mapping[K, Curve],
    model: ShortRateModel,
    pricer: Engine,
    below_floor: BelowFloor = "lower",
    place: Callable[[K], str] | None = None,
) -> Revaluation[K, Valuation[Floats]]:
    """Value a portfolio on each curve. `on_curves` describes the other arguments.

    Example:
        >>> from prepay import Curve, LatticePricer, Loan, Lognormal
        >>> held = Portfolio.of_loans(Loan(balance=100, rate=0.02, term_months=60).book)
        >>> curves = {"up": Curve.flat(0.02), "down": Curve.flat(-0.01)}
        >>> list(revalue(held, curves, Lognormal(0.2), LatticePricer()).lowered)
        ['down']
    """
    return on_curves(
        lambda _, curve, used: portfolio.value(curve, used, pricer),
        curves,
        model,
        below_floor,
        place,
    )


def in_scenario(name: str) -> str:
    """Return the place of an error in the scenario of this name."""
    return f'scenario "{name}", '


def shifted_curves(curve: Curve, shifts: NamedShifts) -> dict[str, Curve]:
    """Return the curve under each shift, by the shift's name."""
    curves = {}
    for name, shift in shifts.items():
        with located(in_scenario(name)):
            curves[name] = curve.shifted(shift)
    return curves


def revalue_reachable(
    portfolio: Portfolio,
    curve: Curve,
    model: ShortRateModel,
    pricer: Engine,
    shifts: Iterable[float],
) -> tuple[dict[str, Valuation[Floats]], tuple[str, ...]]:
    """Value a portfolio under parallel shifts, and note where the model's floor was lowered.

    Only a fall may need that. Otherwise today's curve is at fault, which is an error.
    """
    named = parallel(shifts)
    done = revalue(portfolio, shifted_curves(curve, named), model, pricer)
    if done.lowered:
        portfolio.value(curve, model, pricer)
    return done.results, done.floor_notes(model)


def portfolio_ladder(
    portfolio: Portfolio,
    ids: Any,
    curve: Curve,
    model: ShortRateModel,
    pricer: Engine,
    shifts: Iterable[float] = LADDER,
) -> Ladder[Floats]:
    """Return the `ladder` of a portfolio whose positions have these ids."""
    results, notes = revalue_reachable(portfolio, curve, model, pricer, shifts)
    values = {name: result.value for name, result in results.items()}
    no_option = {name: result.value_no_option for name, result in results.items()}
    errors = {
        name: std_error(result.replicates[1])
        for name, result in results.items()
        if isinstance(result, Estimate)
    }
    return Ladder(ids, values, no_option, notes=notes, std_errors=errors)


@overload
def ladder(
    loans: Loan,
    curve: Curve,
    model: ShortRateModel,
    shifts: Iterable[float] = LADDER,
    *,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Ladder[float]: ...
@overload
def ladder(
    loans: Loans,
    curve: Curve,
    model: ShortRateModel,
    shifts: Iterable[float] = LADDER,
    *,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Ladder[Floats]: ...
def ladder(
    loans: Loan | Loans,
    curve: Curve,
    model: ShortRateModel,
    shifts: Iterable[float] = LADDER,
    *,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Any:
    """Value loans under parallel shifts of the continuous zero rates.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve.
        model: The short-rate model, which is fitted to each curve.
        shifts: The shifts as decimals, by default −300 to +300 bp in steps of 50. Where one takes a
            lognormal model below its floor, the floor is lowered and the result's `notes` say so.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        A `Ladder` of values in money, as floats for a `Loan` and as arrays for a book.

    Example:
        >>> import prepay as pp
        >>> loan = pp.Loan(balance=100, rate=0.05, term_months=60)
        >>> curve, model = pp.Curve.flat(0.045), pp.HullWhite(0.01, 0.03)
        >>> values = ladder(loan, curve, model, [-0.01, 0.01]).values
        >>> values["-100bp"] > values["+100bp"]
        True
    """
    book, engine = as_book(loans), choose_pricer(pricer, options, curve, model)
    portfolio = Portfolio.of_loans(with_margins(book, curve))
    return like_input(loans, portfolio_ladder(portfolio, book.id, curve, model, engine, shifts))
