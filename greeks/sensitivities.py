"""The greeks of a loan and of its option, and their totals over a book that comes in chunks.

Loans are added one after another in extended precision, never chunk by chunk, so a total does not
depend on where the book was cut.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Generic, Unpack, overload

import numpy as np

from greeks.exposure import BUMP, Exposure, measure
from greeks.key_rates import KeyRates, Keys
from greeks.pricer import choose_pricer
from greeks.revaluation import Ladder
from lattice.pricing import Loans, Options
from loanbook import Book, Loan
from loanbook.loan import as_book
from loanbook.pricer import Pricer
from loanbook.results import N, Result, like_input
from montecarlo.sampling import std_error
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Bools, Floats

_NEGLIGIBLE = 1e-10
"""An amount under this share of the balance counts as zero, and a ratio to it is 0."""


@dataclass(frozen=True, eq=False)
class Greeks(Result, Generic[N]):
    """Sensitivities from the bank's side. The first four are the option's, which the bank is short.

    Shifts are in continuous zero rates, with the model refitted and the spread held.

    Attributes:
        value: The value in money, with the option.
        delta: The option's change per unit change in the value without the option.
        gamma: The change in delta per unit of money in that value.
        theta: The option's change in money per year, with the short rate at its median.
        vega: Its gain in money per point of lognormal volatility or basis point of normal.
        dv01: The value's gain in money for a fall of 1 bp: `duration × value / 10,000`.
        duration: Effective, in years: `(V₋ − V₊) / (2·bump·V)`.
        convexity: Effective: `(V₊ + V₋ − 2V) / (V·bump²)`.
        option_duration: The same as `duration`, for the option's value, or 0 if it is worthless.
        option_convexity: The same as `convexity`, for the option's value.
        spread_duration: As `duration`, for the loan's spread.
        key_rates: Durations by tenor. Those in zero rates add up to `duration`.
        vega_buckets: Vega by tenor, adding up to `vega`.
        std_errors: With the simulator, each figure's standard error by its column's name.
        total: The whole book's greeks, or None for a single loan.
        turnover_sensitivity: Under an S-curve, the value's gain in money, to first order, if
            monthly turnover is a tenth higher from today on. Otherwise it is None.
        refinancing_sensitivity: The same for the monthly share that refinances.

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> round(greeks(zero, pp.Curve.flat(0.04), pp.HullWhite(0.01, 0.03)).duration, 3)
        5.0

    Source:
        Michael Sherris, "Pricing and Hedging Loan Prepayment Risk".
    """

    value: N
    delta: N
    gamma: N
    theta: N
    vega: N
    dv01: N
    duration: N
    convexity: N
    option_duration: N
    option_convexity: N
    spread_duration: N
    key_rates: dict[str, N] = field(metadata={"prefix": "krd"})
    vega_buckets: dict[str, N] = field(metadata={"prefix": "vega"})
    std_errors: dict[str, N] = field(
        default_factory=dict, kw_only=True, metadata={"prefix": "std_error"}
    )
    total: "Greeks[float] | None" = field(default=None, repr=False)
    turnover_sensitivity: N | None = None
    refinancing_sensitivity: N | None = None

    def __getitem__(self, row: int) -> Any:
        return replace(super().__getitem__(row), total=None)


@overload
def greeks(
    loans: Loan,
    curve: Curve,
    model: ShortRateModel,
    *,
    bump: float = BUMP,
    key_rates: KeyRates = False,
    vega_buckets: Keys = False,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Greeks[float]: ...
@overload
def greeks(
    loans: Loans,
    curve: Curve,
    model: ShortRateModel,
    *,
    bump: float = BUMP,
    key_rates: KeyRates = False,
    vega_buckets: Keys = False,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Greeks[Floats]: ...
def greeks(
    loans: Loan | Loans,
    curve: Curve,
    model: ShortRateModel,
    *,
    bump: float = BUMP,
    key_rates: KeyRates = False,
    vega_buckets: Keys = False,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Any:
    """Measure the greeks of each loan, and of the book.

    With `steps_per_year`, delta, gamma and theta are Sherris's node formulas.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve.
        model: The short-rate model, which is fitted to each curve.
        bump: The parallel shift for duration and convexity, a decimal.
        key_rates: True for ten tenors from 3M to 30Y, a list of tenors, or `"quotes"` for durations
            against each of the curve's own quotes, such as its par yields.
        vega_buckets: True or a list of tenors, for the vega at each.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        `Greeks`, of floats for a `Loan` and of arrays for a book. It states each unit and sign.

    Example:
        >>> import prepay as pp
        >>> loan = pp.Loan(balance=100, rate=0.05, term_months=60)
        >>> curve, model = pp.Curve.flat(0.045), pp.HullWhite(0.01, 0.03)
        >>> result = greeks(loan, curve, model)
        >>> result.duration > 0, result.convexity < 0
        (True, True)

    Source:
        Michael Sherris, "Pricing and Hedging Loan Prepayment Risk".
    """
    book, engine = as_book(loans), choose_pricer(pricer, options, curve, model)
    exposure = measure(
        engine, book, curve, model, bump=bump, key_rates=key_rates, vega_buckets=vega_buckets
    )
    total = total_greeks(exposure.total(), all_have_nodes(book, exposure))
    return like_input(loans, replace(from_exposure(book.id, exposure), total=total))


def all_have_nodes(book: Book, exposure: Exposure) -> bool:
    """Return whether Sherris's node formulas apply to every loan with a balance."""
    return bool((_has_nodes(exposure) | (book.balance == 0)).all())


def total_greeks(summed: Exposure, on_nodes: bool) -> Greeks[float]:
    """Return a book's greeks from its summed exposure.

    Unless `on_nodes`, the bumps serve for all.
    """
    if not on_nodes:
        summed = replace(summed, node_no_option=np.zeros((3, 1)))
    total: Greeks[float] = from_exposure(["Total"], summed)[0]
    return total


def _has_nodes(exposure: Exposure) -> Bools:
    moves = np.abs(np.diff(exposure.node_no_option, axis=0)).min(axis=0)
    return np.asarray(moves > _NEGLIGIBLE * exposure.balance)


def from_exposure(ids: Any, exposure: Exposure) -> Greeks[Floats]:
    """Return each item's greeks, with standard errors if the exposure was simulated."""
    result = _ratios(ids, exposure)
    if not len(exposure.noise):
        return result
    frames = [
        each.to_frame().drop(columns="id")
        for each in (result, *(_ratios(ids, each) for each in exposure.replicates()))
    ]
    errors = std_error(np.array([frame.to_numpy() for frame in frames])).T
    return replace(result, std_errors=dict(zip(frames[0].columns, errors, strict=True)))


def _ratios(ids: Any, exposure: Exposure) -> Greeks[Floats]:
    def ratio(amount: Floats, base: Floats) -> Floats:
        is_real = np.abs(base) > _NEGLIGIBLE * exposure.balance
        return np.where(is_real, amount / np.where(is_real, base, 1.0), 0.0) + 0.0

    def effective(values: Floats) -> tuple[Floats, Floats]:
        (down, base, up), bump = values, exposure.bump
        return ratio((down - up) / (2 * bump), base), ratio((up + down - 2 * base) / bump**2, base)

    # Sherris's formulas, on three nodes if they differ, or else on the three shifted curves.
    option, value = exposure.no_option - exposure.value, exposure.value[1]
    on_nodes = _has_nodes(exposure)
    moves = np.diff(np.where(on_nodes, exposure.node_no_option, exposure.no_option), axis=0)
    gains = np.diff(np.where(on_nodes, exposure.node_option, option), axis=0)
    lower, upper = ratio(gains, moves)
    duration, convexity = effective(exposure.value)
    option_duration, option_convexity = effective(option)
    return Greeks(
        id=ids,
        value=value,
        delta=ratio(gains.sum(axis=0), moves.sum(axis=0)),
        gamma=ratio(upper - lower, moves.mean(axis=0)),
        theta=exposure.theta,
        vega=exposure.vega + 0.0,
        dv01=exposure.dv01,
        duration=duration,
        convexity=convexity,
        option_duration=option_duration,
        option_convexity=option_convexity,
        spread_duration=ratio(-exposure.spread, value),
        key_rates=dict(zip(exposure.key_labels, ratio(-exposure.key_rates, value), strict=True)),
        vega_buckets=dict(zip(exposure.vega_labels, exposure.vega_buckets + 0.0, strict=True)),
        notes=exposure.notes,
        turnover_sensitivity=exposure.speeds[0] / 10 + 0.0 if exposure.has_speeds else None,
        refinancing_sensitivity=exposure.speeds[1] / 10 + 0.0 if exposure.has_speeds else None,
    )


@dataclass
class Sums:
    """Running sums by name, over the last axis of each amount."""

    _sums: dict[str, Any] = field(default_factory=dict)

    def add(self, **amounts: Floats) -> None:
        """Add more loans' amounts."""
        for name, amount in amounts.items():
            before = self._sums.get(name, np.zeros((*amount.shape[:-1], 1), np.longdouble))
            running = np.concatenate([before, amount], axis=-1)
            self._sums[name] = np.cumsum(running, axis=-1, out=running)[..., -1:].copy()

    def totals(self) -> dict[str, Any]:
        """Return each sum, with a last axis of length 1."""
        return {name: total.astype(float) for name, total in self._sums.items()}


class BookGreeks:
    """The greeks of each chunk, and then of the whole book."""

    def __init__(self) -> None:
        self._sums, self._has_nodes = Sums(), True

    def add(self, book: Book, exposure: Exposure) -> Greeks[Floats]:
        """Count a chunk in, and return its loans' greeks."""
        self._pattern = exposure.total()
        self._sums.add(**exposure.amounts())
        self._has_nodes &= all_have_nodes(book, exposure)
        return from_exposure(book.id, exposure)

    def total(self) -> Greeks[float]:
        """Return the greeks of all chunks so far."""
        return total_greeks(replace(self._pattern, **self._sums.totals()), self._has_nodes)


class BookLadder:
    """The whole book's values under the shifts, with the fullest notes of any chunk."""

    def __init__(self) -> None:
        self._values, self._no_option = Sums(), Sums()
        self._notes: tuple[str, ...] = ()

    def add(self, ladder: Ladder[Floats]) -> None:
        """Count a chunk in."""
        self._values.add(**ladder.values)
        self._no_option.add(**ladder.values_no_option)
        self._notes = max(self._notes, ladder.notes, key=lambda notes: len("".join(notes)))

    def total(self) -> Ladder[float]:
        """Return the ladder of all chunks so far."""
        values, no_option = (
            {shift: float(total[0]) for shift, total in sums.totals().items()}
            for sums in (self._values, self._no_option)
        )
        return Ladder("Total", values, no_option, notes=self._notes)
