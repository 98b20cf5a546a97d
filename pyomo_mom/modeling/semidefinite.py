"""A matrix inequality as a Pyomo component."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import Constraint
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.constraint import IndexedConstraint, ScalarConstraint
from pyomo.core.expr.numeric_expr import NumericExpression
from pyomo.core.pyomoobject import PyomoObject

from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.measures.arguments import numeric


class SemidefiniteNeedsSolverMom(NumericExpression):
    """The least eigenvalue of a symmetric matrix, whose entries are the arguments, row by row.

    Other solvers refuse a constraint that holds this node, and their errors quote its name.
    """

    __slots__ = ("_entries",)
    PRECEDENCE = None

    def __init__(self, args: tuple[Any, ...]) -> None:
        self._entries = tuple(args)

    @property
    def args(self) -> tuple[Any, ...]:
        return self._entries

    @property
    def matrix(self) -> list[list[Any]]:
        """The rows of the matrix."""
        return _rows(self.args)

    def nargs(self) -> int:
        return len(self._entries)

    def getname(self, *args: Any, **keywords: Any) -> str:
        return "least_eigenvalue"

    def _to_string(self, values: list[str], verbose: bool, smap: Any) -> str:
        if smap is not None:  # The writers for GAMS and BARON would copy the text into their files.
            raise ModelError("This format cannot hold a Semidefinite. Use SolverFactory('mom').")
        return "least_eigenvalue([" + ", ".join(f"[{', '.join(r)}]" for r in _rows(values)) + "])"

    def _compute_polynomial_degree(self, degrees: list[int | None]) -> int | None:
        return 0 if all(degree == 0 for degree in degrees) else None

    def _apply_operation(self, values: list[float]) -> float:
        return float(np.linalg.eigvalsh(np.array(_rows(values), float))[0])


def _rows(entries: Any) -> list[list[Any]]:
    size = math.isqrt(len(entries))
    return [list(entries[i * size : (i + 1) * size]) for i in range(size)]


@ModelComponentFactory.register("A symmetric matrix that is positive semidefinite.")
class Semidefinite(Constraint):
    """A Pyomo constraint that a symmetric matrix of expressions is positive semidefinite.

    It is called as `Semidefinite(*index_sets, expr=None, rule=None)`. The `body` of each member is
    the least eigenvalue, and `body.matrix` has the rows. Its dual is a matrix.

    Args:
        expr: The rows of the matrix, as lists or a NumPy array. With index sets, a mapping to them.
        rule: A function that returns the rows, or `Constraint.Skip`.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.t = pyo.Var()
        >>> m.above = mom.Semidefinite(expr=[[m.t - 1, -2], [-2, m.t - 1]])
        >>> m.cost = pyo.Objective(expr=m.t)
        >>> round(mom.solve(m).objective, 5)
        3.0
    """

    def __new__(cls, *args: Any, **keywords: Any) -> Any:
        if cls is Semidefinite:
            cls = IndexedSemidefinite if args else ScalarSemidefinite
        return object.__new__(cls)

    def __init__(self, *args: Any, expr: Any = None, rule: Any = None, **keywords: Any) -> None:
        if (expr is None) == (rule is None) or any(_is_matrix(index) for index in args):
            raise ModelError(
                "A Semidefinite takes any index sets, and one of the keywords `expr` and `rule`, "
                "as in Semidefinite(expr=[[1, m.x], [m.x, m.y]])."
            )
        super().__init__(*args, rule=_Rule(self, rule if expr is None else expr), **keywords)
        self._keys = list(expr) if args and isinstance(expr, Mapping) else []

    def construct(self, data: Any = None) -> None:
        """Build the members. A mapping may leave out indices, but may have no other keys."""
        super().construct(data)
        for key in (key for key in self._keys if key not in self.index_set()):
            raise ModelError(
                f"Semidefinite '{self.name}' is given a matrix for {key!r}, which is none of its "
                "indices. Mend the key, or the index set."
            )


class ScalarSemidefinite(Semidefinite, ScalarConstraint):
    pass


class IndexedSemidefinite(Semidefinite, IndexedConstraint):
    pass


class _Rule:
    """Turns the matrix that is `given` for an index into a relation. It can be pickled."""

    def __init__(self, component: Semidefinite, given: Any) -> None:
        self.component, self.given = component, given

    def __call__(self, block: Any, *indices: Any) -> Any:
        given, name = self.given, self.component.name
        indices = indices if self.component.is_indexed() else ()
        owner = f"Semidefinite '{name}{list(indices) if indices else ''}'"
        if isinstance(given, Mapping) and indices:
            given = given.get(indices if len(indices) > 1 else indices[0], Constraint.Skip)
        elif callable(given) and not isinstance(given, PyomoObject):
            given = given(block, *indices)
        if given is Constraint.Skip:
            return given
        entries = (x for row in square_matrix(given, owner) for x in row)
        return SemidefiniteNeedsSolverMom(tuple(entries)) >= 0


def square_matrix(given: Any, owner: str, fault: str = "no matrix") -> list[list[Any]]:
    """Validate the rows of a square matrix of numbers and expressions."""
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    if not (_is_list(rows) and len(rows) and all(map(_is_list, rows))):
        raise ModelError(
            f"{owner} is given {given}, which is {fault}. A matrix is a list of rows, or an array."
        )
    if any(len(row) != len(rows) for row in rows):
        raise ModelError(f"{owner} is not square. Give it as many columns as rows.")
    return [[x if type(x) is int else numeric(x, owner) for x in row] for row in rows]


def _is_list(item: Any) -> bool:
    return isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _is_matrix(item: Any) -> bool:
    """Tell a matrix of expressions from a list of indices."""
    rows = item if _is_list(item) else ()
    return any(isinstance(x, PyomoObject) for row in rows if _is_list(row) for x in row)


def matrix_of(constraint: Any) -> list[list[Any]] | None:
    """Return the rows of a member of a Semidefinite, or None for any other component."""
    if not is_semidefinite(constraint):
        return None
    lower, body, upper = constraint.to_bounded_expression()
    plain = type(lower) is int and lower == 0 and upper is None
    return body.matrix if plain and isinstance(body, SemidefiniteNeedsSolverMom) else None


def is_semidefinite(component: Any) -> bool:
    parent = getattr(component, "parent_component", None)
    return parent is not None and isinstance(parent(), Semidefinite)
