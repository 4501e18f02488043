"""The simulator as an engine, for greeks, hedges and the portfolio layer.

Anything that is computed from its valuations gets a standard error by the jackknife. The
computation runs once on all the paths, while its valuations are recorded. It is then replayed with
each independent group of paths left out in turn, which simulates nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from loanbook.book import Book
from loanbook.pricer import Engine
from loanbook.results import Valuation
from montecarlo.estimates import Estimate, value_book
from montecarlo.european import EuropeanPricer
from montecarlo.settings import Settings
from montecarlo.simulation import simulate_book
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.models import ShortRateModel

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class MonteCarloPricer(Settings, Engine):
    """The simulator with its settings, as an object that other code can value books with.

    Every valuation uses the same random numbers, whatever the loans and the curve.

    Attributes:
        prepayment: A model such as `OTS()`, a plain function of `PrepaymentInputs`, a speed, a
            spelling such as `sherris` or `psa:150`, or None for no prepayment.
        paths: How many paths are simulated, rounded up to fill the independent groups.
        seed: A whole number from 0.
        sampler: `hybrid`, `antithetic` or `pseudo`. With `hybrid:12`, only the first 12 principal
            components of the paths get Sobol points.
        control_variates: Correct the sample by its misses on quantities with known means.
        refinancing_tenor: The tenor of the continuous zero rate that customers watch.
        refinancing_spread: A new loan's rate less that one, as a decimal. It is 1.5% by default,
            and 0 under Sherris's processes.
        mortgage_rate: Today's rate on new loans, a decimal, which sets that spread instead.
        mortgage_history: Past mortgage rates, as decimals by date, from which an `SCurve` works
            out how burnt out each seasoned loan is. Its `active` is then a new loan's share.
        deposit_spread: A new deposit's rate less the same zero rate, as a decimal.
        strip: `io` or `po`, to value only the interest with the penalties, or only the principal;
            `servicing` for the servicing fee less its cost.
        servicing_cost: What it costs to service one loan for a year, in money.
        anchor: The curve of the day on which `mortgage_rate` holds. Greeks and risk measures set
            it to today's, so that the mortgage rate moves with their shifted curves.
        dials: Multiples of an `SCurve`'s monthly turnover and refinancing, from today on.
        default_rate: For the assets that state none of their own: `cdr:2%`, `mdr:0.1%`, `sda:100`,
            an `SDA` or a yearly decimal.
        severity: Likewise, the share of the balance at default that is lost.
        recovery_months: Likewise, the wait until the rest is recovered.
        advances: Likewise, whether the scheduled payments are advanced meanwhile.
        threads: How many local threads; by default one for each core.
        executor: Runs the tasks instead of local threads.
        progress: Called with the number of loans done and the number in all.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> pricer = pp.MonteCarloPricer(prepayment="sherris", paths=1024)
        >>> round(pp.price(loan, curve, model, pricer=pricer).price, 1)
        103.8
    """

    step_scale = 5.0  # a model with thresholds moves in jumps, which small bumps would magnify
    is_simulated = True
    is_rational = False

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Estimate:
        """Value each loan at its own spread. Payments that ignore rates are valued exactly."""
        return value_book(book, curve, model, self)

    def price(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        """Value each loan as `simulate` does, with its spreads and standard errors."""
        return simulate_book(book, curve, model, self)

    def replicates(self, compute: Callable[[Engine], T]) -> list[T]:
        """Return the result of a computation, and then the same without each group of paths.

        `compute` must ask for the same valuations in the same order each time.
        """
        recorder = _Recorder(self)
        result, groups = compute(recorder), range(self.sampling.groups)
        return [result, *(compute(_Replay(iter(recorder.record), group)) for group in groups)]

    def rational(self) -> Engine:
        """Return an engine that values options with one exercise date on the same paths."""
        return EuropeanPricer(self)

    @property
    def description(self) -> str:
        """The engine and its settings, in words for a report."""
        return (
            f"Simulator, {self.paths:,} paths, {self.sampler} sampler, seed {self.seed}. "
            f"Prepayment: {self.assumed}"
        )


@dataclass
class _Recorder(Engine):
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
class _Replay(Engine):
    record: Iterator[Estimate | InputError]
    group: int
    step_scale = MonteCarloPricer.step_scale

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        if isinstance(result := next(self.record), InputError):
            raise result
        return result.without_group(self.group)
