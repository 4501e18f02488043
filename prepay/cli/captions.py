"""Lines that say what a table of loans is about."""

from montecarlo import MonteCarloPricer
from prepay.cli.flags import EngineFlags
from prepay.cli.flags.engine import LatticeFlags
from prepay.wording import describe_model, describe_quotes
from termstructure import Curve, ShortRateModel


def describe(curve: Curve, model: ShortRateModel, engine: LatticeFlags) -> str:
    """Return the market and the settings behind a result."""
    parts: dict[str, object] = {
        describe_model(model): True,
        f"prepayment {engine.prepayment}": engine.prepayment,
        f"{engine.steps_per_year} steps a year": engine.steps_per_year,
    }
    if isinstance(engine, EngineFlags) and engine.is_simulated:
        parts = {describe_model(model): True, **_simulator(engine, curve, model)}
    return (
        f"Curve: {describe_quotes(curve)}{f' of {curve.date}' if curve.date else ''}\n"
        f"Model: {', '.join(part for part, applies in parts.items() if applies)}"
    )


def _simulator(engine: EngineFlags, curve: Curve, model: ShortRateModel) -> dict[str, object]:
    settings = MonteCarloPricer(**engine.simulator())
    sampling, spread = settings.sampling, round(settings.loan_spread(model, curve) * 1e4, 1)
    return {
        f"prepayment {engine.prepayment or engine.behaviour}": engine.behaviour,
        f"refinancing at {engine.refinancing_tenor} {spread:+g} bp": settings.behaviour,
        f"{str(settings.strip).upper()} strip": settings.strip,
        f"{sampling.sampler} sampler, seed {sampling.seed}": True,
    }
