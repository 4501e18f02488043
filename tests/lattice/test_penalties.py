"""Penalties in both engines: against QuantLib, worked figures, closed forms and each other."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import prepay as pp
from loanbook.behaviour import SCurve

from cases import CURVE, HULL_WHITE, loan

STILL = pp.HullWhite(1e-7, 0.03)
YEARLY = pp.Curve.flat(0.03, compounding="annual")
BULLET = {"rate": 0.06, "repayment": "bullet"}
FIRST_PAYMENT_ONLY = pp.CPRVector([0.5, 0.0])


@pytest.mark.parametrize(
    ("curve", "terms", "share"),
    [
        # 3% a year for three years, discounted at 3%.
        (YEARLY, {"term_months": 73, "penalty": "yield-maintenance until:37"}, 0.08486),
        (YEARLY, {"term_months": 73, "penalty": "yield-maintenance to:37"}, 0.08486),
        (YEARLY, {"term_months": 73, "penalty": "yield-maintenance until:37 then 1%"}, 0.16252),
        # Investors get 5% of the 6%, and so 2% a year of the 3%.
        (YEARLY, {"term_months": 73, "penalty": "yield-maintenance", "servicing": 0.01}, 0.10834),
        # Both rates compound twice a year: 1% for four years.
        (
            pp.Curve.flat(0.05, compounding="semiannual"),
            {"term_months": 49, "compounding": "semiannual", "penalty": "interest-differential"},
            0.04,
        ),
        # 0.5 a month against 0.25, for 72 months; investors get 0.4167.
        (
            pp.Curve.flat(0.03, compounding="monthly"),
            {"term_months": 73, "penalty": "make-whole"},
            1 - 1.0025**-72,
        ),
        (
            pp.Curve.flat(0.03, compounding="monthly"),
            {"term_months": 73, "penalty": "make-whole", "servicing": 0.01},
            (1 - 1.0025**-72) * 2 / 3,
        ),
    ],
    ids=lambda each: str(each) if isinstance(each, dict) else "",
)
def test_every_engine_charges_the_worked_share(curve, terms, share):
    contract = loan(**BULLET | terms, exercise="none")
    pair = pp.Book(balance=100, **BULLET | terms | {"penalty": [terms["penalty"], None]})
    speed, leaving = FIRST_PAYMENT_ONLY, 100 * (1 - 0.5 ** (1 / 12))
    flows = pp.cash_flows(contract, curve, prepayment=speed)
    assert flows.penalty[0] / leaving == approx(share, abs=6e-6)
    for result in (
        pp.price(pair.replace(exercise="none"), curve, STILL, prepayment=speed),
        pp.simulate(pair, curve, STILL, prepayment=speed, paths=64),
    ):
        gain = -np.diff(result.value)[0] / curve.discount(1 / 12)
        assert gain / leaving == approx(share, abs=6e-6)


def quantlib_callable(calls):
    """The clean price of an 8% bond to 2031, callable on 1 November of these years."""
    today, basis = ql.Date(15, 6, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    issued, curve = ql.Date(7, 11, 2023), ql.FlatForward(today, 0.03, basis)
    dates = ql.MakeSchedule(
        issued, ql.Date(1, 11, 2031), ql.Period("6M"), calendar=ql.NullCalendar(), backwards=True
    )
    rights = [
        ql.Callability(
            ql.BondPrice(price, ql.BondPrice.Clean), ql.Callability.Call, ql.Date(1, 11, year)
        )
        for year, price in calls.items()
    ]
    bond = ql.CallableFixedRateBond(
        0, 100, dates, [0.08], basis, ql.Unadjusted, 100, issued, rights
    )
    handle = ql.YieldTermStructureHandle(curve)
    bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(handle, 0.03, 0.01), 500))
    return bond.cleanPrice()


def test_a_bonds_call_schedule_against_quantlib():
    calls = {2026: 106, 2027: 104, 2028: 102, 2029: 100, 2030: 100}
    bond = loan(
        rate=0.08,
        frequency=2,
        repayment="bullet",
        origination_date="2023-11-07",
        maturity_date="2031-11-01",
        exercise=[f"{year}-11-01" for year in calls],
        penalty="6% until:2027-11-01 then 4% until:2028-11-01 then 2% until:2029-11-01",
    )
    price = pp.price(bond, pp.Curve.flat(0.03, date="2025-06-15"), HULL_WHITE).price
    assert price == approx(112.40, abs=0.005)
    assert price == approx(quantlib_callable(calls), abs=0.001)


KINDS = pp.Book(
    balance=1e5,
    rate=0.055,
    term_months=120,
    amortization_months=360,
    penalty=[
        "yield-maintenance",
        "yield-maintenance until:84",
        "interest-differential until:60 then 2-1",
        "make-whole:25bp until:100 fee:300",
        "L(24),YM1(92),O(4)",
        "YM1(24),Def(60),1%(12),O(24)",
        "make-whole",
        "yield-maintenance cap:6%",
        "make-whole",
        "2% fee:500",
    ],
    servicing=[0] * 6 + [0.005] * 2 + [0] * 2,
    background_penalty=[True] * 8 + [False] * 2,
    spread=0.004,
)


def test_the_engines_agree_at_a_fixed_speed():
    exact = pp.price(KINDS.replace(exercise="none"), CURVE, HULL_WHITE, prepayment="cpr:10%")
    result = pp.simulate(KINDS, CURVE, HULL_WHITE, prepayment="cpr:10%", paths=2048)
    assert (np.abs(result.price - exact.price) < 3 * result.std_error).all()
    pricer = pp.MonteCarloPricer(prepayment="cpr:10%", paths=2048)
    assert pricer.value(KINDS, CURVE, HULL_WHITE).price == approx(exact.price, abs=0.01)


def test_the_engines_agree_on_borrowers_who_refinance():
    exact = pp.price(KINDS, CURVE, HULL_WHITE, prepayment=SCurve(ramp=0))
    result = pp.simulate(KINDS, CURVE, HULL_WHITE, prepayment=SCurve(ramp=0), paths=2048)
    assert (np.abs(result.price - exact.price) < 3 * result.std_error).all()


def test_a_speed_pays_what_the_same_speed_as_a_function_pays():
    book = KINDS.take(range(8))
    speed, function = (
        pp.cash_flows(book, CURVE, HULL_WHITE, prepayment=each, paths=64).penalty
        for each in ("cpr:10%", lambda month: 1 - 0.9 ** (1 / 12))
    )
    assert speed.to_numpy() == approx(function.to_numpy(), abs=1e-8)


def test_only_those_who_refinance_pay_where_movers_do_not():
    contract, movers = loan(rate=0.07, penalty="2%", background_penalty="no"), 1 - 0.94 ** (1 / 12)
    flows = pp.cash_flows(contract, CURVE, prepayment=SCurve(ramp=0, turnover=0.06))
    refinanced = flows.prepayment - movers * (flows.balance + flows.prepayment)
    assert flows.penalty.to_numpy() == approx(0.02 * refinanced.to_numpy(), abs=1e-12)
    with pytest.raises(pp.InputError, match=r"background_penalty.*does not tell them"):
        pp.simulate(contract, CURVE, HULL_WHITE, prepayment="ots", paths=64)


@pytest.mark.parametrize("exercise", ["anytime", "payment-dates"])
def test_make_whole_at_the_loans_spread_leaves_no_option(exercise):
    contract = loan(rate=0.06, penalty="make-whole:50bp", spread=0.005, exercise=exercise)
    assert pp.price(contract, CURVE, HULL_WHITE).option_value == approx(0, abs=1e-6)
    assert pp.life(contract, CURVE, HULL_WHITE).exercise_probability == approx(0, abs=1e-6)


def test_whoever_may_leave_at_any_time_does_so_just_before_the_loan_closes():
    window = "lockout until:23.999 then none until:24 then lockout until:120"
    pair = [loan(**BULLET, penalty=window), loan(**BULLET, exercise=["2Y"])]
    values = pp.price(pair, CURVE, HULL_WHITE).value
    assert values[0] == approx(values[1], abs=0.003)


def test_a_fee_is_the_same_share_of_a_bullet():
    pair = [loan(**BULLET, balance=25_000, penalty=each) for each in ("fee:500", "2%")]
    values = pp.price(pair, CURVE, HULL_WHITE).value
    assert values[0] == approx(values[1], rel=1e-12)


def test_key_rates_without_the_option_see_the_formula():
    book = KINDS.take([0, 3])
    ladders = (
        pp.ladder(each, CURVE, HULL_WHITE, prepayment="cpr:10%")
        for each in (book, book.replace(exercise="none"))
    )
    with_option, without = ladders
    for tenor, value in with_option.values_no_option.items():
        assert value == approx(without.values[tenor], rel=1e-6, abs=1e-6)


@settings(max_examples=10)
@given(st.floats(0.03, 0.09), st.integers(1, 59), st.sampled_from(["make-whole", "3%", "fee:2"]))
def test_a_longer_phase_never_lowers_the_value_nor_lifts_it_over_the_payoff(rate, end, kind):
    loans = [
        loan(rate=rate, term_months=60, penalty=f"{kind} until:{until} to:60".removesuffix(limit))
        for until in (end, end + 1)
        for limit in [" to:60" * (kind != "make-whole")]
    ]
    shorter, longer = pp.price(loans, CURVE, HULL_WHITE).value
    assert shorter - 0.002 <= longer <= 100 + loans[1].penalty_today(CURVE) + 1e-6
