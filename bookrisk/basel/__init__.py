"""The Basel Committee's measures of interest rate risk in the banking book."""

from bookrisk.basel.measuring import irrbb
from bookrisk.basel.result import Irrbb
from bookrisk.basel.shocks import Shocks

__all__ = ["Irrbb", "Shocks", "irrbb"]
