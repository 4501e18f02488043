"""Prepayment penalties.

A penalty is a chain of phases, and every phase is one formula. The share charged is the greatest of
a step by the year, some months of interest and a market formula, and at most a cap. It applies to
the balance above a free allowance, a fee comes on top, and the phase lasts until the loan reaches
an age or a date. With y the market rate, the market formulas are

    interest differential:   (loan rate − y) · years left
    yield maintenance:       (loan rate − y) · (1 − (1 + y)^−years left) / y
    make-whole:              the scheduled payments' present value over the balance, less 1
"""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from loanbook.charges import (
    DIFFERENTIAL,
    MAKE_WHOLE,
    YIELD_MAINTENANCE,
    MarketFormula,
    market_share,
    market_terms,
)
from loanbook.penalty_spelling import read_phases, refuse_whole_balance
from termstructure.dates import DateLike, parse_date
from termstructure.errors import InputError, blaming, check_list, check_number, check_rate, choose

_FORMULAS = {name: name for name in (DIFFERENTIAL, YIELD_MAINTENANCE, MAKE_WHOLE)}


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """What the customer pays the bank for ending a contract early. `Penalty()` is none.

    Build one with `parse` or a named constructor, narrow it with `limited`, and chain phases with
    `then`. Shares are decimals of the balance repaid.

    Attributes:
        steps: The share in each year from the phase's start, which for a first phase is the loan's.
        share: The share after those years.
        interest_months: Months of interest at the loan's rate.
        formula: `interest-differential`, `yield-maintenance`, `make-whole` or None.
        cap: The highest share that is charged.
        free_share: The share of the *original* balance that may be repaid free.
        until_months: The age at which this phase ends. After the last one, repaying is free.
        to_months: The age to which a market formula counts, and never later than maturity. By
            default that is where a last phase ends, and maturity if another phase follows.
        until_date: A date in place of `until_months`. On that day the next phase applies.
        to_date: A date in place of `to_months`.
        margin: What make-whole adds to the curve, continuously compounded.
        fee: Money that is charged besides the share.
        is_closed: Whether the loan cannot be repaid in this phase, as in a lockout or defeasance.
        later: The phases that follow.
        provision_payments: How many payments a commercial provision covers. Its ages count
            payments, and not months.

    Example:
        >>> Penalty.parse("3-2-1 free:10%") == Penalty(steps=(0.03, 0.02, 0.01), free_share=0.1)
        True
        >>> first = Penalty.flat(0.02).limited(until_months=24)
        >>> Penalty.parse("2% until:24 then fee:500") == first.then(Penalty(fee=500))
        True
    """

    steps: tuple[float, ...] = ()
    share: float = 0.0
    interest_months: float = 0.0
    formula: str | None = None
    cap: float | None = None
    free_share: float = 0.0
    until_months: float | None = None
    to_months: float | None = None
    until_date: dt.date | None = None
    to_date: dt.date | None = None
    margin: float = 0.0
    fee: float = 0.0
    is_closed: bool = False
    later: tuple["Penalty", ...] = ()
    provision_payments: int | None = None

    def __post_init__(self) -> None:
        state = vars(self)
        state["steps"] = tuple(check_rate("penalty", step, minimum=0) for step in self.steps)
        check_rate("penalty", self.share, minimum=0)
        check_rate("cap", self.cap or 0, minimum=0)
        check_rate("free_share", self.free_share, minimum=0)
        check_rate("margin", self.margin)
        for name in ("interest_months", "until_months", "to_months", "fee"):
            check_number(name, state[name] or 0, minimum=0)
        for name in ("until", "to"):
            if (day := state[f"{name}_date"]) is not None:
                state[f"{name}_date"] = parse_date(day, f"{name}_date")
                if state[f"{name}_months"] is not None:
                    raise InputError(f'"{name}" is given as an age and as a date. Keep one.')
        if self.formula is not None:
            state["formula"] = choose("formula", self.formula, _FORMULAS)
        elif self._to is not None:
            raise InputError(
                f"to:{_shown(self._to)} sets the end of a market formula, and this penalty has "
                f"none. To end the penalty itself, write until:{_shown(self._to)}."
            )
        if self.margin and self.formula != MAKE_WHOLE:
            raise InputError("only make-whole has one. Leave it out.", field="margin")
        if not all(isinstance(phase, Penalty) for phase in self.later):
            raise InputError("each must be a Penalty. Chain phases with then().", field="later")
        state["later"] = tuple(phase for chain in self.later for phase in chain.phases)
        self._check_phases()

    def _check_phases(self) -> None:
        chain, reached = (self, *self.later), dict[type, Any]()
        for number, phase in enumerate(chain, 1):
            end = phase.end
            if end is None and number < len(chain):
                raise InputError(
                    f"phase {number} has no end, so the next would never begin. Give it one, as "
                    'in "3% until:24 then 1%".'
                )
            if end is not None and type(end) in reached and end <= reached[type(end)]:
                raise InputError(
                    f"until:{_shown(end)} follows until:{_shown(reached[type(end)])}. Give the "
                    "phases in order, each with the loan's age or the date at its end."
                )
            reached[type(end)] = end
        formulas = {(x.formula, x.margin, self._counts_to(x)) for x in chain if x.formula}
        if len(formulas) > 1:
            raise InputError(
                "its phases may share one market formula, with one margin and one end, and these "
                "differ. If only the end does, give each phase the same, as in to:84."
            )

    @property
    def end(self) -> float | dt.date | None:
        """The age in months or the date at which this phase ends, or None if it never does."""
        return self.until_date if self.until_months is None else float(self.until_months)

    @property
    def _to(self) -> float | dt.date | None:
        return self.to_date if self.to_months is None else float(self.to_months)

    def _counts_to(self, phase: "Penalty") -> float | dt.date | None:
        is_last = phase is (self, *self.later)[-1]
        return phase.end if phase._to is None and is_last else phase._to

    @cached_property
    def phases(self) -> tuple["Penalty", ...]:
        """Each phase alone, in order."""
        return (replace(self, later=()), *self.later) if self.later else (self,)

    @cached_property
    def _with_formula(self) -> "Penalty":
        return next((phase for phase in (self, *self.later) if phase.formula), self)

    @property
    def market_formula(self) -> str | None:
        """The market formula that any of the phases has, or None."""
        return self._with_formula.formula

    @property
    def market_margin(self) -> float:
        """The margin of that formula."""
        return self._with_formula.margin

    @property
    def counts_to(self) -> float | dt.date | None:
        """The age in months or the date to which that formula counts, or None for maturity."""
        return self._counts_to(self._with_formula) if self.market_formula else None

    @cached_property
    def dates(self) -> tuple[dt.date, ...]:
        """The dates that the phases name."""
        ends = (day for phase in self.phases for day in (phase.until_date, phase.to_date))
        return tuple(day for day in ends if day)

    @property
    def has_fee(self) -> bool:
        """Whether any phase charges money, so that the loan's size matters."""
        return any(phase.fee for phase in self.phases)

    @property
    def has_free_share(self) -> bool:
        """Whether any phase leaves a share of the original balance free."""
        return any(phase.free_share for phase in self.phases)

    @classmethod
    def flat(cls, share: float) -> Self:
        """Charge the same share of the balance, a decimal, at every age."""
        return cls(share=share)

    @classmethod
    def step_down(cls, shares: Iterable[float]) -> Self:
        """Charge one share of the balance, a decimal, for each year of age, and then none."""
        return cls(steps=tuple(check_list("shares", shares)))

    @classmethod
    def months_of_interest(cls, months: float = 3) -> Self:
        """Charge that many months of interest on the balance."""
        return cls(interest_months=months)

    @classmethod
    def interest_differential(cls, minimum_months: float = 3) -> Self:
        """Charge by Canada's rule: the rate gap for the time left, or some months of interest if
        more.
        """
        return cls(formula=DIFFERENTIAL, interest_months=minimum_months)

    @classmethod
    def yield_maintenance(cls, minimum: float = 0.01) -> Self:
        """Charge by the US rule: the present value of the rate gap, or a share of the balance if
        more.
        """
        return cls(formula=YIELD_MAINTENANCE, share=minimum)

    @classmethod
    def make_whole(cls, margin: float = 0.0) -> Self:
        """Charge what the scheduled payments are worth above the balance, discounted at the curve
        of that day plus a margin, which is a decimal.
        """
        return cls(formula=MAKE_WHOLE, margin=margin)

    def limited(
        self,
        *,
        cap: float | None = None,
        free_share: float | None = None,
        until_months: float | None = None,
        to_months: float | None = None,
        until_date: DateLike | None = None,
        to_date: DateLike | None = None,
    ) -> Self:
        """Return a copy whose last phase has a cap, a free allowance, an end, or an end for its
        formula.
        """
        limits: dict[str, Any] = {
            "cap": cap,
            "free_share": free_share,
            "until_months": until_months,
            "to_months": to_months,
            "until_date": until_date,
            "to_date": to_date,
        }
        limits = {name: at for name, at in limits.items() if at is not None}
        if self.later:
            return replace(self, later=(*self.later[:-1], replace(self.later[-1], **limits)))
        return replace(self, **limits)

    def then(self, following: "Penalty | str | float") -> Self:
        """Return this penalty with another, or its spelling, from the end of its last phase."""
        return replace(self, later=(*self.later, as_penalty(following)))

    def scaled(self, factor: float) -> Self:
        """Return the penalty of a loan that is `factor` times as large: only its fees change."""
        later = tuple(phase.scaled(factor) for phase in self.later)
        return replace(self, fee=self.fee * factor, later=later) if self.has_fee else self

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a tape's spelling, such as `2%`, `months-of-interest:6 cap:3%`,
        `make-whole until:60 then 1%` or `L(24),YM1(92),O(4)`.
        """
        first, *later = phases = read_phases(text)
        if phases[-1].get("is_closed") and not {"until_months", "until_date"} & phases[-1].keys():
            raise InputError(
                f'"{text}" does not say when the loan opens. Add until: with an age or a date, or '
                "set exercise to none."
            )
        return cls(**first, later=tuple(cls(**fields) for fields in later))

    def amount(
        self,
        *,
        balance: float,
        rate: float,
        age_months: float = 0,
        months_left: float | None = None,
        market_rate: float | None = None,
        original_balance: float | None = None,
    ) -> float:
        """Return the penalty in money for repaying the whole `balance` of a loan at `rate`.

        A market formula needs the `months_left` to maturity, and `market_rate`: a decimal that
        compounds yearly for yield maintenance, and as the loan's rate does for the differential. A
        free allowance needs `original_balance`. A provision is taken to count monthly payments.
        Make-whole and phases that end on dates need the loan itself: see `Loan.penalty_today`.
        """
        owed = check_number("balance", balance, minimum=0)
        age, coupon = check_number("age_months", age_months, minimum=0), check_rate("rate", rate)
        if self.dates:
            raise _needs_loan("a penalty with dates")
        start = 0.0
        for phase in self.phases:
            if phase.until_months is None or age < phase.until_months:
                break
            start = phase.until_months
        else:
            return 0.0
        if phase.is_closed:
            raise InputError(
                f"at {age:g} months the loan cannot be repaid. Give a later age.",
                field="age_months",
            )
        step = (*phase.steps, phase.share)[min(int((age - start) // 12), len(phase.steps))]
        share = max(step, phase.interest_months * coupon / 12)
        if phase.formula == MAKE_WHOLE:
            raise _needs_loan(MAKE_WHOLE)
        if phase.formula:
            market = check_rate("market_rate", market_rate)
            months = check_number("months_left", months_left, minimum=0)
            if isinstance(end := self.counts_to, float):
                months = min(months, max(end - age, 0))
            yearly, years = MarketFormula.of(phase.formula, 1.0, 1.0), np.array(months / 12)
            _, factor = market_terms(yearly, -years * np.log1p(market), years)
            share = max(share, float(market_share(yearly, np.array(coupon), market, factor)))
        original = check_number("original_balance", original_balance) if phase.free_share else 0.0
        share = share if phase.cap is None else min(share, phase.cap)
        return share * max(owed - phase.free_share * original, 0.0) + phase.fee * (owed > 0)


def _shown(end: float | dt.date) -> str:
    return f"{end:g}" if isinstance(end, float) else str(end)


def _needs_loan(what: str) -> InputError:
    return InputError(
        f"{what} depends on the loan's schedule. Use Loan.penalty_today, which has that.",
        field="penalty",
    )


def as_penalty(value: object) -> Penalty:
    """Accept a `Penalty`, its spelling, a flat share as a decimal, or None."""
    if isinstance(value, Penalty):
        return value
    if value is None or isinstance(value, str):
        return Penalty.parse(value or "none")
    share = check_number("penalty", value)
    with blaming("penalty"):
        refuse_whole_balance(f"{share:g}", [share / 100])
    return Penalty.flat(share)
