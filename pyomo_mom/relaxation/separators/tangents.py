"""Tangents and secants of quotients and roots, whose defining rows imply them only at order 2."""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.functions.absolute import Absolute
from pyomo_mom.algebra.functions.power import Root
from pyomo_mom.base.arrays import Bools, Ints
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.function_envelopes import envelope_cuts
from pyomo_mom.relaxation.separators.protocol import Separator
from pyomo_mom.sparsity.cliques import Cliques
from pyomo_mom.sparsity.layout import Blocks

IMPLIED = Absolute(), Root(0.5)
"""The moment matrix of order 1 already holds these to their convex hulls."""


def wants_tangents(scaled: ScaledProblem) -> Bools:
    """Mark the algebraic functions in use whose tangents add something."""
    functions = scaled.functions
    wanted = np.array([f.algebraic and f not in IMPLIED for f in functions.functions], bool)
    return wanted & scaled.used[functions.results]


@dataclass(frozen=True)
class Tangents(Separator):
    name = "tangents"

    def cuts(self, scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> Blocks | None:
        """Bound each algebraic function by lines in its argument, which may be any polynomial."""
        functions, wanted = scaled.functions, wants_tangents(scaled)
        if not wanted.any():
            return None
        lines = np.ones(wanted.sum(), np.int64)
        return Blocks.scalars(envelope_cuts(scaled, functions.take(wanted), lines))
