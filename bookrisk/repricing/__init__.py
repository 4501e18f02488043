"""A book's value and cash on every path and date of a set of scenarios, through any pricer."""

from bookrisk.repricing.block import Block
from bookrisk.repricing.totals import BookPaths, revalue
from bookrisk.repricing.valuer import Valuer
from bookrisk.repricing.walk import Repricer

__all__ = ["Block", "BookPaths", "Repricer", "Valuer", "revalue"]
