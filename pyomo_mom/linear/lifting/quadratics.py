"""Quadratic forms as sums of squares, and second-order cones as sums of perspectives.

Tangents of each square are far stronger than as many tangents of the sum. See Vielma, Dunning,
Huchette and Lubin, "Extended formulations in mixed integer conic quadratic programming".
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.linear.lifting.atoms import SQUARE
from pyomo_mom.linear.lifting.builder import Builder, Sides
from pyomo_mom.linear.lifting.terms import Perspective, Terms, combined

LARGEST_BLOCK = 300
"""The eigenvectors of a larger block would make the rows too dense."""


class Block(NamedTuple):
    """A connected part of a quadratic form. It is Σ values[k]·(vectors[k]·x)², up to rounding."""

    variables: list[int]
    terms: Terms
    values: Floats
    vectors: Floats

    def form(self, vector: Floats, constant: float = 0.0) -> Terms:
        """Write vector·x + constant."""
        terms: Terms = {(i,): c for i, c in zip(self.variables, vector.tolist(), strict=True) if c}
        return terms | ({(): constant} if constant else {})


def as_squares(builder: Builder, terms: Terms, sides: Sides) -> Terms | None:
    """Replace the semidefinite blocks of a polynomial by columns for squares. None if it has none.

    A block that is only needed on its concave side is replaced if that lowers its dimension.
    """
    parts = []
    for group in _groups(terms):
        variables = {i for pair in group for i in pair}
        diagonal = all((i, i) in group for i in variables) and not variables <= builder.binary
        if len(variables) > 1 and diagonal and (block := _block(group)):
            convex, concave = (block.values > 0).all(), (block.values < 0).all()
            if (convex or concave) and (sides[int(concave)] or len(block.values) < len(variables)):
                parts.append((-1.0, group))
                for value, vector in zip(block.values.tolist(), block.vectors, strict=True):
                    unit = vector[np.abs(vector).argmax()]
                    base = builder.column(block.form(np.round(vector / unit, 14)))
                    square = builder.power(base, 2, sides if convex else sides[::-1])
                    parts.append((value * unit**2, {(square,): 1.0}))
    return combined((1.0, terms), *parts) if parts else None


def as_cone(
    builder: Builder, terms: Terms, is_nonnegative: Callable[[Terms], bool]
) -> Terms | None:
    """Write terms ≤ 0 as Σ uₖ²/t - v ≤ 0, in columns, if it is a second-order cone. Else None."""
    groups = _groups(terms)
    quadratic = {i for group in groups for pair in group for i in pair}
    if any(len(f) > 2 or (f and f[0] not in quadratic) for f in terms):
        return None
    bent = [g for g in groups if any(g.get((i, i), 0) <= 0 for pair in g for i in pair)]
    if len(bent) > 1 or quadratic <= builder.binary:
        return None
    squares: list[Terms] = []
    axes: list[tuple[Terms, list[Terms]]] = []
    constant, size = terms.get((), 0.0), abs(terms.get((), 0.0))
    for group in groups:
        if not (block := _block(group)):
            return None
        linear = np.array([terms.get((i,), 0.0) for i in block.variables])
        along = np.linalg.lstsq(block.vectors.T, linear)[0] if linear.any() else 0 * block.values
        if (
            np.abs(linear - along @ block.vectors).sum()
            > tolerances.RELIABLE * np.abs(linear).sum()
        ):
            return None
        roots, shifts = np.sqrt(np.abs(block.values)), along / (2 * block.values)
        constant -= float(along @ shifts) / 2
        size += float(np.abs(along * shifts).sum())
        forms = [
            block.form(r * v, r * s) for r, v, s in zip(roots, block.vectors, shifts, strict=True)
        ]
        positive = [form for form, value in zip(forms, block.values, strict=True) if value > 0]
        squares += positive
        axes += [(form, positive) for form in forms[: len(forms) - len(positive)]]
    if len(axes) != 1 or constant < -tolerances.LINEAR_CANCELLATION * size:
        return None
    if constant > tolerances.LINEAR_CANCELLATION * size:
        squares.append({(): math.sqrt(constant)})
    (axis, partners), cancellation = axes[0], tolerances.LINEAR_CANCELLATION
    sign = math.copysign(1.0, sum(value for factors, value in axis.items() if factors))
    sign = next((s for s in (sign, -sign) if is_nonnegative(combined((s, axis)))), 0.0)
    if not sign or not squares:
        return None
    scale = rest = combined((sign, axis))
    ends = -1.0, 1.0
    if len(partners) == 1 and len(squares) > 1:  # m² - p² = (m - p)(m + p), a rotated cone.
        squares.remove(partners[0])
        pair = [
            combined((sign, axis), (s, partners[0]), cancellation=cancellation) for s in (1, -1)
        ]
        scale, rest = sorted(pair, key=lambda t: not builder.binary.issuperset(sum(t, ())))
        ends = -math.inf, math.inf
    unit, scale = _normalized(scale)
    parts = [(-unit, rest)]
    for weight, numerator in map(_normalized, squares):
        reach = ends[1] * unit / weight
        atom = Perspective(SQUARE, numerator, scale, (-reach, reach))
        parts.append((weight**2, {(builder.perspective(atom),): 1.0}))
    return combined(*parts)


def _normalized(form: Terms) -> tuple[float, Terms]:
    """Split off a positive factor, so that the largest coefficient is ±1."""
    unit = max([abs(value) for factors, value in form.items() if factors] or [abs(form[()])])
    return unit, {factors: value / unit for factors, value in form.items()}


def _groups(terms: Terms) -> list[Terms]:
    """Split the terms of degree two into connected groups."""
    group_of: dict[int, tuple[list[int], Terms]] = {}
    for factors, value in terms.items():
        if len(factors) == 2:
            a, b = (group_of.setdefault(i, ([i], {})) for i in factors)
            if a is not b:
                a, b = (a, b) if len(a[0]) >= len(b[0]) else (b, a)
                a[0].extend(b[0])
                a[1].update(b[1])
                group_of.update(dict.fromkeys(b[0], a))
            a[1][factors] = value
    return list({id(group): group[1] for group in group_of.values()}.values())


def _block(terms: Terms) -> Block | None:
    variables = sorted({i for pair in terms for i in pair})
    if len(variables) > LARGEST_BLOCK:
        return None
    place = {i: k for k, i in enumerate(variables)}
    entries = tuple((place[i], place[j], value) for (i, j), value in terms.items())
    decompose = _small_spectrum if len(variables) <= 3 else _spectrum
    return Block(variables, terms, *decompose(len(variables), entries))


def _spectrum(size: int, entries: tuple[tuple[int, int, float], ...]) -> tuple[Floats, Floats]:
    """Diagonalize a form, after scaling its diagonal to ±1. The values increase, and none is 0."""
    matrix = np.zeros((size, size))
    for i, j, value in entries:
        matrix[i, j] += value / 2
        matrix[j, i] += value / 2
    diagonal = np.abs(matrix.diagonal())
    units = np.sqrt(diagonal) if diagonal.all() else np.ones(size)
    values, vectors = np.linalg.eigh(matrix / np.outer(units, units))
    kept = np.abs(values) > tolerances.LINEAR_CANCELLATION * np.abs(values).max()
    vectors[np.abs(vectors) < tolerances.ROUNDING * size] = 0.0
    return values[kept], vectors.T[kept] * units


_small_spectrum = lru_cache(maxsize=256)(_spectrum)
