"""Tapes and screens as other lenders and vendors head them. All figures are made up."""

import datetime as dt
import re

import pandas as pd
import pytest
from pytest import approx

import prepay as pp

pytestmark = pytest.mark.filterwarnings("ignore::prepay.InputNote")

DATE = "2025-06-20"
PLAIN = "Loan ID,Current Balance,Interest Rate,Remaining Term,{}\nA,250000.50,5%,240,{}"
FLOATER = PLAIN.format("Index,Reset Frequency,{}", "SOFR,3M,{}")


@pytest.fixture
def read(write):
    return lambda text, **keywords: pp.read_book(write("t.csv", text), date=DATE, **keywords)


def ways_out(read, text):
    """Return the book that each flag in a tape's refusal gives."""
    with pytest.raises(pp.InputError) as error:
        read(text)
    offers = re.findall(r'--ignore "(.+?)"|--map "(.+?)=(.+?)"', str(error.value))
    return [
        read(text, **({"ignore": ignored} if ignored else {"columns": {name: heading}}))
        for ignored, name, heading in dict.fromkeys(offers)
    ]


@pytest.mark.parametrize(
    ("headings", "cells", "column", "value"),
    [
        ("Aflosvorm", "Lineair", "repayment", "linear"),
        ("Amortization", "Bullet", "repayment", "bullet"),
        ("Payment Schedule", "Quarterly", "frequency", 4),
        ("PMT_FREQ,PMT_FREQ_MULT", "12,M", "frequency", 1),
        ("Basis", "A/360", "day_count", "ACT/360"),
        ("Compound Period", "Semi-annually", "compounding", 2),
        ("A/L", "Liability", "side", "liability"),
        ("Max Annual Overpayment", "10%", "allowance", 0.1),
        ("Days Notice Required", "60", "notice_months", 2),
        ("Rating,Grade,Benchmark", "AA+,Prime,UST 10Y", "day_count", "30/360"),
        ("Rate Lock Expiration Date,Payment Day", "2020-01-01,Mon", "frequency", 12),
        ("Fixed Term,Fixed Rate End Date", "Y,2045-06-20", "term_months", 240),
        ("Renewal Date,Deal End Date", "2024-01-01,2045-06-20", "term_months", 240),
    ],
)
def test_a_column_is_known_by_its_cells(read, headings, cells, column, value):
    assert getattr(read(PLAIN.format(headings, cells)), column)[0] == value


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Ende Zinsbindung", "2030-01-01"),
        ("Product Expiry", "2027-01-01"),
        ("Reversionary Rate", "7.5%"),
        ("Benchmark", "Prime"),
        ("Prepay Term", "36"),
        ("Foreclosure Fee", "4%"),
        ("Mortgage Type", "5 Year Fixed Closed"),
        ("Lump Sum Allowed", "15%"),
        ("Anticipated Repayment Date", "2030-01-01"),
        ("AMRT_TYPE_CD", "700"),
        ("Tilgungssatz", "2%"),
        ("Rate Method", "Flat"),
        ("Percent Owned", "50%"),
        ("PIK Rate", "2%"),
        ("Offset Balance", "50000"),
        ("Default Rate", "10%"),
        ("Interest Frequency,Principal Frequency", "Monthly,Annual"),
        ("Penalty,Lockout End Date", "2%,2027-01-31"),
        ("Penalty,Remaining Penalty Term", "2%,31"),
        ("Lockout,Yield Maintenance End Date", "24,2033-01-31"),
        ("Index,Reset Frequency,Product", "SOFR,6M,7/6 ARM"),
    ],
)
def test_a_term_that_is_not_priced_is_not_passed_over(read, headings, cells):
    assert ways_out(read, PLAIN.format(headings, cells))[0].balance[0] == 250_000.5


@pytest.mark.parametrize(
    ("headings", "cells", "penalty"),
    [
        ("ERC,ERC End Date", "2%,31-Jan-27", "2% until:2027-01-31"),
        ("ERC,ERC End Date", ",2022-01-31", None),
        ("ERC,ERC End Date", "3-2-1,2027-01-31", "3-2-1"),
        ("Prepayment Penalty,Prepayment Penalty Term,Loan Age", "2%,36,4", "2% until:36"),
        ("Prepayment Penalty", '"$1,500"', "fee:1500"),
        ("Prepayment Penalty", '"5,4,3,2,1"', "5-4-3-2-1"),
        ("Prepayment Penalty", "3 months' interest", "months-of-interest:3"),
    ],
)
def test_a_penalty_as_lenders_give_it(read, headings, cells, penalty):
    loan = pp.Book(balance=1, rate=0.05, term_months=240, penalty=penalty)
    assert read(PLAIN.format(headings, cells)).penalty[0] == loan.penalty[0]


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        (
            "Loan Amount,Book Balance,Rate,Remaining Term\n200000,100123.45,6%,231",
            "balance",
            [100_123.45, 200_000],
        ),
        ("Balance,Rate,Term,Months Left To Run\n1.5,6%,360,123", "term_months", [123, 360]),
        ("Balance,Coupon,Current Coupon,WAM\n1.5,3%,6%,231", "rate", [0.06, 0.03]),
        ("Notional,Factor,Coupon,WAM\n1000,0.43,5%,300", "balance", [1000]),
        (FLOATER.format("Spread", "2%"), "spread", [0, 0.02]),
        (FLOATER.format("Margin,Floor (%)", "2%,1"), "rate_floor", [0.03, 0.01]),
    ],
)
def test_a_rival_column_is_settled_by_either_flag(read, text, column, values):
    assert [getattr(book, column)[0] for book in ways_out(read, text)] == approx(values)


def test_an_expiry_date_shows_that_a_term_is_the_original_one(read):
    text = "Balance,Rate,Term,Expiry Date\n1.5,6%,360,2031-03-01"
    by_date, by_term = ways_out(read, text)
    assert (by_date.maturity_date[0], by_term.term_months[0]) == (dt.date(2031, 3, 1), 360)


def test_a_term_in_years_and_months(read):
    with pytest.raises(pp.InputError, match="22Y 6M"):
        read("Balance,Rate,Term Years,Term Months\n1.5,6%,22,6")
    for term in ("22Y 6M,", "22 years 6 months,", "22.5,Y", "270,M"):
        assert read(f"Balance,Rate,Remaining Term,Term Unit\n1.5,6%,{term}").term_months[0] == 270


def test_a_german_rate_is_the_instalment(read):
    book = read("Restschuld;Sollzins;Rate;Laufzeitende\n100.123,45;3,5;850,00;30.06.2040")
    assert (book.balance[0], book.rate[0], book.payment[0]) == (100_123.45, 0.035, 850)
    assert read("Restschuld;Zins;Rate;Restlaufzeit\n100.123,45;292,03;3,5;61").rate[0] == 0.035


def test_grouped_amounts_beside_a_rate_with_a_point(read):
    text = "balance;rate;term_months\n10.000;11.00%;36"
    with pytest.raises(pp.InputError, match="--decimal"):
        read(text)
    book = read(text, decimal="comma")
    assert (book.balance[0], book.rate[0]) == (10_000, 0.11)


def test_a_commercial_annex(read):
    book = read(
        "Original Balance ($),Cut-off Date Balance ($),Mortgage Rate,Amortization Type,"
        "Remaining Interest-Only Period (Mos.),Remaining Term To Maturity / ARD (Mos.),"
        "Original Amortization Term (Mos.),Remaining Amortization Term (Mos.),Seasoning (Mos.)\n"
        "1000,997,6.5%,Amortizing Balloon,0,117,360,357,3\n"
        "1000,1000,6.5%,Interest Only,117,117,NAP,0,3\n"
        '1000,1000,6.5%,"Interest Only, Amortizing Balloon",21,117,360,360,3'
    )
    flows = pp.cash_flows(book, date=DATE).groupby("id", sort=False)
    instalments = [rows.interest.iloc[30] + rows.scheduled_principal.iloc[30] for _, rows in flows]
    assert instalments == approx([6.32, 1000 * 0.065 / 12, 6.32], abs=0.005)


def test_a_loan_that_fannie_mae_shows_ahead_of_its_schedule(read):
    fields = {2: "1", 3: "062025", 9: "4.25", 12: "1000.00", 13: "360", 16: "29", 17: "331"}
    row = "|".join((fields | {18: "120"}).get(at, "") for at in range(1, 111))
    assert read(row).term_months[0] == 120
    assert read(row, ignore="months_to_payoff").term_months[0] == 331


def test_a_loan_that_has_ended_is_not_brought_forward(read):
    text = "LoanOriginalAmount,BorrowerRate,Term,LoanOriginationDate,LoanStatus\n"
    text += "\n".join(f"1000,12%,36,2024-01-15,{x}" for x in ("Completed", "Current", "Chargedoff"))
    assert read(text, skip_bad_rows=True).id.tolist() == ["2"]


@pytest.mark.parametrize(
    "text",
    [
        "Term,Unit,Bid,Ask,Bid Spr Val,Ask Spr Val\n18,MO,3.9,4.1,0,0\n10,YR,4.4,4.6,0,0",
        "Tenor,Bid Price,Ask Price,Bid Yield,Ask Yield\n18M,99,99.1,4,4\n10Y,98,98.1,4.5,4.5",
        "Laufzeit;Geld;Brief\n18 Monate;3,9;4,1\n10J;4,4;4,6",
        "Tenor,Swap Spread,Swap Rate\n18M,-20,4\n10Y,-45,4.5",
        "Time Period,RIFLGFCM18_N.B,RIFLGFCY10_N.B,RIFLGFCY10_XII_N.B\n2025-06-20,4,4.5,2",
    ],
)
def test_a_screen_gives_its_par_rates(write, text):
    curve = pp.read_curve(write("c.csv", text))
    assert (curve.kind, curve.tenors.tolist()) == ("par", [1.5, 10])
    assert curve.quotes == approx([0.04, 0.045])


def test_a_swap_market_takes_a_screens_quotes_and_not_its_zero_rates():
    screen = pd.DataFrame({"Term": ["Overnight", "1 YR"], "Market Rate": 4, "Zero Rate": 3.9})
    assert pp.read_curve(screen, kind="sofr", date=DATE).quotes == approx([0.04, 0.04])


@pytest.mark.parametrize(
    ("name", "text", "discount"),
    [
        ("spotrates", "Date,10Y\n2025-06-20,4", 0.670320),
        ("EIOPA_RFR_20250531", "Maturity,Spot\n10,0.04", 1.04**-10),
        ("c", "Tenor,Zero Rate (simple)\n10Y,4", 1 / 1.4),
        ("c", "Tenor,Zero Rate (s.a.)\n10Y,4", 1.02**-20),
        ("c", "Denmark,Main menu\n1,Coupon_freq\n0.04,10", 1.04**-10),
    ],
)
def test_words_that_settle_a_zero_curve(write, name, text, discount):
    assert pp.read_curve(write(f"{name}.csv", text)).discount(10) == approx(discount, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("fwdcurve", "Date,1Y,10Y\n2025-06-20,4,4", "forward rates"),
        ("swaption_vols", "Date,1Y,10Y\n2025-06-20,24,20", "volatilities"),
        ("c", "Tenor,Swap Spread (bp)\n2Y,20\n10Y,45", "spreads"),
        ("c", "Tenor,Bid,Ask\n2Y,4,0\n10Y,4.4,4.42", "line 2, Ask.*too far"),
        ("c", "Tenor,Bid,Ask\n2Y,4,\n10Y,4.4,4.42", "line 2, Ask: the blank"),
        ("c", "Maturity,Zero Rate\n3,4\n12,4\n24,4\n60,4", "months or years"),
        ("c", "Date,3,12,24,60\n2025-06-20,4,4,4,4", "months or years"),
        ("c", "Date,ZC025YR,ZC1000YR\n2020-06-19,0.2,0.55", "--curve-unit"),
    ],
)
def test_what_only_looks_like_a_curve_is_refused(write, name, text, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_curve(write(f"{name}.csv", text))


def test_basis_points_with_three_decimals_are_no_sum_of_money(read):
    assert read("balance,rate,term_months,spread\n100,5%,120,125.125bp").spread[0] == 0.0125125
