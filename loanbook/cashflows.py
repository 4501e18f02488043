"""One loan's payments as a table."""

import numpy as np
import pandas as pd

from loanbook.amortise import amortise, prepare
from loanbook.book import Book
from loanbook.cohorts import split
from loanbook.speeds import Speed, as_speed
from termstructure.curve import Curve
from termstructure.dates import DateLike
from termstructure.errors import InputError


def cash_flow_table(
    book: Book, date: DateLike | None, prepayment: Speed | str | None
) -> pd.DataFrame:
    """The payments of a book of one loan, as `Loan.cash_flows` describes them."""
    curve, speed = Curve.flat(0.0, date=date), as_speed(prepayment)
    (cohort,) = split(book, curve.date)
    if speed and cohort.formula:
        raise InputError(
            f"{cohort.formula} depends on market rates, which this table does not have. "
            "Leave out the prepayment speed or the penalty.",
            field="penalty",
        )
    setting, flows = prepare(cohort, curve, speed)
    last = amortise(cohort.terms.blocks(), 0, setting, flows)
    balance = flows.balance[: last + 1, 0] * book.balance[0]
    interest, prepaid, cash = (
        column[1 : last + 1, 0] * book.balance[0]
        for column in (flows.interest, flows.prepaid, flows.cash)
    )
    fee = balance[:-1] * book.servicing[0] * setting.periods.accrual[1:]
    return pd.DataFrame(
        {
            "period": np.arange(1, last + 1),
            "time": cohort.times[1:],
            "balance": balance[1:],
            "interest": interest,
            "scheduled_principal": -np.diff(balance) - prepaid,
            "prepayment": prepaid,
            "cash_flow": cash - cohort.sign * fee,
        }
    )
