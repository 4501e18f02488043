"""The terms by which a loan's rate changes: its index, its limits, and steps on known dates."""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from termstructure.arrays import Floats
from termstructure.bootstrap import coupon_times
from termstructure.curve import Curve
from termstructure.dates import parse_date
from termstructure.errors import InputError, check_number, check_rate
from termstructure.units import NUMBER, is_tenor, parse_rate, parse_tenors

MARKET = "market"
"""The index that is the market rate for as long as the new rate will hold."""

RESET_RATES = ("margin", "rate_floor", "rate_cap", "first_cap", "periodic_cap")
RESET_NUMBERS = {
    **dict.fromkeys(("reset_months", "next_reset_months", *RESET_RATES), float("nan")),
    "pass_through": 1.0,
}
RESET_COLUMNS = ("index", *RESET_NUMBERS)
"""The columns of a floating rate. A loan has one if it has `reset_months`."""


class MarketRate(NamedTuple):
    """The par rate for `tenor` years, with `frequency` coupons a year."""

    tenor: float
    frequency: float = 2.0

    @property
    def dates(self) -> Floats:
        """The years from the rate's start to each of its coupons."""
        return coupon_times(self.tenor, self.frequency)

    def forward(self, log_discount: Callable[[Floats], Floats], starts: Floats) -> Floats:
        """Return the rate that a curve implies from each start, in years: [..., start]."""
        offsets = np.append(0.0, self.dates)
        times, at = np.unique(np.round(starts[:, None] + offsets, 12), return_inverse=True)
        discounts, at = np.exp(log_discount(times)), at.reshape(len(starts), -1)
        lengths, annuity = np.diff(offsets), np.zeros(discounts[..., at[:, 0]].shape)
        if len(starts) < len(lengths):  # loop over whichever are fewer
            for start, dates in enumerate(at):
                annuity[..., start] = (discounts.take(dates[1:], axis=-1) * lengths).sum(axis=-1)
        else:
            for coupon, length in enumerate(lengths, 1):
                annuity += length * discounts[..., at[:, coupon]]
        return np.asarray((discounts[..., at[:, 0]] - discounts[..., at[:, -1]]) / annuity)

    def today(self, curve: Curve) -> float:
        """Return the rate on the curve's date."""
        return float(self.forward(curve.log_discount, np.zeros(1))[0])


def as_index(entry: Any) -> str | float | None:
    """Return `market`, a tenor in years, or None for a blank."""
    if entry is None:
        return None
    if not isinstance(entry, str) or is_tenor(entry):
        return float(parse_tenors("index", [entry])[0])
    if entry.strip().lower() == MARKET:
        return MARKET
    raise InputError(
        f'"{entry}" is not a market rate. Write market, or the tenor of the rate that it follows, '
        "such as 3M. An administered rate needs a banking book: var, ear, irrbb or gap."
    )


@dataclass(frozen=True)
class RateSteps:
    """Rates that hold from known moments on: each an age in months or a date, with its rate."""

    steps: tuple[tuple[float | dt.date, float], ...]

    @property
    def has_dates(self) -> bool:
        """Whether the steps are given by date."""
        return isinstance(self.steps[0][0], dt.date)

    def __str__(self) -> str:
        return " then ".join(f"{100 * rate:.10g}% from:{start}" for start, rate in self.steps)


_STEP = re.compile(r"(\S+?(?: ?(?:%|bps?))?) +from: ?(\S+)", re.I)


def as_rate_steps(entry: Any) -> RateSteps | None:
    """Accept a spelling such as `5% from:24 then 6% from:36`, or rates by age or by date."""
    if entry is None or isinstance(entry, RateSteps):
        return entry
    if isinstance(entry, Mapping):
        pairs = list(entry.items())
    elif isinstance(entry, str) and entry.strip().lower() in ("", "none"):
        return None
    else:
        parts = [_STEP.fullmatch(part) for part in re.split(r" +then +| *; *", str(entry).strip())]
        pairs = [(part[2], parse_rate(part[1])) for part in parts if part]
        if len(pairs) < len(parts):
            raise InputError(
                f'"{entry}" is not a list of steps. Give each new rate with the age in months or '
                'the date from which it holds, as in "5% from:24 then 6% from:36".'
            )
    steps = [(_step_start(start), check_rate("rate_steps", rate)) for start, rate in pairs]
    starts: list[Any] = [start for start, _ in steps]
    if len(set(map(type, starts))) > 1 or starts != sorted(set(starts)):
        raise InputError(
            f'"{entry}" is not in order. List each step once, earliest first, and either all by '
            "age or all by date."
        )
    return RateSteps(tuple(steps)) if steps else None


def _step_start(start: Any) -> float | dt.date:
    if isinstance(start, str) and re.fullmatch(NUMBER, start) and len(start) < 8:
        start = float(start)
    if isinstance(start, str | dt.date | np.datetime64):
        return parse_date(start, "")
    return float(check_number("rate_steps", start, minimum=0))
