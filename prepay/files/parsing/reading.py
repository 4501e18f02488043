"""What every reader is given: a file or a frame, and settings for what it leaves open."""

import datetime as dt
import os
from collections.abc import Mapping
from typing import TypeAlias, TypedDict

import pandas as pd

from termstructure.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = FilePath | pd.DataFrame


class Reading(TypedDict, total=False):
    """The keywords that every reader takes. Unset, each is worked out from the file.

    Attributes:
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: Of a text file, such as `cp1252` or `shift_jis`.
        columns: For each of prepay's column names, the file's own heading.
        decimal: The decimal mark, `.` or `,`.
        day_first: Whether 01/02/2030 is the first of February.
        skip_bad_rows: Leave out bad rows, with a note, rather than refuse the file.
        rejects: A CSV file in which to write the bad rows with their reasons.
    """

    sheet: str | int | None
    encoding: str | None
    columns: Mapping[str, str] | None
    decimal: str | None
    day_first: bool | None
    skip_bad_rows: bool
    rejects: FilePath | None


def shared(reading: Reading) -> Reading:
    """Return the settings that also hold for the lesser files that go with a tape."""
    return {
        "encoding": reading.get("encoding"),
        "columns": reading.get("columns"),
        "decimal": reading.get("decimal"),
        "day_first": reading.get("day_first"),
    }


class UnclearError(InputError):
    """A doubt about a whole file. The row that shows it is not at fault, and is never skipped."""


class NeedsDate(UnclearError):
    """A tape that can only be read for a valuation date, when none was given.

    Attributes:
        likely: The date that the tape itself suggests, if it suggests one.
    """

    def __init__(self, problem: str, likely: dt.date | None = None) -> None:
        super().__init__(problem)
        self.likely = likely


class BadRows(InputError):
    """A file that is refused for its bad rows, which the message lists.

    Attributes:
        count: How many rows are bad.
    """

    def __init__(self, problem: str, count: int = 0) -> None:
        super().__init__(problem)
        self.count = count
