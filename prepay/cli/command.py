"""Makes commands from functions that take groups of flags, adding `--config` and clean errors."""

import inspect
import os
import tomllib
import warnings
from collections.abc import Callable
from dataclasses import is_dataclass
from itertools import combinations, zip_longest
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from prepay.cli.flags.base import as_flags
from prepay.cli.record import Record, recording
from prepay.cli.terminal import announce_compiling, orderly_stop, say, say_notes
from prepay.files.sheet import read_bytes
from prepay.files.writers.atomic import check_destination, is_file
from termstructure.errors import InputError, InputNote, suggestion

CONFIG_VERSION = 1
BAD_INPUT = 2

_MAY_STAND_ALONE = ("--key-rates", "--vega-buckets")
_DESTINATIONS = ("out", "save", "rejects", "plot")
_Files = list[tuple[str, Path]]


class _Command(TyperCommand):
    """Lets the flags that take a list of tenors also stand alone."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        filled = []
        for word, following in zip_longest(args, args[1:], fillvalue="-"):
            is_alone = following.startswith("-") or is_file(following)
            filled.append(f"{word}=True" if word in _MAY_STAND_ALONE and is_alone else word)
        return super().parse_args(ctx, filled)


def register(app: typer.Typer, *functions: Callable[..., None]) -> None:
    """Add commands. A parameter that is a dataclass stands for the flags that are its fields."""
    known: set[str] = set()
    for function in functions:
        summary, _, examples = inspect.cleandoc(function.__doc__ or "").partition("Examples:")
        lines = ["Examples:", *(line.strip() for line in examples.strip().splitlines())]
        app.command(function.__name__, cls=_Command, help=summary, epilog="\n\n".join(lines))(
            _flattened(function, known)
        )


def _flattened(function: Callable[..., None], known: set[str]) -> Callable[..., None]:
    parameters = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in parameters.items() if is_dataclass(each.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    # Two groups may share a flag, as the tape and Basel's shocks share `--currency`.
    by_name = {
        flag.name: flag
        for name, parameter in parameters.items()
        for flag in members.get(name, {name: parameter}).values()
    }
    flags = list(by_name.values())
    known.update(by_name)

    def command(config: Path | None, **values: Any) -> None:
        try:
            given = {**values, "config": config}
            written, inputs = _named_files(given)
            _check_destinations(written, inputs)
            record = Record(function.__name__, given, inputs)
            with recording(record), orderly_stop(), announce_compiling(), warnings.catch_warnings():
                warnings.simplefilter("always", InputNote)
                warnings.showwarning = lambda message, *_, **__: say_notes([str(message)])
                arguments = {
                    name: groups[name](**{member: values[member] for member in members[name]})
                    if name in groups
                    else values[name]
                    for name in parameters
                }
                # Only the work itself finds too many steps for the loans, or too short a history.
                with as_flags("steps_per_year", history=str(given.get("history") or "--curve")):
                    function(**arguments)
        except InputError as error:
            raise _failure(error) from None

    def load(context: typer.Context, path: Path | None) -> Path | None:
        try:
            context.default_map = _read_config(path, known) if path else None
        except InputError as error:
            raise _failure(error) from None
        return path

    help_text = "A TOML file of any of these flags; the command line wins."
    option = typer.Option(callback=load, is_eager=True, metavar="FILE", help=help_text)
    keyword = inspect.Parameter.KEYWORD_ONLY
    flags.append(
        inspect.Parameter(
            "config", keyword, default=None, annotation=Annotated[Path | None, option]
        )
    )
    vars(command)["__signature__"] = inspect.Signature(
        [flag.replace(kind=keyword) for flag in flags]
    )
    command.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return command


def _failure(error: InputError) -> typer.Exit:
    say(f"Error: {error}", style="red")
    return typer.Exit(BAD_INPUT)


def _named_files(values: dict[str, Any]) -> tuple[_Files, _Files]:
    """The files to write, and as a path all other text, since many flags take a file or a word."""
    listed = {name: x if isinstance(x, list | tuple) else [x] for name, x in values.items()}
    files = [(name, Path(x)) for name in listed for x in listed[name] if isinstance(x, str | Path)]
    written = [(name, path) for flag in _DESTINATIONS for name, path in files if name == flag]
    return written, [each for each in files if each not in written]


def _check_destinations(written: _Files, inputs: _Files) -> None:
    for name, path in written:
        check_destination(f"--{name}", path, (source for _, source in inputs))
    for (name, path), (other, other_path) in combinations(written, 2):
        if os.path.realpath(path) == os.path.realpath(other_path):
            raise InputError(
                f"--{name}: {path} is also the file for --{other}. Choose another name."
            )


def _read_config(path: Path, known: set[str]) -> dict[str, str | list[str]]:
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
    return texts if key.endswith(("map", "ignore")) else ",".join(texts)
