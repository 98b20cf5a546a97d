"""All that is taken from `pyomo.contrib.solver`, whose layout changes between Pyomo's releases."""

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
