"""Flags for the commands that project payments, and need a market only if rates matter."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from montecarlo import MonteCarloPricer
from numerics.parallel import Progress
from prepay.cli.flags.base import flag, note
from prepay.cli.flags.engine import ProjectionFlags
from prepay.cli.flags.inputs import CurveFlags, Tape
from prepay.cli.flags.model import PathModelFlags


@dataclass(frozen=True)
class OptionalCurveFlags(CurveFlags):
    """A curve, or only a valuation date."""

    curve: Annotated[
        Path | None, flag("Curve", "FILE", "Only for a prepayment model that depends on rates.")
    ] = None  # type: ignore[assignment]


def projection(
    tape: Tape,
    market: OptionalCurveFlags,
    model: PathModelFlags,
    engine: ProjectionFlags,
    progress: Progress | None,
) -> dict[str, Any]:
    """Return the arguments of `cash_flows` and `yields`."""
    options, curve = engine.simulator(progress), market.read() if market.curve else None
    has_model = model != PathModelFlags()
    if has_model and not MonteCarloPricer(**options).behaviour:
        note("At a fixed speed the rate model plays no part.")
        has_model = False
    return {
        "loans": tape.read(curve.date if curve else market.date),
        "curve": curve,
        "model": (model.on(curve) if curve else model.build()) if has_model else None,
        "date": None if curve else market.date,
        **options,
    }
