"""Basel's shocks, and the duration and convexity gaps."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import prepay as pp
from bookrisk import BankingBook, Gaps, Shocks, close_with_hedges, gap, irrbb, rebalance
from bookrisk.basel.standardised import midpoints
from montecarlo import MonteCarloPricer
from prepay.examples import tang_du
from prepay.examples.writing import write_example

FLAT = pp.Curve.flat(0.04)
MODEL = pp.HullWhite(0.009, 0.03)
PLAIN = {"steps_per_year": 12}
MORTGAGE = pp.Loan(balance=100, rate=0.042, term_months=120, exercise="payment-dates")


def zero(months, **terms):
    return BankingBook(
        kind="bond", balance=100, rate=0.0, term_months=months, frequency=12, **terms
    )


def test_basels_worked_example():
    shocks, at = Shocks.of("JPY"), np.array(3.5)
    found = [1e4 * shocks.shift(name)(at) for name in ("short_up", "steepener", "flattener")]
    assert found == pytest.approx([41.7, 25.4, -1.6], abs=0.05)


def test_the_sizes_by_currency_and_year():
    assert Shocks.of("usd") == Shocks(0.02, 0.03, 0.0225)
    assert Shocks.of("USD", 2016) == Shocks(0.02, 0.03, 0.015)
    assert Shocks.of("EUR") == Shocks(0.0225, 0.035, 0.02)
    assert Shocks.of("GBP", 2016) == Shocks(0.025, 0.03, 0.015)


def test_each_payment_is_shocked_at_its_own_time():
    result = irrbb(zero(41), FLAT)
    t = 41 / 12
    short, long = 0.03 * np.exp(-t / 4), 0.0225 * (1 - np.exp(-t / 4))
    shocks = [0.02, -0.02, 0.9 * long - 0.65 * short, 0.8 * short - 0.6 * long, short, -short]
    expected = 100 * np.exp(-0.04 * t) * np.expm1(-np.array(shocks) * t)
    assert list(result.delta_eve.values()) == pytest.approx(expected)
    assert not any(result.delta_nii.values())


@pytest.mark.parametrize(
    ("rate", "floor", "shocked"), [(0.005, "eu", -0.012), (0.005, 0, 0), (-0.005, 0, -0.005)]
)
def test_the_floor(rate, floor, shocked):
    result = irrbb(zero(120), pp.Curve.flat(rate), floor=floor)
    assert result.eve + result.delta_eve["parallel_down"] == pytest.approx(
        100 * np.exp(-10 * shocked)
    )
    assert result.eve + result.delta_eve["parallel_up"] == pytest.approx(
        100 * np.exp(-10 * rate - 0.2)
    )


def test_income_follows_what_reprices():
    change = 4 * (np.expm1(0.015) - np.expm1(0.01))
    terms = {
        "balance": 100,
        "rate": 0.04,
        "frequency": 4,
        "repayment": "bullet",
        "exercise": "none",
    }
    for bank, share in (
        (BankingBook(term_months=3, **terms), 0.75),
        (BankingBook(term_months=60, reset_months=3, **terms), 0.75),
        (BankingBook(kind="non-maturity", pass_through=0.2, **terms), -0.15),
    ):
        assert irrbb(bank, FLAT).delta_nii["parallel_up"] == pytest.approx(100 * share * change)
    swap = irrbb(BankingBook(kind="swap", balance=100, term_months=60), FLAT)
    assert swap.delta_nii["parallel_up"] == pytest.approx(-2)


def test_an_administered_rate_passes_a_shock_on_late():
    bank = BankingBook(kind="overdraft", balance=100, index="short-prime")
    passed = np.mean(1 - np.exp(-0.939 * np.arange(12)))
    change = 4 * (np.expm1(0.015) - np.expm1(0.01))
    assert irrbb(bank, FLAT).delta_nii["parallel_up"] == pytest.approx(100 * passed * change)


def test_options_are_repriced_and_used():
    result = irrbb(MORTGAGE, FLAT, MODEL, steps_per_year=12)
    values = pp.ladder(MORTGAGE, FLAT, MODEL, [-0.02, 0, 0.02], steps_per_year=12).values
    assert result.delta_eve["parallel_down"] == pytest.approx(values["-200bp"] - values["0bp"])
    assert -result.delta_eve["parallel_up"] > 3 * result.delta_eve["parallel_down"]
    new_rate = 12 * np.expm1(0.02 / 12)
    refinanced = 100 * (0.042 + 11 * new_rate) / 12
    assert result.nii + result.delta_nii["parallel_down"] == pytest.approx(refinanced)


def test_the_simulator_agrees_with_a_speed():
    simulator = MonteCarloPricer(prepayment=lambda month: 1 - 0.9 ** (1 / 12), paths=64, threads=1)
    found = irrbb(MORTGAGE, FLAT, pp.HullWhite(0.001, 0.03), pricer=simulator)
    expected = irrbb(BankingBook(MORTGAGE, exercise="none"), FLAT, prepayment="cpr:10%")
    assert found.delta_eve == pytest.approx(expected.delta_eve, abs=0.01)
    assert found.delta_nii == pytest.approx(expected.delta_nii)


@pytest.mark.parametrize("model", [pp.Lognormal(0.2), pp.BlackKarasinski(0.2, 0.03)])
def test_a_lower_floor_leaves_the_later_rates_their_volatility(model):
    """Only the first month's rate falls below zero, long before the option can be used."""
    loan = pp.Loan(balance=100, rate=0.035, term_months=36, lockout_months=12)

    def curve(first):
        return pp.Curve.from_discount_factors(
            [1 / 12, 3], np.exp([-first / 12, -first / 12 - 0.13])
        )

    result = irrbb(loan, curve(0), model, shocks=Shocks(0.01, 0, 0), **PLAIN)
    assert "floor in parallel_down." in result.notes[0]
    found = (result.eve + result.delta_eve["parallel_down"]) * np.exp(-0.01 / 12)
    kept, shifted = (
        pp.price(loan, curve(0.01).shifted(-0.01), own, **PLAIN).value
        for own in (model, replace(model, shift=0.01))
    )
    assert abs(found - kept) < 0.1 * abs(shifted - kept)


def test_below_the_floor_an_option_has_its_intrinsic_value():
    loan = pp.Loan(balance=100, rate=0.03, term_months=24, frequency=1, exercise="payment-dates")
    result = irrbb(loan, pp.Curve.flat(0.005), pp.Lognormal(0.2))
    assert result.eve + result.delta_eve["parallel_down"] == pytest.approx(103 * np.exp(0.015))
    with pytest.raises(pp.InputError, match="--shift"):
        irrbb(loan, pp.Curve.flat(-0.005), pp.Lognormal(0.2))


def test_a_bump_passes_a_lognormal_floor_without_a_jump():
    loan = pp.Loan(balance=100, rate=0.02, term_months=120, lockout_months=12)
    above, below = (
        gap(loan, pp.Curve.from_zero_rates([1, 10], [first, 0.02]), pp.Lognormal(0.2), **PLAIN)
        for first in (0.00251, 0.00249)
    )
    assert (len(above.notes), len(below.notes)) == (0, 1)
    assert below.effective_duration == pytest.approx(above.effective_duration, abs=0.03)
    assert below.effective_convexity == pytest.approx(above.effective_convexity, rel=0.1)


def test_the_income_of_a_large_book_is_that_of_its_lines():
    random = np.random.default_rng(0)
    book = pp.Book(
        balance=random.uniform(1, 5, 2500),
        rate=random.uniform(0.03, 0.05, 2500),
        term_months=random.integers(6, 36, 2500),
    )
    pooled, each = (irrbb(book, FLAT, MODEL, pooling=way, **PLAIN) for way in (True, False))
    assert "2,500 loans with options are followed as" in pooled.notes[0]
    assert pooled.delta_eve == each.delta_eve
    assert pooled.delta_nii == pytest.approx(each.delta_nii, abs=0.002 * each.nii)


def test_the_outlier_test():
    loss = -100 * np.exp(-0.4) * np.expm1(-0.2)
    over, under = (irrbb(zero(120), FLAT, tier1=loss / share) for share in (0.151, 0.149))
    assert (over.worst, over.is_outlier, under.is_outlier) == ("parallel_up", True, False)
    assert list(over.to_frame()["outlier"]) == [1, 0, 0, 0, 0, 0]
    assert irrbb(zero(1), FLAT, tier1=30).is_nii_outlier


def test_the_buckets():
    times = np.array([0, 1 / 12, 0.1, 0.5, 1, 1.01, 2, 9.2, 10.5, 20, 21])
    expected = [0.0028, 0.0417, 0.1667, 0.375, 0.875, 1.25, 1.75, 9.5, 12.5, 17.5, 25]
    assert list(midpoints(times)) == expected


def standardised(bank, **given):
    result = irrbb(bank, FLAT, method="standardised", **given)
    return result.eve, *(result.eve + result.delta_eve[f"parallel_{way}"] for way in ("up", "down"))


def test_the_standardised_method_scales_the_speeds():
    terms = {"balance": 100, "rate": 0.0, "term_months": 24, "frequency": 1, "repayment": "bullet"}
    rates = np.array([0.04, 0.06, 0.02])
    early, late = np.exp(-0.875 * rates), np.exp(-1.75 * rates)
    cpr = 0.1 * np.array([1, 0.8, 1.2])
    found = standardised(pp.Loan(**terms), prepayment="cpr:10%")
    assert found == pytest.approx(100 * (cpr * early + (1 - cpr) * late))
    gone = 0.1 * np.array([1, 1.2, 0.8])
    found = standardised(pp.Loan(side="liability", **terms), prepayment="cpr:30%", redemption=0.1)
    assert found == pytest.approx(-100 * (gone * np.exp(-0.0028 * rates) + (1 - gone) * late))


@pytest.mark.parametrize(
    ("customer", "share", "years"),
    [("retail-transactional", 0.9, 4.5), ("retail", 0.7, 4.5), ("wholesale", 0.5, 3.5)],
)
def test_core_deposits_are_capped(customer, share, years):
    bank = BankingBook(
        kind="non-maturity", balance=100, rate=0.0, customer=customer, core_share=1, core_months=120
    )
    expected = share * np.exp(-0.04 * years) + (1 - share) * np.exp(-0.04 * 0.0028)
    assert standardised(bank)[0] == pytest.approx(-100 * expected)


def test_a_standardised_floater_is_due_at_its_reset_but_for_the_margin():
    bank = BankingBook(
        balance=100,
        rate=0.05,
        margin=0.01,
        term_months=24,
        frequency=1,
        reset_months=12,
        repayment="bullet",
    )
    assert standardised(bank)[0] == pytest.approx(105 * np.exp(-0.035) + np.exp(-0.07))


def test_automatic_options_get_a_quarter_more_volatility():
    option = pp.Swaption("1Y", "2Y", 0.04)
    base, up, _ = standardised(BankingBook(instrument=option, balance=100), model=MODEL, **PLAIN)
    assert base == pytest.approx(100 * pp.instrument_values([option], FLAT, MODEL, **PLAIN)[0])
    wilder = pp.HullWhite(0.009 * 1.25, 0.03)
    assert up == pytest.approx(
        100 * pp.instrument_values([option], FLAT.shifted(0.02), wilder, **PLAIN)[0]
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"currency": "XYZ"}, 'currency: "XYZ" is not known'),
        ({"calibration": 2020}, "Choose from 2016, 2024"),
        ({"tier1": 0}, "tier1: 0 is not positive"),
        ({"floor": "us"}, "Give eu, or a rate"),
        ({"redemption": 0.1}, "only the standardised"),
    ],
)
def test_bad_arguments(given, message):
    loan = pp.Loan(balance=1, rate=0.03, term_months=12)
    with pytest.raises(pp.InputError, match=message):
        irrbb(loan, pp.Curve.flat(0.03), **{"model": MODEL} | given)


def test_tang_and_dus_gaps():
    before, after = tang_du.printed(), tang_du.printed(adjusted=True)
    assert before.traditional_duration == pytest.approx((6.4264, 8.0566, -0.01879), abs=1e-3)
    assert after.traditional_duration == pytest.approx((6.4264, 8.0332, -0.00004), abs=1e-3)
    assert after.effective_duration.gap == pytest.approx(-0.6582, abs=1e-3)
    assert rebalance(before, basis="traditional").after == pytest.approx([293, 907], abs=0.5)


def test_their_contracts_have_the_printed_durations():
    found = gap(tang_du.book(), tang_du.curve(), pp.HullWhite(0.01, 0.3), **PLAIN).positions()
    assert list(found["traditional_duration"][2:]) == pytest.approx(
        [6.7588, 7.8016, 8.1077], abs=1e-3
    )
    assert found["effective_duration"][1] < 0.7 * found["traditional_duration"][1]
    assert found["effective_convexity"][1] < 0 < found["traditional_convexity"][1]


def test_gaps_predict_the_change_in_equity():
    bank = BankingBook([MORTGAGE]) + zero(36, side="liability").replace(balance=90)
    gaps, shift = gap(bank, FLAT, MODEL), 0.0025
    assert gaps.effective_duration.assets == pytest.approx(
        pp.greeks(MORTGAGE, FLAT, MODEL).duration
    )
    assert (
        gaps.traditional_duration.liabilities,
        gaps.traditional_convexity.liabilities,
    ) == pytest.approx((3, 9))
    moved = gap(bank, FLAT.shifted(shift), MODEL).value.gap - gaps.value.gap
    predicted = -gaps.effective_duration.gap * shift + gaps.effective_convexity.gap * shift**2 / 2
    assert moved == pytest.approx(gaps.value.assets * predicted)


def test_the_traditional_duration_of_a_floater_is_its_next_reset():
    bank = BankingBook(
        balance=100, term_months=120, frequency=2, reset_months=6, pass_through=[1, 0.2]
    )
    found = gap(bank, FLAT).positions()
    assert list(found["traditional_duration"]) == pytest.approx([0.5, 0.5])
    assert found["effective_duration"][0] == pytest.approx(0.5, abs=1e-5)
    assert found["effective_duration"][1] > 3


def test_the_hedges_close_the_gaps_when_they_are_added():
    trades = close_with_hedges(gap(MORTGAGE, FLAT, MODEL), FLAT, MODEL)
    held = zip([pp.Swap("10Y"), pp.Swaption("1Y", "10Y")], trades.change, strict=True)
    after = gap(BankingBook(MORTGAGE).hedged(held), FLAT, MODEL)
    assert (after.effective_duration.gap, after.effective_convexity.gap) == pytest.approx(
        (0, 0), abs=1e-6
    )


@settings(max_examples=20)
@given(
    st.lists(st.floats(0.05, 1), min_size=4, max_size=4),
    st.lists(st.floats(0, 1), min_size=4, max_size=4),
)
def test_a_rebalancing_is_found_whenever_there_is_one(held, wanted):
    """The assets are given the figures of some other mix of the four liabilities."""
    years, mix = np.array([0.5, 2, 5, 10]), (np.array(wanted) ** 3 + 1e-4)
    mix *= sum(held) / mix.sum()
    gaps = Gaps.from_figures(
        [5, *-np.array(held)],
        duration=[mix @ years / 5, *years],
        convexity=[mix @ years**2 / 5, *years**2],
    )
    found = rebalance(gaps, close="both")
    assert found.after.min() >= 0
    assert found.change.sum() == pytest.approx(0, abs=1e-7)
    assert found.after @ np.array([years, years**2]).T == pytest.approx(
        [mix @ years, mix @ years**2]
    )
    assert np.sum(found.change**2 / held) <= np.sum((mix - held) ** 2 / held) + 1e-7


def test_gaps_that_cannot_be_closed_or_measured():
    with pytest.raises(pp.InputError, match="no shift among these 2"):
        rebalance(tang_du.printed())
    with pytest.raises(pp.InputError, match='Did you mean "cash"'):
        rebalance(tang_du.printed(), ["csh"])
    with pytest.raises(pp.InputError, match="hedges alone"):
        gap(BankingBook(kind="swap", balance=100, term_months=12), FLAT)


def test_liabilities_alone_have_their_gaps_per_unit_of_themselves():
    owed = zero(36, side="liability")
    gaps = gap(owed, FLAT)
    assert gaps.traditional_duration == pytest.approx((0, 3, -3))
    assert gaps.value == pytest.approx(100 * np.exp(-0.12) * np.array([0, 1, -1]))
    assert "per unit of its liabilities" in gaps.notes[0]
    (notional,) = close_with_hedges(gaps, FLAT, close="duration").change
    hedged = gap(owed.hedged({pp.Swap("10Y"): notional}), FLAT)
    assert hedged.effective_duration == pytest.approx((0, 3, 0), abs=1e-4)


def test_irrbb_at_the_command_line(cli, write):
    write("b.csv", "balance,rate,term_months,repayment,exercise\n100,0%,120,bullet,none\n")
    write("c.csv", "tenor,zero_rate\n1Y,4%\n")
    line = "irrbb b.csv --curve c.csv"
    for engine in ("lattice", "montecarlo"):
        frame = cli(
            f"{line} --currency EUR --calibration 2016 --engine {engine} --format csv"
        ).frame()
        assert list(frame["scenario"][:3]) == ["parallel_up", "parallel_down", "steepener"]
        assert frame["delta_eve"][0] == pytest.approx(100 * np.exp(-0.4) * np.expm1(-0.2))
    shown = cli(f"{line} --tier1 50 --method standardised --floor eu --engine montecarlo")
    assert "standardised method" in shown.stdout
    assert "an outlier" in shown.stdout
    assert "those for USD" in shown.stderr
    assert "--currency" in cli(f"{line} --currency XYZ", 2).stderr


def test_tang_and_dus_gaps_at_the_command_line(cli):
    line = write_example("tang-du").removeprefix("prepay ")
    before, after = (
        cli(f"{own} --format csv").frame().set_index("measure")
        for own in (line, line.replace("-book", "-adjusted"))
    )
    assert list(before) == ["assets", "liabilities", "gap"]
    found = before["gap"]["traditional_duration"], *after["gap"].filter(like="duration")
    assert found == pytest.approx([-0.01879, -0.00004, -0.6582], abs=1e-3)
    moved = cli(f"{line} --rebalance liabilities --basis traditional --format csv").frame()
    assert list(moved["after"]) == pytest.approx([293, 907], abs=0.5)
    assert "swap 10Y" in cli(line).stdout
    trades = cli(f"{line} --rebalance assets --format csv").frame()
    assert trades["change"].sum() == pytest.approx(0, abs=1e-6)
    assert "--rebalance: no shift" in cli(f"{line} --rebalance liabilities", 2).stderr


def test_at_oas_holds_the_market_price(cli, write):
    write("b.csv", "kind,balance,rate,term_months,market_price\nbond,200,5%,60,90\ncash,10,,,\n")
    write("c.csv", "tenor,zero_rate\n1Y,4%\n")
    frame = cli(
        "gap b.csv --curve c.csv --at-oas --prepayment cpr:9% --positions --format csv"
    ).frame()
    assert list(frame["value"]) == pytest.approx([180, 10])


def test_the_gaps_are_shown_where_the_usual_hedges_cannot_be_priced(cli, write):
    write("b.csv", "balance,rate,term_months\n100,3%,12\n")
    write("c.csv", "tenor,zero_rate\n2Y,4%\n10Y,0.1%\n")
    result = cli("gap b.csv --curve c.csv --vol 18%")
    assert "effective duration" in result.stdout
    assert "No trades are shown" in result.stderr
