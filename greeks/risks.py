"""A book's risks and the instruments', side by side, as rows of profit and loss."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greeks.basket import Basket
from greeks.exposure import Exposure, measure
from greeks.key_rates import KeyRates, key_tenors
from greeks.pricer import Pricer
from greeks.scenarios import Scenarios, parallel, revalue, revalue_reachable
from loanbook import Book
from montecarlo.pricing import Estimate
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Floats

SHIFTS = parallel([-0.01, -0.0075, -0.005, -0.0025, 0.0025, 0.005, 0.0075, 0.01])

_KEY_MOVE, _PARALLEL_MOVE, _VOL_MOVE = 0.0025, 0.01, 0.1
"""The moves that turn sensitivities into profit and loss. The last is a share of the volatility."""


class Risks(NamedTuple):
    """A row for each risk."""

    kinds: NDArray[np.str_]  # dv01, gamma, total (vega), key, vega or shift
    labels: NDArray[np.str_]
    moves: Floats  # what multiplies the amounts to make them comparable
    amounts: Floats  # money: the book's, then each instrument's per 1 of notional
    prices: Floats  # by instrument, per 1 of notional
    balance: float  # of the book
    notes: tuple[str, ...]
    replicates: list[Floats]  # the amounts without each group of simulated paths


def measure_risks(
    pricer: Pricer,
    book: Book,
    basket: Basket,
    curve: Curve,
    model: ShortRateModel,
    *,
    scenarios: Scenarios | None,
    key_rates: KeyRates,
    bump: float,
) -> Risks:
    """Every sensitivity, and the gain in each scenario: by default the `SHIFTS` within reach."""
    buckets = key_tenors(key_rates, curve)
    expose = partial(
        measure,
        curve=curve,
        model=model,
        bump=bump,
        with_theta=False,
        key_rates=key_rates,
        vega_buckets=buckets,
    )
    own, theirs = expose(pricer, book).total(), basket.exposure(expose)
    if scenarios:
        shifted, notes = revalue(pricer, book, curve, model, scenarios), tuple[str, ...]()
    else:
        shifted, notes = revalue_reachable(pricer, book, curve, model, SHIFTS.values())
    prices, rows = theirs.value[1] + basket.cash, _sensitivities(own, theirs, model)
    for name, result in shifted.items():
        moved = basket.values(curve.shifted((scenarios or SHIFTS)[name]), model) - prices
        rows.append(("shift", name, 1.0, np.append(result.value.sum() - own.value[1], moved)))
    kinds, labels, moves, amounts = (np.array(column) for column in zip(*rows, strict=True))
    replicates, others = [], theirs.replicates()
    for group, part in enumerate(own.replicates()):
        moved = amounts.copy()
        rows = _sensitivities(part, others[group] if others else theirs, model)
        moved[: len(rows)] = [row[-1] for row in rows]
        for row, result in zip(moved[len(rows) :], shifted.values(), strict=True):
            assert isinstance(result, Estimate)
            row[0] = result.without_group(group).value.sum() - part.value[1, 0]
        replicates.append(moved)
    balance = float(own.balance[0])
    return Risks(kinds, labels, moves, amounts, prices, balance, (*own.notes, *notes), replicates)


def _sensitivities(
    book: Exposure, instruments: Exposure, model: ShortRateModel
) -> list[tuple[str, str, float, Floats]]:
    """Each risk's kind, label, move, and amounts for the book and then for each instrument."""
    down, base, up = np.hstack([book.value, instruments.value])
    keys = -1e-4 * np.hstack([book.key_rates, instruments.key_rates])
    vegas = -np.hstack([book.vega_buckets, instruments.vega_buckets])
    vol_move = _VOL_MOVE * max(model.vol_curve.vols) / model.vol_unit
    return [
        ("dv01", "dv01", _PARALLEL_MOVE * 1e4, (down - up) / (2 * book.bump) * 1e-4),
        ("gamma", "convexity", 1.0, (up + down - 2 * base) / 2 * (_PARALLEL_MOVE / book.bump) ** 2),
        ("total", "vega", 0.0, vegas.sum(axis=0)),
        *(
            ("key", f"dv01 {key}", _KEY_MOVE * 1e4, row)
            for key, row in zip(book.key_labels, keys, strict=True)
        ),
        *(
            ("vega", f"vega {key}", vol_move, row)
            for key, row in zip(book.vega_labels, vegas, strict=True)
        ),
    ]
