"""A book's accounts along scenario paths by the cost method, before any strategy trades.

A position is carried at its book value, with no amortisation. Principal that is repaid takes its
share of the book value with it, and the difference is a gain or loss on redemption. A hedge's
premium is written off when it ends or its option expires, and the principal of its legs floats
with the short rate.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from bookrisk.book import ResolvedBook
from bookrisk.book.cash_flows import CashFlows, PathwiseCashFlowPricer, cash_flows_of
from bookrisk.book.kinds import EXPIRING, HEDGES
from bookrisk.scenarios import Scenarios
from loanbook.timetable import TIME_TOLERANCE
from termstructure.arrays import Bools, Floats, Ints
from termstructure.units import parse_tenor


@dataclass(frozen=True, eq=False)
class Accounts:
    """Money from the bank's side, as [step, path], after each step's trades.

    Attributes:
        interest: Earned so far, whether received or accrued.
        redemption: Gained so far on principal that was repaid, with penalties.
        sales: Gained so far on bonds that were sold.
        unrealised: The clean value less the book value.
        financed: The net book value, which the bank has to fund.
        floating: The principal of hedges' legs, on which it pays the short rate.
        assets: The principal of the assets.
    """

    interest: Floats
    redemption: Floats
    sales: Floats
    unrealised: Floats
    financed: Floats
    floating: Floats
    assets: Floats

    @classmethod
    def empty(cls, steps: int, paths: int) -> Self:
        """Return all zero."""
        return cls(*np.zeros((len(fields(cls)), steps, paths)))

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: x + getattr(other, name) for name, x in vars(self).items()})

    def __sub__(self, other: Self) -> Self:
        return type(self)(**{name: x - getattr(other, name) for name, x in vars(self).items()})

    def take(self, paths: Ints) -> Self:
        """Return the accounts on some of the paths."""
        return type(self)(**{name: x[:, paths] for name, x in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Carrying:
    """By position, how its principal enters the accounts.

    Attributes:
        price: The book value of 1 of principal.
        is_hedge: Whether it is a hedge.
        is_asset: Whether it is any other asset.
    """

    price: Floats
    is_hedge: Bools
    is_asset: Bools

    @classmethod
    def of(cls, resolved: ResolvedBook, book_values: Floats) -> Self:
        """Carry the positions at these book values, which are from the bank's side."""
        loans, is_hedge = resolved.bank.loans, resolved.bank.is_kind(*HEDGES)
        is_priced = ~is_hedge & (loans.balance > 0)
        price = np.where(
            is_priced, book_values / np.where(is_priced, loans.sign * loans.balance, 1), 1.0
        )
        return cls(price, is_hedge, ~is_hedge & (loans.sign > 0))

    def weights(self, rows: Ints, price: Floats | None = None) -> Floats:
        """Return what 1 of principal adds to book value, `financed`, `floating` and `assets`."""
        carrying_price, is_hedge = self.price[rows] if price is None else price, self.is_hedge[rows]
        return np.array([carrying_price, carrying_price * ~is_hedge, is_hedge, self.is_asset[rows]])


def entered(interest: Floats, other: Floats, clean: Floats, principal: Floats) -> Accounts:
    """Enter the interest and other cash so far, the clean value, and `Carrying.weights`' sums."""
    book, financed, floating, assets = principal
    return Accounts(
        interest, other + book - book[0], 0 * clean, clean - book, financed, floating, assets
    )


def fixed_accounts(
    cash_flows: Iterable[CashFlows],
    scenarios: Scenarios,
    carrying: Carrying,
    seed: int,
    are_new: bool = False,
) -> Accounts:
    """Keep the accounts of payments that no option changes. Renewals `are_new`, and at par."""
    steps, paths, times = len(scenarios.times), scenarios.paths, scenarios.times
    alike = (
        np.ones(len(carrying.price)) if are_new else carrying.price,
        carrying.is_hedge,
        carrying.is_asset,
    )
    cash_flows = [flows.merged(*alike) for flows in cash_flows]
    pathwise = PathwiseCashFlowPricer(
        cash_flows, scenarios, np.zeros(len(carrying.price), np.int64), seed=seed
    )
    interest, other, clean = np.zeros((3, steps, paths))
    for step in range(steps if cash_flows else 0):
        accrued, value = pathwise.accrued(step)[:, 0], pathwise.value(step)[:, 0]
        interest[step], clean[step] = (
            pathwise.paid(step, "interest")[:, 0] + accrued,
            value - accrued,
        )
    principal = np.zeros((4, steps, paths))
    for flows in cash_flows:
        is_paid = (flows.times <= times[:, None] + TIME_TOLERANCE) & (times[:, None] > 0)
        other += (is_paid @ (flows.principal + flows.penalty).sum(axis=1))[:, None]
        weights = carrying.weights(flows.rows, np.ones(len(flows.rows)) if are_new else None)
        principal += (weights @ flows.principal.T @ ~is_paid.T)[:, :, None]
    return entered(interest, other, clean, principal)


def cash_and_premium_accounts(
    resolved: ResolvedBook, scenarios: Scenarios, book_values: Floats
) -> Accounts:
    """Keep the accounts of cash, and of what hedges are carried at beyond their legs' principal."""
    accounts, is_hedge = (
        Accounts.empty(len(scenarios.times), scenarios.paths),
        resolved.bank.is_kind(*HEDGES),
    )
    premium, ends = is_hedge * (book_values - resolved.floating_notional), np.zeros(len(resolved))
    for part in resolved.parts:
        held = is_hedge[part.rows]
        for flows in cash_flows_of(part.take(held), resolved.curve, None) if held.any() else ():
            np.subtract.at(premium, flows.rows, flows.principal.sum(axis=0))
            np.maximum.at(ends, flows.rows, flows.maturities)
    ends = np.fmin(ends, _expiries(resolved))
    times = scenarios.times[:, None]
    left = ((ends[is_hedge] > times + TIME_TOLERANCE) | (times == 0)) @ premium[is_hedge]
    accounts.redemption[:] = (left - left[0])[:, None]
    accounts.unrealised[:] = -left[:, None]
    accounts.financed[:] = (left + resolved.cash.sum())[:, None]
    accounts.assets[:] = np.maximum(resolved.cash, 0.0).sum()
    return accounts


def _expiries(resolved: ResolvedBook) -> Floats:
    """Return when each option on one date is used or lapses, in years; NaN for other positions."""
    bank = resolved.bank
    held = bank.instrument.map(lambda instrument: parse_tenor(getattr(instrument, "expiry", 0)))
    stated = np.where(bank.is_kind(*EXPIRING), bank.expiry_months / 12, np.nan)
    return np.where(held > 0, held, stated)
