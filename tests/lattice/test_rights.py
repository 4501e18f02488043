"""Notice periods, yearly allowances and options that the bank holds. All the loans are made up."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import prepay as pp

from cases import CURVE, HULL_WHITE, LOGNORMAL, loan

FLAT = pp.Curve.flat(0.04)
ADVANCE = {"term_months": 60, "repayment": "bullet", "exercise": "12M;18M;24M;30M;36M;42M;48M;54M"}
RIGHTS = [
    {"notice_months": 3, "penalty": "1%"},
    {"notice_months": 6, "penalty": "make-whole until:60"},
    {"allowance": 0.1, "exercise": "none"},
    {"allowance": 0.15, "penalty": "3%", "repayment": "bullet"},
    {"allowance": 0.1, "penalty": "5-4-3-2-1", "age_months": 7, "original_balance": 120},
    {"allowance": 0.05, "notice_months": 6, "penalty": "make-whole until:60"},
    {"option_holder": "bank", "side": "liability", "penalty": "1%", "rate": 0.045},
    {"option_holder": "bank", "penalty": "1%"},
]
REVERTING = {"margin": 0.02, "reset_months": 1, "next_reset_months": 36, "penalty": "3-2-1"}
VARIABLE = {"term_months": 60, "amortization_months": 300, "margin": 0.003, "reset_months": 1}
VARIABLE |= {"penalty": "months-of-interest:3"}
DEFAULTS = {"default_rate": "cdr:3%", "severity": 0.4, "recovery_months": 12}
JOINED = [
    REVERTING | {"allowance": 0.1},
    REVERTING | {"allowance": 0.1, "refinancing_cost": 0.01, "servicing": 0.003},
    VARIABLE | {"allowance": 0.15},
    {"margin": 0.005, "reset_months": 36, "exercise": "none", "allowance": 0.1} | DEFAULTS,
    {"allowance": 0.1, "penalty": "3%"} | DEFAULTS,
    {"margin": 0.003, "reset_months": 24, "option_holder": "bank", "side": "liability"},
]


def value(model=HULL_WHITE, **terms):
    return pp.price(loan(**terms), CURVE, model).value


def test_an_advance_that_the_bank_may_repay_mirrors_a_loan():
    """A separate pricer gives −100.457."""
    ours = pp.greeks(loan(**ADVANCE, side="liability", option_holder="bank"), FLAT, HULL_WHITE)
    lenders = pp.greeks(loan(**ADVANCE), FLAT, HULL_WHITE)
    assert ours.value == approx(-100.457, abs=0.001)
    assert ours.dv01 == approx(-lenders.dv01)
    assert ours.key_rates == approx(lenders.key_rates)
    priced = pp.price(loan(**ADVANCE, side="liability", option_holder="bank"), FLAT, HULL_WHITE)
    assert priced.price == approx(100.457, abs=0.001)
    assert priced.option_value < 0


def test_a_loan_that_the_bank_may_call_mirrors_a_deposit():
    assert value(option_holder="bank", penalty="1%") == approx(
        -value(side="liability", penalty="1%")
    )


def test_without_volatility_notice_is_given_today_and_the_loan_runs_that_long():
    still = pp.Normal(0.0)
    assert value(still, rate=0.08, notice_months=6, exercise="payment-dates") == approx(
        value(still, rate=0.08, term_months=6, amortization_months=120, exercise="none")
    )


def test_without_volatility_a_dear_bullet_uses_each_allowance_at_once():
    months = np.arange(1, 61)
    balance = 100 - 10 * np.minimum((months[:, None] >= [1, 12, 24, 36, 48]).sum(axis=1), 5)
    opening = np.append(100, balance[:-1])
    flows = opening * 0.08 / 12 + opening - np.append(balance[:-1], 0)
    terms = {"rate": 0.08, "term_months": 60, "repayment": "bullet", "exercise": "none"}
    expected = flows @ CURVE.discount(months / 12)
    assert value(pp.Normal(0.0), **terms, allowance=0.1) == approx(expected, abs=1e-6)


def test_an_allowance_of_everything_is_the_whole_option():
    assert value(allowance=1.0, exercise="none") == approx(
        value(exercise="payment-dates"), abs=0.003
    )


@pytest.mark.parametrize("terms", RIGHTS, ids=str)
def test_the_simulators_rational_holders_agree(terms):
    contract = loan(**{"exercise": "payment-dates"} | terms)
    simulated = pp.simulate(contract, CURVE, HULL_WHITE, prepayment="rational")
    exact = pp.price(contract, CURVE, HULL_WHITE)
    assert simulated.value == approx(exact.value, abs=3 * simulated.std_error)
    assert abs(exact.option_value) > 20 * simulated.std_error


@pytest.mark.parametrize("terms", JOINED, ids=str)
@pytest.mark.slow
def test_the_engines_agree_on_rights_beside_resets_and_defaults(terms):
    contract = loan(**{"exercise": "payment-dates"} | terms)
    simulated = pp.simulate(contract, CURVE, HULL_WHITE, prepayment="rational", paths=2048)
    exact = pp.price(contract, CURVE, HULL_WHITE)
    assert simulated.value == approx(exact.value, abs=3 * simulated.std_error)
    assert abs(exact.option_value) > 10 * simulated.std_error
    assert (simulated.expected_loss or 0) == approx(exact.expected_loss or 0, rel=0.02)
    life = pp.life(contract, CURVE, HULL_WHITE).expected_life
    assert simulated.average_life == approx(life, abs=0.1)


def test_the_engines_agree_on_an_allowance_with_resets_at_a_fixed_speed():
    terms = {"margin": 0.01, "reset_months": 12, "lockout_months": 12, "penalty": "2%"}
    contract, speed = loan(**terms, allowance=0.1, exercise="none"), {"prepayment": "cpr:10%"}
    simulated = pp.simulate(contract, CURVE, HULL_WHITE, paths=2048, **speed)
    exact = pp.price(contract, CURVE, HULL_WHITE, **speed)
    assert simulated.value == approx(exact.value, abs=3 * simulated.std_error)
    assert simulated.value_no_option == approx(exact.value_no_option, abs=0.01)


def test_a_floored_floater_under_its_spread_is_repaid_at_low_rates_and_at_high_ones():
    """A yearly index that is paid monthly is dear where rates are high."""
    terms = {"index": "1Y", "reset_months": 3, "margin": 0.003, "rate_floor": 0.04, "spread": 0.005}
    contract = loan(**terms, allowance=0.2, exercise="none", term_months=180, repayment="bullet")
    simulated = pp.simulate(contract, CURVE, LOGNORMAL, prepayment="none", paths=1024)
    exact = pp.price(contract, CURVE, LOGNORMAL)
    assert simulated.option_value == approx(exact.option_value, rel=0.05)


@pytest.mark.parametrize("steps", [None, 50])
def test_an_allowance_on_a_rate_that_resets_to_itself_is_that_of_a_fixed_rate(steps):
    terms = {"allowance": 0.1, "penalty": "3% until:84", "exercise": "payment-dates"}
    still = {"reset_months": 12, "margin": 0.05, "pass_through": 0.0}
    fixed, floating = (
        pp.price(loan(rate=0.05, **terms, **more), CURVE, HULL_WHITE, steps_per_year=steps).value
        for more in ({}, still)
    )
    assert floating == approx(fixed, abs=1e-3)


def test_a_fix_that_is_left_when_it_reverts_is_a_loan_that_ends_then():
    terms = {"allowance": 0.1, "penalty": "3-2-1", "exercise": "payment-dates"}
    reverting = value(**terms | REVERTING | {"margin": 0.05})
    assert reverting == approx(value(**terms, term_months=36, amortization_months=120), abs=1e-3)


def test_months_of_interest_on_a_variable_rate_turn_on_the_coupon():
    """A cap that never binds changes nothing, but has the lattice keep a close grid of coupons."""
    terms = VARIABLE | {"exercise": "payment-dates"}
    assert value(**terms) == approx(value(**terms, periodic_cap=0.5), abs=0.001)


@pytest.mark.parametrize("terms", RIGHTS, ids=str)
def test_the_oas_gives_back_the_spread_and_key_rates_add_up(terms):
    contract = loan(**terms, spread=0.004)
    price = pp.price(contract, CURVE, LOGNORMAL).price
    assert pp.oas(loan(**terms), CURVE, LOGNORMAL, price) == approx(0.004, abs=1e-6)
    greeks = pp.greeks(contract, CURVE, LOGNORMAL, key_rates=[2, 10])
    assert sum(greeks.key_rates.values()) == approx(greeks.duration)


@given(
    rate=st.floats(0.02, 0.09),
    allowance=st.floats(0.01, 0.5),
    notice=st.integers(1, 12),
    repayment=st.sampled_from(["annuity", "bullet", "linear"]),
)
def test_a_right_never_raises_the_banks_value(rate, allowance, notice, repayment):
    terms = {"rate": rate, "repayment": repayment, "penalty": "2%", "exercise": "payment-dates"}
    usual, closed = value(**terms), value(**terms | {"exercise": "none"})
    assert value(**terms, allowance=allowance) <= usual + 0.003
    assert usual - 0.003 <= value(**terms, notice_months=notice) <= closed + 0.003
    assert value(**terms, option_holder="bank") >= closed
    assert value(**terms | {"exercise": "anytime"}, allowance=allowance) <= 102 + 1e-9


def test_a_free_share_offers_the_allowance():
    notes = pp.price(loan(penalty="3% free:10%"), CURVE, HULL_WHITE).notes
    assert any("give it as allowance" in note for note in notes)


def test_a_tape_gives_the_rights_under_their_usual_headings(write):
    tape = write(
        "t.csv",
        "id,balance,rate,term_months,Overpayment Allowance,Notice Period (days),Option Holder\n"
        "a,100,5%,120,10%,90,customer\nb,100,5%,120,,,bank\n",
    )
    book = pp.read_book(tape)
    assert book.allowance.tolist() == [0.1, 0]
    assert book.notice_months.tolist() == [3, 0]
    assert book.holder.tolist() == [1, -1]


@pytest.mark.parametrize("terms", [{"option_holder": "bank"}, {"delay_days": 24}])
def test_a_pair_of_terms_that_is_not_priced_is_refused(terms):
    with pytest.raises(pp.InputError, match="not priced together"):
        value(allowance=0.1, **terms)


def test_customers_pay_no_penalty_where_it_is_the_price_of_the_banks_option():
    terms = {"rate": 0.07, "exercise": "none", "penalty": "interest-differential"}
    contract, free = loan(**terms, option_holder="bank"), loan(rate=0.07, exercise="none")
    expected = pp.price(free, CURVE, HULL_WHITE, prepayment="cpr:8%").value
    simulated = pp.simulate(contract, CURVE, HULL_WHITE, prepayment="cpr:8%")
    assert simulated.value == approx(expected, abs=3 * simulated.std_error)
    assert pp.price(contract, CURVE, HULL_WHITE, prepayment="cpr:8%").value == approx(expected)
