"""Defaults, against the standard formulas' totals, a month-by-month ledger and the other engine."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import prepay as pp

CURVE, MODEL = pp.Curve.flat(0.04), pp.HullWhite(vol=0.01, mean_reversion=0.03)
ASSUMED = {"default_rate": "cdr:5%", "severity": 0.35, "recovery_months": 18}
TOTALS = ["default", "prepayment", "recovery", "loss"]


def loan(**terms):
    usual = {"balance": 100, "rate": 0.055, "term_months": 120, "exercise": "payment-dates"}
    return pp.Loan(**usual | terms)


def ledger(rate, months, smm, mdr, severity, wait, advances):
    """Follow 100 through the standard formulas, one month at a time, as section C lists them."""
    left = np.arange(months, -1, -1)
    schedule = (1 - (1 + rate / 12) ** -left) / (1 - (1 + rate / 12) ** -months)
    performing, foreclosed, defaults, rows = 100.0, 0.0, [], []
    for i in range(1, months + 1):
        q = schedule[i] / schedule[i - 1]
        defaults.append(new := performing * mdr * (i <= months - wait))
        old = defaults[i - 1 - wait] if i > wait else 0.0
        sold = old * schedule[i - 1] / schedule[i - 1 - wait] if old and advances else old
        loss = min(severity * old, sold)
        advanced = (new + foreclosed - sold) * (1 - q) * advances
        interest = (performing + foreclosed if advances else performing - new) * rate / 12
        prepaid, amortised = performing * q * smm, (performing - new) * (1 - q)
        performing -= new + prepaid + amortised
        foreclosed += new - sold - advanced
        principal = amortised + advanced
        rows.append([performing + foreclosed, interest, principal, new, prepaid, sold - loss, loss])
    return pd.DataFrame(rows, columns=["balance", "interest", "scheduled_principal", *TOTALS])


@pytest.mark.parametrize(
    ("speed", "rate", "totals"),
    [  # The Bond Market Association, "Standard Formulas", section C.
        ("smm:1%", "mdr:1%", [47_576_640, 47_527_662, 37_446_547, 9_515_314]),
        ("psa:150", "sda:100", [2_776_019, 76_052_023, 2_184_008, 555_201]),
    ],
)
def test_the_standard_formulas_totals(cli, write, speed, rate, totals):
    tape = write("pool.csv", "balance,rate,term_months,exercise\n100000000,8%,360,none")
    flags = f"--prepayment {speed} --default-rate {rate} --severity 20% --recovery-months 12"
    flags += " --advances --format csv"
    flows = pd.read_csv(io.StringIO(cli(f"cashflows {tape} {flags}").stdout))
    assert flows[TOTALS].sum().round().tolist() == totals
    curve = write("flat.csv", "tenor,zero_rate\n1Y,4%\n40Y,4%")
    market = f"--curve {curve} --vol 18%"
    for command in ("price", "simulate --paths 64"):
        result = pd.read_csv(io.StringIO(cli(f"{command} {tape} {market} {flags}").stdout))
        assert round(result.expected_loss[0]) == totals[-1]


@settings(max_examples=25)
@given(
    st.floats(0, 0.05), st.floats(1e-4, 0.05), st.floats(0, 1), st.integers(0, 40), st.booleans()
)
def test_every_view_follows_the_ledger(smm, mdr, severity, wait, advances):
    expected = ledger(0.055, 36, smm, mdr, severity, wait, advances)
    terms = {"default_rate": f"mdr:{mdr:.17f}", "severity": severity, "recovery_months": wait}
    pool = loan(term_months=36, exercise="none", spread=0.01, advances=advances, **terms)
    speed = pp.SMM(smm)
    for flows in pool.cash_flows(prepayment=speed), pp.cash_flows(pool, prepayment=speed):
        assert flows[expected.columns].to_numpy() == approx(expected.to_numpy(), abs=1e-9)
    repaid = expected.scheduled_principal + expected.prepayment + expected.recovery
    assert repaid.sum() + expected.loss.sum() == approx(100)
    value = (repaid + expected.interest) @ np.exp(-0.05 * flows.time)
    result = pp.price(pool, CURVE, MODEL, prepayment=speed)
    assert (result.value, result.expected_loss) == approx((value, expected.loss.sum()))
    life = repaid @ flows.time / repaid.sum()
    assert pp.life(pool, CURVE, MODEL, prepayment=speed).expected_life == approx(life)
    assert pp.yields(pool, prepayment=speed).average_life == approx(life)


def test_the_borrower_does_not_weigh_the_banks_losses():
    def figures(severity, **terms):
        pool = loan(**ASSUMED | {"severity": severity} | terms, spread=0.01)
        return pp.price(pool, CURVE, MODEL), pp.life(pool, CURVE, MODEL).exercise_probability

    (none, chance), (half, _), (whole, same_chance) = map(figures, (0.0, 0.5, 1.0))
    assert chance == same_chance
    assert half.value == approx((none.value + whole.value) / 2)
    assert (none.expected_loss, half.expected_loss) == approx((0, whole.expected_loss / 2))
    at_once, _ = figures(1.0, rate=0.09, exercise="anytime")
    assert (at_once.price, at_once.expected_loss) == approx((100, 0))
    assert at_once.option_value < 0  # the bank is glad to be rid of it


def test_a_default_that_loses_nothing_is_a_prepayment():
    lossless = pp.price(
        loan(default_rate="mdr:1%", severity=0, spread=0.01), CURVE, MODEL, advances=True
    )
    assert lossless.value == approx(
        pp.price(loan(spread=0.01), CURVE, MODEL, prepayment="smm:1%").value
    )


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({"prepayment": "s-curve"}, {}),
        ({"prepayment": "s-curve", "advances": True, "strip": "io"}, {"servicing": 0.005}),
        ({"prepayment": "s-curve", "strip": "servicing"}, {"servicing": 0.005}),
        ({"prepayment": "ots", "advances": True}, {"delay_days": 44, "default_rate": "sda:900"}),
        ({"prepayment": "s-curve", "strip": "po"}, {"frequency": 4, "penalty": "2%"}),
    ],
)
def test_the_engines_agree_on_borrowers_who_follow_a_model(options, terms):
    pool, options = loan(**terms), ASSUMED | options
    rolled, simulated = (
        pp.price(pool, CURVE, MODEL, **options),
        pp.simulate(pool, CURVE, MODEL, **options),
    )
    assert rolled.value_no_option == approx(simulated.value_no_option, abs=1e-9)
    assert rolled.price == approx(simulated.price, abs=3 * simulated.std_error)
    errors = simulated.std_errors
    assert rolled.expected_loss == approx(simulated.expected_loss, abs=3 * errors["expected_loss"])
    life = pp.life(pool, CURVE, MODEL, **options).expected_life
    assert life == approx(simulated.average_life, abs=3 * errors["average_life"])


@pytest.mark.parametrize(
    "terms", [{}, {"reset_months": 12, "next_reset_months": 60, "margin": 0.015}]
)
def test_the_engines_agree_on_rational_borrowers(terms):
    pool = loan(**ASSUMED, **terms, spread=0.01)
    rolled = pp.price(pool, CURVE, MODEL)
    simulated = pp.simulate(pool, CURVE, MODEL, prepayment="rational")
    assert rolled.price == approx(simulated.price, abs=3 * simulated.std_error)
    errors = simulated.std_errors
    assert rolled.expected_loss == approx(simulated.expected_loss, abs=3 * errors["expected_loss"])
    life = pp.life(pool, CURVE, MODEL).expected_life
    assert life == approx(simulated.average_life, abs=3 * errors["average_life"])


def test_greeks_spread_and_fair_rate_are_net_of_defaults():
    pool = loan(spread=0.01)

    def price(curve=CURVE, **terms):
        return pp.price(loan(**{"spread": 0.01} | terms), curve, MODEL, **ASSUMED).price

    slope = (price(pp.Curve.flat(0.0399)) - price(pp.Curve.flat(0.0401))) / 2
    assert pp.greeks(pool, CURVE, MODEL, **ASSUMED).dv01 == approx(slope, rel=0.01)
    assert pp.oas(pool, CURVE, MODEL, price(), **ASSUMED) == approx(0.01)
    rate = pp.fair_rate(pool, CURVE, MODEL, **ASSUMED).par_rate
    assert price(rate=rate, exercise="none") == approx(100)


def test_a_loans_own_assumptions_come_first_and_a_liability_has_none():
    book = pp.Book(
        balance=100,
        rate=0.055,
        term_months=120,
        exercise="none",
        side=["asset", "asset", "asset", "liability"],
        default_rate=[None, "none", 0.05, None],
        severity=[None, None, 0.7, None],
    )
    for result in (
        pp.price(book, CURVE, MODEL, **ASSUMED),
        pp.simulate(book, CURVE, MODEL, **ASSUMED),
    ):
        assert result.expected_loss / result.expected_loss[0] == approx([1, 0, 2, 0])
    assert pp.price(loan(), CURVE, MODEL).expected_loss is None


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ({}, {"default_rate": "cdr:2%"}, "severity: this is missing"),
        ({}, {"default_rate": "cdr:2"}, "default_rate: .*2%"),
        ({}, {"default_rate": "sda:1"}, "write 100"),
        ({}, {"default_rate": "psa:100"}, "not a default rate"),
        ({}, {"severity": 35}, "severity: .*35%"),
        ({"side": "liability", "default_rate": 0.01}, {"severity": 0.3}, "only an asset"),
    ],
)
def test_bad_assumptions_are_refused(terms, options, message):
    with pytest.raises(pp.InputError, match=message):
        pp.price(loan(**terms), CURVE, MODEL, **options)


def read(columns, **options):
    headings, cells = columns.split(";", 1)
    rows = (f"100,5%,120,{row}" for row in cells.split(";"))
    text = "\n".join([f"Balance,Rate,WAM,{headings}", *rows])
    return pp.read_book(pd.read_csv(io.StringIO(text), dtype=str), **options)


@pytest.mark.filterwarnings("ignore::prepay.InputNote")
@pytest.mark.parametrize(
    ("columns", "rates", "severities"),
    [
        ("PD,LGD;0.02,0.4;,", [0.02, None], [0.4, np.nan]),
        ("PD (%),LGD;0.5,40", [0.005], [0.4]),
        ("MDR,Recovery Rate;1%,75%", [1 - 0.99**12], [0.25]),
        ("SDA,Loss Severity;150,20%", [pp.SDA(150)], [0.2]),
        (
            "default_rate,severity;sda:100,0.2;2%,0.3;none,",
            [pp.SDA(100), 0.02, 0.0],
            [0.2, 0.3, np.nan],
        ),
        ("PD,Advances;30,2500", [None], [np.nan]),
    ],
)
def test_a_tape_gives_its_own(columns, rates, severities):
    book = read(columns)
    assert [book.default_rate[row] for row in range(len(book))] == approx(rates)
    assert book.severity == approx(severities, nan_ok=True)


@pytest.mark.filterwarnings("ignore::prepay.InputNote")
@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("PD,LGD;0.5,40", "needs a unit"),
        ("PD,LGD;100%,40", "defaulted already"),
        ("CDR,LGD;1%,40;1%,0.4", "could be a decimal"),
    ],
)
def test_an_unclear_figure_makes_a_bad_row(columns, message):
    with pytest.raises(pp.InputError, match=message):
        read(columns)


def test_a_guessed_probability_is_noted():
    with pytest.warns(pp.InputNote, match='"PD" is read as the rate of default in every year'):
        read("PD,LGD;2%,40%")
