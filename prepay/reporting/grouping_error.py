"""The section that says which measures rest on a grouped book, and tests the grouping."""

from collections.abc import Iterator

import pandas as pd

from bookrisk.book import BankingBook
from greeks.revaluation import revalue_reachable
from prepay.reporting.page import Column, Section, Table, table
from prepay.reporting.study import Study
from prepay.wording import count_of

_TEST_SHIFTS = (-0.02, 0.02)
_USES = {
    "ladder": "the shift ladder",
    "hedge": "the hedge",
    "var": "value at risk",
    "irrbb": "Basel's shocks",
    "gap": "the duration gaps",
    "ear": "earnings at risk",
}


def grouping(study: Study) -> Section:
    """Return which measures rest on a grouped book, and how far that is from the whole one."""
    blocks: list[str | Table] = [
        f"Values, greeks and key rates come from all {len(study.bank):,} positions. For the "
        "measures named below, positions with like values and sensitivities were grouped, and one "
        "real contract stands for each group. --exact turns that off.",
        "The groups are fitted to today's value and sensitivities. The shifts of 200 bp play no "
        "part in that, so they test the grouping.",
    ]
    whole = dict(_checks(study, study.bank))
    columns = {
        "name": Column("Figure", None),
        "whole": Column("Whole book"),
        "grouped": Column("Grouped"),
        "error": Column("Error"),
        "share": Column("Relative error", ".3%"),
    }
    for few, users in study.grouped.values():
        grouped = dict(_checks(study, few))
        rows = pd.DataFrame({"whole": whole, "grouped": grouped}).loc[[*whole]].dropna()
        rows["name"], rows["error"] = rows.index, rows["grouped"] - rows["whole"]
        rows["share"] = (rows["error"] / rows["whole"].where(rows["whole"] != 0)).abs()
        uses = ", ".join(_USES[name] for name in users)
        blocks.append(table(f"{count_of(len(few), 'group')}, for {uses}", rows, columns))
    return Section(blocks)


def _checks(study: Study, book: BankingBook) -> Iterator[tuple[str, float]]:
    is_whole, portfolio = book is study.bank, study.portfolio_of(book)
    market = study.curve, study.model, study.pricer
    today = (study.valuation if is_whole else portfolio.value(*market)).value.sum()
    yield "Value", today
    yield "DV01", (study.exposure if is_whole else study.expose(portfolio)).dv01.sum()
    shifted, _ = revalue_reachable(portfolio, *market, _TEST_SHIFTS)
    for name, result in shifted.items():
        yield f"Gain at {name}", result.value.sum() - today


def caveat(study: Study, book: BankingBook) -> list[str]:
    """Return a paragraph for a section whose book is grouped."""
    text = (
        f"These figures come from {count_of(len(book), 'group')} of like positions, not from each "
        f"of the {len(study.bank):,}. The last section measures the error."
    )
    return [] if book is study.bank else [text]
