"""The safe bound of `sdp/bounds.py`, as a kernel for a packed SDP."""

import math

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.jit import kernel
from pyomo_mom.sdp.small.packed import Numbers, Shape


@kernel
def charged_bound(shape: Shape, numbers: Numbers, duals: Floats, noise: Floats) -> float:
    """Bound cost·y by duals in the cone, charging their residual, the rounding and the noise.

    Each entry has the noise `SCALING_NOISE`, and each equality its own `noise` besides.
    """
    residual, terms = numbers.cost.copy(), 0.0
    for k in range(len(numbers.values)):
        weight = 1.0 if shape.down[k] == shape.across[k] else 2.0
        product = weight * numbers.values[k] * duals[shape.entries[k]]
        residual[shape.columns[k]] -= product
        terms += abs(product)

    # The sum is compensated, so that its rounding does not grow with the number of its terms.
    parts, charge = np.empty(len(duals) + len(residual)), 0.0
    for b in range(len(shape.sizes)):
        e = shape.starts[b]
        for i in range(shape.sizes[b]):
            for j in range(i + 1):
                weighted = duals[e] if i == j else 2 * duals[e]
                parts[e] = -weighted * numbers.constant[e]
                own = noise[e] if b < shape.n_equalities else 0.0
                charge += abs(weighted) * (tolerances.SCALING_NOISE + own)
                terms += abs(parts[e])
                e += 1
    for j in range(len(residual)):
        parts[len(duals) + j] = residual[j] * (numbers.lower[j] if residual[j] > 0 else 1.0)
        terms += abs(numbers.cost[j])
    value = compensated_sum(parts, np.int64(len(parts))) - tolerances.ROUNDING * terms - charge
    return value if math.isfinite(value) else -math.inf


@kernel
def compensated_sum(values: Floats, count: np.int64) -> float:
    """Sum the first values, with the error of each addition carried along (Knuth's two-sum)."""
    total = lost = 0.0
    for k in range(count):
        before, total = total, total + values[k]
        added = total - before
        lost += (before - (total - added)) + (values[k] - added)
    return total + lost
