"""Prints the seconds that FinancePy takes for one 360-step rollback on a tree already fitted.

It runs in FinancePy's own environment. FinancePy has no amortising callable, so each loan is a
monthly bullet, which costs the same. Of its two rollbacks, the faster one counts.
"""

import time

import numpy as np
from financepy.models.bdt_tree import BDTTree
from financepy.utils.global_types import ExerciseTypes

curve_times, times, none = np.arange(373) / 12, np.arange(1, 361) / 12, np.array([])
tree = BDTTree(0.18, 360)
tree.build_tree(30.0, curve_times, np.exp(-0.046 * curve_times))


def callable_bond(coupons: np.ndarray) -> object:
    return tree.callable_puttable_bond_tree(
        times, coupons, times[:-1], np.full(359, 100.0), none, none, 100.0
    )


def bond_option(coupons: np.ndarray) -> object:
    return tree.bond_option(times[-2], 100.0, 100.0, times, coupons, ExerciseTypes.AMERICAN)


best = np.inf
for rollback in (callable_bond, bond_option) * 6:
    start = time.perf_counter()
    for rate in np.linspace(0.025, 0.075, 50):
        rollback(np.full(360, rate / 12))
    best = min(best, (time.perf_counter() - start) / 50)
print(best)
