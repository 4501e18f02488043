"""A book's value and cash on every path and date of a set of scenarios, through any pricer."""

from bookrisk.repricing.repricer import BookPaths, Repricer, revalue
from bookrisk.repricing.runoff import PathBlock
from bookrisk.repricing.valuer import ScenarioValuer

# The names under which these were first released.
Block = PathBlock
Valuer = ScenarioValuer

__all__ = ["Block", "BookPaths", "PathBlock", "Repricer", "ScenarioValuer", "Valuer", "revalue"]
