"""The package as a whole: layers, installation and the manual's examples."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import prepay

from conftest import ROOT

LAYERS = {
    "numerics": 0,
    "termstructure": 0,
    "loanbook": 1,
    "lattice": 2,
    "montecarlo": 2,
    "greeks": 3,
    "bookrisk": 4,
    "prepay": 5,
}


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_downward(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                name = (getattr(node, "module", None) or node.names[0].name).split(".")[0]
                assert name == package or LAYERS.get(name, -1) < LAYERS[package], (path, name)


@pytest.mark.parametrize("name", ["greeks.py", "lattice.py"])
def test_a_shadowing_module_is_named(write, name):
    write(name, "import prepay")
    result = subprocess.run([sys.executable, name], capture_output=True, text=True)
    assert f"{name} shadows the package" in result.stderr


@pytest.mark.slow
def test_only_a_cold_run_says_that_it_is_compiling(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    cold, warm = (
        subprocess.run(
            [sys.executable, "-m", "prepay", "demo"],
            capture_output=True,
            text=True,
            env=environment,
            cwd=tmp_path,
        )
        for _ in range(2)
    )
    assert "Compiling" in cold.stderr
    assert "Compiling" not in warm.stderr
    assert "Total" in warm.stdout


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_pages(page, capsys):
    """Links resolve, examples run, and each `print(…)  # text` prints that text."""
    text, names = page.read_text("utf-8"), {}
    for link, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        target = Path(page.parent, link or page.name)
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings], anchor
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, names)
        printed = capsys.readouterr().out.splitlines()
        for expected in re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE):
            assert expected in printed


def test_the_reference_lists_every_public_name():
    """`python docs/manual.py` brings it up to date."""
    listed = re.findall(r"`(\w+)`", (ROOT / "docs" / "reference.md").read_text("utf-8"))
    assert set(prepay.__all__) - set(listed) == {"charts"}
