"""The kinds of position, the columns that describe them, and what makes them valid."""

from collections.abc import Callable, Mapping
from typing import Any

from greeks.instruments import Instrument
from loanbook.book import MAX_MONTHS
from loanbook.rate_terms import MARKET as MARKET
from termstructure.errors import InputError, choose
from termstructure.units import is_tenor, parse_tenors

OPEN_ENDED = ("non-maturity", "overdraft")
EXPIRING = ("receiver-swaption", "payer-swaption", "bond-call", "bond-put")
AMORTISING = ("amortising-swap", "bermudan-swaption", "american-swaption")
HEDGES = ("swap", "cap", "floor", *EXPIRING, *AMORTISING, "hedge")
CUSTOMERS = ("wholesale", "retail", "retail-transactional")

_NO_OPTION = {"exercise": "none"}
_BULLET = _NO_OPTION | {"repayment": "bullet"}
DEFAULTS: Mapping[str, Mapping[str, Any]] = {
    "loan": {"prepays": 1.0},
    "deposit": {"repayment": "bullet", "side": "liability", "prepays": 1.0},
    "bond": _BULLET | {"frequency": 2},
    "floating": _NO_OPTION | {"prepays": 1.0},
    "non-maturity": _BULLET | {"side": "liability"},
    "overdraft": _BULLET,
    "cash": _BULLET | {"rate": 0.0},
    **{kind: _BULLET | {"frequency": 4 if kind in ("cap", "floor") else 2} for kind in HEDGES},
    **dict.fromkeys(AMORTISING, _NO_OPTION | {"prepays": 1.0}),
}
"""By kind, what a blank cell stands for where that differs from a loan tape."""

STATED = ("stated_duration", "stated_effective_duration")
LIMITS = ("rate_floor", "first_cap", "periodic_cap", "rate_cap")
_UNSET = float("nan")
NUMBERS = {
    "book_value": _UNSET,
    "margin": _UNSET,
    "pass_through": 1.0,
    **dict.fromkeys(LIMITS, _UNSET),
    "reset_months": _UNSET,
    "next_reset_months": _UNSET,
    "rollover": _UNSET,
    "rollover_months": _UNSET,
    "prepays": 0.0,
    "core_share": _UNSET,
    "core_months": _UNSET,
    "expiry_months": _UNSET,
    "strike": _UNSET,
    **dict.fromkeys(STATED, _UNSET),
}
RATES = ("margin", *LIMITS)
SHARES = ("pass_through", "rollover", "core_share")


def parse_kind(entry: Any) -> str | None:
    """Return a kind's name, or None for a blank."""
    return None if entry is None else choose("", entry, {kind: kind for kind in DEFAULTS})


def _customer(entry: Any) -> str | None:
    return None if entry is None else choose("", entry, {name: name for name in CUSTOMERS})


def _instrument(entry: Any) -> Instrument | None:
    if entry is None or isinstance(entry, Instrument):
        return entry
    raise InputError(f'{entry!r} is not one. Use one such as Swap("10Y").')


def parse_index(known: Mapping[str, object], entry: Any) -> str | float | None:
    """`market`, an administered rate's name, a tenor in years, or None for a blank."""
    if entry is None:
        return None
    if not isinstance(entry, str) or is_tenor(entry):
        return float(parse_tenors("index", [entry])[0])
    try:
        return choose("", entry, {name: name for name in (MARKET, *known)})
    except InputError as error:
        raise error.advising("Or give a market rate's tenor, such as 3M.") from None


WORDS: dict[str, Callable[[Any], Any]] = {
    "group": lambda entry: None if entry is None else str(entry),
    "customer": _customer,
    "instrument": _instrument,
}
FURTHER_COLUMNS = ("kind", "index", *WORDS, *NUMBERS)

_SHARE = (0, 1, "Give a share from 0 to 1, or write it with %.")
_MONTHS = (0.01, MAX_MONTHS, f"Give over 0 and up to {MAX_MONTHS:,} months.")
RANGES = {
    "book_value": (0, 1e18, "Give a positive amount, on both sides."),
    "pass_through": (-2, 2, "Give a share such as 0.2, or write it with %."),
    "rollover": _SHARE,
    "core_share": _SHARE,
    "prepays": (0, 1, "Give 1 for yes or 0 for no."),
    "reset_months": _MONTHS,
    "next_reset_months": (0, MAX_MONTHS, f"Give 0 to {MAX_MONTHS:,} months."),
    **dict.fromkeys(("first_cap", "periodic_cap"), (0, 1, "Give a move of zero or more.")),
    "rollover_months": _MONTHS,
    "core_months": _MONTHS,
    "expiry_months": (0, MAX_MONTHS, f"Give 0 to {MAX_MONTHS:,} months."),
    **dict.fromkeys(STATED, (-200, 200, "Give years.")),
}
