"""Draws models without bounds, in which what happens far out decides the answer."""

import math

from .cases import INFEASIBLE, UNBOUNDED, Base, Variable

FREE, POSITIVE = Variable(), Variable(0)


def true_rays(rng):
    """Fall without end along a line, a parabola or the integers, steeply or barely."""
    a, slope = rng.randint(1, 5), rng.choice([1, 1, 1e-3, 1e-8])
    x, rows = rng.choice(
        [
            (FREE, lambda x, y: [(y**2, "<=", a)]),
            (POSITIVE, lambda x, y: [(x - a * y, "==", 1)]),
            (POSITIVE, lambda x, y: [(x * y, ">=", a)]),
            (FREE, lambda x, y: [(y, ">=", a * x**2)]),
            (Variable(0, integer=True), lambda x, y: [(x - y, "<=", a)]),
        ]
    )
    return Base([x, FREE], lambda x, y: -slope * x, rows, truth=UNBOUNDED)


def false_rays(rng):
    """Minimize x(y² - k) + y on y² ≥ k, where a slope of zero rounds to a negative one."""
    k = rng.choice([2, 3, 5, 6, 7, 0.3, 1.1])
    return Base(
        [POSITIVE, Variable(0, 3)],
        lambda x, y: x * (y**2 - k) + y,
        lambda x, y: [(y**2, ">=", k)],
        [(0, math.sqrt(k))],
        complete=False,
    )


def far_turn(rng):
    """Fall for a long way, until a tiny square or a slowly closing wedge ends the fall."""
    far = 2 ** rng.randint(6, 26)
    if rng.random() < 0.5:
        return Base([FREE], lambda x: x**2 * (0.5 / far) - x, optimizers=[(far,)])
    return Base(
        [POSITIVE, POSITIVE],
        lambda x, y: -x,
        lambda x, y: [(x, "<=", y), (y - (1 - 1 / far) * x, "<=", 1)],
        [(far, far)],
    )


def feasible_far_out(rng):
    """Contradict a row by a margin that is a tiny share of the terms far out."""
    margin, a = rng.choice([1e-3, 1e-2, 1]), rng.randint(1, 3)
    rows = rng.choice(
        [
            lambda x, y: [(x - a * y, ">=", margin), (x - a * y, "<=", 0)],
            lambda x, y: [(x**2 - y**2, ">=", margin), (x, "<=", y)],
            lambda x, y: [((x - a * y) ** 2, "<=", -margin)],
            lambda x, y: [(x * y, ">=", 1 + margin), (x * y, "<=", 1)],
        ]
    )
    side = rng.choice([-1, -1, 1])
    return Base([POSITIVE] * 2, lambda x, y: side * x, rows, truth=INFEASIBLE)


def far_component(rng):
    """Hide the optimum in a second interval or disc, far from the one at the origin."""
    far = rng.choice([1, 3]) * 10 ** rng.randint(1, 5)
    if rng.random() < 0.6:
        return Base(
            [FREE],
            lambda x: x,
            lambda x: [((x**2 - 1) * ((x + far) ** 2 - 1), "<=", 0)],
            [(-far - 1,)],
            row_unit=far**2,
        )
    return Base(
        [FREE, FREE],
        lambda x, y: x,
        lambda x, y: [((x**2 + y**2 - 1) * ((x + far) ** 2 + y**2 - 1), "<=", 0)],
        [(-far - 1, 0)],
        row_unit=far**2,
    )


def far_well(rng):
    """Put a well of depth 0 far out, and a shallower one near the origin."""
    far = rng.choice([-1, 1]) * 10 ** rng.randint(1, 4)
    return Base([FREE], lambda x: (x * (1 / far) - 1) ** 2 * (x**2 + 1), optimizers=[(far,)])


FAMILIES = [true_rays, false_rays, far_turn, feasible_far_out, far_component, far_well]
