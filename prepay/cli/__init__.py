"""The `prepay` command."""

import gc
from typing import Annotated

import typer

from prepay import __version__
from prepay.cli.command import Group, register

app = typer.Typer(
    no_args_is_help=True,
    cls=Group,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Start with: prepay demo",
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"prepay {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Price and hedge loans that the borrower may repay early."""


register(
    app,
    "price.demo",
    "check.check",
    "price.price",
    "greeks.greeks",
    "hedge.hedge",
    "explain.explain",
    "calibrate.calibrate",
    "cashflows.cashflows",
    "yields.yields",
    "simulate.simulate",
    "fit.fit",
    "var.var",
    "ear.ear",
    "irrbb.irrbb",
    "gap.gap",
    "report.report",
)


def main() -> None:
    """Run the command line."""
    # Searching the libraries' own objects for garbage would take a good part of a short run, so
    # the collector rests until a command has loaded them.
    gc.disable()
    try:
        app(prog_name="prepay")
    finally:
        gc.freeze()
