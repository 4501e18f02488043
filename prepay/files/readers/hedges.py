"""Reads lists of hedge instruments, the hedge that is held, and files of scenarios."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

import greeks
from greeks.instruments import Instrument
from loanbook import Book, Loan
from loanbook.loan import loan_at
from prepay.files.parsing import cells
from prepay.files.parsing.bad_rows import read_table
from prepay.files.parsing.header import Kind
from prepay.files.parsing.reading import Reading, Source
from prepay.files.sheet import Sheet
from termstructure.errors import InputError, blaming, choose
from termstructure.units import Tenor, parse_rate, parse_tenor

_SWAP = {"tenor": "tenor", "rate": "rate", "expiry": "start", "frequency": "frequency"}
_CAP = _SWAP | {"rate": "strike"}
_SWAPTION = _CAP | {"expiry": "expiry"}
_BOND = {"tenor": "tenor", "rate": "coupon", "frequency": "frequency"}
_BOND_OPTION = _BOND | {"expiry": "expiry", "strike": "strike"}
_AMORTISING = {name: name for name in ("tenor", "rate", "frequency", "repayment", "loan")}
_AMORTISING_OPTION = _AMORTISING | {"expiry": "expiry"}


def _amortising(
    kind: Callable[[Loan], Instrument], exercise: str, *, loan: Loan | None = None, **terms: Any
) -> Instrument:
    """An amortising instrument on a loan of the tape, or on one that the row describes."""
    if loan is None:
        for name in sorted({"tenor", "rate"} - terms.keys()):
            raise InputError(
                "this is missing. Give tenor and rate, or a loan of the tape.", field=name
            )
        months = {name: 12 * parse_tenor(terms.pop(name, 0.0)) for name in ("tenor", "expiry")}
        loan = Loan(
            balance=1,
            term_months=months["tenor"],
            lockout_months=months["expiry"],
            exercise=exercise,
            **terms,
        )
    elif terms:
        raise InputError("the loan already sets this. Leave the cell blank.", field=min(terms))
    elif exercise == "anytime" or loan.book.exercise[0].style in ("anytime", "none"):
        loan = replace(loan, exercise=exercise)
    return kind(loan)


# Each type's constructor, and the keyword that each column gives it.
_TYPES: dict[str, tuple[Callable[..., Instrument], dict[str, str]]] = {
    "bond": (greeks.Bond, _BOND),
    "swap": (greeks.Swap, _SWAP),
    "cap": (greeks.Cap, _CAP),
    "floor": (greeks.Floor, _CAP),
    "swaption": (greeks.Swaption, _SWAPTION),
    "receiver-swaption": (greeks.Swaption, _SWAPTION),
    "payer-swaption": (partial(greeks.Swaption, payer=True), _SWAPTION),
    "bond-call": (greeks.BondOption, _BOND_OPTION),
    "bond-put": (partial(greeks.BondOption, put=True), _BOND_OPTION),
    "amortising-swap": (partial(_amortising, greeks.AmortisingSwap, "none"), _AMORTISING),
    "bermudan-swaption": (
        partial(_amortising, greeks.AmortisingSwaption, "payment-dates"),
        _AMORTISING_OPTION,
    ),
    "american-swaption": (
        partial(_amortising, greeks.AmortisingSwaption, "anytime"),
        _AMORTISING_OPTION,
    ),
}
_INSTRUMENTS = Kind(
    lambda names: "type" in names,
    {
        "type": "instrument_type product_type instrument product kind",
        "tenor": "swap_tenor term maturity",
        "expiry": "option_expiry expiration start",
        "rate": "fixed_rate strike_rate swap_rate coupon_rate coupon",
        "strike": "strike_price",
        "frequency": "payment_frequency freq",
        "repayment": "repayment_type",
        "loan": "loan_id",
        "lower": "lower_bound min_notional minimum min",
        "upper": "upper_bound max_notional maximum max",
        "cost": "trading_cost transaction_cost",
        "name": "label instrument id",
    },
    tabs="hedge|instrument",
)
_POSITIONS = replace(
    _INSTRUMENTS,
    wording={
        **_INSTRUMENTS.wording,
        "notional": "amount position quantity size nominal principal",
        "trade_date": "traded traded_on date",
        "cost": "transaction_cost",  # the trading_cost that a hedge reports is money
    },
)
_REPORTED = ("value", "trading_cost", "std_error_notional", "held", "trade")
"""The further columns that `Hedge.to_frame` writes."""

_NAME = re.compile(
    r"(?P<type>[a-z -]+?) (?:on (?P<loan>.+)|(?:(?P<expiry>[\d.]+[dwmy])x)?(?P<tenor>[\d.]+[dwmy])"
    r"(?: (?P<rate>\S+%))?(?: at (?P<strike>[\d.]+))?)",
    re.IGNORECASE,
)
"""An instrument's own name, such as `receiver swaption 2Yx10Y 4.1%`."""

_SCENARIOS = Kind(
    lambda names: "scenario" in names, {"scenario": "scenario_name name shock"}, tabs="scenario"
)


def read_instruments(
    path: Source, book: Book | None = None, **reading: Unpack[Reading]
) -> list[greeks.Candidate]:
    """Read a file or frame of hedge instruments, each with its `type` and terms.

    Args:
        path: A file, or a data frame.
        book: The loans that the column `loan` names by id.
        **reading: `sheet`, `encoding`, `columns` and the other keywords that `Reading` describes.

    Returns:
        A `Candidate` for each row, with its bounds and its cost.

    Example:
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"type": ["swap"], "tenor": ["10Y"], "rate": ["4.5%"]})
        >>> read_instruments(rows)[0].instrument.name
        'swap 10Y 4.5%'
    """
    return read_table(path, _INSTRUMENTS, partial(_candidates, book=book), reading)


def read_positions(
    path: Source,
    book: Book | None = None,
    instruments: Iterable[greeks.Candidate] = (),
    **reading: Unpack[Reading],
) -> list[greeks.Position]:
    """Read the hedge that is held: instruments with a `notional`, and optionally a `trade_date`.

    Args:
        path: A file or a data frame. It has the columns of `read_instruments`, or is a `Hedge`'s
            own table, whose names such as `swap 10Y` stand for the terms.
        book: The loans that the column `loan` names by id.
        instruments: What was on offer. A row with the name of one of them has its terms.
        **reading: `sheet`, `encoding`, `columns` and the other keywords that `Reading` describes.

    Returns:
        A `Position` for each row with a notional, in money. A positive one has bought or receives
        fixed.

    Example:
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"instrument": ["swap 10Y"], "rate": ["4%"], "notional": [-5e6]})
        >>> read_positions(rows)[0].label
        'swap 10Y 4%'
    """
    named = {each.name or each.instrument.name: each for each in instruments}
    return read_table(path, _POSITIONS, partial(_positions, book=book, named=named), reading)


def _positions(
    sheet: Sheet, book: Book | None, named: Mapping[str, greeks.Candidate]
) -> list[greeks.Position]:
    sheet.note_unused([*_POSITIONS.wording, *_REPORTED])
    with sheet.gathering():
        cells.required(sheet, "notional")
        notionals, days = cells.numbers(sheet, "notional"), np.full(len(sheet), "NaT", "M8[D]")
        if "trade_date" in sheet:
            days = cells.dates(sheet, "trade_date", past=True)
    if np.isnat(days[notionals != 0]).any():
        sheet.note("a position without a trade_date counts its tenors from the valuation date.")
    return [
        greeks.Position(
            each.instrument,
            float(notional),
            trade_date=None if np.isnat(day) else day,
            cost=each.cost,
            name=each.name,
        )
        for each, notional, day in zip(_rows(sheet, book, named), notionals, days, strict=True)
        if notional
    ]


def _candidates(sheet: Sheet, book: Book | None) -> list[greeks.Candidate]:
    sheet.note_unused(_INSTRUMENTS.wording)
    return _rows(sheet, book, {})


def _rows(
    sheet: Sheet, book: Book | None, named: Mapping[str, greeks.Candidate]
) -> list[greeks.Candidate]:
    terms: dict[str, list[Any]] = {
        name: cells.texts(sheet, name) for name in ("tenor", "expiry", "repayment", "loan")
    }
    limits: dict[str, list[Any]] = {"name": cells.texts(sheet, "name")}
    with sheet.gathering():
        cells.required(sheet, "type")
        terms |= {name: cells.optional_numbers(sheet, name) for name in ("frequency", "strike")}
        limits |= {name: cells.optional_numbers(sheet, name) for name in ("lower", "upper")}
        terms["rate"], limits["cost"] = _rates(sheet, "rate"), _rates(sheet, "cost")

    candidates = []
    for row, kind in enumerate(cells.texts(sheet, "type")):
        with sheet.building(row, {"coupon": "rate", "start": "expiry", "term_months": "tenor"}):
            given = {name: column[row] for name, column in terms.items() if column[row] is not None}
            if offered := named.get(str(kind)):
                candidates.append(_at_rate(offered, given.get("rate")))
                continue
            kind, given = _spelt_out(str(kind), given)
            for name in sorted(given.keys() & {"tenor", "expiry"}):
                with blaming(name):
                    given[name] = cells.tenor_of(given[name], cells.time_unit(sheet, name))
            instrument = _instrument(kind, given, book)
            candidates.append(
                greeks.Candidate(
                    instrument, **{name: column[row] for name, column in limits.items()}
                )
            )
    return candidates


def _at_rate(offered: greeks.Candidate, rate: float | None) -> greeks.Candidate:
    """Return a candidate with the fixed rate at which it was traded, if it leaves that open."""
    instrument: Any = offered.instrument
    for name in ("rate", "coupon", "strike"):
        if hasattr(instrument, name):
            is_open = getattr(instrument, name) is None
            return replace(
                offered, instrument=replace(instrument, **{name: rate} if is_open else {})
            )
    return offered


def _spelt_out(name: str, given: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return the type and the terms of a row that may give an instrument's name as its type."""
    if not (found := _NAME.fullmatch(name)):
        return name, given
    terms: dict[str, Any] = {key: text for key, text in found.groupdict().items() if text}
    for key, read in (("rate", parse_rate), ("strike", float)):
        if key in terms:
            terms[key] = read(terms[key])
    terms |= given
    if found["loan"]:
        terms.pop("rate", None)
    return terms.pop("type").lower().replace(" ", "-"), terms


def _rates(sheet: Sheet, name: str) -> list[float | None]:
    if name not in sheet:
        return [None] * len(sheet)
    rates = cells.Rates(sheet, name)
    sheet.refuse(rates.bare >= cells.SURELY_NOT_DECIMAL, name, "needs a unit. Write 4.5% or 2bp.")
    return [None if np.isnan(rate) else rate for rate in rates.values().tolist()]


def _instrument(kind: str, given: dict[str, Any], book: Book | None) -> Instrument:
    build, keywords = choose("type", kind, _TYPES)
    for name in sorted(given.keys() - keywords.keys()):
        advice = "Give a rate's strike as rate." if name == "strike" else "Leave the cell blank."
        raise InputError(f"a {kind} does not take this. {advice}", field=name)
    if "loan" not in keywords:
        for name in sorted({"tenor", "expiry"} & set(keywords.values()) - given.keys()):
            raise InputError(
                f"this is missing, and a {kind} needs it. Give one such as 5Y.", field=name
            )
    if "loan" in given:
        rows = np.flatnonzero([] if book is None else book.id == given["loan"])
        if book is None or len(rows) != 1:
            raise InputError(
                f'"{given["loan"]}" is not the id of one loan in the tape. Check it.', field="loan"
            )
        given["loan"] = loan_at(book, int(rows[0]))
    return build(**{keywords[name]: value for name, value in given.items()})


def read_hedge_scenarios(path: Source, **reading: Unpack[Reading]) -> dict[str, dict[Tenor, float]]:
    """Read a table with a `scenario` in each row, and shifts such as `50bp` under tenors.

    A shift is of the continuous zero rates, linear between the row's tenors and flat beyond them.

    Args:
        path: A file, or a data frame.
        **reading: `sheet`, `encoding`, `columns` and the other keywords that `Reading` describes.

    Returns:
        By name, the shifts as decimals by tenor in years, as `hedge` and `value_at_risk` take them.

    Example:
        >>> import pandas as pd
        >>> read_hedge_scenarios(pd.DataFrame({"scenario": ["up"], "10Y": ["50bp"]}))
        {'up': {10.0: 0.005}}
    """
    return read_table(path, _SCENARIOS, _shifts, reading)


def _shifts(sheet: Sheet) -> dict[str, dict[Tenor, float]]:
    cells.required(sheet, "scenario")
    names, tenors = cells.texts(sheet, "scenario"), cells.tenor_columns(sheet.names)
    sheet.note_unused(["scenario", *tenors])
    cells.sorted_rows(sheet, "scenario", np.array(names))
    columns = {tenor: _rates(sheet, name) for name, tenor in tenors.items()}
    shifts: list[dict[Tenor, float]] = [
        {tenor: size for tenor, column in columns.items() if (size := column[row]) is not None}
        for row in range(len(sheet))
    ]
    sheet.refuse(
        np.array([not shift for shift in shifts]),
        "scenario",
        "has no shift. Put one such as 50bp under a heading such as 10Y.",
    )
    return dict(zip(map(str, names), shifts, strict=True))


read_scenarios = read_hedge_scenarios
