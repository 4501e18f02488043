"""What each index has fixed at along scenario paths, and what it is expected to fix at."""

import math
import zlib
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from bookrisk.book.administered import Administered, RateState
from loanbook.rate_terms import MarketRate as MarketRate
from loanbook.timetable import TIME_TOLERANCE
from termstructure import Curve
from termstructure.arrays import Floats, Ints
from termstructure.units import parse_tenor

_AVERAGED_DRAWS = 256
"""Today's stepwise projection is the mean of this many, so that all paths start from one value."""


class Paths(Protocol):
    """What the book needs of a set of scenarios."""

    @property
    def times(self) -> Floats:
        """The dates in years, rising from 0."""

    @property
    def numeraire(self) -> Floats:
        """The money-market account, [step, path]."""

    def log_discount(self, step: int, tenors: Floats) -> Floats:
        """Return the curve seen on each path at that step, [path, tenor]."""


@dataclass(frozen=True, eq=False)
class Forwards:
    """One path, on which a curve's forward rates come true."""

    curve: Curve
    times: Floats

    @property
    def numeraire(self) -> Floats:
        """The money-market account, [step, path]."""
        return np.exp(-self.curve.log_discount(self.times))[:, None]

    def log_discount(self, step: int, tenors: Floats) -> Floats:
        """Return the curve seen at that step, [path, tenor]."""
        now = self.times[step]
        return (self.curve.log_discount(now + tenors) - self.curve.log_discount(now))[None]


class Prime(NamedTuple):
    """An administered rate, with the market rate that it was set against today."""

    name: str
    rule: Administered
    market: float
    is_stepwise: bool

    @property
    def reference(self) -> MarketRate:
        """The market rate that it follows."""
        return MarketRate(parse_tenor(self.rule.tenor))


Index: TypeAlias = MarketRate | Prime


def between_steps(times: Floats, figures: Floats, moments: Floats) -> Floats:
    """Interpolate [step, path] figures linearly in time, to [path, moment]."""
    place = np.interp(moments, times, np.arange(len(times)))
    below = place.astype(np.int64)
    above = np.minimum(below + 1, len(times) - 1)
    low, high = figures[below].T, figures[above].T
    return np.asarray(low + (place - below) * (high - low))


def _month(years: Floats) -> Ints:
    return np.floor(12 * years + 1e-7).astype(np.int64)


class Fixings:
    """The indices on some paths. Between two steps, a market rate moves in a straight line.

    `first_path` is the number of the first of these paths among all. With the seed, it decides
    the luck of the administered rates, so that cutting the paths into chunks changes nothing.
    """

    def __init__(self, paths: Paths, seed: int = 0, first_path: int = 0) -> None:
        self._paths, self._seed, self._first = paths, seed, first_path
        self._times = np.asarray(paths.times, np.float64)
        self._count = paths.numeraire.shape[1]
        self._spots: dict[MarketRate, Floats] = {}
        self._reviews: dict[str, list[RateState]] = {}

    def at(self, index: Index, step: int, moments: Floats) -> Floats:
        """Return the index at moments in years from today, as seen at a step: [path, moment]."""
        distinct, at = np.unique(moments, return_inverse=True)
        if isinstance(index, Prime):
            months = _month(distinct)
            return self._prime(index, step, int(months[-1]))[:, months[at]]
        past = int(np.searchsorted(distinct, self._times[step] - TIME_TOLERANCE))
        known = [self._past(index, distinct[:past])] if past else []
        ahead = [self._ahead(index, step, distinct[past:])] if past < len(distinct) else []
        return np.hstack(known + ahead)[:, at]

    def _ahead(self, rate: MarketRate, step: int, moments: Floats) -> Floats:
        starts = np.maximum(moments - self._times[step], 0.0)
        return rate.forward(lambda tenors: self._paths.log_discount(step, tenors), starts)

    def _past(self, rate: MarketRate, moments: Floats) -> Floats:
        if rate not in self._spots:
            steps = enumerate(self._times[:, None])
            self._spots[rate] = np.array([self._ahead(rate, *step)[:, 0] for step in steps])
        return between_steps(self._times, self._spots[rate], moments)

    def _uniforms(self, prime: Prime, stream: int, month: int, first: int, count: int) -> Floats:
        key = [self._seed, zlib.crc32(prime.name.encode()), stream, month]
        source = np.random.PCG64(key).advance(2 * first)
        return np.random.Generator(source).random((count, 2)).T

    def _history(self, prime: Prime) -> list[RateState]:
        """The standing after each monthly review up to the last step, from today's."""
        if prime.name not in self._reviews:
            months = np.arange(1, math.floor(12 * self._times[-1] + 1e-7) + 1)
            market = self._past(prime.reference, months / 12)
            reviews = [_repeated(prime.rule.start(prime.market), self._count)]
            for month in months:
                uniforms = self._uniforms(prime, 0, int(month), self._first, self._count)
                reviews.append(prime.rule.review(reviews[-1], market[:, month - 1], uniforms))
            self._reviews[prime.name] = reviews
        return self._reviews[prime.name]

    def _prime(self, prime: Prime, step: int, last: int) -> Floats:
        """The rate in each month from 0 to at least `last`: [path, month]."""
        now = int(_month(self._times[step]))
        reviews = self._history(prime)[: now + 1]
        known = np.array([state.rate for state in reviews]).T
        if last <= now:
            return known
        forwards = self._ahead(prime.reference, step, np.arange(now + 1, last + 1) / 12)
        if not prime.is_stepwise:
            ahead = prime.rule.expected(reviews[-1], forwards)
        elif now:
            ahead = self._stepwise(prime, reviews[-1], forwards, now + 1, self._first)
        else:
            distinct, at = np.unique(forwards, axis=0, return_inverse=True)
            start = _repeated(prime.rule.start(prime.market), _AVERAGED_DRAWS)
            runs = (np.tile(forward_path, (_AVERAGED_DRAWS, 1)) for forward_path in distinct)
            means = [self._stepwise(prime, start, run, 0, 0).mean(axis=0) for run in runs]
            ahead = np.array(means)[at.ravel()]
        return np.hstack([known, ahead])

    def _stepwise(
        self, prime: Prime, state: RateState, forwards: Floats, stream: int, first: int
    ) -> Floats:
        """Run the rule once along each path's forward rates."""
        rates = np.empty_like(forwards)
        for month, market in enumerate(forwards.T):
            if stream:
                uniforms = self._uniforms(prime, stream, month, first, len(market))
            else:  # today's value does not depend on the seed
                uniforms = np.random.default_rng(month).random((2, len(market)))
            state = prime.rule.review(state, market, uniforms)
            rates[:, month] = state.rate
        return rates


def _repeated(state: RateState, count: int) -> RateState:
    rate, anchor, is_due = state
    return RateState(rate.repeat(count), anchor.repeat(count), is_due.repeat(count))
