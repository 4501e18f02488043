"""A book's borrowers, and a lattice with the rates that they watch at each node."""

import datetime as dt
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattice.behaviour.node_rates import overhang, zero_rate_slopes, zero_rates
from lattice.discretized_cohort import SharedLattice
from lattice.forward_induction import ARRIVING
from lattice.time_grid import MONTH, Layout
from loanbook.behaviour import Behaviour
from loanbook.behaviour.movers import movers_model
from loanbook.behaviour.protocol import compiled_form, reads_short_rate
from loanbook.behaviour.settings import BehaviourSettings
from loanbook.book import Book
from loanbook.exercise import NONE
from loanbook.timetable import TIME_TOLERANCE
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel
from termstructure.shifts import Shift

_WIDTHS_APART = 2.17
"""Nodes are at most this many of an S-curve's widths apart."""

_TYPICAL_RATE = 0.05
"""Turns a lognormal volatility into one of the rate, for the spacing of the nodes."""

_FINEST, _FOR_THRESHOLDS = 6, 4
"""Steps a month: the most for a narrow S-curve, and those for a model that may jump."""


class Borrowers(NamedTuple):
    """A book's prepayment model and its settings, as a task needs them."""

    behaviour: Behaviour
    tenor: float
    loan_spread: float
    deposit_spread: float
    strip: str | None
    date: dt.date | None
    active: Floats  # by loan of the book
    servicing_costs: Floats  # likewise, per unit of balance
    book: Book | None  # for a model whose groups follow from the loans
    refinement: int  # the steps a month that the model needs
    is_narrow: bool  # whether it is an S-curve that even those steps cannot resolve

    @staticmethod
    def of(
        settings: BehaviourSettings, book: Book, curve: Curve, model: ShortRateModel
    ) -> tuple["Borrowers", list[str]]:
        """Return the borrowers of settings that have a behaviour, and notes on their burnout."""
        behaviour = settings.behaviour
        assert behaviour is not None
        book.refuse(
            book.is_floating
            & book.exercise.map(lambda each: each.style != NONE)
            & hasattr(behaviour, "groups"),
            "reset_months",
            lambda _: (
                "the lattice does not follow this model's boundary through resets. Use the "
                "simulator: prepay simulate, or --engine montecarlo."
            ),
        )
        movers_model(behaviour, book)
        active, notes = settings.active_shares(book, curve)
        vol = max(model.vol_curve.vols) * model.vol_scale(_TYPICAL_RATE, model.shift)
        needed = _FOR_THRESHOLDS
        if compiled_form(behaviour) and (width := getattr(behaviour, "width", None)):
            needed = max(math.ceil(3 * MONTH * (vol / (_WIDTHS_APART * width)) ** 2), 1)
        borrowers = Borrowers(
            behaviour,
            settings.tenor,
            settings.loan_spread(model, curve),
            settings.deposit_spread,
            settings.strip,
            curve.date,
            active,
            settings.unit_servicing_costs(book),
            book if hasattr(behaviour, "groups") else None,
            min(needed, _FINEST),
            needed > _FINEST,
        )
        return borrowers, notes


class WatchedLattice(SharedLattice):
    """A lattice with a step on each payment, and with the rates that borrowers see there."""

    def __init__(
        self,
        layout: Layout,
        horizon: float,
        curve: Curve,
        model: ShortRateModel,
        borrowers: Borrowers,
    ) -> None:
        super().__init__(
            layout, horizon + overhang(max(borrowers.tenor, MONTH)), curve, model, None
        )
        self.borrowers, self._last_payment = borrowers, horizon
        self._waits: dict[float, Floats] = {}
        self._long_slopes: Floats | None = None

    @cached_property
    def steps(self) -> int:
        """The last step on which a loan pays."""
        return max(int(self.fitted.tree.times.searchsorted(self._last_payment - TIME_TOLERANCE)), 1)

    @cached_property
    def long(self) -> Floats:
        """By node, the rate that borrowers watch."""
        return zero_rates(self.fitted, self.curve, self.steps, self.borrowers.tenor)

    @cached_property
    def short(self) -> Floats:
        """By node, the one-month rate, if the model reads it."""
        if not reads_short_rate(self.borrowers.behaviour):
            return self.long
        return zero_rates(self.fitted, self.curve, self.steps, MONTH)

    def long_slopes(self, curve: Sequence[Shift], vol: Sequence[Shift]) -> Floats:
        """Return the derivatives of `long` in the directions of `tangent`."""
        if self._long_slopes is None:
            self._long_slopes = zero_rate_slopes(
                self.fitted, self.steps, self.borrowers.tenor, self.tangent(curve, vol), curve
            )
        return self._long_slopes

    def wait(self, delay: float) -> Floats:
        """Return by node the discount for a delay over its mean, or nothing without a delay."""
        if delay and delay not in self._waits:
            fitted = self.fitted
            start, times = fitted.tree.nodes.start[: self.steps + 2], fitted.tree.times
            step = np.repeat(np.arange(self.steps), np.diff(start)[1:])
            nodes = slice(1, start[-1])
            waits = fitted.discount[ARRIVING, nodes] ** (2 * delay / np.diff(times))[step]
            means = (
                np.bincount(step, waits * fitted.price[nodes]) / fitted.bonds[1 : self.steps + 1]
            )
            self._waits[delay] = np.append(1.0, waits / means[step])
        return self._waits.get(delay, np.empty(0))
