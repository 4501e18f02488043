"""The sections on how the value moves with rates, and on what would offset that."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bookrisk
import greeks
from bookrisk.book import BankingBook
from bookrisk.book.kinds import HEDGES
from greeks.exposure import Exposure
from greeks.revaluation import portfolio_ladder
from greeks.sensitivities import BookGreeks, BookLadder
from prepay import charts
from prepay.reporting.book import largest, sides
from prepay.reporting.grouping_error import caveat
from prepay.reporting.page import Column, Headline, Section, chart, rounded, table
from prepay.reporting.study import Study
from prepay.wording import count_of
from termstructure import InputError
from termstructure.arrays import Bools, Ints

_GREEKS = {
    "id": Column("Position", None),
    "dv01": Column("DV01"),
    "duration": Column("Duration"),
    "convexity": Column("Convexity", ",.0f"),
    "vega": Column("Vega"),
}
_OF_LOANS = {
    "theta": Column("Theta"),
    "delta": Column("Delta", ".3f"),
    "gamma": Column("Gamma", ".2e"),
}


def _greeks(study: Study, rows: Ints | Bools) -> "tuple[pd.DataFrame, greeks.Greeks[float]]":
    """Return the greeks of some positions one by one, and those of their sum."""
    exposure: Exposure = study.exposure.combined(lambda amounts: amounts[..., rows])
    summed = BookGreeks()
    return summed.add(study.bank.loans.take(rows), exposure).to_frame(), summed.total()


def sensitivities(study: Study) -> Section:
    """Return the greeks of the largest positions, of each side and of the book."""
    rows, caption = largest(study)
    totals = {name: _greeks(study, mask)[1] for name, mask in sides(study).items()}
    frames = [total.to_frame().assign(id=name) for name, total in totals.items()]
    listed, whole = pd.concat([_greeks(study, rows)[0], *frames]), totals["Total"]
    is_hedge = np.append(study.bank.is_kind(*HEDGES)[rows], [name == "Hedges" for name in totals])
    listed.loc[is_hedge, ["duration", "convexity"]] = np.nan  # ratios to a value near 0
    unit = "point" if study.model.vol_unit == 0.01 else "basis point"
    text = (
        "DV01 is the gain in money if rates fall by 1 bp. Duration, in years, and convexity come "
        f"from shifts of ±{study.bump * 1e4:g} bp with the options repriced. Vega is what the "
        f"options gain, and so the bank loses, per {unit} of volatility."
    )
    if study.is_plain:
        text += (
            " Theta is their gain per year, and delta and gamma are theirs against the value "
            "without them."
        )
    if len(totals) > 1:
        text += " The total's duration is that of the net value, so leverage magnifies it."
    if errors := whole.std_errors:
        text += (
            f" The simulation's standard error is {errors['dv01']:,.2f} in the total's DV01 and "
            f"{errors['convexity']:,.1f} in its convexity."
        )
    detail = f"Duration {whole.duration:z,.2f} years, convexity {whole.convexity:z,.0f}"
    columns = _GREEKS | (_OF_LOANS if study.is_plain else {})
    return Section(
        [text, table(caption, listed, columns, totals=len(totals))],
        [Headline("DV01, for a fall of 1 bp", rounded(whole.dv01), detail)],
        study.exposure.notes,
        "prepay greeks" * study.is_plain,
    )


def key_rates(study: Study) -> Section:
    """Return the book's duration and DV01 by tenor."""
    whole = _greeks(study, sides(study)["Total"])[1]
    gains = -1e-4 * study.exposure.key_rates.sum(axis=1)
    rows = pd.DataFrame({"key": [*whole.key_rates], "krd": whole.key_rates.values(), "dv01": gains})
    rows.loc[len(rows)] = ["Total", rows["krd"].sum(), gains.sum()]
    columns = {"key": Column("Tenor", None), "krd": Column("Duration"), "dv01": Column("DV01")}
    moved = "one of the curve's quotes" if study.key_rates == "quotes" else "one zero rate"
    return Section(
        [
            f"Where on the curve the risk lies: each row moves {moved} and holds the other keys.",
            chart("Key-rate durations by tenor", partial(charts.key_rates, whole)),
            table("The book by key rate", rows, columns, totals=1),
        ],
        command="prepay greeks --key-rates" * study.is_plain,
    )


def ladder(study: Study) -> Section:
    """Return the book's value under parallel shifts."""
    book, summed = study.book_for("ladder"), BookLadder()
    portfolio = study.portfolio_of(book)
    summed.add(portfolio_ladder(portfolio, book.id, study.curve, study.model, study.pricer))
    steps = summed.total()
    if book is not study.bank:  # the groups give the changes, from the whole book's value
        steps = replace(
            steps,
            values=_rebased(steps.values, study.valuation.value.sum()),
            values_no_option=_rebased(
                steps.values_no_option, study.valuation.value_no_option.sum()
            ),
        )
    rows = pd.DataFrame({"free": steps.values_no_option, "value": steps.values})
    rows["option"], rows["shift"] = rows["free"] - rows["value"], rows.index
    rows["change"] = change = rows["value"] - steps.values["0bp"]
    columns = {
        "shift": Column("Shift", None),
        "free": Column("Value, no option"),
        "option": Column("Option value"),
        "value": Column("Value"),
        "change": Column("Change"),
    }
    fall = f"{rounded(change['-100bp'])} if they fall"
    return Section(
        [
            "All zero rates move at once by the same amount, and the options are repriced.",
            *caveat(study, book),
            chart(
                "Value against rates, with and without the options",
                partial(charts.price_against_rates, steps),
            ),
            table("The book under parallel shifts", rows, columns),
            *steps.notes,
        ],
        [Headline("Gain if rates rise 100 bp", rounded(change["+100bp"]), fall)],
        steps.notes,
        "prepay greeks --ladder" * (study.is_plain and book is study.bank),
    )


def _rebased(values: dict[str, float], today: float) -> dict[str, float]:
    return {shift: value - values["0bp"] + today for shift, value in values.items()}


def hedge(study: Study) -> Section:
    """Show the result of `hedge`, or for a book that it refuses the trades that close the gaps."""
    book, keywords = study.book_for("hedge"), study.keywords["hedge"]
    if not (study.is_plain and study.given_model):
        return _closing(study, book)
    shared: dict[str, Any] = {"bump": study.bump, "key_rates": study.key_rates, **keywords}
    result = greeks.hedge(book.as_tape(), study.curve, study.model, pricer=study.pricer, **shared)
    trades = result.to_frame()[np.abs(result.notionals) >= 0.005]
    before, after = result.worst_loss["unhedged"], result.worst_loss["hedged"]
    total = pd.DataFrame([{"instrument": "Total", **trades[["value", "trading_cost"]].sum()}])
    columns = {
        "instrument": Column("Instrument", None),
        "notional": Column("Notional"),
        "std_error_notional": Column("Its standard error"),
        "value": Column("Value"),
        "trading_cost": Column("Trading cost"),
    }
    is_by_tenor = result.risk.index.str.fullmatch(r"(dv01|vega) [\d.]+[MY]")
    risks = {"measure": Column("Measure or scenario", None)}
    risks |= {side: Column(side.capitalize()) for side in result.worst_loss}
    return Section(
        [
            f"The hedge costs {result.cost:z,.2f}, and takes the worst loss over the scenarios "
            f"from {before:,.2f} to {after:,.2f}. A positive notional buys, or receives the fixed "
            "rate. Prices are the model's, not quotes.",
            *caveat(study, book),
            table("The trades", pd.concat([trades, total]), columns, totals=1),
            chart(
                "Gains by scenario, hedged and unhedged",
                partial(charts.hedged_against_unhedged, result),
            ),
            table(
                "Risk in money, gains positive; convexity is the gain from curvature at ±100 bp",
                result.risk[~is_by_tenor].reset_index(),
                risks,
            ),
        ],
        [
            Headline(
                "Worst scenario loss, hedged",
                rounded(after),
                f"{rounded(before)} unhedged; the hedge costs {rounded(result.cost)}",
            )
        ],
        result.notes,
        "prepay hedge" * (book is study.bank),
    )


def _closing(study: Study, book: BankingBook) -> Section:
    keywords, market = study.keywords["hedge"], (study.curve, study.given_model)
    for name in sorted(keywords.keys() & {"max_trades", "lot", "held"}):
        raise InputError("a banking book's hedge only closes its gaps. Leave it out.", field=name)
    offered = keywords.get("instruments")
    close = "duration" if keywords.get("match") == "duration" else "both"
    trades = bookrisk.close_with_hedges(
        gaps := bookrisk.gap(book, *market, bump=study.bump, pricer=study.pricer),
        *market,
        instruments=offered and [getattr(each, "instrument", each) for each in offered],
        close=close,
        bump=study.bump,
        pricer=study.pricer,
    )
    rows = gaps.to_frame().assign(after=trades.gaps.to_frame()["gap"])
    rows = rows[rows["measure"].str.startswith("effective")].replace("_", " ", regex=True)
    columns = {"measure": Column("Gap", None), "gap": Column("Before", ",.4f")}
    notional = {"name": Column("Instrument", None), "change": Column("Notional")}
    closed = "duration gap" if close == "duration" else "duration and convexity gaps"
    limits = "Bounds, trading costs and scenarios play no part in the trades that close the gaps."
    has_limits = offered or keywords.get("scenarios") or keywords.get("trading_cost")
    return Section(
        [
            f"These trades close the effective {closed}, which offsets parallel moves only. A "
            "positive notional buys, or receives the fixed rate.",
            *caveat(study, book),
            table("The trades", trades.to_frame(), notional),
            table("Their effect", rows, columns | {"after": Column("After", ",.4f")}),
        ],
        [
            Headline(
                "Suggested hedge", count_of(len(trades.name), "trade"), f"To close the {closed}"
            )
        ],
        [limits] * bool(has_limits),
        f"prepay gap --rebalance hedges --close {close}" * (book is study.bank and not offered),
    )
