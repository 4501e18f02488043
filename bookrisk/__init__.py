"""The portfolio layer: value at risk, earnings at risk, regulatory shocks and gaps."""

from bookrisk.basel import Irrbb, Shocks, irrbb
from bookrisk.book import Administered, BandedPrime, BankingBook, LongPrime, ShortPrime
from bookrisk.earnings import Comparison, Desk, Earnings, Strategy, compare_strategies, ear
from bookrisk.gaps import Gaps, Rebalancing, close_with_hedges, gap, rebalance
from bookrisk.scenarios import (
    CIRFactor,
    CIRScenarios,
    GivenScenarios,
    HistoricalScenarios,
    HJMScenarios,
    KeyRateScenarios,
    ScenarioGenerator,
    Scenarios,
    estimate_hjm,
)
from bookrisk.var import (
    Kupiec,
    ValueAtRisk,
    VarBacktest,
    backtest_var,
    basel_zone,
    kupiec,
    value_at_risk,
)

__all__ = [
    "Administered",
    "BandedPrime",
    "BankingBook",
    "CIRFactor",
    "CIRScenarios",
    "Comparison",
    "Desk",
    "Earnings",
    "Gaps",
    "GivenScenarios",
    "HJMScenarios",
    "HistoricalScenarios",
    "Irrbb",
    "KeyRateScenarios",
    "Kupiec",
    "LongPrime",
    "Rebalancing",
    "ScenarioGenerator",
    "Scenarios",
    "Shocks",
    "ShortPrime",
    "Strategy",
    "ValueAtRisk",
    "VarBacktest",
    "backtest_var",
    "basel_zone",
    "close_with_hedges",
    "compare_strategies",
    "ear",
    "estimate_hjm",
    "gap",
    "irrbb",
    "kupiec",
    "rebalance",
    "value_at_risk",
]
