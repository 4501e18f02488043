"""What a pool's customers bring from a path of rates into a valuation on a later date."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from loanbook.behaviour.protocol import Behaviour, PrepaymentInputs, perceived
from montecarlo.plan import CustomerGroup, Plan
from termstructure.arrays import Floats


class Memory(NamedTuple):
    """The state of each loan of an aged book.

    Attributes:
        weights: Each class's share of what is left: [class, loan].
        surviving: By loan, the share that has not prepaid since today.
        best_above: By loan, how far the best incentive so far lies above the one that the loan's
            first costs would give now, as a decimal.
        long_rates: The rate that customers watch, in each month before this one.
    """

    weights: Floats
    surviving: Floats
    best_above: Floats
    long_rates: Floats

    def applied(self, plan: Plan) -> Plan:
        """Return the plan for customers who start from this state."""
        rows = plan.schedules.rows
        groups = [
            self._started(group._replace(weights=weights), rows)
            for group, weights in zip(plan.groups, self.weights[:, rows], strict=True)
            if weights.any()
        ]
        if plan.behaviour is not None and hasattr(plan.behaviour, "perceive"):
            return replace(
                plan, groups=groups, behaviour=_Seasoned(plan.behaviour, self.long_rates)
            )
        return replace(plan, groups=groups)

    def _started(self, group: CustomerGroup, rows: Any) -> CustomerGroup:
        # Nobody prepays at payment 0. Its incentive is only the best one to begin with.
        known = group.covariates
        cost = known.cost.copy()
        cost[:, 0] -= self.best_above[rows] / np.maximum(known.per_year[:, 0], 1e-9)
        surviving = known.surviving * self.surviving[rows]
        return group._replace(covariates=known._replace(cost=cost, surviving=surviving))


@dataclass(frozen=True)
class _Seasoned:
    """Customers who have seen some months' rates before those of the simulation."""

    behaviour: Behaviour
    past: Floats

    def __call__(self, month: PrepaymentInputs) -> Floats:
        return self.behaviour(month)

    def perceive(self, rates: Floats) -> Floats:
        earlier = np.broadcast_to(self.past[:, None], (len(self.past), rates.shape[1]))
        return perceived(self.behaviour, np.vstack([earlier, rates]))[len(self.past) :]
