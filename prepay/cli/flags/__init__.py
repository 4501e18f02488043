"""The groups of flags that commands share, and what each group builds."""

from prepay.cli.flags.base import as_flags, flag, keys_flag, note, rate_flag
from prepay.cli.flags.bumps import BumpFlags
from prepay.cli.flags.engine import Engine
from prepay.cli.flags.inputs import CurveFlags, Tape
from prepay.cli.flags.model import Model
from prepay.cli.flags.output import Output

# The names under which these were first released.
Bumps = BumpFlags

__all__ = [
    "BumpFlags",
    "Bumps",
    "CurveFlags",
    "Engine",
    "Model",
    "Output",
    "Tape",
    "as_flags",
    "flag",
    "keys_flag",
    "note",
    "rate_flag",
]
