"""A banking book with its open terms set on one curve, ready to be valued on any other.

A position's value is the sum of three things:

- `parts`: loans, which a pricer values with their options, floors and caps. The limits on an
  administered rate are a loan on its market rate, held with them and owed without them;
- floating cash flows, which are linear in an index and are valued on forward rates;
- `cash`, which earns nothing, and `floating_notional`, which earns the short rate, as a swap's
  floating leg does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

import greeks
from bookrisk.book.banking_book import BankingBook, Positions, as_banking_book
from bookrisk.book.cash_flows import CashFlows, PathwiseCashFlowPricer, cash_flows_of
from bookrisk.book.floating import ResetTerms, alike, maturities
from bookrisk.book.indices import Forwards, Index, MarketRate, Paths, Prime
from bookrisk.book.kinds import AMORTISING, HEDGES, MARKET, OPEN_ENDED
from greeks.instruments import Instrument, Legs
from greeks.portfolio import Portfolio, WeightedLoans, weighted_legs
from greeks.pricer import ZERO_VOL, choose_pricer
from lattice.pricing import Options
from loanbook import Speed, Valuation
from loanbook.cohorts import split
from loanbook.columns import Categories, cell_error
from loanbook.loan import loan_at
from loanbook.pricer import Engine, Pricer, as_engine
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Floats, Ints
from termstructure.models import check_curve
from termstructure.units import format_tenor, parse_tenor

_HEDGE_COLUMNS = {"tenor": "term_months", "expiry": "expiry_months", "coupon": "rate"}
"""The columns of a banking book that stand for an instrument's arguments."""


@dataclass(frozen=True, eq=False)
class ResolvedBook:
    """Positions as they stand on the day of `curve`. Make one with `resolve`.

    Attributes:
        bank: The positions.
        curve: On which open rates, margins and administered rates were set.
        parts: What a pricer values.
        reset_terms: The terms of what an index sets.
        cash: By position, money that earns nothing.
        floating_notional: By position, money that earns the short rate.
        notes: What was assumed.
    """

    bank: BankingBook
    curve: Curve
    parts: tuple[WeightedLoans, ...]
    reset_terms: ResetTerms
    cash: Floats
    floating_notional: Floats
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.bank)

    def needs_model(self) -> bool:
        """Return whether any position has an option. Floors and caps can do without a model."""
        return any(part.has_option.any() for part in self.parts)

    def engine(
        self, model: ShortRateModel | None, pricer: Pricer | None, options: Options
    ) -> tuple[ShortRateModel, Engine]:
        """Return the model and the pricer for a measure's arguments. Only options need a model."""
        chosen = choose_pricer(pricer, options, self.curve, model or ZERO_VOL)
        if model is None and self.needs_model():
            raise InputError(
                "this is missing, and the book has options. Give one such as "
                'HullWhite(vol=0.01, mean_reversion=0.03), or set exercise="none".',
                field="model",
            )
        return model or ZERO_VOL, chosen

    def split(self) -> tuple[list[WeightedLoans], list[WeightedLoans]]:
        """Return the parts whose payments are alike on every path, and the others."""
        fixed, optional = [], []
        for part in self.parts:
            varies = part.has_option | part.book.is_floating
            fixed += [part.take(~varies)] if not varies.all() else []
            optional += [part.take(varies)] if varies.any() else []
        return fixed, optional

    def floating_cash_flows(
        self, speed: Speed | None = None, until: float = 0.0
    ) -> Iterator[CashFlows]:
        """Yield the payments that an index sets, for values up to `until` years from now."""
        yield from self.reset_terms.floating(self.curve, speed)
        yield from self.reset_terms.renewals(self.curve, self.bank.span, until)

    def floating_values(self, curve: Curve, speed: Speed | None = None) -> Floats:
        """Return the value by position of what an index sets, if the curve jumped to this one."""
        today, columns = Forwards(curve, np.zeros(1)), np.arange(len(self))
        pathwise = PathwiseCashFlowPricer(self.floating_cash_flows(speed), today, columns)
        return np.asarray(pathwise.value(0)[0])

    @property
    def portfolio(self) -> Portfolio:
        """The positions, ready to be valued on other curves."""
        cash = self.cash + self.floating_notional
        return Portfolio(
            self.bank.loans.balance, self.parts, cash, self.floating_values, self.notes
        )

    def values(self, curve: Curve, model: ShortRateModel, pricer: Pricer) -> Valuation[Floats]:
        """Return each position's value if the curve jumped to this one, with options repriced."""
        return self.portfolio.value(curve, model, as_engine(pricer))

    def along(
        self,
        paths: Paths,
        columns: Ints | None = None,
        *,
        speed: Speed | None = None,
        seed: int = 0,
        first_path: int = 0,
        with_parts: bool = False,
    ) -> PathwiseCashFlowPricer:
        """Return a pricer of the floating cash flows along scenario paths.

        `columns` numbers the column that each position adds to, by default its own.
        `with_parts` adds the payments of `parts` as if no option were ever used.
        """
        cash_flows = list(self.floating_cash_flows(speed, float(paths.times[-1])))
        for part in self.parts if with_parts else ():
            cash_flows += cash_flows_of(part, self.curve, speed)
        columns = np.arange(len(self)) if columns is None else columns
        return PathwiseCashFlowPricer(cash_flows, paths, columns, seed=seed, first_path=first_path)


def resolve(positions: Positions, curve: Curve) -> ResolvedBook:
    """Set a book's open rates, margins and indices on the curve of the day.

    Args:
        positions: Loans, a `Book` or a `BankingBook`.
        curve: Today's curve.

    Returns:
        A `ResolvedBook`, which can be valued on any other curve.

    Example:
        >>> bank = BankingBook(kind="floating", balance=100, term_months=60, reset_months=3,
        ...                    repayment="bullet")
        >>> resolved = resolve(bank, Curve.flat(0.04))
        >>> resolved.floating_values(resolved.curve).round(1).tolist()
        [100.0]
    """
    check_curve(curve)
    bank = as_banking_book(positions)
    reset_terms = set_terms(bank, curve)
    loans, is_cash, is_hedge = reset_terms.loans, bank.is_kind("cash"), bank.is_kind(*HEDGES)
    is_plain, parts = ~is_cash & ~is_hedge & ~bank.is_floating, []
    is_contract = reset_terms.is_contract
    for prepays in (True, False):
        is_alike = (bank.prepays > 0) == prepays
        if len(rows := np.flatnonzero(is_contract & is_alike)):
            parts.append(
                WeightedLoans(reset_terms.contracts(rows), rows, np.ones(len(rows)), prepays)
            )
        if len(rows := np.flatnonzero(bank.has_limits & ~is_contract & is_alike)):
            parts += reset_terms.limits(rows, prepays)
        if len(rows := np.flatnonzero(is_plain & is_alike)):
            book = loans if len(rows) == len(loans) else loans.take(rows)
            parts.append(WeightedLoans(book, rows, np.ones(len(rows)), prepays))
    hedges, floating_notional = weighted_legs(
        _hedge_legs(bank, np.flatnonzero(is_hedge), curve), len(bank)
    )
    cash = is_cash * loans.sign * loans.balance
    return ResolvedBook(
        bank, curve, (*parts, *hedges), reset_terms, cash, floating_notional, _notes(reset_terms)
    )


def set_terms(bank: BankingBook, curve: Curve) -> ResetTerms:
    """Return each position's reset terms, with its open rate and margin set on this curve."""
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
    for group in alike(bank.index.codes[rows], tenor[rows], period[rows]) if len(rows) else ():
        row = int(rows[group[0]])
        market_rate = MarketRate(float(tenor[row]), float(loans.frequency[row]))
        index, level[rows[group]] = _index(bank, bank.index[row], market_rate, curve)
        codes[rows[group]] = len(indices)
        indices.append(index)

    passed = bank.pass_through * level
    is_current = bank.has_rate & (bank.is_floating | bank.is_open_ended)
    unstated = np.where(bank.index.map(bool), 0.0, loans.spread)
    margin = np.where(is_current, loans.rate - passed, unstated)
    margin = np.where(np.isnan(bank.margin), margin, bank.margin)
    if is_open.any():
        rates = np.where(
            is_open, np.fmin(np.fmax(margin + passed, bank.rate_floor), bank.rate_cap), loans.rate
        )
        loans = loans.replace(rate=rates)
    rate = Categories(codes, tuple(indices))
    return ResetTerms(bank, loans, maturity, rate, margin, reset, rollover, renewal)


def _index(
    bank: BankingBook, name: str | float | None, market_rate: MarketRate, curve: Curve
) -> tuple[Index, float]:
    """The index that a cell names, and its level today."""
    if isinstance(name, str) and name != MARKET:
        rule = bank.indices[name]
        market = MarketRate(parse_tenor(rule.tenor)).today(curve)
        prime = Prime(name, rule, market, bank.projection == "stepwise")
        return prime, float(rule.start(market).rate[0])
    rate = MarketRate(name) if isinstance(name, float) else market_rate
    return rate, rate.today(curve)


def _notes(reset_terms: ResetTerms) -> tuple[str, ...]:
    bank = reset_terms.bank
    is_current = bank.has_rate & (bank.is_floating | bank.is_kind(*OPEN_ENDED))
    counts = {
        "without a margin keep today's distance from their index.": (
            is_current & np.isnan(bank.margin)
        ),
        "with an option and an administered rate follow its market rate, with no lag.": (
            reset_terms.is_contract & reset_terms.is_administered
        ),
        "with an administered rate repay their annuity as they would at today's rate.": (
            bank.is_floating
            & ~reset_terms.is_contract
            & reset_terms.is_administered
            & reset_terms.is_annuity
        ),
        f"that are renewed or never mature count for {format_tenor(bank.span)} ahead.": (
            reset_terms.rollover > 0
        ),
    }
    return tuple(
        f"Positions {text[:-1]} ({np.count_nonzero(applies):,} of {len(bank):,})."
        for text, applies in counts.items()
        if applies.any()
    )


def _hedge_legs(bank: BankingBook, rows: Ints, curve: Curve) -> Iterator[tuple[int, float, Legs]]:
    """Yield each of these rows that has a notional, with that notional and its legs."""
    notionals = bank.loans.sign * bank.loans.balance
    for row in rows[notionals[rows] != 0].tolist():
        try:
            legs = _instrument_at(bank, row, curve).legs(curve)
        except InputError as error:
            is_named = error.field and not error.place
            column = _HEDGE_COLUMNS.get(error.field, error.field) if is_named else "kind"
            problem = error.problem if is_named else str(error)
            raise cell_error(bank.loans.place, row, column, problem) from None
        prepays = legs.mirrors_book and bool(bank.prepays[row] or bank.instrument[row])
        yield row, notionals[row], legs._replace(mirrors_book=prepays)


def _instrument_at(bank: BankingBook, row: int, curve: Curve) -> Instrument:
    """The instrument that a hedge's row describes, of which an asset is long."""
    if (given := bank.instrument[row]) is not None:
        return given
    kind, loans = bank.kind[row], bank.loans
    start = float(np.nan_to_num(bank.expiry_months[row])) / 12
    if kind in AMORTISING:
        if not bank.has_rate[row]:
            raise InputError(
                f"this is missing, and a {kind} needs it. Give the loan's.", field="rate"
            )
        exercise = {"bermudan-swaption": "payment-dates", "american-swaption": "anytime"}.get(kind)
        loan = replace(loan_at(loans, row), side="asset", exercise=exercise or "none")
        if start:
            (cohort,) = split(loans.take([row]), curve.date)
            age = float(cohort.terms.age[0]) + cohort.timetable.months
            loan = replace(loan, lockout_months=age + 12 * start)
        return (greeks.AmortisingSwaption if exercise else greeks.AmortisingSwap)(loan)
    tenor = float(loans.term_months[row]) / 12
    if np.isnan(tenor):
        tenor = float(split(loans.take([row]), curve.date)[0].times[-1]) - start
    rate, each = float(loans.rate[row]) if bank.has_rate[row] else None, int(loans.frequency[row])
    if kind.endswith("swaption"):
        return greeks.Swaption(start, tenor, rate, kind.startswith("payer"), each)
    if kind.startswith("bond"):
        strike = None if np.isnan(bank.strike[row]) else float(bank.strike[row])
        return greeks.BondOption(start, tenor, rate, strike, kind == "bond-put", each)
    if kind == "swap":
        return greeks.Swap(tenor, rate, start, each)
    return (greeks.Cap if kind == "cap" else greeks.Floor)(tenor, rate, start, each)
