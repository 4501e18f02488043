"""No modules import each other in a circle."""

import ast
from graphlib import TopologicalSorter

from conftest import ROOT


def imported_modules(tree, modules):
    """Yield the project's modules that a module imports while it loads."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in modules)
        elif isinstance(node, ast.ImportFrom) and node.module in modules:
            submodules = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in modules else node.module for name in submodules)
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            continue
        elif not isinstance(node, ast.FunctionDef):
            yield from imported_modules(node, modules)


def test_no_import_circle():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for package in ROOT.glob("*/__init__.py")
        for path in package.parent.rglob("*.py")
    }
    graph = {
        name: set(imported_modules(ast.parse(path.read_text("utf-8")), modules))
        for name, path in modules.items()
    }
    assert "loanbook.book" in graph["loanbook.loan"]
    TopologicalSorter(graph).prepare()  # raises a CycleError that lists the circle
