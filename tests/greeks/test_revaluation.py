"""The portfolio, and the policies of the loop that revalues it."""

import numpy as np
import pytest
from pytest import approx

import prepay as pp
from bookrisk.book import resolve
from greeks.portfolio import Portfolio
from greeks.revaluation import in_scenario, revalue
from termstructure.floor import NegativeForwardError

from cases import CURVE, HULL_WHITE, LOGNORMAL, loan

PRICER = pp.LatticePricer(steps_per_year=12)
HELD = Portfolio.of_loans(loan(rate=0.01, term_months=24).book)
CURVES = {
    name: pp.Curve.flat(rate, compounding="continuous")
    for name, rate in {"up": 0.01, "down": -0.01, "far": -0.02}.items()
}


def test_a_curve_below_the_floor_is_refused_by_name():
    with pytest.raises(NegativeForwardError, match='scenario "down", curve'):
        revalue(HELD, CURVES, LOGNORMAL, PRICER, "raise", in_scenario)


@pytest.mark.parametrize(
    ("policy", "drops"),
    [
        ("lower", [0, 0.0101, 0.0201]),
        ("lower-all", [0.021] * 3),
    ],
)
def test_how_far_each_policy_lowers_the_floor(policy, drops):
    done = revalue(HELD, CURVES, LOGNORMAL, PRICER, policy)
    assert done.floor_drops == approx(drops, abs=1e-9)
    assert done.results["far"].value == approx(100, abs=0.2)  # it is prepaid at once


def test_a_banking_books_exposure_is_that_of_its_revaluation():
    bank = pp.BankingBook(
        kind=["loan", "floating", "cash", "swap"],
        balance=100,
        rate=[0.05, 0.06, None, 0.04],
        term_months=[120, 60, None, 84],
        reset_months=[None, 12, None, None],
    )
    portfolio = resolve(bank, CURVE).portfolio
    exposure = portfolio.exposure(CURVE, HULL_WHITE, PRICER, bump=1e-4, key_rates=[2, 10])
    for key, slope in zip([2, 10], exposure.key_rates, strict=True):
        down, up = (
            portfolio.value(CURVE.key_rate_shifted(key, step, [2, 10]), HULL_WHITE, PRICER).value
            for step in (-1e-4, 1e-4)
        )
        assert slope[1:] == approx((up - down)[1:] / 2e-4, abs=1e-3)
    assert exposure.value[1] == approx(portfolio.value(CURVE, HULL_WHITE, PRICER).value, abs=1e-9)
    assert np.sign(exposure.dv01).tolist() == [1, 1, 0, 1]


def test_a_simulated_model_that_misses_the_curve_gets_no_hedge():
    model, simulator = pp.SherrisNormal(0.008), pp.MonteCarloPricer(paths=64)
    with pytest.raises(pp.InputError, match="does not reprice the curve"):
        pp.instrument_values([pp.Swap("5Y")], CURVE, model, pricer=simulator)


def test_the_exposure_of_positions_keeps_the_notes_on_their_loans():
    portfolio = Portfolio.of_instruments([pp.Swaption("1Y", "5Y")], CURVE)
    exposure = portfolio.exposure(CURVE, HULL_WHITE, PRICER, bump=1e-4, key_rates=False)
    assert sum("bump under 10 bp" in note for note in exposure.notes) == 1
