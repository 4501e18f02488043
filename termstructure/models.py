"""The parameters of the four one-factor short-rate models.

Each model turns a state x(t), which starts at zero, and a median level f(t) into the short rate:

    normal, Hull–White:            r = f(t) + x
    lognormal, Black–Karasinski:   r = f(t)·exp(x) − shift

In Sherris's two models x = σ(t)·W(t), with W a Brownian motion, so a volatility by tenor is that of
the rate at that tenor, over the whole time from today. In the other two dx = −a·x·dt + σ(t)·dW, so
it is the volatility at that instant. An engine fits f(t) to the curve.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from termstructure.arrays import Floats, Numbers
from termstructure.compounding import SIMPLE, Compounding, periods_per_year
from termstructure.curve import Curve
from termstructure.errors import InputError, check_number, check_rate, not_a_decimal
from termstructure.volatility import VolCurve

MAX_LOGNORMAL_VOL = 2.0
MAX_NORMAL_VOL = 0.1
MAX_MEAN_REVERSION = 2.0
_LARGEST_EXPONENT = 200.0


class RateMap(Enum):
    """How a model's state x and its median level f make the short rate."""

    ADDITIVE = "f + x"
    EXPONENTIAL = "f·exp(x) − shift"

    @property
    def has_floor(self) -> bool:
        """Whether rates stay above `−shift`. Volatility is then relative to the shifted rate."""
        return self is RateMap.EXPONENTIAL

    def shapes(self, states: Floats) -> Floats:
        """Return what sets the rates of these states apart from the median, whatever its level."""
        return np.exp(np.minimum(states, _LARGEST_EXPONENT)) if self.has_floor else states

    def rates(self, level: Numbers, shapes: Floats, shift: float) -> Floats:
        """Return the short rates, as decimals, that a median level gives these shapes."""
        return level * shapes - shift if self.has_floor else level + shapes


@dataclass(frozen=True)
class ShortRateModel:
    """What the rate models share. Use one of them, not this class.

    Attributes:
        vol: Yearly volatility as a decimal, or a `VolCurve`. It is relative to the rate in the
            lognormal models (0.21 for 21%) and absolute in the normal ones (0.008 for 80 bp).
        mean_reversion: Speed per year, zero or more.
        shift: A lognormal model's rates stay above `−shift`; a decimal, zero or more.
        node_compounding: The compounding in which the model's own rates are stated.
    """

    vol: float | VolCurve
    mean_reversion: float = 0.0
    shift: float = field(default=0.0, kw_only=True)
    node_compounding: Compounding = field(default="continuous", kw_only=True)

    name: ClassVar[str]
    """The model's spelling in flags and files."""
    rate_map: ClassVar[RateMap]
    """How the state makes the short rate."""
    vol_is_term: ClassVar[bool]
    """Whether a volatility by tenor covers the whole time from today, and not just that instant."""
    has_mean_reversion: ClassVar[bool]
    """Whether the model has that parameter."""
    has_lattice: ClassVar[bool] = True
    """Whether the lattice can value loans under it. The simulator takes every model."""
    fits_curve: ClassVar[bool] = True
    """Whether it reprices today's curve."""
    is_lognormal: ClassVar[bool]
    """The same as `rate_map.has_floor`."""
    is_binomial: ClassVar[bool]
    """Whether its textbook lattice has two branches."""

    def __init_subclass__(cls) -> None:
        """Complete a model that states `rate_map` and `vol_is_term`, or the two `is_` flags."""
        stated = dict(vars(cls))
        if "rate_map" in stated:
            cls.is_lognormal = cls.rate_map.has_floor
        elif "is_lognormal" in stated:
            cls.rate_map = RateMap.EXPONENTIAL if cls.is_lognormal else RateMap.ADDITIVE
        if "is_binomial" in stated and "vol_is_term" not in stated:
            cls.vol_is_term = cls.is_binomial
        if {"vol_is_term", "is_binomial"} & stated.keys():
            cls.is_binomial = stated.get("is_binomial", cls.vol_is_term)
            cls.has_mean_reversion = stated.get("has_mean_reversion", not cls.vol_is_term)

    def __post_init__(self) -> None:
        if type(self) is ShortRateModel:
            raise InputError(
                "choose Lognormal, Normal, HullWhite or BlackKarasinski.", field="model"
            )
        by_tenor = isinstance(self.vol, VolCurve)
        self._check_vol(max(self.vol_curve.vols) if by_tenor else self.vol)
        if check_number("mean_reversion", self.mean_reversion, minimum=0) >= MAX_MEAN_REVERSION:
            raise InputError(not_a_decimal(self.mean_reversion), field="mean_reversion")
        if self.mean_reversion and not self.has_mean_reversion:
            raise InputError(
                f"{self.mean_reversion:g} was given, but the {self.name} model "
                "has none. Leave it out, or use hull-white or black-karasinski.",
                field="mean_reversion",
            )
        if check_rate("shift", self.shift, minimum=0) and not self.rate_map.has_floor:
            raise InputError(
                f"{self.shift:g} was given, but the {self.name} model already allows "
                "negative rates. Leave it out.",
                field="shift",
            )
        if periods_per_year(self.node_compounding, "node_compounding") == SIMPLE:
            raise InputError(
                '"simple" would change with the step. '
                "Choose continuous, or a period such as semiannual.",
                field="node_compounding",
            )

    def _check_vol(self, value: object) -> None:
        vol = check_number("vol", value, minimum=0)
        if vol >= self.max_vol() and self.rate_map.has_floor:
            raise InputError(not_a_decimal(vol), field="vol")
        if vol >= self.max_vol():
            raise InputError(
                f"{vol:g} would move rates by {vol * 1e4:,.0f} bp a year. The {self.name} "
                "model takes an absolute volatility, and rates are decimals: 80 bp is 0.008. "
                "A relative volatility such as 20% needs a lognormal model.",
                field="vol",
            )

    @property
    def vol_curve(self) -> VolCurve:
        """The volatility as a curve, even if it is constant."""
        return self.vol if isinstance(self.vol, VolCurve) else VolCurve([0.0], [self.vol])

    def vol_at(self, times: ArrayLike) -> Floats:
        """Return the volatility at `times`, in years."""
        return np.asarray(self.vol_curve(times))

    def with_vol(self, vol: VolCurve) -> Self:
        """Return a copy with this volatility."""
        return replace(self, vol=vol)

    @property
    def vol_unit(self) -> float:
        """What vega is quoted per: a point of lognormal volatility, or a basis point of normal."""
        return 0.01 if self.rate_map.has_floor else 1e-4

    @property
    def floor(self) -> float:
        """The rate, a decimal, that a shift keeps rates above; minus infinity if there is none."""
        return -self.shift if self.rate_map.has_floor else -math.inf

    @classmethod
    def typical_vol(cls) -> float:
        """Return a volatility of the usual size for this model, in the unit of `vol`."""
        return 0.18 if cls.rate_map.has_floor else 0.008

    @classmethod
    def max_vol(cls) -> float:
        """Return the volatility from which on a figure is refused as being in the wrong unit."""
        return MAX_LOGNORMAL_VOL if cls.rate_map.has_floor else MAX_NORMAL_VOL

    @classmethod
    def vol_scale(cls, rate: float, shift: float = 0.0) -> float:
        """Return the absolute volatility that one unit of `vol` gives a rate, both decimals."""
        return max(rate + shift, 0.0) if cls.rate_map.has_floor else 1.0

    def absolute_vol(self, rate: float, time: float = 0.0) -> float:
        """Return the yearly standard deviation of a rate's moves, as a decimal.

        Args:
            rate: The level at which the rate stands, a decimal.
            time: The tenor at which the volatility is read, in years.

        Example:
            >>> round(Lognormal(0.2).absolute_vol(0.04), 6), Normal(0.008).absolute_vol(0.04)
            (0.008, 0.008)
        """
        return float(self.vol_at(time)) * self.vol_scale(rate, self.shift)


@dataclass(frozen=True)
class Lognormal(ShortRateModel):
    """Sherris's lognormal model, whose textbook lattice is binomial.

    Attributes:
        vol: The yearly volatility relative to the rate, 0.21 for 21%, or a `VolCurve` of such.
        shift: Rates stay above `−shift`. It is a decimal, zero or more.
        node_compounding: The compounding in which the model's own rates are stated.

    Example:
        >>> round(Lognormal(vol=0.21).absolute_vol(0.05), 6)
        0.0105

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*, section 3.
    """

    node_compounding: Compounding = field(default="semiannual", kw_only=True)

    name = "lognormal"
    rate_map = RateMap.EXPONENTIAL
    vol_is_term = True


@dataclass(frozen=True)
class Normal(ShortRateModel):
    """Sherris's normal model, which is Ho and Lee's, and whose textbook lattice is binomial.

    Attributes:
        vol: The yearly volatility of the rate itself, 0.008 for 80 bp, or a `VolCurve` of such.
        node_compounding: The compounding in which the model's own rates are stated.

    Example:
        >>> Normal(vol=0.008).floor
        -inf

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*, section 3.
    """

    node_compounding: Compounding = field(default="semiannual", kw_only=True)

    name = "normal"
    rate_map = RateMap.ADDITIVE
    vol_is_term = True


@dataclass(frozen=True)
class HullWhite(ShortRateModel):
    """A normal rate that reverts to its mean, and whose textbook lattice is trinomial.

    Attributes:
        vol: The yearly volatility of the rate itself, 0.008 for 80 bp, or a `VolCurve` of such.
        mean_reversion: The speed per year at which the rate returns to its mean, zero or more.
        node_compounding: The compounding in which the model's own rates are stated.

    Example:
        >>> HullWhite(vol=0.01, mean_reversion=0.1).absolute_vol(0.05)
        0.01

    Source:
        Hull, *Options, Futures, and Other Derivatives*, on trinomial trees of the short rate.
    """

    mean_reversion: float = field()

    name = "hull-white"
    rate_map = RateMap.ADDITIVE
    vol_is_term = False


@dataclass(frozen=True)
class BlackKarasinski(ShortRateModel):
    """A lognormal rate that reverts to its mean, and whose textbook lattice is trinomial.

    Attributes:
        vol: The yearly volatility relative to the rate, 0.21 for 21%, or a `VolCurve` of such.
        mean_reversion: The speed per year at which the rate's log returns to its mean, zero or
            more.
        shift: Rates stay above `−shift`. It is a decimal, zero or more.
        node_compounding: The compounding in which the model's own rates are stated.

    Example:
        >>> BlackKarasinski(vol=0.22, mean_reversion=0.05, shift=0.01).floor
        -0.01

    Source:
        Hull, *Options, Futures, and Other Derivatives*, on trinomial trees of the short rate.
    """

    mean_reversion: float = field()

    name = "black-karasinski"
    rate_map = RateMap.EXPONENTIAL
    vol_is_term = False


MODELS: dict[str, type[ShortRateModel]] = {
    model.name: model for model in (Lognormal, Normal, HullWhite, BlackKarasinski)
}


def check_curve(curve: object) -> None:
    """Refuse an argument that is not a curve."""
    if not isinstance(curve, Curve):
        raise InputError(
            f"{curve!r} is not a Curve. Use Curve.flat(0.04) or read_curve(…).", field="curve"
        )


def check_market(curve: object, model: object) -> None:
    """Refuse arguments that are not a curve and a model."""
    check_curve(curve)
    if not isinstance(model, ShortRateModel):
        raise InputError(
            f"{model!r} is not a model. Use one such as Lognormal(vol=0.18).", field="model"
        )
