"""Simulates a book's accounts, and cuts them into periods.

    earnings     = funds profit + redemption + sales
    total return = earnings + the change in the unrealised gain

The net book value is funded at the moving average of a market rate, as a ladder of certificates of
deposit would be. Profits are paid out.
"""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self, TypeAlias, Unpack

import numpy as np

from bookrisk.book import Positions, resolve
from bookrisk.book.indices import Fixings, MarketRate
from bookrisk.earnings.accounts import Accounts
from bookrisk.earnings.followed import Doubts
from bookrisk.earnings.result import PARTS, Earnings, StrategyComparison
from bookrisk.earnings.static import StaticAccounts, static_accounts
from bookrisk.earnings.strategies import Desk, Trader, as_strategy
from bookrisk.pitfalls import early_leaver_notes, negative_rate_notes
from bookrisk.repricing import ScenarioValuer
from bookrisk.repricing.repricer import REPRICING, SAFETY
from bookrisk.scenarios import HJMScenarios, ScenarioGenerator, Scenarios
from bookrisk.var.model_check import variance_notes
from lattice.pricing import Options
from loanbook.pricer import Pricer
from termstructure import Curve, InputError, ShortRateModel, TwoFactorHJM
from termstructure.arrays import Floats, Ints
from termstructure.errors import check_count, check_number, choose
from termstructure.units import Tenor, format_tenor, parse_tenors


@dataclass(frozen=True, eq=False)
class Calendar:
    """The dates of a simulation: each month's end, and the middle of each period."""

    times: Floats
    ends: Ints  # the steps, from today's
    middles: Ints

    @classmethod
    def of(cls, horizon: Tenor, period: Tenor) -> Self:
        (years,), (length,) = parse_tenors("horizon", [horizon]), parse_tenors("period", [period])
        months, count = round(12 * length), round(years / length)
        if not months or not math.isclose(months, 12 * length):
            raise InputError(
                f"{period} is not a whole number of months. Give one such as 6M.", field="period"
            )
        if not count or not math.isclose(count * length, years):
            raise InputError(
                f"{horizon} is not a whole number of periods of {format_tenor(length)}. "
                "Change it, or the period.",
                field="horizon",
            )
        ends = months * np.arange(count + 1.0)
        dates = np.union1d(np.arange(ends[-1] + 1), ends[1:] - months / 2)
        return cls(
            dates / 12, np.searchsorted(dates, ends), np.searchsorted(dates, ends[1:] - months / 2)
        )


_FIGURES = (
    ("expected_earnings", "ear", "ear_normal"),
    ("expected_total_return", "expanded_var", "expanded_var_normal"),
)
PATHS = 2000
Generator: TypeAlias = ScenarioGenerator | TwoFactorHJM


def ear(
    positions: Positions,
    curve: Curve,
    scenarios: Generator,
    model: ShortRateModel | None = None,
    *,
    strategy: Trader | str = "hold",
    horizon: Tenor = "5Y",
    period: Tenor = "6M",
    confidence: float = 0.99,
    paths: int = PATHS,
    seed: int = 0,
    funding: Tenor | None = "3M",
    repricing: str = "grid",
    pooling: bool = True,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Earnings:
    """Measure earnings at risk and expanded value at risk, period by period.

    Args:
        positions: Loans, a `Book` or a `BankingBook`.
        curve: Today's curve.
        scenarios: Any generator of paths, such as `PrincipalComponentScenarios.estimate(history)`,
            or the parameters of the two-factor model.
        model: The short-rate model that values the options. A book without options needs none.
        strategy: `hold`, one of Yoshifuji's `A` to `F`, a `Strategy`, or a function of a `Desk`.
        horizon: How far ahead to go, such as `5Y`: a whole number of periods.
        period: The length of an accounting period, such as `6M`: a whole number of months.
        confidence: Of the risks; 0.99.
        paths: The number of paths.
        seed: The whole number that chooses the random paths.
        funding: The tenor of the market rate that finances the net book value. With None it costs
            nothing, as equity does.
        repricing: `grid` interpolates the options' values, and `exact` prices every path.
        pooling: Whether a large book's loans with options are followed as lines of like loans.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        `Earnings`, with each period's profit and risks in money.

    Example:
        >>> import prepay as pp
        >>> bond = pp.BankingBook(kind="bond", balance=100, rate=0.04, term_months=60)
        >>> market = pp.Curve.flat(0.04), pp.TwoFactorHJM(0.007, 0.5, 0.006)
        >>> result = pp.ear(bond, *market, horizon="1Y", paths=64, funding=None)
        >>> result.expected_earnings.round(6).tolist()
        [2.0, 2.0]

    Source:
        Yoshifuji, "The EaR Model and the Expanded VaR Model".
    """
    compared = compare_strategies(
        positions,
        curve,
        scenarios,
        model,
        strategies={"": strategy},
        horizon=horizon,
        period=period,
        confidence=confidence,
        paths=paths,
        seed=seed,
        funding=funding,
        repricing=repricing,
        pooling=pooling,
        pricer=pricer,
        **options,
    )
    return compared[""]


def compare_strategies(
    positions: Positions,
    curve: Curve,
    scenarios: Generator,
    model: ShortRateModel | None = None,
    *,
    strategies: Mapping[str, Trader | str] | Iterable[str] = "ABCDEF",
    horizon: Tenor = "5Y",
    period: Tenor = "6M",
    confidence: float = 0.99,
    paths: int = PATHS,
    seed: int = 0,
    funding: Tenor | None = "3M",
    repricing: str = "grid",
    pooling: bool = True,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> StrategyComparison:
    """Measure `ear` for several strategies on the same paths.

    Args:
        positions: Loans, a `Book` or a `BankingBook`.
        curve: Today's curve.
        scenarios: Any generator of paths, such as `PrincipalComponentScenarios.estimate(history)`,
            or the parameters of the two-factor model.
        model: The short-rate model that values the options. A book without options needs none.
        strategies: The names of Yoshifuji's strategies, or any strategies by name.
        horizon: How far ahead to go, such as `5Y`: a whole number of periods.
        period: The length of an accounting period, such as `6M`: a whole number of months.
        confidence: The chance that the loss is no larger, a decimal such as 0.99.
        paths: The number of paths.
        seed: The whole number that chooses the random paths.
        funding: The tenor of the market rate that finances the net book value. With None it costs
            nothing, as equity does.
        repricing: `grid` interpolates the options' values, and `exact` prices every path.
        pooling: Whether a large book's loans with options are followed as lines of like loans.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        A `StrategyComparison`, which maps each name to its `Earnings`.

    Example:
        >>> import prepay as pp
        >>> bond = pp.BankingBook(kind="bond", balance=100, rate=0.04, term_months=60)
        >>> market = pp.Curve.flat(0.04), pp.TwoFactorHJM(0.007, 0.5, 0.006)
        >>> results = pp.compare_strategies(bond, *market, strategies="AC", horizon="1Y", paths=8)
        >>> list(results)
        ['A', 'C']

    Source:
        Yoshifuji, "The EaR Model and the Expanded VaR Model".
    """
    named = strategies if isinstance(strategies, Mapping) else {name: name for name in strategies}
    traders = {name: as_strategy(strategy) for name, strategy in named.items()}
    if not traders:
        raise InputError("there are none. Give at least one.", field="strategies")
    if not 0.5 <= check_number("confidence", confidence) < 1:
        raise InputError(
            f"{confidence:g} is out of range. Give 0.5 to under 1: 0.99.", field="confidence"
        )
    refinement, calendar = choose("repricing", repricing, REPRICING), Calendar.of(horizon, period)
    tenor = None if funding is None else float(parse_tenors("funding", [funding])[0])
    resolved = resolve(positions, curve)
    rates, engine = resolved.engine(model, pricer, options)
    drawn = _draw(scenarios, curve, calendar.times, paths, seed)
    book = static_accounts(resolved, drawn, rates, engine, refinement, seed, calendar.ends, pooling)
    pitfalls = (
        *variance_notes(resolved, scenarios, ScenarioValuer.choose(None, curve, rates, engine, {})),
        *early_leaver_notes(resolved, rates, engine),
        *negative_rate_notes(resolved, drawn),
    )
    book = replace(book, notes=book.notes + pitfalls)
    if drawn.paths * (1 - confidence) < 5:
        few = f"With {drawn.paths:,} paths, a percentile at {confidence:.4g} rests on under five."
        book = replace(book, notes=(*book.notes, few))
    cost = np.zeros_like(drawn.numeraire) if tenor is None else _funding_rates(drawn, tenor)
    results = {
        name: _earnings(book, trader, drawn, calendar, cost, confidence)
        for name, trader in traders.items()
    }
    return StrategyComparison(results)


def _draw(generator: Generator, curve: Curve, times: Floats, paths: int, seed: int) -> Scenarios:
    generator = HJMScenarios(generator) if isinstance(generator, TwoFactorHJM) else generator
    if not isinstance(generator, ScenarioGenerator) or isinstance(generator, type):
        raise InputError(
            f"{reprlib.repr(generator)} makes no paths. Give a generator such as "
            "PrincipalComponentScenarios.estimate(history), or TwoFactorHJM(0.007, 0.5, 0.006).",
            field="scenarios",
        )
    drawn = generator.generate(
        curve, times, check_count("paths", paths), check_count("seed", seed, minimum=0)
    )
    if drawn.is_instant or len(drawn.times) != len(times):
        raise InputError(
            "these are not paths through time, which earnings need. Give some.", field="scenarios"
        )
    return drawn


def _funding_rates(scenarios: Scenarios, tenor: float) -> Floats:
    """The market rate's average over the months of its own tenor: [step, path]."""
    fixings, back = Fixings(scenarios), np.arange(max(round(12 * tenor), 1)) / 12
    return np.array(
        [
            fixings.at(MarketRate(tenor), step, np.maximum(now - back, 0.0)).mean(axis=1)
            for step, now in enumerate(scenarios.times)
        ]
    )


def _earnings(
    book: StaticAccounts,
    trader: Trader,
    scenarios: Scenarios,
    calendar: Calendar,
    funding: Floats,
    confidence: float,
) -> Earnings:
    desk = Desk(book.bonds, book.prices, scenarios, book.accounts.assets)
    traded = Accounts.empty(len(calendar.times), scenarios.paths)
    desk.record(traded, is_valued=True)
    trader(desk)
    desk.record(traded, is_valued=False)
    traded.sales[0] = 0.0  # today's trades belong to the first period
    for step in range(1, len(calendar.times)):
        desk.advance(step, int(np.searchsorted(calendar.ends, step)))
        if step in calendar.middles:
            trader(desk)
        desk.record(traded, is_valued=step in calendar.ends)

    accounts, growth = book.accounts + traded, scenarios.numeraire[1:] / scenarios.numeraire[:-1]
    dust = 1e-14 * max(np.abs(accounts.financed).max(), accounts.assets.max())

    def profits(kept: Accounts, paths: Ints | slice = slice(None)) -> Floats:
        """Return the `PARTS` as [part, period, path]. What cancels to rounding shows as 0."""
        costs = (kept.financed * funding[:, paths])[:-1] * np.diff(calendar.times)[:, None]
        costs += kept.floating[:-1] * (growth[:, paths] - 1)
        so_far = np.array([kept.interest, kept.redemption, kept.sales, kept.unrealised])
        so_far[0, 1:] -= costs.cumsum(axis=0)
        changes = np.diff(so_far[:, calendar.ends], axis=1)
        return np.where(np.abs(changes) > dust, changes, 0.0)

    ran_out = "The strategy would sell more bonds than the book has. Only kind bond can be sold."
    opening_gain, notes = float(accounts.unrealised[0, 0]), [*book.notes, *[ran_out] * desk.ran_out]
    if abs(opening_gain) > 1e6 * dust:
        notes.append(
            f"The book is worth {abs(opening_gain):,.2f} {'more' if opening_gain > 0 else 'less'} "
            "than its book value today. Over its life, earnings and total returns differ by that."
        )
    result = Earnings(
        ends=calendar.times[calendar.ends[1:]],
        **dict(zip(PARTS, profits(accounts), strict=True)),
        opening_gain=opening_gain,
        confidence=confidence,
        notes=tuple(dict.fromkeys(notes)),
    )
    return _with_errors(result, book.doubts, profits) if book.doubts else result


def _with_errors(result: Earnings, doubts: Doubts, profits: Callable[..., Floats]) -> Earnings:
    """Add how far any period's figures may lie from those of exact prices.

    That is how far they move if all doubts go one way, plus a multiple of the largest miss on the
    sample that neither way foresaw.
    """

    def figures(of: Earnings) -> Floats:
        frame = of.to_frame()
        return np.array([frame[list(names)].to_numpy() for names in _FIGURES])

    def totals(parts: Floats) -> Floats:
        return parts.cumsum(axis=0)[-2:]  # the earnings, and the total return

    moved, bounds = np.zeros(2), [np.zeros((2, len(result.ends), len(doubts.sample)))]
    for changes in map(profits, doubts.biased):
        parts = {name: getattr(result, name) + x for name, x in zip(PARTS, changes, strict=True)}
        shifts = figures(replace(result, **parts)) - figures(result)
        moved = np.maximum(moved, np.abs(shifts).max(axis=(1, 2)))
        bounds.append(totals(changes)[..., doubts.sample])
    missed = totals(profits(doubts.missed, doubts.sample))
    unforeseen = np.abs(missed - missed.clip(np.min(bounds, axis=0), np.max(bounds, axis=0)))
    errors = moved + SAFETY * unforeseen.max(axis=(1, 2))
    note = (
        f"The options' values are interpolated or grouped. By exact prices on {len(doubts.sample)} "
        f"paths, each period's earnings and their risk are right to within {_rounded(errors[0])}, "
        f"and its total return and expanded VaR to within {_rounded(errors[1])}."
    )
    return replace(
        result,
        error=float(errors.max()),
        earnings_error=float(errors[0]),
        notes=(*result.notes, note),
    )


def _rounded(amount: float) -> str:
    amount = round(amount, 6)
    return f"{amount:,.{max(0, 2 - math.floor(math.log10(amount or 100)))}f}"
