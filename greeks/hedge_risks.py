"""The risks that a hedge offsets, measured for a book and for each instrument beside it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greeks.exposure import Exposure
from greeks.key_rates import KeyRates, key_tenors
from greeks.portfolio import Portfolio
from greeks.revaluation import (
    NamedShifts,
    in_scenario,
    parallel,
    revalue,
    revalue_reachable,
    shifted_curves,
)
from loanbook.pricer import Engine
from montecarlo.estimates import Estimate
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

    def worst_loss(self, notionals: Floats) -> float:
        """Return the hedged book's worst loss over the scenarios, or 0 if none loses."""
        gains = self.amounts[self.kinds == "shift"] @ np.append(1.0, notionals)
        return max(0.0, float(-gains.min()))


def measure_risks(
    book: Portfolio,
    instruments: Portfolio,
    curve: Curve,
    model: ShortRateModel,
    pricer: Engine,
    *,
    scenarios: NamedShifts | None,
    key_rates: KeyRates,
    bump: float,
) -> Risks:
    """Measure every sensitivity, and the gain in each scenario or else in `SHIFTS`."""
    expose = partial(
        Portfolio.exposure,
        curve=curve,
        model=model,
        pricer=pricer,
        bump=bump,
        key_rates=key_rates,
        vega_buckets=key_tenors(key_rates, curve),
        with_theta=False,
    )
    of_book, of_instruments = expose(book).total(), expose(instruments)
    curves, notes = shifted_curves(curve, scenarios or SHIFTS), tuple[str, ...]()
    if scenarios:
        done = revalue(book, curves, model, pricer, place=in_scenario)
        shifted, notes = done.results, done.floor_notes(model)
    else:
        shifted, notes = revalue_reachable(book, curve, model, pricer, SHIFTS.values())
    reached = revalue(instruments, {name: curves[name] for name in shifted}, model, pricer).results

    prices, rows = of_instruments.value[1], _sensitivities(of_book, of_instruments, model)
    for name, result in shifted.items():
        gains = np.append(result.value.sum() - of_book.value[1], reached[name].value - prices)
        rows.append(("shift", name, 1.0, gains))
    kinds, labels, moves, amounts = (np.array(column) for column in zip(*rows, strict=True))

    replicates, instrument_replicates = [], of_instruments.replicates()
    for group, replicate in enumerate(of_book.replicates()):
        moved = amounts.copy()
        beside = instrument_replicates[group] if instrument_replicates else of_instruments
        rows = _sensitivities(replicate, beside, model)
        moved[: len(rows)] = [row[-1] for row in rows]
        for row, result in zip(moved[len(rows) :], shifted.values(), strict=True):
            assert isinstance(result, Estimate)
            row[0] = result.without_group(group).value.sum() - replicate.value[1, 0]
        replicates.append(moved)
    balance, notes = float(of_book.balance[0]), (*of_book.notes, *notes)
    return Risks(kinds, labels, moves, amounts, prices, balance, notes, replicates)


def _sensitivities(
    book: Exposure, instruments: Exposure, model: ShortRateModel
) -> list[tuple[str, str, float, Floats]]:
    """Each risk's kind, label, move, and amounts for the book and then for each instrument."""
    curvature = np.hstack([book.curvature(_PARALLEL_MOVE), instruments.curvature(_PARALLEL_MOVE)])
    keys = -1e-4 * np.hstack([book.key_rates, instruments.key_rates])
    vegas = -np.hstack([book.vega_buckets, instruments.vega_buckets])
    vol_move = _VOL_MOVE * max(model.vol_curve.vols) / model.vol_unit
    return [
        ("dv01", "dv01", _PARALLEL_MOVE * 1e4, np.hstack([book.dv01, instruments.dv01])),
        ("gamma", "convexity", 1.0, curvature),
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
