"""Positive semidefinite blocks as a Pyomo component."""

import math
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.base.component import ActiveComponentData
from pyomo.core.base.indexed_component import ActiveIndexedComponent
from pyomo.core.expr.numeric_expr import NumericExpression


class PSDConstraintData(ActiveComponentData):
    """The matrix L(g·b·bᵀ) is positive semidefinite, for a multiplier g and a basis b.

    Its entries are made on demand, by the moment block that owns it.
    """

    __slots__ = ("_number", "size")

    def __init__(self, component: Any, number: int, size: int) -> None:
        super().__init__(component)
        self._number, self.size = number, size

    @property
    def matrix(self) -> list[list[Any]]:
        """Build the matrix of linear expressions in the moment variables."""
        entries, span = self.parent_block()._entries(self._number), range(self.size)
        return [[entries[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in span] for i in span]

    def __call__(self) -> np.ndarray:
        """Evaluate the matrix at the moments' current values."""
        return np.array([[value(entry) for entry in row] for row in self.matrix], float)


class PSDConstraint(ActiveIndexedComponent):
    """The blocks of size two or more, each given by its number in the SDP and its size."""

    def __init__(self, blocks: list[tuple[int, int]], **keywords: Any) -> None:
        super().__init__(range(len(blocks)), ctype=PSDConstraint, **keywords)
        for index, (number, size) in enumerate(blocks):
            self._data[index] = PSDConstraintData(self, number, size)
            self._data[index]._index = index

    def construct(self, data: Any = None) -> None:
        for index_set in self._anonymous_sets or ():
            index_set.construct()
        self._constructed = True

    def _pprint(self) -> tuple[Any, ...]:
        def row(_: int, block: PSDConstraintData) -> list[Any]:
            return [block.size, *self.parent_block()._describe(block._number), block.active]

        header = [("Size", len(self)), ("Active", self.active)]
        return header, self.items(), ("Rows", "Multiplier", "Basis", "Active"), row


class SemidefiniteBlocksNeedSolverMom(NumericExpression):
    """The least eigenvalue of the active blocks, as a function of the moment variables.

    Some of Pyomo's solver interfaces pass over a component that they do not know, but none passes
    over a constraint. They refuse one that holds this node, and their errors quote its name.
    """

    __slots__ = ("_blocks", "_moments")
    PRECEDENCE = None

    def __init__(self, args: tuple[Any, ...], blocks: PSDConstraint) -> None:
        self._moments, self._blocks = args, blocks

    @property
    def args(self) -> tuple[Any, ...]:
        return self._moments

    def nargs(self) -> int:
        return len(self._moments)

    def create_node_with_local_data(self, args: tuple[Any, ...], classtype: Any = None) -> Any:
        return type(self)(args, self._blocks)

    def getname(self, *args: Any, **keywords: Any) -> str:
        return "least_eigenvalue"

    def _to_string(self, values: list[str], verbose: bool, smap: Any) -> str:
        return f"least_eigenvalue({self._blocks.name})"

    def _compute_polynomial_degree(self, degrees: list[int | None]) -> int | None:
        return 0 if all(degree == 0 for degree in degrees) else None

    def _apply_operation(self, values: list[float]) -> float:
        active = (block for block in self._blocks.values() if block.active)
        return min((float(np.linalg.eigvalsh(block())[0]) for block in active), default=math.inf)
