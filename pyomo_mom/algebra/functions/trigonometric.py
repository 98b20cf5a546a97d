"""The sine, the cosine and the tangent."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.functions.function import Function, Range, outward
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats

TURN = 2 * math.pi


def _slack(u: Floats) -> Floats:
    """Bound the error of finding a multiple of π near u."""
    return tolerances.PROPAGATION_SLACK * (1 + np.abs(u))


def _meets(lower: Floats, upper: Floats, phase: float, period: float) -> Bools:
    """Tell which ranges may hold a point phase + j·period."""
    first = phase + period * np.ceil((lower - _slack(lower) - phase) / period)
    return ~(first > upper + _slack(upper))


@dataclass(frozen=True)
class Cosine(Function):
    """w = cos u. Its maxima are at `peak` plus whole turns."""

    name = "cos"
    range = (-1.0, 1.0)
    peak = 0.0

    def derivative(self, u: Floats, k: int) -> Floats:
        return -np.sin(u) if k == 1 else (-1) ** (k // 2) * np.cos(u)

    def derivative_range(self, lower: Floats, upper: Floats, k: int) -> Range:
        ends = self.value(np.array([lower, upper]))
        low, high = outward(ends.min(axis=0), ends.max(axis=0))
        low = np.where(_meets(lower, upper, self.peak + math.pi, TURN), -1.0, low)
        high = np.where(_meets(lower, upper, self.peak, TURN), 1.0, high)
        return (-high, -low) if k == 2 else (low, high)

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        """Move each end in, until the values allow its distance from the nearest peak."""
        least, most = outward(*np.arccos(np.clip(outward(low, high), -1, 1))[::-1])

        def first_from(u: Floats) -> Floats:
            start = u - _slack(u)
            peak = TURN * np.round(start / TURN)
            angle = start - peak
            ahead = np.where(angle > most, TURN - most, np.where(angle < -most, -most, least))
            inside = (least <= np.abs(angle)) & (np.abs(angle) <= most)
            return np.where(
                inside | np.isinf(u), start, peak + ahead - 2 * _slack(u) - 8 * _slack(0 * u)
            )

        return first_from(lower - self.peak) + self.peak, self.peak - first_from(self.peak - upper)


@dataclass(frozen=True)
class Sine(Cosine):
    """w = sin u."""

    name = "sin"
    peak = math.pi / 2

    def derivative(self, u: Floats, k: int) -> Floats:
        return np.cos(u) if k == 1 else (-1) ** (k // 2) * np.sin(u)


@dataclass(frozen=True)
class Tangent(Function):
    """w = tan u."""

    name = "tan"

    def derivative(self, u: Floats, k: int) -> Floats:
        t = np.tan(u)
        return (
            t
            if k == 0
            else (1 + t**2) * (1 if k == 1 else 2 * t if k == 2 else 8 * t * (2 + 3 * t**2))
        )

    def derivative_range(self, lower: Floats, upper: Floats, k: int) -> Range:
        pole = _meets(lower, upper, math.pi / 2, math.pi)
        low, high = outward(self.derivative(lower, k), self.derivative(upper, k))
        return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)

    def preimage(self, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Range:
        """Move each end in to the first branch on which an allowed value lies beyond it."""
        least, most = np.arctan(low), np.arctan(high)
        first = math.pi * np.ceil((lower - _slack(lower) - most) / math.pi) + least
        last = math.pi * np.floor((upper + _slack(upper) - least) / math.pi) + most
        return first - 4 * _slack(first), last + 4 * _slack(last)
