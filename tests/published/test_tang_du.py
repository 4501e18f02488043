"""Tang and Du, "Measuring Interest Rate Risk with Embedded Option Using HPL-MC"."""

from functools import partial

import pytest

import prepay as pp
from bookrisk import gap, rebalance
from prepay.examples import tang_du
from prepay.examples.writing import write_example

PLAIN = {"steps_per_year": 12}


def test_tang_and_dus_gaps():
    before, after = tang_du.printed(), tang_du.printed(adjusted=True)
    assert before.traditional_duration == pytest.approx((6.4264, 8.0566, -0.01879), abs=1e-3)
    assert after.traditional_duration == pytest.approx((6.4264, 8.0332, -0.00004), abs=1e-3)
    assert after.effective_duration.gap == pytest.approx(-0.6582, abs=1e-3)
    assert rebalance(before, basis="traditional").after == pytest.approx([293, 907], abs=0.5)


def test_their_contracts_have_the_printed_durations():
    ours = gap(tang_du.book(), tang_du.curve(), pp.HullWhite(0.01, 0.3), **PLAIN).positions()
    assert list(ours["traditional_duration"][2:]) == pytest.approx(
        [6.7588, 7.8016, 8.1077], abs=1e-3
    )
    assert ours["effective_duration"][1] < 0.7 * ours["traditional_duration"][1]
    assert ours["effective_convexity"][1] < 0 < ours["traditional_convexity"][1]


def test_tang_and_dus_gaps_at_the_command_line(cli):
    line = write_example("tang-du").removeprefix("prepay ")
    before, after = (
        cli(f"{words} --format csv").frame().set_index("measure")
        for words in (line, line.replace("-book", "-adjusted"))
    )
    assert list(before) == ["assets", "liabilities", "gap"]
    ours = before["gap"]["traditional_duration"], *after["gap"].filter(like="duration")
    assert ours == pytest.approx([-0.01879, -0.00004, -0.6582], abs=1e-3)
    moved = cli(f"{line} --rebalance liabilities --basis traditional --format csv").frame()
    assert list(moved["after"]) == pytest.approx([293, 907], abs=0.5)
    assert "swap 10Y" in cli(line).stdout
    trades = cli(f"{line} --rebalance assets --format csv").frame()
    assert trades["change"].sum() == pytest.approx(0, abs=1e-6)
    assert "--rebalance: no shift" in cli(f"{line} --rebalance liabilities", 2).stderr


def test_table_3_more_leading_components_give_a_smaller_error():
    pool = pp.Loan(balance=100, rate=0.06, term_months=360)
    run = partial(pp.simulate, pool, tang_du.curve(), pp.HullWhite(0.01, 0.3), paths=1024)
    plain, few, default = (run(sampler=each) for each in ("pseudo", "hybrid:8", "hybrid"))
    assert plain.std_error > 2 * few.std_error > 2 * default.std_error
    assert few.price == pytest.approx(default.price, abs=3 * few.std_error)
    assert run(sampler="hybrid:48").price == default.price
    with pytest.raises(pp.InputError, match="Only hybrid takes a number"):
        run(sampler="pseudo:8")
