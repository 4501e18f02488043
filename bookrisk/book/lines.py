"""A large book as a few lines of like loans, for what takes a hundred valuations or more.

Loans share a line if their contracts are of one kind, their rates and spreads lie in one band of
10 bp, and their terms in one band of 8%; those that mature within the horizon, in one month. The
member nearest the line's average term stands for it, scaled to its balance, at its average rate
and spread. So today's balance and interest stay exactly what they are.
"""

from dataclasses import replace

import numpy as np

from bookrisk.book.kinds import HEDGES
from bookrisk.book.ledger import Ledger
from bookrisk.book.parts import Part
from greeks.pricer import Pricer
from loanbook import Penalty
from loanbook.cohorts import split
from loanbook.columns import group_codes
from termstructure.arrays import Floats, Ints

FEWEST = 2000
"""Up to this many loans are followed one by one."""

_RATE_BAND, _TERM_BAND = 0.001, 0.08


def in_lines(
    ledger: Ledger, part: Part, years: float, pricer: Pricer, *apart: Floats | Ints
) -> tuple[Part, tuple[str, ...]]:
    """The part with fewer loans if that halves the work, and a note that says so.

    Args:
        years: The horizon.
        pricer: If it has a `prepayment`, loans of different ages stay apart.
        apart: By position, further figures in which a line's loans must be equal.
    """
    bank, book = ledger.bank, part.book
    if len(book) <= FEWEST or (bank.is_floating | bank.is_kind(*HEDGES))[part.rows].any():
        return part, ()
    months = 12 * ledger.repricing.maturity[part.rows]
    is_aging = getattr(pricer, "prepayment", None) is not None
    keys = [*_traits(ledger, part, months, 12 * years, is_aging), *(x[part.rows] for x in apart)]
    line = group_codes(*keys)
    count = int(line.max()) + 1
    if 2 * count > len(book):
        return part, ()
    weights = np.maximum(book.balance, 1e-100)

    def mean(column: Floats) -> Floats:
        return np.asarray(np.bincount(line, weights * column) / np.bincount(line, weights))

    order = np.lexsort((np.abs(months - mean(months)[line]), book.balance == 0, line))
    lines = part.take(order[np.searchsorted(line[order], np.arange(count))])
    pooled = lines.book.replace(
        **{name: mean(getattr(book, name)) for name in ("rate", "spread", "servicing")},
    )
    multiple = np.bincount(line, book.balance) / np.maximum(pooled.balance, 1e-100)
    note = (
        f"Along paths, {len(book):,} loans with options are followed as {count:,} lines of like "
        "loans. --no-pooling follows each one."
    )
    return replace(lines, book=pooled, weight=lines.weight * multiple), (note,)


def _traits(
    ledger: Ledger, part: Part, months: Floats, horizon: float, is_aging: bool
) -> list[Floats | Ints]:
    book = part.book
    age, locked, waiting, amortising = np.empty((4, len(book)))
    for cohort in split(book, ledger.curve.date):
        terms, rows = cohort.terms, cohort.rows
        age[rows], locked[rows] = terms.age, np.maximum(terms.lockout - terms.age, 0)
        waiting[rows], amortising[rows] = terms.interest_only, terms.amortising

    def band(count: Floats) -> Floats:
        return np.asarray(np.floor(np.log1p(count) / _TERM_BAND))

    def dated(months: Floats) -> Floats:
        return np.where(months <= horizon + 1, np.rint(months), -band(months))

    has_penalty = ~book.penalty.map(Penalty().__eq__)
    kinds = (book.repayment, book.exercise, book.penalty, book.schedule, book.compounding)
    return [
        *(column.codes for column in (*kinds, book.day_count)),
        *(book.sign, book.frequency, book.delay_days, np.round(book.refinancing_cost, 3)),
        *(np.floor(x / _RATE_BAND + 1e-6) for x in (book.rate, book.spread, book.servicing)),
        *(dated(months), dated(locked), band(waiting)),
        np.rint(4 * np.log((1 + waiting + amortising) / (1 + months * book.frequency / 12))),
        np.where(has_penalty, age // 3, is_aging * np.floor(np.log1p(np.maximum(age, 0) / 6) * 2)),
    ]
