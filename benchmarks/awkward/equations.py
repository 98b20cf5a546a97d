"""Draws models whose rows are dependent, tangent, badly scaled or only consistent on paper."""

import math
from fractions import Fraction

from .arithmetic import square_root
from .cases import Base, Variable, dot, least, squared_distance


def _box(rng, half_width):
    return rng.choice([Variable(), Variable(-half_width, half_width)])


def dependent_rows(rng):
    """Project on a flat with a redundant row. The centre is the optimizer plus a normal."""
    n = rng.randint(3, 4)
    point = [Fraction(rng.randint(-50, 50), 10) for _ in range(n)]
    tenths = rng.choice([1, 1, 10])
    rows = [[Fraction(rng.randint(-10, 10), tenths) for _ in point] for _ in range(n - 1)]
    for i, row in enumerate(rows):  # Independent, and no combination vanishes.
        row[: i + 1] = [0] * i + [Fraction(rng.randint(1, 10), tenths)]
    weights = [rng.choice([1, -1, 2, Fraction(1, 3)]) for _ in rows]
    rows.append([dot(weights, column) for column in zip(*rows, strict=True)])
    rng.shuffle(rows)
    step = rng.choice([0, Fraction(1, 10)])
    centre = [float(p + step * a) for p, a in zip(point, rows[0], strict=True)]
    return Base(
        [_box(rng, 20)] * n,
        lambda *x: squared_distance(x, centre),
        lambda *x: [(dot(map(float, row), x), "==", float(dot(row, point))) for row in rows],
        [point],
    )


def irrational_circles(rng):
    """Pass three circles, with centres on a line, through (a, ±b). They meet only on paper."""
    size = rng.choice([1, 1, 10, 100])
    a, b = size * math.pi / rng.randint(2, 7), size * math.e / rng.randint(1, 4)
    centres = [size * c for c in rng.sample(range(-4, 5), 3)]
    side = rng.choice([-1, 1])
    return Base(
        [Variable(-5 * size, 5 * size, length=size)] * 2,
        lambda x, y: side * y,
        lambda x, y: [((x - c) ** 2 + y**2, "==", (a - c) ** 2 + b**2) for c in centres],
        [(a, -side * b)],
        row_unit=size**2,
    )


def overdetermined(rng):
    """Give the sum, product and squares of two irrationals, which may be swapped."""
    a, b = math.sqrt(rng.choice([2, 3, 5])), -math.pi / rng.randint(1, 5)
    return Base(
        [_box(rng, 6)] * 2,
        lambda x, y: x - 2 * y,
        lambda x, y: [(x + y, "==", a + b), (x * y, "==", a * b), (x**2 + y**2, "==", a**2 + b**2)],
        [(b, a)],
    )


def tangent_rows(rng):
    """Touch a disc with a disc or a half-plane, so that one point is feasible."""
    angle = rng.uniform(0, 2 * math.pi)
    c, s = rng.choice([(1, 0), (0.6, 0.8), (math.cos(angle), math.sin(angle))])
    r, q = rng.choice([1, 2, 0.7, math.sqrt(2)]), rng.choice([1, 3, 1.1])
    sense, flat, slope = rng.choice(["<=", "=="]), rng.random() < 0.5, rng.randint(-3, 3)

    def rows(x, y):
        other = (squared_distance((x, y), ((r + q) * c, (r + q) * s)), sense, q * q)
        return [(x**2 + y**2, sense, r * r), (c * x + s * y, ">=", r) if flat else other]

    return Base([_box(rng, 5)] * 2, lambda x, y: slope * x + y, rows, [(r * c, r * s)])


def multiple_roots(rng):
    """Choose among the roots of a product of powers."""
    step = rng.choice([1, 1, 0.1 * 7, math.sqrt(2)])
    roots = [step * k for k in rng.sample(range(-4, 5), rng.randint(2, 3))]
    powers = [rng.randint(2, 6), *(rng.randint(1, 2) for _ in roots[1:])]
    side = rng.choice([-1, 1])
    return Base(
        [_box(rng, 10)],
        lambda x: side * x,
        lambda x: [(math.prod((x - r) ** k for r, k in zip(roots, powers, strict=True)), "==", 0)],
        least([(r,) for r in roots], lambda x: side * x),
    )


def close_roots(rng):
    """Choose the lesser of two roots that nearly coincide, beside a third."""
    a, gap = rng.randint(-30, 30) / 10, 10.0 ** -rng.randint(1, 9)
    return Base(
        [_box(rng, 10)],
        lambda x: x,
        lambda x: [((x - a) * (x - a - gap) * (x - a - 2), "==", 0)],
        [(a,)],
    )


def isolated_point(rng):
    """Minimize over (x - a)²(b - x) ≤ 0, which is the point a and the half-line from b."""
    a = rng.randint(-30, 30) / 10
    b, k = a + rng.choice([0.5, 1, 4]), rng.choice([2, 2, 4])
    return Base([_box(rng, 10)], lambda x: x, lambda x: [((x - a) ** k * (b - x), "<=", 0)], [(a,)])


def tiny_pivot(rng):
    """Maximize a variable that its only row barely sees."""
    size, pivot = 10 ** rng.randint(0, 6), 10.0 ** -rng.randint(4, 12)
    top, k = rng.randint(1, 20), rng.randint(1, 2)
    rest = size**k - Fraction(pivot) * top
    return Base(
        [Variable(0, 2 * size), Variable(0, top)],
        lambda x, y: -y,
        lambda x, y: [(x**k + pivot * y, "==", size**k)],
        [(rest if k == 1 else square_root(rest), top)],
    )


def nearly_parallel(rng):
    """Cross two lines at a small angle, in data that floats hold exactly."""
    a, b, tilt = rng.randint(-5, 5), rng.randint(-5, 5), 2.0 ** -rng.randint(8, 40)
    return Base(
        [_box(rng, 10)] * 2,
        lambda x, y: x**2 + y,
        lambda x, y: [(x + y, "==", a + b), (x + (1 + tilt) * y, "==", a + b + tilt * b)],
        [(a, b)],
    )


def equilibrium(rng):
    """Solve xy = K and x(x - y) = L in small concentrations: x² = K + L."""
    size = 10.0 ** -rng.randint(2, 10)
    k, m = rng.randint(1, 9) * size**2, rng.randint(1, 50) * size**2
    root = math.sqrt(k + m)
    return Base(
        [Variable(0, rng.choice([None, 1]), length=size)] * 2,
        lambda x, y: (x + y) * (1 / size),
        lambda x, y: [(x * y, "==", k), (x * (x - y), "==", m)],
        [(root, k / root)],
        row_unit=10 * size**2,
    )


FAMILIES = [
    dependent_rows,
    irrational_circles,
    overdetermined,
    tangent_rows,
    multiple_roots,
    close_roots,
    isolated_point,
    tiny_pivot,
    nearly_parallel,
    equilibrium,
]
