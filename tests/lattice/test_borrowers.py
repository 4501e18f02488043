"""Borrowers who follow a model, on the lattice. The loans are made up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import prepay as pp
from prepay.examples import us_mortgage

from cases import CURVE, HULL_WHITE, LOGNORMAL, loan

POOL = {"rate": 0.065, "term_months": 180, "age_months": 12, "spread": 0.008}
MARKET = {"prepayment": "us-mortgage", "mortgage_rate": 0.062}
HYBRID = {"index": "6M", "margin": 0.0275, "reset_months": 6, "next_reset_months": 36}
HYBRID |= {"first_cap": 0.02, "periodic_cap": 0.01, "rate_cap": 0.115}


def by_incentive(month):
    return 0.004 + 0.03 / (1 + np.exp(-300 * (month.incentive - 0.005)))


by_incentive.has_memory = False


def agree(contract, model=HULL_WHITE, lattice_error=0.0, **options):
    simulated = pp.simulate(contract, CURVE, model, **options)
    assert pp.price(contract, CURVE, model, **options).value == approx(
        simulated.value, abs=3 * simulated.std_error + lattice_error
    )
    return simulated


@pytest.mark.parametrize("model", [HULL_WHITE, LOGNORMAL], ids=str)
@pytest.mark.parametrize(
    "prepayment", ["s-curve", "us-mortgage", "ots", "zipkin", "mcconnell-singh", by_incentive]
)
def test_the_engines_agree_on_each_model(prepayment, model):
    simulated = agree(loan(**POOL), model, prepayment=prepayment)
    life = pp.life(loan(**POOL), CURVE, model, prepayment=prepayment)
    assert life.cpr_1y == approx(simulated.cpr_1y, abs=0.003)
    assert life.expected_life == approx(simulated.average_life, rel=0.01)


@pytest.mark.parametrize(
    "terms",
    [
        {"servicing": 0.005, "delay_days": 24},
        {"penalty": "3-2-1", "background_penalty": "no"},
        {"penalty": "yield-maintenance"},
        {"frequency": 4, "lockout_months": 30},
        {"term_months": None, "maturity_date": "2038-02-11"},
        {"side": "liability", "rate": 0.04, "spread": 0.0},
    ],
    ids=str,
)
def test_the_engines_agree_on_each_term(terms):
    agree(loan(**POOL | terms), **MARKET)


@pytest.mark.parametrize(
    "terms",
    [
        {"rate_steps": "8% from:36"},
        HYBRID,
        HYBRID | {"servicing": 0.005, "delay_days": 24, "next_reset_months": 0},
        HYBRID | {"penalty": "yield-maintenance until:48", "background_penalty": "no"},
        HYBRID | {"default_rate": "sda:300", "severity": 0.4, "recovery_months": 12},
        {"margin": 0.025, "reset_months": 1, "next_reset_months": 24, "term_months": 96},
    ],
    ids=str,
)
def test_the_engines_agree_on_rates_that_change(terms):
    """The grid of coupons has an error of its own, which is about a standard error here."""
    contract = loan(**POOL | terms)
    simulated, life = (
        agree(contract, lattice_error=0.003, **MARKET),
        pp.life(contract, CURVE, HULL_WHITE, **MARKET),
    )
    assert life.expected_life == approx(simulated.average_life, rel=0.01)
    assert life.cpr_life == approx(simulated.cpr_life, abs=0.002)


@pytest.mark.parametrize("prepayment", ["us-mortgage", by_incentive])
def test_a_rate_that_resets_to_itself_has_the_greeks_of_a_fixed_one(prepayment):
    still = {"reset_months": 36, "margin": POOL["rate"], "pass_through": 0.0}
    pool = POOL | {"term_months": 84}
    result = pp.greeks(
        [loan(**pool), loan(**pool, **still)], CURVE, HULL_WHITE, prepayment=prepayment
    )
    for figure, tolerance in (("value", 1e-8), ("duration", 1e-6), ("theta", 1e-6), ("vega", 1e-3)):
        fixed, floating = getattr(result, figure)
        assert floating == approx(fixed, abs=tolerance)


def test_a_hybrids_value_does_not_depend_on_its_book():
    hybrids = [
        loan(**POOL | HYBRID | {"rate": rate, "next_reset_months": first, "term_months": term})
        for rate, first, term in ((0.05, 12, 60), (0.07, 36, 120), (0.06, 60, 90))
    ]
    alone = [pp.price(each, CURVE, HULL_WHITE, **MARKET).value for each in hybrids]
    assert pp.price(hybrids, CURVE, HULL_WHITE, **MARKET).value == approx(alone, abs=1e-10)


@pytest.mark.parametrize("strip", ["io", "po", "servicing"])
def test_the_engines_agree_on_strips(strip):
    cost = {"servicing_cost": 0.03} if strip == "servicing" else {}
    agree(loan(**POOL, servicing=0.0025), **MARKET, strip=strip, **cost)


def test_the_strips_add_up_to_the_whole_loan():
    def value(servicing, strip=None):
        pool = loan(**POOL, servicing=servicing)
        return pp.price(pool, CURVE, HULL_WHITE, **MARKET, strip=strip).value

    assert sum(value(0.0025, strip) for strip in ("io", "po", "servicing")) == approx(value(0.0))


def test_servicing_rights_lose_when_rates_fall_and_are_hedged_by_receiving():
    pool, options = loan(**POOL, servicing=0.0025), MARKET | {"strip": "servicing"}
    result = pp.greeks(pool, CURVE, HULL_WHITE, **options)
    assert result.duration < -5
    assert result.turnover_sensitivity < 0
    assert result.refinancing_sensitivity < 0
    hedge = pp.hedge(pool, CURVE, HULL_WHITE, [pp.Swap("10Y")], match="duration", **options)
    assert hedge.notionals[0] > 0


def test_without_refinancing_an_s_curve_is_a_fixed_speed():
    pool = loan(**POOL)
    fixed = pp.price(pool, CURVE, HULL_WHITE, prepayment="psa:100").value_no_option
    # The S-curve ramps the monthly share, and PSA the yearly one.
    ramped = pp.price(pool, CURVE, HULL_WHITE, prepayment="s-curve:peak=0").value
    assert ramped == approx(fixed, abs=0.005)
    flat = pp.price(pool, CURVE, HULL_WHITE, prepayment="s-curve:peak=0,ramp=0").value
    assert flat == approx(pp.price(pool, CURVE, HULL_WHITE, prepayment="cpr:6%").value_no_option)


@pytest.mark.parametrize("prepayment", ["us-mortgage", "ots"])
@pytest.mark.parametrize("is_aged", [False, True])
def test_the_sweeps_key_rates_against_revaluation(prepayment, is_aged):
    """A payment falls on today's node after a month, as one on the 1st does on a 31st."""
    book, keys = loan(**POOL, delay_days=24).book.aged(is_aged / 12), [2.0, 5.0, 10.0, 20.0]
    result = pp.greeks(book, CURVE, HULL_WHITE, key_rates=keys, bump=2e-4, prepayment=prepayment)
    pricer = pp.LatticePricer(prepayment=prepayment)
    assert pricer.slopes(book, CURVE, HULL_WHITE, [np.ones_like], []).is_known.all()
    for key, duration in zip(keys, result.key_rates.values(), strict=True):
        down, up = (
            pricer.value(book, CURVE.key_rate_shifted(key, step, keys), HULL_WHITE).value
            for step in (-2e-4, 2e-4)
        )
        assert duration == approx((down - up) / 4e-4 / result.value, abs=0.02)


def test_the_mortgage_rate_sets_the_spread_and_moves_with_the_curve():
    spread = 0.062 - CURVE.zero_rate(10)
    quoted = pp.greeks(loan(**POOL), CURVE, HULL_WHITE, **MARKET)
    held = pp.greeks(
        loan(**POOL), CURVE, HULL_WHITE, prepayment="us-mortgage", refinancing_spread=spread
    )
    assert (quoted.value, quoted.duration) == approx((held.value, held.duration))


def test_a_burnt_out_premium_pool_is_worth_more():
    def price(original, **options):
        pool = loan(rate=0.08, term_months=300, age_months=60, original_balance=original)
        return pp.price(pool, CURVE, HULL_WHITE, **MARKET, **options).price

    past = pd.Series(0.05, pd.date_range("2020-01-01", "2025-06-30", freq="MS"))
    assert price(400) > price(107) + 1
    assert price(107, mortgage_history=past) > price(107, mortgage_history=past + 0.05) + 1


@given(rate=st.floats(0.03, 0.09), spread=st.floats(0, 0.02))
def test_the_oas_gives_back_the_spread(rate, spread):
    price = pp.price(loan(rate=rate, spread=spread), CURVE, HULL_WHITE, **MARKET).price
    assert pp.oas(loan(rate=rate), CURVE, HULL_WHITE, price, **MARKET) == approx(spread, abs=1e-6)


def test_a_fit_recovers_an_s_curve_from_pools_that_followed_it(cli):
    true = pp.SCurve(turnover=0.08, ramp=24, peak=0.5, centre=0.01, width=0.004, active=0.6)
    months = np.arange(121)
    dates = pd.date_range("2010-01-15", periods=121, freq=pd.DateOffset(months=1))
    market, pools = 0.06 - 0.0002 * months + 0.008 * np.sin(months / 8), []
    for rate in (0.05, 0.06, 0.07):
        scheduled = np.append(100, loan(rate=rate, term_months=360).cash_flows()["balance"][:120])
        keen = 1 / (1 + np.exp(-(rate - market - 0.01) / 0.004)) * (1 - 0.5 ** (1 / 12))
        moving = (1 - 0.92 ** (1 / 12)) * np.minimum(months / 24, 1)
        left = sum(
            share * np.cumprod(1 - (moving + pace * keen) * (months > 0))
            for share, pace in ((0.6, 1.0), (0.4, 0.2))
        )
        columns = {"date": dates, "balance": 1e6 * scheduled * left, "rate": rate}
        ages = {"age_months": months, "term_months": 360 - months, "market_rate": market}
        pools.append(pd.DataFrame({"id": str(rate), **columns, **ages}))
    pd.concat(pools).to_csv("pools.csv", index=False)
    cli("fit pools.csv --prepayment s-curve --save fitted.json")
    fitted = pp.read_prepayment_model("fitted.json")
    for name in ("turnover", "ramp", "peak", "centre", "width", "active", "passive"):
        assert getattr(fitted, name) == approx(getattr(true, name), rel=0.05)


def test_us_mortgage_meets_freddie_macs_yearly_speeds(published):
    fitted = us_mortgage.Fit(pp.USMortgage(), 0.00475, 0.0)
    speeds = 100 * us_mortgage.yearly_speeds(us_mortgage.Sample.read(published), {"ours": fitted})
    misses = speeds[["ours", "ots"]].sub(speeds["actual"], axis=0).abs().mean()
    assert misses["ours"] < 2.5 < misses["ots"]
