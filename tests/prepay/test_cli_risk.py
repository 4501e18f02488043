"""`greeks`, `calibrate` and `hedge` from the command line."""

import re

import pytest
from pytest import approx

import prepay as pp

MARKET = "--curve curve.csv --curve-kind par"
BOOK = f"loans.csv {MARKET} --vol 18%"


@pytest.fixture(autouse=True)
def files(write):
    write("loans.csv", "id,balance,rate,term_months\na,1000,4.6%,60\nb,500,4%,24\n")
    write(
        "curve.csv", "date,1Y,5Y\n2025-01-31,4%,4.3%\n2025-02-28,4.2%,4.6%\n2025-03-31,4.1%,4.4%\n"
    )


@pytest.mark.parametrize("command", ["var", "ear --scenarios historical"])
def test_too_short_a_history_names_its_flag(cli, write, command):
    write("curve.csv", "date,1Y,5Y\n2025-03-28,4%,4.3%\n2025-03-31,4.1%,4.4%\n")
    assert "Error: --curve: it has 2 dates" in cli(f"{command} {BOOK}", status=2).stderr


def test_greeks_columns(cli):
    frame = cli(f"greeks {BOOK} --format csv").frame()
    assert frame.columns.tolist()[:11] == [
        *("id", "value", "delta", "gamma", "theta", "vega", "dv01", "duration", "convexity"),
        *("option_duration", "option_convexity"),
    ]
    ladder = cli(f"greeks {BOOK} --bump 50bp --ladder --format csv").frame()
    assert ladder.duration.tolist() == approx(
        (ladder["value_-50bp"] - ladder["value_+50bp"]) / 0.01 / ladder.value
    )


@pytest.mark.parametrize(
    ("line", "first", "count"),
    [
        (f"{BOOK} --key-rates", "krd_3M", 10),
        (f"--key-rates {BOOK}", "krd_3M", 10),
        (f"{BOOK} --key-rates 5Y,2Y", "krd_2Y", 2),
        (f"{BOOK} --key-rates quotes", "krd_1Y", 2),
        (f"{BOOK} --config keys.toml", "krd_18M", 2),
    ],
)
def test_key_rates_flag(cli, write, line, first, count):
    write("keys.toml", 'key-rates = ["18M", "4Y"]')
    keys = cli(f"greeks --format csv {line}").frame().filter(like="krd_")
    assert (keys.columns[0], len(keys.columns)) == (first, count)


def test_greeks_at_the_market_price(cli, write):
    write("loans.csv", "balance,rate,term_months,market_price\n100,4.6%,60,95")
    assert "--at-oas" in cli(f"greeks {BOOK}").stderr
    assert cli(f"greeks {BOOK} --at-oas --format csv").frame().value[0] == approx(95)


def test_greeks_table(cli):
    table = cli(f"greeks {BOOK} --key-rates --vega-buckets --ladder").stdout
    assert table.count("Total") == 3
    assert "+300bp" in table


def test_calibrate_then_use_the_model(cli, write):
    write("quotes.csv", "expiry,2Y,10Y\n1Y,100bp,85bp\n5Y,92bp,78bp")
    fit = f"calibrate quotes.csv {MARKET} --model hull-white"
    frame = cli(f"{fit} --save m.json --format csv").frame()
    assert frame.columns.tolist()[:4] == ["expiry", "tenor", "market_vol", "model_vol"]
    assert frame.model_vol.tolist() == approx([0.01, 0.0085, 0.0092, 0.0078], abs=1e-4)
    assert "Volatility: 6M" in cli(f"{fit} --by-tenor").stdout

    model = pp.read_model("m.json")
    spelt = f"--model hull-white --vol {model.vol} --mean-reversion {model.mean_reversion}"
    for command in (
        "demo",
        *(f"{name} loans.csv {MARKET}" for name in ("price", "greeks", "hedge")),
    ):
        assert cli(f"{command} --model m.json").stdout == cli(f"{command} {spelt}").stdout
    assert "also an input" in cli(f"{fit} --save quotes.csv", status=2).stderr


def test_hedge_with_own_instruments_and_scenarios(cli, write):
    write("swaps.csv", "type,tenor\nswap,1Y\nswap,5Y")
    write("moves.csv", "scenario,1Y,5Y\nsteeper,0,50bp\nup,1%,")
    line = f"hedge {BOOK} --instruments swaps.csv --scenarios moves.csv"
    result = cli(f"{line} --format csv")
    assert result.frame().instrument.tolist() == ["swap 1Y", "swap 5Y"]
    assert (result.frame().notional < 0).all()
    assert "to 0.00 (0.0%)" in result.stderr
    assert "dv01 5Y" in cli(line).stdout


def test_backtest(cli):
    line = f"hedge {BOOK} --backtest --match duration"
    frame = cli(f"{line} --format csv").frame()
    assert frame.date.astype(str).tolist() == ["2025-02-28", "2025-03-31"]
    assert frame.unhedged[0] < 0 < frame.unhedged[1]
    assert "worst month" in cli(line).stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"greeks {BOOK} --bump 25", "--bump: 25 would be"),
        (f"greeks {BOOK} --key-rates 2Y,soon", '--key-rates: "soon"'),
        (f"greeks {BOOK} --engine abacus", "--engine"),
        (f"greeks {BOOK} --model nowhere.json", "No such file"),
        (f"hedge {BOOK} --match all", "--match.*Choose from"),
        (f"hedge {BOOK} --trading-cost 0.5", "needs a unit"),
        (f"calibrate q.csv {MARKET} --out m.json --save m.json", "also the file for --save"),
        (f"hedge {BOOK} --backtest --start 2026-01-01", "fewer than two months"),
    ],
)
def test_bad_flags(cli, line, message):
    assert re.search(message, cli(line, status=2).stderr)


@pytest.fixture
def two_currencies(write):
    write("both.csv", "balance,rate,term_months,currency\n100,4%,24,USD\n100,4%,24,EUR\n")
    write("euro.csv", "tenor,zero_rate\n1Y,2%\n5Y,2.5%\n")
    return f"irrbb both.csv {MARKET} --vol 18% --format csv"


def test_a_config_file_gives_each_currency_its_market(cli, write, two_currencies):
    write("bank.toml", 'currency-curve = ["EUR=euro.csv"]\nexchange-rate = {EUR = 1.1}')
    typed = cli(f"{two_currencies} --currency-curve EUR=euro.csv --exchange-rate EUR=1.1")
    assert cli(f"{two_currencies} --config bank.toml").stdout == typed.stdout


def test_the_main_curve_s_kind_is_not_taken_for_a_currency_s(cli, two_currencies):
    said = cli(f"{two_currencies} --currency-curve EUR=euro.csv").stderr
    assert "no part in reading euro.csv" in said


def test_results_do_not_replace_one_of_several_strategies(cli, write):
    write("mine.csv", "")
    said = cli(f"ear {BOOK} --strategy A,mine.csv --out mine.csv", status=2).stderr
    assert "mine.csv is also an input" in said


def test_results_do_not_replace_a_currency_s_curve(cli, two_currencies):
    line = f"{two_currencies} --currency-curve EUR=euro.csv --out euro.csv"
    assert "euro.csv is also an input" in cli(line, status=2).stderr


@pytest.mark.parametrize(
    ("command", "idle"),
    [
        ("var", "--decay 0.5"),
        ("var --backtest --method parametric --window 5", "--cir 0.8,2%,6%,2%"),
        ("simulate --paths 64", "--rate-width 1%"),
        ("var", "--paths 64"),
        ("var", "--pricer-paths 64"),
        ("var", "--scenario-kind shift"),
        ("var", "--at-oas"),
        ("var --backtest --method historical --window 5", "--hjm 0.7%,0.5,0.6%"),
        ("greeks", "--at-oas"),
        ("hedge --match duration", "--sell-options"),
    ],
)
def test_a_flag_that_plays_no_part_is_noted(cli, write, command, idle):
    days = (f"2025-03-{day},4.{day % 3}%,4.{day % 4}%\n" for day in range(10, 18))
    write("curve.csv", "date,1Y,5Y\n" + "".join(days))
    name = idle.split()[0]
    assert re.search(f"{name}.* no part", cli(f"{command} {BOOK} {idle}").stderr)
