"""A moment problem as its user wrote it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.applications.measures.symbols import Symbols
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.presolve.univariate import absorb_bounds


@dataclass(frozen=True, eq=False)
class UnknownMeasure:
    """A measure that is sought, in variables of its own.

    It lies on the feasible set of `support`, whose `strict` rows are g > 0 and not g ≥ 0.
    `integrands` has what it integrates in the objective, and then in each row. Variables of
    several measures with the same `labels` are one quantity, and are scaled alike. `mass` is a
    range that the problem is known to imply, and `hint` has the centres and spreads that are
    known, else NaN. A `frame` replaces the guessed scaling, and comes with the variables that are
    `boxed`, which is to say given a Chebyshev basis. With `ties`, the measure is relaxed on
    cliques, and each of these sets of variables lies within one.
    """

    support: Statement
    strict: Bools
    integrands: Factored
    labels: Ints
    mass: tuple[float, float] = (0.0, np.inf)
    hint: Frame | None = None
    frame: Frame | None = None
    boxed: Bools | None = None
    ties: Ragged | None = None

    @property
    def n(self) -> int:
        return len(self.labels)

    @cached_property
    def box(self) -> Domains | None:
        """Enclose the support in a box, by bound tightening. Return None if it is empty."""
        box = enclosing_box(self.support)
        if box is None or not self.strict.any():
            return box
        rows = self.support.polynomials.expand(np.zeros(self.n))[0].take(slice(1, None))
        if box.fixed.all():
            return None if (self.strict & (rows(box.lower) <= 0)).any() else box
        return None if (self.strict & (ranges(rows, box.lower, box.upper)[1] <= 0)).any() else box


def enclosing_box(support: Statement) -> Domains | None:
    problem = support.expand(np.zeros(len(support.domains)))
    if (problem.domains.lower > problem.domains.upper).any():
        return None
    with np.errstate(all="ignore"):
        domains, absorbed = absorb_bounds(problem)
        if domains is None or not (problem.rows.degrees[~absorbed] > 0).any():
            values, slack = problem.rows.constant_terms, tolerances.INFEASIBILITY_MARGIN
            missed = (values < problem.lower - slack) | (values > problem.upper + slack)
            return None if (missed & ~absorbed).any() else domains
        return Propagator(problem.with_rows(~absorbed)).tighten(domains)


class EquationFamily(Protocol):
    """Equations of every degree, of which a relaxation takes those within its own."""

    @property
    def reused(self) -> bool:
        """Tell whether the multipliers must also bound the problem with other right sides."""

    def equations(self, symbols: Symbols) -> tuple[Polynomials, Floats]:
        """Return polynomials in the symbols whose moments are zero, and their noise."""


@dataclass(frozen=True, eq=False)
class MomentProblem:
    """Minimize the first of some linear forms, with the others between `lower` and `upper`.

    Form j is `linear[j]`, in ordinary variables on `domains`, plus the integral of the j-th
    integrand of each measure. `least_degree` is what the `families` need.
    """

    measures: list[UnknownMeasure]
    linear: Polynomials
    lower: Floats
    upper: Floats
    domains: Domains
    families: tuple[EquationFamily, ...] = ()
    least_degree: int = 1


@dataclass(frozen=True, eq=False)
class AtomicSolution:
    """An atomic solution: the ordinary variables, and each measure's weights and points."""

    values: Floats
    weights: list[Floats]
    points: list[Floats]

    def forms(self, problem: MomentProblem) -> tuple[Floats, Floats]:
        """Evaluate each linear form, and the size of its largest term."""
        totals, sizes = problem.linear(self.values), problem.linear.magnitudes(self.values)
        for measure, weights, points in zip(
            problem.measures, self.weights, self.points, strict=True
        ):
            for weight, point in zip(weights, points, strict=True):
                values, terms = measure.integrands.evaluate(point)
                totals, sizes = totals + weight * values, np.maximum(sizes, weight * terms)
        return totals, sizes

    def judge(self, problem: MomentProblem) -> tuple[float, float]:
        """Return the objective, and the largest relative violation of a row or of a support."""
        totals, sizes = self.forms(problem)
        outside = np.maximum(problem.lower - totals[1:], totals[1:] - problem.upper)
        worst = float((outside / np.maximum(sizes[1:], 1.0)).max(initial=0.0))
        for measure, points in zip(problem.measures, self.points, strict=True):
            support = measure.support
            for point in points:
                values = support.polynomials.evaluate(point)[0][1:]
                if (measure.strict & (values <= 0)).any():
                    return np.inf, np.inf
                worst = max(worst, support.judge(point)[1])
        return (float(totals[0]), worst) if np.isfinite(totals).all() else (np.inf, np.inf)
