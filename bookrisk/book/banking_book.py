"""A bank's assets and liabilities, held as columns."""

from collections.abc import Iterable, Mapping, Sized
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bookrisk.book import kinds
from bookrisk.book.administered import PRESETS, Administered
from greeks.instruments import Instrument
from greeks.pricer import has_option
from loanbook import Book, Loan, columns
from loanbook.book import COLUMNS as BOOK_COLUMNS
from loanbook.book import NUMBER_COLUMNS
from loanbook.columns import Categories, Place
from loanbook.loan import as_book
from loanbook.rate_terms import RESET_COLUMNS
from termstructure.arrays import Bools, Floats
from termstructure.errors import InputError, check_number, choose, not_a_decimal, suggestion
from termstructure.units import Tenor, parse_tenors

DEFAULT_SPAN = 7.0
COLUMNS = tuple(name for name in BOOK_COLUMNS if name not in RESET_COLUMNS)
"""Those of `BankingBook.loans`. A position keeps its index apart, since renewals use it too."""
_ALL_COLUMNS = (*COLUMNS, *kinds.FURTHER_COLUMNS)


class BankingBook:
    """An immutable table of positions. The keywords are `Book`'s columns and those below.

    Each column takes one value for all positions or one for each, and None or NaN for its default.
    Rates and shares are decimals. A position with an index may leave out `rate`, and a hedge may
    too: it is then set on the curve of the day. `docs/banking-book.md` describes the kinds.

    Args:
        loans: A `Loan`, a list of them or a `Book`, in place of `Book`'s columns.
        indices: Administered rates by name, besides the presets `short-prime` and `long-prime`.
        span: How far ahead a value counts renewals and non-maturity balances.
        projection: How a value projects administered rates: `expected`, their smooth average, or
            `stepwise`, by running their rule along the forward rates as Kiyama does.

    Attributes:
        loans: `Book`'s columns, with a row for each position.
        kind: `loan`, `deposit`, `bond`, `floating`, `non-maturity`, `overdraft`, `cash`, or a hedge
            such as `swap`.
        group: A name under which results are added up; by default the kind.
        book_value: What the accounts carry it at, positive on both sides; by default the balance.
        index: What a new rate is set from: `market`, a tenor such as `3M`, or an administered rate.
        margin: A new rate is `margin + pass_through · index`, and at least `rate_floor`.
        rate_cap: The highest floating rate. `first_cap` and `periodic_cap` limit its moves.
        reset_months: Between the resets of a floating rate, counted back from maturity unless
            `next_reset_months` gives the first.
        rollover: The share of the balance that is renewed at each maturity, for `rollover_months`.
        prepays: 1 if background prepayment applies, else 0.
        customer: `retail-transactional`, `retail` or `wholesale`, for Basel's caps on `core_share`
            and on the core's average maturity, `core_months`.
        expiry_months: Until a hedge starts or can be used. `strike` is a bond option's price.
        stated_duration: In years, known from elsewhere, which `gap` takes for the traditional
            one. `stated_effective_duration` is likewise.
        instrument: A hedge instrument of `greeks`, as `hedged` adds them.

    Example:
        >>> len(BankingBook(kind=["bond", "non-maturity"], balance=100, rate=[0.04, 0.001],
        ...                 term_months=[60, None]))
        2
    """

    loans: Book
    kind: Categories[str]
    index: Categories[str | float | None]
    group: Categories[str | None]
    customer: Categories[str | None]
    instrument: Categories[Instrument | None]
    book_value: Floats
    margin: Floats
    pass_through: Floats
    rate_floor: Floats
    first_cap: Floats
    periodic_cap: Floats
    rate_cap: Floats
    reset_months: Floats
    next_reset_months: Floats
    rollover: Floats
    rollover_months: Floats
    prepays: Floats
    core_share: Floats
    core_months: Floats
    expiry_months: Floats
    strike: Floats
    stated_duration: Floats
    stated_effective_duration: Floats
    indices: Mapping[str, Administered]
    span: float
    projection: str
    has_rate: Bools
    has_term: Bools

    def __init__(
        self,
        loans: Loan | Book | Iterable[Loan] | None = None,
        *,
        indices: Mapping[str, Administered] | None = None,
        span: Tenor = DEFAULT_SPAN,
        projection: str = "expected",
        _place: Place | None = None,
        **given: Any,
    ) -> None:
        for name in given.keys() - set(_ALL_COLUMNS):
            raise InputError(
                f"a position has no such column.{suggestion(name, _ALL_COLUMNS)} "
                f"The columns are {', '.join(_ALL_COLUMNS)}.",
                field=name,
            )
        state = vars(self)
        state.update(
            indices=_check_indices(indices or {}),
            span=float(parse_tenors("span", [span])[0]),
            projection=choose("projection", projection, {x: x for x in ("expected", "stepwise")}),
        )
        book = None if loans is None else as_book(loans)
        if book is not None and (given.keys() & set(COLUMNS) or book.is_floating.any()):
            resets = {name: getattr(book, name) for name in RESET_COLUMNS}
            given, _place = {**columns_of(book), **resets, **given}, book.place
            book = None
        count = count_rows(given, book)
        place = book.place if book else _place or partial(_position, given.get("id"))

        def words(name: str, parse: Any) -> Categories[Any]:
            return columns.categories(place, name, given.get(name), count, parse)

        state["kind"] = kind = implied_kinds(words("kind", kinds.parse_kind), given, place, count)
        state["index"] = words("index", partial(kinds.parse_index, self.indices))
        for name in {name for kind_name in kind.values for name in kinds.DEFAULTS[kind_name]}:
            if book is None or name not in COLUMNS:
                given[name] = filled(place, name, given.get(name), kind)
        for name, parse in kinds.WORDS.items():
            state[name] = words(name, parse)
        for name, default in kinds.NUMBERS.items():
            state[name] = columns.numbers(place, name, given.get(name), count, default)
        state["has_rate"] = state["has_term"] = np.broadcast_to(True, count)
        state["loans"] = book or self._book(place, given, count)
        _check_positions(self)

    def _book(self, place: Place, given: dict[str, Any], count: int) -> Book:
        """The loans' columns, with stand-ins for the rates and terms that may be left out."""
        loan_columns = {name: column for name, column in given.items() if name in COLUMNS}
        rate, term, frequency, balance = (
            columns.numbers(place, name, loan_columns.get(name), count, NUMBER_COLUMNS[name])
            for name in ("rate", "term_months", "frequency", "balance")
        )
        is_open = self.index.map(bool) | np.isfinite(self.reset_months)
        is_open = np.isnan(rate) & (is_open | ~self.is_kind("loan", "deposit", "bond"))
        is_dated = np.isfinite(
            columns.dates(place, "maturity_date", loan_columns.get("maturity_date"), count)
        )
        is_endless = np.isnan(term) & ~is_dated & self.is_kind(*kinds.OPEN_ENDED, "cash", "hedge")
        vars(self).update(has_rate=~is_open, has_term=~is_endless)
        with np.errstate(divide="ignore", invalid="ignore"):
            period = np.ceil(np.fmax(self.reset_months * frequency / 12, 1) - 1e-9) * 12 / frequency
        loan_columns |= {
            "balance": balance,
            "rate": np.where(is_open, 0.0, rate),
            "term_months": np.where(is_endless & (frequency >= 1), period, term),
        }
        return Book(_place=place, **loan_columns)

    def __len__(self) -> int:
        return len(self.loans)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A BankingBook does not change. Use replace({name}=…) for a copy.")

    def __repr__(self) -> str:
        assets, liabilities = (self.loans.balance[self.loans.sign == s].sum() for s in (1, -1))
        return (
            f"<BankingBook of {len(self):,}: assets {assets:,.2f}, liabilities {liabilities:,.2f}>"
        )

    @property
    def id(self) -> "pd.Index[str]":
        """The positions' ids as text."""
        return self.loans.id

    @property
    def groups(self) -> Categories[str]:
        """Each position's group, numbered in order of first appearance."""
        names = np.where(self.group.map(bool), self.group.map(str), self.kind.map(str))
        codes, distinct = pd.factorize(names)
        return Categories(codes.astype(np.int64), tuple(map(str, distinct)))

    def is_kind(self, *names: str) -> Bools:
        """Return which positions are of one of these kinds."""
        return np.asarray(self.kind.map(names.__contains__))

    @property
    def is_open_ended(self) -> Bools:
        """Which balances never mature: they are renewed at each reset."""
        return self.is_kind(*kinds.OPEN_ENDED) & ~self.has_term

    @property
    def is_floating(self) -> Bools:
        """Which rates are reset before maturity."""
        resets = np.isfinite(self.reset_months) | self.is_kind("floating", *kinds.OPEN_ENDED)
        return np.asarray(resets & ~self.is_open_ended)

    @property
    def has_limits(self) -> Bools:
        """Which floating rates have a floor or a cap."""
        is_limited = np.isfinite([getattr(self, name) for name in kinds.LIMITS]).any(axis=0)
        return np.asarray(self.is_floating & is_limited)

    @property
    def index_tenors(self) -> Floats:
        """The tenor in years of each index that is given as one, and NaN for the others."""
        return np.asarray(
            self.index.map(lambda index: index if isinstance(index, float) else np.nan)
        )

    @property
    def is_tape(self) -> bool:
        """Whether all positions are loans and deposits that run off, as on a tape.

        Their rates are fixed, or they have an option and are reset by a market rate.
        """
        is_fixed = self.is_kind("loan", "deposit") & ~self.is_floating
        is_market = self.index.map(lambda index: index not in self.indices)
        floats = self.is_kind("loan", "deposit", "floating") & np.isfinite(self.reset_months)
        is_loan = is_fixed | (floats & is_market & has_option(self.loans))
        return bool((is_loan & self.has_rate & (self.prepays > 0) & ~(self.rollover > 0)).all())

    def as_tape(self) -> Book:
        """Return the positions as loans with all their terms, if the book `is_tape`."""
        if not (floats := self.is_floating).any():
            return self.loans
        resets = {name: getattr(self, name) for name in RESET_COLUMNS}
        resets["index"] = self.index_tenors
        return self.loans.replace(
            **{name: np.where(floats, x, np.nan) for name, x in resets.items()}
        )

    def _columns(self) -> dict[str, Any]:
        """The keywords that make this book again."""
        keywords = columns_of(self.loans) | {
            name: vars(self)[name] for name in kinds.FURTHER_COLUMNS
        }
        keywords["rate"] = np.where(self.has_rate, keywords["rate"], np.nan)
        keywords["term_months"] = np.where(self.has_term, keywords["term_months"], np.nan)
        return keywords

    def _settings(self) -> dict[str, Any]:
        return {"indices": self.indices, "span": self.span, "projection": self.projection}

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some columns or settings changed, as in `replace(rollover=1)`."""
        kept = self._settings() | self._columns()
        return type(self)(_place=self.loans.place, **(kept | changes))

    def take(self, rows: ArrayLike) -> Self:
        """Return the positions at these places, or where this mask is true."""
        loans, copy = self.loans.take(rows), object.__new__(type(self))
        chosen = np.atleast_1d(np.arange(len(self))[np.asarray(rows)])
        vars(copy).update(self._settings(), loans=loans)
        for name in (*kinds.FURTHER_COLUMNS, "has_rate", "has_term"):
            vars(copy)[name] = columns.take(vars(self)[name], chosen)
        return copy

    def __add__(self, other: "Positions") -> Self:
        """Both books' positions, with this one's `span` and `projection`."""
        more = as_banking_book(other)
        first, second = self._columns(), more._columns()
        joined = {name: join(first[name], second[name]) for name in first}
        custom_rules = {
            name: rule for name, rule in more.indices.items() if rule != PRESETS.get(name)
        }
        for name, rule in custom_rules.items():
            if self.indices.get(name, rule) not in (rule, PRESETS.get(name)):
                raise InputError(
                    f'the books differ on "{name}". Rename it in one.', field="indices"
                )
        settings: dict[str, Any] = self._settings() | {"indices": {**self.indices, **custom_rules}}
        return type(self)(_place=partial(_either, self.loans, more.loans), **settings, **joined)

    def hedged(
        self, notionals: Mapping[Instrument, float] | Iterable[tuple[Instrument, float]]
    ) -> Self:
        """Add hedge instruments, as in `hedged({Swap("10Y"): -5e6})`. Under 0 means sold."""
        pairs = list(notionals.items() if isinstance(notionals, Mapping) else notionals)
        sizes = np.array([check_number("notional", size) for _, size in pairs])
        if not pairs:
            return self
        return self + BankingBook(
            id=[getattr(instrument, "name", None) for instrument, _ in pairs],
            instrument=Categories(
                np.arange(len(pairs)), tuple(instrument for instrument, _ in pairs)
            ),
            balance=np.abs(sizes),
            side=np.where(sizes < 0, "liability", "asset"),
        )


Positions: TypeAlias = BankingBook | Book | Loan | Iterable[Loan]


def as_banking_book(positions: Positions) -> BankingBook:
    """Accept a banking book, a book, one loan or any collection of loans."""
    return positions if isinstance(positions, BankingBook) else BankingBook(positions)


def _check_indices(indices: Mapping[str, Administered]) -> dict[str, Administered]:
    for name, rule in indices.items():
        if not isinstance(rule, Administered) or isinstance(rule, type) or name == kinds.MARKET:
            raise InputError(
                f'"{name}" is not an administered rate. Give one such as ShortPrime(), '
                f"under any name but {kinds.MARKET}.",
                field="indices",
            )
    return {**PRESETS, **indices}


def _position(ids: Any, row: int, field: str) -> str:
    name = list(ids)[row] if columns.is_column(ids) else ids
    return f'position "{row + 1 if pd.isna(name) else name}", {field}'


def _either(first: Book, second: Book, row: int, field: str) -> str:
    return first.place(row, field) if row < len(first) else second.place(row - len(first), field)


def _check_positions(bank: BankingBook) -> None:
    """Raise an `InputError` that names the first fault found in the further columns."""

    def refuse(bad: Any, name: str, problem: str) -> None:
        values = getattr(bank, name)
        bank.loans.refuse(bad, name, lambda row: problem.format(values[row], bank.kind[row]))

    def given(name: str) -> Any:
        return np.isfinite(getattr(bank, name))

    for name, (low, high, way_out) in kinds.RANGES.items():
        values = getattr(bank, name)
        refuse((values < low) | (values > high), name, "{:g} is out of range. " + way_out)
    for name in kinds.RATES:
        rates = getattr(bank, name)
        bank.loans.refuse(np.abs(rates) >= 1, name, lambda row: not_a_decimal(rates[row]))  # noqa: B023

    unused = "a position of kind {1} does not take this. Leave the cell blank."
    is_hedge, is_bare = bank.is_kind(*kinds.HEDGES), bank.is_kind(*kinds.HEDGES, "cash")
    refuse(is_bare & bank.index.map(bool), "index", unused)
    refuse(is_bare & (bank.rollover > 0), "rollover", unused)
    refuse(is_bare & given("reset_months"), "reset_months", unused)
    refuse(~is_hedge & given("expiry_months"), "expiry_months", unused)
    refuse(
        bank.is_kind("amortising-swap") & (bank.expiry_months > 0),
        "expiry_months",
        "an amortising-swap starts today, and not in {:g} months. Leave the cell blank, or enter "
        "its parts as positions of kind swap.",
    )
    refuse(~bank.is_kind("bond-call", "bond-put") & given("strike"), "strike", unused)
    for name in ("core_share", "core_months"):
        refuse(~bank.is_kind(*kinds.OPEN_ENDED) & given(name), name, unused)
    refuse(
        bank.is_kind(*kinds.EXPIRING) & ~given("expiry_months"),
        "expiry_months",
        "this is missing, and a {1} needs it. Give the months until it can be used.",
    )
    refuse(
        bank.is_kind("hedge") != bank.instrument.map(bool),
        "kind",
        "only a position with an instrument is of kind hedge. Name another, such as swap or cap.",
    )
    never_reset = ~bank.is_floating & ~bank.is_open_ended
    refuse(
        never_reset & ~given("rollover") & bank.index.map(bool),
        "reset_months",
        "this is missing, so the index would never apply. Give it, or a rollover.",
    )
    refuse(
        never_reset & given("next_reset_months"),
        "reset_months",
        "this is missing, and next_reset_months needs it. Give the months between resets.",
    )
    for name in kinds.LIMITS[1:]:
        refuse(
            given(name) & ~(bank.is_floating & ~(bank.rollover > 0)),
            name,
            "only a floating rate with a term and no rollover can be capped. Give reset_months and "
            "a term, or leave the cell blank.",
        )
    refuse(bank.rate_floor > bank.rate_cap, "rate_cap", "{:.3%} is under the floor. Check both.")
    payments = bank.rollover_months * bank.loans.frequency / 12
    refuse(
        np.abs(payments - np.rint(payments)) > 1e-9,
        "rollover_months",
        "{:g} months is not a whole number of payments. Change it or the frequency.",
    )


def count_rows(given: dict[str, Any], book: Book | None) -> int:
    """Return how many positions the columns describe."""
    lengths = {
        name: len(value.codes if isinstance(value, Categories) else value)
        for name, value in given.items()
        if isinstance(value, Categories | Sized) and columns.is_column(value)
    }
    count = len(book) if book else max(lengths.values(), default=1)
    for name, length in lengths.items():
        if length != count or not count:
            raise InputError(
                f"there are {length} entries for {count} positions. "
                "Give one for each position or a single value for all, and at least one position.",
                field=name,
            )
    return count


def implied_kinds(
    stated: Categories[str | None], given: dict[str, Any], place: Place, count: int
) -> Categories[str]:
    """Fill blanks: a hedge with an instrument, floating with a reset period, and else a loan."""
    resets = columns.numbers(place, "reset_months", given.get("reset_months"), count, np.nan)
    parse = kinds.WORDS["instrument"]
    held = columns.categories(place, "instrument", given.get("instrument"), count, parse)
    implied = np.where(held.map(bool), 2, np.isfinite(resets))
    codes, used = pd.factorize(np.where(stated.map(bool), 3 + stated.codes, implied))
    names = ("loan", "floating", "hedge", *stated.values)
    return Categories(codes.astype(np.int64), tuple(str(names[code]) for code in used))


def filled(place: Place, name: str, given: Any, kind: Categories[str]) -> Any:
    """Return a column with each kind's default in its blanks."""
    count, defaults = (
        len(kind.codes),
        [kinds.DEFAULTS[kind_name].get(name) for kind_name in kind.values],
    )
    if name in NUMBER_COLUMNS or name in kinds.NUMBERS:
        stated = columns.numbers(place, name, given, count, np.nan)
        return np.where(np.isnan(stated), np.array(defaults, np.float64)[kind.codes], stated)
    words = columns.categories(place, name, given, count, lambda entry: entry)
    is_blank = words.map(lambda entry: entry is None)
    codes = np.where(is_blank, len(words.values) + kind.codes, words.codes)
    return _compact(Categories(codes, (*words.values, *defaults)))


def _compact(column: Categories[Any]) -> Categories[Any]:
    """Give equal entries one code, so that like loans stay in one cohort."""
    first: dict[Any, int] = {}
    renumbered = np.array([first.setdefault(value, len(first)) for value in column.values])
    return Categories(renumbered[column.codes], tuple(first))


def columns_of(book: Book) -> dict[str, Any]:
    """Return the keywords that make a book again."""
    keywords = {name: getattr(book, name) for name in COLUMNS}
    periods = tuple(value or None for value in book.compounding.values)
    return keywords | {"compounding": Categories(book.compounding.codes, periods)}


def join(first: Any, second: Any) -> Any:
    """Return one column after another."""
    if isinstance(first, Categories):
        codes = np.append(first.codes, second.codes + len(first.values))
        return _compact(Categories(codes, first.values + second.values))
    return first.append(second) if isinstance(first, pd.Index) else np.append(first, second)
