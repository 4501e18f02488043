"""Scenarios that the user has written down."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.scenarios.paths import Scenarios, check_request
from termstructure import Curve, InputError
from termstructure.arrays import Floats, finite
from termstructure.errors import choose, not_a_decimal
from termstructure.units import Tenor, format_tenor, parse_tenors


@dataclass(frozen=True, eq=False, init=False)
class GivenScenarios:
    """Your own curves, each equally likely. `read_rate_scenarios` reads them from a file.

    Attributes:
        tenors: In years. Between them the change from today's curve is linear, and flat beyond.
        rates: Continuous and decimal: [scenario, tenor], or with `times` [time, scenario, tenor].
        times: The later dates in years, between which the rates move linearly. Without them each
            scenario is a shock that strikes at once and stays.
        kind: `shift` if the rates are changes to today's zero rates, `zero` if they are levels.
        names: Of the scenarios; by default their numbers.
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
        shifts = self.rates - (curve.zero_rate(self.tenors) if self.kind == "zero" else 0.0)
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
