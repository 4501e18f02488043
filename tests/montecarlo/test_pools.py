"""The Bond Market Association's standard formulas, and the simulator's commands."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import prepay as pp

TAPE = "id,balance,rate,term_months,servicing,delay_days,market_price\nA,100,9.5%,360,0.5%,14,100\n"
SHORT = "id,balance,rate,term_months,market_price\nA,100,6%,60,101\nB,50,5%,36,\n"
MARKET = "--curve curve.csv --paths 64"


@pytest.fixture
def files(write):
    write("pool.csv", TAPE)
    write("short.csv", SHORT)
    write("curve.csv", "tenor,zero_rate\n1Y,4%\n10Y,4.5%\n30Y,4.6%\n")


def test_the_standard_cash_flows(cli, files):
    flows = cli("cashflows pool.csv --prepayment psa:150 --format csv").frame()
    assert flows.cash_flow.iloc[[0, 1, 2, -1]].round(4).tolist() == [0.8242, 0.8491, 0.8738, 0.0562]
    parts = flows.interest + flows.scheduled_principal + flows.prepayment
    assert flows.cash_flow.to_numpy() == pytest.approx(parts)
    assert flows.time.to_numpy() == pytest.approx((30 * flows.period + 14) / 360)
    assert flows.cpr[[0, 29, 200]].tolist() == pytest.approx([0.003, 0.09, 0.09])
    assert "Total" in cli("cashflows pool.csv --prepayment psa:150 --plot flows.png").stdout


def test_the_standard_yield_and_its_risk(cli, files):
    row = cli("yields pool.csv --prepayment psa:150 --format csv").frame().iloc[0]
    assert round(100 * row["yield"], 5) == 9.10675
    lives = row[["average_life", "macaulay_duration", "modified_duration"]].astype(float)
    assert lives.round(5).tolist() == [9.77844, 5.73147, 5.48186]
    assert round(row.convexity, 4) == 54.4326
    assert "9.10675%" in cli("yields pool.csv --prepayment psa:150").stdout


def test_strips(cli, files):
    whole, io, po = (
        cli(f"cashflows pool.csv --prepayment cpr:8% --format csv {flag}").frame()
        for flag in ("", "--strip io", "--strip po")
    )
    assert io.cash_flow.to_numpy() == pytest.approx(whole.interest)
    assert po.cash_flow.sum() == pytest.approx(100)
    slow, fast = (
        cli(f"yields pool.csv --prepayment psa:{speed} --strip po --price 60 --format csv").frame()
        for speed in (100, 400)
    )
    assert fast["yield"][0] > slow["yield"][0] > 0


@given(
    st.floats(0, 0.2),
    st.integers(1, 480),
    st.floats(0, 0.6),
    st.sampled_from(["asset", "liability"]),
)
def test_at_par_the_yield_is_the_coupon_at_any_speed(rate, months, cpr, side):
    loan = pp.Loan(balance=1, rate=rate, term_months=months, side=side)
    result = pp.yields(loan, prepayment=pp.CPR(cpr))
    assert result.yield_ == pytest.approx(2 * ((1 + rate / 12) ** 6 - 1), abs=1e-10)


def test_a_dated_bonds_yield_matches_quantlib():
    import QuantLib as ql

    loan = pp.Loan(
        balance=100, rate=0.05, maturity_date="2032-03-15", frequency=2, repayment="bullet"
    )
    ours, today, count = (
        pp.yields(loan, price=97.0, date="2025-06-20"),
        ql.Date(20, 6, 2025),
        ql.Thirty360(ql.Thirty360.BondBasis),
    )
    dates = ql.MakeSchedule(
        ql.Date(15, 3, 2025), ql.Date(15, 3, 2032), ql.Period("6M"), convention=ql.Unadjusted
    )
    bond = ql.FixedRateBond(0, 100, dates, [0.05], count)
    terms = count, ql.Compounded, ql.Semiannual
    rate = ql.BondFunctions.bondYield(bond, ql.BondPrice(97, ql.BondPrice.Clean), *terms, today)
    assert ours.yield_ == pytest.approx(rate, abs=1e-8)
    assert ours.convexity == pytest.approx(ql.BondFunctions.convexity(bond, rate, *terms, today))


def test_the_table_keeps_the_tapes_order_and_agrees_with_a_loans_own():
    book = pp.demo_book()
    flows = pp.cash_flows(book.replace(penalty="2%"), date="2025-06-30", prepayment="psa:200")
    assert flows.id.unique().tolist() == book.id.tolist()
    loan = pp.Loan(
        balance=9, rate=0.05, term_months=48, penalty="3-2-1", side="liability", frequency=4
    )
    expected = loan.cash_flows(prepayment="cpr:9%").cash_flow
    assert pp.cash_flows(loan, prepayment="cpr:9%").cash_flow.to_numpy() == pytest.approx(expected)


def test_simulate_gives_each_figure_with_its_error(cli, files):
    result = cli(f"simulate short.csv {MARKET} --vol 18% --format json")
    first, second = json.loads(result.stdout)
    assert "follow the ots model" in result.stderr
    expected = pp.simulate(
        pp.read_book("short.csv"), pp.read_curve("curve.csv"), pp.Lognormal(0.18), paths=64
    )
    assert [first["price"], first["oas"]] == pytest.approx([expected.price[0], expected.oas[0]])
    assert second["oas"] is None
    assert min(first[x] for x in ("std_error", "std_error_oas", "std_error_average_life")) > 0


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("simulate --model cir --vol 0.04 --pool-size 20 --plot fan.svg", "stray"),
        ("simulate --model sherris-mean-reverting --vol 20% --long-run-rate 5%", "flat-curve"),
        ("simulate --hjm 0.7%,0.5,0.6% --fuzzy --levels 0,1", "membership"),
        ("simulate --vol 18% --strip io --target-error 0.05 --control-variates", "IO strip"),
        ("cashflows --vol 18% --prepayment sherris", "CPR"),
        ("yields --prepayment ots", "Macaulay"),
        ("greeks --vol 18% --engine montecarlo --strip po --target-error 0.1", "PO strip"),
        (
            "greeks --vol 18% --engine montecarlo --key-rates 2Y,5Y --ladder --at-oas",
            "Standard errors",
        ),
        ("hedge --vol 18% --engine montecarlo --match duration --plot hedge.png", "std error"),
    ],
)
def test_commands(cli, files, line, shown):
    command, flags = line.split(" ", 1)
    tape = "pool.csv" if "strip" in line else "short.csv"
    output = cli(f"{command} {tape} {MARKET} {flags}").stdout
    assert shown in output and "nan" not in output.replace("refinancing", "")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("cashflows short.csv --prepayment ots", "--curve: this is missing"),
        ("yields short.csv --strip io", "line 3, market_price"),
        ("yields short.csv --price 0", "--price"),
        (f"simulate short.csv {MARKET} --vol 18% --hjm 0.7%,0.5,0.6%", "Leave out --vol"),
        (f"hedge short.csv {MARKET} --vol 18% --strip io", "--engine montecarlo"),
        (f"simulate short.csv {MARKET} --vol 18% --prepayment gone.json", "gone.json"),
        (f"simulate short.csv {MARKET} --model hjm", "--hjm 0.7%"),
        (f"simulate short.csv {MARKET} --vol 18% --sampler x", "--sampler"),
        (f"simulate short.csv {MARKET} --vol 18% --long-run-rate 5%", "lognormal has none"),
        (f"simulate short.csv {MARKET} --model cir --vol 4% --prepayment rational", "boundary"),
        ("greeks short.csv --curve curve.csv --vol 18% --prepayment sherris", "needs the path"),
        ("price short.csv --curve curve.csv --vol 18% --engine montecarlo", "prepay simulate"),
    ],
)
def test_bad_input(cli, files, line, message):
    assert message in cli(line, status=2).stderr


@pytest.mark.parametrize("command", ["price", "simulate --paths 16", "greeks --at-oas"])
def test_prices_without_an_oas_are_all_listed_or_passed_over(cli, files, write, command):
    write("bad.csv", f"{SHORT}C,9,5%,12,900\nD,9,5%,12,99\nE,9,5%,12,800\n".replace("101", "99"))
    line = f"{command} bad.csv --curve curve.csv --vol 18% --format csv"
    refusal = cli(line, status=2).stderr
    assert "line 4" in refusal and "line 6" in refusal and "--skip-bad-rows" in refusal
    result = cli(f"{line} --skip-bad-rows")
    assert "2 market prices have no OAS" in result.stderr
    assert result.frame().value.notna().sum() == 5
    if "greeks" not in command:
        assert result.frame().oas.notna().tolist() == [True, False, False, True, False]


def test_a_settings_file_can_map_columns(cli, files, write):
    write("odd.csv", "Betrag,rate,term_months\n100,6%,12\n")
    for setting in (
        'map = "balance=Betrag"',
        'map = ["balance=Betrag"]',
        '[map]\nbalance = "Betrag"',
    ):
        write("run.toml", setting)
        flows = cli("cashflows odd.csv --config run.toml --format csv").frame()
        assert flows.scheduled_principal.sum() == pytest.approx(100)


def test_a_loan_due_today_yields_its_own_rate():
    book = pp.Book(balance=1, rate=0.05, frequency=2, maturity_date=["2025-06-30", "2026-06-30"])
    result = pp.yields(book, date="2025-06-30")
    assert result.yield_ == pytest.approx(0.05) and result.modified_duration[0] == 0


def test_a_strip_s_flat_curve_option_is_said_to_be_the_whole_loan_s(cli, files, write):
    write("one.csv", "balance,rate,term_months\n100,6%,24\n")
    said = cli(f"simulate one.csv {MARKET} --vol 18% --strip io --flat-curve").stderr
    assert "that of the whole loan" in said
