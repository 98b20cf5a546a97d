"""The function of most entropy that has some given moments."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats

NEWTON_STEPS, HALVINGS = 100, 40
LARGEST_EXPONENT = 50.0

STEEPEST = 30.0
"""A root mean square of z past this makes the logistic function a step."""


@dataclass(frozen=True)
class Entropy:
    """The entropy of functions with values between `lower` and `upper`, which may be infinite.

    The maximizer is `offset + slope·link(z)` for a polynomial z. With one bound, the entropy is
    Boltzmann and Shannon's, and the link is exp. With two it is Fermi and Dirac's, and the link is
    logistic. With none it is minus the energy, and the link is the identity.
    """

    lower: float
    upper: float

    @property
    def _sides(self) -> int:
        return math.isfinite(self.lower) + math.isfinite(self.upper)

    @property
    def _affine(self) -> tuple[float, float]:
        if math.isfinite(self.lower):
            return self.lower, self.upper - self.lower if self._sides == 2 else 1.0
        return (self.upper, -1.0) if self._sides else (0.0, 1.0)

    def __call__(self, z: Floats) -> Floats:
        offset, slope = self._affine
        return offset + slope * self._link(np.minimum(z, LARGEST_EXPONENT) if self._sides else z)[1]

    def _link(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Evaluate the link function's antiderivative, value and derivative."""
        if self._sides == 2:
            share = expit(z)
            return np.logaddexp(0.0, z), share, share * (1 - share)
        return (
            (power := np.exp(z), power, power) if self._sides else (z * z / 2, z, np.ones_like(z))
        )

    def fit(self, table: Floats, weights: Floats, moments: Floats) -> Floats:
        """Fit the coefficients of z, where `table` is (points, functions) on a quadrature rule.

        A relaxation's moments can be those of no function within the bounds. The nearest one then
        has spikes, so the fit is made again with a ridge in proportion to the distance.
        """
        _, sizes, axes = np.linalg.svd(np.sqrt(weights)[:, None] * table, full_matrices=False)
        kept = sizes**2 > tolerances.VISIBLE_FUNCTION * sizes[0] ** 2
        change, (offset, slope) = axes[kept].T / sizes[kept], self._affine
        wanted, table = (moments - offset * (weights @ table)) @ change / slope, table @ change
        point = self._newton(table, weights, wanted, tolerances.ENTROPY_RIDGE)
        if (size := float(np.linalg.norm(point))) > STEEPEST:
            point = self._newton(table, weights, wanted, tolerances.ENTROPY_RIDGE * size / STEEPEST)
        return change @ point

    def _newton(self, table: Floats, weights: Floats, wanted: Floats, ridge: float) -> Floats:
        """Minimize the convex dual, in functions that are orthonormal on the rule."""
        point = np.zeros(len(wanted))

        def dual(at: Floats) -> float:
            with np.errstate(over="ignore"):
                return float(weights @ self._link(table @ at)[0] + (ridge * at / 2 - wanted) @ at)

        for _ in range(NEWTON_STEPS):
            _, values, slopes = self._link(table @ point)
            gradient = (weights * values) @ table + ridge * point - wanted
            hessian = (table.T * (weights * slopes)) @ table + ridge * np.eye(len(point))
            step, level = np.linalg.lstsq(hessian, gradient)[0], dual(point)
            decrement = float(gradient @ step)
            if decrement <= tolerances.ENTROPY_DECREMENT * max(abs(level), 1.0):
                return point - step
            lengths = (0.5**j for j in range(HALVINGS))
            good = (t for t in lengths if dual(point - t * step) <= level - t * decrement / 4)
            if not (length := next(good, 0.0)):
                break
            point = point - length * step
        return point
