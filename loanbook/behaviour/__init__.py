"""Prepayment models that depend on rates, for both engines, and their spellings."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

from loanbook.behaviour.kiyama import Kiyama
from loanbook.behaviour.mcconnell_singh import McConnellSingh
from loanbook.behaviour.ots import OTS
from loanbook.behaviour.protocol import Behaviour, PrepaymentInputs
from loanbook.behaviour.s_curve import SCurve
from loanbook.behaviour.schwartz_torous import SchwartzTorous
from loanbook.behaviour.sherris import Sherris
from loanbook.behaviour.us_mortgage import USMortgage
from loanbook.behaviour.zipkin import Zipkin
from loanbook.speeds import SPEED_NAMES, Speed, as_speed
from termstructure.errors import InputError, blaming, choose, located
from termstructure.units import parse_rate

Month = PrepaymentInputs
"""Another public name for the same inputs."""

__all__ = [
    "OTS",
    "Behaviour",
    "Kiyama",
    "McConnellSingh",
    "Month",
    "PrepaymentInputs",
    "SCurve",
    "SchwartzTorous",
    "Sherris",
    "USMortgage",
    "Zipkin",
]

Prepayment: TypeAlias = Behaviour | Speed | str | None

NAMED: dict[str, Callable[..., Behaviour]] = {
    model.name: model
    for model in (Sherris, SchwartzTorous, Kiyama, OTS, Zipkin, SCurve, USMortgage)
} | {"richard-roll": OTS}
"""The models that a name can stand for. `prepay` adds those that need a lattice."""


def as_prepayment(value: Prepayment) -> Behaviour | Speed | None:
    """Accept a model, a speed, None, or a spelling: `ots`, `sherris:scale=0.013,shape=1.9`."""
    if isinstance(value, type):
        raise InputError(
            f"{value.__name__} is a class. Call it: {value.__name__}().", field="prepayment"
        )
    if value is None or callable(value) or isinstance(value, Speed):
        return value
    name, _, listed = str(value).lower().strip().partition(":")
    name = choose("prepayment", name, {known: known for known in (*NAMED, *SPEED_NAMES)})
    if name in SPEED_NAMES:
        return as_speed(value)
    build = NAMED[name]
    with blaming("prepayment"), located(f"{name}, "):
        return build(**read_parameters(build, listed))


def read_parameters(build: Callable[..., Any], text: str) -> dict[str, Any]:
    """Read `name=value` pairs, with commas between them and slashes within a list."""
    known = {
        name: each
        for name, each in inspect.signature(build).parameters.items()
        if name != "boundary"
    }
    given: dict[str, Any] = {}
    for pair in filter(None, map(str.strip, text.split(","))):
        word, has_value, value = pair.partition("=")
        if not has_value:
            raise InputError(f'"{pair}" is not name=value. The names are {", ".join(known)}.')
        each = choose("", word, known)
        with blaming(each.name):
            if isinstance(each.default, str):
                given[each.name] = value.strip()
            elif isinstance(each.default, int | float):
                given[each.name] = parse_rate(value)
            else:
                given[each.name] = [parse_rate(entry) for entry in value.split("/")]
    return given
