"""What a pricer must do, and what an engine can do besides.

A `Pricer` is any object with a `value` method, and that is enough for every greek, hedge and risk
measure. An `Engine` is a pricer that also says what else it can do, so that its callers can spare
work without asking what it is. `as_engine` turns the first into the second.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from loanbook.book import Book
from loanbook.default_settings import require_severity
from loanbook.results import FirstOrderSensitivities, Valuation
from loanbook.speeds import Speed, as_speed
from numerics.parallel import Progress
from termstructure.arrays import Bools, Floats
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.models import ShortRateModel
from termstructure.shifts import Shift

T = TypeVar("T")


@runtime_checkable
class Pricer(Protocol):
    """Anything that values a book. That is enough for every greek and hedge, by bump and refit.

    Example:
        >>> import prepay as pp
        >>> class Textbook:
        ...     def value(self, book, curve, model):
        ...         return pp.price(book, curve, model, steps_per_year=12)
        >>> isinstance(Textbook(), Pricer)
        True
    """

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        """Value each loan at its own spread. For theta the book is one from `Book.aged`."""


class Engine(ABC):
    """A pricer that declares what it can do. A subclass has to supply only `value`.

    The methods that return a changed engine work through a dataclass's fields. An engine that
    lacks the field, or is no dataclass, stays as it is.

    Attributes:
        prepayment: The prepayment model as the user gave it, or None.
        threads: How many local threads it runs on; None for one on each core.
        executor: What runs its tasks instead of local threads.
        progress: What it calls with the number of loans done and the number in all.
        step_scale: How many times the usual size it wants its small bumps to be.
        is_simulated: Whether its values carry sampling noise, which `replicates` measures.
        is_rational: Whether its customers use their options exactly when that pays.
        is_smooth: Whether its slope in the volatility is as good as a bump.

    Example:
        >>> from lattice import LatticePricer
        >>> engine = LatticePricer(prepayment="cpr:6%", threads=4)
        >>> engine.serial().threads, engine.without_prepayment().speed
        (1, None)
    """

    prepayment: Any = None
    threads: int | None = 1
    executor: Executor | None = None
    progress: Progress | None = None
    step_scale: float = 1.0
    is_simulated: bool = False
    is_rational: bool = True
    is_smooth: bool = False

    @abstractmethod
    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        """Value each loan at its own spread. For theta the book is one from `Book.aged`."""

    def price(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        """Value each loan, and find the OAS of those with a market price if the engine can."""
        valuation = self.value(book, curve, model)
        if valuation.oas is not None or not np.isfinite(book.market_price).any():
            return valuation
        note = "This pricer does not solve for spreads, so the market prices get no OAS."
        return replace(valuation, notes=(*valuation.notes, note))

    def slopes(
        self,
        book: Book,
        curve: Curve,
        model: ShortRateModel,
        curve_shifts: Sequence[Shift],
        vol_shifts: Sequence[Shift],
    ) -> FirstOrderSensitivities:
        """Value each loan, with what derivatives the engine has in these changes to the market.

        `is_known` in the result is false for the loans that the caller has to bump.
        """
        return FirstOrderSensitivities.unknown(
            self.value(book, curve, model), len(curve_shifts), len(vol_shifts)
        )

    def replicates(self, compute: Callable[["Engine"], T]) -> list[T]:
        """Return the result of a computation, followed by its jackknife replicates if it has noise.

        `compute` must ask for the same valuations in the same order each time.
        """
        return [compute(self)]

    @property
    def speed(self) -> Speed | None:
        """The prepayment model, if it depends on age alone."""
        try:
            return as_speed(self.prepayment)
        except InputError:
            return None

    @property
    def behaviour(self) -> Any:
        """The prepayment model if it depends on rates and can be run along paths, and else None."""
        return None

    @property
    def prepays_with_rates(self) -> bool:
        """Whether it has a prepayment model that is more than a speed by age."""
        return self.behaviour is not None

    def exercise_step(self, elapsed: float) -> float:
        """Return the years between two chances to use an option that is open at any time.

        That is 0 unless the engine has equal steps for a book that has aged by `elapsed` years.
        """
        return 0.0

    @property
    def description(self) -> str:
        """The engine and its settings, in words for a report."""
        return type(self).__name__

    def configured(self, **settings: object) -> Self:
        """Return the engine with those of these settings that it has."""
        return _configured(self, settings)

    def anchored(self, curve: Curve) -> Self:
        """Return the engine with this curve as today's, before it is given shifted ones."""
        return self

    def serial(self) -> Self:
        """Return the engine on one thread and silent, for valuations that run side by side."""
        return self.configured(threads=1, executor=None, progress=None)

    def silent(self) -> Self:
        """Return the engine without its reports of progress."""
        return self.configured(progress=None)

    def without_prepayment(self) -> Self:
        """Return the engine with no prepayment by habit. Rational exercise stays."""
        return self.configured(prepayment=None)

    def rational(self) -> "Engine":
        """Return an engine for traded options, whose holders are rational and have no habits."""
        return self.without_prepayment().configured(
            default_rate=None, severity=None, recovery_months=None, advances=False
        )

    def with_defaults(self, book: Book, may_default: Bools | bool = True) -> Book:
        """Return the book with the engine's assumptions about default in its blank cells."""
        return require_severity(book)

    def for_zero_vol(self) -> Self:
        """Return the engine with the least effort that a model without volatility needs."""
        return self.configured(paths=2)

    def monthly(self, reported: tuple[float, ...] = (), steps: int | None = None) -> "Engine":
        """Return an engine for following a book along paths, which only asks who leaves this month.

        Args:
            reported: The years after which a value is reported, and has to be accurate.
            steps: The steps a year that are enough on those dates, or None for full accuracy.
        """
        return self


def _configured(pricer: T, settings: dict[str, object]) -> T:
    if not is_dataclass(pricer) or isinstance(pricer, type):
        return pricer
    known = {field.name: settings[field.name] for field in fields(pricer) if field.name in settings}
    return replace(pricer, **known) if known else pricer


@dataclass
class _UsersPricer(Engine):
    """A user's object, which is asked here and nowhere else what it has beside `value`."""

    pricer: Any

    def __post_init__(self) -> None:
        for name in ("prepayment", "threads", "executor", "progress", "step_scale"):
            setattr(self, name, getattr(self.pricer, name, getattr(Engine, name)))

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        valuation: Valuation[Floats] = self.pricer.value(book, curve, model)
        return valuation

    def slopes(
        self,
        book: Book,
        curve: Curve,
        model: ShortRateModel,
        curve_shifts: Sequence[Shift],
        vol_shifts: Sequence[Shift],
    ) -> FirstOrderSensitivities:
        differentiate: Callable[..., FirstOrderSensitivities] = getattr(
            self.pricer, "slopes", super().slopes
        )
        return differentiate(book, curve, model, curve_shifts, vol_shifts)

    @property
    def behaviour(self) -> Any:
        return getattr(self.pricer, "behaviour", None)

    @property
    def prepays_with_rates(self) -> bool:
        return self.prepayment not in (None, "none") and not self.speed

    def exercise_step(self, elapsed: float) -> float:
        return float(1 / (getattr(self.pricer, "steps_per_year", None) or np.inf))

    @property
    def description(self) -> str:
        return str(getattr(self.pricer, "__name__", type(self.pricer).__name__))

    def configured(self, **settings: object) -> Self:
        return replace(self, pricer=_configured(self.pricer, settings))


def as_engine(pricer: Pricer) -> Engine:
    """Return a pricer as an `Engine`: itself if it is one, and else wrapped.

    Args:
        pricer: Any object with a method `value(book, curve, model)`. If it also has `slopes`, or
            any of the attributes of `Engine`, those are used.

    Example:
        >>> class Mine:
        ...     step_scale = 5.0
        ...     def value(self, book, curve, model): ...
        >>> engine = as_engine(Mine())
        >>> engine.step_scale, engine.speed, as_engine(engine) is engine
        (5.0, None, True)
    """
    if isinstance(pricer, Engine):
        return pricer
    if not isinstance(pricer, Pricer):
        raise not_a_pricer()
    return _UsersPricer(pricer)


def not_a_pricer() -> InputError:
    """Return the error for a `pricer` argument that is none, or has options beside it."""
    return InputError(
        "give an object with a value(book, curve, model) method, and put options such "
        "as steps_per_year into it rather than beside it.",
        field="pricer",
    )
