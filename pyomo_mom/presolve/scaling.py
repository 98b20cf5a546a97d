"""A problem over one box, in variables and rows of size one: the form that is relaxed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.matrices.inequalities import NO_MATRICES, Matrices
from pyomo_mom.algebra.normal_form import Grid
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import NO_FUNCTIONS, Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, sums

WIDE = 4.0
"""A range is too wide to scale by when it is this many times the size of its variable."""

MANY_VALUES = 1000
"""A discrete variable with more values than this is scaled as a continuous one is."""


@dataclass(frozen=True, eq=False)
class Frame:
    """x = centre + radius·u."""

    centre: Floats
    radius: Floats

    @staticmethod
    def of(domains: Domains, point: Floats | None = None, zoom: Bools | None = None) -> Frame:
        """Map each range onto [-1, 1].

        A variable with no range is scaled by its size at `point`. So is one in `zoom` whose range
        is far wider than that. Zero stays the centre where it can, because a shift adds terms.
        """
        lower, upper, boxed = domains.lower, domains.upper, domains.bounded
        with np.errstate(invalid="ignore"):
            middle = (lower + upper) / 2  # It is rounded, and both ends must stay in the cube.
            half = np.maximum(upper - middle, middle - lower)
        if boxed.all() and zoom is None:
            return Frame(middle, half)
        near = np.clip(0.0, lower, upper)
        size = np.maximum(1.0, np.abs(near if point is None else point - near))
        if zoom is not None:
            boxed = boxed & ~(
                zoom & (domains.sizes > MANY_VALUES) & (upper - lower > 2 * WIDE * size)
            )
        return Frame(np.where(boxed, middle, near), np.where(boxed, half, size))

    @cached_property
    def images(self) -> Polynomials:
        return Polynomials.affine(self.centre, self.radius)

    def point(self, u: Floats) -> Floats:
        return self.centre + self.radius * u

    def enclosure(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Turn bounds on u into bounds on x, rounded outward."""
        ends = self.point(lower), self.point(upper)
        slack = 2 * tolerances.ROUNDING * (np.abs(self.centre) + self.radius + np.abs(ends))
        return ends[0] - slack[0], ends[1] + slack[1]

    def coordinates(self, x: Floats) -> Floats:
        return (x - self.centre) / np.where(self.radius > 0, self.radius, 1.0)


@dataclass(frozen=True, eq=False)
class ScaledProblem:
    """Minimize `objective` where `inequalities` ≥ 0, `equalities` = 0 and lower ≤ u ≤ upper.

    The problem's own objective is `scale` times this one, give or take `objective_noise`. The
    equalities hold up to their `noise`, and a modeler means them only up to their
    `allowed_misses`. The envelopes of the `functions` meet them at the points `touch`.
    `sources` numbers the problem's row of each inequality and then of each equality. Each is
    that row less its side, times its entry of `row_factors`, which is negative for an upper side.
    The `matrices` are semidefinite.
    """

    objective: Polynomials
    inequalities: Polynomials
    equalities: Polynomials
    lower: Floats
    upper: Floats
    grid: Grid
    scale: float
    objective_noise: float
    noise: Floats
    allowed_misses: Floats
    sources: Ints
    row_factors: Floats
    frame: Frame
    domains: Domains
    functions: FunctionConstraints = NO_FUNCTIONS
    touch: tuple[Floats, ...] = ()
    matrices: Matrices = NO_MATRICES

    @property
    def n(self) -> int:
        return len(self.lower)

    @cached_property
    def rows(self) -> Polynomials:
        return Polynomials.stack(self.inequalities, self.equalities)

    @cached_property
    def monomials(self) -> mono.Monomials:
        """The monomials of the objective, the rows and the matrices, with repeats."""
        parts = self.objective, self.rows, self.matrices.entries
        return mono.stack(*(part.monomials for part in parts))

    @cached_property
    def is_sdp(self) -> bool:
        """Whether there are matrices, and all is linear and continuous, so no clique is needed."""
        return bool(len(self.matrices)) and not (
            len(self.terms) or self.domains.discrete[self.used].any()
        )

    @cached_property
    def supports(self) -> Ragged:
        """The variables of each row, and then of each matrix unless the problem is an SDP."""
        if not len(self.matrices) or self.is_sdp:
            return self.rows.supports
        return Ragged.stack(self.rows.supports, self.matrices.supports)

    @cached_property
    def terms(self) -> mono.Monomials:
        """The distinct monomials of degree two or more, and the functions' squared arguments."""
        squares = mono.of_variables(self._arguments).repeat(2, axis=1)
        monomials = mono.stack(self.monomials, squares)
        monomials = monomials[mono.degrees(monomials) > 1]
        return monomials[mono.classes(monomials)[0]]

    @cached_property
    def used(self) -> Bools:
        used = np.zeros(self.n + 1, bool)
        used[self.monomials] = True
        own = self.functions.essential.supports.items
        used[own[~self.domains.fixed[own]]] = True
        return used[:-1]

    @cached_property
    def _arguments(self) -> Ints:
        own = self.functions.essential.arguments.supports.items
        return own[~self.domains.fixed[own]]

    @cached_property
    def degree(self) -> int:
        return int(mono.degrees(self.terms).max(initial=1))


def scale(
    problem: Problem, domains: Domains, frame: Frame, touch: tuple[Floats, ...] = ()
) -> ScaledProblem:
    """Shift and normalize. Rows that the box implies are dropped, and all errors become noise."""
    problem = problem.without_factors
    lower, upper = frame.coordinates(domains.lower), frame.coordinates(domains.upper)
    grid = Grid.of(domains, frame.centre, frame.radius)
    shifted = grid.reduce(problem.polynomials.nominal.substitute(frame.images))
    reach = np.abs(frame.centre) + frame.radius
    magnitudes = problem.polynomials.magnitudes(reach)
    noise = tolerances.SCALING_NOISE * magnitudes + problem.polynomials.error_bounds(reach)

    thin = np.append(frame.radius <= tolerances.THIN * np.maximum(reach, 1.0), False)
    thin[:-1] &= domains.bounded & ~domains.discrete
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.abs(shifted.term_values(np.maximum(-lower, upper)))
    dropped = sizes <= tolerances.NEGLIGIBLE * shifted.largest[shifted.owners]
    if thin.any():
        dropped |= thin[shifted.monomials].any(axis=1) & np.isfinite(sizes)
    if dropped.any():
        noise += sums(shifted.owners[dropped], sizes[dropped], len(shifted))
        shifted = shifted.keep(~dropped)

    largest = shifted.largest
    low, high = ranges(shifted, lower, upper)
    row_lower, row_upper = np.append(-np.inf, problem.lower), np.append(np.inf, problem.upper)
    equal = (row_lower == row_upper) & (noise < tolerances.NOISY_EQUALITY * largest)
    slack = noise + tolerances.INFEASIBILITY_MARGIN * np.where(largest > 0, largest, 1.0)
    from_below = (~equal & (low < row_lower - slack)).nonzero()[0]
    from_above = (~equal & (high > row_upper + slack)).nonzero()[0]
    equal = equal.nonzero()[0]
    which = np.concatenate([[0], from_below, from_above, equal])
    sides = [
        [0.0],
        (row_lower - noise)[from_below],
        (row_upper + noise)[from_above],
        row_lower[equal],
    ]
    factors = 1 / np.where(largest > 0, largest, 1.0)[which]
    factors[1 + len(from_below) : len(which) - len(equal)] *= -1
    rows = (shifted.take(which) - Polynomials.constants(np.concatenate(sides))).scaled(factors)
    first_equality = len(which) - len(equal)
    return ScaledProblem(
        objective=rows.take(slice(1)),
        inequalities=rows.take(slice(1, first_equality)),
        equalities=rows.take(slice(first_equality, None)),
        lower=lower,
        upper=upper,
        grid=grid,
        scale=float(1 / factors[0]),
        objective_noise=float(noise[0] * factors[0]),
        noise=noise[equal] / largest[equal],
        allowed_misses=tolerances.FEASIBILITY_MARGIN
        * np.minimum(magnitudes[equal], 1.0)
        / largest[equal],
        sources=which[1:] - 1,
        row_factors=factors[1:],
        frame=frame,
        domains=domains,
        functions=problem.functions,
        touch=touch,
        matrices=_scaled_matrices(problem.matrices, frame, grid),
    )


def _scaled_matrices(matrices: Matrices, frame: Frame, grid: Grid) -> Matrices:
    if not len(matrices):
        return matrices
    entries, reach = matrices.entries, np.abs(frame.centre) + frame.radius
    noise = tolerances.SCALING_NOISE * entries.magnitudes(reach) + entries.error_bounds(reach)
    shifted = grid.reduce(entries.nominal.substitute(frame.images))
    return Matrices(matrices.sizes, shifted).normalized(noise)
