import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import prepay as pp
from loanbook import columns

from cases import CURVE, LOGNORMAL, loan


def test_canadian_payment():
    flows = loan(balance=150_000, rate=0.04, term_months=300, compounding="semiannual").cash_flows()
    assert flows.cash_flow.to_numpy() == approx(789.03, abs=0.005)


def test_standard_formulas_pool():
    # The Bond Market Association's example: gross 9.5, net 9.0, 150 PSA.
    pool = loan(rate=0.095, servicing=0.005, term_months=360, delay_days=14, exercise="none")
    flows = pool.cash_flows(prepayment=pp.PSA(150)).cash_flow.to_numpy()
    assert flows[[0, 1, 2, -1]] == approx([0.8242, 0.8491, 0.8738, 0.0562], abs=5e-5)
    at_its_yield = pp.Curve.flat(0.0910675, compounding="semiannual")
    assert pp.price(pool, at_its_yield, LOGNORMAL, prepayment="psa:150").price == approx(
        100, abs=5e-5
    )
    life = pp.life(pool, at_its_yield, LOGNORMAL, prepayment="psa:150").expected_life
    assert life == approx(9.77844, abs=5e-6)


def test_repayment_patterns():
    level = 100 * 0.005 / (1 - 1.005**-360)
    assert loan(rate=0.06, term_months=360).cash_flows().cash_flow.to_numpy() == approx(level)
    assert loan(repayment="linear").cash_flows().scheduled_principal.to_numpy() == approx(100 / 120)
    assert loan(repayment="bullet", frequency=2).cash_flows().cash_flow.tolist() == approx(
        [2.5] * 19 + [102.5]
    )
    balloon = loan(rate=0.06, amortization_months=360).cash_flows().cash_flow.tolist()
    assert balloon == approx([level] * 119 + [level + level * (1 - 1.005**-240) / 0.005])
    late_start = loan(rate=0.06, term_months=384, interest_only_months=24).cash_flows()
    assert late_start.cash_flow.tolist() == approx([0.5] * 24 + [level] * 360)
    assert loan(rate=0).cash_flows().cash_flow.to_numpy() == approx(100 / 120)
    assert loan(side="liability").cash_flows().cash_flow.max() < 0


@given(
    st.floats(-0.02, 0.3),
    st.sampled_from(["annuity", "linear", "bullet"]),
    st.sampled_from([1, 2, 5, 12, 26, 52]),
    st.integers(1, 30),
    st.floats(0, 1),
)
def test_a_loan_is_worth_par_at_its_own_rate(rate, repayment, frequency, years, cpr):
    contract = loan(
        rate=rate, repayment=repayment, frequency=frequency, term_months=12 * years, exercise="none"
    )
    curve = pp.Curve.flat(rate, compounding=frequency)
    assert pp.price(contract, curve, LOGNORMAL, prepayment=pp.CPR(cpr)).price == approx(
        100, abs=1e-9
    )


def test_own_schedules():
    by_principal = pp.Schedule(
        times=["6M", "2Y", 2.25], principal=[-20, 90, 30], rates=[0.04, 0.05, 0.06]
    )
    assert loan(schedule=by_principal).cash_flows().cash_flow.tolist() == approx([-18, 99, 30.45])
    by_payment = pp.Schedule(
        dates=["2025-01-01", "2026-01-01", "2027-01-01"], payments=[9, 55, 52.5]
    )
    flows = loan(schedule=by_payment).cash_flows("2025-07-01")
    assert flows.time.tolist() == approx([0.5, 1.5])
    assert flows.scheduled_principal.tolist() == approx([50, 50])


def test_own_schedule_prices_as_the_built_in_one():
    bespoke = loan(
        schedule=pp.Schedule(times=np.arange(1, 121) / 12, principal=np.full(120, 100 / 120))
    )
    built_in = pp.price(loan(repayment="linear"), CURVE, LOGNORMAL)
    assert pp.price(bespoke, CURVE, LOGNORMAL).value == approx(built_in.value, abs=1e-9)


@pytest.mark.parametrize("maturity", ["2028-02-29", "2027-08-31", "2027-03-15", "2027-10-30"])
@pytest.mark.parametrize("frequency", [12, 2])
@pytest.mark.parametrize(
    ("day_count", "theirs"),
    [
        ("ACT/360", ql.Actual360()),
        ("ACT/365", ql.Actual365Fixed()),
        ("ACT/ACT", ql.ActualActual(ql.ActualActual.ISMA)),
    ],
)
def test_dated_coupons_and_accrual_match_quantlib(maturity, frequency, day_count, theirs):
    end, today = ql.DateParser.parseISO(maturity), ql.Date(10, 3, 2025)
    schedule = ql.Schedule(
        ql.Date(1, 1, 2023),
        end,
        ql.Period(frequency),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        True,
    )
    bond = ql.FixedRateBond(0, 100, schedule, [0.05], theirs)
    coupons = [flow.amount() for flow in bond.cashflows()[:-1] if flow.date() > today]
    ours = loan(
        maturity_date=maturity,
        frequency=frequency,
        day_count=day_count,
        repayment="bullet",
        exercise="none",
    )
    assert ours.cash_flows("2025-03-10").interest.tolist() == approx(coupons)
    accrued = pp.price(ours, pp.Curve.flat(0.04, date="2025-03-10"), LOGNORMAL).accrued
    assert accrued == approx(bond.accruedAmount(today))


def test_own_schedules_compound_over_their_own_periods():
    yearly = loan(
        rate=0.06, compounding="annual", schedule=pp.Schedule(times=[1, 3], principal=[0, 100])
    )
    assert yearly.cash_flows().interest.tolist() == approx([6, 12.36])


def test_own_dates_on_the_28th_are_not_month_ends():
    bespoke = pp.Schedule(dates=["2025-08-28", "2025-12-28", "2026-02-28"], principal=[0, 0, 100])
    assert loan(rate=0.06, schedule=bespoke).cash_flows("2025-08-28").interest.tolist() == approx(
        [2, 1]
    )
    assert loan(schedule=bespoke).cash_flows("2026-02-28").cash_flow.tolist() == [100]


def test_own_dates_and_rates_serve_penalties_and_background_prepayment():
    terms = {"age_months": 30, "penalty": "months-of-interest:3"}
    dates = [f"{year}-01-15" for year in range(2025, 2031)]
    bespoke = pp.Schedule(dates=dates, principal=[0] * 5 + [100], rates=[0.06] * 6)
    built_in = loan(rate=0.06, maturity_date=dates[-1], frequency=1, repayment="bullet", **terms)
    first, second = pp.price(
        [loan(rate=0, schedule=bespoke, **terms), built_in], CURVE, LOGNORMAL, prepayment="cpr:20%"
    ).value
    assert first == approx(second, abs=1e-9)


@pytest.mark.parametrize(("date", "price"), [("2025-06-02", 105), ("2025-06-29", 100)])
def test_a_penalty_ends_on_the_anniversary_of_origination(date, price):
    dear = loan(rate=0.9, origination_date="2024-06-29", maturity_date="2034-07-01", penalty="5-0")
    assert pp.price(dear, pp.Curve.flat(0.04, date=date), LOGNORMAL).price == approx(price)


def test_month_end_schedule_stays_at_month_end():
    flows = loan(
        rate=0.036, maturity_date="2028-02-29", day_count="ACT/360", repayment="bullet"
    ).cash_flows("2027-10-31")
    assert (flows.interest * 100).tolist() == approx([30, 31, 31, 29])


def test_origination_gives_the_age_and_a_short_first_period():
    curve = pp.Curve.flat(0.03, date="2025-06-20")
    new = loan(rate=0.036, maturity_date="2030-07-01", origination_date="2025-06-16")
    assert new.cash_flows(curve.date).interest[0] == approx(0.15)
    assert pp.price(new, curve, LOGNORMAL).accrued == approx(0.04)
    old = loan(rate=0.3, maturity_date="2030-07-01", origination_date="2023-07-01", penalty="5-4-3")
    assert pp.price(old, curve, LOGNORMAL, steps_per_year=1).price == approx(104)


def test_biweekly_loans_pay_every_fourteen_days():
    flows = loan(maturity_date=dt.date(2026, 1, 2), frequency=26).cash_flows("2025-12-01")
    assert (flows.time * 365.25).tolist() == approx([4, 18, 32])


def test_published_penalties():
    assert pp.Penalty.parse("months-of-interest:3").amount(balance=285_250, rate=0.03) == approx(
        2139.375
    )
    france = pp.Penalty.parse("months-of-interest:6 cap:3%")
    assert france.amount(balance=187_712, rate=0.045) == approx(4223.52)
    assert france.amount(balance=100, rate=0.08) == approx(3)

    canada, terms = (
        pp.Penalty.interest_differential(),
        {"balance": 200_000, "rate": 0.06, "months_left": 36},
    )
    assert canada.amount(market_rate=0.04, **terms) == approx(12_000)
    assert canada.amount(market_rate=0.07, **terms) == approx(3_000)
    us = pp.Penalty.parse("yield-maintenance")
    assert us.amount(market_rate=0.04, **terms) == approx(4_000 * (1 - 1.04**-3) / 0.04)
    assert us.amount(market_rate=0.07, **terms) == approx(2_000)
    assert us.amount(market_rate=0.0, **terms) == approx(36_000)

    dutch = pp.Penalty.parse("2% free:10%")
    assert dutch.amount(balance=150, rate=0.04, original_balance=200) == approx(0.02 * 130)
    german = pp.Penalty.parse("4% until:126")
    assert [german.amount(balance=100, rate=0.04, age_months=age) for age in (125, 126)] == [4, 0]


def test_speeds():
    months = np.array([1, 30, 200])

    def yearly(speed):
        return 1 - (1 - speed.smm(months)) ** 12

    assert yearly(pp.CPR(0.06)) == approx(0.06)
    assert yearly(pp.PSA(300)) == approx([0.006, 0.18, 0.18])
    assert yearly(pp.PSA(2000)) == approx([0.04, 1, 1])
    assert yearly(pp.CPRVector([0.01, 0.02])) == approx([0.01, 0.02, 0.02])
    odds = (0.008 * months) ** 1.3
    assert pp.LogLogistic().smm(months) == approx(1.3 * odds / months / (1 + odds))


def test_a_seasoned_loan_starts_further_up_the_ramp():
    flows = loan(repayment="bullet", age_months=9).cash_flows(prepayment="psa:100")
    assert flows.prepayment[0] == approx(100 * (1 - 0.98 ** (1 / 12)))


def test_background_prepayment_respects_lockout_and_pays_the_penalty():
    flows = loan(repayment="bullet", lockout_months=6, penalty="2%").cash_flows(
        prepayment="cpr:10%"
    )
    assert (flows.prepayment[:5] == 0).all()
    assert flows.cash_flow[5] == approx(5 / 12 + 1.02 * 100 * (1 - 0.9 ** (1 / 12)))


def test_book_columns_and_copies():
    book = pp.Book(id=["007", None], balance=[1, 2], rate=0.05, term_months=12, spread=[None, 0.01])
    assert book.id.tolist() == ["007", "2"]
    assert book.spread.tolist() == [0, 0.01]
    assert book.replace(rate=[0.01, 0.02]).take([1]).rate.tolist() == [0.02]
    assert book.rate.tolist() == [0.05, 0.05]
    with pytest.raises(ValueError, match="read-only"):
        book.balance[0] = 5


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"rate": 2.0}, "rate: 2 would be 200%. Rates are decimals"),
        ({"spread": 75}, "spread.*Rates are decimals"),
        ({"penalty": 2.0}, "penalty.*Rates are decimals"),
        ({"penalty": "steep"}, "not a penalty"),
        ({"penalty": "0.05-0.04"}, "steps are percent"),
        ({"penalty": "yield-maintenance:0.5"}, "has no unit"),
        ({"penalty": "months-of-interest:3%"}, "not a number of months"),
        ({"schedule": pp.Schedule(times=[1, 2], principal=[150, -50])}, "repays 150.00"),
        ({"balance": -1}, "side to liability"),
        ({"rate": float("nan")}, "rate: nan"),
        ({"term_months": None}, "term_months: this is missing"),
        ({"term_months": 12, "maturity_date": "2030-01-01"}, "given twice"),
        ({"term_months": 100, "frequency": 4}, "not a whole number of payments"),
        ({"repayment": "anuity"}, 'Did you mean "annuity"'),
        ({"exercise": "sometimes"}, "anytime, payment-dates, none"),
        ({"amortization_months": 60}, "at least the term"),
        ({"maturity_date": "2020-01-01"}, "before the valuation date 2025-06-30"),
        ({"maturity_date": "2030-02-30"}, "not a date"),
        ({"penalty": "1% free:10%", "age_months": 5}, "original_balance"),
        ({"schedule": pp.Schedule(times=[1], principal=[90])}, "repays 90.00, but the balance"),
    ],
)
def test_bad_loans(terms, message):
    with pytest.raises(pp.InputError, match=message):
        pp.price(loan(**terms), CURVE, LOGNORMAL)


def test_a_book_names_its_bad_loan():
    with pytest.raises(pp.InputError, match=r'loan "y", rate: 6.5 .*1 more like this'):
        pp.Book(id=["x", "y", "z"], balance=1, rate=[0.05, 6.5, 7], term_months=12)
    with pytest.raises(pp.InputError, match='Did you mean "penalty"'):
        pp.Book(balance=1, rate=0.05, term_months=12, penality=0.01)


def test_loans_are_taken_while_another_thread_first_asks_for_the_ids(monkeypatch):
    book = pp.Book(balance=[100, 200, 300], rate=0.05, term_months=12)
    take = columns.take

    def interrupted(column, rows):
        assert len(book.id) == 3
        return take(column, rows)

    monkeypatch.setattr(columns, "take", interrupted)
    taken = book.take([2])
    assert (list(taken.id), list(taken.balance)) == (["3"], [300])
