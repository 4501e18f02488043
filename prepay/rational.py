"""Names the prepayment models in which a lattice's boundary drives a simulation."""

from functools import partial

from lattice import exercise_boundary
from montecarlo.behaviour import NAMED, McConnellSingh

NAMED["mcconnell-singh"] = partial(McConnellSingh, exercise_boundary)
NAMED["rational"] = partial(
    McConnellSingh, exercise_boundary, costs=(0.0,), acceleration=1.0, background="none"
)
