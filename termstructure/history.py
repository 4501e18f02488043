"""A curve's quotes, day by day."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from termstructure.arrays import Dates, Floats
from termstructure.compounding import Compounding
from termstructure.curve import Curve
from termstructure.dates import DateLike, parse_date
from termstructure.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveHistory:
    """Quotes of one kind on many dates. The other attributes are those of `Curve`.

    Attributes:
        dates: The days, earliest first and each once.
        tenors: The maturities in years, rising.
        quotes: A row for each date and a column for each tenor; NaN where there is no quote.

    Example:
        >>> history = CurveHistory(
        ...     dates=["2025-06-27", "2025-06-30"],
        ...     tenors=[1, 10],
        ...     quotes=[[0.040, 0.043], [0.041, 0.044]],
        ...     kind="zero",
        ...     compounding="continuous",
        ... )
        >>> round(history.curve("2025-06-27").zero_rate(10), 6)
        0.043
    """

    dates: Dates
    tenors: Floats
    quotes: Floats
    kind: str
    compounding: Compounding
    interpolation: str = "log-linear"

    def __post_init__(self) -> None:
        dates, quotes = np.array(self.dates, "datetime64[D]"), np.array(self.quotes, np.float64)
        vars(self).update(dates=dates, tenors=np.array(self.tenors, np.float64), quotes=quotes)
        if quotes.shape != (len(dates), len(self.tenors)) or not quotes.size:
            raise InputError(
                "give a row for each date and a column for each tenor.", field="quotes"
            )
        if not (dates[1:] > dates[:-1]).all():
            raise InputError(
                "they are not in order. List each once, earliest first.", field="dates"
            )

    def curve(self, date: DateLike | None = None) -> Curve:
        """Return the curve of that date, by default the latest, from the tenors quoted on it."""
        row = len(self.dates) - 1 if date is None else self._row(parse_date(date))
        quoted = np.isfinite(self.quotes[row])
        return Curve(
            tenors=self.tenors[quoted],
            quotes=self.quotes[row, quoted],
            kind=self.kind,
            compounding=self.compounding,
            interpolation=self.interpolation,
            date=parse_date(self.dates[row]),
        )

    def _row(self, date: dt.date) -> int:
        row = int(np.searchsorted(self.dates, np.datetime64(date)))
        if row == len(self.dates) or self.dates[row] != np.datetime64(date):
            nearest = " or ".join(map(str, self.dates[max(row - 1, 0) : row + 1]))
            raise InputError(
                f"there is no curve for {date}. The nearest is {nearest}.", field="date"
            )
        return row
