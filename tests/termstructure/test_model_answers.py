"""What a model says about itself, so that no caller has to ask what it is."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import termstructure as ts
from termstructure.models import MODELS, RateMap
from termstructure.simulated_models import SIMULATED_MODELS

FLAGS = {
    "lognormal": (True, True),
    "normal": (False, True),
    "hull-white": (False, False),
    "black-karasinski": (True, False),
    "cir": (False, False),
    "hjm": (False, False),
    "sherris-normal": (False, True),
    "sherris-lognormal": (True, True),
    "sherris-mean-reverting": (True, False),
}


@pytest.mark.parametrize("name", FLAGS)
def test_the_released_flags_agree_with_the_answers(name):
    kind = (MODELS | SIMULATED_MODELS)[name]
    assert (kind.is_lognormal, kind.is_binomial) == FLAGS[name]
    assert (kind.rate_map.has_floor, not kind.has_mean_reversion) == FLAGS[name]
    assert kind.typical_vol() * kind.vol_scale(0.04) == pytest.approx(0.008, abs=0.001)


def test_a_users_model_may_state_only_the_flags():
    @dataclass(frozen=True)
    class Mine(ts.ShortRateModel):
        name = "mine"
        is_lognormal = is_binomial = True

    model = Mine(0.2, shift=0.01)
    assert (model.rate_map, model.vol_is_term, model.floor) == (RateMap.EXPONENTIAL, True, -0.01)


def test_absolute_volatility():
    assert ts.Lognormal(0.2, shift=0.01).absolute_vol(0.04) == pytest.approx(0.01)
    assert ts.Lognormal(0.2).absolute_vol(-0.01) == 0
    # Tang and Du's 0.041 moves a rate of 6% by 100 bp.
    assert ts.ExtendedCIR(0.041, 0.1).absolute_vol(0.06) == pytest.approx(0.01, abs=5e-5)


def test_rate_maps():
    state = np.array([0.5])
    rates = [rule.rates(0.04, rule.shapes(state), 0.01)[0] for rule in RateMap]
    assert rates == pytest.approx([0.54, 0.04 * math.exp(0.5) - 0.01])
