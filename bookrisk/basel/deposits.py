"""The book as Basel measures it: running off, with a stable core of non-maturity deposits."""

import numpy as np

from bookrisk.book import BankingBook
from bookrisk.book.kinds import OPEN_ENDED

CORE_CAPS = {"retail-transactional": (0.9, 60), "retail": (0.7, 54), "wholesale": (0.5, 48)}
"""By customer, the most that the core's share and its average maturity in months may be."""


def with_core(bank: BankingBook) -> tuple[BankingBook, tuple[str, ...]]:
    """Split each balance that has a `core_share` in two, and say what was capped.

    The core keeps its rate until `core_months`. The rest is due at its next reset.
    """
    is_split = np.isfinite(bank.core_share)
    if not is_split.any():
        return bank, ()
    caps = np.array([CORE_CAPS[name or "wholesale"] for name in bank.customer.values])
    most, longest = caps[bank.customer.codes].T
    share = np.where(is_split, np.fmin(bank.core_share, most), 0.0)
    months = np.maximum(np.rint(np.fmin(bank.core_months, longest)), 1)
    notes = []
    if capped := np.count_nonzero((bank.core_share > most) | (bank.core_months > longest)):
        notes.append(
            f"The core share or maturity of {capped:,} of the balances is cut to Basel's cap for "
            "its customer, who is wholesale unless the book says otherwise."
        )
    balance = bank.loans.balance
    rest = bank.replace(
        balance=balance * (1 - share),
        rollover=np.where(is_split, 0.0, bank.rollover),
        term_months=np.where(is_split | ~bank.has_term, np.nan, bank.loans.term_months),
        maturity_date=np.where(is_split, np.datetime64("NaT"), bank.loans.maturity_date),
    )
    core = bank.take(is_split).replace(
        kind="bond",
        balance=(balance * share)[is_split],
        term_months=months[is_split],
        frequency=12,
        rollover=0,
        **dict.fromkeys(("maturity_date", "reset_months", "next_reset_months")),
        **dict.fromkeys(("core_share", "core_months")),
    )
    return rest + core, tuple(notes)


def running_off(bank: BankingBook, keeps_deposits: bool) -> BankingBook:
    """The book with no renewals, except of non-maturity balances if it `keeps_deposits`."""
    stays = bank.is_kind(*OPEN_ENDED) & keeps_deposits
    renews = ~stays & ((bank.rollover > 0) | bank.is_open_ended)
    return bank.replace(rollover=np.where(renews, 0.0, bank.rollover)) if renews.any() else bank
