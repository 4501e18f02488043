"""Chooses one of the curves in a file, and settles what its quotes are.

The user is believed first, then a heading, a known publisher, the title and the file's name. Two of
them that disagree are never settled by a guess.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from prepay.files.parsing.headings import column_name
from prepay.files.readers import curve_names
from prepay.files.readers.curve_layouts import LOOKALIKES
from prepay.files.readers.curve_names import NO_CURVES, Series
from prepay.files.sheet import Sheet
from termstructure.compounding import Compounding
from termstructure.curve import CURVE_KINDS
from termstructure.errors import InputError, suggestion

QUOTES = {
    "par": "par yields",
    "zero": "zero rates",
    "discount": "discount factors",
    "forward": "forward rates",
    "inflation": "rates of inflation",
    "spread": "spreads",
    "volatility": "volatilities",
}
_PREFERRED = (*curve_names.KIND_OF_COLUMN.values(), None)
_REAL = (
    "these look like real (inflation-linked) yields. Loans in nominal money need nominal ones, "
    "such as the Daily Treasury Par Yield Curve Rates."
)


@dataclass(frozen=True)
class Asked:
    """What the user says of a curve file. Each is None if it is left to the file."""

    kind: str | None
    compounding: Compounding | None
    unit: str | None
    name: str | None
    swap_market: str | None = None  # whose swaps the par rates are


def refuse_lookalikes(sheet: Sheet) -> None:
    """Say what a file is, if it is a known one that holds no curve."""
    label = f"{sheet.table.grid.tab.lower()}|{' '.join(sheet.names)}"
    for pattern, problem in LOOKALIKES.items():
        if re.search(pattern, label):
            raise InputError(f"{sheet.header}: {problem}")


def choose_name(sheet: Sheet, labels: Sequence[str], name: str | None) -> str:
    """Pick the label that is `name`, or else the only one that holds its words."""
    labels = list(dict.fromkeys(labels))
    if name is None and len(labels) == 1:
        return labels[0]
    listed = f"{'; '.join(labels):.1000}"
    if name is None:
        raise InputError(
            f"{sheet.header}: the file holds {len(labels)} curves: {listed}. Choose one, as with "
            f'--curve-name "{labels[0]}".'
        )
    for form in ("_{}_", ".*_{}_.*"):
        pattern = form.format(re.escape(column_name(name)))
        fitting = [each for each in labels if re.fullmatch(pattern, f"_{column_name(each)}_")]
        if len(fitting) == 1:
            return fitting[0]
    way_out = f"Give --curve-name one of: {listed}." if listed else "Leave --curve-name out."
    raise InputError(
        f'{sheet.header}: no single curve is named "{name}".{suggestion(name, labels)} {way_out}'
    )


def choose_series(sheet: Sheet, curves: Sequence[Series], asked: Asked) -> Series:
    """Pick the series that was asked for, or else the surest that can discount a nominal loan."""
    if asked.name is not None:
        label = choose_name(sheet, [each.label for each in curves if each.label], asked.name)
        curves = [each for each in curves if each.label == label]
    curves = [each for each in curves if each.kind in _PREFERRED] or curves[:1]
    curves = [each for each in curves if not each.is_real] or curves
    for kind in (asked.kind, None, *_PREFERRED) if asked.kind else _PREFERRED:
        if of_kind := [each for each in curves if each.kind == kind]:
            curves = of_kind
            break
    curves = [each for each in curves if not each.label] or curves  # such as a plain bid and ask
    label = choose_name(sheet, [each.label for each in curves], None)
    return next(each for each in curves if each.label == label)


def settle_kind(
    sheet: Sheet, series: Series, asked: Asked, descriptions: dict[str, str]
) -> tuple[str | None, str]:
    """Decide the kind of quote. Return it, or None, with the words that say so if not a heading's.

    Real yields get a warning. Forward rates, inflation, spreads and volatilities are refused.
    """
    layout = series.layout
    is_named = series.kind is not None and (layout is None or bool(layout.series))
    if layout and layout.series:  # its preamble may list other series
        descriptions = {}
    _refuse_described(sheet, asked, descriptions, ("inflation",) if is_named else NO_CURVES)
    if is_named and series.kind not in CURVE_KINDS:
        raise _not_a_curve(sheet, "the header", str(series.kind), "")
    if series.is_real or any(map(curve_names.says_real, descriptions.values())):
        sheet.note(_REAL)
    if is_named and asked.kind not in (None, series.kind) and not (layout and layout.is_plain):
        raise InputError(
            f"{sheet.header}: the header says {series.kind} quotes, but --curve-kind says "
            f"{asked.swap_market or asked.kind}. Leave the flag out, or rename the column."
        )
    if is_named:
        return asked.kind or series.kind, ""
    if asked.kind:
        return asked.kind, ""
    named = {source: curve_names.kinds_named(text) for source, text in descriptions.items()}
    if layout:
        named = {f"the layout, which is {layout.publisher},": [layout.kind], **named}
    if not (named := {source: kinds for source, kinds in named.items() if kinds}):
        return None, ""
    if len(agreed := set.intersection(*map(set, named.values()))) != 1:
        claims = (
            f"{source} says {' and '.join(map(QUOTES.__getitem__, kinds))}"
            for source, kinds in named.items()
        )
        raise InputError(
            f"{sheet.name}: {', but '.join(claims)}. Say which they are with --curve-kind."
        )
    return agreed.pop(), "" if layout else next(iter(named))


def _refuse_described(
    sheet: Sheet, asked: Asked, descriptions: dict[str, str], refused: Sequence[str]
) -> None:
    """Refuse a file that is said to hold no curve. The user may overrule all but a plain title."""
    for source, text in descriptions.items():
        for kind in set(curve_names.kinds_named(text)) & set(refused):
            if source != "the file's name" and curve_names.is_plainly(kind, text):
                raise _not_a_curve(sheet, source, kind, "")
            if not asked.kind:
                raise _not_a_curve(sheet, source, kind, " If they are not, use --curve-kind.")


def _not_a_curve(sheet: Sheet, source: str, kind: str, way_out: str) -> InputError:
    other_sheet = ", such as a spot curve's sheet with --curve-sheet"
    return InputError(
        f"{sheet.name}: {source} says that these are {QUOTES[kind]}. Give nominal zero rates or "
        f"par yields{other_sheet * bool(sheet.table.grid.tab and kind == 'forward')}.{way_out}"
    )
