"""Checks on the parameters of the built-in models."""

from typing import Any

from termstructure.errors import InputError, check_number


def numbers(model: Any) -> tuple[float, ...]:
    """A model's fields in order, each checked to be a finite number."""
    return tuple(check_number(name, value) for name, value in vars(model).items())


def require(model: Any, name: str, holds: bool, rule: str) -> None:
    """Refuse the model's field of that name unless its rule holds."""
    if not holds:
        raise InputError(f"{getattr(model, name)} is out of range. It must be {rule}.", field=name)
