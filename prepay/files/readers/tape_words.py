"""The usual words for the entries of a loan tape, such as `ANN` for an annuity."""

import re

from prepay.files.parsing.headings import column_name

WORDS = {
    "repayment": {
        "annuity": "frm amortizing amortising fully_amortizing fully_amortising level "
        "level_payment "
        "level_pay fixed_payment equal_payment equal_payments equal_instalments equal_installments "
        "equal_instalment equal_installment constant_payment conventional conventional_fixed emi "
        "ann annuities french frxx repayment capital_and_interest capital_interest p_i "
        "principal_and_interest principal_interest blended annuität annuitätisch "
        "constant_instalment constant_installment constant_annuity fixed_instalment "
        "fixed_installment equal_monthly_instalments equal_monthly_installments c_i conv_fixed "
        "annuitaet échéances_constantes echéances_constantes francés frances francese "
        "annuitätendarlehen annuiteit annuïteit annuité 元利均等",
        "linear": "straight_line equal_principal level_principal constant_principal "
        "fixed_principal "
        "constant_amortization constant_amortisation equal_principal_payments lam lin fixe serial "
        "tilgungsdarlehen amortissement_constant capital_constant "
        "italian sac ratentilgung ratendarlehen lineair linéaire 元金均等",
        "bullet": "interest_only io non_amortizing non_amortising at_maturity "
        "principal_at_maturity "
        "lump_sum principal_at_end term_bullet endfaellig "
        "pam bllt bullet_repayment bullet_payment in_fine endfällig aflossingsvrij 期日一括",
    },
    "day_count": {
        "ACT/360": "a_360 act_360 actual_360",
        "ACT/365": "a_365 a_365f act_365 act_365f actual_365 actual_365_fixed",
        "ACT/ACT": "act_act actual_actual act_act_isda actual_actual_isda",
        "30/360": "30_360 bond_basis",
        "30E/360": "30e_360 eurobond_basis",
    },
    "compounding": {
        "annual": "annually yearly",
        "semiannual": "semiannually half_yearly",
        "quarterly": "",
    },
    "exercise": {"anytime": "american", "payment-dates": "bermudan"},
    "background_penalty": {
        "yes": "y true t 1 1.0 ja oui hard hard_ppp hard_prepay hard_penalty",
        "no": "n false f 0 0.0 nein nee non none soft soft_ppp soft_prepay soft_penalty",
    },
    "side": {"asset": "assets a", "liability": "liabilities l"},
    "option_holder": {"customer": "client counterparty depositor none", "bank": "us own"},
    "frequency": {
        "1": "annual annually yearly year a y 1y 12m p1y p12m jährlich annuel annuelle anual "
        "jaarlijks yr ann",
        "2": "semiannual semiannually half_yearly half_year semi s sa h 6m p6m halbjährlich "
        "semestriel semestrielle semestral semestrale hy sema",
        "3": "4m p4m",
        "4": "quarterly quarter qtr qtrly qutr q 1q 3m p3m vierteljährlich trimestriel "
        "trimestrielle trimestral trimestrale qrt qtly",
        "6": "2m p2m",
        "12": "monthly month mth mthly mnth m 1m p1m monatlich mensuel mensuelle mensual mensile "
        "maandelijks mo mon 毎月",
        "13": "four_weekly 4w p4w",
        "24": "semimonthly twice_monthly",
        "26": "fortnightly biweekly 2w p2w 14d",
        "52": "weekly week w 1w p1w 7d",
    },
}
"""By column, the other usual words for each entry."""
_COUNT_UNIT = re.compile(r"(?<=\d)(m)(?:onths?|onthly|ths?|os?)$|(?<=\d)(y)(?:ears?|rs?)$")
_FILLER = re.compile(r"^(every|per)|(?<=[a-z])(loan|mortgage|amorti[sz]ation|repayment|l[01])$")
"""These add nothing to an entry, as in `every 3 months`, `annuity loan` and ACTUS's `P1ML0`."""


def usual_word(name: str, word: str) -> str:
    """Return prepay's word for an entry of this column, or else the entry."""
    spelt = _COUNT_UNIT.sub(r"\1\2", column_name(word).replace("_", ""))
    fits = (
        ours
        for spelling in (spelt, _FILLER.sub("", spelt))
        for ours, others in WORDS[name].items()
        if spelling in others.replace("_", "").split() or (spelling == ours != spelt)
    )
    return next(fits, word)
