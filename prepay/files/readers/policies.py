"""Reads what a bank has decided: the rules of its administered rates, and its strategy."""

import tomllib
from dataclasses import fields
from typing import Any

from bookrisk import Administered, BandedPrime, LongPrime, ShortPrime, Strategy
from prepay.files.sheet import FilePath, read_bytes
from termstructure.errors import InputError, blaming, choose, located, suggestion
from termstructure.units import parse_rate

FORMAT_VERSION = 1
_TEXTS = ("tenor", "sell", "sell_at")
_RULES: dict[str, Any] = {"short-prime": ShortPrime, "banded": BandedPrime, "long-prime": LongPrime}


def read_indices(path: FilePath) -> dict[str, Administered]:
    """Read a TOML file with a table for each administered rate, under the name that tapes use.

    `rule` is `short-prime`, `banded` or `long-prime`, and by default the table's name. The other
    keys are the fields of `ShortPrime`, `BandedPrime` or `LongPrime`; a rate may be `"1.5%"`.

    Args:
        path: The file.

    Returns:
        The rules by name, as `BankingBook` takes them for `indices`.

    Example:
        >>> import tempfile, pathlib
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "indices.toml")
        >>> _ = path.write_text('[short-prime]\\nlevel = "1.5%"')
        >>> read_indices(path)["short-prime"].level
        0.015
        >>> folder.cleanup()
    """
    rules = {}
    for name, table in _read_toml(path).items():
        if not isinstance(table, dict):
            raise InputError(
                "put this under a heading such as [short-prime].", place=f"{path}, ", field=name
            )
        with located(f"{path}, [{name}], "):
            rules[name] = _built(choose("rule", table.pop("rule", name), _RULES), table)
    return rules


def read_strategy(path: FilePath) -> Strategy:
    """Read a TOML file whose keys are the fields of `Strategy`, such as `buy = {5Y = "100%"}`.

    Args:
        path: The file.

    Returns:
        The `Strategy`, as `ear` takes it.

    Example:
        >>> import tempfile, pathlib
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "strategy.toml")
        >>> _ = path.write_text('buy = {5Y = "100%"}')
        >>> read_strategy(path).buy
        {5.0: 1.0}
        >>> folder.cleanup()
    """
    table = _read_toml(path)
    with located(f"{path}, "):
        strategy: Strategy = _built(Strategy, table)
    return strategy


def _read_toml(path: FilePath) -> dict[str, Any]:
    try:
        tables = tomllib.loads(read_bytes(path).decode())
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{error}. Write TOML, with text such as "1.5%" in quotes.', place=f"{path}: "
        ) from None
    if (version := tables.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"this release reads version {FORMAT_VERSION}, not {version!r}. Upgrade prepay.",
            place=f"{path}, ",
            field="format_version",
        )
    return tables


def _built(kind: Any, table: dict[str, Any]) -> Any:
    known = {field.name: field for field in fields(kind)}
    for key in table:
        if key not in known:
            raise InputError(
                f"there is no such parameter.{suggestion(key, known)} "
                f"Choose from {', '.join(known)}.",
                field=key,
            )
    for key, field in known.items():
        if field.default is field.default_factory and key not in table:
            raise InputError('this is missing. Give a list such as ["1%", "2%"].', field=key)
    return kind(**{key: _value(key, value) for key, value in table.items()})


def _value(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_value(key, entry) for entry in value]
    if isinstance(value, dict):
        return {name: _value(key, entry) for name, entry in value.items()}
    with blaming(key):
        return parse_rate(value) if isinstance(value, str) and key not in _TEXTS else value
