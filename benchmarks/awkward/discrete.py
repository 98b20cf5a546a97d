"""Draws models over integers, finite sets and empty domains, answered by enumeration."""

import itertools
import math

from .cases import INFEASIBLE, Base, Variable, dot, least


def _enumerated(variables, objective, rows, points):
    if not points:
        return Base(variables, objective, rows, truth=INFEASIBLE)
    return Base(variables, objective, rows, least(points, objective))


def small_integers(rng):
    """Search a small grid under a quadratic equation whose side is met, or missed by one."""
    n, big = rng.randint(2, 3), rng.choice([1, 1, 10**4, 10**7])
    grid = list(itertools.product(range(-3, 4), repeat=n))
    a = [big * rng.randint(1, 4) + rng.randint(0, 2) for _ in range(n)]
    c = [rng.choice([-3, -1, 1, 2]) for _ in range(n)]

    def body(*x):
        return dot(a, x) + big * x[0] * x[1]

    side = body(*rng.choice(grid)) + rng.choice([0, 0, 1])
    return _enumerated(
        [Variable(-3, 3, integer=True)] * n,
        lambda *x: dot(c, x) + x[0] * x[-1],
        lambda *x: [(body(*x), "==", side)],
        [x for x in grid if body(*x) == side],
    )


def near_misses(rng):
    """Maximize x on x² - d·y² = k, where far points miss by a tiny share of the terms."""
    d, k, top = rng.choice([1, 1, 2, 3, 4]), rng.choice([1, 2, 3, -1]), rng.choice([50, 2000, 9000])
    pairs = ((math.isqrt(max(k + d * y * y, 0)), y) for y in range(top + 1))
    return _enumerated(
        [Variable(0, top, integer=True)] * 2,
        lambda x, y: -x,
        lambda x, y: [(x**2 - d * y**2, "==", k)],
        [(x, y) for x, y in pairs if x <= top and x * x - d * y * y == k],
    )


def huge_integers(rng):
    """Find an integer up to 1e20, as a bound, a quotient or the floor of a root."""
    kind, divisor = rng.randrange(3), rng.choice([3, 7, 49, 103])
    if kind == 0:
        top = 10 ** rng.randint(6, 20)
        return Base([Variable(0, top, integer=True, length=top)], lambda x: -x, optimizers=[(top,)])
    size = 10 ** rng.randint(3, 11)
    x = [Variable(0, None, integer=True, length=size)]
    if kind == 1:
        return Base(x, lambda x: x, lambda x: [(x / divisor, "==", size)], [(size * divisor,)])
    square = rng.randint(10, 10**6) ** 2 - rng.randint(0, 1)
    return Base(x, lambda x: -x, lambda x: [(x**2, "<=", square)], [(math.isqrt(square),)])


def wide_integers(rng):
    """Find the integer midway between two decimals, or the nearest to one, in a wide range."""
    k, half = rng.randint(10, 10 ** rng.randint(2, 6)), rng.choice([0.9, 0.3, 1.7])
    x = [Variable(0, 10 ** rng.randint(6, 9), integer=True)]
    if rng.random() < 0.5:
        return Base(x, lambda x: (x - (k + 0.3)) ** 2, optimizers=[(k,)])
    return Base(
        x, lambda x: x, lambda x: [((x - (k - half)) ** 2 - (x - (k + half)) ** 2, "==", 0)], [(k,)]
    )


def mixed_integers(rng):
    """Pay for a switch that a big M ties to a flow, which a nearly integer switch would dodge."""
    big, flow, price = 10 ** rng.randint(2, 12), rng.randint(2, 5), rng.choice([1.5, 3, 30])
    return _enumerated(
        [Variable(0, None), Variable(0, 1, integer=True)],
        lambda x, z: (x - flow) ** 2 + price * z,
        lambda x, z: [(x, "<=", big * z)],
        [(0, 0), (flow, 1)],
    )


def finite_sets(rng):
    """Choose from two sets of decimals, of which a bound and a row cut some off."""
    sets = [[k / 10 for k in sorted(rng.sample(range(-40, 41, 2), 4))] for _ in range(2)]
    lower, side = rng.choice(sets[0]) - 0.1, rng.randrange(-41, 41, 2) / 10
    a, b = rng.choice([1, 2, -1]), rng.choice([-math.e, math.pi])
    return _enumerated(
        [Variable(lower, values=sets[0]), Variable(values=sets[1])],
        lambda x, y: a * x + b * y,
        lambda x, y: [(x + y, ">=", side)],
        [(x, y) for x, y in itertools.product(*sets) if x > lower and x + y > side],
    )


def empty_domains(rng):
    """Leave a variable no value, with or without a start."""
    k, start = rng.randint(-5, 5), rng.choice([None, 0, 1])
    empty = rng.choice(
        [
            Variable(k + rng.choice([2, 0.01]), k, start=start),
            Variable(k + 0.2, k + 0.8, integer=True, start=start),
            Variable(k + 1e-4, k + 1 - 1e-4, integer=True, start=start),
            Variable(k + 0.2, k + 0.8, values=[k, k + 1, k + 2.5], start=start),
        ]
    )
    return Base([empty, Variable(start=0)], lambda x, y: x + y**2, truth=INFEASIBLE)


FAMILIES = [
    small_integers,
    near_misses,
    huge_integers,
    wide_integers,
    mixed_integers,
    finite_sets,
    empty_domains,
]
