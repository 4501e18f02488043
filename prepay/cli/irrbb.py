"""`prepay irrbb`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import bookrisk
from bookrisk.basel.api import needs_model
from bookrisk.basel.result import EVE_LIMIT, NII_LIMIT
from bookrisk.book import BankingBook
from prepay.cli.flags import CurveFlags, EngineFlags, ModelFlags, OutputFlags, Tape, as_flags
from prepay.cli.flags.banking import BankingFlags, PoolingFlags, SpreadFlags, caption_for
from prepay.cli.flags.basel import BaselFlags, BaselMethodFlags, CurrencyFlags
from prepay.cli.flags.cluster import ClusterFlags
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import progress_bar, say_notes
from prepay.files.readers.currencies import SeveralCurrencies
from termstructure import Curve, InputError, ShortRateModel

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
    currencies: CurrencyFlags,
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
        prepay irrbb bank.csv --curve ust.csv --currency-curve EUR=ecb.csv --exchange-rate EUR=1.08
    """
    basel, curve = method.applied(basel), market.read()
    settings = basel.for_any_currency()
    if settings["method"] == "standardised" and engine.is_simulated and engine.prepayment is None:
        engine = replace(engine, prepayment="none")  # the simulator's default is no baseline speed

    def prepared(bank: BankingBook, own: Curve) -> tuple[BankingBook, ShortRateModel | None]:
        is_needed = model != ModelFlags() or needs_model(bank, own, settings["method"])
        rates = model.on(own) if is_needed else None
        return spreads.held(bank, own, rates, engine), rates

    measure: Callable[..., bookrisk.IrrbbResult]
    try:
        bank = banking.read(tape, curve.date)
    except SeveralCurrencies:
        books, models = banking.read_by_currency(tape, curve.date), {}
        curves = currencies.curves(books, market, curve)
        for code in books:
            books[code], models[code] = prepared(books[code], curves[code])
        settings["exchange_rates"] = currencies.exchange_rates(books)
        rates = next(filter(None, models.values()), None)
        measure = partial(bookrisk.irrbb_by_currency, books, curves, models, **settings)
    else:
        if currencies != CurrencyFlags():
            raise InputError(
                "--currency-curve and --exchange-rate are for a tape in several currencies, and "
                "this run has one. Leave them out, and give its curve as --curve."
            )
        bank, rates = prepared(bank, curve)
        measure = partial(bookrisk.irrbb, bank, curve, rates, **basel.keywords())
    with (
        cluster.executor() as executor,
        progress_bar("Revaluing") as progress,
        as_flags("floor", "tier1", "redemption", "prepayment", exchange_rates="--exchange-rate"),
    ):
        result = measure(pooling=not pooling.no_pooling, pricer=engine.pricer(progress, executor))
    say_notes(result.notes)
    frame, own = result.to_frame(), result.by_currency
    sizes = "; ".join(f"{code} {each.shocks}" for code, each in own.items()) or result.shocks
    caption = (
        f"{caption_for(curve, rates, engine)}\n"
        f"Shocks: {sizes}; {f'floor {basel.floor}' if basel.floor else 'no floor'}; "
        f"{settings['method']} method"
    )
    styles = _STYLES | {f"delta_eve_{code}": Style(f"value,\n{code} alone") for code in own}

    def show() -> None:
        show_table(
            frame[["scenario", *(name for name in styles if name in frame)]],
            styles,
            caption=caption,
        )
        print("", *_verdict(result), sep="\n")

    output.deliver(frame, show, caption=caption)
    if result.tier1 and output.kind != "table":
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
