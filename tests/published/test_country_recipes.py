"""The recipes of `docs/contracts.md`, each against a worked example. Only figures are taken."""

import re

import numpy as np
import pytest
from pytest import approx

import prepay as pp

from conftest import ROOT

CALIFORNIA = "months-of-interest:6 free:20% until:60"
STEP_DOWN = "5-4-3-2-1"
MULTIFAMILY = "YM1(114),1%(3),O(3) to:114"
CONDUIT = "L(24),D(92),O(4)"
CANADA = "interest-differential"
CANADA_LONG = "interest-differential until:60 then months-of-interest:3"
CANADA_VARIABLE = "months-of-interest:3"
BRITAIN = "5% until:2027-07-01 then 3% until:2029-07-01"
GERMANY = "make-whole until:126"
CONSUMER = "1% until:48 then 0.5%"
NETHERLANDS = "make-whole:150bp"
FRANCE = "months-of-interest:6 cap:3%"


def flat(rate, compounding="monthly"):
    return pp.Curve.flat(rate, compounding=compounding, date="2025-06-30")


def quoted(penalty, curve=None, **terms):
    """Return the penalty for repaying a loan today."""
    loan = pp.Loan(**{"rate": 0.05, "term_months": 240, "penalty": penalty, **terms})
    return loan.penalty_today(curve or flat(0.03))


def test_these_are_the_manuals_spellings():
    page = (ROOT / "docs" / "contracts.md").read_text("utf-8")
    table = page.partition("## Recipes by country")[2].partition("\n## ")[0]
    listed = set(re.findall(r"^\|[^|]+\| `([^`]+)`", table, re.MULTILINE)) - {"penalty"}
    assert listed == {value for name, value in globals().items() if name.isupper()} - {ROOT}


def test_california():
    """Civil Code 2954.9: six months' interest on what is above a fifth of the original loan."""
    terms = {"balance": 190_000, "original_balance": 200_000, "rate": 0.06}
    assert quoted(CALIFORNIA, age_months=59, **terms) == approx(150_000 * 0.03)
    assert quoted(CALIFORNIA, age_months=60, **terms) == 0


def test_a_step_down_in_the_united_states():
    """HonestCasa's guide for a loan of 200,000."""
    by_year = [quoted(STEP_DOWN, balance=200_000, age_months=12 * year + 6) for year in range(6)]
    assert by_year == approx([10_000, 8_000, 6_000, 4_000, 2_000, 0])


def test_fannie_maes_yield_maintenance():
    """Its multifamily guide prints 423,426.87, from a factor rounded to 2.7467."""
    terms = {"balance": 7_340_876, "rate": 0.105}
    age = 114 - 12 * 3.2521
    amount = pp.Penalty.parse(MULTIFAMILY).amount(
        age_months=age, months_left=120 - age, market_rate=0.084, **terms
    )
    assert amount == approx(423_432.03, abs=0.005)
    assert round(amount / (7_340_876 * 0.021), 4) * 7_340_876 * 0.021 == approx(
        423_426.87, abs=0.01
    )
    # As in the guide, yield maintenance ends three years before the loan does.
    penalty = f"yield-maintenance until:{12 * 3.2521}"
    assert quoted(penalty, flat(0.084, "annual"), term_months=75, **terms) == approx(amount)


def test_defeasance_leaves_the_lenders_payments():
    loan = pp.Loan(balance=1e7, rate=0.065, term_months=120, penalty=CONDUIT)
    flows = loan.cash_flows(prepayment="cpr:50%").cash_flow
    assert flows[:115].tolist() == loan.cash_flows().cash_flow[:115].tolist()
    with pytest.raises(pp.InputError, match="defeasance"):
        loan.penalty_today(flat(0.03))


def test_canada():
    """Paradigm Quest's example: 500,000 at 4% with 26 months left, and a current rate of 3%."""
    terms = {"balance": 500_000, "rate": 0.04, "compounding": "semiannual", "term_months": 26}
    terms["amortization_months"] = 266
    market = flat(0.03, "semiannual")
    assert quoted(CANADA, market, **terms) == approx(10_833.33, abs=0.005)
    assert quoted(CANADA, flat(0.04, "semiannual"), **terms) == approx(5_000)
    assert quoted(CANADA_LONG, market, age_months=58, **terms) == approx(10_833.33, abs=0.005)
    assert quoted(CANADA_LONG, market, age_months=94, **terms) == approx(5_000)
    assert quoted(CANADA_VARIABLE, balance=285_250, rate=0.03) == approx(2_139.38, abs=0.006)


def test_britain():
    """Halifax charges 5% on 3,000 of an overpayment of 8,000, where 50,000 is owed. Ipswich
    Building Society charges 3% on a loan of 200,000 that is repaid in full.
    """
    terms = {"balance": 8_000, "original_balance": 50_000}
    assert quoted(BRITAIN.replace("5%", "5% free:10%"), **terms) == approx(150)
    later = pp.Curve.flat(0.03, date="2027-07-01")
    assert quoted(BRITAIN, later, balance=200_000) == approx(6_000)


def test_germany():
    """The payments to month 126 and the balance then, at the curve, less the balance."""
    months, each = np.arange(1, 127), 0.04 / 12
    instalment = 100 * each / (1 - (1 + each) ** -240)
    left = instalment * (1 - (1 + each) ** -114) / each
    worth = instalment * np.exp(-0.02 * months / 12).sum() + left * np.exp(-0.02 * 10.5)
    amount = quoted(GERMANY, flat(0.02, "continuous"), balance=100, rate=0.04)
    assert amount == approx(worth - 100)
    loan = pp.Loan(balance=100, rate=0.04, term_months=240, penalty=GERMANY)
    first = pp.cash_flows(loan, flat(0.02, "continuous"), prepayment="cpr:5%").iloc[0]
    assert first.penalty / first.prepayment == approx(0.152, abs=0.0005)


def test_a_german_consumer_loan():
    """Section 502 of the Civil Code: 1%, and 0.5% with at most a year left."""
    amounts = [
        quoted(CONSUMER, balance=10_000, term_months=left, age_months=60 - left)
        for left in (13, 12)
    ]
    assert amounts == approx([100, 50])


def test_the_netherlands():
    """Lenders discount the monthly gap in interest at their rate for the time left.

    Obvion charges on 65,000 of a debt of 85,000, if 100,000 was lent and a fifth is free.
    """
    current = 12 * np.expm1(0.03 / 12)  # the curve and the margin
    terms = {"balance": 85_000, "original_balance": 100_000, "repayment": "bullet"}
    amount = quoted(f"{NETHERLANDS} free:20%", flat(0.015, "continuous"), term_months=24, **terms)
    gaps = 65_000 * (0.05 - current) / 12 * (1 + current / 12) ** -np.arange(1, 25)
    assert amount == approx(gaps.sum())


def test_france():
    """The lesser of six months' interest and 3%, in a published example."""
    assert quoted(FRANCE, balance=187_712, rate=0.045) == approx(4_223.52)
    assert quoted(FRANCE, balance=187_712, rate=0.07) == approx(0.03 * 187_712)
