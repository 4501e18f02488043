"""The terms of a contract that change its value, and that the engines do not price.

A row that has such a term is a bad row, and `--ignore COLUMN` is the way on. To price a term, move
its entry's headings to `tape_names.WORDING`: a column that a reader reads is not looked at here.
"""

import datetime as dt
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np

from loanbook.book import Book
from prepay.files.parsing import cells
from prepay.files.parsing.headings import column_name
from prepay.files.parsing.reading import UnclearError
from prepay.files.readers.first_periods import INTEREST_ONLY_ENDS
from prepay.files.readers.instalments import left_at_maturity
from prepay.files.readers.originations import months_between
from prepay.files.readers.tape_words import usual_word
from prepay.files.sheet import Sheet
from termstructure.units import NUMBER

_BLANK = r"-+|\.|#?n/?a|null|nan|nap|nav|unknown|not applicable"
_ZERO = r"[$€£]? ?(0+[.,]?|[.,]0)0* ?(%|bps?|m|y|months?|days?|€)?"
_NOTHING = rf"{_BLANK}|{_ZERO}|n|no|non|nein|f|false|none|nil"
AT_PAR = rf"{_NOTHING}|open|o(\(\d+\))?|par|free(ly prepayable)?|no[ _-]?(ppp|prepay\w*|penalty).*"
NO_INDEX = rf"{_NOTHING}|fix(ed)?([ _-]rate)?|frm"
NO_LIMIT = rf"{NO_INDEX}|(9{{2,}}([.,]9*0*)?|100([.,]0*)?) ?%?"
_YES = rf"{_BLANK}|y|yes|t|true|1(\.0)?|ja|oui|any ?time|allowed"

_FLOATS = (
    r"(float(ing|er)?|variable|variabel|variabile|adjustable|tracker|arm)([ _-]rate)?|変動(金利)?"
)
SAYS_FIXED = r"f|fx|frm|fxrl|fix(ed|e)?([ _-]?rate)?|fest|fij[oa]|fisso|vast|固定(金利)?"
FULL_DATE = r"\d{4}-\d\d-\d\d.*|\d\d?[/.]\d\d?[/.]\d{4}"

_PREFIX = re.compile(r"^(is|has|flag|orig|original|current|curr|cur|rem|remaining|loan|arm)_")
_SUFFIX = re.compile(
    r"_(flag|flg|ind|indicator|yn|y_n|type|code|cd|desc|description|string|text|terms?|period|"
    r"months?|mos|days|years|amount|amt|percent|pct|up|end|expiry|expiration|date|dt|schedule|"
    r"structure|option|provisions?|loan|unused|required|until|bis|monate|p_a|\d)$"
)


def every_heading(*choices: str) -> str:
    """Return every heading that is made of one word from each choice, where `-` is no word."""
    words = product(*map(str.split, choices))
    return " ".join("_".join(word for word in each if word != "-") for each in words)


@dataclass(frozen=True)
class Term:
    """A term of a contract, and how a tape shows that a loan has it.

    Attributes:
        name: The column that holds the term, or would if it were priced.
        meaning: What a message calls it.
        headings: Its usual headings. Words such as `flag`, `type` or `months` may be added to them.
        harmless: The pattern of the cells that change nothing, in any letter case. It is None if
            the term has no headings.
        stated_by: The priced columns that spell the term out. A row that fills one is in order.
            `bullet`, `locked`, `schedule` and `as often` stand for what the loan itself is or does.
        lapses: Whether a date in the column is harmless once it is `past`, or if it is not before
            the `maturity`, or in `either` case.
        applies_to: Whether the term matters on `any` row, on a row that is not said to be fixed,
            or only on one that is known to be `floating`.
        mentions: The pattern of words that give the term away in any other heading.
        entries: The pattern of cells that give the term away under any heading.
        only: The pattern of the cells that show the term, if most under its headings do not.
        unless: The pattern of cells that, if they fill a column, show that its heading means
            something else.
    """

    name: str
    meaning: str
    headings: str
    harmless: str | None = _NOTHING
    stated_by: tuple[str, ...] = ()
    lapses: Literal["", "past", "maturity", "either"] = ""
    applies_to: Literal["any", "not fixed", "floating"] = "any"
    mentions: str = ""
    entries: str = ""
    only: str = ""
    unless: str = ""

    @cached_property
    def spellings(self) -> frozenset[str]:
        """The headings without their underscores."""
        return frozenset(self.headings.replace("_", "").split())


_PREPAY = "prepayment prepay ppmt early_repayment early_redemption early_termination early_payoff"
_PROTECTION = ("penalty", "lockout_months", "exercise")
_LOCKED = r".*(lockout|defeasance|\(\d+\)).*"
"""A penalty that says when a loan is locked out."""
HAS_END = r".*(until:|\(\d+\)).*|[\d.]+%?([-/,] ?[\d.]+%?){2,}.*|\d%?[-/]\d%?"
"""A penalty that says how long it lasts."""
_LEVEL = r"(fully[ _-])?amorti[sz]ing|annuity|level( pay(ment)?)?|standard|normal|regular"
_FIXED_PERIOD = ("next_reset_months", "next_reset_date", "initial_fixed_months")
_SHAPES = ("repayment", "amortization_months", "original_amortization_months", "payment")
_SHAPED = (*_SHAPES, "bullet", "schedule")
_LASTS = re.compile(r"(^|_)(ends?|expir\w*|until|term|period|months|mos|years)(_|$)")
UNPRICED_TERMS = (
    Term(
        "penalty",
        "a lockout",
        every_heading(_PREPAY, "lockout lock_out")
        + " lockout lock_out locked_out hard_lockout lock_in non_call no_call noncallable "
        "first_call lo_months closed_period sperrfrist",
        AT_PAR,
        ("lockout_months", "exercise", "locked"),
        "past",
        mentions="lock_?out|non_?call",
    ),
    Term(
        "penalty",
        "call protection",
        "yield_maintenance ym make_whole makewhole make_whole_call make_whole_spread",
        AT_PAR,
        ("penalty", "exercise"),
        "past",
        mentions="yield_?maint|yld_?maint|make_?whole",
        unless=r"(19|20)\d\d-?\d\d",  # YM may be the year and month
    ),
    Term(
        "penalty",
        "call protection",
        every_heading(_PREPAY, "provision protection restriction terms string description")
        + " call_protection call_provision defeasance defeasible defeased next_call call_date "
        "call_schedule call_price call_premium callable open_period open_prepayment_date "
        "prepayment_open_date call_prot call_terms call_type open_payments par_call call_option "
        "call_style call_frequency embedded_option optionality",
        AT_PAR,
        _PROTECTION,
        "past",
        mentions="defeas|call_?protect|prepay.*(provision|protect|restrict)",
        entries=r"(.*[^a-z])?(lo?|d|def|ym\d*|grtr.*) ?\(\d+\).*|nc[ -]?\d\d?|ym\d|defeasance|"
        r"yield[ _-]maint(enance)?|make[ _-]?whole( call)?|lock(ed)?[ _-]?out|(non[ _-]?)?callable|"
        r".*(fixed|variable|year|yr)[ ,_-]+closed|closed[ ,_-]+(fixed|variable|term|mortgage).*",
    ),
    Term(
        "penalty",
        "a prepayment penalty",
        every_heading(_PREPAY, "penalty penalties premium charge charges fee pnlty")
        + " penalty ppp ppm pp_penalty ppmt_flg erc break_cost break_costs break_fee breakage "
        "breakage_fee exit_fee redemption_penalty early_withdrawal_penalty withdrawal_penalty "
        "step_down redemption_fee redemption_charge termination_fee foreclosure_charge "
        "foreclosure_charges preclosure_charges vfe boeterente comisión_de_cancelación "
        "comision_de_cancelacion prepay_term prepay_months prepay_period prepay_code pp_term "
        "prepayment_term prepayment_period boete early_settlement",
        AT_PAR,
        ("penalty",),
        "past",
        mentions="penalt(y|ies)|(^|_)(ppp|erc)(_|$)|break_?(age|cost|fee)|"
        "(prepay|early_(re|settle|term|pay|exit|clos)|(pre_?|fore)closure|^exit_).*"
        "(premium|charge|fee|pen|indemn|compens)|indemnit.*rembours|"
        "vorf(ä|ae)lligkeit|rembours.*anticip|(amortiza|cancela|estinzione).*anticipa|"
        "繰上.*(手数料|違約金)",
    ),
    Term(
        "penalty",
        "a limit on prepayment",
        "prepayment prepay ira",
        rf"{AT_PAR}|{_YES}|full|partial|voluntary",
        _PROTECTION,
        unless=rf"{_NOTHING}|{_YES}|{FULL_DATE}|[$€£]?[\d.,]+|(cpr|psa|smm).*",  # money, or a speed
    ),
    Term(
        "exercise",
        "a bar on prepayment",
        every_heading(_PREPAY, "allowed permitted right option")
        + " prepayable open_to_prepay can_prepay early_repayment open_closed open_or_closed",
        f"{_YES}|o|open|permitted",
        _PROTECTION,
        unless=r"[$€£]?(\d+[.,]\d\d|[\d,]{3,}(\.\d+)?)|0",  # money that was paid
    ),
    Term(
        "interest_only_months",
        "an interest-only period",
        "interest_only int_only io i_o partial_io full_io "
        "amortization_start amortisation_start first_principal_payment "
        "tilgungsfrei tilgungsfreie tilgungsfreie_jahre carencia différé differe principal_grace "
        "principal_holiday capital_holiday 据置期間",
        stated_by=(
            "interest_only_months",
            "original_interest_only_months",
            *INTEREST_ONLY_ENDS,
            "bullet",
        ),
        lapses="past",
        mentions="interest_?only|(^|_)io(_|$)|grace.*(months|years)",
        entries=r"(partial |full )?interest[ _-]?only.{0,30}|(partial|full) io",
    ),
    Term(
        "amortization_months",
        "a balloon",
        "balloon balloon_payment balloon_balance maturity_balance balance_at_maturity "
        "residual_value restwert schlussrate gfv gmfv maturity_ard_balance",
        stated_by=("amortization_months", "original_amortization_months", "bullet", "payment"),
        mentions="balloon",
        entries="balloon",
    ),
    Term(
        "repayment",
        "another way of repayment",
        "bullet part_and_part part_part tilgungssatz anfängliche_tilgung anfangstilgung",
        stated_by=_SHAPED,
        entries=r"bullet|endfällig|aflossingsvrij|part (and|&) part|non[ _-]?amorti[sz]ing|"
        r"(bank)?spaar(hypotheek)?",
    ),
    Term(
        "repayment",
        "another way of repayment",
        "amortizing amortising amortization amortisation amort amrt",
        f"{_YES}|{_LEVEL}",
        _SHAPED,
        unless=r"0|[$€£]?-?(\d+[.,]\d\d|[\d,]{4,}(\.\d+)?)",  # money that was paid
    ),
    Term(
        "frequency",
        "another frequency of payments",
        every_heading(
            "interest interest_payment coupon int_pay principal billing", "frequency freq"
        ),
        _BLANK,
        ("as often",),
    ),
    Term(
        "flat_rate",
        "interest that is not charged on the balance",
        "",
        entries=r"rule[ _-]of[ _-]78'?s?|add[ _-]?on interest|flat[ _-](rate|interest)|"
        "pre-?computed",
    ),
    Term(
        "flat_rate",
        "interest that is not charged on the balance",
        "rate_method interest_method interest_calculation_method",
        only="flat|add[ _-]?on",
    ),
    Term(
        "term_months",
        "another end than maturity",
        "ard anticipated_repayment extension_options extension_option renewal_date",
        lapses="either",
    ),
    Term(
        "share",
        "a share of the loan",
        "participation ownership_share percent_owned pct_owned share_owned our_share",
        rf"{_NOTHING}|(1|100)([.,]0*)? ?%?",
        unless=r"[^0-9]*",
    ),
    Term(
        "indexation",
        "a balance that grows",
        "pik pik_rate pik_interest indexation inflation_linked index_linked cpi_linked",
    ),
    Term(
        "notice_months",
        "a notice period",
        every_heading(f"- {_PREPAY} call withdrawal redemption", "notice")
        + " kündigungsfrist kuendigungsfrist préavis preavis preaviso preavviso opzegtermijn",
        stated_by=("notice_months", "notice_days"),
        unless=FULL_DATE,  # the day of a letter
        mentions="notice_(period|months|days)|(months|days)_(of_)?notice",
    ),
    Term(
        "allowance",
        "a yearly allowance",
        every_heading(f"- {_PREPAY} overpayment annual yearly annual_overpayment free", "allowance")
        + " prepayment_privilege annual_prepayment_privilege overpayment_limit free_prepayment "
        "penalty_free penalty_free_prepayment sondertilgung sondertilgungsrecht boetevrij "
        "free_prepay annual_free free_repayment free_partial_prepayment annual_lump_sum "
        "annual_overpayment",
        stated_by=("allowance",),
        mentions="(overpay|prepay|repay|lump_sum).*(allowance|limit|privilege)|sondertilg|"
        "(overpay|lump_sum|curtailment).*(allowed|permitted)|(boete|vergoedings)_?vrij",
    ),
    Term(
        "allowance",
        "a yearly allowance",
        "overpayment overpayments",
        stated_by=("allowance",),
        unless=r"0|[$€£]?(\d+[.,]\d\d|[\d,]{3,}(\.\d+)?)",  # money that was paid
    ),
    Term(
        "option_holder",
        "an option that is not the customer's",
        "puttable putable put_date put_option",
        rf"{_NOTHING}|customer|borrower|client",
        ("option_holder",),
    ),
    Term(
        "index",
        "a floating rate",
        "rate_index index_name index_type index_code index_description arm_index reference_rate "
        "reference_index interest_rate_index benchmark_index floating_index",
        NO_INDEX,
        ("index",),
    ),
    Term(
        "index",
        "a floating rate",
        "referenzzins",
        NO_INDEX,
        ("index",),
        applies_to="not fixed",
        entries=r"(prime|p) ?[-+] ?[\d.]+%?|svr|"
        r"(\d+ ?m[ _-]?)?([a-z]{3}[ _-]|term )?(sofr|(eur|l|t|st|n|w)ibor|[e€]str|saron)"
        r"([ _-]?\d+ ?[my])?( ?\+.*)?",
    ),
    Term(
        "index",
        "a floating rate",
        "base_rate benchmark benchmark_rate rate_basis",
        stated_by=("index",),
        applies_to="not fixed",
        only=r".*(prime|base|bank rate|mclr|repo|svr|ibor|sofr|sonia|[e€]str|saron|corra).*",
    ),
    Term(
        "next_reset_months",
        "a floating rate after a fixed period",
        "",
        stated_by=_FIXED_PERIOD,
        entries=r"\d\d?/\d\d? (\w+ )?arm|arm \d\d?/\d\d?",
    ),
    Term(
        "reset_months",
        "a floating rate",
        "is_fixed fixed_flag fixed_rate_flag fixed_rate_indicator fixed_indicator is_fixed_rate",
        rf"{_YES}|{SAYS_FIXED.removeprefix('f|')}",
        ("reset_months",),
    ),
    Term(
        "reset_months",
        "a floating rate",
        "floating floater arm adjustable variable floating_rate variable_rate adjustable_rate "
        "reset_months reset_period "
        + every_heading(
            "reset rate_reset repricing reprice rate_adjustment interest_rate_adjustment",
            "frequency freq",
        ),
        NO_INDEX,
        ("reset_months",),
    ),
    Term(
        "next_reset_months",
        "a floating rate after a fixed period",
        every_heading(
            "next first months_to months_to_next",
            "reset rate_reset repricing reprice rate_change rate_adjustment "
            "interest_rate_adjustment",
        )
        + " reset_date rate_reset_date repricing_date fixed_rate_end fixed_rate_expiry fixed_until "
        "fixed_period fixed_rate_period initial_fixed_period initial_fixed_rate_period "
        "reversion_date reversion_rate revert_rate teaser teaser_rate zinsbindung "
        "zinsbindungsende fixed_end fix_end fix_expiry fixed_expiry deal_end_date product_end_date "
        "follow_on_rate next_rate_review rate_review_date renteherzieningsdatum fixed_to "
        "fixed_rate_term rate_fixation roll_date svr",
        NO_INDEX,
        _FIXED_PERIOD,
        "maturity",
        mentions=r"^(?!.*(last|prev|prior|lock))(.*(^|_)(reset|repric\w*|interest_revision)_(date|dt)|"
        r".*(fixed|fixation|product|deal|initial_rate|^rate)_.*(end$|end_date|expir|until|matur)|"
        r"end_of_fix|.*zins(bindung|festschreibung|anpassung)|.*rente_?vast|.*(^|_)rvp$|"
        r"rever(sion|t))",
    ),
    Term(
        "next_reset_months",
        "a floating rate after a fixed period",
        "fixed_term",
        stated_by=_FIXED_PERIOD,
        lapses="maturity",
        only=r"[1-9]\d.*|[2-9].*",  # a yes or a 1 says only that the loan has a term
    ),
    Term(
        "margin",
        "a floating rate's margin",
        "margin gross_margin mortgage_margin index_margin rate_margin interest_rate_margin "
        + every_heading("spread margin", "over to", "prime base base_rate sofr euribor libor"),
        NO_INDEX,
        ("margin",),
        applies_to="not fixed",
    ),
    Term(
        "rate_floor",
        "a floor on the rate",
        every_heading("rate interest_rate life lifetime life_rate lifetime_rate", "floor")
        + " floor floor_rate min_rate minimum_rate min_interest_rate minimum_interest_rate",
        NO_INDEX,
        ("rate_floor",),
        applies_to="not fixed",
    ),
    *(
        Term(
            name,
            "a cap on the rate",
            every_heading(kinds, "- rate interest_rate adjustment", "cap caps ceiling")
            + f" {others}",
            NO_LIMIT,
            (name,),
            applies_to="not fixed",
            mentions="(rate|life|lifetime|periodic|interest|coupon)_(cap|ceiling)s?(_|$)",
        )
        for name, kinds, others in (
            ("first_cap", "first initial", ""),
            ("periodic_cap", "periodic period per subsequent annual", ""),
            (
                "rate_cap",
                "- life lifetime strike",
                every_heading("- life lifetime", "max maximum", "rate interest_rate")
                + " rate_max cap_strike zinsobergrenze zinscap taux_plafond 上限金利",
            ),
        )
    ),
    Term("payment_cap", "a cap on the payment", "payment_cap", NO_LIMIT, applies_to="not fixed"),
    # A property's capitalisation rate has the same heading.
    Term(
        "rate_cap", "a cap on the rate", "cap_rate", NO_LIMIT, ("rate_cap",), applies_to="floating"
    ),
    Term(
        "step_rate",
        "a rate that steps",
        "step_rate step_up step_up_rate step_coupon rate_step step_date next_rate",
        stated_by=("rate_steps",),
    ),
    Term(
        "payment_holiday",
        "payments that are put off",
        "payment_holiday moratorium negative_amortization negative_amortisation neg_am negam "
        "deferment deferral_months",
        lapses="past",
    ),
    Term(
        "extra_payment",
        "a regular overpayment",
        every_heading("regular monthly scheduled recurring", "overpayment extra_payment")
        + " extra_payment extra_principal additional_principal",
        stated_by=("payment",),
    ),
    Term(
        "deferred_balance",
        "a balance that bears no interest",
        "deferred_balance deferred_upb deferred_principal deferral_amount total_deferral_amount "
        "non_interest_bearing_upb non_int_brng_upb forbearance_amount forborne_principal "
        "principal_forbearance offset_balance",
    ),
)
_NO_TERM = re.compile(
    r"(^|_)(paid|collected|received|income|proceeds|waived|accrued|ytd|late|arrears|overdue|past_due|"
    r"loss(es)?|count)(_|$)|penalty_(interest|rate)"
)
"""Headings that mention a term only to record money that has changed hands, or is overdue."""


def _stems(name: str) -> Iterator[str]:
    """Yield a heading, and then what is left as words such as `flag` are taken off its ends."""
    while True:
        shorter = name
        yield shorter.replace("_", "")
        while (cut := _PREFIX.sub("", shorter)) != shorter:
            yield (shorter := cut).replace("_", "")
        if name == (name := _SUFFIX.sub("", name)):
            return


def term_of(name: str) -> Term | None:
    """Return the term that a heading names or mentions, if there is one."""
    terms = UNPRICED_TERMS
    named = (term for stem in _stems(name) for term in terms if stem in term.spellings)
    mentioned = (term for term in terms if term.mentions and re.search(term.mentions, name))
    return next(named, None) or (None if _NO_TERM.search(name) else next(mentioned, None))


def _term_in(sheet: Sheet, name: str) -> Term | None:
    """Return the term that a heading names, or else one without headings that the cells show."""
    term = term_of(name)
    if name not in sheet.spare and (name in sheet.unread or sheet.names.count(name) > 1):
        return term
    if term and not (term.unless and cells.all_match(sheet, name, term.unless)):
        return term
    floats = "n|no|false" if name == "fixed" else _FLOATS
    is_rate_type = cells.all_match(sheet, name, f"{floats}|{SAYS_FIXED}|{_YES}")
    if is_rate_type and cells.any_match(sheet, name, floats):
        return Term("reset_months", "a floating rate", "", None, ("reset_months",), entries=floats)
    shown = (term for term in UNPRICED_TERMS if term.entries)
    term = next((term for term in shown if cells.any_match(sheet, name, term.entries)), None)
    return term and replace(term, headings="", lapses="")


def unpriced_columns(sheet: Sheet, read: Collection[str]) -> dict[str, Term]:
    """Return the term that each column holds, among the columns that are not `read`."""
    unread = [name for name in sheet.names if name not in read]
    return {name: term for name in unread if (term := _term_in(sheet, name))}


def refuse_unpriced(
    sheet: Sheet,
    read: Collection[str],
    loans: Book,
    date: dt.date | None,
    is_floating: Any = np.False_,
) -> None:
    """Report the rows that have a term which the columns that are `read` leave out."""
    terms = sheet.table.settled("terms", lambda: unpriced_columns(next(sheet.table.blocks()), read))
    for name, term in terms.items():
        if term.headings and not term.only:
            has_term = cells.filled(sheet, name) & ~cells.matching(sheet, name, term.harmless or "")
        else:
            has_term = cells.matching(sheet, name, term.only or term.entries)
        for stating in term.stated_by:
            has_term &= ~_is_stated(sheet, name, term, stating, loans, date)
        if term.applies_to == "floating":
            has_term &= is_floating
        elif term.applies_to == "not fixed" and "rate_type" in sheet:
            has_term &= ~cells.matching(sheet, "rate_type", SAYS_FIXED) | is_floating
        if term.lapses and has_term.any():
            has_term &= ~_has_lapsed(sheet, name, term, loans, date)
        if has_term.any():
            sheet.refuse(has_term, name, _problem(sheet, name, term, read))


def _is_stated(
    sheet: Sheet, name: str, term: Term, stating: str, loans: Book, date: dt.date | None
) -> Any:
    """Return the rows on which `stating` spells out the term that a column shows."""
    if stating == "bullet":
        return loans.repayment.map("bullet".__eq__)
    if stating == "schedule":
        return loans.schedule.map(bool)
    if stating == "as often":
        return _has_frequency(sheet, name, loans)
    if stating == "payment" and term.name == "amortization_months":
        return _leaves_balloon(sheet, name, loans, date)
    column = "penalty" if stating == "locked" else stating
    if column not in sheet:
        return np.False_
    if stating == "locked":
        return cells.matching(sheet, column, _LOCKED)
    if stating == "penalty" and term.headings and _LASTS.search(name):
        return cells.matching(sheet, column, f"{HAS_END}|{AT_PAR}")
    return cells.filled(sheet, column)


def _has_frequency(sheet: Sheet, name: str, loans: Book) -> Any:
    """Return which loans pay as often as a column says, in words, payments a year or months."""

    def count(entry: str | None) -> float:
        word = usual_word("frequency", entry or "")
        return float(word) if re.fullmatch(NUMBER, word) else np.nan

    counts, is_bare = cells.words(sheet, name).map(count), cells.matching(sheet, name, NUMBER)
    fits = (counts == loans.frequency) | (is_bare & (counts * loans.frequency == 12))
    return fits | (loans.repayment.map("bullet".__eq__) & ("principal" in name))


def _leaves_balloon(sheet: Sheet, name: str, loans: Book, date: dt.date | None) -> Any:
    """Return which loans' instalments leave a balloon: this column's, if it holds money."""
    left = left_at_maturity(loans, loans.payment, date)
    with sheet.gathering(quietly=True):
        stated = cells.numbers(sheet, name)
    is_other = (stated > 1) & (np.abs(stated - left) > 0.01 * left + 2 * loans.payment)
    return (left > loans.payment) & ~is_other


def _has_lapsed(sheet: Sheet, name: str, term: Term, loans: Book, date: dt.date | None) -> Any:
    heading = column_name(sheet.heading(name))
    if not re.search("date|dt$|end|expir|until|first_pay|datum|_bis$|_to$", heading):
        is_count = term.lapses == "maturity" and "next" not in heading
        is_count &= "month" in heading or "term" in heading
        if not is_count:
            return np.False_
        with sheet.gathering(quietly=True):  # fixed for as long as the loan lasts
            months = cells.numbers(sheet, name)
        return months >= loans.term_months + np.nan_to_num(loans.age_months)
    days: Any = np.full(len(sheet), np.datetime64("NaT", "D"))
    with suppress(UnclearError), sheet.gathering(quietly=True):
        days = cells.dates(sheet, name, monthly=True)
    today = np.datetime64(date, "D")
    if term.lapses != "past":
        is_after = (days >= loans.maturity_date) | (
            months_between(today, days) >= loans.term_months - 1
        )
        return is_after | ((days <= today) & (term.lapses == "either"))
    if "call" in heading and "non" not in heading and "protection" not in heading:
        return np.False_  # a past first call says nothing of the later calls' dates and prices
    return days <= today


def _problem(sheet: Sheet, name: str, term: Term, read: Collection[str]) -> str:
    way_on = f"{sheet.ignoring(name)} to value the loan without it"
    columns = [column for column in term.stated_by if column in read and "original" not in column]
    if not columns:
        return f"marks {term.meaning}, which is not priced here. Remove the row, or use {way_on}."
    return (
        f"marks {term.meaning}, which this column cannot price. State it in a column named "
        f"{columns[0]}, or use {way_on}."
    )
