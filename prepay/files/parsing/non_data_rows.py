"""Tells the rows of a table from the blanks, totals and remarks that people put among them.

A borrower may be called Total, so the label alone is not enough: the row must also close the table,
leave blank what the other rows fill, or hold their sum.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from prepay.files.formats.grid import MAX_FIELD, Block
from prepay.files.parsing.header import Header
from prepay.files.parsing.numerals import flags
from termstructure.errors import InputError

_LABEL = r"(?:totals?|totaal|totale|sum|summe|gesamt|gesamtsumme|average|合計|総計)"
_SUSPECT = rf"(?i)^(?:[#*※`]|(?:grand|sub|portfolio|book|weighted)?[ -]?{_LABEL})"
_TOTAL = re.compile(
    rf"(?i)(?:(grand|sub)|portfolio|book|weighted)?[ -]?{_LABEL}"
    r"(?: ?/ ?\w+| (?:loans|book|portfolio|assets|liabilities|balance))?(?: \(.*\))?[:.]?"
)
_REMARK = re.compile(r"(?s)[*※`].*|#(?:\D.*)?|.*:\s.*|(?:\S+\s+){4}.*")
_FOOTER = re.compile(
    r"(?i)(?:source|notes?|end|generated|exported|printed|prepared|page|confidential|copyright|"
    r"totals?|all|data|as of)\b|©|.* (?:rows?|records|loans)\b|(?:\S+\s+){3}"
)
_FOOTER_ROWS = 20
_MANY_ROWS = 1_000
"""After this many rows, a total may also count earlier blocks."""


def trimmed(block: Block, header: Header) -> Block:
    """The block without spaces round its cells or empty rows, and with null for a blank."""
    cells = []
    for heading, column in zip(header.headings, block.cells, strict=True):
        column = pc.utf8_trim_whitespace(column)
        sizes = pc.min_max(pc.binary_length(column)).as_py()
        if (sizes["max"] or 0) > MAX_FIELD:
            row = pc.index(pc.greater(pc.utf8_length(column), MAX_FIELD), True).as_py()
            if row >= 0:
                raise InputError(
                    f"{header.grid.at(block.lines[row])}, {heading}: the cell is longer than the "
                    f"limit of {MAX_FIELD:,} characters. Shorten it."
                )
        cells.append(column if sizes["min"] else pc.if_else(pc.equal(column, ""), None, column))
    if not all(column.null_count for column in cells):
        return replace(block, cells=cells)
    kept = reduce(pc.or_, (column.is_valid() for column in cells))
    lines = block.lines[kept.to_numpy(zero_copy_only=False)]
    return Block(lines, [column.filter(kept) for column in cells], block.flaws)


def find_margins(cells: list[Any], is_last: bool, ragged: Collection[int]) -> list[int]:
    """The positions of the totals and remarks in a block whose blank cells are null.

    `is_last` says that the block ends the file. `ragged` holds rows with too few or many cells.
    """
    count = len(cells[0])
    if len(cells) < 2 or not count:
        return []
    labels = pc.coalesce(*cells) if cells[0].null_count else cells[0]
    filled = np.array([flags(column.is_valid()) for column in cells])
    alone = filled.sum(axis=0, dtype=np.int16) == 1
    suspects = alone | flags(pc.match_substring_regex(labels, _SUSPECT))
    suspects[list(ragged)] = True
    others = filled[:, ~suspects] if suspects.any() else filled
    usual = others.mean(axis=1) > 0.9 if others.size else np.zeros(len(cells), np.bool_)

    def is_non_data(row: int, closes: bool) -> bool:
        label, has_gap = labels[row].as_py(), not filled[usual, row].all() or row in ragged
        texts = [label, *(column[row].as_py() or "" for column in cells if closes and has_gap)]
        if total := next(filter(None, map(_TOTAL.fullmatch, texts)), None):
            return has_gap or bool(total[1]) or (closes and row > 0)
        if alone[row] or (row in ragged and not re.search(r"\d", "".join(texts[2:]) or "0")):
            is_footer = closes and (
                _FOOTER.match(label) or (not filled[0, row] and _adds_up(cells, row))
            )
            return bool(_REMARK.fullmatch(label) or is_footer)
        if closes and re.match(rf"(?i){_LABEL}\b", label):
            return (has_gap and filled[:, row].sum() < 3) or _adds_up(cells, row)
        return closes and has_gap and not filled[0, row] and _adds_up(cells, row)

    end = count
    while is_last and end > max(count - _FOOTER_ROWS, 0) and is_non_data(end - 1, True):
        end -= 1
    inner = [row for row in np.flatnonzero(suspects[:end]).tolist() if is_non_data(row, False)]
    return [*inner, *range(end, count)]


def _adds_up(cells: list[Any], row: int) -> bool:
    """Whether a row's largest number is the sum of those above it, with either decimal mark."""
    for thousands in ",." if row > 1 else ():
        columns = []
        for column in (column[: row + 1] for column in cells if column[row].is_valid):
            digits = pc.replace_substring_regex(column, rf"[$€£¥￥円\\'\pZ{thousands}]", "")
            with suppress(pa.ArrowInvalid):
                pointed = pc.replace_substring(digits, ",", ".")
                columns.append(pointed.cast(pa.float64()).fill_null(0).to_numpy())
        if columns := [values for values in columns if (np.abs(values) < 1e100).all()]:
            values = max(columns, key=lambda values: values[-1])
            excess, slack = values[-1] - values[:-1].sum(), 1e-9 * values[-1] + 0.005
            if values[-1] > 0 and -slack <= excess <= (np.inf if row > _MANY_ROWS else slack):
                return True
    return False
