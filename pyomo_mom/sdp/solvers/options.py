"""Checking the values in `solver_options`, where a solver would misread them or fail on them."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from pyomo_mom.base.errors import OptionError


def nonnegative(solver: str, name: str, value: Any, whole: bool = False) -> float:
    """Read a number that is zero or more, and finite if it is `whole`. Text is read too."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not number >= 0 or (whole and not number.is_integer()):
        raise OptionError(
            f"{solver} refuses the option {name}={value!r}. "
            f"Use a {'whole ' * whole}number, zero or more."
        )
    return number


def limits_of(solver: str, options: Mapping[str, Any]) -> dict[str, float]:
    """Read the two options of a built-in solver, and raise `OptionError` for any other."""
    for name in options.keys() - {"max_iterations", "tolerance"}:
        raise OptionError(
            f"{solver} has no option {name!r}. Its solver_options are max_iterations and tolerance."
        )
    return {
        name: nonnegative(solver, name, value, whole=name == "max_iterations")
        for name, value in options.items()
    }


def refuse_negative(solver: str, name: str, value: Any) -> None:
    """Raise for a negative number or NaN, and leave other types for the solver to judge."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        nonnegative(solver, name, value)
