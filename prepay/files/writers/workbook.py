"""Results as an xlsx workbook: a sheet of formatted numbers, and one that says how they were made.

openpyxl makes the workbook with its styles and headings. The rows of results are put into it as
whole columns of text, because openpyxl takes minutes for a full sheet and rounds to 16 digits.
"""

import io
import re
import zipfile
from collections.abc import Sequence
from functools import partial
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from numerics.parallel import default_threads, run_tasks
from prepay.files.writers.rows import BATCH_ROWS, Rows, join_text, text_bytes
from termstructure.errors import InputError

About: TypeAlias = Sequence[tuple[str, str, str]]
"""Lines of a kind, a name and a value: what went into the results."""

MAX_ROWS = 1_048_575
MAX_CELL = 32_767
"""Characters in a cell. Excel counts those beyond U+FFFF, such as emoji, twice."""

_RESULTS = "xl/worksheets/sheet1.xml"
_NOT_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
_EXCEL_1970 = 25_569
_MONEY = "#,##0.00"
_FORMATS = {
    r"(.*_)?(rate|oas|yield|spread|vol|cpr(_.*)?|smm|probability|confidence|option_cost)": "0.000%",
    r"(.*_)?price": "0.000",
    r"(.*_)?(balance|value|notional|accrued|principal|interest|cash_flow)|value_.*": _MONEY,
    r"prepayment|penalty|servicing|funds_profit|redemption|sales|valuation|trading_cost": _MONEY,
}


def check_sheet_rows(count: int) -> None:
    """Refuse more rows than Excel opens."""
    if count > MAX_ROWS:
        raise InputError(
            f"The results have more than the {MAX_ROWS:,} rows that a worksheet holds under its "
            "headings. Write csv or parquet in place of xlsx."
        )


def write_workbook(rows: Rows, stream: BinaryIO, about: About) -> None:
    """Write the sheets `results` and `about`. Text is never a formula, and no clock is read."""
    check_sheet_rows(len(rows))
    shell, letters, styles = _shell(rows, about)
    is_huge = len(rows) * len(letters) > 10_000_000
    with zipfile.ZipFile(shell) as parts, zipfile.ZipFile(stream, "w") as archive:
        for name in parts.namelist():
            entry = zipfile.ZipInfo(name)
            entry.compress_type = zipfile.ZIP_DEFLATED
            content = re.sub(rb"<(dcterms:\w+).*?</\1>", b"", parts.read(name))
            if name != _RESULTS:
                archive.writestr(entry, content)
                continue
            extent = f'<dimension ref="A1:{letters[-1]}{len(rows) + 1}"'.encode()
            content = re.sub(rb'<dimension ref=".*?"', extent, content)
            top, end, bottom = content.partition(b"</sheetData>")
            with archive.open(entry, "w", force_zip64=is_huge) as sheet:
                sheet.write(top)
                as_xml, numbered = partial(_xml, letters, styles), enumerate(rows.batches())
                for lines in run_tasks(as_xml, numbered, min(default_threads(), 2), None):
                    sheet.write(lines)
                sheet.write(end + bottom)


def _shell(rows: Rows, about: About) -> tuple[io.BytesIO, list[str], list[int]]:
    """The workbook without the results, and each column's letter and style."""
    from openpyxl import Workbook  # slow to import
    from openpyxl.cell import Cell
    from openpyxl.styles import Alignment, Font

    def put(sheet: Any, row: int, column: int, text: str, align: str = "left") -> Any:
        printable = re.sub(_NOT_XML, "\ufffd", text.encode(errors="replace").decode())
        cell = sheet.cell(row, column, printable)
        cell.data_type, cell.number_format = "s", "@"
        cell.font, cell.alignment = Font(name="Calibri", size=11, b=row == 1), Alignment(align)
        return cell

    workbook = Workbook()
    workbook.properties.creator = "prepay"
    results, letters, styles = workbook.active, [], []
    results.title, results.freeze_panes = "results", "B2"
    sample = next(rows.batches(), rows.schema.empty_table())
    for number, (name, column) in enumerate(zip(rows.names, sample.columns, strict=True), 1):
        pattern = Cell(results)
        pattern.number_format, width = _look(name, column)
        heading = put(results, 1, number, name, "left" if column.type == pa.string() else "right")
        results.column_dimensions[heading.column_letter].width = min(max(width, len(name)), 60) + 3
        letters.append(heading.column_letter)
        styles.append(pattern.style_id)

    record = workbook.create_sheet("about")
    size = MAX_CELL // 2  # a longer value runs on in the rows below
    lines = [
        (kind, name, value[start : start + size])
        for kind, name, value in [("kind", "name", "value"), *about]
        for start in range(0, len(value) or 1, size)
    ]
    for row, line in enumerate(lines, 1):
        for number, text in enumerate(line, 1):
            put(record, row, number, text)
    for letter, width in zip("ABC", (12, 24, 110), strict=True):
        record.column_dimensions[letter].width = width
    shell = io.BytesIO()
    workbook.save(shell)
    return shell, letters, styles


def _look(name: str, column: Any) -> tuple[str, int]:
    """A column's number format, by its name or else by its size, and its width in characters."""
    if column.type == pa.string():
        return "@", pc.max(pc.utf8_length(column)).as_py() or 0
    if column.type == pa.date32():
        return "yyyy-mm-dd", 10
    if column.type == pa.bool_():
        return "General", 5
    sizes = np.abs(column.to_numpy().astype(float))
    largest = float(sizes[np.isfinite(sizes)].max(initial=0))
    width = len(f"{largest:,.0f}") + 8  # with room for larger figures further down
    if pa.types.is_integer(column.type):
        return "0", width
    for names, spec in _FORMATS.items():
        if re.fullmatch(names, name) and not (spec.endswith("%") and largest > 10):
            return spec, width
    if 0 < largest < 0.01:
        return "0.000E+00", width
    return _MONEY if largest >= 1_000 else "0.0000", width


def _xml(letters: list[str], styles: list[int], numbered: tuple[int, Any]) -> Any:
    number, batch = numbered
    row = pa.array(np.arange(len(batch)) + number * BATCH_ROWS + 2).cast(pa.string())
    _check_cells(batch, number * BATCH_ROWS)
    cells = []
    for letter, style, column in zip(letters, styles, batch.columns, strict=True):
        before, text, after = _content(column)
        cell = join_text(f'<c r="{letter}', row, f'" s="{style}"{before}', text, f"{after}</c>")
        cells.append(pc.if_else(pc.is_valid(text), cell, None))
    return text_bytes(join_text('<row r="', row, '">', *cells, "</row>"))


def _check_cells(batch: Any, rows_before: int) -> None:
    """Refuse text that Excel would cut short."""
    for name, column in zip(batch.column_names, batch.columns, strict=True):
        if (
            column.type == pa.string()
            and (pc.max(pc.binary_length(column)).as_py() or 0) > MAX_CELL
        ):
            for row, text in enumerate(column.to_pylist(), rows_before + 1):
                if (length := len((text or "").encode("utf-16-le")) // 2) > MAX_CELL:
                    raise InputError(
                        f"row {row:,} of the results has {length:,} characters here, and a "
                        f"workbook's cell holds {MAX_CELL:,}. Write csv or parquet in place of "
                        "xlsx.",
                        field=name,
                    )


def _content(column: Any) -> tuple[str, Any, str]:
    """What a column's cells hold, between the marks of its type."""
    if column.type == pa.string():
        text = pc.replace_substring_regex(column, _NOT_XML, "\ufffd")
        for sign, escape in {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}.items():
            text = pc.replace_substring(text, sign, escape)
        return ' t="inlineStr"><is><t xml:space="preserve">', text, "</t></is>"
    if column.type == pa.bool_():
        return ' t="b"><v>', column.cast(pa.int8()), "</v>"
    if column.type == pa.date32():
        column = pc.add(column.cast(pa.int32()), _EXCEL_1970)
    return "><v>", pc.if_else(pc.is_finite(column), column, None), "</v>"
