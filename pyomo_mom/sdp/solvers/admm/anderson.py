"""Anderson acceleration of a fixed-point iteration, with a safeguard.

See Zhang, O'Donoghue and Boyd, "Globally convergent type-I Anderson acceleration for nonsmooth
fixed-point iterations". This is the type-II variant.
"""

import math

import numpy as np

from pyomo_mom.base.arrays import Floats

MEMORY = 8
RIDGE = 1e-6
"""Penalizes long extrapolations, which a residual that hardly changes would call for."""

GROWTH = 1.2
"""An extrapolated point is taken back if its residual is this many times the last."""


class Anderson:
    """Extrapolates from the last few steps v ↦ v + residual."""

    def __init__(self, length: int) -> None:
        self._images, self._residuals = np.empty((2, MEMORY, length), np.float32)
        self._gram = np.zeros((MEMORY, MEMORY))
        self.reset()

    def reset(self) -> None:
        """Forget the past, since the map has changed."""
        self._count, self._norm = 0, math.inf
        self._last: tuple[Floats, Floats] | None = None

    @property
    def plain(self) -> Floats | None:
        """Return the last step's image, without its extrapolation."""
        return self._last[0] if self._last else None

    def next(self, v: Floats, residual: Floats, norm: float) -> Floats:
        """Choose the next point, given the last one's residual and its norm."""
        image, last = v + residual, self._last
        if last and self._count and not norm <= GROWTH * self._norm:
            self.reset()
            return last[0]
        self._last, self._norm = (image, residual), norm
        if last is None or not (size := np.linalg.norm(change := residual - last[1])) > 0:
            return image
        slot, self._count = self._count % MEMORY, self._count + 1
        count = min(self._count, MEMORY)
        self._residuals[slot], self._images[slot] = change / size, (image - last[0]) / size
        changes = self._residuals[:count]
        self._gram[slot, :count] = self._gram[:count, slot] = changes @ changes[slot]
        self._gram[slot, slot] += RIDGE * (count + self._images[slot] @ self._images[slot])
        gram = self._gram[:count, :count]
        weights = np.linalg.solve(gram, changes @ (residual / norm).astype(np.float32))
        return image - norm * (weights.astype(np.float32) @ self._images[:count])
