from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import prepay as pp
from greeks.exposure import slopes
from greeks.key_rates import labelled_tents

from cases import (
    BOOK,
    CONVERGED,
    CURVE,
    HULL_WHITE,
    LOGNORMAL,
    MODELS,
    loan,
    model_name,
)


class OwnEngine:
    """A user's pricer with nothing but `value`, so that every slope is by bump and refit."""

    def __init__(self, **options):
        self.value = pp.LatticePricer(**options).value


def stacked(by_tenor):
    return np.array(list(by_tenor.values()))


@pytest.mark.parametrize("model", MODELS, ids=model_name)
def test_converged_duration_and_convexity(model):
    result = pp.greeks(BOOK, CURVE, model)
    assert result.duration == approx(CONVERGED[model]["duration"], abs=0.003)
    assert result.convexity == approx(CONVERGED[model]["convexity"], abs=3)


@pytest.mark.parametrize("model", MODELS, ids=model_name)
@pytest.mark.slow
def test_no_steps_as_the_curve_moves(model):
    values = stacked(pp.ladder(BOOK, CURVE, model, np.arange(-125, 126) / 1e4).values)
    down, base, up = values[:-50], values[25:-25], values[50:]
    duration, convexity = (down - up) / base / 0.005, (up + down - 2 * base) / base / 0.0025**2
    # A step shows as a distance from the average of the neighbours, 1 bp to either side.
    assert np.abs(np.diff(duration, 2, axis=0)).max() / 2 < 0.005
    assert np.abs(np.diff(convexity, 2, axis=0)).max() / 2 < 5


@pytest.mark.parametrize("steps", [None, 12])
@pytest.mark.parametrize("model", MODELS, ids=model_name)
def test_adjoint_against_bump_and_refit(model, steps):
    asked = {"key_rates": True, "vega_buckets": ["1Y", "5Y", "20Y"]}
    ours = pp.greeks(BOOK, CURVE, model, steps_per_year=steps, **asked)
    bumped = pp.greeks(BOOK, CURVE, model, pricer=OwnEngine(steps_per_year=steps), **asked)
    assert stacked(ours.key_rates) == approx(stacked(bumped.key_rates), abs=0.025)
    assert ours.spread_duration == approx(bumped.spread_duration, abs=0.01)
    shares = (stacked(result.vega_buckets) / result.vega for result in (ours, bumped))
    assert next(shares) == approx(next(shares), abs=0.05 if steps else 0.015)


@pytest.mark.parametrize("model", MODELS, ids=model_name)
def test_the_sweep_alone_gives_the_duration_within_a_tenth(model):
    found = pp.LatticePricer().slopes(BOOK, CURVE, model, [np.ones_like], [])
    assert -found.curve[0] / found.valuation.value == approx(CONVERGED[model]["duration"], abs=0.1)


@pytest.mark.parametrize("model", [pp.Lognormal(0.2, shift=0.01), HULL_WHITE], ids=model_name)
def test_the_sweep_is_the_exact_derivative_of_a_plain_lattice(model):
    book = BOOK.replace(side=["asset", "liability"] * 3)
    pricer, tilt = pp.LatticePricer(steps_per_year=12, prepayment="psa:120"), np.sqrt
    up, down = (
        pricer.value(book, CURVE.shifted(lambda t, s=s: s * tilt(t)), model).value
        for s in (1e-8, -1e-8)
    )
    # Forty directions need two sets of lanes.
    found = pricer.slopes(book, CURVE, model, [np.ones_like] * 39 + [tilt], [])
    assert found.curve[-1] == approx((up - down) / 2e-8, rel=1e-5)


def test_key_rates_against_par_yields():
    tenors, yields = ["1Y", "2Y", "5Y", "10Y", "30Y"], np.array([0.04, 0.041, 0.043, 0.046, 0.049])
    curve = pp.Curve.from_par_yields(tenors, yields)
    bond = loan(rate=0.046, frequency=2, repayment="bullet", exercise="none")
    on_bond = pp.greeks(bond, curve, LOGNORMAL, key_rates="quotes", bump=1e-4).key_rates
    annuity = curve.discount(np.arange(1, 21) / 2).sum() / 2
    assert list(on_bond) == tenors
    assert list(on_bond.values()) == approx([0, 0, 0, annuity, 0], abs=1e-5)

    ours = pp.greeks(BOOK, curve, HULL_WHITE, key_rates="quotes")
    for tenor, move in zip(tenors, 5e-4 * np.eye(5), strict=True):
        up, down = (
            pp.price(BOOK, curve.with_quotes(yields + s * move), HULL_WHITE).value for s in (1, -1)
        )
        assert ours.key_rates[tenor] == approx((down - up) / 1e-3 / ours.value, abs=0.03)


@pytest.mark.parametrize("model", MODELS, ids=model_name)
@pytest.mark.slow
def test_default_theta_is_the_limit_of_the_node_formula(model):
    fine = pp.greeks(BOOK, CURVE, model, steps_per_year=240)
    assert pp.greeks(BOOK, CURVE, model).theta == approx(fine.theta, rel=0.02)


@pytest.mark.parametrize(
    "terms", [{"refinancing_cost": 0.01}, {"spread": 0.01, "frequency": 26}, {"side": "liability"}]
)
def test_node_formulas_use_the_lattices_own_nodes(terms):
    contract = loan(term_months=60, rate=0.045, **terms)
    nodes = pp.fit_lattice(CURVE, LOGNORMAL, years=5).roll_back(contract)
    options, values = nodes.option_values, nodes.values_no_option[2]
    result = pp.greeks(contract, CURVE, LOGNORMAL, steps_per_year=12)
    assert result.delta == approx(
        (options[2][2] - options[2][0]) / (values[2] - values[0]), rel=1e-4
    )
    assert result.theta == approx((options[2][1] - options[0][0]) * 6, abs=1e-4)


def test_a_zero_coupon_bond():
    zero = loan(rate=0, term_months=48, repayment="bullet", exercise="none")
    result = pp.greeks(zero, CURVE, LOGNORMAL, key_rates=True, bump=1e-4)
    assert [result.duration, result.spread_duration, result.convexity] == approx(
        [4, 4, 16], rel=1e-6
    )
    assert result.dv01 == approx(4e-4 * 100 * CURVE.discount(4.0))
    assert [result.key_rates[key] for key in ("2Y", "3Y", "5Y")] == approx([0, 2, 2], abs=1e-6)
    assert [result.delta, result.gamma, result.theta, result.vega, result.option_duration] == [
        0
    ] * 5


@settings(max_examples=40)
@given(
    st.builds(
        loan,
        rate=st.sampled_from([0, 0.03, 0.05, 0.055, 0.225]),
        term_months=st.sampled_from([0, 1, 2, 5, 60]),
        balance=st.sampled_from([0, 25, 1e9]),
        exercise=st.sampled_from(["anytime", "payment-dates", "none", ("1M", "3M")]),
        side=st.sampled_from(["asset", "liability"]),
        penalty=st.sampled_from([None, "1%", "interest-differential"]),
        delay_days=st.sampled_from([0, 0, 14]),
    ),
    st.sampled_from([*MODELS, pp.Lognormal(0.0), pp.HullWhite(0.0, 0.0)]),
    st.sampled_from([None, 1, 12]),
)
def test_greeks_are_finite_and_add_up(contract, model, steps):
    result = pp.greeks(
        contract,
        CURVE,
        model,
        key_rates=["3M", "2Y"],
        vega_buckets=["3M", "2Y"],
        steps_per_year=steps,
    )
    assert np.isfinite(result.to_frame().iloc[0, 1:].to_numpy(float)).all()
    assert sum(result.key_rates.values()) == approx(result.duration, abs=1e-6)
    assert sum(result.vega_buckets.values()) == approx(result.vega, rel=1e-9, abs=1e-9)


def test_key_rates_of_a_dear_loan_five_months_from_maturity():
    result = pp.greeks(
        loan(rate=0.225, term_months=5, exercise="payment-dates"), CURVE, LOGNORMAL, key_rates=True
    )
    assert result.duration == approx(1 / 12, abs=1e-6)  # it is prepaid at the first chance
    assert list(result.key_rates.values()) == approx([1 / 12] + [0] * 9, abs=1e-6)


def test_the_balance_does_not_change_the_duration():
    result = pp.greeks(
        pp.Book(balance=[25, 100, 1e9], rate=0.05, term_months=120), CURVE, LOGNORMAL
    )
    assert result.duration == approx(result.duration[0], rel=1e-10)


def test_the_books_total_is_one_loans_when_it_is_made_of_copies():
    alone = pp.greeks(loan(), CURVE, HULL_WHITE, key_rates=True).to_frame()
    book = [loan(balance=30), loan(balance=70)]
    total = pp.greeks(book, CURVE, HULL_WHITE, key_rates=True).total.to_frame()
    assert total.iloc[0, 1:].tolist() == approx(alone.iloc[0, 1:].tolist(), rel=1e-7)


def test_loans_without_an_option_count_in_a_plain_lattices_total_delta():
    book = [loan(rate=0.045), loan(rate=0.045, exercise="none", balance=900)]
    plain, default = (pp.greeks(book, CURVE, LOGNORMAL, steps_per_year=n) for n in (48, None))
    assert plain.total.delta == approx(default.delta[0] / 10, rel=0.03)


def test_an_aged_book_grows_at_the_forward_rate():
    # With no volatility and no payment in the way of the option, nothing else can happen.
    book = pp.Book(
        balance=100,
        rate=0.07,
        maturity_date=["2030-08-11", "2025-08-11"],
        frequency=1,
        repayment="bullet",
        exercise="2027-01-01",
    )
    model, today = pp.Normal(0.0), pp.price(book, CURVE, pp.Normal(0.0))
    later = pp.price(book.aged(0.1), CURVE.rolled(0.1), model)
    assert later.value == approx(today.value / CURVE.discount(0.1), abs=1e-9)
    assert later.accrued == approx(today.accrued + 0.7)
    paid = pp.price(book.aged(0.5), CURVE.rolled(0.5), model)
    assert paid.value[1] == approx(107)
    assert paid.option_value == approx(today.option_value / CURVE.discount(0.5), abs=1e-9)


def test_ladder():
    result = pp.ladder(loan(), CURVE, HULL_WHITE)
    assert list(result.values)[::6] == ["-300bp", "0bp", "+300bp"]
    assert result.values["+100bp"] == pp.price(loan(), CURVE.shifted(0.01), HULL_WHITE).value
    low = pp.ladder(loan(), pp.Curve.flat(0.022), LOGNORMAL)
    assert next(iter(low.values)) == "-300bp"
    assert "-300bp, -250bp" in low.notes[0]


def test_a_bump_below_a_lognormal_floor_says_so():
    assert (
        "floor after a bump of 25 bp" in pp.greeks(loan(), pp.Curve.flat(0.001), LOGNORMAL).notes[0]
    )
    assert (
        pp.greeks(loan(rate=0), pp.Curve.flat(0.001), replace(LOGNORMAL, shift=0.01)).duration > 0
    )


@pytest.mark.parametrize("model", [HULL_WHITE, LOGNORMAL], ids=model_name)
def test_key_rates_and_vegas_before_they_are_made_to_add_up(model):
    """Each raw slope is held against a revaluation, since `greeks` spreads any residual."""
    keys, pricer = [2.0, 7.0, 20.0], pp.LatticePricer()
    tents = list(labelled_tents("keys", keys).values())
    raw = slopes(pricer, BOOK, CURVE, model, tents, tents)
    result = pp.greeks(BOOK, CURVE, model, key_rates=keys, vega_buckets=keys)
    durations = -raw.curve / result.value
    for key, duration in zip(keys, durations, strict=True):
        down, up = (
            pricer.value(BOOK, CURVE.key_rate_shifted(key, step, keys), model).value
            for step in (-5e-4, 5e-4)
        )
        assert duration == approx((down - up) / 1e-3 / result.value, abs=0.025)
    assert durations.sum(axis=0) == approx(CONVERGED[model]["duration"], abs=0.1)
    assert stacked(result.key_rates) == approx(durations, abs=0.1)
    assert -model.vol_unit * raw.vol.sum(axis=0) == approx(result.vega, rel=0.02)
