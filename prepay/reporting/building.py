"""`report`: runs the sections, and leaves out those that the inputs do not allow."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Unpack

from bookrisk.book import Positions
from bookrisk.book.banking_book import as_banking_book
from bookrisk.var.api import split_market
from bookrisk.var.horizons import Horizons
from greeks.exposure import BUMP
from greeks.key_rates import KeyRates
from greeks.pricer import ZERO_VOL, choose_pricer
from lattice.pricing import Options
from loanbook.pricer import Pricer
from prepay.files.parsing.reading import FilePath
from prepay.files.readers.banking import read_banking_book
from prepay.files.readers.curves import read_curve, read_history
from prepay.files.writers.atomic import check_destination
from prepay.reporting import book, grouping_error, inputs, risks, sensitivities
from prepay.reporting.page import Report, Section, as_html
from prepay.reporting.study import LeftOutError, Study
from prepay.version import __version__
from prepay.wording import count_of
from termstructure import Curve, CurveHistory, InputError, InputNote, ShortRateModel, TwoFactorHJM
from termstructure.dates import DateLike
from termstructure.errors import check_list, choose
from termstructure.units import Tenor

_SECTIONS: dict[str, Callable[[Study], Section]] = {
    "Book summary": book.summary,
    "Values": book.values,
    "Greeks": sensitivities.sensitivities,
    "Key rates": sensitivities.key_rates,
    "Shift ladder": sensitivities.ladder,
    "Suggested hedge": sensitivities.hedge,
    "Value at risk": risks.value_at_risk,
    "Basel's shocks": risks.shocks,
    "Duration gaps": risks.gaps,
    "Earnings at risk": risks.earnings,
}
_READING = "Inputs"
_MAY_NOT_SUIT = ("scenarios", "instruments", "horizon", "window")
"""Settings that may be sound and still not suit the book, the history or one of the measures."""


def report(
    positions: Positions | FilePath,
    market: Curve | CurveHistory | FilePath,
    model: ShortRateModel | None = None,
    out: FilePath | None = None,
    *,
    date: DateLike | None = None,
    curve_options: Mapping[str, Any] | None = None,
    title: str | None = None,
    notes: Iterable[str] = (),
    bump: float = BUMP,
    key_rates: KeyRates = True,
    hjm: TwoFactorHJM | None = None,
    horizon: Horizons | None = None,
    confidence: float = 0.99,
    currency: str = "USD",
    tier1: float | None = None,
    earnings: Tenor | None = None,
    exact: bool = False,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Report:
    """Make one HTML page with a book's values, greeks, hedge and risks, which needs no network.

    A section that the inputs or the model do not allow is left out, and the page says why.

    Args:
        positions: Loans, a `Book`, a `BankingBook` or a tape's file.
        market: Today's curve, a history whose row for `date` is, or the file of either. The page
            lists a file with what its reader noted.
        model: The short-rate model that values the options. A book without options needs none.
        out: The file to write, if any.
        date: The valuation date, by default the history's latest.
        curve_options: Keywords of `read_curve` for a market that is a file, such as
            `{"kind": "zero", "compounding": "annual"}`.
        title: The page's heading.
        notes: Remarks of your own, to stand among the assumptions.
        bump: The parallel shift for duration and convexity, a decimal: 0.0025 is 25 bp.
        key_rates: True for ten tenors from 3M to 30Y, a list of tenors, or `"quotes"` for the
            curve's own quotes.
        hjm: The two-factor model's parameters. These or a history add value at risk and earnings at
            risk.
        horizon: The horizon of the value at risk, such as `10d`, or a list of them.
        confidence: The chance that the loss is no larger, a decimal such as 0.99.
        currency: The currency that decides the sizes of Basel's shocks.
        tier1: Tier 1 capital in money, for the outlier test.
        earnings: How far ahead to measure earnings at risk. Unset, a year.
        exact: Whether never to group. By default a large book's like positions are grouped for the
            slow measures, and the page gives the error.
        settings: Further keywords under `hedge`, `var`, `irrbb` or `ear`, for that measure's
            function: `{"hedge": {"match": "duration"}}`.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        A `Report`, which holds the page and says what was left out.

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> "Value at risk" in report(zero, pp.Curve.flat(0.04)).left_out
        True
    """
    given = {"book": positions, "curve": market}
    files = [(name, Path(x)) for name, x in given.items() if isinstance(x, str | os.PathLike)]
    if out is not None:
        check_page("out", Path(out), (path for _, path in files))
    with _noting() as noted:
        if isinstance(market, str | os.PathLike):
            history, curve = _read_market(market, date, curve_options or {})
        elif curve_options:
            problem = "say how to read a file, and the market is none. Leave them out."
            raise InputError(problem, field="curve_options")
        else:
            history, curve = split_market(market, date)
        if isinstance(positions, str | os.PathLike):
            positions = read_banking_book(positions, date=curve.date)
    keywords: dict[str, dict[str, Any]] = {
        "hedge": {},
        "var": {"hjm": hjm, "horizon": horizon, "confidence": confidence},
        "irrbb": {"currency": currency, "tier1": tier1},
        "ear": {"scenarios": hjm, "confidence": confidence},
    }
    if earnings is not None:
        keywords["ear"]["horizon"] = earnings
    for name, more in (settings or {}).items():
        choose("settings", name, keywords).update(more)
    study = Study(
        bank=as_banking_book(positions),
        curve=curve,
        history=history,
        given_model=model,
        pricer=choose_pricer(pricer, options, curve, model or ZERO_VOL),
        title=title,
        bump=bump,
        key_rates=key_rates,
        exact=exact,
        keywords=keywords,
        files=files,
        notes=[*map(str, check_list("notes", notes)), *noted],
    )
    result = build(study)
    if out is not None:
        result.save(out)
    return result


def check_page(name: str, path: Path, sources: Iterable[Path] = ()) -> None:
    """Refuse a file that cannot be written, is an input, or would not open as a page."""
    check_destination(name, path, sources)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} would hold a web page. End its name with .html.", field=name)


def build(study: Study) -> Report:
    """Run every section. Only a book that cannot be valued, or a bad setting, is an error."""
    notes, sections = dict.fromkeys(study.notes, _READING), dict[str, Section | str]()
    _ = study.valuation
    for name, make in _SECTIONS.items():
        with _noting() as noted:
            sections[name] = section = _attempt(make, study)
        for note in (*noted, *getattr(section, "notes", ())):
            notes.setdefault(note, name)
    if any(few is not study.bank for few, _ in study.grouped.values()):
        sections["Grouping"] = _attempt(grouping_error.grouping, study)
    about = inputs.inputs(study, __version__, notes)
    facts = [path.name for role, path in study.files if role == "book"]
    facts.append(count_of(len(study.bank), "position"))
    facts += [f"valued on {study.curve.date}"] if study.curve.date else []
    return Report(
        as_html(
            study.title or "Prepayment and interest-rate risk",
            " · ".join(facts),
            {"Inputs and assumptions": about, **sections},
        ),
        {name: section for name, section in sections.items() if isinstance(section, str)},
        tuple(notes),
    )


def _attempt(make: Callable[[Study], Section], study: Study) -> Section | str:
    """The section, or why it is left out. An error that blames a setting is the user's to mend."""
    try:
        return make(study)
    except LeftOutError as reason:
        return str(reason)
    except InputError as error:
        blamed = "" if error.place else error.field
        is_given = any(each.get(blamed) is not None for each in study.keywords.values())
        if blamed == "key_rates" or (is_given and blamed not in _MAY_NOT_SUIT):
            raise
        return "--" * (blamed in _MAY_NOT_SUIT) + " ".join(str(error).split())


def _read_market(
    path: FilePath, date: DateLike | None, options: Mapping[str, Any]
) -> tuple[CurveHistory | None, Curve]:
    curve = read_curve(path, date=date, **options)
    try:
        history = read_history(path, **options)
    except InputError:  # a long file of one day
        return None, curve
    return history if len(history.dates) > 1 else None, curve


@contextmanager
def _noting() -> Iterator[list[str]]:
    """Collect the block's `InputNote`s. They and all other warnings are still issued after it."""
    noted: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputNote)
        yield noted
    noted += [str(each.message) for each in caught if each.category is InputNote]
    for each in caught:
        warnings.warn(each.message, stacklevel=4)
