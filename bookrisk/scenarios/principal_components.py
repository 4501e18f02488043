"""A Gaussian Heath–Jarrow–Morton model whose factors are a history's principal components.

Factor k gives the log price of a bond with τ years left the volatility Σₖ(τ), which is τ times that
component's change in the zero rate. All the components are kept, since a hedged book's risk lies in
the small ones. So over a short time every book has the variance that the history gives it.

Such volatilities have no short list of states. Each step's shock is therefore carried along the
curve as the bonds age: u years after it struck, it lowers the log price for the tenor τ by
`Σₖ(u + τ) − Σₖ(u)`. The sum of all past shocks is worked out at about thirty tenors, between which
the change in the forward rate is flat. The drift is the one that gives every bond's price, divided
by `Scenarios.numeraire`, today's price as its mean.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.scenarios.historical import RateChanges
from bookrisk.scenarios.paths import (
    Scenarios,
    along_forwards,
    check_request,
    check_sampler,
    normals,
)
from termstructure import Curve, CurveHistory, InputError
from termstructure.arrays import Floats
from termstructure.dates import DateLike
from termstructure.shifts import KeyRateShifts

_STATE_MONTHS = (1, 2, 3, 4, 6, 9, 12, 15, 18, 21, 24, 30, 36, 48, 54, 60, 72, 84, 96, 108, 120)
_STATE_TENORS = np.array([*np.array(_STATE_MONTHS) / 12, 12, 15, 17, 19, 20, 23, 27, 29, 30, 40])

_NEGLIGIBLE = 1e-12
"""A component with this share of the first one's variance is rounding."""


@dataclass(frozen=True, eq=False)
class PrincipalComponentScenarios:
    """Paths that are free of arbitrage and have a history's covariance. Use `estimate`.

    Attributes:
        moves: The history's changes in zero rates.
        sampler: `hybrid`, `antithetic` or `pseudo`.

    Example:
        >>> days = ["2024-01-31", "2024-02-29", "2024-03-28", "2024-04-30"]
        >>> rates = [[0.04, 0.04], [0.05, 0.045], [0.045, 0.045], [0.045, 0.05]]
        >>> history = CurveHistory(
        ...     dates=days, tenors=[2, 10], quotes=rates, kind="zero", compounding="continuous"
        ... )
        >>> generator = PrincipalComponentScenarios.estimate(history)
        >>> generator.shares.round(2).tolist()
        [0.95, 0.05]
        >>> generator.generate(history.curve(), [0.5, 1.0], paths=8).paths
        8
    """

    moves: RateChanges
    sampler: str = "hybrid"

    def __post_init__(self) -> None:
        vars(self)["sampler"] = check_sampler(self.sampler)
        if not isinstance(self.moves, RateChanges):
            raise InputError("use PrincipalComponentScenarios.estimate(history).", field="moves")

    @classmethod
    def estimate(
        cls,
        history: CurveHistory,
        *,
        date: DateLike | None = None,
        window: int | None = None,
        sampler: str = "hybrid",
    ) -> Self:
        """Take the factors from the covariance of a history's changes in continuous zero rates.

        Args:
            history: Past curves, as `read_history` gives them.
            date: The last date to use, by default the latest.
            window: How many changes to use: by default 500, or all if there are fewer.
            sampler: `hybrid`, `antithetic` or `pseudo`.
        """
        return cls(RateChanges.of(history, date, window), sampler)

    @property
    def vols(self) -> Floats:
        """Each factor's yearly volatility at the history's tenors, a decimal: [factor, tenor]."""
        variances, shapes = np.linalg.eigh(self.moves.covariance(1.0))
        count = max(np.count_nonzero(variances > _NEGLIGIBLE * variances[-1]), 1)
        sizes = np.copysign(np.sqrt(np.maximum(variances, 0.0)), shapes.sum(axis=0))
        return np.asarray((shapes * sizes).T[::-1][:count])

    @property
    def shares(self) -> Floats:
        """Each factor's share of the variance of all the zero rates, largest first."""
        variances = (self.vols**2).sum(axis=1)
        return np.asarray(variances / max(variances.sum(), 1e-300))

    def __str__(self) -> str:
        count = len(self.shares)
        return (
            f"the {count} principal component{'s' * (count > 1)} of the {self.moves}, "
            "so that any book has the history's variance"
        )

    def generate(self, curve: Curve, times: ArrayLike, paths: int, seed: int = 0) -> Scenarios:
        """Start from `curve`, and visit `times` in years."""
        dates, vols = check_request(curve, times, paths, seed), self.vols
        tenors = np.unique(np.append(_STATE_TENORS, self.moves.tenors).astype(np.float64).round(9))
        loadings, lengths = KeyRateShifts(tenors, "log-linear"), np.diff(dates)
        shocks = normals(dates, paths, len(vols), seed, self.sampler).transpose(1, 0, 2)
        shocks = shocks.reshape(len(shocks), -1)  # [path, step × factor]

        states = np.zeros((len(dates), len(shocks), len(tenors)))
        covariances = np.zeros((len(dates), len(tenors), len(tenors)))
        with_numeraire = np.zeros((len(dates), len(tenors)))
        in_numeraire = np.zeros(shocks.shape[1])  # what each shock adds to its log
        for step in range(1, len(dates)):
            since = dates[step] - dates[1 : step + 1, None]
            logs = np.tensordot(vols, self.moves.key_shifts(since + np.append(0.0, tenors)), 1)
            in_state = (logs[..., 1:] - logs[..., :1]) * np.sqrt(lengths[:step, None]) / tenors
            in_state = in_state.transpose(1, 0, 2).reshape(-1, len(tenors))  # [shock, tenor]
            past = slice(len(in_state))
            states[step], covariances[step] = shocks[:, past] @ in_state, in_state.T @ in_state
            with_numeraire[step] = in_numeraire[past] @ in_state
            if step < len(lengths):
                in_numeraire[past] += in_state @ loadings(lengths[[step]])[:, 0]
        return Scenarios(
            base=curve,
            times=dates,
            states=states,
            level=partial(_level, curve, dates, loadings, covariances, with_numeraire),
            loadings=loadings,
        )


def _level(
    curve: Curve,
    dates: Floats,
    loadings: KeyRateShifts,
    covariances: Floats,
    with_numeraire: Floats,
    time: float,
    tenors: Floats,
) -> Floats:
    """Return the log of the forward price, less what convexity would add to its discounted mean."""
    step, weights = np.abs(dates - time).argmin(), loadings(tenors)
    variance = (np.tensordot(covariances[step], weights, 1) * weights).sum(axis=0)
    convexity = variance / 2 + np.tensordot(with_numeraire[step], weights, 1)
    return np.asarray(along_forwards(curve, time, tenors) - convexity)
