"""The lattice against figures that others computed."""

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

import prepay as pp

from cases import (
    BOOK,
    CONVERGED,
    CURVE,
    HULL_WHITE,
    MODELS,
    NO_OPTION,
    SHERRIS_CURVE,
    SHERRIS_LOAN,
    SHERRIS_MODEL,
    loan,
    model_name,
)
from peers import gaussian1d_option


def test_sherris_option_value():
    result = pp.price(SHERRIS_LOAN, SHERRIS_CURVE, SHERRIS_MODEL, steps_per_year=12)
    assert round(result.option_value, 3) == 26.422
    assert result.value_no_option == approx(10_000, abs=1e-5)
    par_rate = pp.fair_rate(SHERRIS_LOAN, SHERRIS_CURVE, SHERRIS_MODEL).par_rate
    assert par_rate / 12 * 10_000 == approx(53.035577, abs=1e-5)


def test_sherris_tables():
    lattice = pp.fit_lattice(SHERRIS_CURVE, SHERRIS_MODEL, years=1)
    printed = [6.65, 6.498, 6.408, 6.376, 6.158, 6.206, 6.205, 6.315, 6.214, 6.481, 6.509, 6.657]
    assert lattice.medians * 100 == approx(printed, abs=0.0012)
    assert lattice.rates[2] * 100 == approx([5.67632, 6.408, 7.23399], abs=0.0012)
    assert lattice.state_prices[2] == approx([0.24739, 0.49463, 0.24723], abs=1e-5)
    nodes = lattice.roll_back(SHERRIS_LOAN)
    assert nodes.values_no_option[1] == approx([10_035.30, 9_967.96], abs=0.005)
    assert nodes.option_values[2] == approx([61.72302, 20.15075, 4.78996], abs=1e-5)
    assert nodes.exercised[2].tolist() == [True, False, False]
    assert nodes.boundary.iloc[0] == lattice.rates[2][0]
    assert nodes.exercise_probabilities[:3].tolist() == [0, 0, 0.25]


FABOZZI = pp.Curve.from_par_yields([1, 2, 3, 4], [0.035, 0.042, 0.047, 0.052], compounding="annual")


@pytest.mark.parametrize(
    ("vol", "terms", "value"),
    [
        (0.1, {"exercise": "none"}, 104.643),
        (0.1, {}, 102.899),
        (0.1, {"penalty": "2-2-1"}, 103.942),
        (0.1, {"side": "liability"}, -105.327),
        (0.2, {}, 102.108),
    ],
)
def test_fabozzi_bond(vol, terms, value):
    bond = loan(
        rate=0.065,
        term_months=48,
        frequency=1,
        repayment="bullet",
        **{"exercise": "payment-dates", **terms},
    )
    model = pp.Lognormal(vol, node_compounding="annual")
    assert pp.price(bond, FABOZZI, model, steps_per_year=1).value == approx(value, abs=1e-3)


def test_fabozzi_rates():
    model = pp.Lognormal(0.1, node_compounding="annual")
    rates = pp.fit_lattice(FABOZZI, model, years=4, steps_per_year=1).rates
    assert rates[1] * 100 == approx([4.4448, 5.4289], abs=1e-4)
    assert rates[2] * 100 == approx([4.696, 5.735, 7.005], abs=5e-4)


def test_hulls_trinomial_tree():
    curve = pp.Curve.from_zero_rates([1, 2, 3], [0.03824, 0.04512, 0.05086])
    lattice = pp.fit_lattice(curve, pp.HullWhite(0.01, 0.1), years=3, steps_per_year=1)
    assert lattice.rates[1] * 100 == approx([3.473, 5.205, 6.937], abs=5e-4)
    assert lattice.state_prices[1] == approx([0.1604, 0.6417, 0.1604], abs=5e-5)
    assert [len(prices) for prices in lattice.state_prices] == [1, 3, 5, 5]


@pytest.mark.parametrize("model", MODELS, ids=model_name)
def test_converged_values(model):
    result = pp.price(BOOK, CURVE, model)
    assert result.value_no_option == approx(NO_OPTION, abs=1e-8)
    assert result.value == approx(CONVERGED[model]["value"], abs=0.001)


def test_recorded_gaussian1d_values():
    book = pp.Book(
        balance=100,
        rate=[0.055, 0.05],
        term_months=[360, 120],
        repayment=["annuity", "linear"],
        exercise="payment-dates",
    )
    result = pp.price(book, pp.Curve.flat(0.045), HULL_WHITE)
    assert result.option_value == approx([13.8964, 2.9686], abs=0.001)


@pytest.mark.parametrize(
    "terms",
    [
        {"term_months": 48},
        {"term_months": 180, "frequency": 2, "rate": 0.045},
        {"term_months": 84, "frequency": 4, "repayment": "linear", "rate": 0.06},
        {"term_months": 120, "frequency": 1, "amortization_months": 300},
    ],
)
def test_quantlib_gaussian1d_on_amortising_loans(terms):
    contract = loan(exercise="payment-dates", **terms)
    ours = pp.price(contract, pp.Curve.flat(0.045), HULL_WHITE).option_value
    assert ours == approx(gaussian1d_option(contract, 0.045, HULL_WHITE), abs=0.001)


@pytest.mark.parametrize("expiry", [0.03, 0.37, 2.0, 7.9])
@pytest.mark.parametrize("reversion", [1e-7, 0.1])
def test_european_option_on_a_zero_converges_to_the_closed_form(expiry, reversion):
    curve = ql.YieldTermStructureHandle(
        ql.FlatForward(0, ql.NullCalendar(), 0.002, ql.Actual365Fixed())
    )
    expected = 100 * ql.HullWhite(curve, reversion, 0.01).discountBondOption(
        ql.Option.Call, 1.0, expiry, 10.0
    )
    zero = loan(rate=0, repayment="bullet", exercise=[expiry])
    ours = pp.price(zero, pp.Curve.flat(0.002), pp.HullWhite(0.01, reversion))
    assert ours.option_value == approx(expected, abs=0.002)


def test_hull_white_volatility_by_tenor_against_the_closed_form():
    model, expiry = pp.HullWhite(pp.VolCurve([1, 3, 5], [0.004, 0.012, 0.006]), 0.05), 6.0
    times = (np.arange(6000) + 0.5) / 1000
    variance = np.sum((model.vol_at(times) * np.exp(-0.05 * (expiry - times))) ** 2) / 1000
    deviation = np.sqrt(variance) * (1 - np.exp(-0.05 * 4)) / 0.05
    expected = 100 * ql.blackFormula(ql.Option.Call, 1.0, 1.0, deviation)
    zero = loan(rate=0, repayment="bullet", exercise=[expiry])
    assert pp.price(zero, pp.Curve.flat(0.0), model).option_value == approx(expected, abs=0.002)
