"""Basel's shocks."""

from dataclasses import replace

import numpy as np
import pytest

import prepay as pp
from bookrisk import BankingBook, Shocks, irrbb
from bookrisk.basel.standardised import midpoints
from montecarlo import MonteCarloPricer

FLAT = pp.Curve.flat(0.04)
MODEL = pp.HullWhite(0.009, 0.03)
PLAIN = {"steps_per_year": 12, "threads": 1}
MORTGAGE = pp.Loan(balance=100, rate=0.042, term_months=60, exercise="payment-dates")


def zero(months, **terms):
    return BankingBook(
        kind="bond", balance=100, rate=0.0, term_months=months, frequency=12, **terms
    )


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
    simulator = MonteCarloPricer(
        prepayment=lambda month: 1 - 0.9 ** (1 / 12), paths=64, threads=1, sampler="antithetic"
    )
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


def test_the_income_of_a_large_book_is_that_of_its_lines():
    random = np.random.default_rng(0)
    book = pp.Book(
        balance=random.uniform(1, 5, 2500),
        rate=random.uniform(0.03, 0.05, 2500),
        term_months=random.choice([6, 7, 24, 25, 26], 2500),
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


@pytest.mark.parametrize("margin", [0.0, 0.01])
def test_a_rate_that_is_reset_today_falls_in_the_overnight_bucket(margin):
    terms = {"term_months": 24, "frequency": 1, "reset_months": 12, "next_reset_months": 0}
    bank = BankingBook(kind="floating", balance=100, margin=margin, repayment="bullet", **terms)
    result = irrbb(bank, FLAT, method="standardised")
    times, cash = np.array([0.0028, 0.875, 1.75]), 100 * np.array([1, margin, margin])
    assert result.eve == pytest.approx(cash @ np.exp(-0.04 * times))
    assert result.eve + result.delta_eve["parallel_up"] == pytest.approx(
        cash @ np.exp(-0.06 * times)
    )


@pytest.mark.parametrize(("months", "years"), [(0, 0.0), (12, 1.0)])
def test_a_floater_s_traditional_duration_ends_at_its_next_reset(months, years):
    terms = {"term_months": 24, "frequency": 1, "reset_months": 12, "next_reset_months": months}
    bank = BankingBook(kind="floating", balance=100, rate=0.04, repayment="bullet", **terms)
    assert pp.gap(bank, FLAT).traditional_duration.assets == pytest.approx(years)


def test_an_amortising_swap_that_starts_later_is_refused():
    terms = {"kind": "amortising-swap", "balance": 100, "rate": 0.05, "term_months": 120}
    with pytest.raises(pp.InputError, match=r"expiry_months.*starts today"):
        BankingBook(**terms, expiry_months=24)


@pytest.mark.parametrize("maturity", ["2027-01-05", "2025-06-16"])
def test_an_option_that_is_never_used_leaves_the_income_as_it_is(maturity):
    """Instalments are lent again on their own days, and not only at the month's end."""
    curve, model = pp.Curve.flat(0.04, date="2024-12-31"), pp.HullWhite(0.005, 0.03)
    without, having = (
        pp.irrbb(pp.Loan(balance=100, rate=0, maturity_date=maturity, exercise=way), curve, model)
        for way in ("none", "anytime")
    )
    assert having.nii == pytest.approx(without.nii, rel=1e-4)
    assert having.delta_nii == pytest.approx(without.delta_nii, abs=0.005)


def test_the_standardised_method_raises_both_factors_of_the_hjm_model():
    """With no level factor it is Hull and White's model, which the lattice values."""
    simulator = pp.MonteCarloPricer(prepayment="none", paths=1024, threads=1)
    floater = {"kind": "floating", "term_months": 36, "reset_months": 3, "index": "3M"}
    cap = pp.BankingBook(**floater, balance=100, margin=0, rate_cap=0.04, repayment="bullet")
    simulated, exact = (
        pp.irrbb(cap, pp.Curve.flat(0.04), model, method="standardised", pricer=pricer).delta_eve
        for model, pricer in (
            (pp.TwoFactorHJM(0.009, 0.03, 0.0), simulator),
            (pp.HullWhite(0.009, 0.03), None),
        )
    )
    assert simulated == pytest.approx(exact, abs=0.02)
