"""`prepay ear`."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import pandas as pd

import bookrisk
from bookrisk.earnings.api import PATHS
from bookrisk.earnings.strategies import STRATEGIES, Trader
from prepay.charts.risk import risk_against_return
from prepay.cli.flags import (
    CurveFlags,
    EngineFlags,
    ModelFlags,
    OutputFlags,
    Tape,
    as_flags,
    flag,
    note,
    rate_flag,
)
from prepay.cli.flags.banking import BankingFlags, PoolingFlags, SpreadFlags, caption_for, model_for
from prepay.cli.flags.cluster import ClusterFlags
from prepay.cli.flags.output import PlotFlags
from prepay.cli.flags.risk import PRICER_PATHS
from prepay.cli.flags.scenarios import ScenarioFlags
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import progress_bar, say_notes
from prepay.files.readers.policies import read_strategy
from prepay.files.writers.atomic import is_file
from termstructure import Curve, ShortRateModel, TwoFactorHJM
from termstructure.errors import NeedsHistory, check_count, choose, located

_PANEL = "Earnings"
_FLAGS = ("horizon", "period", "confidence", "funding", "repricing", "paths", "seed", "scenarios")
_RISKS = {
    "expected_earnings": Style("expected\nearnings"),
    "ear": Style("EaR"),
    "ear_normal": Style("EaR,\nif normal"),
    "expected_total_return": Style("expected\ntotal return"),
    "expanded_var": Style("expanded\nVaR"),
    "expanded_var_normal": Style("expanded VaR,\nif normal"),
}
_PARTS = ["funds_profit", "redemption", "sales", "valuation"]
_STYLES = _RISKS | {"period": Style("period", ".0f"), "years": Style("over\nyears", "g")}


@dataclass(frozen=True)
class PeriodFlags:
    """The periods, the strategy and the measures."""

    horizon: Annotated[str, flag(_PANEL, "TENOR", "A whole number of periods.")] = "5Y"
    period: Annotated[str, flag(_PANEL, "TENOR", "A whole number of months.")] = "6M"
    confidence: Annotated[str, flag(_PANEL, "LEVEL", "Of the risks.")] = "99%"
    strategy: Annotated[
        str | None,
        flag(_PANEL, "NAMES", "hold, A to F, all, or a TOML file. Several are compared: A,B,C."),
    ] = None
    funding: Annotated[
        str, flag(_PANEL, "TENOR|none", "The market rate that finances the net book value.")
    ] = "3M"
    repricing: Annotated[str, flag(_PANEL, "NAME", "Of options: grid, or exact on every path.")] = (
        "grid"
    )
    pricer_paths: Annotated[
        int, flag(_PANEL, "N", "With --engine montecarlo, the paths of each valuation.")
    ] = PRICER_PATHS
    risk_return: Annotated[
        bool, flag(_PANEL, None, "Give each strategy's averages as the result.", "--risk-return")
    ] = False

    def strategies(self) -> dict[str, Trader]:
        """Return the strategies by name, which for a file is its stem."""
        if self.strategy is None:
            note(
                "No --strategy was given, so nothing is traded and the book runs off, except for "
                "what rolls over. --strategy A keeps the balance."
            )
        traders: dict[str, Trader] = {}
        for word in (self.strategy or "hold").split(","):
            if word not in STRATEGIES and (is_file(word) or "." in word):
                stem = Path(word).stem
                traders[word if stem in traders else stem] = read_strategy(word)
            else:
                names = choose(
                    "--strategy", word, {**{x: [x] for x in STRATEGIES}, "all": [*"ABCDEF"]}
                )
                traders |= {name: STRATEGIES[name] for name in names}
        return traders


def ear(
    tape: Tape,
    market: CurveFlags,
    periods: PeriodFlags,
    choice: ScenarioFlags,
    banking: BankingFlags,
    spreads: SpreadFlags,
    pooling: PoolingFlags,
    model: ModelFlags,
    engine: EngineFlags,
    cluster: ClusterFlags,
    output: OutputFlags,
    plot: PlotFlags,
) -> None:
    """Earnings at risk and expanded VaR by period: how far profit may fall below the expected.

    The chart is each strategy's risk against its return.

    Examples:
        prepay ear loans.csv --curve daily-treasury-rates.csv --vol 18%
        prepay ear bonds.csv --curve jgb.csv --hjm 0.4%,0.5,0.4% --strategy all --plot risk.png
    """
    strategies, curve = periods.strategies(), market.read()
    bank = banking.read(tape, curve.date)
    rates = model_for(bank, curve, model)
    bank = spreads.held(bank, curve, rates, engine)
    generator = _generator(choice, market, curve, rates, engine.sampler)
    confidence = rate_flag("confidence", periods.confidence)
    paths = PATHS if engine.paths is None else engine.paths
    with as_flags("pricer_paths"):
        nested = replace(engine, paths=check_count("pricer_paths", periods.pricer_paths, minimum=2))
    funding = None if periods.funding.lower() == "none" else periods.funding
    with cluster.executor() as executor, progress_bar("Repricing") as progress, as_flags(*_FLAGS):
        results = bookrisk.compare_strategies(
            bank,
            curve,
            generator,
            rates,
            strategies=strategies,
            horizon=periods.horizon,
            period=periods.period,
            confidence=confidence,
            paths=paths,
            seed=engine.seed,
            funding=funding,
            repricing=periods.repricing,
            pooling=not pooling.no_pooling,
            pricer=nested.pricer(progress, executor),
        )
    say_notes(text for result in results.values() for text in result.notes)
    frame, averages = results.to_frame(), results.risk_and_return()
    if len(results) == 1:
        frame = frame.drop(columns="strategy")
    caption = (
        f"{caption_for(curve, rates, engine)}\n"
        f"Earnings: strategy {', '.join(results)}; periods of {periods.period}; "
        f"{f'funded at the {funding} rate' if funding else 'no cost of funding'}; "
        f"risks at {confidence * 100:g}%"
    )
    plot.draw(partial(risk_against_return, averages.tail(len(results))))
    if periods.risk_return:
        output.deliver(averages, partial(_show_averages, averages, f"{caption}\n"), caption=caption)
    else:
        output.deliver(frame, partial(_show, frame, averages, caption), caption=caption)


def _generator(
    choice: ScenarioFlags,
    market: CurveFlags,
    curve: Curve,
    model: ShortRateModel | None,
    sampler: str,
) -> bookrisk.ScenarioGenerator:
    """The chosen scenarios. With no choice and no history, rates move as the model says."""
    try:
        return choice.generator(market, sampler)
    except NeedsHistory:
        if choice != ScenarioFlags() or model is None or not model.has_lattice:
            raise
    vol = model.absolute_vol(float(curve.zero_rate(10.0)), 5.0)
    with located("--vol, as scenarios, "):
        hjm = TwoFactorHJM(vol, model.mean_reversion, 0.0)
    note(
        "No --hjm was given and the curve has no history, so the paths take their volatility from "
        f"the model, as --hjm {hjm.sigma1:.3%},{hjm.kappa:g},0 would."
    )
    return bookrisk.HJMScenarios(hjm, sampler)


def _show(frame: pd.DataFrame, averages: pd.DataFrame, caption: str) -> None:
    keys = [name for name in ("strategy", "period") if name in frame]
    show_table(frame[[*keys, *_RISKS]], _STYLES, caption=caption, summarise=False)
    title = "\nThe expected profit, by source"
    show_table(frame[[*keys, *_PARTS]], _STYLES, caption=title, summarise=False)
    if "strategy" in frame:
        _show_averages(averages, "")


def _show_averages(averages: pd.DataFrame, caption: str) -> None:
    title = f"{caption}\nRisk against return: the averages per period"
    show_table(averages[["strategy", "years", *_RISKS]], _STYLES, caption=title)
