"""The Basel Committee's shocks and traffic lights, and Kupiec's test."""

import numpy as np
import pytest

from bookrisk import Shocks, basel_zone, kupiec


def test_basels_worked_example():
    shocks, at = Shocks.of("JPY"), np.array(3.5)
    sizes = [1e4 * shocks.shift(name)(at) for name in ("short_up", "steepener", "flattener")]
    assert sizes == pytest.approx([41.7, 25.4, -1.6], abs=0.05)


def test_the_sizes_by_currency_and_year():
    assert Shocks.of("usd") == Shocks(0.02, 0.03, 0.0225)
    assert Shocks.of("USD", 2016) == Shocks(0.02, 0.03, 0.015)
    assert Shocks.of("EUR") == Shocks(0.0225, 0.035, 0.02)
    assert Shocks.of("GBP", 2016) == Shocks(0.025, 0.03, 0.015)


def test_the_sizes_of_the_eu():
    """Commission Delegated Regulation (EU) 2024/856, Annex, Part A."""
    assert Shocks.of("EUR", "eu") == Shocks(0.02, 0.025, 0.01)
    assert Shocks.of("RON", "eu") == Shocks.of("RON") == Shocks(0.035, 0.05, 0.025)
    assert Shocks.of("DKK", "eu") == Shocks(0.02, 0.025, 0.015)


def test_kupiec_and_the_basel_zones():
    assert kupiec(57, 1043, 0.95) == pytest.approx((0.46147, 0.49694), abs=5e-6)
    assert kupiec(0, 250).ratio == pytest.approx(-500 * np.log(0.99))
    assert list(map(basel_zone, range(12))) == 5 * ["green"] + 5 * ["yellow"] + 2 * ["red"]
