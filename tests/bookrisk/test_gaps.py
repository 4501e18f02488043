"""Duration and convexity gaps, and the trades that close them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import prepay as pp
from bookrisk import BankingBook, Gaps, close_with_hedges, gap, rebalance
from prepay.examples import tang_du

FLAT = pp.Curve.flat(0.04)
MODEL = pp.HullWhite(0.009, 0.03)
PLAIN = {"steps_per_year": 12}
MORTGAGE = pp.Loan(balance=100, rate=0.042, term_months=120, exercise="payment-dates")


def zero(months, **terms):
    return BankingBook(
        kind="bond", balance=100, rate=0.0, term_months=months, frequency=12, **terms
    )


def test_gaps_predict_the_change_in_equity():
    bank = BankingBook([MORTGAGE]) + zero(36, side="liability").replace(balance=90)
    gaps, shift = gap(bank, FLAT, MODEL), 0.0025
    assert gaps.effective_duration.assets == pytest.approx(
        pp.greeks(MORTGAGE, FLAT, MODEL).duration
    )
    assert (
        gaps.traditional_duration.liabilities,
        gaps.traditional_convexity.liabilities,
    ) == pytest.approx((3, 9))
    moved = gap(bank, FLAT.shifted(shift), MODEL).value.gap - gaps.value.gap
    predicted = -gaps.effective_duration.gap * shift + gaps.effective_convexity.gap * shift**2 / 2
    assert moved == pytest.approx(gaps.value.assets * predicted)


def test_the_traditional_duration_of_a_floater_is_its_next_reset():
    bank = BankingBook(
        balance=100, term_months=120, frequency=2, reset_months=6, pass_through=[1, 0.2]
    )
    found = gap(bank, FLAT).positions()
    assert list(found["traditional_duration"]) == pytest.approx([0.5, 0.5])
    assert found["effective_duration"][0] == pytest.approx(0.5, abs=1e-5)
    assert found["effective_duration"][1] > 3


def test_the_hedges_close_the_gaps_when_they_are_added():
    trades = close_with_hedges(gap(MORTGAGE, FLAT, MODEL), FLAT, MODEL)
    held = zip([pp.Swap("10Y"), pp.Swaption("1Y", "10Y")], trades.change, strict=True)
    after = gap(BankingBook(MORTGAGE).hedged(held), FLAT, MODEL)
    assert (after.effective_duration.gap, after.effective_convexity.gap) == pytest.approx(
        (0, 0), abs=1e-6
    )


@settings(max_examples=20)
@given(
    st.lists(st.floats(0.05, 1), min_size=4, max_size=4),
    st.lists(st.floats(0, 1), min_size=4, max_size=4),
)
def test_a_rebalancing_is_found_whenever_there_is_one(held, wanted):
    """The assets are given the figures of some other mix of the four liabilities."""
    years, mix = np.array([0.5, 2, 5, 10]), (np.array(wanted) ** 3 + 1e-4)
    mix *= sum(held) / mix.sum()
    gaps = Gaps.from_figures(
        [5, *-np.array(held)],
        duration=[mix @ years / 5, *years],
        convexity=[mix @ years**2 / 5, *years**2],
    )
    found = rebalance(gaps, close="both")
    assert found.after.min() >= 0
    assert found.change.sum() == pytest.approx(0, abs=1e-7)
    assert found.after @ np.array([years, years**2]).T == pytest.approx(
        [mix @ years, mix @ years**2]
    )
    assert np.sum(found.change**2 / held) <= np.sum((mix - held) ** 2 / held) + 1e-7


def test_gaps_that_cannot_be_closed_or_measured():
    with pytest.raises(pp.InputError, match="no shift among these 2"):
        rebalance(tang_du.printed())
    with pytest.raises(pp.InputError, match='Did you mean "cash"'):
        rebalance(tang_du.printed(), ["csh"])
    with pytest.raises(pp.InputError, match="hedges alone"):
        gap(BankingBook(kind="swap", balance=100, term_months=12), FLAT)


def test_liabilities_alone_have_their_gaps_per_unit_of_themselves():
    owed = zero(36, side="liability")
    gaps = gap(owed, FLAT)
    assert gaps.traditional_duration == pytest.approx((0, 3, -3))
    assert gaps.value == pytest.approx(100 * np.exp(-0.12) * np.array([0, 1, -1]))
    assert "per unit of its liabilities" in gaps.notes[0]
    (notional,) = close_with_hedges(gaps, FLAT, close="duration").change
    hedged = gap(owed.hedged({pp.Swap("10Y"): notional}), FLAT)
    assert hedged.effective_duration == pytest.approx((0, 3, 0), abs=1e-4)


def test_a_bump_passes_a_lognormal_floor_without_a_jump():
    loan = pp.Loan(balance=100, rate=0.02, term_months=120, lockout_months=12)
    above, below = (
        gap(loan, pp.Curve.from_zero_rates([1, 10], [first, 0.02]), pp.Lognormal(0.2), **PLAIN)
        for first in (0.00251, 0.00249)
    )
    assert (len(above.notes), len(below.notes)) == (0, 1)
    assert below.effective_duration == pytest.approx(above.effective_duration, abs=0.03)
    pinned_share = 0.1  # no bound is known for a second difference across the floor
    assert below.effective_convexity == pytest.approx(above.effective_convexity, rel=pinned_share)


def test_at_oas_holds_the_market_price(cli, write):
    write("b.csv", "kind,balance,rate,term_months,market_price\nbond,200,5%,60,90\ncash,10,,,\n")
    write("c.csv", "tenor,zero_rate\n1Y,4%\n")
    frame = cli(
        "gap b.csv --curve c.csv --at-oas --prepayment cpr:9% --positions --format csv"
    ).frame()
    assert list(frame["value"]) == pytest.approx([180, 10])


def test_the_gaps_are_shown_where_the_usual_hedges_cannot_be_priced(cli, write):
    write("b.csv", "balance,rate,term_months\n100,3%,12\n")
    write("c.csv", "tenor,zero_rate\n2Y,4%\n10Y,0.1%\n")
    result = cli("gap b.csv --curve c.csv --vol 18%")
    assert "effective duration" in result.stdout
    assert "No trades are shown" in result.stderr


def test_a_book_without_assets_has_no_leverage():
    assert Gaps.from_figures([-90], duration=2).leverage is None
    assert Gaps.from_figures([100, -90], duration=2).leverage == 0.9
