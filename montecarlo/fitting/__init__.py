"""Estimates a prepayment model from history."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from loanbook.behaviour import SchwartzTorous, SCurve, Sherris, as_prepayment
from loanbook.behaviour.s_curve import ORIGINATION
from loanbook.results import Tabular
from montecarlo.fitting.estimation import SMOOTH, Estimation
from montecarlo.fitting.objective import Objective
from montecarlo.fitting.observations import Observations, observe
from montecarlo.fitting.s_curve import BY_RATES, fit_s_curve, unset_parameters
from montecarlo.fitting.sherris import CUTS, fit_sherris
from termstructure.arrays import Floats
from termstructure.errors import InputError, blaming, check_count, choose

__all__ = ["PrepaymentFit", "fit_prepayment"]

Fittable: TypeAlias = Sherris | SchwartzTorous | SCurve

METHODS = {
    "likelihood": True,
    "maximum-likelihood": True,
    "ml": True,
    "mle": True,
    "least-squares": False,
    "ls": False,
}
_SYMBOLS = {
    "scale": "g",
    "shape": "p",
    "boost": "b",
    "threshold": "r_l",
    "exhaustion": "r_h",
    "burnout": "c",
}


@dataclass(frozen=True, eq=False, repr=False)
class PrepaymentFit(Tabular):
    """A fitted prepayment model.

    Attributes:
        model: Ready for `prepayment=`.
        parameters: A row for each: `parameter`, `estimate`, `std_error`, the paper's `symbol`, and
            a `status` of `fitted`, `weak`, `unidentified` or `held`. The last two have no error.
        by_age: `actual_cpr` and `fitted_cpr`, as decimals, by `age_months`, with their `exposure`:
            the loans at risk, or else the balance.
        by_date: The same by month, or None for a history without dates.
        notes: What was assumed, and what the data cannot identify.
    """

    model: Fittable
    parameters: pd.DataFrame
    by_age: pd.DataFrame
    by_date: pd.DataFrame | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<PrepaymentFit: {self.model}>"

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of `parameters`."""
        return self.parameters.copy()


def fit_prepayment(
    history: pd.DataFrame,
    market_rates: "pd.Series[float] | None" = None,
    *,
    model: Fittable | str = "sherris",
    method: str = "likelihood",
    hold: Mapping[str, float] | None = None,
    term_months: int | None = None,
    side: str = "asset",
) -> PrepaymentFit:
    """Estimate a prepayment model's parameters, with standard errors.

    Args:
        history: Monthly balances of pools, or records of loans, as `read_prepayments` gives them.
        market_rates: The rate on new contracts, as decimals by date. Without it the history's own
            `market_rate` serves.
        model: `sherris`, `schwartz-torous`, `s-curve` or `us-mortgage`, or one of them with the
            values to start from. Its `average_months` or `lag_months` is not fitted. An S-curve's
            further parameters are fitted if it sets them, and its `active` is a new loan's share.
        method: `likelihood` or `least-squares`.
        hold: Parameters to keep at these values.
        term_months: The pools' original term, if the history gives no schedule.
        side: `asset`, or `liability` for withdrawals of deposits.

    Returns:
        A `PrepaymentFit`, whose `model` is ready for `prepayment=`.

    Example:
        >>> import prepay as pp
        >>> history, market_rates = pp.demo_history()  # made up
        >>> round(pp.fit_prepayment(history, market_rates).model.shape, 1)
        1.6

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*, section 3.2; Kiyama, Yamashita, Yoshiba
        and Yoshida, *Interest Rate Risk of Banking Accounts*, section III.D.
    """
    start, held = as_prepayment(model), dict(hold or {})
    if not isinstance(start, Fittable):
        raise InputError(
            f'"{model}" cannot be fitted. Choose sherris, schwartz-torous or s-curve.',
            field="model",
        )
    if not isinstance(history, pd.DataFrame) or history.empty:
        raise InputError("this is not a table with rows. Use read_prepayments(…).", field="history")
    with blaming("hold"):
        held = {
            choose("", name, {x: x for x in vars(start)}): value for name, value in held.items()
        }
        start = replace(start, **held)  # type: ignore[arg-type]
    seen = observe(
        history,
        market_rates,
        start,
        term_months=None if term_months is None else check_count("term_months", term_months),
        sign=choose("side", side, {"asset": 1.0, "liability": -1.0}),
    )
    names = [name for name in vars(start) if name in SMOOTH or name in CUTS]
    if isinstance(start, SCurve):
        start = replace(start, active_at=ORIGINATION)
        names = [name for name in names if name not in unset_parameters(start)]
    objective = Objective(seen, choose("method", method, METHODS))
    search = _search(objective, start, [name for name in names if name not in held])
    fitted, (table, warnings) = type(start)(**search.values), _report(search, names)
    speeds, has_dates = fitted(seen.month), not np.isnan(seen.date).any()
    return PrepaymentFit(
        model=fitted,
        parameters=table,
        by_age=_compare(seen, speeds, "age_months", np.rint(seen.month.age).astype(np.int64)),
        by_date=_compare(
            seen,
            speeds,
            "date",
            seen.date.astype(np.int64).astype("datetime64[M]").astype("datetime64[s]"),
        )
        if has_dates
        else None,
        notes=(*seen.notes, *warnings),
    )


def _search(objective: Objective, start: Fittable, free: list[str]) -> Estimation:
    """Fit, and fit again without each parameter that proves to wander."""
    lost: dict[str, str] = {}
    while True:
        search = Estimation(objective, type(start), dict(vars(start)), list(free))
        _give_up_on_what_is_absent(search, objective.seen)
        for name, reason in lost.items():
            search.give_up(reason, name)
        before = dict(search.values)
        if isinstance(start, SCurve):
            fit_s_curve(search)
        else:
            (fit_sherris if isinstance(start, Sherris) else Estimation.run)(search)
        # An unseen exhaustion point must stay above the incentives that were seen.
        moved = [
            x for x in search.unidentified if search.values[x] != before[x] and x != "exhaustion"
        ]
        wild = [x for x in search.smooth if not search.errors[x] < 100 * SMOOTH[x].size]
        more = {name: search.unidentified[name] for name in moved} or dict.fromkeys(
            wild[-1:], "almost any value fits as well"
        )
        if more.keys() <= lost.keys():
            return search
        lost |= more


def _give_up_on_what_is_absent(search: Estimation, seen: Observations) -> None:
    if np.isnan(seen.date).any():
        search.values |= {name: 0.0 for name in ("seasonality", "beta4") if name in search.free}
        search.give_up("the history has no dates", "seasonality", "peak_month", "beta4")
    if not seen.has_rates:
        search.give_up("no market rates were given", "boost", *CUTS, "beta1", "beta2", *BY_RATES)
    elif np.ptp(seen.month.incentive) < 1e-9:
        search.give_up("the incentive never changes", "boost", *CUTS, "beta1", "beta2", *BY_RATES)


def _report(search: Estimation, names: list[str]) -> tuple[pd.DataFrame, list[str]]:
    rows, warnings = [], []
    for name in names:
        value, error, status = search.values[name], np.nan, "held"
        if name in search.unidentified:
            status = "unidentified"
            warnings.append(
                f"The data cannot identify {name}: {search.unidentified[name]}. It is left at "
                f"{value:.4g}."
            )
        elif name in search.free:
            error, status = search.errors[name], "fitted"
            lower, upper, size = SMOOTH.get(name, (-1.0, 1.0, 0.02))
            if not 3.92 * error <= size or min(value - lower, upper - value) < 1e-4 * size:
                status = "weak"
                warnings.append(
                    f"The data barely identify {name}: {value:.4g}, with a standard error of "
                    f"{error:.2g}. Add history, or hold it at a value."
                )
        rows.append((name, value, error, _SYMBOLS.get(name, name), status))
    return pd.DataFrame(
        rows, columns=["parameter", "estimate", "std_error", "symbol", "status"]
    ), warnings


def _compare(seen: Observations, fitted: Floats, name: str, keys: object) -> pd.DataFrame:
    """Actual and fitted speeds, averaged by the weights and stated as CPRs."""
    amounts = {
        "actual_cpr": seen.smm * seen.weight,
        "fitted_cpr": fitted * seen.weight,
        "exposure": seen.weight,
    }
    sums = pd.DataFrame({name: keys, **amounts}).groupby(name, as_index=False).sum()
    for column in ("actual_cpr", "fitted_cpr"):
        sums[column] = 1 - (1 - sums[column] / sums["exposure"]) ** 12
    return sums
