"""Economic value and net interest income under Basel's six shocks."""

from collections.abc import Callable
from typing import TypeAlias, Unpack

import numpy as np

from bookrisk.basel.nii import Income
from bookrisk.basel.result import IrrbbResult
from bookrisk.basel.shocks import SCENARIOS, Scenario, Shocks, size_notes
from bookrisk.basel.standardised import BASE, Standardised, stressed
from bookrisk.book import BankingBook, Positions, ResolvedBook, resolve
from bookrisk.book.cash_flows import cash_flows_of
from bookrisk.book.kinds import LIMITS, OPEN_ENDED
from bookrisk.pitfalls import early_leaver_notes, negative_rate_notes
from greeks.pricer import ZERO_VOL, choose_pricer
from greeks.revaluation import in_scenario, on_curves
from lattice.pricing import Options
from loanbook.pricer import Engine, Pricer
from termstructure import Curve, InputError, ShortRateModel
from termstructure.errors import check_number, check_rate, choose

METHODS = {"full": "full", "standardised": "standardised", "standardized": "standardised"}

_Measure: TypeAlias = Callable[[Scenario, Curve, ShortRateModel], tuple[float, float]]
"""Gives economic value and income on a scenario's curve."""


def irrbb(
    positions: Positions,
    curve: Curve,
    model: ShortRateModel | None = None,
    *,
    currency: str = "USD",
    calibration: int | str = 2024,
    shocks: Shocks | None = None,
    floor: float | str | None = None,
    tier1: float | None = None,
    method: str = "full",
    redemption: float = 0.0,
    pooling: bool = True,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> IrrbbResult:
    """Measure the change in economic value, and in a year's net interest income, in each shock.

    The value is that of a book that runs off, and the income that of one that stays as it is.

    Args:
        positions: Loans, a `Book` or a `BankingBook`.
        curve: Today's curve.
        model: The short-rate model that values the options. A book without options needs none.
            Where a shock takes forward rates below a lognormal model's floor, the floor is lowered,
            with a note.
        currency: The currency, such as `EUR`, which decides the shocks' sizes.
        calibration: The year in which Basel set those sizes, 2024 or 2016; or `eu` for those of
            the EU's Regulation 2024/856.
        shocks: Sizes of your own, in place of Basel's.
        floor: The floor on the shocked zero rates: a decimal, or `eu`. By default there is none.
        tier1: Tier 1 capital in money, for the outlier test.
        method: `full` shocks each payment at its own time and reprices the options. `standardised`
            uses Basel's buckets, and scales the `prepayment` speed.
        redemption: For `standardised`, the baseline share of term deposits that leaves early.
        pooling: Whether, for the income, over 2,000 loans with options are followed as lines of
            like loans. Economic value is always that of each loan.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        An `IrrbbResult` in money, in which a loss is negative.

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> result = irrbb(zero, pp.Curve.flat(0.0), tier1=50)
        >>> round(result.delta_eve["parallel_up"], 2)  # 100·(exp(−0.02·5) − 1)
        -9.52

    Source:
        Basel Committee on Banking Supervision, "Interest rate risk in the banking book".
    """
    sizes = Shocks.of(currency, calibration) if shocks is None else shocks
    if not isinstance(sizes, Shocks):
        raise InputError(f"{shocks!r} is not a Shocks(parallel, short, long).", field="shocks")
    tier1 = check_tier1(tier1)
    is_full = choose("method", method, METHODS) == "full"
    if check_rate("redemption", redemption, minimum=0) and is_full:
        raise InputError(
            "only the standardised method uses this. Leave it out.", field="redemption"
        )
    resolved, notes = _prepared(positions, curve, is_full)
    if is_full:
        rates, engine = resolved.engine(model, pricer, options)
        measure = _full(resolved, engine, pooling, notes)
    else:
        rates = model or ZERO_VOL
        engine = choose_pricer(pricer, options, curve, rates)
        measure = _standardised(resolved, model, engine, redemption, notes)

    curves = {name: sizes.applied(name, curve, floor) for name in SCENARIOS}
    eve, nii = measure(BASE, curve, rates)
    shocked = on_curves(
        lambda name, moved, used: measure(SCENARIOS[name], moved, used),
        curves,
        rates,
        "lower",
        in_scenario,
    )
    notes += size_notes(currency, calibration, floor) if shocks is None else ()
    notes += shocked.floor_notes(rates)
    notes += negative_rate_notes(resolved, curves.values())
    notes += early_leaver_notes(resolved, rates, engine) if is_full else ()
    return IrrbbResult(
        eve=eve,
        nii=nii,
        delta_eve={name: value - eve for name, (value, _) in shocked.results.items()},
        delta_nii={name: income - nii for name, (_, income) in shocked.results.items()},
        shocks=sizes,
        tier1=tier1,
        notes=tuple(dict.fromkeys(notes)),
    )


def check_tier1(tier1: float | None) -> float | None:
    """Return Tier 1 capital in money, or None if there is no outlier test."""
    if tier1 is not None and check_number("tier1", tier1) <= 0:
        raise InputError(f"{tier1:g} is not positive. Give the capital in money.", field="tier1")
    return None if tier1 is None else float(tier1)


def needs_model(positions: Positions, curve: Curve, method: str) -> bool:
    """Return whether the method reprices any of the book's options."""
    resolved = resolve(positions, curve)
    if choose("method", method, METHODS) == "full":
        return resolved.needs_model()
    return bool(Standardised(resolved, None, 0.0).automatic)


def _prepared(positions: Positions, curve: Curve, is_full: bool) -> tuple[ResolvedBook, list[str]]:
    """The book as Basel measures it, and what was assumed to get there."""
    resolved = resolve(positions, curve)
    bank: BankingBook = resolved.bank
    is_demand, notes = bank.is_kind(*OPEN_ENDED), []
    if ((bank.rollover > 0) & ~is_demand).any():
        notes.append("Economic value is that of a book that runs off, so rollover plays no part.")
    if not is_full and (bank.is_open_ended & np.isnan(bank.core_share)).any():
        notes.append("Non-maturity balances without a core_share are all due overnight.")
    if np.isfinite(bank.core_share).any():  # a core keeps the rate and margin that it has today
        is_split, terms = np.isfinite(bank.core_share), resolved.reset_terms
        bank = bank.replace(
            rate=np.where(is_split | bank.has_rate, terms.loans.rate, np.nan),
            margin=np.where(is_split, terms.margin, bank.margin),
        )
    bank, capped = with_core(bank)
    bank = running_off(bank, keeps_deposits=is_full)
    resolved = resolved if bank is resolved.bank else resolve(bank, curve)
    return resolved, [*notes, *capped, *resolved.notes]


def _full(resolved: ResolvedBook, pricer: Engine, pooling: bool, notes: list[str]) -> _Measure:
    income, speed = Income.of(resolved), pricer.speed
    fixed, optional = resolved.split()
    if resolved.bank.loans.allowance.any():
        notes.append(
            "Allowances count in economic value, but the year's income takes none as used."
        )
    for place, part in enumerate(optional if pooling else ()):
        optional[place], pooling_notes = income.to_rep_lines(part, pricer)
        notes += pooling_notes

    def measure(_: Scenario, curve: Curve, model: ShortRateModel) -> tuple[float, float]:
        values = resolved.values(curve, model, pricer)
        notes.extend(values.notes)
        earned = income.of_floating_legs(curve)
        earned += income.of_cash_flows(resolved.reset_terms.floating(resolved.curve, speed), curve)
        earned += sum(
            income.of_cash_flows(cash_flows_of(part, curve, speed), curve) for part in fixed
        )
        earned += sum(income.of_options(part, curve, model, pricer) for part in optional)
        return float(values.value.sum()), earned

    return measure


def _standardised(
    resolved: ResolvedBook,
    model: ShortRateModel | None,
    pricer: Engine,
    redemption: float,
    notes: list[str],
) -> _Measure:
    if pricer.prepays_with_rates:
        raise InputError(
            "the standardised method scales a baseline speed, and cannot use a model "
            "that looks at rates. Give one such as cpr:6%.",
            field="prepayment",
        )
    method, income = Standardised(resolved, pricer.speed, redemption), Income.of(resolved)
    if model is None and method.automatic:
        raise InputError(
            "this is missing, and the book has traded or wholesale options, which the "
            "standardised method reprices. Give one such as HullWhite(0.01, 0.03).",
            field="model",
        )
    notes += _missing_baselines(method)
    if model is None and resolved.bank.has_limits.any():
        notes.append(
            "With no volatility, floors and caps on rates have their value on the forward rates "
            "alone. Give a model's vol for their time value."
        )

    def measure(scenario: Scenario, curve: Curve, rates: ShortRateModel) -> tuple[float, float]:
        used = rates if scenario is BASE else stressed(rates)
        earned = income.of_floating_legs(curve) + income.of_cash_flows(
            method.floating(scenario, curve), curve
        )
        earned += income.of_cash_flows(method.cash_flows(scenario, with_automatic=False), curve)
        earned += sum(income.of_options(part, curve, used, pricer) for part in method.automatic)
        return method.value(scenario, curve) + method.options(curve, used, pricer), earned

    return measure


def _missing_baselines(method: Standardised) -> list[str]:
    signs = set()
    for part in method.resolved.parts:
        signs |= set(part.book.sign[part.has_option & ~method.is_automatic(part)].tolist())
    notes = {
        "No baseline prepayment speed was given, so the loans run to schedule.": (
            1 in signs and not method.speed
        ),
        "No baseline redemption was given, so the term deposits stay until maturity.": (
            -1 in signs and not method.redemption
        ),
    }
    return [note for note, applies in notes.items() if applies]


CORE_CAPS = {"retail-transactional": (0.9, 60), "retail": (0.7, 54), "wholesale": (0.5, 48)}
"""By customer, the most that the core's share and its average maturity in months may be."""


def with_core(bank: BankingBook) -> tuple[BankingBook, tuple[str, ...]]:
    """Split each balance that has a `core_share` in two, and say what was capped.

    The core keeps its rate until `core_months`. The rest is due at its next reset.
    """
    is_split = np.isfinite(bank.core_share)
    if not is_split.any():
        return bank, ()
    caps = np.array([CORE_CAPS[name or "wholesale"] for name in bank.customer.values])
    most, longest = caps[bank.customer.codes].T
    share = np.where(is_split, np.fmin(bank.core_share, most), 0.0)
    months = np.maximum(np.rint(np.fmin(bank.core_months, longest)), 1)
    notes = []
    if capped := np.count_nonzero((bank.core_share > most) | (bank.core_months > longest)):
        notes.append(
            f"The core share or maturity of {capped:,} of the balances is cut to Basel's cap for "
            "its customer, who is wholesale unless the book says otherwise."
        )
    balance = bank.loans.balance
    rest = bank.replace(
        balance=balance * (1 - share),
        rollover=np.where(is_split, 0.0, bank.rollover),
        term_months=np.where(is_split | ~bank.has_term, np.nan, bank.loans.term_months),
        maturity_date=np.where(is_split, np.datetime64("NaT"), bank.loans.maturity_date),
    )
    core = bank.take(is_split).replace(
        kind="bond",
        balance=(balance * share)[is_split],
        term_months=months[is_split],
        frequency=12,
        rollover=0,
        **dict.fromkeys(("maturity_date", "reset_months", "next_reset_months")),
        **dict.fromkeys(("core_share", "core_months", *LIMITS[1:])),
    )
    return rest + core, tuple(notes)


def running_off(bank: BankingBook, keeps_deposits: bool) -> BankingBook:
    """Return the book with no renewals, except of non-maturity balances if it `keeps_deposits`."""
    stays = bank.is_kind(*OPEN_ENDED) & keeps_deposits
    renews = ~stays & ((bank.rollover > 0) | bank.is_open_ended)
    return bank.replace(rollover=np.where(renews, 0.0, bank.rollover)) if renews.any() else bank
