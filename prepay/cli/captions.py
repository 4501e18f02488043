"""Lines that say what a table of loans is about."""

from loanbook.behaviour.settings import SERVICING, BehaviourSettings
from montecarlo import MonteCarloPricer
from prepay.cli.flags import EngineFlags
from prepay.cli.flags.engine import BorrowerFlags, LatticeFlags
from prepay.wording import describe_model, describe_quotes, join_applicable
from termstructure import Curve, ShortRateModel


def describe(curve: Curve, model: ShortRateModel, engine: LatticeFlags) -> str:
    """Return the market and the settings behind a result."""
    parts: dict[str, object] = {
        describe_model(model): True,
        f"prepayment {engine.prepayment}": engine.prepayment,
    }
    if isinstance(engine, BorrowerFlags):
        parts |= _borrowers(engine, curve, model)
    parts[f"{engine.steps_per_year} steps a year"] = engine.steps_per_year
    if isinstance(engine, EngineFlags) and engine.is_simulated:
        sampling = MonteCarloPricer(**engine.simulator()).sampling
        parts[f"{sampling.sampler} sampler, seed {sampling.seed}"] = True
    return f"{describe_curve(curve)}\nModel: {join_applicable(parts)}"


def describe_curve(curve: Curve) -> str:
    """Return a caption's line on the curve."""
    return f"Curve: {describe_quotes(curve)}{f' of {curve.date}' if curve.date else ''}"


def _borrowers(engine: BorrowerFlags, curve: Curve, model: ShortRateModel) -> dict[str, object]:
    settings = BehaviourSettings(**engine.borrowers())
    spread, strip = round(settings.loan_spread(model, curve) * 1e4, 1), settings.strip
    return {
        f"prepayment {engine.prepayment or engine.behaviour}": engine.behaviour,
        f"refinancing at {engine.refinancing_tenor} {spread:+g} bp": settings.behaviour,
        f"{strip if strip == SERVICING else str(strip).upper()} strip": strip,
        settings.default_summary: settings.default_summary,
    }
