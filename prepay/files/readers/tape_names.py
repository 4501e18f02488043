"""The headings and publishers' layouts by which a loan tape is known."""

from loanbook.book import COLUMNS
from prepay.files.parsing.header import Kind, Layout

_MONTH, _DAY = r"\d\d?/\d{4}", r"\d\d?/\d\d?/\d{4}"

FREDDIE_MAC = Layout(
    "Freddie Mac origination",
    range(25, 36),
    {
        2: "first_payment_date",
        4: "maturity_date",
        11: "original_balance",
        13: "rate",
        16: "rate_type",
        20: "id",
        22: "original_term_months",
    },
    {2: r"\d{6}", 4: r"\d{6}"},
)
FANNIE_MAE = Layout(
    "Fannie Mae acquisition",
    range(22, 28),
    {
        1: "id",
        4: "rate",
        5: "original_balance",
        6: "original_term_months",
        7: "origination_date",
        8: "first_payment_date",
        22: "rate_type",
    },
    {7: f"({_MONTH})?", 8: _MONTH},
)
FANNIE_MAE_PERFORMANCE = Layout(
    "Fannie Mae performance",
    range(28, 34),
    {1: "id", 2: "date", 4: "rate", 5: "balance", 6: "age_months", 7: "term_months", 13: "status"},
    {2: _DAY},
)

ID = (
    "loan_id id_loan loan_number loan_no loan_num loan_nr loan_identifier loan_sequence_number "
    "loan_ref loan_reference account_id account_number account_no contract_id contract_number "
    "contract_no position_id identifier reference ref loan account"
)
BALANCE = (
    "current_balance outstanding_balance current_upb current_actual_upb unpaid_principal_balance "
    "current_principal_balance outstanding_principal_balance principal_balance unpaid_balance "
    "remaining_balance balance_outstanding outstanding_principal principal_outstanding "
    "current_principal remaining_principal unpaid_principal outstanding_amount amount_outstanding "
    "current_loan_balance loan_balance curr_balance curr_bal cur_bal current_face upb outstanding "
    "bal principal notional"
)
RATE = (
    "current_rate current_interest_rate interest_rate note_rate coupon_rate coupon gross_coupon "
    "gross_rate loan_rate contract_rate nominal_rate annual_rate annual_interest_rate fixed_rate "
    "int_rate wac orig_int_rt orig_rate original_interest_rate original_rate"
)
TERM = (
    "remaining_term rem_term remaining_months months_remaining months_left months_to_maturity "
    "remaining_months_to_maturity term_remaining term_left remaining_maturity_months residual_term "
    "wam maturity_months loan_term tenor"
)
AGE = "loan_age seasoning months_on_book wala"

WORDING = {name: "" for name in COLUMNS if name != "schedule"} | {
    "id": ID,
    "balance": BALANCE,
    "rate": RATE,
    "term_months": f"{TERM} term months years",
    "maturity_date": "maturity dt_matr final_maturity mat_date date_of_maturity end_date matures",
    "origination_date": "orig_date origination originated issue_d issue_date start_date note_date",
    "age_months": f"{AGE} age",
    "frequency": "payment_frequency payments_per_year pay_frequency freq",
    "repayment": "repayment_type repayment_method repayment_style amortization_type "
    "amortisation_type amrtzn_type",
    "amortization_months": "amortisation_months amortization_term amortisation_term amort_term "
    "amortization_period amortisation_period amort_months",
    "interest_only_months": "io_months io_term io_period interest_only_period interest_only_term",
    "lockout_months": "lockout lockout_period lockout_term",
    "day_count": "day_count_convention day_count_basis",
    "exercise": "exercise_style exercise_type",
    "penalty": "prepayment_penalty prepay_penalty prepayment_fee early_repayment_charge",
    "original_balance": "orig_upb original_upb orig_balance orig_bal original_loan_amount "
    "original_amount original_principal original_principal_balance loan_amnt",
    "refinancing_cost": "refi_cost refinance_cost refinancing_costs",
    "spread": "discount_spread",
    "market_price": "clean_price mkt_price price",
    "servicing": "servicing_fee servicing_rate servicing_fee_rate",
    "delay_days": "payment_delay_days payment_delay delay",
    "side": "asset_liability asset_or_liability",
    # These are not a loan's fields. They give its terms today, or show that it cannot be priced.
    "original_term_months": "original_term orig_term orig_loan_term original_loan_term orig_trm",
    "first_payment_date": "dt_first_pi first_payment first_pay_date frst_dte",
    "status": "loan_status",
    "rate_type": "interest_rate_type interest_type fixed_floating fixed_or_floating fixed_variable "
    "coupon_type prod_type",
}
_LAST_RESORTS = {
    "id": "ローン番号 契約番号",
    "balance": "残高 現在残高 loan_amount principal_amount amount",
    "rate": "金利 利率 apr interest",
    "term_months": "残存期間",
    "maturity_date": "満期日 最終返済日",
}
WORDING |= {name: f"{WORDING[name]} {others}" for name, others in _LAST_RESORTS.items()}

VAGUE = (
    "term loan_term tenor months years maturity end_date start_date issue_date age price delay freq"
)
"""Headings that are also used for other things, such as a borrower's age or a house's price."""

WORDS = {
    "repayment": {
        "annuity": "frm amortizing amortising level_payment level_pay 元利均等",
        "linear": "straight_line equal_principal 元金均等",
        "bullet": "interest_only",
    },
    "exercise": {"anytime": "american", "payment-dates": "bermudan"},
    "side": {"asset": "assets a", "liability": "liabilities l"},
    "frequency": {
        "1": "annual annually yearly a y",
        "2": "semiannual semiannually half_yearly s",
        "4": "quarterly q",
        "12": "monthly m",
        "26": "fortnightly biweekly",
        "52": "weekly w",
    },
}
"""By column, the other usual words for each entry."""

TAPE = Kind(
    lambda names: bool({"balance", "rate", "original_balance"} & set(names)),
    WORDING,
    (FREDDIE_MAC, FANNIE_MAE, FANNIE_MAE_PERFORMANCE),
    tabs="tape|loan|book|portfolio|position",
    may_skip=True,
    optional=set(COLUMNS) - {"id", "balance", "rate", "schedule"},
)
