"""The section that says what the figures rest on: files, market, method and notes."""

import csv
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

from prepay.files.writers.atomic import sha256
from prepay.reporting.page import Column, Facts, Section, Table, table
from prepay.reporting.study import Study
from prepay.wording import QUOTES, describe_model, describe_quotes
from termstructure import Curve, ShortRateModel
from termstructure.units import format_tenor

_MOST_REJECTS, _MOST_TENORS = 20, 15


def inputs(study: Study, version: str, notes: Mapping[str, str]) -> Section:
    """`notes` gives each note with where it first arose."""
    may_default = study.pricer.with_defaults(study.bank.loans).may_default.any()
    defaults = "Defaults beyond the assumed rates" if may_default else "Default"
    used = [
        ("Valuation date", str(study.curve.date or "None: the curve has no date")),
        ("Curve", _curve(study)),
        ("Rate model", _model(study.given_model)),
        ("Engine", study.pricer.description),
        ("Signs", "Money is in the tape's unit and from the bank's side: liabilities are negative"),
        ("Not modelled", f"{defaults}, and any change in credit spreads"),
        ("Program", f"prepay {version}"),
    ]
    if study.flags:
        used.append(("Settings", "; ".join(study.flags)))
    blocks: list[Facts | Table] = [Facts("Market and method", used)]
    if study.files:
        named = [
            (role.capitalize(), f"{path}\nSHA-256 {sha256(path)}") for role, path in study.files
        ]
        blocks.insert(0, Facts("Files", named))
    if notes:
        blocks.append(Facts("Notes", [(source, note) for note, source in notes.items()]))
    if study.rejects and (rejected := _rejected(Path(study.rejects))).facts:
        blocks.append(rejected)
    return Section([*blocks, _quotes(study.curve)])


def _rejected(path: Path) -> Facts:
    with path.open(encoding="utf-8", newline="") as stream:
        rows = islice(csv.reader(stream), 1, _MOST_REJECTS + 2)
        lines = [(f"Line {line}", reason) for line, reason, *_ in rows]
    if len(lines) > _MOST_REJECTS:
        lines[-1] = ("And more", f"{path} has them all.")
    return Facts("Rejected rows, which are in no figure", lines)


def _curve(study: Study) -> str:
    curve, history = study.curve, study.history
    text = f"{describe_quotes(curve)}, {curve.interpolation} interpolation"
    text = text[0].upper() + text[1:]
    if history is None:
        return text
    return f"{text}; one of {len(history.dates):,} from {history.dates[0]} to {history.dates[-1]}"


def _quotes(curve: Curve) -> Table:
    step, scale = -(-len(curve.tenors) // _MOST_TENORS), 1 if curve.kind == "discount" else 100
    quotes = dict(zip(map(format_tenor, curve.tenors), curve.quotes, strict=True))
    columns = {tenor: Column(tenor, ".3f", scale) for tenor in [*quotes][::-step][::-1]}
    words = QUOTES[curve.kind]
    caption = words[0].upper() + words[1:] + " in percent" * (scale > 1)
    return table(caption + ", at some of the tenors" * (step > 1), [quotes], columns)


def _model(model: ShortRateModel | None) -> str:
    if model is None:
        return "None: the book has no options"
    return describe_model(model, by_tenor=True)
