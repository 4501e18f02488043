"""`value_at_risk`, and its three routes: from history, from sensitivities and from paths."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from bookrisk.book import BankingBook, Positions, ResolvedBook, resolve
from bookrisk.pitfalls import early_leaver_notes, negative_rate_notes
from bookrisk.repricing import ScenarioValuer
from bookrisk.repricing.repricer import REPRICING
from bookrisk.scenarios import (
    GivenScenarios,
    HistoricalScenarios,
    HJMScenarios,
    KeyRateScenarios,
    PrincipalComponentScenarios,
    ScenarioGenerator,
    Scenarios,
)
from bookrisk.scenarios.given import ShiftScenarios
from bookrisk.scenarios.historical import DECAY, RateChanges, replay, span_of
from bookrisk.scenarios.paths import sudden_changes
from bookrisk.var import horizons, parametric
from bookrisk.var.full_revaluation import Rules, simulate
from bookrisk.var.instantaneous import at_once
from bookrisk.var.model_check import variance_notes
from bookrisk.var.pnl import CASH
from bookrisk.var.quantiles import check_confidence
from bookrisk.var.result import Findings, ValueAtRisk
from greeks.revaluation import NamedShifts
from lattice.pricing import Options
from loanbook.pricer import Pricer
from termstructure import Curve, CurveHistory, InputError, ShortRateModel, TwoFactorHJM
from termstructure.arrays import Floats, Ints
from termstructure.dates import DateLike
from termstructure.errors import NeedsHistory, check_count, choose
from termstructure.shifts import KEY_TENORS, KeyRateShifts
from termstructure.units import parse_tenors

PATHS = 5000
HISTORICAL_METHODS = ("historical", "volatility-weighted")
HJM_METHODS = ("hjm", "two-factor")
INSTANTANEOUS_METHODS = (*HISTORICAL_METHODS, *parametric.METHODS)
"""The methods whose changes reach today's book, with no time passing."""

_METHODS = {x: x for x in (*INSTANTANEOUS_METHODS, *HJM_METHODS, "key-rates", "scenarios")}
_METHODS |= {"variance-covariance": "parametric"}

_NO_RISK = "Nothing is at risk, as when every loan is worth just its payoff."
_INTEREST_MEANWHILE = " Such a loan's interest until the paths' first date is a gain."
_NO_AGEING = (
    "The whole change strikes today's book at once, though over this horizon loans would be paid "
    "down. The hjm method follows them."
)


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
    decay: float = DECAY,
    hjm: TwoFactorHJM | None = None,
    scenarios: ScenarioGenerator | NamedShifts | None = None,
    paths: int = PATHS,
    seed: int = 0,
    sampler: str = "hybrid",
    measure: str = "horizon",
    cash: str | None = None,
    repricing: str | None = None,
    shortcut: bool = False,
    contributions: str | Sequence[object] | None = None,
    pooling: bool = True,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> ValueAtRisk:
    """Measure the loss that a book exceeds with a chance of `1 − confidence`.

    Args:
        positions: Loans, a `Book` or a `BankingBook`.
        market: Today's curve, or a history that has it as its row for `date`.
        model: The short-rate model that values the options. A book without options needs none.
        method: `historical`, `volatility-weighted`, `parametric`, `delta-gamma`, or along paths
            `hjm`, `two-factor` or `key-rates`. By default `historical`, unless `hjm` or `scenarios`
            is given. The factors of `hjm` are the history's principal components, unless the
            argument `hjm` gives two; `two-factor` fits Kiyama's form to the history.
        horizon: Such as `10d` (trading days), `6m` or `3y`, or a list. By default a day, or a year
            for simulated paths. Those also give every month before it.
        confidence: The chance that the loss is no larger, a decimal such as 0.99.
        date: The history's date on which the book stands, by default the latest.
        window: How many of the history's changes to use; by default 500, or all if fewer.
        decay: For `volatility-weighted`, the share of its weight in the volatility that a change
            keeps from one date to the next.
        hjm: The two-factor model's parameters. `parametric` and `delta-gamma` can take their
            covariance from them, or from `KeyRateScenarios`.
        scenarios: Any other generator, such as `CIRScenarios` or what `read_rate_scenarios` gives;
            or instantaneous shifts by name, each anything that `Curve.shifted` takes.
        paths: The number of simulated paths.
        seed: The whole number that chooses the random paths.
        sampler: `hybrid` uses Sobol points, `antithetic` mirrors each path, and `pseudo` does
            neither.
        measure: `horizon` is the loss at the horizon, and `worst` the worst until then. `kiyama` is
            his paper's: the worst, with cash omitted and no prepayment along the path.
        cash: What is received meanwhile. `discounted`, the default, counts it and states losses in
            today's money. `reinvested` states them in money of the horizon, so that interest is a
            gain. `omitted` leaves the interest out.
        repricing: `exact` prices every scenario. `grid`, the default for paths, interpolates and
            measures its error. By default a large book is priced exactly in those sudden changes
            that may lie in the tail, and a small one in all.
        shortcut: Whether to take each curve's forward rates for the future, as Kiyama does. That
            leaves out the options' time value.
        contributions: What to split the risk by: `position`, `group`, `side`, or a label for each
            position.
        pooling: Whether, with interpolated values and no contributions, a few hundred loans or more
            are followed as lines of like loans. The stated error includes that.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        A `ValueAtRisk`, whose losses are money and positive.

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> shifts = {"up": 0.01, "down": -0.01}
        >>> result = pp.value_at_risk(zero, pp.Curve.flat(0.0), scenarios=shifts)
        >>> round(result.var, 2)  # 100·(1 − exp(−0.01·5))
        4.88

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, "Interest Rate Risk of Banking Accounts".
    """
    history, curve = split_market(market, date)
    if isinstance(scenarios, Mapping):
        scenarios = ShiftScenarios(scenarios)
    name = _method(method, hjm, scenarios)
    source, notes = _source(name, history, hjm, scenarios, date, window, sampler)
    given_times = scenarios.times if isinstance(scenarios, GivenScenarios) else None
    is_instantaneous = name in INSTANTANEOUS_METHODS or (
        isinstance(scenarios, GivenScenarios | ShiftScenarios) and given_times is None
    )
    days = horizons.days_a_year(history)
    if horizon is None:
        horizon = (
            "1d" if is_instantaneous else "1y" if given_times is None else float(given_times[-1])
        )
    years = horizons.parse_horizons(horizon, days)

    resolved = resolve(positions, curve)
    valuer = choose_valuer(resolved, model, pricer, options, shortcut)
    labels, columns = _columns(resolved.bank, contributions)
    rules = _rules(confidence, measure, cash, repricing, is_instantaneous)._replace(
        seed=check_count("seed", seed, minimum=0), columns=columns, pooling=pooling
    )
    if name in parametric.METHODS:
        findings = from_sensitivities(name, resolved, source, years, valuer, rules)
    elif name in HISTORICAL_METHODS and isinstance(source, HistoricalScenarios):
        weighting = None if name == "historical" else decay
        findings = from_history(resolved, source, years, valuer, rules, weighting)
    else:
        dates = years if is_instantaneous else horizons.with_steps(years, given_times)
        findings = from_paths(resolved, source, dates, paths, valuer, rules, is_instantaneous)

    table = pd.DataFrame([{"horizon": at, **row} for at, row in findings.rows.items()])
    table.insert(1, "label", [horizons.label(at, days) for at in findings.rows])
    shares = None
    if findings.shares is not None:
        shares = labels.assign(var=findings.shares[0], expected_shortfall=findings.shares[1])
    last = table.iloc[-1]
    leavers = () if shortcut else early_leaver_notes(resolved, valuer.model, valuer.parallel_pricer)
    notes += (*variance_notes(resolved, source, valuer), *leavers)
    if last["var"] <= 0 and rules.cash != "reinvested" and resolved.needs_model():
        notes += (_NO_RISK + _INTEREST_MEANWHILE * (not is_instantaneous),)
    if name in INSTANTANEOUS_METHODS and years[-1] > 1 / 12 + 1e-9:
        notes += (_NO_AGEING,)
    return ValueAtRisk(
        method=name,
        measure="worst" if rules.is_worst else "horizon",
        confidence=rules.confidence,
        value=findings.value,
        **{
            each: float(last[each])
            for each in ("horizon", *parametric.FIGURES, "interpolation_error")
        },
        by_horizon=table,
        contributions=shares,
        losses=findings.losses,
        notes=tuple(dict.fromkeys((*resolved.notes, *notes, *findings.notes, *valuer.notes))),
    )


def split_market(market: object, date: DateLike | None) -> tuple[CurveHistory | None, Curve]:
    """Return the history, if there is one, and today's curve."""
    if isinstance(market, CurveHistory):
        return market, market.curve(date)
    if not isinstance(market, Curve):
        raise InputError(
            f"{market!r} is not a Curve or a CurveHistory. Use read_history(…).", field="market"
        )
    if date is not None:
        raise InputError(
            "it picks a row of a history. A single curve has its own date.", field="date"
        )
    return None, market


def choose_valuer(
    resolved: ResolvedBook,
    model: ShortRateModel | None,
    pricer: Pricer | None,
    options: Options,
    shortcut: bool,
) -> ScenarioValuer:
    """Return the pricer and model for a resolved book."""
    if not shortcut:
        model, pricer, options = *resolved.engine(model, pricer, options), Options()
    return ScenarioValuer.choose(None, resolved.curve, model, pricer, options, shortcut=shortcut)


def _method(method: str | None, hjm: object, scenarios: object) -> str:
    implied = "scenarios" if scenarios is not None else "hjm" if hjm is not None else "historical"
    name = choose("method", method or implied, _METHODS)
    if hjm is not None and scenarios is not None:
        raise InputError("both these and hjm were given. Keep one.", field="scenarios")
    if name == "scenarios" and scenarios is None:
        raise InputError(
            "these are missing. Give a generator, such as CIRScenarios.", field="scenarios"
        )
    is_hjm = hjm is not None or isinstance(scenarios, HJMScenarios | PrincipalComponentScenarios)
    if implied != "historical" and name not in (
        implied,
        *parametric.METHODS,
        *HJM_METHODS * is_hjm,
    ):
        raise InputError(
            f'"{name}" makes no use of {implied}. Leave out one of the two.', field="method"
        )
    return name


def _source(
    name: str,
    history: CurveHistory | None,
    hjm: TwoFactorHJM | None,
    scenarios: ScenarioGenerator | None,
    date: DateLike | None,
    window: int | None,
    sampler: str,
) -> tuple[ScenarioGenerator, tuple[str, ...]]:
    """Where the changes in rates come from, and what was estimated for that."""
    if scenarios is not None:
        if not isinstance(scenarios, ScenarioGenerator):
            raise InputError(
                f"{scenarios!r} has no generate(curve, times, paths, seed).", field="scenarios"
            )
        return scenarios, ()
    if hjm is not None:
        return HJMScenarios(hjm, sampler), ()
    if history is None:
        raise NeedsHistory(
            f"the {name} method needs a CurveHistory, and this is one day's curve. "
            "Use read_history, or give hjm=TwoFactorHJM(…).",
            field="market",
        )
    if name == "key-rates":
        key_rates = KeyRateScenarios.estimate(history, date=date, window=window, sampler=sampler)
        return key_rates, ("The key rates' volatilities and correlations come from the history.",)
    if name == "hjm":
        factors = PrincipalComponentScenarios.estimate(
            history, date=date, window=window, sampler=sampler
        )
        return factors, (f"The HJM model's factors are {factors}.",)
    if name == "two-factor":
        fitted = HJMScenarios.estimate(history, date=date, window=window, sampler=sampler)
        sizes = f"{fitted.model.sigma1:.3%},{fitted.model.kappa:.3g},{fitted.model.sigma2:.3%}"
        return fitted, (f"The two-factor model's parameters come from the history: {sizes}.",)
    return HistoricalScenarios(history, date, window), ()


def _rules(
    confidence: float, measure: str, cash: str | None, repricing: str | None, is_instantaneous: bool
) -> Rules:
    measure = choose("measure", measure, {name: name for name in ("horizon", "worst", "kiyama")})
    if is_instantaneous and (measure != "horizon" or cash):
        field, given = ("cash", cash) if cash else ("measure", measure)
        raise InputError(
            f'"{given}" needs paths, and with this method no time passes. '
            "Leave it out, or use the hjm method.",
            field=field,
        )
    usual = "omitted" if measure == "kiyama" else CASH[0]
    return Rules(
        confidence=check_confidence(confidence),
        is_worst=measure != "horizon",
        cash=choose("cash", cash or usual, {name: name for name in CASH}),
        prepays=measure != "kiyama",
        is_exact=choose("repricing", repricing, REPRICING) is None
        if repricing
        else is_instantaneous,
        may_screen=not repricing,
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
            f"give position, group, side, or a label for each of the {len(bank):,} positions.",
            field="contributions",
        )
    codes, names = pd.factorize(np.array(wanted, object), use_na_sentinel=False)
    return pd.DataFrame({"group": names}), codes.astype(np.int64)


def from_history(
    resolved: ResolvedBook,
    past: HistoricalScenarios,
    years: Floats,
    valuer: ScenarioValuer,
    rules: Rules,
    decay: float | None,
) -> Findings:
    """Apply to today's book each of the history's changes, with `decay` at today's volatility."""
    rows, notes = dict[float, dict[str, float]](), tuple[str, ...]()
    for horizon in years.tolist():
        moves = past.moves(horizon)
        moves = moves if decay is None else moves.volatility_weighted(decay)
        span, scenarios = span_of(horizon, moves.per_year), replay(resolved.curve, moves, horizon)
        horizon_rules = rules if horizon == years[-1] else rules._replace(columns=None)
        findings = _revalued(resolved, scenarios, valuer, horizon_rules, len(moves.changes) // span)
        rows |= findings.rows
        runs = f" They make {scenarios.paths:,} overlapping runs of {span:,}." * (span > 1)
        is_scaled = abs(horizon * moves.per_year - span) > 1e-6
        scaled = " The square root of time scales them to the horizon." * is_scaled
        weighted = f", scaled to today's volatility with a decay of {decay}" * (decay is not None)
        notes += (f"The scenarios are the {moves}{weighted}.{runs}{scaled}", *findings.notes)
    return findings._replace(rows=rows, notes=notes)


def from_sensitivities(
    name: str,
    resolved: ResolvedBook,
    source: ScenarioGenerator,
    years: Floats,
    valuer: ScenarioValuer,
    rules: Rules,
) -> Findings:
    """Measure the risk by variance–covariance or by delta–gamma."""
    key_shifts, covariances, changes, note = _covariances(source, resolved.curve, years)
    book = parametric.DeltaGamma.of(
        resolved, resolved.curve, key_shifts, valuer.parallel_pricer, valuer.model
    )
    if any(book.floors):  # the bumps may lower the floor, but today's curve must fit as it is
        resolved.values(resolved.curve, valuer.model, valuer.parallel_pricer)
    valuer.floors.extend(book.floors)
    valuer.pricer_notes.extend(book.notes)
    rows = {}
    for horizon, covariance in zip(years.tolist(), covariances, strict=True):
        figures, by_item = parametric.METHODS[name](book, covariance, rules.confidence, changes)
        rows[horizon] = figures | {"interpolation_error": 0.0}
    shares = None
    if rules.columns is not None:
        shares = np.array([np.bincount(rules.columns[book.rows], row) for row in by_item], float)
    drawn = sudden_changes(resolved.curve, key_shifts, book.draws(covariances[-1], 256))
    notes = note, *negative_rate_notes(resolved, drawn)
    return Findings(book.value, rows, None, shares, notes)


def _covariances(
    source: ScenarioGenerator, curve: Curve, years: Floats
) -> tuple[KeyRateShifts, list[Floats], int | None, str]:
    """The key rates, their covariance at each horizon, how many changes gave it, and a note."""
    if isinstance(source, HistoricalScenarios | PrincipalComponentScenarios):
        if isinstance(source, HistoricalScenarios):
            moves = RateChanges.of(source.history, source.date, source.window)
        else:
            moves = source.moves
        note = f"The covariance is that of the {moves}, scaled with time."
        return moves.key_shifts, list(map(moves.covariance, years)), len(moves.changes), note
    if isinstance(source, HJMScenarios):
        keys = parse_tenors("keys", (*KEY_TENORS, "50Y"))
        covariances = [source.covariance(keys, horizon) for horizon in years]
        return KeyRateShifts(keys), covariances, None, "The covariance is the HJM model's."
    if isinstance(source, KeyRateScenarios):
        covariances = [source.covariance(curve) * horizon for horizon in years]
        note = "The covariance is the key rates', at today's levels."
        return KeyRateShifts(source.tenors), covariances, None, note
    raise InputError(
        "sensitivities need a covariance, which these scenarios do not have. Leave out the "
        "method, or use a history, HJM or key rates.",
        field="method",
    )


def from_paths(
    resolved: ResolvedBook,
    source: ScenarioGenerator,
    dates: Floats,
    paths: int,
    valuer: ScenarioValuer,
    rules: Rules,
    is_instantaneous: bool,
) -> Findings:
    """Follow the book along a generator's paths."""
    made = source.generate(resolved.curve, np.append(0.0, dates), paths, rules.seed)
    if not isinstance(made, Scenarios):
        raise InputError(
            "generate must return Scenarios. See Scenarios.from_changes.", field="scenarios"
        )
    return _revalued(
        resolved, replace(made, is_instant=is_instantaneous or made.is_instant), valuer, rules
    )


def _revalued(
    resolved: ResolvedBook,
    scenarios: Scenarios,
    valuer: ScenarioValuer,
    rules: Rules,
    independent: int | None = None,
) -> Findings:
    """Reprice the book in the scenarios, by the route that suits them."""
    route = at_once if scenarios.is_instant and rules.is_exact else simulate
    findings = route(resolved, scenarios, valuer, rules, independent)
    return findings._replace(notes=findings.notes + negative_rate_notes(resolved, scenarios))
