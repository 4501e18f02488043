"""A book's accounts along scenario paths by the cost method, before any strategy trades.

A position is carried at its book value, with no amortisation. Principal that is repaid takes its
share of the book value with it, and the difference is a gain or loss on redemption. A hedge's
premium is written off when it ends or its option expires, and the principal of its legs floats
with the short rate.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from itertools import chain
from typing import Self

import numpy as np

from bookrisk.book import ResolvedBook, resolve
from bookrisk.book.cash_flows import CashFlows, PathwiseCashFlowPricer, cash_flows_of
from bookrisk.book.indices import Forwards
from bookrisk.book.kinds import EXPIRING, HEDGES
from bookrisk.book.rep_lines import to_rep_lines
from bookrisk.repricing import PathBlock, Repricer, ScenarioValuer
from bookrisk.repricing.behavioural import PoolFlows, pools, thins_pools
from bookrisk.scenarios import Scenarios
from greeks.portfolio import WeightedLoans
from loanbook.pricer import Engine
from loanbook.timetable import TIME_TOLERANCE
from termstructure import ShortRateModel
from termstructure.arrays import Bools, Floats, Ints
from termstructure.units import parse_tenor

SAMPLE = 4
"""How many paths are priced exactly, to measure the error of interpolation."""

_GRID_STEPS = 48
"""A year, in the lattices between which values are interpolated. Their error is measured too."""


@dataclass(frozen=True, eq=False)
class Accounts:
    """Money from the bank's side, as [step, path], after each step's trades.

    Attributes:
        interest: Earned so far, whether received or accrued.
        redemption: Gained so far on principal that was repaid, with penalties.
        sales: Gained so far on bonds that were sold.
        unrealised: The clean value less the book value.
        financed: The net book value, which the bank has to fund.
        floating: The principal of hedges' legs, on which it pays the short rate.
        assets: The principal of the assets.
    """

    interest: Floats
    redemption: Floats
    sales: Floats
    unrealised: Floats
    financed: Floats
    floating: Floats
    assets: Floats

    @classmethod
    def empty(cls, steps: int, paths: int) -> Self:
        """Return all zero."""
        return cls(*np.zeros((len(fields(cls)), steps, paths)))

    def __add__(self, other: Self) -> Self:
        return type(self)(**{name: x + getattr(other, name) for name, x in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Carrying:
    """By position, how its principal enters the accounts.

    Attributes:
        price: The book value of 1 of principal.
        is_hedge: Whether it is a hedge.
        is_asset: Whether it is any other asset.
    """

    price: Floats
    is_hedge: Bools
    is_asset: Bools

    @classmethod
    def of(cls, resolved: ResolvedBook, book_values: Floats) -> Self:
        """Carry the positions at these book values, which are from the bank's side."""
        loans, is_hedge = resolved.bank.loans, resolved.bank.is_kind(*HEDGES)
        is_priced = ~is_hedge & (loans.balance > 0)
        price = np.where(
            is_priced, book_values / np.where(is_priced, loans.sign * loans.balance, 1), 1.0
        )
        return cls(price, is_hedge, ~is_hedge & (loans.sign > 0))

    def weights(self, rows: Ints, price: Floats | None = None) -> Floats:
        """Return what 1 of principal adds to book value, `financed`, `floating` and `assets`."""
        carrying_price, is_hedge = self.price[rows] if price is None else price, self.is_hedge[rows]
        return np.array([carrying_price, carrying_price * ~is_hedge, is_hedge, self.is_asset[rows]])


def _entered(interest: Floats, other: Floats, clean: Floats, principal: Floats) -> Accounts:
    """Enter the interest and other cash so far, the clean value, and `Carrying.weights`' sums."""
    book, financed, floating, assets = principal
    return Accounts(
        interest, other + book - book[0], 0 * clean, clean - book, financed, floating, assets
    )


def fixed_accounts(
    cash_flows: Iterable[CashFlows],
    scenarios: Scenarios,
    carrying: Carrying,
    seed: int,
    are_new: bool = False,
) -> Accounts:
    """Keep the accounts of payments that no option changes. Renewals `are_new`, and at par."""
    steps, paths, times = len(scenarios.times), scenarios.paths, scenarios.times
    alike = (
        np.ones(len(carrying.price)) if are_new else carrying.price,
        carrying.is_hedge,
        carrying.is_asset,
    )
    cash_flows = [flows.merged(*alike) for flows in cash_flows]
    pathwise = PathwiseCashFlowPricer(
        cash_flows, scenarios, np.zeros(len(carrying.price), np.int64), seed=seed
    )
    interest, other, clean = np.zeros((3, steps, paths))
    for step in range(steps if cash_flows else 0):
        accrued, value = pathwise.accrued(step)[:, 0], pathwise.value(step)[:, 0]
        interest[step], clean[step] = (
            pathwise.paid(step, "interest")[:, 0] + accrued,
            value - accrued,
        )
    principal = np.zeros((4, steps, paths))
    for flows in cash_flows:
        is_paid = (flows.times <= times[:, None] + TIME_TOLERANCE) & (times[:, None] > 0)
        other += (is_paid @ (flows.principal + flows.penalty).sum(axis=1))[:, None]
        weights = carrying.weights(flows.rows, np.ones(len(flows.rows)) if are_new else None)
        principal += (weights @ flows.principal.T @ ~is_paid.T)[:, :, None]
    return _entered(interest, other, clean, principal)


def option_accounts(
    part: WeightedLoans,
    scenarios: Scenarios,
    carrying: Carrying,
    valuer: ScenarioValuer,
    refinement: int | None,
    steps: Ints,
) -> tuple[Accounts, float]:
    """Return the accounts of loans that are prepaid along paths, and the error of interpolation.

    That is the root mean square, over a few paths and these steps, of the error in the total
    return so far, net of funding at the short rate.
    """

    def repricer(refinement: int | None, steps_per_year: int | None) -> Repricer:
        pricer = valuer.pricer.monthly(tuple(scenarios.times[steps]), steps_per_year)
        return Repricer(part.book, scenarios, replace(valuer, pricer=pricer), refinement=refinement)

    quick, accurate = repricer(refinement, _GRID_STEPS), repricer(None, None)
    shape = len(scenarios.times), scenarios.paths
    if quick.is_exact:
        return _walked(accurate.walk(), part, carrying, shape), 0.0
    accounts = _walked(quick.walk(), part, carrying, shape)

    def gains(walked: Accounts, account: Floats) -> Floats:
        costs = (walked.financed + walked.floating)[:-1] * (account[1:] / account[:-1] - 1)
        return np.asarray(
            (walked.interest + walked.redemption + walked.unrealised)[1:] - costs.cumsum(0)
        )

    interpolated = gains(accounts, scenarios.numeraire)
    sample = _sample(interpolated[-1])
    exact = _walked(accurate.walk(sample), part, carrying, (shape[0], SAMPLE))
    misses = interpolated[:, sample] - gains(exact, scenarios.numeraire[:, sample])
    return accounts, float(np.sqrt(np.mean(misses[steps[1:] - 1] ** 2)))


def pool_accounts(
    part: WeightedLoans,
    scenarios: Scenarios,
    carrying: Carrying,
    valuer: ScenarioValuer,
    refinement: int | None,
    steps: Ints,
) -> tuple[Accounts, float]:
    """Do as `option_accounts` under a simulator's model, which needs values only at these steps."""
    shape = len(scenarios.times), scenarios.paths
    seldom = replace(scenarios, times=scenarios.times[steps], states=scenarios.states[steps])
    accounts, misses = Accounts.empty(*shape), np.zeros((len(steps), SAMPLE))
    for pool in pools(part.book, scenarios, valuer.model, valuer.pricer):
        sample = _sample(scenarios.zero_rates(shape[0] - 1, pool.tenor)[:, 0])
        repricer = Repricer(pool.book, seldom, valuer, refinement=refinement, prepays=False)
        held = pool.survival[steps] * part.weight[pool.loans]
        values = _held_values(repricer.walk(), held)
        if not repricer.is_exact:
            misses += values[:, sample] - _held_values(
                repricer.walk(sample, exact=True), held[:, sample]
            )
        accounts += _walked(pool.walk(), part, carrying, shape)
        accounts.unrealised[steps] += values
    return accounts, float(np.sqrt(np.mean(misses[1:] ** 2)))


def _sample(figures: Floats) -> Ints:
    """Paths that are evenly spread by a figure."""
    ranks = (np.arange(SAMPLE) + 0.5) / SAMPLE * len(figures)
    return np.argsort(figures, kind="stable")[ranks.astype(np.int64)]


def _held_values(blocks: Iterable[PathBlock], held: Floats) -> Floats:
    values = np.zeros(held.shape[:2])
    for block in blocks:
        at = block.step, block.paths
        values[at] += (block.value * held[*at, block.loans]).sum(axis=1)
    return values


def _walked(
    blocks: Iterable[PathBlock | PoolFlows],
    part: WeightedLoans,
    carrying: Carrying,
    shape: tuple[int, int],
) -> Accounts:
    """`PoolFlows` have no value, so theirs has still to be added to `unrealised`."""
    cash, interest, accrued, value = np.zeros((4, *shape))
    principal, weights = np.zeros((4, *shape)), carrying.weights(part.rows) * part.weight
    for block in blocks:
        at, weight = (block.step, block.paths), part.weight[block.loans]
        cash[at] += block.cash @ weight
        interest[at] += block.interest @ weight
        accrued[at] += block.accrued @ weight
        value[at] += block.value @ weight if isinstance(block, PathBlock) else 0.0
        principal[:, *at] += weights[:, block.loans] @ block.balance.T
    other = (cash - interest).cumsum(axis=0)
    return _entered(interest.cumsum(axis=0) + accrued, other, value - accrued, principal)


def cash_and_premium_accounts(
    resolved: ResolvedBook, scenarios: Scenarios, book_values: Floats
) -> Accounts:
    """Keep the accounts of cash, and of what hedges are carried at beyond their legs' principal."""
    accounts, is_hedge = (
        Accounts.empty(len(scenarios.times), scenarios.paths),
        resolved.bank.is_kind(*HEDGES),
    )
    premium, ends = is_hedge * (book_values - resolved.floating_notional), np.zeros(len(resolved))
    for part in resolved.parts:
        held = is_hedge[part.rows]
        for flows in cash_flows_of(part.take(held), resolved.curve, None) if held.any() else ():
            np.subtract.at(premium, flows.rows, flows.principal.sum(axis=0))
            np.maximum.at(
                ends, flows.rows, (flows.times[:, None] * (flows.principal != 0)).max(axis=0)
            )
    ends = np.fmin(ends, _expiries(resolved))
    times = scenarios.times[:, None]
    left = ((ends[is_hedge] > times + TIME_TOLERANCE) | (times == 0)) @ premium[is_hedge]
    accounts.redemption[:] = (left - left[0])[:, None]
    accounts.unrealised[:] = -left[:, None]
    accounts.financed[:] = (left + resolved.cash.sum())[:, None]
    accounts.assets[:] = np.maximum(resolved.cash, 0.0).sum()
    return accounts


def _expiries(resolved: ResolvedBook) -> Floats:
    """Return when each option on one date is used or lapses, in years; NaN for other positions."""
    bank = resolved.bank
    held = bank.instrument.map(lambda instrument: parse_tenor(getattr(instrument, "expiry", 0)))
    stated = np.where(bank.is_kind(*EXPIRING), bank.expiry_months / 12, np.nan)
    return np.where(held > 0, held, stated)


@dataclass(frozen=True, eq=False)
class StaticAccounts:
    """The accounts of what no strategy trades, and the bonds that one may."""

    accounts: Accounts
    bonds: list[CashFlows]
    prices: Floats
    error: float
    notes: tuple[str, ...]


def static_accounts(
    resolved: ResolvedBook,
    scenarios: Scenarios,
    model: ShortRateModel,
    pricer: Engine,
    refinement: int | None,
    seed: int,
    ends: Ints,
    pooling: bool,
) -> StaticAccounts:
    """Keep the book's accounts on every path. Values are reported at the steps `ends`."""
    bank, curve, speed = resolved.bank, resolved.curve, pricer.speed
    book_values, notes = _book_values(resolved, model, pricer)
    carrying, (fixed, optional) = Carrying.of(resolved, book_values), resolved.split()
    is_traded = bank.is_kind("bond") & (bank.loans.sign > 0) & (resolved.reset_terms.rollover == 0)
    bonds: list[CashFlows] = []
    cash_flows = [resolved.reset_terms.floating(curve, speed)]
    for part in fixed:
        on_desk = is_traded[part.rows] & (not part.prepays)
        bonds += cash_flows_of(part.take(on_desk), curve, speed) if on_desk.any() else ()
        cash_flows += [] if on_desk.all() else [cash_flows_of(part.take(~on_desk), curve, speed)]
    horizon = float(scenarios.times[-1])
    renewals = resolved.reset_terms.renewals(curve, bank.span, horizon)
    accounts, error = cash_and_premium_accounts(resolved, scenarios, book_values), 0.0
    accounts += fixed_accounts(chain(*cash_flows), scenarios, carrying, seed)
    accounts += fixed_accounts(renewals, scenarios, carrying, seed, are_new=True)
    shared = ScenarioValuer.choose(None, curve, model, pricer, {})
    for part in optional:
        engine = part.engine(shared.pricer)
        if pooling:
            part, pricer_notes = to_rep_lines(
                resolved, part, horizon, engine, np.round(carrying.price, 3)
            )
            notes += pricer_notes
        keep = pool_accounts if thins_pools(engine) else option_accounts
        valuer = replace(shared, pricer=engine)
        part_accounts, part_error = keep(part, scenarios, carrying, valuer, refinement, ends)
        accounts, error = accounts + part_accounts, error + part_error
    notes += shared.notes
    if error:
        decimals = max(0, 3 - int(np.floor(np.log10(error))))
        notes += (
            f"The options' values are interpolated. On {SAMPLE} paths that were also "
            f"priced exactly, the total return so far was typically off by {error:,.{decimals}f}.",
        )
    return StaticAccounts(accounts, bonds, carrying.price, error, (*scenarios.notes, *notes))


def _book_values(
    resolved: ResolvedBook, model: ShortRateModel, pricer: Engine
) -> tuple[Floats, tuple[str, ...]]:
    """Return signed book values. Bonds and hedges that state none are taken as bought today."""
    bank, loans, notes = resolved.bank, resolved.bank.loans, resolved.notes
    stated = loans.sign * np.where(np.isnan(bank.book_value), loans.balance, bank.book_value)
    is_bought = bank.is_kind("bond", *HEDGES) & np.isnan(bank.book_value)
    if is_bought.any():
        bought = resolve(bank.take(is_bought).replace(rollover=0), resolved.curve)
        today = bought.along(Forwards(resolved.curve, np.zeros(1)), with_parts=True)
        stated[is_bought] = bought.values(resolved.curve, model, pricer).value - today.accrued(0)[0]
        notes += ("Bonds and hedges without a book_value are carried at today's clean value.",)
    return stated, notes
