"""A Pyomo solver object as the local solver. It only ever sees a clone of the model."""

import logging
import math
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Block, ConstraintList, Objective, SOSConstraint
from pyomo.core.expr import replace_expressions
from pyomo.opt import OptSolver

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import OptionError, SolverUnavailableError
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.compat import (
    LegacySolverWrapper,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    NoSolutionError,
    SolverBase,
)
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.transformation.moment_block import MomentBlock, find_moment_block
from pyomo_mom.modeling.transformation.plugin import on_moments, undo

logger = logging.getLogger(__name__)


class UserLocalSolver:
    """A callable that refines a point by the user's solver, with the discrete choices fixed."""

    def __init__(self, solver: Any, model: Any, reading: ParsedModel, clock: Clock) -> None:
        self.solver, self.model, self.reading, self.clock = solver, model, reading, clock
        self._classic = isinstance(solver, OptSolver | LegacySolverWrapper)
        self._warned = False
        if not self._available():
            raise SolverUnavailableError(
                f"The solver in `polish`, {getattr(solver, 'name', solver)}, is not available. "
                "Install it, or leave polish=True."
            )
        self._original = compat.root_of(model) or model
        for variable in reading.variables:
            if variable is not None and compat.root_of(variable) is not self._original:
                raise OptionError(
                    f"{describe(variable)} belongs to another model, which the solver in `polish` "
                    "would change. Move it into this one, or leave polish=True."
                )

    def __call__(self, point: Floats) -> Floats | None:
        with self.clock.local_solve() as run:
            return point if run.remaining <= 0 else self._refine(point, run)

    def _refine(self, point: Floats, run: Clock) -> Floats | None:
        clone, variables = self._clone
        held = self.reading.statement.domains.discrete.copy()
        if sets := self.reading.statement.conditions.sets:
            held[sets.outside(sets.starts(point := sets.snapped(point)))] = True
        if all(held[k] for k in variables):
            return point
        for k, variable in variables.items():
            variable.set_value(float(point[k]), skip_validation=True)
            variable.fixed = bool(held[k])
        try:
            self.solver.solve(clone, **self._keywords(max(run.remaining, 0.0)))
        except (NoFeasibleSolutionError, NoOptimalSolutionError, NoSolutionError):
            return None
        except Exception as error:  # Solvers have no common way to say that one start failed.
            level, self._warned = logging.DEBUG if self._warned else logging.WARNING, True
            logger.log(level, "The solver in `polish` failed on a start: %r", error)
            return None
        refined = point.copy()
        refined[list(variables)] = np.array([v.value for v in variables.values()], float)
        return refined

    def _available(self) -> bool:
        if self._classic or type(self.solver).__name__ == "UnknownSolver":
            return bool(self.solver.available(exception_flag=False))
        return not hasattr(self.solver, "available") or bool(self.solver.available())

    def _keywords(self, left: float) -> dict[str, Any]:
        """Choose the solver's keywords: the time left, if it takes a limit for a single call."""
        if isinstance(self.solver, OptSolver):
            return {"timelimit": math.ceil(left)} if math.isfinite(left) else {}
        if self._classic or not isinstance(self.solver, SolverBase):
            return {}
        keywords = {"load_solutions": True, "raise_exception_on_nonoptimal_result": False}
        own = self.solver.config.time_limit
        limit = min(left, math.inf if own is None else own)
        return {**keywords, "time_limit": limit} if math.isfinite(limit) else keywords

    @cached_property
    def _clone(self) -> tuple[Any, dict[int, Any]]:
        """Clone the model once, and map the statement's numbers to the clone's variables."""
        copies: dict[Any, Any] = {}
        root = self._original
        self._root = deepcopy(root, copies) if compat.is_kernel(root) else root.clone(copies)
        clone = copies[id(self.model)]
        if (block := find_moment_block(clone)) is not None:
            _as_polynomial_model(clone, block)
        for ordered in clone.component_data_objects(SOSConstraint, active=True):
            ordered.deactivate()
        variables = enumerate(self.reading.variables)
        return clone, {k: copies[id(v)] for k, v in variables if v is not None}


def _as_polynomial_model(model: Any, block: MomentBlock) -> None:
    """Reverse the transformation, with each moment in the user's cuts replaced by its monomial.

    A lifted variable has no counterpart, and counts as zero. The point is checked afterwards.
    """
    built = block._built
    parts = built.reading.variables, built.shifts.tolist(), built.plan.scaled.frame.radius.tolist()
    scaled = [0 if v is None else (v - c) / (r or 1) for v, c, r in zip(*parts, strict=True)]
    images = {
        id(y): math.prod(scaled[i] for i in row if i >= 0)
        for y, row in zip(block._moments, built.moment_sdp.monomials.tolist(), strict=True)
    }
    extra, written = Block(concrete=True), on_moments(block)
    extra.cuts = ConstraintList()
    undo(block)
    for component in written:
        expression = replace_expressions(component.expr, images)
        if component.ctype is Objective:
            for objective in model.component_data_objects(Objective, active=True):
                objective.deactivate()
            extra.objective = Objective(expr=expression, sense=component.sense)
        elif not isinstance(expression, bool):
            extra.cuts.add(expression)
    model.add_component("_mom_cuts", extra)
