"""A program written against the released names, arguments and flags keeps working.

`stored/released-surface.json` lists them. Under `python`, a key is `module:name` or
`module:Class.member`. Its value is null, or else the name, kind and default of each argument, where
the default is `required`, a plain value's repr, or `some` for any other. Under `flags` are each
command's. A release may add to the file, and never takes from it.
"""

import importlib
import inspect
import json

import pytest
import typer

from prepay.cli import app

from conftest import ROOT

SURFACE = json.loads((ROOT / "tests/stored/released-surface.json").read_text("utf-8"))
MODULES = sorted({key.partition(":")[0] for key in SURFACE["python"]})
Parameter = inspect.Parameter


def broken_arguments(function, released):
    """Yield the arguments with which a call that the release took would fail or mean another."""
    present = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        if not parameter.name.startswith("_")
    ]
    by_name = {parameter.name: parameter for parameter in present}
    takes_any = any(parameter.kind is Parameter.VAR_KEYWORD for parameter in present)
    for position, (name, kind, default) in enumerate(released):
        parameter = by_name.pop(name, None)
        if kind.startswith("VAR_"):
            continue
        if parameter is None:
            if not (kind == "KEYWORD_ONLY" and takes_any):
                yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and (
            present.index(parameter) != position or parameter.kind is Parameter.KEYWORD_ONLY
        ):
            yield f"{name} has moved"
        elif default != "required" and parameter.default is Parameter.empty:
            yield f"{name} has lost its default"
        elif default not in ("required", "some", repr(parameter.default)):
            yield f"{name} has another default"
    for name, parameter in by_name.items():
        if parameter.default is Parameter.empty and not parameter.kind.name.startswith("VAR_"):
            yield f"{name} is new and required"


def breaks(module, path, released):
    name, _, member = path.partition(".")
    if not hasattr(module, name):
        return ["it is gone"]
    target = getattr(module, name)
    if member:
        is_field = any(member in inspect.get_annotations(base) for base in target.__mro__)
        if not (is_field or hasattr(target, member)):
            return ["it is gone"]
        target = getattr(target, member, None)
    return [] if released is None else list(broken_arguments(target, released))


@pytest.mark.parametrize("module", MODULES)
def test_released_names_and_arguments(module):
    imported = importlib.import_module(module)
    assert not [
        f"{key}: {problem}"
        for key, released in SURFACE["python"].items()
        if key.startswith(f"{module}:")
        for problem in breaks(imported, key.partition(":")[2], released)
    ]


def test_released_flags():
    commands = typer.main.get_command(app).commands
    for name, released in SURFACE["flags"].items():
        options = commands[name].params
        flags = {flag for option in options for flag in option.opts + option.secondary_opts}
        assert set(released) - flags <= {"--help"}, name


@pytest.mark.parametrize(
    ("function", "problems"),
    [
        (lambda loans, paths=8, *, seed=0, more=1: None, []),
        (lambda loans, paths=8, **options: None, []),
        (lambda loans, paths=8: None, ["seed is gone"]),
        (lambda loans, *, paths=8, seed=0: None, ["paths has moved"]),
        (lambda loans, paths=9, *, seed=0: None, ["paths has another default"]),
        (lambda loans, paths=8, *, seed: None, ["seed has lost its default"]),
        (lambda loans, paths=8, *, seed=0, more: None, ["more is new and required"]),
    ],
)
def test_the_check_sees_each_kind_of_break(function, problems):
    released = [
        ["loans", "POSITIONAL_OR_KEYWORD", "required"],
        ["paths", "POSITIONAL_OR_KEYWORD", "8"],
        ["seed", "KEYWORD_ONLY", "0"],
    ]
    assert list(broken_arguments(function, released)) == problems
