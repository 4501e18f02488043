"""Background prepayment: speeds that depend on a loan's age and not on rates.

The single monthly mortality (SMM) is the share of the balance, after scheduled principal, that is
prepaid in a month. The conditional prepayment rate (CPR) is its yearly form:
`1 − CPR = (1 − SMM)¹²`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from termstructure.arrays import Floats, Ints
from termstructure.errors import InputError, check_list, check_number, check_rate, not_a_decimal
from termstructure.units import parse_rate


@runtime_checkable
class Speed(Protocol):
    """Anything that gives a prepayment speed by age.

    Example:
        >>> class Summer:
        ...     def smm(self, month):
        ...         return np.where(month % 12 == 7, 0.02, 0.005)
        >>> isinstance(Summer(), Speed)
        True
    """

    def smm(self, month: Ints) -> Floats:
        """Return the share prepaid in each given month of a loan's life; its first month is 1."""


def cpr_to_smm(cpr: Floats) -> Floats:
    """Return the monthly share that compounds to a yearly one."""
    return np.asarray(1 - (1 - cpr) ** (1 / 12))


def _check_cpr(rate: object) -> float:
    cpr = check_number("cpr", rate, minimum=0)
    if cpr > 1:
        raise InputError(not_a_decimal(cpr), field="cpr")
    return cpr


@dataclass(frozen=True)
class CPR:
    """A constant prepayment speed.

    Attributes:
        rate: The share of the balance that is prepaid in a year, as a decimal: 0.06 is 6%.

    Example:
        >>> CPR(0.06).smm(np.array([1])).round(6)
        array([0.005143])
    """

    rate: float

    def __post_init__(self) -> None:
        _check_cpr(self.rate)

    def smm(self, month: Ints) -> Floats:
        """Return the share prepaid in each given month of a loan's life."""
        return cpr_to_smm(np.full(np.shape(month), float(self.rate)))


@dataclass(frozen=True)
class SMM:
    """A constant prepayment speed, quoted by the month.

    Attributes:
        rate: The share of the balance that is prepaid in a month, as a decimal.

    Example:
        >>> SMM(0.01).smm(np.array([1, 100]))
        array([0.01, 0.01])
    """

    rate: float

    def __post_init__(self) -> None:
        check_rate("smm", self.rate, minimum=0)

    def smm(self, month: Ints) -> Floats:
        """Return the share prepaid in each given month of a loan's life."""
        return np.full(np.shape(month), float(self.rate))


@dataclass(frozen=True)
class ABS:
    """The absolute speed of car loans: the same number of loans prepays in every month.

    In month t of their life that is an SMM of `rate / (1 − rate·(t − 1))`, until none is left.

    Attributes:
        rate: That number as a share of the loans first made, a decimal: 0.015 is 1.5% ABS.

    Example:
        >>> ABS(0.02).smm(np.array([1, 11, 60]))
        array([0.02 , 0.025, 1.   ])

    Source:
        The Bond Market Association's standard formulas.
    """

    rate: float

    def __post_init__(self) -> None:
        check_rate("abs", self.rate, minimum=0)

    def smm(self, month: Ints) -> Floats:
        """Return the share prepaid in each given month of a loan's life."""
        return np.asarray(self.rate / np.maximum(1 - self.rate * (month - 1), self.rate))


@dataclass(frozen=True)
class PSA:
    """A multiple of the standard ramp, which rises by 0.2% CPR a month to 6% in month 30.

    Attributes:
        speed: The multiple in percent, so that 100 is the standard ramp itself.

    Example:
        >>> (1 - (1 - PSA(150).smm(np.array([1, 30]))) ** 12).round(6)
        array([0.003, 0.09 ])

    Source:
        The Bond Market Association's standard formulas.
    """

    speed: float

    def __post_init__(self) -> None:
        if 0 < check_number("psa", self.speed, minimum=0) < 5:
            raise InputError(
                f"{self.speed:g} looks like a multiple. "
                f"PSA speeds are in percent: write {self.speed * 100:g}.",
                field="psa",
            )

    def smm(self, month: Ints) -> Floats:
        """Return the share prepaid in each given month of a loan's life."""
        return cpr_to_smm(np.minimum(self.speed / 100 * 0.002 * np.minimum(month, 30), 1.0))


@dataclass(frozen=True, init=False)
class CPRVector:
    """A prepayment speed for each month of a loan's age.

    Attributes:
        rates: The yearly speeds as decimals, from the first month. The last one holds from then on.

    Example:
        >>> CPRVector([0.0, 0.06]).smm(np.array([1, 2, 100])).round(6)
        array([0.      , 0.005143, 0.005143])
    """

    rates: tuple[float, ...]

    def __init__(self, rates: Iterable[float]) -> None:
        vars(self)["rates"] = tuple(map(_check_cpr, check_list("rates", rates)))
        if not self.rates:
            raise InputError(
                "the vector is empty. Give a speed for the first month at least.", field="cpr"
            )

    def smm(self, month: Ints) -> Floats:
        """Return the share prepaid in each given month of a loan's life."""
        return cpr_to_smm(np.array(self.rates)[np.clip(month, 1, len(self.rates)) - 1])


@dataclass(frozen=True)
class LogLogistic:
    """Sherris's curve `SMM = g·p·(g·t)^(p−1) / (1 + (g·t)^p)` in month t.

    His values, which are the defaults, resemble 100% PSA.

    Attributes:
        scale: This is g, per month.
        shape: This is p, which has no unit.

    Example:
        >>> LogLogistic().smm(np.array([125])).round(6)  # g·t is 1, so this is g·p / 2
        array([0.0052])

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*, section 3.2.
    """

    scale: float = 0.008
    shape: float = 1.3

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if check_number(name, value) <= 0:
                raise InputError(
                    f"{value:g} is not positive. Sherris uses 0.008 and 1.3.", field=name
                )

    def smm(self, month: Ints) -> Floats:
        """Return the share prepaid in each given month of a loan's life."""
        log_odds = self.shape * np.log(self.scale * np.asarray(month))
        return np.asarray(np.minimum(self.shape / month * (1 + np.tanh(log_odds / 2)) / 2, 1.0))


SPEED_NAMES = ("none", "cpr", "smm", "abs", "psa", "log-logistic")


def as_speed(value: Speed | str | None) -> Speed | None:
    """Accept a `Speed`, None, or a spelling such as `cpr:6%`, `smm:1%`, `abs:1.5%`, `psa:150`."""
    if value is None or (isinstance(value, Speed) and not isinstance(value, type)):
        return value
    name, _, listed = str(value).lower().strip().partition(":")
    sizes = listed.split(",") if listed else []
    if name == "none" and not sizes:
        return None
    if name == "cpr" and sizes:
        rates = [parse_rate(size) for size in sizes]
        return CPR(rates[0]) if len(rates) == 1 else CPRVector(rates)
    if name in ("smm", "abs") and len(sizes) == 1:
        return (SMM if name == "smm" else ABS)(parse_rate(listed))
    if name == "psa" and len(sizes) == 1:
        return PSA(parse_rate(listed.removesuffix("%")))
    if name == "log-logistic" and len(sizes) in (0, 2):
        return LogLogistic(*map(parse_rate, sizes))
    raise InputError(
        f'"{value}" is not a speed. Write cpr:6%, smm:1%, abs:1.5%, psa:150, a speed for each '
        "month such as cpr:2%,4%,6%, or log-logistic:0.008,1.3. A model that depends on rates, "
        "such as ots, does not serve here.",
        field="prepayment",
    )


def cumulative_hazard(speed: Speed | None, months: int) -> Floats:
    """Return minus the log of the share left at each age from 0, or nothing if nobody prepays."""
    if speed is None:
        return np.empty(0)
    smm = np.broadcast_to(np.asarray(speed.smm(np.arange(1, months + 1)), np.float64), months)
    for month in np.flatnonzero(~((smm >= 0) & (smm <= 1))):
        raise InputError(
            f"the speed in month {month + 1} is {smm[month]:g}. Return monthly shares from 0 to 1.",
            field="prepayment",
        )
    return np.append(0.0, np.cumsum(-np.log1p(-np.minimum(smm, 1 - 1e-16))))


def yearly_speed(prepaid: Floats, exposed: Floats, exposed_months: Floats) -> Floats:
    """Return the CPR at which a balance loses `prepaid`, given that balance times its months."""
    is_real = (exposed > 1e-300) & (exposed_months > 0)
    share = np.clip(prepaid / np.where(is_real, exposed, np.inf), 0.0, 1.0)
    return np.asarray(1 - (1 - share) ** (12 * exposed / np.where(is_real, exposed_months, np.inf)))
