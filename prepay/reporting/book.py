"""The sections on what the book holds and what it is worth."""

from typing import Any

import numpy as np
import pandas as pd

from bookrisk.book.kinds import HEDGES
from loanbook.book import UnexplainedPrices
from prepay.reporting.page import Column, Headline, Section, rounded, table
from prepay.reporting.study import Study
from prepay.wording import count_of
from termstructure.arrays import Bools, Floats, Ints

TOP = 20
_MOST_GROUPS = 15
_TERMS = {"Up to 1": 1, "1 to 3": 3, "3 to 5": 5, "5 to 10": 10, "10 to 20": 20, "Over 20": np.inf}
_TERM_COLUMNS = {
    "count": Column("Positions", ",.0f"),
    "balance": Column("Balance"),
    "rate": Column("Average rate", ".3%"),
    "years": Column("Average years left", ".1f"),
    "optional": Column("With an option", ".0%"),
}


def sides(study: Study) -> dict[str, Bools]:
    """Return the rows of totals: each side if there are several, and then the whole book."""
    is_hedge, is_asset = study.bank.is_kind(*HEDGES), study.bank.loans.sign > 0
    masks = {"Assets": is_asset & ~is_hedge, "Liabilities": ~is_asset & ~is_hedge}
    present = {name: mask for name, mask in (masks | {"Hedges": is_hedge}).items() if mask.any()}
    return (present if len(present) > 1 else {}) | {"Total": np.ones(len(study.bank), np.bool_)}


def largest(study: Study) -> tuple[Ints, str]:
    """Return the positions that are listed one by one, and a caption for them."""
    balance = study.bank.loans.balance
    if len(balance) <= TOP:
        return np.arange(len(balance)), "Every position"
    caption = f"The {TOP} largest balances, and totals over all {len(balance):,} positions"
    return np.argsort(-balance, kind="stable")[:TOP], caption


def summary(study: Study) -> Section:
    """Show counts, balances and average terms by side, by group and by the time left."""
    bank, terms, masks = study.bank, study.resolved.reset_terms, sides(study)
    balance, has_rate = bank.loans.balance, bank.has_rate | ~bank.is_kind(*HEDGES)
    has_option = np.zeros(len(bank))
    for part in study.resolved.parts:
        has_option[part.rows[part.has_option]] = 1

    def row(name: str, mask: Bools) -> dict[str, Any]:
        return {
            "name": name,
            "count": np.count_nonzero(mask),
            "balance": balance[mask].sum(),
            "rate": _average(terms.loans.rate, balance, mask & has_rate),
            "years": _average(terms.maturity, balance, mask & bank.has_term),
            "optional": _average(has_option, balance, mask),
        }

    if len(masks) > 1:
        del masks["Total"]  # balances of different sides do not add up
    totals = [row(name, mask) for name, mask in masks.items()]
    groups, edges = bank.groups, np.searchsorted([*_TERMS.values()], terms.maturity - 1e-9)
    by_group, by_term = [], []
    for side, mask in masks.items():
        prefix = f"{side}: " * (len(masks) > 1)
        codes = np.unique(groups.codes[mask])
        codes = codes[np.argsort(-np.bincount(groups.codes, balance * mask)[codes], kind="stable")]
        named = {groups.values[code]: groups.codes == code for code in codes[:_MOST_GROUPS]}
        by_group += [row(prefix + name, mask & members) for name, members in named.items()]
        if len(rest := codes[_MOST_GROUPS:]):
            is_small = mask & np.isin(groups.codes, rest)
            by_group.append(row(prefix + count_of(len(rest), "smaller group"), is_small))
        bands = {name: bank.has_term & (edges == at) for at, name in enumerate(_TERMS)}
        bands["No maturity"] = ~bank.has_term
        by_term += [row(prefix + name, mask & members) for name, members in bands.items()]

    tables = [
        table(
            f"By {heading.lower()}",
            [*(each for each in rows if each["count"]), *totals],
            {"name": Column(heading, None), **_TERM_COLUMNS},
            totals=len(totals),
        )
        for heading, rows in {"Group": by_group, "Years left": by_term}.items()
        if rows is by_term or len(by_group) > len(totals)
    ]
    first, *others = totals
    detail = "; ".join(f"{each['name'].lower()} {rounded(each['balance'])}" for each in others)
    headline = Headline(
        f"Balance of {first['name'].lower()}" if others else "Balance",
        rounded(first["balance"]),
        detail or count_of(len(bank), "position"),
    )
    return Section(
        ["Balances are positive on both sides, and weigh the averages.", *tables], [headline]
    )


def _average(figures: Floats, weights: Floats, mask: Bools) -> float | None:
    total = weights[mask].sum()
    return float(figures[mask] @ weights[mask] / total) if total else None


def values(study: Study) -> Section:
    """Show the values with and without the options."""
    result, (rows, caption), masks = study.valuation, largest(study), sides(study)
    frame, money = result.to_frame(), ["value_no_option", "option_value", "value", "accrued"]
    totals = []
    for name, mask in masks.items():
        total = {"id": name, **{column: getattr(result, column)[mask].sum() for column in money}}
        if name != "Total" or len(masks) == 1:
            total["balance"] = result.balance[mask].sum()
            total["price"] = _average(result.price, result.balance, mask)
        totals.append(total)
    oas, notes = _oas(study, rows)
    listed = pd.concat([frame.iloc[rows].assign(oas=oas), pd.DataFrame(totals)])
    columns = {
        "id": Column("Position", None),
        "balance": Column("Balance"),
        "value_no_option": Column("Value, no option"),
        "option_value": Column("Option value"),
        "value": Column("Value"),
        "accrued": Column("Accrued"),
        "price": Column("Price", ".3f"),
        "oas": Column("OAS, bp", ",.1f", 1e4),
    }
    text = (
        "The option value is what the customers' right to leave early costs the bank. Values "
        "include accrued interest." + " Prices are clean, per 100 of balance." * study.is_plain
    )
    whole, command = totals[-1], "prepay simulate" if study.pricer.is_simulated else "prepay price"
    return Section(
        [text, table(caption, listed.dropna(axis=1, how="all"), columns, totals=len(totals))],
        [
            Headline(
                "Net value" if len(masks) > 1 else "Value",
                rounded(whole["value"]),
                f"{rounded(whole['value_no_option'])} without the options",
            ),
            Headline(
                "Option value", rounded(whole["option_value"]), "What the options cost the bank"
            ),
        ],
        [*result.notes, *notes],
        command * study.is_plain,
    )


def _oas(study: Study, rows: Ints) -> tuple[Floats | float, list[str]]:
    """Return the OAS of the listed loans that have a market price, if the engine finds one."""
    if not (study.is_plain and np.isfinite(study.bank.loans.market_price[rows]).any()):
        return np.nan, []
    loans, notes = study.bank.as_tape().take(rows), []
    try:
        oas = study.pricer.price(loans, study.curve, study.model).oas
    except UnexplainedPrices as error:
        oas = study.pricer.price(error.cleared(loans), study.curve, study.model).oas
        notes = [f"No OAS: {line}" for line in error.every()]
    return np.nan if oas is None else oas, notes
