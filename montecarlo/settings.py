"""How the simulator runs."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

from loanbook.speeds import Speed
from montecarlo.behaviour import Behaviour, Prepayment, as_prepayment
from montecarlo.sampling import DEFAULT_PATHS, Sampling
from numerics.parallel import Progress
from termstructure.errors import check_count, check_rate, choose
from termstructure.models import ShortRateModel
from termstructure.units import Tenor, parse_tenors

DEFAULT_PREPAYMENT = "ots"
REFINANCING_SPREAD = 0.015
STRIPS = {"io": "io", "interest-only": "io", "po": "po", "principal-only": "po"}


class Options(TypedDict, total=False):
    """The keywords that every simulating function takes; `MonteCarloPricer` describes them."""

    prepayment: Prepayment
    paths: int
    seed: int
    sampler: str
    control_variates: bool
    refinancing_tenor: Tenor
    refinancing_spread: float | None
    deposit_spread: float
    strip: str | None
    threads: int | None
    executor: Executor | None
    progress: Progress | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`montecarlo.MonteCarloPricer` describes the fields."""

    prepayment: Prepayment = DEFAULT_PREPAYMENT
    paths: int = DEFAULT_PATHS
    seed: int = 0
    sampler: str = "hybrid"
    control_variates: bool = False
    refinancing_tenor: Tenor = "10Y"
    refinancing_spread: float | None = None
    deposit_spread: float = 0.0
    strip: str | None = None
    threads: int | None = None
    executor: Executor | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        _ = self.sampling, self.tenor, self.model
        check_rate("refinancing_spread", self.refinancing_spread or 0)
        check_rate("deposit_spread", self.deposit_spread)
        if self.strip is not None:
            vars(self)["strip"] = choose("strip", self.strip, STRIPS)
        if self.threads is not None:
            vars(self)["threads"] = check_count("threads", self.threads)

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling(self.paths, self.seed, self.sampler)

    @cached_property
    def tenor(self) -> float:
        """Of the long rate, in years."""
        return float(parse_tenors("refinancing_tenor", [self.refinancing_tenor])[0])

    @cached_property
    def model(self) -> Behaviour | Speed | None:
        """The prepayment model."""
        return as_prepayment(self.prepayment)

    @property
    def behaviour(self) -> Behaviour | None:
        """The prepayment model, if it depends on rates."""
        return self.model if callable(self.model) else None

    @property
    def speed(self) -> Speed | None:
        """The prepayment model, if it does not."""
        return None if callable(self.model) else self.model

    def loan_spread(self, model: ShortRateModel | None) -> float:
        """Return a new loan's spread over the long rate, which Sherris's processes do not have."""
        if self.refinancing_spread is not None:
            return self.refinancing_spread
        return REFINANCING_SPREAD if model is None or model.fits_curve else 0.0
