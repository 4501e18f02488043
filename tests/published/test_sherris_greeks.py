"""The greeks of Sherris's loan. He prints the formulas, and the figures are recomputed."""

from pytest import approx

import prepay as pp

from cases import SHERRIS_CURVE, SHERRIS_LOAN, SHERRIS_MODEL, SHERRIS_YIELDS


def test_sherris_greeks():
    result = pp.greeks(SHERRIS_LOAN, SHERRIS_CURVE, SHERRIS_MODEL, steps_per_year=12)
    assert result.delta == approx(0.464352, abs=5e-7)
    assert result.gamma == approx(0.0078396, abs=5e-8)
    assert result.theta == approx(-37.6246, abs=5e-5)
    assert result.vega == approx(1.25216, abs=5e-6)
    base, higher = (
        pp.price(SHERRIS_LOAN, curve, SHERRIS_MODEL, steps_per_year=12).option_value
        for curve in (SHERRIS_CURVE, SHERRIS_CURVE.with_quotes(SHERRIS_YIELDS + 1e-4))
    )
    assert (base - higher) / base / 1e-4 == approx(136.30, abs=0.005)
