"""Prepayment penalties.

Every kind is one formula. The share charged is the greatest of a step by the loan's year, some
months of interest and a market formula, and at most a cap. It applies to the balance above a free
allowance, until the loan reaches an age. A market formula is `(loan rate − market rate) · factor`:

    interest differential:   factor = years left
    yield maintenance:       factor = (1 − (1 + y)^−years left) / y, with y the market rate
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from loanbook.charges import (
    DIFFERENTIAL,
    YIELD_MAINTENANCE,
    MarketFormula,
    charged_balance,
    fixed_share,
    market_share,
    market_terms,
    penalty_amount,
)
from termstructure.errors import InputError, blaming, check_list, check_number, check_rate, choose
from termstructure.units import NUMBER, parse_rate

_LARGEST_DECIMAL = 0.2
_NOT_MONEY = "If it is money, divide it by the balance."
_UNSIGNED = r"[0-9]*\.?[0-9]+%?"
_SPELLINGS = (
    "Write 2%, 5-4-3-2-1, months-of-interest:3, interest-differential or yield-maintenance, "
    "then any of cap:3%, free:10%, until:126 and to:84."
)


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """What the customer pays the bank for ending a contract early. `Penalty()` is none.

    Build one with `parse` or a named constructor, and narrow it with `limited`. Shares are decimals
    of the balance repaid.

    Attributes:
        steps: The share in each year of the loan's age, from its first.
        share: The share after those years.
        interest_months: Months of interest at the loan's rate.
        formula: `interest-differential`, `yield-maintenance` or None.
        cap: The most that is charged.
        free_share: The share of the *original* balance that may be repaid free.
        until_months: The age from which repaying is free.
        to_months: The age to which a market formula counts the time left. By default that is
            `until_months`, and it is never later than maturity.

    Example:
        >>> Penalty.parse("3-2-1 free:10%") == Penalty(steps=(0.03, 0.02, 0.01), free_share=0.1)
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

    def __post_init__(self) -> None:
        vars(self)["steps"] = tuple(check_rate("penalty", step, minimum=0) for step in self.steps)
        check_rate("penalty", self.share, minimum=0)
        check_rate("cap", self.cap or 0, minimum=0)
        check_rate("free_share", self.free_share, minimum=0)
        check_number("interest_months", self.interest_months, minimum=0)
        check_number("until_months", self.until_months or 0, minimum=0)
        check_number("to_months", self.to_months or 0, minimum=0)
        if self.formula is None and self.to_months is not None:
            raise InputError(
                f"to:{self.to_months:g} sets the end of a market formula, and this penalty has "
                f"none. To end the penalty itself, write until:{self.to_months:g}."
            )
        if self.formula is not None:
            formulas = {name: name for name in (DIFFERENTIAL, YIELD_MAINTENANCE)}
            vars(self)["formula"] = choose("formula", self.formula, formulas)

    @property
    def counts_to_months(self) -> float | None:
        """The age to which a market formula counts, or None for maturity."""
        return self.until_months if self.to_months is None else self.to_months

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

    def limited(
        self,
        *,
        cap: float | None = None,
        free_share: float | None = None,
        until_months: float | None = None,
        to_months: float | None = None,
    ) -> Self:
        """Return a copy with a cap, a free allowance, a last age or an end for its formula."""
        limits: dict[str, Any] = {
            "cap": cap,
            "free_share": free_share,
            "until_months": until_months,
            "to_months": to_months,
        }
        return replace(self, **{name: at for name, at in limits.items() if at is not None})

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a tape's spelling, such as `2%`, `5-4-3-2-1` or `months-of-interest:6 cap:3%`."""
        tidy = re.sub(r"\s*([-:])\s*", r"\1", text.lower().replace("_", "-"))
        kind, *limits = re.sub(r"\s+(%|bps?\b)", r"\1", tidy).split() or ["none"]
        fields = {"cap": "cap", "free": "free_share", "until": "until_months", "to": "to_months"}
        try:
            pairs = (limit.partition(":")[::2] for limit in limits)
            return cls._parse_kind(kind).limited(
                **{
                    fields[name]: (_months if name in ("until", "to") else _share)(size)
                    for name, size in pairs
                }
            )
        except KeyError:
            raise InputError(f'"{text}" is not a penalty. {_SPELLINGS}') from None

    @classmethod
    def _parse_kind(cls, kind: str) -> Self:
        if kind == "none":
            return cls()
        if re.fullmatch(rf"{NUMBER}(%|bps?)?", kind):
            return cls.flat(_share(kind))
        if re.fullmatch(rf"{_UNSIGNED}(-{_UNSIGNED})+", kind):
            steps = [parse_rate(f"{step.rstrip('%')}%") for step in kind.split("-")]
            if "%" not in kind and 0 < max(steps) < _LARGEST_DECIMAL / 100:
                raise InputError(f'"{kind}" looks like decimals, but steps are percent: 5-4-3.')
            _refuse_whole_balance(kind, steps)
            return cls.step_down(steps)
        name, _, size = kind.partition(":")
        named: dict[str, Any] = {
            "months-of-interest": (cls.months_of_interest, _months),
            DIFFERENTIAL: (cls.interest_differential, _months),
            YIELD_MAINTENANCE: (cls.yield_maintenance, _share),
        }
        build, read = named[name]
        penalty: Self = build(read(size)) if size else build()
        return penalty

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
        free allowance needs `original_balance`.
        """
        owed = np.array(check_number("balance", balance, minimum=0))
        age = np.array(check_number("age_months", age_months, minimum=0))
        coupon, steps = np.array(check_rate("rate", rate)), np.array([*self.steps, self.share])
        share = fixed_share(steps, 0, len(self.steps), self.interest_months, coupon, age)
        if self.formula:
            market = check_rate("market_rate", market_rate)
            months = check_number("months_left", months_left, minimum=0)
            if self.counts_to_months is not None:
                months = min(months, max(self.counts_to_months - age_months, 0))
            yearly = MarketFormula(True, self.formula == DIFFERENTIAL, 1.0, 1.0)
            years = np.array(months / 12)
            _, factor = market_terms(yearly, -years * np.log1p(market), years)
            share = np.maximum(share, market_share(yearly, coupon, market, factor))
        original = check_number("original_balance", original_balance) if self.free_share else 0.0
        until, cap = (np.inf if limit is None else limit for limit in (self.until_months, self.cap))
        charged = charged_balance(owed, 1.0, self.free_share * original, until, age)
        return float(penalty_amount(share, cap, charged))


def _share(text: str) -> float:
    share, is_bare = parse_rate(text), text[-1] not in "%ps"
    _refuse_whole_balance(text, [share / 100 if is_bare else share])
    if is_bare and share >= _LARGEST_DECIMAL:
        raise InputError(
            f'"{text}" has no unit, and is too much for a decimal. Write {text}% if it is percent. '
            f"{_NOT_MONEY}"
        )
    return share


def _refuse_whole_balance(text: str, shares: list[float]) -> None:
    """Refuse shares of 100% or more, which are call prices, basis points or money."""
    if max(shares) < 1:
        return
    if min(shares) >= 1 and max(shares) < 1 + _LARGEST_DECIMAL:
        premiums = "-".join(f"{round(100 * share - 100, 8):g}" for share in shares)
        steps = ", with a step for each year of age from the loan's first" * (len(shares) > 1)
        raise InputError(
            f'"{text}" looks like a price per 100, but a penalty is only the part above 100. '
            f"Write {premiums}%{steps}. {_NOT_MONEY}"
        )
    raise InputError(
        f'"{text}" is too much for a share of the balance. Write one such as 2% or 200bp. '
        f"{_NOT_MONEY}"
    )


def _months(text: str) -> float:
    if not re.fullmatch(NUMBER, text):
        raise InputError(f'"{text}" is not a number of months. Write one such as 3.')
    return float(text)


def as_penalty(value: object) -> Penalty:
    """Accept a `Penalty`, its spelling, a flat share as a decimal, or None."""
    if isinstance(value, Penalty):
        return value
    if value is None or isinstance(value, str):
        return Penalty.parse(value or "none")
    share = check_number("penalty", value)
    with blaming("penalty"):
        _refuse_whole_balance(f"{share:g}", [share / 100])
    return Penalty.flat(share)
