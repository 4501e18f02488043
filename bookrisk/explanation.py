"""Explains the change in value of a book and its hedge between two days.

The positions are valued on the first day, and then taken to the second in steps.

1. *Carry* ages them on an unchanged curve. It holds interest, roll-down and the options' decay.
2. The curve then moves. Its *parallel* part is the mean change in the zero rates at the ten key
   tenors, and its *shape* is the rest. Each is multiplied by the slope of value on the first curve.
3. *Convexity* is what the slope's own change along the move adds. The slope is measured at the
   start, halfway and at the end, and averaged by Simpson's rule.
4. *Volatility* and then *spread* are full revaluations on the second curve.

What is *unexplained* is of fifth order in the curve's move. Payments made meanwhile count as cash.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from bookrisk.pitfalls import EarlyLeavers
from bookrisk.repricing.runoff import Runoff
from greeks.key_rates import key_tenors
from greeks.portfolio import Portfolio, WeightedLoans
from greeks.positions import Held, Position, as_positions, open_term_notes, seasoned, years_between
from greeks.pricer import ZERO_VOL, check_hedgeable, choose_pricer
from greeks.revaluation import revalue
from lattice.pricing import Loans, Options
from loanbook import Book, Loan
from loanbook.book import refuse_prices
from loanbook.loan import as_book
from loanbook.pricer import Engine, Pricer
from loanbook.resets import margin_notes, with_margins
from loanbook.results import Tabular
from loanbook.timetable import DAYS_A_YEAR, schedule_state
from termstructure import Curve, CurveHistory, InputError, ShortRateModel
from termstructure.arrays import Floats
from termstructure.dates import DateLike, month_clock, parse_date
from termstructure.errors import check_number, choose, located
from termstructure.floor import under_dips
from termstructure.shifts import Scaled, ShiftBetween
from termstructure.swaps import SwapCalendar

SOURCES = ("carry", "parallel", "shape", "convexity", "volatility", "spread", "unexplained")

_STEP = 2e-4
"""How far a curve is bumped to measure a slope, as a decimal."""

_ALONG = (0.0, 0.5, 1.0)
"""At which shares of the curve's move that is done."""

_WIDEST = 0.2
"""A later spread is sought this far from the earlier one."""


@dataclass(frozen=True, eq=False)
class Explanation(Tabular):
    """A change in value by its sources, in money and with gains positive.

    Attributes:
        positions: A row for each loan and then for each instrument of the hedge, with its `id`, its
            `side` (`asset`, `liability` or `hedge`), its `value` on the first day, each source, and
            the `total`.
        parallel_move: The curve's parallel move, as a decimal.
        dates: The two days.
        notes: What was assumed, in plain words.

    Example:
        >>> rows = pd.DataFrame({"id": ["A"], "side": "asset", **dict.fromkeys(SOURCES, 1.0)})
        >>> Explanation(rows.assign(total=7.0), 0.0, ("", ""), ()).amounts["total"]
        7.0
    """

    positions: pd.DataFrame
    parallel_move: float
    dates: tuple[str, str]
    notes: tuple[str, ...]

    @property
    def amounts(self) -> dict[str, float]:
        """The sum over all positions for each source, and last the `total`."""
        return {name: float(self.positions[name].sum()) for name in (*SOURCES, "total")}

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each `source` with its `amount`, ending in `unexplained` and `total`."""
        return pd.DataFrame(list(self.amounts.items()), columns=["source", "amount"])

    def by(self, groups: str | Sequence[object]) -> pd.DataFrame:
        """Return a row for each `group`, with a column for each source and the `total`.

        Args:
            groups: `position`, `side`, or a label for each loan. The hedge is then a group too.
        """
        rows, columns = self.positions, [*SOURCES, "total"]
        if isinstance(groups, str):
            named = rows[choose("by", groups, {"position": "id", "side": "side"})]
            if groups == "position":
                return pd.concat([named.rename("group"), rows[columns]], axis=1)
            labels = named.tolist()
        else:
            hedges = int((rows["side"] == "hedge").sum())
            labels = [*map(str, groups), *["hedge"] * hedges]
            if len(labels) != len(rows):
                raise InputError(
                    f"give position, side, or labels for the {len(rows) - hedges:,} loans.",
                    field="by",
                )
        return rows[columns].groupby(pd.Index(labels, name="group"), sort=False).sum().reset_index()


def explain(
    loans: Loan | Loans,
    history: CurveHistory,
    model: ShortRateModel,
    *,
    date: DateLike | None = None,
    to_date: DateLike | None = None,
    held: Held | None = None,
    to_model: ShortRateModel | None = None,
    to_prices: Mapping[str, float] | None = None,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Explanation:
    """Split the change in value of a book and its hedge between two days into its sources.

    Args:
        loans: The book as it stands on the first day. A loan with a `market_price` is held at the
            spread that gives it.
        history: Past curves, as `read_history` gives them.
        model: The short-rate model on the first day.
        date: The first day; by default the one before `to_date` in the history.
        to_date: The second day; by default the history's last.
        held: The hedge: a `Hedge`, `Position`s such as `read_positions` gives, or notionals by
            instrument. A rate that is left open is at the money on the first day.
        to_model: The model on the second day, if it has been calibrated again.
        to_prices: By id, clean prices per 100 on the second day, which give those loans' spreads.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: The fields of `LatticePricer`, such as `prepayment` and `mortgage_rate`.

    Returns:
        An `Explanation`, in money. Its total is the value on the second day with the payments made
        meanwhile, less the value on the first. No funding is charged on the loans.

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> history = pp.CurveHistory(
        ...     dates=["2024-01-31", "2024-02-29"],
        ...     tenors=[5],
        ...     quotes=[[0.04], [0.05]],
        ...     kind="zero",
        ...     compounding="continuous",
        ... )
        >>> amounts = explain(zero, history, pp.HullWhite(0.01, 0.03)).amounts
        >>> [round(amounts[name], 2) for name in ("carry", "parallel", "convexity", "total")]
        [0.27, -4.04, 0.1, -3.67]
    """
    before, after = two_curves(history, date, to_date)
    assert before.date is not None
    assert after.date is not None
    days = before.date, after.date
    years, engine = years_between(*days), choose_pricer(pricer, options, before, model)
    after = after.redated(before.date)
    model, notes = under_dips(model, before, after)
    later_model, dips = (None, ()) if to_model is None else under_dips(to_model, after)
    book, positions = as_book(loans), as_positions(held or ())
    notes += (*margin_notes(book), *open_term_notes(positions, before), *dips)
    book, spread_notes = _at_market_spreads(with_margins(book, before), before, model, engine)
    still, moved = _by_actual_days(before, after, years)
    move = ShiftBetween(still.log_discount, moved.log_discount)
    parallel = float(move(np.array(key_tenors(True, before))).mean())
    change = _Change(before, before, after, parallel, model, later_model, engine)

    elapsed = _years_by_loan(book, *days)
    today = _aged_loans(book, 0 * elapsed)
    table, loan_notes = change.sources(today, _aged_loans(book, elapsed))
    leavers = EarlyLeavers()
    leavers.add(book, before, table["value"].to_numpy(), engine)
    notes += spread_notes + loan_notes + leavers.notes()
    if to_prices is not None:
        last_model = later_model or model
        spreads = _later_spreads(book, to_prices, elapsed, before, after, last_model, engine)
        repriced, kept = (
            _aged_loans(each, elapsed).value(after, last_model, engine).value
            for each in (book.replace(spread=spreads), book)
        )
        table["spread"] = repriced - kept
        table["total"] += table["spread"]
        notes += _first_price_notes(book, spreads)
    if positions:
        check_hedgeable(engine, model)
        hedge = _hedge(positions, before)
        later = _aged_hedge(hedge, years, before, engine)
        rows, hedge_notes = change._replace(still=still, after=moved).sources(hedge, later)
        table = pd.concat([table, rows], ignore_index=True)
        notes += hedge_notes + _expiry_notes(positions, before, years)
    sides = np.where(book.sign > 0, "asset", "liability").tolist() + ["hedge"] * len(positions)
    table.insert(0, "id", [*book.id, *(position.label for position in positions)])
    table.insert(1, "side", sides)
    return Explanation(table, parallel, (str(days[0]), str(days[1])), tuple(dict.fromkeys(notes)))


class _Change(NamedTuple):
    """The market on the two days."""

    before: Curve
    still: Curve  # the second day's, had nothing moved
    after: Curve
    parallel: float
    model: ShortRateModel
    to_model: ShortRateModel | None
    engine: Engine

    def sources(self, today: Portfolio, later: Portfolio) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """Return each position's first value, its sources with no spread, and their total."""
        still, engine = self.still, self.engine
        move = ShiftBetween(still.log_discount, self.after.log_discount)
        step = _STEP * engine.step_scale
        share = step / max(float(np.abs(move(np.array(key_tenors(True, still)))).max()), step)
        curves = {"the first curve": still, "the second curve": self.after}
        for side in (1, -1):
            curves[f"parallel {side}"] = still.shifted(side * step)
            for part in _ALONG:
                curves[f"{part} {side}"] = still.shifted(Scaled(move, part + side * share))
        first = today.value(self.before, self.model, engine)
        done = revalue(later, curves, self.model, engine, "lower-all")
        values = {name: result.value for name, result in done.results.items()}
        by_level, opening, halfway, closing = (
            (values[f"{name} 1"] - values[f"{name} -1"]) / (2 * size)
            for name, size in (("parallel", step), *((part, share) for part in _ALONG))
        )
        by_curve = (opening + 4 * halfway + closing) / 6
        moved = last = values["the second curve"]
        if self.to_model is not None:
            last = later.value(self.after, self.to_model, engine).value
        columns = {
            "value": first.value,
            "carry": values["the first curve"] - first.value,
            "parallel": by_level * self.parallel,
            "shape": opening - by_level * self.parallel,
            "convexity": by_curve - opening,
            "volatility": last - moved,
            "spread": 0.0,
            "unexplained": moved - values["the first curve"] - by_curve,
            "total": last - first.value,
        }
        notes = first.notes
        if done.lowered:
            lowest = replace(done, lowered={"the move": max(done.floor_drops)})
            notes += lowest.floor_notes(self.model)
        return pd.DataFrame(columns), notes


def two_curves(
    history: CurveHistory, date: DateLike | None, to_date: DateLike | None
) -> tuple[Curve, Curve]:
    """Return the curves of the two days, with the defaults of `explain`."""
    if not isinstance(history, CurveHistory):
        raise InputError(
            f"{history!r} is not a CurveHistory. Use read_history(…).", field="history"
        )
    end = parse_date(history.dates[-1] if to_date is None else to_date, "to_date")
    try:
        after = history.curve(end)
    except InputError as error:
        raise InputError(error.problem, field="to_date") from None
    earlier = history.dates[history.dates < np.datetime64(end)]
    if not len(earlier) or (date is not None and parse_date(date, "date") >= end):
        raise InputError(
            f"the first day must be one of the history's before {end}. Give two of its dates.",
            field="date",
        )
    return history.curve(earlier[-1] if date is None else date), after


def _at_market_spreads(
    book: Book, curve: Curve, model: ShortRateModel, engine: Engine
) -> tuple[Book, tuple[str, ...]]:
    if not np.isfinite(book.market_price).any():
        return book, ()
    priced = engine.price(book, curve, model)
    if priced.oas is None:
        return book, priced.notes
    note = "Loans with a market_price are held at the spread that gives it on the first day."
    return book.replace(spread=np.where(np.isnan(priced.oas), book.spread, priced.oas)), (note,)


def _years_by_loan(book: Book, first: dt.date, second: dt.date) -> Floats:
    """Return the time between two days on the clock by which each loan accrues and pays."""
    day, days = schedule_state(book, first).day, np.array([[first], [second]], "datetime64[D]")
    years = np.where(day > 0, (second - first).days / DAYS_A_YEAR, years_between(first, second))
    for code, day_count in enumerate(book.day_count.values):
        rows = (book.day_count.codes == code) & (day > 0) & (12 % book.frequency == 0)
        years[rows] = np.diff(month_clock(days, day[rows], day_count), axis=0)[0] / 12
    return np.asarray(years.round(12), np.float64)


def _aged_loans(book: Book, years: Floats) -> Portfolio:
    """Return the loans, each older by its own time."""
    loans = replace(Portfolio.of_loans(book), is_tape=False, cash=np.zeros(len(book)))
    groups = ((loans.parts[0].take(years == each), each) for each in np.unique(years))
    parts = tuple(replace(part, book=part.book.aged(each)) for part, each in groups)
    return replace(loans, parts=parts)


def _hedge(held: Sequence[Position], curve: Curve) -> Portfolio:
    """Return the positions at their notionals."""
    units = Portfolio.of_instruments([position.on(curve) for position in held], curve)
    notionals = np.array([position.notional for position in held], np.float64)
    parts = (replace(part, weight=part.weight * notionals[part.rows]) for part in units.parts)
    return Portfolio(np.abs(notionals), tuple(parts), units.cash * notionals)


def _by_actual_days(before: Curve, after: Curve, years: float) -> tuple[Curve, Curve]:
    """Return the two curves as a hedge reads them, some years after the first one's day.

    A swap curve counts months from its own trade date, so two days' curves place one payment a day
    or two apart. Both are therefore read at the actual days from the second day to the payment.
    """
    if (first := before.swap_calendar) is None or (second := after.swap_calendar) is None:
        return before, after

    def read(curve: Curve, calendar: SwapCalendar, times: Floats) -> Floats:
        ahead = first.actual_years(times + years) - first.actual_years(years)
        return curve.log_discount(calendar.from_actual_years(ahead))

    still, moved = (
        before.shifted(ShiftBetween(before.log_discount, partial(read, *market)))
        for market in ((before, first), (after, second))
    )
    return still, moved


def _aged_hedge(portfolio: Portfolio, years: float, curve: Curve, engine: Engine) -> Portfolio:
    """Return the positions some years later.

    A hedge's legs net against each other, so its cash earns the first day's forward rates. That is
    what a swap's floating leg costs.
    """
    growth, rolled = 1 / curve.discount(years), curve.rolled(years)

    def interest_on_payments(part: WeightedLoans) -> Floats:
        plain, pricer = part.book.replace(exercise="none"), part.engine(engine)
        grown = pricer.value(plain, curve, ZERO_VOL).value * growth * np.exp(plain.spread * years)
        earned = grown - pricer.value(plain.aged(years), rolled, ZERO_VOL).value
        return part.by_position(earned, len(portfolio))

    cash = sum(map(interest_on_payments, portfolio.parts), portfolio.cash * growth)
    parts = tuple(replace(part, book=part.book.aged(years)) for part in portfolio.parts)
    return replace(portfolio, parts=parts, cash=cash)


def _expiry_notes(held: Sequence[Position], curve: Curve, years: float) -> tuple[str, ...]:
    ended = [each.label for each in held if seasoned(each.on(curve), years) is None]
    note = f"What ends between the two days is settled on the second curve: {', '.join(ended)}."
    return (note,) if ended else ()


def _first_price_notes(book: Book, spreads: Floats) -> tuple[str, ...]:
    count = np.count_nonzero((spreads != book.spread) & np.isnan(book.market_price))
    note = (
        f"Some loans have a price on the second day alone ({count:,} of {len(book):,}). Their "
        "spread amount includes whatever the tape's spread was off by on the first day. A "
        "market_price in the tape removes that."
    )
    return (note,) if count else ()


def _later_spreads(
    book: Book,
    prices: Mapping[str, float],
    years: Floats,
    before: Curve,
    after: Curve,
    model: ShortRateModel,
    engine: Engine,
) -> Floats:
    """Return each loan's spread on the second day: the one that gives its price, or its own."""
    ids, given = [*map(str, book.id)], {str(name): price for name, price in dict(prices).items()}
    for name in sorted(given.keys() - set(ids)):
        raise InputError(f'no loan has the id "{name}". Check it.', field="to_prices")
    spreads, rows = np.array(book.spread), np.flatnonzero([name in given for name in ids])
    with located("to_prices, "):
        targets = np.array([check_number(ids[row], given[ids[row]], minimum=0) for row in rows])
    for each in np.unique(years[rows]):
        alike = years[rows] == each
        quoted = engine.with_defaults(book.take(rows[alike]))
        spreads[rows[alike]] = _implied_spreads(
            quoted, targets[alike], each, before, after, model, engine
        )
    return spreads


def _implied_spreads(
    quoted: Book,
    targets: Floats,
    years: float,
    before: Curve,
    after: Curve,
    model: ShortRateModel,
    engine: Engine,
) -> Floats:
    """Return the spreads at which the loans have these clean prices some years later."""
    from scipy.optimize import elementwise  # slow to import

    runoff = Runoff.of(quoted, before, np.array([0.0, years]), None)
    paid = runoff.paid(1, [after]) * runoff.lag(lambda times: after.log_discount(times)[None])
    wanted = paid[0] + runoff.accrued[1] + targets / 100 * runoff.balance[1]
    staying = runoff.locked(1, np.ones(len(quoted), np.bool_)).aged(years)

    def excess(trial: Floats, places: Floats) -> Floats:
        at = np.broadcast_to(places, trial.shape).ravel().astype(np.int64)
        worth = engine.silent().value(staying.take(at).replace(spread=trial.ravel()), after, model)
        return np.asarray((worth.value - wanted[at]) / quoted.notional[at]).reshape(trial.shape)

    solvers: Any = elementwise  # its type stubs do not allow for `args`
    places, start = np.arange(len(quoted), dtype=np.float64), np.array(quoted.spread)
    search = partial(solvers.bracket_root, xmin=start - _WIDEST, xmax=start + _WIDEST, maxiter=10)
    bracket = search(excess, start - 0.001, start + 0.001, args=(places,)).bracket
    found = solvers.find_root(excess, bracket, args=(places,), tolerances={"xatol": 1e-10})
    refuse_prices(
        quoted,
        ~found.success,
        lambda row: (
            f"no spread gives the second day's price of {targets[row]:g}. Check it, or add the "
            "penalty, lockout or model of borrowers that explains it."
        ),
    )
    return np.asarray(found.x)
