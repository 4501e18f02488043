"""Digests of everything that goes into a kernel's machine code.

Numba compiles the functions that a kernel calls, and the constants that they read, into the kernel.
A fingerprint follows the same references, so it changes when any of them does. It is taken from
the bytecode that is running, and so ignores comments, docstrings, line numbers and file times.
"""

import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import types
from numba.core.typing.templates import builtin_registry
from numba.extending import is_jitted

_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
"""The packages whose version stands for their code."""

_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)


def fingerprint(*roots: Any) -> str:
    """Digest functions, constants or Numba types together with all that they refer to.

    Args:
        roots: The objects to start from.

    Returns:
        Twenty hexadecimal digits, which are the same in every process that runs the same code.

    Example:
        >>> fingerprint(lambda rate: rate / 12) == fingerprint(lambda rate: rate / 4)
        False
    """
    description = "\0".join(_Description().of((_VERSIONS, roots)))
    return hashlib.sha256(description.encode(errors="backslashreplace")).hexdigest()[:20]


class _Description:
    """Spells out objects as words. Each function is spelled out once, so recursion ends."""

    def __init__(self) -> None:
        self._numbers: dict[FunctionType, int] = {}

    def of(self, value: Any) -> Iterator[str]:
        yield f"{type(value).__module__}.{type(value).__qualname__}"
        if isinstance(value, Enum):
            yield from self.of((value.name, value.value))
        elif isinstance(value, np.ndarray | np.generic):
            yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
        elif value is None or isinstance(value, int | float | complex | str | bytes | range):
            yield repr(value)
        elif isinstance(value, tuple | list):
            yield f"{len(value)}{getattr(value, '_fields', '')}"
            for item in value:
                yield from self.of(item)
        elif isinstance(value, dict):
            yield from self.of(list(value.items()))
        elif isinstance(value, set | frozenset):
            yield from self.of(sorted(value, key=repr))
        elif isinstance(value, partial):
            yield from self.of((value.func, value.args, value.keywords))
        elif isinstance(value, types.Type):
            yield from self._numba_type(value)
        elif isinstance(value, type):
            yield f"{value.__module__}.{value.__qualname__}"
            fields = [getattr(value, name, None) for name in ("_fields", "_field_defaults")]
            yield from self.of(list(value) if issubclass(value, Enum) else fields)
        elif is_jitted(value):
            yield from self.of((value.py_func, value.targetoptions))
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        else:  # a module, or a library's compiled function
            yield f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', '')}"

    def _numba_type(self, kind: Any) -> Iterator[str]:
        """A named tuple's type prints without its fields, and a function's without its code."""
        if isinstance(kind, types.BaseTuple):
            yield from self.of((getattr(kind, "instance_class", None), list(kind)))
        elif isinstance(kind, types.Dispatcher):
            yield from self.of(kind.dispatcher)
        elif isinstance(kind, types.Function):
            yield from self.of(kind.typing_key)
        else:
            yield str(kind)

    def _function(self, function: FunctionType) -> Iterator[str]:
        yield f"{function.__module__}.{function.__qualname__}"
        if _is_library(function.__globals__.get("__name__", "")):
            return
        if function in self._numbers:
            yield str(self._numbers[function])
            return
        self._numbers[function] = len(self._numbers)
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        yield from self.of((function.__defaults__, function.__kwdefaults__, closure))
        yield from self.of(_overloads(function))
        yield from self._code(function.__code__, function)

    def _code(self, code: CodeType, function: FunctionType) -> Iterator[str]:
        yield code.co_code.hex()
        yield repr((code.co_names, code.co_varnames, code.co_freevars, code.co_argcount))
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from self._code(constant, function)
            elif constant is None or constant is not function.__doc__:
                yield from self.of(constant)
        yield from self.of(_look_up(code.co_names, function.__globals__))


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _look_up(names: tuple[str, ...], namespace: dict[str, Any]) -> list[tuple[str, Any]]:
    """Find what the names may mean, as globals or as attributes of a module that is among them."""
    meanings, namespaces = [], [namespace]
    for searched in namespaces:  # the list grows as modules turn up
        for name in filter(searched.__contains__, names):
            meanings.append((name, value := searched[name]))
            is_followed = isinstance(value, ModuleType) and not _is_library(value.__name__)
            if is_followed and all(vars(value) is not other for other in namespaces):
                namespaces.append(vars(value))
    return meanings


def _overloads(function: FunctionType) -> list[tuple[Any, Any]]:
    """List what `numba.extending` compiles in the function's place, and with which options."""
    return [
        (template._overload_func, template._jit_options)
        for value, kind in builtin_registry.globals
        if value is function
        for template in getattr(kind, "templates", ())
        if hasattr(template, "_overload_func")
    ]
