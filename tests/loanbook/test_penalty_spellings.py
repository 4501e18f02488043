"""What each spelling of a penalty means, and which are refused."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import prepay as pp
from loanbook.penalty import Penalty

from cases import loan

FLAT = pp.Curve.flat(0.03, date="2025-06-15")


def charged(**terms):
    """The share that background prepayment pays at each payment, and NaN where there is none."""
    flows = pp.cash_flows(loan(**terms), FLAT, prepayment="cpr:20%")
    return (flows.penalty / flows.prepayment.where(flows.prepayment > 0)).to_numpy()


def test_phases_follow_each_other_and_steps_count_from_their_phase():
    shares = charged(penalty="lockout until:6 then months-of-interest:6 until:18 then 2-1")
    expected = [np.nan] * 5 + [0.025] * 12 + [0.02] * 12 + [0.01] * 12 + [0]
    assert shares[:42] == approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"age_months": 30},
        {"maturity_date": "2035-06-15", "origination_date": "2023-11-07"},
        {"maturity_date": "2035-06-15", "day_count": "ACT/360"},
    ],
    ids=str,
)
def test_on_a_phases_date_the_next_applies(terms):
    shares = charged(penalty="3% until:2026-06-15 then 1% until:2027-06-15", **terms)
    assert shares[:24] == approx([0.03] * 11 + [0.01] * 12 + [0])


@pytest.mark.parametrize(
    ("provision", "phases"),
    [
        ("L(24),YM1(92),O(4)", "lockout until:24 then yield-maintenance until:116"),
        ("LO(24)/Grtr1%orYM(92)/Open(4)", "lockout until:24 then yield-maintenance until:116"),
        ("L(24), D or YM1(92), O(4)", "lockout until:24 then yield-maintenance until:116"),
        ("L(24),D(92),O(4)", "lockout until:116"),
        ("L(25),Def(88),O(7)", "defeasance until:113"),
        ("YM(60),2%(12),1.0%(12),O(36)", "yield-maintenance:0 until:60 then 2-1"),
        ("YM1%(114) 1%(3) O(3) to:114", "yield-maintenance until:114 to:114 then 1% until:117"),
        ("YM0.5(24),Def(92),O(4)", "yield-maintenance:0.5% until:24 then lockout until:116"),
        ("O(120)", "none"),
    ],
)
def test_a_provision_is_its_phases(provision, phases):
    assert charged(penalty=provision) == approx(charged(penalty=phases), nan_ok=True)


def test_a_provision_counts_payments_whatever_their_frequency_and_the_first_period():
    quarterly = charged(penalty="L(4),2%(4),O(32)", frequency=4)
    assert quarterly[:8] == approx([np.nan] * 3 + [0.02] * 4 + [0], nan_ok=True)
    dates = {"origination_date": "2025-01-20", "maturity_date": "2035-02-01"}
    assert charged(penalty="2%(116),O(4)", **dates)[-6:-1] == approx([0.02, 0, 0, 0, 0])


def test_a_provision_longer_than_the_loan_needs_the_age():
    with pytest.raises(pp.InputError, match=r"counts 120 payments.*80 left.*age_months"):
        charged(penalty="L(24),YM1(92),O(4)", term_months=80)


def test_a_fee_is_money_for_each_who_leaves():
    book = pp.Book(balance=[1e4, 1e6], rate=0.05, term_months=24, penalty="1% cap:0.5% fee:500")
    flows = pp.cash_flows(book, prepayment="cpr:20%")
    first, smm = flows[flows.period == 1], 1 - 0.8 ** (1 / 12)
    assert first.penalty.to_numpy() == approx(0.005 * first.prepayment.to_numpy() + 500 * smm)
    assert not flows[flows.period == 24].penalty.any()


@given(st.floats(0.01, 0.12), st.floats(0, 0.01), st.integers(1, 130), st.sampled_from([1, 2, 12]))
def test_make_whole_is_the_scheduled_payments_less_the_balance(rate, margin, to, frequency):
    penalty = Penalty.make_whole(margin).limited(to_months=to)
    contract = loan(rate=rate, penalty=penalty, frequency=frequency)
    flows, end = contract.cash_flows(), min(to, 120) / 12
    due = flows[flows.time <= end + 1e-9]
    left = due.balance.iloc[-1] if len(due) else 100
    owed = left * (1 + rate * (end - len(due) / frequency))
    worth = np.append(due.cash_flow, owed) @ np.exp(-(0.03 + margin) * np.append(due.time, end))
    assert contract.penalty_today(FLAT) == approx(max(worth - 100, 0), abs=1e-9)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("3% then 1%", "phase 1 has no end"),
        ("3% until:24 then 1% until:12", "in order"),
        ("3% until:24 then", "not a penalty"),
        ("defeasance", "when the loan opens"),
        ("make-whole:50", "too much for a margin"),
        ("fee:1,500", "not an amount of money"),
        ("fee:-5", "fee"),
        ("2% until:2030-13-01", "date"),
        ("L(24),X(92),O(4)", 'not known, "X"'),
        ("L(24),YM1,O(4)", "not a provision"),
        ("L(24),O(96) cap:1%", "cannot follow a provision"),
    ],
)
def test_a_bad_spelling_gets_the_way_out(text, advice):
    with pytest.raises(pp.InputError, match=advice):
        Penalty.parse(text)


def test_a_date_needs_a_valuation_date():
    penalty = Penalty.flat(0.02).limited(until_date="2030-01-01")
    assert penalty.until_date == dt.date(2030, 1, 1)
    with pytest.raises(pp.InputError, match=r"penalty.*no valuation date"):
        loan(penalty=penalty).cash_flows()
