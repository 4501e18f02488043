"""Bad rows, and tapes in chunks."""

import pickle
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

import prepay as pp
from prepay.files.formats import delimited
from prepay.files.readers import scenarios, tapes

from conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::prepay.InputNote")

TAPE = """id,balance,rate,term_months,maturity_date,penalty,amortization_months
,100,5%,12,,,
b,lots,x,-3,,soon,

"c
d",100,5%,,2020-01-01,,
e,100,5%,,never,,
f,1,000,5%,12,,,
g,100,"5%,12,,,
h,100,5%,24,,,12
,200,5%,12,,,
"""
FAULTS = [
    *((3, name) for name in ("balance", "rate", "penalty", "term_months")),
    (5, "maturity_date"),
    (7, "maturity_date"),
    (8, "amortization_months"),
    (9, "rate"),
    (10, "amortization_months"),
]
PRICE = "price t.csv --curve c.csv --date 2025-01-02 --vol 20% --steps-per-year 12 --format csv"


@pytest.fixture(autouse=True)
def files(write):
    write("t.csv", TAPE)
    write("c.csv", "tenor,zero_rate\n30Y,4%")


def faults(message):
    return sorted((int(line), name) for line, name in re.findall(r"line (\d+), (\w+):", message))


def test_every_bad_cell_is_reported_at_once():
    with pytest.raises(pp.InputError, match="6 of 8 rows are bad") as error:
        pp.read_book("t.csv", date="2025-01-02")
    assert faults(str(error.value)) == sorted(FAULTS)


def test_rows_in_are_rows_out_plus_rejects(cli):
    refused = cli(PRICE, status=2)
    assert (refused.stdout, faults(refused.stderr)) == ("", sorted(FAULTS))
    assert not Path("t.rejects.csv").exists()
    result = cli(f"{PRICE} --skip-bad-rows")
    rejects = pd.read_csv("t.rejects.csv")
    assert result.frame().id.tolist() == [1, 8]
    assert rejects.line.tolist() == [3, 5, 7, 8, 9, 10]
    assert rejects.id.tolist() == ["b", "c\nd", "e", "f", "g", "h"]
    assert "before the valuation date" in rejects.reason[1]
    assert "t.rejects.csv" in result.stderr


@pytest.mark.parametrize("flags", ["--rejects t.csv", "--rejects c.csv", "--out t.rejects.csv"])
def test_rejects_overwrite_nothing_else(cli, flags):
    cli(f"{PRICE} --skip-bad-rows {flags}", status=2)
    assert Path("t.csv").read_text() == TAPE
    assert Path("c.csv").read_text().startswith("tenor")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("price --steps-per-year 40001", "--steps-per-year: .* limit is 40,000"),
        ("simulate --paths 134217729", "--paths: .* limit of 134,217,728"),
    ],
)
def test_limits_name_their_flag_and_are_in_the_manual(cli, write, flags, message):
    write("t.csv", "balance,rate,term_months\n1,5%,12")
    assert re.search(message, cli(f"{flags} t.csv --curve c.csv --vol 20%", status=2).stderr)
    manual = (ROOT / "docs" / "reading.md").read_text("utf-8")
    assert f"| {message.split()[-1]} |" in manual


def test_a_deposit_is_priced_only_as_what_it_is(write):
    rows = ["deposit,,", "deposit,asset,", "deposit,liability,", "deposit,asset,bullet"]
    write(
        "t.csv", "kind,side,repayment,balance,rate,term_months\n" + ",1,5%,12\n".join([*rows, ""])
    )
    assert pp.read_book("t.csv", skip_bad_rows=True).id.tolist() == ["3", "4"]


def test_the_flags_reach_both_files(cli, write):
    write("t.csv", "Nr;Saldo;rate;maturity_date\nŁ;1.250;5%;01/02/2030".encode("cp1250"))
    write("c.csv", "Frist;Zins\n30Y;4%")
    flags = "--curve-map tenor=Frist,zero_rate=Zins --encoding cp1250 --decimal comma --day-first"
    frame = cli(f"{PRICE} {flags} --map id=Nr --map balance=Saldo").frame()
    assert (frame.id[0], frame.balance[0]) == ("Ł", 1250)


@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (pp.read_curve, "tenor,zero_rate\n1Q,4%\n2Y,x\n3Y,4%\n3Y,4%", "tenor zero_rate tenor"),
        (pp.read_vols, "tenor,vol\n1Q,20%\n2Y,x", "tenor vol"),
        (pp.read_quotes, "expiry,tenor,vol\nx,1Y,90bp\n1Y,1Y,x\ny,1Y,9bp", "expiry vol expiry"),
        (pp.read_instruments, "type,tenor\nswop,5Y\nswap,5Q\nswap,5Y", "type tenor"),
        (
            scenarios.read_rate_scenarios,
            "scenario,tenor,shift\na,2Q,1%\na,5Y,1%\nb,2Y,x\nb,5Y,1%\n,5Y,1%",
            "tenor shift scenario",
        ),
        (
            scenarios.read_key_rates,
            "tenor,vol,1Y,2Y,5Y\n1Y,x,1,,\n2Y,9%,0.5,1,\n5Y,9%,0.5,y,1",
            "vol 2Y",
        ),
        (scenarios.read_key_rates, "tenor,vol,1Y,2Y\n2Y,9%,,1\n1Y,9%,1,", "1Y"),
    ],
)
def test_other_files_report_all_their_bad_rows_too(write, read, text, expected):
    with pytest.raises(pp.InputError) as error:
        read(write("x.csv", text))
    assert [name for _, name in faults(str(error.value))] == expected.split()


def test_the_commands_settings_reach_a_file_of_scenarios(cli, write):
    write("t.csv", "balance,rate,term_months\n100,5%,12")
    line = "var t.csv --curve c.csv --vol 20% --steps-per-year 12 --format csv --scenarios s.csv"
    write("s.csv", "scenario,tenor,shift\nup,1Y,1.25bp\ndown,1Y,-1.25bp")
    expected = cli(line).stdout
    write("s.csv", "Scenario;Term;Shock (bp)\nup;1Y;1,250\ndown;1Y;-1,250")
    assert "--decimal" in cli(line, status=2).stderr
    assert cli(f"{line} --decimal comma").stdout == expected


def outcome(read):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        try:
            found = [
                row
                for book in read()
                for row in zip(book.id, book.rate, book.maturity_date.tolist(), strict=True)
            ]
        except pp.InputError as error:
            found = str(error)
    return found, sorted(str(note.message) for note in notes)


@pytest.mark.parametrize("skip", [False, True])
@pytest.mark.parametrize("chunk_rows", [1, 7, 100])
def test_chunks_change_nothing(write, monkeypatch, chunk_rows, skip):
    """Only the last rows show that rates are percent and that days come first."""
    rows = [f"{'' if n % 3 else n},1,0.3,01/02/2030" for n in range(30)]
    rows += ['"x\ny",1,0.3,01/02/2030', "bad,-1,0.3,01/02/2030", "3,1,4.5,25/12/2030", "Total,9,,"]
    write("t.csv", "\n".join(["id,balance,rate,maturity_date", *rows]))
    whole = outcome(lambda: [pp.read_book("t.csv", skip_bad_rows=skip)])
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 100)
    monkeypatch.setattr(tapes, "_LEAST_READ", 1)
    streamed = outcome(
        lambda: tapes.stream_book("t.csv", chunk_rows=chunk_rows, skip_bad_rows=skip)
    )
    assert streamed == whole
    found, notes = whole
    assert any('id "3" on lines 5, 35' in note for note in notes)
    if skip:
        assert (len(found), found[1][:2], str(found[1][2])) == (32, ("2", 0.003), "2030-02-01")
    else:
        assert "line 34, balance" in found


def test_a_chunk_knows_its_lines_and_travels_light(write):
    write("t.csv", "balance,rate,term_months,remark\n" + f"1,5%,12,{'x' * 10_000}\n" * 5)
    books = list(tapes.stream_book("t.csv", chunk_rows=2))
    assert [book.id.tolist() for book in books] == [["1", "2"], ["3", "4"], ["5"]]
    assert len(packed := pickle.dumps(books[1])) < 10_000
    assert pickle.loads(packed).place(1, "rate") == "t.csv, line 5, rate"


def test_a_schedule_that_does_not_repay_its_loan_is_a_bad_row(write):
    write("t.csv", "id,balance,rate\na,100,5%\nb,100,5%\nc,100,5%")
    write("s.csv", "id,month,principal\na,12,90\nb,12,100\nc,12,80")
    assert pp.read_book("t.csv", schedules="s.csv", skip_bad_rows=True).id.tolist() == ["b"]
    write("s.csv", "id,month,principal\na,12,100\nb,12,100\nc,12,100\nd,1,1")
    with pytest.raises(pp.InputError, match=r"s.csv, line 5, id.*not in the tape"):
        pp.read_book("t.csv", schedules="s.csv")
