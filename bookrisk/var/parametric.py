"""Value at risk from sensitivities: variance–covariance and delta–gamma.

Each loan gains `δ·x + ½·Γ·(w·x)²` when the zero rates at the key tenors change by x. δ holds its
key rates and Γ its convexity, both as `greeks` measures them. `w·x` is the parallel shift that the
loan feels: the average of x, weighted by the size of its key rates. The changes are normal with a
mean of zero. Without Γ the loss is normal too. With it, the quantile comes from Sobol points whose
first coordinate lies along δ, which makes it all but exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from bookrisk.book import ResolvedBook
from bookrisk.repricing.valuer import values_on
from bookrisk.scenarios.paths import sobol_normals, sudden_changes
from bookrisk.var import quantiles
from bookrisk.var.pnl import floating_values_after_shock
from greeks.exposure import BUMP, RATE_STEP, slopes
from greeks.key_rates import allocate_residual
from greeks.revaluation import on_curves
from loanbook import Book
from loanbook.pricer import Engine
from loanbook.results import FirstOrderSensitivities
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Floats, Ints
from termstructure.shifts import KeyRateShifts, Shift

POINTS = 2**16
FIGURES = ("var", "expected_shortfall", "var_low", "var_high")


@dataclass(frozen=True, eq=False)
class DeltaGamma:
    """A book's value to second order.

    Its items are what each position holds outside the pricer's parts, and then the parts' loans.

    Attributes:
        value: Of the book.
        rows: The position to which each item belongs.
        delta: [key, item], in money per unit of rate.
        gamma: By item, for a parallel shift.
        shape: [key, item]: w.
        floors: By how much each valuation lowered the model's floor.
        notes: The pricer's.
    """

    value: float
    rows: Ints
    delta: Floats
    gamma: Floats
    shape: Floats
    floors: list[float]
    notes: list[str]

    @classmethod
    def of(
        cls,
        resolved: ResolvedBook,
        curve: Curve,
        key_shifts: KeyRateShifts,
        pricer: Engine,
        model: ShortRateModel,
    ) -> Self:
        """Measure a book on a curve."""
        keys = [key_shifts.shift(key) for key in range(len(key_shifts.tenors))]
        items, floors, notes = [_floating(resolved, curve, key_shifts, pricer)], [], list[str]()
        bumped = curve.shifted(-BUMP), curve.shifted(BUMP)
        for part in resolved.parts:
            engine = part.engine(pricer)
            first_order, today_drop = _slopes(engine, part.book, curve, model, keys)
            (down, up), bumped_drops = values_on(engine, part.book, bumped, model)
            floors += today_drop + bumped_drops
            notes += first_order.valuation.notes
            values = np.array([down, first_order.valuation.value, up])
            items.append(
                np.vstack([values, first_order.curve, first_order.curve_no_option]) * part.weight
            )
        (down, value, up), key_rates, no_option = np.split(np.hstack(items), [3, 3 + len(keys)])
        delta = allocate_residual(
            (up - down) / (2 * BUMP) - key_rates.sum(axis=0), key_rates, no_option
        )
        sizes = np.abs(delta) + 1e-6 * np.abs(no_option) + 1e-300
        rows = np.concatenate([np.arange(len(resolved)), *(part.rows for part in resolved.parts)])
        gamma = (up + down - 2 * value) / BUMP**2
        return cls(float(value.sum()), rows, delta, gamma, sizes / sizes.sum(axis=0), floors, notes)

    def losses(self, changes: Floats) -> tuple[Floats, Floats]:
        """Return the loss's first and second order, for changes given as [scenario, key]."""
        bend = self.shape * self.gamma @ self.shape.T
        return -changes @ self.delta.sum(axis=1), -((changes @ bend) * changes).sum(axis=1) / 2

    def draws(self, covariance: Floats, count: int = POINTS) -> Floats:
        """Evenly spread normal changes: [point, key]."""
        variances, shapes = np.linalg.eigh(covariance)
        root = shapes * np.sqrt(np.maximum(variances, 0.0))
        leading = np.column_stack([root.T @ self.delta.sum(axis=1), np.eye(len(root))[:, ::-1]])
        return np.asarray(_points(count, len(root)) @ (root @ np.linalg.qr(leading)[0]).T)


def _slopes(
    pricer: Engine, book: Book, curve: Curve, model: ShortRateModel, keys: list[Shift]
) -> tuple[FirstOrderSensitivities, list[float]]:
    """Return the loans' key rates, and by how much the model's floor was lowered for them."""
    done = on_curves(
        lambda _, today, used: slopes(pricer, book, today, used, keys, ()),
        {"today": curve},
        model,
    )
    return done.results["today"], done.floor_drops


@cache
def _points(count: int, dimensions: int) -> Floats:
    return sobol_normals(count, dimensions, np.random.default_rng(0))


def _floating(
    resolved: ResolvedBook, curve: Curve, key_shifts: KeyRateShifts, pricer: Engine
) -> Floats:
    """Return three values of what lies outside the parts, low rates first, and key rates twice."""
    keys = np.eye(len(key_shifts.tenors))
    shifts = np.vstack(
        [np.outer([-BUMP, 0, BUMP], keys.sum(0)), keys * RATE_STEP, keys * -RATE_STEP]
    )
    shocked = sudden_changes(curve, key_shifts, shifts)
    shocked_values = floating_values_after_shock(
        resolved, shocked, 1, np.arange(len(resolved)), pricer.speed
    )
    values, up, down = np.split(shocked_values, [3, 3 + len(keys)])
    return np.vstack([values, *2 * [(up - down) / (2 * RATE_STEP)]])


def _scales(changes: int | None) -> Floats:
    """The 95% interval of the true volatility over one estimated from that many changes."""
    from scipy.special import chdtri  # slow to import

    if changes is None:
        return np.ones(2)
    return np.asarray(np.sqrt((changes - 1) / chdtri(changes - 1, np.array(quantiles.INTERVAL))))


def variance_covariance(
    book: DeltaGamma, covariance: Floats, confidence: float, changes: int | None
) -> tuple[dict[str, float], Floats]:
    """Return the figures, and each item's share of the first two: [2, item]."""
    from scipy.special import ndtri  # slow to import

    delta, quantile = book.delta.sum(axis=1), float(ndtri(confidence))
    deviation = float(np.sqrt(max(delta @ covariance @ delta, 0.0)))
    beyond = np.exp(-(quantile**2) / 2) / np.sqrt(2 * np.pi) / (1 - confidence)
    sizes = deviation * np.array([quantile, beyond, *quantile * _scales(changes)])
    by_item = delta @ covariance @ book.delta / (deviation or np.inf)
    return dict(zip(FIGURES, sizes.tolist(), strict=True)), np.outer([quantile, beyond], by_item)


def delta_gamma(
    book: DeltaGamma, covariance: Floats, confidence: float, changes: int | None
) -> tuple[dict[str, float], Floats]:
    """Return the figures of `variance_covariance`, with the convexity counted."""
    points = book.draws(covariance)
    first, second = book.losses(points)
    figures, at = quantiles.figures(first + second, confidence), quantiles.rank(POINTS, confidence)
    ends = [np.partition(scale * first + scale**2 * second, at)[at] for scale in _scales(changes)]
    figures |= {"var_low": min(*ends, figures["var"]), "var_high": max(*ends, figures["var"])}
    shares = [
        -weights @ points @ book.delta
        - book.gamma * (book.shape * (points.T * weights @ points @ book.shape)).sum(axis=0) / 2
        for weights in quantiles.weights(first + second, confidence)
    ]
    return figures, np.array(shares)


METHODS: dict[
    str, Callable[[DeltaGamma, Floats, float, int | None], tuple[dict[str, float], Floats]]
] = {"parametric": variance_covariance, "delta-gamma": delta_gamma}
