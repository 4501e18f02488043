"""What a spreadsheet would do to the text that we write."""

import warnings

import openpyxl
import pandas as pd
import pytest

import prepay as pp


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", '=LINK("a","b")', "\t=1"])
def test_a_formula_in_a_csv_is_kept_and_noted(tmp_path, text):
    frame = pd.DataFrame({"id": ["a"] * 70_000 + [text], "value": -1.0})
    with pytest.warns(pp.InputNote, match="would run as a formula"):
        pp.save_table(frame, tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").id.iloc[-1] == text


def test_other_text_gets_no_note(tmp_path):
    frame = pd.DataFrame({"id": ["a=b", "-5", "+100bp", "-", "x,y", None]})
    with warnings.catch_warnings(action="error", category=pp.InputNote):
        pp.save_table(frame, tmp_path / "out.csv")
    assert '"x,y"' in (tmp_path / "out.csv").read_text()


def test_a_workbooks_cell_is_never_cut_short(tmp_path):
    path = tmp_path / "out.xlsx"
    for text in ("x" * 32_768, "\U0001f3e0" * 16_384):
        with pytest.raises(pp.InputError, match=r"id: row 2 .* 32,768 characters"):
            pp.save_table(pd.DataFrame({"id": ["a", text]}), path)
    assert not list(tmp_path.iterdir())
    pp.save_table(pd.DataFrame({"id": ["é" * 32_767]}), path)
    assert openpyxl.load_workbook(path)["results"]["A2"].value == "é" * 32_767


def test_a_formula_among_the_rejected_rows_is_noted(tmp_path):
    tape = pd.DataFrame({"id": ["a", "=1+1"], "balance": [1, -5], "rate": "5%", "term_months": 9})
    with pytest.warns(pp.InputNote) as notes:
        pp.read_book(tape, skip_bad_rows=True, rejects=tmp_path / "bad.csv")
    assert any('bad.csv holds text such as "=1+1"' in str(note.message) for note in notes)
