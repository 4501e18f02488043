"""The notebooks as they are stored. `jupyter execute notebooks/*.ipynb` runs them."""

import ast
import json
import re
from pathlib import Path

import pytest

import prepay

from conftest import ROOT

FOLDER = ROOT / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
LIBRARIES = {"dataclasses", "matplotlib", "numpy", "pandas", "scipy"}
PUBLIC_MODULES = {"prepay", "prepay.charts", "prepay.examples"}

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(path, kind=None):
    stored = json.loads(path.read_text("utf-8"))["cells"]
    return [cell for cell in stored if kind in (None, cell["cell_type"])]


def text(some_cells):
    return "\n".join("".join(cell["source"]) for cell in some_cells)


def outputs(path):
    return [output for cell in cells(path, "code") for output in cell["outputs"]]


def test_the_readme_lists_the_course_in_order():
    listed = re.findall(r"\]\((.+?\.ipynb)\)", (FOLDER / "README.md").read_text("utf-8"))
    assert listed == [path.name for path in NOTEBOOKS]
    assert len(listed) >= 7


@each_notebook
def test_it_was_run_in_order_without_errors_or_warnings(path):
    stored, code = json.loads(path.read_text("utf-8")), cells(path, "code")
    assert (stored["nbformat"], stored["metadata"]["kernelspec"]["name"]) == (4, "python3")
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    for output in outputs(path):
        assert output["output_type"] != "error"
        assert output.get("name") != "stderr"


@each_notebook
def test_it_is_small_and_keeps_nothing_of_the_run(path):
    assert path.stat().st_size < 500_000
    for cell in cells(path):
        assert "execution" not in cell["metadata"]
    for output in outputs(path):
        shown = "".join(output.get("text") or output["data"]["text/plain"])
        assert not re.search(r"/(home|tmp|usr|Users)/|[A-Z]:\\|<Axes| at 0x", shown)


@each_notebook
def test_it_has_mathematics_pictures_and_links_that_work(path):
    prose = text(cells(path, "markdown"))
    assert "$$" in prose
    assert sum("image/png" in output.get("data", {}) for output in outputs(path)) >= 3
    for link in re.findall(r"\]\(([^)#:]+)[)#]", prose):
        assert Path(FOLDER, link).exists(), link


@each_notebook
def test_every_exercise_has_a_solution_with_output(path):
    marked = "\n".join(
        text([cell]) if cell["cell_type"] == "markdown" else "[output]" * bool(cell["outputs"])
        for cell in cells(path)
    )
    exercises, solutions = marked.split("## Exercises\n")[1].split("## Solutions\n")
    asked = re.findall(r"^(\d+)\. ", exercises, re.MULTILINE)
    _, *parts = re.split(r"^### Solution (\d+)$", solutions, flags=re.MULTILINE)
    assert len(asked) >= 3
    assert parts[::2] == asked
    assert all("[output]" in solution for solution in parts[1::2])


@each_notebook
def test_it_uses_only_public_names(path):
    exported = {"pp": prepay.__all__, "charts": prepay.charts.__all__}
    for node in ast.walk(ast.parse(text(cells(path, "code")))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = getattr(node, "module", None) or node.names[0].name
            assert module in PUBLIC_MODULES or module.split(".")[0] in LIBRARIES
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            if isinstance(node.value, ast.Name) and node.value.id in exported:
                assert node.attr in exported[node.value.id]


def test_the_first_notebook_shows_sherriss_figure():
    assert any("26.422" in "".join(output.get("text", "")) for output in outputs(NOTEBOOKS[0]))
