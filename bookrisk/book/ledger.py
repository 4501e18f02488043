"""A banking book with its open terms set on one curve, ready to be valued on any other.

A position's value is the sum of three things:

- `parts`: plain loans, which a pricer values with their options. A floating-rate loan's option is
  that of a fixed loan that ends at its next reset, held with the option and owed without it;
- `linked` payments, which an index sets and which are valued on forward rates;
- `cash`, which earns nothing, and `money`, which earns the short rate, as a swap's floating leg.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bookrisk.book.following import Follower
from bookrisk.book.indices import Forwards, Index, MarketRate, Paths, Prime
from bookrisk.book.kinds import HEDGES, MARKET, OPEN_ENDED
from bookrisk.book.linked import Repricing, alike, maturities
from bookrisk.book.parts import NO_VOLATILITY, Part, instrument_at, speed_of
from bookrisk.book.positions import BankingBook, Positions, as_banking_book
from bookrisk.book.strips import Strip
from greeks.pricer import Pricer, choose_pricer
from lattice.pricing import Options
from loanbook import Loan, Speed
from loanbook.columns import Categories
from loanbook.exercise import NONE
from loanbook.loan import as_book
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Floats, Ints
from termstructure.units import format_tenor, parse_tenor


class Values(NamedTuple):
    """Each position's value in money from the bank's side, with accrued interest."""

    value: Floats
    value_no_option: Floats
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Ledger:
    """Positions as they stand on the day of `curve`. Make one with `settle`.

    Attributes:
        bank: The positions.
        curve: On which open rates, margins and administered rates were set.
        parts: What a pricer values.
        repricing: The terms of what an index sets.
        cash: By position, money that earns nothing.
        money: By position, money that earns the short rate.
        notes: What was assumed.
    """

    bank: BankingBook
    curve: Curve
    parts: tuple[Part, ...]
    repricing: Repricing
    cash: Floats
    money: Floats
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.bank)

    def needs_model(self) -> bool:
        """Whether any value depends on volatility."""
        return any(part.has_option.any() for part in self.parts)

    def engine(
        self, model: ShortRateModel | None, pricer: Pricer | None, options: Options
    ) -> tuple[ShortRateModel, Pricer]:
        """The model and the pricer for a measure's arguments. Only options need a model."""
        chosen = choose_pricer(pricer, options, self.curve, model or NO_VOLATILITY)
        if model is None and self.needs_model():
            raise InputError(
                "model: this is missing, and the book has options. Give one such as "
                'HullWhite(vol=0.01, mean_reversion=0.03), or set exercise="none".'
            )
        return model or NO_VOLATILITY, chosen

    def split(self) -> tuple[list[Part], list[Part]]:
        """The parts whose payments are the same on every path, and those that options change."""
        fixed, optional = [], []
        for part in self.parts:
            varies = part.has_option
            fixed += [part.take(~varies)] if not varies.all() else []
            optional += [part.take(varies)] if varies.any() else []
        return fixed, optional

    def linked(self, speed: Speed | None = None, until: float = 0.0) -> Iterator[Strip]:
        """The payments that an index sets, for values up to `until` years from now."""
        yield from self.repricing.floating(self.curve, speed)
        yield from self.repricing.renewals(self.curve, self.bank.span, until)

    def linked_values(self, curve: Curve, speed: Speed | None = None) -> Floats:
        """Each position's value outside `parts`, if the curve jumped to this one today."""
        today = Follower(self.linked(speed), Forwards(curve, np.zeros(1)), np.arange(len(self)))
        return np.asarray(today.value(0)[0] + self.cash + self.money)

    def values(self, curve: Curve, model: ShortRateModel, pricer: Pricer) -> Values:
        """Each position's value if the curve jumped to this one today, with options repriced."""
        rest = self.linked_values(curve, speed_of(pricer))
        value, no_option, notes = rest.copy(), rest.copy(), self.notes
        for part in self.parts:
            valuation = part.value(curve, model, pricer)
            value += np.bincount(part.rows, part.weight * valuation.value, len(self))
            no_option += np.bincount(part.rows, part.weight * valuation.value_no_option, len(self))
            notes += valuation.notes
        return Values(value, no_option, tuple(dict.fromkeys(notes)))

    def follow(
        self,
        paths: Paths,
        columns: Ints | None = None,
        *,
        speed: Speed | None = None,
        seed: int = 0,
        first_path: int = 0,
        with_parts: bool = False,
    ) -> Follower:
        """The linked payments along scenario paths. `cash` and `money` are not among them.

        `columns` numbers the column that each position adds to, by default its own.
        `with_parts` adds the payments of `parts` as if no option were ever used.
        """
        strips = list(self.linked(speed, float(paths.times[-1])))
        for part in self.parts if with_parts else ():
            strips += part.strips(self.curve, speed)
        columns = np.arange(len(self)) if columns is None else columns
        return Follower(strips, paths, columns, seed=seed, first_path=first_path)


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
    hedges, money = _hedges(bank, np.flatnonzero(is_hedge), curve)
    cash = is_cash * loans.sign * loans.balance
    return Ledger(bank, curve, (*parts, *hedges), repricing, cash, money, _notes(repricing))


def _hedges(bank: BankingBook, rows: Ints, curve: Curve) -> tuple[list[Part], Floats]:
    money, held = np.zeros(len(bank)), bank.loans.sign * bank.loans.balance
    found: dict[bool, list[tuple[int, float, Loan]]] = {True: [], False: []}
    for row in rows[held[rows] != 0].tolist():
        try:
            legs = instrument_at(bank, row, curve).legs(curve)
        except InputError as error:
            field, problem = re.findall(r"(?s)(?:(\w+): )?(.+)", str(error))[0]
            column = {"tenor": "term_months", "expiry": "expiry_months", "coupon": "rate"}
            raise InputError(
                f"{bank.loans.place(row, column.get(field, field or 'kind'))}: {problem}"
            ) from None
        money[row] = held[row] * legs.cash
        prepays = legs.mirrors_book and bool(bank.prepays[row] or bank.instrument[row])
        found[prepays] += [(row, held[row] * weight, loan) for weight, loan in legs.loans]
    parts = []
    for prepays, own in found.items():
        if own:
            owners, weights, loans = zip(*own, strict=True)
            parts.append(Part(as_book(loans), np.array(owners), np.array(weights), prepays))
    return parts, money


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
