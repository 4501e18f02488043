"""The rows of a banking book that are hedge instruments, as loans and money."""

import re
from dataclasses import replace

import numpy as np

import greeks
from bookrisk.book.kinds import AMORTISING
from bookrisk.book.parts import Part
from bookrisk.book.positions import BankingBook
from greeks.legs import Instrument
from loanbook import Loan
from loanbook.cohorts import split
from loanbook.loan import as_book, loan_at
from termstructure import Curve, InputError
from termstructure.arrays import Floats, Ints


def hedge_parts(bank: BankingBook, rows: Ints, curve: Curve) -> tuple[list[Part], Floats]:
    """The legs of these rows, and by position the money that earns the short rate."""
    money, held = np.zeros(len(bank)), bank.loans.sign * bank.loans.balance
    found: dict[bool, list[tuple[int, float, Loan]]] = {True: [], False: []}
    for row in rows[held[rows] != 0].tolist():
        try:
            legs = _instrument_at(bank, row, curve).legs(curve)
        except InputError as error:
            field, problem = re.findall(r"(?s)(?:(\w+): )?(.+)", str(error))[0]
            column = {"tenor": "term_months", "expiry": "expiry_months", "coupon": "rate"}
            raise InputError(
                f"{bank.loans.place(row, column.get(field, field or 'kind'))}: {problem}"
            ) from None
        money[row] = held[row] * legs.cash
        prepays = legs.mirrors_book and bool(bank.prepays[row] or bank.instrument[row])
        found[prepays] += [(row, held[row] * weight, loan) for weight, loan in legs.loans]
    parts = []
    for prepays, own in found.items():
        if own:
            owners, weights, loans = zip(*own, strict=True)
            parts.append(Part(as_book(loans), np.array(owners), np.array(weights), prepays))
    return parts, money


def _instrument_at(bank: BankingBook, row: int, curve: Curve) -> Instrument:
    """The instrument that a hedge's row describes, of which an asset is long."""
    if (given := bank.instrument[row]) is not None:
        return given
    kind, loans = bank.kind[row], bank.loans
    start = float(np.nan_to_num(bank.expiry_months[row])) / 12
    if kind in AMORTISING:
        if not bank.has_rate[row]:
            raise InputError(f"rate: this is missing, and a {kind} needs it. Give the loan's.")
        exercise = {"bermudan-swaption": "payment-dates", "american-swaption": "anytime"}.get(kind)
        loan = replace(loan_at(loans, row), side="asset", exercise=exercise or "none")
        if start:
            loan = replace(loan, lockout_months=12 * start + (loan.age_months or 0))
        return (greeks.AmortisingSwaption if exercise else greeks.AmortisingSwap)(loan)
    tenor = float(loans.term_months[row]) / 12
    if np.isnan(tenor):
        tenor = float(split(loans.take([row]), curve.date)[0].times[-1]) - start
    rate, each = float(loans.rate[row]) if bank.has_rate[row] else None, int(loans.frequency[row])
    if kind.endswith("swaption"):
        return greeks.Swaption(start, tenor, rate, kind.startswith("payer"), each)
    if kind.startswith("bond"):
        strike = None if np.isnan(bank.strike[row]) else float(bank.strike[row])
        return greeks.BondOption(start, tenor, rate, strike, kind == "bond-put", each)
    if kind == "swap":
        return greeks.Swap(tenor, rate, start, each)
    return (greeks.Cap if kind == "cap" else greeks.Floor)(tenor, rate, start, each)
