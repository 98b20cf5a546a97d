"""The time and the memory of ADMM, as estimated seconds on the reference machine."""

from pyomo_mom.base.arrays import Floats

ITERATIONS = 500
"""About what a bound to four digits takes."""

SECONDS_PER_CUBE, SECONDS_PER_SQUARE = 1.5e-10, 5e-8
"""The cost of an eigendecomposition of size s, per s³ and per s²."""

SECONDS_FIXED, SECONDS_PER_ENTRY, SECONDS_PER_NONZERO = 1e-4, 1.5e-8, 1.5e-9
"""An iteration's cost besides its projections. The last is per step of conjugate gradients."""

STEPS = 20
"""Steps of conjugate gradients in an iteration, where there are rows besides moment matrices."""

BYTES_PER_NONZERO = 450
"""For building the SDP, and for the vectors that the acceleration remembers."""


def of_projections(sizes: Floats) -> Floats:
    """Estimate the time of a full eigendecomposition of each block."""
    return SECONDS_PER_CUBE * sizes**3.0 + SECONDS_PER_SQUARE * sizes**2.0 * (sizes > 1)


def estimate(sizes: Floats, nonzeros: float) -> float:
    """Estimate a solve, from the sizes of the moment matrices. Low rank saves about half."""
    others = max(nonzeros - float(sizes @ sizes) / 2, 0.0)
    linear = SECONDS_PER_ENTRY * nonzeros + STEPS * SECONDS_PER_NONZERO * others
    return ITERATIONS * (SECONDS_FIXED + float(of_projections(sizes).sum()) / 2 + linear)
