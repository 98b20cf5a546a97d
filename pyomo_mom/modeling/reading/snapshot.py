"""A model's data as it was when it was read, with no number converted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple


class Domain(NamedTuple):
    """An interval, perhaps of integers, or a few `values`. An infinite end is an infinite float."""

    lower: Any
    upper: Any
    integer: bool
    values: list[Any]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Enough to read the model again in rationals, whatever has been done to it since.

    Pyomo's expression trees never change, so they are only referred to. What can change inside
    them is in `held`: each Param and fixed variable with its value, and each named expression with
    its body. A side or a bound is a Python number, or an expression of such constants.

    Attributes:
        cost: The objective's expression, or None.
        rows: The owner, the lower side, the body and the upper side of each.
        variables: Each free Var with its domain, its lower bound and its upper bound.
        set_rows: The rows of the ordered sets in a form that rests on no rounded or inferred bound.
            Exact claims have these in place of the sets' own `rows`.
    """

    cost: Any
    rows: list[tuple[Any, Any, Any, Any]]
    variables: list[tuple[Any, Domain, Any, Any]]
    held: list[tuple[Any, Any]]
    set_rows: Sequence[tuple[Any, Any, Any, Any]] = ()
