"""What a loan is worth once a path has used some of its allowance."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from lattice.allowance.blocks import LEVELS, AllowanceLattice, Wanted
from lattice.allowance.rollback import cubic_weight
from lattice.discretized_cohort import SharedLattice
from lattice.tasks import Settings, run
from loanbook.book import Book
from loanbook.cohorts import Cohort
from loanbook.policy import Policy
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel


def state_values(settings: Settings, book: Book, curve: Curve, model: ShortRateModel) -> Floats:
    """Return an aged book's values in money once that day's choice is made: [state, level, loan].

    The loans must all have an allowance. Their values include their shares of past payments.
    """
    levels = max(LEVELS, math.ceil(book.elapsed) + 2)
    rows, _ = run(partial(_state_values, levels), book, curve, model, settings)
    return rows.reshape(2, levels, -1) * book.notional


def _state_values(levels: int, lattice: SharedLattice, cohort: Cohort) -> Floats:
    assert isinstance(lattice, AllowanceLattice)
    values = np.zeros((2, levels, len(cohort)))
    for block in lattice.blocks(cohort, Wanted.STATES):
        known = block.values[:, :levels, block.lanes]
        values[:, : known.shape[1], block.loans] = known
    return values.reshape(-1, len(cohort))


def level_weights(policies: Sequence[Policy], shares: Floats, levels: int) -> Floats:
    """Return what each level counts for, given shares as [path, loan]: [level, path, loan]."""
    spacing, lowest = np.array([(policy.spacing, policy.lowest) for policy in policies]).T
    positions = (1 - shares) / spacing
    return np.array([cubic_weight(positions, lowest, at) * (shares > 0) for at in range(levels)])
