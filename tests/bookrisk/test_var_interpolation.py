"""Interpolated value at risk, against pricing every path."""

import numpy as np
import pytest

import prepay as pp
from bookrisk.repricing.proxy import Grid, Priced, ValueProxy
from bookrisk.var import value_at_risk
from termstructure import TwoFactorHJM

CURVE, MODEL = pp.Curve.flat(0.04), pp.HullWhite(0.01, 0.05)
HJM = TwoFactorHJM(0.007, 0.5, 0.006)
PLAIN = {"steps_per_year": 12, "threads": 1}
MORTGAGES = pp.Book(balance=10, rate=np.linspace(0.035, 0.05, 8), term_months=120)


def is_covered(grid, exact):
    """Whether the stated error covers the value at risk and the shortfall on every date."""
    ours, theirs = (each.to_frame()[["var", "expected_shortfall"]] for each in (grid, exact))
    stated = grid.to_frame()["interpolation_error"] * ours["var"].abs()
    return ((ours - theirs).abs().max(axis=1) <= stated + 1e-9).all()


@pytest.mark.parametrize(
    "terms",
    [
        {"penalty": ["2%", "3-2-1", None, None] * 2, "side": ["asset"] * 7 + ["liability"]},
        {"refinancing_cost": 0.01, "rate": np.linspace(0.042, 0.052, 8)},
        {"penalty": "yield-maintenance"},
    ],
    ids=["penalties and a deposit", "refinancing cost", "yield maintenance"],
)
def test_interpolation_is_within_a_percent_and_states_its_error(terms):
    book = MORTGAGES.replace(**terms)
    settings = {"hjm": HJM, "horizon": "2m", "paths": 60, "confidence": 0.9, **PLAIN}
    grid, exact = (
        value_at_risk(book, CURVE, MODEL, repricing=way, **settings) for way in ("grid", "exact")
    )
    assert grid.var == pytest.approx(exact.var, rel=0.002)
    assert exact.interpolation_error == 0
    assert is_covered(grid, exact)
    assert grid.interpolation_error < 0.01


def test_a_large_books_first_grid_is_measured_against_exact_prices():
    book = pp.Book(balance=1, rate=np.linspace(0.03, 0.05, 256), term_months=36)
    grid, exact = (
        value_at_risk(book, CURVE, MODEL, hjm=HJM, horizon="1m", paths=40, repricing=way)
        for way in ("grid", "exact")
    )
    assert (grid.value, grid.var) == pytest.approx((exact.value, exact.var), rel=1e-12)
    assert np.abs(grid.losses - exact.losses).max() < 0.01 * exact.var
    assert is_covered(grid, exact)
    assert grid.interpolation_error < 0.01


def test_the_error_of_a_large_book_includes_its_lines():
    rates = np.random.default_rng(0).uniform(0.02, 0.04, 400)
    book = pp.Book(balance=1, rate=rates, term_months=36)
    settings = {"hjm": HJM, "horizon": "2m", "paths": 24, "confidence": 0.9}
    lines, each = (value_at_risk(book, CURVE, MODEL, pooling=x, **settings) for x in (True, False))
    assert "followed as 49 lines" in " ".join(lines.notes)
    assert each.interpolation_error == 0 < lines.interpolation_error < 0.03
    assert lines.var != each.var
    assert lines.value == pytest.approx(each.value, rel=1e-12)
    assert is_covered(lines, each)


def test_an_early_horizon_is_refined_too():
    bill = pp.Loan(balance=100, rate=0, term_months=6, repayment="bullet", exercise="none")
    found = value_at_risk(bill, CURVE, hjm=HJM, horizon="6m", paths=300, threads=1)
    assert found.to_frame()["interpolation_error"].max() < 0.001


@pytest.mark.parametrize("kind", ["receiver-swaption", "payer-swaption"])
def test_bonds_swaps_and_an_option_at_its_expiry_need_no_interpolation(kind):
    bank = pp.BankingBook(
        kind=[kind, "bond", "swap"],
        balance=[100, 30, 120],
        rate=0.04,
        term_months=[60, 120, 24],
        expiry_months=[1, None, None],
        side=["asset", "asset", "liability"],
    )
    grid, exact = (
        value_at_risk(bank, CURVE, MODEL, hjm=HJM, horizon="2m", paths=100, repricing=way, **PLAIN)
        for way in ("grid", "exact")
    )
    assert any("interpolated" in note for note in grid.notes)
    assert grid.losses == pytest.approx(exact.losses, abs=1e-8)


def test_a_boundary_at_the_grids_end_sends_nobody_away_from_its_middle():
    """One line just reaches the boundary, and a path lies far out across the lines."""
    ticks, across = np.linspace(-4, 4, 9), np.array([[-2.0, 3.0], [-2.0, 3.0]])
    stays = [3.3, 10, 60, 200, 370, 525, 700, 900, 1200]
    reaches = [0, 0, 40, 190, 360, 515, 690, 890, 1190]
    gaps = np.array([*stays, *reaches])[:, None] / 1e4
    grid = Grid(np.zeros((18, 1)), ticks, np.array([0.0, -4.0]), across, 0.005)
    priced = Priced(gaps, gaps == 0, np.ones((1, 1)), np.ones(1, np.bool_))
    proxy = ValueProxy.of(priced, grid, MORTGAGES.take([0]), np.zeros(1))
    found, leaves = proxy.at(grid.weights(np.arange(2)), slice(0, 1), 0, priced.payoffs)
    assert leaves[:, 0].tolist() == [False, True]
    assert found[0, 0] == pytest.approx(0.034, abs=0.001)
