"""The command line answers at once, with the flags that its commands really take."""

import inspect
import os
import subprocess
import sys
from importlib import import_module
from typing import get_args

import pytest
import typer

import prepay
from prepay.cli import app
from prepay.cli.command import flags_of
from prepay.cli.outline import outline

from conftest import ROOT

COMMANDS = sorted(typer.main.get_command(app).commands)


def test_help_and_version_load_no_numerical_library():
    code = """
import sys
from typer.testing import CliRunner
from prepay.cli import app
for line in ["--version", "--help", "hedge --help"]:
    assert CliRunner().invoke(app, line).exit_code == 0
print({"numpy", "scipy", "pandas", "numba", "pyarrow"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_an_outline_has_the_flags_of_the_whole_command(name):
    module = f"prepay.cli.{name if (ROOT / f'prepay/cli/{name}.py').exists() else 'price'}"

    def described(function):
        flags = []
        for flag in flags_of(function).values():
            kind, option = get_args(flag.annotation)
            flags.append((flag.name, flag.default, kind, option.help, option.metavar))
        return inspect.getdoc(function), flags

    outlined, whole = outline(module, name), getattr(import_module(module), name)
    assert outlined is not whole
    assert described(outlined) == described(whole)


@pytest.mark.parametrize("line", ["--help", "hedge --help"])
def test_a_switch_shows_no_type(cli, line):
    shown = cli(line).stdout
    assert "--help" in shown
    assert "bool" not in shown.lower()


def test_completion_installs_and_completes(tmp_path):
    def run(*words, **variables):
        environment = {**os.environ, "HOME": str(tmp_path), **variables}
        command = [sys.executable, "-m", "prepay", *words]
        return subprocess.check_output(command, text=True, env=environment)

    run("--install-completion", "bash", _TYPER_COMPLETE_TEST_DISABLE_SHELL_DETECTION="1")
    assert "_PREPAY_COMPLETE" in (tmp_path / ".bash_completions/prepay.sh").read_text()
    asked = {"COMP_WORDS": "prepay hedge --backt", "COMP_CWORD": "2"}
    assert run(_PREPAY_COMPLETE="complete_bash", **asked).split() == ["--backtest"]


def test_public_names_load_on_first_use():
    assert set(prepay.__all__) <= set(dir(prepay))
    assert prepay.greeks.__name__ == "greeks" and callable(prepay.greeks)
    with pytest.raises(AttributeError, match="no attribute 'pricee'"):
        _ = prepay.pricee


def test_a_new_process_knows_the_models_that_need_both_engines(write):
    write("t.csv", "balance,rate,term_months\n100,5%,24\n")
    write("c.csv", "tenor,zero_rate\n1Y,4%\n5Y,4%\n")
    line = "price t.csv --curve c.csv --vol 18% --prepayment mcconnell-singh --format csv"
    done = subprocess.run([sys.executable, "-m", "prepay", *line.split()], capture_output=True)
    assert done.returncode == 0, done.stderr
