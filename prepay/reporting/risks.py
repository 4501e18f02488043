"""The sections on the portfolio measures, each of which needs more than a book and a curve."""

from functools import partial
from typing import Any

import bookrisk
from bookrisk.basel.result import EVE_LIMIT, NII_LIMIT
from prepay import charts
from prepay.reporting.book import sides
from prepay.reporting.grouping_error import caveat
from prepay.reporting.page import Column, Headline, Section, chart, rounded, table
from prepay.reporting.study import LeftOutError, Study

_METHODS = {
    "historical": "by replaying the curve's past changes on today's book",
    "volatility-weighted": "by replaying the curve's past changes, scaled to today's volatility",
    "parametric": "from the key rates, with normal changes",
    "delta-gamma": "from the key rates and their curvature",
    "hjm": "along simulated paths of a Gaussian HJM model",
    "two-factor": "along simulated paths of the two-factor HJM model",
}
_ONE_CURVE = (
    "the curve file holds one day's curve. Give --curve a file with a row for each date, or add a "
    "model of rates such as --hjm 0.7%,0.5,0.6%."
)


def _check_scenarios(study: Study, measure: str) -> None:
    keywords = study.keywords[measure]
    if measure in study.barred:
        raise LeftOutError(study.barred[measure])
    if not (study.history or keywords.get("hjm") or keywords.get("scenarios")):
        raise LeftOutError(_ONE_CURVE)


def value_at_risk(study: Study) -> Section:
    """Show the value at risk and the expected shortfall by horizon."""
    keywords: dict[str, Any] = {"pricer": study.pricer, **study.keywords["var"]}
    _check_scenarios(study, "var")
    if study.history:
        keywords["date"] = study.curve.date
    book, market = study.book_for("var"), study.history or study.curve
    result = bookrisk.value_at_risk(book, market, study.given_model, **keywords)
    rows, level = result.to_frame(), f"{result.confidence * 100:g}%"
    horizon, pictures = rows["label"].iloc[-1], []
    if result.losses is not None:
        pictures.append(
            chart(f"The losses at {horizon}", partial(charts.loss_distribution, result))
        )
    if len(rows) > 2:
        pictures.append(chart("Risk by horizon", partial(charts.risk_by_horizon, result)))
    columns = {
        "label": Column("Horizon", None),
        "var": Column("VaR"),
        "expected_shortfall": Column("Expected shortfall"),
        "var_low": Column("VaR's 95% interval, from"),
        "var_high": Column("to"),
    }
    how = _METHODS.get(result.method, "in the chosen scenarios")
    text = (
        f"With {level} confidence the loss over {horizon} is at most {result.var:z,.2f}. Beyond "
        f"that it averages {result.expected_shortfall:z,.2f}, the expected shortfall. Losses are "
        f"positive, come before the suggested hedge, and are found {how}."
    )
    shortfall = f"Expected shortfall {rounded(result.expected_shortfall)}"
    return Section(
        [
            text,
            *caveat(study, book),
            table(f"At {level}", rows.iloc[:: -(len(rows) // 13 + 1)].iloc[::-1], columns),
            *pictures,
        ],
        [Headline(f"Value at risk, {level}, {horizon}", rounded(result.var), shortfall)],
        result.notes,
        "prepay var" * (book is study.bank),
    )


def shocks(study: Study) -> Section:
    """Show Basel's six shocks, with the outlier test if the capital is known."""
    keywords: dict[str, Any] = {"pooling": not study.exact, **study.keywords["irrbb"]}
    book = study.book_for("irrbb")
    result = bookrisk.irrbb(book, study.curve, study.given_model, pricer=study.pricer, **keywords)
    rows, sizes = result.to_frame().replace("_", " ", regex=True), result.shocks
    columns = {
        "scenario": Column("Scenario", None),
        "delta_eve": Column("Change in economic value"),
        "delta_nii": Column("Change in a year's income"),
        "eve_to_tier1": Column("Value, of Tier 1", ".1%"),
        "nii_to_tier1": Column("Income, of Tier 1", ".1%"),
    }
    text = (
        f"The shocks are {sizes.parallel * 1e4:g} bp parallel, {sizes.short * 1e4:g} bp short and "
        f"{sizes.long * 1e4:g} bp long. On today's curve the economic value is {result.eve:z,.2f} "
        f"and a year's net interest income {result.nii:z,.2f}. Losses are negative."
    )
    if keywords.get("method", "full") != "full":
        text += " The standardised method puts fixed speeds in the place of customers' options."
    worst = result.worst.replace("_", " ").capitalize() if result.eve_loss else "No shock loses"
    headlines = [Headline("Worst loss in Basel's shocks", rounded(result.eve_loss), worst)]
    verdicts = ["The outlier test is left out: it needs the capital. --tier1 AMOUNT adds it."]
    if result.tier1 is not None:
        verdicts = []
        tests = (
            ("economic value", result.eve_loss, EVE_LIMIT, result.is_outlier),
            ("income", result.nii_loss, NII_LIMIT, result.is_nii_outlier),
        )
        for name, loss, limit, is_over in tests:
            share, verdict = f"{loss / result.tier1:.1%}", "an outlier" if is_over else "within it"
            where = " in a parallel shock" * (name == "income")
            verdicts.append(
                f"The worst loss of {name}{where} is {share} of a Tier 1 capital of "
                f"{result.tier1:,.2f}, against a limit of {limit:.0%}: {verdict}."
            )
            detail = f"The limit is {limit:.0%}: {verdict}"
            headlines.append(Headline(f"Loss of {name}, of Tier 1", share, detail, bool(is_over)))
    return Section(
        [text, *caveat(study, book), table("Shocked minus base", rows, columns), *verdicts],
        headlines,
        _reworded(result.notes),
        "prepay irrbb" * (book is study.bank),
    )


def gaps(study: Study) -> Section:
    """Show the traditional gaps beside the effective ones."""
    if not {"Assets", "Liabilities"} <= sides(study).keys():
        raise LeftOutError(
            "a gap needs both assets and liabilities. The tape's side column, asset or liability, "
            "adds it."
        )
    book = study.book_for("gap")
    result = bookrisk.gap(
        book, study.curve, study.given_model, bump=study.bump, pricer=study.pricer
    )
    rows = result.to_frame().iloc[1:]
    rows = rows.assign(measure=rows["measure"].str.replace("_", " ").str.capitalize())
    columns = {name: Column(name.capitalize(), ",.4f") for name in ("assets", "liabilities", "gap")}
    meaning = (
        "With no assets, a gap is per unit of the liabilities"
        if result.leverage is None
        else f"A gap is the assets' figure less {result.leverage:.4f} times the liabilities'"
    )
    text = (
        f"Assets and hedges are worth {result.value.assets:z,.2f} and liabilities "
        f"{result.value.liabilities:z,.2f}. {meaning}; "
        "with a positive duration gap, equity falls as rates rise. "
        "Traditional figures follow the contracts, and effective ones reprice the options."
    )
    traditional = f"Traditional {result.traditional_duration.gap:z,.2f} years"
    effective = f"{result.effective_duration.gap:z,.2f} years"
    return Section(
        [
            text,
            *caveat(study, book),
            table(
                "In years, and years squared", rows, {"measure": Column("Measure", None), **columns}
            ),
        ],
        [Headline("Effective duration gap", effective, traditional)],
        result.notes,
        "prepay gap" * (book is study.bank),
    )


def earnings(study: Study) -> Section:
    """Show earnings at risk by half-year, by default over a year."""
    keywords: dict[str, Any] = {"pricer": study.pricer, "pooling": not study.exact}
    keywords |= study.keywords["ear"]
    notes = []
    _check_scenarios(study, "ear")
    if study.history and not keywords.get("scenarios"):
        window = study.keywords["var"].get("window")
        keywords["scenarios"] = factors = bookrisk.PrincipalComponentScenarios.estimate(
            study.history, date=study.curve.date, window=window
        )
        notes.append(f"The HJM model's factors are {factors}.")
    book, horizon = study.book_for("ear"), keywords.setdefault("horizon", "1Y")
    result = bookrisk.ear(book, study.curve, model=study.given_model, **keywords)
    columns = {
        "end": Column("Period ends, years", "g"),
        "expected_earnings": Column("Expected earnings"),
        "ear": Column("Earnings at risk"),
        "expected_total_return": Column("Expected total return"),
        "expanded_var": Column("Expanded VaR"),
    }
    level, rows = f"{result.confidence * 100:g}%", result.to_frame()
    text = (
        f"How far a period's earnings may fall below the expected, at {level} confidence. The "
        "expanded VaR is the same for the total return, which adds the change in unrealised gains."
    )
    if not keywords.keys() & {"strategy", "funding"}:
        text += " Nothing is traded, and the net book value is funded at the three-month rate."
    worst = rows.to_dict("records")[int(result.ear.argmax())]
    detail = f"Of {rounded(worst['expected_earnings'])} expected in period {worst['period']:.0f}"
    return Section(
        [text, *caveat(study, book), table("By period", rows, columns)],
        [Headline(f"Largest earnings at risk, {level}", rounded(worst["ear"]), detail)],
        [*notes, *_reworded(result.notes)],
        f"prepay ear --horizon {horizon}" * (book is study.bank),
    )


def _reworded(notes: tuple[str, ...]) -> list[str]:
    """A measure's notes with the report's own flag for following each loan."""
    return [note.replace("--no-pooling", "--exact") for note in notes]
