"""Kernels as plain Python, with the arithmetic that they have when compiled.

Python's floats raise on 1 / 0 and on log(0), where compiled code goes on with infinities. So a
kernel gets NumPy's floats, and NumPy's functions in place of those of `math`.
"""

import math
from collections.abc import Callable
from functools import cache
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from numba.extending import _Intrinsic

from pyomo_mom.base.kernels.cache import uses

_MATH = {name: getattr(np, name) for name in ("copysign", "exp", "log", "sqrt", "sin", "cos")}
_MODULES = {
    id(math): SimpleNamespace(**vars(math) | _MATH),
    # An unsigned index only spares compiled code a test. NumPy would add it to an int as a float.
    id(np): SimpleNamespace(**vars(np) | {"uint64": int}),
}

_plain_forms: dict[Any, Callable[..., Any]] = {}


def interpret_as(intrinsic: Any, function: Callable[..., Any]) -> None:
    """Say what a Numba intrinsic does, for kernels that run uncompiled."""
    _plain_forms[intrinsic] = function


@cache
def can_interpret(function: FunctionType) -> bool:
    """Tell whether every intrinsic that a kernel reaches has a plain form."""
    return all(
        can_interpret(value.py_func)
        if hasattr(value, "py_func")
        else not isinstance(value, _Intrinsic) or value in _plain_forms
        for _, value in uses(function)
    )


def interpret(function: FunctionType, *arguments: Any) -> Any:
    """Run a kernel's function uncompiled. Like the compiled one, it returns Python's numbers."""
    widened: list[tuple[Any, Any]] = []
    with np.errstate(all="ignore"):
        result = _plain(function)(*(_passed(value, widened) for value in arguments))
    for narrow, wide in widened:
        if not np.array_equal(narrow, wide):
            narrow[...] = wide
    return _returned(result)


def size_of(value: Any) -> int:
    """Count the items of the arrays in a kernel's arguments."""
    if isinstance(value, tuple):
        return sum(map(size_of, value))
    return value.size if isinstance(value, np.ndarray) else 0


@cache
def _plain(function: FunctionType) -> FunctionType:
    """Copy a function, with plain forms for the modules, kernels and intrinsics that it names."""
    names = dict(function.__globals__)
    for name, value in uses(function):
        if hasattr(value, "py_func"):
            names[name] = _plain(value.py_func)
        elif isinstance(value, _Intrinsic):
            names[name] = _plain_forms.get(value, value)
        elif id(value) in _MODULES:
            names[name] = _MODULES[id(value)]
    return FunctionType(function.__code__, names, function.__name__, function.__defaults__)


def _passed(value: Any, widened: list[tuple[Any, Any]]) -> Any:
    """Convert an argument. Compiled code computes in 64 bits, and NumPy in an array's own type."""
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(_passed(own, widened) for own in value)
    if isinstance(value, np.ndarray) and value.dtype.char in "bhBHILQ":
        widened.append((value, value.astype(np.int64)))
        return widened[-1][1]
    return np.float64(value) if isinstance(value, float) else value


def _returned(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(_returned, value))
    return value.item() if isinstance(value, np.generic) else value
