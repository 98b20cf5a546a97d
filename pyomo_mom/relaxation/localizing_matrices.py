"""Localizing matrices of matrix inequalities: L(M ⊗ b·bᵀ) ⪰ 0.

See Henrion and Lasserre, "Convergent relaxations of polynomial matrix inequalities and static
output feedback".
"""

import numpy as np

from pyomo_mom.base.arrays import Ints
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.equalities import reduced_bases
from pyomo_mom.sparsity.cliques import Cliques
from pyomo_mom.sparsity.layout import Blocks


def matrix_blocks(scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> Blocks:
    """Localize each matrix on a clique that contains it. With no such clique it is L(M) ⪰ 0."""
    matrices = scaled.matrices
    homes = cliques.homes(matrices.supports, orders)
    degrees = np.append(orders, 0)[homes] - (matrices.degrees + 1) // 2
    raised = degrees > 0
    plain = Blocks.localizing(matrices, (~raised).nonzero()[0])
    if not raised.any():
        return plain
    copies = Cliques(cliques.members.take(homes[raised]), cliques.n)
    bases = reduced_bases(scaled.equalities, copies, degrees[raised], scaled.grid)
    return Blocks.stack(plain, Blocks.localizing(matrices, raised.nonzero()[0], bases))
