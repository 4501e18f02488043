"""Makes commands from functions that take groups of flags, and adds `--config`.

A command is made from the outline of its function, so help, completion and a mistyped flag are
answered at once. The function's module, and with it the numerical libraries, load when it runs.
"""

import gc
import inspect
import os
from collections.abc import Callable
from dataclasses import is_dataclass
from importlib import import_module
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from prepay.cli.outline import outline

_MAY_STAND_ALONE = ("--key-rates", "--vega-buckets")


class Group(TyperGroup):
    """The commands together."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _with_plain_switches(super().get_params(ctx))


class _Command(TyperCommand):
    """Lets the flags that take a list of tenors also stand alone."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _with_plain_switches(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        filled = []
        for word, following in zip_longest(args, args[1:], fillvalue="-"):
            is_alone = following.startswith("-") or os.path.isfile(following)  # noqa: PTH113
            filled.append(f"{word}=True" if word in _MAY_STAND_ALONE and is_alone else word)
        return super().parse_args(ctx, filled)


def _with_plain_switches(parameters: list[Any]) -> list[Any]:
    """Show no type beside a flag that takes no value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


def register(app: typer.Typer, *commands: str) -> None:
    """Add commands, each named as `module.function` within `prepay.cli`.

    A function's parameter that is a dataclass stands for the flags that are its fields.
    """
    known: set[str] = set()
    for command in commands:
        module, _, name = f"prepay.cli.{command}".rpartition(".")
        function = outline(module, name)
        summary, _, examples = inspect.cleandoc(function.__doc__ or "").partition("Examples:")
        lines = ["Examples:", *(line.strip() for line in examples.strip().splitlines())]
        app.command(name, cls=_Command, help=summary, epilog="\n\n".join(lines))(
            _flattened(function, known)
        )


def flags_of(function: Callable[..., None]) -> dict[str, inspect.Parameter]:
    """Return a command's flags by name. Two of its groups may share one, such as `--currency`."""
    flags: dict[str, inspect.Parameter] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        group: Any = parameter.annotation
        is_group = is_dataclass(parameter.annotation)
        flags |= inspect.signature(group).parameters if is_group else {name: parameter}
    return flags


def _flattened(function: Callable[..., None], known: set[str]) -> Callable[..., None]:
    flags = list(flags_of(function).values())
    known.update(flag.name for flag in flags)

    def command(**values: Any) -> None:
        from prepay.cli.running import run

        whole = getattr(import_module(function.__module__), function.__name__)
        if not gc.isenabled():  # as `main` leaves it
            gc.freeze()
            gc.enable()
        run(whole, values)

    def load(context: typer.Context, path: Path | None) -> Path | None:
        if path and not context.resilient_parsing:
            from prepay.cli.running import read_config

            context.default_map = read_config(path, known)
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
