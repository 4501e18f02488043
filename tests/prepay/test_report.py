"""The report: its figures against the commands', what it leaves out, and what it is safe from."""

import base64
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prepay as pp
from bookrisk.book.rep_lines import representatives
from prepay.reporting import page, report, study

LOANS = """id,balance,rate,term_months,penalty,side,repayment
a,400000,5.5%,36,,asset,annuity
b,250000,4.2%,24,1%,asset,bullet
c,300000,3.5%,12,1%,liability,bullet
"""
ASSETS = LOANS.rpartition("c,")[0]
BANK = """id,kind,balance,rate,term_months,index,reset_months,side
m,loan,900000,5%,36,,,
f,floating,200000,6%,24,3M,3,
k,cash,50000,,,,,
n,non-maturity,700000,0.5%,,3M,,
s,swap,100000,4%,24,,,liability
"""
ONE_CURVE = "tenor,zero_rate\n1Y,4%\n5Y,4.4%\n"
MARKET = "--curve curve.csv --vol 18% --steps-per-year 4"
CURVE, MODEL = pp.Curve.flat(0.04), pp.Lognormal(0.18)


class Page(HTMLParser):
    """A report as a browser reads it: its tags, and each section's text and rows."""

    def __init__(self, source=None):
        super().__init__()
        self.tags, self.text, self.rows, self._section, self._row = [], {}, {}, "head", None
        self.feed(Path("report.html").read_text("utf-8") if source is None else source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "section":
            self._section = dict(attrs)["id"]
        elif tag == "tr":
            self.rows.setdefault(self._section, []).append(row := [])
            self._row = row
        elif tag == "td":
            self._row.append("")

    def handle_endtag(self, tag):
        if tag == "tr":
            self._row = None

    def handle_data(self, data):
        self.text[self._section] = self.text.get(self._section, "") + data
        if self._row:
            self._row[-1] += data

    def row(self, section, name):
        return next(row[1:] for row in self.rows[section] if row[:1] == [name])

    def numbers(self, section, name):
        return [float(x.replace(",", "").rstrip("%")) for x in self.row(section, name) if x]


def money(*amounts):
    return [f"{amount:z,.2f}" for amount in amounts]


def history(days=12):
    rates = 4 + np.random.default_rng(0).normal(0, 0.05, (days, 2)).cumsum(axis=0)
    dates = pd.bdate_range("2025-03-03", periods=days).strftime("%Y-%m-%d")
    rows = (
        f"{day},{short:.3f}%,{long:.3f}%\n" for day, (short, long) in zip(dates, rates, strict=True)
    )
    return "date,1Y,5Y\n" + "".join(rows)


@pytest.fixture
def no_charts(monkeypatch):
    """Drawing is most of a small report's time."""
    monkeypatch.setattr(page, "render", lambda *_: b"")


@pytest.mark.usefixtures("no_charts")
def test_every_figure_is_the_commands(cli, write):
    write("loans.csv", LOANS)
    write("curve.csv", history())
    shared = f"loans.csv {MARKET} --curve-kind zero"
    cli(f"report {shared} --tier1 50000 --horizon 2d --paths 16 --earnings 6M")
    shown = Page()

    def run(command, flags=""):
        return cli(f"{command} {shared} {flags} --format csv").frame().itertuples()

    for x in run("price"):
        assert shown.row("values", x.id) == [
            *money(x.balance, x.value_no_option, x.option_value, x.value, x.accrued),
            f"{x.price:.3f}",
        ]
    greeks = cli(f"greeks {shared} --key-rates --ladder --format csv").frame()
    for x in greeks.itertuples():
        assert shown.row("greeks", x.id) == [
            *(*money(x.dv01, x.duration), f"{x.convexity:z,.0f}", *money(x.vega, x.theta)),
            *(f"{x.delta:z.3f}", f"{x.gamma:z.2e}"),
        ]
    assert shown.row("greeks", "Total")[:1] == money(greeks["dv01"].sum())
    weighted = greeks["krd_2Y"] @ greeks["value"]
    assert shown.row("key-rates", "2Y") == money(weighted / greeks["value"].sum(), weighted / 1e4)
    assert shown.row("shift-ladder", "-150bp")[2:3] == money(greeks["value_-150bp"].sum())
    for x in (each for each in run("hedge") if abs(each.notional) >= 0.005):
        assert shown.row("suggested-hedge", x.instrument)[:2] == money(x.notional, x.value)
    (x,) = run("var", "--horizon 2d")
    assert shown.row("value-at-risk", "2d")[:2] == money(x.var, x.expected_shortfall)
    for x in run("irrbb", "--tier1 50000"):
        row = shown.row("basels-shocks", x.scenario.replace("_", " "))
        assert row[:3] == [*money(x.delta_eve, x.delta_nii), f"{x.eve_to_tier1:z.1%}"]
    assert "against a limit of 15%: an outlier" in shown.text["basels-shocks"]
    for x in list(run("gap"))[1:]:
        row = shown.row("duration-gaps", x.measure.replace("_", " ").capitalize())
        assert row[2] == f"{x.gap:z,.4f}"
    (x,) = run("ear", "--horizon 6M --paths 16")
    assert shown.row("earnings-at-risk", "0.5")[:2] == money(x.expected_earnings, x.ear)
    assert shown.numbers("book-summary", "Assets")[:4] == [2, 650_000, 5.0, 2.6]


@pytest.mark.usefixtures("no_charts")
def test_a_banking_book_agrees_with_gap_and_irrbb(cli, write):
    write("bank.csv", BANK)
    write("curve.csv", ONE_CURVE)
    cli(f"report bank.csv {MARKET}")
    shown = Page()

    def run(command):
        return cli(f"{command} bank.csv {MARKET} --format csv").frame()

    positions = run("gap --positions")
    for x in positions.itertuples():
        assert shown.row("values", x.id)[-1:] == money(x.value)
        assert shown.row("greeks", x.id)[:1] == money(x.value * x.effective_duration / 1e4)
    assert shown.row("key-rates", "Total")[1] == shown.row("greeks", "Total")[0]
    assert shown.row("shift-ladder", "+200bp")[-1:] == money(run("irrbb")["delta_eve"][0])
    for x in run("gap --rebalance hedges").itertuples():
        assert shown.row("suggested-hedge", x.name) == money(x.change)


@pytest.mark.usefixtures("no_charts")
def test_the_simulator_gives_its_own_figures(cli, write):
    write("loans.csv", ASSETS.replace(",36,", ",6,").replace(",24,", ",3,"))
    write("curve.csv", ONE_CURVE)
    shared = "loans.csv --curve curve.csv --model normal --vol 90bp --prepayment sherris --paths 32"
    risk = "--engine montecarlo --hjm 0.7%,0.5,0.6% --method parametric"
    cli(f"report {shared} {risk} --match duration --key-rates 1Y --standardised --earnings 6M")
    shown = Page()
    for x in cli(f"simulate {shared} --format csv").frame().itertuples():
        assert shown.row("values", x.id)[3:4] == money(x.value)
    var = cli(f"var {shared} {risk} --format csv").frame()["var"]
    assert shown.row("value-at-risk", "1d")[:1] == money(*var)
    assert "standard error" in shown.text["greeks"]


def test_the_page_stands_alone_and_escapes_users_text(cli, write):
    nasty = "<img src=x onerror=alert(1)></td>&amp;$x$"
    write(
        "a&b's.csv",
        f"id,balance,rate,term_months,group,<b>\n{nasty},9,5%,12,{nasty},1\nb\u202e,9,5%,6,,\nc,<i>,5%,6,,\n",
    )
    write("curve.csv", ONE_CURVE)
    write("moves.csv", f"scenario,1Y\n{nasty},50bp\ndown,-50bp\n")
    write("run.toml", f'title = "</title>{nasty}"\nvol = "18%"\nsteps-per-year = 12\n')
    flags = "--curve curve.csv --config run.toml --skip-bad-rows --hedge-scenarios moves.csv"
    flags += " --standardised --key-rates 1Y"
    said = cli(["report", "a&b's.csv", *flags.split()]).stderr
    assert "Wrote the report to report.html" in said
    shown = Page()

    assert not {tag for tag, _ in shown.tags} & {"script", "link", "iframe", "b", "i"}
    assert not re.search(r"https?:|url\(|@import|\u202e", Path("report.html").read_text("utf-8"))
    assert all(attrs["href"][1:] in shown.text for tag, attrs in shown.tags if tag == "a")
    pictures = [attrs["src"] for tag, attrs in shown.tags if tag == "img"]
    assert len(pictures) == 3
    for picture in pictures:
        svg = ElementTree.fromstring(base64.b64decode(picture.partition("svg+xml;base64,")[2]))
        assert not [each for each in svg.iter() if each.tag.endswith(("img", "script"))]
    for section in ("values", "greeks", "book-summary", "suggested-hedge"):
        assert shown.row(section, nasty)
    assert f"</title>{nasty}" in shown.text["head"]
    inputs = shown.text["inputs-and-assumptions"]
    notes = re.findall(r"^Note: (.*)$", said, re.MULTILINE)
    assert len(notes) >= 3
    for text in ("a&b's.csv", "run.toml", pp.__version__, "Line 4", '"<i>" is not a', *notes):
        assert text in inputs


@pytest.mark.usefixtures("no_charts")
@pytest.mark.parametrize(
    ("tape", "curve", "flags", "reasons"),
    [
        (ASSETS, ONE_CURVE, "", {"value-at-risk": "--hjm", "duration-gaps": "side column"}),
        (ASSETS, ONE_CURVE, "--method key-rates", {"value-at-risk": "--curve"}),
        (ASSETS, history(2), "--curve-kind zero --method hjm", {"value-at-risk": "longer history"}),
        (
            ASSETS,
            history(),
            "--curve-kind zero --horizon 1y --paths 4 --earnings 6M",
            {"value-at-risk": "shorter horizon"},
        ),
        (
            LOANS.replace("asset", "liability"),
            ONE_CURVE,
            "",
            {"earnings-at-risk": "--hjm", "duration-gaps": "assets"},
        ),
    ],
    ids=["one curve", "a method", "two days", "a long horizon", "no assets"],
)
def test_what_the_inputs_do_not_allow_is_left_out(cli, write, tape, curve, flags, reasons):
    write("loans.csv", tape)
    write("curve.csv", curve)
    cli(f"report loans.csv {MARKET} --match duration --key-rates 1Y --standardised {flags}")
    shown = Page()
    assert shown.row("values", "a")
    for section, reason in reasons.items():
        assert re.search(f"Left out: .*{reason}", shown.text[section])
        assert section not in shown.rows


@pytest.mark.usefixtures("no_charts")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--confidence 150%", "--confidence"),
        ("--horizon soon", "--horizon"),
        ("--method guess", "--method"),
        ("--match all", "--match"),
        ("--tier1 -5", "--tier1"),
        ("--currency XYZ", "--currency"),
        ("--earnings 7M", "--earnings"),
        ("--bump 5%", "--bump"),
        ("--hjm 1%", "--hjm"),
        ("--window 0", "--window"),
        ("--redemption 5% --match duration", "--redemption"),
        ("--out loans.csv", "also an input"),
        ("--out report.pdf", ".html"),
        ("--curve negative.csv", "--shift"),
        ("--curve report.html", "also an input"),
    ],
)
def test_bad_input_writes_nothing(cli, write, flags, message):
    write("loans.csv", ASSETS)
    write("curve.csv", ONE_CURVE)
    write("negative.csv", "tenor,zero_rate\n5Y,-0.5%\n")
    write("report.html", ONE_CURVE)
    assert message in cli(f"report loans.csv {MARKET} {flags}", status=2).stderr
    assert Path("report.html").read_text() == ONE_CURVE
    assert len(list(Path().iterdir())) == 4


@pytest.mark.usefixtures("no_charts")
def test_python_reads_files_and_keeps_their_notes(write):
    tape = "balance,rate,term_months,colour,market_price\n100,4%,24,red,98\n9,9%,9,,120\n"
    with pytest.warns(pp.InputNote, match="colour"):
        made = report(
            write("loans.csv", tape),
            write("curve.csv", ONE_CURVE),
            MODEL,
            "out.html",
            notes=["Made up."],
            settings={"hedge": {"match": "duration"}},
            steps_per_year=12,
        )
    shown = Page(made.html)
    assert Path("out.html").read_text("utf-8") == made.html
    assert re.search("(?s)Made up.*colour", shown.text["inputs-and-assumptions"])
    assert [*made.left_out] == ["Value at risk", "Duration gaps", "Earnings at risk"]
    loan = pp.Loan(balance=100, rate=0.04, term_months=24, market_price=98)
    oas = pp.price(loan, pp.read_curve("curve.csv"), MODEL, steps_per_year=12).oas
    assert shown.row("values", "1")[-1] == f"{oas * 1e4:.1f}"
    assert shown.row("values", "2")[-1] == ""
    assert any(note.startswith("No OAS: loans.csv, line 3") for note in made.notes)
    with pytest.raises(pp.InputError, match="model: this is missing"):
        report(loan, CURVE)


@pytest.mark.usefixtures("no_charts")
def test_a_large_book_is_grouped_and_its_error_is_the_true_one(monkeypatch):
    monkeypatch.setattr(study, "MOST_EXACT", dict.fromkeys(study.MOST_EXACT, 60))
    rng, count = np.random.default_rng(0), 1500
    book = pp.Book(
        balance=rng.lognormal(12, 0.7, count),
        rate=rng.uniform(0.02, 0.06, count),
        term_months=rng.choice([24, 36, 60], count),
    )
    options = {"steps_per_year": 12}
    made = report(book, CURVE, MODEL, settings={"hedge": {"match": "duration"}}, **options)
    shown = Page(made.html)
    today, up = (pp.price(book, CURVE.shifted(x), MODEL, **options).value.sum() for x in (0, 0.02))

    assert shown.row("values", "Total")[3:4] == money(today)
    assert shown.rows["values"][1][0] == str(book.balance.argmax() + 1)
    assert len(made.html) < 40_000
    assert "60 groups" in shown.text["shift-ladder"]
    whole, grouped, error, _ = shown.numbers("grouping", "Gain at +200bp")
    assert whole == pytest.approx(up - today, abs=0.01)
    assert shown.numbers("shift-ladder", "+200bp")[-1] == pytest.approx(grouped, abs=0.011)
    assert 0 < abs(error) < 0.002 * abs(whole)


def test_headline_amounts_stay_short():
    shown = [*map(page.rounded, (-0.001, 123_456.7, -243_269_198_957.28, 5.4e12))]
    assert shown == ["0.00", "123,457", "-243,269 million", "5,400 billion"]


@given(st.integers(0, 1000), st.integers(8, 40))
def test_groups_keep_each_sides_balance_and_every_schedule(seed, count):
    rng, schedule = np.random.default_rng(seed), pp.Schedule(times=[1], principal=[7])
    balance, rate = np.append(7, rng.lognormal(0, 1, 99)), rng.uniform(0, 0.1, 100)
    bank = pp.BankingBook(
        balance=balance,
        rate=rate,
        term_months=[None, *[12] * 99],
        schedule=[schedule, *[None] * 99],
        side=["asset", "liability"] * 50,
    )
    few = representatives(bank, (balance * rate)[None], count).loans
    assert len(few) == count + 1
    assert few.balance[0] == 7
    for sign in (1, -1):
        own, whole = few.sign == sign, bank.loans.sign == sign
        assert few.balance[own].sum() == pytest.approx(balance[whole].sum())
        assert few.balance[own] @ few.rate[own] == pytest.approx(balance[whole] @ rate[whole])


@pytest.mark.parametrize("exact", [False, True])
def test_exact_also_follows_each_loan_along_paths(monkeypatch, tmp_path, exact):
    monkeypatch.setattr("bookrisk.book.rep_lines.FEWEST", 2)
    book = pp.Book(balance=[1e5] * 4, rate=0.04, term_months=6)
    hjm, settings = pp.TwoFactorHJM(0.007, 0.5, 0.006), {"ear": {"paths": 64, "horizon": "6M"}}
    settings["var"] = {"paths": 64, "horizon": "1m"}
    market = pp.Curve.flat(0.04), pp.Normal(0.009)
    path = tmp_path / "page.html"
    report(book, *market, path, hjm=hjm, exact=exact, settings=settings, steps_per_year=12)
    text = path.read_text("utf-8")
    assert ("--exact follows each one" in text) is not exact
    assert "--no-pooling" not in text


def test_a_tape_with_a_hybrid_has_the_prices_of_price():
    terms = {"balance": 100, "rate": 0.05, "term_months": 36, "spread": 0.01, "market_price": 99}
    hybrid = pp.Loan(**terms, reset_months=6, next_reset_months=12, margin=0.02, periodic_cap=0.01)
    loans, curve, model = [pp.Loan(**terms), hybrid], pp.demo_curve(), pp.HullWhite(0.01, 0.03)
    expected, page = pp.price(loans, curve, model), pp.report(loans, curve, model).html
    assert f"{expected.price[1]:.3f}" in page
    assert f"{expected.oas[1] * 1e4:.1f}" in page
    assert "receiver swaption" in page
