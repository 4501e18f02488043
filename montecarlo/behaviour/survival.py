"""Takes a loan along a batch of paths, and records its survival: [payment, path].

Built-in models do it in a kernel with paths as the vector lanes. Any other function does the same
in NumPy, a payment at a time. A payment between two steps sees rates interpolated between them.
An S-curve takes its speeds at both steps and interpolates those, which keeps the rates' variance.
A longer period is walked a month at a time, with its ages and seasons, at the rates of its end.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from loanbook.behaviour.protocol import (
    EXACT,
    Behaviour,
    Compiled,
    Formula,
    PrepaymentInputs,
    checked_speeds,
    compiled_form,
)
from numerics.lanes import (
    WIDTH,
    Lanes,
    exp,
    load,
    log,
    maximum,
    minimum,
    splat,
    store,
)
from numerics.simd import formula
from numerics.specialise import kernel_for
from termstructure.arrays import Floats, Ints

TOGETHER = 16
"""A plain function sees this many loans in a call."""


class LoanCovariates(NamedTuple):
    """What the loans bring to `PrepaymentInputs`, as [loan, payment] unless marked."""

    payments: Ints  # by loan
    rate: Floats  # by loan
    sign: Floats  # by loan
    spread: Floats  # by loan: of its market rate over the long rate
    surviving: Floats  # by loan: today
    position: Floats  # the payment's time in steps
    age: Floats
    calendar_month: Floats
    months: Floats  # for which the monthly speed runs; 0 where prepaying is barred
    cost: Floats  # of prepaying, per unit of today's balance
    per_year: Floats  # turns such a cost into a yearly rate
    boundary: Floats


class Rates(NamedTuple):
    """A batch's rates as flat [step, path]."""

    width: int
    long: Floats
    short: Floats


class OwnRates(NamedTuple):
    """What a loan whose rate changes has on each path: [payment, path]."""

    rate: Floats  # of the period that follows the payment
    boundary: Floats


class Walk(NamedTuple):
    """One loan's walk. The last three are flat [payment, path]."""

    covariates: LoanCovariates
    loan: int
    rates: Rates
    best: Floats  # by path; working memory
    own: OwnRates  # empty if the rate is fixed for life
    extra: Floats  # what the path adds to the cost; empty if nothing
    survival: Floats


@formula
def between(values: Floats, width: int, position: float, block: int) -> Floats:
    """Return a block of paths' values, from flat [step, path], at a position between two steps."""
    step = int(position)
    here = load(values, step * width + block)
    if position == step:
        return here
    return here + (position - step) * (load(values, (step + 1) * width + block) - here)


@formula
def _seen(
    walk: Walk, p: int, position: float, block: int, rate: Lanes, terms: tuple[float, ...]
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the market rate, the short rate and the incentive at payment p, seen at a position."""
    (sign, spread, cost, per_year), width = terms, walk.rates.width
    market = between(walk.rates.long, width, position, block) + spread
    gain = sign * (rate - market) - cost * per_year
    if len(walk.extra):
        gain -= load(walk.extra, p * width + block) * per_year
    return market, between(walk.rates.short, width, position, block), gain


@formula
def survive(smm: Formula, parameters: Any, walk: Walk, as_age: Any, blends: bool) -> None:
    """Fill `walk.survival` by a formula, which takes its age through `as_age`."""
    covariates, loan, width = walk.covariates, walk.loan, walk.rates.width
    rate, sign = splat(covariates.rate[loan]), covariates.sign[loan]
    spread, surviving = covariates.spread[loan], covariates.surviving[loan]
    for p in range(covariates.payments[loan] + 1):
        position, boundary = (
            covariates.position[loan, p],
            splat(covariates.boundary[loan, p]),
        )
        terms = sign, spread, covariates.cost[loan, p], covariates.per_year[loan, p]
        earliest, onward = max(math.ceil(covariates.months[loan, p]) - 1, 0), position % 1 * blends
        for back in range(earliest, -1, -1):
            age = as_age(covariates.age[loan, p] - back)
            length = min(covariates.months[loan, p] - back, 1.0)
            season = (covariates.calendar_month[loan, p] - back - 1) % 12 + 1
            for block in range(0, width, WIDTH):
                if len(walk.own.rate):
                    rate = load(walk.own.rate, p * width + block)
                    boundary = load(walk.own.boundary, p * width + block)
                market, short, gain = _seen(walk, p, position - onward, block, rate, terms)
                left, best = splat(1.0), gain
                if p:
                    left = load(walk.survival, (p - (back == earliest)) * width + block)
                    best = load(walk.best, block)
                if not back:
                    store(walk.best, block, maximum(best, gain))
                if length:
                    share = left * surviving
                    month = PrepaymentInputs(
                        age, season, rate, sign, market, short, gain, best, share, boundary
                    )
                    speed = smm(month, parameters, EXACT)
                    if blends and onward:
                        later = position - onward + 1
                        market, short, gain = _seen(walk, p, later, block, rate, terms)
                        month = PrepaymentInputs(
                            age, season, rate, sign, market, short, gain, best, share, boundary
                        )
                        speed += onward * (smm(month, parameters, EXACT) - speed)
                    stays = 1 - minimum(maximum(speed, 0.0), 1.0)
                    left *= stays if length == 1 else exp(length * log(maximum(stays, 1e-300)))
                store(walk.survival, p * width + block, left)


@formula
def _as_number(age: float) -> float:
    return age


@formula
def _as_lanes(age: float) -> Lanes:
    return splat(age)


def survivals(
    behaviour: Behaviour,
    covariates: LoanCovariates,
    rates: Rates,
    extra: Callable[[int], Floats | None],
    own: Callable[[int], OwnRates | None] = lambda _: None,
) -> Iterator[Floats]:
    """Yield each loan's survival. It is valid until the next is asked for."""
    count, width = len(covariates.payments), rates.width
    if compiled := compiled_form(behaviour):
        survival, best = np.empty((covariates.age.shape[1], width)), np.empty(width)
        run, parameters, nothing = (
            _walker(compiled._replace(parameters=None)),
            compiled.parameters,
            np.empty(0),
        )
        for loan in range(count):
            added_cost = nothing if (cost := extra(loan)) is None else cost.ravel()
            flat = OwnRates(*(table.ravel() for table in own(loan) or (nothing, nothing)))
            run(parameters, Walk(covariates, loan, rates, best, flat, added_cost, survival.ravel()))
            yield survival[: covariates.payments[loan] + 1]
        return
    for first in range(0, count, TOGETHER):
        loans = range(first, min(first + TOGETHER, count))
        part = LoanCovariates._make(column[first : loans.stop] for column in covariates)
        tables = _survive_in_numpy(behaviour, part, rates, [*map(extra, loans)], [*map(own, loans)])
        for payments, survival in zip(part.payments, tables, strict=True):
            yield survival[: payments + 1]


@cache
def _walker(compiled: Compiled) -> Callable[[Any, Walk], None]:
    """Return the kernel that runs `survive` with one formula."""
    smm, blends = compiled.formula, compiled.blends_steps
    as_age = _as_lanes if compiled.has_age_lanes else _as_number

    def walk_with(parameters: Any, walk: Walk) -> None:
        survive(smm, parameters, walk, as_age, blends)

    return kernel_for(walk_with, smm)


def _survive_in_numpy(
    behaviour: Behaviour,
    covariates: LoanCovariates,
    rates: Rates,
    extras: list[Floats | None],
    owns: list[OwnRates | None],
) -> Floats:
    """Do what `survive` does for several loans, and return [loan, payment, path]."""
    survival = np.ones((len(extras), covariates.payments.max() + 1, rates.width))
    today, sign, spread, start = (column[:, None] for column in covariates[1:5])
    best = np.full((len(extras), rates.width), -np.inf)
    for p in range(survival.shape[1]):
        position, age, calendar_month, months, cost, per_year, boundary = (
            column[:, p, None] for column in covariates[5:]
        )
        if any(extra is not None for extra in extras):
            cost = cost + np.zeros_like(best)
            for loan, extra in enumerate(extras):
                cost[loan] += 0.0 if extra is None else extra[min(p, len(extra) - 1)]
        rate = today
        if any(owns):
            rate, boundary = today + np.zeros_like(best), boundary + np.zeros_like(best)
            for loan, own in enumerate(owns):
                if own and p < len(own.rate):
                    rate[loan], boundary[loan] = own.rate[p], own.boundary[p]
        market = at_positions(rates.long.reshape(-1, rates.width), position[:, 0]) + spread
        short = at_positions(rates.short.reshape(-1, rates.width), position[:, 0])
        gain = sign * (rate - market) - cost * per_year
        survival[:, p] = survival[:, max(p - 1, 0)]
        for back in range(math.ceil(months.max()) - 1, -1, -1):
            live, season = np.flatnonzero(months > back), (calendar_month - back - 1) % 12 + 1
            share = survival[:, p] * start
            known = age - back, season, rate, sign, market, short, gain, best, share, boundary
            smm = checked_speeds(behaviour, PrepaymentInputs(*(each[live] for each in known)))
            survival[live, p] *= (1 - smm) ** np.minimum(months[live] - back, 1.0)
        best = np.maximum(best, gain)
    return survival


def at_positions(values: Floats, positions: Floats) -> Floats:
    """Interpolate rows of [step, path] at positions between the steps."""
    steps = positions.astype(np.int64)
    here = values[steps]
    return np.asarray(here + (positions - steps)[:, None] * (values[steps + 1] - here))
