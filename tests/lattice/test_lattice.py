from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import prepay as pp
from lattice.forward_induction import fit
from lattice.time_grid import Layout

from cases import BOOK, CURVE, HULL_WHITE, LOGNORMAL, MODELS, loan, model_name
from peers import textbook_value

BY_TENOR = pp.VolCurve([0, 2, 10], [0.3, 0.2, 0.12])
EXTREMES = [
    pp.Lognormal(0.8),
    pp.Lognormal(BY_TENOR, shift=0.02, node_compounding="continuous"),
    pp.BlackKarasinski(BY_TENOR, 0.9),
    pp.Normal(0.03),
    pp.HullWhite(0.0, 0.0, node_compounding="annual"),
]


@pytest.mark.parametrize("model", MODELS + EXTREMES, ids=model_name)
@pytest.mark.parametrize(
    "layout",
    [Layout(1), Layout(12), Layout(None, 0.013, (1.0, 1.003)), Layout(None, thins=True)],
    ids=str,
)
def test_every_lattice_reprices_every_zero(model, layout):
    fitted = fit(layout, 40.0, CURVE, model)
    nodes = fitted.tree.nodes
    assert nodes.branch[: nodes.start[-2]].sum(axis=1) == approx(1, abs=1e-12)
    assert nodes.branch.min() >= (0 if layout.steps_per_year else -0.1)
    bonds = np.add.reduceat(fitted.price[: nodes.start[-1]], nodes.start[:-1])
    assert bonds == approx(CURVE.discount(fitted.tree.times), abs=1e-12)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"exercise": "payment-dates", "rate": 0.07},
        {"spread": 0.012, "rate": 0.055},
        {"lockout_months": 20, "age_months": 7, "repayment": "linear"},
        {"penalty": "1-0.6-0.2", "age_months": 5},
        {"penalty": "months-of-interest:2 cap:0.7% until:20", "rate": 0.055},
        {"penalty": "1% free:30%", "original_balance": 140, "age_months": 30, "rate": 0.055},
        {"penalty": "yield-maintenance:0.1%", "interest_only_months": 20, "rate": 0.046},
        {"penalty": "interest-differential:0.3 cap:1%", "repayment": "bullet", "spread": 0.005},
        {"refinancing_cost": 0.01, "repayment": "bullet"},
        {"servicing": 0.005, "rate": 0.045},
        {"side": "liability", "repayment": "bullet", "rate": 0.04, "penalty": "0.5%"},
        {"side": "liability", "repayment": "bullet", "rate": 0.04, "refinancing_cost": 0.005},
    ],
    ids=str,
)
def test_contracts_against_a_textbook_lattice(terms):
    contract = loan(term_months=36, **{"rate": 0.047, **terms})
    ours = pp.price(contract, CURVE, pp.Lognormal(BY_TENOR), steps_per_year=12)
    assert ours.option_value > 0.005
    assert ours.value == approx(
        textbook_value(contract, CURVE, BY_TENOR(np.arange(36) / 12)), abs=1e-9
    )
    nodes = pp.fit_lattice(CURVE, pp.Lognormal(BY_TENOR), years=5).roll_back(contract)
    assert nodes.values[0][0] == approx(ours.value, abs=1e-9)
    assert nodes.values_no_option[0][0] == approx(ours.value_no_option, abs=1e-9)


def test_background_prepayment_against_a_textbook_lattice():
    contract = loan(term_months=36, rate=0.045)
    expected = textbook_value(contract, CURVE, [0.18] * 36, smm=1 - 0.8 ** (1 / 12))
    ours = pp.price(contract, CURVE, LOGNORMAL, steps_per_year=12, prepayment="cpr:20%")
    assert ours.value == approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "terms",
    [
        {"refinancing_cost": 0.02},
        {"servicing": 0.005, "exercise": "payment-dates"},
        {"maturity_date": "2030-02-11", "exercise": "payment-dates", "frequency": 2, "rate": 0.045},
        {"frequency": 26, "exercise": "payment-dates", "term_months": 60, "rate": 0.045},
        {"side": "liability", "penalty": "1%", "rate": 0.04},
    ],
    ids=str,
)
@pytest.mark.slow
def test_default_accuracy_against_the_mean_of_fine_plain_lattices(terms):
    contract = loan(**terms)
    # One plain lattice is up to 0.02 off where the bank's value jumps at the boundary.
    sizes = range(120, 720, 24)
    fine = np.mean([pp.price(contract, CURVE, HULL_WHITE, steps_per_year=n).value for n in sizes])
    assert pp.price(contract, CURVE, HULL_WHITE).value == approx(fine, abs=0.005)


def test_a_delay_costs_the_short_rate_at_which_the_loan_is_prepaid():
    # Cash that comes a month late is a bond option's payoff times a one-month zero.
    late = loan(rate=0.0, term_months=60, repayment="bullet", exercise=["2Y"], delay_days=30)
    curve, model = pp.Curve.flat(0.0), pp.Normal(0.01, node_compounding="continuous")
    lattice = pp.fit_lattice(curve, model, years=6)
    prepaid = lattice.roll_back(replace(late, delay_days=0)).exercised[24]
    longer = lattice.roll_back(replace(late, delay_days=0, term_months=61, exercise="none"))
    paid = np.where(prepaid, 100 * lattice.discounts[24], longer.values[24])
    expected = lattice.state_prices[24] @ paid
    assert lattice.roll_back(late).values[0][0] == approx(expected, abs=1e-6)


loans = st.builds(
    loan,
    rate=st.floats(0.01, 0.09),
    term_months=st.integers(1, 20).map(lambda n: 6 * n),
    repayment=st.sampled_from(["annuity", "linear", "bullet"]),
    frequency=st.sampled_from([2, 4, 12]),
    lockout_months=st.sampled_from([0, 0, 7, 24]),
    spread=st.floats(0, 0.02),
    side=st.sampled_from(["asset", "liability"]),
)
models, accuracies = st.sampled_from(MODELS), st.sampled_from([12, 5, None])


def option(contract, model, steps):
    return pp.price(contract, CURVE, model, steps_per_year=steps).option_value


def slack(steps):
    """Extrapolation keeps an order only to within its own error."""
    return 1e-10 if steps else 1e-4


@given(loans, models, accuracies)
def test_more_rights_are_worth_more(contract, model, steps):
    anytime, on_dates, never = (
        option(replace(contract, exercise=style), model, steps)
        for style in ("anytime", "payment-dates", "none")
    )
    assert anytime + slack(steps) >= on_dates >= never == 0


@given(loans, models, accuracies, st.floats(1.1, 2))
def test_the_option_rises_with_volatility(contract, model, steps, factor):
    wilder = replace(model, vol=model.vol * factor)
    assert option(contract, wilder, steps) + slack(steps) >= option(contract, model, steps)


@given(loans, models, accuracies, st.floats(0.001, 0.05))
def test_the_option_falls_with_the_penalty(contract, model, steps, penalty):
    charged = option(replace(contract, penalty=penalty), model, steps)
    assert 0 <= charged <= option(contract, model, steps) + slack(steps)


@given(loans, models, st.floats(-0.01, 0.03))
def test_oas_recovers_the_spread(contract, model, spread):
    contract = replace(contract, spread=spread, exercise="payment-dates")
    price = pp.price(contract, CURVE, model, steps_per_year=12).price
    assert pp.oas(contract, CURVE, model, price, steps_per_year=12) == approx(spread, abs=1e-8)


def test_oas_in_a_book_and_where_there_is_none():
    result = pp.price(BOOK.replace(market_price=[97.7980, 94.1832] + [None] * 4), CURVE, LOGNORMAL)
    assert result.oas[:2] == approx([0, 0.0075], abs=1e-5)
    assert result[2].oas is None
    with pytest.raises(pp.InputError, match="would rather end the contract now"):
        pp.oas(loan(), CURVE, LOGNORMAL, 101)
    edge = pp.oas(loan(), CURVE, LOGNORMAL, 100)
    prices = [pp.price(loan(spread=edge + gap), CURVE, LOGNORMAL).price for gap in (-1e-3, 1e-3)]
    assert prices[0] == approx(100, abs=1e-9)
    assert prices[1] < 99.995


@pytest.mark.parametrize(
    "terms", [{"exercise": "payment-dates"}, {}, {"side": "liability", "penalty": "1%"}]
)
def test_the_fair_rate_pays_for_the_option(terms):
    contract = loan(spread=0.005, **terms)
    fair = pp.fair_rate(contract, CURVE, HULL_WHITE)
    at_par, at_fair, short = (
        pp.price(replace(contract, rate=rate), CURVE, HULL_WHITE)
        for rate in (fair.par_rate, fair.fair_rate, (fair.par_rate + 9 * fair.fair_rate) / 10)
    )
    assert abs(at_par.value_no_option) == approx(100, abs=1e-6)
    assert at_fair.price == approx(100, abs=1e-6)
    assert short.value < at_fair.value - 1e-3


def test_life_and_exercise_probability_of_a_european_option():
    # With no drift to speak of, a zero-coupon loan on a zero curve is called half of the time.
    contract = loan(rate=0, repayment="bullet", exercise=["4Y"])
    result = pp.life(contract, pp.Curve.flat(0.0), pp.Normal(1e-4))
    assert result.life_no_option == approx(10)
    assert result.exercise_probability == approx(0.5, abs=0.005)
    assert result.expected_life == approx(7, abs=0.03)
    thinned = pp.life(contract, pp.Curve.flat(0.0), pp.Normal(1e-4), prepayment="cpr:10%")
    assert thinned.exercise_probability == approx(0.5 * 0.9**4, abs=0.005)


def test_life_of_loans_that_are_prepaid_at_once_or_never():
    book = pp.Book(balance=1, rate=[0.2, 0.0], term_months=[60, 24], repayment="linear")
    result = pp.life(book, CURVE, LOGNORMAL)
    assert result.expected_life == approx([0, 25 / 24])
    assert result.exercise_probability == approx([1, 0])


def mixed_book(count):
    rng = np.random.default_rng(1)
    return pp.Book(
        balance=rng.uniform(1, 9, count),
        rate=rng.uniform(0.02, 0.08, count),
        maturity_date=np.datetime64("2026-01-15") + 365 * rng.integers(0, 8, count),
        exercise=rng.choice(["anytime", "payment-dates", "none"], count),
        penalty=rng.choice(["", "1%", "3-2-1"], count),
        lockout_months=rng.choice([0, 12], count),
        spread=rng.choice([0, 0.01], count),
        side=rng.choice(["asset", "liability"], count),
    )


@pytest.mark.parametrize("steps", [12, None])
def test_a_loans_value_does_not_depend_on_its_book_or_on_threads(steps):
    book = mixed_book(1500)
    whole = pp.price(book, CURVE, LOGNORMAL, steps_per_year=steps, threads=1).value
    assert (pp.price(book, CURVE, LOGNORMAL, steps_per_year=steps, threads=3).value == whole).all()
    for row in range(0, 1500, 60):
        assert (
            pp.price(book.take([row]), CURVE, LOGNORMAL, steps_per_year=steps).value == whole[row]
        )


def test_an_executor_and_a_progress_callback():
    book, reports = mixed_book(600), []
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        remote = pp.price(
            book, CURVE, LOGNORMAL, executor=pool, progress=lambda *done: reports.append(done)
        )
    assert (remote.value == pp.price(book, CURVE, LOGNORMAL).value).all()
    assert reports == sorted(reports)
    assert reports[0] < reports[-1] == (600, 600)


def test_too_many_steps_are_refused():
    with pytest.raises(pp.InputError, match="limit is 40,000"):
        pp.price(loan(), CURVE, LOGNORMAL, steps_per_year=100_000)


@pytest.mark.parametrize("steps", [1, None])
@pytest.mark.parametrize(
    "terms",
    [
        {"delay_days": 45, "frequency": 1, "repayment": "bullet"},
        {"frequency": 26},
        {"frequency": 3, "lockout_months": 6, "rate": 0.1},
    ],
    ids=str,
)
def test_a_longer_loan_beside_it_changes_nothing(terms, steps):
    short = loan(term_months=36, exercise="payment-dates", **terms)
    alone, together = (
        pp.price(book, CURVE, HULL_WHITE, steps_per_year=steps).value[0]
        for book in ([short], [short, replace(short, term_months=72)])
    )
    assert alone == together


def test_a_delayed_bullet_against_a_finite_difference_solver():
    late = loan(
        rate=0.045,
        term_months=60,
        repayment="bullet",
        frequency=1,
        exercise="payment-dates",
        delay_days=45,
    )
    assert pp.price(late, pp.Curve.flat(0.045), HULL_WHITE).price == approx(97.381, abs=0.002)


@pytest.mark.parametrize(("months", "cost", "spread"), [(60, 0.02, 0.013), (120, 0.03, 0.008)])
def test_oas_above_par_with_a_refinancing_cost(months, cost, spread):
    contract = loan(rate=0.06, term_months=months, refinancing_cost=cost, spread=spread)
    price = pp.price(contract, CURVE, LOGNORMAL).price
    assert price > 100
    assert pp.oas(contract, CURVE, LOGNORMAL, price) == approx(spread, abs=1e-7)


def test_loans_due_today_and_pass_throughs_have_an_oas_and_a_fair_rate():
    due = loan(maturity_date=CURVE.date, spread=0.01, market_price=100)
    result = pp.price([due, loan(market_price=98)], CURVE, LOGNORMAL)
    assert result.oas[0] == 0.01
    assert "due today" in result.notes[0]
    pool = loan(servicing=0.005, delay_days=24)
    fair = pp.fair_rate([due, pool], CURVE, LOGNORMAL)
    assert fair.option_bp[0] == 0
    at_fair = pp.price(replace(pool, rate=fair.fair_rate[1]), CURVE, LOGNORMAL).price
    assert at_fair == approx(100 * CURVE.discount(24 / 360), abs=1e-6)
