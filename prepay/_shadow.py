"""Checks, when it is imported, that no module of the user's hides one of prepay's packages."""

from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("numerics", "termstructure", "loanbook", "lattice", "montecarlo", "greeks", "bookrisk")


def _check() -> None:
    home = Path(__file__).parent.parent
    for name in PACKAGES:
        spec = find_spec(name)
        found = Path(spec.origin) if spec and spec.origin else None
        if found and found.resolve() != (home / name / "__init__.py").resolve():
            culprit = found.parent if found.name == "__init__.py" else found
            raise ImportError(
                f'{culprit} shadows the package "{name}", which prepay needs. '
                f"Rename it, for example to my_{culprit.name}, or run Python from another folder.",
                name=name,
            )


_check()
