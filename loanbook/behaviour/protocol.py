"""What a prepayment model is: a function from `PrepaymentInputs` to a month's prepaid share.

A user's function gets NumPy arrays, for several loans and paths at once. The built-in models write
their formula once, with the functions of `numerics.lanes`: it runs as NumPy code when called, and
is compiled into the kernels of either engine.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from termstructure.arrays import Floats
from termstructure.errors import InputError, check_number


class PrepaymentInputs(NamedTuple):
    """What customers know at a payment, as arrays that broadcast together. Rates are decimals.

    Attributes:
        age: The loan's age in months; 1 at a new monthly loan's first payment.
        calendar_month: From 1 for January to 12.
        rate: The contract's rate.
        sign: 1 for a loan, −1 for a deposit.
        market_rate: The rate on a new contract: a long rate plus a spread.
        short_rate: The continuous one-month rate.
        incentive: The yearly rate that switching gains: `rate − market_rate` for a borrower and the
            reverse for a depositor, less any penalty and refinancing cost spread over the
            contract's remaining average life.
        best_incentive: The highest `incentive` before this payment, from today on.
        surviving: The balance over what it would be if nobody had prepaid.
        boundary: The short rate at which a rational customer is indifferent, for the models that
            ask for it, and else 0.
    """

    age: Floats
    calendar_month: Floats
    rate: Floats
    sign: Floats
    market_rate: Floats
    short_rate: Floats
    incentive: Floats
    best_incentive: Floats
    surviving: Floats
    boundary: Floats


class Behaviour(Protocol):
    """A prepayment model that may depend on rates. A plain function is one.

    It may also have `perceive(rates)`, which turns market rates given as [month, path] into those
    that customers act on, such as a moving average.

    The lattice takes a model whose attribute `has_memory` is False. That promises that it reads
    neither `best_incentive` nor `surviving`, and has no `perceive`.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> def steady(month):
        ...     return np.full_like(month.incentive, 1 - 0.9 ** (1 / 12))
        >>> round(pp.simulate(loan, curve, model, prepayment=steady, paths=64).cpr_life, 6)
        0.1
    """

    def __call__(self, month: PrepaymentInputs, /) -> Floats:
        """Return the share, from 0 to 1, of the balance after scheduled principal prepaid in a
        month.
        """


class Spacing(NamedTuple):
    """How far apart the long and the short rates of neighbouring nodes are."""

    long: float
    short: float


EXACT = Spacing(0.0, 0.0)
"""A path's rates stand for themselves alone."""


Formula: TypeAlias = Callable[[PrepaymentInputs, Any, Spacing], Floats]


class Compiled(NamedTuple):
    """A built-in model as kernels run it: `formula(month, parameters, spacing)`.

    Attributes:
        reads_short_rate: Whether an engine has to work that out.
        has_age_lanes: Whether the formula takes the age as lanes, and not as one number.
        blends_steps: Whether a payment between two of the simulator's steps takes the mean of their
            speeds, and not the speed at the mean of their rates.
    """

    formula: Formula
    parameters: Any
    reads_short_rate: bool = False
    has_age_lanes: bool = False
    blends_steps: bool = False


def compiled_form(behaviour: Any) -> Compiled | None:
    """Return a model's built-in formula, unless it has none or a user's subclass replaces it."""
    defining = next(vars(kind) for kind in type(behaviour).__mro__ if "__call__" in vars(kind))
    return behaviour.compiled() if "compiled" in defining else None


def reads_short_rate(behaviour: Behaviour) -> bool:
    """Say whether an engine has to work out the short rate, as it must for any user's function."""
    compiled = compiled_form(behaviour)
    return compiled is None or compiled.reads_short_rate


def remembers(behaviour: Behaviour) -> bool:
    """Say whether a model may need the path of rates, as any does that has not said otherwise."""
    return bool(getattr(behaviour, "has_memory", True)) or hasattr(behaviour, "perceive")


def perceived(behaviour: Behaviour, rates: Floats) -> Floats:
    """Return the market rates that the behaviour's customers act on."""
    perceive = getattr(behaviour, "perceive", None)
    return rates if perceive is None else np.ascontiguousarray(perceive(rates), np.float64)


def numbers(model: Any) -> tuple[float, ...]:
    """Return a model's fields in order, each checked to be a finite number."""
    return tuple(check_number(name, value) for name, value in vars(model).items())


def require(model: Any, name: str, holds: bool, rule: str) -> None:
    """Refuse the model's field of that name unless its rule holds."""
    if not holds:
        raise InputError(f"{getattr(model, name)} is out of range. It must be {rule}.", field=name)


def checked_speeds(behaviour: Behaviour, month: PrepaymentInputs) -> Floats:
    """Call a user's function on inputs of [loan, path], and refuse an answer that is no share."""
    answer = behaviour(month)
    try:
        smm = np.broadcast_to(np.asarray(answer, np.float64), month.incentive.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"the function returned {type(answer).__name__} of shape "
            f"{np.shape(answer)}. Return numbers that broadcast to {month.incentive.shape}.",
            field="prepayment",
        ) from None
    for loan, path in np.argwhere(~((smm >= 0) & (smm <= 1)))[:1]:
        raise InputError(
            f"the function returned {smm[loan, path]:g} at an age of "
            f"{month.age[loan, 0]:g} months and a market rate of "
            f"{month.market_rate[loan, path]:.2%}. "
            "Return monthly shares from 0 to 1.",
            field="prepayment",
        )
    return smm
