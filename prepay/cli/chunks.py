"""Takes a tape through a command one chunk at a time, so memory does not grow with its length."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from loanbook import Book
from prepay.cli.flags import OutputFlags
from prepay.cli.tables import Style, ends, show_table
from prepay.cli.terminal import say_notes
from prepay.files.writers.rows import Rows
from prepay.files.writers.workbook import check_sheet_rows


def side_by_side(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Join tables of the same loans, with the ids once."""
    first, *others = frames
    return pd.concat([first, *(other.drop(columns="id") for other in others)], axis=1)


class Gathered:
    """A row for each loan, held back until the last chunk has gone well. Close it after use.

    Attributes:
        notes: What the engine assumed for any chunk, to be said once.
    """

    def __init__(self, output: OutputFlags) -> None:
        self.notes: set[str] = set()
        self._output, self._count = output, 0
        self._rows = Rows(folder=output.out.resolve().parent if output.out else None)
        self._ends: pd.DataFrame | None = None

    @property
    def names(self) -> list[str]:
        """The columns that go out."""
        return self._rows.names

    def admit(self, books: Iterable[Book]) -> Iterator[Book]:
        """The chunks. For a workbook they are counted first, to refuse too many before any work."""
        if self._output.kind != "xlsx":
            return iter(books)
        held = []
        for book in books:
            held.append(book)
            check_sheet_rows(sum(map(len, held)))
        return iter(held)

    def label(self, work: str, book: Book) -> str:
        """Name the work on the next chunk for a progress bar."""
        first, last = self._count + 1, self._count + len(book)
        return f"{work}, loans {first:,} to {last:,}" if self._count else work

    def add(self, frame: pd.DataFrame) -> None:
        """Take a chunk's rows. A table for people needs only the first and last of them."""
        self._count += len(frame)
        if self._output.kind == "table":
            self._ends = ends(pd.concat([self._ends, ends(frame)]))
            self._rows.names = max(self.names, list(frame.columns), key=len)
        else:
            self._rows.add(frame)

    def drop(self, is_unwanted: Callable[[str], bool]) -> None:
        """Leave some columns out, once all rows are in."""
        self._rows.names = [name for name in self.names if not is_unwanted(name)]

    def show(
        self,
        names: Sequence[str],
        styles: Mapping[str, Style],
        caption: str,
        totals: Sequence[Mapping[Any, Any]],
        *,
        hint: bool = True,
    ) -> None:
        """Print some columns as a table."""
        assert self._ends is not None
        frame = self._ends[list(names)]
        show_table(frame, styles, caption=caption, totals=totals, hint=hint, count=self._count)

    def show_errors(
        self,
        names: Sequence[str],
        styles: Mapping[str, Style],
        totals: Sequence[Mapping[Any, Any]] = (),
    ) -> None:
        """Print the standard errors of these columns, if they were simulated."""
        looks = {}
        for name in names:
            column = "std_error" if name == "price" else f"std_error_{name}"
            look = styles.get(name, Style(name.replace("_", " ")))
            if column in self.names:
                spec = ".3%" if "%" in look.spec else ".1e" if "e" in look.spec else ",.3f"
                looks[column] = look._replace(spec=spec)
        if looks:
            keys = [name for name in names if name in ("id", "membership")]
            self.show([*keys, *looks], looks, "\nStandard errors", totals, hint=False)

    def deliver(self, show: Callable[[], None], caption: str) -> None:
        """Say the notes, then write all rows or `show` them."""
        say_notes(sorted(self.notes))
        self._output.deliver(self._rows, show, caption=caption)

    def close(self) -> None:
        """Let go of the rows."""
        self._rows.close()
