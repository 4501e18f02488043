"""Fits a model's volatility, mean reversion and shift to swaption and cap quotes.

It minimises the squares of the relative misses in quoted volatility. Hull–White has a closed form.
The other models value all the quotes on one lattice.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from greeks.jamshidian import HullWhiteOptions, has_closed_form
from greeks.pricer import choose_pricer
from greeks.quotes import REMOTE, MarketFormulas, QuotedOption, VolQuote
from lattice.european import EuropeanOptions
from lattice.pricing import Options
from loanbook.loan import as_book
from loanbook.pricer import Pricer
from loanbook.results import Tabular
from termstructure import Curve, InputError, Lognormal, ShortRateModel, VolCurve
from termstructure.arrays import Floats
from termstructure.compounding import Compounding
from termstructure.errors import check_list, check_rate, choose
from termstructure.floor import MARGIN, shift_for
from termstructure.models import MODELS
from termstructure.units import format_tenor, parse_tenor

_MAX_REVERSION, _MAX_ROUNDS = 1.5, 60
_LARGE_MISS = 0.1
_SMOOTHING = 1e-3
"""The miss that a jump of 100% between knots counts as. It settles what the quotes leave open."""
_NEAR_BOUND = 1e-3
_UNIDENTIFIED = 2e-3
"""The least relative miss that a doubled mean reversion must cause, with volatility refitted."""
_MAX_SHIFT = 0.2
"""With this shift a lognormal model is all but normal."""


class _Unsaid(float):
    """A shift that was left unsaid, which gives way to one that the quotes imply."""


_NO_SHIFT = _Unsaid(0.0)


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
        forwards: Each quote's forward rate, a decimal; None if no quote states a strike or offset.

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
    forwards: Floats | None = None

    @property
    def relative_misses(self) -> Floats:
        """For each quote, the model's volatility over the market's, less 1."""
        return np.asarray(self.model_vols / [quote.vol for quote in self.quotes] - 1)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each quote, in years and decimals. `miss` is model less market.

        Quotes away from the money add the columns `strike` and `offset`.
        """
        market = np.array([quote.vol for quote in self.quotes])
        frame = pd.DataFrame(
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
        if self.forwards is not None:
            offsets = [
                quote.offset or 0.0 if quote.strike is None else quote.strike - forward
                for quote, forward in zip(self.quotes, self.forwards, strict=True)
            ]
            frame = frame.assign(strike=self.forwards + offsets, offset=offsets)
        return frame


def calibrate(
    quotes: Iterable[VolQuote],
    curve: Curve,
    model: str | type[ShortRateModel] = "lognormal",
    *,
    by_tenor: bool = False,
    mean_reversion: float | None = None,
    shift: float | None = _NO_SHIFT,
    node_compounding: Compounding | None = None,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Calibration:
    """Fit a model to quotes, or raise a `CalibrationError` that says why not.

    Args:
        quotes: The volatilities of swaptions or caps, at the money or away from it.
        curve: Today's curve.
        model: A model's class or its name.
        by_tenor: Whether to fit a volatility for each quoted expiry, and not one constant.
        mean_reversion: The speed a year at which to hold it. Unset, it is fitted if the model has
            one.
        shift: How far below zero a lognormal model may go, a decimal at which to hold it. Unset,
            it is fitted if some option is quoted at two strikes, and is otherwise 0.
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
    engine = choose_pricer(pricer, options, curve, Lognormal(0.0))
    quoted = _on_curve(quotes, curve)
    counts = np.array([not option.is_remote for option in quoted])
    if not (near := [option for option in quoted if not option.is_remote]):
        raise CalibrationError(
            f"every strike is over {REMOTE:g} standard deviations from the money. Check their "
            "unit: rates are decimals, so 50 bp is 0.005.",
            field="quotes",
        )
    notes, is_open = [], shift is None or isinstance(shift, _Unsaid)
    fits_shift = is_open and kind.rate_map.has_floor and _has_smile(near)
    if is_open and kind.rate_map.has_floor and not fits_shift and any(x.offset for x in near):
        notes.append("No option is quoted at two strikes, so the shift is not fitted and is 0.")
    unknowns = _Unknowns(
        kind,
        near,
        curve,
        by_tenor=by_tenor,
        mean_reversion=mean_reversion,
        shift=None if fits_shift else check_rate("shift", shift or 0.0, minimum=0),
        node_compounding=node_compounding,
    )
    if len(near) < len(unknowns.start):
        raise _unidentified(
            f"{len(near)} quote{'s' * (len(near) > 1)} cannot fix {len(unknowns.start)} parameters"
        )

    is_usual = pricer is None and not options.get("steps_per_year")
    is_exact = is_usual and has_closed_form(unknowns.model(unknowns.start))
    is_usual &= options.get("prepayment") in (None, "none")
    model_vols = _vol_function(quoted, curve, is_exact, None if is_usual else engine)
    market = np.array([option.quote.vol for option in quoted])
    # The solver's steps are relative to its unknowns, which the 1 keeps away from zero.
    tolerance, step = (1e-12, 1e-7) if is_exact else (1e-5, 2e-3)

    def misses(shifted: Floats) -> Floats:
        roughness = _SMOOTHING * np.diff(shifted[: len(unknowns.knots)])
        relative = model_vols(unknowns.model(shifted - 1)) / market - 1
        return np.append(relative[counts], roughness)

    fit = least_squares(
        misses,
        unknowns.start + 1,
        bounds=(1.0, unknowns.upper + 1),
        method="dogbox",
        diff_step=np.full(len(unknowns.start), step),
        xtol=tolerance,
        ftol=tolerance,
        gtol=1e-12,
        max_nfev=_MAX_ROUNDS,
    )
    x, fitted, missed = fit.x - 1, unknowns.model(fit.x - 1), fit.fun[: len(near)]
    worst = near[int(np.argmax(np.abs(missed)))].quote.name
    miss = f"The worst miss is {np.abs(missed).max():.0%} of the quote, at the {worst}."
    if unknowns.is_at_limit(x) or not fit.success:
        cause = "a parameter ran to its upper limit" if fit.success else "it did not settle"
        raise CalibrationError(
            f"the {kind.name} fit failed, because {cause}. {miss} Check the quotes and "
            "their kind, hold --mean-reversion, or try another model.",
            field="quotes",
        )
    if (
        unknowns.fits_reversion
        and _unexplained(np.asarray(fit.jac)[: len(near)]) * max(x[-1], 0.5) < _UNIDENTIFIED
    ):
        raise _unidentified(
            "in these quotes a change in mean reversion looks like one in volatility"
        )
    notes += unknowns.bound_notes(x)
    if np.abs(missed).max() > _LARGE_MISS:
        notes.append(miss + ("" if by_tenor else " A fit by tenor (--by-tenor) may do better."))
    if remote := [option.quote.name for option in quoted if option.is_remote]:
        notes.append(
            f"{len(remote)} of the quotes, such as the {remote[0]}, lie over {REMOTE:g} standard "
            "deviations from the money, where an option has next to no price. They take no part "
            "in the fit, and the model's volatility beside them is the one at that distance."
        )
    given = tuple(option.quote for option in quoted)
    has_strikes = any((quote.strike, quote.offset) != (None, None) for quote in given)
    forwards = np.array([option.forward for option in quoted]) if has_strikes else None
    return Calibration(fitted, given, model_vols(fitted), tuple(notes), forwards)


class _Unknowns:
    """What is fitted, as numbers from 0 up that are about 1 in size.

    First come the volatilities, as multiples of a first guess in basis points. Then comes the
    shift, as the share of the way from the steepest skew to the flattest, so that it leaves the
    volatility at the money alone and the skew is linear in it. Last is ten times the mean
    reversion. A `shift` or `mean_reversion` that is None is fitted.
    """

    def __init__(
        self,
        kind: type[ShortRateModel],
        quoted: list[QuotedOption],
        curve: Curve,
        *,
        by_tenor: bool,
        mean_reversion: float | None,
        shift: float | None,
        node_compounding: Compounding | None,
    ) -> None:
        self.kind, self.by_tenor, self.mean_reversion = kind, by_tenor, mean_reversion
        self.held: dict[str, Any] = (
            {"node_compounding": node_compounding} if node_compounding else {}
        )
        self.knots = _knots(quoted, kind) if by_tenor else np.ones(1)
        self.fits_reversion = mean_reversion is None and kind.has_mean_reversion
        self.fits_shift, self.ceiling = shift is None, 0.95 * kind.max_vol()
        self.level = float(np.median([option.forward for option in quoted]))
        if shift is None:  # the floor must lie under every forward rate and every strike
            lowest_strike = min(option.strike for option in quoted)
            shift = max(shift_for(kind(0.0, 0.0), curve, MARGIN / 10), MARGIN - lowest_strike)
        self.least_shift = shift
        self.guess = _first_guess(quoted, kind, self._shift(0.5))
        self.guess = min(self.guess, self.ceiling / 2)
        counts = [len(self.knots), self.fits_shift, self.fits_reversion]
        most = self.ceiling / self._unit(1.0)
        self.start = np.repeat([1.0, 0.5, 0.5], counts)
        self.upper = np.repeat([most, 1.0, 10 * _MAX_REVERSION], counts)

    def _shift(self, flatness: float) -> float:
        if not self.fits_shift or flatness <= 0:
            return self.least_shift
        steepest, flattest = (1 / (self.level + self.least_shift + x) for x in (0, _MAX_SHIFT))
        return 1 / (steepest + flatness * (flattest - steepest)) - self.level

    def _unit(self, flatness: float) -> float:
        """The volatility for which an unknown of 1 stands."""
        if not self.fits_shift:
            return self.guess
        return self.guess * (self.level + self._shift(0.5)) / (self.level + self._shift(flatness))

    def _flatness(self, x: Floats) -> float:
        return float(x[len(self.knots)]) if self.fits_shift else 0.0

    def model(self, x: Floats) -> ShortRateModel:
        """Return the model for which these numbers stand."""
        flatness = self._flatness(x)
        vols = np.minimum(self._unit(flatness) * x[: len(self.knots)], self.ceiling)
        reversion = float(x[-1]) / 10 if self.fits_reversion else self.mean_reversion or 0.0
        vol = VolCurve(self.knots, vols) if self.by_tenor else float(vols[0])
        return self.kind(vol, reversion, shift=self._shift(flatness), **self.held)

    def is_at_limit(self, x: Floats) -> bool:
        """Return whether a volatility or the mean reversion ran as high as it may."""
        model, near = self.model(x), 1 - _NEAR_BOUND
        is_fast = self.fits_reversion and model.mean_reversion > near * _MAX_REVERSION
        return is_fast or max(model.vol_curve.vols) > near * self.ceiling

    def bound_notes(self, x: Floats) -> Iterator[str]:
        """Yield a note for each parameter that stopped at a bound which is no failure."""
        if self.fits_reversion and x[-1] < _NEAR_BOUND:
            yield "The mean reversion stopped at 0: these quotes would like a negative one."
        if len(flat := self.knots[x[: len(self.knots)] < _NEAR_BOUND]):
            yield (
                f"The volatility stopped at 0 at {', '.join(map(format_tenor, flat))}: the quotes "
                "fall faster there than the model can follow."
            )
        stop = f"The shift stopped at {self._shift(self._flatness(x)):.2%}"
        if self.fits_shift and self._flatness(x) < _NEAR_BOUND:
            yield f"{stop}, the least that the curve and the strikes allow."
        if self.fits_shift and self._flatness(x) > 1 - _NEAR_BOUND:
            yield f"{stop}: these quotes are as flat as a normal model's, so try hull-white."


def _has_smile(quoted: list[QuotedOption]) -> bool:
    """Whether some option is quoted at two strikes. A skew across expiries is not the shift's."""
    strikes = defaultdict(set)
    for option in quoted:
        span = parse_tenor(option.quote.expiry), parse_tenor(option.quote.tenor)
        strikes[span].add(round(option.strike, 4))
    return max(map(len, strikes.values())) > 1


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
            option.quote.vol
            * (option.forward + option.quote.shift if option.quote.kind == "black" else 1)
            for option in quoted
        ]
    )
    levels = [max(kind.vol_scale(option.forward, shift), 1e-3) for option in quoted]
    return float(np.median(normal / levels))


def _vol_function(
    quoted: list[QuotedOption], curve: Curve, is_exact: bool, pricer: Pricer | None
) -> Callable[[ShortRateModel], Floats]:
    """A function from a model to its quotes: by the closed form, a pricer, or else one lattice."""
    options = [option for market_option in quoted for option in market_option.options]
    formulas = MarketFormulas(quoted)
    values: Callable[[ShortRateModel], Floats]
    if pricer and not is_exact:
        book = as_book([option.loan(curve) for option in options])

        def values(model: ShortRateModel) -> Floats:
            return pricer.value(book, curve, model).option_value
    else:
        rights = [option.right(curve) for option in options]
        values = (HullWhiteOptions if is_exact else EuropeanOptions)(rights, curve).values

    def model_vols(model: ShortRateModel) -> Floats:
        return formulas.implied_vols(np.asarray(np.bincount(formulas.rows, values(model)), float))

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
