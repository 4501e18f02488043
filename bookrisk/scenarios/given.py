"""Scenarios that the user has written down."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.scenarios.paths import Scenarios, check_request, standing_still
from greeks.revaluation import NamedShifts, shifted_curves
from termstructure import Curve, InputError
from termstructure.arrays import Floats, finite
from termstructure.errors import choose, not_a_decimal
from termstructure.shifts import KeyRateShifts, LinearShift, Shift
from termstructure.units import Tenor, format_tenor, parse_tenors


@dataclass(frozen=True, eq=False, init=False)
class GivenScenarios:
    """Your own curves, each equally likely. `read_rate_scenarios` reads them from a file.

    Attributes:
        tenors: The tenors in years. Between them the change from today's curve is linear, and
            beyond them it is flat.
        rates: Continuous and decimal: [scenario, tenor], or with `times` [time, scenario, tenor].
        times: The later dates in years, between which the rates move linearly. Without them each
            scenario is a shock that strikes at once and stays.
        kind: `shift` if the rates are changes to today's zero rates, `zero` if they are levels.
        names: The scenarios' names, by default their numbers.

    Example:
        >>> given = GivenScenarios(["2Y", "10Y"], [[0.0, 0.01]], names=["steeper"])
        >>> paths = given.generate(Curve.flat(0.0), [1.0])
        >>> paths.zero_rates(1, [6.0]).round(6).tolist()
        [[0.005]]
    """

    tenors: Floats
    rates: Floats
    times: Floats | None
    kind: str
    names: tuple[str, ...]

    def __init__(
        self,
        tenors: Iterable[Tenor],
        rates: ArrayLike,
        *,
        times: Iterable[Tenor] | None = None,
        kind: str = "shift",
        names: Iterable[str] = (),
    ) -> None:
        keys, given = parse_tenors("tenors", tenors), finite("rates", rates)
        dates = None if times is None else parse_tenors("times", times)
        count = given.shape[-2] if given.ndim > 1 else 0
        if not count or given.shape != (*(() if dates is None else dates.shape), count, len(keys)):
            raise InputError(
                f"the shape is {given.shape}, with {len(keys)} tenors. "
                "Give [scenario, tenor], or with times [time, scenario, tenor].",
                field="rates",
            )
        if np.abs(given).max() >= 1:
            raise InputError(not_a_decimal(given.flat[np.abs(given).argmax()]), field="rates")
        labels = tuple(map(str, names)) or tuple(str(at + 1) for at in range(count))
        if len(labels) != count:
            raise InputError(
                f"there are {len(labels)} for {count} scenarios. Name each.", field="names"
            )
        kind = choose("kind", kind, {"shift": "shift", "zero": "zero"})
        vars(self).update(tenors=keys, rates=given, times=dates, kind=kind, names=labels)

    def generate(self, curve: Curve, times: ArrayLike, paths: int = 1, seed: int = 0) -> Scenarios:
        """Visit `times` in years. Each scenario is one path, whatever `paths` and `seed` say."""
        dates = check_request(curve, times, len(self.names), seed)
        shifts = self._shifts(curve)
        if self.times is None:
            changes = np.multiply.outer(dates > 0, shifts)
        elif dates[-1] > self.times[-1] + 1e-9:
            raise InputError(
                f"the scenarios end after {format_tenor(self.times[-1])}, and this needs "
                f"{format_tenor(dates[-1])}. Shorten it, or add later rows.",
                field="horizon",
            )
        else:
            known = np.append(0.0, self.times)
            weights = np.array([np.interp(dates, known, peak) for peak in np.eye(len(known))[1:]])
            changes = np.tensordot(weights.T, shifts, 1)
        return replace(Scenarios.from_changes(curve, dates, self.tenors, changes), names=self.names)

    def named_shifts(self, curve: Curve) -> NamedShifts:
        """Return each scenario by name as a shift of this curve, which is what `hedge` takes."""
        if self.times is not None:
            raise InputError(
                "these are paths through time, and a hedge is tested against shifts that come at "
                "once. Leave out their times.",
                field="scenarios",
            )
        if len(set(self.names)) < len(self.names):
            raise InputError("two of them have the same name. Name each.", field="scenarios")
        return {
            name: LinearShift(tuple(self.tenors), tuple(shifts))
            for name, shifts in zip(self.names, self._shifts(curve), strict=True)
        }

    def _shifts(self, curve: Curve) -> Floats:
        return self.rates - (curve.zero_rate(self.tenors) if self.kind == "zero" else 0.0)


@dataclass(frozen=True, eq=False)
class ShiftScenarios:
    """Instantaneous shifts by name, each anything that `Curve.shifted` takes."""

    shifts: NamedShifts

    def generate(self, curve: Curve, times: ArrayLike, paths: int = 1, seed: int = 0) -> Scenarios:
        """Visit `times` in years. Each shift is one path, whatever `paths` and `seed` say."""
        if not self.shifts:
            raise InputError('there are none. Give some, as in {"up": 0.01}.', field="scenarios")
        dates = check_request(curve, times, len(self.shifts), seed)
        shifts = [moved.shifts[-1] for moved in shifted_curves(curve, self.shifts).values()]
        # Linear shifts share the key rates at all their tenors. Any other is a factor of its own.
        tenors = {at for shift in shifts if isinstance(shift, LinearShift) for at in shift.tenors}
        keys = KeyRateShifts(np.array(sorted(tenors | {0.0})))
        others: list[Shift] = []
        states = np.zeros((len(shifts), len(keys.tenors) + len(shifts)))
        for state, shift in zip(states, shifts, strict=True):
            if isinstance(shift, LinearShift):
                state[: len(keys.tenors)] = shift(keys.tenors)
            else:
                state[len(keys.tenors) + len(others)] = 1.0
                others.append(shift)
        return Scenarios(
            base=curve,
            times=dates,
            states=np.multiply.outer(dates > 0, states[:, : len(keys.tenors) + len(others)]),
            level=partial(standing_still, curve),
            loadings=partial(_loadings, keys, others),
            names=tuple(map(str, self.shifts)),
            is_instant=True,
        )


def _loadings(keys: KeyRateShifts, others: list[Shift], tenors: Floats) -> Floats:
    return np.array([*keys(tenors), *(tenors * shift(tenors) for shift in others)])
