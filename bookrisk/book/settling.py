"""Sets a banking book's open rates, margins and indices on the curve of the day."""

import numpy as np

from bookrisk.book.hedges import hedge_parts
from bookrisk.book.indices import Index, MarketRate, Prime
from bookrisk.book.kinds import HEDGES, MARKET, OPEN_ENDED
from bookrisk.book.ledger import Ledger
from bookrisk.book.linked import Repricing, alike, maturities
from bookrisk.book.parts import Part
from bookrisk.book.positions import BankingBook, Positions, as_banking_book
from loanbook.columns import Categories
from loanbook.exercise import NONE
from termstructure import Curve, InputError
from termstructure.arrays import Floats
from termstructure.units import format_tenor, parse_tenor


def settle(positions: Positions, curve: Curve) -> Ledger:
    """Set a book's open rates, margins and indices on the curve of the day."""
    if not isinstance(curve, Curve):
        raise InputError(f"curve: {curve!r} is not a Curve. Use Curve.flat(0.04) or read_curve(…).")
    bank = as_banking_book(positions)
    repricing = set_terms(bank, curve)
    loans, is_cash, is_hedge = repricing.loans, bank.is_kind("cash"), bank.is_kind(*HEDGES)
    is_plain, parts = ~is_cash & ~is_hedge & ~bank.is_floating, []
    is_hybrid = bank.is_floating & loans.exercise.map(lambda exercise: exercise.style != NONE)
    for prepays in (True, False):
        if len(rows := np.flatnonzero(is_hybrid & ((bank.prepays > 0) == prepays))):
            book, ones = repricing.fixed_periods(rows, curve), np.ones(len(rows))
            without = book.replace(exercise="none")
            parts += [Part(book, rows, ones, prepays), Part(without, rows, -ones, prepays)]
        if len(rows := np.flatnonzero(is_plain & ((bank.prepays > 0) == prepays))):
            book = loans if len(rows) == len(loans) else loans.take(rows)
            parts.append(Part(book, rows, np.ones(len(rows)), prepays))
    hedges, money = hedge_parts(bank, np.flatnonzero(is_hedge), curve)
    cash = is_cash * loans.sign * loans.balance
    return Ledger(bank, curve, (*parts, *hedges), repricing, cash, money, _notes(repricing))


def set_terms(bank: BankingBook, curve: Curve) -> Repricing:
    """How each position's rate is set anew, with the open rates and margins set on this curve."""
    loans, period = bank.loans, 1 / bank.loans.frequency
    maturity = maturities(loans, curve)
    reset = np.where(bank.is_floating, np.fmax(bank.reset_months / 12, period), np.nan)
    rollover = np.where(np.isnan(bank.rollover), bank.is_open_ended, bank.rollover)
    age = np.nan_to_num(loans.age_months) / 12
    if curve.date:
        since = (np.datetime64(curve.date) - loans.origination_date) / np.timedelta64(1, "D")
        age = np.where(np.isnan(loans.age_months), np.nan_to_num(since) / 365.25, age)
    whole_term = np.maximum(np.rint((maturity + age * bank.has_term) / period), 1) * period
    renewal = np.where(np.isnan(bank.rollover_months), whole_term, bank.rollover_months / 12)

    is_open = ~bank.has_rate & ~bank.is_kind(*HEDGES)
    rows = np.flatnonzero(bank.is_floating | (rollover > 0) | is_open)
    tenor: Floats = np.where(bank.is_floating, reset, renewal)
    codes, level = np.zeros(len(bank), np.int64), np.zeros(len(bank))
    indices: list[Index | None] = [None]
    for some in alike(bank.index.codes[rows], tenor[rows], period[rows]) if len(rows) else ():
        row = int(rows[some[0]])
        own = MarketRate(float(tenor[row]), float(loans.frequency[row]))
        index, level[rows[some]] = _index(bank, bank.index[row], own, curve)
        codes[rows[some]] = len(indices)
        indices.append(index)

    passed = bank.pass_through * level
    is_current = bank.has_rate & (bank.is_floating | bank.is_open_ended)
    unstated = np.where(bank.index.map(bool), 0.0, loans.spread)
    margin = np.where(is_current, loans.rate - passed, unstated)
    margin = np.where(np.isnan(bank.margin), margin, bank.margin)
    if is_open.any():
        rates = np.where(is_open, np.fmax(margin + passed, bank.rate_floor), loans.rate)
        loans = loans.replace(rate=rates)
    rate = Categories(codes, tuple(indices))
    return Repricing(bank, loans, maturity, rate, margin, reset, rollover, renewal)


def _index(
    bank: BankingBook, name: str | float | None, own: MarketRate, curve: Curve
) -> tuple[Index, float]:
    """The index that a cell names, and its level today."""
    if isinstance(name, str) and name != MARKET:
        rule = bank.indices[name]
        market = MarketRate(parse_tenor(rule.tenor)).today(curve)
        prime = Prime(name, rule, market, bank.projection == "stepwise")
        return prime, float(rule.start(market).rate[0])
    rate = MarketRate(name) if isinstance(name, float) else own
    return rate, rate.today(curve)


def _notes(repricing: Repricing) -> tuple[str, ...]:
    bank = repricing.bank
    has_option = bank.loans.exercise.map(lambda exercise: exercise.style != NONE)
    is_current = bank.has_rate & (bank.is_floating | bank.is_kind(*OPEN_ENDED))
    counts = {
        "without a margin keep today's distance from their index.": (
            is_current & np.isnan(bank.margin)
        ),
        "with a floating rate have their option valued up to the next reset only.": bank.is_floating
        & has_option,
        f"that are renewed or never mature count for {format_tenor(bank.span)} ahead.": (
            repricing.rollover > 0
        ),
    }
    return tuple(
        f"Positions {text[:-1]} ({np.count_nonzero(applies):,} of {len(bank):,})."
        for text, applies in counts.items()
        if applies.any()
    )
