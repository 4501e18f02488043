"""What every reader is given: a file or a frame, and settings for what it leaves open."""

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
    """The settings that also hold for the lesser files that go with a tape."""
    return {
        "encoding": reading.get("encoding"),
        "columns": reading.get("columns"),
        "decimal": reading.get("decimal"),
        "day_first": reading.get("day_first"),
    }


class UnclearError(InputError):
    """A doubt about a whole file. The row that shows it is not at fault, and is never skipped."""
