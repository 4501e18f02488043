"""Few trades, whole lots and a hedge that is already on. The books and curves are made up."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import prepay as pp

from cases import CURVE

MODEL = pp.HullWhite(0.009, 0.03)
BOOK = pp.Book(balance=2e7, rate=np.linspace(0.04, 0.07, 5), term_months=360, spread=0.015)
ZERO = pp.Loan(balance=1e7, rate=0, term_months=60, repayment="bullet", exercise="none")
SWAPS = [pp.Swap(tenor) for tenor in ("2Y", "5Y", "10Y")]


@pytest.fixture(scope="module")
def five():
    return pp.hedge(BOOK, CURVE, MODEL, max_trades=5, lot=1e6)


def test_five_trades_in_whole_lots_keep_a_tenth_of_the_worst_loss(five):
    assert np.count_nonzero(five.notionals) <= 5
    assert not (five.notionals % 1e6).any()
    assert five.worst_loss["hedged"] < 0.1 * five.worst_loss["unhedged"]
    assert all(
        size >= 0 for name, size in zip(five.names, five.notionals, strict=True) if "x" in name
    )


def test_each_further_trade_leaves_less_risk(five):
    from matplotlib.figure import Figure

    table = five.by_trades
    assert table["risk_left"][0] == approx(1)
    assert table["risk_left"].is_monotonic_decreasing
    line = pp.charts.risk_by_trades(five, Figure().add_subplot()).lines[0]
    assert line.get_ydata().tolist() == approx((100 * table["risk_left"]).tolist())


def test_one_trade_is_the_swap_of_the_bonds_own_tenor():
    result = pp.hedge(ZERO, CURVE, MODEL, SWAPS, match="key-rates", max_trades=1)
    assert np.sign(result.notionals).tolist() == [0, -1, 0]


def test_a_hedge_that_still_fits_is_left_alone_and_a_changed_book_trades_the_difference():
    settings = {"match": "duration", "trading_cost": 1e-4}
    first = pp.hedge(ZERO, CURVE, MODEL, SWAPS[1:2], **settings)
    assert pp.hedge(ZERO, CURVE, MODEL, SWAPS[1:2], held=first, **settings).turnover == 0
    doubled = pp.hedge([ZERO, ZERO], CURVE, MODEL, SWAPS[1:2], held=first, **settings)
    assert doubled.trades == approx(first.notionals)
    assert doubled.trading_costs.sum() == approx(1e-4 * first.turnover)


def test_a_hedges_own_table_reads_back_as_its_positions(five):
    held = pp.read_positions(five.to_frame())
    again = pp.hedge(BOOK, CURVE, MODEL, held=held, max_trades=1, trading_cost=0.01)
    assert again.worst_loss["held"] == approx(five.worst_loss["hedged"], rel=1e-6)
    assert again.turnover == 0


def test_positions_are_read_by_their_terms_or_by_an_offered_name():
    offered = [pp.Candidate(pp.Swap("7Y", frequency=4), name="belly")]
    rows = {"type": ["payer-swaption", "belly"], "expiry": ["1Y", None], "tenor": ["5Y", None]}
    frame = pd.DataFrame(rows | {"rate": ["4%", "4.5%"], "notional": [1e6, -2e6]})
    assert [each.instrument for each in pp.read_positions(frame, None, offered)] == [
        pp.Swaption(1.0, 5.0, 0.04, payer=True),
        pp.Swap("7Y", 0.045, frequency=4),
    ]


def test_carrying_the_hedge_cuts_the_turnover():
    days = pd.date_range("2024-01-31", periods=6, freq="ME").date
    quotes = 0.04 + 0.002 * np.sin(np.arange(6))[:, None] + [0, 0.003]
    history = pp.CurveHistory(
        dates=days, tenors=[1, 10], quotes=quotes, kind="zero", compounding="continuous"
    )
    carried, afresh = (
        pp.backtest(
            ZERO, history, MODEL, SWAPS, match="duration", trading_cost=1e-4, carry=carry
        ).months
        for carry in (None, False)
    )
    assert carried["turnover"].sum() < afresh["turnover"].sum() / 2
    assert carried["trading_cost"].tolist() == approx((1e-4 * carried["turnover"]).tolist())
    assert carried["hedged"].std() < carried["unhedged"].std() / 10


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"max_trades": 0}, "max_trades"),
        ({"lot": -1}, "lot: -1 is not positive"),
        ({"held": [pp.Position(pp.Swap("1Y", 0.04), 1, trade_date="2020-01-01")]}, "has ended"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(pp.InputError, match=message):
        pp.hedge(ZERO, CURVE, MODEL, SWAPS, **keywords)


def test_the_table_for_people_leaves_out_what_is_not_traded(cli, write):
    write("t.csv", "balance,rate,term_months,exercise\n1e7,4%,60,none\n")
    write("c.csv", "tenor,zero_rate\n1Y,4%\n10Y,4.5%\n")
    line = "hedge t.csv --curve c.csv --vol 18% --max-trades 1 --match duration"
    shown = cli(line).stdout
    assert shown.count("\nswap ") == 1
    assert "What each further trade buys" in shown
    assert "not an amount" in cli(f"{line} --lot many", status=2).stderr


def test_the_backtest_says_when_loans_leave_at_once():
    history = pp.CurveHistory(
        dates=["2024-01-31", "2024-02-29"],
        tenors=[5],
        quotes=[[0.04], [0.041]],
        kind="zero",
        compounding="continuous",
    )
    for rate, leaves in ((0.03, False), (0.09, True)):
        loan = pp.Loan(balance=100, rate=rate, term_months=24)
        result = pp.backtest(loan, history, pp.HullWhite(0.01, 0.03), match="duration")
        assert any("worth ending at once" in note for note in result.notes) == leaves
