"""Publishers' layouts. Only tests with the `published` fixture read real data."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import prepay as pp
from prepay.files.readers.prepayments import read_prepayments, read_rates

pytestmark = pytest.mark.filterwarnings("ignore::prepay.InputNote")


def fields(width, **given):
    return "|".join(given.get(f"f{number}", "") for number in range(1, width + 1)) + "\n"


def freddie(width=32, **changes):
    usual = {"f2": "202003", "f4": "205002", "f11": "200000", "f13": "6", "f16": "FRM"}
    return fields(width, **{**usual, "f1": "750", "f20": "F01", "f22": "360", **changes})


def owed(payments):
    """What is left of 200,000 at 6% over 30 years, month by month, with the textbook payment."""
    balance = 200_000
    for _ in range(payments):
        balance += balance * 0.005 - 1199.1010503
    return balance


@pytest.mark.parametrize(
    "text",
    [
        freddie(),
        freddie(30, f16="_"),
        freddie(31),
        "dt_first_pi,dt_matr,orig_upb,orig_int_rt,id_loan,orig_loan_term\n"
        "202003,205002,200000,6,F01,360",
        fields(25, f1="F01", f4="6", f5="200000", f6="360", f7="01/2020", f8="03/2020", f22="FRM"),
        'Made-up notes\n"id","loan_amnt","term","int_rate","issue_d","loan_status"\n'
        '"","200000"," 360 months"," 6.00%","Feb-2020","Current"\n\n\n'
        "Total amount funded in policy code 1: 200000\nTotal amount funded in policy code 2: 0\n",
    ],
)
def test_original_balances_are_amortised(write, text):
    with pytest.warns(pp.InputNote, match="amortised to 2025-02-14"):
        book = pp.read_book(write("t.txt", text), date="2025-02-14")
    assert book.balance == approx([owed(60)], abs=1e-4)
    assert (book.rate[0], book.age_months[0]) == (0.06, 60)
    assert book.id[0] == ("1" if "loan_amnt" in text else "F01")
    assert book.maturity_date[0] == np.datetime64("2050-02-01")
    assert pp.read_book("t.txt", date="2025-03-01").balance == approx([owed(61)], abs=1e-4)
    with pytest.raises(pp.InputError, match="--date"):
        pp.read_book("t.txt")


def test_loans_that_float_have_ended_or_have_not_begun_are_reported(write):
    odd = [{"f16": "ARM"}, {"f2": "200003", "f22": "180"}, {"f2": "202603"}, {"f2": "202504"}]
    path = write("t.txt", freddie(30) + "".join(freddie(**changes) for changes in odd))
    with pytest.raises(pp.InputError) as error:
        pp.read_book(path, date="2025-02-14")
    floats, matured, early, count = str(error.value).splitlines()
    assert "line 2, field 16" in floats and "floating" in floats
    assert "line 3, field 22" in matured and "matured on 2015-02-01" in matured
    assert "line 4, field 2" in early and "3 of 5 rows" in count
    new = pp.read_book(path, date="2025-02-14", skip_bad_rows=True)
    assert (new.balance[1], new.term_months[1]) == (200_000, 360)


@pytest.mark.parametrize(
    ("column", "fine", "odd"),
    [
        ("Rate Type", "Fixed", "Variable"),
        ("product", "farm loan", "5/1 ARM"),
        ("kind", "loan", "swap"),
        ("kind", "loan", "floating"),
        ("Type", "loan", "Interest Rate Swap"),
        ("position_type", "loan", "Term Deposit"),
        ("Loan Product", "30Y Fixed", "5/1 ARM"),
        ("rate_type", "F", "A"),
        ("months_to_roll", "", "3"),
        ("kind", "mortgage", "deposit"),
        ("index", "", "SOFR"),
        ("next_reset_months", "", "3"),
        ("loan_status", "Current", "Fully Paid"),
        ("status", "unpaid", "Charged Off"),
    ],
)
def test_a_column_may_show_that_a_loan_cannot_be_priced(write, column, fine, odd):
    text = f"id,balance,rate,term_months,{column}\na,1,5%,12,{fine}\nb,1,5%,12,{odd}"
    with pytest.raises(pp.InputError, match=f'^t.csv, line 3, {column}: "{odd}"'):
        pp.read_book(write("t.csv", text))


def test_fannie_maes_performance_file(write):
    rows = [
        ("01", "01/01/2020", "4.5", "", "0", "360", ""),
        ("01", "02/01/2020", "4.5", "99000.5", "1", "359", ""),
        ("02", "02/01/2020", "5", "50000", "7", "173", "09"),
        ("01", "03/01/2020", "", "98800", "2", "358", "01"),
    ]
    names = ("f1", "f2", "f4", "f5", "f6", "f7", "f13")
    path = write("p.txt", "".join(fields(31, **dict(zip(names, row, strict=True))) for row in rows))
    frame = read_prepayments(path)
    assert frame.attrs["level"] == "loan"
    assert frame.id.tolist() == ["01", "01", "01", "02"]
    assert frame.date.dt.month.tolist() == [1, 2, 3, 2]
    assert frame.balance.tolist() == approx([np.nan, 99000.5, 98800, 50000], nan_ok=True)
    assert frame.rate.tolist() == [0.045, 0.045, 0.045, 0.05]
    assert frame.term_months.tolist() == [360, 359, 358, 173]
    assert frame.prepaid.tolist() == [False, False, True, False]
    assert frame.exited.tolist() == [False, False, False, True]
    with pytest.raises(pp.InputError, match="prepay fit"):
        pp.read_book(path)


def test_plain_prepayment_histories(write):
    pool = read_prepayments(write("p.csv", "Month,Pool Factor,WAC\n2,0.98,6.5\n1,0.99,6.5"))
    assert pool.attrs["level"] == "pool"
    assert pool.date.isna().all()
    assert pool[["age_months", "balance", "rate"]].to_numpy().tolist() == [
        [1, 0.99, 0.065],
        [2, 0.98, 0.065],
    ]
    text = "loan_id,month,balance,rate,prepaid\na,2020-01,9,5%,no\na,2020-02,0,5%,yes\n"
    loans = read_prepayments(write("l.csv", text))
    assert (loans.attrs["level"], loans.prepaid.tolist()) == ("loan", [False, True])
    assert loans.date[1] == pd.Timestamp("2020-02-01")
    with pytest.raises(pp.InputError, match=r"(?s)line 4.*repeats.*line 5, prepaid"):
        read_prepayments(write("l.csv", text + "a,2020-02,1,5%,no\nb,2020-02,1,5%,maybe"))


@pytest.mark.parametrize(("heading", "gap"), [("DATE", "."), ("observation_date", "")])
def test_fred(write, heading, gap):
    rows = f"\n2020-08-03,0.09,0.56\n2020-08-04,{gap},0.52\n2020-08-05,{gap},{gap}"
    path = write("c.csv", f"{heading},DGS3MO,DGS10{rows}")
    history = pp.read_history(path)
    assert (history.kind, history.tenors.tolist()) == ("par", [0.25, 10])
    assert history.curve("2020-08-03").quotes.tolist() == [0.0009, 0.0056]
    assert history.curve().date == dt.date(2020, 8, 4)
    assert read_rates(path, "dgs10").tolist() == [0.0056, 0.0052]
    path = write("m.csv", f"{heading},MORTGAGE30US\n2020-01-09,{gap}\n2020-01-02,3.72")
    assert read_rates(path).to_dict() == {pd.Timestamp("2020-01-02"): 0.0372}
    with pytest.raises(pp.InputError, match="mortgage rates"):
        pp.read_curve(path)


def test_the_bank_of_englands_workbook(write):
    book = openpyxl.Workbook()
    book.active.title = "info"
    for level, title in enumerate(["2. fwd curve", "3. spot, short end", "4. spot curve"]):
        tab = book.create_sheet(title)
        for row in (
            [None, "Made-up nominal curve"],
            [],
            ["Maturity"],
            ["years:", 0.5, 1, 4.9999998],
            ["#VALUE!"],
            [dt.datetime(2020, 12, 23), None, 0.1, 0.1 * level],
            [dt.datetime(2020, 12, 25)],
        ):
            tab.append(row)
    book.save("boe.xlsx")
    curve = pp.read_curve("boe.xlsx")
    assert (curve.date, curve.tenors.tolist()) == (dt.date(2020, 12, 23), [1, 5])
    assert curve.discount(5) == approx(np.exp(-0.002 * 5), rel=1e-14)
    with pytest.raises(pp.InputError, match="forward rates"):
        pp.read_curve("boe.xlsx", sheet="2. fwd curve")


def test_the_ecbs_file(published):
    curve = pp.read_curve(published / "ecb_sdmx_aaa_spot_one_day.csv")
    assert (str(curve.date), len(curve.tenors)) == ("2026-08-12", 10)
    assert curve.discount(10) == approx(np.exp(-0.31654173208), rel=1e-14)


def test_a_long_file_may_hold_a_history(write):
    rows = ["SR_1Y6M,2025-01-06,0.3", "BETA0,2025-01-06,120", "SR_3M,2025-01-03,-0.2"]
    path = write("e.csv", "\n".join(["DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE", *rows]))
    history = pp.read_history(path)
    assert history.tenors.tolist() == [0.25, 1.5]
    assert history.quotes.ravel() == approx([-0.002, np.nan, np.nan, 0.003], nan_ok=True)
    with pytest.raises(pp.InputError, match="2025-01-03 or 2025-01-06"):
        pp.read_curve(path, date="2025-01-04")
