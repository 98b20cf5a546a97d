"""An interior point from which to solve a packed SDP."""

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.jit import kernel
from pyomo_mom.sdp.small.packed import Numbers, Shape


@kernel
def starting_point(shape: Shape, numbers: Numbers, entries: Ints, parent: Floats) -> Floats:
    start = np.zeros((2, len(entries)))
    for b in range(shape.n_equalities, len(shape.sizes)):
        for i in range(shape.sizes[b]):
            e = shape.starts[b] + i * (i + 3) // 2
            start[0, e] = start[1, e] = 1.0
    return start
