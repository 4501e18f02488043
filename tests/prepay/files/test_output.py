"""What goes out: formats, workbooks, the terminal, and files that are whole or absent."""

import csv
import datetime
import hashlib
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prepay as pp
from loanbook.results import Tabular
from prepay.files import output
from prepay.files.output import save_table, whole_file, write_table
from prepay.files.writers import rows, workbook

MARKET = "--curve curve.csv --vol 18% --steps-per-year 12"
PRICE = f"price loans.csv {MARKET}"
HEADER = "id,balance,rate,term_months\n"


@pytest.fixture
def desk(write):
    write("loans.csv", f"{HEADER}=1+1,250000,6%,24\n007,90000,5%,12\n#N/A,1,4%,6\n")
    write("curve.csv", "tenor,zero_rate\n6M,4%\n1Y,4.5%")


def written(table, kind):
    stream = io.BytesIO()
    write_table(table, kind, stream)
    return stream.getvalue()


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


TEXT = st.text(st.sampled_from('ab =+@,"\r\n\t<&>é円😀'), min_size=1, max_size=6)
NUMBER = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(TEXT, NUMBER), min_size=1, max_size=5))
def test_text_and_numbers_come_back_exactly(records):
    frame = pd.DataFrame(records, columns=['an "id", or so', "value"])
    header, *lines = csv.reader(io.StringIO(written(frame, "csv").decode(), newline=""))
    assert header == list(frame)
    assert [(text, float(number)) for text, number in lines] == records
    assert [tuple(each.values()) for each in json.loads(written(frame, "json"))] == records
    assert pd.read_parquet(io.BytesIO(written(frame, "parquet"))).equals(frame)
    sheet = openpyxl.load_workbook(io.BytesIO(written(frame, "xlsx")))["results"]
    assert [(text, float(number)) for text, number in list(sheet.values)[1:]] == records


def test_days_gaps_and_other_kinds_of_column(write):
    day = datetime.datetime(2024, 2, 29)
    frame = pd.DataFrame(
        {
            "date": [day, None],
            "period": [1, 2],
            "is_asset": [True, False],
            "side": pd.Categorical(["asset", None]),
            "mixed": [1.5, "a\x07"],
            "gap": [np.nan, np.inf],
        }
    )
    assert written(frame, "csv").splitlines()[1] == b"2024-02-29,1,true,asset,1.5,"
    first, second = json.loads(written(frame, "json"))
    assert (first["date"], second["side"], second["gap"]) == ("2024-02-29", None, None)
    save_table(frame, "all.xlsx")
    assert list(openpyxl.load_workbook("all.xlsx", read_only=True)["results"].values)[1:] == [
        (day, 1, True, "asset", "1.5", None),
        (None, 2, False, None, "a\ufffd", None),
    ]
    assert json.loads(written(frame[:0], "json")) == []
    assert list(pd.read_excel(io.BytesIO(written(frame[:0], "xlsx")))) == list(frame)
    with pytest.raises(pp.InputError, match="no known ending"):
        save_table(frame, "all.doc")


@pytest.mark.parametrize("kind", output.WRITERS)
def test_rows_give_the_same_bytes_however_they_came(kind, monkeypatch):
    for module in (rows, workbook):
        monkeypatch.setattr(module, "BATCH_ROWS", 4)
    frame = pd.DataFrame({"id": [*"abcdefghi", "j,k"], "oas": [np.nan] * 7 + [0.01] * 3})
    pieces = rows.Rows()
    for piece in (frame[:3][["id"]], frame[3:9], frame[9:]):
        pieces.add(piece)
    content = written(pieces, kind)
    pieces.close()
    assert content == written(frame, kind)
    read = getattr(pd, f"read_{kind.replace('xlsx', 'excel')}")
    assert read(io.BytesIO(content)).equals(frame)


def test_a_workbook_has_formats_and_text_ids(cli, desk):
    cli(f"{PRICE} --fair-rate --out v.xlsx")
    sheet = openpyxl.load_workbook("v.xlsx")["results"]
    assert [(x.value, x.data_type) for x in sheet["A"][1:]] == [
        (text, "s") for text in ("=1+1", "007", "#N/A")
    ]
    formats = {top.value: cell.number_format for top, cell in zip(sheet[1], sheet[2], strict=True)}
    assert [formats[name] for name in ("value", "price", "fair_rate")] == [
        "#,##0.00",
        "0.000",
        "0.000%",
    ]


@pytest.mark.parametrize("command", ["price", "hedge"])
def test_a_workbook_says_how_it_was_made(cli, desk, write, command):
    write("desk.toml", 'prepayment = "cpr:6%"')
    cli(f"{command} loans.csv {MARKET} --config desk.toml --out v.xlsx")
    lines = set(openpyxl.load_workbook("v.xlsx")["about"].values)
    assert lines > {
        ("program", "version", f"prepay {pp.__version__}"),
        ("program", "command", f"prepay {command}"),
        ("input", "curve", "curve.csv"),
        ("input", "config", "desk.toml"),
        ("input", "book SHA-256", hashlib.sha256(Path("loans.csv").read_bytes()).hexdigest()),
        ("setting", "vol", "18%"),
        ("setting", "prepayment", "cpr:6%"),
        ("setting", "model", "lognormal"),
    }
    assert any(kind == "note" and "last tenor" in text for kind, _, text in lines)


def test_too_many_rows_for_a_sheet(cli, desk, monkeypatch):
    with pytest.raises(pp.InputError, match="1,048,575 rows"):
        save_table(pd.DataFrame({"n": np.zeros(2**20)}), "v.xlsx")
    monkeypatch.setattr(workbook, "MAX_ROWS", 2)
    monkeypatch.setattr("lattice.price", None)  # the refusal comes before any pricing
    assert "csv or parquet" in cli(f"{PRICE} --out v.xlsx", 2).stderr
    assert files().keys() == {"loans.csv", "curve.csv"}


def test_the_terminal_is_not_steered(cli, desk, write):
    name = "[bold]a\x1b[2J\u202e:smile:円\u3000b"
    shown = "[bold]a\\x1b[2J\\u202e:smile:円\u3000b"
    write("loans.csv", f"{HEADER}{name},1,6%,12\n")
    assert shown in cli(PRICE).stdout
    assert shown in cli([*PRICE.split(), "--format", name], 2).stderr


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("flag", ["--out a.csv", "--plot a.png", "--rejects a.csv"])
def test_never_over_a_link_to_an_input(cli, desk, link, flag):
    link("curve.csv", flag.split()[1])
    before = files()
    assert "also an input" in cli(f"{PRICE} {flag}", 2).stderr
    assert files() == before


def test_one_name_for_two_outputs(cli, desk):
    assert "also the file for" in cli(f"{PRICE} --format csv --out a.png --plot ./a.png", 2).stderr


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_leaves_the_old_file(cli, desk, write, monkeypatch, number, status):
    def half(_, stream, __):
        stream.write(b"half")
        signal.raise_signal(number)

    write("v.csv", "old")
    before, handler = files(), signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setitem(output.WRITERS, "csv", half)
    try:
        cli(f"{PRICE} --out v.csv", status)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert files() == before
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("kind", output.WRITERS)
def test_a_full_disk_leaves_the_old_file(write, kind):
    resource = pytest.importorskip("resource")
    frame = pd.DataFrame({"value": np.random.default_rng(0).random(5_000)})
    save_table(frame[:1], f"v.{kind}")
    before, limits = files(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(pp.InputError, match="Nothing was written"):
            save_table(frame, f"v.{kind}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert files() == before


def test_two_files_at_once_and_a_private_one_stays_private(write):
    private = Path(write("a", "old"))
    private.chmod(0o600)
    with whole_file(private) as first, whole_file(Path("b")) as second:
        first.write(b"one")
        second.write(b"two")
    assert files() == {"a": b"one", "b": b"two"}
    assert private.stat().st_mode & 0o777 == 0o600


def test_a_closed_pipe_is_quiet(cli, desk):
    expected = cli(PRICE).stderr.splitlines()[-1]
    reader, writer = os.pipe()
    os.close(reader)
    line = [sys.executable, "-m", "prepay", *PRICE.split()]
    result = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (result.returncode, result.stderr.splitlines()[-1]) == (141, expected)


def test_every_public_class_with_a_frame_shows_as_a_table():
    names = {name for name in pp.__all__ if hasattr(getattr(pp, name), "to_frame")}
    assert {"Comparison", "Earnings", "Gaps", "Irrbb", "Rebalancing", "Valuation"} <= names
    for name in names:
        assert issubclass(getattr(pp, name), Tabular), name
    gaps = pp.Gaps.from_figures([100, -50, -40], duration=[2, 1, 5])
    assert "effective_duration" in gaps._repr_html_()
    assert "<th>after</th>" in pp.rebalance(gaps)._repr_html_()


def test_results_in_jupyter():
    book = pp.Book(id=[f"<b>{n}" for n in range(50)], balance=1e6, rate=0.05, term_months=24)
    curve = pp.Curve.from_zero_rates([0.5, 1], [0.04, 0.04])
    result = pp.price(book, curve, pp.Lognormal(0.18), steps_per_year=12)
    page = result._repr_html_()
    assert "<b>" not in page
    for text in ("&lt;b&gt;49", "1,000,000.00", f"{result.price[0]:.4f}", "50 rows", "last tenor"):
        assert text in page
    assert (page.count("<tr"), result[0]._repr_html_().count("<tr")) == (12, 2)
