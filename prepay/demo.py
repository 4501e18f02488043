"""A made-up book, curve and prepayment history, for the demo and the examples."""

import numpy as np
import pandas as pd

from loanbook import Book, Loan
from loanbook.loan import as_book
from montecarlo import Sherris, cash_flows
from termstructure import Curve


def demo_curve() -> Curve:
    """Return a made-up curve of continuous zero rates from 3.9% to 4.8%, dated 2025-06-30."""
    rates = {"6M": 0.039, "1Y": 0.039, "2Y": 0.0395, "5Y": 0.041, "10Y": 0.044, "30Y": 0.048}
    return Curve.from_zero_rates(rates, list(rates.values()), date="2025-06-30")


def demo_book() -> Book:
    """Return seven made-up loans and a deposit that show the main kinds of contract."""
    return as_book(
        [
            Loan(id="new-30y", balance=400_000, rate=0.06, term_months=360, spread=0.01),
            Loan(id="low-coupon", balance=310_000, rate=0.03, term_months=312, spread=0.01),
            Loan(id="high-coupon", balance=250_000, rate=0.08, term_months=336, spread=0.01),
            Loan(
                id="dated-15y", balance=180_000, rate=0.054, maturity_date="2039-03-15", spread=0.01
            ),
            Loan(
                id="linear",
                balance=220_000,
                rate=0.05,
                term_months=240,
                repayment="linear",
                penalty="2%",
            ),
            Loan(
                id="balloon",
                balance=900_000,
                rate=0.062,
                term_months=102,
                amortization_months=282,
                age_months=18,
                penalty="5-4-3-2-1",
                exercise="payment-dates",
                spread=0.015,
            ),
            Loan(
                id="locked-bullet",
                balance=500_000,
                rate=0.056,
                term_months=120,
                repayment="bullet",
                frequency=2,
                lockout_months=60,
                spread=0.01,
            ),
            Loan(
                id="deposit-5y",
                balance=600_000,
                rate=0.037,
                term_months=60,
                repayment="bullet",
                penalty="months-of-interest:6",
                side="liability",
            ),
        ]
    )


def demo_history(seed: int = 0) -> "tuple[pd.DataFrame, pd.Series[float]]":
    """Return made-up monthly balances of twelve pools of 20,000 loans, and their market rates.

    The loans prepay at random by `Sherris(scale=0.011, shape=1.6, boost=1.2, threshold=0.008,
    exhaustion=0.025, burnout=0.8)`.
    """
    model = Sherris(
        scale=0.011, shape=1.6, boost=1.2, threshold=0.008, exhaustion=0.025, burnout=0.8
    )
    dates, months = (
        pd.date_range("2008-01-15", periods=205, freq=pd.DateOffset(months=1)),
        np.arange(205),
    )
    rates, rng = 0.068 - 0.00017 * months + 0.007 * np.sin(months / 7), np.random.default_rng(seed)
    pools = []
    for number in range(12):
        seen = slice(7 * number, 7 * number + 121)
        rate = round(rates[seen][0] + 0.005 * (number % 4), 3)
        # A curve whose one-month forward rates are the market's makes the pool live through them.
        logs = -np.cumsum(rates[seen]) / 12
        curve = Curve.from_discount_factors(
            months[1:122] / 12, np.exp(logs), date=dates[seen][0].date()
        )
        loan = Loan(balance=4e9, rate=rate, term_months=360)
        flows = cash_flows(
            loan, curve, prepayment=model, refinancing_tenor="1M", refinancing_spread=0
        )
        counts = [20_000]
        for cpr in flows["cpr"][:120]:
            counts.append(rng.binomial(counts[-1], (1 - cpr) ** (1 / 12)))
        scheduled = np.append(loan.balance, loan.cash_flows()["balance"][:120])
        columns = {"date": dates[seen], "balance": scheduled * counts / counts[0], "rate": rate}
        ages = {"age_months": months[:121], "term_months": 360 - months[:121], "loans": counts}
        pools.append(pd.DataFrame({"id": f"pool-{number + 1}", **columns, **ages}))
    return pd.concat(pools, ignore_index=True), pd.Series(rates, dates, name="market_rate")
