"""What every method of value at risk returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from loanbook.results import Tabular
from termstructure.arrays import Floats


class Findings(NamedTuple):
    """One method's work.

    Attributes:
        rows: The figures at each horizon, by the horizon in years.
        shares: The last horizon's value at risk and expected shortfall: [2, position], or None.
    """

    value: float
    rows: dict[float, dict[str, float]]
    losses: Floats | None
    shares: Floats | None
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class ValueAtRisk(Tabular):
    """Losses in money, counted as positive. The single figures are for the longest horizon.

    Attributes:
        method: How the losses were found.
        measure: `horizon` for the loss at the horizon, `worst` for the worst loss until then.
        confidence: The chance, a decimal, that the loss is at most `var`.
        horizon: The longest horizon, in years.
        value: The book's value today.
        var: The value at risk.
        expected_shortfall: The average loss in the worst `1 − confidence` of cases.
        var_low: With `var_high`, a 95% confidence interval for `var`, given how many scenarios or
            changes it rests on.
        interpolation_error: As a share of `var`, how far it and the shortfall may lie from those of
            pricing every loan on every path. It is 0 if nothing was interpolated or grouped.
        by_horizon: The figures at each horizon, as `to_frame` gives them.
        contributions: If asked for, `var` and `expected_shortfall` by position or group. They add
            up to the book's.
        losses: The loss in each scenario, or None for the methods that use sensitivities.
        notes: What was assumed, in plain words.

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> shifts = {"up": 0.01, "down": -0.01}
        >>> result = pp.value_at_risk(zero, pp.Curve.flat(0.0), scenarios=shifts)
        >>> result.losses.round(2).tolist()
        [4.88, -5.13]
    """

    method: str
    measure: str
    confidence: float
    horizon: float
    value: float
    var: float
    expected_shortfall: float
    var_low: float
    var_high: float
    interpolation_error: float
    by_horizon: pd.DataFrame = field(repr=False)
    contributions: pd.DataFrame | None = field(repr=False)
    losses: Floats | None = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each horizon, given in years and as a `label`.

        Simulated paths add `worst_var` and `worst_expected_shortfall`, which are Kiyama's figures
        for the worst loss until that horizon.
        """
        return self.by_horizon.copy()
