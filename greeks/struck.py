"""An instrument with its open rate set, as it is once it has been traded."""

from dataclasses import replace

from greeks.instruments import AmortisingSwap, Bond, BondOption, Cap, Swap, Swaption
from greeks.legs import Instrument, Period
from termstructure import Curve


def struck(instrument: Instrument, curve: Curve) -> tuple[Instrument, float | None]:
    """The instrument at the money on this curve, and its fixed rate; None for a user's own kind."""
    match instrument:
        case Bond(tenor, coupon, frequency):
            rate = Period.of(0, tenor, frequency).rate(curve, coupon)
            return replace(instrument, coupon=rate), rate
        case Swap(tenor, fixed, start, frequency):
            rate = Period.of(start, tenor, frequency).rate(curve, fixed)
            return replace(instrument, rate=rate), rate
        case Swaption() | Cap():
            rate = instrument.period.rate(curve, instrument.strike)
            return replace(instrument, strike=rate), rate
        case BondOption(expiry, tenor, coupon, price, _, frequency):
            period = Period.of(expiry, tenor, frequency)
            rate = period.rate(curve, coupon)
            if price is None:
                accrued = rate * (1 / frequency - period.accruals[0])
                price = float(100 * (instrument.right(curve).strike - accrued))
            # A negative coupon cannot be stated, so it stays open.
            return replace(instrument, coupon=rate if rate >= 0 else None, strike=price), rate
        case AmortisingSwap(loan):
            return instrument, loan.rate
    return instrument, None
