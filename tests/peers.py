"""Other ways to value a loan, which share no code with the lattice."""

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq

TODAY = ql.Date(15, 1, 2025)
BASIS = ql.Thirty360(ql.Thirty360.BondBasis)


def flat_curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, BASIS))


def schedule(start, months, frequency):
    end = start + ql.Period(months, ql.Months)
    return ql.MakeSchedule(
        start, end, ql.Period(frequency), calendar=ql.NullCalendar(), convention=ql.Unadjusted
    )


def index(curve, frequency):
    tenor, currency = ql.Period(frequency), ql.USDCurrency()
    return ql.IborIndex(
        "float", tenor, 0, currency, ql.NullCalendar(), ql.Unadjusted, False, BASIS, curve
    )


def quantlib_swaption(flat_rate, expiry_months, tenor_months, strike, payer):
    """A European swaption on 1, with semiannual legs."""
    curve, expiry = flat_curve(flat_rate), TODAY + ql.Period(expiry_months, ql.Months)
    dates, side = schedule(expiry, tenor_months, 2), ql.Swap.Payer if payer else ql.Swap.Receiver
    swap = ql.VanillaSwap(side, 1.0, dates, strike, BASIS, dates, index(curve, 2), 0.0, BASIS)
    return ql.Swaption(swap, ql.EuropeanExercise(expiry))


def quantlib_cap(flat_rate, months, strike, kind=ql.Cap):
    """A quarterly cap or floor on 1, without its first period."""
    floating = index(flat_curve(flat_rate), 4)
    return kind(
        ql.IborLeg([1.0], schedule(TODAY + ql.Period("3M"), months - 3, 4), floating), [strike]
    )


def gaussian1d_option(loan, flat_rate, model):
    """The option as QuantLib's Bermudan swaption to receive the loan's rate on its balance."""
    curve, dates = flat_curve(flat_rate), schedule(TODAY, loan.term_months, loan.frequency)
    balances = [loan.balance, *loan.cash_flows().balance[:-1]]
    count = len(balances)
    swap = ql.NonstandardSwap(
        ql.Swap.Receiver,
        balances,
        balances,
        dates,
        [loan.rate] * count,
        BASIS,
        dates,
        index(curve, loan.frequency),
        [1.0] * count,
        [0.0] * count,
        BASIS,
    )
    option = ql.NonstandardSwaption(swap, ql.BermudanExercise(list(dates)[1:-1]))
    vol, reversion = ([ql.makeQuoteHandle(x)] for x in (model.vol, model.mean_reversion))
    gsr = ql.Gsr(curve, [], vol, reversion, loan.term_months / 12 + 1)
    option.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(gsr, 128, 7.0))
    return option.NPV()


def textbook_value(loan, curve, vols, smm=0.0):
    """The bank's value of a monthly loan on Sherris's lognormal lattice, node by node."""
    flows, sign = loan.cash_flows(), 1 if loan.side == "asset" else -1
    balances, steps = [loan.balance, *flows.balance], len(flows)
    discounts, prices = [], np.ones(1)
    for k in range(steps):
        shape = np.exp(vols[k] * np.arange(-k, k + 1, 2) / np.sqrt(12))

        def discount(median, shape=shape):
            return (1 + median * shape / 2) ** (-1 / 6)

        bond = curve.discount((k + 1) / 12)
        median = brentq(lambda f, g=prices, p=bond: g @ discount(f) - p, 0, 1, xtol=1e-16)
        discounts.append(discount(median))
        prices = np.convolve(prices * discounts[k], [0.5, 0.5])

    penalty, spread = loan.book.penalty[0], np.exp(-loan.spread / 12)
    customer, bank, zero = np.zeros(steps + 1), np.zeros(steps + 1), np.ones(steps + 1)
    for k in range(steps - 1, -1, -1):
        age, left = (loan.age_months or 0) + k, steps - k
        fee = sign * balances[k] * loan.servicing / 12
        customer = (1 - smm) * customer + smm * sign * balances[k + 1] + flows.cash_flow[k] + fee
        bank = (1 - smm) * bank + smm * sign * balances[k + 1] + flows.cash_flow[k]
        customer, bank, zero = (discounts[k] * (x[1:] + x[:-1]) / 2 for x in (customer, bank, zero))
        customer, bank = customer * spread, bank * spread
        if age < loan.lockout_months or (k == 0 and loan.exercise == "payment-dates"):
            continue
        market = zero ** (-12 / left) - 1
        if penalty.formula == "interest-differential":
            market = 12 * (zero ** (-1 / left) - 1) + loan.spread
        terms = {
            "balance": balances[k],
            "rate": loan.rate,
            "original_balance": loan.original_balance,
        }
        charges = [
            penalty.amount(age_months=age, months_left=left, market_rate=y, **terms) for y in market
        ]
        payoff = sign * balances[k] + np.array(charges)
        leaves = payoff + loan.refinancing_cost * balances[k] < customer
        customer = np.where(leaves, payoff + loan.refinancing_cost * balances[k], customer)
        bank = np.where(leaves, payoff, bank)
    return bank[0]
