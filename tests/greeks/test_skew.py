"""Quotes away from the money, and the shift that they imply."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

import prepay as pp
from greeks.jamshidian import HullWhiteOptions
from greeks.quotes import MarketFormulas, QuotedOption
from lattice.european import EuropeanOptions

from cases import CURVE, HULL_WHITE, MODELS, model_name
from peers import flat_curve, quantlib_swaption

FLAT = pp.Curve.flat(0.03)
OFFSETS = [-0.015, -0.005, 0.0, 0.005, 0.015]
MATRIX = [
    pp.VolQuote(expiry, tenor, 0.009, offset=offset)
    for expiry in ("3M", 1, 5, 20)
    for tenor in ("6M", 2, 10.25)
    for offset in OFFSETS
]
CAPS = [pp.VolQuote(0, 3, 0.009, instrument="cap", strike=strike) for strike in (0.03, 0.05)]


def displaced(shift, kind="normal", rate=0.03, spans=((1, 1), (2, 2), (1, 5))):
    """QuantLib's quotes of a swap rate that is lognormal with this shift, and moves by 80 bp."""
    quotes = []
    for expiry, tenor in spans:
        forward = pp.Swaption(expiry, tenor).fixed_rate(pp.Curve.flat(rate))
        deviation = 0.008 / (rate + shift) * expiry**0.5
        for strike in forward + np.array(OFFSETS):
            terms = ql.Option.Call, strike, forward
            price = ql.blackFormula(*terms, deviation, 1.0, shift)
            vol = ql.bachelierBlackFormulaImpliedVol(*terms, expiry, price)
            if kind == "black":
                vol = ql.blackFormulaImpliedStdDev(*terms, price, 1, 0, 0.3, 1e-12) / expiry**0.5
            quotes.append(pp.VolQuote(expiry, tenor, vol, kind, strike=strike))
    return quotes


@pytest.mark.parametrize(
    ("shift", "kind", "rate"),
    [(0.0, "black", 0.03), (0.02, "normal", 0.03), (0.05, "black", 0.03), (0.03, "normal", -0.002)],
)
def test_recovers_the_shift_of_quantlibs_displaced_quotes(shift, kind, rate):
    fit = pp.calibrate(displaced(shift, kind, rate), pp.Curve.flat(rate))
    # A swap rate is only nearly as lognormal as the short rate, so the two shifts differ a little.
    assert fit.model.shift == approx(shift, abs=0.002)
    assert np.abs(fit.relative_misses).max() < 0.02


def test_recovers_black_karasinski_from_the_engines_own_prices():
    model = pp.BlackKarasinski(0.16, 0.06, shift=0.015)
    quoted = [QuotedOption(quote, CURVE) for quote in MATRIX[15:45]]
    prices = pp.instrument_values([each.options[0] for each in quoted], CURVE, model)
    vols = MarketFormulas(quoted).implied_vols(prices)
    quotes = [replace(each.quote, vol=vol) for each, vol in zip(quoted, vols, strict=True)]
    fit = pp.calibrate(quotes, CURVE, model.name).model
    assert [fit.vol, fit.mean_reversion, fit.shift] == approx([0.16, 0.06, 0.015], rel=0.01)


def test_recovers_hull_white_from_quantlibs_swaptions_at_any_strike():
    curve, quotes = flat_curve(0.03), []
    for tenor, strike in [(2, 0.02), (2, 0.045), (10, 0.015), (10, 0.04)]:
        swaption = quantlib_swaption(0.03, 24, 12 * tenor, strike, True)
        swaption.setPricingEngine(ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.07, 0.011)))
        vol = swaption.impliedVolatility(swaption.NPV(), curve, 0.01, 1e-12, 99, 1e-4, 1, ql.Normal)
        days = ql.Actual365Fixed().yearFraction(curve.referenceDate(), swaption.exercise().date(0))
        quotes.append(pp.VolQuote(2, tenor, vol * np.sqrt(days / 2), strike=strike))
    model = pp.calibrate(quotes, FLAT, pp.HullWhite).model
    assert [model.vol, model.mean_reversion] == approx([0.011, 0.07], rel=1e-4)


@pytest.mark.parametrize(
    "curve", [CURVE, pp.Curve.from_swap_rates([1, 9], [0.04, 0.045], kind="sofr", date=CURVE.date)]
)
def test_one_lattice_gives_the_closed_forms_volatilities(curve):
    quoted = [QuotedOption(quote, curve) for quote in MATRIX + CAPS]
    rights = [option.right(curve) for each in quoted for option in each.options]
    formulas = MarketFormulas(quoted)
    ours, exact = (
        formulas.implied_vols(np.bincount(formulas.rows, way(rights, curve).values(HULL_WHITE)))
        for way in (EuropeanOptions, HullWhiteOptions)
    )
    assert ours == approx(exact, rel=1e-3)


@pytest.mark.parametrize("model", MODELS, ids=model_name)
def test_one_lattice_gives_the_engines_prices(model):
    options = [QuotedOption(quote, CURVE).options[0] for quote in MATRIX[::7]]
    values = EuropeanOptions([each.right(CURVE) for each in options], CURVE).values(model)
    assert values == approx(pp.instrument_values(options, CURVE, model), abs=1e-5)


def test_a_shifted_black_quote_is_quantlibs():
    option = QuotedOption(pp.VolQuote(2, 5, 0.2, "black", strike=-0.001, shift=0.02), FLAT)
    price = ql.blackFormula(ql.Option.Put, -0.001, option.forward, 0.2 * 2**0.5, 1.0, 0.02)
    assert option.price(0.2) == approx(option.annuities[0] * price)


def test_a_shift_is_held_if_it_is_given_or_the_quotes_cannot_show_it():
    quotes = displaced(0.02)
    assert pp.calibrate(quotes, FLAT, shift=0.0).model.shift == 0
    fit = pp.calibrate(quotes[::5], FLAT)
    assert fit.model.shift == 0
    assert "not fitted" in fit.notes[0]


def test_flat_normal_quotes_ask_for_a_normal_model():
    fit = pp.calibrate([pp.VolQuote(1, 5, 0.009, offset=offset) for offset in OFFSETS], FLAT)
    assert "hull-white" in fit.notes[0]


def test_a_remote_quote_takes_no_part():
    quotes = [pp.VolQuote("1M", 5, 0.009), pp.VolQuote("1M", 5, 0.012, offset=0.03)]
    fit = pp.calibrate(quotes, FLAT, "normal")
    assert fit.relative_misses == approx([0, -0.25], abs=0.01)
    assert "no part" in fit.notes[0]
    with pytest.raises(pp.CalibrationError, match="unit"):
        pp.calibrate([pp.VolQuote(1, 5, 0.009, offset=0.5)], FLAT)


@pytest.mark.filterwarnings("ignore::prepay.InputNote")
@pytest.mark.parametrize(
    ("text", "strike", "offset"),
    [
        ("expiry,tenor,strike,vol\n1Y,5Y,3.5%,90bp", 0.035, None),
        ("expiry,tenor,strike,vol\n1Y,5Y,3.5,90bp", 0.035, None),
        ("expiry,tenor,strike,vol\n1Y,5Y,ATM,90bp", None, None),
        ("expiry,tenor,offset,vol\n1Y,5Y,-50,90bp", None, -0.005),
        ("expiry,tenor,offset,vol\n1Y,5Y,+50bp,90bp", None, 0.005),
        ("expiry,tenor,Strike offset (bp),vol\n1Y,5Y,5,90bp", None, 0.0005),
        ("offset,expiry,5Y\n-0.01,1Y,90bp", None, -0.01),
    ],
)
def test_strikes_in_files(write, text, strike, offset):
    (quote,) = pp.read_quotes(write("q.csv", text))
    assert (quote.strike, quote.offset, quote.vol) == (strike, offset, 0.009)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expiry,tenor,offset,vol\n1Y,5Y,0.5,90bp", "line 2, offset.*needs a unit"),
        ("expiry,tenor,strike,vol\n1Y,5Y,-100,90bp", "line 2, strike.*needs a unit"),
        ("expiry,tenor,strike,vol\n1Y,5Y,+50bp,90bp", "line 2, strike.*offset"),
        ("expiry,tenor,strike,offset,vol\n1Y,5Y,3%,5bp,90bp", "line 2, offset.*twice"),
    ],
)
def test_bad_strikes_in_files(write, text, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_quotes(write("q.csv", text))


def test_the_command_fits_and_saves_the_shift(cli, write):
    rows = [f"{x.expiry}Y,{x.tenor}Y,{x.strike},{x.vol}" for x in displaced(0.02)]
    write("q.csv", "\n".join(["expiry,tenor,strike,normal_vol", *rows]))
    write("flat.csv", "tenor,zero_rate\n10Y,3%")
    line = "calibrate q.csv --curve flat.csv"
    assert cli(f"{line} --save m.json --format csv").frame().offset[:5].tolist() == approx(OFFSETS)
    assert pp.read_model("m.json").shift == approx(0.02, abs=0.002)
    assert "shift 1%" in cli(f"{line} --shift 1%").stdout
