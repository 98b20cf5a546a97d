"""The continuous problem that a local solver sees, with exact sparse derivatives."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.recovery.local import forms
from pyomo_mom.recovery.local.tape import Tape


@dataclass(frozen=True, eq=False)
class LocalSolution:
    """A point, with the multipliers of L = f + Σ multipliers·rows. Nothing says it is feasible.

    `converged` is the solver's own word that it is a local optimizer. `work` is the estimated
    seconds of the solver's own steps, if it counts them.
    """

    point: Floats
    multipliers: Floats
    iterations: int
    converged: bool = False
    work: float | None = None


class Nlp:
    """A problem in its `free` variables. Any other may take any value in the `box`.

    A `Problem` keeps its lifted variables. A `Statement` is taken as it was written: its brackets
    are kept, and its functions, quotients and roots are evaluated in place. With `tidy`, what the
    fixed variables make needless is removed, which may show that it is `infeasible`. The methods
    from `objective` on are cyipopt's.
    """

    def __init__(self, problem: Problem | Statement, domains: Domains, tidy: bool = False) -> None:
        domains = _with_free_factors(problem, domains)
        if isinstance(problem, Problem):
            form = forms.lifted(problem, domains)
        else:
            form = forms.in_place(problem, domains)
        form = forms.tidied(form) if tidy else form
        factored, lower, upper = form.factored, form.lower, form.upper
        self.row_lower, self.row_upper = form.row_lower, form.row_upper
        self.box, self.infeasible = (lower[: len(domains)], upper[: len(domains)]), form.infeasible
        self._tape = tape = Tape(factored, lower < upper)
        owners, columns = tape.jacobian_places
        self.free = np.unique(columns)
        self.n, self.m, self.size = len(self.free), len(self.row_lower), tape.size
        self.lower, self.upper = lower[self.free], upper[self.free]
        self.function_calls = len(factored.lifts.groups) + len(factored.layers)
        self._head = head = int(owners.searchsorted(1))
        columns = self.free.searchsorted(columns)
        self._gradient_places = columns[:head]
        self._jacobian_places = owners[head:] - 1, columns[head:]
        rows, columns = map(self.free.searchsorted, tape.hessian_places)
        self._hessian_places = rows, columns
        self._registers = tape.registers(np.clip(0.0, lower, upper))
        self.shared: dict[Any, Any] = {}  # What a solver has worked out from the structure.
        self._forget()

    def violation(self, x: Floats) -> float:
        """Return the largest, relative to its row's terms. It is infinite if one is undefined."""
        values = self.constraints(x)
        outside = np.maximum(self.row_lower - values, values - self.row_upper)
        sizes = np.maximum(self._tape.magnitudes(self._registers)[1:], 1.0)
        worst = float((outside / sizes).max(initial=0.0))
        defined = worst >= 0 and np.isfinite(self._values[0])
        return worst if defined and not self.infeasible else np.inf

    def is_near(self, x: Floats) -> bool:
        """Tell whether a start meets the rows well enough to be more than a guess."""
        return self.violation(x) <= tolerances.NEAR_START

    def objective(self, x: Floats) -> float:
        return float(self._values_at(x)[0])

    def gradient(self, x: Floats) -> Floats:
        gradient = np.zeros(self.n)
        gradient[self._gradient_places] = self._slopes_at(x)[: self._head]
        return gradient

    def constraints(self, x: Floats) -> Floats:
        return self._values_at(x)[1:].copy()

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian_places

    def jacobian(self, x: Floats) -> Floats:
        return self._slopes_at(x)[self._head :].copy()

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """List the entries of the Hessian's lower triangle."""
        return self._hessian_places

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        self._slopes_at(x)
        return self._tape.hessian(self._registers, weight, multipliers).copy()

    def _forget(self) -> None:
        self._point: bytes | None = None
        self._slopes: Floats | None = None

    def _values_at(self, x: Floats) -> Floats:
        """Evaluate the objective and the rows, unless that was last done at the same point."""
        if (point := x.tobytes()) != self._point:
            self._forget()
            self._registers[self.free] = x
            self._values, self._point = self._tape.values(self._registers), point
        return self._values

    def _slopes_at(self, x: Floats) -> Floats:
        self._values_at(x)
        if self._slopes is None:
            self._slopes = self._tape.jacobian(self._registers)
        return self._slopes


def _with_free_factors(problem: Problem | Statement, domains: Domains) -> Domains:
    """Drop the bounds of Cholesky factors. At a singular matrix they would slow Newton's method."""
    if not problem.factors:
        return domains
    free = np.zeros(len(domains), bool)
    free[list(problem.factors) if isinstance(problem, Problem) else problem.factors.variables] = (
        True
    )
    lower, upper = np.where(free, [[-np.inf], [np.inf]], [domains.lower, domains.upper])
    return replace(domains, lower=lower, upper=upper)
