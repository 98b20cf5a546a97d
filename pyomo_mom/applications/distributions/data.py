"""Distributions that are given by numbers: samples, or moments."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from pyomo_mom.algebra.series import Basis, exponents_of
from pyomo_mom.applications.distributions.base import Distribution, Rule, by_rule, edges
from pyomo_mom.applications.distributions.uniform import affine_map, finite_array
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, sums
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.base.errors import ModelError, MomError


class Samples(Distribution):
    """Finitely many points, one to a row, with equal or with given weights."""

    def __init__(self, points: Any, weights: Any = None) -> None:
        table = finite_array(points, "Samples")
        shares = np.ones(table.shape[:1]) if weights is None else finite_array(weights, "Weights")
        if table.ndim not in (1, 2) or shares.shape != table.shape[:1]:
            raise ModelError(
                "Give samples as a list or as the rows of a matrix, and a weight each."
            )
        if (shares < 0).any() or not shares.any():
            raise ModelError("The weights of samples are negative or all zero. Use probabilities.")
        self.points = table.reshape(len(table), -1)[shares > 0]
        self.weights = shares[shares > 0] / shares.sum()
        self.lower, self.upper = self.points.min(axis=0), self.points.max(axis=0)

    def expect(self, basis: Basis) -> tuple[Floats, Floats]:
        return by_rule((self.points, self.weights), basis)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.points[rng.choice(len(self.points), count, p=self.weights)]

    def rule(self, degree: int) -> Rule:
        return self.points, self.weights

    def split(self, cuts: list[int | Floats]) -> list[tuple[float, Floats, Floats, Distribution]]:
        axes = []
        for own, column in zip(cuts, self.points.T, strict=True):
            if isinstance(own, int):
                levels = np.arange(1, own) / own
                own = np.quantile(column, levels, weights=self.weights, method="inverted_cdf")
            axes.append(edges(column.min(), column.max(), own))
        cells: list[tuple[float, Floats, Floats, Distribution]] = []
        left = np.ones(len(self.points), bool)
        for cell in product(*axes):
            checkpoint()
            low, high = np.array(cell).T
            inside = left & ((self.points >= low) & (self.points <= high)).all(axis=1)
            left &= ~inside
            if inside.any():
                part = Samples(self.points[inside], self.weights[inside])
                cells.append((float(self.weights[inside].sum()), low, high, part))
        return cells


class Moments(Distribution):
    """Any distribution with the given moments, within the bounds if there are some.

    In one dimension they are listed as [E x, E x², …]. In several, a mapping takes exponents to
    moments, as in {(1, 0): 0.5, (0, 1): 0.5}, and has all of them up to some degree.
    """

    def __init__(self, moments: Any, lower: Any = -math.inf, upper: Any = math.inf) -> None:
        if not isinstance(moments, Mapping):
            moments = dict(enumerate(finite_array(moments, "Moments").ravel(), 1))
        values = finite_array(list(moments.values()), "Moments").tolist()
        keys = [key if isinstance(key, tuple) else (key,) for key in moments]
        n = len(keys[0])
        if not all(
            len(key) == n and all(isinstance(k, int) and k >= 0 for k in key) for key in keys
        ):
            raise ModelError("The keys of Moments are no exponents. Use tuples such as (2, 0).")
        self.known = {(0,) * n: 1.0} | dict(zip(keys, values, strict=True))
        self.degree = top = max(map(sum, self.known))
        if len(self.known) != math.comb(n + top, n) or not top or self.known[(0,) * n] != 1:
            raise ModelError(
                f"Moments needs every moment of degree 1 to {max(top, 1)}, and a mass of 1. Add "
                "the missing ones, or state those that are known as constraints on integrals."
            )
        try:
            self.lower, self.upper = np.full(n, lower, float), np.full(n, upper, float)
            ordered = bool((self.lower <= self.upper).all())
        except (TypeError, ValueError):
            ordered = False
        if not ordered:
            raise ModelError(
                f"The bounds {lower!r} and {upper!r} of Moments are no box. Mend them."
            )

    def expect(self, basis: Basis) -> tuple[Floats, Floats]:
        images = affine_map(-basis.centre / basis.radius, np.diag(1 / basis.radius))
        in_x = basis.in_powers().substitute(images)
        exponents = exponents_of(in_x.monomials, np.arange(self.dimension)).tolist()
        terms = in_x.coefficients * [self.known[tuple(powers)] for powers in exponents]
        sizes = sums(in_x.owners, np.abs(terms), len(in_x))
        return sums(in_x.owners, terms, len(in_x)), tolerances.ROUNDING * sizes

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        raise MomError(
            "Moments alone do not say which values are likely, and this needs that. Use Uniform, "
            "a scipy.stats distribution or samples."
        )
