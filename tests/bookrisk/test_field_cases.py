"""Made-up books on which an approximation or a default once gave a wrong figure in silence."""

import re

import numpy as np
import pytest
from pytest import approx

import prepay as pp

HW = "--model hull-white --vol 90bp --mean-reversion 3%"
FILES = {
    "flat4.csv": "tenor,zero_rate\n1Y,4%\n40Y,4%\n",
    "steepener.csv": "id,kind,balance,rate,term_months,side\nbond,bond,100000000,0.93%,120,\n"
    "hedge,swap,479000000,,24,liability\n",
    "swaption_lapse.csv": "id,kind,balance,rate,term_months,expiry_months\n"
    "sw,receiver-swaption,100000000,3.8%,120,6\n",
    "two_currencies.csv": "id,kind,balance,rate,term_months,side,currency\n"
    "A,bond,1000000,4%,120,asset,USD\nB,bond,1000000,4%,120,liability,EUR\n",
    "eight_loans.csv": "id,balance,rate,term_months,spread\n"
    + "".join(
        f"L{row},1000000,{rate}%,{360 - 6 * row},150bp\n"
        for row, rate in enumerate([4, 5, 6, 6.5, 7, 7.25, 7.5, 8])
    ),
    "savings.csv": "id,kind,balance,rate\nsav,non-maturity,1000000,0.5%\n",
    "term_deposit.csv": "id,kind,balance,rate,term_months\ncd,deposit,1000000,1%,24\n",
    "no_spread.csv": "id,balance,rate,term_months\nA,400000,6.3%,360\n",
    "low_rates.csv": "id,balance,rate,term_months,spread\nA,400000,3%,360,150bp\n",
}


@pytest.fixture(autouse=True)
def files(write):
    for name, content in FILES.items():
        write(name, content)


@pytest.fixture
def archive(published):
    return published / "ust_par_archive_1990_2024.csv"


def test_a_hedged_bond_keeps_its_risk_under_the_estimated_model(cli, archive):
    line = f"var steepener.csv --curve {archive} --date 2020-12-31 --horizon 10d --format csv"
    historical, hjm, kiyama = (
        cli(f"{line} --method {method}") for method in ("historical", "hjm", "two-factor")
    )
    assert historical.frame()["var"][0] == approx(2.1e6, rel=0.01)
    assert hjm.frame()["var"][0] == approx(2.1e6, rel=0.05)
    assert kiyama.frame()["var"][0] == approx(20_349, rel=0.01)
    assert "Warning" in kiyama.stderr
    assert "Warning" not in hjm.stderr


def test_the_earnings_of_eight_loans_are_those_of_exact_prices(cli, archive):
    """Under the two-factor fit, pricing every path gives 61,227 and 43,400."""
    line = f"ear eight_loans.csv --curve {archive} --vol 18% --horizon 1Y --paths 256"
    result = cli(f"{line} --scenarios two-factor --format csv")
    misses = np.abs(result.frame().expected_earnings - [61_227, 43_400])
    stated = re.search(r"their risk are right to within ([\d,]+)", result.stderr)[1]
    assert misses.max() < min(500, float(stated.replace(",", "")))


def test_a_swaption_is_written_off_at_its_expiry():
    book, curve = pp.read_banking_book("swaption_lapse.csv"), pp.Curve.flat(0.05)
    model, still = pp.HullWhite(0.009, 0.03), pp.TwoFactorHJM(1e-6, 0.5, 0.0)
    premium = pp.irrbb(book, curve, model).eve
    result = pp.ear(book, curve, still, model, horizon="18M", paths=4, funding=None)
    assert premium > 1e4
    assert result.redemption.mean(axis=1) == approx([-premium, 0, 0], abs=1e-3 * premium)
    assert np.abs(result.valuation).max() < 1e-3 * premium


@pytest.mark.parametrize(
    ("command", "is_noted"),
    [
        ("irrbb", True),
        ("var --hjm 1%,0.1,1% --paths 64", True),
        ("ear --hjm 1%,0.1,1% --paths 64 --horizon 1Y", True),
        ("gap", False),
    ],
)
def test_a_savings_rate_below_zero_is_noted(cli, command, is_noted):
    said = cli(f"{command} savings.csv --curve flat4.csv").stderr
    assert ("below zero" in said and "rate_floor" in said) == is_noted


def test_a_floor_on_the_savings_rate_ends_the_note(cli, write, archive):
    write("floored.csv", "id,kind,balance,rate,rate_floor\nsav,non-maturity,1000000,0.5%,0%\n")
    free, floored = (
        cli(f"irrbb {name} --curve {archive} --format csv")
        for name in ("savings.csv", "floored.csv")
    )
    assert free.frame().delta_eve[1] == approx(14_881, abs=1)
    assert floored.frame().delta_eve[1] == approx(-77_996, abs=1)
    assert "below zero" not in floored.stderr


def test_a_deposit_that_leaves_today_is_noted(cli):
    result = cli(f"irrbb term_deposit.csv --curve flat4.csv {HW} --format csv")
    assert result.frame().delta_eve[0] == approx(0, abs=1e-6)
    assert "Deposits that are worth withdrawing today (1 of 1" in result.stderr
    assert "column exercise" in result.stderr


@pytest.mark.parametrize(
    "command",
    [
        *("price", "greeks", "hedge", "irrbb", "gap"),
        "var --hjm 1%,0.1,1% --method delta-gamma",
        "ear --hjm 1%,0.1,1% --paths 4 --horizon 6M",
    ],
)
def test_every_command_says_that_a_loan_is_repaid_at_once(cli, command):
    said = cli(f"{command} no_spread.csv --curve flat4.csv {HW}").stderr
    assert "Loans that are worth repaying today (1 of 1" in said
    assert "column spread" in said


def test_a_loan_that_stays_gets_no_such_note(cli):
    assert "repaying today" not in cli(f"price low_rates.csv --curve flat4.csv {HW}").stderr


@pytest.mark.parametrize("date", ["2020-12-31", "2021-06-30", "2012-06-29"])
def test_greeks_and_hedges_run_where_a_bump_passes_the_lognormal_floor(cli, archive, date):
    line = f"low_rates.csv --curve {archive} --date {date} --vol 18% --format csv"
    greeks = cli(f"greeks {line}")
    assert "--shift, but it raises every rate's volatility" in greeks.stderr
    if date == "2020-12-31":
        assert greeks.frame().duration[0] == approx(4.8, abs=0.05)
        assert cli(f"hedge {line}").frame().notional.any()


def bond_change(rate, shift):
    """The change in the value of the ten-year 4% bond of two_currencies.csv, on a flat curve."""
    times = np.arange(1, 21) / 2
    flows = 20_000 + 1e6 * (times == 10)
    return flows @ (np.exp(-(rate + shift) * times) - np.exp(-rate * times))


def test_each_currency_is_shocked_on_its_own_and_only_losses_are_added(cli):
    result = cli("irrbb two_currencies.csv --curve flat4.csv --tier1 500000 --format csv")
    up, down = result.frame().delta_eve[:2]
    assert (up, down) == approx((bond_change(0.04, 0.02), -bond_change(0.04, -0.0225)))
    assert down == approx(-208_095, abs=1)
    assert "USD and EUR are valued on the same curve" in result.stderr
    assert "reporting currency" in result.stderr
    assert "left out" not in result.stderr


def test_a_currency_has_its_own_curve_and_exchange_rate(cli, write):
    write("euro.csv", "tenor,zero_rate\n1Y,2%\n40Y,2%\n")
    line = "irrbb two_currencies.csv --curve flat4.csv --currency-curve eur=euro.csv"
    result = cli(f"{line} --exchange-rate EUR=1.1 --format csv")
    assert result.frame().delta_eve[1] == approx(-1.1 * bond_change(0.02, -0.0225))
    assert result.frame().delta_eve_USD[1] == approx(bond_change(0.04, -0.02))
    assert "same curve" not in result.stderr
    assert "reporting" not in result.stderr
    assert "EUR alone" in cli(line).stdout
    assert "currencies (USD, EUR)" in cli(f"{line} --exchange-rate GBP=1.3", 2).stderr
    assert "--exchange-rate" in cli(f"{line} --exchange-rate EUR=0", 2).stderr
    assert "--exchange-rate" in cli(f"{line} --exchange-rate EUR=much", 2).stderr
    assert "this run has one" in cli(f"{line} --currency EUR", 2).stderr


def test_the_floor_of_the_eu_brings_its_sizes_or_names_the_others(cli):
    line = "irrbb two_currencies.csv --curve flat4.csv --currency EUR --floor eu --format csv"
    own, basel = cli(line), cli(f"{line} --calibration 2024")
    assert own.frame().delta_eve[0] == approx(-bond_change(0.04, 0.02))
    assert "Regulation 2024/856: parallel 200, short 250, long 100 bp" in own.stderr
    assert basel.frame().delta_eve[0] == approx(-bond_change(0.04, 0.0225))
    assert "Basel's of 2024: parallel 225" in basel.stderr
    assert "parallel 250" in cli("irrbb savings.csv --curve flat4.csv --currency PLN").stderr
