"""The continuous problem that a local solver sees, with exact sparse derivatives."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Floats, Ints, sums

STEEP = 1e30
"""Stands in for an infinite value or derivative, on which a local solver would give up."""


@dataclass(frozen=True, eq=False)
class LocalSolution:
    """A point, with the multipliers of L = f + Σ multipliers·rows. Nothing says it is feasible."""

    point: Floats
    multipliers: Floats
    iterations: int


class Nlp:
    """The problem in its `free` variables, with the others at their lower bounds.

    Its rows are the problem's that still vary, and then w - f(u) = 0 for each essential function.
    The methods are cyipopt's.
    """

    def __init__(self, problem: Problem, domains: Domains) -> None:
        constraints, fixed = problem.functions.essential, domains.fixed
        constraints = constraints.take(np.array([not f.whole for f in constraints.functions], bool))
        results = Polynomials.of_monomials(mono.of_variables(constraints.results))
        polynomials = Polynomials.stack(problem.polynomials, results, constraints.arguments).nominal
        if (fixed & problem.used).any():
            values = np.where(fixed, domains.lower, 0.0)
            polynomials = polynomials.substitute(Polynomials.affine(values, 1.0 * ~fixed))
        used = np.zeros(problem.n + 1, bool)
        used[polynomials.monomials] = True
        self.free = used[:-1].nonzero()[0]
        polynomials = polynomials.renumbered(used[:-1].cumsum() - 1)
        rows, count = len(problem.rows), len(constraints)
        kept = polynomials.degrees[1 : 1 + rows].nonzero()[0]
        live = np.flatnonzero(polynomials.degrees[1 + rows :].reshape(2, count).any(axis=0))
        arguments = polynomials.take(1 + rows + count + live)
        self._functions = replace(constraints.take(live), arguments=arguments)
        self.n, self.m = len(self.free), len(kept) + len(live)
        self.lower, self.upper = domains.lower[self.free], domains.upper[self.free]
        self.row_lower = np.append(problem.lower[kept], np.zeros(len(live)))
        self.row_upper = np.append(problem.upper[kept], np.zeros(len(live)))
        self._objective = polynomials.take(slice(1))
        self._rows = polynomials.take(1 + np.append(kept, rows + live))
        self._first_function = len(kept)
        self._varying = (self._functions.affine[0] >= 0).nonzero()[0]
        if len(live):
            limited, least, most = self._functions.domain_bounds(np.zeros(self.n))
            np.maximum.at(self.lower, limited, np.minimum(least, self.upper[limited]))
            np.minimum.at(self.upper, limited, np.maximum(most, self.lower[limited]))

        owners, variables, first = Polynomials.stack(self._objective, self._rows).derivatives()
        head = int((owners == 0).sum())
        self._gradient = first.take(slice(head)).summed(variables[:head], self.n)
        self._jacobian = first.take(slice(head, None))
        inner = self._functions.affine[0][self._varying]
        self._jacobian_places = (
            np.append(owners[head:] - 1, self._first_function + self._varying),
            np.append(variables[head:], inner),
        )
        sources, columns, second = first.derivatives()
        below = columns <= variables[sources]
        self._second, self._second_owners = second.take(below), owners[sources[below]]
        places = np.append(
            variables[sources[below]] * self.n + columns[below], inner * (self.n + 1)
        )
        places, self._second_places = np.unique(places, return_inverse=True)
        self._hessian_places = np.divmod(places, max(self.n, 1))
        self.size = len(polynomials.owners) + len(first.owners) + len(self._second.owners)

    def violation(self, x: Floats) -> float:
        """Find the largest violation of a row, relative to that row's terms."""
        values = self.constraints(x)
        outside = np.maximum(self.row_lower - values, values - self.row_upper)
        return float((outside / np.maximum(self._rows.magnitudes(x), 1.0)).max(initial=0.0))

    def objective(self, x: Floats) -> float:
        return float(self._objective.term_values(x).sum())

    def gradient(self, x: Floats) -> Floats:
        return self._gradient(x)

    def constraints(self, x: Floats) -> Floats:
        values = self._rows(x)
        if len(self._functions):
            values[self._first_function :] -= self._derivatives(x, 0)
        return values

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian_places

    def jacobian(self, x: Floats) -> Floats:
        if not len(self._varying):
            return self._jacobian(x)
        return np.append(self._jacobian(x), -self._derivatives(x, 1)[self._varying])

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """List the entries of the Hessian's lower triangle."""
        return self._hessian_places

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        values = self._second(x) * np.append(weight, multipliers)[self._second_owners]
        if len(self._varying):
            curvatures = self._derivatives(x, 2) * multipliers[self._first_function :]
            values = np.append(values, -curvatures[self._varying])
        return sums(self._second_places, values, len(self._hessian_places[0]))

    def _derivatives(self, x: Floats, k: int) -> Floats:
        """Differentiate each f(u) k times by its variable. At a singularity it is only large."""
        functions = self._functions
        values = functions.derivatives(functions.arguments(x), k) * functions.affine[1] ** k
        return np.nan_to_num(values).clip(-STEEP, STEEP)
