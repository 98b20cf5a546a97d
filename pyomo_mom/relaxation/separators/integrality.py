"""Integrality cuts: a discrete variable is never strictly between two adjacent values."""

from dataclasses import dataclass

from pyomo_mom.base.arrays import Ints
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.factors import MOST_GAPS, Factor
from pyomo_mom.relaxation.rlt import between
from pyomo_mom.relaxation.separators.protocol import Separator
from pyomo_mom.sparsity.cliques import Cliques
from pyomo_mom.sparsity.layout import Blocks


@dataclass(frozen=True)
class IntegralityCuts(Separator):
    name = "integrality"

    def cuts(self, scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> Blocks | None:
        """Make (u - a)(u - b) ≥ 0, for adjacent values a and b of a variable."""
        variables = (scaled.domains.discrete & (cliques.of_variable.lengths > 0)).nonzero()[0]
        if not (scaled.domains.sizes[variables] > 2).any():
            return None
        domains, frame = scaled.domains, scaled.frame
        sizes = domains.sizes[variables]
        variables = variables[(sizes > 2) & (sizes <= MOST_GAPS + 1)]
        values = domains.values(variables)
        owners = variables[values.owners]
        u = (values.items - frame.centre[owners]) / frame.radius[owners]
        inner = (owners[1:] == owners[:-1]).nonzero()[0]
        cuts = between(owners[inner], u[inner], u[inner + 1]).scaled(-1.0)
        indices = MOST_GAPS * owners[inner] + inner - values.starts[values.owners[inner]]
        leading = cuts.coefficients[cuts.starts[1:] - 1]
        return Blocks.scalars(cuts, Factor.GAP.products(indices[:, None]).scaled(leading))
