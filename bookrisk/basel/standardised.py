"""Basel's standardised method: payments in 19 time buckets, each discounted from its midpoint.

A floating rate repays its principal at the next reset, and leaves its margin in the later buckets.
Customers' options become speeds that the scenario scales: loans prepay, and a share of the term
deposits is redeemed overnight. Traded options, those of wholesale customers, and the floors and
caps of floating rates are repriced in full, with the volatility a quarter higher in each scenario.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bookrisk.basel.shocks import Scenario
from bookrisk.book import ResolvedBook
from bookrisk.book.cash_flows import AMOUNTS, CashFlows, cash_flows_of
from bookrisk.book.kinds import HEDGES, OPEN_ENDED
from greeks.portfolio import WeightedLoans
from loanbook import Speed
from loanbook.pricer import Engine
from loanbook.speeds import cpr_to_smm
from loanbook.timetable import TIME_TOLERANCE
from termstructure import Curve, ShortRateModel, VolCurve
from termstructure.arrays import Bools, Floats, Ints

BUCKET_ENDS = np.array([1 / 360, 1 / 12, 0.25, 0.5, 0.75, 1, 1.5, *range(2, 11), 15, 20])
MIDPOINTS = np.array(
    [0.0028, 0.0417, 0.1667, 0.375, 0.625, 0.875, 1.25, 1.75, *np.arange(2.5, 10), 12.5, 17.5, 25]
)
VOL_MULTIPLIER = 1.25
BASE = Scenario(0, 0, 0, 1, 1)


def midpoints(times: Floats) -> Floats:
    """Return the midpoint of the bucket that holds each time. A bucket includes its end."""
    return np.asarray(MIDPOINTS[np.searchsorted(BUCKET_ENDS, times - TIME_TOLERANCE)])


@dataclass(frozen=True)
class ScaledSpeed:
    """A speed whose yearly rate is a multiple of another's, and at most 100%."""

    speed: Speed
    multiple: float

    def smm(self, month: Ints) -> Floats:
        """Return the share prepaid in each given month of a loan's life."""
        cpr = 1 - (1 - np.asarray(self.speed.smm(month))) ** 12
        return cpr_to_smm(np.minimum(self.multiple * cpr, 1.0))


@dataclass(frozen=True, eq=False)
class Standardised:
    """A resolved book with its baseline prepayment `speed` and its share of early `redemption`."""

    resolved: ResolvedBook
    speed: Speed | None
    redemption: float

    def is_automatic(self, part: WeightedLoans) -> Bools:
        """Return which of a part's loans have an option that is repriced in full."""
        bank = self.resolved.bank
        is_rational = bank.is_kind(*HEDGES, "bond") | bank.customer.map(
            lambda customer: customer == "wholesale"
        )
        return np.asarray(part.has_option & (is_rational[part.rows] | (part.book.holder < 0)))

    @property
    def automatic(self) -> list[WeightedLoans]:
        """The loans with such an option, which follow no speed."""
        masks = ((part, self.is_automatic(part)) for part in self.resolved.parts)
        return [
            replace(part.take(is_automatic), prepays=False)
            for part, is_automatic in masks
            if is_automatic.any()
        ]

    def cash_flows(self, scenario: Scenario, with_automatic: bool = True) -> Iterator[CashFlows]:
        """Yield the fixed-rate payments in a scenario."""
        resolved, share = self.resolved, min(scenario.redemption * self.redemption, 1.0)
        is_hedge, is_demand = resolved.bank.is_kind(*HEDGES), resolved.bank.is_kind(*OPEN_ENDED)
        for part in (part for part in resolved.parts if not part.book.is_floating.any()):
            is_automatic, is_asset = self.is_automatic(part), part.book.sign > 0
            is_plain = ~is_automatic & ~is_demand[part.rows]
            is_redeemable = is_plain & part.has_option & ~is_asset
            follows_speed = is_plain & is_asset & ~is_hedge[part.rows]
            for chosen, speed, redeemed in (
                (follows_speed, self._speed(scenario), 0.0),
                (is_redeemable, None, share),
                (is_demand[part.rows], None, 1.0),
                (is_plain & ~follows_speed & ~is_redeemable, None, 0.0),
                (is_automatic & with_automatic, None, 0.0),
            ):
                for flows in (
                    cash_flows_of(part.take(chosen), resolved.curve, speed) if chosen.any() else ()
                ):
                    yield from _redeemed(flows, redeemed)

    def floating(self, scenario: Scenario, curve: Curve) -> Iterator[CashFlows]:
        """Yield the floating-rate payments on a scenario's curve, but for automatic options'."""
        resolved, speed = self.resolved, self._speed(scenario)
        yield from resolved.reset_terms.floating(resolved.curve, speed)
        for part in resolved.parts:
            if (chosen := part.book.is_floating & ~self.is_automatic(part)).any():
                yield from cash_flows_of(part.take(chosen), curve, speed)

    def _speed(self, scenario: Scenario) -> Speed | None:
        return self.speed and ScaledSpeed(self.speed, scenario.prepayment)

    def _to_next_reset(self, scenario: Scenario) -> Iterator[CashFlows]:
        terms, bank = self.resolved.reset_terms, self.resolved.bank
        for flows in terms.floating(self.resolved.curve, self._speed(scenario), True):
            assert flows.coupon
            margins = flows.coupon.accrual_notional * (
                flows.coupon.margin - bank.loans.servicing[flows.rows]
            )
            if flows.coupon.accrual_notional[0].any():  # the rate is reset today
                nothing = np.zeros_like(margins)
                yield replace(flows, interest=margins, principal=nothing, penalty=nothing)
                yield _overnight(flows, 1.0)
                continue
            head = flows.until(terms.first_reset(flows.rows))
            yield replace(head, interest=head.interest + margins)

    def value(self, scenario: Scenario, curve: Curve) -> float:
        """Return the value of all the buckets on the scenario's curve."""
        total = float(
            self.resolved.cash.sum()
            + self.resolved.floating_notional.sum() * curve.discount(MIDPOINTS[0])
        )
        for source in (self.cash_flows(scenario), self._to_next_reset(scenario)):
            for flows in source:
                times = midpoints(flows.times)[:, None]
                total += float(
                    np.sum(flows.cash * np.exp(curve.log_discount(times) - times * flows.spread))
                )
        return total

    def options(self, curve: Curve, model: ShortRateModel, pricer: Engine) -> float:
        """Return what the automatic options are worth to the bank."""
        costs = (
            part.weight @ part.value(curve, model, pricer).option_value for part in self.automatic
        )
        rows = np.flatnonzero(self.resolved.bank.has_limits)
        limits = self.resolved.reset_terms.limits(rows, prepays=False) if len(rows) else []
        worth = (part.weight @ part.value(curve, model, pricer).value for part in limits)
        return float(sum(worth) - sum(costs))


def stressed(model: ShortRateModel) -> ShortRateModel:
    """Return the model with a quarter more volatility."""
    vols = model.vol_curve
    return model.with_vol(VolCurve(vols.tenors, VOL_MULTIPLIER * np.array(vols.vols)))


def _redeemed(flows: CashFlows, share: float) -> Iterator[CashFlows]:
    """The payments that are left, and a share of the balances that is repaid overnight."""
    if not share:
        yield flows
        return
    yield replace(flows, **{name: (1 - share) * getattr(flows, name) for name in AMOUNTS})
    yield _overnight(flows, share)


def _overnight(flows: CashFlows, share: float) -> CashFlows:
    """Return a share of the balances as one payment in the first bucket."""
    now, nothing = np.zeros(1), np.zeros((1, len(flows.rows)))
    principal = share * flows.principal.sum(axis=0, keepdims=True)
    return CashFlows(
        flows.rows, now, now, 0.0, now, nothing, principal, nothing, nothing, flows.spread
    )
