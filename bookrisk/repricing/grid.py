"""A few curves on which to value a book, in place of every path's.

The paths' curves on one date differ mostly in their level. So the grid has lines of nodes along the
first principal component of their zero rates, closest where the paths are densest, and a value is
a cubic along each line. The lines lie apart in the other components, in which a value is linear
or, once the grid is refined, quadratic.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bookrisk.scenarios import Scenarios
from termstructure.arrays import Floats, Ints

SPACING = 0.004
"""Between the middle nodes of a line, as a change in rates, unless that takes over `_MOST`."""

_FEWEST, _MOST = 7, 11
_CORE = 1.5
"""Beyond this many standard deviations, the spacing grows with the distance."""

_MINOR_SHARE, _MOST_MINOR = 0.02, 6
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes of one date.

    Attributes:
        states: [line × node, factor], each line from low rates to high.
        ticks: Where the nodes lie on each line, in standard deviations.
        along: Likewise, where each path lies.
        across: [path, line]: the lines' weights.
        size: One standard deviation, as a change in rates.
    """

    states: Floats
    ticks: Floats
    along: Floats
    across: Floats
    size: float = math.inf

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
            return cls(centre[None], np.zeros(1), np.zeros(len(states)), np.ones((len(states), 1)))

        kept = np.flatnonzero(sizes > _MINOR_SHARE / 4**refinement * sizes[0])
        kept = kept[: 1 + _MOST_MINOR + 2 * refinement]
        scores = rates @ (shapes * np.copysign(1.0, shapes.sum(axis=0)))[:, kept]
        scores /= scores.std(axis=0)
        directions = scores.T @ states / len(states)

        low, high = np.arcsinh(np.array([scores[:, 0].min(), scores[:, 0].max()]) / _CORE)
        count = np.clip(math.ceil((high - low) * _CORE * sizes[0] / SPACING) + 1, _FEWEST, _MOST)
        ticks = _CORE * np.sinh(np.linspace(low, high, (count - 1) * 2**refinement + 1))
        offsets, across = _lines(scores[:, 1:], is_quadratic=refinement > 0)
        nodes = centre + (offsets @ directions[1:])[:, None] + ticks[:, None] * directions[0]
        return cls(nodes.reshape(-1, len(centre)), ticks, scores[:, 0], across, sizes[0])

    def weights(self, paths: Ints) -> Floats:
        """What each node's figure counts for on these paths: [path, line × node]."""
        along, ticks = self.along[paths], self.ticks
        if len(ticks) == 1:
            return np.ones((len(along), 1))
        first = np.clip(np.searchsorted(ticks, along) - 2, 0, len(ticks) - 4)
        cubic, near = np.zeros((len(along), len(ticks))), ticks[first + np.arange(4)[:, None]]
        for node in range(4):
            others = np.delete(near, node, axis=0)
            factors = (along - others) / (near[node] - others)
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
