import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

import prepay as pp
from greeks.quotes import QuotedOption

from cases import CURVE, MODELS, model_name
from conftest import ROOT
from peers import BASIS, flat_curve, quantlib_cap, quantlib_swaption

FLAT = pp.Curve.flat(0.045)
SPANS = [(1, 2), (1, 10), (3, 2), (3, 10), (5, 5)]


def quotes_of(model, spans=SPANS, kind="normal"):
    """The model's own quotes, from the lattice."""
    blank = [pp.VolQuote(expiry, tenor, 0.05, kind) for expiry, tenor in spans]
    prices = pp.instrument_values([quote.contract for quote in blank], CURVE, model)
    return [
        replace(quote, vol=QuotedOption(quote, CURVE).implied_vol(price))
        for quote, price in zip(blank, prices, strict=True)
    ]


@pytest.mark.parametrize(
    ("kind", "theirs"), [("normal", ql.Normal), ("black", ql.ShiftedLognormal)]
)
def test_recovers_hull_white_from_quantlibs_swaptions(kind, theirs):
    curve, quotes = flat_curve(0.045), []
    for expiry, tenor in SPANS:
        swaption = quantlib_swaption(0.045, 12 * expiry, 12 * tenor, FLAT.par_yield(1), True)
        swaption.setPricingEngine(ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.07, 0.011)))
        vol = swaption.impliedVolatility(swaption.NPV(), curve, 0.05, 1e-12, 200, 1e-7, 4.0, theirs)
        # QuantLib's implied volatility counts time in years of 365 days.
        days = ql.Actual365Fixed().yearFraction(curve.referenceDate(), swaption.exercise().date(0))
        quotes.append(pp.VolQuote(expiry, tenor, vol * np.sqrt(days / expiry), kind))
    result = pp.calibrate(quotes, FLAT, pp.HullWhite)
    assert [result.model.vol, result.model.mean_reversion] == approx([0.011, 0.07], rel=1e-4)
    assert np.abs(result.relative_misses).max() < 1e-5


@pytest.mark.parametrize(
    ("kind", "vol", "engine"),
    [("normal", 0.009, ql.BachelierCapFloorEngine), ("black", 0.2, ql.BlackCapFloorEngine)],
)
def test_cap_quotes_against_quantlib(kind, vol, engine):
    ours = QuotedOption(pp.VolQuote(0, "5Y", vol, kind, "cap"), FLAT)
    cap = quantlib_cap(0.045, 60, ours.strike)
    model = ql.Normal if kind == "normal" else ql.ShiftedLognormal
    flat = ql.ConstantOptionletVolatility(0, ql.NullCalendar(), ql.Unadjusted, vol, BASIS, model)
    cap.setPricingEngine(engine(flat_curve(0.045), ql.OptionletVolatilityStructureHandle(flat)))
    assert ours.price(vol) == approx(cap.NPV(), rel=1e-10)
    fitted = pp.calibrate([ours.quote], FLAT, "hull-white", mean_reversion=0.04).model
    cap.setPricingEngine(
        ql.AnalyticCapFloorEngine(ql.HullWhite(flat_curve(0.045), 0.04, fitted.vol))
    )
    assert ours.price(vol) == approx(cap.NPV(), rel=1e-7)


@pytest.mark.parametrize("model", MODELS, ids=model_name)
def test_recovers_each_models_parameters(model):
    fitted = pp.calibrate(quotes_of(model, kind="black"), CURVE, model.name).model
    assert fitted.vol == approx(model.vol, rel=2e-3)
    assert fitted.mean_reversion == approx(model.mean_reversion, abs=5e-4)


@pytest.mark.parametrize(
    "model",
    [
        pp.HullWhite(pp.VolCurve([0.5, 2, 4], [0.012, 0.009, 0.01]), 0.06),
        pp.Lognormal(pp.VolCurve([1, 3, 5], [0.24, 0.21, 0.2])),
    ],
    ids=model_name,
)
def test_recovers_a_volatility_by_tenor(model):
    fitted = pp.calibrate(quotes_of(model), CURVE, model.name, by_tenor=True).model
    assert fitted.vol.tenors == model.vol.tenors
    assert fitted.vol.vols == approx(model.vol.vols, rel=5e-3)
    assert fitted.mean_reversion == approx(model.mean_reversion, abs=1e-3)


@pytest.mark.parametrize(
    ("quotes", "curve", "model", "message"),
    [
        ([(1, 5, 0.01)], FLAT, "hull-white", "1 quote cannot fix 2 parameters.*--mean-reversion"),
        ([(1, 5, 0.01), (1, 5, 0.011)], FLAT, "hull-white", "looks like one in volatility"),
        ([(1, 1, 0.05), (1, 30, 0.0001)], FLAT, "hull-white", "upper limit.*worst miss"),
        ([(5, 5, 0.09)], FLAT, "lognormal", "upper limit.*5Yx5Y"),
        ([(1, 5, 0.2, "black")], pp.Curve.flat(-0.002), "normal", "Quote normal volatilities"),
        ([(1, 5, 0.005)], pp.Curve.flat(-0.002), "lognormal", "--shift"),
    ],
)
def test_a_failed_fit_says_why(quotes, curve, model, message):
    with pytest.raises(pp.InputError, match=message):
        pp.calibrate([pp.VolQuote(*quote) for quote in quotes], curve, model)


def test_a_cap_strip_gives_no_sawtooth():
    strip = {1: 90, 2: 100, 3: 102, 5: 100, 7: 97, 10: 94}
    quotes = [pp.VolQuote(0, tenor, vol / 1e4, instrument="cap") for tenor, vol in strip.items()]
    result = pp.calibrate(quotes, CURVE, "hull-white", by_tenor=True, mean_reversion=0.03)
    assert np.abs(result.relative_misses).max() < 1e-4
    # Knots at the expiries swing between 0 and 270 bp.
    assert 0.008 < min(result.model.vol.vols) < max(result.model.vol.vols) < 0.014


def test_a_poor_fit_is_noted():
    result = pp.calibrate([pp.VolQuote(1, 2, 0.005), pp.VolQuote(1, 20, 0.009)], FLAT, "hull-white")
    assert result.model.mean_reversion == 0
    assert "negative" in result.notes[0]
    assert "worst miss" in result.notes[1]


@pytest.mark.parametrize(
    "model",
    [
        *MODELS,
        pp.BlackKarasinski(pp.VolCurve([1, 5], [0.3, 0.2]), 0.1, shift=0.02, node_compounding=12),
    ],
)
def test_model_files_round_trip(model, tmp_path):
    pp.save_model(model, tmp_path / "model.json")
    assert pp.read_model(tmp_path / "model.json") == model


def test_version_1_model_files_open():
    model = pp.read_model(ROOT / "tests" / "stored" / "model-v1.json")
    assert model == pp.BlackKarasinski(pp.VolCurve([1, 5], [0.3, 0.2]), 0.1, shift=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Upgrade"),
        ({"format": "other"}, "not a model file"),
        ({"vol": "high"}, "m.json, vol"),
        ({"shfit": 0}, 'Did you mean "shift"'),
    ],
)
def test_bad_model_files(write, change, message):
    pp.save_model(MODELS[0], "m.json")
    write("m.json", json.dumps(json.loads(Path("m.json").read_text()) | change))
    with pytest.raises(pp.InputError, match=message):
        pp.read_model("m.json")


@pytest.mark.filterwarnings("ignore::prepay.InputNote")
@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("expiry,tenor,vol\n6M,10Y,90bp", None, (0.5, 10, 0.009, "normal", "swaption")),
        ("expiry,tenor,vol\n6M,10Y,0.22", None, (0.5, 10, 0.22, "black", "swaption")),
        ("expiry,tenor,black_vol\n6M,10Y,22", None, (0.5, 10, 0.22, "black", "swaption")),
        ("expiry,10Y\n1Y,0.5", "normal", (1, 10, 0.005, "normal", "swaption")),
        ("tenor,vol\n5Y,22%", None, (0, 5, 0.22, "black", "cap")),
        ("Expiry,2Y,10Y\n1Mo,,95", None, (1 / 12, 10, 0.0095, "normal", "swaption")),
        (",10Y\n1Yr,30", "normal", (1, 10, 0.003, "normal", "swaption")),
    ],
)
def test_quote_files(write, text, kind, expected):
    (quote,) = pp.read_quotes(write("q.csv", text), kind=kind)
    frame = pp.Calibration(MODELS[0], (quote,), np.zeros(1), ()).to_frame()
    assert tuple(frame.loc[0, ["expiry", "tenor", "market_vol", "kind", "instrument"]]) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expiry,10Y\n1Y,30", "line 2, 10Y.*--quote-kind"),
        ("expiry,tenor,vol\n1Y,5Y,90bp\n2Y,5Y,-5bp", "line 3, vol"),
        ("expiry,tenor,vol\nsoon,5Y,90bp", "line 2, expiry"),
        ("expiry,tenor,vol\n,5Y,90bp", "line 2, expiry"),
        ("expiry,10Y\n1Y,0.85", "line 2, 10Y.*--quote-kind"),
        ("swap tenor,1Y\n10Y,85bp", "must hold the expiries"),
        ("a,b\n1,2", 'no column "tenor"'),
    ],
)
def test_bad_quote_files(write, text, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_quotes(write("q.csv", text))
