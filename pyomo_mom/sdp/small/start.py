"""An interior point from which to solve a packed SDP."""

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.jit import kernel
from pyomo_mom.sdp.small.packed import Shape

COLD, WARM = (1.0, 0.05), (0.2, 0.005)
"""The multiples of the identity for the slacks and the duals: alone, and added to a parent's.

Against the identity itself, the first save a ninth of the iterations and the second a quarter.
"""

NO_PARENT = np.zeros((2, 0), np.float32)


@kernel
def starting_point(shape: Shape, entries: Ints, parent: Floats) -> Floats:
    """Move the slacks and duals `parent[:, entries]` inwards, or with `NO_PARENT` start cold.

    An optimal pair lies on the boundary of the cone, from where only short steps are possible.
    """
    start = np.zeros((2, len(entries)))
    for e in range(len(entries) if parent.size else 0):
        start[0, e], start[1, e] = parent[0, entries[e]], parent[1, entries[e]]
    slack, dual = WARM if parent.size else COLD
    for b in range(shape.n_equalities, len(shape.sizes)):
        for i in range(shape.sizes[b]):
            start[0, shape.starts[b] + i * (i + 3) // 2] += slack
            start[1, shape.starts[b] + i * (i + 3) // 2] += dual
    return start
