"""Reads the parameters of administered rates."""

import tomllib
from dataclasses import MISSING, fields
from typing import Any

from bookrisk.book import Administered, BandedPrime, LongPrime, ShortPrime
from prepay.files.sheet import FilePath, read_bytes
from termstructure.errors import InputError, choose, located, suggestion
from termstructure.units import parse_rate

FORMAT_VERSION = 1
_RULES: dict[str, Any] = {"short-prime": ShortPrime, "banded": BandedPrime, "long-prime": LongPrime}


def read_indices(path: FilePath) -> dict[str, Administered]:
    """Read a TOML file with a table for each administered rate, under the name that tapes use.

    `rule` is `short-prime`, `banded` or `long-prime`, and by default the table's name. The other
    keys are the fields of `ShortPrime`, `BandedPrime` or `LongPrime`; a rate may be `"1.5%"`.
    """
    try:
        tables = tomllib.loads(read_bytes(path).decode())
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path}: {error}. Write TOML, such as level = "1.5%".') from None
    if (version := tables.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path}, format_version: this release reads version {FORMAT_VERSION}, not "
            f"{version!r}. Upgrade prepay."
        )
    rules = {}
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(f"{path}, {name}: put this under a heading such as [short-prime].")
        with located(f"{path}, [{name}], "):
            rules[name] = _rule(choose("rule", table.pop("rule", name), _RULES), table)
    return rules


def _rule(kind: Any, table: dict[str, Any]) -> Administered:
    known = {field.name: field.default for field in fields(kind)}
    for key in table:
        if key not in known:
            raise InputError(
                f"{key}: there is no such parameter.{suggestion(key, known)} "
                f"Choose from {', '.join(known)}."
            )
    for key, default in known.items():
        if default is MISSING and key not in table:
            raise InputError(f'{key}: this is missing. Give a list such as ["1%", "2%"].')
    rule: Administered = kind(**{key: _value(key, value) for key, value in table.items()})
    return rule


def _value(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_value(key, entry) for entry in value]
    with located(f"{key}: "):
        return parse_rate(value) if isinstance(value, str) and key != "tenor" else value
