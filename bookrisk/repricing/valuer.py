"""Values books on scenario curves, on threads or on any executor.

A scenario may take a forward rate below a lognormal model's floor. On that curve alone the floor
is lowered to just under it, as a larger `shift` would. The cash flows are still discounted on the
scenario's own curve, the model is the user's wherever it can be, and values move without a jump.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from greeks.pricer import Pricer, choose_pricer
from lattice.fit import NegativeForwardError
from lattice.pricing import Options
from loanbook import Book, Speed
from loanbook.exercise import NONE
from loanbook.speeds import as_speed
from loanbook.work import Progress, default_threads, run_tasks
from termstructure import Curve, InputError, Normal, ShortRateModel
from termstructure.arrays import Floats

_STILL = Normal(0.0)
_MARGINS = (1e-4, 1e-3, 1e-2)
"""How far the floor goes below the lowest forward rate. An engine's steps may find a lower one."""

_PROBES = np.concatenate([np.arange(32) / 1536, np.arange(2, 144) / 96, np.arange(36, 2425) / 24])
_CURVES_A_TASK = 4


class Request(NamedTuple):
    """One book on some curves."""

    book: Book
    curves: Sequence[Curve]


@dataclass(eq=False)
class Valuer:
    """A pricer and a model, with the means of running them and a record of what they assumed."""

    pricer: Pricer
    model: ShortRateModel
    threads: int = 1
    executor: Executor | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        self.valuations, self.lowered, self.deepest = 0, 0, 0.0
        self._notes: dict[str, None] = {}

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
        engine = choose_pricer(pricer, options, curve, _STILL if model is None else model)
        if model is None and not shortcut and needs_model(book, engine):
            raise InputError(
                "model: the book has prepayment that depends on rates, so it needs one, such as "
                "Lognormal(vol=0.18)."
            )
        threads = getattr(engine, "threads", 1) or default_threads()
        executor, progress = (getattr(engine, name, None) for name in ("executor", "progress"))
        rates = _STILL if model is None or shortcut else model
        return cls(_alone(engine), rates, threads, executor, progress)

    @property
    def speed(self) -> Speed | None:
        """The pricer's prepayment, if it depends on age alone."""
        return _speed(self.pricer)

    def today(self, book: Book, curve: Curve) -> Floats:
        """Each loan's value on today's curve, which the model must fit as it is."""
        result = self.pricer.value(book, curve, self.model)
        self._notes |= dict.fromkeys(result.notes)
        return result.value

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
                self.record(floors)
                done += len(values)
                if self.progress:
                    self.progress(done, total)
            yield np.array(rows)

    def record(self, floors: Sequence[float]) -> None:
        """Count valuations, given by how much each had to lower the model's floor."""
        self.valuations += len(floors)
        self.lowered += sum(floor > 0 for floor in floors)
        self.deepest = max(self.deepest, *floors)

    @property
    def notes(self) -> tuple[str, ...]:
        """What has been assumed so far."""
        lowered = (
            f"Forward rates fell below the {self.model.name} model's floor on {self.lowered:,} of "
            f"{self.valuations:,} curves. On those the floor was lowered to fit, by at most "
            f"{self.deepest * 1e4:,.0f} bp. A normal model, or a --shift that much larger, would "
            "be the same on every curve."
        )
        return (*self._notes, *([lowered] if self.lowered else []))


def needs_model(book: Book | None, pricer: Pricer) -> bool:
    """Whether the book's cash flows depend on the future of rates."""
    has_option = book is not None and book.exercise.map(lambda own: own.style != NONE).any()
    return bool(has_option) or behaviour_of(pricer) is not None


def behaviour_of(pricer: Pricer) -> Any:
    """The pricer's prepayment if it depends on rates, and else None."""
    given = getattr(pricer, "prepayment", None)
    return None if _speed(pricer) or str(given).lower() == "none" else given


def _speed(pricer: Pricer) -> Speed | None:
    try:
        return as_speed(getattr(pricer, "prepayment", None))
    except InputError:
        return None


def _alone(pricer: Any) -> Any:
    """The pricer on one thread and silent, since many of its valuations run side by side."""
    if not is_dataclass(pricer) or isinstance(pricer, type):
        return pricer
    alone = {"threads": 1, "executor": None, "progress": None}
    own = {field.name: alone[field.name] for field in fields(pricer) if field.name in alone}
    return replace(pricer, **own) if own else pricer


def fitting(model: ShortRateModel, curve: Curve, margin: float = _MARGINS[0]) -> ShortRateModel:
    """The model with its floor low enough for the curve."""
    lowest = np.min(-np.diff(curve.log_discount(_PROBES)) / np.diff(_PROBES))
    if margin - lowest >= 1:
        raise InputError(
            f"scenarios: one has a forward rate of {lowest:.0%}, which the {model.name} model "
            "cannot reach. Check the scenarios' units, or use a normal model."
        )
    return replace(model, shift=max(model.shift, margin - float(lowest)))


def value_on(
    pricer: Pricer, book: Book, curve: Curve, model: ShortRateModel
) -> tuple[Floats, float]:
    """Each loan's value, and by how much the model's floor had to be lowered."""
    used = model
    for margin in _MARGINS:
        try:
            return pricer.value(book, curve, used).value, used.shift - model.shift
        except NegativeForwardError:
            used = fitting(model, curve, margin)
    return pricer.value(book, curve, used).value, used.shift - model.shift


class _Task(NamedTuple):
    pricer: Pricer
    model: ShortRateModel
    book: Book
    curves: Sequence[Curve]


def _run(task: _Task) -> tuple[tuple[Floats, ...], tuple[float, ...]]:
    results = (value_on(task.pricer, task.book, curve, task.model) for curve in task.curves)
    values, floors = zip(*results, strict=True)
    return values, floors
