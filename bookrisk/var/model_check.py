"""Whether a model that was estimated from a history holds that history's risk for this book."""

from typing import TypeAlias

from bookrisk.book import ResolvedBook
from bookrisk.repricing import ScenarioValuer
from bookrisk.scenarios import CIRScenarios, HJMScenarios, KeyRateScenarios
from bookrisk.scenarios.historical import RateChanges
from bookrisk.var.parametric import DeltaGamma
from termstructure import Curve

TOLERANCE = 0.25
"""By what share a book's variance under a model may differ from that under the history."""

Estimated: TypeAlias = CIRScenarios | HJMScenarios | KeyRateScenarios


def variance_ratio(
    book: DeltaGamma, generator: Estimated, moves: RateChanges, curve: Curve
) -> float:
    """Return the book's variance under the model over that under the history, to first order."""
    years, delta = 1 / moves.per_year, book.delta.sum(axis=1)
    if isinstance(generator, CIRScenarios | HJMScenarios):
        modelled = generator.covariance(moves.tenors, years)
    else:
        modelled = generator.covariance(curve) * years
    observed = delta @ moves.covariance(years) @ delta
    return float(delta @ modelled @ delta / observed) if observed > 0 else 1.0


def variance_notes(
    resolved: ResolvedBook, generator: object, valuer: ScenarioValuer
) -> tuple[str, ...]:
    """Return a warning if the generator was estimated, and misstates this book's variance.

    Principal components need no test, since their covariance is the history's own.
    """
    if not isinstance(generator, Estimated) or not generator.estimated_from:
        return ()
    moves, pricer = generator.estimated_from, valuer.parallel_pricer.silent()
    book = DeltaGamma.of(resolved, resolved.curve, moves.key_shifts, pricer, valuer.model)
    ratio = variance_ratio(book, generator, moves, resolved.curve)
    if abs(ratio - 1) <= TOLERANCE:
        return ()
    return (
        f"Warning: the estimated model gives this book {ratio:.2g} times the variance that the "
        f"history gives it, so its risks are about {ratio**0.5:.2g} times the history's. The hjm "
        "scenarios, whose factors are the history's principal components, have no such gap.",
    )
