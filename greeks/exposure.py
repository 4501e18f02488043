"""The revaluations behind the greeks. They are amounts of money, so they add up over a book.

First derivatives are the engine's own where it has them, and otherwise come from bump and refit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np

from greeks.key_rates import (
    PARALLEL,
    KeyRates,
    Keys,
    allocate_residual,
    key_rate_shifts,
    labelled_tents,
)
from lattice import median_curve
from loanbook import Book, Valuation
from loanbook.behaviour import SCurve
from loanbook.behaviour.settings import BehaviourSettings
from loanbook.cohorts import split
from loanbook.pricer import Engine, Pricer, as_engine
from loanbook.resets import margin_notes, with_margins
from loanbook.results import FirstOrderSensitivities
from termstructure import Curve, InputError, ShortRateModel, VolCurve
from termstructure.arrays import Floats
from termstructure.errors import check_rate
from termstructure.floor import NegativeForwardError, floor_note, shift_for, with_shift
from termstructure.shifts import LinearShift, Scaled, Shift

RATE_STEP = 1e-4
_DIAL_STEP = 1e-4


def slopes(
    pricer: Engine,
    book: Book,
    curve: Curve,
    model: ShortRateModel,
    curve_shifts: Sequence[Shift],
    vol_shifts: Sequence[LinearShift],
    lowered_shift: float | None = None,
) -> FirstOrderSensitivities:
    """Return every loan's derivatives, by central differences where the engine has none.

    With `lowered_shift`, the bumped curves share the lower floor that this shift gives.
    """
    result = pricer.slopes(book, curve, model, curve_shifts, vol_shifts)
    if result.is_known.all():
        return result

    rows = np.flatnonzero(~result.is_known)
    rest, size = book.take(rows), RATE_STEP * pricer.step_scale
    for at, shift in enumerate(curve_shifts):
        up, down = (
            _on_bumped(pricer, rest, curve.shifted(Scaled(shift, step)), model, lowered_shift)
            for step in (size, -size)
        )
        result.curve[at, rows] = _slope(up, down, 2 * size)
        result.curve_no_option[at, rows] = (up.value_no_option - down.value_no_option) / (2 * size)
    for at, tent in enumerate(vol_shifts):
        rise = model.vol_unit
        fall = min(rise, min(model.vol_curve.vols))  # volatility cannot go below zero
        up, down = (
            pricer.value(rest, curve, with_vol(model, tent, step)) for step in (rise, -fall)
        )
        result.vol[at, rows] = _slope(up, down, rise + fall)
    up, down = (
        pricer.value(rest.replace(spread=rest.spread + step), curve, model)
        for step in (size, -size)
    )
    result.spread[rows] = _slope(up, down, 2 * size)
    return result


def _on_bumped(
    pricer: Engine, book: Book, curve: Curve, model: ShortRateModel, lowered_shift: float | None
) -> Valuation[Floats]:
    used = model if lowered_shift is None else with_shift(model, curve, lowered_shift)
    return pricer.value(book, curve, used)


def _slope(up: Valuation[Floats], down: Valuation[Floats], distance: float) -> Floats:
    return (up.value - down.value) / distance


def with_vol(model: ShortRateModel, tent: LinearShift, size: float) -> ShortRateModel:
    """Return the model with `size` times a shift added to its volatility."""
    tenors = np.union1d(model.vol_curve.tenors, tent.tenors)
    vols = np.maximum(model.vol_at(tenors) + size * tent(tenors), 0.0)
    return model.with_vol(VolCurve(tenors, vols))


BUMP = 0.0025
_SMALL_BUMP = "With a bump under 10 bp, an option's convexity and gamma are noisy. Duration is not."


@dataclass(frozen=True, eq=False)
class Exposure:
    """Arrays whose last axis is the loan. Those of three rows run from low rates to high."""

    bump: float
    key_labels: tuple[str, ...]
    vega_labels: tuple[str, ...]
    notes: tuple[str, ...]
    balance: Floats
    value: Floats  # at −bump, today's curve and +bump
    no_option: Floats  # likewise
    node_option: Floats  # at a plain lattice's three nodes; zero on any other engine
    node_no_option: Floats
    theta: Floats
    vega: Floats  # of the option
    vega_buckets: Floats
    spread: Floats  # the value's slope in the spread
    key_rates: Floats  # and in each key rate
    speeds: Floats  # and in the logs of an S-curve's turnover and refinancing
    noise: Floats  # [group, row of the above, loan]: their moves without a group of simulated paths
    has_speeds: bool = False  # whether `speeds` were measured

    @property
    def dv01(self) -> Floats:
        """The gain in money for a parallel fall of 1 bp."""
        return np.asarray((self.value[0] - self.value[2]) / (2 * self.bump) * 1e-4)

    def curvature(self, move: float) -> Floats:
        """Return the gain in money from curvature alone, for a parallel move of this decimal."""
        down, base, up = self.value
        return np.asarray((up + down - 2 * base) / 2 * (move / self.bump) ** 2)

    def amounts(self) -> dict[str, Any]:
        """Return the arrays by name. Each adds up over its last axis."""
        return {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}

    def combined(self, combine: Callable[[Floats], Floats]) -> Self:
        """Apply a sum, or any other linear map, to every amount."""
        mapped: dict[str, Any] = {name: combine(x) for name, x in self.amounts().items()}
        return replace(self, **mapped)

    def __add__(self, other: Self) -> Self:
        sums = {name: x + getattr(other, name) for name, x in self._figures().items()}
        noises = [each.noise for each in (self, other) if len(each.noise)]
        noise = np.sum(noises, axis=0) if noises else self.noise
        notes = tuple(dict.fromkeys(self.notes + other.notes))
        return replace(self, **sums, noise=noise, notes=notes)

    def _figures(self) -> dict[str, Any]:
        return {name: x for name, x in self.amounts().items() if name != "noise"}

    def _rows(self) -> Floats:
        return np.vstack(list(self._figures().values()))

    def replicates(self) -> list[Self]:
        """Return the exposure without each group of simulated paths in turn, if there are any."""
        figures, copies = self._figures(), []
        ends = np.cumsum([len(np.atleast_2d(x)) for x in figures.values()])
        for moves in self.noise:
            parts = zip(figures.items(), np.split(moves, ends[:-1]), strict=True)
            moved = {name: x + move.reshape(x.shape) for (name, x), move in parts}
            copies.append(replace(self, **moved, noise=self.noise[:0]))
        return copies

    def total(self) -> Self:
        """Return the book as one item."""
        return self.combined(lambda amount: amount.sum(axis=-1, keepdims=True))


def check_bump(bump: float) -> None:
    """Refuse a parallel shift, a decimal, that is too small or too large to give a duration."""
    if check_rate("bump", bump) < 1e-6 or bump > 0.02:
        raise InputError(
            f"{bump:g} is out of range. Give 0.01 to 200 bp; 25 bp is 0.0025.", field="bump"
        )


def measure_on_curve(
    value: Callable[[Curve], Floats],
    balance: Floats,
    curve: Curve,
    *,
    bump: float,
    key_rates: KeyRates,
    vega_buckets: Keys,
) -> Exposure:
    """Return the exposure of cash flows without options, whose `value` needs only a curve."""
    check_bump(bump)
    keys, buckets = key_rate_shifts(key_rates, curve), labelled_tents("vega_buckets", vega_buckets)
    values = np.array([value(curve.shifted(-bump)), value(curve), value(curve.shifted(bump))])

    def slope(shift: Shift) -> Floats:
        up, down = (value(curve.shifted(Scaled(shift, step))) for step in (RATE_STEP, -RATE_STEP))
        return (up - down) / (2 * RATE_STEP)

    by_shift = np.array([slope(PARALLEL), *map(slope, keys.values())])
    residual, count = (values[2] - values[0]) / (2 * bump) - by_shift[0], len(balance)
    return Exposure(
        bump=bump,
        key_labels=tuple(keys),
        vega_labels=tuple(buckets),
        notes=(),
        balance=balance,
        value=values,
        no_option=values,
        node_option=np.zeros((3, count)),
        node_no_option=np.zeros((3, count)),
        theta=np.zeros(count),
        vega=np.zeros(count),
        vega_buckets=np.zeros((len(buckets), count)),
        spread=residual,
        key_rates=allocate_residual(residual, by_shift[1:], by_shift[1:]),
        speeds=np.zeros((2, count)),
        noise=np.empty((0, 0, count)),
    )


def measure(
    pricer: Pricer,
    book: Book,
    curve: Curve,
    model: ShortRateModel,
    *,
    bump: float,
    key_rates: KeyRates,
    vega_buckets: Keys,
    with_theta: bool = True,
) -> Exposure:
    """Revalue a book for all its greeks. Without theta, those in an S-curve's speeds go too."""
    check_bump(bump)
    keys, buckets = key_rate_shifts(key_rates, curve), labelled_tents("vega_buckets", vega_buckets)
    assumed, book = margin_notes(book), with_margins(book, curve)
    later = cache(partial(_curve_in_a_month, book, curve, model)) if with_theta else None
    engine = as_engine(pricer).anchored(curve)
    compute = partial(_measure, book, curve, model, bump, keys, buckets, later)
    try:
        on_all_paths, *replicates = engine.replicates(partial(compute, None))
    except NegativeForwardError:  # it comes again if today's curve is at fault
        step = RATE_STEP * engine.step_scale
        moves = [Scaled(key, size) for key in keys.values() for size in (-step, step)]
        curves = [curve.shifted(-bump), *map(curve.shifted, moves)]
        shift = max(shift_for(model, each) for each in curves)
        on_all_paths, *replicates = engine.replicates(partial(compute, shift))
        note = floor_note(model, f"after a bump of {bump * 1e4:g} bp", shift - model.shift)
        on_all_paths = replace(on_all_paths, notes=(*on_all_paths.notes, note))
    exposures = [on_all_paths, *replicates]
    on_all_paths, *replicates = _with_speeds(exposures, engine, book, curve, model, with_theta)
    on_all_paths = replace(on_all_paths, notes=(*on_all_paths.notes, *assumed))
    if not replicates:
        return on_all_paths
    return replace(
        on_all_paths, noise=np.array([each._rows() for each in replicates]) - on_all_paths._rows()
    )


def _with_speeds(
    exposures: list[Exposure],
    engine: Engine,
    book: Book,
    curve: Curve,
    model: ShortRateModel,
    is_wanted: bool,
) -> list[Exposure]:
    """Complete the slopes in an S-curve's speeds, in an exposure and in each of its replicates."""
    if not (
        is_wanted and isinstance(engine, BehaviourSettings) and isinstance(engine.model, SCurve)
    ):
        return [replace(each, speeds=np.zeros((2, len(book)))) for each in exposures]
    speeds = np.array([each.speeds for each in exposures])
    if len(rows := np.flatnonzero(np.isnan(speeds[0, 0]))):
        rest, values = book.take(rows), np.array([each.value[1, rows] for each in exposures])
        for at, step in enumerate(np.eye(2) * _DIAL_STEP):
            slower = engine.configured(dials=tuple(engine.dials * (1 - step)))
            moved = slower.replicates(lambda pricer: pricer.value(rest, curve, model).value)
            speeds[:, at, rows] = (values - moved) / _DIAL_STEP
    pairs = zip(exposures, speeds, strict=True)
    return [replace(each, speeds=slopes, has_speeds=True) for each, slopes in pairs]


def _measure(
    book: Book,
    curve: Curve,
    model: ShortRateModel,
    bump: float,
    keys: dict[str, Shift],
    buckets: dict[str, LinearShift],
    later: Callable[[], Curve] | None,
    lowered_shift: float | None,
    pricer: Engine,
) -> Exposure:
    tents = [*buckets.values()] or [PARALLEL] * pricer.is_smooth
    first_order = slopes(
        pricer, book, curve, model, [PARALLEL, *keys.values()], tents, lowered_shift
    )
    base, nodes = first_order.valuation, first_order.nodes
    on_bumped = partial(_on_bumped, pricer, book, model=model, lowered_shift=lowered_shift)
    down, up = (on_bumped(curve.shifted(shift)) for shift in (-bump, bump))
    # What a lower floor does to today's value must not pass for convexity.
    jump = 0.0 if lowered_shift is None else base.value - on_bumped(curve).value

    theta = np.zeros(len(book))
    if nodes:
        theta = (nodes.option[1] - base.option_value) / nodes.time
    needs_ageing = book.is_floating | (nodes is None)  # a node has a value for each coupon
    if later and base.option_value[needs_ageing].any():
        aged = pricer.value(book.aged(1 / 12), later(), model)
        theta = np.where(needs_ageing, 12 * (aged.option_value - base.option_value), theta)
    vegas = -model.vol_unit * first_order.vol  # the option gains what the loan loses
    if pricer.is_smooth:
        vega, vegas = vegas.sum(axis=0), vegas[: len(buckets)]
    else:  # Sherris's vega raises the volatility by a hundredth of itself
        rise = max(*model.vol_curve.vols, model.vol_unit) / 100 * pricer.step_scale
        vol_up = pricer.value(book, curve, with_vol(model, PARALLEL, rise))
        gain = vol_up.option_value - base.option_value
        if book.is_floating.any():  # floors and caps are options too
            gain = np.where(book.is_floating, base.value - vol_up.value, gain)
        vega = gain * (model.vol_unit / rise)
    residual = (up.value - down.value) / (2 * bump) - first_order.curve[0]
    unplaced = residual
    if keys and np.allclose(sum(key(np.geomspace(0.1, 100, 31)) for key in keys.values()), 1):
        unplaced = residual + first_order.curve[0] - first_order.curve[1:].sum(axis=0)  # of bumps
    return Exposure(
        bump=bump,
        key_labels=tuple(keys),
        vega_labels=tuple(buckets),
        notes=base.notes + ((_SMALL_BUMP,) if bump < 0.001 and base.option_value.any() else ()),
        balance=base.balance,
        value=np.array([down.value + jump, base.value, up.value + jump]),
        no_option=np.array([down.value_no_option, base.value_no_option, up.value_no_option]),
        node_option=nodes.option if nodes else np.zeros((3, len(book))),
        node_no_option=nodes.loan if nodes else np.zeros((3, len(book))),
        theta=theta,
        vega=vega,
        vega_buckets=allocate_residual(
            vega - vegas.sum(axis=0), vegas, np.ones_like(vegas) * 1e-20
        ),
        spread=first_order.spread + residual,
        key_rates=allocate_residual(
            unplaced, first_order.curve[1:], first_order.curve_no_option[1:]
        ),
        speeds=np.full((2, len(book)), np.nan)
        if first_order.speeds is None
        else first_order.speeds,
        noise=np.empty((0, 0, len(book))),
    )


def _curve_in_a_month(book: Book, curve: Curve, model: ShortRateModel) -> Curve:
    """Return next month's curve with the short rate at its median, as in Sherris's node formula.

    A model without a lattice takes the forward rates instead.
    """
    if not model.has_lattice:
        return curve.rolled(1 / 12)
    cohorts = split(book, curve.date)
    horizon = max(cohort.times[-1] * cohort.has_option for cohort in cohorts)
    return median_curve(curve, model, 1, horizon)
