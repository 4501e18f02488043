"""Replays a hedge along a history of curves.

At each month's last curve the book, as its tape describes it, is hedged. Both are then aged by a
month and valued on the next month's curve. Profit and loss is in excess of funding at the one-month
rate and of the loans' spreads. It includes the month's payments and the options' time decay.

A hedge that is carried keeps its rates and strikes, grows a month older, and is rebalanced. An
option that expires is settled in cash.

The tape is renewed each month, so the run tests the hedge on a steady book rather than following
one set of loans until they prepay. The model's parameters stay as given.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from greeks.candidates import Candidate
from greeks.exposure import BUMP
from greeks.hedging import hedge
from greeks.instruments import Instrument
from greeks.key_rates import KeyRates, key_tenors
from greeks.portfolio import Portfolio
from greeks.positions import Held, Position, as_positions, seasoned
from greeks.pricer import choose_pricer, has_option
from greeks.revaluation import NamedShifts, ShiftSource
from lattice.pricing import Loans, Options
from loanbook import Book, Loan
from loanbook.loan import as_book
from loanbook.pricer import Engine, Pricer
from loanbook.resets import with_margins
from loanbook.results import Tabular
from numerics.parallel import default_threads, run_tasks
from termstructure import Curve, CurveHistory, InputError, ShortRateModel
from termstructure.arrays import Dates, Floats
from termstructure.dates import DateLike, month_index, parse_date
from termstructure.errors import check_list, located
from termstructure.floor import under_dips

MONTH = 1 / 12
_SHORTEST_MONTH = 25
"""A last month of fewer days has only begun, and is left out."""

_LEAVERS = (
    "In some months, loans or deposits that are worth ending at once are taken to leave, and so "
    "have no risk and no profit. If their customers stay, the column spread, refinancing_cost or "
    "penalty says why, or a --prepayment model describes them."
)


@dataclass(frozen=True, eq=False)
class HedgeBacktest(Tabular):
    """Monthly profit and loss in money, gains positive.

    Attributes:
        months: A row for each month: its last `date`, the book's `unhedged` result, the `hedge`'s,
            the `trading_cost` of the trades at its start, and `hedged`, which nets the three.
            `turnover` is the notional that those trades bought and sold.
        notes: Warnings from the months' hedges, in plain words.

    Example:
        >>> months = pd.DataFrame({"unhedged": [3.0, -2.0], "hedged": [0.5, -0.25]})
        >>> HedgeBacktest(months, ()).summary().loc["worst month"].tolist()
        [-2.0, -0.25]
    """

    months: pd.DataFrame
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of `months`."""
        return self.months.copy()

    def summary(self) -> pd.DataFrame:
        """Return the total, the standard deviation and the worst month, `unhedged` and `hedged`."""
        results = self.months[["unhedged", "hedged"]]
        rows = {
            "total": results.sum(),
            "standard deviation": results.std(ddof=0),
            "worst month": results.min(),
        }
        return pd.DataFrame(rows).T.rename_axis("measure")


def backtest(
    loans: Loan | Loans,
    history: CurveHistory,
    model: ShortRateModel,
    instruments: Iterable[Instrument | Candidate] | None = None,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    date: DateLike | None = None,
    match: str = "scenarios",
    scenarios: NamedShifts | ShiftSource | None = None,
    key_rates: KeyRates = True,
    trading_cost: float = 0.0,
    max_trades: int | None = None,
    lot: float | None = None,
    held: Held | None = None,
    sell_options: bool = False,
    carry: bool | None = None,
    bump: float = BUMP,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> HedgeBacktest:
    """Rebalance a hedge monthly, and compare hedged with unhedged profit and loss.

    `progress` counts the months. They run side by side unless the hedge is carried.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        history: Past curves, as `read_history` gives them.
        model: The short-rate model, which is fitted to each curve.
        instruments: What may be traded: by default par swaps and, unless only duration is matched,
            at-the-money receiver swaptions at the key tenors. A `Candidate` adds bounds and a cost.
        start: A date in the first month of the result. By default it covers the history's last five
            years.
        end: The last date to use, by default the history's last.
        date: The day on which a tape with dates stands as written; by default the history's last.
        match: What to offset: `duration`; `convexity`, which includes duration; `key-rates`, with
            vega by tenor; or `scenarios`. Any freedom that is left reduces the key rates and vega.
        scenarios: Shifts by name, each anything that `Curve.shifted` takes, or a `GivenScenarios`
            without times. The default is parallel shifts up to ±100 bp, with a move in each key
            rate and in the volatility at each key.
        key_rates: True for ten tenors from 3M to 30Y, a list of tenors, or `"quotes"` for the
            curve's own quotes.
        trading_cost: The cost of trading as a decimal of the notional, for instruments that state
            none.
        max_trades: The most instruments that may be traded in a month. Options are then only
            bought.
        lot: The notional, in money, of which every trade is a whole multiple.
        held: The hedge that is on before the first month, as for `hedge`.
        sell_options: Whether options may be sold in spite of `max_trades`.
        carry: Whether the hedge is carried from month to month, or put on afresh in each. By
            default it is carried unless trading is free and unlimited, when that gains nothing.
        bump: The parallel shift for duration and convexity, a decimal: 0.0025 is 25 bp.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        A `HedgeBacktest` with each month's gains in money.

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> days = ["2024-01-31", "2024-02-29", "2024-03-28"]
        >>> rates = [[0.04], [0.05], [0.045]]
        >>> history = pp.CurveHistory(
        ...     dates=days, tenors=[5], quotes=rates, kind="zero", compounding="continuous"
        ... )
        >>> swaps = [pp.Swap("5Y")]
        >>> result = backtest(zero, history, pp.HullWhite(0.01, 0.03), swaps, match="duration")
        >>> bool(result.months.hedged.std() < result.months.unhedged.std() / 10)
        True
    """
    if not isinstance(history, CurveHistory):
        raise InputError(
            f"{history!r} is not a CurveHistory. Use read_history(…).", field="history"
        )
    days = _month_ends(history.dates, start, end)
    today = parse_date(history.dates[-1] if date is None else date)
    curves = []
    for day in days:
        with located(f"{day}, "):
            curves.append(history.curve(day).redated(today))
    progress, executor = options.pop("progress", None), options.pop("executor", None)
    threads = options.pop("threads", None) or default_threads()
    if not isinstance(key_rates, bool | str):
        key_rates = key_tenors(key_rates, curves[0])
    offered = None if instruments is None else list(check_list("instruments", instruments))
    if carry is None:
        costs = [trading_cost, *(x.cost for x in offered or () if isinstance(x, Candidate))]
        carry = any(costs) or any(each is not None for each in (max_trades, lot, held))
    if held is not None and not carry:
        raise InputError("a hedge that is put on afresh has no use for it.", field="held")
    if pricer is None:
        options["threads"] = threads if carry else 1
    settings = {
        "instruments": offered,
        "match": match,
        "scenarios": scenarios,
        "key_rates": key_rates,
        "trading_cost": trading_cost,
        "max_trades": max_trades,
        "lot": lot,
        "sell_options": sell_options,
        "bump": bump,
    }
    engine = choose_pricer(pricer, options, curves[0], model)
    run = partial(_one_month, as_book(loans), model, engine, settings)
    tasks = list(zip(days, pairwise(curves), strict=False))

    def in_turn() -> Iterator[_Month]:
        first = history.curve(days[0])
        positions = [
            replace(each, instrument=each.on(first), trade_date=None)
            for each in as_positions(held or ())
        ]
        for task in tasks:
            yield (month := run(task, positions))
            positions = month.left

    rows, notes, workers = [], dict[str, None](), threads if pricer is None else 1
    for month in in_turn() if carry else run_tasks(run, tasks, workers, executor):
        rows.append(month.figures)
        notes |= dict.fromkeys(month.notes)
        if progress:
            progress(len(rows), len(tasks))
    months = pd.DataFrame(rows, columns=["unhedged", "hedge", "trading_cost", "turnover"])
    months.insert(0, "date", days[1:].astype(str))
    months.insert(4, "hedged", months["unhedged"] + months["hedge"] - months["trading_cost"])
    return HedgeBacktest(months, tuple(notes))


def _month_ends(dates: Dates, start: DateLike | None, end: DateLike | None) -> Dates:
    """The last date of each month in the range, and of the month before it."""
    if end is not None:
        dates = dates[dates <= np.datetime64(parse_date(end, "end"))]
    months = month_index(dates)
    first = months[-1:] - 59 if start is None else month_index(parse_date(start, "start"))
    days = dates[(np.diff(months, append=np.inf) > 0) & (months >= first - 1)]
    if len(days) > 1 and days[-1] - days[-2] < np.timedelta64(_SHORTEST_MONTH, "D"):
        days = days[:-1]
    if len(days) < 2:
        raise InputError(
            "the range has curves in fewer than two months. Widen it.", field="history"
        )
    for at in np.flatnonzero(np.diff(month_index(days)) > 1):
        raise InputError(
            f"a month is missing between {days[at]} and {days[at + 1]}. "
            "Add it, or choose a range without it.",
            field="history",
        )
    return days


class _Month(NamedTuple):
    figures: tuple[float, float, float, float]  # the two gains, the trading cost and the turnover
    notes: tuple[str, ...]
    left: list[Position]  # at its end


def _one_month(
    book: Book,
    model: ShortRateModel,
    pricer: Engine,
    settings: dict[str, Any],
    task: tuple[np.datetime64, tuple[Curve, Curve]],
    held: list[Position] | None = None,
) -> _Month:
    day, (before, after) = task
    book = with_margins(book, before)
    model, dips = under_dips(model, before, before.shifted(-1e-5), after)
    with located(f"in the month from {day}, "):
        result = hedge(book, before, model, pricer=pricer, held=held, **settings)
        gains, gain = partial(_gains, before=before, after=after, model=model), 0.0
        if positions := result.positions:
            offsets = Portfolio.of_instruments([each.instrument for each in positions], before)
            gain = float(offsets.add_up(gains, pricer) @ [each.notional for each in positions])
        by_loan = gains(pricer, book)
        figures = by_loan.sum(), gain, result.trading_costs.sum(), result.turnover
    left = [
        replace(each, instrument=older, trade_date=None)
        for each in positions
        if (older := seasoned(each.instrument, MONTH))
    ]
    has_leavers = bool((has_option(book) & (book.balance > 0) & (by_loan == 0)).any())
    return _Month(figures, result.notes + dips + (_LEAVERS,) * has_leavers, left)


def _gains(
    pricer: Engine, book: Book, before: Curve, after: Curve, model: ShortRateModel
) -> Floats:
    """Each loan's profit over a month, beyond what it was priced to earn."""
    now, lower = (pricer.value(book, before.shifted(shift), model) for shift in (0.0, -1e-5))
    aged = book.aged(MONTH)
    payments = pricer.value(aged.replace(exercise="none"), before.rolled(MONTH), model).value
    option = now.option_value * np.exp(book.spread * MONTH) / before.discount(MONTH)
    # A loan whose value ignores rates is prepaid at once, and its cash earns just the funding rate.
    stays = np.abs(lower.value - now.value) > 1e-12 * now.balance
    return np.asarray((pricer.value(aged, after, model).value - (payments - option)) * stays)
