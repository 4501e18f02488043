"""Files as people save them give the clean file's result. All the data are made up."""

import contextlib
import datetime as dt
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import prepay as pp
from loanbook.loan import loan_at
from prepay.files.formats import workbook
from prepay.files.readers.prepayments import read_prepayments, read_rates

pytestmark = pytest.mark.filterwarnings("ignore::prepay.InputNote")
reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])

HEADER = "id,balance,rate,term_months\n"
CLEAN = HEADER + "007,250000,5.125%,360\nB,1234.5,4%,120\n"
LOANS = [("007", 250000, 0.05125, 360), ("B", 1234.5, 0.04, 120)]
FRAME = pd.DataFrame(LOANS, columns=HEADER.strip().split(","))


def loans(source, **keywords):
    book = pp.read_book(source, **keywords)
    return list(zip(book.id, book.balance, book.rate, book.term_months, strict=True))


def excel(name, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        tab = book.create_sheet(title)
        for line, row in enumerate(rows, 1):
            for column, cell in enumerate(row, 1):
                value, shown = cell if isinstance(cell, tuple) else (cell, None)
                made = tab.cell(line, column, value)
                made.number_format = shown or made.number_format
    book.save(name)
    return name


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + CLEAN.replace(",", ";"),
        *(CLEAN.replace(",", separator) for separator in ("|", "~", "   ", " , ")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("0\n", "0,\n"),
        'id, balance, rate, term_months\n"007", "250,000", 5.125%, 360\nB, "1,234.5" , 4%, 120',
        "id;balance;rate;term_months\n007;250.000;5,125;360\nB;1.234,50 €;4;120",
        "id;balance;rate;term_months\n007;250.000;5,125;360\nB;1234,5;4,000;120",
        "id\tbalance\trate\tterm_months\n007\t250\xa0000\t5,125 %\t360\nB\t1 234,5\t4 %\t120",
        HEADER + "007,CHF 250'000,512.5bp,30Y\nB,CHF 1234.50,4E-2,120 months",
        HEADER + '007,"₹2,50,000",5.125E+00,360.0\nB,1.2345e3,4,\uff11\uff12\uff10',
        "Loan #,Current UPB ($),Note Rate (%),Remaining Term\n007,250000,5.125,360\nB,1234.5,4,120",
        "TermYears,RATE_BPS,Balance ($000),LoanId\n30,512.5,250,007\n10,400,1.2345,B",
        "id,balance,rate_pct,term_months\n-,$,%,months\n007,250000,5.125,360\nB,1234.5,4,120",
        CLEAN.replace("0\n", "0,50,1\n").replace("months", "months,balance (%),term_years"),
        HEADER + ",USD,bp,years\n007,250000,512.5,30\nB,1234.5,400,10",
        '"Loan\nID",balance,rate,term_months\n' + CLEAN.removeprefix(HEADER),
        "Loans\nBalance:,251234.5\n,,,\n" + CLEAN + "\nTotal,251234.5,,\nSource: made up\n",
        CLEAN + "TOTAL,251234.5,9.125%,480\n",
        CLEAN + ",251234.5,,\n",
        CLEAN + "Total of 2 loans,251234.5,5.1%,359\n",
        "id;balance;rate;term\n007;250.000;5,125;360\nB;1.234,5;4;120\nSumme 2;251.234,5;5;9",
        "Loan,Amount,% Rate,Years to maturity\n007,250000,5.125,30\nB,1234.5,4,10",
        "Loan,Amount,APR,Maturity\n007,250000,5.125,30Y\nB,1234.5,4,120 months",
        "Loan,Balance,Rate,Original Term,Age\n007,250000,5.125,366,6\nB,1234.5,4,180,60",
        "契約番号,残高(万円),金利\uff08\uff05\uff09,残存期間(年)\n007,25,5.125,30\nB,0.12345,4,10",
        HEADER + '007,"\\250,000",5.125%,360\nB,1234.5円,4%,120',
        CLEAN.replace("B,", "Subtotal,250000\n# the rest\nB,"),
    ],
)
def test_text_as_people_save_it(write, text):
    assert loans(write("t.csv", text)) == LOANS


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Müller Café", page) for page in ("cp1252", "utf-16-le", "utf-16-be", "utf-32")),
        ("住宅ローン一号", "cp932"),
        ("山田", "cp932"),
    ],
)
def test_encodings_are_found(write, name, encoding):
    assert loans(write("t.csv", CLEAN.replace("B", name).encode(encoding)))[1][0] == name


def test_an_encoding_can_be_named(write):
    path = write("t.csv", CLEAN.replace("B", "Łódź").encode("cp1250"))
    assert loans(path, encoding="cp1250")[1][0] == "Łódź"
    with pytest.raises(pp.InputError, match=r"line 3: this is not UTF-8.*--encoding"):
        loans(write("t.csv", CLEAN.replace("007", "é").encode().replace(b"B", b"\xeb")))


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table", "lines"])
def test_json_shapes(write, orient):
    shape = {"orient": "records", "lines": True} if orient == "lines" else {"orient": orient}
    assert loans(write("t.json", FRAME.to_json(**shape))) == LOANS


def test_frames_and_parquet(write):
    typed = FRAME.astype({"rate": "float32", "id": "category", "term_months": "Int16"})
    for frame in (FRAME, FRAME.set_index("id"), FRAME.astype(object), typed):
        frame.to_parquet("t.parquet")
        assert loans(frame) == loans("t.parquet") == LOANS
    assert loans(FRAME.assign(id=[100000000001.0, np.nan]))[0][0] == "100000000001"
    wide = pd.DataFrame({"1Y": [0.04, 0.05]}, pd.to_datetime(["2025-01-02", "2025-01-03"]))
    for source in (wide, write("c.json", wide.to_json(date_format="iso"))):
        assert pp.read_curve(source, date="2025-01-02").quotes == [0.04]


def test_workbooks(write):
    tape = [
        [],
        [None, "id", "balance", "Rate (%)", "term_months"],
        [None, (7, "000"), 250000, (0.05125, "0.00%"), 360],
        [None, "B", "1.234,50", (4, '0"%"'), 120],
        [None, "Total", "=SUM(C3:C4)"],
    ]
    other = [HEADER.strip().split(","), ["x", 1.125, 0.05, 12]]
    path = excel("t.xlsx", Notes=[["Made up"]], First=tape, Second=other)
    with pytest.warns(pp.InputNote, match='"First" is read, and not Second'):
        assert loans(path) == LOANS
    assert loans(path, sheet="second") == loans(path, sheet=3) == [("x", 1.125, 0.05, 12)]
    with pytest.raises(pp.InputError, match="--sheet one of: Notes; First; Second"):
        loans(path, sheet="Third")


def test_a_formula_without_a_result_is_not_a_blank(write):
    rows = [["balance", "rate", "term_months", "spread"], [1, 0.05, 12, "=B2/10"]]
    with pytest.raises(pp.InputError, match='row 2, spread: "=B2/10"'):
        loans(excel("t.xlsx", Sheet=rows))


def test_columns_can_be_mapped_either_way_round(write):
    path = write("t.csv", "Nr,Saldo,Zins (%),term_months,rate\n007,250000,5.125,360,9\n")
    columns = {"id": "nr", "Saldo": "balance", "rate": "Zins (%)"}
    with pytest.warns(pp.InputNote, match='"rate" is not used'):
        assert loans(path, columns=columns) == LOANS[:1]
    with pytest.raises(pp.InputError, match='--map "balance=HEADING"'):
        loans(path)


@pytest.mark.parametrize(
    ("text", "flag", "keywords", "field", "value"),
    [
        ("balance;rate;term_months\n1.250;5%;12", "--decimal", {"decimal": ","}, "balance", 1250),
        ("balance;rate;term_months\n1,250;5%;12", "--decimal", {"decimal": ","}, "balance", 1.25),
        ("balance,rate,term_months\n€1.250,5%,12", "--decimal", {"decimal": ","}, "balance", 1250),
        (
            "balance,rate,Term\n1,5%,30",
            '--map "term_years=Term"',
            {"columns": {"term_years": "Term"}},
            "term_months",
            360,
        ),
        (HEADER + "a,1,0.5,12", "--rate-unit", {"rate_unit": "percent"}, "rate", 0.005),
        (
            "balance,rate,maturity_date\n1,5%,01/02/2030\n1,5%,02/02/2030",
            "--day-first",
            {"day_first": True},
            "maturity_date",
            np.datetime64("2030-02-01"),
        ),
    ],
)
def test_a_doubt_names_its_flag_and_is_never_skipped(write, text, flag, keywords, field, value):
    with pytest.raises(pp.InputError, match=f"line 2.*{flag}"):
        pp.read_book(write("t.csv", text), skip_bad_rows=True)
    assert getattr(pp.read_book("t.csv", **keywords), field)[0] == value


@pytest.mark.parametrize("cell", ["1,23,4", "1.2.3", "12abc", "(5", "1 2", "5%", "--5", "1e999"])
def test_what_is_not_a_number_is_not_read_as_one(write, cell):
    with pytest.raises(pp.InputError, match="line 4, balance"):
        loans(write("t.csv", CLEAN + f'c,"{cell}",5%,12'))


def test_a_borrower_called_total_is_a_loan(write):
    text = CLEAN.replace("007", "Total").replace("B", "Total Wine")
    assert [row[0] for row in loans(write("t.csv", text))] == ["Total", "Total Wine"]
    text = "id,balance,rate,term_months,penalty\na,1,5%,12,1%\nb,1,5%,12,1%\nTotal Oil,5,5%,12,"
    assert loans(write("t.csv", text))[2] == ("Total Oil", 5, 0.05, 12)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(("Age", "45"), ("Price", "98"), ("Term", "long"), ("Maturity", "2031-01-01")),
        *(("Start Date", "2020-01-01"), ("Delay", "30"), ("Prepayment Penalty", "N")),
        *(("Type", "low deposit"), ("Kind", "cash-out"), ("Status", "late"), ("Index", "L001")),
    ],
)
def test_a_column_about_something_else_changes_no_loan(write, heading, cell):
    clean = pp.read_book(write("t.csv", HEADER + "a,100,5%,12"))
    book = pp.read_book(write("t.csv", f"{HEADER.strip()},{heading}\na,100,5%,12,{cell}"))
    assert loan_at(book, 0) == loan_at(clean, 0)


def test_a_guess_stands_if_the_cells_bear_it_out(write):
    text = "Loan,UPB,Coupon,WAM,Age,Price\na,100,5%,12,7,{}"
    book = pp.read_book(write("t.csv", text.format(98)))
    assert (book.age_months[0], book.market_price[0]) == (7, 98)
    with pytest.warns(pp.InputNote, match='--map "market_price=Price"'):
        assert np.isnan(pp.read_book(write("t.csv", text.format(450_000))).market_price[0])


def test_usual_words_and_marks_for_nothing(write):
    header = "balance;rate;maturity_date;frequency;side;exercise;penalty;spread\n"
    own = pp.read_book(write("t.csv", header + "0;5%;2040-03-15;4;liability;payment-dates;2%;"))
    usual = pp.read_book(write("t.csv", header + "$ -;5%;15. März 2040;Q;L;Bermudan;2\uff05;n/a"))
    assert loan_at(usual, 0) == loan_at(own, 0)


def test_a_mapped_heading_keeps_its_unit(write):
    path = write("t.csv", "Rest (TEUR);rate;Laufzeit (Jahre)\n250;5%;30")
    columns = {"balance": "Rest (TEUR)", "term_months": "Laufzeit (Jahre)"}
    with pytest.warns(pp.InputNote, match="no workbook, so --sheet is not used"):
        assert loans(path, columns=columns, sheet="Tape") == [("1", 250_000, 0.05, 360)]


def test_a_loan_amount_with_only_first_terms_is_amortised(write):
    path = write("t.csv", "Loan Amount,Rate,Original Term,Origination Date\n120,0%,12,2025-01-15")
    assert pp.read_book(path, date="2025-04-15").balance.tolist() == [90]


def test_days_are_not_taken_for_months_or_years(write):
    curve = pp.read_curve(write("c.csv", "Tenor (days),zero_rate\n73,4%"))
    assert curve.tenors == pytest.approx([0.2], rel=1e-3)
    with pytest.raises(pp.InputError, match="Days left: give this in months"):
        loans(
            write("t.csv", "balance,rate,Days left\n1,5%,90"), columns={"term_months": "Days left"}
        )


def test_curves_in_units_that_look_like_others(write):
    path = write("c.csv", 'tenor,zero_rate (bp)\n1Y,"1,050"\n2Y,925')
    assert pp.read_curve(path).quotes.tolist() == [0.105, 0.0925]
    with pytest.raises(pp.InputError, match=r"line 2.*--curve-unit"):
        pp.read_curve(write("c.csv", "tenor,zero_rate\n1Y,-0.1\n10Y,0.1"))


def test_the_treasurys_file_saved_in_europe(write):
    text = "Date;1 Mo;10 Yr\n03.01.2025;4,1;4,3"
    assert pp.read_curve(write("c.csv", text)).date == dt.date(2025, 1, 3)
    with pytest.raises(pp.InputError, match="--curve-day-first"):
        pp.read_curve(write("c.csv", text.replace(".", "/")))


def test_a_matrixs_title_tells_its_unit(write):
    def first(title, quote):
        return pp.read_quotes(write("q.csv", f"{title}\n,1Y,5Y\n1Mo,{quote},{quote}"))[0].vol

    assert (first("Log-normal vols", 30), first("Vols in bp", 30)) == (0.3, 0.003)
    with pytest.raises(pp.InputError, match="--quote-kind"):
        first("Vols in %", 60)


def test_the_kind_of_curve_that_is_given_outranks_a_guess(write):
    assert pp.read_curve(write("c.csv", "tenor,spot\n1Y,4%"), kind="par").kind == "par"


def test_limits(write, monkeypatch):
    for cell in ("x" * 100_001, f'"{"x" * 200_000}"'):
        with pytest.raises(pp.InputError, match=r"line 4, id.*limit of 100,000"):
            loans(write("t.csv", f"{CLEAN}{cell},1,5%,12"), skip_bad_rows=True)
    with pytest.raises(pp.InputError, match=r"term_months: 1e\+09.*1,200 months"):
        loans(write("t.csv", CLEAN + "c,1,5%,1000000000"))
    monkeypatch.setattr(workbook, "MAX_UNPACKED", 2_000_000)
    with zipfile.ZipFile(excel("t.xlsx", Sheet=[[1]]), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/filler.xml", bytes(3_000_000))
    with pytest.raises(pp.InputError, match="unpacks to 3 MB, over the limit of 2 MB"):
        loans("t.xlsx")


@reusing_files
@given(
    st.lists(st.integers(0, 10**12), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (".", ","), ("\xa0", ","), ("'", "."), ("", ",")]),
    st.sampled_from(["{}", "${}", "{} €", "EUR {}"]),
)
def test_numbers_come_back(write, cents, marks, money):
    table = str.maketrans(dict(zip(",.", marks, strict=True)))
    cells = (money.format(f"{n // 100:,}.{n % 100:02}".translate(table)) for n in cents)
    text = "balance;rate;term_months\n" + "\n".join(f"{cell};5%;12" for cell in cells)
    assert pp.read_book(write("t.csv", text)).balance.tolist() == [n / 100 for n in cents]


@settings(reusing_files, max_examples=80)
@given(
    st.lists(st.dates(dt.date(1980, 1, 1), dt.date(2079, 12, 31)), max_size=3),
    st.sampled_from(
        [
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%d-%b-%y",
            "%d %B %Y",
            "%b %d, %Y",
            "%A, %B %d, %Y",
            "%Y-%m-%dT00:00:00Z",
            "%m/%d/%Y 12:00 AM",
            "%d%b%Y",
            "serial",
        ]
    ),
)
def test_dates_come_back(write, days, spelling):
    days.append(dt.date(2031, 1, 25))  # which shows the order of day and month
    serials = [(day - dt.date(1899, 12, 30)).days for day in days]
    cells = serials if spelling == "serial" else [day.strftime(spelling) for day in days]
    text = "balance;rate;maturity_date\n" + "\n".join(f"1;5%;{cell}" for cell in cells)
    assert pp.read_book(write("t.csv", text)).maturity_date.tolist() == days


@reusing_files
@given(
    st.lists(
        st.tuples(
            st.text('0a é,;"\n|日', min_size=1, max_size=6).map(str.strip).filter(bool),
            st.floats(0, 1e15),
            st.floats(-0.14, 0.14),
            st.integers(1, 1200),
        ),
        min_size=1,
        max_size=5,
    ),
    st.permutations(FRAME.columns.tolist()),
    st.sampled_from([",", ";", "\t", "|"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_tables_come_back(write, rows, order, separator, encoding):
    frame = pd.DataFrame(rows, columns=FRAME.columns)[order]
    frame.to_csv("t.csv", sep=separator, encoding=encoding, index=False)
    frame.to_parquet("t.parquet")
    write("t.json", json.dumps(frame.to_dict("records")))
    assert loans("t.csv", decimal=".") == loans("t.parquet") == loans("t.json") == rows
    assert loans(frame) == rows


READERS = [
    pp.read_book,
    pp.read_curve,
    pp.read_vols,
    pp.read_quotes,
    pp.read_instruments,
    read_prepayments,
    read_rates,
]
STARTS = [
    *("", HEADER, "tenor,par_rate\n", "date,1Y\n", "tenor,vol\n", "type,tenor\n", '[{"rate":'),
    *("date;balance;rate\n", "balance,rate,maturity_date\n", "PAR1", "PK\x03\x04"),
]


def read_or_refuse(path):
    for read in READERS:
        with contextlib.suppress(pp.InputError):
            assert read(path) is not None


@settings(reusing_files, max_examples=120)
@given(
    st.sampled_from(STARTS),
    st.one_of(st.binary(max_size=40), st.text('015.,;/%"\n\r -eYM}]', max_size=30).map(str.encode)),
)
def test_any_bytes_give_a_result_or_a_clear_error(write, start, body):
    read_or_refuse(write("any.csv", start.encode() + body))


@reusing_files
@given(st.sampled_from(["to_parquet", "to_excel"]), st.floats(0, 0.999), st.binary(min_size=1))
def test_a_damaged_binary_file_gives_a_result_or_a_clear_error(write, method, where, damage):
    getattr(FRAME, method)(buffer := io.BytesIO())
    buffer.seek(int(where * len(buffer.getvalue())))
    buffer.write(damage)
    with contextlib.suppress(pp.InputError):
        assert len(pp.read_book(Path(write("any", buffer.getvalue())))) <= 2
