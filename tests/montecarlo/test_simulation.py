"""The simulator against the lattice, the papers' formulas and its own seeds."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import prepay as pp
from loanbook.behaviour import as_prepayment
from montecarlo import schedules

CURVE = pp.demo_curve()
MODEL = pp.HullWhite(0.01, 0.05)
LATTICE_MODELS = [pp.Lognormal(0.18), pp.Normal(0.008), MODEL, pp.BlackKarasinski(0.22, 0.05)]
POOL = pp.Loan(balance=100, rate=0.06, term_months=360)
MIXED = pp.Book(
    balance=100,
    rate=[0.07, 0.03, 0.06, 0.02, 0.055, 0.05],
    term_months=[120, 84, 96, 60, None, 60],
    maturity_date=[None] * 4 + ["2033-03-17", None],
    frequency=[12, 4, 12, 1, 12, 26],
    repayment=["annuity", "linear", "annuity", "bullet", "annuity", "annuity"],
    age_months=[40, 0, 7, 0, 3, 0],
    penalty=["5-4-3-2-1", None, "yield-maintenance", "1%", "months-of-interest:3", None],
    lockout_months=[0, 12, 0, 0, 9, 0],
    spread=[0.01, 0, 0.003, 0, 0, 0],
    side=["asset"] * 3 + ["liability", "asset", "asset"],
)
BEHAVIOURS = ["ots", "sherris", "schwartz-torous", "zipkin", "mcconnell-singh"]


@pytest.mark.parametrize("model", LATTICE_MODELS, ids=lambda model: model.name)
def test_a_fixed_speed_agrees_with_the_lattice(model):
    book = MIXED.replace(servicing=0.002, delay_days=24)
    result = pp.simulate(book, CURVE, model, prepayment="psa:300", paths=4096)
    exact = pp.price(book.replace(exercise="none"), CURVE, model, prepayment="psa:300")
    assert (abs(result.price - exact.price) < 3 * result.std_error).all()
    assert result.accrued == pytest.approx(exact.accrued)
    lives = pp.life(book.replace(exercise="none"), CURVE, model, prepayment="psa:300")
    assert result.average_life == pytest.approx(lives.life_no_option)


@pytest.mark.parametrize("model", [pp.Lognormal(0.18), MODEL], ids=lambda model: model.name)
def test_customers_at_the_lattices_boundary_agree_with_the_lattice(model):
    book = MIXED.take([0, 1, 3, 4]).replace(
        exercise="payment-dates", refinancing_cost=[0.01, 0, 0, 0]
    )
    result = pp.simulate(book, CURVE, model, prepayment="rational")
    assert (
        abs(result.price - pp.price(book, CURVE, model).price) < 3 * result.std_error + 0.003
    ).all()


@pytest.mark.parametrize("prepayment", [*BEHAVIOURS, "psa:400"])
def test_no_behaviour_is_worth_less_than_rational_exercise(prepayment):
    result = pp.simulate(MIXED, CURVE, MODEL, prepayment=prepayment, paths=512)
    assert (result.value > pp.price(MIXED, CURVE, MODEL).value).all()


@pytest.mark.parametrize("name", BEHAVIOURS)
def test_a_kernel_equals_its_formula_run_as_a_plain_function(name):
    model = as_prepayment(name)

    def plain(month):
        return model(month)

    vars(plain).update({x: getattr(model, x) for x in ("perceive", "groups") if hasattr(model, x)})
    book = MIXED.take([0, 1, 2, 3, 4])
    ours, theirs = (pp.simulate(book, CURVE, MODEL, prepayment=x, paths=16) for x in (model, plain))
    assert ours.price == pytest.approx(theirs.price, abs=1e-8)


def along_flat_rates(prepayment, market, **terms):
    """Each month's SMM while the market rate stays put."""
    loan = pp.Loan(**{"balance": 100, "rate": 0.06, "term_months": 120, **terms})
    spreads = {"refinancing_spread": 0, "deposit_spread": 0}
    flows = pp.cash_flows(loan, pp.Curve.flat(market), prepayment=prepayment, **spreads)
    return (flows.prepayment / (flows.balance + flows.prepayment)).to_numpy()[:-1]


def test_ots_is_tang_and_dus_product():
    age, ratio = np.arange(1, 120), 0.06 / 0.045
    cpr = 0.31234 - 0.2025 * np.arctan(8.157 * (1.20761 - ratio))
    cpr *= np.minimum(0.0333 * age, 1) * (1 + 0.2 * np.sin(1.571 * ((age - 1) % 12 - 2) / 3 - 1))
    cpr *= np.where(age > 30, np.exp(-0.115 * ratio), 1)
    assert along_flat_rates("ots", 0.045) == pytest.approx(1 - (1 - cpr) ** (1 / 12), rel=1e-9)
    mirrored = along_flat_rates("ots", 0.06, rate=0.045, side="liability")
    assert mirrored == pytest.approx(1 - (1 - cpr) ** (1 / 12), rel=1e-9)


def test_schwartz_torous_has_kiyamas_multipliers():
    level, point = (along_flat_rates("schwartz-torous", market)[0] for market in (0.06, 0.05))
    assert point / level == pytest.approx(1.49, abs=0.005)
    whole, burnt = (
        along_flat_rates(
            "schwartz-torous", 0.06, repayment="bullet", age_months=24, original_balance=x
        )[0]
        for x in (100, 100 / 0.9)
    )
    assert burnt / whole == pytest.approx(0.674, abs=0.001)


def test_a_seasoned_annuitys_burnout_comes_from_its_original_balance():
    scheduled = pp.Loan(balance=100, rate=0.06, term_months=144).cash_flows().balance[23]
    whole, burnt = (
        along_flat_rates(
            "schwartz-torous", 0.06, age_months=24, balance=share * scheduled, original_balance=100
        )[0]
        for share in (1, 0.9)
    )
    assert burnt / whole == pytest.approx(0.9**3.74351)


def test_sherriss_model_refinances_only_at_new_lows_between_its_thresholds():
    tenors = np.arange(1, 122) / 12
    rates = 0.062 - 0.03 * np.sin(np.arange(121) / 12) ** 2 - 0.0002 * np.arange(121)
    curve = pp.Curve.from_discount_factors(tenors, np.exp(-np.cumsum(rates) / 12))
    loan = pp.Loan(balance=1, rate=0.06, term_months=120)
    flows = pp.cash_flows(
        loan, curve, prepayment="sherris", refinancing_tenor="1M", refinancing_spread=0
    )
    average, left, boosted = pd.Series(rates).rolling(6, min_periods=1).mean(), 1.0, 0
    for t in range(1, 120):
        smm = 0.008 * 1.3 * (0.008 * t) ** 0.3 / (1 + (0.008 * t) ** 1.3) * left**0.5
        smm *= 1 + 0.2 * np.cos(2 * np.pi * (t - 7) / 12)
        if 0.005 < 0.06 - average[t] < 0.04 and average[t] < average[:t].min():
            smm, boosted = smm * 4 ** ((0.06 - average[t]) / 0.04), boosted + 1
        assert flows.cpr[t - 1] == pytest.approx(1 - (1 - smm) ** 12, rel=1e-8)
        left *= 1 - smm
    assert 10 < boosted < 60


def test_zipkins_bands_lockouts_and_penalties():
    bands = "zipkin:edges=4%/5%,cprs=30%/15%/5%,on=market-rate"
    for market, cpr in [(0.03, 0.3), (0.045, 0.15), (0.07, 0.05)]:
        smm = along_flat_rates(bands, market, lockout_months=6)
        assert (smm[:5] == 0).all()
        assert smm[5:] == pytest.approx(1 - (1 - cpr) ** (1 / 12))
    assert (along_flat_rates("ots", 0.045, penalty="5%") < along_flat_rates("ots", 0.045)).all()
    assert not along_flat_rates("ots", 0.045, exercise="none").any()
    assert np.flatnonzero(along_flat_rates("ots", 0.045, exercise=["2Y", "3Y"])).tolist() == [
        23,
        35,
    ]


def test_a_market_penalty_follows_each_paths_own_yield():
    loan = pp.Loan(
        balance=100,
        rate=0.05,
        term_months=60,
        repayment="bullet",
        penalty="interest-differential:0",
        exercise=["1Y"],
    )
    flows = pp.cash_flows(loan, CURVE, MODEL, prepayment=lambda month: 1.0, paths=4096)
    paths = pp.rate_paths(
        CURVE, MODEL, years=1, paths=4096, refinancing_tenor=4, refinancing_spread=0
    )
    market = 12 * np.expm1(paths.refinancing_rates[-1] / 12)
    assert flows.penalty[11] == pytest.approx(400 * np.maximum(0.05 - market, 0).mean(), rel=1e-9)


def test_the_hybrid_cuts_the_variance_a_hundredfold():
    hybrid, pseudo = (
        pp.simulate(POOL, CURVE, MODEL, sampler=x).std_error for x in ("hybrid", "pseudo")
    )
    assert (pseudo / hybrid) ** 2 > 100


@pytest.mark.parametrize("sampler", ["hybrid", "antithetic", "pseudo"])
@pytest.mark.slow
def test_stated_errors_match_the_spread_over_seeds(sampler):
    loan = pp.Loan(balance=100, rate=0.06, term_months=120, market_price=101)
    frames = [
        pp.simulate(loan, CURVE, MODEL, paths=512, seed=seed, sampler=sampler).to_frame()
        for seed in range(24)
    ]
    runs = pd.concat(frames).rename(columns={"std_error": "std_error_price"})
    for name in ("price", "oas", "average_life", "cpr_1y"):
        assert 0.6 < runs[name].std() / (runs[f"std_error_{name}"] ** 2).mean() ** 0.5 < 1.5


def test_control_variates_narrow_the_error_around_the_same_price():
    loan, few = (
        pp.Loan(balance=100, rate=0.05, term_months=180),
        {"paths": 1024, "sampler": "pseudo"},
    )
    plain, controlled = (
        pp.simulate(loan, CURVE, MODEL, control_variates=x, **few) for x in (False, True)
    )
    assert controlled.std_error < plain.std_error / 3
    assert abs(controlled.price - pp.simulate(loan, CURVE, MODEL).price) < 3 * controlled.std_error


def test_a_target_error_is_met_or_refused():
    result = pp.simulate(POOL, CURVE, MODEL, paths=256, target_error=0.01)
    assert result.std_error <= 0.01 and result.paths > 256
    with pytest.raises(pp.InputError, match="out of reach"):
        pp.simulate(POOL, CURVE, MODEL, paths=256, target_error=1e-12)


def test_a_loans_result_is_the_same_in_any_company(monkeypatch):
    book = pp.Book(
        balance=100, rate=[0.06, 0.05, 0.07], term_months=[400, 60, 200], market_price=100
    )

    def run(loans, **options):
        result = pp.simulate(loans, CURVE, pp.Lognormal(0.2), paths=300, **options)
        return result.to_frame().drop(columns="id").to_numpy()

    together = run(book, threads=1)
    assert (run(book, threads=3) == together).all()
    with ThreadPoolExecutor(2) as executor:
        assert (run(book, executor=executor) == together).all()
    assert (run(book.take([1])) == together[1]).all()
    monkeypatch.setattr(schedules, "CHUNK", 1)
    assert (run(book) == together).all()
    assert (run(book, seed=1) != together).any()


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        pp.simulate(
            pp.Loan(balance=1, rate=0.05, term_months=24),
            CURVE,
            MODEL,
            paths=paths,
            sampler="antithetic",
            threads=1,
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(64)
    assert peak(80_000) < 1.1 * peak(20_000)  # both have two full batches in each group


@pytest.mark.parametrize("prepayment", ["ots", pp.McConnellSingh(costs=[0.01, 0.05])])
def test_the_oas_gives_back_the_market_price(prepayment):
    loan, options = (
        pp.Book(balance=100, rate=0.06, term_months=120),
        {"prepayment": prepayment, "paths": 1024},
    )
    quoted = pp.simulate(loan.replace(market_price=100.5), CURVE, MODEL, **options)
    again = pp.simulate(loan.replace(spread=quoted.oas), CURVE, MODEL, **options)
    assert again.price == pytest.approx(
        100.5, abs=1e-9 if prepayment == "ots" else again.std_error[0]
    )
    assert quoted.option_cost == pytest.approx(quoted.zero_vol_spread - quoted.oas)
    assert quoted.option_cost > 0


def test_the_zero_volatility_spread_gives_the_market_price_without_volatility():
    loan = pp.Book(balance=100, rate=0.06, term_months=120)
    quoted = pp.simulate(loan.replace(market_price=100.5), CURVE, MODEL, paths=64)
    still = pp.simulate(
        loan.replace(spread=quoted.zero_vol_spread), CURVE, pp.HullWhite(0, 0.05), paths=16
    )
    assert still.price == pytest.approx(100.5, abs=1e-7)


def test_each_strip_of_a_bullet_is_a_geometric_series():
    book = pp.Book(balance=100, rate=0.06, term_months=60, repayment="bullet")
    stays, discount = 0.9 ** (1 / 12), np.exp(-0.04 / 12)
    annuity = discount * (1 - (stays * discount) ** 60) / (1 - stays * discount)
    expected = {
        "io": 0.5 * annuity,
        "po": 100 * ((1 - stays) * annuity + (stays * discount) ** 60),
    }
    for strip, value in expected.items():
        pricer = pp.MonteCarloPricer(prepayment="cpr:10%", strip=strip)
        assert pricer.value(book, pp.Curve.flat(0.04), MODEL).value == pytest.approx(value)


def test_without_volatility_the_option_costs_nothing():
    result = pp.simulate(MIXED.replace(market_price=99), CURVE, pp.HullWhite(0, 0.05), paths=16)
    assert result.oas == pytest.approx(result.zero_vol_spread, abs=1e-9)
    assert result.std_error == pytest.approx(0, abs=1e-12)


def test_strips_add_up_and_the_interest_gains_as_rates_rise():
    whole, io, po = (
        pp.simulate(MIXED, CURVE, MODEL, paths=64, strip=x) for x in (None, "io", "po")
    )
    assert io.value + po.value == pytest.approx(whole.value)
    io, po = (
        pp.greeks(POOL, CURVE, MODEL, pricer=pp.MonteCarloPricer(paths=256, strip=x))
        for x in ("io", "po")
    )
    assert io.duration < 0 < po.duration


def test_the_price_moves_smoothly_across_a_payment_date():
    loan = pp.Loan(
        balance=100,
        rate=0.065,
        maturity_date="2035-07-15",
        origination_date="2025-05-15",
        repayment="bullet",
    )
    days = pd.date_range("2025-07-12", "2025-07-18")
    prices = [
        pp.simulate(loan, pp.Curve.flat(0.045, date=day.date()), MODEL, paths=256).price
        for day in days
    ]
    assert np.abs(np.diff(prices)).max() < 0.02


def test_loans_at_their_edges():
    book = pp.Book(
        balance=[100, 0, 100, 1e9],
        rate=[0.05, 0.05, 0, 0.05],
        maturity_date=[CURVE.date, None, None, None],
        term_months=[None, 12, 1, 12],
        market_price=100,
    )
    frame = pp.simulate(book, CURVE, MODEL, paths=16).to_frame()
    assert frame.notna().all().all()
    assert frame.price[0] == 100 and frame.price[1] == frame.price[3]


def test_sherriss_flat_curve_option_is_the_true_one_where_the_curve_is_flat():
    model, curve = pp.SherrisLognormal(0.0), pp.Curve.flat(0.04)
    book = MIXED.take([0, 1, 3])
    expected = pp.simulate(book, curve, model, prepayment="sherris", paths=16).option_value
    assert pp.flat_curve_option(book, curve, model, paths=16).flat_curve_option == pytest.approx(
        expected
    )
    assert expected[0] != 0


def test_a_small_pool_strays_as_a_binomial_does():
    result = pp.finite_pool_risk(POOL, CURVE, MODEL, pool_size=25, prepayment="cpr:20%", paths=2048)
    assert result.prepaid_1y == pytest.approx(0.2)
    assert result.stray_prepaid_1y == pytest.approx(
        0.08, abs=3 * result.std_errors["stray_prepaid_1y"]
    )
    large = pp.finite_pool_risk(
        POOL, CURVE, MODEL, pool_size=2500, prepayment="cpr:20%", paths=2048
    )
    error = np.hypot(large.std_errors["stray_price"], result.std_errors["stray_price"] / 10)
    assert large.stray_price == pytest.approx(result.stray_price / 10, abs=3 * error)


def test_fuzzy_intervals_nest_around_the_crisp_figures():
    loan = pp.Loan(balance=100, rate=0.06, term_months=120, market_price=101)
    table = pp.fuzzy_intervals(loan, CURVE, MODEL, levels=[0, 0.25, 1], vol_width=0, paths=128)
    crisp = pp.simulate(loan, CURVE, MODEL, paths=128)
    assert table.price_low[2] == table.price_high[2] == crisp.price
    assert table.oas_low[2] == crisp.oas
    assert table.price_low[1] == pp.simulate(loan, CURVE.shifted(0.0025), MODEL, paths=128).price
    for name in ("price", "oas", "duration"):
        assert (np.diff(table[f"{name}_low"]) > 0).all() and (
            np.diff(table[f"{name}_high"]) < 0
        ).all()


@settings(max_examples=15)
@given(
    st.floats(0, 0.15), st.integers(1, 90), st.sampled_from(BEHAVIOURS[:4]), st.floats(-0.01, 0.1)
)
def test_all_principal_comes_back_once(rate, months, prepayment, level):
    loan = pp.Loan(balance=1000, rate=rate, term_months=months)
    flows = pp.cash_flows(loan, pp.Curve.flat(level), MODEL, prepayment=prepayment, paths=16)
    assert (flows.scheduled_principal + flows.prepayment).sum() == pytest.approx(1000)
    assert flows.cpr.between(0, 1).all() and (np.diff(flows.balance) <= 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prepayment": "sheris"}, 'Did you mean "sherris"'),
        ({"prepayment": "sherris:scale=8"}, "scale: 8.0 is out of range"),
        ({"prepayment": "sherris:gamma=1"}, '"gamma" is not known'),
        ({"prepayment": "zipkin:edges=1%"}, "2 speeds"),
        ({"prepayment": pp.OTS}, "Call it"),
        ({"prepayment": lambda month: month.age}, "returned 2 at an age of 2"),
        ({"prepayment": lambda month: month.rate * np.nan}, "returned nan"),
        ({"prepayment": lambda month: np.zeros(7)}, "broadcast"),
        ({"paths": 10**12}, "limit"),
        ({"seed": -1}, "seed"),
        ({"sampler": "sobel"}, "Choose from hybrid"),
        ({"refinancing_spread": 1.5}, "decimals"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pp.InputError, match=message):
        pp.simulate(POOL, CURVE, MODEL, **options)


def test_the_lattice_refuses_what_only_the_simulator_has():
    with pytest.raises(pp.InputError, match="no lattice"):
        pp.price(POOL, CURVE, pp.ExtendedCIR(0.04, 0.3))
    with pytest.raises(pp.InputError, match=r"needs the path.*Use the simulator"):
        pp.price(POOL, CURVE, MODEL, prepayment="schwartz-torous")


def test_simulated_greeks_match_the_lattices_for_rational_customers():
    loan = pp.Loan(balance=100, rate=0.04, term_months=72, exercise="payment-dates")
    keys = {"key_rates": ["2Y", "5Y"], "vega_buckets": ["1Y", "5Y"]}
    simulated = pp.greeks(
        loan, CURVE, MODEL, pricer=pp.MonteCarloPricer(prepayment="rational"), **keys
    ).to_frame()
    on_lattice = pp.greeks(loan, CURVE, MODEL, **keys).to_frame()
    pinned_bias = 0.02  # what monthly steps and larger bumps come to here; no bound is known
    for name in on_lattice.columns[1:]:
        error, expected = simulated[f"std_error_{name}"][0], on_lattice[name][0]
        assert error > 0
        assert abs(simulated[name][0] - expected) < 3 * error + pinned_bias * abs(expected)


@pytest.mark.parametrize(
    "model",
    [pp.Lognormal(0.18), pp.ExtendedCIR(0.05, 0.1), pp.TwoFactorHJM(0.007, 0.5, 0.006)],
    ids=lambda model: model.name,
)
def test_a_simulated_hedge_holds_on_other_paths(model):
    loan, pricer = (
        pp.Loan(balance=100, rate=0.065, term_months=84, age_months=30),
        pp.MonteCarloPricer(paths=512),
    )
    held = pp.hedge(loan, CURVE, model, key_rates=["1Y", "3Y", "7Y"], pricer=pricer)
    other, shifted = pp.MonteCarloPricer(paths=512, seed=1), CURVE.shifted(-0.006)
    gain = np.diff([other.value(loan.book, curve, model).value[0] for curve in (CURVE, shifted)])[0]
    before, after = (
        pp.instrument_values(held.instruments, curve, model, pricer=other)
        for curve in (CURVE, shifted)
    )
    offset = held.notionals @ (after - before)
    pinned_share = 0.05  # of the loss, that the hedge leaves on these paths; no bound is known
    assert abs(gain + offset) < pinned_share * held.worst_loss["unhedged"]
    assert held.std_errors.max() > 0


@pytest.mark.parametrize("prepayment", ["ots", "sherris"])
def test_a_yearly_payment_sees_every_month_of_its_year(prepayment):
    def left(frequency):
        loan = pp.Loan(
            balance=1,
            rate=0.065,
            term_months=60,
            age_months=12,
            repayment="bullet",
            frequency=frequency,
        )
        return pp.cash_flows(loan, pp.Curve.flat(0.04), prepayment=prepayment).balance.to_numpy()

    assert left(1) == pytest.approx(left(12)[11::12])


def test_a_model_with_one_speed_is_that_speed():
    book, curve = (
        pp.Book(balance=1, rate=0.075, maturity_date="2030-03-15", frequency=[1, 12, 52]),
        pp.Curve.flat(0.04, date="2025-03-14"),
    )
    fixed, banded = (
        pp.simulate(book, curve, MODEL, prepayment=x, paths=16)
        for x in ("cpr:30%", "zipkin:edges=0,cprs=30%/30%")
    )
    assert banded.price == pytest.approx(fixed.price)
    pinned_miss = 1e-3  # a mean over periods of unequal length is not exact
    assert fixed.cpr_1y == pytest.approx(0.3, rel=pinned_miss)


def test_a_process_without_volatility_has_no_option_cost():
    result = pp.simulate(POOL, CURVE, pp.SherrisLognormal(0.0), prepayment="cpr:6%", paths=16)
    assert result.option_cost == pytest.approx(0, abs=1e-12)


def test_an_aged_book_that_ends_on_a_month_has_enough_steps():
    for months in range(1, 12):
        book = pp.Book(balance=1, rate=0.05, term_months=12).aged(months / 12)
        simulated = pp.MonteCarloPricer(prepayment=lambda month: 0.0, paths=16).value(
            book, CURVE, pp.HullWhite(0, 0.05)
        )
        assert simulated.value == pytest.approx(simulated.value_no_option, rel=1e-9)
