"""Kinds of fault that other pricing libraries have had."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import prepay as pp
from lattice.time_grid import layouts_of
from lattice.tree import build_tree
from loanbook.cohorts import split

from cases import CURVE, HULL_WHITE, LOGNORMAL, MODELS, loan, model_name


def days_around(date, reach=4):
    return [dt.date.fromisoformat(date) + dt.timedelta(n) for n in range(-reach, reach + 1)]


@pytest.mark.parametrize("steps", [None, 12])
@pytest.mark.parametrize("exercise", ["anytime", "payment-dates", "none"])
@pytest.mark.parametrize("payment", ["2025-07-15", "2025-08-01", "2026-02-28"])
def test_valuation_date_sweeps_across_a_payment(payment, exercise, steps):
    maturity = f"2035{payment[4:]}"
    contract = loan(maturity_date=maturity, repayment="bullet", exercise=exercise, market_price=94)
    results = [
        pp.price(contract, pp.Curve.flat(0.052, date=day), HULL_WHITE, steps_per_year=steps)
        for day in days_around(payment)
    ]
    # A lost or doubled coupon would move the price by 0.42 and the OAS by 5 bp or more. The pull
    # to par is 0.0016 or 0.04 bp a day, and under 30/360 the last day of February counts three.
    assert np.abs(np.diff([result.price for result in results])).max() < (0.02 if steps else 0.005)
    assert np.abs(np.diff([result.oas for result in results])).max() < (4e-5 if steps else 3 * 4e-6)
    assert results[4].accrued == 0
    assert results[3].accrued > 0.37


@pytest.mark.parametrize("steps", [None, 12])
def test_first_exercise_date_sweeps_across_a_payment(steps):
    book = pp.Book(
        balance=100,
        rate=0.06,
        maturity_date="2035-07-15",
        frequency=2,
        repayment="bullet",
        market_price=101,
        exercise=[f"{day};2030-07-15" for day in days_around("2027-07-15")],
    )
    result = pp.price(book, CURVE, HULL_WHITE, steps_per_year=steps)
    assert np.abs(np.diff(result.price)).max() < (0.1 if steps else 0.005)  # the coupon is 3
    assert np.abs(np.diff(result.oas)).max() < (3e-4 if steps else 2e-5)


@pytest.mark.parametrize("model", MODELS, ids=model_name)
@pytest.mark.parametrize("steps", [1, 5, 12])
def test_payments_between_steps_keep_their_value(model, steps):
    contract = loan(maturity_date="2033-03-11", frequency=26, spread=0.01, lockout_months=999)
    flows = contract.cash_flows(CURVE.date)
    expected = flows.cash_flow @ CURVE.shifted(0.01).discount(flows.time.to_numpy())
    result = pp.price(contract, CURVE, model, steps_per_year=steps)
    nodes = pp.fit_lattice(CURVE, model, years=8, steps_per_year=steps).roll_back(contract)
    assert [result.value_no_option, result.value, nodes.values[0][0]] == approx(
        [expected] * 3, abs=1e-10
    )


def test_event_dates_a_day_apart_add_few_nodes():
    def nodes(dates):
        (cohort,) = split(loan(exercise=dates).book, CURVE.date)
        ((layout, _),) = layouts_of(cohort, None)
        return len(build_tree(layout, 10.0, HULL_WHITE).nodes.child)

    # The pair gets two steps with twice the nodes. A day's spacing throughout would take 160 times.
    assert nodes([3.02, 3.02 + 1 / 365]) < 1.06 * nodes([3.02, 6.04])


@pytest.mark.parametrize("steps", [None, 1, 12])
def test_on_the_maturity_date_and_with_one_payment_left(steps):
    for ending in (loan(maturity_date=CURVE.date), loan(term_months=0)):
        assert pp.price(ending, CURVE, LOGNORMAL, steps_per_year=steps).value == 100
    last = pp.price(
        loan(term_months=1, exercise="payment-dates"), CURVE, LOGNORMAL, steps_per_year=steps
    )
    assert last.value == approx((100 + 5 / 12) * np.exp(-0.04 / 12), abs=1e-12)
    eve = pp.Curve.flat(0.04, date="2025-07-30")  # no time passes to the 31st under 30/360
    assert pp.price(
        loan(maturity_date="2025-07-31"), eve, LOGNORMAL, steps_per_year=steps
    ).price == approx(100)


@pytest.mark.parametrize(("age", "price"), [(0, 105), (24, 103), (30, 103), (60, 100)])
def test_a_seasoned_loan_pays_its_present_years_penalty(age, price):
    dear = loan(rate=0.25, age_months=age, penalty="5-4-3-2-1")
    assert pp.price(dear, CURVE, LOGNORMAL).price == approx(price, abs=1e-9)


def test_the_payoff_follows_the_balance():
    contract = loan(rate=0.25, lockout_months=60)
    flows = contract.cash_flows()[:60]
    expected = flows.cash_flow @ CURVE.discount(flows.time.to_numpy()) + flows.balance[
        59
    ] * CURVE.discount(5.0)
    assert pp.price(contract, CURVE, HULL_WHITE).value == approx(expected, abs=1e-6)


def test_the_balance_does_not_change_the_price():
    book = pp.Book(balance=[25, 100, 1e9], rate=0.05, term_months=120, market_price=97)
    result = pp.price(book, CURVE, LOGNORMAL)
    assert len(set(result.price)) == len(set(result.oas)) == 1


@pytest.mark.parametrize("model", MODELS, ids=model_name)
def test_zero_volatility_gives_the_best_fixed_date(model):
    contract, curve = (
        loan(rate=0.05, exercise="payment-dates"),
        pp.Curve.from_zero_rates([3, 10], [0.06, 0.04]),
    )
    flows = contract.cash_flows()
    discounts = curve.discount(flows.time.to_numpy())
    best = (np.cumsum(flows.cash_flow * discounts) + flows.balance * discounts).min()
    assert pp.price(contract, curve, replace(model, vol=0.0)).value == approx(best, abs=1e-9)


def test_zero_rates_and_zero_mean_reversion_are_limits():
    def value(contract, rate, model):
        return pp.price(contract, pp.Curve.flat(rate), model).value

    ho_lee = value(loan(), 0.05, pp.Normal(0.01, node_compounding="continuous"))
    for reversion in (0, 1e-9):
        assert value(loan(), 0.05, pp.HullWhite(0.01, reversion)) == approx(ho_lee, abs=1e-6)
    assert value(loan(rate=0), 0.0, LOGNORMAL) == approx(100)
    assert value(loan(rate=0), 0.01, HULL_WHITE) == approx(
        value(loan(rate=1e-12), 0.01, HULL_WHITE)
    )
    maintained = loan(penalty="yield-maintenance cap:5%")
    assert value(maintained, 0.0, pp.Normal(0.0)) == approx(105)


def test_lognormal_on_a_negative_forward():
    curve = pp.Curve.from_zero_rates([2, 5, 10], [0.01, 0.002, 0.01])
    with pytest.raises(pp.InputError, match=r"from 2Y to 5Y is negative.*--shift 1%.*normal"):
        pp.price(loan(), curve, LOGNORMAL)
    for model in (pp.Lognormal(0.18, shift=0.01), HULL_WHITE):
        assert pp.price(loan(rate=0.005), curve, model).option_value > 0


def test_a_spread_is_added_after_the_fit():
    # Under a normal model that equals a shift of the curve; under a lognormal one it must not,
    # because a higher curve has more basis points of volatility.
    def both_ways(model):
        spread = pp.price(loan(rate=0.07, spread=0.03), CURVE, model).option_value
        return spread, pp.price(loan(rate=0.07), CURVE.shifted(0.03), model).option_value

    spread, shifted = both_ways(HULL_WHITE)
    assert spread == approx(shifted, abs=1e-9)
    spread, shifted = both_ways(LOGNORMAL)
    assert spread < 0.7 * shifted


@pytest.mark.parametrize("terms", [{"maturity_date": "2030-01-01"}, {"exercise": ["2030-01-01"]}])
def test_dates_need_a_valuation_date(terms):
    with pytest.raises(pp.InputError, match="no valuation date"):
        pp.price(loan(**terms), pp.Curve.flat(0.04), LOGNORMAL)


def test_a_date_a_whole_number_of_months_away_is_that_term():
    dated = pp.price(loan(maturity_date="2035-06-30"), CURVE, LOGNORMAL)
    assert dated.value == approx(pp.price(loan(), CURVE, LOGNORMAL).value, abs=1e-9)
