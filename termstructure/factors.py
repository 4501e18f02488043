"""The parameters of rate models that are simulated, and have no lattice."""

from dataclasses import dataclass
from typing import ClassVar

from termstructure.errors import InputError, check_number, not_a_decimal
from termstructure.models import MAX_NORMAL_VOL


@dataclass(frozen=True)
class TwoFactorHJM:
    """Gaussian Heath–Jarrow–Morton forward rates, with a slope factor and a level factor.

    The forward rate for time T moves by `σ₁·exp(−κ·(T − t))·dW₁ + σ₂·dW₂`, with independent
    Brownian motions and the drift that rules out arbitrage.

    Attributes:
        sigma1: The slope factor's yearly volatility at the short end; 0.007 is 70 bp.
        kappa: How fast it decays with the tenor, per year.
        sigma2: The level factor's yearly volatility.
    """

    sigma1: float
    kappa: float
    sigma2: float

    name: ClassVar[str] = "hjm"

    def __post_init__(self) -> None:
        check_number("kappa", self.kappa, minimum=0)
        for name in ("sigma1", "sigma2"):
            if (vol := check_number(name, getattr(self, name), minimum=0)) >= MAX_NORMAL_VOL:
                raise InputError(f"{name}: {not_a_decimal(vol)}")
