"""The name is reserved for sensitivities and hedge ratios, and holds nothing public."""

__all__: list[str] = []
