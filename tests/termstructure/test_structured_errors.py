"""Errors keep their kind, field and problem wherever they travel."""

import pickle

import pytest

from loanbook import Book, Loan
from termstructure import HullWhite, InputError
from termstructure.errors import RowErrors, UnknownName, blaming, choose, located, renaming


def parts(error):
    return type(error), str(error), error.place, error.field, error.problem


def test_a_plain_message_is_the_problem():
    assert parts(InputError("vol: no.")) == (InputError, "vol: no.", "", "", "vol: no.")


def test_a_place_and_pickling_keep_the_parts():
    with pytest.raises(InputError) as caught, located("a.json, "), located("[model], "):
        HullWhite(-1, 0.1)
    problem = "-1 is too low. Give 0 or more."
    expected = InputError, f"a.json, [model], vol: {problem}", "a.json, [model], ", "vol", problem
    assert parts(caught.value) == parts(pickle.loads(pickle.dumps(caught.value))) == expected
    assert not caught.value.is_about("vol")


@pytest.mark.parametrize(("name", "meant"), [("anuity", "annuity"), ("zebra", None)])
def test_an_unknown_name_carries_its_suggestion(name, meant):
    with pytest.raises(UnknownName) as caught, blaming("kind"):
        choose("", name, {"annuity": 1, "bullet": 2})
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.field, copy.suggestion) == ("kind", meant)


def test_only_the_named_argument_is_renamed():
    with pytest.raises(InputError, match=r"^--vol: -1 is"), renaming(vol="--vol"):
        HullWhite(-1, 0.1)
    with pytest.raises(InputError, match=r"^mean_reversion: -1 is"), renaming(vol="--vol"):
        HullWhite(0.01, -1)


def test_rows_keep_their_field_and_their_list():
    with pytest.raises(RowErrors) as caught, located("tape, "):
        Book(id=["a", "b", "c"], balance=100, rate=[5, 0.05, 6], term_months=12)
    error = caught.value
    assert error.field == "rate"
    assert error.problem.startswith("5 would be 500%")
    assert [line[:6] for line in error.every()] == ["tape, "] * 2
    assert [f"{place}: {problem}" for place, problem in error.faults()] == list(error.every())
    assert all(fault.place.startswith("tape, ") for fault in error.faults())
    assert parts(pickle.loads(pickle.dumps(error))) == parts(error)


def test_one_loans_error_is_about_its_argument():
    with pytest.raises(InputError) as caught:
        Loan(balance=100, rate=5, term_months=12)
    assert caught.value.is_about("rate")


def test_a_field_that_is_already_blamed_is_named_once():
    with pytest.raises(InputError, match=r"^vol: no\.$"), blaming("vol"):
        raise InputError("no.", field="vol")
