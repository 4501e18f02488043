"""Reads a user's own scenarios, and the parameters of lognormal key rates."""

from functools import partial
from typing import Unpack

import numpy as np

from bookrisk.scenarios import GivenScenarios, KeyRateScenarios
from prepay.files.parsing import cells
from prepay.files.parsing.bad_rows import read_table
from prepay.files.parsing.header import Kind
from prepay.files.parsing.reading import Reading, Source
from prepay.files.sheet import Sheet
from termstructure.arrays import Floats, Ints
from termstructure.errors import InputError, choose, located
from termstructure.units import MAX_YEARS, format_tenor

_KINDS = {"shift": "shift", "zero_rate": "zero"}
_UNIT_FLAG = "--scenario-unit"
_SCENARIOS = Kind(
    lambda names: "scenario" in names or "path" in names,
    {
        "scenario": "scenario_name scenario_id",
        "path": "path_id",
        "time": "horizon",
        "month": "",
        "tenor": "maturity term",
        "shift": "shock",
        "zero_rate": "zero spot_rate",
    },
    tabs="scenario|path|shock",
)
_KEY_RATES = Kind(
    lambda names: "tenor" in names,
    {"tenor": "key_rate maturity term", "vol": "volatility sigma", "drift": ""},
    tabs="key|vol|corr",
)


def read_rate_scenarios(
    path: Source, *, kind: str | None = None, unit: str | None = None, **reading: Unpack[Reading]
) -> GivenScenarios:
    """Read equally likely scenarios for the continuous zero rates.

    Args:
        path: A long file has `scenario`, `tenor` and either `shift` or `zero_rate`. A wide one has
            `scenario` and a column for each tenor. With a column `time`, such as `6M`, or `month`,
            each scenario is a path; without, it is a shock that strikes at once and stays.
        kind: `shift` or `zero`, for a wide file. Unset, its rates are shifts, and a note says so.
        unit: `percent` or `decimal`, for rates without `%` or `bp`. Unset, their size decides.
        **reading: `sheet`, `encoding`, `columns` and the other keywords that `Reading` describes.

    Returns:
        `GivenScenarios`, with rates as decimals.

    Example:
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"scenario": ["up"], "tenor": ["10Y"], "shift": ["50bp"]})
        >>> read_rate_scenarios(rows).rates.tolist()
        [[0.005]]
    """
    kind = None if kind is None else choose("kind", kind, {"shift": "shift", "zero": "zero"})
    unit = None if unit is None else cells.parse_unit("unit", unit)
    return read_table(path, _SCENARIOS, partial(_scenarios, kind=kind, unit=unit), reading)


def _scenarios(sheet: Sheet, kind: str | None, unit: str | None) -> GivenScenarios:
    label = "path" if "path" in sheet and "scenario" not in sheet else "scenario"
    columns, kind = _rate_columns(sheet, kind)
    sheet.note_unused([label, "time", "month", "tenor", *columns])
    with sheet.gathering():
        cells.required(sheet, label)
        moments = _times(sheet)
        if is_long := "tenor" in sheet:
            by_row = cells.tenors(sheet, "tenor")
            sheet.refuse((by_row <= 0) | (by_row > MAX_YEARS), "tenor", "is out of range.")
        rates = _rates(sheet, columns, unit)

    named = cells.words(sheet, label)
    names = [str(name) for name in named.values]
    times, step = np.unique(moments, return_inverse=True)
    if is_long:
        tenors, key = np.unique(by_row, return_inverse=True)
    else:
        tenors, key = np.array(list(cells.tenor_columns(columns).values())), np.zeros_like(step)
    shape = (len(times), len(names), len(tenors) if is_long else 1)
    order = _complete(sheet, label, (step, named.codes, key), shape, names, times, tenors)
    table = rates[order].reshape(len(times), len(names), len(tenors))

    if len(times) > 1 and times[0] == 0:
        if kind == "shift" and table[0].any():
            raise InputError(
                "a path starts on today's curve, so give it no shifts at time 0.",
                place=f"{sheet.name}: ",
            )
        sheet.note("every path starts on today's curve, so the rows for time 0 are not used.")
        times, table = times[1:], table[1:]
    with located(f"{sheet.name}, "):
        if times[0] == 0:
            return GivenScenarios(tenors, table[0], kind=kind, names=names)
        return GivenScenarios(tenors, table, times=times, kind=kind, names=names)


def _rate_columns(sheet: Sheet, kind: str | None) -> tuple[list[str], str]:
    """The columns that hold rates, and whether those are shifts or levels."""
    is_long = "tenor" in sheet
    known = _KINDS if is_long else cells.tenor_columns(sheet.names)
    columns = [name for name in known if name in sheet]
    if not columns or (is_long and len(columns) > 1):
        raise InputError(
            "the header needs tenor with one of shift and "
            "zero_rate, or a column for each tenor, such as 2Y.",
            place=f"{sheet.header}: ",
        )
    if not is_long:
        if kind is None:
            sheet.note(
                "the rates are read as shifts. If they are levels, use --scenario-kind zero."
            )
        return columns, kind or "shift"
    if kind not in (None, _KINDS[columns[0]]):
        raise InputError(
            f"the header says {columns[0]}, but "
            f"--scenario-kind says {kind}. Leave the flag out, or rename the column.",
            place=f"{sheet.header}: ",
        )
    return columns, _KINDS[columns[0]]


def _rates(sheet: Sheet, columns: list[str], unit: str | None) -> Floats:
    """[row, column], as decimals."""
    for name in columns:
        cells.required(sheet, name)
    read = [cells.Rates(sheet, name) for name in columns]
    unit = unit or cells.infer_unit(read, _UNIT_FLAG)
    rates = [column.values(unit) for column in read]
    for name, column in zip(columns, rates, strict=True):
        sheet.refuse(np.abs(column) >= 1, name, "is 100% or more in size. Write 100bp or 1%.")
    return np.column_stack(rates)


def _times(sheet: Sheet) -> Floats:
    if "time" in sheet and "month" in sheet:
        raise InputError("keep one of time and month.", place=f"{sheet.header}: ")
    if "time" in sheet:
        name, times = "time", cells.tenors(sheet, "time")
    elif "month" in sheet:
        cells.required(sheet, "month")
        name, times = "month", cells.numbers(sheet, "month") / 12
    else:
        return np.zeros(len(sheet))
    sheet.refuse((times < 0) | (times > MAX_YEARS), name, f"is not from 0 to {MAX_YEARS} years.")
    return times


def _complete(
    sheet: Sheet,
    label: str,
    places: tuple[Ints, Ints, Ints],
    shape: tuple[int, int, int],
    names: list[str],
    times: Floats,
    tenors: Floats,
) -> Ints:
    """The rows by time, scenario and tenor, of which each must appear once."""
    keys = np.ravel_multi_index(places, shape)
    order: Ints = cells.sorted_rows(sheet, label, keys)
    if len(keys) < np.prod(shape):
        missing = np.argmax(np.append(keys[order], -1) != np.arange(len(keys) + 1))
        step, scenario, key = np.unravel_index(missing, shape)
        at = f" at time {format_tenor(times[step])}" * (shape[0] > 1)
        tenor = f" for the tenor {format_tenor(tenors[key])}" * (shape[2] > 1)
        raise InputError(
            f'scenario "{names[scenario]}" has no row{tenor}{at}. '
            "Give every scenario the same times and tenors.",
            place=f"{sheet.name}: ",
        )
    return order


def read_key_rates(
    path: Source, *, shift: float = 0.0, sampler: str = "hybrid", **reading: Unpack[Reading]
) -> KeyRateScenarios:
    """Read lognormal key rates: `tenor`, yearly `vol`, optionally `drift`, and the correlations.

    Args:
        path: A file or a data frame. The correlations have a column for each tenor, and one
            triangle of them may be blank. Volatilities and drifts without `%` are decimals.
        shift: How far below zero the rates may go, a decimal.
        sampler: `hybrid` uses Sobol points, `antithetic` mirrors each path, and `pseudo` does
            neither.
        **reading: `sheet`, `encoding`, `columns` and the other keywords that `Reading` describes.

    Returns:
        `KeyRateScenarios` with those parameters.

    Example:
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"tenor": ["5Y"], "vol": ["20%"], "5Y": [1]})
        >>> read_key_rates(rows).vols.tolist()
        [0.2]
    """
    tenors, vols, drifts, matrix, name = read_table(path, _KEY_RATES, _key_rates, reading)
    with located(f"{name}, "):
        return KeyRateScenarios(tenors, vols, matrix, drifts=drifts, shift=shift, sampler=sampler)


def _key_rates(sheet: Sheet) -> tuple[Floats, Floats, Floats, Floats, str]:
    """The tenors, volatilities, drifts and correlations, shortest first; and the file's name."""
    columns = cells.tenor_columns(sheet.names)
    sheet.note_unused(["tenor", "vol", "drift", *columns])
    with sheet.gathering():
        tenors = cells.tenors(sheet, "tenor")
        cells.required(sheet, "vol")
        vols = cells.Rates(sheet, "vol").values()
        drifts = cells.Rates(sheet, "drift").values() if "drift" in sheet else np.zeros(len(sheet))
        given = [cells.Rates(sheet, name).values() for name in columns]
    order = cells.sorted_rows(sheet, "tenor", tenors)
    if len(columns) != len(tenors) or not np.allclose(list(columns.values()), tenors[order]):
        raise InputError(
            f"the correlations need a column for each tenor: "
            f"{', '.join(map(format_tenor, tenors[order]))}.",
            place=f"{sheet.header}: ",
        )
    matrix = np.column_stack(given)[order]
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    with sheet.gathering():
        for name, lacking in zip(columns, np.tril(np.isnan(matrix)).T, strict=True):
            sheet.refuse(lacking[np.argsort(order)], name, "needs a correlation. Fill it in.")
    return tenors[order], vols[order], np.nan_to_num(drifts[order]), matrix, sheet.name
