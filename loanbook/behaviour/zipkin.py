"""Zipkin's model, as in Kiyama and others, Appendix 4: one speed for each band of rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from loanbook.behaviour.maths import step_up
from loanbook.behaviour.protocol import EXACT, Compiled, PrepaymentInputs, Spacing, require
from loanbook.speeds import CPRVector, cpr_to_smm
from numerics.simd import formula
from termstructure.arrays import Floats
from termstructure.errors import check_list, check_rate, choose

_RATES = {
    "incentive": (1.0, 0.0, 0.0),
    "market-rate": (0.0, 1.0, 0.0),
    "short-rate": (0.0, 0.0, 1.0),
}


@dataclass(frozen=True, kw_only=True)
class Zipkin:
    """A step function of a rate. The default bands are illustrative.

    Attributes:
        edges: Rising decimals that part the bands.
        cprs: A yearly speed for each band, from the lowest; one more than there are edges.
        on: The rate that is banded: `incentive`, which also suits deposits, `market-rate` or
            `short-rate`.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> customers = pp.Zipkin(edges=[0.0], cprs=[0.05, 0.30])
        >>> round(pp.simulate(loan, curve, model, prepayment=customers, paths=256).cpr_life, 2)
        0.1

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, *Interest Rate Risk of Banking Accounts*, Appendix
        4.
    """

    edges: Sequence[float] = (0.0, 0.01, 0.02)
    cprs: Sequence[float] = (0.06, 0.12, 0.25, 0.4)
    on: str = "incentive"

    name = "zipkin"
    has_memory = False

    def __post_init__(self) -> None:
        vars(self).update(
            edges=tuple(check_rate("edges", edge) for edge in check_list("edges", self.edges)),
            cprs=CPRVector(check_list("cprs", self.cprs)).rates,
            on=choose("on", self.on, {name: name for name in _RATES}),
        )
        require(self, "edges", all(a < b for a, b in pairwise(self.edges)), "rising")
        bands = len(self.edges) + 1
        require(self, "cprs", len(self.cprs) == bands, f"{bands} speeds, one for each band")

    def __call__(self, month: PrepaymentInputs) -> Floats:
        """Return the share prepaid in the month."""
        return _smm(month, self.compiled().parameters, EXACT)

    def compiled(self) -> Compiled:
        """Return the formula with its parameters."""
        parameters = np.array(self.edges, float), cpr_to_smm(np.array(self.cprs)), _RATES[self.on]
        return Compiled(_smm, parameters, reads_short_rate=self.on == "short-rate")


@formula
def _smm(month: PrepaymentInputs, parameters: Any, spacing: Spacing) -> Floats:
    edges, speeds, (on_incentive, on_market, on_short) = parameters
    rate = (
        on_incentive * month.incentive + on_market * month.market_rate + on_short * month.short_rate
    )
    smm: Floats = 0.0 * rate + speeds[0]
    gap = spacing.short if on_short else spacing.long
    for band in range(len(edges)):
        smm = smm + (speeds[band + 1] - speeds[band]) * step_up(rate - edges[band], gap)
    return smm
