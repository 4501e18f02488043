"""What was agreed: loans, schedules, penalties, prepayment speeds and the columnar book."""

from loanbook.book import Book
from loanbook.defaults import SDA, CDRVector
from loanbook.loan import Loan
from loanbook.penalty import Penalty
from loanbook.pricer import Engine, Pricer, as_engine
from loanbook.results import Valuation
from loanbook.schedule import Schedule
from loanbook.speeds import ABS, CPR, PSA, SMM, CPRVector, LogLogistic, Speed

__all__ = [
    "ABS",
    "CPR",
    "PSA",
    "SDA",
    "SMM",
    "Book",
    "CDRVector",
    "CPRVector",
    "Engine",
    "Loan",
    "LogLogistic",
    "Penalty",
    "Pricer",
    "Schedule",
    "Speed",
    "Valuation",
    "as_engine",
]
