"""Values and cash of strips of payments along scenario paths."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bookrisk.book.indices import Fixings, Paths, between_steps
from bookrisk.book.strips import Link, Strip
from loanbook.timetable import TIME_TOLERANCE
from termstructure.arrays import Floats, Ints


class Follower:
    """Adds up payments on some paths, in a column for each position or group.

    Args:
        strips: The payments. They are read once for each question, so pass a list for several.
        paths: The scenarios, or a chunk of them.
        columns: For each position, the column that it adds to.
        seed: Of the administered rates' lags and noise.
        first_path: The number of the chunk's first path among all.
    """

    def __init__(
        self,
        strips: Iterable[Strip],
        paths: Paths,
        columns: Ints,
        *,
        seed: int = 0,
        first_path: int = 0,
    ) -> None:
        self._strips, self._paths, self._columns = strips, paths, columns
        self._times = np.asarray(paths.times, np.float64)
        self._logs = np.log(paths.numeraire)
        self._shape = (self._logs.shape[1], int(columns.max()) + 1)
        self.fixings = Fixings(paths, seed, first_path)

    def value(self, step: int) -> Floats:
        """Of the payments after a step, on the curve of that step: [path, column]."""
        now, total = self._times[step], np.zeros(self._shape)
        for strip in self._strips:
            ahead = ~self._is_paid(strip, step) & (strip.enters <= now + TIME_TOLERANCE)
            if ahead.any():
                years = np.maximum(strip.times[ahead] - now, 0.0)
                discount = np.exp(self._paths.log_discount(step, years))
                decay = np.exp(-years[:, None] * strip.spread) if strip.spread.any() else 1.0
                self._add(total, strip, step, ahead, discount, strip.cash, decay)
        return total

    def account(self, step: int) -> Floats:
        """The payments up to a step, with money-market interest: [path, column]."""
        total = np.zeros(self._shape)
        for strip in self._strips:
            if (paid := self._is_paid(strip, step)).any():
                logs = between_steps(self._times, self._logs, strip.times[paid])
                growth = np.exp(self._logs[step][:, None] - logs)
                self._add(total, strip, step, paid, growth, strip.cash)
        return total

    def paid(self, step: int, what: str = "cash") -> Floats:
        """The `cash`, `interest`, `principal` or `penalty` up to a step, at face value."""
        total = np.zeros(self._shape)
        for strip in self._strips:
            if (paid := self._is_paid(strip, step)).any():
                ones, is_linked = np.ones((1, int(paid.sum()))), what in ("cash", "interest")
                self._add(total, strip, step, paid, ones, getattr(strip, what), 1.0, is_linked)
        return total

    def accrued(self, step: int) -> Floats:
        """The interest earned up to a step and not yet received: [path, column]."""
        now, total = self._times[step], np.zeros(self._shape)
        for strip in self._strips:
            if (begun := ~self._is_paid(strip, step) & (strip.starts < now)).any():
                starts, ends = strip.starts[begun], strip.ends[begun]
                shares = np.minimum((now - starts) / np.maximum(ends - starts, 1e-12), 1.0)
                self._add(total, strip, step, begun, shares[None], strip.interest)
        return total

    def earning(self, step: int, years: float) -> Floats:
        """The interest that accrues in the `years` after a step, on its forward rates."""
        now, total = self._times[step], np.zeros(self._shape)
        for strip in self._strips:
            overlap = np.minimum(strip.ends, now + years) - np.maximum(strip.starts, now)
            if (within := overlap > 0).any():
                shares = overlap[within] / (strip.ends - strip.starts)[within]
                self._add(total, strip, step, within, shares[None], strip.interest)
        return total

    def _is_paid(self, strip: Strip, step: int) -> Any:
        """A payment that is due today is still part of today's value."""
        now = self._times[step]
        return (strip.times <= now + TIME_TOLERANCE) & (now > 0)

    def _add(
        self,
        total: Floats,
        strip: Strip,
        step: int,
        chosen: Any,
        factors: Floats,
        known: Floats,
        decay: Floats | float = 1.0,
        is_linked: bool = True,
    ) -> None:
        """Add the chosen payments, times factors by [path, payment] and by [payment, loan]."""
        columns, link = self._columns[strip.rows], strip.link
        _accumulate(total, factors, known[chosen] * decay, columns)
        if link is None or not is_linked:
            return
        index = self.fixings.at(link.rate, step, link.fixes[chosen])
        exposure = link.exposure[chosen] * decay
        _accumulate(total, factors, exposure * link.margin, columns)
        _accumulate(total, factors * index, exposure * link.pass_through, columns)
        for loans, shortfall in _floors(link, index):
            _accumulate(total, factors * shortfall, exposure[:, loans], columns[loans])


def _floors(link: Link, index: Floats) -> Iterable[tuple[Ints, Floats]]:
    """The loans that share a floor and a formula, and by how much the floor raises their rate."""
    floored = np.flatnonzero(np.isfinite(link.floor))
    terms = np.array([link.floor - link.margin, link.pass_through])[:, floored]
    distinct, codes = np.unique(terms, axis=1, return_inverse=True)
    for code, (room, share) in enumerate(distinct.T):
        if (shortfall := np.maximum(room - share * index, 0.0)).any():
            yield floored[codes.ravel() == code], shortfall


def _accumulate(total: Floats, factors: Floats, amounts: Floats, columns: Ints) -> None:
    """Add `factors @ amounts` by column. Unlike BLAS, `einsum` sums alike in any chunk."""
    order = np.argsort(columns, kind="stable")
    distinct, firsts = np.unique(columns[order], return_index=True)
    by_column = np.ascontiguousarray(np.add.reduceat(amounts[:, order], firsts, axis=1).T)
    total[:, distinct] += np.einsum("pt,ct->pc", np.ascontiguousarray(factors), by_column)
