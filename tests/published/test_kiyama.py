"""Kiyama and others, "Interest Rate Risk of Banking Accounts".

Their curve is only in a figure and ours is a guess, so their tables can be matched in order and in
what does not depend on its slope. A `pinned` tolerance only holds our present distance from them.
"""

from dataclasses import replace

import numpy as np
import pytest

from bookrisk import ShortPrime
from prepay.examples import kiyama

HOUSING = kiyama.book().take([7]).replace(rollover=0.0)


def test_table_1_an_administered_rate_adds_risk():
    loan = kiyama.book(administered=False).take([0]).replace(balance=5000.0)
    risks = np.array(
        [
            kiyama.risk(loan.replace(index=index), paths=100, horizon="1y").var
            for index in ("market", "short-prime", "long-prime")
        ]
    )
    assert (np.diff(risks) > 0).all()
    pinned_factor = 2
    assert np.abs(np.log(risks / [1.3, 88.5, 160.5])).max() < np.log(pinned_factor)


def test_table_2_pinned_risk_of_the_housing_loan():
    pinned_share = 0.2
    risk = kiyama.risk(HOUSING, paths=100, horizon="1y").var
    assert risk == pytest.approx(47.5, rel=pinned_share)


def test_table_2_each_factor_of_prepayment_takes_value_away():
    """The curve's slope sets the level of PV0. What the rate factor costs depends less on it."""
    betas = [(0, 0, 0), (*kiyama.BETAS[:2], 0), kiyama.BETAS, None]
    baseline, with_rates, with_all, never = (kiyama.net_value(HOUSING, each) for each in betas)
    assert baseline > with_rates > with_all > never
    assert never == pytest.approx(0, abs=1e-6)  # a loan at the par rate
    pinned_share = 0.15
    assert baseline - with_rates == pytest.approx(8.5 - 4.7, rel=pinned_share)


def test_the_short_primes_lag_is_kiyamas_histogram():
    """His 23 revisions came after 0, 1, 2 and 3 months in 14, 6, 2 and 1 cases."""
    rule, rng = ShortPrime(level=0.02), np.random.default_rng(0)
    state, moved = rule.start(0.01), []
    for _ in range(4):
        state = rule.review(state, np.full(20_000, 0.02), rng.random((2, 20_000)))
        moved.append(23 * np.mean(state.rate > 0.02))
    assert np.diff(moved, prepend=0) == pytest.approx([14, 6, 2, 1], abs=0.6)


@pytest.mark.slow
def test_a_level_fitted_to_one_loan_gives_the_whole_banks_value():
    loan = kiyama.book(administered=False).take([0]).replace(balance=5000.0, index="short-prime")
    assert kiyama.net_value(loan) == pytest.approx(269.2, abs=2)
    assert kiyama.net_value(kiyama.book(), (0, 0, 0)) == pytest.approx(2215.7, rel=0.01)


@pytest.mark.slow
def test_table_6_a_larger_kappa_lowers_the_risk():
    faster = replace(kiyama.HJM, kappa=5 * kiyama.HJM.kappa)
    standard, fast = (
        kiyama.risk(kiyama.book(), hjm=each, paths=2000, horizon="1y").var
        for each in (kiyama.HJM, faster)
    )
    assert 0.8 < fast / standard < 1


def test_footnote_20_at_the_command_line(cli, write):
    """With no weight on rates, month t prepays `a·γ·p·(γt)^(p−1) / (1 + (γt)^p)`."""
    write("c.csv", "tenor,zero_rate\n1Y,0%\n10Y,0%")
    write("b.csv", "balance,rate,term_months,repayment\n100,12%,36,bullet")
    spelled = "kiyama:years=3,beta1=0,beta2=0,beta3=0"
    flags = "--model normal --vol 0bp --paths 64 --format csv"
    result = cli(f"simulate b.csv --curve c.csv --prepayment {spelled} {flags}")
    scaled = 0.1 * np.arange(1, 36)
    surviving = np.cumprod(1 - 0.1 * 0.1 * 3 * scaled**2 / (1 + scaled**3))
    assert result.frame().value[0] == pytest.approx(101 + surviving.sum())
    assert "baseline for a 3-year product" in result.stderr
