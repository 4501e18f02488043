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

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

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
from termstructure import Curve, CurveHistory, InputError, ShortRateModel
from termstructure.arrays import Floats
from termstructure.dates import DateLike, parse_date
from termstructure.errors import check_number, choose, located
from termstructure.floor import under_dips
from termstructure.shifts import Scaled, ShiftBetween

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
    dates, years = (str(before.date), str(after.date)), years_between(before.date, after.date)
    after, engine = after.redated(before.date), choose_pricer(pricer, options, before, model)
    model, notes = under_dips(model, before, after)
    book, positions = as_book(loans), as_positions(held or ())
    notes += (*margin_notes(book), *open_term_notes(positions, before))
    book, spread_notes = _at_market_spreads(with_margins(book, before), before, model, engine)
    today = _portfolio(book, positions, before, model, engine)
    later = _aged(today, years, before, engine)

    move = ShiftBetween(before.log_discount, after.log_discount)
    changes = move(np.array(key_tenors(True, before)))
    parallel, step = float(changes.mean()), _STEP * engine.step_scale
    share = step / max(float(np.abs(changes).max()), step)
    curves = {"the first curve": before, "the second curve": after}
    for side in (1, -1):
        curves[f"parallel {side}"] = before.shifted(side * step)
        for part in _ALONG:
            curves[f"{part} {side}"] = before.shifted(Scaled(move, part + side * share))
    first = today.value(before, model, engine)
    done = revalue(later, curves, model, engine, "lower-all")
    values = {name: result.value for name, result in done.results.items()}
    by_level, opening, halfway, closing = (
        (values[f"{name} 1"] - values[f"{name} -1"]) / (2 * size)
        for name, size in (("parallel", step), *((part, share) for part in _ALONG))
    )
    by_curve = (opening + 4 * halfway + closing) / 6

    moved = recalibrated = values["the second curve"]
    if to_model is not None:
        model, dips = under_dips(to_model, after)
        recalibrated, notes = later.value(after, model, engine).value, notes + dips
    last = recalibrated
    if to_prices is not None:
        spreads = _later_spreads(book, to_prices, years, before, after, model, engine)
        loans_then = replace(later.parts[0], book=book.replace(spread=spreads).aged(years))
        repriced = replace(later, parts=(loans_then, *later.parts[1:]))
        last = last + repriced.value(after, model, engine).value
        last -= later.value(after, model, engine).value
    parts = {
        "carry": values["the first curve"] - first.value,
        "parallel": by_level * parallel,
        "shape": opening - by_level * parallel,
        "convexity": by_curve - opening,
        "volatility": recalibrated - moved,
        "spread": last - recalibrated,
        "unexplained": moved - values["the first curve"] - by_curve,
        "total": last - first.value,
    }
    sides = np.where(book.sign > 0, "asset", "liability").tolist() + ["hedge"] * len(positions)
    ids = [*book.id, *(position.label for position in positions)]
    table = pd.DataFrame({"id": ids, "side": sides, "value": first.value, **parts})
    notes += spread_notes + first.notes + _expiry_notes(positions, before, years)
    if done.lowered:
        notes += replace(done, lowered={"the move": max(done.floor_drops)}).floor_notes(model)
    return Explanation(table, parallel, dates, tuple(dict.fromkeys(notes)))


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


def _portfolio(
    book: Book, held: Sequence[Position], curve: Curve, model: ShortRateModel, engine: Engine
) -> Portfolio:
    """Return the loans, which are its first part, and then the hedge at its notionals."""
    loans = replace(Portfolio.of_loans(book), is_tape=False, cash=np.zeros(len(book)))
    if not held:
        return loans
    check_hedgeable(engine, model)
    units = Portfolio.of_instruments([position.on(curve) for position in held], curve)
    notionals = np.array([position.notional for position in held], np.float64)
    parts = (
        replace(part, rows=part.rows + len(book), weight=part.weight * notionals[part.rows])
        for part in units.parts
    )
    cash = np.append(loans.cash, units.cash * notionals)
    return Portfolio(np.append(book.balance, np.abs(notionals)), (*loans.parts, *parts), cash)


def _aged(portfolio: Portfolio, years: float, curve: Curve, engine: Engine) -> Portfolio:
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

    cash = sum(map(interest_on_payments, portfolio.parts[1:]), portfolio.cash * growth)
    parts = tuple(replace(part, book=part.book.aged(years)) for part in portfolio.parts)
    return replace(portfolio, parts=parts, cash=cash)


def _expiry_notes(held: Sequence[Position], curve: Curve, years: float) -> tuple[str, ...]:
    ended = [each.label for each in held if seasoned(each.on(curve), years) is None]
    note = f"What ends between the two days is settled on the second curve: {', '.join(ended)}."
    return (note,) if ended else ()


def _later_spreads(
    book: Book,
    prices: Mapping[str, float],
    years: float,
    before: Curve,
    after: Curve,
    model: ShortRateModel,
    engine: Engine,
) -> Floats:
    """Return each loan's spread on the second day: the one that gives its price, or its own."""
    from scipy.optimize import elementwise  # slow to import

    ids, given = [*map(str, book.id)], {str(name): price for name, price in dict(prices).items()}
    for name in sorted(given.keys() - set(ids)):
        raise InputError(f'no loan has the id "{name}". Check it.', field="to_prices")
    spreads, rows = np.array(book.spread), np.flatnonzero([name in given for name in ids])
    if not len(rows):
        return spreads
    with located("to_prices, "):
        targets = np.array([check_number(ids[row], given[ids[row]], minimum=0) for row in rows])
    quoted = engine.with_defaults(book.take(rows))
    runoff = Runoff.of(quoted, before, np.array([0.0, years]), None)
    paid = runoff.paid(1, [after]) * runoff.lag(lambda times: after.log_discount(times)[None])
    wanted = paid[0] + runoff.accrued[1] + targets / 100 * runoff.balance[1]
    staying = runoff.locked(1, np.ones(len(rows), np.bool_)).aged(years)

    def excess(trial: Floats, places: Floats) -> Floats:
        at = np.broadcast_to(places, trial.shape).ravel().astype(np.int64)
        worth = engine.silent().value(staying.take(at).replace(spread=trial.ravel()), after, model)
        return np.asarray((worth.value - wanted[at]) / quoted.notional[at]).reshape(trial.shape)

    solvers: Any = elementwise  # its type stubs do not allow for `args`
    places, start = np.arange(len(rows), dtype=np.float64), spreads[rows]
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
    spreads[rows] = found.x
    return spreads
