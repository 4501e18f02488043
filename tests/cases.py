"""Markets, loans and expected figures that several test files use."""

import numpy as np

import prepay as pp

# Sherris, Pricing and Hedging Loan Prepayment Risk, section 3.1.
SHERRIS_YIELDS = (
    np.array([6.65, 6.58, 6.53, 6.5, 6.44, 6.41, 6.39, 6.39, 6.38, 6.4, 6.42, 6.45]) / 100
)
SHERRIS_CURVE = pp.Curve.from_zero_rates(
    np.arange(1, 13) / 12, SHERRIS_YIELDS, compounding="semiannual"
)
SHERRIS_MODEL = pp.Lognormal(vol=0.21)
SHERRIS_LOAN = pp.Loan(balance=10_000, rate=0.0636426927, term_months=12, repayment="bullet")

# Made-up loans, and their figures in the limit of small steps from a separate fine-grid pricer.
CURVE = pp.Curve.from_zero_rates(
    [1, 2, 5, 10, 30], [0.04, 0.041, 0.043, 0.046, 0.049], date="2025-06-30"
)
BOOK = pp.Book(
    id=list("ABCDEF"),
    balance=100,
    rate=[0.055, 0.055, 0.03, 0.045, 0.0425, 0.065],
    term_months=[360, 360, 300, 120, 60, 102],
    repayment=["annuity", "annuity", "annuity", "linear", "bullet", "bullet"],
    age_months=[0, 0, 60, 0, 0, 18],
    exercise=["payment-dates", "anytime", "anytime", "payment-dates", "anytime", "payment-dates"],
    lockout_months=[0, 0, 0, 0, 0, 24],
    penalty=[None, None, None, None, None, "5-4-3-2-1"],
    spread=[0, 0.0075, 0, 0, 0, 0.012],
)
NO_OPTION = [109.02484961, 100.23051361, 83.62998117, 100.40809207, 99.78342328, 105.28788982]
CONVERGED = {
    pp.HullWhite(0.01, 0.03): {
        "value": [97.9773, 94.0148, 82.1810, 98.5267, 98.0522, 100.7653],
        "duration": [4.281, 6.430, 8.643, 2.525, 2.799, 3.572],
        "convexity": [-345.7, -179.4, 22.2, -148.0, -137.5, -156.1],
    },
    pp.BlackKarasinski(0.22, 0.05): {
        "value": [98.4061, 94.9860, 83.1307, 98.6805, 98.2431, 100.8710],
        "duration": [4.450, 6.954, 9.497, 2.709, 3.012, 3.972],
        "convexity": [-449.9, -209.7, 85.1, -165.8, -148.4, -163.8],
    },
    pp.Normal(0.008): {
        "value": [98.2731, 94.2233, 82.2503, 98.8198, 98.3840, 101.2540],
        "duration": [4.234, 6.569, 8.729, 2.509, 2.819, 3.525],
        "convexity": [-395.2, -183.9, 29.2, -184.8, -169.0, -186.6],
    },
    pp.Lognormal(0.18): {
        "value": [97.7980, 94.1832, 82.8008, 98.7995, 98.4284, 101.0377],
        "duration": [5.089, 7.201, 9.353, 2.707, 3.008, 3.966],
        "convexity": [-377.8, -156.1, 81.6, -183.1, -168.5, -174.7],
    },
}
MODELS = list(CONVERGED)
HULL_WHITE, LOGNORMAL = MODELS[0], MODELS[3]


def model_name(model):
    return model.name


def loan(**terms):
    """A loan of 100 at 5% for ten years, unless `terms` say otherwise."""
    has_term = {"maturity_date", "schedule"} & terms.keys()
    return pp.Loan(
        **{"balance": 100, "rate": 0.05, "term_months": None if has_term else 120, **terms}
    )
