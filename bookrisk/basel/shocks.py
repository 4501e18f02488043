"""The Basel Committee's six shocks, from "Interest rate risk in the banking book".

With a short size S and a long size L, `short(t) = S·exp(−t/4)` and `long(t) = L·(1 − exp(−t/4))`.
Each scenario adds multiples of these, and of the parallel size, to the continuous zero rates.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from termstructure import Curve, InputError
from termstructure.arrays import Floats
from termstructure.errors import check_rate, choose
from termstructure.shifts import Shift


class Scenario(NamedTuple):
    """Multiples of the three shapes, and of the baseline speeds of the standardised method."""

    parallel: float
    short: float
    long: float
    prepayment: float
    redemption: float


SCENARIOS = {
    "parallel_up": Scenario(1, 0, 0, 0.8, 1.2),
    "parallel_down": Scenario(-1, 0, 0, 1.2, 0.8),
    "steepener": Scenario(0, -0.65, 0.9, 0.8, 0.8),
    "flattener": Scenario(0, 0.8, -0.6, 1.2, 1.2),
    "short_up": Scenario(0, 1, 0, 0.8, 1.2),
    "short_down": Scenario(0, -1, 0, 1.2, 0.8),
}
DECAY_YEARS = 4.0

# Parallel, short and long in basis points: as set in 2016, and as recalibrated in 2024.
_SIZES = {
    "ARS": ((400, 500, 300), (400, 500, 300)),
    "AUD": ((300, 450, 200), (350, 425, 300)),
    "BRL": ((400, 500, 300), (400, 500, 300)),
    "CAD": ((200, 300, 150), (200, 275, 175)),
    "CHF": ((100, 150, 100), (175, 250, 200)),
    "CNY": ((250, 300, 150), (225, 300, 150)),
    "EUR": ((200, 250, 100), (225, 350, 200)),
    "GBP": ((250, 300, 150), (275, 425, 250)),
    "HKD": ((200, 250, 100), (225, 375, 200)),
    "IDR": ((400, 500, 350), (400, 500, 300)),
    "INR": ((400, 500, 300), (325, 475, 225)),
    "JPY": ((100, 100, 100), (100, 100, 100)),
    "KRW": ((300, 400, 200), (225, 350, 225)),
    "MXN": ((400, 500, 300), (400, 500, 200)),
    "RUB": ((400, 500, 300), (400, 500, 300)),
    "SAR": ((200, 300, 150), (275, 375, 250)),
    "SEK": ((200, 300, 150), (275, 425, 200)),
    "SGD": ((150, 200, 100), (175, 250, 225)),
    "TRY": ((400, 500, 300), (400, 500, 300)),
    "USD": ((200, 300, 150), (200, 300, 225)),
    "ZAR": ((400, 500, 300), (325, 500, 300)),
}

# Commission Delegated Regulation (EU) 2024/856 has Basel's sizes of 2016, and these beside them.
_EU_SIZES = {
    "BGN": (250, 350, 150),
    "CZK": (200, 250, 100),
    "DKK": (200, 250, 150),
    "HUF": (300, 450, 200),
    "PLN": (250, 350, 150),
    "RON": (350, 500, 250),
}
EU = "eu"
_CALIBRATIONS = {"2016": 0, "2024": 1, EU: 0}


@dataclass(frozen=True)
class Shocks:
    """The three sizes, as decimals. `Shocks.of("EUR")` gives Basel's for a currency.

    Attributes:
        parallel: The size of the parallel shock.
        short: The size of the shock at the short end.
        long: The size of the shock at the long end.

    Example:
        >>> Shocks.of("EUR")
        Shocks(parallel=0.0225, short=0.035, long=0.02)

    Source:
        Basel Committee on Banking Supervision, "Interest rate risk in the banking book".
    """

    parallel: float
    short: float
    long: float

    def __post_init__(self) -> None:
        for name, size in vars(self).items():
            check_rate(name, size, minimum=0)

    @classmethod
    def of(cls, currency: str, calibration: int | str = 2024) -> Self:
        """Return a currency's sizes: Basel's of 2024 or of 2016, or the EU's with `eu`.

        The six currencies that only the EU lists have its sizes in every calibration.
        """
        sizes = choose("currency", currency, _SIZES | {x: (y, y) for x, y in _EU_SIZES.items()})
        basis_points = sizes[choose("calibration", calibration, _CALIBRATIONS)]
        return cls(*(size / 1e4 for size in basis_points))

    def __str__(self) -> str:
        return ", ".join(f"{name} {size * 1e4:g}" for name, size in vars(self).items()) + " bp"

    def shift(self, scenario: str) -> Shift:
        """Return a scenario's rise in the zero rate, as a function of time in years."""
        multiples = choose("scenario", scenario, SCENARIOS)
        return _Shock(
            multiples.parallel * self.parallel,
            multiples.short * self.short,
            multiples.long * self.long,
        )

    def applied(self, scenario: str, curve: Curve, floor: float | str | None = None) -> Curve:
        """Return the curve in a scenario.

        No zero rate is shocked below `floor`, and one that is already below it does not fall.
        The floor is a decimal, or `eu` for `min(0, −150 bp + 3 bp·t)`.
        """
        shift = self.shift(scenario)
        if floor is None:
            return curve.shifted(shift)
        if isinstance(floor, str) and floor.strip().lower() != "eu":
            raise InputError(
                f'"{floor}" is not known. Give eu, or a rate such as -0.01.', field="floor"
            )
        level = None if isinstance(floor, str) else check_rate("floor", floor)
        return curve.shifted(_Floored(shift, curve, level))


def size_notes(currency: str, calibration: int | str, floor: object) -> list[str]:
    """Name the sizes where the EU's floor or one of its currencies leaves a doubt about them."""
    sizes, code = Shocks.of(currency, calibration), currency.strip().upper()
    if not isinstance(floor, str) and code not in _EU_SIZES:
        return []
    if sizes == (of_eu := Shocks.of(currency, EU)):
        return [f"The sizes for {code} are those of the EU's Regulation 2024/856: {sizes}."]
    return [
        f"The floor is the EU's, but the sizes for {code} are Basel's of {calibration}: {sizes}. "
        f'Those of Regulation 2024/856 are {of_eu}, with the calibration "eu".'
    ]


@dataclass(frozen=True)
class _Shock:
    parallel: float
    short: float
    long: float

    def __call__(self, times: Floats) -> Floats:
        near = np.exp(-np.asarray(times) / DECAY_YEARS)
        return np.asarray(self.parallel + self.short * near + self.long * (1 - near))


@dataclass(frozen=True)
class _Floored:
    shock: Shift
    curve: Curve
    level: float | None

    def __call__(self, times: Floats) -> Floats:
        floor = np.minimum(0.0, -0.015 + 0.0003 * times) if self.level is None else self.level
        room = np.minimum(floor - self.curve.zero_rate(times), 0.0)
        return np.asarray(np.maximum(self.shock(times), room))
