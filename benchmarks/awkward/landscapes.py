"""Draws models with ties, misleading starts, and optima at the edge of a function's domain."""

import itertools
import math

import pyomo.environ as pyo

from .cases import Base, Variable, dot, least


def tied_roots(rng):
    """Tie the two roots of a quadratic, which are close beside their size."""
    a, gap = rng.choice([0, 3, 100, 1000]), rng.choice([0.5, 1, 5])
    return Base(
        [rng.choice([Variable(), Variable(-10, 2 * a + 10)])],
        lambda x: (x - (a + gap / 2)) ** 2,
        lambda x: [(x**2 - (2 * a + gap) * x, "==", -a * (a + gap))],
        [(a,), (a + gap,)],
    )


def tied_wells(rng):
    """Add double wells, so that every choice of their bottoms is optimal."""
    wells = [rng.sample(range(-3, 4), 2) for _ in range(rng.randint(1, 2))]
    return Base(
        [rng.choice([Variable(), Variable(-4, 4)])] * len(wells),
        lambda *x: sum(((v - a) * (v - b)) ** 2 for v, (a, b) in zip(x, wells, strict=True)),
        optimizers=list(itertools.product(*wells)),
    )


def concave_box(rng):
    """Minimize a strictly concave quadratic on a box, whose optimizers are vertices."""
    n = rng.randint(2, 3)
    c, coupling = [rng.choice([0, 0, 1, -2]) for _ in range(n)], rng.randint(-1, 1)
    sides = [(-rng.randint(1, 2), rng.randint(1, 2)) for _ in range(n)]

    def cost(*x):
        return dot(c, x) + coupling * x[0] * x[1] - dot(x, x)

    vertices = list(itertools.product(*sides))
    return Base([Variable(*side) for side in sides], cost, optimizers=least(vertices, cost))


def bad_start(rng):
    """Start at a poor point that misses a row by a hair."""
    hair, target = 10.0 ** -rng.randint(7, 12), rng.randint(1, 5)
    return Base(
        [Variable(0, 1, start=hair), Variable(0, 1, start=0), Variable(start=0)],
        lambda x, y, z: (z - target) ** 2,
        lambda x, y, z: [(x + y, "==", 0)],
        [(0, 0, target)],
    )


def root_edges(rng):
    """Put the optimum where the argument of a square root vanishes."""
    k = rng.choice([2, 3, 1, 0.3, 2.25])
    if rng.random() < 0.5:
        edge = -math.sqrt(k)
        return Base([Variable(-2, 2)], lambda x: pyo.sqrt(k - x**2) + x, optimizers=[(edge,)])
    return Base(
        [Variable(-5, 5), Variable(-5, 5)],
        lambda x, y: x + y,
        lambda x, y: [(pyo.sqrt(x - k), "<=", y)],
        [(k, 0)],
    )


def kinks(rng):
    """Put the optimum at the kinks of absolute values."""
    a, k = rng.randint(-20, 20) / 10, rng.choice([2, 3, 4])
    x, root = rng.choice([Variable(), Variable(-5, 5)]), math.sqrt(k)
    if rng.random() < 0.5:
        return Base([x], lambda x: abs(x**2 - k), optimizers=[(-root,), (root,)])
    return Base(
        [x, x], lambda x, y: x * y, lambda x, y: [(abs(x - a) + abs(y - k), "<=", 0)], [(a, k)]
    )


def near_poles(rng):
    """Put the optimum where a denominator is nearly zero."""
    small, a = 10.0 ** -rng.randint(1, 6), rng.randint(-2, 2)
    x, cost, best = rng.choice(
        [
            (Variable(small, 2), lambda x: -1 / x, small),
            (Variable(-3, 3), lambda x: -small / ((x - a) ** 2 + small), a),
            (Variable(small**2, 2), lambda x: x + small**2 / x, small),
        ]
    )
    return Base([x], cost, optimizers=[(best,)])


FAMILIES = [tied_roots, tied_wells, concave_box, bad_start, root_edges, kinks, near_poles]
