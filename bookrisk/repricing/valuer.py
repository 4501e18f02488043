"""Values books on scenario curves, on threads or on any executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from greeks.portfolio import Portfolio
from greeks.pricer import ZERO_VOL, choose_pricer, has_option
from greeks.revaluation import on_curves, revalue
from lattice.pricing import Options
from loanbook import Book
from loanbook.pricer import Engine, Pricer
from numerics.parallel import Progress, parallelism, run_tasks
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Floats

_CURVES_A_TASK = 8
_LOANS_TO_SHARE = 4096


Measure: TypeAlias = Callable[[Engine, Book, Curve, ShortRateModel], Floats]


class Request(NamedTuple):
    """One book on some curves. `measures`, one for each curve, may stand in for its values."""

    book: Book
    curves: Sequence[Curve]
    measures: Sequence[Measure] = ()


@dataclass(frozen=True, eq=False)
class ScenarioValuer:
    """A pricer and a model, with the means of running them and a record of what they assumed.

    Attributes:
        floors: For each valuation so far, by how much it had to lower the model's floor.
        pricer_notes: The pricer's own notes.
    """

    pricer: Engine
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
        """Take the user's pricer or else the lattice, and put its threads to use here.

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
        threads = parallelism(engine.threads, engine.executor)
        rates = ZERO_VOL if model is None or shortcut else model
        # Many valuations run side by side, so each is silent and on one thread.
        serial = engine.serial().for_zero_vol() if shortcut else engine.serial()
        return cls(serial, rates, threads, engine.executor, engine.progress)

    @property
    def parallel_pricer(self) -> Engine:
        """The pricer with its threads or executor back, for a few valuations of a large book."""
        return self.pricer.configured(
            threads=self.threads, executor=self.executor, progress=self.progress
        )

    def today(self, book: Book, curve: Curve) -> Floats:
        """Return each loan's value on today's curve, which the model must fit as it is."""
        result = self.parallel_pricer.silent().value(book, curve, self.model)
        self.pricer_notes.extend(result.notes)
        return np.asarray(result.value)

    def on(self, book: Book, curves: Sequence[Curve]) -> Floats:
        """Return one book's values in money: [curve, loan]. A large one is shared out by loans."""
        if len(book) < _LOANS_TO_SHARE:
            return next(self.values([Request(book, curves)]))
        rows = []
        for curve in curves:
            values, floors = values_on(self.parallel_pricer.silent(), book, [curve], self.model)
            rows += values
            self.floors.extend(floors)
            if self.progress:
                self.progress(len(rows), len(curves))
        return np.array(rows)

    def values(self, requests: Sequence[Request]) -> Iterator[Floats]:
        """Yield each request's values in money: [curve, loan]."""
        size = _CURVES_A_TASK
        batches = [
            [
                _Task(
                    self.pricer, self.model, book, curves[at : at + size], measures[at : at + size]
                )
                for at in range(0, len(curves), size)
            ]
            for book, curves, measures in requests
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
            f"{max(self.floors) * 1e4:,.0f} bp. A normal model would be the same on every "
            "curve. So would a --shift that much larger, but it raises every rate's volatility.",
        )


def needs_model(book: Book | None, pricer: Engine) -> bool:
    """Return whether the book's cash flows depend on the future of rates."""
    return (book is not None and bool(has_option(book).any())) or pricer.behaviour is not None


def values_on(
    pricer: Engine, book: Book, curves: Sequence[Curve], model: ShortRateModel
) -> tuple[list[Floats], list[float]]:
    """Return the loans' values on each curve, and by how much the model's floor was lowered."""
    done = revalue(Portfolio.of_loans(book), dict(enumerate(curves)), model, pricer)
    return [valuation.value for valuation in done.results.values()], done.floor_drops


class _Task(NamedTuple):
    pricer: Engine
    model: ShortRateModel
    book: Book
    curves: Sequence[Curve]
    measures: Sequence[Measure]


def _run(task: _Task) -> tuple[list[Floats], list[float]]:
    if not task.measures:
        return values_on(task.pricer, task.book, task.curves, task.model)
    done = on_curves(
        lambda at, curve, model: task.measures[at](task.pricer, task.book, curve, model),
        dict(enumerate(task.curves)),
        task.model,
    )
    return list(done.results.values()), done.floor_drops
