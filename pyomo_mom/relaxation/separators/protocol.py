"""The interface of a family of cuts: polynomials that are nonnegative at every feasible point."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.sparsity.cliques import Cliques
from pyomo_mom.sparsity.layout import Blocks


class Separator(Protocol):
    """A member subclasses this as a frozen dataclass, so that copies on workers are equal.

    A `costly` family is added only where the estimated cost allows.
    """

    name: str
    costly: bool = False

    def cuts(self, scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> Blocks | None:
        """List the cuts to add before a solve, in the scaled variables, with their provenance."""

    def separate(
        self,
        scaled: ScaledProblem,
        cliques: Cliques,
        orders: Ints,
        integrate: Callable[[Polynomials], Floats],
    ) -> Polynomials:
        """Find the cuts g ≥ 0 with L(g) < 0, where `integrate` is the last solve's L.

        Both L and g are in the problem's variables, so g outlives a change of scaling, and holds
        within the domains of `scaled` up to its rounding. A cut with a moment that L lacks is left
        out. This default filters `cuts`, and a family that is too large to list overrides it.
        """
        if not (blocks := self.cuts(scaled, cliques, orders)):
            return scaled.objective.take(slice(0))
        radius = np.where(scaled.frame.radius > 0, scaled.frame.radius, 1.0)
        unscaled = Polynomials.affine(-scaled.frame.centre / radius, 1 / radius)
        cuts = blocks.multipliers.substitute(unscaled)
        return cuts.take(integrate(cuts) < -tolerances.SDP_ROUGH_ACCURACY)
