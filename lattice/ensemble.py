"""The lattices of one layout, fitted once and used for any number of cohorts."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from lattice.fit import Fitted, fit
from lattice.grid import Layout
from lattice.mount import Mount, Values
from lattice.tangent import Tangent, differentiate
from loanbook.cohorts import Cohort
from loanbook.discounting import without_option
from loanbook.speeds import Speed
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel
from termstructure.shifts import Shift


class Ensemble:
    """One plain lattice, or the coarse and fine ones whose weighted sum is the accurate value."""

    def __init__(
        self,
        layout: Layout,
        horizon: float,
        curve: Curve,
        model: ShortRateModel,
        speed: Speed | None,
    ) -> None:
        self.layout, self.horizon = layout, horizon
        self.curve, self.model, self.speed = curve, model, speed
        self.notes: set[str] = set()
        self._tangent: Tangent | None = None

    @cached_property
    def lattices(self) -> list[tuple[float, Fitted]]:
        """Each lattice with its weight. Loans without an option never ask for them."""
        grids = self.layout.grids(self.horizon)
        return [(grid.weight, fit(grid, self.curve, self.model)) for grid in grids]

    def mounts(self, cohort: Cohort) -> Iterator[tuple[float, Mount]]:
        """Yield the cohort on each lattice, with the lattice's weight."""
        for weight, fitted in self.lattices:
            mount = Mount(cohort, fitted, self.curve, self.speed)
            if mount.placement.moved:
                self.notes.add("Exercise dates between the lattice's steps use the nearest step.")
            yield weight, mount

    def tangent(self, curve: Sequence[Shift], vol: Sequence[Shift]) -> Tangent:
        """The first lattice's derivatives. An ensemble serves one job, so the shifts are fixed."""
        if self._tangent is None:
            self._tangent = differentiate(self.lattices[0][1], curve, vol)
        return self._tangent

    def value(self, cohort: Cohort) -> Floats:
        """Rows of value without the option, value and accrued interest, per unit of balance."""
        if not cohort.timetable.has_option:
            no_option, accrued, _ = without_option(cohort, self.curve, self.speed)
            return np.array([no_option, no_option, accrued])
        return combine(cohort, [(weight, mount.values()) for weight, mount in self.mounts(cohort)])


def combine(cohort: Cohort, parts: Sequence[tuple[float, Values]]) -> Floats:
    """The rows of `Ensemble.value`, from each lattice's weight and values."""
    no_option, accrued, value, ceiling, _ = parts[0][1]
    value = value + sum(weight * (part.value - value) for weight, part in parts[1:])
    # Extrapolation may overshoot what the value cannot exceed. Only a pass-through's investors
    # can gain from the option, since the customer decides on the gross rate.
    value = np.minimum(value, ceiling)
    may_gain = (cohort.terms.servicing > 0) | (cohort.delay > 0)
    is_worthless = np.where(may_gain, np.abs(no_option - value), no_option - value) < 1e-13
    return np.array([no_option, np.where(is_worthless, no_option, value), accrued])
