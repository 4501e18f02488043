"""The bank in Kiyama and others, "Interest Rate Risk of Banking Accounts", in billions of yen.

Their curve is only in a figure, so `curve` is a guess at the end of 1995. `tables` works out their
Tables 1 to 7, which takes a minute or two.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bookrisk import BankingBook, ShortPrime
from bookrisk.book.indices import MarketRate
from bookrisk.var import ValueAtRisk, value_at_risk
from lattice import LatticePricer
from loanbook import Book, CPRVector, LogLogistic, Valuation
from loanbook.behaviour.kiyama import BASELINES, SHAPE, Kiyama
from prepay.examples import yoshifuji
from termstructure import Curve, ShortRateModel, TwoFactorHJM
from termstructure.arrays import Floats

TOTAL = 30_000.0
HJM = TwoFactorHJM(4.56e-5 * 12**1.5, 6.32e-2 * 12, 4.04e-5 * 12**1.5)
"""The printed parameters have no unit. They are read as monthly, and stated here by the year."""

BETAS = (Kiyama.beta1, Kiyama.beta2, Kiyama.beta3)

SHORT_PRIME = ShortPrime(spread=0.0102)
"""Its distance from the market is not printed. This was fitted to Appendix Table 3's PV0, 269.2."""

# Each row has an id, kind, index, term and months between resets, then its percentage of the total
# in Appendix Table 2 and in Appendix Table 4.
_PRODUCTS = [
    ("short-term loans", "loan", "short-prime", 6, None, 20, 0),
    ("6-month loans", "loan", "market", 6, None, 5, 80),
    ("loans at short prime", "floating", "short-prime", 36, 6, 25, 0),
    ("loans at long prime", "floating", "long-prime", 36, 6, 5, 0),
    ("2-year loans", "loan", "market", 24, None, 5, 5),
    ("5-year loans", "loan", "market", 60, None, 5, 5),
    ("housing loans at short prime", "floating", "short-prime", 84, 6, 5, 0),
    ("housing loans, fixed", "loan", "market", 60, None, 5, 5),
    ("overdrafts", "overdraft", "short-prime", None, 1, 20, 0),
    ("demand deposits", "non-maturity", "market", None, 1, -20, 0),
    ("6-month deposits", "deposit", "market", 6, None, -25, -45),
    ("1-year deposits", "deposit", "market", 12, None, -35, -35),
    ("3-year deposits", "deposit", "market", 36, None, -10, -10),
    ("floating deposits", "floating", "market", 36, 6, -5, -5),
]
_PREPAYING = ("housing loans, fixed", "1-year deposits", "3-year deposits")


def curve() -> Curve:
    """Return made-up continuous zero rates, like those of the yen at the end of 1995.

    The forward rates are smooth. Ones that jump at each tenor would decide how the short prime
    rate's revisions are rounded, and with that much of the risk.
    """
    rates = np.array([0.5, 0.7, 1.3, 1.9, 2.86, 3.2, 3.45]) / 100
    return Curve.from_zero_rates(["3M", 1, 2, 3, 5, 7, 10], rates, interpolation="monotone-cubic")


def book(*, administered: bool = True, rollover: float = 1.0, linkage: float = 0.2) -> BankingBook:
    """Appendix Table 2, or without `administered` rates Appendix Table 4.

    Cash and current deposits, which bear no interest and cancel, are left out as in the paper.

    Args:
        rollover: The share of each maturing position that is renewed.
        linkage: The share of the market rate that demand deposits get.
    """
    names = ["id", "kind", "index", "term_months", "reset_months", "basic", "plain"]
    table = pd.DataFrame(_PRODUCTS, columns=names)
    table["share"] = table["basic" if administered else "plain"]
    table = table[table["share"] != 0]
    never_matures = table["term_months"].isna()
    terms: dict[str, Any] = {name: table[name].tolist() for name in names[:5]}
    return BankingBook(
        **terms,
        balance=TOTAL * table["share"].abs() / 100,
        side=np.where(table["share"] > 0, "asset", "liability"),
        frequency=np.where(never_matures, 12, 2),
        repayment="bullet",
        exercise=np.where(table["id"].isin(_PREPAYING), "payment-dates", "none"),
        prepays=table["id"].isin(_PREPAYING).astype(float),
        pass_through=np.where(table["kind"] == "non-maturity", linkage, 1.0),
        rollover=np.where(never_matures, 1.0, rollover),
        projection="stepwise",
        indices={"short-prime": SHORT_PRIME},
    )


@dataclass(frozen=True)
class Prepayment:
    """A pricer with their prepayment function, whose baseline depends on each product's term.

    Attributes:
        prepayment: β₁, β₂ and β₃, or None if nobody prepays.
    """

    prepayment: tuple[float, float, float] | None = BETAS

    @property
    def behaviour(self) -> tuple[float, float, float] | None:
        """Tells the measures that prepayment depends on rates."""
        return self.prepayment

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        """Value each loan with the curve's forward rates for the future, whatever the model."""
        fixed = book.replace(exercise="none")
        whole = LatticePricer(threads=1).value(fixed, curve, model)
        values = whole.value.copy()
        may_prepay = book.exercise.map(
            lambda exercise: bool(self.prepayment) and exercise.style != "none"
        )
        for row in np.flatnonzero(may_prepay):
            loan = fixed.take([row])
            pricer = LatticePricer(prepayment=self._speed(loan, curve), threads=1)
            values[row] = pricer.value(loan, curve, model).value[0]
        return replace(whole, value=values, option_value=whole.value_no_option - values)

    def _speed(self, loan: Book, curve: Curve) -> CPRVector:
        """Customers compare their rate with that of a new contract for the same term."""
        assert self.prepayment
        term, (beta1, beta2, beta3) = int(loan.term_months[0]), self.prepayment
        (scale, factor), months = BASELINES[term // 12], np.arange(1, term + 1)
        ahead = months / 12 - loan.elapsed
        market = MarketRate(term / 12).forward(curve.log_discount, np.maximum(ahead, 0.0))
        points = 100 * loan.sign * (loan.rate - market)
        speeds = factor * LogLogistic(scale, SHAPE).smm(months)
        speeds *= np.exp(beta1 * points + beta2 * points**3)
        surviving = 1.0
        for month in np.flatnonzero(ahead > 0):
            speeds[month] = min(speeds[month] * surviving**beta3, 1.0)
            surviving *= 1 - speeds[month]
        return CPRVector(1 - (1 - np.minimum(speeds, 1.0)) ** 12)


def risk(
    bank: BankingBook,
    betas: tuple[float, float, float] | None = None,
    hjm: TwoFactorHJM = HJM,
    paths: int = 500,
    horizon: str = "3y",
) -> ValueAtRisk:
    """Return the paper's own measure: the worst value, on forward rates."""
    pricer = Prepayment(betas) if betas else None
    return value_at_risk(
        bank if betas else bank.replace(exercise="none"),
        curve(),
        hjm=hjm,
        horizon=horizon,
        paths=paths,
        measure="kiyama",
        shortcut=True,
        pricer=pricer,
    )


def net_value(bank: BankingBook, betas: tuple[float, float, float] | None = None) -> float:
    """Return their PV0: today's value less the principal."""
    result = value_at_risk(
        bank, curve(), hjm=HJM, method="parametric", shortcut=True, pricer=Prepayment(betas)
    )
    return result.value - float(bank.loans.balance @ bank.loans.sign)


def tables(paths: int = 500) -> pd.DataFrame:
    """Return every figure of Tables 1 to 7, as printed and as computed here."""
    return pd.DataFrame(_rows(paths), columns=["table", "case", "figure", "printed", "computed"])


def _rows(paths: int) -> Iterator[tuple[int, str, str, float, float]]:
    def risks(table: int, case: str, printed: dict[str, float], *given: Any) -> Iterator[Any]:
        computed = partial(risk, paths=paths)(*given).to_frame().set_index("label")["var"]
        return ((table, case, at, figure, computed[at]) for at, figure in printed.items())

    basic, plain = book(), book(administered=False)
    loan = plain.take([0]).replace(balance=5000.0)
    for index, (value, one, three) in {
        "market": (0.0, 1.3, 1.4),
        "short-prime": (269.2, 88.5, 97.0),
        "long-prime": (467.5, 160.5, 371.3),
    }.items():
        yield 1, index, "PV0", value, net_value(loan.replace(index=index))
        yield from risks(1, index, {"1y": one, "3y": three}, loan.replace(index=index))

    housing = basic.take(basic.id == _PREPAYING[0]).replace(rollover=0.0)
    baseline, rate_factor = (0.0, 0.0, 0.0), (*BETAS[:2], 0.0)
    for case, (betas, value, one, three) in {
        "baseline": (baseline, 8.5, 43.3, 64.1),
        "rate factor": (rate_factor, 4.7, 46.1, 65.7),
        "all factors": (BETAS, 3.4, 46.0, 64.7),
        "none": (None, 0.0, 47.5, 64.5),
    }.items():
        yield 2, case, "PV0", value, net_value(housing, betas)
        yield from risks(2, case, {"1y": one, "3y": three}, housing, betas)

    yield from risks(3, "basic", {"6m": 338.0, "3y": 666.6}, book(linkage=1.0))
    yield from risks(3, "market only", {"6m": 24.7, "3y": 133.6}, plain)

    yield 4, "baseline", "PV0", 2215.7, net_value(basic, baseline)
    yield 4, "rate factor", "PV0", 2209.9, net_value(basic, rate_factor)
    yield from risks(4, "rate factor", {"3y": 326.1}, basic, rate_factor)

    printed = {"1m": 29.1, "6m": 72.6, "3y": 178.0}
    normal = value_at_risk(  # their covariance is not printed, so Yoshifuji's stands in
        plain.replace(exercise="none"),
        curve(),
        scenarios=yoshifuji.scenarios(),
        method="parametric",
        horizon=printed,
    )
    for (at, figure), computed in zip(printed.items(), normal.to_frame()["var"], strict=True):
        yield 5, "variance-covariance", at, figure, computed
    for case, share, three in [("no rollover", 0.0, 120.9), ("rollover", 1.0, 133.6)]:
        yield from risks(
            5, case, {"1m": 3.7, "6m": 24.7, "3y": three}, plain.replace(rollover=share)
        )

    for name, figures in {
        "standard": (256.0, 326.9, 359.1),
        "sigma1": (332.4, 352.3, 409.3),
        "kappa": (255.9, 303.7, 342.7),
        "sigma2": (351.7, 459.7, 650.5),
    }.items():
        hjm = replace(HJM, **{each: 5 * size for each, size in vars(HJM).items() if each == name})
        yield from risks(
            6, name, dict(zip(("6m", "1y", "3y"), figures, strict=True)), basic, None, hjm
        )

    for times, value in enumerate((2215.8, 2209.9, 2200.6)):
        betas = (times * BETAS[0], times * BETAS[1], 0.0)
        yield 7, f"betas × {times}", "PV0", value, net_value(basic, betas)
