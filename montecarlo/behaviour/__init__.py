"""Takes the prepayment models of `loanbook.behaviour` along simulated paths."""

from loanbook.behaviour import (
    OTS,
    Behaviour,
    Kiyama,
    McConnellSingh,
    Month,
    PrepaymentInputs,
    SchwartzTorous,
    Sherris,
    Zipkin,
)

__all__ = [
    "OTS",
    "Behaviour",
    "Kiyama",
    "McConnellSingh",
    "Month",
    "PrepaymentInputs",
    "SchwartzTorous",
    "Sherris",
    "Zipkin",
]
