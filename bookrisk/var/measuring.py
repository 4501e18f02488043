"""`value_at_risk`: one entry to every method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from bookrisk.book import BankingBook, Ledger, Positions, settle
from bookrisk.repricing import Valuer
from bookrisk.scenarios import (
    GivenScenarios,
    HistoricalScenarios,
    HJMScenarios,
    KeyRateScenarios,
    ScenarioGenerator,
    Scenarios,
    estimate_hjm,
)
from bookrisk.scenarios.historical import replay
from bookrisk.scenarios.moves import Moves, span_of
from bookrisk.scenarios.paths import Tents
from bookrisk.var import horizons, local
from bookrisk.var.holdings import CASH
from bookrisk.var.result import Findings, ValueAtRisk
from bookrisk.var.simulated import Rules, simulate
from bookrisk.var.tail import check_confidence
from greeks.pricer import Pricer
from lattice.pricing import Options
from termstructure import Curve, CurveHistory, InputError, ShortRateModel, TwoFactorHJM
from termstructure.arrays import Floats, Ints
from termstructure.dates import DateLike
from termstructure.errors import check_count, choose
from termstructure.shifts import KEY_TENORS
from termstructure.units import parse_tenors

PATHS = 5000
AT_ONCE = ("historical", *local.METHODS)
"""The methods whose changes strike today's book, with no time passing."""

_METHODS = {name: name for name in (*AT_ONCE, "hjm", "key-rates", "scenarios")}
_METHODS |= {"variance-covariance": "parametric"}


def value_at_risk(
    positions: Positions,
    market: Curve | CurveHistory,
    model: ShortRateModel | None = None,
    *,
    method: str | None = None,
    horizon: horizons.Horizons | None = None,
    confidence: float = 0.99,
    date: DateLike | None = None,
    window: int | None = None,
    hjm: TwoFactorHJM | None = None,
    scenarios: ScenarioGenerator | None = None,
    paths: int = PATHS,
    seed: int = 0,
    sampler: str = "hybrid",
    measure: str = "horizon",
    cash: str | None = None,
    repricing: str | None = None,
    shortcut: bool = False,
    contributions: str | Sequence[object] | None = None,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> ValueAtRisk:
    """The loss, in money and positive, that a book exceeds with a chance of `1 − confidence`.

    Args:
        positions: Loans, a `Book` or a `BankingBook`.
        market: Today's curve, or a history whose row for `date` is; by default the latest.
        model: Values the options on each curve. A book without options needs none.
        method: `historical`, `parametric`, `delta-gamma`, `hjm` or `key-rates`. By default
            `historical`, unless `hjm` or `scenarios` is given.
        horizon: Such as `10d` (trading days), `6m` or `3y`, or a list. By default a day, or a year
            for simulated paths. Those also give every month before it.
        window: How many of the history's changes to use; by default 500, or all if fewer.
        hjm: The two-factor model's parameters; by default from the history. `parametric` and
            `delta-gamma` can take their covariance from them too.
        scenarios: Any other generator, such as `CIRScenarios` or what `read_scenarios` gives.
        measure: `horizon` is the loss at the horizon, and `worst` the worst until then. `kiyama`
            is his paper's: the worst, with cash omitted and no prepayment along the path.
        cash: What is received meanwhile. `discounted`, the default, counts it and states losses in
            today's money. `reinvested` states them in money of the horizon, so that interest is a
            gain. `omitted` leaves the interest out.
        repricing: `exact` prices every scenario, which is the default for sudden changes. `grid`,
            the default for paths, interpolates and measures its error.
        shortcut: Take each curve's forward rates for the future, as Kiyama does. That leaves out
            the options' time value.
        contributions: `position`, `group`, `side`, or a label for each position.

    `pricer` and the options are those of `greeks`.
    """
    history, curve = split_market(market, date)
    implied = "scenarios" if scenarios is not None else "hjm" if hjm else "historical"
    name = choose("method", method or implied, _METHODS)
    if (scenarios is not None) != (name == "scenarios") or (
        hjm and name in ("historical", "key-rates", "scenarios")
    ):
        raise InputError(
            f'method: "{name}" does not go with the hjm or scenarios that were given or left out. '
            "Give at most one of the two, and leave out the method."
        )
    if history is None and scenarios is None and hjm is None:
        raise InputError(
            f"market: the {name} method needs a CurveHistory, and this is one day's curve. "
            "Use read_history, or give hjm=TwoFactorHJM(…)."
        )
    own_times = scenarios.times if isinstance(scenarios, GivenScenarios) else None
    is_sudden = name in AT_ONCE or (isinstance(scenarios, GivenScenarios) and own_times is None)
    days = horizons.days_a_year(history)
    if horizon is None:
        horizon = "1d" if is_sudden else "1y" if own_times is None else float(own_times[-1])
    years = horizons.parse_horizons(horizon, days)

    ledger = settle(positions, curve)
    valuer = choose_valuer(ledger, model, pricer, options, shortcut)
    labels, columns = _columns(ledger.bank, contributions)
    rules = _rules(confidence, measure, cash, repricing, is_sudden)._replace(
        seed=check_count("seed", seed, minimum=0), columns=columns
    )
    if name in local.METHODS:
        source = HJMScenarios(hjm) if hjm else Moves.of(_needed(history), date, window)
        found = _from_sensitivities(name, ledger, source, years, valuer, rules)
    elif name == "historical":
        past = HistoricalScenarios(_needed(history), date, window)
        found = _from_history(ledger, past, years, valuer, rules)
    else:
        generator, notes = _generator(name, scenarios or hjm, history, date, window, sampler)
        dates = years if is_sudden else horizons.with_steps(years, own_times)
        made = generator.generate(curve, np.append(0.0, dates), paths, seed)
        if not isinstance(made, Scenarios):
            raise InputError(
                "scenarios: generate must return Scenarios. See Scenarios.from_changes."
            )
        made = replace(made, is_instant=is_sudden, notes=(*notes, *made.notes))
        found = simulate(ledger, made, valuer, rules)

    table = pd.DataFrame([{"horizon": at, **row} for at, row in found.rows.items()])
    table.insert(1, "label", [horizons.label(at, days) for at in found.rows])
    shares = None
    if found.shares is not None:
        shares = labels.assign(var=found.shares[0], expected_shortfall=found.shares[1])
    last = table.iloc[-1]
    return ValueAtRisk(
        method=name,
        measure="worst" if rules.is_worst else "horizon",
        confidence=rules.confidence,
        value=found.value,
        **{each: float(last[each]) for each in ("horizon", *local.FIGURES, "interpolation_error")},
        by_horizon=table,
        contributions=shares,
        losses=found.losses,
        notes=tuple(dict.fromkeys((*ledger.notes, *found.notes, *valuer.notes))),
    )


def split_market(market: object, date: DateLike | None) -> tuple[CurveHistory | None, Curve]:
    """The history, if there is one, and today's curve."""
    if isinstance(market, CurveHistory):
        return market, market.curve(date)
    if not isinstance(market, Curve):
        raise InputError(
            f"market: {market!r} is not a Curve or a CurveHistory. Use read_history(…)."
        )
    if date is not None:
        raise InputError("date: it picks a row of a history. A single curve has its own date.")
    return None, market


def choose_valuer(
    ledger: Ledger,
    model: ShortRateModel | None,
    pricer: Pricer | None,
    options: Options,
    shortcut: bool,
) -> Valuer:
    """The pricer and model for a settled book."""
    if not shortcut:
        model, pricer, options = *ledger.engine(model, pricer, options), Options()
    return Valuer.choose(None, ledger.curve, model, pricer, options, shortcut=shortcut)


def _needed(history: CurveHistory | None) -> CurveHistory:
    assert history is not None
    return history


def _rules(
    confidence: float, measure: str, cash: str | None, repricing: str | None, is_sudden: bool
) -> Rules:
    measure = choose("measure", measure, {name: name for name in ("horizon", "worst", "kiyama")})
    if is_sudden and (measure != "horizon" or cash):
        field, given = ("cash", cash) if cash else ("measure", measure)
        raise InputError(
            f'{field}: "{given}" needs paths, and with this method no time passes. '
            "Leave it out, or use the hjm method."
        )
    usual = "omitted" if measure == "kiyama" else CASH[0]
    ways = {"grid": False, "exact": True}
    return Rules(
        confidence=check_confidence(confidence),
        is_worst=measure != "horizon",
        cash=choose("cash", cash or usual, {name: name for name in CASH}),
        prepays=measure != "kiyama",
        is_exact=choose("repricing", repricing, ways) if repricing else is_sudden,
        seed=0,
        columns=None,
    )


def _columns(
    bank: BankingBook, wanted: str | Sequence[object] | None
) -> tuple[pd.DataFrame, Ints | None]:
    """The rows of the table of contributions, and the row to which each position adds."""
    if wanted is None:
        return pd.DataFrame(), None
    if isinstance(wanted, str):
        named = {"position": None, "group": bank.groups, "side": bank.loans.side}
        if (column := choose("contributions", wanted, named)) is None:
            return pd.DataFrame({"id": bank.id}), np.arange(len(bank))
        wanted = list(column.map(str))
    if np.shape(np.array(wanted, object)) != (len(bank),):
        raise InputError(
            f"contributions: give position, group, side, or a label for each of the {len(bank):,} "
            "positions."
        )
    codes, names = pd.factorize(np.array(wanted, object), use_na_sentinel=False)
    return pd.DataFrame({"group": names}), codes.astype(np.int64)


def _generator(
    name: str,
    given: object,
    history: CurveHistory | None,
    date: DateLike | None,
    window: int | None,
    sampler: str,
) -> tuple[ScenarioGenerator, tuple[str, ...]]:
    if name == "scenarios":
        if not isinstance(given, ScenarioGenerator):
            raise InputError(f"scenarios: {given!r} has no generate(curve, times, paths, seed).")
        return given, ()
    if name == "key-rates":
        found = KeyRateScenarios.estimate(
            _needed(history), date=date, window=window, sampler=sampler
        )
        return found, ("The key rates' volatilities and correlations come from the history.",)
    if given is not None:
        return HJMScenarios(given, sampler), ()  # type: ignore[arg-type]
    model = estimate_hjm(_needed(history), date=date, window=window)
    sizes = f"{model.sigma1:.3%},{model.kappa:.3g},{model.sigma2:.3%}"
    return HJMScenarios(model, sampler), (f"The HJM parameters come from the history: {sizes}.",)


def _from_history(
    ledger: Ledger, past: HistoricalScenarios, years: Floats, valuer: Valuer, rules: Rules
) -> Findings:
    rows, notes = dict[float, dict[str, float]](), tuple[str, ...]()
    for horizon in years.tolist():
        moves = past.moves(horizon)
        span, scenarios = span_of(horizon, moves.per_year), replay(ledger.curve, moves, horizon)
        own = rules if horizon == years[-1] else rules._replace(columns=None)
        found = simulate(ledger, scenarios, valuer, own, len(moves.changes) // span)
        rows |= found.rows
        runs = f" They make {scenarios.paths:,} overlapping runs of {span:,}." * (span > 1)
        is_scaled = abs(horizon * moves.per_year - span) > 1e-6
        scaled = " The square root of time scales them to the horizon." * is_scaled
        notes += (f"The scenarios are the {moves}.{runs}{scaled}", *found.notes)
    return found._replace(rows=rows, notes=notes)


def _from_sensitivities(
    name: str,
    ledger: Ledger,
    source: Moves | HJMScenarios,
    years: Floats,
    valuer: Valuer,
    rules: Rules,
) -> Findings:
    if isinstance(source, Moves):
        tents, changes = source.tents, len(source.changes)
        covariances = [source.covariance(horizon) for horizon in years]
        note = f"The covariance is that of the {source}, scaled with time."
    else:
        tents, changes = Tents(parse_tenors("keys", (*KEY_TENORS, "50Y"))), None
        covariances = [source.covariance(tents.tenors, horizon) for horizon in years]
        note = "The covariance is the HJM model's."
    book = local.Quadratic.of(ledger, ledger.curve, tents, valuer.spread_out, valuer.model)
    if any(book.floors):  # the bumps may lower the floor, but today's curve must fit as it is
        ledger.values(ledger.curve, valuer.model, valuer.spread_out)
    valuer.floors.extend(book.floors)
    valuer.said.extend(book.notes)
    rows = {}
    for horizon, covariance in zip(years.tolist(), covariances, strict=True):
        figures, by_item = local.METHODS[name](book, covariance, rules.confidence, changes)
        rows[horizon] = figures | {"interpolation_error": 0.0}
    shares = None
    if rules.columns is not None:
        shares = np.array([np.bincount(rules.columns[book.rows], row) for row in by_item], float)
    return Findings(book.value, rows, None, shares, (note,))
