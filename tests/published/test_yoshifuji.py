"""Yoshifuji, "The EaR Model and the Expanded VaR Model".

His volatilities have no printed unit, and `FITTED_SCALE` was fitted to his results. The bands
around his figures are therefore pins: they hold the distance at which we stand from them.
"""

from functools import cache

import pytest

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
