"""Groups like loans, so that a few stand for a large book.

`to_rep_lines` groups by contract terms, for what takes a hundred valuations or more along paths.
Loans share a line if their contracts are of one kind, their rates and spreads lie in one band of
10 bp, and their terms in one band of 8%; those that mature within the horizon, in one month. The
member nearest the line's average term stands for it, scaled to its balance, at its average rate
and spread. So today's balance and interest stay exactly what they are. A varied tape has thousands
of such lines, and its bands are then widened until a few hundred are left. Those of the rate less
the spread stay narrowest, since that decides who prepays. A timetable costs as much as a hundred
loans, so the lines all pay on one day of the month: the book's median one.

`representatives` groups by risk, for the report's slow measures.
Every position has been valued once, with its sensitivities, and those figures per unit of balance
say which positions are alike. The group in which they differ most, weighted by balance, is cut in
two at the mean of its most varied figure, until there are enough groups. The position nearest each
group's mean then takes the group's balance, so no contract is averaged or invented. Last, these
balances are scaled as little as possible to give the whole book's figures, as a survey's weights
are calibrated to a census.
"""

import datetime as dt
import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bookrisk.book import BankingBook
from bookrisk.book.kinds import HEDGES
from bookrisk.book.resolved import ResolvedBook
from greeks.portfolio import WeightedLoans
from loanbook import Book, Penalty
from loanbook.cohorts import Cohort, split
from loanbook.columns import group_codes
from loanbook.pricer import Engine
from loanbook.rights import allowance_shares
from loanbook.timetable import schedule_state
from termstructure.arrays import Floats, Ints
from termstructure.dates import date_in_month, days_between, last_anniversary, month_index

FEWEST = 2000
"""Up to this many loans are followed one by one."""

_RATE_BAND, _TERM_BAND = 0.001, 0.08
_AVERAGED = ("rate", "spread", "servicing")
_DATES = ("maturity_date", "origination_date")

_AIM = 700
"""Bands that leave over `FEWEST` lines are widened, until there are at most this many."""

_WIDENINGS = (2, 3, 4, 6)
_LOANS_A_TIMETABLE = 100

_MOST_CHECKED = 4000


class RepLines(NamedTuple):
    """Loans as they are followed along paths.

    Attributes:
        lines: The lines, or the loans themselves if grouping would not halve the work.
        checked: What exact prices are taken of, to measure the error. These are all the loans if
            they are few. Otherwise they are the lines, plus a multiple of the difference between
            some of the lines and their members.
        notes: A note that says that the loans are grouped, if they are.
    """

    lines: WeightedLoans
    checked: WeightedLoans
    notes: tuple[str, ...] = ()


def to_rep_lines(
    resolved: ResolvedBook,
    part: WeightedLoans,
    years: float,
    pricer: Engine,
    *apart: Floats | Ints,
    fewest: int | None = None,
    rate_band: float = _RATE_BAND,
) -> RepLines:
    """Return the part with fewer loans if that halves the work.

    Args:
        years: The horizon.
        pricer: If it has a `prepayment`, loans of different ages stay apart.
        apart: By position, further figures in which a line's loans must be equal.
        fewest: Up to this many loans are not grouped; by default `FEWEST`.
        rate_band: The width of a line in its rates and spreads, a decimal.
    """
    bank, book, date = resolved.bank, part.book, resolved.curve.date
    is_few = len(book) <= (FEWEST if fewest is None else fewest)
    if is_few or (bank.is_floating | bank.is_kind(*HEDGES))[part.rows].any():
        return RepLines(part, part)
    months, cohorts = 12 * resolved.reset_terms.maturity[part.rows], split(book, date)

    def lines_at(widening: int) -> Ints:
        keys = _traits(book, cohorts, months, 12 * years, pricer.prepayment is not None, widening)
        rates = [getattr(book, name) for name in _AVERAGED]
        if widening > 1:
            rates = [book.rate - book.spread, book.rate / 5, book.servicing]
        keys += [np.floor(each / (rate_band * widening) + 1e-6) for each in rates]
        return group_codes(*keys, *(x[part.rows] for x in apart))

    line = lines_at(1)
    for widening in _WIDENINGS if line.max() >= FEWEST else ():
        if (line := lines_at(widening)).max() < _AIM:
            break
    count, on_one_day = int(line.max()) + 1, _on_one_day(book, date)
    spared = _LOANS_A_TIMETABLE * (len(cohorts) - len(split(on_one_day, date)))
    if 2 * count > len(book) + spared:
        return RepLines(part, part)
    weights = np.maximum(book.notional, 1e-100)

    def mean(column: Floats) -> Floats:
        return np.asarray(np.bincount(line, weights * column) / np.bincount(line, weights))

    order = np.lexsort((np.abs(months - mean(months)[line]), book.balance == 0, line))
    standing = order[np.searchsorted(line[order], np.arange(count))]
    of_line = {name: mean(getattr(book, name)) for name in _AVERAGED}
    of_line |= {name: getattr(on_one_day, name)[standing] for name in _DATES}
    multiple = np.bincount(line, book.notional) / weights[standing]

    def mixed(of_lines: Floats, of_loans: Floats) -> WeightedLoans:
        """Return these multiples of each line and each loan, without those that are zero."""
        used, loans = np.flatnonzero(of_lines), np.flatnonzero(of_loans)
        taken = part.take(np.append(standing[used], loans))
        columns = {x: np.append(own[used], getattr(book, x)[loans]) for x, own in of_line.items()}
        factors = np.append((multiple * of_lines)[used], of_loans[loans])
        return replace(taken, book=taken.book.replace(**columns), weight=taken.weight * factors)

    shuffled, is_sampled = np.random.default_rng(0).permutation(count), np.zeros(count, np.bool_)
    members = np.bincount(line)[shuffled]
    is_sampled[shuffled] = members.cumsum() - members < _MOST_CHECKED
    scale = is_sampled * weights.sum() / weights[is_sampled[line]].sum()
    note = (
        f"Along paths, {len(book):,} loans with options are followed as {count:,} lines of like "
        "loans. --no-pooling follows each one."
    )
    checked = part if is_sampled.all() else mixed(1 - scale, scale[line])
    return RepLines(mixed(np.ones(count), np.zeros(len(book))), checked, (note,))


def has_many_timetables(book: Book, date: dt.date | None) -> bool:
    """Return whether the timetables alone take as long to value as `FEWEST` loans."""
    return _LOANS_A_TIMETABLE * len(split(book, date)) > FEWEST


def _on_one_day(book: Book, date: dt.date | None) -> Book:
    """Return the loans with their payments moved to one day of the month, and as many left.

    A loan stays as it is if it is in its first period, or its terms may name other dates.
    """
    if date is None:
        return book
    state, today = schedule_state(book, date), np.datetime64(date, "D")
    moves = (state.day > 0) & (state.payments > 0) & (state.stub < 0) & (state.first == 0)
    moves &= (12 % book.frequency == 0) & ~book.exercise.map(lambda each: bool(each.dates))
    moves &= ~book.rate_steps.map(bool) & ~book.schedule.map(bool)
    if len(np.unique(state.day[moves])) < 2:
        return book
    last = last_anniversary(today, np.maximum(state.day, 1))
    waits = days_between(today, date_in_month(last + 1, state.day))[moves]
    order = np.argsort(waits)
    so_far = book.notional[moves][order].cumsum()
    day = state.day[moves][order[np.searchsorted(so_far, so_far[-1] / 2)]]
    later, dates = last_anniversary(today, day) - last, {}
    for name in _DATES:
        given = getattr(book, name)
        is_moved = moves & np.isfinite(given)
        month = month_index(np.where(is_moved, given, today)) + later
        dates[name] = np.where(is_moved, date_in_month(month, day), given)
    return book.replace(**dates)


def _traits(
    book: Book, cohorts: list[Cohort], months: Floats, horizon: float, is_aging: bool, widening: int
) -> list[Floats | Ints]:
    age, locked, waiting, amortising, instalment, first = np.empty((6, len(book)))
    for cohort in cohorts:
        terms, rows = cohort.terms, cohort.rows
        age[rows], locked[rows] = terms.age, np.maximum(terms.lockout - terms.age, 0)
        waiting[rows], amortising[rows] = terms.interest_only, terms.amortising
        instalment[rows], first[rows] = terms.instalment, cohort.times[1]

    def band(count: Floats) -> Floats:
        return np.asarray(np.floor(np.log1p(count) / (_TERM_BAND * widening)))

    def dated(months: Floats) -> Floats:
        return np.where(months <= horizon + 1, np.rint(months / widening), -band(months))

    seasoning = np.log1p(np.maximum(age, 0) / 6) * 2
    has_penalty = ~book.penalty.map(Penalty().__eq__)
    allowance = allowance_shares(book, age)
    is_timed = has_penalty | (allowance > 0) | book.may_default | book.rate_steps.map(bool)
    has_fee = book.penalty.map(lambda penalty: penalty.has_fee)
    kinds = (book.repayment, book.exercise, book.penalty, book.schedule, book.compounding)
    return [
        *(column.codes for column in (*kinds, book.day_count, book.background_penalty)),
        *(column.codes for column in (book.rate_steps, book.default_rate, book.advances)),
        *(np.nan_to_num(x, nan=-1) for x in (np.round(book.severity, 2), book.recovery_months)),
        *(book.holder, book.notice_months, np.rint(30 * np.log(allowance + 1e-9))),
        np.where(has_fee, band(book.balance), 0.0),
        *(book.sign, book.frequency, book.delay_days, np.round(book.refinancing_cost, 3)),
        np.rint(100 * np.log(instalment + 1e-9)),
        np.maximum(np.ceil(12 * first - 12 / book.frequency - 1e-9), 0),
        *(dated(months), dated(locked), band(waiting)),
        np.rint(4 * np.log((1 + waiting + amortising) / (1 + months * book.frequency / 12))),
        np.where(is_timed, age // (3 * widening), is_aging * np.floor(seasoning)),
    ]


_MOST_SCALING, _CALIBRATION_ROUNDS = 0.5, 20


def representatives(
    bank: BankingBook, amounts: Floats, count: int, date: dt.date | None = None
) -> BankingBook:
    """About `count` of the positions, with balances that make them add up to the book.

    `amounts` is money that adds up over positions, of comparable size: [figure, position]. Sides,
    kinds and indices are never mixed. A loan with its own schedule stands for itself alone.
    With the valuation `date`, those that share their payment days with many others are preferred,
    since loans with one timetable are valued together.
    """
    balance, is_scheduled = bank.loans.balance, bank.loans.schedule.map(bool)
    rows = np.flatnonzero((balance > 0) & ~is_scheduled)
    if len(rows) <= count:
        return bank
    weights = balance[rows]
    traits = np.ascontiguousarray(amounts[:, rows].T) / weights[:, None]
    kinds = (bank.loans.side.codes, bank.kind.codes, bank.index.codes, bank.is_floating)
    strata = group_codes(*kinds)[rows]
    groups = _cut(traits, weights, [np.flatnonzero(strata == x) for x in np.unique(strata)], count)

    company = np.ones(len(bank))
    for cohort in split(bank.loans, date) if date else ():
        company[cohort.rows] = len(cohort)
    chosen = np.array([_central(traits, weights, group, company[rows[group]]) for group in groups])
    sizes = np.array([weights[group].sum() for group in groups])
    for sign in (1, -1):
        is_side = bank.loans.sign[rows] == sign
        if (on_side := is_side[chosen]).any():
            totals = np.append(weights[is_side].sum(), (weights * is_side) @ traits)
            sizes[on_side] *= _calibration(traits[chosen[on_side]], sizes[on_side], totals)

    factors = np.array(is_scheduled, np.float64)
    factors[rows[chosen]] = sizes / weights[chosen]
    few, scale = bank.take(factors > 0), factors[factors > 0]
    penalty = few.loans.penalty
    return few.replace(
        penalty=[penalty[row].scaled(factor) for row, factor in enumerate(scale)],
        balance=few.loans.balance * scale,
        payment=few.loans.payment * scale,
        original_balance=few.loans.original_balance * scale,
        book_value=few.book_value * scale,
    )


def _cut(traits: Floats, weights: Floats, strata: list[Ints], count: int) -> list[Ints]:
    heap: list[tuple[float, int, list[Ints]]] = []

    def add(group: Ints) -> None:
        deviations, size = traits[group], weights[group]
        deviations -= size @ deviations / size.sum()
        spreads = size @ deviations**2
        is_high = deviations[:, spreads.argmax()] > 0
        can_cut = is_high.any() and not is_high.all()
        halves = [group[is_high], group[~is_high]] if can_cut else [group]
        heapq.heappush(heap, (-spreads.sum() * can_cut, group[0], halves))

    for stratum in strata:
        add(stratum)
    while len(heap) < count and heap[0][0] < 0:
        for half in heapq.heappop(heap)[2]:
            add(half)
    return [np.concatenate(halves) for _, _, halves in heap]


def _central(traits: Floats, weights: Floats, group: Ints, company: Floats) -> int:
    members = traits[group]
    distances = ((members - np.average(members, axis=0, weights=weights[group])) ** 2).sum(axis=1)
    return int(group[np.where(company >= company.max() / 8, distances, np.inf).argmin()])


def _calibration(traits: Floats, sizes: Floats, totals: Floats) -> Floats:
    """The factors nearest 1 that make the sizes give the totals of balance and of each trait.

    A factor that strays too far is held at its limit, and the others make up for it.
    """
    rows, roots = np.vstack([np.ones(len(sizes)), traits.T]), np.sqrt(sizes)
    change, is_free = np.zeros(len(sizes)), np.ones(len(sizes), np.bool_)
    for _ in range(_CALIBRATION_ROUNDS):
        miss = totals - rows @ (sizes * (1 + change))
        change += np.linalg.lstsq(rows * roots * is_free, miss, rcond=1e-6)[0] / roots
        is_far = is_free & (np.abs(change) > _MOST_SCALING)
        change, is_free = change.clip(-_MOST_SCALING, _MOST_SCALING), is_free & ~is_far
        if not is_far.any():
            break
    return 1 + change
