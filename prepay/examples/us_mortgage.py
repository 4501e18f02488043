"""Fits `USMortgage` to Freddie Mac's speeds: `python -m prepay.examples.us_mortgage FOLDER`.

The folder holds three files of totals over the single-family loan-level sample, as the manual's
page on prepayment describes: `freddie_speeds_by_vintage.csv`, `freddie_speeds_by_incentive.csv` and
`pmms_30y_2018_2024.csv`.

A vintage is rebuilt as twelve monthly cohorts, each lent at the month before's survey rate plus a
normal spread of rates, around the vintage's known average. Each rate and cohort has both classes,
so the vintage burns out both as its dearest loans leave and as its active borrowers do. The totals
by month and by band of incentive are matched by least squares in the root of the yearly speed.

Two figures of the data are estimated beside the model's, from the count of loans in each band: the
standard deviation of a month's rates, and the drift of the survey rate after its file ends.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from loanbook.behaviour import OTS, PrepaymentInputs, SCurve
from loanbook.behaviour.s_curve import ORIGINATION
from termstructure.arrays import Bools, Floats

AVERAGE_RATES = {2019: 0.0424, 2020: 0.032, 2021: 0.0297, 2022: 0.0509, 2023: 0.0674, 2024: 0.0669}
MONTHS = pd.period_range("2019-02", "2026-06", freq="M")
"""The months that the speeds by incentive cover. Those by vintage end with the survey's file."""

_BAND, _BANDS, _LOWEST_BAND = 0.0025, 28, -0.03875
_OFFSETS = np.arange(-16, 17) * _BAND / 2
"""A cohort's rates, less their mean."""

_SOUGHT = {
    # Start, lowest, highest.
    "turnover": (0.07, 0.01, 0.2),
    "ramp": (20.0, 1.0, 60.0),
    "peak": (0.5, 0.1, 0.9),
    "relative_centre": (0.15, 0.0, 0.4),
    "width": (0.003, 0.001, 0.01),
    "active": (0.7, 0.2, 0.99),
    "passive": (0.2, 0.0, 0.9),
    "lock_in": (0.5, 0.0, 0.95),
    "lock_in_centre": (-0.015, -0.04, 0.0),
    "lock_in_width": (0.0075, 0.004, 0.02),
    "seasonality": (0.2, 0.0, 0.6),
    "peak_month": (6.5, 3.0, 10.0),
    "refinancing_ramp": (8.0, 1.0, 36.0),
    "deviation": (0.005, 0.002, 0.008),
    "drift": (0.0, -0.002, 0.002),
}
_RIDGE = 0.05
"""The pull of each start, per range, which settles what the data barely tell apart."""

_HALF_WEIGHT = 10_000
"""A total over this many loan-months counts half as much as a very large one."""

Speeds = Callable[[Floats, Floats, Floats, Floats], list[tuple[float, Floats]]]
"""Turns age, calendar month, rate and market rate into each class's weight and monthly share."""


class Totals(NamedTuple):
    """Loan-months and monthly speeds by vintage: [vintage, month] or [vintage, band]."""

    count: Floats  # type: ignore[assignment]
    smm: Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """The published totals, and last month's survey rate in those of `MONTHS` that have one."""

    by_month: Totals
    by_band: Totals
    survey: Floats
    lent_at: Floats  # [vintage, cohort]: the mean rate
    lent: Floats  # [vintage, cohort]: the number of loans

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read the three files."""
        months = pd.read_csv(folder / "freddie_speeds_by_vintage.csv")
        bands = pd.read_csv(folder / "freddie_speeds_by_incentive.csv")
        weeks = pd.read_csv(folder / "pmms_30y_2018_2024.csv")
        survey = weeks["rate_percent"].groupby(pd.PeriodIndex(weeks["date"], freq="M")).mean() / 100
        month = MONTHS.get_indexer(pd.PeriodIndex(months["month"], freq="M"))
        band = np.rint((bands["incentive_percent"] / 100 - _LOWEST_BAND) / _BAND).to_numpy(int)
        by_month = _totals(months, month, len(MONTHS))
        # A loan enters the sample in the month after it is made, at a rate set a month before that.
        entering = np.diff(by_month.count, prepend=0.0) + np.roll(
            by_month.count * by_month.smm, 1, 1
        )
        lent = np.array([row[12 * at : 12 * at + 12] for at, row in enumerate(entering)])
        lent[-1, -1] = lent[-1, :-1].mean()  # the file ends before the last cohort enters
        rates = survey.reindex(MONTHS - 2).to_numpy()[: lent.size].reshape(lent.shape)
        margins = np.array([*AVERAGE_RATES.values()]) - np.average(rates, 1, lent)
        seen = survey.reindex(MONTHS - 1).dropna().to_numpy()
        return cls(by_month, _totals(bands, band, _BANDS), seen, rates + margins[:, None], lent)

    def project(self, speeds: Speeds, deviation: float, drift: float) -> tuple[Totals, Totals]:
        """Return the totals by month and by band that a model gives.

        Args:
            speeds: The model.
            deviation: The standard deviation of a cohort's rates.
            drift: The monthly change of the survey rate after its last month.
        """
        later = np.arange(1, len(MONTHS) - len(self.survey) + 1)
        market = np.append(self.survey, self.survey[-1] + drift * later)
        # The axes are vintage, cohort, rate and month.
        rate = (self.lent_at[..., None] + _OFFSETS)[..., None]
        age = np.arange(1.0, len(MONTHS) + 1) - np.arange(self.lent.size).reshape(-1, 12, 1, 1)
        density = np.exp(-((_OFFSETS / deviation) ** 2) / 2)
        lent = (self.lent[..., None] * density / density.sum())[..., None] * (age > 0)
        exposed, prepaid = np.zeros((2, *lent.shape))
        for weight, smm in speeds(
            np.maximum(age, 0.0), np.array(MONTHS.month, float), rate, market
        ):
            left = weight * lent * np.cumprod(1 - smm, axis=-1) / (1 - smm)
            exposed, prepaid = exposed + left, prepaid + left * smm
        # Each rate stands for half a band, which it may share between two.
        position = ((rate - market - _LOWEST_BAND) / _BAND).clip(0, _BANDS - 1 - 1e-9)
        upper = (2 * (position % 1) - 0.5).clip(0, 1).ravel()
        cell = (position.astype(int) + _BANDS * np.arange(len(lent))[:, None, None, None]).ravel()

        def by_band(amount: Floats) -> Floats:
            sums = np.bincount(cell, amount.ravel() * (1 - upper), len(lent) * _BANDS)
            sums += np.bincount(cell + 1, amount.ravel() * upper, len(lent) * _BANDS)
            return np.asarray(sums.reshape(-1, _BANDS), np.float64)

        pairs = (exposed.sum((1, 2)), prepaid.sum((1, 2))), (by_band(exposed), by_band(prepaid))
        months, bands = (Totals(count, gone / np.maximum(count, 1e-9)) for count, gone in pairs)
        return months, bands


def _totals(rows: pd.DataFrame, column: np.ndarray, columns: int) -> Totals:
    count, smm = np.zeros((2, len(AVERAGE_RATES), columns))
    cells = rows["vintage"] - min(AVERAGE_RATES), column
    count[cells], smm[cells] = rows["loan_months"], 1 - (1 - rows["cpr_by_balance"]) ** (1 / 12)
    return Totals(count, smm)


def s_curve_speeds(model: SCurve) -> Speeds:
    """Return an S-curve's two classes, whose weights are those of a new loan."""
    return lambda age, month, rate, market: [
        (weight, model.pool_speed(age, month, rate, rate - market, active))
        for weight, active in ((model.active, 1.0), (1 - model.active, 0.0))
    ]


def ots_speeds(
    age: Floats, month: Floats, rate: Floats, market: Floats
) -> list[tuple[float, Floats]]:
    """Return the one class of `OTS`."""
    gain, one = rate - market, np.ones(1)
    return [
        (1.0, OTS()(PrepaymentInputs(age, month, rate, one, market, market, gain, gain, one, one)))
    ]


class Fit(NamedTuple):
    """A fitted model, with the two figures that describe the sample."""

    model: SCurve
    deviation: float
    drift: float


def fit(sample: Sample, last_year: int | None = None) -> Fit:
    """Fit the model to the months up to the end of a year from 2022 on, or by default to all.

    The bands of incentive have no dates. With a `last_year` only those serve that were reached
    before rates rose in 2022: the positive ones of the vintages to 2021.
    """
    from scipy.optimize import least_squares  # slow to import

    months: Bools = np.asarray(MONTHS.year <= (last_year or MONTHS[-1].year))
    bands = np.ones(sample.by_band.count.shape, np.bool_)
    if last_year:
        is_early = np.array([*AVERAGE_RATES])[:, None] <= 2021
        bands = is_early & (_LOWEST_BAND + _BAND * np.arange(_BANDS) > 0)
    start, lowest, highest = np.array([*_SOUGHT.values()]).T

    def build(trial: Floats) -> Fit:
        values = dict(zip(_SOUGHT, (start + trial * (highest - lowest)).tolist(), strict=True))
        deviation, drift = values.pop("deviation"), values.pop("drift")
        return Fit(replace(SCurve(centre=0.0, active_at=ORIGINATION), **values), deviation, drift)

    def misses(trial: Floats) -> Floats:
        model, deviation, drift = build(trial)
        by_month, by_band = sample.project(s_curve_speeds(model), deviation, drift)
        counts = np.sqrt(by_band.count) - np.sqrt(sample.by_band.count)
        parts = (
            _speed_misses(by_month, sample.by_month) * months,
            _speed_misses(by_band, sample.by_band) * bands,
            counts / np.sqrt(sample.by_band.count.sum(axis=1, keepdims=True)) * bands,
            _RIDGE * trial,
        )
        return np.concatenate([part.ravel() for part in parts])

    bounds = (lowest - start) / (highest - lowest), (highest - start) / (highest - lowest)
    return build(least_squares(misses, np.zeros(len(start)), bounds=bounds, ftol=1e-7).x)


def _speed_misses(fitted: Totals, actual: Totals) -> Floats:
    roots = [np.sqrt(1 - (1 - totals.smm) ** 12) for totals in (fitted, actual)]
    return np.asarray((roots[0] - roots[1]) * np.sqrt(actual.count / (actual.count + _HALF_WEIGHT)))


def yearly_speeds(sample: Sample, fits: dict[str, Fit]) -> pd.DataFrame:
    """Tabulate each vintage's CPR by year from its second on: actual, by each fit, and by `ots`."""
    last = [*fits.values()][-1]
    models = {name: (s_curve_speeds(each.model), each.deviation) for name, each in fits.items()}
    smm = {"actual": sample.by_month.smm} | {
        name: sample.project(speeds, deviation, 0.0)[0].smm
        for name, (speeds, deviation) in (models | {"ots": (ots_speeds, last.deviation)}).items()
    }
    rows = [
        {"vintage": vintage, "year": year}
        | {name: 1 - np.prod(1 - each[at, MONTHS.year == year]) for name, each in smm.items()}
        for at, vintage in enumerate(AVERAGE_RATES)
        for year in range(vintage + 1, max(AVERAGE_RATES) + 1)
    ]
    return pd.DataFrame(rows).set_index(["vintage", "year"])


def main() -> None:
    """Print both fits, and how far their yearly speeds are from the actual ones."""
    parser = argparse.ArgumentParser("python -m prepay.examples.us_mortgage", description=__doc__)
    parser.add_argument("folder", type=Path)
    try:
        sample = Sample.read(parser.parse_args().folder)
    except FileNotFoundError as error:
        parser.exit(2, f"Error: {error.filename} is missing. See --help for the three files.\n")
    fits = {"to 2023": fit(sample, 2023), "all": fit(sample)}
    values = {name: vars(each.model) | each._asdict() for name, each in fits.items()}
    print(pd.DataFrame(values).loc[[*_SOUGHT]].to_string(float_format="{:.4g}".format), end="\n\n")
    speeds = 100 * yearly_speeds(sample, fits)
    print(speeds.round(1).to_string(), end="\n\n")
    misses = speeds.drop(columns="actual").sub(speeds["actual"], axis=0).abs()
    is_last = misses.index.get_level_values("year") == 2024
    spans = {"to 2023": misses[~is_last], "2024": misses[is_last], "all years": misses}
    print("Mean miss in CPR points")
    print(pd.DataFrame({name: part.mean() for name, part in spans.items()}).T.round(2).to_string())


if __name__ == "__main__":
    main()
