"""The error that all bad input raises, and the checks that many fields share."""

import difflib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import NamedTuple, Self, TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the value and the way out.

    Code that handles an error reads its class and its attributes, and never its message.

    Attributes:
        problem: What is wrong and how to mend it, in whole sentences.
        field: The argument, column or flag at fault. It is empty if no single one is.
        place: What the message says before the field, such as a file and a line, with its closing
            comma and space. It is empty for an argument of the function that was called.
        heading: The field as the message spells it, which is the field itself unless a file has
            another name for it.

    Example:
        >>> error = InputError("-1 is too low.", field="vol").within("model.json, ")
        >>> str(error), error.field, error.problem
        ('model.json, vol: -1 is too low.', 'vol', '-1 is too low.')
    """

    def __init__(
        self, problem: str = "", *, field: str = "", place: str = "", heading: str | None = None
    ) -> None:
        self.problem, self.field, self.place = problem, field, place
        self.heading = field if heading is None else heading
        super().__init__(self._message())

    def _message(self) -> str:
        return f"{self.place}{self.heading}{': ' * bool(self.field or self.heading)}{self.problem}"

    def _changed(self, **attributes: object) -> Self:
        error = type(self).__new__(type(self))
        vars(error).update(vars(self), **attributes)
        error.args = (error._message(),)
        return error

    def within(self, place: str) -> Self:
        """Return the same kind of error with `place` in front of its own."""
        return self._changed(place=place + self.place)

    def renamed(self, field: str) -> Self:
        """Return the same kind of error about a field of another name, such as a flag."""
        return self._changed(field=field, heading=field)

    def blamed_on(self, field: str) -> Self:
        """Return the same kind of error about `field`, with this whole message as its problem."""
        return self._changed(problem=str(self), field=field, heading=field, place="")

    def advising(self, advice: str) -> Self:
        """Return the same kind of error with one more sentence at its end."""
        return self._changed(problem=f"{self.problem} {advice}")

    def is_about(self, *fields: str) -> bool:
        """Say whether the fault lies in one of these arguments, and not in a row or a file."""
        return not self.place and self.field in fields


class UnknownName(InputError):
    """A name that is none of the choices.

    Attributes:
        suggestion: The choice that the name is probably a misspelling of, or None.
    """

    suggestion: str | None = None


class NeedsHistory(InputError):
    """Something has to be estimated from past curves, and only one day's curve was given."""


class RowFault(NamedTuple):
    """What is wrong with one row of a table.

    Attributes:
        place: The row and the column, as the table's owner names them. A file's reader gives a
            kind of text that also holds the line and the heading.
        problem: What is wrong and how to mend it, in whole sentences.
    """

    place: str
    problem: str

    def __str__(self) -> str:
        return f"{self.place}: {self.problem}" if self.place else self.problem


class RowErrors(InputError):
    """Faults in some rows of a table. The message names the first, and `faults` gives them all.

    An error that has crossed to another process lists only the first.
    """

    _faults: Callable[[], Iterable[RowFault]] | None = None

    def faults(self) -> Iterable[RowFault]:
        """Return the place and the problem of each faulty row."""
        return self._faults() if self._faults else [RowFault("", str(self))]

    def every(self) -> Iterable[str]:
        """Return one message for each faulty row."""
        return map(str, self.faults())

    def within(self, place: str) -> Self:
        """Return the same kind of error with `place` in front of every row's message."""
        error = super().within(place)
        if self._faults:
            error._faults = lambda: (RowFault(place + at, problem) for at, problem in self.faults())
        return error

    def __reduce__(self) -> tuple[type[Self], tuple[str], dict[str, object]]:
        return type(self), (str(self),), vars(self) | {"_faults": None}

    @classmethod
    def of(cls, first: InputError, faults: Callable[[], Iterable[RowFault]]) -> Self:
        """Return an error with the parts of `first`, whose rows `faults` lists."""
        error = cls(first.problem, field=first.field, place=first.place, heading=first.heading)
        error._faults = faults
        return error

    @classmethod
    def at(cls, place: str, problem: str) -> Self:
        """Return the error for one row."""
        fault = RowFault(place, problem)
        return cls.of(InputError(str(fault)), lambda: [fault])

    @classmethod
    def raise_any(cls, errors: Sequence["RowErrors"]) -> None:
        """Raise these errors as one, if there are any."""
        if errors:
            raise cls.of(errors[0], lambda: (fault for each in errors for fault in each.faults()))


class InputNote(UserWarning):
    """Something that was assumed about input, or passed over, and that its owner should know."""


def not_a_decimal(value: float) -> str:
    """Explain a rate that looks as if it was typed in percent."""
    return (
        f"{value:g} would be {float(value) * 100:g}%. "
        f"Rates are decimals: write {value / 100:g} for {value:g}%."
    )


def check_number(field: str, value: object, *, minimum: float = -math.inf) -> float:
    """Return `value` as a finite float that is at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{value!r} is not a finite number.", field=field)
    number = float(value)
    if number < minimum:
        raise InputError(f"{number:g} is too low. Give {minimum:g} or more.", field=field)
    return number


def check_count(field: str, value: object, *, minimum: int = 1) -> int:
    """Return `value` as a whole number that is at least `minimum`."""
    number = check_number(field, value, minimum=minimum)
    if not number.is_integer():
        raise InputError(f"{number:g} is not a whole number. Round it.", field=field)
    return int(number)


def check_rate(field: str, value: object, *, minimum: float = -math.inf) -> float:
    """Return `value` as a rate: a decimal under 100% in size, and at least `minimum`."""
    number = check_number(field, value, minimum=minimum)
    if abs(number) >= 1:
        raise InputError(not_a_decimal(number), field=field)
    return number


def check_list(field: str, values: Iterable[T]) -> Iterable[T]:
    """Return `values` if there are several, as opposed to one number or one piece of text."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{values!r} is not a list. Put it in one: [{values!r}].", field=field)
    return values


def closest(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that `word` is probably a misspelling of, or None."""
    return next(iter(difflib.get_close_matches(word, list(known), n=1, cutoff=0.7)), None)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean …?" if `word` is close to a known one, else nothing."""
    close = closest(word, known)
    return "" if close is None else f' Did you mean "{close}"?'


def _spelling(name: str) -> str:
    return "".join(name.lower().replace("_", " ").replace("-", " ").split())


def choose(field: str, name: object, choices: Mapping[str, T]) -> T:
    """Look `name` up in `choices`, ignoring letter case, spaces, hyphens and underscores."""
    for known, value in choices.items():
        if _spelling(known) == _spelling(str(name)):
            return value
    error = UnknownName(
        f'"{name}" is not known.{suggestion(str(name), choices)} Choose from {", ".join(choices)}.',
        field=field,
    )
    error.suggestion = closest(str(name), choices)
    raise error


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise error.within(place) from None


@contextmanager
def blaming(field: str) -> Iterator[None]:
    """Make any `InputError` that the block raises an error about `field`."""
    try:
        yield
    except InputError as error:
        if error.is_about(field):
            raise
        raise error.blamed_on(field) from None


@contextmanager
def renaming(**fields: str) -> Iterator[None]:
    """Give the arguments that the block's errors blame the names by which the user knows them."""
    try:
        yield
    except InputError as error:
        if not error.is_about(*fields):
            raise
        raise error.renamed(fields[error.field]) from None


@contextmanager
def gather(errors: list[RowErrors]) -> Iterator[None]:
    """Add the block's faults in rows to a list, and carry on after the block."""
    try:
        yield
    except RowErrors as error:
        errors.append(error.with_traceback(None))
