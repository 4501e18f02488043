"""Market quotes of at-the-money volatility, and the formulas that turn them into prices."""

from dataclasses import dataclass

import numpy as np

from greeks.instruments import Cap, Swaption
from greeks.periods import SEMIANNUAL
from termstructure import Curve, InputError
from termstructure.errors import check_count, check_number, choose
from termstructure.models import MAX_NORMAL_VOL
from termstructure.units import Tenor, format_tenor, parse_tenor

_HIGHEST_VOL = {"normal": MAX_NORMAL_VOL, "black": 5.0}


@dataclass(frozen=True)
class VolQuote:
    """The volatility of an at-the-money swaption or cap.

    Attributes:
        expiry: When the swaption expires, or when the cap starts, which is usually 0.
        tenor: The length of the swap or the cap from then.
        vol: A yearly decimal: 0.009 for a normal 90 bp, 0.22 for a Black 22%. A cap's is flat
            across its periods.
        kind: `normal` or `black`.
        instrument: `swaption` or `cap`.
        frequency: Payments a year; by default 2 for a swap's fixed leg and 4 for a cap.

    Example:
        >>> VolQuote("1Y", "10Y", 0.22, kind="black").name
        'swaption 1Yx10Y'
    """

    expiry: Tenor
    tenor: Tenor
    vol: float
    kind: str = "normal"
    instrument: str = "swaption"
    frequency: int | None = None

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
        _ = self.contract

    @property
    def contract(self) -> Swaption | Cap:
        """The option that is quoted."""
        if self.instrument == "cap":
            return Cap(self.tenor, start=self.expiry, frequency=self.frequency or 4)
        return Swaption(self.expiry, self.tenor, frequency=self.frequency or SEMIANNUAL)

    @property
    def name(self) -> str:
        """A short description."""
        span = (format_tenor(parse_tenor(tenor)) for tenor in (self.expiry, self.tenor))
        return self.contract.name if self.instrument == "cap" else f"swaption {'x'.join(span)}"


class QuotedOption:
    """A quote on a curve: its options, and its market formula both ways."""

    def __init__(self, quote: VolQuote, curve: Curve) -> None:
        contract = quote.contract
        self.quote = quote
        self.options = contract.caplets(curve) if isinstance(contract, Cap) else [contract]
        periods = [option.period_on(curve) for option in self.options]
        self.expiries = np.array([period.expiry for period in periods])
        if curve.swap_calendar:
            self.expiries = curve.swap_calendar.actual_years(self.expiries)
        self.annuities = np.array([period.annuity(curve) for period in periods])
        self.forwards = np.array([period.rate(curve) for period in periods])
        self.strike = periods[0].rate(curve, self.options[0].strike)
        if quote.kind == "black" and self.forwards.min() <= 0:
            raise InputError(
                f"a forward rate is {self.forwards.min():.3%}, and Black's formula "
                "needs positive ones. Quote normal volatilities.",
                place=f"{quote.name}: ",
            )

    def price(self, vol: float) -> float:
        """Return Bachelier's or Black's price per 1 of notional. At the money a put is a call."""
        from scipy.special import ndtr  # slow to import

        deviations = vol * np.sqrt(self.expiries)
        if self.quote.kind == "normal":
            d = (self.forwards - self.strike) / deviations
            calls = deviations * (d * ndtr(d) + np.exp(-d * d / 2) / np.sqrt(2 * np.pi))
        else:
            d = np.log(self.forwards / self.strike) / deviations + deviations / 2
            calls = self.forwards * ndtr(d) - self.strike * ndtr(d - deviations)
        return float(self.annuities @ calls)

    def implied_vol(self, price: float) -> float:
        """Return the quote that gives this price, or the nearest end of the range if none does."""
        from scipy.optimize import brentq  # slow to import

        low, high = 1e-9, 2 * _HIGHEST_VOL[self.quote.kind]
        if not self.price(low) < price < self.price(high):
            return low if price <= self.price(low) else high
        return float(brentq(lambda vol: self.price(vol) - price, low, high, xtol=1e-15))
