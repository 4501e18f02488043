"""Swap curves and the instruments on them, against QuantLib. The quotes are made up."""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import prepay as pp
from greeks.jamshidian import bond_option
from termstructure.dates import date_in_month, month_index
from termstructure.swaps import SWAP_MARKETS

TENORS = ["1W", "1M", "3M", "6M", "1Y", "18M", "2Y", "5Y", "10Y", "20Y", "30Y", "50Y"]
SHAPE = np.array([53, 53, 52.5, 51, 48, 45, 43, 39, 38.5, 39.5, 37, 33]) / 1000
# Each market's index, spot lag and payment delay, and made-up quotes of its usual size.
MARKETS = {
    "sofr": (ql.Sofr, 2, 2, SHAPE),
    "estr": (ql.Estr, 2, 1, 0.045 - SHAPE),
    "sonia": (ql.Sonia, 0, 0, SHAPE - 0.002),
    "tona": (ql.Tonar, 2, 2, 0.055 - SHAPE),
}
MODEL = pp.HullWhite(0.009, 0.03)


def both_curves(kind, day, with_delay=False):
    index, lag, delay, quotes = MARKETS[kind]
    today = ql.Date.from_date(day)
    ql.Settings.instance().evaluationDate = today
    helpers = [
        ql.OISRateHelper(
            lag, ql.Period(tenor), float(quote), index(), ql.YieldTermStructureHandle(), True,
            delay * with_delay, ql.ModifiedFollowing,
        )
        for tenor, quote in zip(TENORS, quotes, strict=True)
    ]  # fmt: skip
    theirs = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    return pp.Curve.from_swap_rates(TENORS, quotes, kind=kind, date=day), theirs


def worst_gap(ours, theirs):
    """Over every day of the first two years, and every 17th of the next 48."""
    days = np.append(np.arange(730), np.arange(730, 18200, 17))
    times = ours.swap_calendar.years(np.datetime64(ours.date) + days)
    return np.abs(ours.discount(times) - [theirs.discount(day / 365) for day in days]).max()


@pytest.mark.parametrize("kind", MARKETS)
@pytest.mark.parametrize("day", ["2024-02-27", "2024-12-30", "2025-04-16", "2025-06-16"])
def test_discount_factors_are_quantlibs(kind, day):
    day = dt.date.fromisoformat(day)
    assert worst_gap(*both_curves(kind, day)) < 1e-6
    assert worst_gap(*both_curves(kind, day, with_delay=True)) < 1e-4


@pytest.mark.parametrize(("kind", "day"), [("sofr", "2024-12-25"), ("tona", "2024-12-31")])
def test_the_spot_lag_counts_from_a_holiday(kind, day):
    assert worst_gap(*both_curves(kind, dt.date.fromisoformat(day))) < 1e-6


def test_a_month_is_a_twelfth_of_a_year():
    ours, theirs = both_curves("sofr", dt.date(2025, 1, 15))
    months = np.arange(1, 361)
    dates = date_in_month(month_index(ours.date) + months, 15)
    expected = [theirs.discount(ql.Date.from_date(day)) for day in dates.tolist()]
    assert ours.discount(months / 12) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("kind", MARKETS)
def test_business_days_are_quantlibs(kind):
    calendar = both_curves(kind, dt.date(2025, 6, 16))[0].swap_calendar
    index, lag = MARKETS[kind][:2]
    theirs = index().fixingCalendar()
    for day in np.arange("2025-01-01", "2029-01-01", dtype="datetime64[D]"):
        spot = theirs.advance(ql.Date.from_date(day.item()), lag, ql.Days)
        assert calendar.spot(day).item() == spot.to_date()


@given(
    st.sampled_from(list(SWAP_MARKETS)),
    st.dates(dt.date(2020, 1, 1), dt.date(2029, 12, 31)),
    st.sampled_from(["log-linear", "linear-zero", "monotone-cubic"]),
    st.integers(0, len(TENORS) - 2),
)
def test_a_quoted_swap_is_worth_nothing(kind, day, interpolation, at):
    quotes = MARKETS[kind][3]
    curve = pp.Curve.from_swap_rates(
        TENORS, quotes, kind=kind, date=day, interpolation=interpolation
    )
    (value,) = pp.instrument_values([pp.Swap(TENORS[at], quotes[at])], curve, MODEL)
    assert value == pytest.approx(0, abs=1e-10)


def quantlib_swap(kind, theirs, start, tenor, rate):
    index = MARKETS[kind][0](ql.YieldTermStructureHandle(theirs))
    return ql.MakeOIS(ql.Period(tenor), index, rate, effectiveDate=start, receiveFixed=True)


@pytest.mark.parametrize("kind", MARKETS)
def test_swaps_and_swaptions_follow_the_market(kind):
    ours, theirs = both_curves(kind, dt.date(2025, 6, 16))
    calendar, lag = MARKETS[kind][0]().fixingCalendar(), MARKETS[kind][1]
    today = theirs.referenceDate()
    swap = quantlib_swap(kind, theirs, calendar.advance(today, lag, ql.Days), "7Y", 0.03)
    assert pp.instrument_values([pp.Swap("7Y", 0.03)], ours, MODEL) == pytest.approx(swap.NPV())
    assert pp.Swap("7Y", frequency=2).fixed_rate(ours) < pp.Swap("7Y").fixed_rate(ours)

    expiry = calendar.advance(today, ql.Period("2Y"), ql.ModifiedFollowing)
    swap = quantlib_swap(kind, theirs, calendar.advance(expiry, lag, ql.Days), "5Y", 0.03)
    assert pp.Swaption("2Y", "5Y").fixed_rate(ours) == pytest.approx(swap.fairRate(), abs=1e-9)
    deviation = 0.009 * ((expiry - today) / 365) ** 0.5
    price = abs(swap.fixedLegBPS()) * 1e4 * ql.bachelierBlackFormula(ql.Option.Put, 0, 0, deviation)
    fit = pp.calibrate([pp.VolQuote("2Y", "5Y", 0.009)], ours, "hull-white", mean_reversion=0.03)
    (value,) = pp.instrument_values([pp.Swaption("2Y", "5Y")], ours, fit.model)
    assert value == pytest.approx(price, rel=2e-3)


@pytest.mark.parametrize("payer", [False, True])
@pytest.mark.parametrize(("expiry", "tenor"), [("3M", "1Y"), ("1Y", "10Y"), ("2Y", "3M")])
def test_a_swaption_expires_before_its_swap_starts(expiry, tenor, payer):
    curve = both_curves("sofr", dt.date(2025, 6, 12))[0]
    option = pp.Swaption(expiry, tenor, payer=payer)
    right = option.right(curve)
    assert right.expiry < right.times[0]
    (value,) = pp.instrument_values([option], curve, MODEL)
    assert value == pytest.approx(bond_option(right, curve, MODEL), rel=5e-3)


def test_a_swap_has_risk_only_in_its_own_quote():
    curve = both_curves("sofr", dt.date(2025, 6, 16))[0]
    loan = pp.Swap("10Y").legs(curve).loans[0][1]
    durations = pp.greeks(loan, curve, MODEL, key_rates="quotes").key_rates
    assert durations.pop("10Y") > 8
    assert max(map(abs, durations.values())) < 0.01


def test_swap_rates_from_a_screen_and_a_history(cli, write):
    write("loans.csv", "balance,rate,term_months,repayment,exercise\n100,0%,120,bullet,none\n")
    rates = [f"{100 * quote:.3f}" for quote in SHAPE]
    write(
        "sofr.csv", "term,swap rate\n" + "\n".join(map(",".join, zip(TENORS, rates, strict=True)))
    )
    days = np.busday_offset("2025-02-14", np.arange(-60, 1))
    write(
        "past.csv",
        "\n".join(",".join(x) for x in [["date", *TENORS]] + [[str(day), *rates] for day in days]),
    )
    expected = 100 * both_curves("sofr", dt.date(2025, 2, 14))[1].discount(ql.Date(14, 2, 2035))
    line = "price loans.csv --vol 18% --format csv --curve"
    for curve in ("sofr.csv --date 2025-02-14", "past.csv"):
        assert cli(f"{line} {curve} --curve-kind sofr").frame().value[0] == pytest.approx(expected)
    assert "--curve-kind sofr" in cli(f"{line} sofr.csv").stderr
    assert "trade date" in cli(f"{line} sofr.csv --curve-kind sofr", 2).stderr
    assert "once a year" in cli(f"{line} past.csv --curve-kind sofr --compounding 2", 2).stderr
    assert "SOFR swap rates" in cli("check past.csv --curve-kind sofr").stdout
    # Quotes that never move are no risk, whatever the lengths of the months.
    risk = cli(
        "var loans.csv --vol 18% --format csv --curve past.csv --curve-kind sofr --horizon 1d"
    )
    assert abs(risk.frame()["var"][0]) < 1e-6
