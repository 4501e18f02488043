"""Writes an example as files: `python -m prepay.examples yoshifuji FOLDER`."""

import argparse

from prepay.examples.writing import NAMES, write_example
from termstructure import InputError

parser = argparse.ArgumentParser("python -m prepay.examples", description=write_example.__doc__)
parser.add_argument("name", choices=NAMES)
parser.add_argument("folder", nargs="?", default=".")
arguments = parser.parse_args()
try:
    print(f"Try: {write_example(arguments.name, arguments.folder)}")
except InputError as error:
    parser.exit(2, f"Error: {error}\n")
