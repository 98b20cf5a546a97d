"""The interface of a family of cuts: polynomials that are nonnegative at every feasible point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.sparsity.cliques import Cliques
from pyomo_mom.sparsity.layout import Blocks

LEAST_VIOLATION = 2e-3
"""A cut with coefficients of size 1 that is violated by less is within a rough solve's error."""


@dataclass(frozen=True, eq=False)
class Moments:
    """A solve's moments in the scaled variables. `integrate` is its L, and NaN where L has none."""

    scaled: ScaledProblem
    monomials: mono.Monomials
    y: Floats
    integrate: Callable[[Polynomials], Floats]

    @cached_property
    def variables(self) -> Ints:
        """List the variables of the `matrix`. The first is the padding, which stands for 1."""
        curved = self.monomials[mono.degrees(self.monomials) == 2]
        return np.unique(np.append(mono.PAD, curved)).astype(np.int32)

    @cached_property
    def matrix(self) -> Floats:
        """Form the moment matrix of order 1, with NaN for an absent moment."""
        variables, count = self.variables, len(self.variables)
        low = (mono.degrees(self.monomials) <= 2) & np.isin(self.monomials, variables).all(axis=1)
        rows, columns = variables.searchsorted(mono.stack(self.monomials[low], _PAIR)[:-1, -2:]).T
        matrix = np.full((count, count), np.nan)
        matrix[rows, columns] = matrix[columns, rows] = self.y[low]
        squares = Polynomials.of_monomials(variables[:, None].repeat(2, axis=1))
        np.fill_diagonal(matrix, self.integrate(squares))
        return matrix


_PAIR = np.zeros((1, 2), np.int32)


class Separator(Protocol):
    """A member subclasses this as a frozen dataclass, so that copies on workers are equal.

    It may list its cuts before a solve, separate them from a solve's moments, or both.

    Attributes:
        costly: Its list is added only where the estimated cost allows.
        lazy: It can separate. Where cuts are separated, its list is then not used.
        on_cube: Its cuts hold on all of [-1, 1]ⁿ, and so at every node once that is scaled.
    """

    name: str
    costly: bool = False
    lazy: bool = False
    on_cube: bool = False

    def cuts(self, scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> Blocks | None:
        """List the cuts to add before a solve, in the scaled variables, with their provenance."""
        return None

    def separate(self, moments: Moments, most: int, rng: np.random.Generator) -> Blocks | None:
        """Find up to `most` of the cuts g with the lowest L(g) < 0, likewise."""
        return None


def most_violated(values: Floats, most: int) -> Ints:
    """Index up to `most` of the lowest values that count as negative. NaN does not."""
    violated = np.flatnonzero(values < -LEAST_VIOLATION)
    return violated[np.argsort(values[violated], kind="stable")[:most]]
