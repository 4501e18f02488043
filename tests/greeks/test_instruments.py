"""Hedge instruments on the lattice, against the closed form and QuantLib."""

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

import prepay as pp
from greeks.jamshidian import bond_option

from cases import CURVE, HULL_WHITE, LOGNORMAL, loan
from peers import TODAY, flat_curve, quantlib_cap, quantlib_swaption

FLAT = pp.Curve.flat(0.045)


def value(instrument, curve=FLAT, model=HULL_WHITE):
    return pp.instrument_values([instrument], curve, model)[0]


def their_model():
    return ql.HullWhite(flat_curve(0.045), HULL_WHITE.mean_reversion, HULL_WHITE.vol)


@pytest.mark.parametrize("payer", [False, True])
@pytest.mark.parametrize(
    ("expiry", "tenor", "strike"),
    [(1, 24, 0.045), (12, 120, 0.04), (62, 240, 0.055), (120, 60, 0.0)],
)
def test_swaptions(expiry, tenor, strike, payer):
    theirs = quantlib_swaption(0.045, expiry, tenor, strike, payer)
    theirs.setPricingEngine(ql.JamshidianSwaptionEngine(their_model()))
    ours = pp.Swaption(f"{expiry}M", f"{tenor}M", strike, payer)
    assert bond_option(ours.right(FLAT), FLAT, HULL_WHITE) == approx(theirs.NPV(), abs=1e-7)
    assert value(ours) == approx(theirs.NPV(), abs=2e-5)


@pytest.mark.parametrize(("ours", "theirs"), [(pp.Cap, ql.Cap), (pp.Floor, ql.Floor)])
def test_caps_and_floors(ours, theirs):
    contract = quantlib_cap(0.045, 60, 0.05, theirs)
    contract.setPricingEngine(ql.AnalyticCapFloorEngine(their_model()))
    assert value(ours("5Y", 0.05)) == approx(contract.NPV(), abs=2e-6)


@pytest.mark.parametrize(("put", "kind"), [(False, ql.Option.Call), (True, ql.Option.Put)])
def test_bond_options(put, kind):
    expected = their_model().discountBondOption(kind, 0.75, 2.0, 9.0)
    assert value(pp.BondOption("2Y", "7Y", coupon=0.0, strike=75, put=put)) == approx(
        expected, abs=1e-5
    )
    between_coupons = pp.BondOption(1.3, 6.8, coupon=0.06, strike=107, put=put)
    closed = bond_option(between_coupons.right(CURVE), CURVE, HULL_WHITE)
    assert value(between_coupons, CURVE) == approx(closed, abs=1e-5)
    assert between_coupons.right(CURVE).strike == approx(1.07 + 0.06 * 0.2)


def test_parities_hold_under_a_lognormal_model():
    def worth(*instruments):
        return pp.instrument_values(instruments, CURVE, LOGNORMAL)

    assert worth(pp.Swap("7Y"), pp.Swap("3M"), pp.Swap("5Y", start="7M"), pp.Bond("15M")) == approx(
        [0, 0, 0, 1], abs=1e-12
    )
    receiver, payer, swap = worth(
        pp.Swaption("7M", "5Y", 0.05),
        pp.Swaption("7M", "5Y", 0.05, payer=True),
        pp.Swap("5Y", 0.05, start="7M"),
    )
    assert receiver - payer == approx(swap, abs=1e-9)
    cap, floor = worth(pp.Cap("3Y"), pp.Floor("3Y"))
    assert cap == approx(floor, abs=1e-9)
    assert cap > 0.001


def test_a_swap_against_quantlib():
    swap = quantlib_swaption(0.045, 12, 60, 0.05, payer=False).underlying()
    swap.setPricingEngine(ql.DiscountingSwapEngine(flat_curve(0.045)))
    assert swap.startDate() == TODAY + ql.Period("1Y")
    assert value(pp.Swap("5Y", 0.05, start="1Y")) == approx(swap.NPV(), abs=1e-12)


def test_the_bermudan_amortising_swaption_against_gaussian1d():
    mirrored = loan(balance=7e5, repayment="linear", exercise="payment-dates")
    assert 100 * value(pp.AmortisingSwaption(mirrored)) == approx(2.9686, abs=0.005)


def test_traded_instruments_have_no_background_prepayment():
    values = pp.instrument_values([pp.Bond("10Y", 0.08)], FLAT, LOGNORMAL, prepayment="cpr:30%")
    assert values[0] == approx(
        0.04 * FLAT.discount(np.arange(1, 21) / 2).sum() + FLAT.discount(10.0)
    )
