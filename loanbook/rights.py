"""Who holds the option, how long before it must be declared, and what may be repaid free.

A recast scales all of a loan's later payments alike. Using an allowance therefore leaves the same
contract on a share of its size, and engines follow that *share* and not a new schedule.
"""

from dataclasses import replace

import numpy as np

from loanbook.book import Book
from loanbook.columns import derive
from loanbook.timetable import TIME_TOLERANCE, Timetable
from termstructure.arrays import Bools, Floats


def allowance_shares(book: Book, age: Floats) -> Floats:
    """Return each yearly allowance as a share of today's balance, given the ages in months."""
    if not book.allowance.any():
        return book.allowance
    ratio = original_per_notional(book, age, book.allowance > 0, "the allowance")
    return np.asarray(book.allowance * ratio)


def original_per_notional(book: Book, age: Floats, is_needed: Bools, term: str) -> Floats:
    """Return the original balance over the notional, which is 1 for a new loan that states none.

    A seasoned loan must state it where it `is_needed`, and `term` names what is a share of it.
    """
    is_unknown = np.isnan(book.original_balance)
    book.refuse(
        is_needed & (age > 0) & is_unknown,
        "original_balance",
        lambda _: f"this is missing, and {term} is a share of it. Add it.",
    )
    return np.where(is_unknown, 1.0, book.original_balance / np.maximum(book.notional, 1e-9))


def after_notice(timetable: Timetable, notice: float) -> Timetable:
    """Return a timetable without the exercise dates for which it is too late to give notice."""
    if timetable.exercise_times is None or not notice:
        return timetable
    times = timetable.exercise_times
    return replace(timetable, exercise_times=times[times > notice - TIME_TOLERANCE])


def check_rights(book: Book) -> None:
    """Refuse the loans that join a notice or an allowance to a term with which it is not priced."""
    has_allowance = derive(np.greater, book.allowance, np.broadcast_to(0.0, len(book)))
    if not (has_allowance.any() or book.notice_months.any()):
        return
    is_underpaid = book.payment < book.balance * book.period_rate
    clashes: dict[str, Bools] = {
        "a balance that grows": has_drawdowns(book) | is_underpaid,
        "delay_days": book.delay_days > 0,
        "an option that the bank holds": book.holder < 0,
        "servicing and a penalty's market formula": (book.servicing > 0) & has_formula(book),
    }
    for term, clash in clashes.items():
        _refuse(book, has_allowance & clash, "allowance", term)
    _refuse(
        book, (book.notice_months > 0) & book.is_floating, "notice_months", "a rate that resets"
    )


def _refuse(book: Book, bad: Bools, field: str, term: str) -> None:
    book.refuse(bad, field, lambda _: f"this is not priced together with {term}. Leave one out.")


def has_drawdowns(book: Book) -> Bools:
    """Return which loans have a schedule that lends more."""
    return np.asarray(book.schedule.map(lambda schedule: bool(schedule and schedule.advances)))


def has_formula(book: Book) -> Bools:
    """Return which loans have a penalty with a market formula."""
    return np.asarray(book.penalty.map(lambda penalty: bool(penalty.market_formula)))


def may_lack_boundary(book: Book) -> Bools:
    """Return for which loans leaving need not pay at all rates beyond some level.

    They have a market formula, or a rate that resets with months of interest or with a limit that
    binds against the customer.
    """
    counts_months = book.penalty.map(lambda kind: any(x.interest_months for x in kind.phases))
    is_limited = np.isfinite(np.where(book.sign > 0, book.rate_floor, book.rate_cap))
    return np.asarray(has_formula(book) | (book.is_floating & (counts_months | is_limited)))


def notes_on_rights(book: Book) -> list[str]:
    """Return what every engine assumes about these terms, for those that the book has."""
    is_free = book.penalty.map(lambda penalty: penalty.has_free_share)
    if not (is_free.any() or book.allowance.any()):
        return []
    has_allowance = book.allowance > 0
    notes = {
        "A penalty's free: only lessens the charge on repaying in full. If that share may be "
        "repaid every year, give it as allowance, which is often most of the option.": is_free
        & ~has_allowance,
        "Where a loan has both free: and an allowance, the two add up on repaying in full. An "
        "unused allowance is free by itself, so free: may be one too many.": is_free
        & has_allowance,
        "Each year's allowance is used in one payment, and this year's is taken as unused.": (
            has_allowance
        ),
        "After a reset, an allowance is set against the balance that is scheduled at today's "
        "forward rates.": has_allowance & book.is_floating,
        "The notice period applies to using the allowance too.": has_allowance
        & (book.notice_months > 0),
    }
    return [note for note, applies in notes.items() if applies.any()]
