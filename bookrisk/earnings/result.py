"""Profits by period and path, and Yoshifuji's measures of their risk."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np
import pandas as pd

from loanbook.results import Tabular
from termstructure.arrays import Floats
from termstructure.units import Tenor, parse_tenors

PARTS = ("funds_profit", "redemption", "sales", "valuation")


@dataclass(frozen=True, eq=False, kw_only=True)
class Earnings(Tabular):
    """Each period's profit in money, not discounted. The parts are [period, path].

    A risk is the distance from the expected profit down to a bad one, so it is positive. It is 0
    where rarer losses pull the mean below the percentile.

    Attributes:
        ends: When the periods end, in years.
        funds_profit: Interest earned, less interest paid and the cost of funding.
        redemption: Principal repaid less its book value, and penalties.
        sales: The clean price of the bonds sold, less their book value.
        valuation: The change in the unrealised gain.
        opening_gain: The unrealised gain today. Over the book's life, earnings exceed total returns
            by this.
        confidence: The level of the risks, such as 0.99.
        error: How far any period's expected profit or risk may lie from that of pricing every loan
            on every path, in money. It is 0 if nothing was interpolated or grouped.
        notes: What was assumed, in plain words.
        earnings_error: The same for the earnings and their risk alone, which is usually far less.

    Example:
        >>> import prepay as pp
        >>> bond = pp.BankingBook(kind="bond", balance=100, rate=0.04, term_months=60)
        >>> market = pp.Curve.flat(0.04), pp.TwoFactorHJM(0.007, 0.5, 0.006)
        >>> result = pp.ear(bond, *market, horizon="1Y", paths=64, funding=None)
        >>> bool((result.expanded_var > result.ear).all())
        True

    Source:
        Yoshifuji, "The EaR Model and the Expanded VaR Model".
    """

    ends: Floats
    funds_profit: Floats = field(repr=False)
    redemption: Floats = field(repr=False)
    sales: Floats = field(repr=False)
    valuation: Floats = field(repr=False)
    opening_gain: float
    confidence: float
    error: float = 0.0
    notes: tuple[str, ...] = field(default=(), repr=False)
    earnings_error: float = 0.0

    @property
    def earnings(self) -> Floats:
        """The profit by the cost method, which is funds profit, redemption and sales."""
        return self.funds_profit + self.redemption + self.sales

    @property
    def total_return(self) -> Floats:
        """The profit by the market method, which is earnings and valuation."""
        return self.earnings + self.valuation

    @property
    def expected_earnings(self) -> Floats:
        """Each period's earnings, averaged over the paths."""
        return np.asarray(self.earnings.mean(axis=1))

    @property
    def expected_total_return(self) -> Floats:
        """Each period's total return, averaged over the paths."""
        return np.asarray(self.total_return.mean(axis=1))

    @property
    def ear(self) -> Floats:
        """Earnings at risk, down to the percentile: Yoshifuji's second measure."""
        return self._to_percentile(self.earnings)

    @property
    def expanded_var(self) -> Floats:
        """The distance from the expected total return down to its percentile, by period."""
        return self._to_percentile(self.total_return)

    @property
    def ear_normal(self) -> Floats:
        """Earnings at risk as 2.33 standard deviations at 99%: his first measure."""
        return self._as_normal(self.earnings)

    @property
    def expanded_var_normal(self) -> Floats:
        """The expanded value at risk as 2.33 standard deviations at 99%, by period."""
        return self._as_normal(self.total_return)

    def _to_percentile(self, profits: Floats) -> Floats:
        moves = profits - profits[:, :1]  # so that a profit without risk has exactly none
        bad = np.quantile(moves, 1 - self.confidence, axis=1)
        return np.asarray(np.maximum(moves.mean(axis=1) - bad, 0.0))

    def _as_normal(self, profits: Floats) -> Floats:
        return np.asarray(
            NormalDist().inv_cdf(self.confidence) * (profits - profits[:, :1]).std(axis=1)
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each period. The four parts are expected values."""
        names = ("expected_earnings", "ear", "expected_total_return", "expanded_var")
        risks = {
            name: getattr(self, name) for name in (*names, "ear_normal", "expanded_var_normal")
        }
        parts = {name: getattr(self, name).mean(axis=1) + 0.0 for name in PARTS}
        periods = np.arange(1, len(self.ends) + 1)
        return pd.DataFrame({"period": periods, **risks, **parts, "end": self.ends})


class StrategyComparison(Mapping[str, Earnings], Tabular):
    """The earnings of several strategies on the same paths, by name.

    Example:
        >>> import prepay as pp
        >>> bond = pp.BankingBook(kind="bond", balance=100, rate=0.04, term_months=60)
        >>> market = pp.Curve.flat(0.04), pp.TwoFactorHJM(0.007, 0.5, 0.006)
        >>> results = pp.compare_strategies(bond, *market, strategies="AC", horizon="1Y", paths=8)
        >>> results.risk_and_return()["strategy"].tolist()
        ['A', 'C']

    Source:
        Yoshifuji, "The EaR Model and the Expanded VaR Model".
    """

    def __init__(self, results: Mapping[str, Earnings]) -> None:
        self._results = dict(results)

    def __getitem__(self, name: str) -> Earnings:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self)}>"

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each strategy and period."""
        frames = {name: result.to_frame() for name, result in self.items()}
        return pd.concat(frames, names=["strategy"]).reset_index(0).reset_index(drop=True)

    def risk_and_return(self, near: Tenor = "2Y") -> pd.DataFrame:
        """Return each strategy's averages per period, over the `near` future and over all periods.

        `years` says which. This is Yoshifuji's Diagram 9.
        """
        frame, (soon,) = self.to_frame(), parse_tenors("near", [near])
        ends = frame["end"].unique()
        spans = sorted({ends[ends <= soon + 1e-9].max(initial=ends[0]), ends[-1]})
        means = {
            years: frame[frame["end"] <= years].groupby("strategy", sort=False).mean()
            for years in spans
        }
        table = pd.concat(means, names=["years"]).drop(columns=["period", "end", *PARTS])
        return pd.DataFrame(table.swaplevel().reset_index())
