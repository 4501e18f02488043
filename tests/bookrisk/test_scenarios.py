"""The scenario generators, and their files."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prepay as pp
from bookrisk.scenarios import (
    CIRFactor,
    CIRScenarios,
    GivenScenarios,
    HistoricalScenarios,
    HJMScenarios,
    KeyRateScenarios,
    estimate_hjm,
)
from bookrisk.scenarios.historical import RateChanges
from prepay.files.readers.scenarios import read_key_rates, read_rate_scenarios
from termstructure import CurveHistory, TwoFactorHJM

CURVE = pp.Curve.from_zero_rates([1, 2, 5, 10, 30], [0.04, 0.041, 0.043, 0.046, 0.049])
HJM = TwoFactorHJM(0.01, 0.5, 0.007)
CIR = [CIRFactor(0.8, 0.02, 0.06, 0.03), CIRFactor(0.05, 0.025, 0.1, 0.02)]
TENORS = np.array([1.0, 2, 3, 5, 7, 10, 30])


def history_of(quotes, tenors=TENORS):
    dates = pd.bdate_range("2001-01-01", periods=len(quotes))
    return CurveHistory(
        dates=dates, tenors=tenors, quotes=quotes, kind="zero", compounding="continuous"
    )


@pytest.mark.parametrize("times", [np.arange(37) / 12, [0.1, 3.0]], ids=["monthly", "long step"])
@pytest.mark.parametrize(
    "generator",
    [HJMScenarios(HJM, "pseudo"), HJMScenarios(TwoFactorHJM(0.02, 0, 0)), CIRScenarios(CIR)],
    ids=["hjm", "no reversion", "cir"],
)
def test_discounted_bonds_are_martingales(generator, times):
    paths = generator.generate(CURVE, times, 20_000, 1)
    for step in (0, 1, len(paths.times) - 1):
        tenors = np.array([0, 1, 10.0])
        prices = np.exp(paths.log_discount(step, tenors)) / paths.numeraire[step, :, None]
        misses = prices.mean(axis=0) - CURVE.discount(paths.times[step] + tenors)
        assert (np.abs(misses) < 3.5 * prices.std(axis=0) / 20_000**0.5 + 1e-11).all()


def test_hjm_prices_a_bond_option_as_quantlib_does():
    ql = pytest.importorskip("QuantLib")
    flat = ql.YieldTermStructureHandle(
        ql.FlatForward(0, ql.NullCalendar(), 0.04, ql.Actual365Fixed())
    )
    model = ql.G2(flat, HJM.kappa, HJM.sigma1, 1e-6, HJM.sigma2, 0.0)
    paths = HJMScenarios(HJM).generate(pp.Curve.flat(0.04), [1, 2, 3], 2**15, 0)
    payoff = np.maximum(np.exp(paths.log_discount(3, 7.0)[:, 0]) - 0.75, 0) / paths.numeraire[3]
    assert payoff.mean() == pytest.approx(model.discountBondOption(1, 0.75, 3, 10), rel=2e-3)


def test_cir_bonds_are_quantlibs():
    ql = pytest.importorskip("QuantLib")
    log_a, b = CIR[0].bond(7.0)
    expected = ql.CoxIngersollRoss(0.03, 0.02, 0.8, 0.06).discountBond(0, 7, 0.03)
    assert np.exp(log_a - 0.03 * b) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "generator", [HJMScenarios(TwoFactorHJM(0, 0, 0)), CIRScenarios([CIRFactor(1, 0.02, 0, 0.03)])]
)
def test_without_volatility_the_forwards_come_true(generator):
    curve = pickle.loads(pickle.dumps(generator.generate(CURVE, [1, 2.5], 3, 0).curve(2, 1)))
    assert curve.discount([1, 7.0]) == pytest.approx(CURVE.rolled(2.5).discount([1, 7.0]), 1e-8)


@given(st.sampled_from(["hybrid", "antithetic", "pseudo"]), st.integers(0, 99))
def test_every_sampler_gives_the_models_covariance(sampler, seed):
    generator = HJMScenarios(HJM, sampler)
    rates = generator.generate(CURVE, [0.25, 0.3, 2], 4000, seed).zero_rates(3, TENORS)
    assert np.cov(rates.T) == pytest.approx(generator.covariance(TENORS, 2), rel=0.15)


def test_hjm_is_recovered_from_its_own_history():
    shocks = np.random.default_rng(0).standard_normal((3000, 2)) / 252**0.5
    slope = -np.expm1(-HJM.kappa * TENORS) / (HJM.kappa * TENORS)
    changes = shocks[:, :1] * HJM.sigma1 * slope + shocks[:, 1:] * HJM.sigma2
    found = estimate_hjm(history_of(0.1 + changes.cumsum(axis=0)), window=2999)
    assert (found.sigma1, found.sigma2) == pytest.approx((HJM.sigma1, HJM.sigma2), rel=0.06)
    assert found.kappa == pytest.approx(HJM.kappa, rel=0.2)


def test_key_rates_are_lognormal_and_can_be_estimated():
    keys = KeyRateScenarios([2, 10], [0.3, 0.1], 0.6, drifts=[0.05, 0])
    rates = keys.generate(CURVE, [1, 2], 2**14, 0).zero_rates(2, [2, 10])
    assert rates.mean(axis=0) == pytest.approx([0.041 * np.exp(0.1), 0.046], rel=2e-3)
    assert np.log(rates).std(axis=0) == pytest.approx(keys.vols * 2**0.5, rel=0.01)

    path = KeyRateScenarios([2, 10], [0.3, 0.1], 0.6, sampler="pseudo")
    days = path.generate(CURVE, np.arange(1001) / 252, 1, 0).states[:, 0] + [0.041, 0.046]
    found = KeyRateScenarios.estimate(history_of(days, [2, 10]), window=1000)
    assert [*found.vols, found.correlation[0, 1]] == pytest.approx([0.3, 0.1, 0.6], rel=0.08)


def test_key_rates_below_zero_need_a_shift():
    with pytest.raises(pp.InputError, match=r"2Y zero rate is -0\.200%.*shift of 1%"):
        KeyRateScenarios([2], 0.2, 1).generate(pp.Curve.flat(-0.002), [1], 10)
    paths = KeyRateScenarios([2], 0.9, 1, shift=0.01).generate(pp.Curve.flat(-0.002), [5], 999)
    assert -0.01 < paths.zero_rates(1, 2).min() < -0.009


def test_a_tenor_that_comes_and_goes_is_no_move():
    quotes = np.tile([0.01, 0.05, 0.02], (5, 1))
    quotes[2, 1] = np.nan
    assert not RateChanges.of(history_of(quotes, [1, 2, 3]), None, None).changes.any()


def test_chained_history_keeps_its_volatility_and_loses_its_trend():
    changes = np.random.default_rng(0).normal(1e-4, 5e-4, (400, 1))
    paths = HistoricalScenarios(history_of(changes.cumsum(axis=0), [5]))
    moved = paths.generate(CURVE, np.arange(21) / 252, 20_000, 0).zero_rates(20, 5) - 0.043
    assert moved.std() == pytest.approx(changes.std() * 20**0.5, rel=0.03)
    assert abs(moved.mean()) < 1e-4


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: HJMScenarios(HJM).generate(CURVE, [1], 10**7), "the limit is 1,000,000"),
        (lambda: HJMScenarios(HJM).generate(CURVE, [2, 1], 5), "times"),
        (lambda: KeyRateScenarios([1, 2, 3], 0.2, -0.9), "no rates can move like this"),
        (lambda: KeyRateScenarios([1, 2], 20, 0.5), "decimals"),
        (lambda: CIRFactor(0.5, 4.0, 0.1, 0.02), "decimals"),
        (lambda: GivenScenarios([1], [[[0.01]]], times=[1]).generate(CURVE, [2]), "end after 1Y"),
        (lambda: estimate_hjm(history_of(np.zeros((9, 7))), window=500), "the history has 8"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(pp.InputError, match=message):
        build()


def test_long_and_wide_files_agree(write):
    long = "scenario,time,tenor,zero_rate\n" + "".join(
        f"{name},{time},{tenor},{rate + rise}%\n"
        for name, rise in (("up", 1), ("down", -1))
        for time in ("1Y", "6M")
        for tenor, rate in (("10Y", 4.6), ("2Y", 4.1))
    )
    wide = "path,month,2Y,10Y\n" + "".join(
        f"{name},{month},{size}bp,{size}bp\n"
        for month in (6, 12)
        for name, size in (("up", 100), ("down", -100))
    )
    for found in (
        read_rate_scenarios(write("a.csv", long)),
        read_rate_scenarios(write("b.csv", wide), kind="shift"),
    ):
        paths = found.generate(CURVE, [0.25, 1])
        assert paths.names == ("up", "down")
        assert paths.zero_rates(1, 5)[:, 0] == pytest.approx([0.048, 0.038])
        assert paths.zero_rates(2, 30)[:, 0] == pytest.approx([0.059, 0.039])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,2Y,1%\na,5Y,1%\nb,2Y,1%", '"b" has no row for the tenor 5Y'),
        ("a,2Y,1%\na,2Y,2%", "line 3.*twice"),
        ("a,2Y,much", "line 2, shift"),
        ("a,2Y,100", "line 2, shift.*100bp"),
        ("a,2Y,", "line 2, shift"),
    ],
)
@pytest.mark.filterwarnings("ignore::termstructure.InputNote")
def test_bad_scenario_files(write, rows, message):
    with pytest.raises(pp.InputError, match=message):
        read_rate_scenarios(write("s.csv", f"scenario,tenor,shift\n{rows}\n"))


def test_key_rates_from_one_triangle(write):
    found = read_key_rates(write("k.csv", "tenor,vol,2Y,10Y\n10Y,15%,0.8,1\n2Y,0.3,1,\n"))
    assert (found.vols.tolist(), found.correlation[0, 1]) == ([0.3, 0.15], 0.8)


def wandering_history(vols, days=400, seed=3):
    """A made-up history of zero rates at 1, 2, 5, 10 and 30 years, with these daily shocks."""
    shocks = np.random.default_rng(seed).standard_normal((days, len(vols))) @ np.array(vols)
    return pp.CurveHistory(
        dates=np.busday_offset("2020-01-01", np.arange(days)),
        tenors=[1, 2, 5, 10, 30],
        quotes=0.04 + shocks.cumsum(axis=0),
        kind="zero",
        compounding="continuous",
    )


TWISTING = np.array([[5, 5, 5, 5, 5], [-3, -2, 0, 2, 3], [1, 0, -1, 0, 1]]) / 1e4


def test_principal_components_have_the_covariance_of_the_history():
    history = wandering_history(TWISTING)
    generator = pp.PrincipalComponentScenarios.estimate(history)
    paths = generator.generate(history.curve(), [1 / 252], 4096)
    expected = np.cov(np.diff(history.quotes, axis=0), rowvar=False)
    assert len(generator.shares) == 3
    assert np.cov(paths.zero_rates(1, history.tenors), rowvar=False) == pytest.approx(
        expected, rel=0.01
    )


def test_principal_components_leave_no_arbitrage():
    history = wandering_history(2 * TWISTING)
    curve, tenors = history.curve(), np.array([0.25, 2, 8.5, 25])
    generator = pp.PrincipalComponentScenarios.estimate(history)
    paths = generator.generate(curve, np.arange(1, 11) / 2, 2**15)
    for step in (1, 4, 10):
        prices = np.exp(paths.log_discount(step, tenors)) / paths.numeraire[step][:, None]
        misses = prices.mean(axis=0) - curve.discount(step / 2 + tenors)
        assert (np.abs(misses) < prices.std(axis=0) / np.sqrt(paths.paths)).all()


def test_volatility_weighting_scales_each_change_to_the_latest_volatility():
    calm_then_wild = np.repeat([0.0005, 0.001], 300) * (-1) ** np.arange(600)
    history = pp.CurveHistory(
        dates=np.busday_offset("2020-01-01", np.arange(601)),
        tenors=[5],
        quotes=0.04 + np.append(0.0, calm_then_wild.cumsum())[:, None],
        kind="zero",
        compounding="continuous",
    )
    moves = pp.HistoricalScenarios(history, window=600).moves(1 / 252)
    weighted = np.abs(moves.volatility_weighted(0.94).changes[:, 0])
    assert weighted[[299, 300, 599]] == pytest.approx([0.001, 0.002, 0.001], rel=1e-5)
    assert moves.volatility_weighted(1.0).changes == pytest.approx(moves.changes)
    with pytest.raises(pp.InputError, match="decay"):
        moves.volatility_weighted(94)
