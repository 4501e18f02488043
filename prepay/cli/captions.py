"""Lines and rows that say what a table of loans is about."""

from collections.abc import Iterator

import numpy as np

from loanbook import Book
from montecarlo import MonteCarloPricer
from prepay.cli.flags import Engine
from prepay.cli.flags.engine import Lattice
from termstructure import Curve, ShortRateModel, TwoFactorHJM
from termstructure.arrays import Bools

_QUOTES = {"par": "par yields", "zero": "zero rates", "discount": "discount factors"}


def describe_vol(model: ShortRateModel, vol: float) -> str:
    """A volatility in the model's usual unit."""
    return f"{vol * 100:.4g}%" if model.vol_unit == 0.01 else f"{vol * 1e4:.4g} bp"


def describe_model(model: ShortRateModel) -> str:
    """A model and its parameters."""
    if isinstance(model, TwoFactorHJM):
        return f"hjm, σ1 {model.sigma1:.3%}, κ {model.kappa:.4g}, σ2 {model.sigma2:.3%}"
    vols = model.vol_curve.vols
    span = " to ".join(describe_vol(model, vol) for vol in sorted({min(vols), max(vols)}))
    parts = {
        f"{model.name}, volatility {span}": True,
        f"mean reversion {model.mean_reversion * 100:.4g}%": not model.is_binomial,
        f"shift {model.shift * 100:.4g}%": model.shift,
    }
    return ", ".join(part for part, applies in parts.items() if applies)


def describe(curve: Curve, model: ShortRateModel, engine: Lattice) -> str:
    """The market and the settings behind a result."""
    parts: dict[str, object] = {
        describe_model(model): True,
        f"prepayment {engine.prepayment}": engine.prepayment,
        f"{engine.steps_per_year} steps a year": engine.steps_per_year,
    }
    if isinstance(engine, Engine) and engine.is_simulated:
        parts = {describe_model(model): True, **_simulator(engine, model)}
    quotes = (
        _QUOTES[curve.kind]
        if curve.kind == "discount"
        else f"{curve.compounding} {_QUOTES[curve.kind]}"
    )
    return (
        f"Curve: {quotes}{f' of {curve.date}' if curve.date else ''}\n"
        f"Model: {', '.join(part for part, applies in parts.items() if applies)}"
    )


def _simulator(engine: Engine, model: ShortRateModel) -> dict[str, object]:
    settings = MonteCarloPricer(**engine.simulator())
    sampling, spread = settings.sampling, settings.loan_spread(model)
    return {
        f"prepayment {engine.prepayment or engine.behaviour}": engine.behaviour,
        f"refinancing at {engine.refinancing_tenor} {spread * 1e4:+g} bp": settings.behaviour,
        f"{str(settings.strip).upper()} strip": settings.strip,
        f"{sampling.sampler} sampler, seed {sampling.seed}": True,
    }


def total_rows(book: Book) -> Iterator[tuple[str, Bools, bool]]:
    """Each row of totals: its label, its loans, and whether they are all on one side."""
    is_asset = book.sign > 0
    is_mixed = bool(is_asset.any() and not is_asset.all())
    if is_mixed:
        yield "Assets", is_asset, True
        yield "Liabilities", ~is_asset, True
    yield "Total", np.ones(len(book), np.bool_), not is_mixed
