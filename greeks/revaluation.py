"""Values under shifts of the curve, each with the model refitted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, Unpack, overload

from greeks.pricer import Pricer, choose_pricer
from lattice.pricing import Loans, Options
from loanbook import Book, Loan, Valuation
from loanbook.loan import as_book
from loanbook.results import N, Result, like_input
from montecarlo.estimates import Estimate
from montecarlo.sampling import std_error
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Floats
from termstructure.errors import check_list, check_rate, located
from termstructure.floor import NegativeForwardError
from termstructure.shifts import Shift
from termstructure.units import Tenor

NamedShifts: TypeAlias = Mapping[str, float | Mapping[Tenor, float] | Shift]
"""By name, anything that `Curve.shifted` takes."""

LADDER = tuple(step / 200 for step in range(-6, 7))


@dataclass(frozen=True, eq=False)
class Ladder(Result, Generic[N]):
    """Values in money under parallel shifts, by labels such as `-100bp`.

    Attributes:
        values: With the option.
        values_no_option: Without it.
        std_errors: Of `values`, if they are simulated.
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


def revalue(
    pricer: Pricer, book: Book, curve: Curve, model: ShortRateModel, scenarios: NamedShifts
) -> dict[str, Valuation[Floats]]:
    """Value a book in each scenario."""
    results = {}
    for name, shift in scenarios.items():
        with located(f'scenario "{name}", '):
            results[name] = pricer.value(book, curve.shifted(shift), model)
    return results


def revalue_reachable(
    pricer: Pricer, book: Book, curve: Curve, model: ShortRateModel, shifts: Iterable[float]
) -> tuple[dict[str, Valuation[Floats]], tuple[str, ...]]:
    """Value a book under the parallel shifts that the model can reach, and note the others."""
    results, skipped = {}, []
    for name, shift in parallel(shifts).items():
        try:
            results[name] = pricer.value(book, curve.shifted(shift), model)
        except NegativeForwardError:
            if shift >= 0:
                raise
            skipped.append(name)
    note = (
        f"Left out {', '.join(skipped)}, where forward rates would fall below the {model.name} "
        "model's floor. A larger --shift or a normal model reaches further."
    )
    return results, (note,) if skipped else ()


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
    """Values under parallel shifts of the zero rates, by default −300 to +300 bp in steps of 50.

    Shifts are decimals. One that takes a lognormal model below its floor is left out, and the
    result's `notes` say so. `pricer` and the options are those of `greeks`.
    """
    book, engine = as_book(loans), choose_pricer(pricer, options, curve, model)
    results, notes = revalue_reachable(engine, book, curve, model, shifts)
    values = {name: result.value for name, result in results.items()}
    no_option = {name: result.value_no_option for name, result in results.items()}
    errors = {
        name: std_error(x.replicates[1]) for name, x in results.items() if isinstance(x, Estimate)
    }
    return like_input(loans, Ladder(book.id, values, no_option, notes=notes, std_errors=errors))
