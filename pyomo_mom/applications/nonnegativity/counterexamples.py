"""Points that meet a claim's hypotheses, and at which its polynomial is negative or zero."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from flint import fmpq

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.applications.nonnegativity.coordinates import balance
from pyomo_mom.applications.rationals import evaluator
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.certificates.builder.exact import unrounded
from pyomo_mom.certificates.verifier.document import Model, Row, Variable
from pyomo_mom.certificates.verifier.intervals import is_empty
from pyomo_mom.certificates.verifier.regions import sides_of
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.recovery.local.newton import System

STARTS, MOST_ENTRIES = 40, 5e4
"""Random starts per level: fewer, or none, where their Jacobians would have more entries."""

DEPTHS = (1.0, 1e-3, 1e-7)
"""How far below zero a point is looked for, relative to the polynomial's coefficients."""


class CounterexampleSearch:
    """Newton's method on the hypotheses together with f ≤ level."""

    def __init__(
        self, statement: Statement, problem: Problem, model: Model, seed: int, clock: Clock
    ) -> None:
        self.statement, self.problem, self.model, self.clock = statement, problem, model, clock
        self.units = balance(problem.polynomials, problem.n)
        self.rng, self.system = np.random.default_rng(seed), self._below(np.inf)

    def _below(self, level: float) -> System:
        old, outer = self.statement, self.statement.polynomials.outer
        factored = replace(old.polynomials, outer=Polynomials.stack(outer.take(slice(1)), outer))
        lower, upper = np.append(-np.inf, old.lower), np.append(level, old.upper)
        return System(Statement(factored, lower, upper, old.domains), self.units)

    def _starts(self, spreads: list[float]) -> Floats:
        problem, domains = self.problem, self.problem.domains
        count = min(STARTS, int(MOST_ENTRIES / (1 + problem.n * len(self.system.lower))))
        shape = count, problem.n
        wild = self.units * self.rng.choice(spreads, (count, 1)) * self.rng.normal(size=shape)
        wild = np.where(np.isfinite(domains.lower), domains.lower + np.abs(wild), wild)
        wild = np.where(np.isfinite(domains.upper), domains.upper - np.abs(wild), wild)
        return np.where(
            domains.bounded, Frame.of(domains).point(self.rng.uniform(-1, 1, shape)), wild
        )

    @cached_property
    def zeros(self) -> Floats:
        """Find zeros of f. Newton's method stalls near them, so it restarts from three digits."""
        system = self._below(0.0)
        ends = system.descend(self._starts([1.0]), self.problem.domains.fixed, self.clock)
        short = np.array([float(f"{x:.3g}") for x in ends.flat]).reshape(ends.shape)
        return system.solve(np.vstack([ends, short]), self.clock)

    def counterexample(self) -> Floats | None:
        size = float(self.problem.objective.largest[0]) or 1.0
        for level in [-depth * size for depth in DEPTHS] + [np.inf]:
            points = self._below(level).solve(self._starts([0.1, 1, 1, 10, 1e3]), self.clock)
            if (point := self.first_among(points)) is not None:
                return point
        # A dip that is too shallow for floats looks like a zero.
        return self.first_among(self.zeros)

    def near(self, point: Floats) -> Floats | None:
        """Seek a counterexample near a point that meets the hypotheses only to a tolerance."""
        found = self.first_among(point[None])
        if found is None and len(point) * len(self.system.lower) <= 100 * MOST_ENTRIES:
            return self.first_among(self.system.solve(point[None], self.clock))
        return found

    def first_among(self, points: Floats) -> Floats | None:
        """Pick a counterexample among some points, rounded to as few digits as will do."""
        points = points[np.isfinite(points).all(axis=1)]
        points = points[np.abs(points).max(axis=1, initial=0.0).argsort()]
        for digits in (0, 1, 3, 6, None):
            rounded = points if digits is None else np.round(points, digits)
            for point in self.system.nearest(rounded):
                self.clock.check()
                value, feasible = self.exactly(point)
                if value < 0 and (feasible or (digits is None and self._is_robust(point))):
                    return np.asarray(point)
        return None

    def unrounded(self, point: Floats) -> list[fmpq]:
        """Replace each float that stands for a bound or a listed value by that number."""
        return list(map(unrounded, self.model.variables, point.tolist()))

    def exactly(self, point: Floats) -> tuple[fmpq, bool]:
        """Evaluate f in rational arithmetic, and tell whether the rows and bounds hold."""
        model, zero = self.model, fmpq(0)
        value_of = evaluator(model, self.unrounded(point), zero)
        values = [value_of(row.body) for row in model.rows]
        feasible = all(map(_is_within, model.rows, values)) and self._in_domains(point)
        return value_of(model.minimand), feasible

    def _in_domains(self, point: Floats) -> bool:
        return all(
            _is_within(v, x) and (x in v.values if v.values else not v.integer or x.q == 1)
            for v, x in zip(self.model.variables, self.unrounded(point), strict=True)
        )

    def _is_robust(self, point: Floats) -> bool:
        """Test whether a real point with f < 0 is within rounding. No float lies on x² = 2."""
        system, domains = self.system, self.problem.domains
        if not self._in_domains(point) or any(map(is_empty, map(sides_of, self.model.rows))):
            return False
        values, sizes, jacobian = (part[0] for part in system.evaluate(point[None]))
        if not system.holds(point[None])[0] or values[0] > -tolerances.COUNTEREXAMPLE * sizes[0]:
            return False
        slack = np.minimum(values - system.lower, system.upper - values)
        free = ~domains.discrete & (domains.lower < point) & (point < domains.upper)
        tight = (slack <= tolerances.ROOT_RESIDUAL * sizes)[: len(values) - len(point)].nonzero()[0]
        rows = (jacobian[tight] * np.maximum(1.0, np.abs(point)))[:, free]
        rows /= np.maximum(
            sizes[tight, None], np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)
        )
        return bool(np.linalg.matrix_rank(rows, tolerances.COUNTEREXAMPLE) == len(tight))


def _is_within(own: Row | Variable, value: fmpq) -> bool:
    return (own.lower is None or own.lower <= value) and (own.upper is None or value <= own.upper)
