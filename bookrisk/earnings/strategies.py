"""What a bank buys and sells. Any function of a `Desk` is a strategy, and so is a `Strategy`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from bookrisk.earnings.desk import SELLING_ORDERS, Desk
from loanbook.timetable import TIME_TOLERANCE
from termstructure import InputError
from termstructure.errors import check_number, choose, located
from termstructure.units import Tenor, parse_tenor, parse_tenors

Trader: TypeAlias = Callable[[Desk], None]


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """Keeps the assets' principal at a target, by trading bonds in the middle of each period.

    Attributes:
        balance: The target as a multiple of today's, by the time from which it holds.
        buy: The tenors that fill a shortfall, with their shares.
        sell: Which bonds go first in an excess: `longest`, `shortest` or `pro-rata`.
        sell_at: Bonds are sold once their remaining term is down to this.
        ladder: Shares by remaining term, to which the bonds are rearranged today. A rung takes
            the bonds that mature after the rung before it; those beyond the last are sold.
    """

    balance: Mapping[Tenor, float] = field(default_factory=dict)
    buy: Mapping[Tenor, float] = field(default_factory=lambda: {"10Y": 1.0})
    sell: str = "longest"
    sell_at: Tenor | None = None
    ladder: Mapping[Tenor, float] | None = None

    def __post_init__(self) -> None:
        settled = {
            "balance": _by_tenor("balance", self.balance or {0.0: 1.0}),
            "buy": _by_tenor("buy", self.buy),
            "sell": choose("sell", self.sell, {name: name for name in SELLING_ORDERS}),
            "sell_at": self.sell_at and float(parse_tenors("sell_at", [self.sell_at])[0]),
            "ladder": self.ladder and _by_tenor("ladder", self.ladder),
        }
        vars(self).update(settled)

    def __call__(self, desk: Desk) -> None:
        if not desk.period:
            self._rearrange(desk)
            return
        if self.sell_at:
            desk.sell(desk.bonds(up_to=self.sell_at), up_to=self.sell_at)
        begun = (x for at, x in self.balance.items() if float(at) <= desk.time + TIME_TOLERANCE)
        shortfall = [1.0, *begun][-1] * desk.opening - desk.assets
        shortfall[np.abs(shortfall) < 1e-12 * desk.opening] = 0.0
        desk.sell(np.maximum(-shortfall, 0.0), self.sell)
        for tenor, share in self.buy.items():
            desk.buy(tenor, share / sum(self.buy.values()) * np.maximum(shortfall, 0.0))

    def _rearrange(self, desk: Desk) -> None:
        if not self.ladder:
            return
        unit, below = desk.bonds() / sum(self.ladder.values()), 0.0
        for tenor, share in self.ladder.items():
            shortfall = share * unit - desk.bonds(below, tenor)
            desk.sell(np.maximum(-shortfall, 0.0), "pro-rata", over=below, up_to=tenor)
            desk.buy(tenor, np.maximum(shortfall, 0.0))
            below = float(tenor)
        desk.sell(desk.bonds(below), over=below)


def _by_tenor(name: str, given: Mapping[Tenor, float]) -> dict[float, float]:
    """Sizes by years, shortest first."""
    if not isinstance(given, Mapping):
        raise InputError(f'{name}: {given!r} is not a table. Give one such as {{"10Y": 1}}.')
    with located(f"{name}: "):
        pairs = sorted((parse_tenor(at), size) for at, size in given.items())
    parse_tenors(name, [at for at, _ in pairs], from_zero=name == "balance")
    sizes = {at: check_number(name, size, minimum=0) for at, size in pairs}
    if name == "balance" and max(sizes.values()) > 20:
        raise InputError(f"balance: {max(sizes.values()):g} is a multiple. Write 1.25 for 125%.")
    if name != "balance" and not sum(sizes.values()):
        raise InputError(f"{name}: the shares are all 0. Give at least one above it.")
    return sizes


def hold(desk: Desk) -> None:
    """Trade nothing: the book runs off, except for what rolls over."""


_RUNGS: list[float] = [rung / 2 + 0.25 for rung in range(20)]

STRATEGIES: Mapping[str, Trader] = {
    "hold": hold,
    "A": Strategy(),
    "B": Strategy(balance={0: 0.75, 4: 0.875, 4.5: 1.0}),
    "C": Strategy(balance={0: 1.25, 2: 1.0}),
    "D": Strategy(ladder=dict.fromkeys(_RUNGS, 1.0)),
    "E": Strategy(ladder={at: 6 if at < 2 else 1 for at in _RUNGS}, buy={"2Y": 5, "10Y": 1}),
    "F": Strategy(ladder={at: float(at > 8) for at in _RUNGS}, sell_at="8Y"),
}
"""Yoshifuji's. His text gives their shape; the sizes of B, C and E are this project's."""


def as_strategy(strategy: Trader | str) -> Trader:
    """Accept a strategy, or the name of one in `STRATEGIES`."""
    if isinstance(strategy, type):
        raise InputError(f"strategy: {strategy.__name__} is a class. Call it, with its arguments.")
    return strategy if callable(strategy) else choose("strategy", strategy, STRATEGIES)
