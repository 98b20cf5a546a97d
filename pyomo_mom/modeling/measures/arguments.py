"""Validation of a measure's arguments: variables, relations, expressions and marginals."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.var import VarData
from pyomo.core.expr import RelationalExpression, identify_variables
from pyomo.core.expr.relational_expr import NotEqualExpression

from pyomo_mom.applications.distributions.base import Distribution
from pyomo_mom.applications.distributions.stats import as_distribution
from pyomo_mom.base.errors import ModelError


def _listed(given: Any) -> list[Any]:
    single = hasattr(given, "ctype") and not isinstance(given, IndexedComponent_slice)
    return [given] if single or isinstance(given, str) or not np.iterable(given) else list(given)


def members(given: Any) -> list[Any]:
    """List one item or several, with each indexed component expanded into its members."""
    groups = (x.values() if getattr(x, "is_indexed", bool)() else [x] for x in _listed(given))
    return [member for group in groups for member in group]


def variables_in(given: Any, owner: str) -> list[Any]:
    """Validate a list of distinct variables, and expand each indexed Var into its members."""
    for item in (found := members(given)):
        if not isinstance(item, VarData):
            raise ModelError(f"{owner} is given {item} as a variable. Use Vars, as in [m.x, m.y].")
    if len(ComponentSet(found)) < len(found):
        raise ModelError(f"{owner} is given the same variable twice. List each one once.")
    return found


def relations_in(given: Any, owner: str) -> list[Any]:
    """Validate a list of relations or Constraints. A relation without variables is a bool."""
    found = []
    for item in [] if given is None else members(given):
        if isinstance(item, ConstraintData):
            found.append(item.expr)
        elif is_relation(item):
            found.append(item)
        else:
            raise ModelError(
                f"{owner} holds {item}, which is not a relation. Use relations such as "
                "m.x**2 <= 1, or Constraint components."
            )
    return found


def is_relation(item: Any) -> bool:
    known = isinstance(item, RelationalExpression | bool | np.bool_)
    return known and not isinstance(item, NotEqualExpression)


def numeric(given: Any, owner: str) -> Any:
    """Validate a number or a single numeric expression."""
    if isinstance(given, Real):
        return float(given)
    if getattr(given, "is_numeric_type", bool)() and not given.is_indexed():
        return given
    raise ModelError(f"{owner} is given {given}. Use a number or a single numeric expression.")


def free_variables(expressions: Iterable[Any]) -> ComponentSet:
    return ComponentSet(v for e in expressions for v in identify_variables(e, include_fixed=False))


def check_within(expressions: Iterable[Any], variables: list[Any], what: str, owner: str) -> None:
    """Raise if the expressions have a free variable that is not among `variables`."""
    own = ComponentSet(variables)
    for variable in free_variables(expressions):
        if variable not in own:
            raise ModelError(
                f"Var '{variable.name}' is in {what} of {owner}, but is not one of its variables. "
                "Add it to them, or fix it."
            )


def marginal_of(variables: Any, given: Any, owner: str) -> tuple[list[Any], Distribution]:
    """Validate a marginal: its variables, and a distribution of the same dimension."""
    listed, distribution = variables_in(variables, owner), as_distribution(given)
    if len(listed) != distribution.dimension:
        raise ModelError(
            f"A marginal of {owner} has {len(listed)} variables, and a distribution in "
            f"{distribution.dimension}. Make them agree. A list of distributions is their product."
        )
    return listed, distribution
