"""The name is reserved for the path-dependent simulator, and holds nothing public."""

__all__: list[str] = []
