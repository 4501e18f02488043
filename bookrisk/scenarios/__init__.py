"""Ways in which the curve may move, behind one protocol."""

from bookrisk.scenarios.brennan_schwartz import BrennanSchwartzScenarios
from bookrisk.scenarios.cir import CIRFactor, CIRScenarios
from bookrisk.scenarios.given import GivenScenarios
from bookrisk.scenarios.historical import HistoricalScenarios
from bookrisk.scenarios.hjm import HJMScenarios, estimate_hjm
from bookrisk.scenarios.key_rates import KeyRateScenarios
from bookrisk.scenarios.paths import ScenarioGenerator, Scenarios
from bookrisk.scenarios.principal_components import PrincipalComponentScenarios

__all__ = [
    "BrennanSchwartzScenarios",
    "CIRFactor",
    "CIRScenarios",
    "GivenScenarios",
    "HJMScenarios",
    "HistoricalScenarios",
    "KeyRateScenarios",
    "PrincipalComponentScenarios",
    "ScenarioGenerator",
    "Scenarios",
    "estimate_hjm",
]
