"""The prepayment models that need both engines: a lattice's boundary drives a simulation."""

from dataclasses import dataclass, field
from functools import partial

import montecarlo
from lattice import exercise_boundary
from loanbook.behaviour import NAMED
from loanbook.behaviour.mcconnell_singh import Boundary


@dataclass(frozen=True)
class McConnellSingh(montecarlo.McConnellSingh):
    __doc__ = montecarlo.McConnellSingh.__doc__

    boundary: Boundary = field(default_factory=lambda: exercise_boundary, repr=False)


NAMED["mcconnell-singh"] = McConnellSingh
NAMED["rational"] = partial(McConnellSingh, costs=(0.0,), acceleration=1.0, background="none")
