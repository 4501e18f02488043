"""Reads a command's flags from its source, without importing the module that it stands in.

A command's module imports the numerical libraries, which take seconds to load, but its flags need
almost none of that module. The outline of a function is its signature and docstring, and that of a
class is its fields. Each is evaluated with just the definitions that it names, which are followed
through the project's imports. A name from another library is imported as usual.
"""

import ast
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from prepay._shadow import PACKAGES

_ROOT = Path(__file__).parents[2]


@cache
def outline(module: str, function: str) -> Any:
    """Return a function with the signature and docstring of this one, and with no body.

    Example:
        >>> outline("prepay.cli.hedge", "hedge").__doc__[:20]
        'Notionals that offse'
    """
    source = _source(module)
    definition = source and source.definitions.get(function)
    if source is None or not isinstance(definition, ast.FunctionDef):
        return getattr(import_module(module), function)
    definition.body = definition.body[:1]
    return source.evaluate(function)


class _Source:
    """A module's statements, of which only those that are asked for have run."""

    def __init__(self, module: str, path: Path) -> None:
        self.path = path
        self.names: dict[str, Any] = {"__name__": module}
        self.definitions = {
            name: statement
            for statement in ast.parse(path.read_bytes()).body
            for name in _bound_names(statement)
        }

    def evaluate(self, name: str) -> Any:
        """Return what the module calls by this name."""
        if name not in self.names:
            self._run(self.definitions.pop(name), name)
        return self.names[name]

    def _run(self, statement: ast.stmt, name: str) -> None:
        if isinstance(statement, ast.ImportFrom):
            (alias,) = (each for each in statement.names if name == (each.asname or each.name))
            source = _source(statement.module or "")
            if source and (alias.name in source.definitions or alias.name in source.names):
                self.names[name] = source.evaluate(alias.name)
                return
        if isinstance(statement, ast.ClassDef):
            fields = [each for each in statement.body if not isinstance(each, ast.FunctionDef)]
            statement.body = fields or [ast.copy_location(ast.Pass(), statement)]
        for node in (node for node in ast.walk(statement) if isinstance(node, ast.Name)):
            if isinstance(node.ctx, ast.Load) and node.id in self.definitions:
                self.evaluate(node.id)
        exec(compile(ast.Module([statement], []), self.path, "exec"), self.names)


@cache
def _source(module: str) -> _Source | None:
    """The source of one of the project's modules, or None for any other."""
    parts = module.split(".")
    if parts[0] not in ("prepay", *PACKAGES):
        return None
    stem = _ROOT.joinpath(*parts)
    paths = (path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file())
    return next((_Source(module, path) for path in paths), None)


def _bound_names(statement: ast.stmt) -> Iterator[str]:
    if isinstance(statement, ast.Import | ast.ImportFrom):
        yield from (alias.asname or alias.name.partition(".")[0] for alias in statement.names)
    elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
        yield statement.name
    elif isinstance(statement, ast.Assign | ast.AnnAssign):
        names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
        yield from (name.id for name in names if isinstance(name.ctx, ast.Store))
