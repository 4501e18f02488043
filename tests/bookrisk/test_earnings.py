"""Earnings at risk and expanded VaR."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import prepay as pp
from bookrisk import BankingBook, Earnings, Strategy, compare_strategies, ear
from bookrisk.book import resolve
from bookrisk.book.rep_lines import to_rep_lines
from loanbook.cohorts import split
from montecarlo import MonteCarloPricer
from termstructure import TwoFactorHJM

FLAT = pp.Curve.flat(0.04)
HJM, STILL = TwoFactorHJM(0.007, 0.5, 0.006), TwoFactorHJM(0, 0, 0)
MODEL = pp.HullWhite(0.009, 0.03)
BOND = BankingBook(kind="bond", balance=100, rate=0.06, term_months=24, book_value=103)


def test_a_bond_by_hand():
    result = ear(BOND, FLAT, STILL, horizon="2Y", paths=2)
    funding = 103 * 0.5 * 4 * np.expm1(0.01)
    assert result.funds_profit[:, 0] == pytest.approx([3 - funding] * 4)
    assert result.redemption[:, 0] == pytest.approx([0, 0, 0, -3])
    prices = [
        3 * np.exp(-0.02 * np.arange(1, n + 1)).sum() + 100 * np.exp(-0.02 * n) for n in (4, 3)
    ]
    assert result.opening_gain == pytest.approx(prices[0] - 103)
    assert result.valuation[0, 0] == pytest.approx(prices[1] - prices[0])
    assert not result.ear.any()


@settings(max_examples=10)
@given(
    coupon=st.floats(0, 0.1), months=st.integers(1, 23), kind=st.sampled_from(["bond", "floating"])
)
@pytest.mark.slow
def test_over_its_life_earnings_and_total_returns_add_up_alike(coupon, months, kind):
    curve = pp.Curve.flat(0.04, date="2025-01-10")
    maturity = (np.datetime64("2025-01") + months).astype("datetime64[D]") + 24
    bank = BankingBook(kind=kind, balance=100, rate=coupon, maturity_date=maturity)
    result = ear(bank, curve, HJM, horizon="2Y", paths=8, funding=None)
    earned = result.earnings.sum(axis=0)
    assert result.total_return.sum(axis=0) == pytest.approx(earned - result.opening_gain, abs=1e-9)
    if kind == "bond":
        loan = pp.Loan(
            balance=100, rate=coupon, maturity_date=maturity[()], frequency=2, repayment="bullet"
        )
        cost = pp.price(loan, curve, pp.Normal(0)).value_no_option
        assert result.opening_gain == pytest.approx(0, abs=1e-9)
        assert earned == pytest.approx(loan.cash_flows(curve.date)["cash_flow"].sum() - cost)


def test_the_risks_of_a_zero_bond_are_the_models():
    """Under the level factor alone, its value after half a year is lognormal."""
    zero = BankingBook(kind="bond", balance=100, rate=0.0, term_months=66)
    result = ear(zero, FLAT, TwoFactorHJM(0, 0, 0.01), horizon="6M", paths=8192, funding=None)
    forward, spread = 100 * np.exp(-0.2), 5 * 0.01 * np.sqrt(0.5)
    assert result.expanded_var_normal[0] == pytest.approx(2.326 * forward * spread, rel=0.01)
    assert result.expanded_var[0] == pytest.approx(
        -forward * np.expm1(-2.326 * spread - spread**2 / 2), rel=0.02
    )


def test_trading_at_market_prices_makes_no_total_return():
    strategies = {name: name for name in "ABCDEF"} | {
        "mine": Strategy(buy={"3Y": 1}, sell="pro-rata", balance={1: 0.5})
    }
    bank = BankingBook(kind="bond", balance=100, rate=[0.06, 0.02], term_months=[12, 108])
    rate = 2 * np.expm1(0.02)
    for name, result in compare_strategies(
        bank, FLAT, STILL, strategies=strategies, horizon="1Y", paths=2, funding=None
    ).items():
        held = {"B": 150, "C": 250}.get(name, 200)
        assert result.expected_total_return[1] == pytest.approx(held * rate / 2, rel=0.09), name
    result = ear(bank, FLAT, STILL, strategy="B", horizon="6M", paths=2)
    left = 0.5 * np.arange(1, 19) - 0.25
    clean = np.exp(-0.04 * left).sum() + 100 * np.exp(-0.04 * 8.75) - 0.5
    cost = np.exp(-0.04 * (left + 0.25)).sum() + 100 * np.exp(-0.04 * 9)
    assert result.sales[0, 0] == pytest.approx(0.5 * (clean - cost))


def test_a_function_is_a_strategy():
    seen = []

    def sell_on_a_rise(desk):
        seen.append(desk.time)
        desk.sell(desk.bonds() * (desk.par_yield("2Y") > 0.045))

    result = ear(BOND, FLAT, HJM, strategy=sell_on_a_rise, horizon="1Y", paths=64)
    assert seen == [0, 0.25, 0.75]
    sold = result.sales[0] != 0
    assert 0 < sold.sum() < 32
    assert not result.total_return[1, sold].any()


def test_a_swap_takes_the_risk_out_of_funding():
    bond = BankingBook(kind="bond", balance=100, rate=2 * np.expm1(0.02), term_months=36)
    plain, hedged = (
        ear(bank, FLAT, HJM, horizon="3Y", paths=64, funding="1M")
        for bank in (bond, bond.hedged({pp.Swap("3Y"): -100}))
    )
    assert plain.ear.min() > 0.2
    assert max(hedged.ear.max(), hedged.expanded_var.max()) < 1e-9


def test_a_renewed_loan_earns_its_margin():
    bank = BankingBook(kind="overdraft", balance=100, margin=0.02)
    result = ear(bank, FLAT, HJM, horizon="1Y", paths=16, funding="1M")
    assert result.earnings == pytest.approx(np.ones((2, 16)))


def test_prepayable_loans_lose_income_when_rates_fall():
    terms = {
        "balance": 100,
        "rate": 0.045,
        "term_months": 12,
        "repayment": "bullet",
        "penalty": 0.001,
    }
    shared = {"horizon": "1Y", "period": "3M", "paths": 64, "funding": None, "steps_per_year": 12}
    callable_, fixed = (
        ear(pp.Loan(exercise=style, **terms), FLAT, HJM, MODEL, **shared)
        for style in ("payment-dates", "none")
    )
    assert fixed.earnings == pytest.approx(np.full((4, 64), 1.125))
    assert callable_.earnings[1:].min() == 0
    assert callable_.ear[1:] == pytest.approx(callable_.expected_earnings[1:])
    assert callable_.redemption.sum(axis=0).max() == pytest.approx(0.1)
    earned = callable_.earnings.sum(axis=0)
    assert callable_.total_return.sum(axis=0) == pytest.approx(earned - callable_.opening_gain)
    exact = ear(
        pp.Loan(exercise="payment-dates", **terms), FLAT, HJM, MODEL, repricing="exact", **shared
    )
    misses = (callable_.to_frame() - exact.to_frame()).abs()
    assert misses[["expected_earnings", "ear"]].max(axis=None) <= callable_.earnings_error
    assert 0 < misses.max(axis=None) <= callable_.error < 0.1


@pytest.mark.parametrize("checked", [4000, 100], ids=["every loan", "a sample"])
def test_the_error_of_earnings_includes_the_grouping(monkeypatch, checked):
    monkeypatch.setattr("bookrisk.book.rep_lines.FEWEST", 2)
    monkeypatch.setattr("bookrisk.book.rep_lines._MOST_CHECKED", checked)
    rates = np.random.default_rng(0).uniform(0.035, 0.05, 400)
    book, settings = pp.Book(balance=1, rate=rates, term_months=24), {"horizon": "6M", "paths": 8}
    lines, each = (ear(book, FLAT, HJM, MODEL, pooling=x, **settings) for x in (True, False))
    assert each.error == 0
    assert 0 < (lines.to_frame() - each.to_frame()).abs().max(axis=None) < lines.error < 0.5


def test_the_quick_lattices_give_the_accurate_ones_earnings():
    loan = pp.Loan(balance=100, rate=0.042, term_months=24, penalty=0.002)
    quick, fine = (
        ear(loan, FLAT, HJM, MODEL, horizon="4M", period="2M", paths=64, steps_per_year=steps)
        for steps in (None, 192)
    )
    assert quick.opening_gain == pytest.approx(pp.price(loan, FLAT, MODEL).value - 100)
    assert quick.expected_total_return == pytest.approx(fine.expected_total_return, abs=0.005)
    assert quick.expanded_var == pytest.approx(fine.expanded_var, rel=0.01)


def test_a_large_book_has_the_earnings_of_its_lines():
    random = np.random.default_rng(0)
    book = pp.Book(
        balance=random.uniform(1, 5, 2500),
        rate=random.uniform(0.03, 0.05, 2500),
        term_months=random.integers(2, 36, 2500),
        side=random.choice(["asset", "liability"], 2500, p=[0.8, 0.2]),
    )
    shared = {"horizon": "3M", "period": "3M", "paths": 64, "steps_per_year": 12}
    pooled, each = (ear(book, FLAT, HJM, MODEL, pooling=way, **shared) for way in (True, False))
    assert any("lines of like loans" in note for note in pooled.notes)
    assert pooled.total_return == pytest.approx(each.total_return, abs=0.01 * each.expanded_var[0])


def test_the_lines_of_a_varied_tape_are_few_and_pay_on_one_day():
    random, count, today = np.random.default_rng(0), 6000, "2025-06-16"
    months = np.datetime64("2035-01") + random.integers(0, 240, count)
    book = pp.Book(
        balance=random.uniform(1, 5, count),
        rate=random.uniform(0.03, 0.07, count),
        spread=random.uniform(0.005, 0.025, count),
        maturity_date=months.astype("datetime64[D]") + random.integers(0, 28, count),
    )
    curve, pricer = pp.Curve.flat(0.04, date=today), pp.LatticePricer(steps_per_year=12)
    resolved = resolve(book, curve)
    (part,) = resolved.parts
    lines = to_rep_lines(resolved, part, 1.0, pricer).lines
    assert len(lines.book) <= 700
    assert len(split(lines.book, curve.date)) == 1

    def figures(of):
        values = [of.value(curve.shifted(shift), MODEL, pricer) for shift in (0.0, 0.01)]
        before, after = (of.weight @ (each.value - each.accrued) for each in values)
        return of.weight @ (of.book.balance * of.book.rate), before, before - after

    for line_figure, loan_figure, error in zip(
        figures(lines), figures(part), (1e-12, 5e-4, 5e-3), strict=True
    ):
        assert line_figure == pytest.approx(loan_figure, rel=error)


def test_positions_that_share_their_dates_add_up():
    bank = BankingBook(
        balance=[100, 50, 70, 30],
        rate=[0.05, 0.03, 0.04, 0.06],
        term_months=[12, 18, 18, 24],
        book_value=[100, 50, 77, 30],
        spread=[0, 0, 0, 0.01],
        exercise="none",
        rollover=0.5,
    )
    shared = {"horizon": "18M", "paths": 2}
    alone = sum(ear(bank.take([row]), FLAT, HJM, **shared).total_return for row in range(4))
    assert ear(bank, FLAT, HJM, **shared).total_return == pytest.approx(alone)


def test_a_loss_beyond_the_percentile_is_no_negative_risk():
    profits, nothing = np.append(-1000.0, np.zeros(499))[None], np.zeros((1, 500))
    parts = dict.fromkeys(("redemption", "sales", "valuation"), nothing)
    result = Earnings(ends=[1], funds_profit=profits, opening_gain=0, confidence=0.99, **parts)
    assert (result.ear, result.expanded_var) == (0, 0)


def test_a_prepayment_function_thins_a_pool_as_the_same_speed_does():
    loan = pp.Loan(balance=100, rate=0.05, term_months=36, penalty=0.01)
    simulator = MonteCarloPricer(
        prepayment=lambda month: 1 - 0.8 ** (1 / 12), paths=64, threads=1, sampler="antithetic"
    )
    shared = {"horizon": "1Y", "paths": 3}
    found = ear(loan, FLAT, HJM, pp.HullWhite(0.001, 0.03), pricer=simulator, **shared)
    expected = ear(BankingBook(loan, exercise="none"), FLAT, HJM, prepayment="cpr:20%", **shared)
    assert found.earnings == pytest.approx(expected.earnings)
    assert found.total_return == pytest.approx(expected.total_return, abs=0.01)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"horizon": "7M"}, "whole number of periods"),
        ({"period": "10D"}, "whole number of months"),
        ({"confidence": 99}, "confidence: 99 is out of range"),
        ({"strategy": "G"}, 'strategy: "G" is not known'),
        ({"strategy": lambda desk: desk.buy("5Y", -1)}, "amount: give money"),
        ({"paths": 0}, "paths: 0 is too low"),
    ],
)
def test_bad_arguments(given, message):
    with pytest.raises(pp.InputError, match=message):
        ear(BOND, FLAT, HJM, **{"paths": 2} | given)


def test_the_command_compares_strategies(cli, write):
    write("b.csv", "kind,balance,rate,term_months\nbond,100,4%,12\n")
    write("c.csv", "tenor,zero_rate\n1Y,4%\n")
    write("short.toml", 'buy = {2Y = "100%"}\n[balance]\n1Y = 1.5\n')
    line = "ear b.csv --curve c.csv --hjm 0.7%,0.5,0.6% --paths 16 --horizon 3y --strategy"
    frame = cli(f"{line} A,short.toml --risk-return --format csv").frame()
    assert list(frame["strategy"]) == ["A", "short"] * 2
    assert frame["expanded_var"][3] < frame["expanded_var"][2] / 2
    assert "Risk against return" in cli(f"{line} A,B --plot r.svg").stdout
    assert Path("r.svg").exists()
    assert "--horizon: 7m is not" in cli(f"{line} A --horizon 7m", 2).stderr
    write("l.csv", "balance,rate,term_months\n100,4%,12\n")
    assert "--vol" in cli("ear l.csv --curve c.csv --hjm 0.7%,0.5,0.6%", 2).stderr


def test_without_a_history_the_paths_follow_the_model(cli, write):
    write("b.csv", "balance,rate,term_months,exercise\n100,4%,60,none\n")
    write("c.csv", "tenor,zero_rate\n1Y,4%\n")
    line = "ear b.csv --curve c.csv --paths 16 --horizon 1y --format csv"
    implied, stated = cli(f"{line} --vol 20%"), cli(f"{line} --hjm 0.8%,0,0")
    assert "--hjm 0.800%,0,0" in implied.stderr
    assert list(implied.frame()["ear"]) == pytest.approx(list(stated.frame()["ear"]))
    assert "--hjm" in cli(line, 2).stderr
