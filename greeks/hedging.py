"""Hedge ratios: which instruments to hold against a book, what they cost, and what risk is left."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Unpack

import numpy as np
import pandas as pd

from greeks.candidates import Candidate, Line, default_instruments, lines_of
from greeks.exposure import BUMP
from greeks.hedge_lp import Problem, solve
from greeks.hedge_milp import Limits, solve_limited
from greeks.hedge_risks import Risks, measure_risks
from greeks.instruments import Instrument, resolve_instrument
from greeks.key_rates import KeyRates, key_tenors
from greeks.portfolio import Portfolio
from greeks.positions import Held, Position, as_positions, open_term_notes
from greeks.pricer import check_hedgeable, choose_pricer
from greeks.revaluation import NamedShifts, ShiftSource
from lattice.pricing import Loans, Options
from loanbook import Loan
from loanbook.loan import as_book
from loanbook.pricer import Pricer
from loanbook.resets import with_margins
from loanbook.results import Tabular
from montecarlo.sampling import std_error
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Bools, Floats
from termstructure.errors import check_count, check_number, check_rate, choose

_TOLERANCE = 0.01
"""In a default scenario, a loss beyond this share of the worst unhedged one weighs heavily.
At-the-money options cannot follow every skew, and then the hedge should err toward a gain."""

_DUST = 1e-9
"""A notional under this share of the book's balance is the solver's rounding."""

MATCHES = {
    "duration": ("dv01",),
    "convexity": ("dv01", "gamma"),
    "key-rates": ("key", "vega"),
    "scenarios": ("shift", "key", "vega"),
}
"""The kinds of risk that each choice of `match` offsets."""


@dataclass(frozen=True, eq=False)
class Hedge(Tabular):
    """A hedge, from the bank's side.

    Attributes:
        instruments: The instruments in the order given, and then what is left of any others that
            are held. Any open rate was set at the money.
        names: Their names.
        notionals: Money. A positive one buys a bond or an option, or receives fixed on a swap.
        values: What each position is worth.
        trading_costs: Money paid on each trade, on top of its value.
        risk: By measure, `unhedged` and `hedged`, in money. `dv01` is the gain for a fall of 1 bp,
            in parallel or at one key. `convexity` is the gain from curvature alone at ±100 bp.
            `vega` is the gain per point or basis point. A scenario's row is the gain in it.
        worst_loss: Over the scenarios, `unhedged` and `hedged`; positive, or 0 if none loses.
        notes: Warnings, in plain words.
        rates: The instruments' fixed rates or strikes, as decimals; None if one is a user's own.
        std_errors: The notionals' standard errors if the book is simulated, and else None.
        held: In a rebalance, the notionals before the trades, and else None. `risk` and
            `worst_loss` then have `held` too.
        held_value: What those were worth.
        positions: Those that have a notional. The next rebalance starts from them.
        trade_dates: The day from which each instrument's tenors count. It is None unless the curve
            has a date and the hedge was rebalanced or limited.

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
    held: Floats | None = None
    held_value: float = 0.0
    positions: tuple[Position, ...] = field(default=(), repr=False)
    trade_dates: tuple[str, ...] | None = field(default=None, repr=False)
    _by_trades: Callable[[], pd.DataFrame] | None = field(default=None, repr=False)

    @property
    def trades(self) -> Floats:
        """What has to be traded of each instrument, in money."""
        return self.notionals if self.held is None else self.notionals - self.held

    @property
    def turnover(self) -> float:
        """The notional that is bought and sold, in money."""
        return float(np.abs(self.trades).sum())

    @property
    def cost(self) -> float:
        """The money needed to put the hedge on: the trades' value plus trading costs."""
        return float(self.values.sum() - self.held_value + self.trading_costs.sum())

    @cached_property
    def by_trades(self) -> pd.DataFrame | None:
        """What each further trade buys, or None without `max_trades`.

        A row is the best hedge of that many `trades`, and need not contain the one before it.
        `risk_left` is the sum of the matched amounts, as a share of the unhedged book's.
        `worst_loss`, `turnover` and `trading_cost` are money.
        """
        return self._by_trades() if self._by_trades else None

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each instrument."""
        columns: dict[str, object] = {
            "notional": self.notionals,
            "value": self.values,
            "trading_cost": self.trading_costs,
        }
        if self.rates is not None:
            columns["rate"] = self.rates
        if self.std_errors is not None:
            columns["std_error_notional"] = self.std_errors
        if self.held is not None:
            columns |= {"held": self.held, "trade": self.trades}
        if self.trade_dates is not None:
            columns["trade_date"] = list(self.trade_dates)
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
    max_trades: int | None = None,
    lot: float | None = None,
    held: Held | None = None,
    sell_options: bool = False,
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
        max_trades: The most instruments that may be traded. Options are then only bought.
        lot: The notional, in money, of which every trade is a whole multiple.
        held: The hedge that is already on: an earlier `Hedge`, a list of `Position`s such as
            `read_positions` gives, or notionals by instrument. Only what is worth its cost is then
            traded. What is held and is not on offer may be reduced or closed.
        sell_options: Whether options may be sold in spite of `max_trades`. A `Candidate`'s own
            `lower` bound holds either way.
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
    limits, before = _limits(max_trades, lot), [] if held is None else as_positions(held)
    lines = lines_of(instruments, before, curve, sells_options=sell_options or max_trades is None)
    usual_cost = check_rate("trading_cost", trading_cost, minimum=0)
    costs = np.array([usual_cost if x.position.cost is None else x.position.cost for x in lines])
    exposed = Portfolio.of_loans(with_margins(book, curve))
    offsets = Portfolio.of_instruments([line.instrument for line in lines], curve)
    check_hedgeable(engine, model)
    risks = measure_risks(
        exposed, offsets, curve, model, engine, scenarios=scenarios, key_rates=key_rates, bump=bump
    )
    start = np.array([line.position.notional for line in lines], np.float64)
    problem, *replicates = (
        _problem(risks._replace(amounts=x), kinds, lines, costs, shuns_losses=not scenarios)
        for x in (risks.amounts, *risks.replicates)
    )
    if held is not None:
        problem, *replicates = (_rebalancing(each, start) for each in (problem, *replicates))
    trades, is_singular, errors = _solve(problem, replicates, limits)

    names = tuple(line.position.label for line in lines)
    notes = risks.notes + open_term_notes(before, curve)
    if is_singular.any():
        notes += (
            f"The set is near-singular: {', '.join(np.array(names)[is_singular])} carry nearly the "
            "same risk, so large offsetting notionals were avoided. Drop one, or add an instrument "
            "of another kind.",
        )
    notionals = start + trades
    sides = {"unhedged": 0 * start, "hedged": notionals} | ({} if held is None else {"held": start})
    gains = {side: risks.amounts @ np.append(1.0, sizes) for side, sizes in sides.items()}
    traded, rates = zip(*(resolve_instrument(x.instrument, curve) for x in lines), strict=True)
    after = [line.holding(float(size), curve) for line, size in zip(lines, notionals, strict=True)]
    is_dated = curve.date and (held is not None or any(limits))
    return Hedge(
        instruments=traded,
        rates=None if None in rates else np.array(rates),
        names=names,
        notionals=notionals,
        values=notionals * risks.prices + 0.0,
        trading_costs=np.abs(trades) * costs,
        risk=pd.DataFrame(gains, index=pd.Index(risks.labels, name="measure")),
        worst_loss={side: risks.worst_loss(sizes) for side, sizes in sides.items()},
        notes=notes,
        std_errors=errors,
        held=None if held is None else start,
        held_value=float(start @ risks.prices),
        positions=tuple(x for x in after if abs(x.notional) > _DUST * risks.balance),
        trade_dates=tuple(str(each.trade_date) for each in after) if is_dated else None,
        _by_trades=partial(_by_trades, problem, limits, risks, start, trades)
        if limits.trades
        else None,
    )


def _limits(max_trades: int | None, lot: float | None) -> Limits:
    if lot is not None and check_number("lot", lot) <= 0:
        raise InputError(f"{lot:g} is not positive. Give money, such as 1000000.", field="lot")
    return Limits(None if max_trades is None else check_count("max_trades", max_trades), lot)


def _problem(
    risks: Risks,
    kinds: Sequence[str],
    lines: Sequence[Line],
    costs: Floats,
    *,
    shuns_losses: bool,
) -> Problem:
    # Parallel rows repeat what the key rates say, so they take part only when they are matched.
    rows = np.isin(risks.kinds, [*kinds, "key", "vega"])
    gains = (risks.moves[:, None] * risks.amounts)[rows]
    tolerance = _TOLERANCE * risks.worst_loss(0 * costs) if shuns_losses else np.inf
    return Problem(
        book=gains[:, 0],
        instruments=gains[:, 1:],
        is_matched=np.isin(risks.kinds[rows], kinds),
        lower=np.array([line.lower for line in lines], np.float64),
        upper=np.array([line.upper for line in lines], np.float64),
        cost=costs,
        balance=risks.balance,
        tolerance=np.where(risks.kinds[rows] == "shift", tolerance, np.inf),
        is_closing=np.array([not line.is_offered for line in lines]),
    )


def _rebalancing(problem: Problem, held: Floats) -> Problem:
    """The same problem, with the trades from these notionals as its unknowns."""
    return problem._replace(
        book=problem.book + problem.instruments @ held,
        lower=problem.lower - held,
        upper=problem.upper - held,
        unhedged=problem.book,
    )


def _solve(
    problem: Problem, replicates: list[Problem], limits: Limits
) -> tuple[Floats, Bools, Floats | None]:
    """The trades, which instruments make the set near-singular, and any standard errors."""
    if not any(limits):
        (trades, is_singular), *others = map(solve, (problem, *replicates))
        samples = [trades, *(each.notionals for each in others)]
    elif (limited := solve_limited(problem, limits)) is None:
        raise InputError(
            "no hedge within the instruments' bounds keeps to this. Relax one or the other.",
            field="max_trades" if limits.trades else "lot",
        )
    else:  # the errors are those of the chosen trades, before they are rounded to lots
        trades, is_singular = limited, np.zeros(len(limited), np.bool_)
        lower, upper = (np.where(trades, bound, 0.0) for bound in (problem.lower, problem.upper))
        sampled = (problem, *replicates) if replicates else ()
        samples = [solve(each._replace(lower=lower, upper=upper)).notionals for each in sampled]
    if problem.unhedged is not None or any(limits):
        trades = np.where(np.abs(trades) > _DUST * problem.balance, trades, 0.0)
    return trades, is_singular, std_error(np.array(samples)) if replicates else None


def _by_trades(
    problem: Problem, limits: Limits, risks: Risks, held: Floats, chosen: Floats
) -> pd.DataFrame:
    """The rows of `Hedge.by_trades`. A count is missing if it buys nothing or breaks a bound."""
    counts = range(np.count_nonzero(chosen))
    fewer = (solve_limited(problem, limits._replace(trades=count)) for count in counts)
    unhedged = problem.book if problem.unhedged is None else problem.unhedged
    whole, rows = max(np.abs(unhedged[problem.is_matched]).sum(), 1e-300), []
    for count, trades in enumerate([*fewer, chosen]):
        if trades is not None and np.count_nonzero(trades) == count:
            left = np.abs(problem.book + problem.instruments @ trades)[problem.is_matched].sum()
            sizes, worst = np.abs(trades), risks.worst_loss(held + trades)
            rows.append((count, left / whole, worst, sizes.sum(), sizes @ problem.cost))
    names = ["trades", "risk_left", "worst_loss", "turnover", "trading_cost"]
    return pd.DataFrame(rows, columns=names)
