"""Rows of results on their way out, however many there are.

Results come a chunk at a time, and none may be written until the last has been priced: a late loan
can be bad, or the first to have an OAS. So all chunks but the latest wait in a temporary file. They
come back in batches of one size, which makes the output the same however they went in.
"""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from termstructure.errors import InputError

BATCH_ROWS = 65_536


class Rows:
    """A table that grows by frames. A column that some of them lack is blank there.

    Attributes:
        names: The columns that go out; by default those of the widest frame.
    """

    def __init__(self, frame: pd.DataFrame | None = None, *, folder: Path | None = None) -> None:
        self.names: list[str] = []
        self._folder, self._count = folder, 0
        self._types: dict[str, Any] = {}
        self._latest: Any = None
        self._file: IO[bytes] | None = None
        self._sizes: list[int] = []
        if frame is not None:
            self.add(frame)

    def __len__(self) -> int:
        return self._count

    @property
    def schema(self) -> Any:
        """The columns' names and Arrow types."""
        return pa.schema((name, self._types[name]) for name in self.names)

    def add(self, frame: pd.DataFrame) -> None:
        """Append rows."""
        if self._latest is not None:
            self._set_aside(self._latest)
        names = [str(name) for name in frame.columns]
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f"{name}: two columns have this name. Rename one.")
        self._latest = pa.table([_as_arrow(column) for _, column in frame.items()], names)
        self._types = {field.name: field.type for field in self._latest.schema} | self._types
        self.names = max(self.names, names, key=len)
        self._count += len(frame)

    def batches(self) -> Iterator[Any]:
        """All rows, as Arrow tables of `BATCH_ROWS` but for the last."""
        schema = self.schema
        held = schema.empty_table()
        for chunk in self._chunks():
            columns = (
                chunk[name] if name in chunk.column_names else pa.nulls(len(chunk))
                for name in self.names
            )
            held = pa.concat_tables([held, pa.table(list(columns), self.names).cast(schema)])
            while len(held) >= BATCH_ROWS:
                yield held.slice(0, BATCH_ROWS).combine_chunks()
                held = held.slice(BATCH_ROWS)
        if len(held):
            yield held.combine_chunks()

    def close(self) -> None:
        """Free the temporary file, which has no name and so cannot be left behind."""
        if self._file:
            with suppress(OSError):  # on a full disk, closing fails as writing did
                self._file.close()

    def _set_aside(self, chunk: Any) -> None:
        packed = pa.BufferOutputStream()
        with pa.ipc.new_stream(packed, chunk.schema) as writer:
            writer.write_table(chunk)
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._sizes.append(self._file.write(packed.getvalue()))
            self._file.flush()
        except OSError as error:
            way_out = "try elsewhere" if self._folder else "use --out, or set TMPDIR"
            raise InputError(
                f"{self._folder or tempfile.gettempdir()}: {error.strerror}. The results wait "
                f"there until the last loan is done. Nothing was written; {way_out}."
            ) from None

    def _chunks(self) -> Iterator[Any]:
        if self._file:
            self._file.seek(0)
            for size in self._sizes:
                yield pa.ipc.open_stream(self._file.read(size)).read_all()
        if self._latest is not None:
            yield self._latest


def _as_arrow(column: "pd.Series[Any]") -> Any:
    """Numbers, truth values, days or text, with null for what is missing."""
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        array = pa.array(column.astype("string"))
    kind = array.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return array
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        days = array.cast(pa.date32(), safe=False)
        if pc.all(pc.equal(days.cast(kind), array), min_count=0).as_py():
            return days
    if not (pa.types.is_string(kind) or pa.types.is_large_string(kind)):
        array = pa.array(column.astype("string"))
    return array.cast(pa.string())


def join_text(*parts: Any, between: str = "") -> Any:
    """Join columns of text, and constants, row by row. A null counts as no text."""
    wide = (pc.cast(part, pa.large_string()) for part in (*parts, between))
    return pc.binary_join_element_wise(*wide, null_handling="replace")


def text_bytes(lines: Any) -> Any:
    """The result of `join_text` end to end, as UTF-8, without a copy."""
    array = lines.chunk(0) if lines.num_chunks == 1 else lines.combine_chunks()
    return array.buffers()[2][: pc.sum(pc.binary_length(array)).as_py()]
