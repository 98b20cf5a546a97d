"""All that may change between Pyomo's releases: its private attributes, and `contrib.solver`.

No other module touches a private attribute of a Pyomo object, except that a subclass of a Pyomo
component overrides its hooks and sets the attributes that it inherits.
"""

from collections.abc import Sequence
from typing import Any

from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)

__all__ = [
    "Availability",
    "BranchAndBoundConfig",
    "LegacySolverWrapper",
    "NoDualsError",
    "NoFeasibleSolutionError",
    "NoOptimalSolutionError",
    "NoReducedCostsError",
    "NoSolutionError",
    "Results",
    "SolutionLoader",
    "SolutionStatus",
    "SolverBase",
    "SolverFactory",
    "TerminationCondition",
]


def apply_operation(node: Any, operands: Sequence[Any]) -> Any:
    """Apply the operator of an expression node to other operands than its own."""
    return node._apply_operation(operands)


def declared_bounds(variable: Any) -> tuple[Any, Any]:
    """Return a variable's bounds as written: unevaluated, and without those of its domain."""
    return variable._lb, variable._ub


def is_complementarity(constraint: Any) -> bool:
    """Test for the marks that 'mpec.nl' and 'mpec.standard_form' leave on a constraint."""
    return hasattr(constraint, "_complementarity") or hasattr(constraint, "_complementarity_type")
