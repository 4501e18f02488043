"""The simulator's rate paths, for looking at."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from loanbook.results import Tabular
from montecarlo.plan import SimulatedRates
from montecarlo.rates import fit_dynamics
from montecarlo.sampling import leave_one_out, std_error
from montecarlo.settings import Settings
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.models import ShortRateModel, check_market
from termstructure.units import Tenor, parse_tenors

_MOST_NUMBERS = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class RatePaths(Tabular):
    """Monthly paths. Arrays are [month, path], and rates are continuous decimals.

    Attributes:
        times: Years, from 0.
        short_rates: One-month rates.
        refinancing_rates: The long rate plus its spread.
        discounts: Each path's discount factor from today.
        curve: The curve that the model was fitted to.
        groups: How many independent groups the paths form, side by side.
        notes: What was assumed.
    """

    times: Floats
    short_rates: Floats
    refinancing_rates: Floats
    discounts: Floats
    curve: Curve
    groups: int
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<RatePaths: {self.discounts.shape[1]:,} paths to {self.times[-1]:g} years>"

    def to_frame(self) -> pd.DataFrame:
        """Return each month's zero-coupon bond on the curve, and on the paths with its error."""
        by_group = self.discounts.reshape(len(self.times), self.groups, -1).mean(axis=-1)
        prices = leave_one_out(by_group.T)
        columns = {"curve": self.curve.discount(self.times), "simulated": prices[0]}
        return pd.DataFrame({"time": self.times, **columns, "std_error": std_error(prices)})


def rate_paths(
    curve: Curve,
    model: ShortRateModel,
    *,
    years: Tenor = 30,
    paths: int = 1024,
    seed: int = 0,
    sampler: str = "hybrid",
    refinancing_tenor: Tenor = "10Y",
    refinancing_spread: float | None = None,
    mortgage_rate: float | None = None,
) -> RatePaths:
    """Keep the paths that `simulate` follows with the same settings.

    Args:
        curve: Today's curve.
        model: The rate model whose paths are simulated.
        years: How far the paths reach, in years or as a tenor such as `18M`.
        paths: How many there are, rounded up to fill the independent groups.
        seed: A whole number from 0. The same seed gives the same paths.
        sampler: `hybrid`, `antithetic` or `pseudo`.
        refinancing_tenor: The tenor of the continuous zero rate that customers watch.
        refinancing_spread: A new loan's rate less that one, as a decimal. It is 1.5% by default,
            and 0 under Sherris's processes.
        mortgage_rate: Today's rate on new loans, a decimal, which sets that spread instead.

    Returns:
        A `RatePaths`, with a row for each month and a column for each path.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> paths = pp.rate_paths(curve, model, years=5)
        >>> round(float(paths.discounts[60].mean()), 3), round(curve.discount(5), 3)
        (0.779, 0.779)
    """
    check_market(curve, model)
    settings = Settings(
        paths=paths,
        seed=seed,
        sampler=sampler,
        refinancing_tenor=refinancing_tenor,
        refinancing_spread=refinancing_spread,
        mortgage_rate=mortgage_rate,
    )
    months, sampling = math.ceil(12 * parse_tenors("years", [years])[0] - 1e-9), settings.sampling
    if months * sampling.paths > _MOST_NUMBERS:
        raise InputError(
            f"{sampling.paths:,} paths of {months} months are too many to keep. "
            f"Ask for at most {_MOST_NUMBERS // months:,}.",
            field="paths",
        )
    dynamics = fit_dynamics(curve, model, months + math.ceil(12 * settings.tenor) + 1)
    market, parts = SimulatedRates.of(dynamics, months, settings.tenor), []
    for group in range(sampling.groups):
        for shocks, count in sampling.batches(group, months, dynamics.factors):
            states, deflators = dynamics.simulate(shocks)
            parts.append(
                np.array([market.short(states), market.long(states), deflators])[..., :count]
            )
    (short, long, deflators), times = np.concatenate(parts, axis=-1), np.arange(months + 1) / 12
    return RatePaths(
        times=times,
        short_rates=short,
        refinancing_rates=long + settings.loan_spread(model, curve),
        discounts=deflators * curve.discount(times)[:, None],
        curve=curve,
        groups=sampling.groups,
        notes=dynamics.notes,
    )
