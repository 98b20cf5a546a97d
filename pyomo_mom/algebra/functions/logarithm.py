"""Logarithms."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class Logarithm(Function):
    """w = log u."""

    name = "log"
    domain = (0.0, math.inf)

    def derivative(self, u: Floats, k: int) -> Floats:
        return np.log(u) if k == 0 else (-1) ** (k - 1) * math.factorial(k - 1) / u**k

    def inverse(self, w: Floats) -> Floats:
        return np.exp(w)


@dataclass(frozen=True)
class LogOfBase(Logarithm):
    """The logarithm in u^y = exp(y·log u). Unlike log u, that power can be defined at u = 0."""

    defined_at_poles = True


@dataclass(frozen=True)
class CommonLogarithm(Logarithm):
    """w = log₁₀ u."""

    name = "log10"

    def derivative(self, u: Floats, k: int) -> Floats:
        return np.log10(u) if k == 0 else super().derivative(u, k) / math.log(10)

    def inverse(self, w: Floats) -> Floats:
        return 10.0**w
