"""What the optimality conditions say of a variable that is in no row, and at most quadratic.

For such a variable the objective is q·x² + h·x plus terms without x, where h is affine in the other
variables. At a minimizer x minimizes that parabola over its range: at -h/2q or the nearer end if
q > 0, and else at an end. See Hansen, Jaumard, Ruiz and Xiong, "Global minimization of indefinite
quadratic functions subject to box constraints".
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ragged, sums
from pyomo_mom.presolve.boxes import Boxes

ROUNDS = 5


def unconstrained(problem: Problem, domains: Domains) -> Bools:
    """Tell which variables have a range of their own, and occur only in the objective."""
    able = problem.used & domains.bounded & ~domains.fixed
    interactions = problem.interactions
    able[interactions.items[interactions.starts[len(problem.objective.owners)] :]] = False
    return able


def concave(problem: Problem, domains: Domains) -> Bools:
    """Tell which of the continuous ones among those the objective is concave in."""
    objective = problem.objective
    terms, places = (mono.powers(objective.monomials)[0] > 1).nonzero()
    falls = (objective.term_degrees[terms] == 2) & (objective.coefficients[terms] < 0)
    able = np.append(unconstrained(problem, domains) & ~domains.discrete, False)
    able[objective.monomials[terms, places][~falls]] = False
    return able[:-1]


def at_ends(problem: Problem, domains: Domains) -> Domains:
    """Restrict each `concave` variable to its two ends.

    That keeps the minimum, but not every minimizer. Without such variables, `domains` is returned.
    """
    if not len(which := concave(problem, domains).nonzero()[0]):
        return domains
    owners = np.concatenate([domains.choices.owners, which, which])
    values = np.concatenate([domains.choices.items, domains.lower[which], domains.upper[which]])
    return replace(domains, choices=Ragged.grouped(owners, values, problem.n))


class Stationarity:
    """Narrows boxes to the best responses of such `variables`, which keeps every minimizer.

    It does not keep the other good points, so only a search for the minimum may use it.
    """

    def __init__(self, problem: Problem) -> None:
        objective, domains, n = problem.objective, problem.domains, problem.n
        degrees, values = objective.term_degrees, objective.coefficients
        right = objective.monomials[:, -1]
        left = objective.monomials[:, -min(2, objective.monomials.shape[1])]
        linear, mixed = degrees == 1, (degrees == 2) & (left != right)
        square = (degrees == 2) & (left == right)
        able = np.append(unconstrained(problem, domains), False)
        able[objective.monomials[degrees > 2]] = False
        wide = mixed & ~(domains.bounded[left] & domains.bounded[right])
        able[objective.monomials[wide]] = False
        self.variables = own = able.nonzero()[0]

        half = sparse.csr_array((values[mixed], (left[mixed], right[mixed])), (n, n))
        self._slopes = sparse.csr_array(half + half.T)[own]
        self._sizes, self._linear = abs(self._slopes), sums(right[linear], values[linear], n)[own]
        self._lower, self._upper = domains.lower[own], domains.upper[own]
        self._q = q = sums(right[square], values[square], n)[own]
        self._to_ends = (q <= 0) | (domains.sizes[own] == 2)
        # A discrete variable goes to a value next to the vertex, and listed ones may be far apart.
        self._step = np.where(domains.choices.lengths > 0, np.inf, 0.5 * domains.integer)[own]
        reach = np.where(domains.bounded, domains.reach, 0.0)
        size = np.abs(self._linear) + self._sizes @ reach + 2 * np.abs(q) * reach[own]
        doubt = objective.error_bounds(reach)[0] / (self._upper - self._lower)
        self._slack = tolerances.PROPAGATION_SLACK * size + 2 * doubt

    def tighten(self, boxes: Boxes) -> Boxes:
        """Narrow each box, for a few rounds or until nothing changes."""
        own = self.variables
        for _ in range(ROUNDS if len(own) else 0):
            lower, upper = boxes.lower.copy(), boxes.upper.copy()
            with np.errstate(all="ignore"):
                lower[:, own], upper[:, own] = self._responses(boxes)
            before, boxes = boxes, boxes.within(lower, upper, ~boxes.empty)
            if (boxes.lower == before.lower).all() and (boxes.upper == before.upper).all():
                break
        return boxes

    def _responses(self, boxes: Boxes) -> tuple[Floats, Floats]:
        """Enclose each variable's minimizers, while the others range over the box."""
        middle = self._linear + (self._slopes @ (boxes.lower + boxes.upper).T).T / 2
        spread = self._slack + (self._sizes @ (boxes.upper - boxes.lower).T).T / 2
        least, most, q = middle - spread, middle + spread, self._q
        lower, upper = self._lower, self._upper
        secant = q * (lower + upper)  # With h, the slope from one end to the other.
        low = np.where(most + secant < 0, upper, lower)
        high = np.where(least + secant > 0, lower, upper)
        return (
            np.where(self._to_ends, low, np.clip(-most / (2 * q) - self._step, lower, upper)),
            np.where(self._to_ends, high, np.clip(-least / (2 * q) + self._step, lower, upper)),
        )
