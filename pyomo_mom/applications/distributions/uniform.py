"""Uniform distributions, and others that are affine images of one with known moments."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import Basis, exponents_of
from pyomo_mom.applications.distributions.base import (
    Distribution,
    Independent,
    Rule,
    by_rule,
    edges,
)
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, sums
from pyomo_mom.base.errors import ModelError


def finite_array(given: Any, what: str) -> Floats:
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if not (array.size and np.isfinite(array).all()):
        raise ModelError(f"{what} cannot be {given!r}. Use finite numbers.")
    return array


def affine_map(offset: Floats, matrix: Floats) -> Polynomials:
    """Build the polynomials offset + matrix·z."""
    rows = zip(offset.tolist(), matrix.tolist(), strict=True)
    return Polynomials.of({(): c} | {(j,): a for j, a in enumerate(row)} for c, row in rows)


class Interval(Distribution):
    """Uniform in one dimension."""

    def __init__(self, lower: float, upper: float) -> None:
        self.lower, self.upper = np.array([lower]), np.array([upper])

    def expect(self, basis: Basis) -> tuple[Floats, Floats]:
        """Integrate in the basis's coordinates, so that a narrow, far range keeps its digits."""
        ends = (np.append(self.lower, self.upper) - basis.centre) / basis.radius
        standard = Basis(basis.exponents, np.zeros(1), np.ones(1), basis.boxed)
        return by_rule(Interval(*ends).rule(int(basis.exponents.max(initial=0))), standard)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.uniform(self.lower, self.upper, (count, 1))

    def rule(self, degree: int) -> Rule:
        nodes, weights = np.polynomial.legendre.leggauss(2 * degree + 8)
        return self.lower + (self.upper - self.lower) * (nodes[:, None] + 1) / 2, weights / 2

    def split(self, cuts: list[int | Floats]) -> list[tuple[float, Floats, Floats, Distribution]]:
        (own,), low, high = cuts, self.lower[0], self.upper[0]
        inner = np.linspace(low, high, own + 1) if isinstance(own, int) else own
        parts = [Interval(a, b) for a, b in edges(low, high, inner)]
        return [((p.upper[0] - p.lower[0]) / (high - low), p.lower, p.upper, p) for p in parts]


class Uniform(Independent):
    """Uniform on an interval, or on a box with the given corners.

    `Uniform.simplex` and `Uniform.ball` make the uniform distributions on those sets.
    """

    def __init__(self, lower: Any, upper: Any) -> None:
        low, high = (finite_array(end, "A corner of Uniform").ravel() for end in (lower, upper))
        if len({len(low), len(high)} - {1}) > 1 or not (low < high).all():
            raise ModelError(
                f"Uniform({lower!r}, {upper!r}) is no box. Give two corners of one length, the "
                "first below the second in every coordinate."
            )
        super().__init__([Interval(a, b) for a, b in np.broadcast(low, high)])

    def __repr__(self) -> str:
        return f"Uniform({self.lower.tolist()}, {self.upper.tolist()})"

    @staticmethod
    def simplex(vertices: Any) -> Distribution:
        """Be uniform on the simplex with these vertices, as rows.

        A number n means x ≥ 0, Σx ≤ 1 in ℝⁿ.
        """
        if isinstance(vertices, int) and vertices > 0:
            vertices = np.eye(vertices + 1, vertices)
        corners = finite_array(vertices, "The vertices of a simplex")
        if corners.ndim != 2 or np.linalg.matrix_rank(corners - corners[0]) != len(corners) - 1:
            raise ModelError(
                f"{vertices!r} are not the vertices of a simplex. Give affinely independent "
                "points, one to a row."
            )
        return dirichlet(np.ones(len(corners)), corners)

    @staticmethod
    def ball(centre: Any, radius: float = 1.0) -> Distribution:
        """Be uniform on a Euclidean ball."""
        middle = finite_array(centre, "The centre of a ball").ravel()
        size, n = finite_array(radius, "The radius of a ball"), len(middle)
        if size.ndim or size <= 0:
            raise ModelError(f"The radius of a ball cannot be {radius!r}. Use a positive number.")
        z = affine_map(-middle / size, np.eye(n) / size)
        inside = Polynomials.constants(np.ones(1)) - (z * z).summed(np.zeros(n, np.int64), 1)
        box = middle - size, middle + size
        return Image(middle, size * np.eye(n), _ball_moment, partial(_ball_points, n), box, inside)


class Image(Distribution):
    """The distribution of x = offset + matrix·z. `moment` gives E z^α, and `draw` samples z."""

    def __init__(
        self,
        offset: Floats,
        matrix: Floats,
        moment: Callable[[list[int]], float],
        draw: Callable[[np.random.Generator, int], Floats],
        box: tuple[Floats, Floats],
        rows: Polynomials | None = None,
    ) -> None:
        self.offset, self.matrix, self.moment, self.draw = offset, matrix, moment, draw
        (self.lower, self.upper), self._rows = box, rows

    @property
    def rows(self) -> Polynomials:
        return super().rows if self._rows is None else self._rows

    def expect(self, basis: Basis) -> tuple[Floats, Floats]:
        offset = (self.offset - basis.centre) / basis.radius
        images = affine_map(offset, self.matrix / basis.radius[:, None])
        in_z = basis.in_powers().substitute(images)
        exponents = exponents_of(in_z.monomials, np.arange(self.matrix.shape[1]))
        kinds, kind = np.unique(exponents, axis=0, return_inverse=True)
        terms = in_z.coefficients * np.array([self.moment(a) for a in kinds.tolist()])[kind.ravel()]
        sizes = sums(in_z.owners, np.abs(terms), len(in_z))
        return sums(in_z.owners, terms, len(in_z)), tolerances.SCALING_NOISE * sizes

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.offset + self.draw(rng, count) @ self.matrix.T


def dirichlet(shapes: Floats, corners: Floats) -> Image:
    """Build the distribution of a mixture of points whose weights are Dirichlet's."""
    sides, n = (corners[1:] - corners[0]).T, corners.shape[1]
    inverse = np.linalg.pinv(sides)
    matrix = np.vstack([-inverse.sum(axis=0), inverse])
    offset = np.eye(len(corners))[0] - matrix @ corners[0]
    if len(corners) <= n:  # The simplex is flat, so it has equations too.
        normals = np.linalg.svd(sides)[0][:, len(corners) - 1 :].T
        matrix = np.vstack([matrix, normals, -normals])
        offset = np.concatenate([offset, -normals @ corners[0], normals @ corners[0]])
    middle, box = corners.mean(axis=0), (corners.min(axis=0), corners.max(axis=0))
    moment, draw = partial(_dirichlet_moment, shapes), partial(_dirichlet_points, shapes)
    return Image(middle, (corners - middle).T, moment, draw, box, affine_map(offset, matrix))


def normal(mean: Floats, covariance: Floats) -> Image:
    values, vectors = np.linalg.eigh(covariance)
    box = np.full(len(mean), -np.inf), np.full(len(mean), np.inf)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    return Image(mean, root, _normal_moment, partial(_normal_points, len(mean)), box)


def _normal_moment(powers: list[int]) -> float:
    return float(math.prod(0 if k % 2 else math.prod(range(1, k, 2)) for k in powers))


def _normal_points(n: int, rng: np.random.Generator, count: int) -> Floats:
    return rng.normal(size=(count, n))


def _ball_moment(powers: list[int]) -> float:
    n = len(powers)
    return _normal_moment(powers) / math.prod(range(n + 2, n + sum(powers) + 1, 2))


def _ball_points(n: int, rng: np.random.Generator, count: int) -> Floats:
    on_sphere = rng.normal(size=(count, n + 2))
    return (on_sphere / np.linalg.norm(on_sphere, axis=1, keepdims=True))[:, :n]


def _dirichlet_moment(shapes: Floats, powers: list[int]) -> float:
    above = math.prod(a + j for a, k in zip(shapes, powers, strict=True) for j in range(k))
    return float(above / math.prod(shapes.sum() + j for j in range(sum(powers))))


def _dirichlet_points(shapes: Floats, rng: np.random.Generator, count: int) -> Floats:
    return rng.dirichlet(shapes, count)
