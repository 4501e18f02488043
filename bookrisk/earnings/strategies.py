"""What a bank buys and sells. Any function of a `Desk` is a strategy, and so is a `Strategy`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.book.cash_flows import CashFlows
from bookrisk.book.indices import MarketRate
from bookrisk.earnings.accounts import Accounts
from bookrisk.scenarios import Scenarios
from loanbook.timetable import TIME_TOLERANCE
from termstructure import InputError
from termstructure.arrays import Bools, Floats, finite
from termstructure.bootstrap import coupon_times
from termstructure.errors import blaming, check_number, choose
from termstructure.units import Tenor, parse_tenor, parse_tenors

SELLING_ORDERS = ("longest", "shortest", "pro-rata")


@dataclass(eq=False)
class _Lots:
    """Bonds with the same dates, of which each path holds its own multiples."""

    flows: CashFlows
    held: Floats  # [path, bond]
    coupon: Floats  # [path, 1]: multiplies the interest in `flows`
    price: Floats  # by bond: the book value of 1 of principal

    def face(self, now: float) -> Floats:
        """Return the principal left in 1 of each."""
        return np.asarray(self.flows.principal[self.is_ahead(now)].sum(axis=0))

    def is_ahead(self, now: float) -> Bools:
        return np.asarray((self.flows.times > now + TIME_TOLERANCE) | (now == 0))

    def years_left(self, now: float) -> Floats:
        return self.flows.maturities - now

    def earned(self, now: float) -> Floats:
        """Return the interest of 1 of each so far, accrued or received: [path, bond]."""
        flows = self.flows
        shares = (now - flows.starts) / np.maximum(flows.ends - flows.starts, 1e-12)
        return np.asarray(self.coupon * (np.clip(shares, 0.0, 1.0) @ flows.interest))


class Desk:
    """What a strategy sees and does, today and in the middle of each period.

    Amounts are principal in money, as one number or an array with one for each path. Bonds trade at
    their value on each path's curve, at no cost. The desk holds the book's fixed-rate assets of
    kind `bond` that have no option and no rollover.

    Attributes:
        time: The time in years.
        period: The period's number from 1, or 0 for today's call.

    Example:
        >>> import prepay as pp
        >>> bond = pp.BankingBook(kind="bond", balance=100, rate=0.04, term_months=60)
        >>> market = pp.Curve.flat(0.04), pp.TwoFactorHJM(0.007, 0.5, 0.006)
        >>> sell_all = lambda desk: desk.sell(desk.bonds())
        >>> result = pp.ear(bond, *market, strategy=sell_all, horizon="6M", paths=8)
        >>> result.expected_earnings.round(6).tolist()
        [0.0]
    """

    def __init__(
        self,
        strips: list[CashFlows],
        prices: Floats,
        scenarios: Scenarios,
        other_assets: Floats,
    ) -> None:
        self._scenarios, self._other, self._step = scenarios, other_assets, 0
        self._ones = np.ones((scenarios.paths, 1))
        self._lots = [
            _Lots(flows, self._ones * np.ones(len(flows.rows)), self._ones, prices[flows.rows])
            for flows in strips
        ]
        self._interest, self._redemption, self._sales = np.zeros((3, scenarios.paths))
        self._opening = float(self.assets[0])
        self.time, self.period, self.ran_out = 0.0, 0, False

    @property
    def opening(self) -> float:
        """The principal of all the assets today."""
        return self._opening

    @property
    def assets(self) -> Floats:
        """The principal of all the assets now, by path. Hedges are not among them."""
        return np.asarray(self._other[self._step] + self.bonds())

    def bonds(self, over: Tenor = 0.0, up_to: Tenor = 1000.0) -> Floats:
        """Return the principal of the bonds whose remaining term is in this range, by path."""
        now, total = self._now, np.zeros(len(self._ones))
        for lots in self._lots:
            total += lots.held @ (lots.face(now) * self._within(lots, over, up_to))
        return total

    def par_yield(self, tenor: Tenor) -> Floats:
        """Return the semiannual coupon at which a new bond is worth par now, a decimal by path."""
        rate = MarketRate(float(parse_tenors("tenor", [tenor])[0]))
        logs = lambda years: self._scenarios.log_discount(self._step, years)  # noqa: E731
        return rate.forward(logs, np.zeros(1))[:, 0]

    def buy(self, tenor: Tenor, amount: ArrayLike) -> None:
        """Buy a bond with semiannual coupons, at par."""
        coupon, held = self.par_yield(tenor)[:, None], self._amount(amount)[:, None]
        if not held.any():
            return
        ends = self._now + coupon_times(parse_tenor(tenor), 2)
        starts = np.append(self._now, ends[:-1])
        interest, principal = (ends - starts)[:, None], 1.0 * (ends == ends[-1])[:, None]
        rows, nothing = np.zeros(1, np.int64), np.zeros(1)
        flows = CashFlows(
            rows, starts, ends, 0.0, 0 * ends, interest, principal, 0 * interest, interest, nothing
        )
        self._lots.append(_Lots(flows, held, coupon, np.ones(1)))

    def sell(
        self, amount: ArrayLike, order: str = "longest", *, over: Tenor = 0.0, up_to: Tenor = 1000.0
    ) -> None:
        """Sell bonds whose remaining term is in the range, or all of them if that is less.

        `order` is `longest` first, `shortest` first, or `pro-rata`.
        """
        order = choose("order", order, {name: name for name in SELLING_ORDERS})
        wanted, now = self._amount(amount), self._now
        self.ran_out |= bool((wanted > self.bonds(over, up_to) + 1e-9 * self.opening).any())
        if not wanted.any() or not self._lots:
            return
        faces = np.hstack(
            [lots.held * lots.face(now) * self._within(lots, over, up_to) for lots in self._lots]
        )
        years = np.round(np.concatenate([lots.years_left(now) for lots in self._lots]), 9)
        rank = {"longest": -years, "shortest": years, "pro-rata": 0 * years}[order]
        _, tiers = np.unique(rank, return_inverse=True)
        by_tier = np.zeros((tiers.max() + 1, len(faces)))
        np.add.at(by_tier, tiers, faces.T)
        sold = np.clip(wanted - (by_tier.cumsum(axis=0) - by_tier), 0.0, by_tier)
        shares = (sold / np.where(by_tier > 0, by_tier, 1.0))[tiers].T * (faces > 0)
        edges = np.cumsum([len(lots.price) for lots in self._lots])[:-1]
        for lots, share in zip(self._lots, np.split(shares, edges, axis=1), strict=True):
            if share.any():
                self._sales += (share * lots.held * self._unrealised(lots)).sum(axis=1)
                lots.held = lots.held * (1 - share)

    @property
    def _now(self) -> float:
        return float(self._scenarios.times[self._step])

    def _amount(self, amount: ArrayLike) -> Floats:
        given = finite("amount", amount)
        if given.shape not in ((), (len(self._ones),)) or (given < 0).any():
            raise InputError(
                "give money of 0 or more, as one number or one for each path.", field="amount"
            )
        return given * self._ones[:, 0]

    def _within(self, lots: _Lots, over: Tenor, up_to: Tenor) -> Bools:
        years, low = lots.years_left(self._now) - TIME_TOLERANCE, parse_tenor(over)
        return np.asarray(((years > low) | (low == 0)) & (years <= parse_tenor(up_to)))

    def _unrealised(self, lots: _Lots) -> Floats:
        """The clean value less the book value, of 1 of each: [path, bond]."""
        now, flows = self._now, lots.flows
        ahead = lots.is_ahead(now)
        years = np.maximum(flows.times[ahead] - now, 0.0)
        discount = np.exp(self._scenarios.log_discount(self._step, years))
        decay = np.exp(-years[:, None] * flows.spread)
        value = discount @ (flows.principal[ahead] * decay)
        value += lots.coupon * (discount @ (flows.interest[ahead] * decay))
        accrued = lots.earned(now) - lots.coupon * flows.interest[~ahead].sum(axis=0)
        return np.asarray(value - accrued - lots.price * lots.face(now))

    def advance(self, step: int, period: int) -> None:
        """Collect interest and redemptions up to a step. The simulation calls this."""
        before, self._step = self._now, step
        self.time, self.period = self._now, period
        for lots in self._lots:
            self._interest += (lots.held * (lots.earned(self.time) - lots.earned(before))).sum(
                axis=1
            )
            self._redemption += lots.held @ (
                (lots.face(before) - lots.face(self.time)) * (1 - lots.price)
            )
        self._lots = [lots for lots in self._lots if (lots.held * lots.face(self.time)).any()]

    def record(self, accounts: Accounts, is_valued: bool) -> None:
        """Write where the desk stands into the accounts. The simulation calls this."""
        step, now = self._step, self._now
        accounts.interest[step], accounts.redemption[step] = self._interest, self._redemption
        accounts.sales[step], accounts.assets[step] = self._sales, self.bonds()
        accounts.financed[step] = sum(
            lots.held @ (lots.face(now) * lots.price) for lots in self._lots
        )
        if is_valued:
            gains = ((lots.held * self._unrealised(lots)).sum(axis=1) for lots in self._lots)
            accounts.unrealised[step] = sum(gains)


Trader: TypeAlias = Callable[[Desk], None]


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """Keeps the assets' principal at a target, by trading bonds in the middle of each period.

    Attributes:
        balance: The target as a multiple of today's, by the time from which it holds.
        buy: The tenors that fill a shortfall, with their shares.
        sell: Which bonds go first in an excess: `longest`, `shortest` or `pro-rata`.
        sell_at: Bonds are sold once their remaining term is down to this.
        ladder: Shares by remaining term, to which the bonds are rearranged today. A rung takes the
            bonds that mature after the rung before it; those beyond the last are sold.

    Example:
        >>> Strategy(balance={"2Y": 1.25}, buy={"5Y": 1}).balance
        {2.0: 1.25}

    Source:
        Yoshifuji, "The EaR Model and the Expanded VaR Model".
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
        raise InputError(f'{given!r} is not a table. Give one such as {{"10Y": 1}}.', field=name)
    with blaming(name):
        pairs = sorted((parse_tenor(at), size) for at, size in given.items())
    parse_tenors(name, [at for at, _ in pairs], from_zero=name == "balance")
    sizes = {at: check_number(name, size, minimum=0) for at, size in pairs}
    if name == "balance" and max(sizes.values()) > 20:
        raise InputError(
            f"{max(sizes.values()):g} is a multiple. Write 1.25 for 125%.", field="balance"
        )
    if name != "balance" and not sum(sizes.values()):
        raise InputError("the shares are all 0. Give at least one above it.", field=name)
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
        raise InputError(
            f"{strategy.__name__} is a class. Call it, with its arguments.", field="strategy"
        )
    return strategy if callable(strategy) else choose("strategy", strategy, STRATEGIES)
