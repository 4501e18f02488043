"""Finds text in a csv that a spreadsheet would run as a formula."""

from typing import Any

import pyarrow.compute as pc

STARTS_FORMULA = r"^[=+\-@\t\r]"
_SIGNED_NUMBER = r"^[+-][\d.,]* ?(%|bp)?$"


def first_formula(column: Any) -> str | None:
    """Return the first such text in an Arrow column of strings, if it has any."""
    suspects = column.filter(pc.match_substring_regex(column, STARTS_FORMULA))
    formulas = suspects.filter(pc.invert(pc.match_substring_regex(suspects, _SIGNED_NUMBER)))
    return formulas[0].as_py() if len(formulas) else None
