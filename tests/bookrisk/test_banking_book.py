"""The banking book: its positions, administered rates, values and tape."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prepay as pp
from bookrisk import BandedPrime, BankingBook, HJMScenarios, LongPrime, ShortPrime
from bookrisk.book import resolve
from bookrisk.book.indices import Fixings, Forwards, Prime
from montecarlo import MonteCarloPricer
from prepay.files.readers.banking import read_banking_book
from prepay.files.readers.policies import read_indices
from termstructure import TwoFactorHJM

FLAT = pp.Curve.flat(0.04)
SLOPED = pp.Curve.from_zero_rates([0.25, 2, 5, 10], [0.02, 0.03, 0.036, 0.04], date="2025-03-10")
MODEL = pp.HullWhite(0.01, 0.03)
MONTHS = np.arange(37) / 12
HJM = HJMScenarios(TwoFactorHJM(0.007, 0.5, 0.006))
BULLET = {"balance": 100, "repayment": "bullet", "exercise": "none"}


def values(bank, curve=FLAT, shift=0.0, model=None, pricer=None, **options):
    resolved = resolve(bank, curve)
    return resolved.values(curve.shifted(shift), *resolved.engine(model, pricer, options)).value


def test_plain_loans_are_valued_as_price_values_them():
    book, curve = pp.demo_book(), pp.demo_curve()
    expected = pp.price(book, curve, MODEL, prepayment="psa:150").value
    assert np.array_equal(values(book, curve, model=MODEL, prepayment="psa:150"), expected)


@given(
    term=st.sampled_from([24, 60, 120]),
    reset=st.sampled_from([1, 3, 6, 12]),
    repayment=st.sampled_from(["bullet", "linear", "annuity"]),
    rate=st.floats(-0.01, 0.1),
)
def test_a_floater_at_the_market_rate_is_worth_par(term, reset, repayment, rate):
    terms = {"term_months": term, "reset_months": reset, "repayment": repayment}
    bank = BankingBook(balance=100, frequency=12 // reset, **terms)
    assert values(bank, SLOPED.shifted(rate)) == pytest.approx([100], abs=1e-9)


def test_a_floater_is_exposed_until_its_next_reset_and_by_its_margin():
    terms = {"kind": "floating", "term_months": 60, "frequency": 2, **BULLET}
    assert values(BankingBook(**terms), shift=0.01) == pytest.approx([100 * np.exp(-0.005)])
    annuity = 0.5 * np.exp(-0.04 * np.arange(1, 11) / 2).sum()
    assert values(BankingBook(margin=0.015, **terms)) == pytest.approx([100 + 1.5 * annuity])
    hybrid = BankingBook(rate=0.06, margin=0, next_reset_months=24, **terms)
    fixed = BankingBook(rate=0.06, **terms | {"kind": "bond", "term_months": 24})
    assert values(hybrid, SLOPED) == pytest.approx(values(fixed, SLOPED))


def test_a_hybrid_is_prepayable_while_its_rate_is_fixed():
    terms = {"balance": 100, "rate": 0.045, "exercise": "payment-dates", "frequency": 2}
    hybrid = BankingBook(term_months=360, reset_months=6, next_reset_months=60, margin=0, **terms)
    balloon = pp.price(pp.Loan(term_months=60, amortization_months=360, **terms), FLAT, MODEL)
    assert balloon.option_value > 1
    assert values(hybrid, model=MODEL) == pytest.approx([balloon.value])


def test_a_dated_floater_keeps_its_rate_until_the_reset():
    terms = {"rate": 0.05, "frequency": 4, **BULLET}
    floater = BankingBook(maturity_date="2030-01-25", reset_months=3, margin=0, **terms)
    assert values(floater, SLOPED) == pytest.approx(
        values(BankingBook(maturity_date="2025-04-25", **terms), SLOPED)
    )


@pytest.mark.parametrize("share", [0.0, 0.2, 1.0])
def test_a_deposit_with_partial_pass_through_is_a_mix_of_floater_and_zero_bond(share):
    bank = BankingBook(kind="non-maturity", balance=100, pass_through=share, span="5Y")
    expected = share + (1 - share) * SLOPED.discount(5.0)
    assert values(bank, SLOPED) == pytest.approx([-100 * expected])


def test_a_floor_holds_a_deposit_rate():
    bank = BankingBook(kind="non-maturity", balance=100, rate=0.0, pass_through=0.5, rate_floor=0)
    assert values(bank, shift=-0.02) == pytest.approx([-100 * np.exp(-0.02 * 7)])


@pytest.mark.parametrize("share", [0.0, 0.6, 1.0])
def test_rollover_earns_the_margin_on_a_shrinking_balance(share):
    bank = BankingBook(
        term_months=12, frequency=1, index="market", margin=0.01, rollover=share, **BULLET
    )
    years = np.arange(1, 8)
    assert values(bank) == pytest.approx(
        [100 + np.sum(share ** (years - 1) * np.exp(-0.04 * years))]
    )


def test_hedges_are_worth_what_greeks_says_on_both_engines():
    held = [pp.Swap("10Y", 0.05), pp.Swaption("2Y", "5Y", 0.04, payer=True), pp.Cap("3Y", 0.04)]
    expected = [100, -200, 300] * pp.instrument_values(held, FLAT, MODEL)
    cash = BankingBook(kind="cash", balance=7)
    rows = BankingBook(
        kind=["swap", "payer-swaption", "cap"],
        balance=[100, 200, 300],
        side=["asset", "liability", "asset"],
        rate=[0.05, 0.04, 0.04],
        term_months=[120, 60, 36],
        expiry_months=[None, 24, None],
    )
    for bank in (cash.hedged(zip(held, [100, -200, 300], strict=True)), cash + rows):
        assert values(bank, model=MODEL, prepayment="cpr:20%") == pytest.approx([7, *expected])
        assert values(bank, model=MODEL, pricer=MonteCarloPricer()) == pytest.approx([7, *expected])


def test_an_open_strike_is_set_once():
    bank = BankingBook(kind="swap", balance=100, term_months=120)
    assert values(bank) == pytest.approx([0], abs=1e-10)
    assert values(bank, shift=0.01) < -7


def worth_and_cash(pathwise, step):
    return pathwise.value(step), pathwise.account(step)


def reviewed(rule, markets, luck=0.0):
    standing, rates = rule.start(markets[0]), []
    for market in markets[1:]:
        standing = rule.review(standing, np.array([market]), np.array([[luck], [0.5]]))
        rates.append(100 * standing.rate[0])
    return rates


def test_the_rules_by_hand():
    short = ShortPrime(level=0.02)
    path = [0.01, 0.012, 0.0125, 0.0145, 0.0168, 0.012]
    assert reviewed(short, path) == pytest.approx([2, 2.25, 2.25, 2.625, 2.125])
    assert reviewed(short, path, luck=0.62) == pytest.approx([2] * 5)
    assert reviewed(LongPrime(), [0.0286, 0.0305, 0.0312, 0.028]) == pytest.approx([3.4, 3.7, 3.3])
    banded = BandedPrime(edges=(0.01, 0.02), levels=(0.02, 0.03, 0.04))
    assert reviewed(banded, [0.005, 0.009, 0.025, 0.015]) == pytest.approx([2, 4, 3])


@pytest.mark.parametrize(
    "rule",
    [
        ShortPrime(),
        LongPrime(),
        BandedPrime(edges=np.arange(-8, 20) / 200, levels=np.arange(29) / 200),
    ],
)
def test_the_expected_rate_is_the_mean_of_the_rule(rule):
    prime = Prime("p", rule, 0.0, False)
    prime = prime._replace(market=prime.reference.today(SLOPED))
    fixings = Fixings(HJM.generate(SLOPED, MONTHS, 2048, 1))
    simulated, expected = (fixings.at(prime, step, MONTHS[6:]).mean(axis=0) for step in (36, 0))
    assert simulated == pytest.approx(expected, abs=8e-4)


LINKED = BankingBook(
    kind=["floating", "floating", "overdraft", "loan"],
    balance=100,
    term_months=[60, 84, None, 6],
    index=["5Y", "long-prime", "short-prime", "short-prime"],
    reset_months=[6, 6, None, None],
    rollover=[None, None, None, 0.8],
    exercise="none",
)


def test_linked_values_with_their_cash_are_martingales():
    bank = BankingBook(
        balance=100,
        term_months=60,
        repayment="linear",
        index=["market", "3M"],
        reset_months=[6, 3],
        pass_through=[1, 0.4],
    )
    paths = HJM.generate(SLOPED, MONTHS, 1024, 0)
    pathwise = resolve(bank, SLOPED).along(paths)
    worth = [
        np.mean(sum(worth_and_cash(pathwise, k)) / paths.numeraire[k][:, None], axis=0)
        for k in (0, 14, 36)
    ]
    assert worth[1] == pytest.approx(worth[0], abs=0.02)
    assert worth[2] == pytest.approx(worth[0], abs=0.02)
    assert worth[0] == pytest.approx(values(bank, SLOPED))


@pytest.mark.parametrize("projection", ["expected", "stepwise"])
def test_paths_do_not_depend_on_their_chunks(projection):
    resolved = pickle.loads(pickle.dumps(resolve(LINKED.replace(projection=projection), SLOPED)))
    paths = HJM.generate(SLOPED, MONTHS[:13], 9, 0)

    def marks(first, last, seed=5):
        return np.array(
            worth_and_cash(
                resolved.along(paths.take(range(first, last)), seed=seed, first_path=first), 12
            )
        )

    assert np.concatenate([marks(0, 4), marks(4, 9)], axis=1) == pytest.approx(
        marks(0, 9), rel=1e-13
    )
    assert np.abs(marks(0, 9, seed=6) - marks(0, 9)).max() > 0.01


def test_cash_is_what_the_schedule_says():
    loan = pp.Loan(balance=100, rate=0.05, term_months=24, exercise="none", servicing=0.005)
    pathwise = resolve(loan, FLAT).along(Forwards(FLAT, MONTHS), speed=pp.PSA(300), with_parts=True)
    flows = loan.cash_flows(prepayment="psa:300")["cash_flow"]
    assert pathwise.paid(10)[0] == pytest.approx([flows[:10].sum()])


def test_copies_keep_what_was_left_open():
    bank = (LINKED + pp.Loan(balance=5, rate=0.05, term_months=12, id="x")).replace(group="all")
    assert list(bank.id) == ["1", "2", "3", "4", "x"]
    assert bank.groups.values == ("all",)
    assert values(bank.take([2, 0]), SLOPED) == pytest.approx(values(LINKED, SLOPED)[[2, 0]])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"kind": "bnod"}, 'kind: "bnod" is not known'),
        ({"rate": None}, "rate: this is missing"),
        ({"index": "libor", "reset_months": 3}, 'index: "libor" is not known.*such as 3M'),
        ({"index": "3M"}, "reset_months: this is missing"),
        ({"rollover": 50}, "rollover: 50 is out of range"),
        ({"margin": 1.5, "reset_months": 3}, "Rates are decimals"),
        ({"kind": "swap", "rollover": 1}, "kind swap does not take this"),
        ({"kind": "payer-swaption"}, "expiry_months: this is missing"),
        ({"core_share": 0.5}, "kind loan does not take this"),
        ({"rolover": 1}, 'Did you mean "rollover"'),
        ({"group": ["a", "b"], "balance": [1, 2, 3]}, "2 entries for 3"),
    ],
)
def test_bad_positions_are_named(columns, message):
    with pytest.raises(pp.InputError, match=message):
        BankingBook(**{"balance": 100, "rate": 0.05, "term_months": 12} | columns)


def test_options_need_a_model():
    with pytest.raises(pp.InputError, match="model: this is missing"):
        values(pp.Loan(balance=1, rate=0.05, term_months=12))


def test_a_tape_holds_every_kind(write):
    write("rates.toml", '[base]\nrule = "short-prime"\nlevel = "5%"\nlag_months = 2\n')
    write(
        "bank.csv",
        "id,kind,balance,rate,term_months,index,margin,pass_through,reset_months,rollover,prepays\n"
        "a,,100,5%,120,fixed,,,0,50%,no\n"
        "b,floating,100,,5Y,base,50bp,,3,,\n"
        "c,non-maturity,100,0.5%,,,,20%,,,\n"
        "d,cash,100,,,,,,,,\n",
    )
    indices = read_indices("rates.toml")
    assert indices == {"base": replace(ShortPrime(), level=0.05, lag_months=2)}
    expected = BankingBook(
        kind=["loan", "floating", "non-maturity", "cash"],
        balance=100,
        rate=[0.05, 0.055, 0.005, None],
        term_months=[120, 60, None, None],
        index=[None, "base", None, None],
        pass_through=[1, 1, 0.2, 1],
        reset_months=[None, 3, None, None],
        rollover=[0.5, None, None, None],
        indices=indices,
    )
    found = read_banking_book("bank.csv", indices=indices)
    assert values(found, shift=0.01, model=MODEL) == pytest.approx(
        values(expected, shift=0.01, model=MODEL)
    )
    assert list(found.prepays) == [0, 1, 0, 0]


def test_a_loan_tape_may_use_the_headings_for_other_things(write):
    write(
        "t.csv", "index,kind,customer,balance,rate,term_months,margin\n0,mortgage,ACME,9,5%,12,1%\n"
    )
    with pytest.warns(pp.InputNote, match="is not used"):
        bank = read_banking_book("t.csv")
    assert (bank.kind[0], bank.index[0], bank.customer[0]) == ("loan", None, None)


@pytest.mark.filterwarnings("ignore::termstructure.InputNote")
@pytest.mark.parametrize("heading", ["Type", "Product"])
@pytest.mark.parametrize("word", ["Payer swap", "Term deposit", "Bond", "Floater"])
def test_a_kind_in_another_column_is_not_measured_as_a_loan(write, heading, word):
    rows = f"{heading},balance,rate,term_months,kind\nMortgage,1,5%,12,\n{word},1,5%,12,"
    for text in (rows, rows.replace(",kind", ",remark")):
        with pytest.raises(pp.InputError, match=f"line 3.*{word}"):
            read_banking_book(write("t.csv", text + "\n"))
    assert read_banking_book(write("t.csv", rows + "swap\n")).kind[1] == "swap"


@pytest.mark.filterwarnings("ignore::termstructure.InputNote")
def test_every_bad_row_is_reported_or_skipped(write):
    write(
        "t.csv",
        "kind,balance,rate,term_months,rollover,rate_type\n"
        "bond,1,5%,12,,\nbnod,1,5%,12,,\nloan,1,,12,,\nloan,1,5%,12,150%,\nloan,1,5%,12,,ARM\n",
    )
    with pytest.raises(
        pp.InputError, match=r"(?s)3, kind.*4, rate.*5, rollover.*6, rate_type.*reset_m"
    ):
        read_banking_book("t.csv")
    assert len(read_banking_book("t.csv", skip_bad_rows=True)) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[short-prime]\ntriger = 0.1", 'Did you mean "trigger"'),
        ("[short-prime]\nlevel = 1.5", "Rates are decimals"),
        ('[mine]\nrule = "banded"', "edges: this is missing"),
        ("format_version = 2", "Upgrade prepay"),
    ],
)
def test_a_bad_file_of_indices(write, text, message):
    with pytest.raises(pp.InputError, match=message):
        read_indices(write("i.toml", text))


def test_a_swaption_on_a_seasoned_loan_counts_its_expiry_from_today():
    curve = pp.Curve.flat(0.04, date="2024-01-15")
    terms = {"kind": "bermudan-swaption", "balance": 100, "rate": 0.05, "expiry_months": 24}
    aged = BankingBook(**terms, term_months=120, age_months=36)
    dated = BankingBook(**terms, maturity_date="2034-01-15", origination_date="2021-01-15")
    assert values(dated, curve, model=MODEL) == pytest.approx(values(aged, curve, model=MODEL))
