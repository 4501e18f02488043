"""Instalments, first payments and interest-only periods, as made-up tapes give them."""

import io
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import prepay as pp

MADE_UP = Path(__file__).parent / "made_up_loans"
DATE = "2025-06-20"

pytestmark = pytest.mark.filterwarnings("ignore::prepay.InputNote")


def read(text, **options):
    frame = pd.read_csv(io.StringIO(text.replace(";", "\n")), dtype=str)
    return pp.read_book(frame, **{"date": DATE, **options})


def test_an_instalment_is_priced_and_its_balloon_is_noted(cli, write):
    curve = write("flat.csv", "tenor,zero_rate\n1Y,4%\n40Y,4%")
    result = cli(f"price {MADE_UP / 'instalment.csv'} --curve {curve} --vol 18% --format csv")
    assert pd.read_csv(io.StringIO(result.stdout)).value_no_option[0] == approx(
        257_796.57, abs=0.01
    )
    assert "due at maturity" in " ".join(result.stderr.split())


def test_a_long_first_period_is_priced(cli):
    result = cli(f"cashflows {MADE_UP / 'long_first_period.csv'} --date {DATE} --format csv")
    flows = pd.read_csv(io.StringIO(result.stdout))
    assert flows.cash_flow.tolist() == approx([1798.65 + 750] + [1798.65] * 359, abs=0.005)
    assert flows.time[0] == approx(41 / 360)


@pytest.mark.parametrize(
    ("text", "payments"),
    [
        # 200,000 at 6% pays 1,199.10 over 30 years, and 2,220.41 over 10.
        ("Balance,Rate,WAM,Orig Balance,Orig Term,P&I;108007,6%,295,200000,360,1199.10", 120),
        ("Balance,Rate,WAM,EMI;200000,6%,360,2220.41", 120),
        ("Balance,Rate,Monthly Payment;200000,6%,2220.41", 120),
        ("balance,rate,term_months,payment;200000,6%,,2220.41", 120),
        ("Balance,Rate,WAM,Payment,Balloon Amount;200000,6%,120,1199.10,167371", 120),
        (
            "Loan Amount,Rate,Orig Term,Orig Date,First Payment;200000,6%,60,2025-06-16,2025-08-01",
            60,
        ),
    ],
)
def test_an_instalment_or_a_first_date_sets_the_payments(text, payments):
    assert len(pp.cash_flows(read(text), date=DATE)) == payments
    assert (
        len(pp.read_banking_book(pd.read_csv(io.StringIO(text.replace(";", "\n"))), date=DATE)) == 1
    )


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Balance,Rate,WAM,EMI;200000,6%,360,3603.70", "another frequency"),
        ("Balance,Rate,Rem Term,EMI;200000,6%,27,1247.97", "term in years"),
        ("Balance,Rate,WAM,EMI;200000,6%,360,1.2", "cover the interest"),
        ("Balance,Rate,WAM,EMI,Escrow Flag;200000,6%,360,1500,Y", "taxes"),
    ],
)
def test_an_instalment_that_a_misreading_explains_must_be_confirmed(text, reason):
    with pytest.raises(pp.InputError, match=f"{reason}.*payment=EMI"):
        read(text)
    assert read(text, columns={"payment": "EMI"}).payment[0] > 0


def test_a_balloon_must_be_the_one_that_the_instalment_leaves():
    with pytest.raises(pp.InputError, match="a balloon"):
        read("Balance,Rate,WAM,Payment,Balloon Amount;200000,6%,120,1199.10,50000")


@pytest.mark.parametrize(
    "columns",
    [
        "IO End Date;{},2027-06-01",
        "First Principal Payment Date;{},2027-07-01",
        "Months to Amortization;{},25",
    ],
)
def test_the_end_of_interest_only_prices_its_flag(columns):
    text = "Balance,Rate,Maturity,IO Flag," + columns.format("100,6%,2045-06-01,Y")
    assert read(text).interest_only_months == [24]


def test_a_first_terms_tape_amortises_after_its_interest_only_period():
    book = read(
        "Orig Balance,Rate,Orig Term,Orig IO Term,Loan Age;2e5,6%,420,60,125;2e5,6%,420,60,20"
    )
    assert book.balance == approx([184_752.43, 200_000], abs=0.2)
    assert book.interest_only_months.tolist() == [0, 40]


@pytest.mark.parametrize(("field", "entry"), [(38, "052031"), (39, "121")])
def test_fannie_mae_gives_the_interest_only_period(write, field, entry):
    cells = (MADE_UP / "fannie108_noheader.csv").read_text().splitlines()[0].split("|")
    cells[36] = "Y"
    with pytest.raises(pp.InputError, match="interest-only"):
        pp.read_book(write("f.csv", "|".join(cells)), date="2021-04-30")
    cells[field - 1] = entry
    book = pp.read_book(write("f.csv", "|".join(cells)), date="2021-04-30")
    assert (book.interest_only_months[0], book.term_months[0]) == (120, 360)


@pytest.mark.parametrize(
    ("heading", "frequency", "stated", "payment"),
    [
        ("Semiannual Payment", 2, 6700, 6700),
        ("Semi-Annual P&I", 4, 6700, 3350),
        ("Semi-Monthly Payment", 24, 550, 550),
        ("Biannual Payment", 2, 6700, 6700),
        ("Bi-Monthly Payment", 6, 2200, 2200),
        ("Annual Debt Service", 2, 13400, 6700),
    ],
)
def test_an_instalment_is_for_the_period_that_its_heading_names(
    heading, frequency, stated, payment
):
    text = f"balance,rate,term_months,frequency,{heading};100000,6%,120,{frequency},{stated}"
    assert read(text, columns={"payment": heading}).payment[0] == approx(payment)
