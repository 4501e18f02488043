"""Keeps trees and their memory while one book is valued on curve after curve.

A tree does not depend on the curve, and laying it out in fresh memory takes as long as fitting it.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_MOST_NODES = 2_000_000
"""That one thread keeps, at about 80 bytes each."""

_KEPT: ContextVar[dict[Hashable, tuple[Any, int]] | None] = ContextVar("kept", default=None)


@contextmanager
def reusing_lattices() -> Iterator[None]:
    """Within this, and on this thread, a fit overwrites the last one on the same tree.

    So use it around valuations that keep no lattice. Their results are the same bit for bit.
    """
    token = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(token)


def reused(key: Callable[[], Hashable], make: Callable[[], T], nodes: Callable[[T], int]) -> T:
    """What `make` gives, or within `reusing_lattices` what it gave before for the same key."""
    if (kept := _KEPT.get()) is None:
        return make()
    if (name := key()) in kept:
        found: T = kept[name][0]
        return found
    found = make()
    if nodes(found) + sum(count for _, count in kept.values()) <= _MOST_NODES:
        kept[name] = found, nodes(found)
    return found
