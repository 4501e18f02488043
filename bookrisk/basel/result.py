"""The outcome of Basel's shocks, and the outlier test."""

from dataclasses import dataclass, field

import pandas as pd

from bookrisk.basel.shocks import Shocks
from loanbook.results import Tabular

EVE_LIMIT = 0.15
"""Basel's outlier loses more economic value than this share of Tier 1 capital."""

NII_LIMIT = 0.05
"""The EU's limit on lost income, in the two parallel shocks."""

_PARALLEL = ("parallel_up", "parallel_down")


@dataclass(frozen=True, eq=False, kw_only=True)
class IrrbbResult(Tabular):
    """The outcome of Basel's shocks in money. A change is shocked minus base: a loss is negative.

    Attributes:
        eve: The economic value of equity on today's curve.
        nii: Net interest income over the coming year, if today's forward rates come true.
        delta_eve: The change in economic value, by scenario.
        delta_nii: The change in income, by scenario. Basel asks for the two parallel ones.
        shocks: The sizes that were used; of several currencies, the first one's.
        tier1: The capital for the outlier test, if it was given.
        notes: What was assumed, in plain words.
        by_currency: From `irrbb_by_currency`, each currency's own result.

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> result = pp.irrbb(zero, pp.Curve.flat(0.0), tier1=50)
        >>> result.worst, result.is_outlier
        ('parallel_up', True)

    Source:
        Basel Committee on Banking Supervision, "Interest rate risk in the banking book".
    """

    eve: float
    nii: float
    delta_eve: dict[str, float]
    delta_nii: dict[str, float]
    shocks: Shocks
    tier1: float | None = None
    notes: tuple[str, ...] = field(default=(), repr=False)
    by_currency: dict[str, "IrrbbResult"] = field(default_factory=dict, repr=False)

    @property
    def worst(self) -> str:
        """The scenario with the lowest economic value."""
        return min(self.delta_eve, key=self.delta_eve.__getitem__)

    @property
    def eve_loss(self) -> float:
        """The worst loss of economic value, positive; 0 if every scenario gains."""
        return max(0.0, -self.delta_eve[self.worst])

    @property
    def nii_loss(self) -> float:
        """The worst loss of income in the two parallel shocks, positive; 0 if both gain."""
        return max(0.0, *(-self.delta_nii[name] for name in _PARALLEL))

    @property
    def is_outlier(self) -> bool | None:
        """Whether `eve_loss` exceeds 15% of Tier 1; None without it."""
        return None if self.tier1 is None else self.eve_loss > EVE_LIMIT * self.tier1

    @property
    def is_nii_outlier(self) -> bool | None:
        """Whether `nii_loss` exceeds 5% of Tier 1; None without it."""
        return None if self.tier1 is None else self.nii_loss > NII_LIMIT * self.tier1

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each scenario.

        With Tier 1, the outlier columns are 1 past their limit. Each of several currencies adds its
        own changes, as `delta_eve_EUR` and `delta_nii_EUR`.
        """
        frame = pd.DataFrame({"delta_eve": self.delta_eve, "delta_nii": self.delta_nii})
        frame = frame.rename_axis("scenario").reset_index()
        frame["eve"], frame["nii"] = self.eve + frame["delta_eve"], self.nii + frame["delta_nii"]
        for code, own in self.by_currency.items():
            frame[f"delta_eve_{code}"] = frame["scenario"].map(own.delta_eve)
            frame[f"delta_nii_{code}"] = frame["scenario"].map(own.delta_nii)
        if self.tier1 is None:
            return frame
        eve, nii = frame["delta_eve"] / self.tier1, frame["delta_nii"] / self.tier1
        is_tested = frame["scenario"].isin(_PARALLEL)
        return frame.assign(
            eve_to_tier1=eve,
            nii_to_tier1=nii,
            outlier=(eve < -EVE_LIMIT).astype(int),
            nii_outlier=((nii < -NII_LIMIT) & is_tested).astype(int),
        )
