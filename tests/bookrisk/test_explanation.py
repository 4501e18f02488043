"""A change in value by its sources. The loans and the curves are made up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import prepay as pp
from prepay import charts

MODEL, DAYS = pp.HullWhite(0.009, 0.03), ["2025-03-15", "2025-04-15"]
RATES = np.array([0.04, 0.042, 0.046])
BOOK = pp.Book(id=["a", "b"], balance=100, rate=[0.04, 0.06], term_months=120, spread=0.012)


def history(change=0.0, kind="zero", days=DAYS):
    compounding = {"zero": "continuous", "par": "annual"}.get(kind)
    quotes = [RATES, RATES + change]
    return pp.CurveHistory(
        dates=days, tenors=[1, 5, 30], quotes=quotes, kind=kind, compounding=compounding
    )


def test_a_zero_bond_under_a_parallel_move_has_closed_forms():
    zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
    curves, left = history(0.005), 5 - 1 / 12
    amounts = pp.explain(zero, curves, MODEL).amounts
    first, aged = 100 * curves.curve(DAYS[0]).discount(np.array([5.0, left]))
    assert amounts["carry"] == approx(aged - first)
    assert amounts["parallel"] == approx(-aged * left * 0.005)
    assert amounts["convexity"] == approx(aged * (np.expm1(-left * 0.005) + left * 0.005), rel=1e-4)
    assert [amounts["shape"], amounts["unexplained"]] == approx([0, 0], abs=1e-5)


def test_the_total_is_the_second_days_value_with_the_payment_less_the_first_days():
    curves, terms = history(np.array([0.001, 0.003, 0.002])), {"rate": 0.05, "spread": 0.01}
    loan = pp.Loan(balance=100, maturity_date="2035-04-01", **terms)
    paid = loan.cash_flows(DAYS[0]).iloc[0]
    later = pp.Loan(balance=paid.balance, maturity_date="2035-04-01", **terms)
    change = pp.price(later, curves.curve(DAYS[1]), MODEL).value + paid.cash_flow
    change -= pp.price(loan, curves.curve(DAYS[0]), MODEL).value
    assert pp.explain(loan, curves, MODEL).amounts["total"] == approx(change, abs=0.003)


@given(st.lists(st.floats(-0.008, 0.008), min_size=3, max_size=3))
def test_the_parts_add_up_and_little_is_left(change):
    *parts, total = pp.explain(BOOK, history(np.array(change)), MODEL).amounts.values()
    assert sum(parts) == approx(total, abs=1e-9)
    assert abs(parts[-1]) < 0.01


@pytest.mark.parametrize("kind", ["zero", "sofr"])
def test_a_par_swap_pays_its_floating_leg(kind):
    """On a flat curve it neither earns nor rolls down."""
    flat = pp.CurveHistory(
        dates=["2025-03-14", "2025-04-14"],
        tenors=[1, 5, 30],
        quotes=np.full((2, 3), 0.04),
        kind=kind,
        compounding="annual",
    )
    result = pp.explain(BOOK, flat, MODEL, held={pp.Swap("10Y"): 100.0})
    assert result.by("side").set_index("group").loc["hedge", "total"] == approx(0, abs=0.01)


def test_a_hedge_offsets_the_move():
    curves = history(0.003)
    held = pp.hedge(BOOK, curves.curve(DAYS[0]), MODEL, match="duration")
    sides = pp.explain(BOOK, curves, MODEL, held=held).by("side").set_index("group")
    assert sides.loc["hedge", "parallel"] == approx(-sides.loc["asset", "parallel"], rel=0.02)


def test_volatility_and_spread_are_revaluations():
    curves, dearer = history(0.001), pp.HullWhite(0.01, 0.03)
    loan = pp.Loan(id="a", balance=100, rate=0.05, term_months=60, repayment="bullet", spread=0.01)
    later = pp.Book(
        balance=100, rate=0.05, term_months=59, repayment="bullet", spread=[0.01, 0.013]
    )
    usual, moved = (pp.price(later, curves.curve(), each).price for each in (MODEL, dearer))
    amounts = pp.explain(loan, curves, MODEL, to_model=dearer, to_prices={"a": moved[1]}).amounts
    assert amounts["volatility"] == approx(moved[0] - usual[0], abs=0.001)
    assert amounts["spread"] == approx(moved[1] - moved[0], abs=0.001)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"date": DAYS[1]}, "first day must be"),
        ({"to_date": "2025-04-14"}, "to_date: there is no curve"),
        ({"to_prices": {"c": 99}}, 'no loan has the id "c"'),
        ({"to_prices": {"b": 104}}, "no spread gives"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(pp.InputError, match=message):
        pp.explain(BOOK, history(), MODEL, **keywords)


def test_the_waterfall_ends_at_the_total():
    from matplotlib.figure import Figure

    result = pp.explain(BOOK, history(0.002), MODEL)
    bars = sorted(charts.waterfall(result, Figure().add_subplot()).patches, key=lambda x: x.get_x())
    tops = [bar.get_y() + bar.get_height() for bar in bars[-2:]]
    assert tops == approx([result.amounts["total"]] * 2)


def test_the_command_reads_the_hedge_that_was_written(cli, write):
    write("t.csv", "id,balance,rate,term_months,group\na,1e6,4%,120,old\nb,1e6,4.5%,120,new\n")
    write("c.csv", f"date,1Y,5Y,30Y\n{DAYS[0]},4.0,4.2,4.6\n{DAYS[1]},4.2,4.5,4.8\n")
    market = "t.csv --curve c.csv --model hull-white --vol 90bp --mean-reversion 3%"
    cli(f"hedge {market} --date {DAYS[0]} --max-trades 2 --lot 10k --out h.csv")
    line = f"explain {market} --date {DAYS[0]} --to-date {DAYS[1]} --held h.csv --format csv"
    sources, groups = cli(line).frame(), cli(f"{line} --by group").frame()
    assert list(sources) == ["source", "amount"]
    assert sources["source"].tolist()[-2:] == ["unexplained", "total"]
    assert groups["group"].tolist() == ["old", "new", "hedge"]
    assert groups.iloc[:, 1:].sum().tolist() == approx(sources["amount"].tolist())
    assert abs(groups["parallel"].sum()) < 0.1 * groups["parallel"].iloc[-1]
    assert (pd.read_csv("h.csv")["notional"] != 0).sum() == 2


@pytest.mark.parametrize(
    "days",
    [["2025-02-28", "2025-03-03"], ["2025-01-30", "2025-01-31"], ["2025-07-16", "2025-07-17"]],
)
def test_each_loan_ages_by_its_own_day_count(days):
    book = pp.Book(
        balance=100,
        rate=0.05,
        maturity_date=["2030-06-10", "2030-06-20", "2030-06-20"],
        day_count=["30/360", "30/360", "ACT/365"],
        repayment="bullet",
        exercise="none",
    )
    curves = history(0.001, days=days)
    first, second = (pp.price(book, curves.curve(day), MODEL) for day in days)
    totals = pp.explain(book, curves, MODEL).positions["total"]
    assert totals.to_numpy() == approx(second.value - first.value, abs=1e-9)
    prices = dict(zip(book.id, second.price, strict=True))
    at_prices = pp.explain(book, curves, MODEL, to_prices=prices)
    assert at_prices.positions["spread"].to_numpy() == approx(0, abs=1e-6)


def test_a_swap_on_unchanged_quotes_earns_only_its_carry():
    """The two days' months have different lengths, which is no move in rates."""
    curves = history(kind="sofr", days=["2025-06-30", "2025-07-01"])
    rows = pp.explain(BOOK, curves, MODEL, held={pp.Swap("10Y"): 1e6}).positions
    first, second = (curves.curve(day) for day in curves.dates)
    calendar, rate = first.swap_calendar, pp.Swap("10Y").fixed_rate(first)
    leg = calendar.quoted_leg(10)
    start, *paid = second.discount(second.swap_calendar.years([leg.start, *leg.payments]))
    worth = 1e6 * (rate * leg.accruals @ paid + paid[-1] - start)
    assert rows["total"].iloc[-1] == approx(worth, abs=0.01)


def test_the_notes_name_leavers_and_prices_without_an_earlier_one():
    notes = pp.explain(BOOK.replace(spread=0.0), history(), MODEL, to_prices={"a": 95}).notes
    assert any("worth repaying today (1 of 2" in note for note in notes)
    assert any("second day alone (1 of 2)" in note for note in notes)
