"""Keeps compiled kernels on disk, under names that say what they were compiled from.

Numba's own cache looks only at the file that defines a kernel, and pip leaves that cache behind, so
an upgrade that changed a function which the kernel calls would go on running the old code. Its
index can also hand two processes the same file for different signatures. Here there is no index:
each compilation is one file, written in one step and named by `numerics.fingerprint`.
"""

import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from numerics.fingerprint import fingerprint


class KernelCache(FunctionCache):  # type: ignore[misc]
    """The cache of one kernel, in the folder that Numba would choose.

    Args:
        function: The kernel's Python function.
        compiler: Whatever else decides the machine code, such as the code generators' source.

    Raises:
        RuntimeError: No folder is writable.
    """

    def __init__(self, function: Callable[..., Any], compiler: Any) -> None:
        super().__init__(function)
        self._compiler = compiler
        name = f"{function.__module__}.{function.__qualname__}".replace("<locals>", "locals")
        self._cache_file = _Files(Path(self.cache_path), f"{name}.{sys.implementation.cache_tag}")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load a compilation, without first importing all that Numba would need to make one."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def _index_key(self, signature: Any, codegen: Any) -> tuple[str, str]:
        """Digest the code and this use of it. By the first call, all its globals are defined."""
        code = fingerprint(self._py_func, self._compiler)
        return code, fingerprint(signature, codegen.magic_tuple(), numba.config.BOUNDSCHECK)


class _Files:
    """Holds a kernel's compilations, one for each signature and processor."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def _path(self, key: tuple[str, str]) -> Path:
        return self._folder / f"{self._name}.{'.'.join(key)}.nbc"

    def load(self, key: tuple[str, str]) -> Any:
        """Read a compilation. None, for a file that is absent or cut short, has it compiled."""
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: tuple[str, str], compilation: Any) -> None:
        """Write a compilation, and drop those of other code. A full disk costs only time."""
        unfinished = self._folder / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):
            try:
                unfinished.write_bytes(dumps(compilation))
                unfinished.replace(self._path(key))
            finally:
                unfinished.unlink(missing_ok=True)
            self.flush(keep=key[0])

    def flush(self, keep: str | None = None) -> None:
        """Remove the kernel's files, except those of the code whose fingerprint is `keep`."""
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            if not path.name.startswith(f"{self._name}.{keep}."):
                path.unlink(missing_ok=True)
