"""The models of Kiyama's appendix 2, against limits with a closed form and known parameters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import prepay as pp

from cases import CURVE

BRENNAN = pp.BrennanSchwartzScenarios(
    alpha=0.7, ratio=1.1, short_vol=0.25, consol_vol=0.1, correlation=0.4
)


def test_brennan_and_schwartz_without_volatility_is_an_ordinary_differential_equation():
    def motion(_, state):
        short, consol, _ = state
        return [0.7 * short * np.log(consol / (1.1 * short)), consol * (consol - short), short]

    tenors = [0.5, 2, 10, 30]
    area = solve_ivp(motion, (0, 30), [0.03, 0.05, 0], t_eval=tenors, rtol=1e-10).y[2]
    still = replace(BRENNAN, short_vol=0, consol_vol=0)
    assert still.zero_rates(0.03, 0.05, tenors) == approx(area / tenors, abs=1e-5)


def test_brennan_and_schwartzs_short_bonds_against_the_lognormal_mean():
    """With no pull, ln r is a Brownian motion, and a year's yield is about the mean rate."""
    free, years = replace(BRENNAN, alpha=0, premium=-0.4), 1.0
    growth = 0.25**2 / 2 + 0.4 * 0.25
    mean, convexity = 0.04 * np.expm1(growth) / growth, (0.04 * 0.25) ** 2 / 6
    assert free.zero_rates(0.04, 0.05, [years])[0] == approx(mean - convexity, abs=1e-5)


def test_brennan_and_schwartzs_paths_reprice_todays_bonds():
    paths = BRENNAN.generate(CURVE, np.arange(1, 37) / 12, 4096, 0)
    assert paths.zero_rates(0, [1, 7])[0] == approx(CURVE.zero_rate([1, 7]), abs=1e-12)
    bonds = np.exp(paths.log_discount(36, [2, 7])) / paths.numeraire[36][:, None]
    assert bonds.mean(axis=0) == approx(CURVE.discount([5, 10]), rel=5e-4)
    assert paths.zero_rates(1, [1 / 12]).std() == approx(0.04 * 0.25 / 12**0.5, rel=0.05)


def test_longstaff_and_schwartzs_bond_formula():
    a, b, gamma, delta, eta, xi, premium = 0.002, 0.02, 3.0, 0.3, 1.5, 1.2, -0.2
    rate, variance, years, nu = 0.05, 4e-4, 7.0, xi + premium
    phi, psi = np.sqrt(2 * a + delta**2), np.sqrt(2 * b + nu**2)
    first = 2 * phi / ((delta + phi) * np.expm1(phi * years) + 2 * phi)
    second = 2 * psi / ((nu + psi) * np.expm1(psi * years) + 2 * psi)
    up, down = np.expm1(psi * years) * second / psi, np.expm1(phi * years) * first / phi
    expected = (
        2 * gamma * np.log(first)
        + 2 * eta * np.log(second)
        + (gamma * (delta + phi) + eta * (nu + psi)) * years
        + ((a * up - b * down) * rate + (down - up) * variance) / (b - a)
    )
    sizes = {"alpha": a, "beta": b, "gamma": gamma, "delta": delta, "eta": eta, "xi": xi}
    model = pp.CIRScenarios.longstaff_schwartz(
        rate=rate, variance=variance, premium=premium, **sizes
    )
    logs = [each.bond(years)[0] - each.bond(years)[1] * each.start for each in model.factors]
    assert sum(logs) == approx(expected, abs=1e-12)
    assert model.covariance(np.array([1e-6]), 1.0)[0, 0] == approx(variance, rel=1e-5)
    with pytest.raises(pp.InputError, match=r"variance: .* Give 0.0001 to 0.001"):
        pp.CIRScenarios.longstaff_schwartz(rate=rate, variance=0.01, **sizes)


FACTORS = [pp.CIRFactor(0.9, 0.02, 0.09, 0.02, -0.2), pp.CIRFactor(0.15, 0.03, 0.05, 0.03, -0.1)]
TENORS = np.array([0.25, 1, 2, 5, 10, 20])


def simulated_history(months):
    """Zero rates of `FACTORS`, with errors of 2 bp, and the factors' last levels."""
    times = np.arange(1, months) / 12
    states = pp.CIRScenarios(FACTORS, "pseudo").generate(CURVE, times, 1, 3).states[:, 0]
    log_a, b = np.array([each.bond(TENORS) for each in FACTORS]).transpose(1, 0, 2)
    rates = (states @ b - log_a.sum(axis=0)) / TENORS
    rates += np.random.default_rng(0).normal(0, 2e-4, rates.shape)
    days = pd.date_range("2001-01-01", periods=months, freq="MS")
    return pd.DataFrame(100 * rates, days, [f"{12 * t:g}M" for t in TENORS]), states[-1]


@pytest.mark.slow
def test_the_kalman_filter_recovers_known_factors():
    table, levels = simulated_history(300)
    history = pp.read_history(table.reset_index(names="date"), kind="zero", unit="percent")
    fitted = pp.CIRScenarios.estimate(history)
    for found, true in zip(fitted.factors, FACTORS, strict=True):
        assert found.kappa + found.premium == approx(true.kappa + true.premium, 0.05, abs=0.005)
        assert found.sigma == approx(true.sigma, rel=0.15)
        assert found.kappa * found.theta == approx(true.kappa * true.theta, rel=0.3)
    # Curves say little about a constant that moves from one factor to the other.
    assert sum(found.start for found in fitted.factors) == approx(levels.sum(), abs=5e-4)


def test_both_models_at_the_command_line(cli, write):
    write("c.csv", simulated_history(40)[0].rename_axis("date").to_csv())
    write("b.csv", "balance,rate,term_months,repayment,exercise\n100,5%,60,bullet,none")
    line = "var b.csv --curve c.csv --curve-kind zero --horizon 1m --paths 512 --format csv"
    estimated = cli(f"{line} --cir 1")
    again = cli(f"{line} --cir {estimated.stderr.split('--cir ')[1].split()[0]}")
    assert again.frame()["var"][0] == approx(estimated.frame()["var"][0], rel=0.02)
    calm, wild = (
        cli(f"{line} --brennan-schwartz 0.7,1.1,{vols},0.4").frame()["var"][0]
        for vols in ("25%,10%", "50%,20%")
    )
    assert 1.8 < wild / calm < 2.8
    assert "--brennan-schwartz, ratio" in cli(f"{line} --brennan-schwartz 1,0,1%,1%,0", 2).stderr
    assert "--cir: 4 is too many" in cli(f"{line} --cir 4", 2).stderr
