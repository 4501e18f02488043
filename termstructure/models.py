"""The parameters of the four one-factor short-rate models.

Each model turns a state x(t), which starts at zero, and a median level f(t) into the short rate:

    normal, Hull–White:            r = f(t) + x
    lognormal, Black–Karasinski:   r = f(t)·exp(x) − shift

In Sherris's two models x = σ(t)·W(t), with W a Brownian motion, so a volatility by tenor is that of
the rate at that tenor, over the whole time from today. In the other two dx = −a·x·dt + σ(t)·dW, so
it is the volatility at that instant. An engine fits f(t) to the curve.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from termstructure.arrays import Floats
from termstructure.compounding import SIMPLE, Compounding, periods_per_year
from termstructure.curve import Curve
from termstructure.errors import InputError, check_number, check_rate, not_a_decimal
from termstructure.volatility import VolCurve

MAX_LOGNORMAL_VOL = 2.0
MAX_NORMAL_VOL = 0.1
MAX_MEAN_REVERSION = 2.0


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
    is_lognormal: ClassVar[bool]
    is_binomial: ClassVar[bool]
    has_lattice: ClassVar[bool] = True
    fits_curve: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if type(self) is ShortRateModel:
            raise InputError(
                "choose Lognormal, Normal, HullWhite or BlackKarasinski.", field="model"
            )
        by_tenor = isinstance(self.vol, VolCurve)
        self._check_vol(max(self.vol_curve.vols) if by_tenor else self.vol)
        if check_number("mean_reversion", self.mean_reversion, minimum=0) >= MAX_MEAN_REVERSION:
            raise InputError(f"{not_a_decimal(self.mean_reversion)}", field="mean_reversion")
        if self.mean_reversion and self.is_binomial:
            raise InputError(
                f"{self.mean_reversion:g} was given, but the {self.name} model "
                "has none. Leave it out, or use hull-white or black-karasinski.",
                field="mean_reversion",
            )
        if check_rate("shift", self.shift, minimum=0) and not self.is_lognormal:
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
        if self.is_lognormal and vol >= MAX_LOGNORMAL_VOL:
            raise InputError(f"{not_a_decimal(vol)}", field="vol")
        if not self.is_lognormal and vol >= MAX_NORMAL_VOL:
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
        """The volatility at `times`, in years."""
        return np.asarray(self.vol_curve(times))

    def with_vol(self, vol: VolCurve) -> Self:
        """Return a copy with this volatility."""
        return replace(self, vol=vol)

    @property
    def vol_unit(self) -> float:
        """What vega is quoted per: a point of lognormal volatility, or a basis point of normal."""
        return 0.01 if self.is_lognormal else 1e-4


@dataclass(frozen=True)
class Lognormal(ShortRateModel):
    """Sherris's lognormal model, on a binomial lattice. `vol=0.21` is 21% of the rate a year."""

    node_compounding: Compounding = field(default="semiannual", kw_only=True)

    name = "lognormal"
    is_lognormal = True
    is_binomial = True


@dataclass(frozen=True)
class Normal(ShortRateModel):
    """Sherris's normal model (Ho–Lee), on a binomial lattice. `vol=0.008` is 80 bp a year."""

    node_compounding: Compounding = field(default="semiannual", kw_only=True)

    name = "normal"
    is_lognormal = False
    is_binomial = True


@dataclass(frozen=True)
class HullWhite(ShortRateModel):
    """A normal rate that reverts to its mean, on a trinomial lattice. `vol=0.01` is 100 bp."""

    mean_reversion: float = field()

    name = "hull-white"
    is_lognormal = False
    is_binomial = False


@dataclass(frozen=True)
class BlackKarasinski(ShortRateModel):
    """A lognormal rate that reverts to its mean, on a trinomial lattice. `vol=0.22` is 22%."""

    mean_reversion: float = field()

    name = "black-karasinski"
    is_lognormal = True
    is_binomial = False


MODELS: dict[str, type[ShortRateModel]] = {
    model.name: model for model in (Lognormal, Normal, HullWhite, BlackKarasinski)
}


def check_market(curve: object, model: object) -> None:
    """Refuse arguments that are not a curve and a model."""
    if not isinstance(curve, Curve):
        raise InputError(
            f"{curve!r} is not a Curve. Use Curve.flat(0.04) or read_curve(…).", field="curve"
        )
    if not isinstance(model, ShortRateModel):
        raise InputError(
            f"{model!r} is not a model. Use one such as Lognormal(vol=0.18).", field="model"
        )
