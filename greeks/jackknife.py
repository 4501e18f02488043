"""Standard errors for anything that is computed from a simulator's valuations.

The computation runs once on all the paths, while its valuations are recorded. It is then replayed
with each independent group of paths left out in turn, which simulates nothing. The spread of those
replicates is the jackknife standard error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from greeks.pricer import Pricer
from loanbook import Book, Valuation
from montecarlo import MonteCarloPricer
from montecarlo.estimates import Estimate
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Floats

T = TypeVar("T")


@dataclass
class _Recorder:
    pricer: MonteCarloPricer
    record: list[Estimate | InputError] = field(default_factory=list)
    step_scale = MonteCarloPricer.step_scale

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        try:
            result = self.pricer.value(book, curve, model)
        except InputError as error:  # a caller may pass over it, and must do so again
            self.record.append(error)
            raise
        self.record.append(result)
        return result


@dataclass
class _Replay:
    record: Iterator[Estimate | InputError]
    group: int
    step_scale = MonteCarloPricer.step_scale

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        if isinstance(result := next(self.record), InputError):
            raise result
        return result.without_group(self.group)


def replicated(pricer: Pricer, compute: Callable[[Pricer], T]) -> list[T]:
    """The result, followed by its replicates if the pricer is the simulator.

    `compute` must ask for the same valuations in the same order each time.
    """
    if not isinstance(pricer, MonteCarloPricer):
        return [compute(pricer)]
    recorder = _Recorder(pricer)
    result, groups = compute(recorder), range(pricer.sampling.groups)
    return [result, *(compute(_Replay(iter(recorder.record), group)) for group in groups)]
