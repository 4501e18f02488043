"""The publishers' files of loans, described as data. A further publisher is one more entry."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from prepay.files.parsing.header import Header, Layout
from prepay.files.parsing.headings import column_name, mapped
from prepay.files.parsing.table import Table


@dataclass(frozen=True)
class Publisher:
    """A published file of loans, which is known by the shape of its rows or by its headings.

    Attributes:
        name: What a note calls the file.
        widths: How many fields a row may have, if the fields have fixed positions.
        fields: The column that each position holds, counting from 1.
        shapes: The patterns by which a few fields tell this file from the others.
        telltales: The headings that together give the file away, if it has no fixed positions.
        headings: The column that a heading stands for in this file, whatever it means elsewhere.
        is_history: Whether there is a row for each loan and month.
        caveat: What a user who prices the file should know that it leaves out.
    """

    name: str
    widths: range = range(0)
    fields: Mapping[int, str] = field(default_factory=dict)
    shapes: Mapping[int, str] = field(default_factory=dict)
    telltales: Collection[str] = ()
    headings: Mapping[str, str] = field(default_factory=dict)
    is_history: bool = False
    caveat: str = ""

    @property
    def layout(self) -> Layout:
        """The description by which the search for a header knows the file."""
        return Layout(self.name, self.widths, self.fields, self.shapes)


_MONTH, _DAY = r"\d\d?/\d{4}", r"\d\d?/\d\d?/\d{4}"
_YEAR_AND_MONTH = r"(19|20)\d[,.'\s]?\d(0[1-9]|1[0-2])(\.0)?"
_FREDDIE_MAC_ORIGINATION = {
    2: "first_payment_date",
    4: "maturity_date",
    11: "original_balance",
    13: "rate",
    15: "penalty_flag",
    16: "rate_type",
    20: "id",
    22: "original_term_months",
}
_NO_PRODUCT = "it does not describe the loans, so all are taken as level, fixed and free to prepay."

PUBLISHERS = (
    Publisher(
        "Freddie Mac origination (July 2026)",
        range(30, 36),
        _FREDDIE_MAC_ORIGINATION | {30: "interest_only_flag"},
        {2: _YEAR_AND_MONTH, 4: _YEAR_AND_MONTH, 30: "[YNyn]"},
    ),
    Publisher(
        "Freddie Mac origination",
        range(25, 36),
        _FREDDIE_MAC_ORIGINATION | {31: "interest_only_flag"},
        {2: _YEAR_AND_MONTH, 4: _YEAR_AND_MONTH},
    ),
    Publisher(
        "Freddie Mac monthly performance",
        range(22, 41),
        {
            1: "id",
            2: "date",
            3: "balance",
            5: "age_months",
            6: "term_months",
            9: "status",
            11: "rate",
            12: "deferred_balance",
        },
        {2: _YEAR_AND_MONTH, 3: r"[\d.,\sE+]*", 4: r"\w{0,3}(\.0)?", 5: r"-?\d{0,3}(\.0)?"},
        is_history=True,
        caveat=_NO_PRODUCT,
    ),
    Publisher(
        "Fannie Mae loan performance",
        range(108, 116),
        {
            2: "id",
            3: "date",
            8: "original_interest_rate",
            9: "rate",
            10: "original_balance",
            12: "balance",
            13: "original_term_months",
            16: "age_months",
            17: "term_months",
            18: "months_to_payoff",
            35: "rate_type",
            36: "penalty_flag",
            37: "interest_only_flag",
            38: "first_principal_date",
            39: "months_to_amortization",
            44: "status",
            63: "deferred_balance",
            90: "initial_fixed_months",
            91: "reset_months",
            92: "next_reset_date",
            94: "index",
            95: "cap_structure",
            96: "first_cap",
            97: "periodic_cap",
            98: "lifetime_increase",
            99: "margin",
            100: "balloon_flag",
            108: "deferral_amount",
        },
        {2: r".+", 3: r"[\d/.-]{5,10}", 13: r"\d{0,3}(\.0)?"},
        is_history=True,
    ),
    Publisher(
        "Fannie Mae acquisition",
        range(22, 28),
        {
            1: "id",
            4: "rate",
            5: "original_balance",
            6: "original_term_months",
            7: "origination_date",
            8: "first_payment_date",
            22: "rate_type",
        },
        {7: f"({_MONTH})?", 8: _MONTH},
    ),
    Publisher(
        "Fannie Mae performance",
        range(28, 34),
        {
            1: "id",
            2: "date",
            4: "rate",
            5: "balance",
            6: "age_months",
            7: "term_months",
            13: "status",
            27: "deferred_balance",
        },
        {2: _DAY},
        is_history=True,
        caveat=_NO_PRODUCT,
    ),
    *(
        Publisher(
            "Lending Club", telltales=(amount, "term"), headings={"term": "original_term_months"}
        )
        for amount in ("loan_amnt", "funded_amnt", "out_prncp")
    ),
)
LAYOUTS = tuple(publisher.layout for publisher in PUBLISHERS if publisher.fields)
_LEAST_AGREEING = 4
"""So many headings must name the publisher's columns in their places, if there is a header."""


def recognise(table: Table) -> Publisher | None:
    """Find the publisher of a table whose rows are still unread, and name its columns as theirs."""
    header = table.header
    given = mapped(header.headings, table.kind.wording, table.reading.get("columns") or {})[0]
    spelt = [column_name(heading) for heading in header.headings]
    is_unknown = not table.kind.is_header([column.name for column in header.columns])
    for publisher in PUBLISHERS:
        if header.layout == publisher.name or (is_unknown and _has_rows(header, publisher)):
            table.header = _below_titles(header, publisher)
            return publisher
        if publisher.fields and not (header.layout or given) and _has_fields(header, publisher):
            _, columns = publisher.layout.described(len(spelt))
            table.header = replace(header, columns=columns, layout=publisher.name)
            return publisher
        if publisher.telltales and set(publisher.telltales) <= set(spelt):
            taken = {column.name for column in header.columns}
            columns = [
                column._replace(name=publisher.headings[heading])
                if heading in publisher.headings
                and at not in given
                and publisher.headings[heading] not in taken
                else column
                for at, (heading, column) in enumerate(zip(spelt, header.columns, strict=True))
            ]
            table.header = replace(header, columns=columns)
            return publisher
    return None


def _has_rows(header: Header, publisher: Publisher) -> bool:
    """Say whether at least half of the first rows that hold figures are in a publisher's layout."""
    rows = [cells for _, cells in header.grid.head if _has_figures(cells)]
    return bool(rows) and 2 * sum(map(publisher.layout.fits, rows)) >= len(rows)


def _has_figures(cells: list[str]) -> bool:
    return sum(cell.strip()[:1].isdigit() for cell in cells) > 3


def _below_titles(header: Header, publisher: Publisher) -> Header:
    """Return the publisher's own fields as the header, after any lines of text above the rows."""
    head = header.grid.head
    start = next(
        line for line, cells in head if _has_figures(cells) or publisher.layout.fits(cells)
    )
    width = max(len(cells) for _, cells in head if publisher.layout.fits(cells))
    headings, columns = publisher.layout.described(width)
    return replace(
        header,
        line=0,
        last_line=max(start - 1, 0),
        headings=headings,
        columns=columns,
        layout=publisher.name,
    )


def _has_fields(header: Header, publisher: Publisher) -> bool:
    """Say whether a file is the publisher's, with a header that its user has added."""
    names = dict(enumerate((column.name for column in header.columns), 1))
    return (
        len(names) in publisher.widths
        and len(names.items() & publisher.fields.items()) >= _LEAST_AGREEING
        and _has_rows(header, publisher)
    )
