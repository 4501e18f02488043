"""`value_at_risk`: one entry to every method."""

from collections.abc import Sequence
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
    estimate_hjm,
)
from bookrisk.var import horizons, local, methods
from bookrisk.var.holdings import CASH
from bookrisk.var.result import ValueAtRisk
from bookrisk.var.simulated import Rules
from bookrisk.var.tail import check_confidence
from greeks.pricer import Pricer
from lattice.pricing import Options
from termstructure import Curve, CurveHistory, InputError, ShortRateModel, TwoFactorHJM
from termstructure.arrays import Ints
from termstructure.dates import DateLike
from termstructure.errors import check_count, choose

PATHS = 5000
AT_ONCE = ("historical", *local.METHODS)
"""The methods whose changes strike today's book, with no time passing."""

_METHODS = {name: name for name in (*AT_ONCE, "hjm", "key-rates", "scenarios")}
_METHODS |= {"variance-covariance": "parametric"}

_NO_RISK = (
    "Nothing is at risk, as when every loan is worth just its payoff because a rational customer "
    "would prepay now. A spread, a refinancing_cost or --engine montecarlo describes customers who "
    "stay."
)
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
            `delta-gamma` can take their covariance from them, or from `KeyRateScenarios`.
        scenarios: Any other generator, such as `CIRScenarios` or what `read_rate_scenarios` gives.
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
    name = _method(method, hjm, scenarios)
    source, notes = _source(name, history, hjm, scenarios, date, window, sampler)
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
        found = methods.from_sensitivities(name, ledger, source, years, valuer, rules)
    elif name == "historical" and isinstance(source, HistoricalScenarios):
        found = methods.from_history(ledger, source, years, valuer, rules)
    else:
        dates = years if is_sudden else horizons.with_steps(years, own_times)
        found = methods.from_paths(ledger, source, dates, paths, valuer, rules, is_sudden)

    table = pd.DataFrame([{"horizon": at, **row} for at, row in found.rows.items()])
    table.insert(1, "label", [horizons.label(at, days) for at in found.rows])
    shares = None
    if found.shares is not None:
        shares = labels.assign(var=found.shares[0], expected_shortfall=found.shares[1])
    last = table.iloc[-1]
    if last["var"] <= 0 and rules.cash != "reinvested" and ledger.needs_model():
        notes += (_NO_RISK + _INTEREST_MEANWHILE * (not is_sudden),)
    if name in AT_ONCE and years[-1] > 1 / 12 + 1e-9:
        notes += (_NO_AGEING,)
    return ValueAtRisk(
        method=name,
        measure="worst" if rules.is_worst else "horizon",
        confidence=rules.confidence,
        value=found.value,
        **{each: float(last[each]) for each in ("horizon", *local.FIGURES, "interpolation_error")},
        by_horizon=table,
        contributions=shares,
        losses=found.losses,
        notes=tuple(dict.fromkeys((*ledger.notes, *notes, *found.notes, *valuer.notes))),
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


def _method(method: str | None, hjm: object, scenarios: object) -> str:
    implied = "scenarios" if scenarios is not None else "hjm" if hjm is not None else "historical"
    name = choose("method", method or implied, _METHODS)
    if hjm is not None and scenarios is not None:
        raise InputError("scenarios: both these and hjm were given. Keep one.")
    if name == "scenarios" and scenarios is None:
        raise InputError("scenarios: these are missing. Give a generator, such as CIRScenarios.")
    if implied not in ("historical", name) and name not in local.METHODS:
        raise InputError(f'method: "{name}" makes no use of {implied}. Leave out one of the two.')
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
                f"scenarios: {scenarios!r} has no generate(curve, times, paths, seed)."
            )
        return scenarios, ()
    if hjm is not None:
        return HJMScenarios(hjm, sampler), ()
    if history is None:
        raise InputError(
            f"market: the {name} method needs a CurveHistory, and this is one day's curve. "
            "Use read_history, or give hjm=TwoFactorHJM(…)."
        )
    if name == "key-rates":
        found = KeyRateScenarios.estimate(history, date=date, window=window, sampler=sampler)
        return found, ("The key rates' volatilities and correlations come from the history.",)
    if name == "hjm":
        model = estimate_hjm(history, date=date, window=window)
        sizes = f"{model.sigma1:.3%},{model.kappa:.3g},{model.sigma2:.3%}"
        return HJMScenarios(model, sampler), (
            f"The HJM parameters come from the history: {sizes}.",
        )
    return HistoricalScenarios(history, date, window), ()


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
