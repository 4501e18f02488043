"""The projection's columns against closed forms and a loop in plain Python."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loanbook import CPR, Book, Schedule
from loanbook.cohorts import split
from loanbook.projection import project
from termstructure import Curve, InputError

CURVE = Curve.flat(0.03, compounding="monthly")


def projected(speed=None, payments=None, **terms):
    (cohort,) = split(Book(balance=1, **terms), None)
    return project(cohort, CURVE, speed, payments)


@given(
    st.floats(0.001, 0.2),
    st.integers(1, 60),
    st.floats(0.001, 0.6),
    st.sampled_from(["asset", "liability"]),
)
def test_every_column_matches_a_loop(rate, term, cpr, side):
    projection = projected(
        CPR(cpr), rate=rate, term_months=term, servicing=0.0005, penalty="3-2-1", side=side
    )
    balance, smm, monthly = 1.0, 1 - (1 - cpr) ** (1 / 12), rate / 12
    for month in range(1, term + 1):
        interest, fee = balance * monthly, balance * 0.0005 / 12
        scheduled = interest / (1 - (1 + monthly) ** (month - term - 1)) - interest
        prepaid = smm * (balance - scheduled)
        penalty = prepaid * max(3 - month // 12, 0) / 100
        balance -= scheduled + prepaid
        sign = 1 if side == "asset" else -1
        expected = {
            "balance": balance,
            "interest": interest,
            "scheduled_principal": scheduled,
            "prepayment": prepaid,
            "fee": fee,
            "penalty": penalty,
            "cash_flow": sign * (interest - fee + scheduled + prepaid) + penalty,
        }
        columns = {name: getattr(projection, name)[month, 0] for name in expected}
        assert columns == pytest.approx(expected, abs=1e-10)


def test_shorter_loans_and_extra_rows_pay_nothing():
    projection = projected(payments=40, rate=0.05, term_months=np.arange(1, 37), servicing=0.01)
    is_over = np.arange(41)[:, None] > projection.cohort.terms.payments
    assert not projection.cash_flow[is_over].any()
    assert projection.scheduled_principal.sum(axis=0) == pytest.approx(1)


def test_the_penalty_for_leaving_follows_the_market():
    penalty = "interest-differential cap:5%"
    projection = projected(rate=0.06, term_months=36, repayment="bullet", penalty=penalty)
    amounts = projection.penalty_basis().on_forwards(CURVE, is_banks=False)
    # The cap, then 3% a year for the time left, and then three months of interest.
    assert amounts[[6, 24, 33], 0] == pytest.approx([0.05, 0.03, 0.015])


def test_the_penalty_between_payments_goes_by_the_age():
    projection = projected(rate=0.06, term_months=36, repayment="bullet", penalty="3-2 free:10%")
    basis = projection.penalty_basis(np.array([11, 12]), np.array([[11.5], [12.5]]))
    assert basis.amount()[:, 0] == pytest.approx([0.9 * 0.03, 0.9 * 0.02])


@pytest.mark.parametrize("original", [None, 100])
def test_an_undrawn_loans_free_share_is_of_what_it_will_lend(original):
    schedule = Schedule(times=[1, 2, 5], principal=[-100, 0, 100])
    terms = {"penalty": "5% free:10%", "original_balance": original}
    (cohort,) = split(Book(balance=0, rate=0.06, schedule=schedule, **terms), None)
    assert project(cohort, CURVE).penalty_basis().amount()[2, 0] == pytest.approx(0.05 * 0.9)


@pytest.mark.parametrize("amounts", [{"principal": [-100, 100]}, {"payments": [-100, 106]}])
def test_an_allowance_is_refused_beside_drawdowns(amounts):
    book = Book(balance=0, rate=0.06, schedule=Schedule(times=[1, 2], **amounts), allowance=0.1)
    with pytest.raises(InputError, match="a balance that grows"):
        split(book, None)
