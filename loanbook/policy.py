"""How a rational holder uses an allowance or a bank's option, in a form that paths can follow.

The lattice works a `Policy` out, and the simulator and the scenario paths only read it. They do not
import the lattice, which therefore enters its planner in `PLANNERS`.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from loanbook.book import Book
from loanbook.speeds import Speed
from numerics.simd import inlined, kernel
from termstructure.arrays import Bools, Floats
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.models import Normal, ShortRateModel

USED, UNUSED, USING = range(3)
"""The kinds of region: where the holder leaves once this year's allowance is used, where they leave
if it is not, and where they use it. One that begins after its end is all but the rates between."""

EMPTY = 1e-9
"""A share under this is no loan at all."""


class Policy(NamedTuple):
    """One loan's choices just after each payment. The *share* is that of the scheduled loan."""

    decided: Floats  # the years until the choice is made, which a notice period brings forward
    usable: Floats  # by how much the allowance lowers the share
    renews: Bools  # whether the next payment has a new allowance
    spacing: float  # level i stands for a share of 1 − i · spacing
    lowest: int  # the level that is a share of 0, if the value between levels is a cubic
    regions: Floats  # [payment, coupon, level, kind, edge]: the rates at its beginning and end
    coupons: Floats  # [payment, 3]: the lowest rate of its period, the spacing and their number


class Choices(NamedTuple):
    """What a holder who has not yet left does on some paths: [payment, path]."""

    share: Floats  # after any use of the allowance
    state: Floats  # `USED` or `UNUSED`, as the next payment finds the allowance
    leaves: Floats  # 1 where leaving is best, and else 0


Planner: TypeAlias = Callable[[Book, Curve, ShortRateModel, Speed | None, float], list[Policy]]
PLANNERS: list[Planner] = []


def plan_policies(
    book: Book, curve: Curve, model: ShortRateModel | None, speed: Speed | None, tenor: float = 0.0
) -> list[Policy]:
    """Return each loan's policy, given background prepayment. Without a model, rates are known.

    The regions are those of the continuous zero rate for `tenor` years, by default the short rate.
    """
    if model is not None and not model.has_lattice:
        book.refuse(
            np.ones(len(book), np.bool_),
            "allowance" if book.allowance[0] else "option_holder",
            lambda _: (
                f"its best use comes from a lattice, and the {model.name} model has none. Choose "
                "lognormal, normal, hull-white or black-karasinski."
            ),
        )
    if not PLANNERS:
        raise InputError("the best use of an option needs the lattice. Import it, or prepay.")
    return PLANNERS[0](book, curve, model or Normal(vol=0.0), speed, tenor)


def follow(policy: Policy, rates: Floats, coupons: Floats | None = None) -> Choices:
    """Follow a policy, given its rates when the first so many choices are made.

    A loan whose rate is reset also needs that of each payment's period. Both are [payment, path].
    """
    choices, places = Choices(*np.empty((3, *rates.shape))), np.zeros((0, 0))
    if coupons is not None and policy.regions.shape[1] > 1:
        lowest, spacing, count = policy.coupons[: len(rates)].T[..., None]
        places = np.clip((coupons[: len(rates)] - lowest) / spacing, 0.0, count - 1)
    _follow(policy, np.ascontiguousarray(rates), np.ascontiguousarray(places), choices)
    return choices


@kernel
def _follow(policy: Policy, rates: Floats, places: Floats, choices: Choices) -> None:
    lowest = policy.regions.shape[2] - 1
    for p in range(len(rates)):
        for path in range(rates.shape[1]):
            share, rate = choices.share[p - 1, path] if p else 1.0, rates[p, path]
            state = int(choices.state[p - 1, path]) if p else UNUSED
            regions = policy.regions[p, :, min(int((1 - share) / policy.spacing + 0.5), lowest)]
            place = places[p, path] if len(places) else 0.0
            leaves = _is_within(regions, place, state, rate)
            if state == UNUSED and (leaves or _is_within(regions, place, USING, rate)):
                rest = share - policy.usable[p]
                state = USED if policy.usable[p] else UNUSED
                share = rest if rest > EMPTY else 0.0
            choices.state[p, path] = UNUSED if policy.renews[p] else state
            choices.share[p, path], choices.leaves[p, path] = share, leaves


@inlined
def _is_within(regions: Floats, place: float, kind: int, rate: float) -> bool:
    """Say whether a rate lies in a region, at a place among the coupons."""
    begins, ends = _edge(regions, place, kind, 0), _edge(regions, place, kind, 1)
    return begins < rate < ends if begins <= ends else not ends <= rate <= begins


@inlined
def _edge(regions: Floats, place: float, kind: int, edge: int) -> float:
    """Interpolate between two coupons' edges, unless one of them lies beyond all rates."""
    part = place % 1
    below, above = regions[int(place), kind, edge], regions[int(place) + (part > 0), kind, edge]
    return float(below + (part if abs(above - below) < 1 else round(part)) * (above - below))
