"""The identity, which gives a long argument of another function a variable of its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mom.algebra.functions.function import Function, Relation
from pyomo_mom.base.arrays import Floats


@dataclass(frozen=True)
class IdentityFunction(Function):
    """w = u."""

    name = "identity"
    algebraic = True

    def derivative(self, u: Floats, k: int) -> Floats:
        return u + 0.0 if k == 0 else np.full_like(u, k == 1)

    def inverse(self, w: Floats) -> Floats:
        return w

    def relations(self, w: int, u: int) -> list[Relation]:
        return [({(w,): 1, (u,): -1}, 0.0, 0.0)]

    def applied(self, argument: Any) -> Any:
        return argument
