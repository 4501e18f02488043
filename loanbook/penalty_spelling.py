"""Reads a penalty as a tape spells it, into the fields of a `Penalty` for each of its phases."""

import re
from typing import Any, TypeAlias

from loanbook.charges import DIFFERENTIAL, MAKE_WHOLE, YIELD_MAINTENANCE
from termstructure.dates import parse_date
from termstructure.errors import InputError
from termstructure.units import NUMBER, parse_rate

Fields: TypeAlias = dict[str, Any]

_LARGEST_DECIMAL = 0.2
_UNSIGNED = r"[0-9]*\.?[0-9]+%?"
_SPELLINGS = (
    "Write 2%, 5-4-3-2-1, months-of-interest:3, interest-differential, yield-maintenance, "
    "make-whole:50bp or fee:500, then any of cap:3%, free:10%, until:126 and to:84. Join phases "
    'with "then", or give a provision such as L(24),YM1(92),O(4).'
)

_SIZE = r"([0-9]*\.?[0-9]+)"
_PART = re.compile(r"[,;/]?([^(),;]+)\((\d+)\)")
_MAINTENANCE = "(?:ym|yieldmaintenance)"
_GREATER = "(?:grtr|gtr|greater|>|max)(?:of)?"
_AT_LEAST = (
    rf"{_MAINTENANCE}{_SIZE}?%?",
    rf"(?:{_GREATER})?{_SIZE}%(?:or|/){_MAINTENANCE}",
    rf"{_GREATER}{_MAINTENANCE}(?:or|/){_SIZE}%",
)
_DEFEASANCE = "(?:defeasance|def|d)"
_PROVISIONS = (
    "Write L for a lockout, YM or YM1 for yield maintenance, D or Def for defeasance, a percent "
    "such as 2%, or O for open, each with its payments: L(24),YM1(92),O(4)."
)


def read_phases(text: str) -> list[Fields]:
    """Return the fields of each phase that a spelling has, in order."""
    tidy = re.sub(r"\s*([-:])\s*", r"\1", text.lower().replace("_", "-"))
    tidy = re.sub(r"\s+(%|bps?\b)", r"\1", tidy)
    try:
        if re.search(r"\(\s*\d+\s*\)", tidy):
            return _provision(text, tidy)
        parts = re.split(r",?\s+then\s+", tidy.strip() or "none")
        return [_phase(*part.split()) for part in parts]
    except KeyError:
        raise InputError(f'"{text}" is not a penalty. {_SPELLINGS}') from None


def _phase(kind: str, *limits: str) -> Fields:
    fields = _kind(kind)
    for limit in limits:
        fields |= _limit(limit)
    return fields


def _kind(kind: str) -> Fields:
    if kind in ("none", "open"):
        return {}
    if kind in ("lockout", "defeasance"):
        return {"is_closed": True}
    if re.fullmatch(rf"{NUMBER}(%|bps?)?", kind):
        return {"share": _share(kind)}
    if re.fullmatch(rf"{_UNSIGNED}((-{_UNSIGNED})+|(/[0-9]%?){{2,}})", kind):
        steps = [parse_rate(f"{step.rstrip('%')}%") for step in re.split("[-/]", kind)]
        if "%" not in kind and 0 < max(steps) < _LARGEST_DECIMAL / 100:
            raise InputError(f'"{kind}" looks like decimals, but steps are percent: 5-4-3.')
        refuse_whole_balance(kind, steps)
        return {"steps": steps}
    name, _, size = kind.partition(":")
    if name == "months-of-interest":
        return {"interest_months": _months(size or "3")}
    if name == DIFFERENTIAL:
        return {"formula": name, "interest_months": _months(size or "3")}
    if name == YIELD_MAINTENANCE:
        return {"formula": name, "share": _share(size or "1%")}
    if name == MAKE_WHOLE:
        return {"formula": name, "margin": _margin(size or "0")}
    if name == "fee":
        return _limit(kind)
    raise KeyError(name)


def _limit(limit: str) -> Fields:
    name, _, size = limit.partition(":")
    if name in ("until", "to"):
        if re.fullmatch(r"\d{8}|\d+([-/.])\w+\1\d+", size):
            return {f"{name}_date": parse_date(size, "")}
        return {f"{name}_months": _months(size, ", or a date such as 2030-06-01")}
    if name == "fee":
        if not re.fullmatch(NUMBER, size) or re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", size):
            raise InputError(f'"{size}" is not an amount of money. Write one such as fee:1500.')
        return {"fee": float(size)}
    return {{"cap": "cap", "free": "free_share"}[name]: _share(size)}


def _provision(text: str, tidy: str) -> list[Fields]:
    """Read a commercial loan's provision. Its open payments at the end are no further phase."""
    parts, _, limits = tidy.rpartition(")")
    parts = re.sub(r"[\s-]", "", parts) + ")"
    if _PART.sub("", parts):
        raise InputError(f'"{text}" is not a provision. {_PROVISIONS}')
    phases, payments = [], 0
    for kind, count in _PART.findall(parts):
        fields = _provision_kind(text, kind)
        if int(count):
            payments += int(count)
            phases.append(fields | {"until_months": payments})
    while phases and phases[-1].keys() == {"until_months"}:
        phases.pop()
    formulas = [phase for phase in phases if "formula" in phase]
    end = {"to_months": phases[-1]["until_months"]} if formulas and "formula" in phases[-1] else {}
    for limit in limits.strip(".,;").split():
        if not (formulas and re.fullmatch(r"to:\d+", limit)):
            raise InputError(
                f'"{limit}" cannot follow a provision. Only the payment to which its yield '
                "maintenance counts can, as in YM1(114),1%(3),O(3) to:114."
            )
        end = _limit(limit)
    for phase in formulas:
        phase |= end
    return [phase | {"provision_payments": payments} for phase in phases] or [{}]


def _provision_kind(text: str, kind: str) -> Fields:
    if re.fullmatch("o|open", kind):
        return {}
    if re.fullmatch(f"l|lo|lock|lockout|{_DEFEASANCE}", kind):
        return {"is_closed": True}
    if re.fullmatch(f"{_SIZE}%", kind):
        return {"share": _share(kind)}
    # Where the borrower may also defease, that is to the lender as if the loan carried on.
    kind = re.sub(f"^{_DEFEASANCE}(or|/)|(or|/){_DEFEASANCE}$", "", kind)
    for pattern in _AT_LEAST:
        if match := re.fullmatch(pattern, kind):
            return {"formula": YIELD_MAINTENANCE, "share": _share(f"{match[1] or 0}%")}
    raise InputError(f'"{text}" has a part that is not known, "{kind.upper()}". {_PROVISIONS}')


def _share(text: str) -> float:
    share, is_bare = parse_rate(text), text[-1] not in "%ps"
    refuse_whole_balance(text, [share / 100 if is_bare else share])
    if is_bare and share >= _LARGEST_DECIMAL:
        raise InputError(
            f'"{text}" has no unit, and is too much for a decimal. Write {text}% if it is percent.'
            f"{_if_money(text)}"
        )
    return share


def _margin(text: str) -> float:
    margin = parse_rate(text)
    if abs(margin) >= _LARGEST_DECIMAL / 2:
        raise InputError(f'"{text}" is too much for a margin. Write one such as 50bp or 0.5%.')
    return margin


def refuse_whole_balance(text: str, shares: list[float]) -> None:
    """Refuse shares of 100% or more, which are call prices, basis points or money."""
    if max(shares) < 1:
        return
    if min(shares) >= 1 and max(shares) < 1 + _LARGEST_DECIMAL:
        premiums = "-".join(f"{round(100 * share - 100, 8):g}" for share in shares)
        steps = (
            ", with a step for each year of age from the loan's first, or give each its last "
            'date: "2% until:2030-06-01 then 1% until:2031-06-01"'
        ) * (len(shares) > 1)
        raise InputError(
            f'"{text}" looks like a price per 100, but a penalty is only the part above 100. '
            f"Write {premiums}%{steps}.{_if_money(text)}"
        )
    raise InputError(
        f'"{text}" is too much for a share of the balance. Write one such as 2% or 200bp.'
        f"{_if_money(text)}"
    )


def _if_money(text: str) -> str:
    amount = text if re.fullmatch(NUMBER, text) and float(text) >= 1 else "500"
    return f" A penalty in money is written fee:{amount}."


def _months(text: str, otherwise: str = "") -> float:
    if not re.fullmatch(NUMBER, text):
        raise InputError(f'"{text}" is not a number of months. Write one such as 3{otherwise}.')
    return float(text)
