"""Rates that banks set themselves, after Kiyama, Yamashita, Yoshiba and Yoshida.

Each is reviewed once a month against a market rate, and moves late and in steps. A lag is
exponential with mean 1/λ months, so a revision that is due happens in any one month with
probability `1 − exp(−λ)`, however long it has waited.

`review` is the rule itself, for one month of many paths. `expected` is its average over a market
that is uncertain around the forward rates: triggers and rounding then cancel, and the lag is left.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from termstructure.arrays import Bools, Floats
from termstructure.errors import InputError, check_list, check_number, check_rate
from termstructure.units import Tenor, parse_tenors

_TOLERANCE = 1e-12
"""Keeps a move of exactly one trigger, or half a step, from being lost to rounding."""


class RateState(NamedTuple):
    """An administered rate after a review, by path.

    Attributes:
        rate: The rate in force, a decimal.
        anchor: The market rate when it was last revised.
        is_due: Whether a revision has been triggered and is still to come.
    """

    rate: Floats
    anchor: Floats
    is_due: Bools


@runtime_checkable
class Administered(Protocol):
    """Anything that follows a market rate by a monthly rule.

    Example:
        >>> isinstance(ShortPrime(), Administered)
        True
    """

    @property
    def tenor(self) -> Tenor:
        """The tenor of the market rate that it follows."""

    def start(self, market: float) -> RateState:
        """Return where it stands today, on one path."""

    def review(self, before: RateState, market: Floats, luck: Floats) -> RateState:
        """Return where it stands a month later. `luck` is [2, path] of uniform random numbers."""

    def expected(self, now: RateState, forwards: Floats) -> Floats:
        """Return its average in each coming month, given forward rates as [path, month]."""


def _state(rate: float, anchor: float) -> RateState:
    return RateState(np.array([rate]), np.array([anchor]), np.zeros(1, np.bool_))


def _rounded(change: Floats, step: float) -> Floats:
    return np.floor(change / step + 0.5 + _TOLERANCE) * step if step else change


def _chance(lag_months: float) -> float:
    return -math.expm1(-1 / lag_months) if lag_months else 1.0


def _lagging(rate: Floats, targets: Floats, lag_months: float) -> Floats:
    """Close the same share of the distance to the target each month."""
    path, chance = np.empty_like(targets), _chance(lag_months)
    for month in range(targets.shape[1]):
        path[:, month] = rate = rate + chance * (targets[:, month] - rate)
    return path


def _check(rule: Administered, rates: tuple[str, ...], sizes: tuple[str, ...]) -> None:
    parse_tenors("tenor", [rule.tenor])
    check_number("lag_months", vars(rule)["lag_months"], minimum=0)
    for name in rates:
        check_rate(name, vars(rule)[name] or 0)
    for name in sizes:
        check_rate(name, vars(rule)[name], minimum=0)


@dataclass(frozen=True, kw_only=True)
class ShortPrime:
    """The short prime rate: it follows the market's change since its last revision.

    Rates are decimals. The defaults are Kiyama's, but for `spread`, which he does not state: it is
    about that of the end of 1995.

    Attributes:
        level: The rate today; by default the market rate plus `spread`.
        spread: The distance from the market rate today, if `level` is not given.
        anchor: The market rate at the last revision; by default today's.
        trigger: The change in the market rate that makes a revision due.
        step: A revision is rounded to a multiple of this.
        lag_months: The mean lag in months, 1/λ.
        tenor: The tenor of the market rate.

    Example:
        >>> ShortPrime(spread=0.0125).start(0.01).rate.round(6).tolist()
        [0.0225]

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, "Interest Rate Risk of Banking Accounts".
    """

    level: float | None = None
    spread: float = 0.01125
    anchor: float | None = None
    trigger: float = 0.0025
    step: float = 0.00125
    lag_months: float = 1 / 0.939
    tenor: Tenor = "3M"

    def __post_init__(self) -> None:
        _check(self, ("level", "spread", "anchor"), ("trigger", "step"))

    def start(self, market: float) -> RateState:
        """Return where it stands today."""
        anchor = market if self.anchor is None else self.anchor
        return _state(anchor + self.spread if self.level is None else self.level, anchor)

    def review(self, before: RateState, market: Floats, luck: Floats) -> RateState:
        """Return where it stands a month later."""
        change = market - before.anchor
        is_due = before.is_due | (np.abs(change) >= self.trigger - _TOLERANCE)
        moves = is_due & (luck[0] < _chance(self.lag_months))
        rate = before.rate + moves * _rounded(change, self.step)
        return RateState(rate, np.where(moves, market, before.anchor), is_due & ~moves)

    def expected(self, now: RateState, forwards: Floats) -> Floats:
        """Return its average in each coming month."""
        return _lagging(now.rate, forwards + (now.rate - now.anchor)[:, None], self.lag_months)


@dataclass(frozen=True, kw_only=True)
class BandedPrime:
    """A short prime rate with one level for each band of the market rate. Rates are decimals.

    Attributes:
        edges: The market rates between the bands, rising.
        levels: The rate in each band, from the lowest: one more than there are edges.
        level: The rate today; by default that of today's band.
        lag_months: The mean lag in months, 1/λ.
        tenor: The tenor of the market rate.

    Example:
        >>> BandedPrime(edges=(0.01, 0.02), levels=(0.02, 0.03, 0.04)).start(0.015).rate.tolist()
        [0.03]

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, "Interest Rate Risk of Banking Accounts".
    """

    edges: tuple[float, ...]
    levels: tuple[float, ...]
    level: float | None = None
    lag_months: float = 1 / 0.939
    tenor: Tenor = "3M"

    def __post_init__(self) -> None:
        _check(self, ("level",), ())
        for name in ("edges", "levels"):
            listed = check_list(name, getattr(self, name))
            vars(self)[name] = tuple(check_rate(name, rate) for rate in listed)
        if len(self.edges) < 2 or (np.diff(self.edges) <= 0).any():
            raise InputError(
                f"{self.edges} do not rise. Give two or more, lowest first.", field="edges"
            )
        if len(self.levels) != len(self.edges) + 1:
            raise InputError(
                f"there are {len(self.levels)} for {len(self.edges) + 1} bands. "
                "Give one more than there are edges.",
                field="levels",
            )

    def _level_at(self, market: Floats) -> Floats:
        return np.array(self.levels)[np.searchsorted(self.edges, market, side="right")]

    def start(self, market: float) -> RateState:
        """Return where it stands today."""
        level = float(self._level_at(np.array(market))) if self.level is None else self.level
        return _state(level, market)

    def review(self, before: RateState, market: Floats, luck: Floats) -> RateState:
        """Return where it stands a month later."""
        target = self._level_at(market)
        is_due = target != before.rate
        moves = is_due & (luck[0] < _chance(self.lag_months))
        rate, anchor = np.where(moves, target, before.rate), np.where(moves, market, before.anchor)
        return RateState(rate, anchor, is_due & ~moves)

    def expected(self, now: RateState, forwards: Floats) -> Floats:
        """Return its average in each coming month, with the bands' levels joined by lines."""
        edges = np.pad(self.edges, 1, mode="reflect", reflect_type="odd")
        targets = np.interp(forwards, (edges[1:] + edges[:-1]) / 2, self.levels)
        return _lagging(now.rate, targets, self.lag_months)


@dataclass(frozen=True, kw_only=True)
class LongPrime:
    """The long prime rate: a markup on the coupon of bank debentures, which follows their yield.

    That yield is the market rate plus a normal spread, drawn afresh each month. Rates are decimals,
    and the defaults are Kiyama's.

    Attributes:
        level: The rate today; by default the mean yield, rounded to `step`, plus `markup`.
        spread: The mean of the debentures' yield over the market rate.
        noise: Its standard deviation.
        trigger: The distance between yield and coupon that makes a revision due.
        step: A revision is rounded to a multiple of this.
        markup: The rate less the coupon.
        lag_months: The mean lag in months, 1/λ.
        tenor: The tenor of the market rate.

    Example:
        >>> LongPrime(spread=0.0, markup=0.009).start(0.03).rate.round(6).tolist()
        [0.039]

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, "Interest Rate Risk of Banking Accounts".
    """

    level: float | None = None
    spread: float = -0.0036
    noise: float = 0.00161
    trigger: float = 0.002
    step: float = 0.001
    markup: float = 0.009
    lag_months: float = 0.0
    tenor: Tenor = "5Y"

    def __post_init__(self) -> None:
        _check(self, ("level", "spread", "markup"), ("noise", "trigger", "step"))

    def start(self, market: float) -> RateState:
        """Return where it stands today."""
        coupon = float(_rounded(np.array(market + self.spread), self.step))
        return _state(coupon + self.markup if self.level is None else self.level, market)

    def review(self, before: RateState, market: Floats, luck: Floats) -> RateState:
        """Return where it stands a month later."""
        from scipy.special import ndtri  # slow to import

        noise = self.noise * ndtri(np.maximum(luck[1], 1e-300))
        distance = market + self.spread + noise - (before.rate - self.markup)
        is_due = before.is_due | (np.abs(distance) >= self.trigger - _TOLERANCE)
        moves = is_due & (luck[0] < _chance(self.lag_months))
        rate = before.rate + moves * _rounded(distance, self.step)
        return RateState(rate, np.where(moves, market, before.anchor), is_due & ~moves)

    def expected(self, now: RateState, forwards: Floats) -> Floats:
        """Return its average in each coming month."""
        return _lagging(now.rate, forwards + self.spread + self.markup, self.lag_months)


PRESETS: Mapping[str, Administered] = {"short-prime": ShortPrime(), "long-prime": LongPrime()}
