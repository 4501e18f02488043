"""The error that all bad input raises, and the checks that many fields share."""

import difflib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the value and the way out."""


class RowErrors(InputError):
    """Faults in some rows of a table. The message names the first, and `every` words them all."""

    def __init__(self, message: str, every: Callable[[], Iterable[str]] | None = None) -> None:
        super().__init__(message)
        self.every = every or (lambda: [message])

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)

    @classmethod
    def raise_any(cls, errors: Sequence["RowErrors"]) -> None:
        """Raise these errors as one, if there are any."""
        if errors:
            raise cls(str(errors[0]), lambda: (line for each in errors for line in each.every()))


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
        raise InputError(f"{field}: {value!r} is not a finite number.")
    number = float(value)
    if number < minimum:
        raise InputError(f"{field}: {number:g} is too low. Give {minimum:g} or more.")
    return number


def check_count(field: str, value: object, *, minimum: int = 1) -> int:
    """Return `value` as a whole number that is at least `minimum`."""
    number = check_number(field, value, minimum=minimum)
    if not number.is_integer():
        raise InputError(f"{field}: {number:g} is not a whole number. Round it.")
    return int(number)


def check_rate(field: str, value: object, *, minimum: float = -math.inf) -> float:
    """Return `value` as a rate: a decimal under 100% in size, and at least `minimum`."""
    number = check_number(field, value, minimum=minimum)
    if abs(number) >= 1:
        raise InputError(f"{field}: {not_a_decimal(number)}")
    return number


def check_list(field: str, values: Iterable[T]) -> Iterable[T]:
    """Return `values` if there are several, as opposed to one number or one piece of text."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{field}: {values!r} is not a list. Put it in one: [{values!r}].")
    return values


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean …?" if `word` is close to a known one, else nothing."""
    close = difflib.get_close_matches(word, list(known), n=1, cutoff=0.7)
    return f' Did you mean "{close[0]}"?' if close else ""


def _spelling(name: str) -> str:
    return "".join(name.lower().replace("_", " ").replace("-", " ").split())


def choose(field: str, name: object, choices: Mapping[str, T]) -> T:
    """Look `name` up in `choices`, ignoring letter case, spaces, hyphens and underscores."""
    for known, value in choices.items():
        if _spelling(known) == _spelling(str(name)):
            return value
    place = f"{field}: " if field else ""
    raise InputError(
        f'{place}"{name}" is not known.{suggestion(str(name), choices)} '
        f"Choose from {', '.join(choices)}."
    )


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}{error}") from None


@contextmanager
def gather(errors: list[RowErrors]) -> Iterator[None]:
    """Add the block's faults in rows to a list, and carry on after the block."""
    try:
        yield
    except RowErrors as error:
        errors.append(error.with_traceback(None))
