"""The portfolios of the papers that this project builds on, a module for each.

Each has `book()` and `curve()`. `python -m prepay.examples NAME FOLDER` writes them as files for
the command line. Beside them, `us_mortgage` fits the prepayment model of that name.
"""
