"""A local solve over the weights and the points of some atoms, and the check of its outcome."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import milp

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.applications.measures.problem import AtomicSolution
from pyomo_mom.applications.measures.scaling import ScaledMomentProblem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, offsets
from pyomo_mom.base.clock import GRACE, Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.recovery.local.polish import Polisher, local_solver

PRICE_OF_A_MISS = 1e3

Table = Floats
"""The atoms of one measure, scaled. A row has the weight and then the point."""


@dataclass(frozen=True, eq=False)
class CheckedAtoms:
    atoms: AtomicSolution
    objective: float


@dataclass(frozen=True, eq=False)
class Trial:
    """An iterate of the fit: the ordinary variables and the atoms, scaled.

    `found` is the same if it passed the check, and `miss` the largest violation of a scaled row.
    """

    values: Floats
    tables: list[Table]
    found: CheckedAtoms | None = None
    miss: float = np.inf


class Fitter:
    def __init__(self, scaled: ScaledMomentProblem, settings: Settings, clock: Clock) -> None:
        self.scaled, self.settings, self.clock = scaled, settings, clock
        self.solver, self.strict = local_solver(settings.polish), []
        for part, measure in zip(scaled.parts, scaled.problem.measures, strict=True):
            rows = part.local(measure.support.polynomials).take(1 + measure.strict.nonzero()[0])
            self.strict.append(rows.scaled(1 / np.where(rows.largest > 0, rows.largest, 1.0)))
        self.discrete = [measure.support.domains.discrete for measure in scaled.problem.measures]

    def fit(self, start: Trial, near: bool, margin: float = tolerances.STRICT_MARGIN) -> Trial:
        """Fit atoms by a local solve, with discrete variables relaxed, or else rounded."""
        trial = self._solve(start, near, margin)
        if trial.found or not any(discrete.any() for discrete in self.discrete):
            return trial
        return self._solve(self._spread(trial), False, margin, pinned=True)

    def choose_by_lp(self, start: Trial) -> Trial | None:
        """Choose a few of the tables' feasible points, and their weights, by a linear program.

        It may miss a row at a high price, since a local solve can still mend that.
        """
        scaled, rows, domains = self.scaled, self.scaled.rows, self.scaled.problem.domains
        assert rows is not None
        forms, count = Polynomials.stack(scaled.objective, rows.polynomials), len(domains)
        plain = forms.keep((forms.monomials[:, -1] < count) & (forms.term_degrees > 0))
        columns: list[Floats] = [np.zeros((len(forms), count))]
        points = []
        columns[0][plain.owners, plain.monomials[:, -1]] = plain.coefficients
        for part, strict, table in zip(scaled.parts, self.strict, start.tables, strict=True):
            u, slack = table[:, 1:], self.settings.feasibility_tol
            inside = (np.abs(part.scaled.equalities.at_points(u)[0]) <= slack).all(axis=1)
            levels = Polynomials.stack(part.scaled.inequalities, strict).at_points(u)[0]
            points.append(u[inside & (levels >= -slack).all(axis=1)])
            terms = forms.keep((forms.monomials == part.first).any(axis=1))
            terms = terms.renumbered(np.arange(scaled.n) - part.first)
            columns.append(terms.at_points(np.insert(points[-1], 0, 1.0, axis=1))[0].T)
        table, misses = np.hstack(columns), np.eye(len(forms), k=-1)[:, :-1]
        sizes = np.maximum(np.abs(table).max(axis=0, initial=0.0), 1.0)
        table = np.hstack([table / sizes, misses, -misses])
        table[0, len(sizes) :] = PRICE_OF_A_MISS
        lower, upper = np.zeros(table.shape[1]), np.full(table.shape[1], np.inf)
        lower[:count], upper[:count] = (
            scaled.frame.coordinates(side) * sizes[:count]
            for side in (domains.lower, domains.upper)
        )
        if not (np.isfinite(table).all() and table.size):
            return None
        found = milp(
            table[0],
            bounds=(lower, upper),
            constraints=(table[1:], rows.lower, rows.upper),
            options={"time_limit": max(self.clock.remaining, 0.0) + GRACE},
        ).x
        if found is None:
            return None
        ends = count + offsets(np.array([len(own) for own in points]))
        values, *weights, _ = np.split(found[: len(sizes)] / sizes, ends)
        return Trial(
            values, [np.column_stack([w, u])[w > 0] for w, u in zip(weights, points, strict=True)]
        )

    def accepted(self, trial: Trial) -> CheckedAtoms | None:
        """Return the checked atoms, unless they exploit the tolerance at a jump in an integrand.

        With x ≥ 0 and E x = 0, an atom at 10⁻⁷ meets the mean, and makes P(x > 0) one. So atoms
        next to a strict inequality count only if much of their weight can also stand well clear.
        """
        floors: list[Floats] = []
        for rows, table in zip(self.strict, trial.tables, strict=True):
            levels = np.array([rows(atom[1:]).min(initial=np.inf) for atom in table])
            floors.append(table[:, 0] / 2 * (levels < tolerances.STRICT_CLEARANCE / 2))
        if trial.found is None or not any(floor.any() for floor in floors):
            return trial.found
        for clearance in tolerances.STRICT_CLEARANCE / np.array([1, 10, 100]):
            clear = self._solve(trial, False, clearance, floors)
            if clear.found and clear.miss <= tolerances.STRICT_CLEARANCE * clearance**2:
                return trial.found
        return self.fit(trial, False, tolerances.STRICT_CLEARANCE).found

    def _spread(self, trial: Trial) -> Trial:
        """Split each atom between the allowed discrete values below it and those above it."""
        tables, scaled = [], self.scaled
        for part, measure, table in zip(
            scaled.parts, scaled.problem.measures, trial.tables, strict=True
        ):
            frame, domains, rows = part.scaled.frame, measure.support.domains, []
            moving = domains.discrete & (frame.radius > 0)
            for weight, *u in table:
                for x in domains.neighbours(frame.point(np.array(u))):
                    rows.append([weight / 2, *np.where(moving, frame.coordinates(x), u)])
            tables.append(np.reshape(rows, (-1, table.shape[1])) if moving.any() else table)
        return Trial(trial.values, tables)

    def _solve(
        self,
        start: Trial,
        near: bool,
        margin: float,
        floors: list[Floats] | None = None,
        pinned: bool = False,
    ) -> Trial:
        """Solve locally, with weights of at least `floors`. `pinned` holds discrete variables."""
        held = [discrete & pinned for discrete in self.discrete]
        problem = self._problem(start.tables, margin, floors, held)
        point = np.concatenate([start.values, *(table.ravel() for table in start.tables)])
        point = Polisher(problem, self.solver, self.clock).relaxed(point, near)
        ends = len(start.values) + offsets(np.array([table.size for table in start.tables]))
        values, *pieces, _ = np.split(point, ends)
        tables = [p.reshape(t.shape) for p, t in zip(pieces, start.tables, strict=True)]
        # The rows must hold as scaled too, where a variance is not lost in a mean.
        levels = problem.rows(point)
        outside = np.maximum(problem.lower - levels, levels - problem.upper).max(initial=0.0)
        holds = outside <= self.settings.feasibility_tol
        return Trial(values, tables, self._checked(values, tables) if holds else None, outside)

    def _problem(
        self, tables: list[Table], margin: float, floors: list[Floats] | None, held: list[Bools]
    ) -> Problem:
        """State the polynomial problem in the ordinary variables, the weights and the points."""
        scaled, rows, domains = self.scaled, self.scaled.rows, self.scaled.problem.domains
        assert rows is not None
        forms, at = Polynomials.stack(scaled.objective, rows.polynomials), len(domains)
        total = forms.keep(forms.monomials[:, -1] < at)
        own, low, high = [], [rows.lower], [rows.upper]
        lower, upper = ([scaled.frame.coordinates(side)] for side in (domains.lower, domains.upper))
        for k, (part, strict, table) in enumerate(
            zip(scaled.parts, self.strict, tables, strict=True)
        ):
            terms, support = forms.keep((forms.monomials == part.first).any(axis=1)), part.scaled
            counts = len(support.inequalities), len(support.equalities), len(strict)
            inside = Polynomials.stack(support.rows, strict)
            for j, atom in enumerate(table):
                total += terms.renumbered(np.arange(scaled.n) + at - part.first)
                own.append(inside.renumbered(at + 1 + np.arange(support.n)))
                low.append(np.repeat([0.0, 0.0, margin], counts))
                high.append(np.repeat([np.inf, 0.0, np.inf], counts))
                least = floors[k][j] if floors else 0.0
                lower.append(np.append(least, np.where(held[k], atom[1:], support.lower)))
                upper.append(np.append(np.inf, np.where(held[k], atom[1:], support.upper)))
                at += 1 + support.n
        box = Domains.box(np.concatenate(lower), np.concatenate(upper))
        every = Polynomials.stack(total.take(slice(1, None)), *own)
        return Problem(total.take(slice(1)), every, np.concatenate(low), np.concatenate(high), box)

    def _checked(self, values: Floats, tables: list[Table]) -> CheckedAtoms | None:
        """Check the atoms on the problem as it was written. Return None if they fail."""
        scaled, weights, points = self.scaled, [], []
        for part, measure, table in zip(scaled.parts, scaled.problem.measures, tables, strict=True):
            table, box = table[table[:, 0] > 0], measure.box or measure.support.domains
            raw = [np.clip(part.scaled.frame.point(u), box.lower, box.upper) for u in table[:, 1:]]
            own = np.reshape([measure.support.nearest(x) for x in raw], (len(raw), measure.n))
            moved = np.abs(own - np.reshape(raw, own.shape))[:, measure.support.domains.discrete]
            if (moved > self.settings.feasibility_tol).any():
                return None
            weights.append(part.weight * table[:, 0])
            points.append(own)
        atoms = AtomicSolution(
            scaled.problem.domains.nearest(scaled.frame.point(values)), weights, points
        )
        objective, violation = atoms.judge(scaled.problem)
        return (
            CheckedAtoms(atoms, objective) if violation <= self.settings.feasibility_tol else None
        )
