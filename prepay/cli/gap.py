"""`prepay gap`."""

from dataclasses import dataclass
from typing import Annotated

import bookrisk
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
from prepay.cli.flags.banking import BankingFlags, SpreadFlags, caption_for, model_for
from prepay.cli.flags.cluster import ClusterFlags
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import progress_bar, say_notes
from termstructure import InputError
from termstructure.errors import choose, renaming

_PANEL = "Gaps"
_HEDGES = "hedges"
_STYLES = {name: Style(name, ",.4f") for name in ("assets", "liabilities", "gap")} | {
    "after": Style("gap after\nthe trades", ",.4f")
}


@dataclass(frozen=True)
class ClosingFlags:
    """How the gaps are measured and closed."""

    bump: Annotated[str, flag(_PANEL, "RATE", "The parallel shift for effective figures.")] = "25bp"
    rebalance: Annotated[
        str | None,
        flag(
            _PANEL,
            "WHAT",
            "Give the trades as the result: hedges, liabilities, assets, all, or ids and groups.",
        ),
    ] = None
    close: Annotated[
        str | None, flag(_PANEL, "GAPS", "duration or both; by default both with hedges.")
    ] = None
    basis: Annotated[str, flag(_PANEL, "NAME", "Of the gaps closed: effective or traditional.")] = (
        "effective"
    )
    positions: Annotated[
        bool, flag(_PANEL, None, "Give each position's figures as the result.", "--positions")
    ] = False

    def __post_init__(self) -> None:
        if self.positions and self.rebalance:
            raise InputError(
                "--rebalance also replaces the result. Give one of them.", field="--positions"
            )
        choose("--close", self.close or "both", dict.fromkeys(("duration", "both")))
        choose("--basis", self.basis, dict.fromkeys(("effective", "traditional")))

    def within(self, gaps: bookrisk.DurationGaps) -> bookrisk.Rebalancing:
        """Return the rebalancing among the positions that the flag names."""
        names = [name.strip() for name in str(self.rebalance).split(",")]
        among = names[0] if len(names) == 1 else names
        with renaming(among="--rebalance"):
            return bookrisk.rebalance(gaps, among, close=self.close or "duration", basis=self.basis)


def gap(
    tape: Tape,
    market: CurveFlags,
    closing: ClosingFlags,
    banking: BankingFlags,
    spreads: SpreadFlags,
    model: ModelFlags,
    engine: EngineFlags,
    cluster: ClusterFlags,
    output: OutputFlags,
) -> None:
    """Duration and convexity gaps, traditional beside effective, and the trades that close them.

    Examples:
        prepay gap bank.csv --curve daily-treasury-rates.csv --vol 18%
        prepay gap bank.csv --curve ust.csv --vol 18% --rebalance liabilities --format csv
    """
    curve, bump = market.read(), rate_flag("bump", closing.bump)
    bank = banking.read(tape, curve.date)
    rates = model_for(bank, curve, model)
    bank = spreads.held(bank, curve, rates, engine)
    with cluster.executor() as executor, progress_bar("Revaluing") as progress, as_flags("bump"):
        gaps = bookrisk.gap(bank, curve, rates, bump=bump, pricer=engine.pricer(progress, executor))
    say_notes(gaps.notes)
    caption = caption_for(curve, rates, engine)

    def trades() -> bookrisk.Rebalancing:
        if closing.rebalance not in (None, _HEDGES):
            return closing.within(gaps)
        close, pricer = closing.close or "both", engine.pricer()
        return bookrisk.close_with_hedges(
            gaps, curve, rates, close=close, basis=closing.basis, bump=bump, pricer=pricer
        )

    def show() -> None:
        try:
            rebalancing = trades()
        except InputError as error:  # nobody asked for them, so the gaps stand alone
            note(f"No trades are shown: {error}")
            rebalancing = None
        _show(gaps, rebalancing, caption)

    if closing.positions:
        frame = gaps.positions()
        output.deliver(frame, lambda: show_table(frame, {}, caption=caption), caption=caption)
    elif closing.rebalance:
        rebalancing = trades()
        output.deliver(
            rebalancing.to_frame(), lambda: _show(gaps, rebalancing, caption), caption=caption
        )
    else:
        output.deliver(gaps.to_frame(), show, caption=caption)


def _show(gaps: bookrisk.DurationGaps, trades: bookrisk.Rebalancing | None, caption: str) -> None:
    frame = gaps.to_frame()
    frame["measure"] = frame["measure"].str.replace("_", " ")
    if trades is None:
        show_table(frame, _STYLES, caption=caption)
        return
    show_table(frame.assign(after=trades.gaps.to_frame()["gap"]), _STYLES, caption=caption)
    table, title = trades.to_frame(), "\nThe trades, as values"
    if not trades.before.any():
        table = table[["name", "change"]].rename(
            columns={"name": "instrument", "change": "notional"}
        )
        title = "\nThe trades. A swap under 0 pays the fixed rate; --rebalance gives other ways"
    show_table(table, {}, caption=title)
