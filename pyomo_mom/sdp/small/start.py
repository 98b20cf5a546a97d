"""An interior point from which to solve a packed SDP."""

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.jit import kernel
from pyomo_mom.sdp.small.packed import Numbers, Shape


@kernel
def starting_point(
    shape: Shape,
    numbers: Numbers,
    entries: Ints,
    parent: Floats,
    slack: float,
    dual: float,
    lam: float,
    own: float,
) -> Floats:
    """Add multiples of the identity to the slacks and duals `parent[:, entries]`, if there are any.

    An optimal pair lies on the boundary of the cone, from where only short steps are possible.
    """
    start = np.zeros((2, len(entries)))
    for e in range(len(entries) if parent.size else 0):
        start[0, e], start[1, e] = lam * parent[0, entries[e]], lam * parent[1, entries[e]]
    for b in range(shape.n_equalities, len(shape.sizes)):
        for i in range(shape.sizes[b]):
            e = shape.starts[b] + i * (i + 3) // 2
            more = slack
            if shape.sizes[b] == 1:
                more = max(more, own * numbers.constant[e])
            start[0, e] += more
            start[1, e] += dual * slack / more
    return start
