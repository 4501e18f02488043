"""What engines declare, and how a user's pricer becomes one."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from lattice import LatticePricer, price
from loanbook import CPR, Book, Loan, as_engine
from montecarlo import OTS, MonteCarloPricer, simulate
from termstructure import Curve, HullWhite, InputError

CURVE, MODEL = Curve.flat(0.05), HullWhite(0.01, 0.1)
LOAN = Loan(balance=100, rate=0.06, term_months=36, penalty="2%", market_price=100.5)


class Plain:
    def value(self, book, curve, model):
        return LatticePricer(steps_per_year=12).value(book, curve, model)


@dataclass(frozen=True)
class WithSettings(Plain):
    prepayment: object = "cpr:6%"
    threads: int = 4


def test_a_pricer_with_only_value_gets_the_defaults():
    engine = as_engine(Plain())
    assert (engine.speed, engine.behaviour, engine.threads) == (None, None, 1)
    assert engine.serial().without_prepayment().monthly().pricer is engine.pricer
    assert not engine.slopes(LOAN.book, CURVE, MODEL, [], []).is_known.any()
    assert engine.replicates(lambda _: 1) == [1]


def test_a_users_settings_are_read_and_changed():
    engine = pickle.loads(pickle.dumps(as_engine(WithSettings())))
    assert (engine.speed, engine.threads, engine.prepays_with_rates) == (CPR(0.06), 4, False)
    assert engine.serial().without_prepayment().pricer == WithSettings(None, 1)
    assert as_engine(WithSettings("ots")).prepays_with_rates


def test_the_simulator_declares_its_behaviour_and_noise():
    engine = MonteCarloPricer(paths=256)
    assert (engine.behaviour, engine.speed, engine.is_rational) == (OTS(), None, False)
    book = Book(balance=100, rate=0.08, term_months=120)
    values = engine.replicates(lambda replica: replica.value(book, CURVE, MODEL).value[0])
    jackknife = np.std(values[1:]) * np.sqrt(len(values) - 2)
    assert jackknife == pytest.approx(simulate(book, CURVE, MODEL, paths=256).std_error[0])


def test_price_takes_a_pricer():
    simulated = price(LOAN, CURVE, MODEL, pricer=MonteCarloPricer(paths=64))
    assert simulated.oas == simulate(LOAN, CURVE, MODEL, paths=64).oas
    users = price(LOAN, CURVE, MODEL, pricer=Plain())
    assert users.value == price(LOAN, CURVE, MODEL, steps_per_year=12).value
    assert users.oas is None
    assert "no OAS" in users.notes[-1]


@pytest.mark.parametrize("keywords", [{"pricer": "lattice"}, {"pricer": Plain(), "threads": 1}])
def test_price_refuses_a_bad_pricer(keywords):
    with pytest.raises(InputError) as caught:
        price(LOAN, CURVE, MODEL, **keywords)
    assert caught.value.field == "pricer"
