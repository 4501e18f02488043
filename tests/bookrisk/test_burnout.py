"""With paths and prices from one model and no spread, a pool's mean discounted loss is zero."""

import pytest

import prepay as pp

CURVE, MODEL = pp.Curve.flat(0.04), pp.HullWhite(0.01, 0.05)
SAME_MODEL = pp.TwoFactorHJM(0.01, 0.05, 0.0)
POOL = pp.Loan(balance=100, rate=0.075, term_months=120, age_months=36)


def losses(pricer, pool=POOL, **keywords):
    """Losses per 100, by default over six months."""
    keywords = {"horizon": "6m", "paths": 512} | keywords
    return pp.value_at_risk(pool, CURVE, MODEL, hjm=SAME_MODEL, pricer=pricer, **keywords)


def simulator(prepayment, paths=256):
    return pp.MonteCarloPricer(prepayment=prepayment, paths=paths, threads=1)


@pytest.mark.parametrize("prepayment", ["s-curve:active=50%,passive=0.05", "us-mortgage"])
def test_classes_on_the_lattice(prepayment):
    result = losses(pp.LatticePricer(prepayment=prepayment, threads=1))
    assert abs(result.losses.mean()) < 0.005


@pytest.mark.slow
def test_a_market_formula_is_weighed_at_the_rates_of_the_path():
    pool = POOL.book.replace(penalty="interest-differential", rate=0.065)
    result = losses(pp.LatticePricer(prepayment="s-curve", threads=1), pool)
    assert abs(result.losses.mean()) < 0.005


@pytest.mark.parametrize(
    "prepayment",
    [
        "schwartz-torous",
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ("schwartz-torous:lag_months=3", "sherris", "s-curve:passive=0.05")
        ),
    ],
)
@pytest.mark.slow
def test_the_simulator_starts_from_the_state_of_the_path(prepayment):
    assert abs(losses(simulator(prepayment), horizon="4m").losses.mean()) < 0.03


def test_a_strip_is_not_followed_along_paths():
    with pytest.raises(pp.InputError, match="strip: along paths"):
        losses(pp.LatticePricer(prepayment="s-curve", strip="io"))
