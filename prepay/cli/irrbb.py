"""`prepay irrbb`."""

from dataclasses import replace

import bookrisk
from bookrisk.basel.api import needs_model
from bookrisk.basel.result import EVE_LIMIT, NII_LIMIT
from prepay.cli.flags import CurveFlags, EngineFlags, ModelFlags, OutputFlags, Tape, as_flags
from prepay.cli.flags.banking import BankingFlags, PoolingFlags, SpreadFlags, caption_for
from prepay.cli.flags.basel import BaselFlags, BaselMethodFlags
from prepay.cli.flags.cluster import ClusterFlags
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import progress_bar, say_notes, standard_output

_STYLES = {
    "delta_eve": Style("change in\neconomic value"),
    "delta_nii": Style("change in\nincome"),
    "eve_to_tier1": Style("value,\nof Tier 1", ".1%"),
    "nii_to_tier1": Style("income,\nof Tier 1", ".1%"),
}


def irrbb(
    tape: Tape,
    market: CurveFlags,
    basel: BaselFlags,
    method: BaselMethodFlags,
    banking: BankingFlags,
    spreads: SpreadFlags,
    pooling: PoolingFlags,
    model: ModelFlags,
    engine: EngineFlags,
    cluster: ClusterFlags,
    output: OutputFlags,
) -> None:
    """Basel's six rate shocks: the change in economic value and in a year's net interest income.

    Examples:
        prepay irrbb bank.csv --curve ust.csv --model hull-white --vol 90bp --tier1 5e7
        prepay irrbb bank.csv --curve ecb.csv --currency EUR --standardised --prepayment cpr:6%
    """
    settings, curve = method.applied(basel).keywords(), market.read()
    bank = banking.read(tape, curve.date)
    if settings["method"] == "standardised" and engine.is_simulated and engine.prepayment is None:
        engine = replace(engine, prepayment="none")  # the simulator's default is no baseline speed
    is_needed = model != ModelFlags() or needs_model(bank, curve, settings["method"])
    rates = model.on(curve) if is_needed else None
    bank = spreads.held(bank, curve, rates, engine)
    with (
        cluster.executor() as executor,
        progress_bar("Revaluing") as progress,
        as_flags("floor", "tier1", "redemption", "prepayment"),
    ):
        result = bookrisk.irrbb(
            bank,
            curve,
            rates,
            pooling=not pooling.no_pooling,
            pricer=engine.pricer(progress, executor),
            **settings,
        )
    say_notes(result.notes)
    frame, sizes = result.to_frame(), result.shocks
    caption = (
        f"{caption_for(curve, rates, engine)}\n"
        f"Shocks: parallel {sizes.parallel * 1e4:g}, short {sizes.short * 1e4:g}, long "
        f"{sizes.long * 1e4:g} bp; {f'floor {basel.floor}' if basel.floor else 'no floor'}; "
        f"{settings['method']} method"
    )

    def show() -> None:
        show_table(
            frame[["scenario", *(name for name in _STYLES if name in frame)]],
            _STYLES,
            caption=caption,
        )
        with standard_output():
            print("", *_verdict(result), sep="\n")

    output.deliver(frame, show, caption=caption)
    if result.tier1 and (output.out or output.kind != "table"):
        say_notes(_verdict(result)[1:])


def _verdict(result: bookrisk.IrrbbResult) -> list[str]:
    lines = [f"Economic value today: {result.eve:z,.2f}. Income in a year: {result.nii:z,.2f}."]
    if result.tier1 is None:
        return [*lines, "For the outlier test, give --tier1."]
    tests = (
        ("economic value", result.eve_loss, EVE_LIMIT, result.is_outlier),
        ("income in a parallel shock", result.nii_loss, NII_LIMIT, result.is_nii_outlier),
    )
    return lines + [
        f"The worst loss of {name} is {loss / result.tier1:.1%} of Tier 1, against a limit of "
        f"{limit:.0%}: {'an outlier' if is_over else 'within it'}."
        for name, loss, limit, is_over in tests
    ]
