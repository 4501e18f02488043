"""How publishers name their tenors, and what that tells of their quotes."""

import re
from contextlib import suppress
from dataclasses import dataclass

from prepay.files.parsing import cells
from prepay.files.parsing.header import Kind
from prepay.files.sheet import Sheet
from termstructure.errors import InputError

_TREASURY_TENOR = re.compile(r"[0-9.,]+ (Mo|Month|Yr)", re.I)
_TREASURY_REAL_TENOR = re.compile(r"[0-9]+ YR")
_FRED_TENOR = re.compile(r"(?:d?gs|dfii)([0-9]+)(mo?)?|bc_([0-9]+)_?(?:(month)|year)")
_NUMBER = re.compile(r"[0-9]+(\.[0-9]+)?")
_AXES = ("date", "tenor", "")
_REAL = (
    "these look like real (inflation-linked) yields. Loans in nominal money need nominal ones, "
    "such as the Daily Treasury Par Yield Curve Rates."
)


@dataclass(frozen=True)
class Publisher:
    """What is known of a wide file's quotes: None where it does not say."""

    kind: str | None = None
    unit: str | None = None
    month_first: bool = False


def wide_tenors(names: list[str]) -> dict[str, float]:
    """The columns that stand for tenors, with their years, shortest first."""
    years = cells.tenor_columns(names)
    for name in names:
        if match := _FRED_TENOR.fullmatch(name):
            years[name] = float(match[1] or match[3]) / (12 if match[2] or match[4] else 1)
    labels = [name for name in names if not _NUMBER.fullmatch(name)]
    if not years and len(names) - len(labels) > 1 and labels and set(labels) <= set(_AXES):
        # The Bank of England's years are single-precision sums, such as 4.9999998.
        months = {name: 12 * float(name) for name in names if name not in labels}
        years = {
            name: (round(count) if abs(count - round(count)) < 0.01 else count) / 12
            for name, count in months.items()
        }
    return dict(sorted(years.items(), key=lambda column: column[1]))


def date_column(sheet: Sheet) -> str | None:
    """The name of a wide file's column of dates, whose heading may be blank or name the tenors."""
    return next((name for name in _AXES if name in sheet), None)


def _is_header(names: list[str]) -> bool:
    is_wide = any(name in names for name in _AXES) and bool(wide_tenors(names))
    is_long = "tenor" in names and sum(map(bool, names)) > 1
    return is_wide or is_long or {"date", "obs_value"} <= set(names)


CURVE = Kind(
    _is_header,
    {
        "date": "observation_date time_period 基準日 as_of_date as_of curve_date valuation_date "
        "trade_date new_date datum",
        "tenor": "maturity term time_to_maturity years months tenor_days days",
        "zero_rate": "zero zero_rates zero_yield zero_coupon_rate zero_coupon_yield spot_rate spot",
        "par_rate": "par par_rates par_yield swap_rate par_swap_rate",
        "discount_factor": "discount_factors df discount",
    },
    tabs="spot curve|^(?!.*(fwd|forward)).*(curve|yield)",
    flags="--curve-",
)


def publisher(sheet: Sheet, tenors: dict[str, float]) -> Publisher:
    """Know a wide file by its headings and title. Warns of real yields, and refuses forwards."""
    headings = [sheet.heading(name) for name in tenors]
    label = f"{sheet.table.grid.tab} {sheet.title}".lower()
    if re.search(r"\bfwds?\b|instantaneous.*forward|forward curve", label):
        raise InputError(
            f"{sheet.name}: these are forward rates. Give zero rates or par yields; in a workbook, "
            "choose the spot curve with --curve-sheet."
        )
    is_real = all(map(_TREASURY_REAL_TENOR.fullmatch, headings)) and min(tenors.values()) >= 5
    if is_real or re.search(r"\breal\b|inflation", label) or "dfii" in "".join(tenors):
        sheet.note(_REAL)
    if all(map(_TREASURY_TENOR.fullmatch, headings)):
        is_as_shipped = is_real or all(heading.istitle() for heading in headings)
        return Publisher("par", "percent", True) if is_as_shipped else Publisher()
    if all(map(_FRED_TENOR.fullmatch, tenors)):
        return Publisher("par", "percent")
    if re.match("Interest Rate|国債金利情報", sheet.title) and "%" in sheet.title:
        return Publisher("par", "percent")
    if sheet.headings[0].lower().startswith("years") or (
        "spot curve" in label and all(map(_NUMBER.fullmatch, tenors))
    ):
        sheet.note(
            "the quotes are read as the Bank of England's: continuous zero rates in percent."
        )
        return Publisher("zero", "percent")
    return Publisher(
        unit="percent" if re.search(r"(?i)(unit\W*|in )(%|per ?cent)", label) else None
    )


def refuse_lookalikes(sheet: Sheet) -> None:
    """Say what a file is, if it is a known one that holds no curve."""
    if any("bank_discount" in name for name in sheet.names):
        raise InputError(
            f"{sheet.header}: these are the Treasury's bill rates, which end at one year. "
            "Download the Daily Treasury Par Yield Curve Rates instead."
        )
    if any(name.startswith("mortgage") for name in sheet.names) and "tenor" not in sheet:
        raise InputError(
            f"{sheet.header}: this is a history of mortgage rates, which prepay fit takes. For a "
            "curve, download FRED's series DGS1MO to DGS30."
        )


def ecb_series(sheet: Sheet) -> tuple[str, str, list[float]]:
    """The ECB's column of series, the kind of quote, and each row's tenor: NaN for other series.

    Its spot rates are named like SR_10Y or SR_1Y6M, and its par yields like PY_10Y.
    """
    name = "data_type_fm" if "data_type_fm" in sheet else "key"
    series = cells.words(sheet, name)
    for prefix, kind in (("SR", "zero"), ("PY", "par")):
        years = [float("nan")] * len(series.values)
        for code, key in enumerate(series.values):
            if match := re.search(rf"(?:^|\.){prefix}_(\w+)$", key or ""):
                with suppress(InputError):
                    years[code] = cells.tenor_of(match[1])
        if any(tenor > 0 for tenor in years):
            return name, kind, [years[code] for code in series.codes]
    raise InputError(
        f"{sheet.header}: none of these series is a spot rate, such as SR_10Y, or a par yield. "
        "Download the ECB's spot rates."
    )
