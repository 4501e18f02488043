"""The tail of a sample of equally likely losses.

The value at risk is the smallest loss that at least `confidence` of the sample does not exceed: at
99% of 500, the sixth worst. The expected shortfall is the average of the worst `1 − confidence` of
the sample, here the five beyond it.
"""

import math

import numpy as np

from termstructure import InputError
from termstructure.arrays import Floats, Ints
from termstructure.errors import check_number

INTERVAL = (0.025, 0.975)


def check_confidence(confidence: object) -> float:
    """Return a confidence level as a decimal."""
    level = check_number("confidence", confidence)
    if not 0.5 <= level <= 0.99999:
        likely = level / 100 if level > 50 else 1 - level
        example = likely if 0.5 <= likely <= 0.99999 else 0.99
        raise InputError(
            f"{level:g} is not from 0.5 to 0.99999. For {example * 100:g}%, write {example:g}.",
            field="confidence",
        )
    return level


def rank(count: int, confidence: float) -> int:
    """Return the quantile's place among `count` losses, from 0 for the smallest."""
    return math.ceil(count * confidence - 1e-9) - 1


def interval_ranks(count: int, confidence: float, independent: int | None) -> tuple[int, int]:
    """Return the places of the two losses that bound the quantile's confidence interval.

    They are chosen by the binomial law of how many fall under the true quantile, which needs no
    assumption about their distribution. Overlapping changes are worth fewer `independent` ones.
    """
    from scipy.special import bdtr  # slow to import

    at, trials = rank(count, confidence), independent or count
    near = round(trials * confidence) + np.arange(-1, 2) * math.ceil(2 * math.sqrt(trials) + 1)
    counts = np.arange(max(near[0], 0), min(near[-1], trials) + 1)
    low, high = counts[np.searchsorted(bdtr(counts, trials, confidence), INTERVAL)] + [0, 1]
    low, high = (low - 1) * count // trials, math.ceil(high * count / trials) - 1
    return int(np.clip(low, 0, at)), int(np.clip(high, at, count - 1))


def tail(ordered: Floats, confidence: float) -> Floats:
    """Return the value at risk and the expected shortfall of losses that rise on the last axis."""
    at = rank(count := ordered.shape[-1], confidence)
    var = ordered[..., at] + 0.0
    return np.array([var, np.maximum(ordered[..., at:] @ _beyond(count, confidence), var)])


def figures(losses: Floats, confidence: float, independent: int | None = None) -> dict[str, float]:
    """Return the value at risk, the expected shortfall and the quantile's confidence interval."""
    ordered = np.sort(losses)
    low, high = interval_ranks(len(losses), confidence, independent)
    var, shortfall = tail(ordered, confidence)
    return {
        "var": var,
        "expected_shortfall": shortfall,
        "var_low": ordered[low],
        "var_high": ordered[high],
    }


def _beyond(count: int, confidence: float) -> Floats:
    """The expected shortfall's weights on the losses from the quantile up."""
    at = rank(count, confidence)
    weights = np.ones(count - at)
    weights[0] = max(at + 1 - count * confidence, 0.0)
    return np.asarray(weights / weights.sum())


def nearest(losses: Floats, confidence: float, count: int) -> Ints:
    """Return the scenarios whose losses rank next to the quantile."""
    first = np.clip(rank(len(losses), confidence) - count // 2, 0, max(len(losses) - count, 0))
    return np.argsort(losses, kind="stable")[first : first + count]


def weights(losses: Floats, confidence: float) -> Floats:
    """Return the weights that give the value at risk and the expected shortfall: [2, scenario].

    The same weights on a position's losses give its contribution, so contributions add up. One
    scenario would be a noisy guide to the value at risk, so that has an average of the neighbours
    on either side, mixed in the proportion that keeps the book's figure.
    """
    order, at = np.argsort(losses, kind="stable"), rank(len(losses), confidence)
    reach = math.isqrt(len(losses) - 1 - at)
    below, above = order[max(at - reach, 0) : at + 1], order[at : at + reach + 1]
    low, high = losses[below].mean(), losses[above].mean()
    share = np.clip((losses[order[at]] - low) / (high - low), 0, 1) if high > low else 0.5
    by_scenario = np.zeros((2, len(losses)))
    by_scenario[0, below] += (1 - share) / len(below)
    by_scenario[0, above] += share / len(above)
    by_scenario[1, order[at:]] = _beyond(len(losses), confidence)
    return by_scenario


def notes(count: int, confidence: float, independent: int | None = None) -> tuple[str, ...]:
    """Say so if the sample is too small for the quantile, or for its interval."""
    if count * (1 - confidence) < 1 - 1e-9:
        return (
            f"There are too few scenarios for {confidence * 100:g}%, only {count:,}, so the value "
            "at risk is simply the worst loss.",
        )
    if confidence ** (independent or count) > 1 - INTERVAL[1]:
        return (
            f"With so few independent scenarios, {independent or count:,}, the confidence interval "
            "reaches beyond the worst loss, which stands in for its upper end.",
        )
    return ()
