"""Numba's dispatchers, with a cache that loads quickly and knows when it is stale.

This is the only module that touches Numba's private attributes.
"""

import hashlib
import inspect
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

PACKAGE = __name__.partition(".")[0]
CONFIG: Any = numba.config


def dispatcher(function: Any, stamp: object = None, **options: Any) -> Any:
    """Make Numba's dispatcher. What it caches is valid only under the same `stamp`."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    made: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # Neither the package's folder nor the user's can be written.
        made._cache = _Cache(function, stamp)
    return made


def folder_of(made: Any) -> Path | None:
    """Return the folder in which a dispatcher is cached, if any can be written."""
    return Path(made._cache.cache_path) if isinstance(made._cache, _Cache) else None


def is_cached(made: Any) -> bool:
    """Tell whether a dispatcher without arguments is cached for this CPU and this Numba."""
    return made._cache.load_overload((), made.targetctx) is not None


class _Cache(FunctionCache):
    """Numba watches only a kernel's own file. This also watches what it takes from others."""

    def __init__(self, function: Any, stamp: object) -> None:
        super().__init__(function)
        self._stamps = self._cache_file._source_stamp, stamp

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load without setting up Numba's compiler, which takes longer than a small solve."""
        if not os.environ.get("NUMBA_CACHE_LOCATOR_CLASSES"):  # Those say what is stale.
            self._cache_file._source_stamp = *self._stamps, fingerprint(self._py_func)
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # The file is damaged, or names a type that a later release has moved.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # A full disk costs the next process time, and this one nothing.
            super().save_overload(signature, result)


@cache
def fingerprint(function: FunctionType) -> str:
    """Hash the constants, tuple types and other kernels that get compiled into a function."""
    parts = []
    for name, value in uses(function):
        inner = getattr(value, "py_func", None) or inspect.unwrap(value)
        if isinstance(inner, FunctionType) and inner.__module__.startswith(PACKAGE):
            text = _file_hash(inner.__code__.co_filename)
            parts.append((name, text + ("" if inner is function else fingerprint(inner))))
        elif isinstance(value, int | float | tuple):
            parts.append((name, repr(value)))
        elif isinstance(value, type):
            parts.append((name, repr(getattr(value, "_fields", None))))
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def uses(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Yield the globals that a function names, and what it names within the package's modules."""
    names = sorted(_names(function.__code__))
    for name in filter(function.__globals__.__contains__, names):
        value = function.__globals__[name]
        if isinstance(value, ModuleType) and value.__name__.startswith(PACKAGE):
            yield from ((f"{name}.{n}", vars(value)[n]) for n in names if n in vars(value))
        else:
            yield name, value


def _names(code: CodeType) -> set[str]:
    inner = (_names(own) for own in code.co_consts if isinstance(own, CodeType))
    return set(code.co_names).union(*inner)


@cache
def _file_hash(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # A frozen program has no sources, and Numba watches its executable.
        return ""
