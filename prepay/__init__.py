"""Price and hedge loans that the borrower may repay early.

>>> import prepay as pp
>>> loan = pp.Loan(balance=400_000, rate=0.055, term_months=360, spread=0.01)
>>> result = pp.price(loan, pp.Curve.flat(0.045), pp.Lognormal(vol=0.18))
>>> result.option_value > 0
True

Rates are decimals, times are years, and values are money from the bank's side.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from prepay import _shadow  # noqa: F401
from prepay.version import __version__ as __version__

# The public names are listed in `prepay.public`. Loading them takes seconds, which the command
# line's help must not wait for.
if TYPE_CHECKING:
    from prepay.public import *  # noqa: F403
else:

    def __getattr__(name):
        if name.isidentifier() and find_spec(f"prepay.{name}"):
            return import_module(f"prepay.{name}")
        if name == "__all__" or not name.startswith("_"):
            _load()
        if name not in globals():
            raise AttributeError(f"module 'prepay' has no attribute {name!r}", name=name)
        return globals()[name]

    def __dir__():
        _load()
        return sorted(globals())

    def _load():
        public = import_module("prepay.public")
        globals().update({name: getattr(public, name) for name in ["__all__", *public.__all__]})
