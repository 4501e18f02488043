"""The payments that an index sets: of floating rates, and of positions that are renewed.

Without an option, a limit or a recast, a floating rate's payments are linear in its index, and are
valued as such. Any other floating-rate position is a loan of `loanbook`, which a pricer values.

A renewal lends `rollover` times the balance of the contract before it again, on the same terms at
the rate of that day. What is not renewed is cash. Renewals carry no option and do not prepay.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bookrisk.book.banking_book import BankingBook
from bookrisk.book.cash_flows import CashFlows, FloatingCoupon, schedules
from bookrisk.book.indices import Index, Prime
from bookrisk.book.kinds import LIMITS
from greeks.portfolio import WeightedLoans
from greeks.pricer import has_option
from loanbook import Book, Speed
from loanbook.charges import fee_amount
from loanbook.cohorts import split
from loanbook.columns import Categories, group_codes
from loanbook.timetable import TIME_TOLERANCE
from termstructure import Curve
from termstructure.arrays import Bools, Floats, Ints


def maturities(book: Book, curve: Curve) -> Floats:
    """Return the time of each loan's last payment, in years."""
    years = np.empty(len(book))
    for cohort in split(book, curve.date):
        years[cohort.rows] = cohort.times[cohort.terms.payments.astype(np.int64)]
    return years


def alike(*columns: Floats | Ints) -> list[Ints]:
    """Return the places that share each combination of values."""
    codes = group_codes(*(np.nan_to_num(column, nan=-1) for column in columns))
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


@dataclass(frozen=True, eq=False)
class ResetTerms:
    """How and when each position's rate is set anew, with the defaults filled in.

    Attributes:
        bank: The positions.
        loans: Their loans' columns, with every rate set.
        maturity: In years.
        rate: The index of each, if it has one.
        margin: Over the index.
        reset: Years between resets; NaN if the rate holds until maturity.
        rollover: The share that is renewed.
        renewal: For how many years.
    """

    bank: BankingBook
    loans: Book
    maturity: Floats
    rate: Categories[Index | None]
    margin: Floats
    reset: Floats
    rollover: Floats
    renewal: Floats

    def first_reset(self, rows: Ints) -> Floats:
        """Return when these floating rates are next set, in years."""
        reset, maturity = self.reset[rows], self.maturity[rows]
        counted_back = maturity - reset * np.maximum(np.ceil(maturity / reset - 1e-9) - 1, 0)
        stated = self.bank.next_reset_months[rows] / 12
        return np.asarray(np.where(np.isnan(stated), counted_back, stated))

    @property
    def is_administered(self) -> Bools:
        """Which positions follow an administered rate."""
        return np.asarray(self.rate.map(lambda index: isinstance(index, Prime)))

    @property
    def is_annuity(self) -> Bools:
        """Which positions have a level payment, which a new rate would recast."""
        loans = self.loans
        return np.asarray(loans.repayment.map("annuity".__eq__) & ~loans.schedule.map(bool))

    @cached_property
    def is_contract(self) -> Bools:
        """Which floating-rate positions a pricer values whole, as their payments are not linear."""
        bank, loans = self.bank, self.loans
        is_bent = (bank.has_limits | self.is_annuity) & ~self.is_administered
        return np.asarray(
            bank.is_floating & (is_bent | has_option(loans) | loans.rate_steps.map(bool))
        )

    def contracts(self, rows: Ints) -> Book:
        """Return these floating-rate positions as loans with all their terms.

        An administered rate becomes the market rate that it follows, at its usual distance.
        """
        bank = self.bank.take(rows)
        tenors = np.where(
            self.is_administered[rows], self.rate.map(_tenor)[rows], bank.index_tenors
        )
        return self.loans.take(rows).replace(
            index=tenors,
            margin=self.margin[rows] + bank.pass_through * self.rate.map(_distance)[rows],
            reset_months=np.round(12 * self.reset[rows], 9),
            **{
                name: getattr(bank, name) for name in ("next_reset_months", "pass_through", *LIMITS)
            },
        )

    def limits(self, rows: Ints, prepays: bool) -> list[WeightedLoans]:
        """Return loans whose values add up to that of these positions' floors and caps."""
        limited, ones = self.contracts(rows).replace(exercise="none"), np.ones(len(rows))
        return [
            WeightedLoans(limited, rows, ones, prepays),
            WeightedLoans(limited.replace(**dict.fromkeys(LIMITS)), rows, -ones, prepays),
        ]

    def floating(
        self, curve: Curve, speed: Speed | None, with_contracts: bool = False
    ) -> Iterator[CashFlows]:
        """Yield the linear payments of floating-rate positions, without their floors and caps.

        Those that a pricer values whole are left out, unless `with_contracts`.
        """
        is_wanted = self.bank.is_floating & (with_contracts | ~self.is_contract)
        for prepays in (True, False):
            rows = np.flatnonzero(is_wanted & ((self.bank.prepays > 0) == prepays))
            if not len(rows):
                continue
            for flows in schedules(self.loans.take(rows), curve, speed if prepays else None):
                flows = replace(flows, rows=rows[flows.rows])
                first, reset = self.first_reset(flows.rows), self.reset[flows.rows]
                for loans in alike(np.round(first, 9), reset, self.rate.codes[flows.rows]):
                    group, at = flows.take(loans), loans[0]
                    yield self._floating(group, _fixes(group.starts, first[at], reset[at]), False)

    def renewals(self, curve: Curve, span: float, until: float) -> Iterator[CashFlows]:
        """Yield the payments of every renewal that a value up to `until` years from now counts."""
        enters = np.minimum(self.maturity, self.maturity + self.renewal - span)
        rows = np.flatnonzero((self.rollover > 0) & (enters <= until + TIME_TOLERANCE))
        if not len(rows):
            return
        old = self.loans.take(rows)
        kept = ("balance", "rate", "frequency", "repayment", "day_count", "spread", "side")
        fresh = Book(
            term_months=12 * self.renewal[rows],
            servicing=old.servicing,
            exercise="none",
            **{name: getattr(old, name) for name in kept},
        )
        for flows in schedules(fresh, curve, None):
            positions = rows[flows.rows]
            keys = (
                self.maturity[positions],
                self.renewal[positions],
                self.reset[positions],
                self.rate.codes[positions],
            )
            for loans in alike(*keys):
                yield self._renewed(replace(flows, rows=positions).take(loans), span, until)

    def _renewed(self, contract: CashFlows, span: float, until: float) -> CashFlows:
        """One contract's payments, repeated from maturity, each time after an outlay."""
        row = contract.rows[0]
        first, length, reset = self.maturity[row], self.renewal[row], self.reset[row]
        count = math.floor((until + max(span - length, 0) - first) / length + 1e-7) + 1
        begins = first + length * np.arange(count)[:, None]
        shares = self.rollover[contract.rows] ** np.arange(1, count + 1)[:, None, None]

        def repeated(amounts: Floats, outlay: Floats | float = 0.0) -> Floats:
            once = np.vstack([np.broadcast_to(outlay, amounts.shape[1:]), amounts])
            return np.asarray(shares * once).reshape(-1, amounts.shape[1])

        starts, ends = np.append(0.0, contract.starts), np.append(0.0, contract.ends)
        flows = replace(
            contract,
            starts=(begins + starts).ravel(),
            ends=(begins + ends).ravel(),
            enters=np.repeat(begins + min(length - span, 0), len(ends)),
            interest=repeated(contract.interest),
            principal=repeated(contract.principal, -contract.principal.sum(axis=0)),
            penalty=repeated(contract.penalty),
            accrual_notional=repeated(contract.accrual_notional),
        )
        fixes = _fixes(starts, 0.0, length if np.isnan(reset) else reset)
        return self._floating(flows, (begins + fixes).ravel(), True)

    def _floating(self, flows: CashFlows, fixes: Floats, has_floor: bool) -> CashFlows:
        """Hand the interest of the periods that have a fixing over to the index."""
        rows, is_open = flows.rows, np.isfinite(fixes)[:, None]
        rate, accrual_notional = self.rate[int(rows[0])], flows.accrual_notional * is_open
        assert rate is not None
        coupon = FloatingCoupon(
            rate,
            np.nan_to_num(fixes),
            accrual_notional,
            self.margin[rows],
            self.bank.pass_through[rows],
            np.where(has_floor, self.bank.rate_floor[rows], np.nan),
        )
        interest = np.where(
            is_open, -fee_amount(self.loans.servicing[rows], 1.0, accrual_notional), flows.interest
        )
        return replace(flows, interest=interest, coupon=coupon)


def _fixes(starts: Floats, first: float, reset: float) -> Floats:
    """The last reset before each period starts, or NaN if today's rate still holds."""
    count = np.floor((starts - first) / reset + 1e-7)
    return np.where(count >= 0, first + count * reset, np.nan)


def _tenor(index: Index | None) -> float:
    return index.reference.tenor if isinstance(index, Prime) else np.nan


def _distance(index: Index | None) -> float:
    """Return how far above its market rate an administered rate settles, if that stays as it is."""
    if not isinstance(index, Prime):
        return 0.0
    path = index.rule.expected(index.rule.start(index.market), np.full((1, 240), index.market))
    return float(path[0, -1] - index.market)
