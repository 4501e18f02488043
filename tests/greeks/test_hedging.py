from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import prepay as pp
from greeks.portfolio import Portfolio

from cases import CURVE, HULL_WHITE, LOGNORMAL, loan, model_name

MORTGAGES = pp.Book(balance=25, rate=[0.035, 0.05, 0.06, 0.068], term_months=360, spread=0.012)
SHORT = loan(rate=0.045)


def gains(book, model, instruments, notionals, shifts):
    """The unhedged and hedged profit under each shift, by revaluing everything."""
    held, pricer = Portfolio.of_instruments(instruments, CURVE), pp.LatticePricer()
    curves = [CURVE.shifted(shift) for shift in (0.0, *shifts)]
    own = np.array([np.sum(pp.price(book, curve, model).value) for curve in curves])
    hedged = own + [notionals @ held.value(curve, model, pricer).value for curve in curves]
    return own[1:] - own[0], hedged[1:] - hedged[0]


@pytest.mark.parametrize("model", [LOGNORMAL, HULL_WHITE], ids=model_name)
def test_default_hedge_keeps_at_most_a_twentieth_of_the_worst_loss(model):
    result = pp.hedge(MORTGAGES, CURVE, model)
    instruments = result.instruments
    unhedged, hedged = gains(
        MORTGAGES, model, instruments, result.notionals, np.linspace(-0.01, 0.01, 16)
    )
    assert hedged.min() > 0.05 * unhedged.min()
    assert result.risk.loc["+100bp"].tolist() == approx([unhedged[-1], hedged[-1]])
    assert result.cost == approx(result.notionals @ pp.instrument_values(instruments, CURVE, model))
    assert not result.notes


@pytest.mark.parametrize("match", ["scenarios", "key-rates", "convexity"])
@pytest.mark.parametrize(
    "terms",
    [{"penalty": "1%", "spread": 0.005}, {"side": "liability", "exercise": "payment-dates"}],
)
def test_the_ideal_hedge_leaves_nothing(terms, match):
    contract = replace(SHORT, **terms)
    ideal = [pp.AmortisingSwaption(contract), pp.AmortisingSwap(contract)]
    result = pp.hedge(contract, CURVE, LOGNORMAL, ideal, match=match, prepayment="cpr:5%")
    assert result.notionals == approx([100, -100], abs=1e-5)
    assert result.risk.hedged.to_numpy() == approx(0, abs=1e-6)


@pytest.mark.parametrize("rate", [0.053, 0.058])
def test_the_ideal_hedge_near_and_past_the_exercise_boundary(rate):
    ideal = [pp.AmortisingSwaption(loan(rate=rate)), pp.AmortisingSwap(loan(rate=rate))]
    result = pp.hedge(loan(rate=rate), CURVE, HULL_WHITE, ideal, key_rates=np.array([1, 5, 10]))
    assert result.notionals == approx([100, -100], abs=1e-4)
    assert not result.notes


def test_the_duration_hedge_of_a_zero_is_the_textbook_ratio():
    zero = loan(rate=0, repayment="bullet", exercise="none")
    result = pp.hedge(zero, CURVE, LOGNORMAL, [pp.Bond("4Y", 0.0)], match="duration", bump=1e-4)
    assert result.notionals == approx(
        [-100 * 10 * CURVE.discount(10.0) / (4 * CURVE.discount(4.0))]
    )


def test_matching_duration_and_convexity():
    instruments = [pp.Swap("5Y"), pp.Swaption("2Y", "5Y")]
    result = pp.hedge(SHORT, CURVE, HULL_WHITE, instruments, match="convexity")
    _, hedged = gains(SHORT, HULL_WHITE, instruments, result.notionals, [-0.0025, 0.0025])
    assert hedged == approx(0, abs=1e-6)
    assert result.notionals[0] < 0 < result.notionals[1]


def test_key_rates_and_own_scenarios_find_the_swaps_that_a_book_is_made_of():
    bonds = [
        loan(
            balance=size,
            rate=CURVE.par_yield(years),
            term_months=12 * years,
            frequency=2,
            repayment="bullet",
            exercise="none",
        )
        for size, years in ((40, 2), (70, 10))
    ]
    swaps, twists = (
        [pp.Swap(years) for years in (2, 5, 10)],
        {"short": {2: 0.01, 5: 0}, "belly": {2: 0, 5: 0.01, 10: 0}, "all": -0.01},
    )
    for aim in ({"match": "key-rates"}, {"scenarios": twists}):
        assert pp.hedge(bonds, CURVE, HULL_WHITE, swaps, **aim).notionals == approx(
            [-40, 0, -70], abs=1e-5
        )


def test_bounds_and_trading_costs():
    def notionals(*candidates, **keywords):
        return pp.hedge(SHORT, CURVE, HULL_WHITE, candidates, match="duration", **keywords)

    (free,) = notionals(pp.Swap(5)).notionals
    capped = notionals(pp.Candidate(pp.Swap(5), lower=-10), pp.Candidate(pp.Swap(2), lower=0))
    assert capped.notionals == approx([-10, 0])
    assert capped.risk.hedged["dv01"] == approx(capped.risk.unhedged["dv01"] * (1 + 10 / free))
    priced = notionals(pp.Candidate(pp.Swap(5), cost=0.002), pp.Swap(5), trading_cost=1e-4)
    assert priced.notionals == approx([0, free])
    assert priced.cost == approx(-free * 1e-4)
    assert notionals(pp.Candidate(pp.Swap(5), cost=0.2)).notionals == [0]


@pytest.mark.parametrize("second", [pp.Swap(10), pp.Swap(10.5)])
def test_a_near_singular_set_is_named_and_kept_in_proportion(second):
    result = pp.hedge(MORTGAGES, CURVE, HULL_WHITE, [pp.Swap(10), second], match="convexity")
    assert np.abs(result.notionals).sum() < 150
    assert result.risk.hedged["dv01"] == approx(0, abs=1e-9)
    assert "near-singular: swap 10Y, swap 1" in result.notes[0]


def history(rates):
    dates = np.datetime64("2024-01") + np.arange(len(rates))
    quotes = np.outer(rates, [1, 1])
    return pp.CurveHistory(
        dates=dates, tenors=[1, 10], quotes=quotes, kind="zero", compounding="continuous"
    )


def test_backtest_of_a_zero_by_hand():
    zero = loan(rate=0, repayment="bullet", exercise="none")
    result = pp.backtest(
        zero,
        history([0.04, 0.04, 0.05]),
        HULL_WHITE,
        [pp.Bond(10, 0.0)],
        match="duration",
        trading_cost=1e-4,
        carry=False,
    )
    loss = 100 * (np.exp(-0.05 * 119 / 12) - np.exp(-0.04 * 119 / 12))
    assert result.months.date.tolist() == ["2024-02-01", "2024-03-01"]
    assert result.months.unhedged.tolist() == approx([0, loss], abs=1e-9)
    assert result.months.hedged.tolist() == approx([-0.01, -0.01])


def test_backtest_of_a_prepayable_book():
    book = [SHORT, loan(rate=0.2)]  # the second is prepaid at once, and must earn nothing
    result = pp.backtest(
        book,
        history([0.045, 0.049, 0.043, 0.046]),
        HULL_WHITE,
        key_rates=[1, 3, 10],
        start="2024-03-01",
    )
    assert len(result.months) == 2
    assert result.months.hedged.abs().max() < 0.05 * result.months.unhedged.abs().max()


def test_backtest_of_what_ends_within_a_month():
    past = history([0.04, 0.05])
    due = loan(maturity_date="2024-02-06", spread=0.02, exercise="none")
    payers = [
        pp.Candidate(pp.Swaption(expiry, 10, payer=True), lower=1, upper=1)
        for expiry in ("2W", "1M")
    ]
    early, late = (pp.backtest(due, past, HULL_WHITE, [payer]).months for payer in payers)
    assert early.unhedged[0] == approx(0, abs=1e-12)
    pinned_share = 0.1
    assert early.hedge[0] == approx(late.hedge[0], rel=pinned_share)
    assert late.hedge[0] > 0.05


def test_backtest_leaves_out_a_month_that_has_only_begun():
    past = replace(history([0.04] * 3), dates=["2024-01-31", "2024-02-29", "2024-03-04"])
    result = pp.backtest(loan(term_months=12), past, HULL_WHITE, match="duration")
    assert result.months.date.tolist() == ["2024-02-29"]


def test_instrument_files(write):
    book = pp.Book(
        id=["a"],
        balance=5,
        rate=0.05,
        maturity_date="2030-03-01",
        penalty="2-1",
        compounding="annual",
    )
    path = write(
        "i.csv",
        "type,tenor,expiry,rate,strike,loan,lower,cost,name\n"
        "swap,10Y,,,,,-5,1bp,ten\nPayer Swaption,5Y,1Y,4%,,,,,\nfloor,2Y,,3%,,,,,\n"
        "bond-put,5Y,6M,4%,98,,,,\nbermudan-swaption,10Y,2Y,5%,,,,,\namerican-swaption,,,,,a,,,",
    )
    *plain, mirror = pp.read_instruments(path, book)
    assert plain == [
        pp.Candidate(pp.Swap(10), lower=-5, cost=1e-4, name="ten"),
        pp.Candidate(pp.Swaption(1, 5, 0.04, payer=True)),
        pp.Candidate(pp.Floor(2, 0.03)),
        pp.Candidate(pp.BondOption(0.5, 5, 0.04, 98, put=True)),
        pp.Candidate(
            pp.AmortisingSwaption(loan(balance=1, lockout_months=24, exercise="payment-dates"))
        ),
    ]
    option = pp.instrument_values([mirror.instrument], CURVE, LOGNORMAL)
    assert 5 * option == approx(pp.price(book, CURVE, LOGNORMAL).option_value)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("future,5Y,,,", "line 2, type.*Choose from bond"),
        ("swaption,5Y,,,", "line 2, expiry: this is missing"),
        ("swap,5Q,,,", 'line 2, tenor: "5Q"'),
        ("bond,5Y,1Y,,", "line 2, expiry: a bond does not take this"),
        ("swap,5Y,,4.5,", "line 2, rate.*needs a unit"),
        ("american-swaption,,,,x", 'line 2, loan: "x"'),
    ],
)
def test_bad_instrument_files(write, row, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_instruments(write("i.csv", f"type,tenor,expiry,rate,loan\n{row}"))


def test_a_hedges_instruments_keep_their_rates_when_the_curve_moves():
    curve, model = pp.demo_curve(), pp.HullWhite(0.009, 0.03)
    offered = [pp.Swap("5Y"), pp.Bond("3Y"), pp.Swaption(1, 4), pp.Floor(2), pp.BondOption(1, 3.2)]
    held = pp.hedge(pp.Loan(balance=100, rate=0.05, term_months=60), curve, model, offered)
    assert held.rates[0] == pytest.approx(curve.par_yield("5Y"))
    today = pp.instrument_values(held.instruments, curve, model)
    assert today == pytest.approx(pp.instrument_values(offered, curve, model), abs=1e-12)
    assert (
        pp.instrument_values(held.instruments, curve.shifted(-0.01), model) > today + 0.003
    ).all()


def test_given_scenarios_hedge_as_the_same_shifts_by_name_do():
    tenors, rows, swaps = [2, 10], [[0.01, 0.0], [-0.002, 0.01]], [pp.Swap("2Y"), pp.Swap("7Y")]
    named = {
        name: dict(zip(tenors, row, strict=True)) for name, row in zip("ab", rows, strict=True)
    }
    levels = pp.GivenScenarios(tenors, rows + CURVE.zero_rate(tenors), kind="zero", names="ab")
    by_name, given = (
        pp.hedge(loan(exercise="none"), CURVE, HULL_WHITE, swaps, scenarios=scenarios)
        for scenarios in (named, levels)
    )
    assert given.notionals == approx(by_name.notionals, rel=1e-9)
    paths = pp.GivenScenarios(tenors, [rows], times=["1Y"])
    with pytest.raises(pp.InputError, match="scenarios: these are paths through time"):
        pp.hedge(loan(), CURVE, HULL_WHITE, swaps, scenarios=paths)
