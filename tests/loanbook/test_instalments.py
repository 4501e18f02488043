"""Loans given by their instalment, odd first periods, drawdowns, and the monthly speeds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import prepay as pp
from bookrisk.book.resolved import resolve

CURVE, MODEL = pp.Curve.flat(0.04), pp.HullWhite(vol=0.01, mean_reversion=0.03)
INSTALMENT = {"balance": 300_000, "rate": 0.02, "term_months": 120, "payment": 1250}
NEW = {"balance": 300_000, "rate": 0.06, "origination_date": "2025-06-16"}
DATED = pp.Curve.flat(0.04, date="2025-06-20")


def drawn(balance, **terms):
    """Return a loan that has lent 100 in a year from now, and is repaid in year 3."""
    schedule = pp.Schedule(times=[1, 2, 3], principal=[balance - 100, 0, 100])
    return pp.Loan(balance=balance, rate=0.05, schedule=schedule, **{"exercise": "none", **terms})


def test_a_small_instalment_leaves_a_balloon():
    loan = pp.Loan(**INSTALMENT)
    flows = loan.cash_flows().cash_flow.to_numpy()
    assert flows == approx([1250] * 119 + [1250 + 200_460.25], abs=0.005)
    assert pp.price(loan, CURVE, MODEL).value_no_option == approx(257_796.57, abs=0.005)
    assert pp.simulate(loan, CURVE, MODEL, paths=64).value_no_option == approx(257_796.57, abs=0.01)


@given(st.floats(-0.01, 0.15), st.floats(300, 30_000), st.integers(0, 24))
def test_an_instalment_is_paid_until_the_balance_or_the_term_ends(rate, payment, holiday):
    owed, expected = 100_000.0, []
    for month in range(1, 121):
        interest = owed * rate / 12
        is_last = month == 120 or (month > holiday and owed + interest < payment + 0.005)
        expected.append(owed + interest if is_last else payment if month > holiday else interest)
        owed += interest - expected[-1]
        if is_last:
            break
    terms = {"rate": rate, "payment": payment, "interest_only_months": holiday}
    flows = pp.Loan(balance=100_000, term_months=120, **terms).cash_flows().cash_flow
    assert flows.to_numpy()[:-1] == approx(expected[: len(flows) - 1])
    assert flows.sum() == approx(sum(expected), abs=0.1)
    assert flows.iloc[-1] > 0


def test_an_instalment_gives_the_term():
    # The textbook instalment of 200,000 at 6% over 30 years is 1,199.101.
    assert pp.Book(balance=200_000, rate=0.06, payment=[1199.10, 2220.41]).term_months == approx(
        [360, 120]
    )
    with pytest.raises(pp.InputError, match="does not repay"):
        pp.Loan(balance=200_000, rate=0.06, payment=1000)


@pytest.mark.parametrize(
    "terms", [{"repayment": "linear"}, {"amortization_months": 360}, {"payment": -5}]
)
def test_an_instalment_that_cannot_hold_is_refused(terms):
    with pytest.raises(pp.InputError, match="payment: "):
        pp.Loan(**INSTALMENT | terms)


def test_an_instalment_has_the_greeks_of_the_amortisation_that_gives_it():
    level = 100 * 0.005 / (1 - 1.005**-300)
    common = {"balance": 100, "rate": 0.06, "term_months": 120, "spread": 0.015}
    book = pp.Book(payment=[level, None], amortization_months=[None, 300], **common)
    stated, implied = pp.greeks(book, CURVE, MODEL).to_frame().iloc[:, 1:].to_numpy(float)
    assert stated == approx(implied, abs=1e-7)


@pytest.mark.parametrize(
    ("terms", "days", "odd_days"),
    [
        ({"first_payment_date": "2025-08-01", "maturity_date": "2055-07-01"}, 41, 15),
        ({"first_payment_date": "2025-08-01", "term_months": 360}, 41, 15),
        ({"first_payment_date": "2025-07-01", "term_months": 360}, 11, -15),
        ({"first_payment_date": "2025-12-16", "term_months": 360}, 176, 150),
    ],
)
def test_a_first_period_pays_its_own_interest_and_the_usual_principal(terms, days, odd_days):
    loan = pp.Loan(**NEW, **terms)
    flows = loan.cash_flows(DATED.date)
    expected = np.array([1798.6516 + 50 * odd_days] + [1798.6516] * 359)
    assert flows.cash_flow.to_numpy() == approx(expected, abs=0.001)
    assert flows.time.to_numpy() == approx(days / 360 + np.arange(360) / 12)
    for result in pp.price(loan, DATED, MODEL), pp.simulate(loan, DATED, MODEL, paths=64):
        assert result.accrued == approx(4 * 50)
        assert result.value_no_option == approx(expected @ np.exp(-0.04 * flows.time))
    assert pp.price(loan, DATED, MODEL).price == approx(100)  # it is repaid at once


def test_a_first_payment_off_the_usual_day_moves_only_itself():
    loan = pp.Loan(**NEW, first_payment_date="2025-08-06", maturity_date="2055-07-01")
    flows = loan.cash_flows(DATED.date)
    assert flows.time[:3].tolist() == approx([46 / 360, 71 / 360, 101 / 360])
    assert flows.interest[:2].tolist() == approx([50 * 50, 299_701.35 * 0.06 * 25 / 360], abs=0.01)
    assert len(flows) == 360


@given(
    st.integers(1, 400),
    st.sampled_from([1, 4, 12, 26]),
    st.sampled_from(["30/360", "ACT/365", "ACT/ACT"]),
    st.sampled_from([{"term_months": 60}, {"maturity_date": "2031-03-31"}]),
)
def test_interest_runs_from_origination_to_the_last_payment(wait, frequency, day_count, term):
    first = np.datetime64(DATED.date) + wait
    terms = {"frequency": frequency, "day_count": day_count, "first_payment_date": first, **term}
    flows = pp.Loan(**NEW, repayment="bullet", **terms).cash_flows(DATED.date)
    assert (np.diff(flows.time) > 0).all()
    assert flows.time[0] == approx(wait / 365, abs=0.01)
    assert flows.interest.sum() / 18_000 == approx(flows.time.iloc[-1] + 4 / 365, abs=0.03)


def test_a_first_payment_that_has_passed_changes_nothing():
    terms = {**NEW, "maturity_date": "2055-07-01"}
    flows = pp.Loan(**terms, first_payment_date="2025-08-01").cash_flows("2025-08-01")
    assert flows.equals(pp.Loan(**terms).cash_flows("2025-08-01"))
    with pytest.raises(pp.InputError, match="after the loan's end"):
        pp.Loan(**terms, first_payment_date="2065-08-01").cash_flows("2025-08-01")


@pytest.mark.parametrize(("balance", "years"), [(10, 2.1), (0, 2.0)])
def test_a_life_counts_from_each_drawdown(balance, years):
    loan = drawn(balance)
    assert pp.life(loan, CURVE, MODEL).expected_life == approx(years)
    assert pp.simulate(loan, CURVE, MODEL, paths=64).average_life == approx(years)


def test_a_loan_that_is_repaid_before_its_drawdown_lends_no_more():
    loan = drawn(10, exercise=["6M"], spread=-0.05)
    assert pp.life(loan, CURVE, MODEL).expected_life == approx(0.5)


def test_an_undrawn_loan_is_worth_its_payments_less_its_advances():
    loan = drawn(0)
    value = np.array([-100, 5, 105]) @ np.exp(-0.04 * np.arange(1, 4))
    assert pp.cash_flows(loan).cash_flow.tolist() == approx([-100, 5, 105])
    for result in pp.price(loan, CURVE, MODEL), pp.simulate(loan, CURVE, pp.Normal(0.0), paths=2):
        assert (result.balance, result.value, result.price) == approx(
            (0, value, 100 + value), abs=1e-3
        )
    at_par = drawn(0, market_price=100)
    assert pp.oas(at_par, CURVE, MODEL) == approx(np.log(1.05) - 0.04)
    assert pp.simulate(at_par, CURVE, pp.Normal(0.0), paths=2).oas == approx(
        np.log(1.05) - 0.04, abs=1e-5
    )
    assert pp.fair_rate(loan, CURVE, MODEL).par_rate == approx(np.expm1(0.04))
    slope = np.array([100, -10, -315]) @ np.exp(-0.04 * np.arange(1, 4))
    assert abs(pp.greeks(loan, CURVE, MODEL).dv01) == approx(-slope * 1e-4, rel=1e-4)


@pytest.mark.parametrize("loan", [drawn(0), drawn(10), pp.Loan(**INSTALMENT, exercise="none")])
def test_the_banking_book_sees_the_same_loan(loan):
    values = resolve(loan, CURVE).values(CURVE, MODEL, pp.LatticePricer()).value
    assert values == approx([loan.cash_flows().eval("cash_flow * exp(-0.04 * time)").sum()])


def test_the_absolute_speed_takes_the_same_number_of_loans_each_month():
    loan = pp.Loan(balance=100, rate=0.05, term_months=120, repayment="bullet")
    prepaid = pp.cash_flows(loan, prepayment="abs:1.5%").prepayment.to_numpy()
    assert prepaid == approx([1.5] * 66 + [1.0] + [0] * 53, abs=1e-9)
    assert pp.cash_flows(loan, prepayment="smm:1%").prepayment[:2].tolist() == approx([1, 0.99])
    with pytest.raises(pp.InputError, match="abs"):
        pp.cash_flows(loan, prepayment="abs:1.5")
