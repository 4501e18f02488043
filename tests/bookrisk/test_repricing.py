"""A book followed along scenario paths."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import prepay as pp
from bookrisk.repricing import revalue
from bookrisk.scenarios import GivenScenarios, HJMScenarios
from montecarlo import MonteCarloPricer
from termstructure import TwoFactorHJM

CURVE = pp.Curve.from_zero_rates([1, 2, 5, 10], [0.04, 0.041, 0.043, 0.046], date="2025-06-30")
MODEL = pp.HullWhite(0.01, 0.1)
QUARTERS = np.arange(7) / 4
PLAIN = {"steps_per_year": 12, "threads": 1}


def loan(**terms):
    return pp.Loan(**{"balance": 100, "rate": 0.045, "term_months": 60, **terms})


def paths_of(sigma, count, times=QUARTERS):
    return HJMScenarios(TwoFactorHJM(sigma, 0.1, 0)).generate(CURVE, times, count, 0)


def worth(found, paths):
    """The value and all cash so far, in today's money."""
    return found.value / paths.numeraire + np.cumsum(found.carried / paths.numeraire, axis=0)


def shifted(*sizes):
    """One path with a parallel shift every half year."""
    times = np.arange(1, len(sizes) + 1) / 2
    return GivenScenarios([1], np.reshape(sizes, (-1, 1, 1)), times=times).generate(CURVE, times)


@pytest.mark.parametrize("prepayment", [None, "cpr:20%"])
def test_on_the_forwards_nothing_is_gained_or_lost(prepayment):
    loans = [
        loan(exercise="none", term_months=9),
        loan(exercise="none", term_months=None, maturity_date="2029-03-11", frequency=4),
        loan(exercise="none", side="liability", repayment="bullet", frequency=1),
        loan(rate=0.08, exercise="payment-dates", frequency=1, penalty="2%"),
        loan(rate=0.08, exercise=["9M"], penalty="3-2-1"),
        loan(rate=0.08, penalty="yield-maintenance"),
        loan(rate=0.08, exercise="none", penalty="make-whole:20bp until:40", servicing=0.005),
        loan(rate=0.08, exercise="none", penalty="YM1(8),D(6),3%(12),O(34)"),
        loan(rate=0.08, exercise="none", penalty="2% until:2026-02-10 then make-whole fee:1"),
        loan(rate=0.08, exercise="none", penalty="make-whole", background_penalty="no"),
    ]
    paths = paths_of(0, 1)
    for each in loans:
        found = revalue(each, paths, pp.Normal(0), prepayment=prepayment, **PLAIN)
        assert worth(found, paths) == pytest.approx(found.value[0, 0], abs=1e-8)


def test_value_and_cash_together_are_a_martingale():
    """With exercise on the paths' own dates, and the lattice's model as the scenarios'."""
    paths, terms = paths_of(0.01, 4096), {"frequency": 4, "exercise": "payment-dates"}
    for each in loan(**terms), loan(side="liability", repayment="bullet", rate=0.042, **terms):
        found = revalue(each, paths, MODEL, threads=1)
        assert worth(found, paths).mean(axis=1) == pytest.approx(found.value[0, 0], abs=0.015)
        assert 0.1 < np.mean(found.balance[-1] == 0) < 0.9


@pytest.mark.parametrize(
    "terms",
    [{}, {"penalty": "3-2-1"}, {"refinancing_cost": 0.01}, {"servicing": 0.005, "delay_days": 24}],
)
def test_a_prepaid_loan_stays_gone(terms):
    found = revalue(loan(**terms), shifted(-0.035, 0.03), MODEL, **PLAIN)
    flows = loan(**terms).cash_flows()[:6]
    owed = flows["balance"].iloc[-1] * (1.03 if "penalty" in terms else 1)
    assert found.cash[1, 0] == pytest.approx(flows["cash_flow"].sum() + owed, rel=1e-3)
    assert not found.value[1:].any()
    assert not found.cash[2:].any()


@pytest.mark.parametrize("penalty", ["yield-maintenance", "make-whole"])
def test_background_prepayment_pays_a_formula_at_the_paths_rates(penalty):
    terms = {"repayment": "bullet", "exercise": "none", "penalty": penalty}
    paths = GivenScenarios([1], np.full((1, 1, 1), -0.02), times=[1 / 12]).generate(CURVE, [1 / 12])
    cash = [
        revalue(loan(**terms | changes), paths, MODEL, prepayment="cpr:20%", **PLAIN).cash[1, 0]
        for changes in ({}, {"penalty": None})
    ]
    charge = loan(**terms, term_months=59).penalty_today(paths.curve_at(1, paths.states[1, 0]))
    assert charge > 9
    assert cash[0] - cash[1] == pytest.approx((1 - 0.8 ** (1 / 12)) * charge)


def test_a_date_of_exercise_that_has_passed_is_not_used():
    paths = shifted(0.02, -0.03)
    missed = revalue(loan(exercise=["6M"]), paths, MODEL, **PLAIN)
    assert missed.value[2] == pytest.approx(revalue(loan(exercise="none"), paths).value[2])
    assert not revalue(loan(exercise=["1Y"]), paths, MODEL, **PLAIN).value[2].any()


def test_a_lognormal_floor_gives_way_and_says_so():
    paths, each = shifted(-0.05), loan(lockout_months=60)
    found = revalue(each, paths, pp.Lognormal(0.2), **PLAIN)
    assert found.value == pytest.approx(revalue(loan(exercise="none"), paths).value)
    assert "floor was lowered to fit, by at most 101 bp" in found.notes[-1]


def test_behavioural_prepayment_follows_the_path():
    def keen(month):
        return 0.1 * (month.incentive > 0)

    pricer = MonteCarloPricer(prepayment=keen, paths=32, threads=1, refinancing_spread=0)
    each, times = loan(repayment="bullet", rate=0.04), np.arange(1, 5) / 12
    rates = np.array([[0, -0.02], [0, -0.02], [0, 0.02], [0, 0.02]])[..., None]
    paths = GivenScenarios([1], rates, times=times).generate(CURVE, times)
    found = revalue(each, paths, MODEL, pricer=pricer)
    assert found.balance[-1] == pytest.approx([100, 81])
    assert found.cash[1] == pytest.approx([4 / 12, 4 / 12 + 10])
    assert 0.85 < found.value[-1, 1] / 81 < 0.95


def test_the_grid_follows_exact_values_on_any_executor():
    book = pp.Book(balance=10, rate=np.linspace(0.03, 0.055, 10), term_months=120)
    paths = HJMScenarios(TwoFactorHJM(0.007, 0.5, 0.006)).generate(CURVE, [0.5, 1], 50, 0)
    grid, exact = (revalue(book, paths, MODEL, repricing=x, **PLAIN) for x in ("grid", "exact"))
    misses = np.abs(worth(grid, paths) - worth(exact, paths))[-1]
    assert 0 < np.median(misses) < 0.01 * worth(exact, paths)[-1].std()
    assert grid.error[-1] > 0 == exact.error[-1]
    with ThreadPoolExecutor(3) as pool:
        pooled = revalue(book, paths, MODEL, steps_per_year=12, executor=pool)
    assert np.array_equal(pooled.value, grid.value)
