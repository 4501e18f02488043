import pandas as pd
import pytest
from pytest import approx

import prepay as pp

from cases import CURVE, LOGNORMAL, loan

HEADER = "id,balance,rate,term_months\n"


def test_a_tape_reads_as_the_same_loans_in_python(write):
    tape = write(
        "t.csv",
        "ID,Balance,Rate,Term Months,maturity_date,penalty,spread,exercise,side\n"
        "007,100,5.5%,120,,5-4-3-2-1,75 bp,,\n\n"
        '"a,b", 100 ,0.04,,2031-03-15,,,24M;2028-03-15,Liability\n,,,,,,,,\n',
    )
    loans = [
        loan(
            rate=0.055, penalty=pp.Penalty.step_down([0.05, 0.04, 0.03, 0.02, 0.01]), spread=0.0075
        ),
        loan(rate=0.04, maturity_date="2031-03-15", exercise=[2.0, "2028-03-15"], side="liability"),
    ]
    result = pp.price(pp.read_book(tape), CURVE, LOGNORMAL)
    assert result.id.tolist() == ["007", "a,b"]
    assert result.value.tolist() == pp.price(loans, CURVE, LOGNORMAL).value.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_encodings_separators_and_title_rows(write, encoding, separator):
    text = f"Made-up loans\r\n\r\n{HEADER}é,100,5%,12".replace(",", separator)
    book = pp.read_book(write("t.csv", text.encode(encoding)))
    assert (book.id[0], book.rate[0]) == ("é", 0.05)


def test_what_is_assumed_or_unused_is_said(write):
    tape = write("t.csv", "id,balance,rate,term_months,penality\na,1,6.5,12,2%\na,1,0.9,12,\n")
    with pytest.warns(pp.InputNote) as notes:
        assert pp.read_book(tape).rate.tolist() == [0.065, 0.009]
    said = " ".join(str(note.message) for note in notes)
    assert 'Did you mean "penalty"' in said
    assert "read as percent" in said
    assert "repeat an id" in said
    assert pp.read_book(write("u.csv", HEADER + "a,1,0.5,12"), rate_unit="percent").rate == 0.005


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEADER + 'a,1,5%,12\n\n"b\nc",1,5%,12\nd,1,"6,5,0",12',
            r't.csv, line 6, rate: "6,5,0" is not a number',
        ),
        (HEADER + "a,1,5%,12\nb,,5%,12", "line 3, balance: the blank cell"),
        (HEADER + "a,nan,5%,12", 'line 2, balance: "nan"'),
        (HEADER + "a,1,inf,12", 'line 2, rate: "inf"'),
        (HEADER + "a,1,1e307,12", "line 2, rate"),
        (HEADER + "a,1,5%,-3", "line 2, term_months: -3"),
        (HEADER + "a,1,5%,", "line 2, term_months: this is missing"),
        (HEADER + "a,1,000,5%,12", "line 2, term_months: the row has 5 cells"),
        (HEADER + 'a,1,5%,"12\nb,1,5%,12', "line 2.*quotation mark"),
        (HEADER + "a,1,0.5,12", "line 2, rate.*--rate-unit"),
        (HEADER + "a,1,0.05,12\nb,1,6.5,12\nc,1,0.04,12", "line 3, rate.*another unit"),
        ("balance,rate,term_months,spread\n1,5%,12,75", "line 2, spread.*needs a unit"),
        ("balance,rate,term_months,penalty\n1,5%,12,\n1,5%,12,0.5", "line 3, penalty.*no unit"),
        ("balance,rate,maturity_date\n1,5%,01/02/2030", "line 2, maturity_date.*day or its month"),
        ("balance,rate,rate,term_months\n1,5%,6%,12", "line 1, rate.*twice"),
        ("id,rate,term_months\na,5%,12", 'line 1: there is no column "balance"'),
        (HEADER, "no rows"),
        ("", "empty"),
    ],
)
def test_bad_tapes(write, text, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_book(write("t.csv", text))


def test_schedules_file(write):
    tape = write("t.csv", HEADER + "a,100,10%,\nb,100,5%,12")
    own = write("s.csv", "id,month,principal\na,12,40\na,24,60")
    result = pp.price(pp.read_book(tape, schedules=own), pp.Curve.flat(0.0), LOGNORMAL)
    assert result.value_no_option[0] == approx(116)
    for row, message in {
        "a,24,60,0.75": "line 3, rate.*--rate-unit",
        "a,6,60,1%": "line 3, month",
    }.items():
        with pytest.raises(pp.InputError, match=message):
            pp.read_book(
                tape, schedules=write("s.csv", f"id,month,principal,rate\na,12,40,1%\n{row}")
            )


def test_a_stated_unit_covers_penalties(write):
    tape = write("t.csv", "balance,rate,term_months,penalty\n1,5,12,0.15")
    assert pp.read_book(tape, rate_unit="percent").penalty[0] == pp.Penalty.flat(0.0015)


@pytest.mark.parametrize(
    ("text", "keywords", "discount"),
    [
        ("tenor,zero_rate\n2Y,5%\n6M,4%", {"compounding": "annual"}, 1.05**-2),
        ("tenor,par_rate\n2Y,0.05", {}, 1.025**-4),
        ("tenor,discount_factor\n0M,1\n2Y,0.9", {}, 0.9),
        ("tenor,rate\n24M,0.5", {"kind": "par", "unit": "percent"}, 1.0025**-4),
        ("date,1Y,2Y\n2025-01-03,,5%\n2025-01-06,,\n2025-01-02,1%,1%", {"kind": "par"}, 1.025**-4),
        (
            'Date,"1 Mo","2 Yr"\n01/03/2025,0.02,0.10\n01/02/2025,,0.05',
            {"date": "2025-01-02"},
            1.00025**-4,
        ),
    ],
)
def test_curve_files(write, text, keywords, discount):
    assert pp.read_curve(write("c.csv", text), **keywords).discount(2) == approx(
        discount, rel=1e-12
    )


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("tenor,zero_rate\n1Y,4%\n2Q,4%", {}, 'line 3, tenor: "2Q"'),
        ("tenor,zero_rate\n1Y,4%\n12M,4%", {}, "line 3, tenor.*twice"),
        ("tenor,zero_rate\n1Y,4%\n2Y,", {}, "line 3, zero_rate"),
        ("tenor,zero_rate\n1Y,0.5", {}, "line 2, zero_rate.*--curve-unit"),
        ("tenor,discount_factor\n1Y,95", {}, "line 2, discount_factor"),
        ("tenor,discount_factor\n100000,0.5", {}, "line 2, tenor.*out of range"),
        ("tenor,zero_rate\n1Y,0.04\n2Y,4.1\n3Y,0.045", {}, "line 3, zero_rate.*another unit"),
        ("tenor,rate\n1Y,4%", {}, "--curve-kind"),
        ("tenor,zero_rate\n1Y,4%", {"kind": "par"}, "header says zero"),
        ("Date,1 Yr\n1/3/25,4\n1/6/25,4", {"date": "2025-01-04"}, "2025-01-03 or 2025-01-06"),
    ],
)
@pytest.mark.filterwarnings("ignore::prepay.InputNote")
def test_bad_curve_files(write, text, keywords, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_curve(write("c.csv", text), **keywords)


@pytest.mark.parametrize(
    ("name", "date", "day", "tenor", "par_yield"),
    [
        ("ust_par_2025_to_0926.csv", None, "2025-09-26", "1.5M", 0.042),
        ("ust_par_2025_to_0926.csv", "2025-01-02", "2025-01-02", "30Y", 0.0479),
        ("ust_par_archive_1990_2024.csv", None, "2024-12-31", "10Y", 0.0458),
        ("ust_par_archive_1990_2024.csv", "1990-01-02", "1990-01-02", "30Y", 0.08),
        ("jgbcme_all_2026.csv", None, "2026-04-30", "40Y", 0.03743),
        ("jgbcm_all_sjis_2022.csv", None, "2022-05-31", "40Y", 0.01092),
        ("jgbcm_all_sjis_2022.csv", "1974-09-24", "1974-09-24", "1Y", 0.10327),
        ("jgbcme_all_2026.csv", "1974-09-24", "1974-09-24", "9Y", 0.08127),
    ],
)
def test_publishers_files(published, name, date, day, tenor, par_yield):
    curve = pp.read_curve(published / name, date=date)
    assert str(curve.date) == day
    assert curve.par_yield(tenor) == approx(par_yield, abs=1e-11)


def test_negative_japanese_yields(published):
    curve = pp.read_curve(published / "jgbcme_all_2026.csv", date="2016-07-27")
    assert curve.discount(5) > 1
    with pytest.raises(pp.InputError, match="--shift"):
        pp.price(loan(), curve, LOGNORMAL)


def test_the_treasurys_lookalike_files(published):
    with pytest.raises(pp.InputError, match="bill rates"):
        pp.read_curve(published / "lookalike_ust_bill_rates_2025.csv")
    with pytest.warns(pp.InputNote, match="inflation-linked"):
        pp.read_curve(published / "lookalike_ust_real_yields_2024.csv")


@pytest.mark.filterwarnings("ignore::prepay.InputNote")
@pytest.mark.parametrize(
    ("heading", "count", "years"),
    [("Months", 6, 0.5), ("Option (months)", 6, 0.5), ("Start (days)", 73, 0.2), ("When", 6, 6)],
)
def test_a_bare_tenor_is_in_the_unit_that_its_heading_names(heading, count, years):
    def rows(**others):
        return pd.DataFrame({heading: [count], **others})

    expiry, time = {"expiry": heading}, {"time": heading}
    (cell,) = pp.read_quotes(rows(**{"5Y": "90bp"}))
    (quote,) = pp.read_quotes(rows(tenor="5Y", vol="90bp"), columns=expiry)
    (offer,) = pp.read_instruments(rows(type="swaption", tenor="5Y"), columns=expiry)
    paths = pp.read_rate_scenarios(rows(scenario="up", **{"5Y": "50bp"}), columns=time)
    assert [cell.expiry, quote.expiry, offer.instrument.expiry, *paths.times] == approx([years] * 4)
