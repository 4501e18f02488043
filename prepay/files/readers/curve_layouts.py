"""Publishers' curve files, each described as data. Another publisher is one more entry.

The first entry that fits a file is used, so a publisher's best series comes before its others.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class CurveLayout:
    """How to know one publisher's series, and what its quotes are.

    Every pattern that is given must fit. Those for names see a heading in lower case, with
    underscores between its words.

    Attributes:
        publisher: Whose the quotes are, as a note says it.
        kind: `par`, `zero` or `discount`; or `forward` or `inflation`, which are refused.
        compounding: Of the quotes, if it is not the usual one for their kind.
        unit: `percent` or `decimal`.
        is_real: The quotes are yields of inflation-linked bonds.
        is_plain: The file is the everyday par curve, and needs no note.
        month_first: Dates such as 01/02/2030 have the month first.
        series: The name of a series. Its group `tenor`, `years`, `months` or `hundredths` (of a
            year) gives the tenor, and `curve` tells apart several curves in one file.
        tenor_headings: Every heading that is a tenor, exactly as the file spells it.
        label: Found in the sheet's name, the title and the first heading, joined by `|`.
        header: Found in the header's names, joined by spaces. It marks a file with tenors down
            and a column for each country.
        credit: Words in the title or the name of an extract, whose quotes compound like these.
        parameters: The labels of rows above the quotes that hold something else.
        dated_code: A cell in such a row, with the groups `day`, `month` and `year`.
    """

    publisher: str
    kind: str
    compounding: str | None = None
    unit: str = "percent"
    is_real: bool = False
    is_plain: bool = False
    month_first: bool = False
    series: str = ""
    tenor_headings: str = ""
    label: str = ""
    header: str = ""
    credit: str = ""
    parameters: str = ""
    dated_code: str = ""


_ECB = CurveLayout(publisher="the ECB's", kind="zero")
_ECB_SERIES = r"(?:.*(?P<curve>g_n_[a-z])_.*?|.*_)?{}_(?P<tenor>\d+y(?:\d+m)?|\d+m)(?:_.*)?"
_FED = CurveLayout(publisher="the Federal Reserve's", kind="zero")
_TREASURY = CurveLayout(publisher="the US Treasury's", kind="par", is_plain=True)
_BANK_OF_ENGLAND = CurveLayout(
    publisher="the Bank of England's", kind="zero", parameters=r"(years|months|maturity):?|refresh"
)

LAYOUTS = (
    replace(_ECB, series=_ECB_SERIES.format("sr")),
    replace(_ECB, series=_ECB_SERIES.format("py"), kind="par"),
    replace(_ECB, series=_ECB_SERIES.format("if"), kind="forward"),
    replace(_FED, series=r"sveny(?P<years>\d+)"),
    replace(_FED, series=r"svenpy(?P<years>\d+)", kind="par"),
    replace(_FED, series=r"sven1?f(?P<years>\d+)", kind="forward"),
    replace(_FED, series=r"tipsy(?P<years>\d+)", is_real=True),
    replace(_FED, series=r"tipspy(?P<years>\d+)", kind="par", is_real=True),
    replace(_FED, series=r"tips1?f(?P<years>\d+)", kind="forward"),
    replace(_FED, series=r"bkeven(?:py|1?f)?(?P<years>\d+)", kind="inflation"),
    CurveLayout(
        publisher="the Bank of Canada's",
        kind="zero",
        unit="decimal",
        series=r"zc(?P<hundredths>\d{3,4})yr",
    ),
    # The Treasury's yields as the release H.15, FRED and the Treasury's own feed name them.
    replace(_TREASURY, series=r"riflgfc(?:m(?P<months>\d\d)|y(?P<years>\d\d))_n_[a-z]+"),
    replace(_TREASURY, series=r"d?gs(?:(?P<months>\d+)mo?|(?P<years>\d+))"),
    replace(_TREASURY, series=r"bc_(?:(?P<months>\d+)_?month|(?P<years>\d+)_?year)"),
    replace(_TREASURY, series=r"d?fii(?P<years>\d+)", is_real=True),
    replace(_TREASURY, series=r"t(?P<years>\d+)yie", kind="inflation"),
    replace(_TREASURY, tenor_headings=r"([5-9]|\d\d) YR", month_first=True, is_real=True),
    replace(_TREASURY, tenor_headings=r"[\d.,]+ (Mo|Month|Yr)", month_first=True),
    CurveLayout(
        publisher="the Japanese Ministry of Finance's",
        kind="par",
        is_plain=True,
        label=r"\|(interest rate|国債金利情報)[^|]*%",
    ),
    replace(_BANK_OF_ENGLAND, label=r"\|(years|months:)[^|]*$"),
    replace(_BANK_OF_ENGLAND, label=r"spot curve|spot, short end", tenor_headings=r"[\d.,]+"),
    CurveLayout(
        publisher="EIOPA's",
        kind="zero",
        compounding="annual",
        unit="decimal",
        header=r"\b(main_menu|(euro|zero_rate) austria|austria belgium)\b",
        credit="eiopa",
        parameters=r"|coupon_freq|llp|convergence|ufr|alpha|cra|va",
        dated_code=r"[A-Z]+_(?P<day>\d\d)_(?P<month>\d\d)_(?P<year>\d{4})_.*",
    ),
)

LOOKALIKES = {
    r"bank_discount": "these are the Treasury's bill rates, which end at one year. Download the "
    "Daily Treasury Par Yield Curve Rates instead.",
    r"^(?!.*\btenor\b).*\|.*\bmortgage": "this is a history of mortgage rates, which prepay fit "
    "takes. For a curve, download FRED's series DGS1MO to DGS30.",
    r"^va\|": "this sheet holds EIOPA's volatility adjustments. For its curves, use --curve-sheet "
    "RFR_spot_no_VA or RFR_spot_with_VA.",
    r"^sw_qb": "these are the parameters of EIOPA's fit. Give its workbook Term_Structures.",
}
"""Known files that hold no curve: a pattern in `sheet|names of the columns`, and what to say."""
