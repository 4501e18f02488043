"""The default lattice at the accuracy that the README claims, and how it shares its work."""

import numpy as np
import pytest
from pytest import approx

import prepay as pp
from lattice.packing import pack
from loanbook.cohorts import split

from cases import CURVE, HULL_WHITE, LOGNORMAL, loan

BALLOON = {"term_months": 120, "amortization_months": 360, "penalty": "yield-maintenance"}

# Made-up loans with their price, duration and convexity from a separate fine-grid pricer.
BULLET = {"repayment": "bullet", "exercise": "none"}
S_CURVE = "s-curve:turnover=6%,ramp=30,peak=60%,centre=80bp,width=30bp,active=70%,passive=0.2"
CONTRACTS = {
    "cost": (
        {"rate": 0.06, "term_months": 360, "refinancing_cost": 0.015, "spread": 0.01},
        None,
        (95.7426, 5.666, -226.3),
    ),
    "servicing": (
        {"rate": 0.06, "term_months": 300, "servicing": 0.005, "spread": 0.0075},
        None,
        (95.4666, 5.976, -169.4),
    ),
    "maintenance": (BALLOON | {"rate": 0.065, "spread": 0.005}, None, (110.7172, 7.093, 61.9)),
    "differential": (
        {"rate": 0.06, "amortization_months": 300, "spread": 0.01}
        | {"penalty": "interest-differential"},
        None,
        (103.1949, 6.872, 56.8),
    ),
    "maintenance-background": (BALLOON, "cpr:10%", (102.5604, 6.499, 661.4)),
    "maintenance-until": (
        BALLOON | {"rate": 0.065, "penalty": "yield-maintenance until:84", "spread": 0.005},
        "cpr:5%",
        (108.7332, 5.757, 34.9),
    ),
    "make-whole": (
        {"rate": 0.0575, "term_months": 240, "penalty": "make-whole until:126", "spread": 0.008},
        "cpr:5%",
        (103.2543, 6.818, 76.8),
    ),
    "phases": (
        {"rate": 0.06, "amortization_months": 300, "spread": 0.01}
        | {"penalty": "interest-differential until:60 then months-of-interest:3"},
        None,
        (101.1604, 5.624, -10.2),
    ),
    "movers-free": (
        {"rate": 0.06, "repayment": "bullet", "spread": 0.005}
        | {"penalty": "interest-differential", "background_penalty": "no"},
        "cpr:5%",
        (106.1821, 6.167, 50.8),
    ),
    "notice": (
        {"rate": 0.055, "term_months": 360, "notice_months": 2},
        None,
        (98.2244, 4.418, -338.5),
    ),
    "allowance": (BULLET | {"allowance": 0.1}, None, (100.3879, 5.569, -79.3)),
    "allowance-runs-out": (BULLET | {"allowance": 0.2}, None, (98.8724, 4.483, -161.2)),
    "s-curve-discount": (
        {"rate": 0.035, "term_months": 312, "age_months": 48, "servicing": 0.005, "spread": 0.004},
        S_CURVE,
        (86.5173, 6.262, 35.8),
    ),
    "s-curve-par": (
        {"rate": 0.0625, "term_months": 360, "servicing": 0.005, "spread": 0.005},
        S_CURVE,
        (100.4385, 4.113, -199.7),
    ),
    "s-curve-premium": (
        {"rate": 0.075, "term_months": 348, "age_months": 12, "spread": 0.006},
        S_CURVE,
        (104.9772, 1.418, 0.1),
    ),
}


@pytest.mark.parametrize("name", CONTRACTS)
def test_contracts_against_a_separate_pricer(name):
    terms, speed, (price, duration, convexity) = CONTRACTS[name]
    contract = loan(**{"exercise": "payment-dates"} | terms)
    result = pp.greeks(contract, CURVE, HULL_WHITE, prepayment=speed)
    assert result.value == approx(price, abs=0.003)
    assert result.duration == approx(duration, abs=0.01)
    assert result.convexity == approx(convexity, abs=6)


KINDS = [
    {"refinancing_cost": 0.015},
    {"servicing": 0.005, "delay_days": 24, "exercise": "payment-dates"},
    {"penalty": "yield-maintenance", "exercise": "payment-dates"},
    {"penalty": "interest-differential"},
    {"exercise": "2Y;5Y;7Y"},
    {"side": "liability", "repayment": "bullet", "penalty": "1%"},
    {"penalty": "make-whole:10bp until:84 then 1%", "exercise": "payment-dates"},
    {"penalty": "interest-differential until:60 then 1%", "exercise": "payment-dates"},
]


class Refined(pp.LatticePricer):
    refinement = 8


@pytest.mark.slow
@pytest.mark.parametrize("model", [pp.Lognormal(0.3), pp.HullWhite(0.015, 0.03)], ids=str)
@pytest.mark.parametrize(
    "terms",
    [{}, *(kind | {"exercise": "payment-dates"} for kind in KINDS[:4]), *KINDS[4:]],
    ids=str,
)
def test_high_volatilities_against_shorter_steps(terms, model):
    book = pp.Book(balance=100, rate=np.linspace(0.03, 0.085, 12), term_months=120, **terms)
    ours, refined = pp.greeks(book, CURVE, model), pp.greeks(book, CURVE, model, pricer=Refined())
    assert ours.value == approx(refined.value, abs=0.003)
    assert ours.duration == approx(refined.duration, abs=0.01)
    assert ours.convexity == approx(refined.convexity, abs=6)


@pytest.mark.parametrize("speed", [None, "cpr:8%"])
@pytest.mark.parametrize("terms", KINDS, ids=str)
def test_the_sweeps_key_rates_against_revaluation(terms, speed):
    book = pp.Book(balance=100, rate=[0.035, 0.045], term_months=120, **terms)
    keys, pricer = [2.0, 5.0, 10.0], pp.LatticePricer(prepayment=speed)
    result = pp.greeks(book, CURVE, HULL_WHITE, key_rates=keys, bump=2e-4, prepayment=speed)
    for key, duration in zip(keys, result.key_rates.values(), strict=True):
        down, up = (
            pricer.value(book, CURVE.key_rate_shifted(key, step, keys), HULL_WHITE).value
            for step in (-2e-4, 2e-4)
        )
        assert duration == approx((down - up) / 4e-4 / result.value, abs=0.03)


@pytest.mark.parametrize("terms", KINDS, ids=str)
def test_the_oas_gives_back_the_spread(terms):
    spreads = np.linspace(0.005, 0.03, 6)
    book = pp.Book(balance=100, rate=0.05, term_months=120, spread=spreads, **terms)
    book = book.replace(spread=spreads * book.sign)
    prices = pp.price(book, CURVE, LOGNORMAL).price
    assert pp.oas(book.replace(spread=0), CURVE, LOGNORMAL, prices) == approx(book.spread, abs=1e-6)


def test_no_exercise_date_is_moved_whatever_the_payment_day():
    days = np.datetime64("2031-03-01") + np.arange(31)
    book = pp.Book(balance=100, rate=0.05, maturity_date=days, exercise="payment-dates")
    assert pp.price(book, CURVE, LOGNORMAL).notes == ()
    assert "nearest step" in pp.price(book, CURVE, LOGNORMAL, steps_per_year=12).notes[0]


def test_identical_terms_share_a_lane():
    rates = np.tile([0.04, 0.05, 0.06], 40)
    book = pp.Book(balance=np.arange(1, 121), rate=rates, term_months=120)
    (cohort,) = split(book, CURVE.date)
    assert len(pack(cohort, False)[0]) == 3
    alone = [pp.price(loan(rate=rate), CURVE, LOGNORMAL).price for rate in rates[:3]]
    assert pp.price(book, CURVE, LOGNORMAL).price.tolist() == alone * 40
