"""Local solves of a reduced problem in the form in which its model was written.

Lifting turns x/y into three unknowns and a curved equality, which a local solver must then follow.
With functions, quotients and roots evaluated in place, it mostly needs fewer iterations.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base.arrays import Floats, sums
from pyomo_mom.presolve.reduction import Reduction


@dataclass(frozen=True, eq=False)
class WrittenForm:
    """The maps between the points and domains of a reduced problem and those of its statement."""

    statement: Statement
    reduction: Reduction

    @property
    def differs(self) -> bool:
        """Tell whether the statement has a bracket or a function."""
        return bool(len(self.statement.polynomials.brackets))

    def domains(self, reduced: Domains) -> Domains:
        """Carry bounds over to the statement's variables. What they determine is fixed."""
        images, own = self.reduction.images.nominal, self.statement.domains
        supports = images.supports
        fixed = sums(supports.owners, ~reduced.fixed[supports.items], len(images)) == 0
        values = own.nearest(images(np.where(reduced.fixed, reduced.lower, 0.0)))
        ends = np.clip(ranges(images, reduced.lower, reduced.upper), own.lower, own.upper)
        lower, upper = np.where(
            fixed, values, np.where(np.isnan(ends), [own.lower, own.upper], ends)
        )
        return replace(own, lower=lower, upper=upper)

    def reduced(self, point: Floats) -> Floats:
        """Map a point of the statement to the problem, with each lifted variable at its value."""
        filled = self.statement.polynomials.values(point)[: len(point)]
        return self.reduction.forward(np.where(np.isfinite(filled), filled, point))

    def factored(self, start: Floats) -> Floats:
        """Give a start the Cholesky factors of its matrices."""
        if self.statement.factors is None:
            return start
        filled = self.reduction.forward(self.statement.factored(self.reduction.back(start)))
        return np.where(self.reduction.problem.in_factors & np.isfinite(filled), filled, start)

    def consistent(self, start: Floats) -> Floats:
        """Make the lifted variables of a start agree with the others."""
        if not len(self.statement.polynomials.lifts.variables):
            return start
        own = self.statement.domains
        filled = self.reduced(np.clip(self.reduction.back(start), own.lower, own.upper))
        return np.where(np.isfinite(filled), filled, start)
