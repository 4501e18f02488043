"""Values books on scenario curves, on threads or on any executor."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from bookrisk.book.parts import ZERO_VOL
from greeks.pricer import Pricer, choose_pricer
from lattice.pricing import LatticePricer, Options
from lattice.reuse import reusing_lattices
from loanbook import Book, Speed
from loanbook.exercise import NONE
from loanbook.speeds import as_speed
from numerics.parallel import Progress, parallelism, run_tasks
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Floats
from termstructure.floor import floored

_CURVES_A_TASK = 8


class _Draft(LatticePricer):
    """The lattice with half of its staggered copies."""

    copies = 2


class Request(NamedTuple):
    """One book on some curves."""

    book: Book
    curves: Sequence[Curve]


@dataclass(frozen=True, eq=False)
class ScenarioValuer:
    """A pricer and a model, with the means of running them and a record of what they assumed.

    Attributes:
        floors: For each valuation so far, by how much it had to lower the model's floor.
        pricer_notes: The pricer's own notes.
    """

    pricer: Pricer
    model: ShortRateModel
    threads: int = 1
    executor: Executor | None = None
    progress: Progress | None = None
    floors: list[float] = field(default_factory=list)
    pricer_notes: list[str] = field(default_factory=list)

    @classmethod
    def choose(
        cls,
        book: Book | None,
        curve: Curve,
        model: ShortRateModel | None,
        pricer: Pricer | None,
        options: Options,
        *,
        shortcut: bool = False,
    ) -> Self:
        """The user's pricer, or else the lattice, with its threads and executor put to use here.

        Kiyama's `shortcut` takes each curve's forward rates for the future, which is the same as a
        volatility of zero. A book whose cash flows do not depend on rates needs no model either.
        """
        engine = choose_pricer(pricer, options, curve, ZERO_VOL if model is None else model)
        if model is None and not shortcut and needs_model(book, engine):
            raise InputError(
                "the book has prepayment that depends on rates, so it needs one, such as "
                "Lognormal(vol=0.18).",
                field="model",
            )
        executor, progress = (getattr(engine, name, None) for name in ("executor", "progress"))
        threads = parallelism(getattr(engine, "threads", 1), executor)
        rates = ZERO_VOL if model is None or shortcut else model
        # Many valuations run side by side, so each is silent and on one thread.
        engine = _with(engine, threads=1, executor=None, progress=None)
        return cls(
            _with(engine, paths=2) if shortcut else engine, rates, threads, executor, progress
        )

    @property
    def speed(self) -> Speed | None:
        """The pricer's prepayment, if it depends on age alone."""
        return _speed(self.pricer)

    @property
    def parallel_pricer(self) -> Pricer:
        """The pricer with its threads or executor back, for a few valuations of a large book."""
        engine: Pricer = _with(
            self.pricer, threads=self.threads, executor=self.executor, progress=self.progress
        )
        return engine

    @property
    def coarse(self) -> Self:
        """The same at half the work, with errors that mostly cancel across a large book."""
        if type(self.pricer) is not LatticePricer:
            return self
        return replace(self, pricer=_Draft(**vars(self.pricer)))

    def today(self, book: Book, curve: Curve) -> Floats:
        """Each loan's value on today's curve, which the model must fit as it is."""
        result = _with(self.parallel_pricer, progress=None).value(book, curve, self.model)
        self.pricer_notes.extend(result.notes)
        return np.asarray(result.value)

    def values(self, requests: Sequence[Request]) -> Iterator[Floats]:
        """Yield each request's values in money: [curve, loan]."""
        batches = [
            [
                _Task(self.pricer, self.model, book, curves[first : first + _CURVES_A_TASK])
                for first in range(0, len(curves), _CURVES_A_TASK)
            ]
            for book, curves in requests
        ]
        tasks = [task for batch in batches for task in batch]
        results = run_tasks(_run, tasks, self.threads, self.executor)
        done, total = 0, sum(len(task.curves) for task in tasks)
        for batch in batches:
            rows: list[Floats] = []
            for _, (values, floors) in zip(batch, results, strict=False):
                rows += values
                self.floors.extend(floors)
                done += len(values)
                if self.progress:
                    self.progress(done, total)
            yield np.array(rows)

    @property
    def notes(self) -> tuple[str, ...]:
        """What has been assumed so far."""
        notes = dict.fromkeys(self.pricer_notes)
        if not (lowered := np.count_nonzero(self.floors)):
            return tuple(notes)
        return (
            *notes,
            f"Forward rates fell below the {self.model.name} model's floor in {lowered:,} of "
            f"{len(self.floors):,} valuations. There the floor was lowered to fit, by at most "
            f"{max(self.floors) * 1e4:,.0f} bp. A normal model, or a --shift that much larger, "
            "would be the same on every curve.",
        )


def needs_model(book: Book | None, pricer: Pricer) -> bool:
    """Whether the book's cash flows depend on the future of rates."""
    has_option = (
        book is not None and book.exercise.map(lambda exercise: exercise.style != NONE).any()
    )
    return bool(has_option) or behaviour_of(pricer) is not None


def behaviour_of(pricer: Pricer) -> Any:
    """The pricer's prepayment if it depends on rates, and else None."""
    return getattr(pricer, "behaviour", None)


def _speed(pricer: Pricer) -> Speed | None:
    try:
        return as_speed(getattr(pricer, "prepayment", None))
    except InputError:
        return None


def _with(pricer: Any, **settings: object) -> Any:
    """The pricer with those of the settings that it has."""
    if not is_dataclass(pricer) or isinstance(pricer, type):
        return pricer
    own = {each.name: settings[each.name] for each in fields(pricer) if each.name in settings}
    return replace(pricer, **own) if own else pricer


def value_on(
    pricer: Pricer, book: Book, curve: Curve, model: ShortRateModel
) -> tuple[Floats, float]:
    """Each loan's value, and by how much the model's floor had to be lowered."""
    valuation, floor = floored(partial(pricer.value, book, curve), curve, model)
    return valuation.value, floor


class _Task(NamedTuple):
    pricer: Pricer
    model: ShortRateModel
    book: Book
    curves: Sequence[Curve]


def _run(task: _Task) -> tuple[tuple[Floats, ...], tuple[float, ...]]:
    with reusing_lattices():
        results = [value_on(task.pricer, task.book, curve, task.model) for curve in task.curves]
    values, floors = zip(*results, strict=True)
    return values, floors
