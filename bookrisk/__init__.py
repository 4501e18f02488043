"""The portfolio layer: value at risk, earnings at risk, regulatory shocks and gaps."""

from bookrisk.basel import IrrbbResult, Shocks, irrbb, irrbb_by_currency
from bookrisk.book import Administered, BandedPrime, BankingBook, LongPrime, ShortPrime
from bookrisk.earnings import Desk, Earnings, Strategy, StrategyComparison, compare_strategies, ear
from bookrisk.explanation import Explanation, explain
from bookrisk.gaps import DurationGaps, Rebalancing, close_with_hedges, gap, rebalance
from bookrisk.scenarios import (
    BrennanSchwartzScenarios,
    CIRFactor,
    CIRScenarios,
    GivenScenarios,
    HistoricalScenarios,
    HJMScenarios,
    KeyRateScenarios,
    PrincipalComponentScenarios,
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

# The names under which these were first released.
Comparison = StrategyComparison
Gaps = DurationGaps
Irrbb = IrrbbResult

__all__ = [
    "Administered",
    "BandedPrime",
    "BankingBook",
    "BrennanSchwartzScenarios",
    "CIRFactor",
    "CIRScenarios",
    "Comparison",
    "Desk",
    "DurationGaps",
    "Earnings",
    "Explanation",
    "Gaps",
    "GivenScenarios",
    "HJMScenarios",
    "HistoricalScenarios",
    "Irrbb",
    "IrrbbResult",
    "KeyRateScenarios",
    "Kupiec",
    "LongPrime",
    "PrincipalComponentScenarios",
    "Rebalancing",
    "ScenarioGenerator",
    "Scenarios",
    "Shocks",
    "ShortPrime",
    "Strategy",
    "StrategyComparison",
    "ValueAtRisk",
    "VarBacktest",
    "backtest_var",
    "basel_zone",
    "close_with_hedges",
    "compare_strategies",
    "ear",
    "estimate_hjm",
    "explain",
    "gap",
    "irrbb",
    "irrbb_by_currency",
    "kupiec",
    "rebalance",
    "value_at_risk",
]
