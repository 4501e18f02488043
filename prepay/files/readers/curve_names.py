"""What the words in a curve file's headings, title and name say about its quotes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

from prepay.files.parsing import cells
from prepay.files.parsing.header import Kind
from prepay.files.parsing.headings import column_name
from prepay.files.readers.curve_layouts import LAYOUTS, CurveLayout
from prepay.files.sheet import Sheet

AXES = ("date", "tenor", "")
"""The names that a wide file's column of dates may have. Its heading may speak of the others."""

KIND_OF_COLUMN = {"discount_factor": "discount", "zero_rate": "zero", "par_rate": "par"}
"""The surest first: a discount factor needs no compounding, and a zero rate no bootstrap."""

NO_CURVES = ("forward", "inflation", "spread", "volatility")
"""The kinds of quote that look like a curve's, but discount nothing."""

_JOINED = "(rates?|curves?|yields?)?"
"""A file's name may run its words together, as in `spotrates.csv`."""
_KIND_WORDS = {
    "discount": r"discount ?factors?",
    "zero": rf"(spots?|zeros?|zerocoupon){_JOINED}|zcy?|zcyc|strips|nullkupon\w*",
    "par": rf"(par|swaps?){_JOINED}|cmt|constant maturity",
    "forward": rf"(fwds?|forwards?){_JOINED}",
    "spread": r"(cds|credit|swap|basis|asw|oas) spreads?",
    "volatility": r"(swaption|cap|implied|atm|normal|black) vol(s|atility|atilities)?",
    "inflation": r"break ?evens?|implied inflation|inflation( spot| zero)? (curve|swap|rate)s?",
}
_HEADING_WORDS = {
    "discount": r"dfs?",
    "inflation": r"inflation(?! (linked|indexed|protected))",
    "spread": r"(?<!plus )(?<!with )(?<!incl )(spreads?|spr)",
    "volatility": r"vol(s|atility)?",
}
"""These say too little in a title or a file's name, such as `df.csv`."""
_SWAP_WORDS = {"sofr": "sofr", "estr": "estr|ester|eur ?str", "sonia": "sonia", "tona": "tonar?"}
_REAL_WORDS = r"real(?! (estate|time))|tips|linkers?|inflation|index linked"
_COMPOUNDING_WORDS = {
    "continuous": "continuous(ly)?",
    "simple": "simple|simply",
    "semiannual": "semi ?annual(ly)?|s a",
    "annual": "(?<!semi )annual(ly)?",
    "quarterly": "quarterly",
    "monthly": "monthly",
}
_SIDE = re.compile(r"(?:^|_)(bid|ask|offer|mid|geld|brief)(?=_|$)")
_SAME_SIDE = {"offer": "ask", "geld": "bid", "brief": "ask"}
_NUMBER = re.compile(r"[0-9]+(\.[0-9]+)?")
_TENOR = re.compile(
    r"(?<![^_])(\d+y\d+m|\d+(?:\.\d+)?_?(?:d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?))"
    r"(?![^_])"
)
_PER_YEAR = {"years": 1, "months": 12, "hundredths": 100, "weeks": 365 / 7, "days": 365}


@dataclass(frozen=True)
class Series:
    """One of the curves that a file holds.

    Attributes:
        label: The words that tell it from the file's others.
        columns: For each tenor in years, the name of its quote, or those of its bid and its ask.
            A file with tenors down has the single key 0.
        layout: The publisher's, if it is a known one.
    """

    label: str
    columns: dict[float, list[str]] = field(default_factory=dict)
    layout: CurveLayout | None = None

    @property
    def names(self) -> list[str]:
        """The names of all its columns."""
        return [name for names in self.columns.values() for name in names]

    @property
    def kind(self) -> str | None:
        """The kind of quote that its name states, if it states one."""
        if self.layout:
            return self.layout.kind
        kinds = [kind for kind, words in _HEADING_WORDS.items() if _says(words, self.label)]
        kinds = kinds or kinds_named(self.label)
        return kinds[0] if len(kinds) == 1 else None

    @property
    def is_real(self) -> bool:
        """Whether its quotes are yields of inflation-linked bonds."""
        return self.layout.is_real if self.layout else says_real(self.label)


def _says(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({pattern})(?![a-z])", column_name(text).replace("_", " ")))


def kinds_named(text: str) -> list[str]:
    """List the kinds of quote that a text names. A "spot inflation curve" is one of inflation."""
    kinds = [kind for kind, words in _KIND_WORDS.items() if _says(words, text)]
    if "zero" in kinds and not _says("par", text):  # zero rates are often made from swaps
        kinds = [kind for kind in kinds if kind != "par"]
    return [kind for kind in kinds if kind in NO_CURVES][-1:] or kinds


def swap_markets_named(text: str) -> list[str]:
    """List the overnight rates that a text names."""
    return [kind for kind, words in _SWAP_WORDS.items() if _says(words, text.replace("€", "e"))]


def is_plainly(kind: str, text: str) -> bool:
    """Tell whether a title leaves no doubt that the quotes are of this kind."""
    if kind == "forward":
        return _says("fwds?|instantaneous.*forward|forward curve", text) and not _says("spot", text)
    return kind == "inflation" and _says(_KIND_WORDS[kind], text)


def says_real(text: str) -> bool:
    """Tell whether a text speaks of inflation-linked yields."""
    return _says(_REAL_WORDS, text)


def compounding_named(text: str, *, alone: bool) -> str | None:
    """Find the one compounding that a text names.

    Unless the word may stand `alone`, it must be next to "compounded", since in a title "monthly"
    is more often how many rows there are, and "annual" the unit of the rates.
    """
    form = "{0}" if alone else r"({0}) comp(ound\w*)?|compound\w* ({0})"
    named = [name for name, words in _COMPOUNDING_WORDS.items() if _says(form.format(words), text)]
    return named[0] if len(named) == 1 else None


def descriptions(sheet: Sheet) -> dict[str, str]:
    """Give the texts that describe a whole file, the most trusted first, by what each is."""
    return {
        "the sheet's name": sheet.table.grid.tab,
        "the title": sheet.title[:2000],
        "the file's name": PurePath(sheet.name).stem,
    }


def published_series(names: Iterable[str]) -> list[Series]:
    """Group the names that a publisher gives its series, in the order of `LAYOUTS`."""
    curves: dict[tuple[CurveLayout, str], Series] = {}
    names = list(names)
    for layout in (layout for layout in LAYOUTS if layout.series):
        for match in filter(None, map(re.compile(layout.series).fullmatch, names)):
            parts = {group: text for group, text in match.groupdict().items() if text}
            label = parts.pop("curve", "").upper()
            ((unit, count),) = parts.items()
            years = cells.tenor_of(count) if unit == "tenor" else int(count) / _PER_YEAR[unit]
            series = curves.setdefault((layout, label), Series(label, layout=layout))
            series.columns.setdefault(years, []).append(match.string)
    return list(curves.values())


def worded_series(names: Iterable[str]) -> list[Series]:
    """Group the names that hold one tenor, such as `10y` or `spot_10y`, by their other words."""
    columns = []
    for name in names:
        before, *tenor_and_after = _TENOR.split(name)
        if len(tenor_and_after) == 2:
            tenor, after = tenor_and_after
            words = f"{before.strip('_')}{after}".strip("_")
            columns.append((words, cells.tenor_of(tenor.replace("_", " ")), name))
    return grouped(columns)


def numbered_series(names: Sequence[str], unit: str = "years") -> list[Series]:
    """Take the names that are bare numbers for tenors, if nothing but a date stands beside them."""
    numbers = [name for name in names if _NUMBER.fullmatch(name)]
    labels = set(names) - set(numbers)
    if len(set(numbers)) < max(len(numbers), 2) or not labels or not labels <= set(AXES):
        return []
    columns = []
    for name in numbers:
        months = 12 * float(name) / _PER_YEAR[unit]
        # The Bank of England's tenors are single-precision sums, such as 4.9999998.
        is_whole = abs(months - round(months)) < 0.01
        columns.append(("", (round(months) if is_whole else months) / 12, name))
    return grouped(columns)


def grouped(columns: Iterable[tuple[str, float, str]]) -> list[Series]:
    """Make a series of each label, given every column's label, tenor and name.

    A bid and its ask join in one series, which a mid of the same label replaces.
    """
    sides: dict[str, dict[str, dict[float, list[str]]]] = {}
    for words, years, name in columns:
        side = _SAME_SIDE.get(match[1], match[1]) if (match := _SIDE.search(words)) else ""
        label = _SIDE.sub("", words).strip("_")
        sides.setdefault(label, {}).setdefault(side, {}).setdefault(years, []).append(name)
    curves = []
    for label, by_side in sides.items():
        quotes = by_side.get("") or by_side.get("mid")
        if quotes is None:
            bids, asks = by_side.get("bid", {}), by_side.get("ask", {})
            quotes = {years: bids.get(years, []) + asks.get(years, []) for years in bids | asks}
        curves.append(Series(label, quotes))
    return curves


def has_side(name: str) -> bool:
    """Tell whether a name is that of a bid, an ask or a mid."""
    return bool(_SIDE.search(name))


def layout_of_tenors(sheet: Sheet, series: Series) -> CurveLayout | None:
    """Know the publisher of a file whose headings are plain tenors, by their style or its title."""
    label = f"{sheet.table.grid.tab}|{sheet.title}|{sheet.headings[0]}".lower()
    headings = [sheet.heading(name) for name in series.names]
    for layout in LAYOUTS:
        if (layout.label or layout.tenor_headings) and re.search(layout.label, label):
            pattern = re.compile(layout.tenor_headings or ".*")
            if all(map(pattern.fullmatch, headings)):
                return layout
    return None


def layout_of_header(names: Sequence[str]) -> CurveLayout | None:
    """Know the publisher of a file with tenors down and a column for each country."""
    header = " ".join(names)
    return next((each for each in LAYOUTS if each.header and re.search(each.header, header)), None)


def layout_named(text: str) -> CurveLayout | None:
    """Know the publisher of an extract from a file, by the words of its title or name."""
    return next((each for each in LAYOUTS if each.credit and _says(each.credit, text)), None)


def look_like_months(counts: Iterable[float]) -> bool:
    """Tell whether tenors without a unit are the usual ones in months, such as 3, 6, 12 and 24."""
    counts = set(counts)
    return {12, 24} <= counts and all(count <= 3 or count % 3 == 0 for count in counts)


def _is_header(names: list[str]) -> bool:
    if ("tenor" in names and sum(map(bool, names)) > 1) or {"date", "obs_value"} <= set(names):
        return True
    if layout_of_header(names):
        return True
    if not any(name in names for name in AXES):
        return False
    is_tenor = (not each.label or len(each.columns) > 1 for each in worded_series(names))
    return any(is_tenor) or bool(published_series(names) or numbered_series(names))


CURVE = Kind(
    _is_header,
    {
        "date": "observation_date time_period 基準日 as_of_date as_of curve_date valuation_date "
        "trade_date new_date datum reference_date",
        "tenor": "ttm time_to_maturity years_to_maturity maturity term years months tenor_days "
        "days tenors maturities laufzeit",
        "zero_rate": "zero zero_rates zero_yield zero_coupon_rate zero_coupon_yield spot_rate spot",
        "par_rate": "par par_rates par_yield swap_rate par_swap_rate",
        "discount_factor": "discount_factors df discount",
    },
    tabs=("spot curve|rfr_spot_no_va", "^(?!.*(fwd|forward)).*(curve|yield)", "spot|zero"),
    flags="--curve-",
)
