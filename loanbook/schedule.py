"""A repayment schedule that the user spells out."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from numpy.typing import ArrayLike

from termstructure.arrays import finite
from termstructure.dates import DateLike, parse_date
from termstructure.errors import InputError, check_rate
from termstructure.units import Tenor, parse_tenors


@dataclass(frozen=True, init=False)
class Schedule:
    """Any pattern of repayments. Give `times` or `dates`, and `principal` or `payments`.

    Interest is paid with each entry, on the balance since the entry before. Dates up to the
    valuation date are history, and the last of them starts the present period. The amounts still to
    come must repay the loan's balance.

    Attributes:
        times: Years from today, or tenors such as `6M`.
        dates: Payment dates.
        principal: Money repaid at each, besides interest. A negative amount is an advance, which
            may start from a balance of 0.
        payments: Money paid at each, interest included.
        rates: The yearly rate, a decimal, for the period that ends at each; by default the loan's.

    Example:
        >>> import prepay as pp
        >>> schedule = Schedule(times=["1Y", "2Y"], principal=[40, 60])
        >>> pp.Loan(balance=100, rate=0.05, schedule=schedule).cash_flows().cash_flow.tolist()
        [45.0, 63.0]
    """

    times: tuple[float, ...]
    dates: tuple[dt.date, ...]
    principal: tuple[float, ...]
    payments: tuple[float, ...]
    rates: tuple[float, ...]

    def __init__(
        self,
        *,
        times: Iterable[Tenor] | None = None,
        dates: Iterable[DateLike] | None = None,
        principal: ArrayLike | None = None,
        payments: ArrayLike | None = None,
        rates: ArrayLike | None = None,
    ) -> None:
        if (times is None) == (dates is None) or (principal is None) == (payments is None):
            raise InputError(
                "give either times or dates, and principal or payments.", field="schedule"
            )
        years = () if times is None else tuple(parse_tenors("times", times).tolist())
        days = () if dates is None else tuple(parse_date(date, "dates") for date in dates)
        for before, after in pairwise(days):
            if after <= before:
                raise InputError(
                    f"{after} follows {before}. List each once, in order.", field="dates"
                )
        vars(self).update(times=years, dates=days)
        count = len(years or days)
        for name, given in {"principal": principal, "payments": payments, "rates": rates}.items():
            values = () if given is None else tuple(finite(name, given).ravel().tolist())
            if given is not None and (len(values) != count or not count):
                raise InputError(
                    f"there are {len(values)} entries for {count} payments. "
                    "Give one for each, and at least one.",
                    field=name,
                )
            vars(self)[name] = values
        for rate in self.rates:
            check_rate("rates", rate)

    @property
    def advances(self) -> float:
        """All the money that the schedule lends."""
        return -sum(min(amount, 0.0) for amount in self.principal or self.payments) + 0.0
