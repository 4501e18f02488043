"""The headings by which a loan tape is known."""

from loanbook.book import COLUMNS
from loanbook.rate_terms import RESET_COLUMNS
from prepay.files.parsing.header import Kind
from prepay.files.readers.default_columns import DEFAULT_WORDING
from prepay.files.readers.loan_publishers import LAYOUTS
from prepay.files.readers.unpriced_terms import every_heading

ID = (
    "loan_id id_loan loan_number loan_no loan_num loan_nr loan_identifier loan_sequence_number "
    "loan_ref loan_reference account_id account_number account_no contract_id contract_number "
    "contract_no position_id id_number darlehensnummer kontonummer vertragsnummer leningnummer "
    "identifier reference ref loan account"
)
BALANCE = (
    "current_balance outstanding_balance current_upb current_actual_upb unpaid_principal_balance "
    "current_principal_balance outstanding_principal_balance principal_balance unpaid_balance "
    "remaining_balance balance_outstanding outstanding_principal principal_outstanding "
    "current_principal remaining_principal unpaid_principal outstanding_amount amount_outstanding "
    "current_loan_balance loan_balance curr_balance curr_bal cur_bal current_face upb outstanding "
    "out_prncp current_bal current_outstanding current_notional current_amount "
    "outstanding_loan_balance outstanding_loan_amount remaining_amount amount_owed "
    "current_par_bal cur_par_bal last_upb cut_off_date_balance cut_off_balance "
    "cut_off_date_principal_balance capital_balance capital_outstanding mortgage_balance "
    "restschuld restkapital schuldrest capital_restant_dû capital_restant_du bal principal "
    "notional"
)
RATE = (
    "current_rate current_interest_rate curr_rate current_int_rt last_rt current_note_rate "
    "current_gross_rate cur_gross_rate "
    "interest_rate note_rate coupon_rate coupon gross_coupon "
    "gross_rate loan_rate contract_rate nominal_rate annual_rate annual_interest_rate fixed_rate "
    "sollzins sollzinssatz nominalzins zinssatz rentepercentage "
    "int_rate borrower_rate wac orig_int_rt orig_rate original_interest_rate original_rate"
)
TERM = (
    "remaining_term rem_term remaining_months months_remaining months_left months_to_maturity "
    "remaining_months_to_legal_maturity months_to_legal_mat rem_months mths_remng "
    "remaining_loan_term remaining_tenor remaining_months_to_maturity term_remaining term_left "
    "remaining_maturity_months residual_term remaining_term_to_maturity "
    "remaining_term_to_maturity_ard rmm restlaufzeit resterende_looptijd "
    "remaining_tenure wam maturity_months loan_term tenor tenure"
)
AGE = "loan_age seasoning months_on_book wala mob months_since_origination"
REPORT_DATE = (
    "monthly_reporting_period reporting_period act_period svcg_cycle monthly_rpt_prd as_of_date "
    "as_of report_date reporting_date reporting_month report_month observation_date factor_date "
    "snapshot_date snapshot_month cut_off_date pool_cut_off_date data_cut_off_date balance_date "
    "period_end period_end_date month_end reporting_period_ending_date reporting_period_end_date "
    "stichtag 基準日"
)
EXIT_CODE = "zero_balance_code zero_bal_code cd_zero_bal"
CURRENCY = (
    "ccy currency_code ccy_code iso_currency iso_currency_code iso_currency_cd loan_currency "
    "deal_currency contract_currency currency_denomination denomination crncy curr cur währung "
    "waehrung whg waluta moeda munt devise moneda divisa valuta 通貨"
)
PAYMENT = every_heading(
    "- current curr scheduled monthly current_monthly periodic regular level contractual "
    "annual cur scheduled_monthly monthly_loan monthly_mortgage loan mortgage fixed "
    "quarterly sched contractual_monthly next contract",
    "p_i pi p_and_i principal_and_interest p_i_payment pi_payment instalment installment "
    "emi debt_service payment pmt p_i_constant",
    "- amount amt due",
) + (
    " monthly_debt_service_p_i regular_repayment contractual_monthly_subscription leistungsrate "
    "monthly_repayment repayment_amount repayment_amt annuity annuity_amount annuität "
    "annuitaet monatsrate monatliche_rate mensualité mensualite cuota cuota_mensual rata "
    "maandtermijn termijnbedrag prestação 返済額 毎月返済額"
)

RESET_WORDING = {
    "index": "rate_index index_name index_type index_code index_description arm_index "
    "reference_rate reference_index interest_rate_index benchmark_index floating_index "
    "current_interest_rate_index",
    "margin": "gross_margin mortgage_margin arm_margin index_margin rate_margin "
    "interest_rate_margin gross_mortgage_margin current_interest_rate_margin reversion_margin "
    "index_spread spread_to_index spread_over_index",
    "reset_months": "reset_period months_between_resets months_between_subsequent_payment_reset "
    + every_heading(
        "reset rate_reset repricing reprice rate_adjustment interest_rate_adjustment rate_change "
        "adjustment subsequent_reset rate_adj interest_reset interest_rate_reset "
        "current_interest_rate_reset",
        "frequency freq period interval",
    ),
    "next_reset_months": every_heading(
        "months_to months_to_next months_until_next",
        "reset roll rate_reset repricing rate_change rate_adjustment adjustment "
        "interest_rate_adjustment interest_rate_adjustment_date",
    )
    + " mtr",
    "rate_floor": every_heading("rate interest_rate life lifetime life_rate lifetime_rate", "floor")
    + " floor_rate min_rate minimum_rate min_interest_rate minimum_interest_rate "
    "life_floor_interest_rate",
    **{
        f"{name}_cap{way}": every_heading(kinds, "- rate interest_rate adjustment", ends)
        for name, kinds in (
            ("first", "first initial init"),
            ("periodic", "periodic subsequent per"),
        )
        for way, ends in (("", "cap cap_up"), ("_down", "cap_down"))
    },
    "rate_cap": every_heading("- life lifetime", "max maximum", "rate interest_rate")
    + " rate_ceiling ceiling_rate interest_rate_ceiling life_ceiling life_ceiling_interest_rate "
    "lifetime_ceiling interest_rate_cap life_cap lifetime_cap life_rate_cap lifetime_rate_cap",
    "pass_through": "",
    # These are not a loan's fields, but give them.
    "next_reset_date": every_heading(
        "next nxt",
        "reset rate_reset repricing reprice rate_change rate_adjustment adjustment "
        "interest_rate_adjustment adj rate_adj rate_chg interest_reset",
        "date dt",
    )
    + " interest_rate_change_date reversion_date fixed_rate_end_date fixed_until "
    "fixed_rate_expiry_date initial_rate_end_date first_rate_change_date first_reset_date",
    "index_floor": "benchmark_floor base_rate_floor sofr_floor libor_floor euribor_floor",
    "initial_fixed_months": "initial_fixed_period initial_fixed_rate_period initial_fixed_term "
    "months_until_first_payment_reset",
    "lifetime_increase": "lifetime_interest_rate_cap_up lifetime_cap_up life_cap_up",
    "cap_structure": "arm_cap_structure arm_caps",
}
"""The columns of a floating rate, which `resets` reads."""

WORDING = {name: "" for name in COLUMNS if name != "schedule"} | {
    **RESET_WORDING,
    "rate_steps": "coupon_steps",
    "id": ID,
    "balance": BALANCE,
    "rate": RATE,
    "term_months": f"{TERM} term months years",
    "maturity_date": "maturity dt_matr matr_dt final_maturity mat_date date_of_maturity end_date "
    "matures maturity_date_or_anticipated_repayment_date maturity_ard_date laufzeitende "
    "endfälligkeit",
    "origination_date": "orig_date origination originated issue_d issue_date issue_month "
    "disbursement_date disbursal_date funding_date funded_date date_of_origination drawdown_date "
    "disbursal_dt disbursed_on date_disbursed loan_origination_date loan_start_date loan_date "
    "auszahlungsdatum ingangsdatum date_issued orig_dte start_date note_date",
    "age_months": f"{AGE} age",
    "frequency": "payment_frequency payments_per_year pay_frequency repayment_frequency "
    "payment_freq pmt_freq pmt_frequency instalment_frequency installment_frequency pay_freq "
    "scheduled_principal_payment_frequency zahlungsrhythmus betaalfrequentie coupon_frequency "
    "coupon_freq interest_payment_frequency interest_frequency freq",
    "repayment": "repayment_type repayment_method repayment_style amortization_type "
    "amortisation_type amrtzn_type amort_type amortization_method amortisation_method "
    "repayment_profile principal_repayment_type tilgungsart payment_type",
    "amortization_months": "remaining_amortization_term remaining_amortisation_term "
    "remaining_amort rem_amort rem_am remaining_amortization_period remaining_amortisation_period "
    "remaining_amort_term rem_amort_term remaining_amortization remaining_amortisation "
    "amortisation_months amortization_term amortisation_term amort_term "
    "amortization_period amortisation_period amort_months",
    "interest_only_months": "remaining_io_term remaining_io_period remaining_io_months "
    "remaining_interest_only_period remaining_interest_only_term rem_io_term "
    "io_months_remaining io_months io_term "
    "io_period interest_only_period interest_only_term",
    "lockout_months": "lockout lockout_period lockout_term",
    "day_count": "day_count_convention day_count_basis accrual_basis "
    "interest_accrual_method accrual_method",
    "exercise": "exercise_style exercise_type",
    "penalty": "prepayment_penalty prepay_penalty prepayment_fee early_repayment_charge erc",
    "original_balance": "orig_upb original_upb org_par_bal orig_balance orig_bal "
    "original_loan_amount "
    "original_amount original_principal original_principal_balance funded_amnt loan_amnt "
    "orig_amt orig_amount initial_balance initial_principal funded_amount amount_financed "
    "original_loan_size original_face sanctioned_amount "
    "disbursed_amount amount_disbursed amount_borrowed loan_original_amount loan_amount",
    "refinancing_cost": "refi_cost refinance_cost refinancing_costs",
    "spread": "discount_spread",
    "market_price": "clean_price mkt_price price",
    "servicing": "servicing_fee servicing_rate servicing_fee_rate",
    "delay_days": "payment_delay_days payment_delay delay",
    "side": "asset_liability asset_or_liability",
    "notice_months": "notice_period prepayment_notice prepayment_notice_period prepay_notice "
    "repayment_notice call_notice call_notice_period withdrawal_notice redemption_notice "
    "months_notice months_of_notice notice kündigungsfrist kuendigungsfrist préavis preavis "
    "preaviso preavviso opzegtermijn",
    "notice_days": "notice_period_days notice_period_in_days days_notice days_of_notice "
    "prepayment_notice_days prepay_notice_days days_notice_required "
    "call_notice_days withdrawal_notice_days",
    "allowance": "overpayment_allowance annual_overpayment_allowance prepayment_allowance "
    "annual_prepayment_allowance annual_allowance yearly_allowance free_allowance "
    "prepayment_privilege annual_prepayment_privilege lump_sum_privilege overpayment_limit "
    "max_annual_overpayment percentage_of_prepayments_allowed_per_year vergoedingsvrij "
    "annual_overpayment_limit sondertilgung sondertilgungsrecht boetevrij boetevrij_aflossen",
    "option_holder": "option_owner",
    "background_penalty": "penalty_on_sale penalty_on_move penalty_on_moving movers_pay "
    "movers_pay_penalty hard_soft hard_or_soft",
    **DEFAULT_WORDING,
    # These are not a loan's fields. They give its terms today, or show that it cannot be priced.
    "original_term_months": "original_term orig_term orig_loan_term original_loan_term orig_trm "
    "original_term_to_maturity original_term_to_maturity_ard original_tenor initial_term",
    "original_amortization_months": "original_amortization_term original_amortisation_term "
    "original_amort_term orig_amort_term original_amortization original_amortisation",
    "original_interest_only_months": "original_io_term orig_io_term original_io_period "
    "original_interest_only_period original_interest_only_term",
    "payment_interval_months": "payment_frequency_months frequency_months pmt_freq_months "
    "payment_period_months months_between_payments",
    "first_payment_date": "dt_first_pi first_payment first_pay_date frst_dte first_pay "
    "first_due_date first_payment_due_date first_instalment_date first_installment_date "
    "first_pmt_date first_repayment_date 1st_payment_date 1st_pay_date first_pmt_dt first_pay_dt "
    "first_payment_dt first_emi_date date_of_first_payment repayment_start_date",
    "penalty_end_date": "",
    "penalty_term_months": "",
    "first_principal_date": "first_principal_payment_date first_pay_io "
    "first_p_i_payment_date amortization_start_date "
    "amortisation_start_date interest_only_first_principal_and_interest_payment_date",
    "interest_only_end_date": "io_end_date io_end io_expiry io_expiry_date io_expiration_date "
    "interest_only_end interest_only_until interest_only_expiry_date interest_only_expiration_date",
    "months_to_payoff": "adjusted_months_to_maturity adj_rem_months",
    "months_to_amortization": "months_to_amortisation mnths_to_amtz_io",
    "payment": PAYMENT,
    "date": f"{REPORT_DATE} month period",
    "currency": CURRENCY,
    "status": f"{EXIT_CODE} loan_status account_status contract_status status_code",
    "rate_type": "interest_rate_type interest_type fixed_floating fixed_or_floating fixed_variable "
    "coupon_type prod_type",
}
_LAST_RESORTS = {
    "id": "ローン番号 契約番号",
    "balance": "残高 現在残高 loan_amount loan_amt principal_amount amount",
    "rate": "金利 利率 current_coupon mortgage_rate cur_net_rate rente pay_rate apr interest",
    "term_months": "残存期間",
    "maturity_date": "満期日 最終返済日",
}
WORDING |= {name: f"{WORDING[name]} {others}" for name, others in _LAST_RESORTS.items()}

VAGUE = (
    "term loan_term tenor tenure months years maturity end_date start_date issue_date age price "
    "delay freq"
)
"""Headings that are also used for other things, such as a borrower's age or a house's price."""

TAPE = Kind(
    lambda names: bool({"balance", "rate", "original_balance"} & set(names)),
    WORDING,
    LAYOUTS,
    tabs="tape|loan|book|portfolio|position",
    may_skip=True,
    optional=set(COLUMNS) - {"id", "balance", "rate", "schedule", *RESET_COLUMNS}
    | {"currency", "first_principal_date", "interest_only_end_date"}
    | {"original_amortization_months", "original_interest_only_months"},
)
