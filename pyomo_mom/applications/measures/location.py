"""The location and the scale of a measure, as its moments in single variables show them."""

import numpy as np

from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.applications.measures.coordinates import univariate_coefficients
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.presolve.scaling import Frame


def choose_frames(statement: Statement, given: Bools) -> tuple[Floats, Frame, Frame, Frame]:
    """Choose an origin to expand about, a frame about it to relax in, and two for the atoms.

    The rows that are `given` equate a polynomial's mean to their side. The atoms' frames are in
    the user's x. Where the moments give no scale, the first is the box, and the second only its
    part near zero: tolerances come from that one, so that wide bounds buy none.
    """
    domains, n = statement.domains, len(statement.domains)
    centre, size, spread = np.zeros((3, n))
    for i, powers, side in _univariate(statement.expand(np.zeros(n)), given):
        degree, shortfall = len(powers) - 1, side - powers[0]
        centre[i] = shortfall / powers[1] if degree == 1 else -powers[-2] / (degree * powers[-1])
        size[i] = max(size[i], abs(shortfall / powers[-1]) ** (1 / degree))
    for i, powers, side in _univariate(statement.expand(centre), given):
        excess = abs(side - powers[0])
        if len(powers) > 2 and excess > tolerances.ROOT_RESIDUAL * abs(side):
            degrees = 2 + powers[2:].nonzero()[0]
            spread[i] = ((excess / np.abs(powers[degrees])) ** (1 / degrees)).min()
    far = (np.abs(centre) > spread) & (spread > tolerances.PROPAGATION_SLACK * np.abs(centre))
    size, box = np.maximum(size, spread), Frame.of(domains)
    centre, radius = np.where(far, centre, 0.0), np.where(far, 2 * spread, size)
    boxed = (radius == 0) | (domains.bounded & (box.radius < radius))
    guess = Frame(np.where(boxed, box.centre, centre), np.where(boxed, box.radius, radius))
    origin = np.where(domains.discrete, 0.0, guess.centre)
    frame = Frame(
        np.where(domains.discrete, box.centre, 0.0),
        np.where(domains.discrete, box.radius, guess.radius),
    )
    near = Frame(
        np.where(boxed, np.clip(0.0, domains.lower, domains.upper), centre),
        np.where(boxed, np.minimum(box.radius, 1.0), radius),
    )
    return origin, frame, guess, near


def _univariate(problem: Problem, given: Bools) -> list[tuple[int, Floats, float]]:
    """List the given rows in one variable, by falling degree: variable, coefficients, side."""
    rows, sides, found = problem.rows.take(given), problem.lower[given], []
    for k in np.argsort(-rows.degrees, kind="stable"):
        if len(rows.supports[k]) == 1:
            found.append((int(rows.supports[k][0]), univariate_coefficients(rows, k), sides[k]))
    return found
