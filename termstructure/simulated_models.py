"""The parameters of rate models that are simulated, and have no lattice."""

from dataclasses import dataclass, field, replace
from math import hypot, sqrt
from typing import Self

from termstructure.compounding import Compounding
from termstructure.errors import InputError, check_number, check_rate, not_a_decimal
from termstructure.models import MAX_NORMAL_VOL, RateMap, ShortRateModel
from termstructure.volatility import VolCurve

MAX_SQUARE_ROOT_VOL = 0.5


@dataclass(frozen=True)
class TwoFactorHJM(ShortRateModel):
    """Gaussian Heath–Jarrow–Morton forward rates, with a slope factor and a level factor.

    The forward rate for time T moves by `σ₁·exp(−κ·(T − t))·dW₁ + σ₂·dW₂`, with independent
    Brownian motions and the drift that rules out arbitrage. `vol` is the short rate's volatility,
    `√(σ₁² + σ₂²)`, and vega raises both factors in proportion.

    Attributes:
        sigma1: The slope factor's yearly volatility at the short end; 0.007 is 70 bp.
        kappa: How fast it decays with the tenor, per year.
        sigma2: The level factor's yearly volatility.

    Example:
        >>> round(TwoFactorHJM(sigma1=0.008, kappa=0.5, sigma2=0.006).vol, 6)
        0.01

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, *Interest Rate Risk of Banking Accounts*.
    """

    sigma1: float
    kappa: float
    sigma2: float
    vol: float | VolCurve = field(init=False, repr=False)
    mean_reversion: float = field(init=False, repr=False)
    shift: float = field(default=0.0, init=False, repr=False)
    node_compounding: Compounding = field(default="continuous", init=False, repr=False)

    name = "hjm"
    rate_map = RateMap.ADDITIVE
    vol_is_term = has_lattice = False

    def __post_init__(self) -> None:
        check_number("kappa", self.kappa, minimum=0)
        for name in ("sigma1", "sigma2"):
            if (vol := check_number(name, getattr(self, name), minimum=0)) >= MAX_NORMAL_VOL:
                raise InputError(not_a_decimal(vol), field=name)
        vars(self).update(vol=hypot(self.sigma1, self.sigma2), mean_reversion=self.kappa)

    def with_vol(self, vol: VolCurve) -> Self:
        """Return a copy whose short rate has this volatility, split between the factors as now."""
        copy = replace(self)
        vars(copy)["vol"] = vol
        return copy


@dataclass(frozen=True)
class ExtendedCIR(ShortRateModel):
    """Hull and White's square-root model `dr = (θ(t) − a·r)·dt + σ·√r·dW`, with θ fitted.

    Attributes:
        vol: This is σ. Tang and Du's 0.041 moves a rate of 6% by 100 bp a year. Vega is per point
            of it.
        mean_reversion: This is a, per year.

    Example:
        >>> round(ExtendedCIR(vol=0.041, mean_reversion=0.1).absolute_vol(0.06), 4)
        0.01

    Source:
        Tang and Du, *Measuring Interest Rate Risk with Embedded Option Using HPL-MC*.
    """

    mean_reversion: float = field()
    shift: float = field(default=0.0, init=False, repr=False)
    node_compounding: Compounding = field(default="continuous", init=False, repr=False)

    name = "cir"
    rate_map = RateMap.ADDITIVE
    vol_is_term = has_lattice = False

    def _check_vol(self, value: object) -> None:
        if (vol := check_number("vol", value, minimum=0)) >= self.max_vol():
            raise InputError(
                f"{not_a_decimal(vol)} A usual one for this model is 0.041.", field="vol"
            )

    @property
    def vol_unit(self) -> float:
        """A point of σ."""
        return 0.01

    @classmethod
    def typical_vol(cls) -> float:
        """Return a σ that moves a rate of 4% by 80 bp a year."""
        return 0.04

    @classmethod
    def max_vol(cls) -> float:
        """Return the σ from which on a figure is refused as being in the wrong unit."""
        return MAX_SQUARE_ROOT_VOL

    @classmethod
    def vol_scale(cls, rate: float, shift: float = 0.0) -> float:
        """Return the square root of the rate, which σ multiplies."""
        return sqrt(max(rate, 0.0))


@dataclass(frozen=True)
class SherrisProcess(ShortRateModel):
    """What Sherris's three simple processes share. They do not reprice the curve.

    One semiannual rate moves each month and stands for a flat curve. It starts at `start_rate`, a
    decimal, or by default at the curve's one-month rate.
    """

    start_rate: float | None = field(default=None, kw_only=True)
    shift: float = field(default=0.0, init=False, repr=False)
    node_compounding: Compounding = field(default="semiannual", init=False, repr=False)

    has_lattice = fits_curve = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rate("start_rate", self.start_rate or 0)


@dataclass(frozen=True)
class SherrisNormal(SherrisProcess):
    """Sherris's process `r ← r + σ·√h·e`, with h a month and e standard normal.

    Attributes:
        vol: The yearly volatility of the rate itself, 0.008 for 80 bp, or a `VolCurve` of such.
        start_rate: The semiannual rate today, as a decimal. By default it is the curve's one-month
            rate.

    Example:
        >>> SherrisNormal(vol=0.01, start_rate=0.065).fits_curve
        False

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*.
    """

    name = "sherris-normal"
    rate_map = RateMap.ADDITIVE
    vol_is_term = True


@dataclass(frozen=True)
class SherrisLognormal(SherrisProcess):
    """Sherris's process `r ← r·(1 + σ·√h·e)`, with h a month and e standard normal.

    Attributes:
        vol: The yearly volatility relative to the rate, 0.21 for 21%, or a `VolCurve` of such.
        start_rate: The semiannual rate today, as a decimal. By default it is the curve's one-month
            rate.

    Example:
        >>> round(SherrisLognormal(vol=0.21).absolute_vol(0.05), 6)
        0.0105

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*.
    """

    name = "sherris-lognormal"
    rate_map = RateMap.EXPONENTIAL
    vol_is_term = True


@dataclass(frozen=True)
class SherrisMeanReverting(SherrisProcess):
    """Sherris's process `r ← r + k·h·(μ − r) + σ·√h·r·e`, with h a month and e standard normal.

    Attributes:
        vol: The yearly volatility relative to the rate, 0.21 for 21%, or a `VolCurve` of such.
        mean_reversion: This is k, per year.
        long_run_rate: This is μ, as a decimal. By default it is the starting rate.
        start_rate: The semiannual rate today, as a decimal. By default it is the curve's one-month
            rate.

    Example:
        >>> SherrisMeanReverting(vol=0.21, mean_reversion=0.2, long_run_rate=0.06).has_lattice
        False

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*.
    """

    mean_reversion: float = field()
    long_run_rate: float | None = None

    name = "sherris-mean-reverting"
    rate_map = RateMap.EXPONENTIAL
    vol_is_term = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rate("long_run_rate", self.long_run_rate or 0, minimum=0)


SIMULATED_MODELS: dict[str, type[ShortRateModel]] = {
    model.name: model
    for model in (ExtendedCIR, TwoFactorHJM, SherrisNormal, SherrisLognormal, SherrisMeanReverting)
}
