"""A banking book's floating rates as contracts. All the positions are made up."""

import numpy as np
import pytest
from pytest import approx

import prepay as pp
from bookrisk.book import resolve
from bookrisk.repricing import revalue
from bookrisk.scenarios import HJMScenarios

FLAT, MODEL = pp.Curve.flat(0.04), pp.HullWhite(0.009, 0.03)
MARKET = "--curve flat.csv --model hull-white --vol 90bp --mean-reversion 3% --format csv"
REVERTING = (
    "id,balance,rate,term_months,next_reset_months,reset_months,margin,exercise,penalty\n"
    "fix2,100,4.5%,300,24,1,3.5%,anytime,2-1\n"
)


def value(bank, model=MODEL, shift=0.0):
    resolved = resolve(bank, FLAT)
    return resolved.values(FLAT.shifted(shift), *resolved.engine(model, None, {}))


def test_a_fix_that_reverts_is_left_when_it_does(write):
    """A separate pricer gives 100.75 and a duration of 1.58."""
    bank = pp.read_banking_book(write("t.csv", REVERTING))
    model = pp.HullWhite(0.01, 0.03)
    down, today, up = (value(bank, model, shift).value[0] for shift in (-0.0025, 0, 0.0025))
    assert today == approx(100.75, abs=0.01)
    assert (down - up) / (0.005 * today) == approx(1.58, abs=0.01)
    assert today == approx(pp.price(pp.read_book("t.csv"), FLAT, model).value[0])


def test_the_margin_ends_when_the_borrower_leaves():
    terms = {"balance": 100, "rate": 0.07, "term_months": 360, "margin": 0.0275}
    loan = pp.Loan(**terms, reset_months=12, next_reset_months=60)
    assert pp.irrbb(loan, FLAT, MODEL).eve == approx(100)
    pricer = pp.MonteCarloPricer(prepayment="ots", paths=256)
    expected = pp.price(loan, FLAT, MODEL, pricer=pricer).value
    assert resolve(loan, FLAT).values(FLAT, MODEL, pricer).value == approx([expected])


@pytest.mark.parametrize("index", ["3M", "short-prime"])
def test_a_floor_has_time_value_as_a_traded_one_has(index):
    terms = {"balance": 100, "term_months": 60, "frequency": 4, "repayment": "bullet"}
    margin = -0.01125 * (index == "short-prime")
    bank = pp.BankingBook(
        **terms, reset_months=3, index=index, margin=margin, rate_floor=[0.035, None]
    )
    traded = pp.BankingBook(**terms, kind="floor", rate=0.035)
    assert -np.diff(value(bank).value) == approx(value(traded).value, abs=0.001)
    without = value(bank, None)
    assert np.diff(without.value) == approx([0], abs=1e-6)
    assert any("time value" in note for note in without.notes)


def test_the_standardised_method_reprices_an_embedded_floor():
    terms = {"balance": 1e6, "term_months": 120, "frequency": 4, "side": "liability"}
    funding = pp.BankingBook(**terms, reset_months=3, margin=0, repayment="bullet")
    traded = funding + pp.BankingBook(**terms, kind="floor", rate=0.035)
    embedded, apart = (
        pp.irrbb(bank, FLAT, MODEL, method="standardised").delta_eve
        for bank in (funding.replace(rate_floor=0.035), traded)
    )
    assert embedded == approx(apart, abs=50)
    assert min(embedded.values()) < -100_000


def test_along_paths_a_floater_pays_its_own_fixings():
    """Its linear payments, which need no pricer, are the yardstick."""
    terms = {"balance": 100, "rate": 0.05, "term_months": 48, "margin": 0.01, "reset_months": 6}
    loan = pp.Loan(**terms, repayment="linear", exercise="none")
    paths = HJMScenarios(pp.TwoFactorHJM(0.01, 0.5, 0.006)).generate(FLAT, np.arange(11) / 12, 4, 0)
    followed, linear = revalue(loan, paths, repricing="exact"), resolve(loan, FLAT).along(paths)
    for step in (5, 6, 10):
        assert followed.cash[: step + 1].sum(axis=0) == approx(linear.paid(step)[:, 0])
        assert followed.value[step] == approx(linear.value(step)[:, 0], abs=0.002)
    assert followed.cash[10].std() > 0.01


@pytest.mark.parametrize("prepayment", [None, "ots"])
@pytest.mark.slow
def test_a_hybrid_with_its_cash_keeps_its_value_along_the_models_own_paths(prepayment):
    terms = {"balance": 100, "rate": 0.04, "term_months": 48, "margin": 0.002, "penalty": "0.5%"}
    loan = pp.Loan(
        **terms, reset_months=3, next_reset_months=3, periodic_cap=0.01, rate_floor=0.035
    )
    model, times = pp.HullWhite(0.009, 0.0), np.arange(9) / 12
    paths = HJMScenarios(pp.TwoFactorHJM(0.0, 0.5, 0.009)).generate(FLAT, times, 256, 0)
    pricer = pp.MonteCarloPricer(prepayment=prepayment, paths=256) if prepayment else None
    followed = revalue(loan, paths, model, pricer=pricer)
    worth = followed.value[-1] / paths.numeraire[-1] + (followed.carried / paths.numeraire).sum(0)
    assert worth.mean() == approx(followed.value[0, 0], abs=0.03)
