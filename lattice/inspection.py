"""One plain lattice, node by node, for reading and teaching."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lattice.blocks import Request
from lattice.discretized_cohort import DiscretizedCohort, Results
from lattice.forward_induction import FittedTree, fit
from lattice.placement import waiting_terms
from lattice.tasks import check_lattice
from lattice.time_grid import Layout
from loanbook.charges import fee_amount, market_share
from loanbook.cohorts import split
from loanbook.loan import Loan
from loanbook.speeds import Speed, as_speed
from termstructure.arrays import Bools, Floats
from termstructure.curve import Curve
from termstructure.errors import InputError, check_count
from termstructure.models import ShortRateModel
from termstructure.units import Tenor, parse_tenors


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """A lattice fitted to a curve; `fit_lattice` makes one.

    A list has an array for each step, from the lowest rate to the highest. Rates are decimals in
    the model's node compounding, and apply from their step to the next. Nodes more than six
    standard deviations out are left off.
    """

    curve: Curve
    model: ShortRateModel
    _fitted: FittedTree

    def __repr__(self) -> str:
        return f"<Lattice of {len(self.times) - 1} steps to {self.times[-1]:g} years, {self.model}>"

    def _by_step(self, by_node: Floats) -> list[Floats]:
        start = self._fitted.tree.nodes.start
        return np.split(by_node[: start[-1]].copy(), start[1:-1])

    @property
    def times(self) -> Floats:
        """Each step's time in years."""
        return self._fitted.tree.times.copy()

    @property
    def medians(self) -> Floats:
        """Each step's median rate, which is what the fit solves for."""
        return np.asarray(self._fitted.level - self.model.shift)

    @property
    def rates(self) -> list[Floats]:
        """The short rate at each node, for every step but the last."""
        tree, levels = self._fitted.tree, self._fitted.level
        rate_map = self.model.rate_map
        return [
            rate_map.rates(level, rate_map.shapes(scale * state), self.model.shift)
            for level, scale, state in zip(
                levels, tree.scale, self._by_step(tree.nodes.state), strict=False
            )
        ]

    @property
    def discounts(self) -> list[Floats]:
        """Each node's discount factor over one step, for every step but the last."""
        return self._by_step(self._fitted.discount[0])[:-1]

    @property
    def state_prices(self) -> list[Floats]:
        """Today's value of 1 paid at each node. A step's add up to its discount factor."""
        return self._by_step(self._fitted.price)

    def roll_back(self, loan: Loan, *, prepayment: Speed | str | None = None) -> "NodeValues":
        """Value a loan at every node, with background `prepayment` if given."""
        if not isinstance(loan, Loan):
            raise InputError(
                f"{loan!r} is not a Loan. Give one; price values a whole book.", field="loan"
            )
        (cohort,) = split(loan.book, self.curve.date)
        if cohort.is_floating:
            raise InputError(
                "a floating rate has a value for each coupon at a node, and this shows one. "
                "Give a loan with a fixed rate; price values either.",
                field="loan",
            )
        if cohort.notice or cohort.allowance is not None or cohort.holder < 0:
            raise InputError(
                "these nodes show a customer's choice between staying and leaving at once. Leave "
                "out notice_months, allowance and option_holder; price values them all.",
                field="loan",
            )
        years = max(cohort.times[-1], Layout(round(1 / self.times[1])).reach(cohort))
        if years > self.times[-1] + 1e-9:
            raise InputError(
                f"it needs {years:g} years and the lattice has {self.times[-1]:g}. "
                "Fit a longer lattice.",
                field="loan",
            )
        discretized = DiscretizedCohort(cohort, self._fitted, self.curve, as_speed(prepayment))
        steps, placement = discretized.steps, discretized.placement
        placement.may_skip[:] = placement.may_skip_later[:] = False
        results = discretized.run(Request(measures_life=True, keeps_claims=True))
        exercised = _decisions(results)
        survival = discretized.flows.survival[placement.paid[:steps], 0]
        money = loan.book.notional[0] * np.exp(loan.spread * self.times)
        values, values_no_option = (
            [money[k] * value for k, value in enumerate(_node_values(results, choices))]
            for choices in (exercised, [False] * steps)
        )
        return NodeValues(
            lattice=self,
            values=values,
            values_no_option=values_no_option,
            exercised=exercised,
            exercise_probabilities=results.swept.leaving[:steps, 0] * survival,
            _sign=cohort.sign,
        )


def _added_shares(results: Results, k: int, is_banks: bool = False) -> Floats | float:
    """Return what a market formula adds to the penalty's share at each node of a step."""
    if (market := results.market) is None:
        return 0.0
    nodes, charges = slice(*results.discretized.fitted.tree.nodes.start[k : k + 2]), market.charges
    side = market.banks if is_banks else market.customers
    if market.formula.is_make_whole:
        worth = side.values[nodes, 0] * charges.scale[k, 0]
        share = market.formula.sign * (worth - side.compared[k, 0])
    else:
        rate, factor = market.rate[nodes], market.factor[nodes]
        share = market_share(market.formula, side.compared[k, 0], rate, factor)
    return np.asarray(np.clip(share - charges.least[k, 0], 0.0, charges.room[k, 0]))


def _decisions(results: Results) -> list[Bools]:
    """Return for each step but the last at which nodes the customer leaves."""
    memory, start, decisions = results.memory, results.discretized.fitted.tree.nodes.start, []
    for k, (_, first, end) in enumerate(memory.windows[: results.discretized.steps]):
        cost = np.full(start[k + 1] - start[k], results.claims.exercise_value[k, 0])
        if results.market:
            cost += results.market.charges.exercised[k, 0] * _added_shares(results, k)
        leaves = np.zeros(len(cost), np.bool_)
        leaves[first:end] = (
            memory.carrying_on[memory.window_rows[k] :][first:end, 0] > cost[first:end]
        )
        decisions.append(leaves)
    return decisions


def _node_values(results: Results, exercised: Sequence[Bools | bool]) -> list[Floats]:
    """Return the bank's values just after each step's payment, given the customer's decisions."""
    discretized, banks = results.discretized, results.swept.banks
    fitted, placement, cohort = discretized.fitted, discretized.placement, discretized.cohort
    nodes, flows, last = fitted.tree.nodes, discretized.flows, cohort.payments
    accrual = discretized.arrays.periods.accrual[1 : last + 1]
    fee = fee_amount(cohort.terms.servicing, accrual, flows.balance[:last, 0])
    net = (flows.cash[1 : last + 1, 0] - cohort.sign * fee) * flows.spread_discount[1 : last + 1, 0]
    net *= (placement.late * placement.lag)[1:] * np.exp(-cohort.delay * cohort.terms.spread)
    received = np.bincount(placement.arrival[1:], net)

    values, later = [], np.zeros(0)
    for k in range(discretized.steps, -1, -1):
        here = slice(nodes.start[k], nodes.start[k + 1])
        constant, slope, row = waiting_terms(fitted, cohort.delay, k)
        wait = constant + slope * (
            fitted.discount[row, here] if row >= 0 else 0 * nodes.state[here]
        )
        value, leaving, arrived = wait * banks.flow[k, 0], wait * banks.exercise_value[k, 0], 0.0
        if results.market:
            charges = results.market.charges
            share = _added_shares(results, k, is_banks=True) * wait * charges.lag[k, 0]
            value, arrived = value + share * charges.staying[k, 0], share * charges.arrived[k, 0]
            leaving = leaving + share * charges.exercised[k, 0]
        if k < discretized.steps:
            children = nodes.child[here, None] + np.arange(fitted.weight.shape[1])
            value += (fitted.weight[here] * later[children]).sum(axis=1)
            value = np.where(exercised[k], leaving, value)
            values.append(value - received[k])
        later = value + arrived
    return values[::-1]


@dataclass(frozen=True, eq=False, repr=False)
class NodeValues:
    """A loan on a `Lattice`, at each step before it matures, from the lowest rate to the highest.

    Attributes:
        values: The bank's value in money, just after any payment at the step.
        values_no_option: The same if the option is never used.
        exercised: Whether the customer ends the loan at the node.
        exercise_probabilities: The risk-neutral probability that this happens at each step.
    """

    lattice: Lattice
    values: list[Floats]
    values_no_option: list[Floats]
    exercised: list[Bools]
    exercise_probabilities: Floats
    _sign: float = field(repr=False)

    def __repr__(self) -> str:
        return f"<NodeValues of {len(self.values)} steps, value {self.values[0][0]:,.2f}>"

    @property
    def option_values(self) -> list[Floats]:
        """The option's value at each node, in money."""
        return [
            plain - value for plain, value in zip(self.values_no_option, self.values, strict=True)
        ]

    @property
    def boundary(self) -> "pd.Series[float]":
        """The highest short rate at which a borrower prepays, or the lowest at which a depositor
        withdraws, by time in years. Steps at which nobody does are left out."""
        steps = zip(self.lattice.times, self.lattice.rates, self.exercised, strict=False)
        edge = {
            time: rates[out][-1 if self._sign > 0 else 0] for time, rates, out in steps if out.any()
        }
        return pd.Series(edge, name="rate", dtype=float).rename_axis("time")


def fit_lattice(
    curve: Curve, model: ShortRateModel, *, years: Tenor, steps_per_year: int = 12
) -> Lattice:
    """Fit one plain lattice to the curve by forward induction.

    Args:
        curve: Today's curve.
        model: The short-rate model.
        years: How far the lattice reaches, in years or as a tenor such as `18M`.
        steps_per_year: How many equal steps it takes in a year.

    Returns:
        A `Lattice`, whose nodes can be read and on which a loan can be rolled back.

    Example:
        >>> import prepay as pp
        >>> curve = pp.Curve.flat(0.25, compounding="annual")
        >>> lattice = pp.fit_lattice(curve, pp.Lognormal(0.2), years=2, steps_per_year=1)
        >>> lattice.state_prices[1].round(6)
        array([0.4, 0.4])

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*, section 3.
    """
    check_lattice(curve, model)
    (horizon,) = parse_tenors("years", [years])
    layout = Layout(check_count("steps_per_year", steps_per_year))
    return Lattice(curve, model, fit(layout, float(horizon), curve, model))
