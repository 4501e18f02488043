"""Cuts a book into tasks that each fit their own lattices, and gathers the results."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from lattice.ensemble import Ensemble
from lattice.grid import COPIES, Layout, layout_of
from loanbook.book import Book
from loanbook.cohorts import Cohort, split
from loanbook.speeds import Speed, as_speed
from numerics.lanes import WIDTH
from numerics.parallel import Progress, parallelism, run_tasks
from termstructure.arrays import Floats
from termstructure.curve import Curve, extrapolation_notes
from termstructure.errors import InputError, check_count
from termstructure.models import ShortRateModel, check_market

Job: TypeAlias = Callable[[Ensemble, Cohort], Floats]
"""Returns rows of figures with a column for each of the cohort's loans."""

_TASK_LOANS = 32_768
"""Enough plain valuations to make the cost of fitting the lattices again small."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the engine runs. `lattice.LatticePricer` describes the fields."""

    prepayment: Speed | str | None = None
    steps_per_year: int | None = None
    threads: int | None = None
    executor: Executor | None = None
    progress: Progress | None = None
    copies: ClassVar[int] = COPIES

    def __post_init__(self) -> None:
        as_speed(self.prepayment)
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


def _run(task: _Task) -> tuple[list[Floats], set[str]]:
    horizon = max(map(task.layout.reach, task.cohorts))
    ensemble = Ensemble(task.layout, horizon, task.curve, task.model, task.speed)
    return [task.job(ensemble, cohort) for cohort in task.cohorts], ensemble.notes


def run(
    job: Job, book: Book, curve: Curve, model: ShortRateModel, settings: Settings, effort: int = 1
) -> tuple[Floats, tuple[str, ...]]:
    """Return the job's rows of figures with a column for each loan of the book, and notes.

    `effort` is roughly how many valuations the job costs; dearer jobs get smaller tasks.
    """
    check_lattice(curve, model)
    layouts = defaultdict(list)
    for cohort in split(book, curve.date):
        layout = layout_of(cohort, settings.steps_per_year)
        layouts[layout._replace(copies=settings.copies)].append(cohort)
    threads, speed = parallelism(settings.threads, settings.executor), as_speed(settings.prepayment)
    most = _TASK_LOANS // effort // (1 if settings.steps_per_year else 4)
    rounds = math.ceil(len(book) / (most * threads))
    size = max(math.ceil(len(book) / (rounds * threads * WIDTH)), 8) * WIDTH
    tasks = [
        _Task(job, layout, batch, curve, model, speed)
        for layout, cohorts in layouts.items()
        for batch in _batches(cohorts, size)
    ]

    out, done, notes = np.empty((0, 0)), 0, set[str]()
    for task, (results, own_notes) in zip(
        tasks, run_tasks(_run, tasks, threads, settings.executor), strict=True
    ):
        if not done:
            out = np.empty((len(results[0]), len(book)))
        for cohort, figures in zip(task.cohorts, results, strict=True):
            for row, figure in zip(out, figures, strict=True):
                row[cohort.rows] = figure
            done += len(cohort)
        notes |= own_notes
        if settings.progress:
            settings.progress(done, len(book))
    horizon = max(cohort.times[-1] for task in tasks for cohort in task.cohorts)
    notes.update(extrapolation_notes(curve, horizon))
    return out, tuple(sorted(notes))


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
            batch.append(cohort.take(slice(done, done + room)))
            done += len(batch[-1])
            room -= math.ceil(len(batch[-1]) / WIDTH) * WIDTH
            if room <= 0:
                yield batch
                batch, room = [], size
    if batch:
        yield batch
