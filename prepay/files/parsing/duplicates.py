"""Finds the ids that a tape repeats, without holding the ids.

Each id becomes a 64-bit hash. A chunk's hashes are sorted and put by in a temporary file, so that
one range of hashes at a time can be gathered from all the chunks and searched for twins.
"""

from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np
import pyarrow.compute as pc

from prepay.files.sheet import Sheet

_EDGES = np.arange(64, dtype=np.uint64) << np.uint64(58)
_LONG = 64
_MOST_NAMED = 10


def _hashes(ids: Any) -> Any:
    """Return the same number for the same text, whatever its neighbours."""
    lengths = pc.binary_length(ids).to_numpy()
    words = -(-min(int(lengths.max(initial=1)), _LONG) // 8)
    is_long = lengths > _LONG
    padded = pc.ascii_rpad(pc.if_else(is_long, "", ids) if is_long.any() else ids, 8 * words, "\0")
    mixed = np.zeros(len(ids), np.uint64)
    for word in (
        np.frombuffer(padded.buffers()[2], np.uint64, len(ids) * words).reshape(-1, words).T[::-1]
    ):
        mixed ^= word  # last word first: padding leaves 0, which the mixing keeps
        for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            mixed ^= mixed >> np.uint64(31)
            mixed *= np.uint64(factor)
    mixed[is_long] = [hash(text) % 2**64 for text in ids.filter(is_long).to_pylist()]
    return mixed


class Repeats:
    """Watches the ids of a table go by."""

    def __init__(self, store: IO[bytes]) -> None:
        self._store = store
        self._bounds: list[Any] = []

    def add(self, ids: Any) -> None:
        """Take a chunk's ids."""
        if len(ids := ids.drop_null()):
            hashes = np.sort(_hashes(ids))
            cuts = np.append(np.searchsorted(hashes, _EDGES), len(hashes))
            self._bounds.append(self._store.tell() + 8 * cuts)
            self._store.write(hashes.tobytes())

    def search(self) -> tuple[int, list[int]]:
        """Return how many rows repeat an id, and the hashes of a few such ids."""
        count = 0
        examples: list[int] = []
        for part in np.flatnonzero(sum(map(np.diff, self._bounds)) > 8).tolist():  # two or more
            hashes = np.sort(np.frombuffer(b"".join(self._range(part)), np.uint64))
            twins = hashes[1:][hashes[1:] == hashes[:-1]]
            count += len(twins)
            examples += np.unique(twins)[: _MOST_NAMED - len(examples)].tolist()
        return count, examples

    def rows_of_examples(self, blocks: Iterable[Sheet]) -> tuple[int, list[Sheet]]:
        """Return how many rows repeat an id, and the first rows of each of a few such ids."""
        count, examples = self.search()
        rows: dict[str, Sheet] = {}
        for block in blocks if count else ():
            if block["id"].null_count == len(block):
                continue
            named = block.take(block["id"].is_valid().to_numpy(zero_copy_only=False))
            twins = named.take(np.isin(_hashes(named["id"]), np.array(examples, np.uint64)))
            for text in pc.unique(twins["id"]).to_pylist():
                more = twins.take(pc.equal(twins["id"], text).to_numpy(zero_copy_only=False))
                joined = rows[text].followed_by(more) if text in rows else more
                rows[text] = joined.take(np.arange(min(len(joined), _MOST_NAMED)))
        return count, list(rows.values())

    def _range(self, part: int) -> list[bytes]:
        pieces = []
        for bounds in self._bounds:
            self._store.seek(bounds[part])
            pieces.append(self._store.read(bounds[part + 1] - bounds[part]))
        return pieces


def note_repeats(count: int, examples: Sequence[Sheet]) -> None:
    """Say how many rows repeat an id, and on which lines the examples are."""
    if examples:
        word = "lines" if examples[0].table.grid.separator else "rows"
        named = "; ".join(
            f'id "{rows["id"][0].as_py():.60}" on {word} {", ".join(map(str, rows.lines))}'
            for rows in examples
        )
        repeated = "1 row is a duplicate" if count == 1 else f"{count:,} rows are duplicates"
        examples[0].note(f"{repeated}. Rows that repeat an id are all kept: {named}.")
