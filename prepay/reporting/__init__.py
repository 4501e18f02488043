"""One self-contained HTML page about a book, for a risk committee.

A `Study` holds the inputs. Each section is a function from a study to a `Section` of text, tables
and charts, and `page` turns the sections into HTML.
"""

from prepay.reporting.building import report
from prepay.reporting.page import Report

__all__ = ["Report", "report"]
