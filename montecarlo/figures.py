"""From tallies to figures. Any leading axes of a tally, such as replicates, carry through."""

import numpy as np

from montecarlo.schedules import Schedules, add_up, earlier
from montecarlo.tally import AFTER, BEFORE, DEFLATED_EXTRA, DEFLATOR, LEFT
from termstructure.arrays import Bools, Floats
from termstructure.curve import Curve

SPREAD_LIMIT = 0.99


def receipts(
    schedules: Schedules,
    before: Floats,
    after: Floats,
    strip: str | None,
    extra: Floats | float = 0.0,
) -> Floats:
    """What the holder of a strip, or of the whole, gets from each payment, with the side's sign.

    Penalties go with the interest.
    """
    interest, scheduled, prepaid, penalty = schedules.flows(before, after)
    sign = schedules.sign[:, None]
    income, principal = sign * interest + penalty + extra, sign * (scheduled + prepaid)
    return np.asarray(principal if strip == "po" else income if strip else income + principal)


def present_values(schedules: Schedules, tally: Floats, curve: Curve, strip: str | None) -> Floats:
    """Of each payment, before any spread."""
    extra = tally[..., DEFLATED_EXTRA, :, :] if tally.shape[-3] > DEFLATED_EXTRA else 0.0
    flows = receipts(schedules, tally[..., BEFORE, :, :], tally[..., AFTER, :, :], strip, extra)
    return flows * curve.discount(schedules.time)


def fixed_values(
    schedules: Schedules, tally: Floats | None, curve: Curve, strip: str | None
) -> Floats:
    """The same if rates cause no prepayment: on the tally's paths, or else on the curve."""
    flows = receipts(schedules, earlier(schedules.survival), schedules.survival, strip)
    deflators = 1.0 if tally is None else tally[..., DEFLATOR, :, :]
    return np.asarray(flows * deflators * curve.discount(schedules.time))


def at_spread(values: Floats, times: Floats, spread: Floats) -> Floats:
    """The sum of payments' present values at a further continuous spread."""
    return add_up(values * np.exp(-spread[..., None] * times))


def solve_spread(values: Floats, times: Floats, target: Floats) -> Floats:
    """The spread at which present values add up to `target`, or NaN if none within the limit does.

    The log of the sum is convex and nearly linear in the spread, which suits Newton's method.
    """
    spread = np.zeros(np.broadcast_shapes(values.shape[:-1], target.shape))
    is_open = np.ones(spread.shape, np.bool_)
    with np.errstate(all="ignore"):
        for _ in range(50):
            each = values * np.exp(-spread[..., None] * times)
            worth = add_up(each)
            step = np.log(worth / target) * worth / add_up(each * times)
            spread = np.where(is_open, np.clip(spread + step, -1.0, 1.0), spread)
            is_open &= (np.abs(step) > 1e-13) & (np.abs(spread) < 1)
            if not is_open.any():
                break
    return np.where(np.abs(spread) <= SPREAD_LIMIT, spread, np.nan)


def average_life(schedules: Schedules, survival: Floats) -> Floats:
    """The years until the bank receives the average unit of principal."""
    _, scheduled, prepaid, _ = schedules.flows(earlier(survival), survival)
    return add_up((scheduled + prepaid) * schedules.time)


def yearly_speed(prepaid: Floats, exposed: Floats, exposed_months: Floats) -> Floats:
    """The CPR at which a balance loses `prepaid`, given that balance times the period's months."""
    is_real = (exposed > 1e-300) & (exposed_months > 0)
    share = np.clip(prepaid / np.where(is_real, exposed, np.inf), 0.0, 1.0)
    return np.asarray(1 - (1 - share) ** (12 * exposed / np.where(is_real, exposed_months, np.inf)))


def mean_speed(schedules: Schedules, survival: Floats, within: Bools | bool = True) -> Floats:
    """The CPR over some payments, weighted by the balance that could prepay."""
    exposed = earlier(survival) * schedules.balance * within * (schedules.months > 0)
    prepaid = (earlier(survival) - survival) * schedules.balance * within
    return yearly_speed(add_up(prepaid), add_up(exposed), add_up(exposed * schedules.months))


def survival_of(tally: Floats) -> Floats:
    """The mean survival."""
    return tally[..., LEFT, :, :]
