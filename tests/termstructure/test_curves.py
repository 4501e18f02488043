import datetime as dt
import pickle

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import prepay as pp
from termstructure.shifts import KEY_TENORS

from cases import CURVE, LOGNORMAL, loan

INTERPOLATIONS = ["log-linear", "linear-zero", "monotone-cubic"]
TIMES = np.linspace(0, 40, 161)


@pytest.mark.parametrize(
    ("compounding", "discount"),
    [
        ("continuous", np.exp(-0.15)),
        ("annual", 1.05**-3),
        ("Semi-Annual", 1.025**-6),
        ("quarterly", 1.0125**-12),
        (12, (1 + 0.05 / 12) ** -36),
        ("simple", 1 / 1.15),
    ],
)
def test_compounding(compounding, discount):
    curve = pp.Curve.from_zero_rates(["36M"], [0.05], compounding=compounding)
    assert curve.discount(3) == approx(discount, rel=1e-14)
    assert curve.zero_rate(3, compounding) == approx(0.05, rel=1e-12)


def test_interpolations_between_and_beyond_tenors():
    log_linear, linear_zero, cubic = (
        pp.Curve.from_zero_rates([1, 3], [0.02, 0.04], interpolation=name)
        for name in INTERPOLATIONS
    )
    assert log_linear.discount(2) == approx(np.exp(-0.07))
    assert linear_zero.discount(2) == approx(np.exp(-0.06))
    assert cubic.forward_rate(1 - 1e-5, 1) == approx(cubic.forward_rate(1, 1), abs=1e-5)
    for curve in (log_linear, linear_zero, cubic):
        assert curve.discount([0, 1, 3]) == approx(np.exp([0, -0.02, -0.12]))
        assert curve.forward_rate([3, 10], [4, 50]) == approx(0.05)


@given(st.lists(st.floats(0, 0.1), min_size=2, max_size=8))
def test_monotone_cubic_keeps_forwards_positive(forwards):
    tenors = np.arange(1, len(forwards) + 1)
    factors = np.exp(-np.cumsum(forwards))
    curve = pp.Curve.from_discount_factors(tenors, factors, interpolation="monotone-cubic")
    assert np.diff(curve.discount(TIMES)).max() <= 1e-15


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@given(st.floats(-0.01, 0.1), st.lists(st.floats(-0.002, 0.002), min_size=7, max_size=7))
def test_par_bonds_price_at_100(interpolation, level, moves):
    months, yields = np.array([1, 6, 12, 24, 60, 120, 360]), level + np.cumsum(moves)
    curve = pp.Curve.from_par_yields(months / 12, yields, interpolation=interpolation)
    bonds = pp.Book(
        balance=100,
        rate=yields,
        term_months=months,
        frequency=[12] + [2] * 6,
        repayment="bullet",
        exercise="none",
    )
    assert pp.price(bonds, curve, LOGNORMAL).price == approx(100, abs=1e-10)


def test_bootstrap_matches_quantlib():
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
    basis, quotes = ql.Thirty360(ql.Thirty360.BondBasis), {1: 0.04, 2: 0.037, 7: 0.042, 30: 0.048}
    helpers = [
        ql.FixedRateBondHelper(
            ql.makeQuoteHandle(100),
            0,
            100,
            ql.MakeSchedule(
                today,
                today + ql.Period(years, ql.Years),
                ql.Period("6M"),
                calendar=ql.NullCalendar(),
            ),
            [rate],
            basis,
        )
        for years, rate in quotes.items()
    ]
    theirs = ql.PiecewiseLogLinearDiscount(today, helpers, basis)
    ours = pp.Curve.from_par_yields(quotes, list(quotes.values()))
    for years in (0.3, 1.5, 5.0, 19.25, 30.0):
        assert ours.discount(years) == approx(theirs.discount(years), abs=1e-11)


def test_shifts_are_copies_and_key_rates_add_up():
    before = CURVE.zero_rate(TIMES[1:])
    assert CURVE.shifted(0.01).zero_rate(TIMES[1:]) == approx(before + 0.01)
    assert CURVE.shifted(lambda t: t / 1e4).zero_rate(20) == approx(CURVE.zero_rate(20) + 0.002)
    twist = pickle.loads(pickle.dumps(CURVE.shifted({"10Y": 0.01, "2Y": 0.0})))
    assert twist.zero_rate([1, 6, 20]) - CURVE.zero_rate([1, 6, 20]) == approx([0, 0.005, 0.01])
    moved = CURVE
    for key in KEY_TENORS:
        moved = moved.key_rate_shifted(key, 0.001)
    assert moved.zero_rate(TIMES[1:]) == approx(before + 0.001)
    assert (CURVE.zero_rate(TIMES[1:]) == before).all()


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("30/360", ql.Thirty360(ql.Thirty360.BondBasis)),
        ("30/360 US", ql.Thirty360(ql.Thirty360.USA)),
        ("30E/360", ql.Thirty360(ql.Thirty360.European)),
        ("ACT/360", ql.Actual360()),
        ("Actual/365 Fixed", ql.Actual365Fixed()),
        ("ACT/ACT", ql.ActualActual(ql.ActualActual.ISDA)),
    ],
)
def test_day_counts_match_quantlib(name, theirs):
    days = [
        dt.date(2023, 12, 28) + dt.timedelta(n)
        for n in (0, 2, 3, 33, 34, 62, 63, 94, 428, 459, 900)
    ]
    for start in days:
        for end in (day for day in days if day >= start):
            expected = theirs.yearFraction(ql.Date.from_date(start), ql.Date.from_date(end))
            assert pp.year_fraction(start, end, name) == approx(expected, abs=1e-13)


def test_price_and_yield_volatility():
    # A 5-year zero at a continuous 6%: 20% of the yield is 120 bp, which moves the price by 6%.
    assert pp.price_vol(0.2, modified_duration=5, yield_level=0.06) == approx(0.06)
    assert pp.price_vol(0.012, modified_duration=5) == approx(0.06)
    assert pp.yield_vol(0.06, modified_duration=5, yield_level=0.06) == approx(0.2)
    assert pp.yield_vol(0.06, modified_duration=5) == approx(0.012)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pp.Curve.flat(2.0), "Rates are decimals"),
        (lambda: pp.Curve.from_zero_rates([1, 2], [2.0, 3.0]), "1Y.*Rates are decimals"),
        (lambda: pp.Curve.from_zero_rates([2, 1], [0.02, 0.03]), "1Y follows 2Y"),
        (lambda: pp.Curve.from_zero_rates([1, 2], [0.02]), "1 for 2 tenors"),
        (lambda: pp.Curve.from_zero_rates([1], [np.nan]), "missing"),
        (lambda: pp.Curve.from_discount_factors([1], [95]), "not plausible"),
        (lambda: pp.Curve.from_par_yields([10, 11], [0.01, 0.5]), "no positive discount factor"),
        (lambda: CURVE.shifted(25), "Rates are decimals"),
        (lambda: CURVE.key_rate_shifted("4Y", 0.001), "not a key tenor"),
        (lambda: pp.Lognormal(vol=2.0), "Rates are decimals"),
        (lambda: pp.Lognormal(vol=-0.1), "0 or more"),
        (lambda: pp.Lognormal(0.2, 0.03), "use hull-white or black-karasinski"),
        (lambda: pp.HullWhite(0.21, 0.03), "absolute volatility"),
        (lambda: pp.Normal(0.01, shift=0.01), "already allows"),
        (lambda: pp.price(loan(), 0.04, LOGNORMAL), "not a Curve"),
    ],
)
def test_bad_market_input(build, message):
    with pytest.raises(pp.InputError, match=message):
        build()


def test_a_tenor_stands_for_its_years():
    curve = pp.demo_curve()
    assert curve.zero_rate("10Y") == pytest.approx(0.044)
    assert curve.forward_rate("6M", "2Y") == curve.forward_rate(0.5, 2)
    assert curve.discount("18M") == curve.discount(1.5)
