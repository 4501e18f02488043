"""The sections that say what the figures rest on: the inputs, and any grouping of the book."""

import csv
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from itertools import islice
from pathlib import Path

import pandas as pd

from bookrisk.book import BankingBook, Ledger, settle
from greeks.scenarios import revalue_reachable
from lattice import LatticePricer
from montecarlo import MonteCarloPricer
from prepay.reporting.figures import dv01, pricer_of
from prepay.reporting.page import Column, Facts, Section, Table, count_of, table
from prepay.reporting.study import Study
from termstructure import Curve, InputError, ShortRateModel, TwoFactorHJM
from termstructure.units import format_tenor

_QUOTES = {"par": "par yields", "zero": "zero rates", "discount": "discount factors"}
_MOST_REJECTS, _MOST_TENORS = 20, 15
_TEST_SHIFTS = (-0.02, 0.02)
_USES = {
    "ladder": "the shift ladder",
    "hedge": "the hedge",
    "var": "value at risk",
    "irrbb": "Basel's shocks",
    "gap": "the duration gaps",
    "ear": "earnings at risk",
}


def inputs(study: Study, version: str, notes: Mapping[str, str]) -> Section:
    """`notes` gives each note with where it first arose."""
    used = [
        ("Valuation date", str(study.curve.date or "None: the curve has no date")),
        ("Curve", _curve(study)),
        ("Rate model", _model(study.given_model)),
        ("Engine", _engine(study.pricer)),
        ("Signs", "Money is in the tape's unit and from the bank's side: liabilities are negative"),
        ("Not modelled", "Default, and any change in credit spreads"),
        ("Program", f"prepay {version}"),
    ]
    if study.flags:
        used.append(("Settings", "; ".join(study.flags)))
    blocks: list[Facts | Table] = [Facts("Market and method", used)]
    if study.files:
        named = [(role.capitalize(), _fingerprint(path)) for role, path in study.files]
        blocks.insert(0, Facts("Files", named))
    if notes:
        blocks.append(Facts("Notes", [(source, note) for note, source in notes.items()]))
    if study.rejects and (rejected := _rejected(Path(study.rejects))).facts:
        blocks.append(rejected)
    return Section([*blocks, _quotes(study.curve)])


def _fingerprint(path: Path) -> str:
    with path.open("rb") as stream:
        return f"{path}\nSHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()}"


def _rejected(path: Path) -> Facts:
    with path.open(encoding="utf-8", newline="") as stream:
        rows = islice(csv.reader(stream), 1, _MOST_REJECTS + 2)
        lines = [(f"Line {line}", reason) for line, reason, *_ in rows]
    if len(lines) > _MOST_REJECTS:
        lines[-1] = ("And more", f"{path} has them all.")
    return Facts("Rejected rows, which are in no figure", lines)


def _curve(study: Study) -> str:
    curve, history = study.curve, study.history
    compounding = f"{curve.compounding} " * (curve.kind != "discount")
    text = f"{compounding}{_QUOTES[curve.kind]}, {curve.interpolation} interpolation".capitalize()
    if history is None:
        return text
    return f"{text}; one of {len(history.dates):,} from {history.dates[0]} to {history.dates[-1]}"


def _quotes(curve: Curve) -> Table:
    step, scale = -(-len(curve.tenors) // _MOST_TENORS), 1 if curve.kind == "discount" else 100
    quotes = dict(zip(map(format_tenor, curve.tenors), curve.quotes, strict=True))
    columns = {tenor: Column(tenor, ".3f", scale) for tenor in [*quotes][::-step][::-1]}
    caption = _QUOTES[curve.kind].capitalize() + " in percent" * (scale > 1)
    return table(caption + ", at some of the tenors" * (step > 1), [quotes], columns)


def _model(model: ShortRateModel | None) -> str:
    if model is None:
        return "None: the book has no options"
    if isinstance(model, TwoFactorHJM):
        return f"hjm, σ1 {model.sigma1:.3%}, κ {model.kappa:.4g}, σ2 {model.sigma2:.3%}"
    vols, unit = model.vol_curve, "%" if model.vol_unit == 0.01 else " bp"
    sizes = [f"{vol / model.vol_unit:.4g}{unit}" for vol in vols.vols]
    if len(set(sizes)) > 1:
        sizes = [f"{x} at {format_tenor(at)}" for x, at in zip(sizes, vols.tenors, strict=True)]
    parts = {
        f"{model.name}, volatility {', '.join(dict.fromkeys(sizes))}": True,
        f"mean reversion {model.mean_reversion * 100:.4g}%": not model.is_binomial,
        f"shift {model.shift * 100:.4g}%": model.shift,
    }
    return ", ".join(part for part, applies in parts.items() if applies)


def _engine(pricer: object) -> str:
    if isinstance(pricer, LatticePricer):
        steps = pricer.steps_per_year
        grid = f"one plain lattice of {steps} steps a year" if steps else "at its default accuracy"
        speed = pricer.prepayment or "none"
        return f"Lattice, {grid}. Customers exercise rationally. Background prepayment: {speed}"
    if isinstance(pricer, MonteCarloPricer):
        rule = pricer.prepayment
        shown = rule if isinstance(rule, str) or is_dataclass(rule) else _name(rule)
        return (
            f"Simulator, {pricer.paths:,} paths, {pricer.sampler} sampler, seed {pricer.seed}. "
            f"Prepayment: {shown}"
        )
    return _name(pricer)


def _name(thing: object) -> str:
    return "none" if thing is None else getattr(thing, "__name__", type(thing).__name__)


def grouping(study: Study) -> Section:
    """Which measures rest on a grouped book, and how far that is from the whole one."""
    blocks: list[str | Table] = [
        f"Values, greeks and key rates come from all {len(study.bank):,} positions. For the "
        "measures named below, positions with like values and sensitivities were grouped, and one "
        "real contract stands for each group. --exact turns that off.",
        "The groups are fitted to today's value and sensitivities. The shifts of 200 bp play no "
        "part in that, so they test the grouping.",
    ]
    whole = dict(_checks(study, study.ledger))
    columns = {
        "name": Column("Figure", None),
        "whole": Column("Whole book"),
        "grouped": Column("Grouped"),
        "error": Column("Error"),
        "share": Column("Relative error", ".3%"),
    }
    for few, users in study.grouped.values():
        grouped = dict(_checks(study, settle(few, study.curve)))
        rows = pd.DataFrame({"whole": whole, "grouped": grouped}).loc[[*whole]].dropna()
        rows["name"], rows["error"] = rows.index, rows["grouped"] - rows["whole"]
        rows["share"] = (rows["error"] / rows["whole"].where(rows["whole"] != 0)).abs()
        uses = ", ".join(_USES[name] for name in users)
        blocks.append(table(f"{count_of(len(few), 'group')}, for {uses}", rows, columns))
    return Section(blocks)


def _checks(study: Study, ledger: Ledger) -> Iterator[tuple[str, float]]:
    is_whole = ledger is study.ledger
    today = (study.valuation if is_whole else study.value(ledger, study.curve)).value.sum()
    yield "Value", today
    with suppress(InputError):  # the model cannot reach the bump
        yield "DV01", dv01(study.exposure if is_whole else study.expose(ledger)).sum()
    pricer, loans = pricer_of(ledger, study.pricer), ledger.bank.loans
    shifted, _ = revalue_reachable(pricer, loans, study.curve, study.model, _TEST_SHIFTS)
    for name, result in shifted.items():
        yield f"Gain at {name}", result.value.sum() - today


def caveat(study: Study, book: BankingBook) -> list[str]:
    """A paragraph for a section whose book is grouped."""
    text = (
        f"These figures come from {count_of(len(book), 'group')} of like positions, not from each "
        f"of the {len(study.bank):,}. The last section measures the error."
    )
    return [] if book is study.bank else [text]
