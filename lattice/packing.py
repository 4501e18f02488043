"""Arranges a cohort's loans in blocks of lanes, so that as little as possible is rolled back.

Loans with identical terms share a lane. Those that need a forward sweep stand together, and the
loans of a block count a formula on a market rate to the same day. Otherwise the order stays.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from loanbook.charges import MAKE_WHOLE, NEVER
from loanbook.cohorts import Cohort, Terms
from loanbook.columns import is_constant
from numerics.lanes import WIDTH
from termstructure.arrays import Floats, Ints

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def pack(
    cohort: Cohort, has_speed: bool, apart: Sequence[Floats] = ()
) -> tuple[Cohort, Ints | slice]:
    """Return the loans lane by lane, and the lane of each of the cohort's own.

    Loans that differ in any of the columns `apart` do not share a lane either.
    """
    if len(cohort) == 1:
        return cohort, slice(1)
    chosen, twin = _distinct(cohort.terms, has_speed or bool(cohort.defaults), apart)
    has_wedge = cohort.has_wedge[chosen]
    if cohort.formula and cohort.formula != MAKE_WHOLE:
        ends = cohort.formula_end[chosen]
        order = np.lexsort((has_wedge, -ends))
        counts = np.unique(-ends, return_counts=True)[1]
        padding = np.cumsum(-counts % WIDTH) - (-counts % WIDTH)
        lanes = np.arange(len(order)) + np.repeat(padding, counts)
    elif has_wedge.any() and not has_wedge.all():
        order, lanes = np.argsort(has_wedge, kind="stable"), np.arange(len(chosen))
    elif len(chosen) < len(cohort):
        order = lanes = np.arange(len(chosen))
    else:
        return cohort, slice(len(cohort))
    lane_of = np.empty_like(lanes)
    lane_of[order] = lanes
    # A spare lane repeats the loan before it.
    filled = order[np.searchsorted(lanes, np.arange(lanes[-1] + 1), side="right") - 1]
    return cohort.take(chosen[filled]), lane_of[twin]


def _distinct(terms: Terms, has_speed: bool, apart: Sequence[Floats]) -> tuple[Ints, Ints]:
    """Return the positions of the distinct loans, and for every loan which of those it equals."""
    everyone = np.arange(len(terms.rate))
    if not ((terms.rate[1:] == terms.rate[:-1]) & (terms.spread[1:] == terms.spread[:-1])).any():
        return everyone, everyone  # a cohort's order puts equal loans among equal rates
    if not has_speed:
        has_birthdays = (terms.penalty_first < terms.penalty_last) | (terms.penalty_to < NEVER)
        is_ageless = (terms.lockout <= terms.age) & ~has_birthdays
        ageless = {
            name: np.where(is_ageless, 0.0, getattr(terms, name)) for name in ("age", "lockout")
        }
        terms = terms._replace(**ageless)
    columns = [column for column in (*terms, *apart) if not is_constant(column)]
    digest = np.zeros(len(everyone), np.uint64)
    for column in columns:
        digest = (digest ^ np.asarray(column, np.float64).view(np.uint64)) * _MIXER
        digest ^= digest >> np.uint64(29)
    twin = pd.factorize(digest)[0].astype(np.int64)
    chosen = np.flatnonzero(np.diff(np.maximum.accumulate(twin), prepend=-1))
    is_exact = all((column[chosen[twin]] == column).all() for column in columns)
    return (chosen, twin) if is_exact else (everyone, everyone)
