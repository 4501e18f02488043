"""Simulated rates against the curve and closed forms, and the samplers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import prepay as pp
from greeks.jamshidian import bond_option
from montecarlo.european import EuropeanPricer
from montecarlo.rates import fit_dynamics
from montecarlo.sampling import Sampling, components

CURVE = pp.demo_curve()
THREE_SIGMA = 3.59  # Student's t at the level of three normal deviations, for 16 groups
STEPPED = pp.VolCurve([1, 5, 10], [1.0, 0.0, 1.2])


def fitted_models(size=1.0):
    by_tenor = pp.VolCurve(STEPPED.tenors, np.multiply(STEPPED.vols, 0.01 * size))
    return [
        pp.Lognormal(0.2 * size),
        pp.Lognormal(0.15 * size, shift=0.02),
        pp.Normal(0.008 * size),
        pp.HullWhite(0.01 * size, 0.05),
        pp.HullWhite(by_tenor, 0.0),
        pp.BlackKarasinski(0.25 * size, 0.05),
        pp.ExtendedCIR(0.041 * size, 0.3),
        pp.ExtendedCIR(0.08 * size, 0.0),
        pp.TwoFactorHJM(0.007 * size, 0.5, 0.006 * size),
        pp.TwoFactorHJM(0.007 * size, 0.0, 0.0),
    ]


@pytest.mark.parametrize("model", fitted_models(), ids=lambda model: model.name)
def test_paths_reprice_bonds_now_and_forward(model):
    paths = pp.rate_paths(CURVE, model, paths=4096, refinancing_spread=0)
    bonds = paths.to_frame().iloc[[1, 12, 60, 125, 360]]
    assert (abs(bonds.simulated - bonds.curve) < THREE_SIGMA * bonds.std_error + 1e-12).all()
    assert (bonds.std_error < 0.003 * bonds.curve).iloc[:-1].all()
    for month in (7, 60, 125):  # the long rate is the yield of a bond that the curve also prices
        worth = paths.discounts[month] * np.exp(-10 * paths.refinancing_rates[month])
        groups = worth.reshape(paths.groups, -1).mean(axis=1)
        error = groups.std(ddof=1) / len(groups) ** 0.5
        assert groups.mean() == pytest.approx(
            CURVE.discount(month / 12 + 10), abs=THREE_SIGMA * error + 1e-6
        )


@pytest.mark.parametrize("model", fitted_models(0.0), ids=lambda model: model.name)
def test_without_volatility_paths_follow_the_forwards(model):
    paths = pp.rate_paths(CURVE, model, paths=16, refinancing_spread=0.01)
    assert paths.discounts[:, 0] == pytest.approx(CURVE.discount(paths.times), rel=1e-10)
    forwards = CURVE.forward_rate(paths.times, paths.times + 10)
    assert paths.refinancing_rates[:, -1] == pytest.approx(forwards + 0.01, abs=1e-10)


def test_the_mesh_agrees_with_the_closed_form_for_the_same_model():
    shocks = next(Sampling(512).batches(0, 240, 1))[0]
    mesh = fit_dynamics(CURVE, pp.HullWhite(0.012, 0.08), 400)
    affine = fit_dynamics(CURVE, pp.TwoFactorHJM(0.012, 0.08, 0.0), 400)
    ours, theirs = mesh.simulate(shocks), affine.simulate(np.concatenate([0 * shocks, shocks]))
    assert ours.deflators == pytest.approx(theirs.deflators, rel=1e-8)
    steps = np.arange(241)
    for tenor, tolerance in [(1 / 12, 1e-9), (2.0, 1e-8), (10.0, 2e-5)]:
        tenors = np.full(241, tenor)
        expected = affine.yields(steps, tenors)(theirs.states)
        assert mesh.yields(steps, tenors)(ours.states) == pytest.approx(expected, abs=tolerance)


def option_value(instrument, model):
    pricer = EuropeanPricer(pp.MonteCarloPricer())
    return pp.instrument_values([instrument], CURVE, model, pricer=pricer)[0]


@pytest.mark.parametrize("payer", [False, True])
def test_swaptions_match_jamshidians_formula(payer):
    swaption, model = pp.Swaption("5Y", "10Y", 0.045, payer), pp.HullWhite(0.01, 0.05)
    expected = bond_option(swaption.right(CURVE), CURVE, model)
    assert option_value(swaption, model) == pytest.approx(expected, rel=4e-3)


def test_a_two_factor_bond_option_matches_its_closed_form():
    sigma1, kappa, sigma2, expiry, tenor = 0.009, 0.4, 0.005, 3, 5
    slope = sigma1 * -np.expm1(-kappa * tenor) / kappa
    variance = slope**2 * -np.expm1(-2 * kappa * expiry) / (2 * kappa)
    deviation = np.sqrt(variance + (sigma2 * tenor) ** 2 * expiry)
    expected = CURVE.discount(8.0) * (2 * ndtr(deviation / 2) - 1)
    value = option_value(pp.BondOption(3, 5, coupon=0.0), pp.TwoFactorHJM(sigma1, kappa, sigma2))
    assert value == pytest.approx(expected, rel=4e-3)


def test_cir_on_its_own_curve_has_its_own_moments():
    import QuantLib as ql

    start, level, speed, vol = 0.03, 0.05, 0.3, 0.08
    peer, tenors = ql.CoxIngersollRoss(start, level, speed, vol), np.arange(1, 500) / 24
    curve = pp.Curve.from_discount_factors(tenors, [peer.discountBond(0, t, start) for t in tenors])
    paths = pp.rate_paths(
        curve, pp.ExtendedCIR(vol, speed), years=5, paths=8192, refinancing_spread=0
    )
    rates, decay = paths.short_rates[-1], np.exp(-5 * speed)
    variance = vol**2 / speed * (1 - decay) * (start * decay + level / 2 * (1 - decay))
    assert rates.min() > 0 and not paths.notes
    assert rates.mean() == pytest.approx(level + (start - level) * decay, abs=2e-4)
    assert rates.std() == pytest.approx(variance**0.5, rel=0.03)
    long = -np.log(peer.discountBond(5, 15, rates[0])) / 10
    assert paths.refinancing_rates[-1, 0] == pytest.approx(long, abs=2e-4)


def test_cir_says_when_a_curve_needs_negative_rates():
    paths = pp.rate_paths(pp.Curve.flat(-0.003), pp.ExtendedCIR(0.04, 0.1), years=5)
    assert "below zero" in paths.notes[0]
    last = paths.to_frame().iloc[-1]
    assert last.simulated == pytest.approx(np.exp(0.015), abs=3 * last.std_error)


@pytest.mark.parametrize(
    ("model", "mean", "deviation"),
    [
        (pp.SherrisNormal(0.01, start_rate=0.06), 0.06, 0.01 * 5**0.5),
        (
            pp.SherrisLognormal(0.2, start_rate=0.06),
            0.06,
            0.06 * ((1 + 0.04 / 12) ** 60 - 1) ** 0.5,
        ),
        (pp.SherrisMeanReverting(0, 0.3, 0.04, start_rate=0.06), 0.04 + 0.02 * 0.975**60, 0),
    ],
)
def test_sherriss_processes_have_their_moments(model, mean, deviation):
    paths = pp.rate_paths(CURVE, model, years=5, paths=8192)
    rates = 2 * np.expm1(paths.refinancing_rates[-1] / 2)
    assert rates.mean() == pytest.approx(mean, abs=1e-4)
    assert rates.std() == pytest.approx(deviation, rel=0.02, abs=1e-12)
    assert paths.discounts[1] == pytest.approx(1.03 ** (-1 / 6))


def test_a_lognormal_simulation_refuses_negative_forwards():
    with pytest.raises(pp.InputError, match="--shift"):
        pp.rate_paths(pp.Curve.flat(-0.001), pp.Lognormal(0.2))


def test_the_components_are_orthonormal():
    assert components() @ components().T == pytest.approx(np.eye(360), abs=1e-8)


@given(
    st.sampled_from(["hybrid", "antithetic", "pseudo"]), st.integers(2, 9000), st.integers(0, 99)
)
def test_shocks_are_standard_and_longer_runs_extend_them(sampler, paths, seed):
    sampling = Sampling(paths, seed, sampler)
    (short, _), *_ = batches = list(sampling.batches(3, 12, 2))
    long, _ = next(sampling.batches(3, 500, 2))
    assert paths <= sampling.groups * sum(count for _, count in batches) < paths + 64
    assert (long[:, :12] == short).all()
    assert long.std() == pytest.approx(1, abs=0.03)
