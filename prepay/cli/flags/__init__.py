"""The groups of flags that commands share, and what each group builds."""

from prepay.cli.flags.base import as_flags, flag, keys_flag, note, rate_flag
from prepay.cli.flags.bumps import BumpFlags
from prepay.cli.flags.engine import EngineFlags
from prepay.cli.flags.inputs import CurveFlags, Tape
from prepay.cli.flags.model import ModelFlags
from prepay.cli.flags.output import OutputFlags

# The names under which these were first released.
Bumps = BumpFlags
Engine = EngineFlags
Market = CurveFlags
Model = ModelFlags
Output = OutputFlags

__all__ = [
    "BumpFlags",
    "Bumps",
    "CurveFlags",
    "Engine",
    "EngineFlags",
    "Market",
    "Model",
    "ModelFlags",
    "Output",
    "OutputFlags",
    "Tape",
    "as_flags",
    "flag",
    "keys_flag",
    "note",
    "rate_flag",
]
