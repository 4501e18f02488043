"""Cuts a book into tasks that each fit their own lattice, and gathers the results."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from lattice.allowance.blocks import AllowanceLattice
from lattice.allowance.layout import allowance_layouts
from lattice.behaviour.borrowers import Borrowers
from lattice.behaviour.jobs import BehaviouralLattice
from lattice.discretized_cohort import SharedLattice, needs_lattice
from lattice.floating.layout import floating_layouts
from lattice.time_grid import Layout, layouts_of, on_payments
from loanbook.behaviour.protocol import remembers
from loanbook.behaviour.settings import BehaviourSettings
from loanbook.book import Book
from loanbook.cohorts import Cohort, split
from loanbook.resets import margin_notes
from loanbook.speeds import Speed
from numerics.lanes import WIDTH
from numerics.parallel import Progress, parallelism, run_tasks
from termstructure.arrays import Floats
from termstructure.curve import Curve, extrapolation_notes
from termstructure.errors import InputError, check_count
from termstructure.models import ShortRateModel, check_market

Job: TypeAlias = Callable[[Any, Cohort], Floats]
"""Returns rows of figures with a column for each of the cohort's loans.

It is given a `SharedLattice`, which is a `BehaviouralLattice` if these borrowers follow a model,
and an `AllowanceLattice` if they have an allowance.
"""

_TASK_LOANS = 32_768
"""Enough plain valuations to make the cost of fitting the lattice again small."""

_KEPT_LOANS = 32_768
"""A book up to this size keeps its cohorts for the next valuation."""


@dataclass(frozen=True, kw_only=True)
class Settings(BehaviourSettings):
    """How the engine runs. `lattice.LatticePricer` describes the fields."""

    steps_per_year: int | None = None
    threads: int | None = None
    executor: Executor | None = None
    progress: Progress | None = None
    refinement: ClassVar[int] = 1  # a subclass may cut every step into this many
    copies: ClassVar[int] = 4  # has no effect; kept for code that reads or sets it

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.behaviour and remembers(self.behaviour):
            name = getattr(self.behaviour, "name", None)
            promise = (
                " If it reads neither best_incentive nor surviving, set has_memory = False on it."
            )
            raise InputError(
                f"{name or 'this function'} {'needs' if name else 'may need'} the path of rates, "
                "which a lattice does not keep. Use the simulator: prepay simulate, --engine "
                f"montecarlo, or a MonteCarloPricer.{'' if name else promise}",
                field="prepayment",
            )
        if self.strip and not self.behaviour:
            raise InputError(
                "on the lattice a strip needs a model of borrowers, such as the prepayment "
                "us-mortgage or rational. At a fixed speed, simulate it: --engine montecarlo.",
                field="strip",
            )
        for name in ("steps_per_year", "threads"):
            if getattr(self, name) is not None:
                vars(self)[name] = check_count(name, getattr(self, name))


class _Task(NamedTuple):
    job: Job
    layout: Layout
    cohorts: list[Cohort]
    curve: Curve
    model: ShortRateModel
    speed: Speed | None
    borrowers: Borrowers | None = None


def _run(task: _Task) -> tuple[list[Floats], set[str]]:
    lattice: SharedLattice
    if task.borrowers:
        horizon = max(map(task.layout.reach, task.cohorts))
        lattice = BehaviouralLattice(task.layout, horizon, task.curve, task.model, task.borrowers)
    else:
        needing = [cohort for cohort in task.cohorts if needs_lattice(cohort, task.speed)]
        horizon = max(map(task.layout.reach, needing), default=0.0)
        kind = AllowanceLattice if task.layout.has_allowance else SharedLattice
        lattice = kind(task.layout, horizon, task.curve, task.model, task.speed)
    return [task.job(lattice, cohort) for cohort in task.cohorts], lattice.notes


def value_cohort(lattice: SharedLattice, cohort: Cohort) -> Floats:
    """Return the rows of `SharedLattice.value`, as the lattice's own class gives them."""
    return lattice.value(cohort)


def value_with_loss(lattice: SharedLattice, cohort: Cohort) -> Floats:
    """Return the same rows and then the expected loss."""
    if cohort.defaults:
        return lattice.with_defaults(cohort, counts_losses=True)
    return np.vstack([lattice.value(cohort), np.zeros(len(cohort))])


def run(
    job: Job, book: Book, curve: Curve, model: ShortRateModel, settings: Settings, effort: int = 1
) -> tuple[Floats, tuple[str, ...]]:
    """Return the job's rows of figures with a column for each loan of the book, and notes.

    The job sees each cohort `for_writer`, so amounts have still to be multiplied by the book's
    `holder`. `effort` is roughly how many valuations the job costs; dearer jobs get smaller tasks.
    """
    check_lattice(curve, model)
    book = settings.with_defaults(book)
    threads, speed = parallelism(settings.threads, settings.executor), settings.speed
    most = _TASK_LOANS // effort // (1 if settings.steps_per_year else 4)
    rounds = math.ceil(len(book) / (most * threads))
    size = max(math.ceil(len(book) / (rounds * threads * WIDTH)), 8) * WIDTH
    borrowers, assumed = None, settings.assumptions(book, curve, model)
    if settings.behaviour:
        borrowers, burnout_notes = Borrowers.of(settings, book, curve, model)
        assumed += burnout_notes
    layouts, horizon = _by_layout(book, curve.date, settings)
    tasks = []
    for layout, cohorts in layouts.items():
        pooled, cuts = borrowers if layout.is_smooth else None, settings.refinement
        if pooled:
            cuts *= math.ceil((settings.steps_per_year or 0) / 12) or pooled.refinement
        tasks += [
            _Task(job, layout._replace(refinement=cuts), batch, curve, model, speed, pooled)
            for batch in _batches(cohorts, size)
        ]

    out, done, notes = np.empty((0, 0)), 0, {*extrapolation_notes(curve, horizon), *assumed}
    notes.update(margin_notes(book))
    for task, (results, task_notes) in zip(
        tasks, run_tasks(_run, tasks, threads, settings.executor), strict=True
    ):
        if not done:
            out = np.empty((len(results[0]), len(book)))
        for cohort, figures in zip(task.cohorts, results, strict=True):
            for row, figure in zip(out, figures, strict=True):
                row[cohort.rows] = figure
            done += len(cohort)
        notes |= task_notes
        if settings.progress:
            settings.progress(done, len(book))
    return out, tuple(sorted(notes))


_Sorted: TypeAlias = tuple[dict[Layout, list[Cohort]], float]
_SORTED: WeakKeyDictionary[Book, dict[tuple[dt.date | None, int | None, bool, bool], _Sorted]]
_SORTED = WeakKeyDictionary()


def _by_layout(book: Book, date: dt.date | None, settings: Settings) -> _Sorted:
    """Return the book's cohorts by the lattice that they share, and the years to its last payment.

    A book is often valued on many curves, and sorting a small one takes as long as valuing it.
    """
    has_model, is_strip = bool(settings.behaviour), bool(settings.strip)
    steps_per_year = None if has_model else settings.steps_per_year
    key = date, steps_per_year, has_model, is_strip
    if known := _SORTED.get(book, {}).get(key):
        return known
    layouts, cohorts = defaultdict(list), split(book, date)
    for cohort in cohorts:
        if is_strip or (has_model and cohort.timetable.has_option and cohort.holder > 0):
            _refuse_rights(book, cohort)
            layouts[on_payments(cohort)].append(cohort)
            continue
        lay_out = floating_layouts if cohort.is_floating else layouts_of
        if cohort.allowance is not None:
            lay_out = allowance_layouts
        for layout, loans in lay_out(cohort.for_writer(), steps_per_year):
            layouts[layout].append(loans)
    result = layouts, float(max(cohort.times[-1] for cohort in cohorts))
    if len(book) <= _KEPT_LOANS:
        kept = {each: value for each, value in _SORTED.get(book, {}).items() if each[0] == date}
        _SORTED[book] = kept | {key: result}
    return result


def _refuse_rights(book: Book, cohort: Cohort) -> None:
    """Refuse what the lattice for a model of borrowers does not follow."""
    has_term = {
        "notice_months": cohort.notice > 0,
        "allowance": cohort.allowance is not None,
        "option_holder": cohort.holder < 0,
    }
    for field in filter(has_term.get, has_term):
        book.take(cohort.rows).refuse(
            np.ones(len(cohort), np.bool_),
            field,
            lambda _: (
                "the lattice does not price this under a model of borrowers. Use the simulator: "
                "prepay simulate, --engine montecarlo, or a MonteCarloPricer."
            ),
        )


def check_lattice(curve: object, model: ShortRateModel) -> None:
    """Refuse arguments that are not a curve and a model with a lattice."""
    check_market(curve, model)
    if not model.has_lattice:
        raise InputError(
            f"the {model.name} model has no lattice. Simulate it, with --engine montecarlo "
            "or a MonteCarloPricer, or choose lognormal, normal, hull-white or black-karasinski.",
            field="model",
        )


def _batches(cohorts: list[Cohort], size: int) -> Iterator[list[Cohort]]:
    """Join small cohorts and cut large ones into batches of about `size` loans."""
    batch: list[Cohort] = []
    room = size
    for cohort in cohorts:
        done = 0
        while done < len(cohort):
            is_whole = not done and len(cohort) <= room
            batch.append(cohort if is_whole else cohort.take(slice(done, done + room)))
            done += len(batch[-1])
            room -= math.ceil(len(batch[-1]) / WIDTH) * WIDTH
            if room <= 0:
                yield batch
                batch, room = [], size
    if batch:
        yield batch
