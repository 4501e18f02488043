"""How the simulator runs."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

from loanbook.behaviour import Prepayment
from loanbook.behaviour.settings import BehaviourOptions, BehaviourSettings
from montecarlo.sampling import DEFAULT_PATHS, Sampling
from numerics.parallel import Progress
from termstructure.errors import check_count

DEFAULT_PREPAYMENT = "ots"


class Options(BehaviourOptions, total=False):
    """The keywords that every simulating function takes; `MonteCarloPricer` describes them."""

    paths: int
    seed: int
    sampler: str
    control_variates: bool
    threads: int | None
    executor: Executor | None
    progress: Progress | None


@dataclass(frozen=True, kw_only=True)
class Settings(BehaviourSettings):
    """`montecarlo.MonteCarloPricer` describes the fields."""

    prepayment: Prepayment = DEFAULT_PREPAYMENT
    paths: int = DEFAULT_PATHS
    seed: int = 0
    sampler: str = "hybrid"
    control_variates: bool = False
    threads: int | None = None
    executor: Executor | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        _ = self.sampling
        super().__post_init__()
        if self.threads is not None:
            vars(self)["threads"] = check_count("threads", self.threads)

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling(self.paths, self.seed, self.sampler)
