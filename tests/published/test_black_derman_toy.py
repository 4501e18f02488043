"""Black, Derman and Toy's lattice, seen at second hand."""

import numpy as np
import pytest
from pytest import approx

import prepay as pp

from cases import CURVE, loan


def test_their_short_rates():
    curve = pp.Curve.from_zero_rates([1, 2, 3, 4], [0.1, 0.11, 0.12, 0.125], compounding="annual")
    vols = pp.VolCurve([2, 3, 4], [0.19, 0.18, 0.17])
    model = pp.black_derman_toy(curve, vols, years=4, steps_per_year=1)
    rates = pp.fit_lattice(curve, model, years=4, steps_per_year=1).rates
    assert 100 * rates[1] == approx([9.79, 14.32], abs=0.005)
    assert 100 * rates[2] == approx([9.76, 13.77, 19.42], abs=0.005)


@pytest.mark.parametrize("months", [6, 60, 120])
def test_a_rolled_back_zero_has_the_yield_volatility(months):
    vols = pp.VolCurve([0, 10], [0.22, 0.16])
    lattice = pp.fit_lattice(CURVE, pp.black_derman_toy(CURVE, vols, years=10), years=10)
    zero = loan(rate=0, term_months=months, repayment="bullet", exercise="none")
    low, high = (100 / lattice.roll_back(zero).values[1]) ** (12 / (months - 1)) - 1
    assert np.log(high / low) / 2 * 12**0.5 == approx(vols(months / 12), abs=1e-7)


def test_volatilities_that_no_lattice_has_are_refused():
    with pytest.raises(pp.InputError, match="yield_vols: no lattice gives the"):
        pp.black_derman_toy(CURVE, pp.VolCurve([1, 2], [0.4, 0.05]), years=5)
