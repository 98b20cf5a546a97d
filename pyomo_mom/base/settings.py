"""The options of a solve, free of Pyomo."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from pyomo_mom.base.arrays import Floats, Ragged
from pyomo_mom.base.log import Log

DEFAULT_TIME_LIMIT = 300.0


@dataclass(frozen=True)
class Settings:
    """The user's options with their defaults filled in. `memory_limit` is in bytes.

    `refine` is the user's own local solver, from one point of the statement to another.
    `can_evaluate` tells whether the user's own expressions have values at a point. `log`
    is what `tee` shows. With `sign` = -1 it shows the negated objective, which is the one that
    the user maximizes.
    """

    order: int | None = None
    sparsity: str = "auto"
    cliques: Ragged | None = None
    sdp_solver: str = "auto"
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    polish: bool | str = True
    refine: Callable[[Floats], Floats | None] | None = None
    can_evaluate: Callable[[Floats], bool] | None = None
    rel_gap: float = 1e-4
    abs_gap: float = 1e-6
    feasibility_tol: float = 1e-6
    memory_limit: float = math.inf
    max_solutions: int = 16
    branch: bool = True
    presolve: bool = True  # Turned off only after a point has refuted a reduction.
    safe_only: bool = False  # For a subproblem of which only a safe bound is of use.
    executor: Executor | None = None
    threads: int = 1
    seed: int = 0
    sign: float = 1.0
    log: Log | None = None

    def allowed_gap(self, objective: float) -> float:
        """Return the largest optimality gap that counts as closed at this objective value."""
        return max(self.abs_gap, self.rel_gap * abs(objective)) if math.isfinite(objective) else 0.0
