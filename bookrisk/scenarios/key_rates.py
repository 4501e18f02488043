"""Yoshifuji's scenarios: key rates that are lognormal and correlated.

Each continuous zero rate r at a key tenor follows `d(r + shift) = (r + shift)·(μ·dt + σ·dW)` from
its level today. Between the keys the change from today's curve is linear. Nothing rules out
arbitrage, and over many years the curves can take odd shapes.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.scenarios.historical import RateChanges
from bookrisk.scenarios.paths import Scenarios, check_request, check_sampler, normals
from termstructure import Curve, CurveHistory, InputError
from termstructure.arrays import Floats, finite
from termstructure.dates import DateLike
from termstructure.errors import check_rate, not_a_decimal
from termstructure.units import Tenor, format_tenor, parse_tenors

MAX_VOL = 5.0
MAX_RATE = 0.5
"""No key rate rises above this. A lognormal rate has no bound, and a curve needs one."""

_ROUNDING = 0.01
"""How far below zero rounding may have put an eigenvalue of a printed correlation matrix."""


@dataclass(frozen=True, eq=False, init=False)
class KeyRateScenarios:
    """Paths of correlated lognormal key rates, with given parameters or those of `estimate`.

    Attributes:
        tenors: The keys in years.
        vols: Yearly and relative to the rate, one for all keys or one for each; 0.2 is 20%.
        correlation: A matrix, or one number for every pair.
        drifts: The expected yearly growth μ, likewise relative; by default none.
        shift: The rates stay above `−shift`; a decimal.
        sampler: `hybrid`, `antithetic` or `pseudo`.
        estimated_from: The changes that `estimate` took the parameters from. A measure of risk then
            warns if they misstate the book's variance under those changes.

    Example:
        >>> generator = KeyRateScenarios(["1Y", "5Y", "10Y"], vols=0.2, correlation=0.8)
        >>> generator.generate(Curve.flat(0.04), [0.5, 1.0], paths=8).states.shape
        (3, 8, 3)

    Source:
        Yoshifuji, "The EaR Model and the Expanded VaR Model".
    """

    tenors: Floats
    vols: Floats
    correlation: Floats
    drifts: Floats
    shift: float
    sampler: str
    estimated_from: RateChanges | None = None

    def __init__(
        self,
        tenors: Iterable[Tenor],
        vols: ArrayLike,
        correlation: ArrayLike,
        *,
        drifts: ArrayLike = 0.0,
        shift: float = 0.0,
        sampler: str = "hybrid",
    ) -> None:
        keys = parse_tenors("tenors", tenors)
        vars(self).update(
            tenors=keys,
            vols=_by_key("vols", vols, len(keys)),
            correlation=_correlation(correlation, len(keys)),
            drifts=_by_key("drifts", drifts, len(keys)),
            shift=check_rate("shift", shift, minimum=0),
            sampler=check_sampler(sampler),
        )
        if self.vols.min() < 0:
            raise InputError(f"{self.vols.min():g} is too low. Give 0 or more.", field="vols")

    @classmethod
    def estimate(
        cls,
        history: CurveHistory,
        *,
        date: DateLike | None = None,
        window: int | None = None,
        shift: float = 0.0,
        sampler: str = "hybrid",
    ) -> Self:
        """Take volatilities and correlations from a history, at its own tenors, with no drift.

        It uses the last `window` changes up to `date`: by default 500, up to the latest.
        """
        moves = RateChanges.of(history, date, window)
        ends = np.array([history.curve(day).zero_rate(moves.tenors) for day in moves.dates[1:]])
        ends += check_rate("shift", shift, minimum=0)
        starts = ends - moves.changes
        _check_positive(np.minimum(starts, ends).min(axis=0), moves.tenors, shift, "was")
        covariance = np.atleast_2d(np.cov(np.log(ends / starts), rowvar=False)) * moves.per_year
        vols = np.sqrt(np.diag(covariance))
        if vols.max() >= MAX_VOL:
            raise InputError(
                f"the {format_tenor(moves.tenors[vols.argmax()])} rate came so near to its "
                f"floor that its volatility is {vols.max():.0%}. Give a larger shift, such as 1%.",
                field="shift",
            )
        correlation = covariance / np.maximum(np.outer(vols, vols), 1e-300)
        np.fill_diagonal(correlation, 1.0)
        fitted = cls(moves.tenors, vols, correlation.clip(-1, 1), shift=shift, sampler=sampler)
        vars(fitted)["estimated_from"] = moves
        return fitted

    def covariance(self, curve: Curve) -> Floats:
        """Return the yearly covariance of the key rates while they stay near `curve`."""
        sizes = self._start(curve) * self.vols
        return np.asarray(np.outer(sizes, sizes) * self.correlation)

    def _start(self, curve: Curve) -> Floats:
        start: Floats = np.asarray(curve.zero_rate(self.tenors)) + self.shift
        _check_positive(start, self.tenors, self.shift, "is")
        return start

    def generate(self, curve: Curve, times: ArrayLike, paths: int, seed: int = 0) -> Scenarios:
        """Start from `curve`, and visit `times` in years."""
        dates, start = check_request(curve, times, paths, seed), self._start(curve)
        variances, shapes = np.linalg.eigh(self.correlation)
        root = (shapes * np.copysign(np.sqrt(np.maximum(variances, 0.0)), shapes[0]))[:, ::-1]
        root *= (self.vols / np.linalg.norm(root, axis=1))[:, None]
        steps = np.diff(dates)[:, None, None]
        growth = normals(dates, paths, len(start), seed, self.sampler) @ root.T * np.sqrt(steps)
        growth += (self.drifts - self.vols**2 / 2) * steps
        changes = np.zeros((len(dates), *growth.shape[1:]))
        ceiling = np.log(np.maximum((MAX_RATE + self.shift) / start, 1.0))
        changes[1:] = start * np.expm1(np.minimum(growth.cumsum(axis=0), ceiling))
        return Scenarios.from_changes(curve, dates, self.tenors, changes)


def _by_key(field: str, values: ArrayLike, count: int) -> Floats:
    given = finite(field, values)
    if given.shape not in ((), (count,)):
        raise InputError(
            f"there are {given.size} for {count} tenors. Give one for each.", field=field
        )
    if np.abs(given).max() >= MAX_VOL:
        raise InputError(not_a_decimal(np.abs(given).max()), field=field)
    return np.broadcast_to(given, count)


def _correlation(values: ArrayLike, count: int) -> Floats:
    matrix = finite("correlation", values)
    if not matrix.ndim:
        matrix = np.where(np.eye(count), 1.0, matrix)
    is_square = matrix.shape == (count, count) and np.allclose(matrix, matrix.T)
    if not is_square or not np.allclose(np.diag(matrix), 1) or np.abs(matrix).max() > 1:
        raise InputError(
            f"give one number from −1 to 1, or a symmetric {count} by {count} matrix "
            "of them with 1 on its diagonal.",
            field="correlation",
        )
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        raise InputError(
            f"no rates can move like this, since the matrix has an eigenvalue of "
            f"{lowest:.3g}. Check its entries.",
            field="correlation",
        )
    return matrix


def _check_positive(shifted: Floats, tenors: Floats, shift: float, verb: str) -> None:
    if (lowest := shifted.min()) <= 1e-12:
        raise InputError(
            f"the {format_tenor(tenors[shifted.argmin()])} zero rate {verb} "
            f"{lowest - shift:z.3%}, and lognormal key rates stay above {-shift:z.2%}. Give a "
            f"shift of {np.ceil((shift - lowest) * 100 + 0.5):g}%, or use HJM scenarios.",
            field="shift",
        )
