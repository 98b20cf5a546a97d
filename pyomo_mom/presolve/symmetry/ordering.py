"""Rows that leave fewer copies of each point: Salvagnin's cuts from the Schreier-Sims table.

Each leader is at least every other literal in its orbit. Any point has an image that meets these
rows: a symmetry brings the first orbit's largest value to its leader, one that fixes that leader
does the same for the second, and so on.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.factored import with_data_errors
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.algebra.roundoff import is_exact
from pyomo_mom.base.arrays import Bools, Floats, Ints
from pyomo_mom.presolve.symmetry.graph import ProblemGraph
from pyomo_mom.presolve.symmetry.stabilizers import Orbit, stabilizer_chain

HIGHEST_CENTRED = 3
"""Reflections are sought up to this degree. Past it, a shift of the origin adds too many terms."""

SECONDS_PER_TERM = 3e-6
"""To multiply a problem out, and make its graph."""


@dataclass(frozen=True, eq=False)
class Ordering:
    """A chain of orbits, of literals in the variables x - `centre` of a statement."""

    chain: list[Orbit]
    centre: Floats

    @property
    def size(self) -> float:
        """The number of symmetries that the chain holds."""
        return math.prod(float(len(orbit)) for orbit in self.chain)

    def canonical(self, point: Floats) -> Floats:
        """Return an image of the point that meets the rows."""
        values, images = self._literals(point), np.arange(2 * len(point))
        for orbit in self.chain:
            members = list(orbit)
            images = images[orbit[members[values[images[members]].argmax()]]]
        return self._image(point, images)

    def neighbours(self, point: Floats) -> list[Floats]:
        """List a point's images under the chain's symmetries, which generate all the others."""
        return [self._image(point, images) for orbit in self.chain for images in orbit.values()]

    def rows(self) -> Polynomials:
        """Write the differences that are to be at least zero, without those that others imply."""
        pairs = np.array([(next(iter(o)), other) for o in self.chain for other in list(o)[1:]])
        literals, places = np.unique([pairs, pairs ^ 1], return_inverse=True)
        (high, low), (opposite_high, opposite_low) = places.reshape(2, -1, 2).transpose(0, 2, 1)
        above = np.zeros((len(literals), len(literals)), np.float32)
        above[high, low] = above[opposite_low, opposite_high] = 1
        for _ in range(len(literals).bit_length()):
            above = np.minimum(above + above @ above, 1)
        pairs = pairs[(above @ above)[high, low] == 0]
        signs, variables = 1.0 - 2 * (pairs.T % 2), pairs.T // 2
        high, low = (
            with_data_errors(Polynomials.affine(-s * self.centre[i], s, i), np.zeros(len(s), bool))
            for s, i in zip(signs, variables, strict=True)
        )
        return high - low

    def _literals(self, point: Floats) -> Floats:
        return np.column_stack([point - self.centre, self.centre - point]).ravel()

    def _image(self, point: Floats, images: Ints) -> Floats:
        """Give each variable the value of its image. One that is only moved keeps every digit."""
        sources, reflected = np.divmod(images[::2], 2)
        offsets = self.centre - np.where(reflected, -1.0, 1.0) * self.centre[sources]
        return np.where(reflected, -point[sources], point[sources]) + offsets


def find_ordering(statement: Statement, wanted: Bools, work: float) -> Ordering:
    """Seek symmetries that move the `wanted` variables, within some work.

    The statement is multiplied out about zero, and about the centre of its box, where reflections
    show. Presolve plays no part, since it treats equal variables unequally.
    """
    domains, lifts, n = statement.domains, statement.polynomials.lifts, len(statement.domains)
    lower, upper = domains.lower.copy(), domains.upper.copy()
    lower[lifts.variables], upper[lifts.variables] = lifts.ranges  # The others were derived.
    statement = replace(statement, domains=replace(domains, lower=lower, upper=upper))
    boxed = statement.domains.bounded & ~domains.discrete & is_exact(lower) & is_exact(upper)
    centre = np.where(boxed, lower, 0.0) / 2 + np.where(boxed, upper, 0.0) / 2
    centre[~is_exact(centre) | ~is_exact(upper - centre)] = centre[lifts.variables] = 0.0
    problem = statement.expand(np.zeros(n))
    best, spent = _ordering(problem, np.zeros(n), wanted, work)
    if centre.any() and problem.polynomials.degrees.max() <= HIGHEST_CENTRED and spent < work:
        other, _ = _ordering(statement.expand(centre), centre, wanted, work - spent)
        return other if other.size > best.size else best
    return best


def _ordering(
    problem: Problem, centre: Floats, wanted: Bools, work: float
) -> tuple[Ordering, float]:
    graph = ProblemGraph(problem)
    graph.work += SECONDS_PER_TERM * len(problem.polynomials.owners)
    chain = stabilizer_chain(graph, wanted, problem.domains.discrete, work)
    return Ordering(chain, centre), graph.work
