"""Hedge ratios: which instruments to hold against a book, what they cost, and what risk is left."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from greeks.exposure import BUMP, Exposure
from greeks.hedge_lp import Problem, solve
from greeks.instruments import Instrument, Swap, Swaption, resolve_instrument
from greeks.key_rates import KeyRates, key_tenors
from greeks.portfolio import Portfolio
from greeks.pricer import check_hedgeable, choose_pricer
from greeks.revaluation import (
    NamedShifts,
    ShiftSource,
    in_scenario,
    parallel,
    revalue,
    revalue_reachable,
    shifted_curves,
)
from lattice.pricing import Loans, Options
from loanbook import Book, Loan
from loanbook.cohorts import split
from loanbook.loan import as_book
from loanbook.pricer import Engine, Pricer
from loanbook.resets import with_margins
from loanbook.results import Tabular
from montecarlo.estimates import Estimate
from montecarlo.sampling import std_error
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Floats
from termstructure.errors import check_list, check_number, check_rate, choose

SHIFTS = parallel([-0.01, -0.0075, -0.005, -0.0025, 0.0025, 0.005, 0.0075, 0.01])

_KEY_MOVE, _PARALLEL_MOVE, _VOL_MOVE = 0.0025, 0.01, 0.1
"""The moves that turn sensitivities into profit and loss. The last is a share of the volatility."""


class Risks(NamedTuple):
    """A row for each risk."""

    kinds: NDArray[np.str_]  # dv01, gamma, total (vega), key, vega or shift
    labels: NDArray[np.str_]
    moves: Floats  # what multiplies the amounts to make them comparable
    amounts: Floats  # money: the book's, then each instrument's per 1 of notional
    prices: Floats  # by instrument, per 1 of notional
    balance: float  # of the book
    notes: tuple[str, ...]
    replicates: list[Floats]  # the amounts without each group of simulated paths


def measure_risks(
    book: Portfolio,
    instruments: Portfolio,
    curve: Curve,
    model: ShortRateModel,
    pricer: Engine,
    *,
    scenarios: NamedShifts | None,
    key_rates: KeyRates,
    bump: float,
) -> Risks:
    """Measure every sensitivity, and the gain in each scenario or else in `SHIFTS`."""
    expose = partial(
        Portfolio.exposure,
        curve=curve,
        model=model,
        pricer=pricer,
        bump=bump,
        key_rates=key_rates,
        vega_buckets=key_tenors(key_rates, curve),
        with_theta=False,
    )
    of_book, of_instruments = expose(book).total(), expose(instruments)
    curves, notes = shifted_curves(curve, scenarios or SHIFTS), tuple[str, ...]()
    if scenarios:
        done = revalue(book, curves, model, pricer, place=in_scenario)
        shifted, notes = done.results, done.floor_notes(model)
    else:
        shifted, notes = revalue_reachable(book, curve, model, pricer, SHIFTS.values())
    reached = revalue(instruments, {name: curves[name] for name in shifted}, model, pricer).results

    prices, rows = of_instruments.value[1], _sensitivities(of_book, of_instruments, model)
    for name, result in shifted.items():
        gains = np.append(result.value.sum() - of_book.value[1], reached[name].value - prices)
        rows.append(("shift", name, 1.0, gains))
    kinds, labels, moves, amounts = (np.array(column) for column in zip(*rows, strict=True))

    replicates, instrument_replicates = [], of_instruments.replicates()
    for group, replicate in enumerate(of_book.replicates()):
        moved = amounts.copy()
        beside = instrument_replicates[group] if instrument_replicates else of_instruments
        rows = _sensitivities(replicate, beside, model)
        moved[: len(rows)] = [row[-1] for row in rows]
        for row, result in zip(moved[len(rows) :], shifted.values(), strict=True):
            assert isinstance(result, Estimate)
            row[0] = result.without_group(group).value.sum() - replicate.value[1, 0]
        replicates.append(moved)
    balance, notes = float(of_book.balance[0]), (*of_book.notes, *notes)
    return Risks(kinds, labels, moves, amounts, prices, balance, notes, replicates)


def _sensitivities(
    book: Exposure, instruments: Exposure, model: ShortRateModel
) -> list[tuple[str, str, float, Floats]]:
    """Each risk's kind, label, move, and amounts for the book and then for each instrument."""
    curvature = np.hstack([book.curvature(_PARALLEL_MOVE), instruments.curvature(_PARALLEL_MOVE)])
    keys = -1e-4 * np.hstack([book.key_rates, instruments.key_rates])
    vegas = -np.hstack([book.vega_buckets, instruments.vega_buckets])
    vol_move = _VOL_MOVE * max(model.vol_curve.vols) / model.vol_unit
    return [
        ("dv01", "dv01", _PARALLEL_MOVE * 1e4, np.hstack([book.dv01, instruments.dv01])),
        ("gamma", "convexity", 1.0, curvature),
        ("total", "vega", 0.0, vegas.sum(axis=0)),
        *(
            ("key", f"dv01 {key}", _KEY_MOVE * 1e4, row)
            for key, row in zip(book.key_labels, keys, strict=True)
        ),
        *(
            ("vega", f"vega {key}", vol_move, row)
            for key, row in zip(book.vega_labels, vegas, strict=True)
        ),
    ]


_TOLERANCE = 0.01
"""In a default scenario, a loss beyond this share of the worst unhedged one weighs heavily.
At-the-money options cannot follow every skew, and then the hedge should err toward a gain."""

MATCHES = {
    "duration": ("dv01",),
    "convexity": ("dv01", "gamma"),
    "key-rates": ("key", "vega"),
    "scenarios": ("shift", "key", "vega"),
}
"""The kinds of risk that each choice of `match` offsets."""


@dataclass(frozen=True)
class Candidate:
    """An instrument with the terms on which it may be traded.

    Attributes:
        instrument: What may be traded.
        lower: The least notional, in money; 0 forbids selling.
        upper: The greatest notional, in money.
        cost: The cost of trading, as a decimal of the notional: 0.0002 for 2 bp.
        name: A name in place of the instrument's own.

    Example:
        >>> Candidate(Swap("10Y"), lower=-5e6, upper=0, cost=0.0002).instrument.name
        'swap 10Y'
    """

    instrument: Instrument
    lower: float | None = field(default=None, kw_only=True)
    upper: float | None = field(default=None, kw_only=True)
    cost: float | None = field(default=None, kw_only=True)
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        lower = -math.inf if self.lower is None else check_number("lower", self.lower)
        if self.upper is not None:
            check_number("upper", self.upper, minimum=lower)
        check_rate("cost", self.cost or 0, minimum=0)


@dataclass(frozen=True, eq=False)
class Hedge(Tabular):
    """A hedge, from the bank's side.

    Attributes:
        instruments: The instruments in the order given. Any open rate was set at the money.
        names: Their names.
        notionals: Money. A positive one buys a bond or an option, or receives fixed on a swap.
        values: What each position is worth, and so what it costs to enter.
        trading_costs: Money paid on top of that.
        risk: By measure, `unhedged` and `hedged`, in money. `dv01` is the gain for a fall of 1 bp,
            in parallel or at one key. `convexity` is the gain from curvature alone at ±100 bp.
            `vega` is the gain per point or basis point. A scenario's row is the gain in it.
        worst_loss: Over the scenarios, `unhedged` and `hedged`; positive, or 0 if none loses.
        notes: Warnings, in plain words.
        rates: The instruments' fixed rates or strikes, as decimals; None if one is a user's own.
        std_errors: The notionals' standard errors if the book is simulated, and else None.

    Example:
        >>> import prepay as pp
        >>> loan = pp.Loan(balance=100, rate=0.05, term_months=60)
        >>> curve, model = pp.Curve.flat(0.045), pp.HullWhite(0.01, 0.03)
        >>> result = hedge(loan, curve, model, [pp.Swap("5Y")], match="duration", key_rates=["5Y"])
        >>> bool(abs(result.risk.loc["dv01", "hedged"]) < 1e-9)
        True
    """

    instruments: tuple[Instrument, ...]
    names: tuple[str, ...]
    notionals: Floats
    values: Floats
    trading_costs: Floats
    risk: pd.DataFrame
    worst_loss: dict[str, float]
    notes: tuple[str, ...]
    rates: Floats | None = None
    std_errors: Floats | None = None

    @property
    def cost(self) -> float:
        """The money needed to put the hedge on: its value plus trading costs."""
        return float(self.values.sum() + self.trading_costs.sum())

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each instrument."""
        columns = {
            "notional": self.notionals,
            "value": self.values,
            "trading_cost": self.trading_costs,
        }
        if self.rates is not None:
            columns["rate"] = self.rates
        if self.std_errors is not None:
            columns["std_error_notional"] = self.std_errors
        return pd.DataFrame({"instrument": list(self.names), **columns})


def hedge(
    loans: Loan | Loans,
    curve: Curve,
    model: ShortRateModel,
    instruments: Iterable[Instrument | Candidate] | None = None,
    *,
    match: str = "scenarios",
    scenarios: NamedShifts | ShiftSource | None = None,
    key_rates: KeyRates = True,
    trading_cost: float = 0.0,
    bump: float = BUMP,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Hedge:
    """Solve for the notionals that offset a book's risk.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        curve: Today's curve.
        model: The short-rate model, which is fitted to each curve.
        instruments: What may be traded: by default par swaps and, unless only duration is matched,
            at-the-money receiver swaptions at the key tenors. A `Candidate` adds bounds and a cost.
        match: What to offset: `duration`; `convexity`, which includes duration; `key-rates`, with
            vega by tenor; or `scenarios`. Any freedom that is left reduces the key rates and vega.
        scenarios: Shifts by name, each anything that `Curve.shifted` takes, or a `GivenScenarios`
            without times. The default is parallel shifts up to ±100 bp, with a move in each key
            rate and in the volatility at each key.
        key_rates: True for ten tenors from 3M to 30Y, a list of tenors, or `"quotes"` for the
            curve's own quotes.
        trading_cost: The cost of trading as a decimal of the notional, for instruments that state
            none.
        bump: The parallel shift for duration and convexity, a decimal: 0.0025 is 25 bp.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        A `Hedge`, with the notionals in money and the risk before and after.

    Example:
        >>> import prepay as pp
        >>> loan = pp.Loan(balance=100, rate=0.05, term_months=60)
        >>> curve, model = pp.Curve.flat(0.045), pp.HullWhite(0.01, 0.03)
        >>> result = hedge(loan, curve, model, [pp.Swap("5Y")], match="duration", key_rates=["5Y"])
        >>> bool(result.notionals[0] < 0)  # pay the fixed rate
        True

    Source:
        Michael Sherris, "Pricing and Hedging Loan Prepayment Risk".
    """
    book, engine = as_book(loans), choose_pricer(pricer, options, curve, model)
    kinds = choose("match", match, MATCHES)
    if isinstance(scenarios, ShiftSource):
        scenarios = scenarios.named_shifts(curve)
    if scenarios is not None and not (isinstance(scenarios, Mapping) and scenarios):
        raise InputError(
            f'{scenarios!r} names none. Give some, as in {{"up": 0.01}}.', field="scenarios"
        )
    if scenarios and "shift" in kinds:
        kinds = ("shift",)
    if not isinstance(key_rates, str):
        key_rates = key_tenors(True if key_rates is False else key_rates, curve)
    if instruments is None:
        keys = key_tenors(key_rates, curve)
        instruments = default_instruments(book, curve, keys, with_options=kinds != ("dv01",))
    offered = [
        each if isinstance(each, Candidate) else Candidate(each)
        for each in check_list("instruments", instruments)
    ]
    usual_cost = check_rate("trading_cost", trading_cost, minimum=0)
    costs = np.array([usual_cost if each.cost is None else each.cost for each in offered])
    chosen = tuple(each.instrument for each in offered)
    held, offsets = (
        Portfolio.of_loans(with_margins(book, curve)),
        Portfolio.of_instruments(chosen, curve),
    )
    check_hedgeable(engine, model)
    risks = measure_risks(
        held, offsets, curve, model, engine, scenarios=scenarios, key_rates=key_rates, bump=bump
    )
    (notionals, is_singular), *replicates = (
        solve(
            _problem(risks._replace(amounts=x), kinds, offered, costs, shuns_losses=not scenarios)
        )
        for x in (risks.amounts, *risks.replicates)
    )
    errors = std_error(np.array([notionals, *(x for x, _ in replicates)])) if replicates else None

    names, notes = tuple(each.name or each.instrument.name for each in offered), risks.notes
    if is_singular.any():
        notes += (
            f"The set is near-singular: {', '.join(np.array(names)[is_singular])} carry nearly the "
            "same risk, so large offsetting notionals were avoided. Drop one, or add an instrument "
            "of another kind.",
        )
    sides = {"unhedged": risks.amounts[:, 0], "hedged": risks.amounts @ np.append(1.0, notionals)}
    traded, rates = zip(*(resolve_instrument(each, curve) for each in chosen), strict=True)
    return Hedge(
        instruments=traded,
        rates=None if None in rates else np.array(rates),
        names=names,
        notionals=notionals,
        values=notionals * risks.prices + 0.0,
        trading_costs=np.abs(notionals) * costs,
        risk=pd.DataFrame(sides, index=pd.Index(risks.labels, name="measure")),
        worst_loss={side: _worst_loss(risks, gains) for side, gains in sides.items()},
        notes=notes,
        std_errors=errors,
    )


def _worst_loss(risks: Risks, gains: Floats) -> float:
    return max(0.0, float(-gains[risks.kinds == "shift"].min()))


def _problem(
    risks: Risks,
    kinds: Sequence[str],
    offered: Sequence[Candidate],
    costs: Floats,
    *,
    shuns_losses: bool,
) -> Problem:
    # Parallel rows repeat what the key rates say, so they take part only when they are matched.
    rows = np.isin(risks.kinds, [*kinds, "key", "vega"])
    gains = (risks.moves[:, None] * risks.amounts)[rows]
    tolerance = _TOLERANCE * _worst_loss(risks, risks.amounts[:, 0]) if shuns_losses else np.inf
    return Problem(
        book=gains[:, 0],
        instruments=gains[:, 1:],
        is_matched=np.isin(risks.kinds[rows], kinds),
        lower=np.array([-np.inf if each.lower is None else each.lower for each in offered]),
        upper=np.array([np.inf if each.upper is None else each.upper for each in offered]),
        cost=costs,
        balance=risks.balance,
        tolerance=np.where(risks.kinds[rows] == "shift", tolerance, np.inf),
    )


def default_instruments(
    book: Book, curve: Curve, keys: Sequence[float], *, with_options: bool
) -> list[Instrument]:
    """Return par swaps at the keys that span the book, and swaptions into up to ten later years."""
    horizon = max(cohort.times[-1] for cohort in split(book, curve.date))
    spanning = keys[: int(np.searchsorted(keys, horizon - 1e-9)) + 1]
    swaps: list[Instrument] = [Swap(key) for key in spanning]
    return swaps + [
        Swaption(key, min(math.ceil(2 * (horizon - key) - 1e-9) / 2, 10.0))
        for key in spanning
        if with_options and key < horizon - 1e-6
    ]
