"""Every term of a contract along scenario paths. All the loans are made up."""

import numpy as np
import pytest
from pytest import approx

import prepay as pp
from bookrisk.repricing import revalue
from bookrisk.scenarios import HJMScenarios

FLAT, MODEL = pp.Curve.flat(0.04), pp.HullWhite(0.009, 0.0)
PATHS = HJMScenarios(pp.TwoFactorHJM(0.0, 0.5, 0.009)).generate(FLAT, np.arange(13) / 12, 512, 0)
LOSSES = {"default_rate": "cdr:8%", "severity": 0.4}
LEAVING = {"rate": 0.09, "lockout_months": 6}
TERMS = [
    {"notice_months": 3, "rate": 0.052, "penalty": "2%"},
    {"option_holder": "bank", "side": "liability", "penalty": "1%"},
    {"option_holder": "bank", "rate": 0.035, "penalty": "1%"},
    LOSSES | {"exercise": "none", "recovery_months": 9},
    LOSSES | LEAVING,
    LOSSES | LEAVING | {"recovery_months": 9},
    LOSSES | LEAVING | {"recovery_months": 9, "advances": True},
    {"rate_steps": "6% from:6", "penalty": "3%"},
    {"payment": 1.0, "penalty": "2%"},
    {"penalty": "lockout until:4 then make-whole until:36 then 1%"},
    {"margin": 0.005, "reset_months": 3, "penalty": "2%", "rate_floor": 0.04},
]


def drift(loan, **options):
    """Return the mean discounted gain over a year, which is 0 if nothing is lost or invented."""
    followed = revalue(loan, PATHS, MODEL, **options)
    cash = (followed.carried / PATHS.numeraire).sum(axis=0)
    return (followed.value[-1] / PATHS.numeraire[-1] + cash).mean() - followed.value[0, 0]


def loan(**terms):
    usual = {"balance": 100, "rate": 0.045, "term_months": 60, "exercise": "payment-dates"}
    return pp.Loan(**usual | terms)


@pytest.mark.parametrize("speed", [None, "cpr:10%"])
@pytest.mark.parametrize("terms", TERMS, ids=str)
@pytest.mark.slow
def test_a_loan_with_its_cash_keeps_its_value(terms, speed):
    assert drift(loan(**terms), prepayment=speed) == approx(0, abs=0.03)


@pytest.mark.parametrize("prepayment", [None, "us-mortgage"])
def test_an_engines_own_defaults_are_followed_too(prepayment):
    options = LOSSES | {"recovery_months": 6, "prepayment": prepayment}
    assert drift(loan(**LEAVING), **options) == approx(0, abs=0.03)


def test_an_allowance_is_said_not_to_be_used():
    notes = revalue(loan(exercise="none", allowance=0.1), PATHS.take(np.arange(2)), MODEL).notes
    assert any("not used before the horizon" in note for note in notes)


@pytest.mark.parametrize("rate", [0.07, 0.10])
def test_an_allowance_keeps_nobody_from_repaying_in_full(rate):
    """All leave after a month, and overpay by at most the penalty on two years' allowances."""
    assert 0 <= drift(loan(rate=rate, penalty="1%", allowance=0.1)) <= 0.2


def test_earnings_keep_an_allowance_in_the_values_of_many_loans():
    def total_returns(count):
        terms = {"balance": 100 / count, "repayment": "bullet", "exercise": "none"}
        loans = [loan(rate=0.05 + 1e-7 * each, allowance=0.1, **terms) for each in range(count)]
        result = pp.ear(loans, FLAT, pp.TwoFactorHJM(0, 0.5, 0.009), MODEL, horizon="6M", paths=64)
        return result.to_frame()["expected_total_return"].to_numpy()

    assert total_returns(40) == approx(total_returns(1), abs=0.01)


def test_income_under_shocks_is_said_to_use_no_allowance():
    notes = pp.irrbb(loan(exercise="none", allowance=0.1), FLAT, MODEL).notes
    assert any("income takes none as used" in note for note in notes)
