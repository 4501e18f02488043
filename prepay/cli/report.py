"""`prepay report`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from bookrisk.scenarios import ScenarioGenerator
from bookrisk.var.api import HISTORICAL_METHODS, INSTANTANEOUS_METHODS
from loanbook.pricer import as_engine
from prepay.cli import record
from prepay.cli.flags import (
    BumpFlags,
    CurveFlags,
    EngineFlags,
    ModelFlags,
    Tape,
    as_flags,
    flag,
    note,
    rate_flag,
)
from prepay.cli.flags.banking import BankingFlags, SpreadFlags, model_for
from prepay.cli.flags.basel import BaselFlags
from prepay.cli.flags.cluster import ClusterFlags
from prepay.cli.flags.hedge import HedgingFlags
from prepay.cli.flags.risk import PRICER_PATHS, RiskFlags
from prepay.cli.flags.scenarios import ScenarioFlags
from prepay.cli.terminal import progress_bar, say, say_notes
from prepay.files.writers.atomic import is_file
from prepay.reporting.building import build, check_page
from prepay.reporting.study import Study
from termstructure import InputError

_FLAGS = (
    *("bump", "key_rates", "match", "trading_cost", "method", "horizon", "confidence", "window"),
    *("paths", "seed", "sampler", "floor", "tier1", "redemption", "earnings"),
    *("max_trades", "lot"),
)


@dataclass(frozen=True)
class PageFlags:
    """The file, and how much work goes into it."""

    out: Annotated[Path, flag("Output", "FILE", "The page to write.")] = Path("report.html")
    title: Annotated[str | None, flag("Output", "TEXT", "The page's heading.")] = None
    exact: Annotated[
        bool, flag("Output", None, "Never group a large book's like positions.", "--exact")
    ] = False

    def __post_init__(self) -> None:
        check_page("--out", self.out)


@dataclass(frozen=True)
class LossFlags:
    """Value at risk and earnings at risk."""

    method: Annotated[
        str | None,
        flag("Risk", "NAME", "Of the value at risk, as for prepay var; historical."),
    ] = None
    horizon: Annotated[
        str | None, flag("Risk", "TIME", "1d, 10d, 6m, 3y or a list. Unset, 1d; for paths, 1y.")
    ] = None
    confidence: Annotated[str, flag("Risk", "LEVEL", "Such as 99% or 0.975.")] = "99%"
    earnings: Annotated[
        str | None,
        flag("Risk", "TENOR", "Of earnings at risk. Unset, 1Y."),
    ] = None

    def keywords(
        self, choice: ScenarioFlags, market: CurveFlags, engine: EngineFlags, has_history: bool
    ) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
        """Return the keywords of `value_at_risk` and `ear`, and why either cannot run."""
        ear: dict[str, Any] = {"confidence": rate_flag("confidence", self.confidence)}
        ear |= {"seed": engine.seed} | ({} if engine.paths is None else {"paths": engine.paths})
        var = ear | {"horizon": self.horizon, "window": choice.window, "sampler": engine.sampler}
        ear |= {} if self.earnings is None else {"horizon": self.earnings}
        barred = {}

        def generator(measure: str, chosen: ScenarioFlags) -> ScenarioGenerator | None:
            stated = {"hjm": chosen.hjm, "two-factor": chosen.hjm, "key-rates": chosen.key_vols}
            stated["historical"] = None
            if stated.get(chosen.kind(), True):
                return chosen.generator(market, engine.sampler)
            try:
                return chosen.generator(market, engine.sampler) if has_history else None
            except InputError as error:  # the history is too short for an estimate
                barred[measure] = str(error)
                return None

        if choice != ScenarioFlags(window=choice.window) or engine.sampler != "hybrid":
            ear["scenarios"] = generator("ear", choice)
        if has_history or self.method or ear.get("scenarios"):
            var["method"], chosen = RiskFlags(self.method).chosen(choice)
            if var["method"] not in HISTORICAL_METHODS:
                var["scenarios"] = generator("var", chosen)
        return {"var": var, "ear": ear}, barred


def report(
    tape: Tape,
    market: CurveFlags,
    model: ModelFlags,
    page: PageFlags,
    bumps: BumpFlags,
    hedging: HedgingFlags,
    losses: LossFlags,
    choice: ScenarioFlags,
    basel: BaselFlags,
    banking: BankingFlags,
    engine: EngineFlags,
    cluster: ClusterFlags,
) -> None:
    """One HTML page for a risk committee: values, greeks, a hedge, and the risks the inputs allow.

    Examples:
        prepay report loans.csv --curve daily-treasury-rates.csv --vol 18%
        prepay report bank.csv --curve ust.csv --vol 18% --horizon 10d --tier1 5e7 --out june.html
    """
    history, curve = choice.market(market)
    keywords, barred = losses.keywords(choice, market, engine, history is not None)
    keywords["irrbb"] = basel.keywords()
    bank = banking.read(tape, curve.date)
    rates = model.on(curve) if engine.is_simulated else model_for(bank, curve, model)
    if bumps.at_oas:
        bank = SpreadFlags(at_oas=True).held(bank, curve, rates, engine)
        note("With --at-oas, every figure is at the spreads that market_price implies.")
    elif np.isfinite(bank.loans.market_price).any():
        note("Figures are at the tape's spreads. --at-oas holds those that market_price implies.")
    keywords["hedge"] = hedging.aim.keywords(bank.loans, bumps, tape)

    with cluster.executor() as executor, progress_bar("Revaluing") as progress, as_flags(*_FLAGS):
        is_sudden = keywords["var"].get("method") in INSTANTANEOUS_METHODS
        for name, paths in {"var": engine.paths if is_sudden else None, "ear": None}.items():
            nested = replace(engine, paths=paths or PRICER_PATHS)
            keywords[name]["pricer"] = nested.pricer(progress, executor)
        pricer, running = engine.pricer(progress, executor), record.current()
        result = build(
            Study(
                bank=bank,
                curve=curve,
                history=history,
                given_model=rates,
                pricer=as_engine(pricer),
                title=page.title,
                bump=bumps.size,
                key_rates=bumps.keys or True,
                exact=page.exact,
                keywords=keywords,
                barred=barred,
                files=_files(running),
                rejects=tape.reading(tape.book).get("rejects"),
                flags=_settings(running),
                notes=tuple(running.notes),
            )
        )
    say_notes(result.notes)
    for name, reason in result.left_out.items():
        say(f"{name} left out: {reason}")
    result.save(page.out)
    say(f"Wrote the report to {page.out}.")


def _files(running: record.Record) -> list[tuple[str, Path]]:
    named = (each for each in running.inputs if each[0] != "title" and is_file(str(each[1])))
    return [(name.replace("_", " "), path) for name, path in named]


def _settings(running: record.Record) -> list[str]:
    """Every setting in force, whether typed, from `--config` or a default."""
    lines = (line for line in running.about() if line[0] == "setting" and line[1] != "out")
    return [name if text == "True" else f"{name} {text}" for _, name, text in lines]
