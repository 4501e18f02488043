"""Charts show the figures that they are given."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import prepay as pp
from bookrisk.earnings import compare_strategies
from bookrisk.var import value_at_risk
from prepay import charts
from prepay.examples import yoshifuji
from prepay.files.writers.figures import render

from cases import CURVE, SHERRIS_CURVE, SHERRIS_LOAN, SHERRIS_MODEL

MODEL, PLAIN = pp.Lognormal(0.18), {"steps_per_year": 12}
BOOK = pp.Book(balance=[100, 300], rate=[0.05, 0.04], term_months=[24, 36])


def draw(chart, *results, **keywords):
    """The chart's axes, which must be the given ones and name their units."""
    axes = Figure().add_subplot()
    assert chart(*results, axes, **keywords) is axes
    assert axes.get_title("left") and axes.get_xlabel() and "(" in axes.get_ylabel()
    return axes


def series(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


@pytest.fixture(scope="module")
def sherris():
    return pp.fit_lattice(SHERRIS_CURVE, SHERRIS_MODEL, years=1).roll_back(SHERRIS_LOAN)


def test_sherris_lattice(sherris):
    axes = draw(charts.lattice, sherris)
    assert axes.texts[0].get_text() == "6.65%\n9,973.58"  # 10,000 less his 26.42
    branches, goes_on, ended = axes.collections
    assert len(branches.get_segments()) == 2 * sum(range(12))
    assert len(goes_on.get_offsets()) + len(ended.get_offsets()) == len(axes.texts) == 78
    assert len(ended.get_offsets()) == sum("10,000.00" in text.get_text() for text in axes.texts)
    assert len(draw(charts.lattice, sherris.lattice, steps=3).texts) == 6


def test_a_large_lattice_shades_its_values():
    deposit = pp.Loan(balance=100, rate=0.04, term_months=36, side="liability", penalty="1%")
    nodes = pp.fit_lattice(CURVE, pp.HullWhite(0.01, mean_reversion=0.1), years=3).roll_back(
        deposit
    )
    axes = draw(charts.lattice, nodes)
    assert not axes.texts
    assert axes.collections[0].get_array()[0] == nodes.values[0][0]
    assert "Withdraw at or above" in series(draw(charts.exercise_boundary, nodes))


def test_exercise_boundary(sherris):
    points = series(draw(charts.exercise_boundary, sherris))["Prepay at or below"]
    assert points[np.isfinite(points[:, 1]), 1] == approx(100 * sherris.boundary.to_numpy())
    locked = sherris.lattice.roll_back(
        pp.Loan(balance=1, rate=0.06, term_months=6, exercise="none")
    )
    assert "never" in draw(charts.exercise_boundary, locked).texts[0].get_text()


def test_price_against_rates():
    lines = series(draw(charts.price_against_rates, pp.ladder(BOOK, CURVE, MODEL, **PLAIN)))
    lower = pp.price(BOOK, CURVE.shifted(-0.03), MODEL, **PLAIN)
    assert lines["With the option"][0] == approx([-300, 400])
    assert lines["Without the option"][0] == approx([-300, lower.value_no_option.sum()])


def test_key_rates():
    result = pp.greeks(BOOK, CURVE, MODEL, key_rates=["1Y", "2Y"], **PLAIN)
    for shown, duration in ((result, result.total.duration), (result[1], result.duration[1])):
        assert sum(x.get_height() for x in draw(charts.key_rates, shown).patches) == approx(
            duration
        )
    with pytest.raises(pp.InputError, match="key_rates=True"):
        charts.key_rates(pp.greeks(BOOK, CURVE, MODEL, **PLAIN))
    with pytest.raises(pp.InputError, match="cannot use a Book"):
        charts.key_rates(BOOK)


def test_hedged_against_unhedged():
    hedge = partial(pp.hedge, BOOK, CURVE, MODEL, [pp.Swap("2Y")], **PLAIN)
    result = hedge()
    for side, loss in result.worst_loss.items():
        points = series(draw(charts.hedged_against_unhedged, result))[side.capitalize()]
        assert (len(points), points[:, 1].min()) == (9, approx(-loss))
    named = hedge(scenarios={r"$\up$": 0.01, "vega shock": -0.01})
    assert len(draw(charts.hedged_against_unhedged, named).patches) == 4
    assert rb"$\up$" in render(partial(charts.hedged_against_unhedged, named), "svg")

    months = pd.DataFrame({"date": ["2024-01-31", "2024-02-29"], "unhedged": [5, -8], "hedged": 1})
    lines = series(draw(charts.hedged_against_unhedged, pp.Backtest(months, ())))
    assert lines["Unhedged"][:, 1].tolist() == [5, -3]


def test_prepayment_speeds():
    frame = pd.DataFrame({"month": [2, 1], "actual": [0.1, 0.06], "fitted": [0.09, 0.07]})
    lines = series(draw(charts.prepayment_speeds, frame))
    assert lines["Actual"] == approx(np.array([[1, 6], [2, 10]]))
    dated = draw(charts.prepayment_speeds, frame.assign(date=["2024-01-01", "2024-02-01"]))
    assert series(dated)["Fitted"][:, 1] == approx([9, 7])
    with pytest.raises(pp.InputError, match="columns actual, fitted"):
        charts.prepayment_speeds(frame[["month"]])


def test_pool_cash_flows_stack_up_to_the_whole():
    amounts = {"interest": [1, 2, 4], "scheduled_principal": 10, "prepayment": [0, 0, 100]}
    frame = pd.DataFrame({"period": [1, 2, 1], **amounts})
    assert draw(charts.pool_cash_flows, frame).patches[-1].get_data().values.tolist() == [125, 12]
    timed = draw(charts.pool_cash_flows, frame.assign(time=np.array([1, 2, 4]) / 12))
    assert timed.patches[-1].get_data().values.tolist() == [11, 12, 0, 114]


def test_rate_fan():
    rates = np.outer(np.arange(101), [0, 0.001])
    axes = draw(charts.rate_fan, [0, 1], rates)
    assert series(axes)["Median"][1] == approx([1, 5])
    assert np.unique(axes.collections[0].get_paths()[0].vertices[:, 1]) == approx([0, 0.5, 9.5])
    with pytest.raises(pp.InputError, match="a row for each path"):
        charts.rate_fan([0, 1], rates.T)


def test_convergence():
    rows = [("pseudo", 1024, 0.1), ("hybrid", 256, 0.01), ("pseudo", 256, 0.2)]
    axes = draw(charts.convergence, pd.DataFrame(rows, columns=["sampler", "paths", "std_error"]))
    assert series(axes)["pseudo"].tolist() == [[256, 0.2], [1024, 0.1]]
    assert axes.get_xscale() == axes.get_yscale() == "log"


def test_loss_distribution():
    marks = {"var": 190, "expected_shortfall": 195.5, "confidence": 0.95}
    axes = draw(charts.loss_distribution, np.arange(1, 201), **marks)
    assert [sum(bar.get_height() for bar in bars) for bars in axes.containers] == approx([95, 5])
    assert list(series(axes)) == ["95% VaR: 190.00", "Expected shortfall: 195.50"]
    assert draw(charts.loss_distribution, [0], var=0, expected_shortfall=0).patches[0].get_height()


def test_risk_by_horizon_and_against_return():
    frame = pd.DataFrame({"horizon": ["1m", "1y"], "var": [1, 3], "expected_shortfall": [2, 5]})
    assert series(draw(charts.risk_by_horizon, frame))["VaR"][:, 1].tolist() == [1, 3]
    frame = pd.DataFrame({"strategy": list("ABC"), "ear": [1, 2, 1], "gain": [5, 7, 5]})
    axes = draw(charts.risk_against_return, frame, risk="ear", reward="gain")
    assert {text.get_text(): text.xy for text in axes.texts} == {"A, C": (1, 5), "B": (2, 7)}


def test_the_simulators_results():
    book = BOOK.replace(side=["liability", "asset"], penalty="2%")
    flows = pp.cash_flows(book, prepayment="cpr:20%")
    top = draw(charts.pool_cash_flows, flows).patches[-1].get_data().values
    assert top == approx(flows.groupby("period").cash_flow.sum().to_numpy())

    paths = pp.rate_paths(CURVE, MODEL, years=1, paths=64)
    median = series(draw(charts.rate_paths, paths, refinancing=True))["Median"]
    assert median[-1] == approx([1, 100 * np.median(paths.refinancing_rates[-1])])

    by_age = pd.DataFrame({"age_months": [7], "actual_cpr": [0.1], "fitted_cpr": [0.2]})
    fit = pp.PrepaymentFit(pp.Sherris(), pd.DataFrame(), by_age, None, ())
    assert series(draw(charts.prepayment_speeds, fit))["Fitted"].tolist() == [[7, 20]]


def test_the_portfolio_layers_results():
    bank, curve, scenarios = yoshifuji.book(), yoshifuji.curve(), yoshifuji.scenarios()
    compared = compare_strategies(bank, curve, scenarios, strategies="AD", horizon="1Y", paths=32)
    points = series(draw(charts.risk_against_return, compared)).popitem()[1]
    assert points[:, 0] == approx([each.expanded_var.mean() for each in compared.values()])

    keywords = {
        "method": "hjm",
        "hjm": pp.TwoFactorHJM(0.007, 0.5, 0.006),
        "horizon": "6m",
        "paths": 200,
    }
    risk = value_at_risk(BOOK.replace(exercise="none"), CURVE, **keywords)
    assert series(draw(charts.risk_by_horizon, risk))["VaR"][-1] == approx([0.5, risk.var])
    assert f"99% VaR: {risk.var:,.2f}" in series(draw(charts.loss_distribution, risk))


@pytest.mark.parametrize(
    ("command", "name", "sign"),
    [
        ("price", "a.png", b"\x89PNG"),
        ("price", "a.PDF", b"%PDF"),
        ("greeks", "a.svg", b"Key-rate durations"),
        ("greeks --ladder", "a.svg", b"Without the option"),
    ],
)
def test_plot_flag(cli, write, command, name, sign):
    write("loans.csv", "balance,rate,term_months\n100,5%,24\n")
    write("curve.csv", "tenor,zero_rate\n1Y,4%\n5Y,4.5%")
    line = f"{command} loans.csv --curve curve.csv --vol 18% --steps-per-year 12 --format csv"
    assert cli(f"{line} --plot {name}").stdout == cli(line).stdout
    assert sign in Path(name).read_bytes()
    assert "Use .png, .svg, .pdf" in cli(f"{line} --plot a.gif", 2).stderr


def test_slow_libraries_wait_until_they_are_needed():
    slow = "{'matplotlib', 'distributed', 'openpyxl'}"
    code = f"import sys, prepay.cli, prepay.charts; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
