"""The name is reserved for the portfolio layer, and holds nothing public."""

__all__: list[str] = []
