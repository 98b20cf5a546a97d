"""Reading the domains and bounds of variables, and the sides of rows."""

import math
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import value

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base.arrays import Ragged, offsets
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.reading.expressions import ExpressionReader, describe
from pyomo_mom.modeling.reading.snapshot import Domain

MOST_CHOICES = 100_000


def is_var(variable: Any) -> bool:
    """Tell whether this is a Pyomo Var, and neither a lifted variable nor a parameter."""
    return variable is not None and variable.is_variable_type()


def read_side(
    side: Any, absent: float, owner: Any, reader: ExpressionReader | None = None
) -> tuple[float, Any]:
    """Read a bound of a row or of a variable, as a float and as a snapshot keeps it.

    It may be infinite only on its own side. One that holds a parameter counts as absent.
    """
    if side is None:
        return absent, absent
    kept = side
    try:
        if side.__class__ in native_numeric_types:
            number = float(side)
        elif reader and reader.varies(side):
            return absent, absent
        elif (number := _evaluated(side, owner, reader)) is None:
            number = float(kept := value(side, exception=False))
    except OverflowError:
        raise ModelError(f"{describe(owner)} has a bound past 1e308. Rescale it.") from None
    except (TypeError, ValueError, ArithmeticError):
        raise ModelError(
            f"The bound {side} of {describe(owner)} has no value. Give its Params values."
        ) from None
    if math.isnan(number) or number == -absent:
        raise ModelError(f"{describe(owner)} has the bound {number}. Use a finite number, or None.")
    return number, kept if math.isfinite(number) else absent


def _evaluated(side: Any, owner: Any, reader: ExpressionReader | None) -> Any:
    """Evaluate a compound bound by the reader. None leaves it to Pyomo, which allows infinity."""
    if reader is None or not getattr(side, "is_expression_type", bool)() or not side.is_fixed():
        return None
    try:
        return reader.constant(side, owner)
    except ModelError:
        return None


def domains_of(variables: list[Any], reader: ExpressionReader | None = None) -> Domains:
    return declarations(variables, reader)[0]


def declarations(
    variables: list[Any], reader: ExpressionReader | None = None
) -> tuple[Domains, list[tuple[Any, Domain, Any, Any]]]:
    """Read the variables' domains and bounds, in floats and as a snapshot keeps them."""
    kinds: dict[int, tuple[Domain, float, float, list[float]]] = {}
    table: list[tuple[float, float, bool, list[float]]] = []
    declared = []
    for variable in variables:
        if not is_var(variable):
            table.append((-math.inf, math.inf, False, []))
            continue
        if (key := id(compat.domain_of(variable))) not in kinds:
            own = _domain(variable)
            listed = sorted(set(map(float, own.values)))
            kinds[key] = own, float(own.lower), float(own.upper), listed
        domain, least, most, listed = kinds[key]
        lower, upper = compat.declared_bounds(variable)
        low, lower = read_side(lower, -math.inf, variable, reader)
        high, upper = read_side(upper, math.inf, variable, reader)
        table.append((max(least, low), min(most, high), domain.integer, listed))
        declared.append((variable, domain, lower, upper))
    return tabulated(table), declared


def tabulated(table: list[tuple[float, float, bool, list[float]]]) -> Domains:
    """Build domains from each variable's bounds, integrality and listed values."""
    lows, highs, whole = np.array([row[:3] for row in table], float).reshape(-1, 3).T.copy()
    lengths = np.array([len(row[3]) for row in table], np.int64)
    listing = Ragged(offsets(lengths), np.array([a for row in table for a in row[3]], float))
    domains = Domains(lows, highs, whole > 0, listing)
    return domains.within(lows, highs) or domains


def _domain(variable: Any) -> Domain:
    domain = compat.domain_of(variable)
    try:
        try:
            lower, upper, step = domain.get_interval()
        except TypeError:  # Pyomo cannot subtract a Decimal from a float or a Fraction.
            lower = upper = step = None
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        ends = [end for end in (lower, upper) if not math.isinf(end)]
        whole = step == 1 and all(end == int(end) for end in ends)
        if step == 0 or whole:
            return Domain(lower, upper, whole, [])
        if domain.isfinite() and 0 < len(domain) <= MOST_CHOICES:
            values = sorted(domain, key=float)
            if all(map(math.isfinite, values)):
                return Domain(min(values), max(values), False, values)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ModelError(
        f"{describe(variable)} has the domain {domain}. Use an interval, a range of integers, or a "
        f"set of 1 to {MOST_CHOICES:,} finite numbers."
    )
