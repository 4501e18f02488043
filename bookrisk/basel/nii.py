"""Net interest income over a year, on a constant balance sheet, if forward rates come true.

Each position earns its own rate for as long as it runs. Whatever is repaid, on schedule or early,
is lent or borrowed again at once on the same terms, at that day's index plus the position's
margin. What the legs of a hedge repay earns the short rate, as its floating leg does.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from bookrisk.book import ResolvedBook
from bookrisk.book.cash_flows import CashFlows, PathwiseCashFlowPricer
from bookrisk.book.floating import ResetTerms, alike
from bookrisk.book.indices import Fixings, Forwards
from bookrisk.book.kinds import HEDGES, LIMITS
from bookrisk.book.rep_lines import to_rep_lines
from bookrisk.book.resolved import set_terms
from bookrisk.repricing import ScenarioValuer
from bookrisk.repricing.repricer import repricer_for
from bookrisk.scenarios import Scenarios
from bookrisk.scenarios.paths import along_forwards
from greeks.portfolio import WeightedLoans
from loanbook import Book
from loanbook.cohorts import split
from loanbook.pricer import Engine
from loanbook.timetable import TIME_TOLERANCE
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Bools, Floats, Ints

YEAR = 1.0
_MONTHS = np.arange(13) / 12


@dataclass(frozen=True, eq=False)
class Income:
    """A resolved book, with the terms on which each of its positions would be replaced."""

    resolved: ResolvedBook
    terms: ResetTerms
    is_hedge: Bools

    @classmethod
    def of(cls, resolved: ResolvedBook) -> Self:
        """Set the terms on the book's own curve."""
        bank = resolved.bank
        rollover = np.where(bank.is_kind(*HEDGES, "cash"), np.nan, 1.0)
        # A new contract's caps lie too far above its rate to matter within the year.
        renewed = bank.replace(rollover=rollover, **dict.fromkeys(LIMITS[1:]))
        return cls(resolved, set_terms(renewed, resolved.curve), bank.is_kind(*HEDGES))

    def of_floating_legs(self, curve: Curve) -> float:
        """Return the year's income of the hedges' floating legs."""
        return float(-self.resolved.floating_notional.sum() * curve.log_discount(YEAR))

    def of_cash_flows(self, cash_flows: Iterable[CashFlows], curve: Curve) -> float:
        """Return the income of payments that no option changes, and of what replaces them."""
        total, today = 0.0, Forwards(curve, np.zeros(1))
        for flows in cash_flows:
            pathwise = PathwiseCashFlowPricer(
                [flows], today, np.zeros(len(self.resolved), np.int64)
            )
            total += float(pathwise.earning(0, YEAR).sum())
            soon = flows.times < YEAR
            total += self._replaced(curve, flows.rows, flows.times[soon], flows.principal[soon])
        return total

    def to_rep_lines(
        self, part: WeightedLoans, pricer: Engine
    ) -> tuple[WeightedLoans, tuple[str, ...]]:
        """Return a large part as lines of loans that are alike, and would be replaced alike."""
        terms, bank = self.terms, self.terms.bank
        apart = np.round(terms.margin, 3), np.rint(2 * np.log(terms.renewal)), bank.index.codes
        lines, _, notes = to_rep_lines(
            self.resolved, part, YEAR, pricer, *apart, bank.pass_through, bank.rate_floor
        )
        return lines, notes

    def of_options(
        self, part: WeightedLoans, curve: Curve, model: ShortRateModel, pricer: Engine
    ) -> float:
        """Return the income of loans that the pricer's customers may prepay at a month's end."""
        valuer = ScenarioValuer.choose(None, curve, model, pricer, {})
        valuer = replace(valuer, pricer=part.engine(valuer.pricer).monthly())
        path = Scenarios(
            base=curve,
            times=_MONTHS,
            states=np.zeros((len(_MONTHS), 1, 1)),
            level=partial(along_forwards, curve),
            loadings=_unmoved,
        )
        interest, accrued, principal, due = np.zeros((4, len(_MONTHS), len(part.book)))
        for block in repricer_for(part.book, path, valuer, refinement=None, valued=()).walk():
            at, weight = (block.step, block.loans), part.weight[block.loans]
            interest[at], accrued[at] = weight * block.interest[0], weight * block.accrued[0]
            principal[at], due[at] = weight * block.principal[0], weight * block.due[0]
        earned = float(interest[1:].sum() + accrued[-1].sum() - accrued[0].sum())
        # What falls due within a month is replaced partly at its start, and partly at its end.
        early = due * _waits(part.book, curve)
        principal += np.diff(early, axis=0, append=0.0)
        return earned + self._replaced(curve, part.rows, _MONTHS, principal)

    def _replaced(self, curve: Curve, rows: Ints, times: Floats, principal: Floats) -> float:
        """What principal, [time, loan], earns from those times until the year's end."""
        if not len(times):
            return 0.0
        terms, bank, is_hedge = self.terms, self.terms.bank, self.is_hedge[rows]
        short = curve.log_discount(times) - curve.log_discount(YEAR)
        total = float(short @ principal[:, is_hedge].sum(axis=1))
        fixings = Fixings(Forwards(curve, np.zeros(1)))
        loans = np.flatnonzero(~is_hedge & principal.any(axis=0))
        lengths = np.where(np.isnan(terms.reset[rows]), terms.renewal[rows], terms.reset[rows])
        for group in alike(terms.rate.codes[rows[loans]], lengths[loans]) if len(loans) else ():
            positions, length = rows[loans[group]], lengths[loans[group[0]]]
            index = terms.rate[int(positions[0])]
            assert index is not None
            for turn in range(math.ceil(YEAR / length - 1e-9)):
                fixes = times + turn * length
                level = fixings.at(index, 0, fixes)[0][:, None]
                rate = np.fmax(
                    terms.margin[positions] + bank.pass_through[positions] * level,
                    bank.rate_floor[positions],
                )
                years = np.clip(YEAR - fixes, 0.0, length)[:, None]
                total += float(
                    np.sum(
                        principal[:, loans[group]]
                        * years
                        * (rate - bank.loans.servicing[positions])
                    )
                )
        return total


def _waits(book: Book, curve: Curve) -> Floats:
    """Return the share of each month that follows its payments, on average: [month, loan]."""
    waits = np.zeros((len(_MONTHS), len(book)))
    for cohort in split(book, curve.date):
        times = cohort.times[1:][cohort.times[1:] <= YEAR + TIME_TOLERANCE]
        months = np.maximum(np.searchsorted(_MONTHS, times - TIME_TOLERANCE), 1)
        sums, counts = (np.bincount(months, x, len(waits)) for x in (months - 12 * times, None))
        waits[:, cohort.rows] = (sums / np.maximum(counts, 1))[:, None]
    return waits


def _unmoved(tenors: Floats) -> Floats:
    return np.zeros((1, *np.shape(tenors)))
