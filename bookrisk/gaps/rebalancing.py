"""Trades that close a book's gaps: within the balance sheet, or with hedge instruments.

Within the balance sheet, money moves between positions of one side at today's values, so the
leverage stays as it is. Of all the moves that close the gaps and leave no position below zero,
the one chosen has the least sum of `change² / value`. With two deposits that is Tang and Du's.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Unpack

import numpy as np
import pandas as pd

from bookrisk.book import BankingBook, resolve
from bookrisk.gaps.api import sensitivities
from bookrisk.gaps.result import DurationGaps
from greeks import Swap, Swaption
from greeks.exposure import BUMP
from greeks.instruments import Instrument
from lattice.pricing import Options
from loanbook.pricer import Pricer
from loanbook.results import Tabular
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Floats, Ints
from termstructure.errors import check_list, choose, suggestion

_CLOSES = {"duration": ("duration",), "both": ("duration", "convexity")}


@dataclass(frozen=True, eq=False)
class Rebalancing(Tabular):
    """What to change. Amounts are values for positions, and notionals for hedge instruments.

    Attributes:
        name: The name of each position, group or instrument.
        before: The amount today, positive on both sides.
        change: What to add. An instrument under 0 is sold, so a swap then pays the fixed rate.
        gaps: The gaps afterwards.

    Example:
        >>> gaps = DurationGaps.from_figures([100, -40, -40], duration=[4, 1, 7])
        >>> rebalance(gaps).after.round(2).tolist()
        [26.67, 53.33]
    """

    name: tuple[str, ...]
    before: Floats
    change: Floats
    gaps: DurationGaps = field(repr=False)

    @property
    def after(self) -> Floats:
        """The amount afterwards."""
        return self.before + self.change

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each position, group or instrument."""
        amounts = {"before": self.before, "change": self.change, "after": self.after}
        return pd.DataFrame({"name": self.name, **amounts})


def _measures(close: str, basis: str) -> list[str]:
    kind = choose("basis", basis, {name: name for name in ("effective", "traditional")})
    return [f"{kind}_{name}" for name in choose("close", close, _CLOSES)]


def rebalance(
    gaps: DurationGaps,
    among: str | Iterable[str] = "liabilities",
    *,
    close: str = "duration",
    basis: str = "effective",
) -> Rebalancing:
    """Move money between positions so that the gaps are zero, keeping each side's total.

    Args:
        gaps: The gaps to close, from `gap`.
        among: `liabilities`, `assets`, `all`, or the ids and groups that may change. A group
            changes in proportion.
        close: `duration` closes the duration gap, and `both` the convexity gap too.
        basis: Whether the `effective` or the `traditional` figures are to be matched.

    Returns:
        A `Rebalancing`, with the money to add to each position or group.

    Example:
        >>> gaps = DurationGaps.from_figures([100, -40, -40], duration=[4, 1, 7])
        >>> rebalance(gaps).change.round(2).tolist()
        [-13.33, 13.33]

    Source:
        Tang and Du, "Measuring Interest Rate Risk with Embedded Option Using HPL-MC".
    """
    measures, (names, unit) = _measures(close, basis), _units(gaps, among)
    moved = unit >= 0

    def by_unit(amounts: Floats) -> Floats:
        return np.bincount(unit[moved], amounts[moved], len(names)).astype(np.float64)

    totals = (gaps.values * gaps.is_asset, gaps.values * ~gaps.is_asset)
    effects = np.array([by_unit(x) for x in (*totals, *(gaps.amounts[name] for name in measures))])
    targets = np.array([0.0, 0.0, *(-gaps.amounts[name].sum() for name in measures)])
    sizes = by_unit(np.abs(gaps.values))
    shares = _least_change(effects, targets, sizes)
    if shares is None:
        raise InputError(
            f"no shift among these {len(names):,} closes the {' and '.join(measures)} gap. "
            "Name positions with longer and shorter durations, or close it with hedges.",
            field="among",
        )
    scale = 1 + np.where(moved, shares[unit], 0.0)
    amounts = {name: scale * amount for name, amount in gaps.amounts.items()}
    after = replace(gaps, values=scale * gaps.values, amounts=amounts)
    return Rebalancing(tuple(names), sizes, sizes * shares, after)


def _units(gaps: DurationGaps, among: str | Iterable[str]) -> tuple[list[str], Ints]:
    """The names of what may change, and for each position the number of its name or −1."""
    sides = {"liabilities": ~gaps.is_asset, "assets": gaps.is_asset, "all": ~gaps.is_hedge}
    unit = np.full(len(gaps.values), -1)
    if isinstance(among, str) and among in sides:
        rows = np.flatnonzero(sides[among] & (gaps.values != 0) & ~gaps.is_hedge)
        if not len(rows):
            raise InputError(f"the book has no {among}. Close its gaps with hedges.", field="among")
        unit[rows] = np.arange(len(rows))
        return list(gaps.id[rows]), unit
    names = list(dict.fromkeys(map(str, [among] if isinstance(among, str) else among)))
    for number, name in enumerate(names):
        chosen = np.asarray(gaps.id == name if name in gaps.id else gaps.group == name, np.bool_)
        if not chosen.any():
            hint = suggestion(name, [*sides, *gaps.group.unique(), *gaps.id[:1000]])
            raise InputError(
                f'"{name}" is no id and no group of the book.{hint} '
                f"Name some, or choose from {', '.join(sides)}.",
                field="among",
            )
        unit[chosen] = number
    return names, unit


def _least_change(effects: Floats, targets: Floats, sizes: Floats) -> Floats | None:
    """Shares x ≥ −1 with `effects @ x = targets` and the least `Σ sizes·x²`, if there are any.

    At the optimum x is a linear function of the effects per unit of size, cut off at −1. Its few
    coefficients maximise a concave function.
    """
    from scipy.optimize import minimize  # slow to import

    scale = np.maximum(np.abs(effects).sum(axis=1), np.maximum(np.abs(targets), 1e-300))
    effects, targets = effects / scale[:, None], targets / scale
    weights = sizes / max(sizes.sum(), 1e-300)
    slopes = effects / np.where(weights > 0, weights, np.inf)

    def dual(prices: Floats) -> tuple[float, Floats]:
        shares = np.maximum(prices @ slopes, -1.0)
        miss = effects @ shares - targets
        return float(prices @ miss - weights @ shares**2 / 2), miss

    limits = [(-1e9, 1e9)] * len(targets)
    multipliers = minimize(dual, 0 * targets, jac=True, bounds=limits, tol=1e-15).x
    free = multipliers @ slopes > -1
    rest = targets + effects[:, ~free].sum(axis=1)
    prices = np.linalg.lstsq(effects[:, free] @ slopes[:, free].T, rest, rcond=1e-13)[0]
    shares: Floats = np.maximum(np.where(free, prices @ slopes, -1.0), -1.0)
    return shares if np.abs(effects @ shares - targets).max() < 1e-9 else None


def close_with_hedges(
    gaps: DurationGaps,
    curve: Curve,
    model: ShortRateModel | None = None,
    *,
    instruments: Sequence[Instrument] | None = None,
    close: str = "both",
    basis: str = "effective",
    bump: float = BUMP,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Rebalancing:
    """Find the notionals of hedge instruments that close the gaps. Any premium is paid in cash.

    Args:
        gaps: The gaps to close, from `gap`.
        curve: Today's curve.
        model: The short-rate model that values the instruments. Swaps need none.
        instruments: One instrument for each gap. By default a 10-year swap closes the duration gap.
            For the convexity gap it is joined by a 1×10-year receiver swaption, or by a 2-year swap
            if there is no model or the basis is traditional.
        close: `duration` closes the duration gap, and `both` the convexity gap too.
        basis: Whether the `effective` or the `traditional` figures are to be matched.
        bump: The parallel shift for duration and convexity, a decimal: 0.0025 is 25 bp.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        A `Rebalancing`, whose `change` holds the notionals in money.

    Example:
        >>> gaps = DurationGaps.from_figures([100, -40, -40], duration=[4, 1, 7])
        >>> trades = close_with_hedges(gaps, Curve.flat(0.04), close="duration")
        >>> trades.name, bool(trades.change[0] < 0)
        (('swap 10Y',), True)
    """
    measures = _measures(close, basis)
    if instruments is None:
        is_optional = model is not None and measures[0].startswith("effective")
        usual: list[Instrument] = [
            Swap("10Y"),
            Swaption("1Y", "10Y") if is_optional else Swap("2Y"),
        ]
        instruments = usual[: len(measures)]
    listed = list(check_list("instruments", instruments))
    if not listed:
        raise InputError("the list is empty. Give some, or leave it out.", field="instruments")
    resolved = resolve(BankingBook(instrument=listed, balance=1.0), curve)
    _, amounts, _ = sensitivities(resolved, *resolved.engine(model, pricer, options), bump)
    effects = np.array([amounts[name] for name in measures])
    targets = np.array([-gaps.amounts[name].sum() for name in measures])
    notionals = np.linalg.lstsq(effects, targets)[0]
    if np.abs(effects @ notionals - targets).max() > 1e-7 * gaps.size:
        raise InputError(
            f"these cannot close the {' and '.join(measures)} gap. "
            "Give one for each gap, with different tenors.",
            field="instruments",
        )
    names = pd.Index([instrument.name for instrument in listed])
    after = replace(
        gaps,
        id=gaps.id.append(names),
        group=gaps.group.append(pd.Index(["hedge"] * len(names))),
        is_asset=np.append(gaps.is_asset, np.ones(len(names), np.bool_)),
        is_hedge=np.append(gaps.is_hedge, np.ones(len(names), np.bool_)),
        values=np.append(gaps.values, np.zeros(len(names))),
        amounts={name: np.append(x, notionals * amounts[name]) for name, x in gaps.amounts.items()},
    )
    return Rebalancing(tuple(names), np.zeros(len(names)), notionals, after)
