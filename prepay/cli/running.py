"""Runs a command: reads `--config`, checks the files to write, and reports bad input cleanly."""

import inspect
import os
import tomllib
import warnings
from collections.abc import Callable
from dataclasses import is_dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import typer

from prepay.cli.flags.base import as_flags, currency_pairs
from prepay.cli.record import Record, recording
from prepay.cli.terminal import announce_compiling, orderly_stop, say, say_notes
from prepay.files.sheet import read_bytes
from prepay.files.writers.atomic import check_destination
from termstructure.errors import InputError, InputNote, suggestion

CONFIG_VERSION = 1
BAD_INPUT = 2

_DESTINATIONS = ("out", "save", "rejects", "plot")
_REPEATABLE = ("map", "curve_map", "ignore", "currency_curve", "exchange_rate")
_Files = list[tuple[str, Path]]


def run(function: Callable[..., None], values: dict[str, Any]) -> None:
    """Call a command's function with the flags' values, gathered into its groups."""
    try:
        written, inputs = _named_files(values)
        _check_destinations(written, inputs)
        record = Record(function.__name__, values, inputs)
        with recording(record), orderly_stop(), announce_compiling(), warnings.catch_warnings():
            warnings.simplefilter("always", InputNote)
            warnings.showwarning = lambda message, *_, **__: say_notes([str(message)])
            arguments = {
                name: _argument(parameter, values)
                for name, parameter in inspect.signature(function).parameters.items()
            }
            # Only the work itself finds too many steps for the loans, or too short a history.
            with as_flags("steps_per_year", history=str(values.get("history") or "--curve")):
                function(**arguments)
    except InputError as error:
        raise _failure(error) from None


def read_config(path: Path, known: set[str]) -> dict[str, str | list[str]]:
    """Return a file's settings, which must be among the `known` flags, or end the run."""
    try:
        return _settings(path, known)
    except InputError as error:
        raise _failure(error) from None


def _argument(parameter: inspect.Parameter, values: dict[str, Any]) -> object:
    group: Any = parameter.annotation
    if not is_dataclass(parameter.annotation):
        return values[parameter.name]
    return group(**{member: values[member] for member in inspect.signature(group).parameters})


def _failure(error: InputError) -> typer.Exit:
    say(f"Error: {error}", style="red")
    return typer.Exit(BAD_INPUT)


def _named_files(values: dict[str, Any]) -> tuple[_Files, _Files]:
    """The files to write, and as a path all other text, since many flags take a file or a word."""
    listed = {name: x if isinstance(x, list | tuple) else [x] for name, x in values.items()}
    texts = [(name, str(x)) for name in listed for x in listed[name] if isinstance(x, str | Path)]
    files = [(name, Path(part)) for name, text in texts for part in _file_names(name, text)]
    written = [(name, path) for flag in _DESTINATIONS for name, path in files if name == flag]
    return written, [each for each in files if each not in written]


def _file_names(flag: str, text: str) -> list[str]:
    """The parts of a flag's text that may each name a file."""
    if flag == "currency_curve":
        return [path for _, path in currency_pairs(text)]
    return text.split(",") if flag == "strategy" else [text]


def _check_destinations(written: _Files, inputs: _Files) -> None:
    for name, path in written:
        check_destination(f"--{name}", path, (source for _, source in inputs))
    for (name, path), (other, other_path) in combinations(written, 2):
        if os.path.realpath(path) == os.path.realpath(other_path):
            raise InputError(
                f"--{name}: {path} is also the file for --{other}. Choose another name."
            )


def _settings(path: Path, known: set[str]) -> dict[str, str | list[str]]:
    """The file's settings as the text that their flags would be given."""
    try:
        settings = tomllib.loads(read_bytes(path).decode())
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path}: {error}. Write TOML, such as vol = "18%".') from None
    if (version := settings.pop("format_version", CONFIG_VERSION)) != CONFIG_VERSION:
        raise InputError(
            f"{path}, format_version: this release reads version {CONFIG_VERSION}, not "
            f"{version!r}. Upgrade prepay."
        )
    flags = [name.replace("_", "-") for name in known]
    for key in settings:
        if key.replace("_", "-") not in flags:
            raise InputError(f"{path}, {key}: there is no such flag.{suggestion(key, flags)}")
    return {key.replace("-", "_"): _as_flag(key, value) for key, value in settings.items()}


def _as_flag(key: str, value: object) -> str | list[str]:
    if isinstance(value, dict):
        value = [f"{name}={entry}" for name, entry in value.items()]
    texts = [str(entry) for entry in (value if isinstance(value, list) else [value])]
    return texts if key.replace("-", "_") in _REPEATABLE else ",".join(texts)
