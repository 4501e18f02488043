"""What every group of flags is made with."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

from greeks.key_rates import Keys
from prepay.cli.record import current
from prepay.files.parsing.reading import Reading
from termstructure import InputNote
from termstructure.errors import blaming, renaming
from termstructure.units import parse_rate, parse_tenor


def flag(panel: str, metavar: str | None, help_text: str, *names: str) -> Any:
    """Return a flag's entry in `--help`."""
    return typer.Option(*names, metavar=metavar, help=help_text, rich_help_panel=panel)


@contextmanager
def as_flags(*names: str, **spelt: str) -> Iterator[None]:
    """Reword an error about one of these Python arguments as one about the flag of that name.

    `spelt` gives the arguments that go by another name at the command line.
    """
    flags = {name: f"--{name.replace('_', '-')}" for name in names} | spelt
    with renaming(**flags):
        yield


def keys_flag(name: str, text: str | None) -> Keys:
    """Read a flag that stands alone for the usual tenors, or lists its own."""
    if text is None or text in ("True", "False"):
        return text == "True"
    with blaming(f"--{name}"):
        return sorted({parse_tenor(tenor) for tenor in text.split(",")})


def rate_flag(name: str, text: str) -> float:
    """Read a flag's `21%`, `80bp` or `0.21`."""
    with blaming(f"--{name}"):
        return parse_rate(text)


def note(message: str) -> None:
    """Tell the user what was assumed."""
    warnings.warn(message, InputNote, stacklevel=2)


def currency_pairs(text: str) -> list[tuple[str, str]]:
    """Return the codes and entries of a text such as `EUR=ecb.csv,GBP=boe.csv`."""
    parts = (pair.partition("=") for pair in re.split(r",(?=\w{3}=)", text))
    return [(code.strip(), entry.strip()) for code, _, entry in parts]


def text_settings() -> Reading:
    """Return the command's flags for how text is spelled, which also serve its lesser files."""
    flags = current().flags
    return {
        "encoding": flags.get("encoding"),
        "decimal": flags.get("decimal"),
        "day_first": flags.get("day_first"),
    }
