"""Adjustable-rate loans on tapes. All of them are made up."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import prepay as pp

pytestmark = pytest.mark.filterwarnings("ignore::prepay.InputNote")

MODEL = pp.HullWhite(vol=0.01, mean_reversion=0.03)
TERMS = "margin reset_months next_reset_months first_cap periodic_cap rate_cap"
START = "id,balance,rate,term_months,"


def read(text, reader=pp.read_book, **keywords):
    frame = pd.read_csv(io.StringIO(text.replace(";", "\n")), dtype=str, keep_default_na=False)
    return reader(frame, **{"date": "2025-06-20", **keywords})


def terms(book, row=0):
    return [getattr(book, name)[row] for name in TERMS.split()]


@pytest.mark.parametrize("reader", [pp.read_book, pp.read_banking_book])
@pytest.mark.parametrize(
    "text",
    [
        f"{START}index,{TERMS.replace(' ', ',')};a,1,6%,336,1Y,2.75%,12,36,5%,2%,11%",
        "Loan,UPB,Note Rate,Rem Term,Product,ARM Index,Gross Margin,Reset Frequency,Months to Roll,"
        "Initial Cap,Periodic Cap,Max Rate;a,1,6,336,5/1 ARM,1-Year CMT,2.75,Annual,36,5,2,11",
        f"{START}age_months,Index Name,Margin (bps),Rate Adjustment Period,Initial Fixed Period,"
        "Cap Structure;a,1,6%,336,24,EURIBOR 12M,275,1Y,5Y,5/2/5",
        f"{START}index,Mortgage Margin,Interest Rate Adjustment Frequency,Next Interest Rate "
        "Adjustment Date,Initial Interest Rate Cap Up Percent,Initial Interest Rate Cap Down "
        "Percent,Periodic Interest Rate Cap Up Percent,Life Ceiling Interest Rate;"
        "a,1,6,336,one year treasury,2.75,12,2028-06-01,5,5,2,11",
    ],
)
def test_one_hybrid_under_many_headings(text, reader):
    book = read(text, reader)
    assert terms(book) == approx([0.0275, 12, 36, 0.05, 0.02, 0.11])
    assert book.index[0] == 1.0


@pytest.mark.parametrize("reader", [pp.read_book, pp.read_banking_book])
def test_fixed_rows_beside_floating_ones(reader):
    header = f"{START}Rate Type,Rate Index,Gross Margin,Reset Period,Max Rate,Periodic Cap"
    book = read(f"{header};a,1,6%,60,Fixed,,2%,0,99,0;b,1,6%,60,ARM,SOFR,2%,6,99,0", reader)
    assert book.is_floating.tolist() == [False, True]
    assert np.isnan([*terms(book, 0), *terms(book, 1)[2:]]).all()


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("rate_type,margin", "ARM,2%", "has no reset_months"),
        ("next_reset_date", "2027-01-01", "has no reset_months"),
        ("reset_months,index", "6,prime", "not a market rate"),
        ("reset_months,index_code", "6,041", "is a code"),
        ("reset_months,life_cap", "6,5%", "the most that it may rise"),
        ("reset_months,lifetime_increase", "6,5%", "counts from the original rate"),
        ("reset_months,next_reset_date", "6,2024-01-01", "has passed"),
        ("reset_months,periodic_cap,periodic_cap_down", "6,2%,1%", "holds either way"),
        ("reset_months,payment_cap", "6,7.5%", "a cap on the payment"),
        ("reset_months,margin", "6,275", "needs a unit"),
        ("reset_months,pass_through", "6,3.5%", "net coupon"),
        ("reset_frequency", "4", "months or resets a year"),
    ],
)
def test_a_row_that_is_unclear_is_bad(columns, cells, message):
    with pytest.raises(pp.InputError, match=message):
        read(f"{START}{columns};a,1,4%,360,{cells}")


def test_a_step_on_a_tape():
    book = read(f"{START}rate_steps;a,1200,3%,24,6% from:12")
    flows = pp.cash_flows(book)
    assert 12 * flows.interest[12] / flows.balance[11] == approx(0.06)


@pytest.mark.parametrize(
    ("age", "date", "expected"),
    [(30, "042026", [30, 0.05]), (63, "072024", [9, 0.02])],
)
def test_fannie_maes_adjustable_rate_fields(write, age, date, expected):
    source = Path(__file__).parent / "made_up_loans" / "fannie108_noheader.csv"
    fields = next(x for x in source.read_text().splitlines() if "|102023|" in x).split("|")
    given = {8: "3.000", 16: str(age), 35: "ARM", 90: "60", 91: "12", 92: date, 94: "1-Year CMT"}
    given |= {96: "5.0000", 97: "2.0000", 98: "5.0000", 99: "2.250", 100: "N"}

    def line(cells):
        return "|".join(cells.get(at, field) for at, field in enumerate(fields, 1)) + "\n"

    book = pp.read_book(write("t.txt", line(given)), date="2023-10-31")
    assert terms(book) == approx([0.0225, 12, *expected, 0.02, 0.08])
    assert book.rate_floor == approx([0.0225])
    with pytest.raises(pp.InputError, match="has no reset_months"):
        pp.read_book(write("t.txt", line({35: "ARM"})), date="2023-10-31")


def test_a_hybrid_before_its_first_reset_still_has_its_original_rate(write):
    header = "balance,rate,term_months,age_months,reset_months,next_reset_months,cap_structure"
    tape = write("t.csv", f"{header}\n100,6%,351,9,6,51,2/1/5\n")
    assert pp.read_book(tape).rate_cap.tolist() == approx([0.11])
    assert pp.check_file(tape).kind == "tape"


@pytest.mark.parametrize("cells", ["5%,60,3,short-prime", ",60,3,3M"])
def test_an_administered_or_an_open_rate_makes_a_banking_book(write, cells):
    tape = write("t.csv", f"balance,rate,term_months,reset_months,index\n100,{cells}\n100,5%,60,,")
    assert pp.check_file(tape).kind == "banking"


def test_a_tape_of_hybrids_has_the_same_value_as_a_banking_book():
    tape = f"{START}margin,reset_months,next_reset_months,periodic_cap;a,100,7%,120,3%,6,24,1%"
    curve = pp.demo_curve()
    priced = pp.price(read(tape), curve, MODEL)
    assert priced.option_value[0] > 5
    bank = read(tape, pp.read_banking_book)
    assert pp.irrbb(bank, curve, MODEL).eve == approx(priced.value[0], abs=0.002)


def test_a_floating_position_without_an_exercise_is_said_to_have_no_option():
    tape = f"{START}kind,margin,reset_months,periodic_cap;a,100,7%,120,floating,3%,6,1%"
    for reader in (pp.read_book, pp.read_banking_book):
        with pytest.warns(pp.InputNote, match="cannot be prepaid"):
            book = read(tape, reader)
        assert pp.price(getattr(book, "loans", book), pp.demo_curve(), MODEL).option_value == 0


def test_only_amounts_are_said_to_be_money(write):
    tape = write("t.csv", "balance,rate,term_months,repayment\n100,5%,60,bullet\n")
    columns = pp.check_file(tape).columns
    assert columns["unit"].tolist() == ["money", "as written", "months", ""]
