"""A few curves on which to value a book, in place of every path's.

The paths' curves on one date differ mostly in their level. So the grid has lines of equally spaced
nodes along the first principal component of their zero rates, and a value is a cubic along each
line. The lines lie apart in the other components, in which a value is linear or, once the grid is
refined, quadratic.

A prepayable loan's value has a bend where exercise begins, which no polynomial follows. But there
the gap `payoff − value` grows as the square of the distance, so its square root is smooth.
`Surface` interpolates that root, and continues it below zero where the loan is prepaid. Its sign
then tells on which paths the customer leaves, more sharply than the nodes are spaced.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bookrisk.scenarios import Scenarios
from termstructure.arrays import Bools, Floats

SPACING = 0.0125
"""Between the nodes of a line, as a change in rates, before any refinement."""

_FEWEST, _MOST = 5, 13
_MINOR_SHARE, _MOST_MINOR = 0.02, 6
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes of one date.

    Attributes:
        states: [line × node, factor], each line from low rates to high.
        nodes: How many each line has.
        along: By path, its place on the lines, counted in nodes.
        across: [path, line]: the lines' weights.
    """

    states: Floats
    nodes: int
    along: Floats
    across: Floats

    @classmethod
    def of(cls, scenarios: Scenarios, step: int, years: float, refinement: int) -> Self:
        """Span the paths of one date, for a book that runs for `years` more."""
        tenors = max(years, 0.25) * (np.arange(1, 11) / 10) ** 2
        centre = scenarios.states[step].mean(axis=0)
        states = scenarios.states[step] - centre
        rates = states @ (scenarios.loadings(tenors) / tenors)
        variances, shapes = np.linalg.eigh(rates.T @ rates / rates.size)
        sizes, shapes = np.sqrt(np.abs(variances[::-1])), shapes[:, ::-1]
        if sizes[0] < _NEGLIGIBLE:
            return cls(centre[None], 1, np.zeros(len(states)), np.ones((len(states), 1)))

        kept = np.flatnonzero(sizes > _MINOR_SHARE / 4**refinement * sizes[0])
        kept = kept[: 1 + _MOST_MINOR + 2 * refinement]
        scores = rates @ (shapes * np.copysign(1.0, shapes.sum(axis=0)))[:, kept]
        scores /= scores.std(axis=0)
        directions = scores.T @ states / len(states)

        low, high = scores[:, 0].min(), scores[:, 0].max()
        gaps = np.clip(math.ceil((high - low) * sizes[0] / SPACING), _FEWEST - 1, _MOST - 1)
        ticks = np.linspace(low, high, gaps * 2**refinement + 1)
        offsets, across = _lines(scores[:, 1:], is_quadratic=refinement > 0)
        nodes = centre + (offsets @ directions[1:])[:, None] + ticks[:, None] * directions[0]
        along = (scores[:, 0] - low) / (ticks[1] - low)
        return cls(nodes.reshape(-1, len(centre)), len(ticks), along, across)

    def weights(self, paths: slice | np.ndarray) -> Floats:
        """What each node's figure counts for on these paths: [path, line × node]."""
        along = self.along[paths]
        if self.nodes == 1:
            return np.ones((len(along), 1))
        first = np.clip(np.floor(along).astype(np.int64) - 1, 0, self.nodes - 4)
        cubic, place = np.zeros((len(along), self.nodes)), along - first
        for node in range(4):
            factors = [(place - other) / (node - other) for other in range(4) if other != node]
            cubic[np.arange(len(along)), first + node] = np.prod(factors, axis=0)
        return (self.across[paths][:, :, None] * cubic[:, None]).reshape(len(along), -1)


def _lines(scores: Floats, is_quadratic: bool) -> tuple[Floats, Floats]:
    """Where the lines lie in the minor components, and their weights on each path."""
    axes = np.eye(scores.shape[1])
    if not len(axes):
        return np.zeros((1, 0)), np.ones((len(scores), 1))
    if is_quadratic:
        reach = math.sqrt(3)
        sides = np.hstack([scores, -scores]) / reach
        weights = sides * (sides + 1) / 2
        offsets = reach * np.vstack([axes, -axes, 0 * axes[0]])
        return offsets, np.column_stack([weights, 1 - weights.sum(axis=1)])
    rest = 1 - scores[:, 1:].sum(axis=1)
    weights = np.column_stack([(rest - scores[:, 0]) / 2, (rest + scores[:, 0]) / 2, scores[:, 1:]])
    return np.vstack([-axes[0], axes]), weights


class Surface(NamedTuple):
    """Loans' gaps between payoff and value, in the form in which they are interpolated.

    Attributes:
        smooth: [node, loan]: the gap, or its signed root.
        is_root: By loan, which of them.
        stays: [node, loan]: positive where the customer stays. None if nobody leaves.
    """

    smooth: Floats
    is_root: Bools
    stays: Floats | None

    @classmethod
    def of(cls, gaps: Floats, leaves: Bools, nodes: int, sign: Floats) -> Self:
        """Prepare gaps, given the nodes at which the customer `leaves`."""
        if not leaves.any():
            return cls(gaps, np.zeros(gaps.shape[1], np.bool_), None)
        # A refinancing cost or a servicing fee can lift a value above the payoff.
        is_root = np.asarray(leaves.any(axis=0) & (leaves | (gaps > 0)).all(axis=0) & (nodes > 1))
        roots = np.sqrt(np.where(leaves, 0.0, np.abs(gaps))).reshape(-1, nodes, len(sign))
        if nodes > 1:  # a depositor leaves when rates are high
            roots = np.where(sign > 0, _continued(roots), _continued(roots[:, ::-1])[:, ::-1])
        smooth = np.where(is_root, roots.reshape(gaps.shape), gaps)
        return cls(smooth, is_root, np.where(is_root, smooth, np.where(leaves, -1.0, 1.0)))

    def at(self, weights: Floats, loans: slice) -> tuple[Floats, Bools | None]:
        """The gaps on some paths, and whether the customer leaves: [path, loan]."""
        gaps = weights @ self.smooth[:, loans]
        if self.stays is None:
            return gaps, None
        np.multiply(gaps, np.maximum(gaps, 0.0), out=gaps, where=self.is_root[loans])
        return gaps, weights @ self.stays[:, loans] <= 0


def _continued(roots: Floats) -> Floats:
    """Replace a line's leading zeros by a parabola through the next nodes: [line, node, loan]."""
    count = roots.shape[1]
    first = np.where(roots.any(axis=1), np.argmax(roots > 0, axis=1), count)[:, None]
    near, middle, far = (
        np.take_along_axis(roots, np.minimum(first + ahead, count - 1), axis=1)
        for ahead in range(3)
    )
    bend = np.where(first + 2 < count, np.minimum(far - 2 * middle + near, 0.0), 0.0)
    # Exercise begins before the last node at which the loan is prepaid, so no slope is gentler.
    slope = np.maximum(np.where(first + 1 < count, middle - near, 2 * near), near + bend)
    slope = np.where(first < count, slope, roots.max(axis=(0, 1)) + 1e-12)
    back = first - np.arange(count)[:, None]
    return np.where(back > 0, near - slope * back + bend * back * (back + 1) / 2, roots)
