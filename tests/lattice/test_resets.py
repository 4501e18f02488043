"""Rates that step or reset, on the lattice and in the simulator. All the loans are made up."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import norm

import prepay as pp

CURVE = pp.Curve.from_zero_rates(
    ["1Y", "2Y", "5Y", "10Y", "30Y"], [0.04, 0.041, 0.043, 0.046, 0.049]
)
MODEL = pp.HullWhite(0.01, 0.03)
HYBRID = {
    "balance": 100,
    "rate": 0.0625,
    "term_months": 360,
    "index": "6M",
    "margin": 0.0275,
    "reset_months": 6,
    "next_reset_months": 60,
    "rate_floor": 0.0275,
    "first_cap": 0.02,
    "periodic_cap": 0.01,
    "rate_cap": 0.1125,
    "spread": 0.0225,
    "exercise": "payment-dates",
}
SHORT = HYBRID | {"term_months": 96, "next_reset_months": 24}
FIXED_TERMS = "balance", "rate", "term_months", "spread", "exercise"


def price(terms, curve=CURVE, model=MODEL, **options):
    return pp.price(pp.Loan(**terms), curve, model, threads=1, **options)


@pytest.mark.parametrize(
    ("exercise", "expected"),
    [("payment-dates", (97.1527, 3.358, -128.5)), ("none", (100.9182, 5.328, 12.1))],
)
def test_a_capped_hybrid_against_a_separate_pricer(exercise, expected):
    """The figures come from a pricer with exact monthly steps that shares no code with this."""
    greeks = pp.greeks(pp.Loan(**HYBRID | {"exercise": exercise}), CURVE, MODEL)
    assert greeks.value == approx(expected[0], abs=0.005)
    assert greeks.duration == approx(expected[1], abs=0.01)
    assert greeks.convexity == approx(expected[2], abs=3)


@pytest.mark.parametrize(("limit", "strike"), [("rate_floor", 0.04), ("rate_cap", 0.05)])
def test_a_floor_or_a_cap_is_hull_and_whites_strip_of_bond_options(limit, strike):
    starts, a, vol, sign = np.arange(1, 20) / 4, 0.03, 0.01, 1 if limit == "rate_floor" else -1
    spread = vol * np.sqrt(-np.expm1(-2 * a * starts) / (2 * a)) * -np.expm1(-a / 4) / a
    bond, cash = (1 + strike / 4) * CURVE.discount(starts + 0.25), CURVE.discount(starts)
    d = np.log(bond / cash) / spread + spread / 2
    strip = 100 * (bond * norm.cdf(sign * d) - cash * norm.cdf(sign * (d - spread))).sum()
    terms = {"balance": 100, "rate": 4 / CURVE.discount(0.25) - 4, "term_months": 60, "margin": 0}
    terms |= {"frequency": 4, "reset_months": 3, "repayment": "bullet", "exercise": "none"}
    assert abs(strip) > 0.9
    assert price(terms | {limit: strike}).price == approx(100 + strip, abs=0.001)


@settings(max_examples=12)
@given(
    frequency=st.sampled_from([1, 4, 12]),
    years=st.integers(2, 12),
    repayment=st.sampled_from(["annuity", "linear", "bullet"]),
    exercise=st.sampled_from(["none", "payment-dates"]),
    model=st.sampled_from([MODEL, pp.Lognormal(0.25)]),
    prepayment=st.sampled_from([None, "cpr:10%"]),
)
def test_an_uncapped_floater_at_the_curve_is_worth_par(
    frequency, years, model, prepayment, **terms
):
    terms |= {"balance": 100, "term_months": 12 * years, "frequency": frequency, "margin": 0}
    terms |= {"rate": frequency * (1 / CURVE.discount(1 / frequency) - 1)}
    terms |= {"reset_months": 12 / frequency}
    assert price(terms, model=model, prepayment=prepayment).price == approx(100, abs=2e-4)


@settings(max_examples=12)
@given(
    rate=st.floats(0.02, 0.1),
    margin=st.floats(0, 0.06),
    start=st.integers(0, 40),
    gap=st.sampled_from([1, 6, 12]),
    penalty=st.sampled_from([0, 0.02]),
)
def test_no_loan_is_worth_more_than_its_payoff(rate, margin, start, gap, penalty):
    terms = SHORT | {"rate": rate, "margin": margin, "penalty": penalty, "exercise": "anytime"}
    result = price(terms | {"next_reset_months": start, "reset_months": gap})
    assert result.price <= 100 * (1 + penalty) + 1e-9
    assert result.value <= result.value_no_option


def test_limits_are_worth_what_they_give_away():
    def without(*names):
        return price(SHORT | dict.fromkeys(names) | {"exercise": "none"} | extra).price

    extra = {"first_cap": None, "periodic_cap": None}
    assert without("rate_floor") < without() < without("rate_cap")


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"exercise": "anytime", "penalty": "months-of-interest:3"},
        {"refinancing_cost": 0.02},
        {"servicing": 0.005, "delay_days": 45, "lockout_months": 30},
        {"side": "liability", "penalty": "1%", "interest_only_months": 36},
        {"penalty": "yield-maintenance until:24", "spread": 0.005},
        {"penalty": "make-whole:50bp until:24", "servicing": 0.002, "refinancing_cost": 0.01},
        {"compounding": "semiannual", "frequency": 4, "exercise": ["3Y", "5Y"]},
    ],
)
def test_a_rate_that_may_not_move_is_a_fixed_rate(terms):
    frozen = SHORT | {"first_cap": 0, "periodic_cap": 0} | terms
    fixed = {name: SHORT[name] for name in FIXED_TERMS} | terms
    loans = [pp.Loan(**frozen), pp.Loan(**fixed)]
    values = pp.price(loans, CURVE, MODEL, prepayment="cpr:5%")
    assert values.price[0] == approx(values.price[1], abs=0.002)
    assert values.value_no_option[0] == approx(values.value_no_option[1], abs=0.001)
    lives = pp.life(loans, CURVE, MODEL, prepayment="cpr:5%").to_frame().set_index("id")
    assert lives.iloc[0].tolist() == approx(lives.iloc[1].tolist(), abs=0.02)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"exercise": "none", "index": "5Y", "reset_months": 12},
        {"refinancing_cost": 0.01, "servicing": 0.004, "penalty": "months-of-interest:2"},
        {"penalty": "interest-differential until:24", "reset_months": 1, "spread": 0.01},
        {"side": "liability", "penalty": "1%", "frequency": 4, "pass_through": 0.8},
    ],
)
def test_the_simulators_rational_borrowers_agree_with_the_lattice(terms):
    loan = pp.Loan(**SHORT | terms)
    exact = pp.price(loan, CURVE, MODEL)
    simulated = pp.simulate(loan, CURVE, MODEL, prepayment="rational", paths=2048)
    assert simulated.price == approx(exact.price, abs=3 * simulated.std_error)
    assert simulated.value_no_option == approx(exact.value_no_option, abs=0.015)


def test_a_fixed_speed_ends_the_margin_in_both_engines():
    loan = pp.Loan(**SHORT | {"exercise": "none", "spread": 0, "penalty": "2%"})
    exact = pp.price(loan, CURVE, MODEL, prepayment="cpr:20%")
    simulated = pp.simulate(loan, CURVE, MODEL, prepayment="cpr:20%", paths=2048)
    assert simulated.price == approx(exact.price, abs=3 * simulated.std_error)
    life = pp.life(loan, CURVE, MODEL, prepayment="cpr:20%").expected_life
    assert simulated.average_life == approx(life, abs=0.002)


@pytest.mark.parametrize("changes", [SHORT, {"rate_steps": {12: 0.08}}])
def test_a_model_of_borrowers_sees_the_rate_that_they_pay(changes):
    """Under these terms the rate is 8% after a year, whatever the index does."""
    terms = {name: SHORT[name] for name in FIXED_TERMS} | changes | {"rate": 0.03}
    if "index" in changes:
        terms |= {"next_reset_months": 12, "rate_floor": 0.08, "rate_cap": 0.08}

    def keen(month):
        return np.where(month.rate > 0.05, 1.0, 0.0) + 0 * month.incentive

    flows = pp.cash_flows(pp.Loan(**terms), CURVE, MODEL, prepayment=keen, paths=64)
    assert flows.period[flows.prepayment > 1e-9].tolist() == [12]
    for model in ("ots", "us-mortgage"):
        speeds = pp.cash_flows(pp.Loan(**terms), CURVE, prepayment=model).cpr
        assert speeds[13] > 2 * speeds[9]


def test_the_payment_is_recast_after_the_moves_and_then_the_level_are_limited():
    terms = SHORT | {"rate": 0.01, "next_reset_months": 3, "reset_months": 3, "rate_cap": 0.055}
    flows = pp.cash_flows(pp.Loan(**terms | {"rate_floor": 0.035}), pp.Curve.flat(0.06))
    opening = np.append(100, flows.balance[:-1])
    rates = np.repeat([0.01, 0.035, 0.045, 0.055, 0.055], 3)
    assert (12 * flows.interest / opening)[:15].tolist() == approx(rates)
    instalments = opening[:15] * rates / 12 / (1 - (1 + rates / 12) ** -(96 - np.arange(15)))
    assert flows.cash_flow[:15].tolist() == approx(instalments)


def test_expected_cash_flows_repay_the_balance():
    flows = pp.cash_flows(pp.Loan(**SHORT), CURVE, MODEL, prepayment="ots", paths=128)
    repaid = (flows.scheduled_principal + flows.prepayment).cumsum()
    assert (flows.balance + repaid).tolist() == approx([100] * 96)
    assert flows.balance.iloc[-1] == approx(0, abs=1e-9)


def test_a_stepped_coupon_is_a_schedule_of_rates():
    bullet = {"balance": 100, "rate": 0.03, "frequency": 1, "exercise": "payment-dates"}
    schedule = pp.Schedule(
        times=range(1, 7), principal=[0] * 5 + [100], rates=[0.03, 0.03, 0.05, 0.05, 0.06, 0.06]
    )
    expected = price(bullet | {"schedule": schedule}).price
    bullet |= {"repayment": "bullet", "term_months": 72, "age_months": 12}
    assert price(bullet | {"rate_steps": "5% from:36 then 6% from:60"}).price == approx(expected)
    dated = pp.Loan(
        balance=1e5, rate=0.03, maturity_date="2030-01-15", rate_steps={"2026-01-15": 0.05}
    )
    flows = dated.cash_flows("2025-11-20")
    assert (12 * flows.interest[1:3] / flows.balance[:2].to_numpy()).tolist() == approx(
        [0.03, 0.05]
    )


def test_a_loans_value_does_not_depend_on_its_book():
    book = pp.Book(
        **SHORT
        | {
            "term_months": [96, 60, 120, 96, 18],
            "next_reset_months": [24, 6, 36, 25, 24],
            "periodic_cap": [0.01, None, 0.02, 0.01, 0.01],
            "refinancing_cost": [0, 0, 0.01, 0, 0],
        }
    )
    alone = [pp.price(book.take([row]), CURVE, MODEL).value[0] for row in range(5)]
    assert pp.price(book, CURVE, MODEL).value == approx(alone, abs=1e-7)


def test_dates_and_plain_steps_agree_with_the_default():
    curve = pp.Curve.flat(0.045, date="2025-06-20")
    terms = SHORT | {"term_months": None, "maturity_date": "2031-06-03", "exercise": "anytime"}
    default = price(terms, curve)
    assert default.accrued == approx(6.25 * 17 / 360)
    assert price(terms, curve, steps_per_year=96).price == approx(default.price, abs=0.01)
    # A floater gets a step for each payment, however few are asked for.
    assert (
        price(terms, curve, steps_per_year=1).price == price(terms, curve, steps_per_year=12).price
    )


def test_greeks_hold_a_margin_that_was_left_open():
    terms = SHORT | {"index": None, "reset_months": 1, "exercise": "none"}
    margin = 0.0625 - 12 * (1 / CURVE.discount(1 / 12) - 1)
    loans = [pp.Loan(**terms | {"margin": each}) for each in (None, margin)]
    greeks = pp.greeks(loans, CURVE, MODEL, key_rates=["2Y", "10Y"])
    assert greeks.duration[0] == approx(greeks.duration[1])
    assert sum(greeks.key_rates.values()) == approx(greeks.duration)
    assert any("today's distance" in note for note in greeks.notes)
    calmer = pp.price(loans, CURVE, pp.HullWhite(0.0099, 0.03)).value
    assert greeks.vega == approx(calmer - greeks.value, rel=0.1)


def test_the_oas_and_the_fair_rate_give_their_prices():
    terms = SHORT | {"penalty": "2%"}
    assert pp.oas(pp.Loan(**terms), CURVE, MODEL, price(terms).price) == approx(0.0225, abs=1e-8)
    fair = pp.fair_rate(pp.Loan(**terms), CURVE, MODEL)
    assert price(terms | {"rate": fair.fair_rate}).price == approx(100)
    assert price(terms | {"rate": fair.par_rate}).value_no_option == approx(100)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"reset_months": None}, "reset_months: this is missing"),
        ({"rate_cap": 0.02}, "rate_cap: 2.000% is under the floor"),
        ({"index": "prime"}, "is not a market rate"),
        ({"margin": 2.75}, "margin: "),
        ({"penalty": "yield-maintenance"}, "add to:24"),
        ({"rate_steps": {36: 0.05}}, "on or after the first reset"),
        ({"rate_steps": "5% from:12 then 6% from:6"}, "not in order"),
        ({"rate_steps": "5%"}, "not a list of steps"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(pp.InputError, match=message):
        price(SHORT | terms)


def test_a_floaters_payments_need_a_curve():
    with pytest.raises(pp.InputError, match="Give a curve"):
        pp.cash_flows(pp.Loan(**SHORT))
    with pytest.raises(pp.InputError, match="depends on market rates"):
        pp.Loan(**SHORT).cash_flows()
