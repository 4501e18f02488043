"""Whether a value at risk was exceeded as often as it should be."""

from typing import NamedTuple

from bookrisk.var.tail import check_confidence
from termstructure import InputError
from termstructure.errors import check_count


class Kupiec(NamedTuple):
    """Kupiec's test of the proportion of failures.

    Attributes:
        ratio: Twice the log of the likelihood ratio. If the model is right, it is about chi-square
            with one degree of freedom.
        p_value: The chance of a ratio that large. Too few exceptions lower it, as too many do.
    """

    ratio: float
    p_value: float


def kupiec(exceptions: int, days: int, confidence: float = 0.99) -> Kupiec:
    """Test a count of losses beyond the value at risk. `confidence` is a decimal."""
    from scipy.special import chdtrc, rel_entr  # slow to import

    level = _checked(exceptions, days, confidence)
    ratio = 2 * (
        rel_entr(exceptions, days * (1 - level)) + rel_entr(days - exceptions, days * level)
    )
    return Kupiec(max(float(ratio), 0.0), float(chdtrc(1, max(ratio, 0.0))))


def basel_zone(exceptions: int, days: int = 250, confidence: float = 0.99) -> str:
    """`green`, `yellow` or `red`. At 99% over 250 days, yellow starts at 5 and red at 10.

    Yellow starts where a right model has at most that many exceptions with a chance of 95%, and
    red where that chance is 99.99%. No exception at all is always green.
    """
    from scipy.special import bdtr  # slow to import

    level = _checked(exceptions, days, confidence)
    chance = bdtr(int(exceptions), int(days), 1 - level) if exceptions else 0.0
    return "green" if chance < 0.95 else "yellow" if chance < 0.9999 else "red"


def _checked(exceptions: int, days: int, confidence: float) -> float:
    if check_count("exceptions", exceptions, minimum=0) > check_count("days", days):
        raise InputError(f"exceptions: {exceptions:,} is more than the {days:,} days. Swap them?")
    return check_confidence(confidence)
