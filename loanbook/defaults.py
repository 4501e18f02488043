"""Assumptions about default, in the terms of the Bond Market Association's standard formulas.

The monthly default rate (MDR) is the share of last month's performing balance that defaults. The
conditional default rate (CDR) is its yearly form: `1 − CDR = (1 − MDR)¹²`. `loanbook.foreclosures`
turns these assumptions into payments.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from loanbook.speeds import cpr_to_smm
from numerics.lanes import Lanes, minimum
from numerics.simd import formula
from termstructure.arrays import Floats, Ints, Numbers
from termstructure.errors import InputError, blaming, check_list, check_number, check_rate
from termstructure.units import parse_rate

_SDA_MONTHS, _SDA_RATES = (0, 30, 60, 120), (0.0, 0.006, 0.006, 0.0003)


def _check_share(rate: object) -> float:
    return check_rate("default_rate", rate, minimum=0)


@dataclass(frozen=True)
class SDA:
    """A multiple of the standard default assumption.

    Its CDR rises to 0.6% in month 30, stays there to month 60, and falls to 0.03% in month 120.

    Attributes:
        speed: The multiple in percent, so that 100 is the standard curve itself.

    Example:
        >>> (1 - (1 - SDA(200).mdr(np.array([1, 45, 200]))) ** 12).round(6)
        array([0.0004, 0.012 , 0.0006])

    Source:
        The Bond Market Association's standard formulas, section C.
    """

    speed: float

    def __post_init__(self) -> None:
        speed = check_number("default_rate", self.speed, minimum=0)
        if 0 < speed < 5:
            raise InputError(
                f"{speed:g} looks like a multiple. SDA is in percent: write {speed * 100:g}.",
                field="default_rate",
            )
        if speed / 100 * max(_SDA_RATES) >= 1:
            raise InputError(
                f"{speed:g} SDA is a yearly rate of 100% or more. Give less.", field="default_rate"
            )

    def mdr(self, month: Ints) -> Floats:
        """Return the share that defaults in each given month of a loan's life; its first is 1."""
        return cpr_to_smm(self.speed / 100 * np.interp(month, _SDA_MONTHS, _SDA_RATES))


@dataclass(frozen=True, init=False)
class CDRVector:
    """A default rate for each month of a loan's age.

    Attributes:
        rates: The yearly rates as decimals, from the first month. The last one holds from then on.

    Example:
        >>> CDRVector([0.0, 0.06]).mdr(np.array([1, 2, 100])).round(6)
        array([0.      , 0.005143, 0.005143])
    """

    rates: tuple[float, ...]

    def __init__(self, rates: Iterable[float]) -> None:
        vars(self)["rates"] = tuple(map(_check_share, check_list("default_rate", rates)))
        if not self.rates:
            raise InputError(
                "the vector is empty. Give a rate for the first month at least.",
                field="default_rate",
            )

    def mdr(self, month: Ints) -> Floats:
        """Return the share that defaults in each given month of a loan's life; its first is 1."""
        return cpr_to_smm(np.array(self.rates)[np.clip(month, 1, len(self.rates)) - 1])


DefaultCurve: TypeAlias = SDA | CDRVector
DefaultRate: TypeAlias = DefaultCurve | float
"""A rate by age, or a constant CDR as a decimal."""


def as_default_rate(value: Any) -> DefaultRate | None:
    """Accept a CDR, a curve, None, or `cdr:2%`, `cdr:1%,2%`, `mdr:0.1%`, `sda:100` or `none`."""
    if value is None or isinstance(value, DefaultCurve):
        return value
    if not isinstance(value, str):
        return _check_share(value)
    name, _, listed = value.lower().strip().rpartition(":")
    if not name and listed == "none":
        return 0.0
    if name in ("cdr", "mdr", "sda") or (not name and not listed[:1].isalpha()):
        with blaming("default_rate"):
            if name == "sda":
                return SDA(parse_rate(listed.removesuffix("%")))
            rates = [_check_share(parse_rate(x)) for x in (listed.split(",") if name else [listed])]
        if name == "mdr":
            rates = [min(1 - (1 - rate) ** 12, 1 - 1e-16) for rate in rates]
        return rates[0] if len(rates) == 1 else CDRVector(rates)
    raise InputError(
        f'"{value}" is not a default rate. Write cdr:2%, mdr:0.1%, sda:100, or a rate for each '
        "month such as cdr:1%,2%,3%.",
        field="default_rate",
    )


_ANSWERS = dict.fromkeys(("yes", "y", "true", "1", "1.0"), True)
_ANSWERS |= dict.fromkeys(("no", "n", "false", "0", "0.0"), False)


def as_advances(value: Any) -> bool | None:
    """Accept yes or no in their usual spellings, or None."""
    if value is None:
        return None
    if (answer := _ANSWERS.get(str(value).strip().lower())) is None:
        raise InputError(f'"{value}" is not an answer. Write yes or no.', field="advances")
    return answer


class Defaults(NamedTuple):
    """What the loans of a cohort share about default. A constant rate is among their terms."""

    curve: DefaultCurve | None
    recovery_months: float
    advances: bool

    def hazard(self, months: int) -> Floats:
        """Return minus the log of the share that a curve leaves at each age from 0, if any."""
        if self.curve is None:
            return np.empty(0)
        return np.append(0.0, np.cumsum(-np.log1p(-self.curve.mdr(np.arange(1, months + 1)))))

    def liquidations(self, months: Floats, frequency: float) -> Ints:
        """Return by payment the one at which its defaults are liquidated, given their months.

        That is the last within the wait, since a default arises before the payment that it misses.
        One past the end stands for any later one.
        """
        ends = np.append(months[1:], months[-1] + 12 / frequency)
        return np.searchsorted(ends, months + self.recovery_months + 1e-6) * (
            np.arange(len(months)) > 0
        )


@formula
def liquidation(severity: Numbers, defaulted: Lanes, left: Lanes) -> tuple[Lanes, Lanes]:
    """Return the loss and the recovery, from the balance at default and what advances leave."""
    loss = minimum(severity * defaulted, left)
    return loss, left - loss
