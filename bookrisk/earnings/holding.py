"""The accounts of a book as it is held, before any strategy trades."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from bookrisk.book import Ledger, settle
from bookrisk.book.indices import Forwards
from bookrisk.book.kinds import HEDGES
from bookrisk.book.lines import in_lines
from bookrisk.book.parts import speed_of
from bookrisk.book.pools import simulator_of
from bookrisk.book.strips import Strip
from bookrisk.earnings import accounts as bookkeeping
from bookrisk.earnings.accounts import Accounts, Carrying
from bookrisk.repricing import Valuer
from bookrisk.scenarios import Scenarios
from greeks.pricer import Pricer
from termstructure import ShortRateModel
from termstructure.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Followed:
    """The accounts of what no strategy trades, and the bonds that one may."""

    accounts: Accounts
    bonds: list[Strip]
    prices: Floats
    error: float
    notes: tuple[str, ...]


def follow(
    ledger: Ledger,
    scenarios: Scenarios,
    model: ShortRateModel,
    pricer: Pricer,
    refinement: int | None,
    seed: int,
    ends: Ints,
    pooling: bool,
) -> Followed:
    """Keep the book's accounts on every path. Values are reported at the steps `ends`."""
    bank, curve, speed = ledger.bank, ledger.curve, speed_of(pricer)
    book_values, notes = _book_values(ledger, model, pricer)
    carrying, (fixed, optional) = Carrying.of(ledger, book_values), ledger.split()
    is_traded = bank.is_kind("bond") & (bank.loans.sign > 0) & (ledger.repricing.rollover == 0)
    bonds: list[Strip] = []
    strips = [ledger.repricing.floating(curve, speed)]
    for part in fixed:
        own = is_traded[part.rows] & (not part.prepays)
        bonds += part.take(own).strips(curve, speed) if own.any() else ()
        strips += [] if own.all() else [part.take(~own).strips(curve, speed)]
    horizon = float(scenarios.times[-1])
    renewals = ledger.repricing.renewals(curve, bank.span, horizon)
    accounts, error = bookkeeping.of_the_rest(ledger, scenarios, book_values), 0.0
    accounts += bookkeeping.of_strips(chain(*strips), scenarios, carrying, seed)
    accounts += bookkeeping.of_strips(renewals, scenarios, carrying, seed, are_new=True)
    shared = Valuer.choose(None, curve, model, pricer, {})
    for part in optional:
        engine = part.engine(shared.pricer)
        if pooling:
            part, said = in_lines(ledger, part, horizon, engine, np.round(carrying.price, 3))
            notes += said
        keep = bookkeeping.of_pools if simulator_of(engine) else bookkeeping.of_options
        valuer = replace(shared, pricer=engine)
        own_accounts, own_error = keep(part, scenarios, carrying, valuer, refinement, ends)
        accounts, error = accounts + own_accounts, error + own_error
    notes += shared.notes
    if error:
        decimals = max(0, 3 - int(np.floor(np.log10(error))))
        notes += (
            f"The options' values are interpolated. On {bookkeeping.SAMPLE} paths that were also "
            f"priced exactly, the total return so far was typically off by {error:,.{decimals}f}.",
        )
    return Followed(accounts, bonds, carrying.price, error, (*scenarios.notes, *notes))


def _book_values(
    ledger: Ledger, model: ShortRateModel, pricer: Pricer
) -> tuple[Floats, tuple[str, ...]]:
    """From the bank's side. Bonds and hedges that state none are taken as bought today."""
    bank, loans, notes = ledger.bank, ledger.bank.loans, ledger.notes
    stated = loans.sign * np.where(np.isnan(bank.book_value), loans.balance, bank.book_value)
    is_bought = bank.is_kind("bond", *HEDGES) & np.isnan(bank.book_value)
    if is_bought.any():
        bought = settle(bank.take(is_bought).replace(rollover=0), ledger.curve)
        today = bought.follow(Forwards(ledger.curve, np.zeros(1)), with_parts=True)
        stated[is_bought] = bought.values(ledger.curve, model, pricer).value - today.accrued(0)[0]
        notes += ("Bonds and hedges without a book_value are carried at today's clean value.",)
    return stated, notes
