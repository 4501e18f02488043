"""Market quotes of volatility, and the formulas that turn them into prices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from greeks.instruments import Cap, Swaption
from greeks.periods import SEMIANNUAL
from termstructure import Curve, InputError
from termstructure.arrays import Floats
from termstructure.errors import check_count, check_number, check_rate, choose
from termstructure.models import MAX_NORMAL_VOL
from termstructure.units import Tenor, format_tenor, parse_tenor

_HIGHEST_VOL = {"normal": MAX_NORMAL_VOL, "black": 5.0}
_LOWEST_VOL = 1e-9

REMOTE = 5.0
"""An option that is this many standard deviations from the money has next to no price."""


@dataclass(frozen=True)
class VolQuote:
    """The volatility of a swaption or cap, by default at the money.

    Attributes:
        expiry: When the swaption expires, or when the cap starts, which is usually 0.
        tenor: The length of the swap or the cap from then.
        vol: A yearly decimal: 0.009 for a normal 90 bp, 0.22 for a Black 22%. A cap's is flat
            across its periods.
        kind: `normal` or `black`.
        instrument: `swaption` or `cap`.
        frequency: Payments a year; by default 2 for a swap's fixed leg and 4 for a cap.
        strike: The fixed rate, a yearly decimal.
        offset: In place of that, the strike less the forward rate: −0.005 for 50 bp under it.
        shift: What a shifted Black quote adds to the forward rate and the strike, a decimal.

    Example:
        >>> VolQuote("1Y", "10Y", 0.22, kind="black").name
        'swaption 1Yx10Y'
        >>> VolQuote("1Y", "10Y", 0.0085, offset=-0.005).name
        'swaption 1Yx10Y at -50bp'
    """

    expiry: Tenor
    tenor: Tenor
    vol: float
    kind: str = "normal"
    instrument: str = "swaption"
    frequency: int | None = None
    strike: float | None = None
    offset: float | None = None
    shift: float = 0.0

    def __post_init__(self) -> None:
        for field, names in {"kind": _HIGHEST_VOL, "instrument": ("swaption", "cap")}.items():
            vars(self)[field] = choose(field, getattr(self, field), {name: name for name in names})
        if not 0 < check_number("vol", self.vol) < _HIGHEST_VOL[self.kind]:
            raise InputError(
                f"{self.vol:g} is out of range for a {self.kind} volatility. Rates are "
                "decimals: 90 bp normal is 0.009, and 22% Black is 0.22.",
                field="vol",
            )
        if self.frequency is not None:
            check_count("frequency", self.frequency)
        check_rate("offset", self.offset or 0)
        if self.strike is not None and self.offset is not None:
            raise InputError("the strike is given twice. Keep strike or offset.", field="offset")
        if check_rate("shift", self.shift, minimum=0) and self.kind == "normal":
            raise InputError("a normal quote has none. Leave it out.", field="shift")
        _ = self.contract

    @property
    def contract(self) -> Swaption | Cap:
        """The option that is quoted, but for any `offset`, which needs a curve."""
        if self.instrument == "cap":
            return Cap(self.tenor, self.strike, self.expiry, self.frequency or 4)
        return Swaption(
            self.expiry, self.tenor, self.strike, frequency=self.frequency or SEMIANNUAL
        )

    @property
    def name(self) -> str:
        """A short description."""
        span = "x".join(format_tenor(parse_tenor(tenor)) for tenor in (self.expiry, self.tenor))
        name = f"swaption {span}"
        if self.instrument == "cap":
            name = replace(self.contract, strike=None).name
        if self.strike is not None:
            return f"{name} at {self.strike * 100:.4g}%"
        return f"{name} at {self.offset * 1e4:+g}bp" if self.offset else name


class QuotedOption:
    """A quote on a curve: its options, and its market formula both ways.

    A call and a put have the same volatility, so the options are those that are out of the money,
    whose whole price depends on it.

    Attributes:
        forward: The strike that is at the money.
        offset: The quote's strike less that.
        strike: That of the options. For a remote quote it is moved in to `REMOTE` deviations.
    """

    def __init__(self, quote: VolQuote, curve: Curve) -> None:
        contract = replace(quote.contract, strike=None)
        self.quote, self.forward = quote, contract.fixed_rate(curve)
        self.offset = quote.offset or 0.0 if quote.strike is None else quote.strike - self.forward
        options = contract.caplets(curve) if isinstance(contract, Cap) else [contract]
        periods = [option.period_on(curve) for option in options]
        self.expiries = np.array([period.expiry for period in periods])
        if curve.swap_calendar:
            self.expiries = curve.swap_calendar.actual_years(self.expiries)
        self.annuities = np.array([period.annuity(curve) for period in periods])
        self.forwards = np.array([period.rate(curve) for period in periods])

        stated, reach = self.forward + self.offset, REMOTE * quote.vol * self.expiries[-1] ** 0.5
        limits = self.forward + np.array([-reach, reach])
        if quote.kind == "black":
            self._check_positive({"a forward rate": self.forwards.min(), "the strike": stated})
            limits = (self.forward + quote.shift) * np.exp([-reach, reach]) - quote.shift
        self.strike = float(np.clip(stated, *limits))
        self.is_remote = self.strike != stated
        self.is_payer = self.offset > 0 or (isinstance(contract, Cap) and not self.offset)
        self.options = [replace(x, strike=self.strike, payer=self.is_payer) for x in options]

    def _check_positive(self, rates: dict[str, float]) -> None:
        for name, rate in rates.items():
            if rate + self.quote.shift <= 0:
                raise InputError(
                    f"{name} is {rate:.3%}, and Black's formula needs positive ones. "
                    "Quote normal volatilities, or give the quote's shift.",
                    place=f"{self.quote.name}: ",
                )

    def price(self, vol: float) -> float:
        """Return Bachelier's or Black's price per 1 of notional."""
        return float(MarketFormulas([self]).prices(np.array([vol]))[0])

    def implied_vol(self, price: float) -> float:
        """Return the quote that gives this price, or the nearest end of the range if none does."""
        return float(MarketFormulas([self]).implied_vols(np.array([price]))[0])


class MarketFormulas:
    """Bachelier's and Black's formulas for many quotes at once.

    Attributes:
        rows: For each of the quotes' options in turn, the number of its quote.
    """

    def __init__(self, quoted: Sequence[QuotedOption]) -> None:
        self.rows = np.repeat(np.arange(len(quoted)), [len(each.options) for each in quoted])
        self._highest = np.array([2 * _HIGHEST_VOL[each.quote.kind] for each in quoted])
        self._root_times = np.sqrt(np.concatenate([each.expiries for each in quoted]))
        self._annuities = np.concatenate([each.annuities for each in quoted])
        self._forwards = np.concatenate([each.forwards + each.quote.shift for each in quoted])
        self._strikes = np.array([each.strike + each.quote.shift for each in quoted])[self.rows]
        self._signs = np.array([1.0 if each.is_payer else -1.0 for each in quoted])[self.rows]
        self._is_black = np.array([each.quote.kind == "black" for each in quoted])[self.rows]

    def prices(self, vols: Floats) -> Floats:
        """Return each quote's price per 1 of notional, at these volatilities."""
        from scipy.special import ndtr  # slow to import

        deviations = vols[self.rows] * self._root_times
        d = self._signs * (self._forwards - self._strikes) / deviations
        values = deviations * (d * ndtr(d) + np.exp(-d * d / 2) / np.sqrt(2 * np.pi))
        if (black := self._is_black).any():
            sign, forward, strike = self._signs[black], self._forwards[black], self._strikes[black]
            d = np.log(forward / strike) / deviations[black] + deviations[black] / 2
            paid = strike * ndtr(sign * (d - deviations[black]))
            values[black] = sign * (forward * ndtr(sign * d) - paid)
        return np.asarray(np.bincount(self.rows, self._annuities * values), np.float64)

    def implied_vols(self, prices: Floats) -> Floats:
        """Return the quotes that give these prices, or the nearest end of the range."""
        low, width = np.full(len(prices), _LOWEST_VOL), self._highest - _LOWEST_VOL
        for _ in range(54):
            width /= 2
            low += width * (self.prices(low + width) < prices)
        return low
