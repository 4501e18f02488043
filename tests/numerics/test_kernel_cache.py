"""A cached kernel is used only while all that went into it is unchanged."""

import importlib
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from conftest import ROOT

PARTS = '''
from typing import NamedTuple
import numpy as np
from numba.extending import overload, register_jitable
from numerics.simd import inlined

FEE = 1.0
STEPS = np.array([10.0, 20.0])
MARGIN = 100.0

class Terms(NamedTuple):
    rate: float
    floor: float

@inlined
def innermost(x, extra=1000.0):
    """Add the fee."""
    return x + FEE + STEPS[1] + extra

@inlined
def inner(x):
    return innermost(x) * 1.0

def replaced(x):
    raise NotImplementedError

def _replacement(x):
    return x + 0.5

overload(replaced, strict=False)(lambda *_: _replacement)

@register_jitable
def passed(x):
    return x + 0.25

@inlined
def apply(function, x):
    return function(x)

def adding(amount):
    return inlined(lambda x: x + amount)

closed_over = adding(0.125)

def unrelated():
    return "old"
'''
KERNEL = """
import cached_parts
from cached_parts import apply, closed_over, inner, passed, replaced
from numerics.simd import kernel

@kernel
def total(terms):
    return closed_over(apply(passed, replaced(inner(terms.rate)))) + cached_parts.MARGIN
"""
TOTAL = 1124.875


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import the kernel afresh over the given parts. Return its result and its cache hits."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "cached_kernel.py").write_text(KERNEL)

    def run(parts):
        (tmp_path / "cached_parts.py").write_text(parts)
        importlib.invalidate_caches()
        total = importlib.import_module("cached_kernel").total
        terms = sys.modules["cached_parts"].Terms(3.0, 7.0)
        result = total(terms), sum(total.stats.cache_hits.values())
        del sys.modules["cached_parts"], sys.modules["cached_kernel"]
        run.files = list(Path(total.stats.cache_path).glob("cached_kernel*.nbc"))
        return result

    return run


def test_a_change_to_anything_that_a_kernel_uses_recompiles_it(run):
    parts, expected = PARTS, TOTAL
    assert run(parts) == (expected, 0)
    for old, new, change in [
        ("x + FEE", "x - FEE", -2),
        ("FEE = 1.0", "FEE = 2.0", -1),
        ("20.0]", "21.0]", 1),
        ("extra=1000.0", "extra=1001.0", 1),
        ("MARGIN = 100.0", "MARGIN = 101.0", 1),
        ("x + 0.5", "x + 1.5", 1),
        ("x + 0.25", "x + 1.25", 1),
        ("adding(0.125)", "adding(1.125)", 1),
        ("rate: float\n    floor: float", "floor: float\n    rate: float", 4),
    ]:
        parts, expected = parts.replace(old, new), expected + change
        assert run(parts) == (expected, 0), old


def test_other_edits_keep_the_cache_and_old_code_is_dropped(run):
    run(PARTS.replace("FEE = 1.0", "FEE = 5.0"))
    run(PARTS)
    edited = "# A comment.\n" + PARTS.replace('"old"', '"new"').replace("the fee", "a fee")
    assert run(edited) == (TOTAL, 1)
    (file,) = run.files
    file.write_bytes(file.read_bytes()[:100])
    assert run(PARTS) == (TOTAL, 0)


@pytest.mark.slow
def test_a_reinstall_that_changes_only_an_inlined_function_runs_the_new_code(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    for package in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__py*"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    # The new environment borrows this one's libraries, so nothing is downloaded.
    subprocess.run([sys.executable, "-m", "venv", site], check=True)
    (packages,) = site.glob("**/site-packages")
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    (packages / "libraries.pth").write_text("\n".join(libraries))
    unset = ("PYTHONPATH", "NUMBA_CACHE_DIR")
    environment = {name: value for name, value in os.environ.items() if name not in unset}

    def python(*arguments):
        command = [site / ("Scripts" if os.name == "nt" else "bin") / "python", *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode()

    def install():
        offline = ["--no-deps", "--no-build-isolation", "--no-index", "--force-reinstall"]
        python("-m", "pip", "install", *offline, source)

    def simulate():
        options = "--curve curve.csv --vol 18% --paths 256 --prepayment ots --format csv"
        return python("-m", "prepay", "simulate", "loan.csv", *options.split())

    def compilations():
        return {path: path.stat().st_mtime_ns for path in packages.rglob("*.nbc")}

    (tmp_path / "loan.csv").write_text("balance,rate,term_months\n100000,6%,120\n")
    (tmp_path / "curve.csv").write_text("tenor,zero_rate\n1Y,4%\n10Y,4%\n")
    install()
    old_price, old_files = simulate(), compilations()
    assert (simulate(), compilations()) == (old_price, old_files)

    (maths,) = (path for path in source.rglob("*.py") if "cpr * _polynomial(" in path.read_text())
    maths.write_text(maths.read_text().replace("cpr * _polynomial(", "0.5 * cpr * _polynomial("))
    install()
    new_price = simulate()
    assert new_price != old_price
    assert len(compilations().items() - old_files.items()) == 1
    for path in compilations():
        path.unlink()
    assert simulate() == new_price
