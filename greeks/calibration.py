"""Fits a model's volatility and mean reversion to swaption and cap quotes.

It minimises the squares of the relative misses in quoted volatility. Hull–White has a closed form;
the other models price the quotes on the lattice.

At expiry every zero-coupon bond is lognormal in the one Gaussian state, so the option is exercised
on one side of a single value of that state, and is a sum of Black terms (Jamshidian's
decomposition).
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from greeks.instruments import BondRight
from greeks.pricer import choose_pricer
from greeks.quotes import QuotedOption, VolQuote
from lattice.pricing import Options
from loanbook.loan import as_book
from loanbook.pricer import Pricer
from loanbook.results import Tabular
from termstructure import Curve, HullWhite, InputError, Lognormal, ShortRateModel, VolCurve
from termstructure.arrays import Floats
from termstructure.compounding import CONTINUOUS, Compounding, periods_per_year
from termstructure.errors import check_list, choose
from termstructure.models import MODELS
from termstructure.units import format_tenor, parse_tenor

_MAX_REVERSION, _MAX_ROUNDS = 1.5, 60
_LARGE_MISS = 0.1
_SMOOTHING = 1e-3
"""The miss that a jump of 100% between knots counts as. It settles what the quotes leave open."""
_NEAR_BOUND = 1e-3
_UNIDENTIFIED = 2e-3
"""The least relative miss that a doubled mean reversion must cause, with volatility refitted."""


class CalibrationError(InputError):
    """The quotes do not determine a model. The message says why."""


@dataclass(frozen=True, eq=False)
class Calibration(Tabular):
    """A fitted model, and how well it fits.

    Attributes:
        model: The fitted model, ready for `price`, `greeks` and `save_model`.
        quotes: The quotes, as given.
        model_vols: The model's volatility for each, in the quote's own kind, as decimals.
        notes: Warnings about the fit, in plain words.

    Example:
        >>> quotes = [VolQuote("1Y", "10Y", 0.009)]
        >>> fit = calibrate(quotes, Curve.flat(0.04), "hull-white", mean_reversion=0.0)
        >>> bool(abs(fit.relative_misses[0]) < 1e-6)
        True
    """

    model: ShortRateModel
    quotes: tuple[VolQuote, ...]
    model_vols: Floats
    notes: tuple[str, ...]

    @property
    def relative_misses(self) -> Floats:
        """For each quote, the model's volatility over the market's, less 1."""
        return np.asarray(self.model_vols / [quote.vol for quote in self.quotes] - 1)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each quote, in years and decimals. `miss` is model less market."""
        market = np.array([quote.vol for quote in self.quotes])
        return pd.DataFrame(
            {
                "expiry": [parse_tenor(quote.expiry) for quote in self.quotes],
                "tenor": [parse_tenor(quote.tenor) for quote in self.quotes],
                "market_vol": market,
                "model_vol": self.model_vols,
                "miss": self.model_vols - market,
                "kind": [quote.kind for quote in self.quotes],
                "instrument": [quote.instrument for quote in self.quotes],
            }
        )


def calibrate(
    quotes: Iterable[VolQuote],
    curve: Curve,
    model: str | type[ShortRateModel] = "lognormal",
    *,
    by_tenor: bool = False,
    mean_reversion: float | None = None,
    shift: float = 0.0,
    node_compounding: Compounding | None = None,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Calibration:
    """Fit a model to at-the-money quotes, or raise a `CalibrationError` that says why not.

    Args:
        quotes: The volatilities of at-the-money swaptions or caps.
        curve: Today's curve.
        model: A model's class or its name.
        by_tenor: Whether to fit a volatility for each quoted expiry, and not one constant.
        mean_reversion: The speed a year at which to hold it. Unset, it is fitted if the model has
            one.
        shift: How far below zero a lognormal model may go, a decimal. It is not fitted.
        node_compounding: The compounding of the model's short rate, by default the model's usual
            one.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        A `Calibration`, with the model and how far it misses each quote.

    Example:
        >>> quotes = [VolQuote("1Y", "10Y", 0.009)]
        >>> fit = calibrate(quotes, Curve.flat(0.04), "hull-white", mean_reversion=0.0)
        >>> round(fit.model.vol, 3)
        0.009
    """
    from scipy.optimize import least_squares  # slow to import

    kind = (
        model
        if model in MODELS.values() and isinstance(model, type)
        else choose("model", model, MODELS)
    )
    held: dict[str, Any] = {"shift": shift} | (
        {"node_compounding": node_compounding} if node_compounding else {}
    )
    fits_reversion = mean_reversion is None and kind.has_mean_reversion
    engine = choose_pricer(pricer, options, curve, Lognormal(0.0))
    quoted = _on_curve(quotes, curve)
    knots = _knots(quoted, kind) if by_tenor else np.ones(1)
    if len(quoted) < len(knots) + fits_reversion:
        raise _unidentified(
            f"{len(quoted)} quote{'s' * (len(quoted) > 1)} cannot fix {len(knots) + 1} parameters"
        )

    # Parameters are volatilities as multiples of a first guess, and ten times the mean reversion.
    ceiling = 0.95 * kind.max_vol()
    guess = min(_first_guess(quoted, kind, shift), ceiling / 2)

    def build(x: Floats) -> ShortRateModel:
        vols = guess * x[: len(knots)]
        reversion = float(x[-1]) / 10 if fits_reversion else mean_reversion or 0.0
        return kind(VolCurve(knots, vols) if by_tenor else float(vols[0]), reversion, **held)

    start = np.array([1.0] * len(knots) + [0.5] * fits_reversion)
    upper = np.array([ceiling / guess] * len(knots) + [10 * _MAX_REVERSION] * fits_reversion)
    is_exact = (
        has_closed_form(build(start)) and pricer is None and not options.get("steps_per_year")
    )
    model_vols = _vol_function(quoted, curve, None if is_exact else engine)
    market = np.array([option.quote.vol for option in quoted])
    # The solver's steps are relative to its unknowns, which the 1 keeps away from zero.
    tolerance, step = (1e-12, 1e-7) if is_exact else (1e-5, 2e-3)

    def misses(shifted: Floats) -> Floats:
        roughness = _SMOOTHING * np.diff(shifted[: len(knots)])
        return np.append(model_vols(build(shifted - 1)) / market - 1, roughness)

    fit = least_squares(
        misses,
        start + 1,
        bounds=(1.0, upper + 1),
        method="dogbox",
        diff_step=np.full(len(start), step),
        xtol=tolerance,
        ftol=tolerance,
        gtol=1e-12,
        max_nfev=_MAX_ROUNDS,
    )
    x, fitted, missed = fit.x - 1, build(fit.x - 1), fit.fun[: len(market)]
    worst = quoted[int(np.argmax(np.abs(missed)))].quote.name
    miss = f"The worst miss is {np.abs(missed).max():.0%} of the quote, at the {worst}."
    if (x > upper * (1 - _NEAR_BOUND)).any() or not fit.success:
        cause = "a parameter ran to its upper limit" if fit.success else "it did not settle"
        raise CalibrationError(
            f"the {kind.name} fit failed, because {cause}. {miss} Check the quotes and "
            "their kind, hold --mean-reversion, or try another model.",
            field="quotes",
        )
    if (
        fits_reversion
        and _unexplained(np.asarray(fit.jac)[: len(market)]) * max(x[-1], 0.5) < _UNIDENTIFIED
    ):
        raise _unidentified(
            "in these quotes a change in mean reversion looks like one in volatility"
        )
    notes = list(_bound_notes(x, knots, fits_reversion))
    if np.abs(missed).max() > _LARGE_MISS:
        notes.append(miss + ("" if by_tenor else " A fit by tenor (--by-tenor) may do better."))
    return Calibration(
        fitted, tuple(option.quote for option in quoted), market * (1 + missed), tuple(notes)
    )


def _on_curve(quotes: Iterable[VolQuote], curve: Curve) -> list[QuotedOption]:
    listed = list(check_list("quotes", quotes))
    if not listed or not all(isinstance(quote, VolQuote) for quote in listed):
        raise InputError(
            'give a list of quotes such as VolQuote("1Y", "10Y", 0.009).', field="quotes"
        )
    return [QuotedOption(quote, curve) for quote in listed]


def _knots(quoted: list[QuotedOption], kind: type[ShortRateModel]) -> Floats:
    """A tenor for each expiry, where the volatility that the expiry adds is centred.

    Most quotes average the volatility up to their expiry. A knot at the end of each stretch would
    have to overshoot to move that average, and the next one to undo it.
    """
    expiries: Floats = np.unique([round(option.expiries[-1], 9) for option in quoted])
    if kind.vol_is_term and all(len(option.options) == 1 for option in quoted):
        return expiries  # these models' volatility is already the average up to its tenor
    return expiries - np.diff(expiries, prepend=0.0) / 2


def _first_guess(quoted: list[QuotedOption], kind: type[ShortRateModel], shift: float) -> float:
    normal = np.array(
        [
            option.quote.vol * (option.strike if option.quote.kind == "black" else 1)
            for option in quoted
        ]
    )
    levels = [max(kind.vol_scale(option.strike, shift), 1e-3) for option in quoted]
    return float(np.median(normal / levels))


def _vol_function(
    quoted: list[QuotedOption], curve: Curve, pricer: Pricer | None
) -> Callable[[ShortRateModel], Floats]:
    """A function from a model to its quotes: by the pricer, or without one by the closed form."""
    options = [option for market_option in quoted for option in market_option.options]
    starts = np.cumsum([0, *(len(market_option.options) for market_option in quoted[:-1])])
    rights, book = (
        [option.right(curve) for option in options],
        as_book([option.loan(curve) for option in options]),
    )

    def model_vols(model: ShortRateModel) -> Floats:
        if pricer:
            values = pricer.value(book, curve, model).option_value
        else:
            values = np.array([bond_option(right, curve, model) for right in rights])
        prices = np.add.reduceat(values, starts)
        return np.array(
            [
                market_option.implied_vol(price)
                for market_option, price in zip(quoted, prices, strict=True)
            ]
        )

    return model_vols


def _unexplained(jacobian: Any) -> float:
    """The largest effect of the last parameter that the others cannot undo."""
    others, last = jacobian[:, :-1], jacobian[:, -1]
    return float(np.abs(last - others @ np.linalg.lstsq(others, last)[0]).max())


def _unidentified(reason: str) -> CalibrationError:
    return CalibrationError(
        f"{reason}. Hold the mean reversion with --mean-reversion (mean_reversion=…), or "
        "add quotes on both short and long swaps with the same expiry.",
        field="quotes",
    )


def _bound_notes(x: Floats, knots: Floats, fits_reversion: bool) -> Iterator[str]:
    if fits_reversion and x[-1] < _NEAR_BOUND:
        yield "The mean reversion stopped at 0: these quotes would like a negative one."
    if len(flat := knots[x[: len(knots)] < _NEAR_BOUND]):
        yield (
            f"The volatility stopped at 0 at {', '.join(map(format_tenor, flat))}: the quotes "
            "fall faster there than the model can follow."
        )


_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def has_closed_form(model: ShortRateModel) -> bool:
    """Return whether `bond_option` applies."""
    return isinstance(model, HullWhite) and periods_per_year(model.node_compounding) == CONTINUOUS


def bond_option(right: BondRight, curve: Curve, model: ShortRateModel) -> float:
    """Return the value today of a European right, under Hull–White with continuous rates."""
    from scipy.optimize import brentq  # slow to import
    from scipy.special import exprel, ndtr

    expiry, reversion = right.expiry, model.mean_reversion
    edges = np.union1d([0.0, expiry], np.clip(model.vol_curve.tenors, 0.0, expiry))
    halves = np.diff(edges)[:, None] / 2
    times = edges[:-1, None] + halves * (1 + _POINTS)
    variance = np.sum(
        halves * _WEIGHTS * (model.vol_at(times) * np.exp(reversion * (times - expiry))) ** 2
    )
    left = right.times - expiry
    deviations = np.sqrt(variance) * left * exprel(-reversion * left)
    values, strike = (
        right.payments * curve.discount(right.times),
        right.strike * curve.discount(expiry),
    )

    def gain(shock: float) -> float:
        return float(values @ np.exp(-deviations * (shock + deviations / 2))) - strike

    far = 10.0
    edge = (
        brentq(gain, -far, far, xtol=1e-13)
        if gain(-far) * gain(far) < 0
        else np.sign(gain(0.0)) * np.inf
    )
    sign = 1.0 if right.is_call else -1.0
    return float(sign * (values @ ndtr(sign * (edge + deviations)) - strike * ndtr(sign * edge)))
