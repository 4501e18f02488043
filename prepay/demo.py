"""A made-up book and curve, for the demo and the examples."""

from loanbook import Book, Loan
from loanbook.loan import as_book
from termstructure import Curve


def demo_curve() -> Curve:
    """A made-up curve of continuous zero rates from 3.9% to 4.8%, dated 2025-06-30."""
    rates = {"6M": 0.039, "1Y": 0.039, "2Y": 0.0395, "5Y": 0.041, "10Y": 0.044, "30Y": 0.048}
    return Curve.from_zero_rates(rates, list(rates.values()), date="2025-06-30")


def demo_book() -> Book:
    """Seven made-up loans and a deposit that show the main kinds of contract."""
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
