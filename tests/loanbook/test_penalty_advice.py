"""A penalty that is refused gets advice that leads to the right one."""

import pytest

from loanbook.penalty import Penalty, as_penalty
from termstructure import InputError


@pytest.mark.parametrize(
    ("given", "advised", "meant"),
    [
        ("106-104-102", "6-4-2%", Penalty.step_down([0.06, 0.04, 0.02])),
        ("102.5%-100%", "2.5-0%", Penalty.step_down([0.025, 0])),
        ("102", "2%", Penalty.flat(0.02)),
        (102, "2%", Penalty.flat(0.02)),
        ("2", "2%", Penalty.flat(0.02)),
    ],
)
def test_the_advised_spelling_is_what_was_meant(given, advised, meant):
    with pytest.raises(InputError, match=f"Write {advised}"):
        as_penalty(given)
    assert as_penalty(advised) == meant


@pytest.mark.parametrize("given", ["500", "500%", 500, "500-300", "2% cap:5000"])
def test_money_is_not_taken_for_percent(given):
    with pytest.raises(InputError, match=r"too much for a share.*money is written fee:"):
        as_penalty(given)
