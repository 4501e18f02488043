"""Basel's shocks for a bank whose positions are in several currencies."""

from collections.abc import Mapping
from typing import Any, TypeVar

from bookrisk.basel.api import check_tier1, irrbb
from bookrisk.basel.result import IrrbbResult
from bookrisk.basel.shocks import SCENARIOS
from bookrisk.book import Positions
from termstructure import Curve, InputError, ShortRateModel
from termstructure.errors import check_number, located

T = TypeVar("T")


def irrbb_by_currency(
    books: Mapping[str, Positions],
    curves: Mapping[str, Curve] | Curve,
    models: Mapping[str, ShortRateModel | None] | ShortRateModel | None = None,
    *,
    exchange_rates: Mapping[str, float] | None = None,
    tier1: float | None = None,
    **keywords: Any,
) -> IrrbbResult:
    """Shock each currency's positions on its own curve by its own sizes, and add up the losses.

    Rates in two currencies need not move together, so a gain in one offsets no loss in another.

    Args:
        books: The positions by currency, such as `read_banking_books` gives.
        curves: Today's curve by currency, or one for all.
        models: The short-rate model by currency, or one for all. Only options need one.
        exchange_rates: What 1 of a currency is worth in the reporting currency. Balances in a
            currency that is not listed are taken to be stated in the reporting currency.
        tier1: Tier 1 capital in the reporting currency, for the outlier test.
        **keywords: Any other keywords of `irrbb` but `currency`.

    Returns:
        An `IrrbbResult` in the reporting currency, whose changes are the sums of the currencies'
        losses. Its `by_currency` has each one's own result, in the money of its balances.

    Example:
        >>> import prepay as pp
        >>> zero = {"kind": "bond", "balance": 100, "rate": 0, "term_months": 60}
        >>> books = {"USD": pp.BankingBook(**zero), "JPY": pp.BankingBook(**zero, side="liability")}
        >>> changes = irrbb_by_currency(books, pp.Curve.flat(0.0)).delta_eve
        >>> round(changes["parallel_up"], 2), round(changes["parallel_down"], 2)
        (-9.52, -5.13)

    Source:
        Basel Committee on Banking Supervision, "Interest rate risk in the banking book".
    """
    if not isinstance(books, Mapping) or not books:
        raise InputError('give the positions by currency, such as {"USD": book}.', field="books")
    scales = dict.fromkeys(books, 1.0)
    for code, rate in (exchange_rates or {}).items():
        if code not in books or check_number("exchange_rates", rate) <= 0:
            raise InputError(
                f"{code}={rate:g} is not a positive rate for one of {', '.join(books)}.",
                field="exchange_rates",
            )
        scales[code] = float(rate)
    tier1 = check_tier1(tier1)
    results = {}
    for code, book in books.items():
        market = _of(code, curves, "curves"), _of(code, models, "models")
        with located(f"{code}, "):
            results[code] = irrbb(book, *market, currency=code, **keywords)

    def losses(figure: str) -> dict[str, float]:
        changes = [(scales[code], getattr(each, figure)) for code, each in results.items()]
        return {
            name: sum(scale * min(change[name], 0.0) for scale, change in changes)
            for name in SCENARIOS
        }

    notes = [f"{code}: {note}" for code, each in results.items() for note in each.notes]
    return IrrbbResult(
        eve=sum(scales[code] * each.eve for code, each in results.items()),
        nii=sum(scales[code] * each.nii for code, each in results.items()),
        delta_eve=losses("delta_eve"),
        delta_nii=losses("delta_nii"),
        shocks=next(iter(results.values())).shocks,
        tier1=tier1,
        notes=(*_notes(list(books), curves, exchange_rates or {}, keywords.get("floor")), *notes),
        by_currency=results,
    )


def _of(code: str, given: Mapping[str, T] | T, name: str) -> T:
    if not isinstance(given, Mapping):
        return given
    if code not in given:
        raise InputError(f"there is none for {code}. Add one.", field=name)
    chosen: T = given[code]
    return chosen


def _notes(
    codes: list[str], curves: object, exchange_rates: Mapping[str, float], floor: object
) -> list[str]:
    notes = [
        f"Each currency ({', '.join(codes)}) is shocked on its own, and only losses are added."
    ]
    if isinstance(floor, str):
        notes[0] += " The EU's test would let part of the gains count, so this one is stricter."
    on_curves = [_of(code, curves, "curves") for code in codes]
    if shared := [
        x for x, curve in zip(codes, on_curves, strict=True) if on_curves.count(curve) > 1
    ]:
        notes.append(
            f"{' and '.join(shared)} are valued on the same curve. Give each its own, with "
            "--currency-curve CODE=FILE."
        )
    if len(unconverted := [code for code in codes if code not in exchange_rates]) > 1:
        notes.append(
            f"The balances in {' and '.join(unconverted)} are taken to be stated in the reporting "
            "currency. If they are not, give --exchange-rate CODE=RATE."
        )
    return notes
