"""Lets `python -m prepay` stand for the `prepay` command."""

from prepay.cli import main

main()
