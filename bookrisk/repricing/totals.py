"""A book's totals on every path and date."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from bookrisk.repricing.block import Block
from bookrisk.repricing.valuer import Valuer
from bookrisk.repricing.walk import Repricer
from bookrisk.scenarios import Scenarios
from greeks.pricer import Pricer
from lattice.pricing import Loans, Options
from loanbook import Loan
from loanbook.loan import as_book
from termstructure import ShortRateModel
from termstructure.arrays import Floats, Ints
from termstructure.errors import choose

REPRICING = {"grid": 0, "exact": None}
SAMPLE = 8
"""How many paths are priced exactly to measure the error of interpolation."""

_FIGURES = ("value", "cash", "carried", "interest", "accrued", "balance")


@dataclass(frozen=True, eq=False, kw_only=True)
class BookPaths:
    """Money from the bank's side: [step, path]. A step's flows are those since the step before.

    Attributes:
        value: Of the loans that are still there, with accrued interest.
        cash: All that was received: interest, principal and penalties.
        carried: The same, with what it has earned between its payment and the step's date.
        interest: The interest in `cash`.
        accrued: The accrued interest in `value`.
        balance: The principal outstanding; that of liabilities counts as negative.
        error: By step, what interpolation adds to the value and all cash so far, in today's money:
            the root mean square over a few paths that were also priced exactly. Zero if all were.
        notes: What was assumed, in plain words.
    """

    value: Floats
    cash: Floats
    carried: Floats
    interest: Floats
    accrued: Floats
    balance: Floats
    error: Floats
    notes: tuple[str, ...]


def add_up(blocks: Iterable[Block], figures: Sequence[str], steps: int, paths: int) -> Floats:
    """The sums over all loans of some of the blocks' figures: [figure, step, path]."""
    totals = np.zeros((len(figures), steps, paths))
    for block in blocks:
        for total, name in zip(totals, figures, strict=True):
            total[block.step, block.paths] += getattr(block, name).sum(axis=1)
    return totals


def revalue(
    loans: Loan | Loans,
    scenarios: Scenarios,
    model: ShortRateModel | None = None,
    *,
    repricing: str = "grid",
    shortcut: bool = False,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> BookPaths:
    """Follow a book along every path: its value, its cash, and the loans that are prepaid.

    Args:
        model: For the options' values on each curve. A book without options needs none.
        repricing: `grid` interpolates between a few curves a date where that is less work;
            `exact` prices every path.
        shortcut: Take each curve's forward rates for the future, as Kiyama does. That leaves out
            the options' time value.

    `pricer` and the options are those of `greeks`.
    """
    book, steps = as_book(loans), len(scenarios.times)
    valuer = Valuer.choose(book, scenarios.base, model, pricer, options, shortcut=shortcut)
    repricer = Repricer(
        book, scenarios, valuer, refinement=choose("repricing", repricing, REPRICING)
    )
    totals = dict(
        zip(_FIGURES, add_up(repricer.walk(), _FIGURES, steps, scenarios.paths), strict=True)
    )
    error = np.zeros(steps)
    if not repricer.is_exact:
        ranks = (np.arange(SAMPLE) + 0.5) / SAMPLE * scenarios.paths
        sample: Ints = np.argsort(totals["value"][-1], kind="stable")[ranks.astype(np.int64)]
        exact = add_up(repricer.walk(sample, exact=True), ("value", "carried"), steps, SAMPLE)
        found = np.array([totals["value"], totals["carried"]])[..., sample]
        value, cash = (found - exact) / scenarios.numeraire[:, sample]
        error = np.sqrt(np.mean((value + cash.cumsum(axis=0)) ** 2, axis=1))
    return BookPaths(**totals, error=error, notes=(*scenarios.notes, *valuer.notes))
