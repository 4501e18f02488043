"""Formats that name their own columns: pandas frames, Parquet and JSON."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from prepay.files.formats.grid import BLOCK_ROWS, Block, Grid, Opener, as_text
from termstructure.errors import InputError

_JSON_START = re.compile(r'\[\s*[{\[\]]|\{\s*["}]')
_SHAPES = 'Give a list of records, such as [{"balance": 1000, "rate": 0.05}].'


def from_frame(frame: pd.DataFrame) -> Grid:
    """A frame's columns, after its index unless that merely counts the rows."""
    index, headings = frame.index, [as_text(label) for label in frame.columns]
    columns: list[Any] = [frame.iloc[:, at] for at in range(frame.shape[1])]
    for level in reversed(range(index.nlevels)):
        labels = index.get_level_values(level)
        is_new = labels.name is not None and as_text(labels.name) not in headings
        if is_new or (labels.name is None and labels.dtype.kind not in "iu"):
            headings, columns = [as_text(labels.name), *headings], [labels, *columns]
    return _in_memory("the frame", headings, [_arrow(column) for column in columns])


def _arrow(column: Any) -> Any:
    if column.dtype != object and not isinstance(column.dtype, pd.PeriodDtype):
        with suppress(pa.ArrowException):
            return pa.chunked_array(pa.table({"": column}).column(0)).combine_chunks()
    return _written(column)


def _written(values: Any) -> Any:
    return pa.array([as_text(value) for value in values], pa.string())


def _in_memory(name: str, headings: list[str], columns: list[Any]) -> Grid:
    def blocks(header_line: int, width: int) -> Iterator[Block]:
        for first in range(0, len(columns[0]), BLOCK_ROWS):
            yield _block(first, [column.slice(first, BLOCK_ROWS) for column in columns])

    head = [(0, headings)] if headings else []
    return Grid(name, head, blocks, typed=_typed([column.type for column in columns]))


def _typed(types: list[Any]) -> frozenset[int]:
    numeric = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal)
    return frozenset(at for at, kind in enumerate(types) if any(test(kind) for test in numeric))


def _block(first: int, columns: list[Any]) -> Block:
    return Block(first + 1 + np.arange(len(columns[0])), [_text(column) for column in columns])


def _text(column: Any) -> Any:
    """A column as the shortest text that reads back as the same values."""
    with suppress(pa.ArrowException):
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_timestamp(column.type):
            column = column.cast(pa.date32())
        elif pa.types.is_floating(column.type):
            column = pc.if_else(pc.is_nan(column), None, column)
            with suppress(pa.ArrowInvalid):  # a long id must not turn into 1e+11
                column = column.cast(pa.int64())
        if isinstance(column.type, pa.BaseExtensionType):
            return _written(pa.table({"": column}).to_pandas()[""])
        text = column.cast(pa.string())
        text.validate(full=True)
        return text
    return _written(column.to_pylist())


def from_parquet(name: str, start: Opener) -> Grid:
    """A Parquet file, read a batch at a time. The index of a saved frame comes first."""
    import pyarrow.parquet  # slow to import

    @contextmanager
    def opened() -> Iterator[Any]:
        try:
            with start() as stream:
                yield pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"{name}: this is not a Parquet file that can be read ({str(error).strip():.80}). "
                "Write it again."
            ) from None

    with opened() as file:
        schema = file.schema_arrow
        names, index = schema.names, (schema.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(len(names)), key=lambda at: names[at] not in index)
    headings = [re.sub(r"__index_level_\d+__", "", names[at]) for at in order]

    def blocks(header_line: int, width: int) -> Iterator[Block]:
        first = 0
        with opened() as file:
            for batch in file.iter_batches(BLOCK_ROWS, use_threads=False):
                yield _block(first, [batch.column(at) for at in order])
                first += len(batch)

    typed = _typed([schema.types[at] for at in order])
    return Grid(name, [(0, headings)] if headings else [], blocks, typed=typed)


def is_json(name: str, opening: str) -> bool:
    """Whether a file that starts so is meant as JSON."""
    is_named = name.lower().endswith((".json", ".jsonl", ".ndjson"))
    return bool(_JSON_START.match(opening) or (is_named and re.search(r"[\[{]", opening)))


def from_json(name: str, text: str) -> Grid:
    """A list of records, a record on each line, or any of the shapes that pandas writes."""
    try:
        values = list(_values(text))
        headings, columns = _columns(values[0] if len(values) == 1 else values)
        return _in_memory(name, list(map(as_text, headings)), list(map(_written, columns)))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: this is not valid JSON ({error.msg}). {_SHAPES}"
        ) from None
    except (ValueError, RecursionError):
        raise InputError(f"{name}: this JSON holds no single table. {_SHAPES}") from None


def _values(text: str) -> Iterator[Any]:
    decoder, space, at = json.JSONDecoder(parse_constant=str), re.compile(r"\s*"), 0
    while (gap := space.match(text, at)) and gap.end() < len(text):
        value, at = decoder.raw_decode(text, gap.end())
        yield value


def _all(values: Any, kind: type) -> bool:
    return isinstance(values, list) and bool(values) and all(type(x) is kind for x in values)


def _columns(data: Any) -> tuple[list[Any], list[Any]]:
    """The headings and the columns. Raises `ValueError` if there is no table."""
    if _all(data, dict):
        headings = list(dict.fromkeys(key for record in data for key in record))
        return headings, [[record.get(key) for record in data] for key in headings]
    if _all(data, list):
        columns = list(zip(*data, strict=True))
        return [column[0] for column in columns], [column[1:] for column in columns]
    if not isinstance(data, dict):
        raise ValueError
    if isinstance(data.get("columns"), list) and _all(data.get("data"), list):
        return _columns([data["columns"], *data["data"]])
    parts = list(data.values())
    if tables := [part for part in parts if _all(part, dict)]:
        (table,) = tables
        return _columns(table)
    if _all(parts, list):
        return _columns([list(data), *map(list, zip(*parts, strict=True))])
    if not _all(parts, dict):
        return _columns([data])
    if all(key.isdigit() for key in data):  # a record for each row's number
        return _columns(parts)
    labels = list(dict.fromkeys(key for part in parts for key in part))
    cells = [[part.get(label) for label in labels] for part in parts]
    is_counted = all(label.isdigit() and len(label) < 9 for label in labels)
    return (list(data), cells) if is_counted else (["", *data], [labels, *cells])
