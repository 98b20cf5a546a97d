"""The continuous problem that a local solver sees, with exact sparse derivatives."""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Floats, Ints, sums


@dataclass(frozen=True, eq=False)
class LocalSolution:
    """A point, with the multipliers of L = f + Σ multipliers·rows. Nothing says it is feasible."""

    point: Floats
    multipliers: Floats
    iterations: int


class Nlp:
    """The problem in its `free` variables, with the others at their lower bounds.

    It keeps the rows numbered in `kept`: those that still vary. The methods are cyipopt's.
    """

    def __init__(self, problem: Problem, domains: Domains) -> None:
        polynomials, fixed = problem.polynomials, domains.fixed
        if (fixed & problem.used).any():
            values = np.where(fixed, domains.lower, 0.0)
            polynomials = polynomials.substitute(Polynomials.affine(values, 1.0 * ~fixed))
        used = np.zeros(problem.n + 1, bool)
        used[polynomials.monomials] = True
        self.free, self.kept = used[:-1].nonzero()[0], polynomials.degrees[1:].nonzero()[0]
        polynomials = polynomials.renumbered(used[:-1].cumsum() - 1)
        self.n, self.m = len(self.free), len(self.kept)
        self.lower, self.upper = domains.lower[self.free], domains.upper[self.free]
        self.row_lower, self.row_upper = problem.lower[self.kept], problem.upper[self.kept]
        self._objective, self._rows = polynomials.take(slice(1)), polynomials.take(1 + self.kept)

        owners, variables, first = Polynomials.stack(self._objective, self._rows).derivatives()
        head = int((owners == 0).sum())
        self._gradient = first.take(slice(head)).summed(variables[:head], self.n)
        self._jacobian = first.take(slice(head, None))
        self._jacobian_places = owners[head:] - 1, variables[head:]
        sources, columns, second = first.derivatives()
        below = columns <= variables[sources]
        self._second, self._second_owners = second.take(below), owners[sources[below]]
        places = variables[sources[below]] * self.n + columns[below]
        places, self._second_places = np.unique(places, return_inverse=True)
        self._hessian_places = np.divmod(places, max(self.n, 1))
        self.size = len(polynomials.owners) + len(first.owners) + len(self._second.owners)

    def violation(self, x: Floats) -> float:
        """The largest, relative to its row's terms."""
        values = self._rows(x)
        outside = np.maximum(self.row_lower - values, values - self.row_upper)
        return float((outside / np.maximum(self._rows.magnitudes(x), 1.0)).max(initial=0.0))

    def objective(self, x: Floats) -> float:
        return float(self._objective.term_values(x).sum())

    def gradient(self, x: Floats) -> Floats:
        return self._gradient(x)

    def constraints(self, x: Floats) -> Floats:
        return self._rows(x)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian_places

    def jacobian(self, x: Floats) -> Floats:
        return self._jacobian(x)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """The lower triangle."""
        return self._hessian_places

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        values = self._second(x) * np.append(weight, multipliers)[self._second_owners]
        return sums(self._second_places, values, len(self._hessian_places[0]))
