"""Value at risk, its backtest and its command."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import prepay as pp
from bookrisk import BankingBook
from bookrisk.scenarios import GivenScenarios, KeyRateScenarios
from bookrisk.var import backtest_var, quantiles, value_at_risk
from greeks import Swap
from termstructure import CurveHistory, TwoFactorHJM

HJM = TwoFactorHJM(0.007, 0.5, 0.006)
MODEL = pp.HullWhite(0.01, 0.05)
PLAIN = {"steps_per_year": 12, "threads": 1}
TENORS = np.array([1.0, 2, 5, 10])
ZERO = pp.Loan(balance=100, rate=0, term_months=120, repayment="bullet", exercise="none")
MORTGAGES = pp.Book(balance=10, rate=np.linspace(0.035, 0.05, 8), term_months=120)


def made_up_history(days):
    """The HJM model's daily changes, with exactly its covariance, ending at a flat 4%."""
    shocks = np.random.default_rng(3).standard_normal((days, 2))
    shocks = np.linalg.qr(shocks - shocks.mean(axis=0))[0] * ((days - 1) / 252) ** 0.5
    slope = -np.expm1(-HJM.kappa * TENORS) / (HJM.kappa * TENORS)
    levels = np.cumsum([0 * slope, *shocks @ [HJM.sigma1 * slope, HJM.sigma2 + 0 * slope]], axis=0)
    return CurveHistory(
        dates=pd.bdate_range("2021-01-01", periods=days + 1),
        tenors=TENORS,
        quotes=0.04 + levels - levels[-1],
        kind="zero",
        compounding="continuous",
    )


HISTORY = made_up_history(300)
CURVE = HISTORY.curve()


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=300), st.floats(0.5, 0.999))
def test_the_tails_figures_are_ordered_and_have_weights(losses, confidence):
    losses = np.array(losses)
    found = quantiles.figures(losses, confidence)
    assert found["var_low"] <= found["var"] <= min(found["var_high"], found["expected_shortfall"])
    assert np.mean(losses <= found["var"]) >= confidence - 1e-9
    expected = [found["var"], found["expected_shortfall"]]
    assert quantiles.weights(losses, confidence) @ losses == pytest.approx(expected, abs=1e-6)


def test_the_interval_covers_the_true_quantile():
    samples = np.random.default_rng(0).standard_normal((400, 1000))
    found = pd.DataFrame([quantiles.figures(losses, 0.99) for losses in samples])
    assert 0.94 < ((found["var_low"] < 2.3263) & (found["var_high"] > 2.3263)).mean() < 0.995


def test_one_independent_scenario_says_nothing_of_the_quantile():
    found = quantiles.figures(np.arange(250.0), 0.99, independent=1)
    assert (found["var_low"], found["var_high"]) == (0, 249)


def test_historical_losses_are_the_changes_repriced():
    found = value_at_risk(ZERO, HISTORY, horizon=["1d", "10d"], window=100, confidence=0.95)
    for row, span in zip(found.to_frame().itertuples(), (1, 10), strict=True):
        changes = (HISTORY.quotes[span:, -1] - HISTORY.quotes[:-span, -1])[-100:]
        losses = np.sort(-100 * np.exp(-0.4) * np.expm1(-10 * changes))
        assert (row.var, row.expected_shortfall) == pytest.approx((losses[-6], losses[-5:].mean()))


def test_a_zero_coupon_bond_under_hjm_has_its_closed_form():
    """In today's money it is lognormal, with the variance of its price integrated over the year."""
    left = 10 - (np.arange(1000) + 0.5) / 1000
    vol = np.hypot(HJM.sigma1 * -np.expm1(-HJM.kappa * left) / HJM.kappa, HJM.sigma2 * left)
    size, value = np.sqrt(np.mean(vol**2)), 100 * np.exp(-0.4)
    found = value_at_risk(ZERO, CURVE, hjm=HJM, horizon="1y", paths=2**14)
    assert found.var == pytest.approx(-value * np.expm1(-2.3263 * size - size**2 / 2), rel=0.015)
    beyond = value * (1 - norm.cdf(-2.3263 - size) / 0.01)
    assert found.expected_shortfall == pytest.approx(beyond, rel=0.015)
    table = found.to_frame()
    assert table["label"].tolist() == [*(f"{month}m" for month in range(1, 12)), "1y"]
    assert table["worst_var"].is_monotonic_increasing
    assert table["worst_var"].iloc[-1] > 1.03 * found.var


def test_the_methods_agree_on_a_linear_book():
    book = MORTGAGES.replace(exercise="none")
    found = {
        method: value_at_risk(book, HISTORY, method=method, horizon="1d", confidence=0.95)
        for method in ("parametric", "delta-gamma", "hjm", "historical")
    }
    normal, past = found["parametric"].var, found.pop("historical")
    assert (found["delta-gamma"].var, found["hjm"].var) == pytest.approx([normal] * 2, rel=0.015)
    assert past.var_low < normal < past.var_high
    keys = {"scenarios": KeyRateScenarios(TENORS, 0.2, 0.8), "horizon": "1d"}
    simulated, linear = (value_at_risk(book, CURVE, method=x, **keys) for x in (None, "parametric"))
    assert simulated.var == pytest.approx(linear.var, rel=0.025)
    bond = value_at_risk(ZERO, HISTORY, method="parametric")
    deviation = np.diff(HISTORY.quotes[:, -1]).std(ddof=1)
    assert bond.var == pytest.approx(2.3263 * 1000 * np.exp(-0.4) * deviation, rel=2e-4)


def test_negative_convexity_raises_the_risk_and_positive_lowers_it():
    for book, sign in (MORTGAGES, 1), (MORTGAGES.replace(exercise="none"), -1):
        normal, bent, full = (
            value_at_risk(book, CURVE, MODEL, method=method, hjm=HJM, horizon="1m", **PLAIN).var
            for method in ("parametric", "delta-gamma", "hjm")
        )
        assert sign * (bent / normal - 1) > 0.01
        assert sign * (full / normal - 1) > 0.01


def test_a_figure_that_may_mislead_has_a_note():
    dear = pp.Loan(balance=100, rate=0.12, term_months=12)
    gain = value_at_risk(dear, CURVE, MODEL, hjm=HJM, horizon="1m", paths=100, **PLAIN)
    assert gain.var == pytest.approx(100 - 101 * np.exp(-0.04 / 12))
    assert "worth repaying today" in gain.notes[0] and "first date is a gain" in gain.notes[1]
    sudden = value_at_risk(ZERO, CURVE, hjm=HJM, method="parametric", horizon="3y")
    assert "would be paid down" in sudden.notes[0]


def test_the_shortcut_leaves_out_the_time_value():
    full, short = (
        value_at_risk(MORTGAGES, HISTORY, MODEL, method="parametric", shortcut=is_short, **PLAIN)
        for is_short in (False, True)
    )
    assert full.value == pytest.approx(pp.price(MORTGAGES, CURVE, MODEL, **PLAIN).value.sum())
    on_forwards = pp.price(MORTGAGES, CURVE, pp.Normal(0), **PLAIN).value.sum()
    assert full.value < short.value == pytest.approx(on_forwards)


BANK = BankingBook(
    kind=["loan", "deposit", "floating", "non-maturity", "cash"],
    index=[None, None, "short-prime", None, None],
    balance=[100, 60, 30, 50, 5],
    rate=[0.045, 0.035, None, 0.01, None],
    term_months=[60, 12, 24, None, None],
    pass_through=[1, 1, 1, 0.3, 1],
    rollover=[0, 1, 0, None, 0],
    span="2Y",
).hedged({Swap("3Y"): -20})


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "parametric"},
        {"method": "delta-gamma"},
        {"method": "historical", "window": 20},
        {"method": "hjm", "horizon": "2m", "paths": 120, "measure": "worst", "cash": "reinvested"},
        {"method": "hjm", "horizon": "2m", "paths": 120, "measure": "kiyama"},
    ],
    ids=lambda settings: settings.get("measure", settings["method"]),
)
def test_contributions_add_up(settings):
    found = value_at_risk(BANK, HISTORY, MODEL, contributions="position", **settings, **PLAIN)
    shares = found.contributions[["var", "expected_shortfall"]]
    assert shares.sum().tolist() == pytest.approx([found.var, found.expected_shortfall], rel=1e-9)
    assert np.count_nonzero(shares["var"].abs() > 1e-9) >= 5


def test_contributions_are_in_proportion_for_like_loans():
    book = pp.Book(balance=[1, 2, 5], rate=0.04, term_months=60, exercise="none")
    found = value_at_risk(book, CURVE, hjm=HJM, horizon="1m", contributions=["a", "b", "a"])
    assert found.contributions["var"].tolist() == pytest.approx([0.75 * found.var, found.var / 4])


def test_cash_is_counted_in_three_ways():
    """On the forwards of a flat curve, a par loan earns exactly the money-market rate."""
    par = replace(ZERO, rate=12 * np.expm1(0.04 / 12), repayment="annuity")
    still = TwoFactorHJM(0, 0, 0)
    for cash, loss in {"discounted": 0, "reinvested": -100 * np.expm1(0.02), "omitted": 0}.items():
        found = value_at_risk(par, CURVE, hjm=still, horizon="6m", cash=cash, paths=100)
        assert found.var == pytest.approx(loss, abs=1e-9)
    market = BANK.take([1, 5]).replace(exercise="none")
    found = value_at_risk(market, CURVE, hjm=still, horizon="15m", paths=2)
    assert found.to_frame()["var"].abs().max() < 1e-9


def test_a_users_shocks_strike_at_once():
    found = value_at_risk(ZERO, CURVE, scenarios=GivenScenarios([5], [[0.01], [-0.02]]))
    assert found.losses == pytest.approx(-100 * np.exp(-0.4) * np.expm1([-0.1, 0.2]))
    assert "too few" in found.notes[0]


def test_a_backtest_knows_only_the_past():
    found = backtest_var(ZERO, HISTORY, window=100, start="2022-01-01", confidence=0.9)
    rates, days = HISTORY.quotes[:, -1], found.to_frame()
    values, changes, first = 100 * np.exp(-10 * rates), np.diff(rates), len(rates) - len(days)
    risks = [
        -values[row] * np.expm1(-10 * np.sort(changes[row - 100 : row])[-11])
        for row in range(first - 1, len(rates) - 1)
    ]
    assert days["date"].iloc[0] == "2022-01-03"
    assert days["var"].tolist() == pytest.approx(risks)
    assert days["loss"].tolist() == pytest.approx(-np.diff(values)[first - 1 :])
    assert found.exceptions == np.sum(days["loss"] > risks) > 0


def test_a_backtest_finds_the_quantile_without_repricing_all():
    settings = {"window": 40, "start": HISTORY.dates[-2], "confidence": 0.9, **PLAIN}
    few, every = (
        backtest_var(MORTGAGES, HISTORY, MODEL, repricing=way, **settings)
        for way in (None, "exact")
    )
    assert few.by_day["var"].tolist() == every.by_day["var"].tolist()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"confidence": 99}, "For 99%, write 0.99"),
        ({"horizon": "10"}, "with a unit"),
        ({"horizon": "60y", "method": "hjm"}, "1d to 50y"),
        ({"horizon": "3y"}, "needs at least 758"),
        ({"window": 500}, "the history has 300"),
        ({"measure": "worst"}, "needs paths"),
        ({"method": "historical", "hjm": HJM}, "makes no use of hjm"),
        ({"contributions": [1, 2]}, "a label for each"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(pp.InputError, match=message):
        value_at_risk(ZERO, HISTORY, **settings)


@pytest.fixture
def files(write):
    quotes = pd.DataFrame(HISTORY.quotes, HISTORY.dates, ["1Y", "2Y", "5Y", "10Y"])
    write("history.csv", quotes.tail(61).to_csv(index_label="date"))
    write("flat.csv", "tenor,zero_rate\n10Y,4%\n")
    write("zero.csv", "balance,rate,term_months,repayment,exercise\n100,0,120,bullet,none\n")
    write("loans.csv", "balance,rate,term_months\n100,4%,60\n")
    write("shocks.csv", "scenario,tenor,shift\nup,5Y,1%\n")


def test_the_command(cli, files):
    line = "var zero.csv --curve history.csv --curve-kind zero"
    default = cli(f"{line} --format csv")
    assert default.frame()["var"].item() == pytest.approx(
        value_at_risk(ZERO, HISTORY, window=60).var
    )
    assert "historical" in default.stderr
    assert "so it is 1d" in default.stderr
    paths = cli(f"{line} --method hjm --horizon 3m --paths 200 --seed 4 --format csv")
    expected = value_at_risk(
        ZERO, HISTORY, method="hjm", window=60, horizon="3m", paths=200, seed=4
    )
    assert paths.frame()["var"].tolist() == pytest.approx(expected.to_frame()["var"].tolist())
    assert "Total" in cli(f"{line} --method delta-gamma --contributions group").stdout
    assert "Kupiec" in cli(f"{line} --backtest --window 50 --plot backtest.svg").stdout
    assert Path("backtest.svg").exists()
    shocked = cli("var zero.csv --curve flat.csv --scenarios shocks.csv --format csv")
    assert shocked.frame()["var"].item() == pytest.approx(100 * (np.exp(-0.4) - np.exp(-0.5)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("zero.csv --curve flat.csv", "needs a history"),
        ("loans.csv --curve history.csv", "--vol"),
        ("zero.csv --curve flat.csv --hjm 1%,2", "three numbers"),
        ("zero.csv --curve flat.csv --hjm 1%,1,1% --paths 0", "--paths"),
        ("zero.csv --curve flat.csv --method cir", "--cir"),
        ("zero.csv --curve history.csv --window 99", "--window"),
        ("zero.csv --curve history.csv --confidence 1%", "--confidence"),
    ],
)
def test_the_commands_errors(cli, files, line, message):
    assert message in cli(f"var {line}", status=2).stderr


def test_a_contribution_is_the_slope_of_the_risk_in_the_positions_size():
    """Contributions add up by construction, so each is held against Euler's derivative."""
    book = pp.Book(balance=[10, 30], rate=0.04, term_months=[120, 24], exercise="none")
    result = value_at_risk(book, HISTORY, method="parametric", contributions="position")
    for share, step in zip(result.contributions["var"], 1e-4 * np.eye(2), strict=True):
        down, up = (
            value_at_risk(
                book.replace(balance=book.balance * (1 + x)), HISTORY, method="parametric"
            ).var
            for x in (-step, step)
        )
        assert share == pytest.approx((up - down) / 2e-4, rel=1e-6)


def test_named_shifts_are_revalued_as_price_values_them():
    shifts = {"up": 0.01, "twist": {"2Y": -0.004, "7Y": 0.006}, "root": lambda t: np.sqrt(t) / 500}
    result = value_at_risk(MORTGAGES, CURVE, MODEL, scenarios=shifts, **PLAIN)
    today, *shifted = (
        pp.price(MORTGAGES, CURVE.shifted(shift), MODEL, **PLAIN).value.sum()
        for shift in (0.0, *shifts.values())
    )
    assert result.losses == pytest.approx(today - np.array(shifted), abs=1e-9)
    with pytest.raises(pp.InputError, match='scenario "up", shift: 2 would be 200%'):
        value_at_risk(ZERO, CURVE, scenarios={"up": 2})
    with pytest.raises(pp.InputError, match="scenarios: there are none"):
        value_at_risk(ZERO, CURVE, scenarios={})
