"""`prepay var`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

from bookrisk.var import ValueAtRisk, VarBacktest, backtest_var, value_at_risk
from bookrisk.var.api import HISTORICAL_METHODS, INSTANTANEOUS_METHODS, PATHS
from prepay.charts import loss_distribution, risk_by_horizon, var_backtest
from prepay.charts.style import Axes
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
from prepay.cli.flags.risk import PRICER_PATHS, RiskFlags
from prepay.cli.flags.scenarios import ScenarioFlags
from prepay.cli.terminal import progress_bar, say_notes
from prepay.cli.var_tables import deliver_backtest, deliver_var
from prepay.wording import join_applicable
from termstructure import InputError

_FLAGS = (
    *("method", "horizon", "confidence", "window", "paths", "seed", "sampler", "measure", "cash"),
    *("repricing", "contributions", "start", "end", "backtest", "decay"),
)


@dataclass(frozen=True)
class BacktestFlags:
    """A backtest along the curve file's history."""

    backtest: Annotated[
        bool, flag("Backtest", None, "Count past losses beyond the value at risk.", "--backtest")
    ] = False
    start: Annotated[
        str | None, flag("Backtest", "YYYY-MM-DD", "The first day; by default 250 are tested.")
    ] = None
    end: Annotated[str | None, flag("Backtest", "YYYY-MM-DD", "The last day.")] = None


def var(
    tape: Tape,
    market: CurveFlags,
    risk: RiskFlags,
    choice: ScenarioFlags,
    past: BacktestFlags,
    model: ModelFlags,
    banking: BankingFlags,
    spreads: SpreadFlags,
    pooling: PoolingFlags,
    engine: EngineFlags,
    cluster: ClusterFlags,
    output: OutputFlags,
    plot: PlotFlags,
) -> None:
    """Value at risk and expected shortfall, with the options repriced. Losses are positive.

    Examples:
        prepay var loans.csv --curve daily-treasury-rates.csv --vol 18% --horizon 10d
        prepay var loans.csv --curve ust.csv --vol 18% --method hjm --horizon 3y --measure worst
        prepay var loans.csv --curve archive.csv --vol 18% --backtest --start 2020-01-01
    """
    method, choice = risk.chosen(choice)
    _note_idle_flags(risk, engine, method, past.backtest)
    keywords: dict[str, Any] = {
        "method": method,
        "confidence": rate_flag("confidence", risk.confidence),
        "decay": risk.decay,
        "repricing": risk.repricing,
        "shortcut": risk.shortcut,
    }
    history, curve = choice.market(market)
    if past.backtest:
        _check_backtest(risk, choice, method, history is not None)
        keywords |= {"hjm": choice.given_hjm(), "start": past.start, "end": past.end}
    else:
        if past.start or past.end:
            note("--start and --end play no part without --backtest.")
        generator = choice.generator(market, engine.sampler)
        if method not in HISTORICAL_METHODS:
            keywords["scenarios"] = generator
    if history:
        keywords |= {"date": market.date, "window": choice.window}

    bank = banking.read(tape, curve.date)
    rates = None if risk.shortcut and model == ModelFlags() else model_for(bank, curve, model)
    bank = spreads.held(bank, curve, rates, engine)
    has_paths = method not in INSTANTANEOUS_METHODS
    inner = replace(
        engine, paths=risk.pricer_paths or (None if has_paths else engine.paths) or PRICER_PATHS
    )
    with cluster.executor() as executor, progress_bar("Revaluing") as progress, as_flags(*_FLAGS):
        keywords["pricer"] = inner.pricer(progress, executor)
        if past.backtest and history:
            result: ValueAtRisk | VarBacktest = backtest_var(
                bank, history, rates, horizon=risk.horizon or "1d", **keywords
            )
        else:
            result = value_at_risk(
                bank,
                history or curve,
                rates,
                horizon=risk.horizon,
                paths=PATHS if engine.paths is None else engine.paths,
                seed=engine.seed,
                sampler=engine.sampler,
                measure=risk.measure,
                cash=risk.cash,
                contributions=risk.contributions,
                pooling=not pooling.no_pooling,
                **keywords,
            )
    say_notes(result.notes)
    caption = caption_for(curve, None if risk.shortcut else rates, engine)
    caption += "\nOptions: on forward rates, with no time value" * risk.shortcut
    if isinstance(result, VarBacktest):
        plot.draw(partial(var_backtest, result))
        deliver_backtest(result, caption, output)
    else:
        if risk.horizon is None:
            note(f"No --horizon was given, so it is {result.by_horizon['label'].iloc[-1]}.")
        plot.draw(partial(_chart, result))
        deliver_var(result, f"{caption}\n{_heading(result, risk)}", output)


def _note_idle_flags(risk: RiskFlags, engine: EngineFlags, method: str, backtest: bool) -> None:
    if risk.decay != RiskFlags.decay and method != "volatility-weighted":
        note("--decay plays no part without --method volatility-weighted.")
    if engine.is_simulated:
        return
    if risk.pricer_paths is not None:
        note("--pricer-paths plays no part without --engine montecarlo.")
    is_sampled = engine.paths is not None or engine.seed or engine.sampler != EngineFlags.sampler
    if is_sampled and (backtest or method in INSTANTANEOUS_METHODS):
        note("--paths, --seed and --sampler play no part here, since no paths are drawn.")


def _check_backtest(risk: RiskFlags, choice: ScenarioFlags, method: str, has_history: bool) -> None:
    if not has_history:
        raise InputError("this needs a curve file with a row for each date.", field="--backtest")
    if method == "scenarios":
        raise InputError(
            "this needs --method historical, volatility-weighted, parametric, delta-gamma, hjm or "
            "two-factor.",
            field="--backtest",
        )
    if risk.contributions or risk.cash or risk.measure != "horizon":
        note("--contributions, --measure and --cash play no part in a backtest.")
    if choice.key_vols or choice.key_shift or choice.cir or choice.brennan_schwartz:
        note("--key-vols, --key-shift, --cir and --brennan-schwartz play no part in a backtest.")
    if choice.hjm and method in HISTORICAL_METHODS:
        note(f"--hjm plays no part in a backtest of --method {method}.")


def _chart(result: ValueAtRisk, axes: Axes) -> Axes:
    """The losses if there is one horizon and it has scenarios, and else the risk by horizon."""
    if result.losses is None or len(result.by_horizon) > 1:
        return risk_by_horizon(result, axes)
    return loss_distribution(result, axes)


def _heading(result: ValueAtRisk, risk: RiskFlags) -> str:
    count = 0 if result.losses is None else len(result.losses)
    parts = {
        f"Value at risk at {result.confidence * 100:g}%: {risk.method or result.method}": True,
        f"{count:,} scenarios": count,
        "the worst loss until each horizon": result.measure == "worst",
        f"cash {risk.cash or ('omitted' if risk.measure == 'kiyama' else 'discounted')}": (
            "worst_var" in result.by_horizon
        ),
    }
    return f"{join_applicable(parts)}\nValue today: {result.value:z,.2f}"
