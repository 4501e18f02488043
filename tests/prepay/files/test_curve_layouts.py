"""Curve files as publishers lay them out, and their near neighbours. All figures are made up."""

import datetime as dt
import math
import re
import shlex

import openpyxl
import pytest
from pytest import approx

import prepay as pp

LOAN = "id,balance,rate,term_months\nA,400000,3.5%,360\n"
UNNAMED = "Date,1Y,2Y,5Y,10Y,20Y,30Y\n2026-07-22,2.4,2.5,2.8,3.2,3.6,3.65\n"
SPOT_AND_DISCOUNT = """ttm,maturity date,spot rate,discount
1,2026-02-13,0.04,0.961169
10,2035-02-13,0.045,0.640816
30,2055-02-13,0.046,0.255543
"""
FED = """"Note: made up"

Series,Compounding Convention,Mnemonic(s)
Zero-coupon yield,Continuously Compounded,SVENYXX
Instantaneous forward rate,Continuously Compounded,SVENFXX

Date,BETA0,SVEN1F01,SVENF01,SVENPY01,SVENPY10,SVENY01,SVENY05,SVENY10,SVENY30,TAU1
2023-12-28,4.1,3.7,4.1,4.8,3.95,4.7,3.8,3.9,NA,-999.99
2023-12-29,4.1,3.7,4.1,4.8,3.95,4.7,3.8,3.9,4.1,1.2
2024-01-01,NA,NA,NA,NA,NA,NA,NA,NA,NA,NA
"""
CANADA = """Date, ZC025YR, ZC100YR, ZC1000YR, ZC3000YR,
2024-01-01, na, na, na, na,
2024-01-02, 0.0450, 0.0420, 0.0320, 0.0310,
"""
BID_ASK = "term,bid,ask\n1MO,4.30,4.32\n2YR,3.90,3.92\n10YR,3.85,3.87\n30YR,3.80,3.82\n"
DAY = dt.datetime(2025, 9, 1)


def ecb(**rates):
    """The portal's wide download, given series such as A_SR_10Y."""
    key = "Yield curve - {1} (YC.B.U2.EUR.4F.G_N_{0}.SV_C_YM.{1})"
    headings = [key.format(*name.split("_", 1)) for name in rates]
    rows = [["DATE", "TIME PERIOD", *headings], ["2025-09-01", "01 Sep 2025", *rates.values()]]
    return "\n".join(",".join(f'"{cell}"' for cell in row) for row in rows)


def england(title, *, short=False, error=("#VALUE!",)):
    months = [0.99999996, 11.99999952, 59.9999976] if short else [6, 60, 120]
    return [
        [None, title],
        ["Maturity"],
        *([["months:", *months]] if short else []),
        ["years:", *(count / 12 for count in months)],
        list(error),
        [DAY, 3.5, 3.8, 4.45],
    ]


def eiopa(corner="Main menu", euro=0.025):
    codes = [f"{code}_30_06_2026_SWP_LLP_20_EXT_40_UFR_3.30" for code in ("EUR", "AT", "UK")]
    rows = [[corner, "Euro", "Austria", "United Kingdom"], [None, *codes]]
    rows += [["Coupon_freq", 1, 1, 1], ["LLP", 20, 20, 50], ["UFR", 3.3, 3.3, 3.3], ["VA"]]
    rows += [[1, 0.021, 0.021, 0.04], [10, euro, 0.025, 0.042], [150, 0.031, 0.031, 0.033]]
    return [[], *([None, *row] for row in rows)]


ENGLAND = {
    "info": [["Made-up yield curve data"]],
    "1. fwds, short end": england("UK instantaneous nominal forward curve", short=True),
    "3. spot, short end": england("UK nominal spot curve", short=True),
    "4. spot curve": england("UK nominal spot curve"),
}
EIOPA = {"RFR_spot_with_VA": eiopa(euro=0.027), "RFR_spot_no_VA": eiopa(), "VA": eiopa(euro=0.002)}


@pytest.fixture
def save(write):
    """Write text, or a workbook given as each sheet's rows."""

    def save(content, name="c"):
        if isinstance(content, str):
            return write(f"{name}.csv", content)
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in content.items():
            tab = book.create_sheet(title)
            for row in rows:
                tab.append(row)
        book.save(f"{name}.xlsx")
        return f"{name}.xlsx"

    return save


def continuous(rate, years=10):
    return approx(math.exp(-rate * years), rel=1e-9)


def annual(rate):
    return approx((1 + rate) ** -10, rel=1e-9)


def flat_par(rate):
    return approx((1 + rate / 2) ** -20, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [("ecb_spot_yield_curve", UNNAMED, 382_243.40), ("c", SPOT_AND_DISCOUNT, 344_042.43)],
)
def test_a_loans_value(cli, write, save, name, text, value):
    write("loan.csv", LOAN)
    result = cli(f"price loan.csv --curve {save(text, name)} --vol 18% --format csv")
    assert result.frame().value[0] == approx(value, rel=1e-5)  # the lattice's 0.001 per 100


@pytest.mark.parametrize(
    ("content", "name", "ten_years", "note"),
    [
        (
            UNNAMED,
            "EurSpot2026",
            continuous(0.032),
            r"zero rates \(continuous\) in percent, as the",
        ),
        ("Zero-coupon yields\n" + UNNAMED, "c", continuous(0.032), "as the title says"),
        ("Spot rates: annual compounding\n" + UNNAMED, "c", annual(0.032), r"\(annual\)"),
        ("Monthly spot rates\n" + UNNAMED, "c", continuous(0.032), "continuous"),
        ({"Spot": [["Date", "1Y", "10Y"], [DAY, 2, 3]]}, "c", continuous(0.03), "sheet's name"),
        ("date,spot_1y,spot_10y,fwd_1y,fwd_10y\n2025-01-02,2,3,4,5", "c", continuous(0.03), "zero"),
        ("date,1-year zero rate,10-year zero rate\n2025-01-02,2,3", "c", continuous(0.03), "zero"),
        ("date,DF 1Y,DF 10Y\n2025-01-02,0.96,0.7", "c", 0.7, "discount factors"),
        ("date,1Y,10Y\n2025-01-02,0.96,0.7", "discount_factors", 0.7, "discount factors"),
        ("date,1Y,10Y\n2025-01-02,0.04,0.04", "df", flat_par(0.04), "par yields .* in decimals"),
        ("Zero rates (months)\ndate,12,120\n2025-01-02,2,3", "c", continuous(0.03), "zero"),
        ("tenor,rate\n1Y,2\n10Y,3", "zero_curve", continuous(0.03), "file's name"),
        ("tenor,Zero rate (annual),Forward\n1Y,2,2\n10Y,3,4", "c", annual(0.03), "annual"),
        ("tenor,zero_rate,compounding\n10Y,3%,Annual", "c", annual(0.03), "annual"),
        ("tenor,rate,type\n1Y,2,zero\n10Y,3,zero", "c", continuous(0.03), 'column "type"'),
        ("date,tenor,zero_rate\n2026-01-05,1Y,2\n2035-01-03,10Y,3", "c", continuous(0.03), "matur"),
        ("years,zero_rate\n10,3%\n150,4%", "c", continuous(0.03), "beyond 100 years"),
        (SPOT_AND_DISCOUNT, "c", approx(0.640816), "discount factors are used"),
        (ecb(A_SR_3M=1.9, A_SR_10Y=2.8, A_IF_10Y=3.5, A_PY_10Y=2.7), "c", continuous(0.028), "ECB"),
        (ecb(C_SR_1Y6M=-0.5, C_SR_10Y=-0.2), "c", continuous(-0.002), "ECB's zero rates"),
        (FED, "c", continuous(0.039), r"Federal Reserve's zero rates \(continuous\) in percent"),
        (CANADA, "c", continuous(0.032), r"Canada's zero rates \(continuous\) in decimals"),
        (ENGLAND, "c", continuous(0.0445), "Bank of England's zero rates"),
        (
            {"4. spot curve": england("UK OIS spot curve", error=("#VALUE!", None, 3.2, 3.1))},
            "c",
            continuous(0.0445),
            'row 4 has "#VALUE!" for its date, and is left out',
        ),
        ("term,bid,ask\n1Y,3.9,4.1\n10Y,3.8,4.2", "c", flat_par(0.04), "mid of its bid and its"),
        ("Tenor,Offer,Bid,Change\n10Y,3.9,4.1,0.02", "c", flat_par(0.04), "mid"),
        ("tenor,bid,mid,ask\n10Y,3,4,4.1", "c", flat_par(0.04), "par yields"),
        ("tenor,zero bid,zero ask\n10Y,2.9,3.1", "c", continuous(0.03), "mid"),
        ("date,10Y bid,10Y ask\n2025-01-02,3.9,4.1", "c", flat_par(0.04), "mid"),
        (
            "Date,TIPSY05,TIPSY10,BKEVEN10\n2025-01-02,1,2,3",
            "c",
            continuous(0.02),
            "look like real",
        ),
        ({"4. spot curve": england("UK implied real spot curve")}, "c", continuous(0.0445), "real"),
        ("tenor,zero_rate\n10Y,1%", "real_curve", continuous(0.01), "inflation-linked"),
        ("DATE,DGS10,DFII10,T10YIE\n2025-01-02,4,2,2", "c", flat_par(0.04), '"DFII10" is not used'),
    ],
)
def test_a_file_is_read_as_what_it_says(save, content, name, ten_years, note):
    with pytest.warns(pp.InputNote, match=note):
        assert pp.read_curve(save(content, name)).discount(10) == ten_years


def test_the_bank_of_englands_short_end_is_in_months(save):
    rows = ENGLAND["3. spot, short end"]
    without_years = {"3. spot, short end": rows[:3] + rows[4:]}
    as_text = "\n".join(",".join(str(cell or "") for cell in row) for row in rows)
    short_ends = {title: ENGLAND[title] for title in list(ENGLAND)[:3]}
    for content, sheet in [
        (ENGLAND, "3. spot, short end"),
        *((content, None) for content in (without_years, as_text, short_ends)),
    ]:
        curve = pp.read_curve(save(content), sheet=sheet)
        assert curve.tenors.tolist() == [1 / 12, 1, 5]
        assert curve.discount(5) == continuous(0.0445, 5)


@pytest.mark.parametrize("corner", ["Main menu", None])
def test_eiopas_workbook(save, corner):
    path = save(EIOPA | {"RFR_spot_no_VA": eiopa(corner)})
    with pytest.warns(pp.InputNote, match=r"Euro are read as EIOPA's zero rates \(annual\) in dec"):
        curve = pp.read_curve(path, name="euro")
    assert (curve.date, curve.discount(10)) == (dt.date(2026, 6, 30), annual(0.025))
    assert pp.read_curve(path, name="United Kingdom").discount(10) == annual(0.042)
    assert pp.read_curve(path, columns={"zero_rate": "Euro"}).discount(10) == annual(0.025)
    assert pp.read_curve(path, name="Euro", sheet="RFR_spot_with_VA").discount(10) == annual(0.027)


def test_histories_and_other_series(save):
    history = pp.read_history(save(FED))
    assert history.curve("2023-12-28").tenors.tolist() == [1, 5, 10]
    assert len(history.dates) == 2
    assert pp.read_curve("c.csv", kind="par").par_yield(10) == approx(0.0395)
    assert pp.read_curve(save(CANADA)).tenors.tolist() == [0.25, 1, 10, 30]
    mids = pp.read_curve(save(BID_ASK, "swap_bid_ask"))
    assert (mids.kind, mids.quotes) == ("par", approx([0.0431, 0.0391, 0.0386, 0.0381]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ecb(A_IF_1Y=2, A_IF_10Y=3), "forward rates"),
        ("Date,SVENF01,SVEN1F04\n2025-01-02,4,4", "forward rates"),
        ("Date,BKEVEN05,BKEVEN10\n2025-01-02,2,2", "inflation"),
        ("date,fwd 1Y,fwd 10Y\n2025-01-02,4,4", "forward rates"),
        ("Forward curve\n" + UNNAMED, "forward rates"),
        ("tenor,forward_rate\n1Y,4%", "forward rates"),
        ("tenor,inflation\n1Y,2%", "inflation"),
        ("Breakeven rates\ntenor,spot\n1Y,2%", "inflation"),
        ({"4. spot curve": england("UK implied inflation spot curve")}, "inflation"),
        ("date,12M,1Y\n2025-01-02,4,4", "same tenor"),
        ("term,bid,ask\n1Y,4,\n2Y,4,4.1", "line 2.*not a quote"),
        ("date,1Y\n2025-01-02,4\n,5", "line 3"),
    ],
)
def test_what_is_no_curve_is_refused_even_with_a_kind(save, content, message):
    for kind in (None, "zero"):
        with pytest.raises(pp.InputError, match=message):
            pp.read_curve(save(content), kind=kind)


TEN_YEARS = "id,balance,rate,term_months,repayment,exercise\nA,100,0%,120,bullet,none\n"
CURRENCIES = "currency,tenor,zero_rate\nUSD,1Y,4%\nUSD,10Y,4%\nEUR,2Y,2%\nEUR,30Y,2%"
TWO_ECB_CURVES = "KEY,TIME_PERIOD,OBS_VALUE\n" + "\n".join(
    f"YC.B.U2.EUR.4F.G_N_{issuers}.SV_C_YM.SR_10Y,2025-01-02,{rate}"
    for issuers, rate in (("A", 2), ("C", 3))
)


@pytest.mark.parametrize(
    ("content", "name", "start", "ways", "ten_years"),
    [
        (EIOPA, "c", "", ['--curve-name "Euro"'], annual(0.025)),
        (EIOPA, "c", "--curve-name Eurro", ["--curve-name Euro"], annual(0.025)),
        (
            EIOPA,
            "c",
            "--curve-sheet VA --curve-name Euro",
            ["--curve-sheet RFR_spot_no_VA"],
            annual(0.025),
        ),
        (EIOPA, "c", "--curve-name Euro --date 2026-07-01", ["--date 2026-06-30"], annual(0.025)),
        (ENGLAND, "c", "--curve-sheet 2", ["--curve-sheet '4. spot curve'"], continuous(0.0445)),
        (ENGLAND, "c", "--curve-sheet x", ["--curve-sheet '4. spot curve'"], continuous(0.0445)),
        (ecb(A_SR_10Y=2, C_SR_10Y=3), "c", "", ["--curve-name G_N_C"], continuous(0.03)),
        (TWO_ECB_CURVES, "c", "", ["--curve-name G_N_C"], continuous(0.03)),
        (CURRENCIES, "c", "", ["--curve-name EUR"], continuous(0.02)),
        ("tenor,rate\n10Y,3%", "c", "", ["--curve-kind zero"], continuous(0.03)),
        (
            "tenor,USD,EUR\n10Y,4%,3%",
            "c",
            "",
            ["--curve-name EUR", "--curve-kind zero"],
            continuous(0.03),
        ),
        ("date,A 1Y,A 10Y\n2025-01-02,2,3", "c", "", ["--curve-kind zero"], continuous(0.03)),
        ("point,zero_rate\n10Y,3%", "c", "", ["--curve-map tenor=point"], continuous(0.03)),
        ("when,1Y,10Y\n2025-01-02,4,4", "c", "", ["--curve-map date=when"], flat_par(0.04)),
        (UNNAMED, "par_and_spot", "", ["--curve-kind zero"], continuous(0.032)),
        (UNNAMED, "going_forward", "", ["--curve-kind zero"], continuous(0.032)),
        ("Date,1 Yr,10 Yr\n1/3/25,2,3", "zeros", "", ["--curve-kind zero"], continuous(0.03)),
        ("date,1Y,10Y\n2025-01-02,0.96,0.7", "c", "", ["--curve-kind discount"], approx(0.7)),
        ("tenor,spot,discount\n10,3%,0.04", "c", "", ["--curve-kind zero"], continuous(0.03)),
        ("tenor,zero_rate\n10Y,0.5", "c", "", ["--curve-unit percent"], continuous(0.005)),
        (
            "Date,SVENY01,SVENY10\n2025-01-02,.02,.03",
            "c",
            "",
            ["--curve-unit decimal"],
            continuous(0.03),
        ),
        (
            "Date,ZC100YR,ZC1000YR\n2025-01-02,2,3",
            "c",
            "",
            ["--curve-unit percent"],
            continuous(0.03),
        ),
        ("Spot\ndate,10Y\n01/02/2025,3", "c", "", ["--curve-day-first"], continuous(0.03)),
        (
            "tenor,zero_rate,compounding\n1Y,3%,simple\n10Y,3%,annual",
            "c",
            "",
            ["--compounding annual"],
            annual(0.03),
        ),
    ],
)
def test_each_way_out_works(cli, write, save, content, name, start, ways, ten_years):
    """The refusal names a flag or its value, and with it a ten-year payment has the right value."""
    write("loan.csv", TEN_YEARS)
    line = f"price loan.csv --curve {save(content, name)} --model normal --vol 1bp --format csv"
    line = f"{line} {start}"
    for way in ways:
        refusal = cli(line, status=2).stderr
        flag, *value = shlex.split(way)
        assert (value[0] if flag == "--date" else flag) in refusal
        line = f"{line} {way}"
    assert cli(line).frame().value[0] / 100 == ten_years


@pytest.mark.parametrize(
    ("content", "keywords", "advice", "mended"),
    [
        ("tenor,zero_rate\n10Y,3%", {"kind": "par"}, "Leave the flag out", None),
        (CANADA.replace("0.0320", "0.03"), {"kind": "par"}, "Leave the flag out", None),
        ("Spot\ndate,10Y\n2025-01-02,3", {"name": "EUR"}, "Leave --curve-name out", None),
        ("tenor,zero_rate\n120,3%", {}, "head the column months", "months,zero_rate\n120,3%"),
        ("tenor,bid,ask\n10Y,99.1,99.2", {}, "Give rates", "tenor,zero bid,zero ask\n10Y,3,3"),
    ],
)
def test_advice_to_change_the_file_or_drop_a_flag_works(save, content, keywords, advice, mended):
    with pytest.raises(pp.InputError, match=re.escape(advice)):
        pp.read_curve(save(content), **keywords)
    assert pp.read_curve(save(mended or content)).discount(10) == continuous(0.03)
