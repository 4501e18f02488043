"""Cohorts on a fitted lattice: prepares the kernels' arrays, calls them and reads their results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lattice.adjoint import Sweep
from lattice.blocks import (
    BACKGROUND_PENALTIES,
    RESULT_ROWS,
    VALUE,
    Output,
    Request,
    snap_worthless,
    value_blocks,
)
from lattice.claims import Charges, Claims
from lattice.defaults import DefaultRun, Exposures, rate_falls, value_with_defaults
from lattice.floating.cohort import FloatingCohort
from lattice.floating.periods import reset_terms
from lattice.forward_induction import FittedTree, fit
from lattice.kinks import TOUCHING, TOUCHING_MAKE_WHOLE
from lattice.market_formula import NodeMarket, Side
from lattice.notice import run_ahead, with_copies
from lattice.packing import pack
from lattice.placement import MOVED_NOTE, place, place_thinned
from lattice.rollback import Memory
from lattice.tangent import NO_TANGENT, Tangent, differentiate
from lattice.time_grid import Layout
from loanbook.amortise import prepare
from loanbook.cohorts import Cohort
from loanbook.discounting import by_loan, default_totals, unpack, without_option
from loanbook.exercise import NONE
from loanbook.speeds import Speed
from numerics.lanes import Table, tables
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve
from termstructure.models import ShortRateModel
from termstructure.shifts import Shift

_NO_SLOPES = np.empty((0, 0))
_NEARLY_INDIFFERENT = (
    "A market formula can leave a borrower who may repay at any time nearly indifferent, while a "
    "pass-through's investors are not. Where the formula is near its minimum, their value may be "
    "off by up to 1 per 100. With exercise on payment-dates it is not."
)


def needs_lattice(cohort: Cohort, speed: Speed | None) -> bool:
    """Return whether what the loans pay depends on rates."""
    return cohort.has_option or cohort.is_floating or pays_formula_at_nodes(cohort, speed)


def pays_formula_at_nodes(cohort: Cohort, speed: Speed | None) -> bool:
    """Return whether background prepayment pays a market formula, even if nobody exercises."""
    return bool(cohort.formula and speed and cohort.terms.movers_pay.any())


def without_exercise(cohort: Cohort) -> Cohort:
    """Return the same loans with no option."""
    timetable = replace(cohort.timetable, style=NONE, exercise_times=np.empty(0))
    return replace(cohort, timetable=timetable, allowance=None)


class SharedLattice:
    """The lattice of one layout, fitted when it is first needed and used for any cohorts."""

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
    def fitted(self) -> FittedTree:
        """The model's tree, fitted to the curve."""
        fitted, notice = fit(self.layout, self.horizon, self.curve, self.model), self.layout.notice
        return run_ahead(fitted, notice, self.curve) if notice else fitted

    def as_known(self, by_node: Callable[[FittedTree], Floats]) -> Floats:
        """Return a rate at each node on the day of the decision, which a notice brings forward."""
        if not self.layout.notice:
            return by_node(self.fitted)
        known = fit(self.layout, self.horizon, self.curve, self.model)
        return np.asarray(with_copies(by_node(known), known.weight.shape[1]))

    def discretize(self, cohort: Cohort, apart: Sequence[Floats] = ()) -> "DiscretizedCohort":
        """Return the cohort placed on this lattice's steps. `apart` is as in `pack`."""
        discretized = DiscretizedCohort(cohort, self.fitted, self.curve, self.speed, apart)
        if discretized.placement.moved:
            self.notes.add(MOVED_NOTE)
        if cohort.timetable.exercise_times is None and cohort.has_own_share.any():
            self.notes.add(_NEARLY_INDIFFERENT)
        return discretized

    def floating(self, cohort: Cohort) -> FloatingCohort:
        """Return a cohort of floating-rate loans placed on this lattice's steps."""

        def node_market(loans: Cohort) -> NodeMarket | None:
            return DiscretizedCohort(loans, self.fitted, self.curve, self.speed).node_market(False)

        floating = FloatingCohort(
            cohort, self.layout, self.fitted, self.curve, self.speed, node_market
        )
        self.notes |= floating.notes
        return floating

    def tangent(self, curve: Sequence[Shift], vol: Sequence[Shift]) -> Tangent:
        """Return the fit's derivatives. A lattice serves one job, so the shifts are fixed."""
        if self._tangent is None:
            self._tangent = differentiate(self.fitted, curve, vol)
        return self._tangent

    def value(self, cohort: Cohort) -> Floats:
        """Return rows of value without the option, value and accrued interest, per unit."""
        if cohort.defaults:
            return self.with_defaults(cohort, counts_losses=False)[:3]
        if cohort.is_floating:
            return self.floating(cohort).values()
        if needs_lattice(cohort, self.speed):
            return self.discretize(cohort).run(Request()).values()
        no_option, accrued, _ = without_option(cohort, self.curve, self.speed)
        return np.array([no_option, no_option, accrued])

    def with_defaults(self, cohort: Cohort, counts_losses: bool) -> Floats:
        """Return the rows of `value` for loans that may default, and if asked the expected loss."""
        if needs_lattice(cohort, self.speed):
            falls = rate_falls(self.fitted, cohort, self.model.mean_reversion)
            placed = self.floating(cohort) if cohort.is_floating else self.discretize(cohort)
            return placed.with_defaults(falls, counts_losses)
        no_option, accrued, _ = without_option(cohort, self.curve, self.speed)
        lost = default_totals(cohort, self.curve, self.speed)[1] if counts_losses else 0 * accrued
        return np.array([no_option, no_option, accrued, lost])


class DiscretizedCohort:
    """A cohort, laid out in blocks and placed on a lattice's steps."""

    def __init__(
        self,
        cohort: Cohort,
        fitted: FittedTree,
        curve: Curve,
        speed: Speed | None,
        apart: Sequence[Floats] = (),
    ) -> None:
        self.cohort, self.fitted = cohort, fitted
        if cohort.is_floating:
            apart = [*apart, *reset_terms(cohort, curve)]
        self.packed, self.lanes = pack(cohort, speed is not None or bool(apart), apart)
        self.terms = self.packed.terms.blocks()
        self.arrays, self.flows = prepare(self.packed, curve, speed)
        self._curve = curve
        self.placement = (place if cohort.allowance is None else place_thinned)(
            cohort, fitted, curve
        )
        self.steps, self.blocks = len(self.placement.times) - 1, len(self.terms.rate)

    def run(
        self, request: Request, tangent: Tangent = NO_TANGENT, lag_slopes: Floats = _NO_SLOPES
    ) -> "Results":
        """Value every loan, with slopes if the tangent has any directions."""
        results = self.allocate(request, tangent, lag_slopes)
        self.value_blocks(0, self.blocks, request, results)
        return results

    def with_defaults(self, falls: Floats, counts_losses: bool) -> Floats:
        """Return the rows of `SharedLattice.with_defaults`, given the nodes' `rate_falls`."""
        results = self.allocate(Request())
        exposures = Exposures.of(self.cohort, self.placement.times)
        run = DefaultRun.allocate(exposures, falls, counts_losses, self.flows, self.blocks)
        value_with_defaults(
            (self.terms, self.arrays, self.flows),
            self.fitted,
            self.placement,
            results.claims,
            results.market,
            Memory.allocate(self.fitted, self.steps, keeps_values=False, keeps_windows=True),
            (results.sweep, Request(), results.out),
            run,
        )
        (no_option, value, accrued), (without, with_option, lost) = (
            results.values(),
            results.by_loan(run.results),
        )
        return np.array([no_option + without, value + with_option, accrued, lost])

    def count_leaving(self, steps: Ints) -> Floats:
        """Return at how many nodes of these steps each customer leaves: [step, loan]."""
        return self._leaving(Request(counts_nodes=True), steps)

    def staying(self) -> Floats:
        """Return the probability that the option is unused before each payment: [payment, loan]."""
        leaving = self._leaving(Request(measures_life=True), np.arange(self.steps))
        is_running = self.placement.paid[:-1, None] < self.cohort.terms.payments
        gone = np.cumsum(np.vstack([np.zeros(len(self.cohort)), leaving * is_running]), axis=0)
        return np.asarray(1 - gone[self.placement.arrival]).clip(0.0, 1.0)

    def _leaving(self, request: Request, steps: Ints) -> Floats:
        counts = []
        results = self.allocate(request)
        for block in range(self.blocks):
            self.value_blocks(block, block + 1, request, results)
            counts.append(results.swept.leaving[steps])
        return np.hstack(counts)[:, self.lanes]

    def node_market(self, has_slopes: bool) -> NodeMarket | None:
        """Return the room for the penalties' market formula, if they have one."""
        if not self.cohort.formula:
            return None
        formula, nodes = self.cohort.market_formula, self.fitted.tree.nodes
        by_step, is_whole = self.steps + 1, formula.is_make_whole
        bond, rate, factor = np.zeros((3, len(nodes.state) * (not is_whole)))
        rate_slope, factor_slope = np.zeros((2, len(bond) * has_slopes))
        charges = Charges(*tables(*[by_step] * len(Charges._fields)))
        charges.scale[:] = 0.0
        sides = [
            Side(*tables(by_step, int(nodes.start[by_step]) * is_whole, by_step * is_whole))
            for _ in range(2 if self.cohort.has_own_share.any() else 1)
        ]
        return NodeMarket(
            formula,
            bond,
            rate,
            factor,
            rate_slope,
            factor_slope,
            np.empty(len(self.fitted.tree.times)),
            charges,
            sides[0],
            sides[-1],
            len(sides) > 1,
            TOUCHING_MAKE_WHOLE if is_whole else TOUCHING,
            prepare(self.packed.performing, self._curve, None)
            if is_whole
            else (self.arrays, self.flows),
        )

    def value_blocks(self, first: int, end: int, request: Request, results: "Results") -> None:
        """Value blocks `first` to `end − 1`, in the room of these results."""
        loans = self.terms, self.arrays, self.flows
        working = results.claims, results.market, results.memory, results.sweep
        value_blocks(first, end, loans, self.fitted, self.placement, *working, request, results.out)

    def allocate(
        self, request: Request, tangent: Tangent = NO_TANGENT, lag_slopes: Floats = _NO_SLOPES
    ) -> "Results":
        """Return the room for a run."""
        fitted = self.fitted
        directions, nodes, by_step = tangent.level.shape[1], fitted.tree.nodes, self.steps + 1
        slope_rows = (2 * directions + 2) * self.blocks if directions else 0
        *claims, discounted, results, slopes = tables(
            *[by_step] * len(Claims._fields), 2 * self.blocks, RESULT_ROWS * self.blocks, slope_rows
        )
        results[:], slopes[:] = 0.0, 0.0
        market, sweep = self.node_market(directions > 0), None
        is_counting = request.measures_life or request.counts_nodes
        if directions or is_counting or self.packed.has_wedge.any():
            *banks, leaving, bond_prices = tables(
                *[by_step] * 4, 2 * nodes.widest if market and directions else 0
            )
            leaving[:] = 0.0
            weight = nodes.branch if request.measures_life else fitted.weight
            sweep = Sweep(
                weight,
                Claims(*banks),
                tangent,
                lag_slopes,
                leaving,
                request.counts_nodes,
                bond_prices,
            )
        memory = Memory.allocate(fitted, self.steps, directions > 0, sweep is not None)
        out = Output(discounted, results, slopes)
        return Results(self, Claims(*claims), market, memory, sweep, out)


@dataclass(frozen=True, eq=False)
class Results:
    """What a run wrote for every block, and the working memory that its last block left."""

    discretized: DiscretizedCohort
    claims: Claims
    market: NodeMarket | None
    memory: Memory
    sweep: Sweep | None
    out: Output

    def by_loan(self, rows: Table) -> Floats:
        """Turn one of the output's tables into [row, loan of the cohort]."""
        return by_loan(self.discretized.packed, rows)[:, self.discretized.lanes]

    def values(self, value: Floats | None = None, no_option: Floats | None = None) -> Floats:
        """Return the rows of `SharedLattice.value`, with those of other rollbacks if given."""
        cohort, lanes = self.discretized.cohort, self.discretized.lanes
        on_curve, accrued = unpack(self.discretized.packed, self.out.discounted)
        results = self.by_loan(self.out.results)
        if no_option is None:
            no_option = on_curve[lanes] + results[BACKGROUND_PENALTIES]
        value = results[VALUE] if value is None else value
        return np.array(
            [no_option, snap_worthless(cohort, no_option, value, 1e-13), accrued[lanes]]
        )

    @property
    def swept(self) -> Sweep:
        """The forward sweep of a run that had one."""
        assert self.sweep is not None
        return self.sweep
