"""What the two components share: arguments that may be rules, or mappings from the indices."""

from collections.abc import Mapping
from typing import Any

from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.pyomoobject import PyomoObject

from pyomo_mom.base.errors import ModelError


def for_member(given: Any, member: Any, owner: str) -> Any:
    """Evaluate an argument of a component for one of its members."""
    index = member.index()
    indices = () if index is None else index if isinstance(index, tuple) else (index,)
    if isinstance(given, Mapping) and indices:
        if index not in given:
            raise ModelError(f"{owner} is given a mapping that lacks its index. Add that.")
        return given[index]
    plain = isinstance(given, PyomoObject | IndexedComponent_slice | type) or not callable(given)
    return given if plain else given(member.parent_block(), *indices)


def with_variables(args: tuple[Any, ...], keywords: dict[str, Any], usage: str) -> tuple[Any, ...]:
    """Return the index sets and last the variables, which may have been given by keyword."""
    if "variables" in keywords:
        args = (*args, keywords.pop("variables"))
    if not args or not keywords.keys() <= {"name", "doc"}:
        raise ModelError(usage)
    return args
