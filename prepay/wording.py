"""Counts, curves and models in words, for the command line, the charts and the report."""

from collections.abc import Mapping

from termstructure import Curve, ShortRateModel, TwoFactorHJM
from termstructure.swaps import SWAP_MARKETS
from termstructure.units import format_tenor

QUOTES = {"par": "par yields", "zero": "zero rates", "discount": "discount factors"}
QUOTES |= {kind: f"{market.name} swap rates" for kind, market in SWAP_MARKETS.items()}


def count_of(count: int, thing: str) -> str:
    """Return a count with its noun, such as `1 loan` or `2,000 loans`."""
    return f"{count:,} {thing}{'s' * (count != 1)}"


def join_applicable(phrases: Mapping[str, object]) -> str:
    """Return the phrases whose condition holds, with commas between."""
    return ", ".join(phrase for phrase, applies in phrases.items() if applies)


def describe_quotes(curve: Curve) -> str:
    """Return what a curve was built from, such as `semiannual par yields`."""
    return f"{curve.compounding} " * (curve.kind in ("par", "zero")) + QUOTES[curve.kind]


def describe_vol(model: ShortRateModel, vol: float) -> str:
    """Return a volatility in the model's usual unit."""
    return f"{vol * 100:.4g}%" if model.vol_unit == 0.01 else f"{vol * 1e4:.4g} bp"


def describe_model(model: ShortRateModel, *, by_tenor: bool = False) -> str:
    """Return a model and its parameters.

    Volatilities that differ are a range, or else `by_tenor`.
    """
    if isinstance(model, TwoFactorHJM):
        return f"hjm, σ1 {model.sigma1:.3%}, κ {model.kappa:.4g}, σ2 {model.sigma2:.3%}"
    parts = {
        f"{model.name}, volatility {_each_vol(model) if by_tenor else _range(model)}": True,
        f"mean reversion {model.mean_reversion * 100:.4g}%": model.has_mean_reversion,
        f"shift {model.shift * 100:.4g}%": model.shift,
    }
    return join_applicable(parts)


def _range(model: ShortRateModel) -> str:
    vols = model.vol_curve.vols
    return " to ".join(describe_vol(model, vol) for vol in sorted({min(vols), max(vols)}))


def _each_vol(model: ShortRateModel) -> str:
    sizes = [describe_vol(model, vol) for vol in model.vol_curve.vols]
    if len(set(sizes)) == 1:
        return sizes[0]
    pairs = zip(sizes, model.vol_curve.tenors, strict=True)
    return ", ".join(f"{size} at {format_tenor(tenor)}" for size, tenor in pairs)
