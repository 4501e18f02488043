"""The Basel Committee's measures of interest rate risk in the banking book."""

from bookrisk.basel.api import irrbb
from bookrisk.basel.currencies import irrbb_by_currency
from bookrisk.basel.result import IrrbbResult
from bookrisk.basel.shocks import Shocks

# The names under which these were first released.
Irrbb = IrrbbResult

__all__ = ["Irrbb", "IrrbbResult", "Shocks", "irrbb", "irrbb_by_currency"]
