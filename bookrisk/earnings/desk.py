"""The bonds that a strategy may trade, on many paths at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.book.indices import MarketRate
from bookrisk.book.strips import Strip
from bookrisk.earnings.accounts import Accounts
from bookrisk.scenarios import Scenarios
from loanbook.timetable import TIME_TOLERANCE
from termstructure import InputError
from termstructure.arrays import Bools, Floats, finite
from termstructure.bootstrap import coupon_times
from termstructure.errors import choose
from termstructure.units import Tenor, parse_tenor, parse_tenors

SELLING_ORDERS = ("longest", "shortest", "pro-rata")


@dataclass(eq=False)
class _Lots:
    """Bonds with the same dates, of which each path holds its own multiples."""

    strip: Strip
    held: Floats  # [path, bond]
    coupon: Floats  # [path, 1]: multiplies the strip's interest
    price: Floats  # by bond: the book value of 1 of principal

    def face(self, now: float) -> Floats:
        """The principal left in 1 of each."""
        return np.asarray(self.strip.principal[self.is_ahead(now)].sum(axis=0))

    def is_ahead(self, now: float) -> Bools:
        return np.asarray((self.strip.times > now + TIME_TOLERANCE) | (now == 0))

    def years_left(self, now: float) -> Floats:
        ends = (self.strip.times[:, None] * (self.strip.principal != 0)).max(axis=0)
        return np.asarray(ends - now)

    def earned(self, now: float) -> Floats:
        """The interest of 1 of each so far, accrued or received: [path, bond]."""
        strip = self.strip
        shares = (now - strip.starts) / np.maximum(strip.ends - strip.starts, 1e-12)
        return np.asarray(self.coupon * (np.clip(shares, 0.0, 1.0) @ strip.interest))


class Desk:
    """What a strategy sees and does, today and in the middle of each period.

    Amounts are principal in money, as one number or an array with one for each path. Bonds trade at
    their value on each path's curve, at no cost. The desk holds the book's fixed-rate assets of
    kind `bond` that have no option and no rollover.

    Attributes:
        time: In years.
        period: From 1; it is 0 for today's call.
    """

    def __init__(
        self, strips: list[Strip], prices: Floats, scenarios: Scenarios, other_assets: Floats
    ) -> None:
        self._scenarios, self._other, self._step = scenarios, other_assets, 0
        self._ones = np.ones((scenarios.paths, 1))
        self._lots = [
            _Lots(strip, self._ones * np.ones(len(strip.rows)), self._ones, prices[strip.rows])
            for strip in strips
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
        """The principal of the bonds whose remaining term is in this range, by path."""
        now, total = self._now, np.zeros(len(self._ones))
        for lots in self._lots:
            total += lots.held @ (lots.face(now) * self._within(lots, over, up_to))
        return total

    def par_yield(self, tenor: Tenor) -> Floats:
        """The semiannual coupon at which a new bond is worth par now, a decimal by path."""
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
        strip = Strip(
            rows, starts, ends, 0.0, 0 * ends, interest, principal, 0 * interest, interest, nothing
        )
        self._lots.append(_Lots(strip, held, coupon, np.ones(1)))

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
            raise InputError("amount: give money of 0 or more, as one number or one for each path.")
        return given * self._ones[:, 0]

    def _within(self, lots: _Lots, over: Tenor, up_to: Tenor) -> Bools:
        years, low = lots.years_left(self._now) - TIME_TOLERANCE, parse_tenor(over)
        return np.asarray(((years > low) | (low == 0)) & (years <= parse_tenor(up_to)))

    def _unrealised(self, lots: _Lots) -> Floats:
        """The clean value less the book value, of 1 of each: [path, bond]."""
        now, strip = self._now, lots.strip
        ahead = lots.is_ahead(now)
        years = np.maximum(strip.times[ahead] - now, 0.0)
        discount = np.exp(self._scenarios.log_discount(self._step, years))
        decay = np.exp(-years[:, None] * strip.spread)
        value = discount @ (strip.principal[ahead] * decay)
        value += lots.coupon * (discount @ (strip.interest[ahead] * decay))
        accrued = lots.earned(now) - lots.coupon * strip.interest[~ahead].sum(axis=0)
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
