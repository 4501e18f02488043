"""Yoshifuji, "The EaR Model and the Expanded VaR Model".

His volatilities do not give his risks, and `FITTED_SCALE` was fitted to his results. The bands
around his figures are therefore pins: they hold the distance at which we stand from them.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import prepay as pp
from bookrisk import compare_strategies, ear
from prepay.examples import yoshifuji
from prepay.examples.writing import write_example


@cache
def papers():
    scenarios = yoshifuji.scenarios(yoshifuji.FITTED_SCALE)
    return compare_strategies(yoshifuji.book(), yoshifuji.curve(), scenarios, paths=256)


def test_yoshifujis_portfolio():
    bank = yoshifuji.book()
    assert bank.book_value.sum() == 20_585
    assert bank.loans.balance @ bank.loans.rate / 20_585 == pytest.approx(0.0444, abs=5e-5)
    assert papers()["A"].opening_gain == pytest.approx(655, rel=0.02)  # recomputed; 750 is printed


def test_pinned_distance_from_diagram_5_with_the_fitted_scale():
    scenarios, printed = yoshifuji.scenarios(yoshifuji.FITTED_SCALE), yoshifuji.printed()
    ours = ear(yoshifuji.book(), yoshifuji.curve(), scenarios, strategy="A").to_frame()
    ratios = (ours / printed).dropna(axis=1)
    assert ours["expected_earnings"][0] == pytest.approx(389, rel=0.01)
    assert ratios["expected_earnings"].between(0.95, 1.05).all()
    assert ratios["expanded_var_normal"].between(0.91, 1.09).all()
    assert ratios["ear_normal"][:6].between(0.75, 1.15).all()
    assert (ours["ear"] < ours["expanded_var"]).all()


def test_read_as_monthly_the_first_risks_are_half_as_large_again():
    result = ear(
        yoshifuji.book(), yoshifuji.curve(), yoshifuji.scenarios(), strategy="A", horizon="6M"
    )
    assert 1.5 < result.expanded_var_normal[0] / 723 < 1.7
    assert 1.5 < result.ear_normal[0] / 18 < 1.7


def test_only_the_market_method_shows_that_return_comes_with_risk():
    near = papers().risk_and_return().query("years == 2").set_index("strategy")
    order = near.sort_values("expanded_var_normal")["expected_total_return"]
    assert list(order.index[:2]) == ["E", "B"]
    assert list(order.index[-2:]) == ["C", "F"]
    a, b, c = (near.loc[name] for name in "ABC")
    assert b["ear_normal"] > c["ear_normal"] > a["ear_normal"]
    assert b["expected_earnings"] < a["expected_earnings"] < c["expected_earnings"]


def test_sales_make_earnings_risky_in_the_periods_that_he_names():
    a, b, c = (papers()[name].ear_normal for name in "ABC")
    assert b[0] > 3 * a[0]
    assert c[4] > 2 * max(a[4], c[3])


def test_the_command_gives_the_example(cli):
    command = write_example("yoshifuji").removeprefix("prepay ")
    frame = cli(f"{command} --paths 256 --format csv").frame()
    expected = papers()["A"].to_frame()
    assert list(frame) == list(expected)
    assert frame.to_numpy() == pytest.approx(expected.to_numpy())


def test_his_deviations_are_monthly_and_his_means_weekly(published):
    history = pp.read_history(published / "jgbcme_all_2026.csv")
    yields = pd.DataFrame(history.quotes, pd.DatetimeIndex(history.dates), history.tenors)
    changes = np.log(yields.loc["1994-01":"1996-08-16", 3:10].resample("W-FRI").last()).diff()
    his = yoshifuji.scenarios(weekly_means=True)
    assert his.vols[3:] == pytest.approx(changes.std() * 52**0.5, rel=0.06)
    assert (his.drifts - his.vols**2 / 2)[3:] == pytest.approx(52 * changes.mean(), abs=0.012)


def test_diagram_13_on_a_curve_that_rises_once():
    days = pd.date_range("1976-08-16", "1996-08-16", freq=pd.DateOffset(months=1))
    levels = np.where(days < "1996-08-01", 0.05, 0.06)[:, None]
    history = pp.CurveHistory(
        dates=days, tenors=[1, 10], quotes=levels * [1, 1], kind="par", compounding=2
    )
    profits = yoshifuji.cost_against_market(history)
    margin = 18_000 * (0.05 - 2 * np.log(1.025)) / 2
    assert profits.earnings.to_numpy() == pytest.approx(margin)
    annuities = (1 - 1.03 ** (-np.arange(1, 120) / 6)) / 0.06
    loss = profits.earnings - profits.total_return
    assert loss.to_numpy() == pytest.approx([0] * 19 + [150 * 0.01 * annuities.sum()], abs=0.2)
