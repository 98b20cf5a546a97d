"""Draws models with exp, log, powers, sines, poles and steps.

Where an infimum is not attained, or lies on a jump, the planted point is `NEAR` it. Every bound
must still hold for that point, and a returned point is still within the gap of it.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import MaxExpression, MinExpression

from .cases import INFEASIBLE, UNBOUNDED, Base, Variable, dot

FREE, POSITIVE = Variable(), Variable(0)
NEAR = 1e-7


class Branch(NamedTuple):
    """A function on a range in which its slope and its curvature keep their signs."""

    function: Callable
    slope: Callable
    curvature: int
    variable: Variable  # A side has no bound where the function's domain ends there too.
    points: tuple


def _power(p):
    return Branch(
        lambda x: x**p, lambda x: p * x ** (p - 1), -1 if 0 < p < 1 else 1, FREE, (0.01, 0.7, 6)
    )


BRANCHES = [
    Branch(pyo.exp, math.exp, 1, FREE, (-4, 0, 1.5, 7)),
    Branch(lambda x: 0.3**x, lambda x: 0.3**x * math.log(0.3), 1, FREE, (-3, 0.5, 2)),
    Branch(pyo.log, lambda x: 1 / x, -1, FREE, (1e-3, 1, 40)),
    Branch(pyo.log10, lambda x: 1 / (x * math.log(10)), -1, POSITIVE, (0.02, 1, 30)),
    Branch(lambda x: x * pyo.log(x), lambda x: math.log(x) + 1, 1, Variable(0.4), (0.5, 1, 9)),
    Branch(lambda x: x**x, lambda x: x**x * (math.log(x) + 1), 1, Variable(0.4, 5), (0.6, 2)),
    *(_power(p) for p in (0.15, 0.6, 1.7, 3.3, -0.4)),
    Branch(pyo.sin, math.cos, -1, Variable(0, 1.5), (0.3, 1.2)),
    Branch(pyo.cos, lambda x: -math.sin(x), 1, Variable(1.6, 3.1), (2, 2.9)),
    Branch(pyo.tan, lambda x: math.cos(x) ** -2, 1, Variable(0, 1.57), (0.4, 1.5)),
    Branch(pyo.asin, lambda x: (1 - x**2) ** -0.5, 1, POSITIVE, (0.4, 0.99)),
    Branch(pyo.acos, lambda x: -((1 - x**2) ** -0.5), 1, Variable(None, 0), (-0.5, -0.98)),
    Branch(pyo.atan, lambda x: 1 / (1 + x**2), -1, POSITIVE, (0.5, 6)),
    Branch(pyo.sinh, math.cosh, 1, POSITIVE, (0.5, 5)),
    Branch(pyo.cosh, math.sinh, 1, POSITIVE, (0.5, 5)),
    Branch(pyo.tanh, lambda x: math.cosh(x) ** -2, -1, POSITIVE, (0.5, 2)),
    Branch(pyo.asinh, lambda x: (1 + x**2) ** -0.5, 1, Variable(None, 0), (-0.5, -9)),
    Branch(pyo.acosh, lambda x: (x**2 - 1) ** -0.5, -1, FREE, (1.01, 4)),
    Branch(pyo.atanh, lambda x: 1 / (1 - x**2), 1, POSITIVE, (0.4, 0.99)),
]


def touching_tangents(rng):
    """Add the distances of convex functions from their tangents, and couple the variables."""
    branches = rng.sample(BRANCHES, rng.randint(1, 2))
    best, coupling = [rng.choice(b.points) for b in branches], rng.choice([0, 1])

    def cost(*x):
        parts = zip(branches, x, best, strict=True)
        total = sum(b.curvature * (b.function(v) - b.slope(a) * v) for b, v, a in parts)
        return total + coupling * ((x[0] - best[0]) * (x[-1] - best[-1])) ** 2

    return Base([b.variable for b in branches], cost, optimizers=[best])


def inverted_rows(rng):
    """Press a variable against a monotone function's row, directly or through a sum."""
    branch = rng.choice(BRANCHES)
    f, a, side = branch.function, rng.choice(branch.points), rng.choice([-1, 1])
    sense = rng.choice(["==", ">=" if side * branch.slope(a) > 0 else "<="])
    if rng.random() < 0.5:
        return Base([branch.variable], lambda x: side * x, lambda x: [(f(x), sense, f(a))], [(a,)])
    return Base(
        [branch.variable, Variable(-3, 3)],
        lambda x, y: side * x + (y - 1) ** 2,
        lambda x, y: [
            (f(x) - math.copysign(1, side * branch.slope(a)) * (y - 1) ** 2, sense, f(a))
        ],
        [(a, 1)],
    )


def domain_edges(rng):
    """Let nothing but the end of a function's domain stop the fall."""
    cost, rows, best = rng.choice(
        [
            (lambda x: x + x**1.3, lambda x: [], 0),
            (lambda x: x, lambda x: [(x**0.6, "<=", 9)], 0),
            (lambda x: -x, lambda x: [(pyo.asin(x), ">=", -1)], 1),
            (lambda x: x, lambda x: [(pyo.acos(x), ">=", 1)], -1),
            (lambda x: x, lambda x: [(pyo.acosh(x), "<=", 3)], 1),
            (lambda x: x, lambda x: [(pyo.log(x), "<=", 2)], NEAR),
            (lambda x: -x, lambda x: [(pyo.atanh(x), ">=", -1)], 1 - NEAR),
            (lambda x: x - x * pyo.log(x), lambda x: [(x, "<=", 2)], NEAR / 10),
        ]
    )
    return Base([rng.choice([FREE, Variable(-4, 4)])], cost, rows, [(best,)])


def poles(rng):
    """Put a pole inside the range, beside the optimum or at the infimum."""
    k, box = rng.choice([0.5, 1, 3]), rng.choice([FREE, Variable(-9, 9)])
    edge = math.pi / 2
    return rng.choice(
        [
            Base([POSITIVE], lambda x: x + k**2 / x, optimizers=[(k,)]),
            Base([box], lambda x: x**2 + k**4 / x**2, optimizers=[(-k,), (k,)]),
            Base([box], lambda x: -x, lambda x: [(1 / x, ">=", 1 / k)], [(k,)]),
            Base([box], lambda x: x, lambda x: [(k / x, ">=", 1)], [(NEAR,)]),
            Base([box], lambda x: x**2 - k**2 * pyo.log(x**2), optimizers=[(-k,), (k,)]),
            Base([box], lambda x: pyo.exp(x) + k**2 / pyo.exp(x), optimizers=[(math.log(k),)]),
            Base(
                [Variable(0, 3)], lambda x: -x, lambda x: [(pyo.tan(x), ">=", k)], [(edge - NEAR,)]
            ),
            Base([Variable(1, 4)], lambda x: pyo.tan(x) ** 2, optimizers=[(math.pi,)]),
        ]
    )


def periodic_ties(rng):
    """Tie the troughs of waves, over a few turns or the whole line."""
    k, a, turns = rng.choice([1, 2, 0.7, math.pi]), rng.uniform(-1, 1), rng.randint(1, 3)
    period = 2 * math.pi / k
    troughs = [a + j * period for j in range(turns)]
    bounded = rng.random() < 0.75
    x = Variable(a - period / 3, troughs[-1] + period / 3) if bounded else FREE
    if rng.random() < 0.5:
        return Base(
            [x],
            lambda x: pyo.sin(k * (x - a)) ** 2 - pyo.cos(k * (x - a)),
            optimizers=[(t,) for t in troughs],
            complete=bounded,
        )
    return Base(
        [x, x],
        lambda x, y: -pyo.cos(k * (x - a)) - pyo.cos(k * (x - y)),
        optimizers=list(itertools.product(troughs, repeat=2)),
        complete=bounded,
    )


def phasors(rng):
    """Align a ring of phasors with given angles, with or without limits on their differences."""
    n = rng.randint(3, 4)
    best = [rng.uniform(-1, 1) + 2 * j for j in range(n)]
    lines = [(j, (j + 1) % n) for j in range(n)]
    limited, polar = rng.random() < 0.6, rng.random() < 0.6

    def cost(*x):
        v = x[n:] or [1] * n
        links = (v[i] * v[j] * pyo.cos(x[i] - x[j] - (best[i] - best[j])) for i, j in lines)
        return -v[0] * pyo.cos(x[0] - best[0]) - sum(links)

    def rows(*x):
        misses = [x[i] - x[j] - (best[i] - best[j]) for i, j in lines if limited]
        return [row for miss in misses for row in ((miss, "<=", 0.5), (miss, ">=", -1))]

    angles = [Variable(-2, 2), *[FREE] * (n - 1)]
    variables = angles + [Variable(0.5, 2)] * n * polar
    return Base(variables, cost, rows, [best + [2] * n * polar], complete=limited)


def steps(rng):
    """Put the optimum on a jump or a kink, or where the closure of a step's graph would beat it."""
    k, x = rng.randint(-3, 3), rng.choice([FREE, Variable(-6, 6)])
    cost, rows, best = rng.choice(
        [
            (lambda x: x, lambda x: [(pyo.floor(x), ">=", k - 0.5)], k + NEAR),
            (lambda x: -x, lambda x: [(pyo.floor(x), "<=", k)], k + 1 - NEAR),
            (lambda x: x, lambda x: [(pyo.ceil(x), "==", k)], k - 1 + NEAR),
            (lambda x: 4 * (x - k - 0.25) ** 2 + pyo.ceil(x), lambda x: [], k - NEAR),
            (lambda x: (x - k - 0.4) ** 2 + (pyo.floor(x) - k) ** 2, lambda x: [], k + 0.4),
            (lambda x: pyo.Expr_if(x >= k, x - k + 1, (x - k + 1) ** 2), lambda x: [], k - 1),
            (lambda x: pyo.Expr_if(x <= k, 2 + k - x, x - k), lambda x: [], k + NEAR),
            (lambda x: MaxExpression((pyo.exp(x - k), 1 + k - x, 0.5)), lambda x: [], k),
            (lambda x: MinExpression(((x - k) ** 2, (x - 1) ** 2 + 1)), lambda x: [], k),
        ]
    )
    return Base([x], cost, rows, [(best,)])


def mixtures(rng):
    """Minimize a free energy on the simplex, or a sum of exponentials over whole numbers."""
    c = [rng.choice([0, 1, -2, 6]) for _ in range(rng.randint(2, 3))]
    weights = [math.exp(-cost) for cost in c]
    if rng.random() < 0.6:
        return Base(
            [rng.choice([FREE, POSITIVE, Variable(0, 1)])] * len(c),
            lambda *x: dot(c, x) + sum(v * pyo.log(v) for v in x),
            lambda *x: [(sum(x), "==", 1)],
            [[weight / sum(weights) for weight in weights]],
        )
    return Base(
        [rng.choice([Variable(integer=True), Variable(-20, 20, integer=True)])] * len(c),
        lambda *x: pyo.log(sum(pyo.cosh(v - a - 0.25) for v, a in zip(x, c, strict=True))),
        optimizers=[c],
    )


def out_of_range(rng):
    """Ask a function for a value that it misses by a margin, or for an argument off its domain."""
    margin = rng.choice([1e-2, 1])
    rows = rng.choice(
        [
            lambda x, y: [(pyo.exp(x), "<=", x + 1 - margin)],
            lambda x, y: [(pyo.log(x), ">=", x - 1 + margin)],
            lambda x, y: [(pyo.sin(x) + pyo.cos(x), ">=", math.sqrt(2) + margin)],
            lambda x, y: [(pyo.sin(x) * pyo.cos(y), "<=", -1 - margin)],
            lambda x, y: [(pyo.log(x - y) + pyo.log(y - x - margin), "<=", 5)],
            lambda x, y: [(pyo.asin(x) + pyo.acosh(x - margin), "<=", y)],
            lambda x, y: [(pyo.tanh(x), ">=", 1 + margin + y**2)],
            lambda x, y: [(x + 1 / x, "==", 2 - margin)],
            lambda x, y: [(pyo.floor(x), ">=", x + margin)],
            lambda x, y: [(pyo.floor(x) + pyo.ceil(y), "==", 0.5)],
        ]
    )
    return Base(
        [rng.choice([FREE, Variable(-7, 7)])] * 2, lambda x, y: x + y, rows, truth=INFEASIBLE
    )


def slow_falls(rng):
    """Fall without end into a pole, or far out and ever more slowly."""
    x, cost = rng.choice(
        [
            (Variable(0, 1), pyo.log),
            (Variable(-1, 2), lambda x: 1 / x),
            (Variable(0, 3), pyo.tan),
            (FREE, lambda x: x**2 + pyo.atanh(x)),
            (Variable(1), lambda x: -pyo.log(x)),
            (FREE, lambda x: -(x**0.15)),
            (FREE, lambda x: x * pyo.sin(x)),
            (FREE, lambda x: pyo.cos(x) - 1e-3 * x),
            (FREE, lambda x: x**2 - pyo.exp(x - 20)),
            (FREE, lambda x: pyo.floor(x) - 0.5 * x),
        ]
    )
    return Base([x], cost, truth=UNBOUNDED)


FAMILIES = [
    touching_tangents,
    inverted_rows,
    domain_edges,
    poles,
    periodic_ties,
    phasors,
    steps,
    mixtures,
    out_of_range,
    slow_falls,
]
