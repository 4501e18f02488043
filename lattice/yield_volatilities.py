"""Fits a lognormal binomial lattice to the volatilities of yields, after Black, Derman and Toy.

Their lattice is Sherris's lognormal one, `r = f(t)·exp(σ(t)·W)`, with σ solved for along with f.
One step from today a zero-coupon yield is either Y₊ or Y₋, and its volatility is

    ln(Y₊ / Y₋) / (2·√h).

That and the bond's price today give its price at both nodes. Forward induction from each of the two
then has two equations a step, for that step's f and σ.
"""

import math

import numpy as np

from termstructure.arrays import Floats
from termstructure.compounding import Compounding, from_continuous, periods_per_year, to_continuous
from termstructure.curve import Curve
from termstructure.errors import InputError, check_count
from termstructure.models import MAX_LOGNORMAL_VOL, Lognormal, check_market
from termstructure.units import Tenor, format_tenor, parse_tenors
from termstructure.volatility import VolCurve

MAX_STEPS = 2_400


def black_derman_toy(
    curve: Curve,
    yield_vols: VolCurve | float,
    *,
    years: Tenor,
    steps_per_year: int = 12,
    compounding: Compounding = "annual",
) -> Lognormal:
    """Find the lognormal model whose plain lattice gives zero-coupon yields these volatilities.

    Args:
        curve: Today's curve, whose forward rates must be positive.
        yield_vols: The yearly volatility of the zero-coupon yield by its tenor today, relative to
            that yield: 0.19 is 19%.
        years: The longest tenor to fit, in years or as a tenor such as `18M`.
        steps_per_year: How many equal steps the lattice takes in a year.
        compounding: That of the yields and of the lattice's rates.

    Returns:
        A `Lognormal` with a volatility for each step. The fit is exact on a lattice with the same
        `steps_per_year`.

    Example:
        >>> import prepay as pp
        >>> curve = pp.Curve.from_zero_rates([1, 2], [0.10, 0.11], compounding="annual")
        >>> model = pp.black_derman_toy(curve, 0.19, years=2, steps_per_year=1)
        >>> pp.fit_lattice(curve, model, years=2, steps_per_year=1).rates[1].round(4)
        array([0.0979, 0.1432])

    Source:
        Black, Derman and Toy, *A One-Factor Model of Interest Rates and Its Application to Treasury
        Bond Options*.
    """
    given = Lognormal(yield_vols, node_compounding=compounding)
    check_market(curve, given)
    step = 1 / check_count("steps_per_year", steps_per_year)
    steps = math.ceil(parse_tenors("years", [years])[0] / step - 1e-9)
    if not 2 <= steps <= MAX_STEPS:
        raise InputError(f"this makes {steps:,} steps. Give 2 to {MAX_STEPS:,}.", field="years")
    periods, times = periods_per_year(compounding), step * np.arange(1, steps + 1)
    logs = curve.log_discount(times)
    if (falls := -np.diff(logs, prepend=0.0)).min() <= 0:
        raise InputError(
            f"the forward rate to {format_tenor(times[falls.argmin()])} is not positive, so it has "
            "no lognormal volatility. Fit a shorter lattice, or use a normal model.",
            field="curve",
        )

    prices, vols = np.eye(2), []  # state prices from the low node of step 1, and from the high one
    guess = np.array([math.log(falls[1] / step), given.vol_at(times[1:2])[0]])
    for k in range(1, steps):
        ratio = math.exp(given.vol_at(times[k : k + 1])[0] * math.sqrt(step))
        bonds = _bonds_next_step(math.exp(logs[k] - logs[0]), ratio, k * step, periods)
        states = math.sqrt(step) * np.arange(-k, k + 1, 2, dtype=np.float64)
        guess, discounts = _fit_step(prices, bonds, states, step, periods, guess)
        if not -1e-9 <= guess[1] < MAX_LOGNORMAL_VOL:
            raise InputError(
                f"no lattice gives the {format_tenor(times[k])} yield a volatility of "
                f"{given.vol_at(times[k : k + 1])[0]:.1%} after the shorter ones. Fit fewer years, "
                "or give volatilities that fall gently with the tenor.",
                field="yield_vols",
            )
        vols.append(max(guess[1], 0.0))
        passed = np.pad(prices * discounts / 2, [(0, 0), (1, 1)])
        prices = passed[:, 1:] + passed[:, :-1]
    return Lognormal(VolCurve(times[:-1].tolist(), vols), node_compounding=compounding)


def _bonds_next_step(forward: float, ratio: float, years: float, periods: float) -> Floats:
    """Return the two prices whose mean is `forward` and whose yields differ by `ratio` squared."""
    from scipy.optimize import brentq  # slow to import

    def bonds(median: float) -> Floats:
        return np.exp(-years * to_continuous(median * np.array([1 / ratio, ratio]), periods))

    middle = float(from_continuous(-math.log(forward) / years, periods))
    reach = 1.001 * ratio
    median = brentq(lambda y: bonds(y).mean() - forward, middle / reach, middle * reach, xtol=1e-16)
    return bonds(median)


def _fit_step(
    prices: Floats, bonds: Floats, states: Floats, step: float, periods: float, guess: Floats
) -> tuple[Floats, Floats]:
    """Return the log median and σ that reprice both bonds, or NaN, and the nodes' discounts."""
    for _ in range(50):
        rates = np.exp(np.minimum(guess[0] + guess[1] * states, 200.0))
        discounts = np.exp(-step * to_continuous(rates, periods))
        misses = prices @ discounts - bonds
        if np.abs(misses).max() < 1e-14:
            return guess, discounts
        slopes = -prices * (discounts * step * rates / (1 + rates / periods))
        move = np.linalg.lstsq(slopes @ np.c_[np.ones_like(states), states], -misses)[0]
        guess = guess + move / max(np.abs(move / [0.5, 0.1]).max(), 1.0)
    return np.full(2, np.nan), discounts
