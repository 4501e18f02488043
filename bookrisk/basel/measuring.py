"""Economic value and net interest income under Basel's six shocks."""

from collections.abc import Callable
from typing import TypeAlias, Unpack

import numpy as np

from bookrisk.basel.deposits import running_off, with_core
from bookrisk.basel.income import Income
from bookrisk.basel.result import Irrbb
from bookrisk.basel.shocks import SCENARIOS, Scenario, Shocks
from bookrisk.basel.standardised import BASE, Standardised, stressed
from bookrisk.book import BankingBook, Ledger, Positions, settle
from bookrisk.book.kinds import OPEN_ENDED
from bookrisk.book.parts import NO_VOLATILITY, is_behavioural, speed_of
from bookrisk.floors import floor_note, shift_for, with_shift
from greeks.pricer import Pricer, choose_pricer
from lattice.pricing import Options
from termstructure import Curve, InputError, ShortRateModel
from termstructure.errors import check_number, check_rate, choose, located
from termstructure.floor import NegativeForwardError

METHODS = {"full": "full", "standardised": "standardised", "standardized": "standardised"}

_Measure: TypeAlias = Callable[[Scenario, Curve, ShortRateModel], tuple[float, float]]
"""Gives economic value and income on a scenario's curve."""


def irrbb(
    positions: Positions,
    curve: Curve,
    model: ShortRateModel | None = None,
    *,
    currency: str = "USD",
    calibration: int = 2024,
    shocks: Shocks | None = None,
    floor: float | str | None = None,
    tier1: float | None = None,
    method: str = "full",
    redemption: float = 0.0,
    pooling: bool = True,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Irrbb:
    """The change in economic value, and in a year's net interest income, under each shock.

    The value is that of a book that runs off, and the income that of one that stays as it is.

    Args:
        model: Only options that are repriced need one. Where a shock takes forward rates below
            a lognormal model's floor, the floor is lowered, with a note.
        currency: It decides the shocks' sizes, with `calibration`: 2024 or 2016.
        shocks: Sizes of your own, in place of Basel's.
        floor: On the shocked zero rates: a decimal, or `eu`. By default there is none.
        tier1: Capital in money, for the outlier test.
        method: `full` shocks each payment at its own time and reprices the options.
            `standardised` uses Basel's buckets, and scales the `prepayment` speed.
        redemption: For `standardised`, the baseline share of term deposits that leaves early.
        pooling: Whether, for the income, over 2,000 loans with options are followed as lines of
            like loans. Economic value is always that of each loan.
        pricer: Any engine; by default the lattice, with the options of `price`.
    """
    sizes = Shocks.of(currency, calibration) if shocks is None else shocks
    if not isinstance(sizes, Shocks):
        raise InputError(f"shocks: {shocks!r} is not a Shocks(parallel, short, long).")
    if tier1 is not None and check_number("tier1", tier1) <= 0:
        raise InputError(f"tier1: {tier1:g} is not positive. Give the capital in money.")
    is_full = choose("method", method, METHODS) == "full"
    if check_rate("redemption", redemption, minimum=0) and is_full:
        raise InputError("redemption: only the standardised method uses this. Leave it out.")
    ledger, notes = _prepared(positions, curve, is_full)
    if is_full:
        rates, engine = ledger.engine(model, pricer, options)
        measure = _full(ledger, engine, pooling, notes)
    else:
        rates = model or NO_VOLATILITY
        engine = choose_pricer(pricer, options, curve, rates)
        measure = _standardised(ledger, model, engine, redemption, notes)

    curves = {name: sizes.applied(name, curve, floor) for name in SCENARIOS}
    eve, nii = measure(BASE, curve, rates)
    delta_eve, delta_nii, shifts = {}, {}, {}
    for name, scenario in SCENARIOS.items():
        with located(f'scenario "{name}", '):
            try:
                value, income = measure(scenario, curves[name], rates)
            except NegativeForwardError:
                shifts[name] = shift_for(rates, curves[name])
                lowered = with_shift(rates, curves[name], shifts[name])
                value, income = measure(scenario, curves[name], lowered)
        delta_eve[name], delta_nii[name] = value - eve, income - nii
    if shifts:
        notes.append(floor_note(rates, f"in {', '.join(shifts)}", max(shifts.values())))
    return Irrbb(
        eve=eve,
        nii=nii,
        delta_eve=delta_eve,
        delta_nii=delta_nii,
        shocks=sizes,
        tier1=None if tier1 is None else float(tier1),
        notes=tuple(dict.fromkeys(notes)),
    )


def needs_model(positions: Positions, curve: Curve, method: str) -> bool:
    """Whether the method reprices any of the book's options."""
    ledger = settle(positions, curve)
    if choose("method", method, METHODS) == "full":
        return ledger.needs_model()
    return bool(Standardised(ledger, None, 0.0).automatic)


def _prepared(positions: Positions, curve: Curve, is_full: bool) -> tuple[Ledger, list[str]]:
    """The book as Basel measures it, and what was assumed to get there."""
    ledger = settle(positions, curve)
    bank: BankingBook = ledger.bank
    is_demand, notes = bank.is_kind(*OPEN_ENDED), []
    if ((bank.rollover > 0) & ~is_demand).any():
        notes.append("Economic value is that of a book that runs off, so rollover plays no part.")
    if not is_full and (bank.is_open_ended & np.isnan(bank.core_share)).any():
        notes.append("Non-maturity balances without a core_share are all due overnight.")
    if np.isfinite(bank.core_share).any():  # a core keeps the rate and margin that it has today
        is_split, terms = np.isfinite(bank.core_share), ledger.repricing
        bank = bank.replace(
            rate=np.where(is_split | bank.has_rate, terms.loans.rate, np.nan),
            margin=np.where(is_split, terms.margin, bank.margin),
        )
    bank, capped = with_core(bank)
    bank = running_off(bank, keeps_deposits=is_full)
    ledger = ledger if bank is ledger.bank else settle(bank, curve)
    return ledger, [*notes, *capped, *ledger.notes]


def _full(ledger: Ledger, pricer: Pricer, pooling: bool, notes: list[str]) -> _Measure:
    income, speed = Income.of(ledger), speed_of(pricer)
    fixed, optional = ledger.split()
    for place, part in enumerate(optional if pooling else ()):
        optional[place], said = income.in_lines(part, pricer)
        notes += said

    def measure(_: Scenario, curve: Curve, model: ShortRateModel) -> tuple[float, float]:
        values = ledger.values(curve, model, pricer)
        notes.extend(values.notes)
        earned = income.of_money(curve)
        earned += income.of_strips(ledger.repricing.floating(ledger.curve, speed), curve)
        earned += sum(income.of_strips(part.strips(curve, speed), curve) for part in fixed)
        earned += sum(income.of_options(part, curve, model, pricer) for part in optional)
        return float(values.value.sum()), earned

    return measure


def _standardised(
    ledger: Ledger,
    model: ShortRateModel | None,
    pricer: Pricer,
    redemption: float,
    notes: list[str],
) -> _Measure:
    if is_behavioural(pricer):
        raise InputError(
            "prepayment: the standardised method scales a baseline speed, and cannot use a model "
            "that looks at rates. Give one such as cpr:6%."
        )
    method, income = Standardised(ledger, speed_of(pricer), redemption), Income.of(ledger)
    if model is None and method.automatic:
        raise InputError(
            "model: this is missing, and the book has traded or wholesale options, which the "
            "standardised method reprices. Give one such as HullWhite(0.01, 0.03)."
        )
    notes += _missing_baselines(method)

    def measure(scenario: Scenario, curve: Curve, rates: ShortRateModel) -> tuple[float, float]:
        used = rates if scenario is BASE else stressed(rates)
        earned = income.of_money(curve) + income.of_strips(method.floating(scenario), curve)
        earned += income.of_strips(method.strips(scenario, with_automatic=False), curve)
        earned += sum(income.of_options(part, curve, used, pricer) for part in method.automatic)
        return method.value(scenario, curve) + method.options(curve, used, pricer), earned

    return measure


def _missing_baselines(method: Standardised) -> list[str]:
    signs = set()
    for part in method.ledger.parts:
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
