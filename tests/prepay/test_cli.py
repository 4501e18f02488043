import json
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import prepay as pp
from prepay.files.output import whole_file

from cases import SHERRIS_YIELDS

PRICE = "price loans.csv --curve curve.csv --compounding semiannual --steps-per-year 12"
COLUMNS = ["id", "balance", "value_no_option", "option_value", "value", "accrued", "price"]


@pytest.fixture(autouse=True)
def sherris_files(write):
    write("loans.csv", "id,balance,rate,term_months,repayment\n=1+1,10000,6.36426927%,12,bullet\n")
    rows = (f"{month + 1}M,{rate:.2%}" for month, rate in enumerate(SHERRIS_YIELDS))
    write("curve.csv", "\n".join(["tenor,zero_rate", *rows]))


def test_sherris_from_files(cli, write):
    write("vols.csv", "tenor,vol\n1M,21%\n1Y,0.21")
    for vol in ("21%", "0.21", "2100bp", "vols.csv"):
        frame = cli(f"{PRICE} --vol {vol} --format csv").frame()
        assert frame.columns.tolist() == COLUMNS
        assert frame.option_value[0] == approx(26.4215, abs=5e-5)


def test_demo(cli):
    table = cli("demo --fair-rate --life").stdout
    result = pp.price(pp.demo_book(), pp.demo_curve(), pp.Lognormal(0.18))
    assert f"{result.value.sum():,.2f}" in table.splitlines()[-1]
    assert cli("demo --format csv").frame().value.tolist() == result.value.tolist()


@pytest.mark.parametrize("ending", ["csv", "json", "parquet", "xlsx"])
def test_out_files(cli, ending):
    result = cli(f"{PRICE} --vol 21% --out values.{ending}")
    read = pd.read_excel if ending == "xlsx" else getattr(pd, f"read_{ending}")
    frame = read(f"values.{ending}")
    assert (result.stdout, frame.id[0]) == ("", "=1+1")
    assert frame.option_value[0] == approx(26.4215, abs=5e-5)


def test_oas_is_null_without_a_market_price(cli, write):
    write("loans.csv", "balance,rate,term_months,market_price\n1,6%,12,99\n1,6%,12,\n")
    first, second = json.loads(cli(f"{PRICE} --vol 21% --format json").stdout)
    assert first["oas"] > 0
    assert (second["id"], second["oas"]) == ("2", None)


def test_a_long_book_is_summarised_and_markup_stays_text(cli, write):
    write(
        "loans.csv",
        "id,balance,rate,term_months\n" + "".join(f"[bold]{n},1e12,6%,24\n" for n in range(500)),
    )
    result = cli(f"{PRICE} --vol 21%")
    assert len(result.stdout.splitlines()) < 40
    assert "[bold]499" in result.stdout
    assert "500,000,000,000,000.00" in result.stdout
    assert "past the curve's last tenor" in result.stderr


def test_config_file_and_the_command_line_wins(cli, write):
    write(
        "desk.toml",
        'format_version = 1\ncurve = "curve.csv"\ncompounding = "semiannual"\nvol = 0.5\n'
        'steps-per-year = 12\nformat = "csv"',
    )
    assert cli("price loans.csv --config desk.toml").frame().option_value[0] > 50
    assert cli("price loans.csv --config desk.toml --vol 21%").frame().option_value[0] == approx(
        26.4215, abs=5e-5
    )
    write("desk.toml", "volatility = 0.2")
    assert "no such flag" in cli("demo --config desk.toml", status=2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--vol: this is missing"),
        ("--vol 21", "--vol: 21 would be 2100%"),
        ("--vol high", "neither a number nor a file"),
        ("--vol 21% --model hullwhite", "absolute volatility"),
        ("--vol 21% --model vasicek", "Choose from lognormal"),
        ("--vol 21% --mean-reversion 3%", "--mean-reversion"),
        ("--vol 21% --threads 0", "--threads: 0 is too low"),
        ("--vol 21% --prepayment cpr:6", "Rates are decimals"),
        ("--vol 21% --date tomorrow", "not a date"),
        ("--vol 21% --curve nowhere.csv", "nowhere.csv: No such file"),
        ("--vol 21% --out loans.csv", "also an input"),
        ("--vol 21% --out values.doc", "no known ending"),
        ("--vol 21% --out no/such/values.csv", "folder that exists"),
    ],
)
def test_bad_flags(cli, flags, message):
    result = cli(f"{PRICE} {flags}", status=2)
    assert message in result.stderr
    assert result.stdout == ""


def test_a_fault_found_while_pricing_names_its_line(cli, write):
    write("loans.csv", "balance,rate,term_months,market_price\n1,6%,12,\n1,6%,12,104\n")
    assert "loans.csv, line 3, market_price" in cli(f"{PRICE} --vol 21% --out v.csv", 2).stderr
    assert not Path("v.csv").exists()


def test_an_interrupted_write_leaves_the_old_file(write):
    old = Path(write("old.csv", "before"))
    with pytest.raises(KeyboardInterrupt), whole_file(old) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert old.read_text() == "before"
    assert not list(Path().glob("*partial"))


def test_a_long_flag_is_not_taken_for_a_path(cli, write):
    write("v.csv", "old")
    cli(f"{PRICE} --vol 21% --out v.csv --prepayment cpr:{','.join(['2.5%'] * 90)}")
    assert Path("v.csv").read_text().startswith("id,")


def test_help_has_examples(cli):
    assert "prepay price loans.csv" in cli("price --help").stdout
