"""The accounts of a whole book along the paths, before any strategy trades."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from bookrisk.book import ResolvedBook, resolve
from bookrisk.book.cash_flows import CashFlows, cash_flows_of
from bookrisk.book.indices import Forwards
from bookrisk.book.kinds import HEDGES
from bookrisk.book.rep_lines import RepLines, has_many_timetables, to_rep_lines
from bookrisk.earnings.accounts import Accounts, Carrying, cash_and_premium_accounts, fixed_accounts
from bookrisk.earnings.followed import Doubts, FollowedLoans, doubts_about
from bookrisk.repricing import ScenarioValuer
from bookrisk.repricing.repricer import LARGE_BOOK
from bookrisk.scenarios import Scenarios
from loanbook.pricer import Engine
from termstructure import ShortRateModel
from termstructure.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class StaticAccounts:
    """The accounts of what no strategy trades, and the bonds that one may."""

    accounts: Accounts
    bonds: list[CashFlows]
    prices: Floats
    doubts: Doubts | None
    notes: tuple[str, ...]


def static_accounts(
    resolved: ResolvedBook,
    scenarios: Scenarios,
    model: ShortRateModel,
    pricer: Engine,
    refinement: int | None,
    seed: int,
    ends: Ints,
    pooling: bool,
) -> StaticAccounts:
    """Keep the book's accounts on every path. Values are reported at the steps `ends`."""
    bank, curve, speed = resolved.bank, resolved.curve, pricer.speed
    book_values, notes = _book_values(resolved, model, pricer)
    carrying, (fixed, optional) = Carrying.of(resolved, book_values), resolved.split()
    is_traded = bank.is_kind("bond") & (bank.loans.sign > 0) & (resolved.reset_terms.rollover == 0)
    bonds: list[CashFlows] = []
    cash_flows = [resolved.reset_terms.floating(curve, speed)]
    for part in fixed:
        on_desk = is_traded[part.rows] & (not part.prepays)
        bonds += cash_flows_of(part.take(on_desk), curve, speed) if on_desk.any() else ()
        cash_flows += [] if on_desk.all() else [cash_flows_of(part.take(~on_desk), curve, speed)]
    horizon = float(scenarios.times[-1])
    renewals = resolved.reset_terms.renewals(curve, bank.span, horizon)
    accounts = cash_and_premium_accounts(resolved, scenarios, book_values)
    accounts += fixed_accounts(chain(*cash_flows), scenarios, carrying, seed)
    accounts += fixed_accounts(renewals, scenarios, carrying, seed, are_new=True)
    shared, followed = ScenarioValuer.choose(None, curve, model, pricer, {}), []
    for part in optional:
        valuer, loans = replace(shared, pricer=part.engine(shared.pricer)), RepLines(part, part)
        if pooling:
            is_slow = len(part.book) > LARGE_BOOK and has_many_timetables(part.book, curve.date)
            prices = np.round(carrying.price, 3)
            loans = to_rep_lines(
                resolved,
                part,
                horizon,
                valuer.pricer,
                prices,
                fewest=LARGE_BOOK if is_slow else None,
            )
        followed.append(FollowedLoans(loans, scenarios, carrying, valuer, refinement, ends))
        accounts, notes = accounts + followed[-1].accounts, notes + loans.notes
    doubts = doubts_about(followed, accounts, ends)
    notes = *scenarios.notes, *notes, *shared.notes
    return StaticAccounts(accounts, bonds, carrying.price, doubts, notes)


def _book_values(
    resolved: ResolvedBook, model: ShortRateModel, pricer: Engine
) -> tuple[Floats, tuple[str, ...]]:
    """Return signed book values. Bonds and hedges that state none are taken as bought today."""
    bank, loans, notes = resolved.bank, resolved.bank.loans, resolved.notes
    stated = loans.sign * np.where(np.isnan(bank.book_value), loans.balance, bank.book_value)
    is_bought = bank.is_kind("bond", *HEDGES) & np.isnan(bank.book_value)
    if is_bought.any():
        bought = resolve(bank.take(is_bought).replace(rollover=0), resolved.curve)
        today = bought.along(Forwards(resolved.curve, np.zeros(1)), with_parts=True)
        stated[is_bought] = bought.values(resolved.curve, model, pricer).value - today.accrued(0)[0]
        notes += ("Bonds and hedges without a book_value are carried at today's clean value.",)
    return stated, notes
