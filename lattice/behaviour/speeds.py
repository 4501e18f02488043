"""Tables of the share of a class that stays, at every node on which a block of loans pays.

A built-in formula fills them in a kernel. A user's function is called with NumPy arrays, on four
times as many rates as there are nodes, so that a threshold between two nodes is felt where it lies.
A period longer than a month is walked a month at a time at the rates of its end, as in the
simulator.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lattice.behaviour.claims import PoolClaims, Pools
from loanbook.behaviour.protocol import (
    Behaviour,
    Formula,
    PrepaymentInputs,
    Spacing,
    checked_speeds,
    compiled_form,
)
from numerics.lanes import (
    NARROW,
    WIDTH,
    Table,
    every,
    exp,
    load_narrow,
    log,
    maximum,
    minimum,
    splat_narrow,
    store_narrow,
    where,
)
from numerics.simd import formula
from numerics.specialise import kernel_for
from termstructure.arrays import Floats, Ints
from termstructure.errors import InputError

_SAMPLES = (np.arange(4) + 0.5) / 4
_CUBIC = np.vander(_SAMPLES, 4) @ np.linalg.inv(np.vander(np.arange(-1.0, 3.0)))
"""[sample, node]: interpolates between the middle two of four nodes."""


class Sight(NamedTuple):
    """What a block's borrowers see. Tables by node hold only the steps that have a payment."""

    payments: int
    pools: Pools
    claims: PoolClaims
    sign: float
    rows: Ints  # by payment: its first row; one more entry closes the last
    nodes: Ints  # by payment: its step's first node
    long: Floats  # by node
    short: Floats
    incentive: Table  # by row
    boundary: Table  # by payment
    loans: int = WIDTH  # the lanes after these are spare
    rise: float = 0.0  # of the long rate, for a derivative


def tabulate(behaviour: Behaviour, sight: Sight, staying: Table) -> None:
    """Fill in the share that stays at each row. Spare lanes may be left as they are."""
    if compiled := compiled_form(behaviour):
        _tabulator(compiled.formula)(compiled.parameters, sight, staying)
    else:
        tabulate_finely(behaviour, sight, staying)


@cache
def _tabulator(smm: Formula) -> Callable[[Any, Sight, Table], None]:
    def tabulate_with(parameters: Any, sight: Sight, staying: Table) -> None:
        for lane in range(0, sight.loans, NARROW):
            _tabulate(smm, parameters, sight, lane, staying)

    return kernel_for(tabulate_with, smm)


@formula
def _gap(rates: Floats, first: int, width: int, j: int) -> float:
    """Return how far a node's rate is from its neighbours'."""
    below, above = max(j - 1, 0), min(j + 1, width - 1)
    return float(rates[first + above] - rates[first + below]) / max(above - below, 1)


@formula
def _tabulate(smm: Formula, parameters: Any, sight: Sight, lane: int, staying: Table) -> None:
    pools, claims, whole = sight.pools, sight.claims, splat_narrow(1.0)
    sign: Any = sight.sign  # one number serves for all lanes
    for p in range(1, sight.payments + 1):
        row, first, width = sight.rows[p], sight.nodes[p], sight.rows[p + 1] - sight.rows[p]
        rate, boundary = load_narrow(claims.rate, p, lane), load_narrow(sight.boundary, p, lane)
        for back in range(max(math.ceil(pools.length[p]), 1)):
            age = load_narrow(claims.age, p, lane) - back
            season = (pools.calendar_month[p] - back - 1) % 12 + 1
            length = minimum(maximum(load_narrow(claims.months, p, lane) - back, 0.0), 1.0)
            is_whole = (length == 0) | (length > 1 - 1e-9)
            for j in range(width):
                market = sight.long[first + j] + pools.market_spread + sight.rise
                gain = load_narrow(sight.incentive, row + j, lane) - sign * sight.rise
                short = sight.short[first + j]
                month = PrepaymentInputs(
                    age, season, rate, sign, market, short, gain, gain, whole, boundary
                )
                gaps = _gap(sight.long, first, width, j), _gap(sight.short, first, width, j)
                stays = where(length > 0, 1 - smm(month, parameters, Spacing(*gaps)), 1.0)
                if not every(is_whole):
                    stays = where(is_whole, stays, exp(length * log(maximum(stays, 1e-300))))
                if back:
                    stays *= load_narrow(staying, row + j, lane)
                store_narrow(staying, row + j, lane, stays)


class _Forgotten:
    """Stands for an input that only a path has, and refuses to be used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            f"the function reads {self._name}, which a lattice does not have. Take away its "
            "has_memory = False, and simulate it.",
            field="prepayment",
        )

    __array__ = __array_ufunc__ = __getattr__ = __getitem__ = __neg__ = __abs__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __pow__ = __rpow__ = _refuse
    __truediv__ = __rtruediv__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


def _refined(values: Floats) -> Floats:
    """Interpolate [loan, node] at the samples of each gap, from two nodes below to two above."""
    padded = np.pad(values, [(0, 0), (3, 3)], "edge")
    return np.asarray(sliding_window_view(padded, 4, axis=1) @ _CUBIC.T).reshape(len(values), -1)


def _coarsened(values: Floats) -> Floats:
    """Return each node's weighted mean of the samples around it: the transpose of `_refined`."""
    parts = values.reshape(len(values), -1, len(_SAMPLES)) @ (_CUBIC / len(_SAMPLES))
    return np.asarray(parts[:, 3:, 0] + parts[:, 2:-1, 1] + parts[:, 1:-2, 2] + parts[:, :-3, 3])


def tabulate_finely(behaviour: Behaviour, sight: Sight, staying: Table) -> None:
    """Do what `tabulate` does by calling the model, on more rates than there are nodes."""
    pools, claims, sign = sight.pools, sight.claims, np.full((WIDTH, 1), sight.sign)
    staying[:], loans = 1.0, sight.loans
    forgotten: Any = _Forgotten("best_incentive"), _Forgotten("surviving")
    for p in range(1, sight.payments + 1):
        rows, months = slice(*sight.rows[p : p + 2]), np.round(claims.months[p, :loans], 9)
        if not months.any():
            continue
        nodes = slice(sight.nodes[p], sight.nodes[p] + rows.stop - rows.start)
        rates = [sight.long[nodes] + pools.market_spread + sight.rise, sight.short[nodes]]
        fine = _refined(np.vstack([*rates, sight.incentive[rows, :loans].T]))
        market, short = (np.broadcast_to(each, fine[2:].shape) for each in fine[:2])
        gain, stays = fine[2:] - sight.sign * sight.rise, np.ones(fine[2:].shape)
        for back in range(math.ceil(months.max())):
            live, season = np.flatnonzero(months > back), (pools.calendar_month[p] - back - 1) % 12
            month = PrepaymentInputs(
                np.round(claims.age[p, live, None] - back, 9),
                np.full((len(live), 1), season + 1),
                claims.rate[p, live, None],
                sign[live],
                market[live],
                short[live],
                gain[live],
                forgotten[0],
                forgotten[1],
                sight.boundary[p, live, None],
            )
            length = np.minimum(months[live, None] - back, 1.0)
            left = 1 - checked_speeds(behaviour, month)
            stays[live] *= left if (length == 1).all() else left**length
        staying[rows, :loans] = _coarsened(stays).T
