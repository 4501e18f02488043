"""Penalties under the headings that lenders use. The loans are made up."""

import pandas as pd
import pytest

import prepay as pp

pytestmark = pytest.mark.filterwarnings("ignore::prepay.InputNote")

LOANS = {"Current Balance": [1e6] * 2, "Note Rate": ["6%"] * 2, "Remaining Term": [100] * 2}


def read(columns, **keywords):
    return pp.read_book(pd.DataFrame(LOANS | {"Seasoning": [20] * 2} | columns), **keywords)


@pytest.mark.parametrize(
    ("heading", "cell", "meant"),
    [
        ("Prepayment Provisions (# of payments)", "L(24),Def(92),O(4)", "L(24),D(92),O(4)"),
        ("Call Protection", "LO(24)/Grtr1%orYM(92)/O(4)", "L(24),YM1(92),O(4)"),
        ("Prepayment Provision", "YM(114), 1%(3), O(3)", "YM(114),1%(3),O(3)"),
        ("Prepay Penalty Description", "5/4/3/2/1", "5-4-3-2-1"),
        ("ERC", "3% until:2027-06-30 then 1% until:60", "3% until:2027-06-30 then 1% until:60"),
        ("Call Schedule", "make-whole:25bp until:117", "make-whole:0.25% until:117"),
    ],
)
def test_terms_that_are_spelt_out_are_read_beside_a_flag(heading, cell, meant):
    book = read({"Prepayment Penalty": ["Y", "N"], heading: [cell, "Open"]}, date="2025-06-30")
    assert [book.penalty[0], book.penalty[1]] == [pp.Penalty.parse(meant), pp.Penalty()]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("background_penalty", ["yes", "no"]),
        ("background_penalty", [True, False]),
        ("Penalty on Sale", ["Y", "N"]),
        ("Prepayment Penalty Type", ["Hard", "Soft"]),
    ],
)
def test_a_soft_penalty_lets_movers_off(heading, cells):
    book = read({"penalty": ["2%"] * 2, heading: cells})
    assert book.background_penalty.map(bool).tolist() == [True, False]


def test_a_soft_penalty_without_its_size_is_a_bad_row():
    with pytest.raises(pp.InputError, match="penalty"):
        read({"Prepayment Penalty Type": ["None", "Soft"]})


@pytest.mark.parametrize("odd", ["L(24),O(156)", "YM(114),See Documents(6)", "Yield Maintenance"])
def test_a_provision_that_is_unclear_or_too_long_is_a_bad_row(odd):
    book = read({"Prepayment Provision": ["L(24),O(96)", odd]}, skip_bad_rows=True)
    assert book.id.tolist() == ["1"]
