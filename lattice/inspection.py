"""One plain lattice, node by node, for reading and teaching."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lattice.dispatch import check_lattice
from lattice.fit import Fitted, fit
from lattice.grid import Layout, plain_grid
from lattice.mount import Mount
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
    _fitted: Fitted

    def __repr__(self) -> str:
        return f"<Lattice of {len(self.times) - 1} steps to {self.times[-1]:g} years, {self.model}>"

    def _by_step(self, by_node: Floats) -> list[Floats]:
        start = self._fitted.tree.start[0]
        return np.split(by_node[: start[-1]].copy(), start[1:-1])

    @property
    def times(self) -> Floats:
        """Each step's time in years."""
        return self._fitted.times.copy()

    @property
    def medians(self) -> Floats:
        """Each step's median rate, which is what the fit solves for."""
        return np.asarray(self._fitted.level[0] - self.model.shift)

    @property
    def rates(self) -> list[Floats]:
        """The short rate at each node, for every step but the last."""
        tree, levels = self._fitted.tree, self._fitted.level[0]
        rate_map = self.model.rate_map
        return [
            rate_map.rates(level, rate_map.shapes(scale * state), self.model.shift)
            for level, scale, state in zip(
                levels, tree.scale, self._by_step(tree.state), strict=False
            )
        ]

    @property
    def discounts(self) -> list[Floats]:
        """Each node's discount factor over one step, for every step but the last."""
        return self._by_step(self._fitted.discount)[:-1]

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
        years = max(cohort.times[-1], Layout(round(1 / self.times[1])).reach(cohort))
        if years > self.times[-1] + 1e-9:
            raise InputError(
                f"it needs {years:g} years and the lattice has {self.times[-1]:g}. "
                "Fit a longer lattice.",
                field="loan",
            )
        speed = as_speed(prepayment)
        mount = Mount(cohort, self._fitted, self.curve, speed)
        values, exercised = self._node_values(mount, loan)
        ((_, stopped),) = mount.exercise_by_step()
        survival = mount.flows.survival[mount.placement.paid[: mount.steps], 0]
        mount.forbid_exercise()
        return NodeValues(
            lattice=self,
            values=values,
            values_no_option=self._node_values(mount, loan)[0],
            exercised=exercised,
            exercise_probabilities=stopped[:, 0] * survival,
            _sign=cohort.sign,
        )

    def _node_values(self, mount: Mount, loan: Loan) -> tuple[list[Floats], list[Bools]]:
        """Return the bank's values in money, and the decisions, at the steps before maturity."""
        ((_, _, nodes),) = mount.detailed()
        values = self._by_step(nodes.customer[:, 0] - nodes.wedge[:, 0])[: mount.steps]
        received = mount.received()[:, 0]
        money = loan.balance * np.exp(loan.spread * self.times)
        decisions = self._by_step(nodes.exercised[:, 0])[: mount.steps]
        return (
            [money[k] * (value - received[k]) for k, value in enumerate(values)],
            [decision > 0 for decision in decisions],
        )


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
    grid = plain_grid(check_count("steps_per_year", steps_per_year), horizon)
    return Lattice(curve, model, fit(grid, curve, model))
