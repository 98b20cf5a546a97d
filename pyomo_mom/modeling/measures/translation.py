"""From measures in Pyomo's terms to a moment problem, and from its solution back."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Reals, quicksum

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import ExpansionTooLarge, Polynomials
from pyomo_mom.applications.measures.hierarchy import HierarchyState, SolvedMeasures, solve_moments
from pyomo_mom.applications.measures.invariance import Invariance, Operator
from pyomo_mom.applications.measures.marginals import GivenMarginal, with_marginals
from pyomo_mom.applications.measures.problem import MomentProblem
from pyomo_mom.base.arrays import Floats, Ints, Ragged, sums
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import ModelError, MomError, NonPolynomialError, TooLargeError
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Status
from pyomo_mom.modeling.loose_expressions import series_expression
from pyomo_mom.modeling.measures.arguments import check_within
from pyomo_mom.modeling.measures.functions import ExpressionFunction, evaluate
from pyomo_mom.modeling.measures.piece_supports import MeasureSpec, SupportPiece, split_support
from pyomo_mom.modeling.measures.piecewise import BranchNeeded, PieceReader
from pyomo_mom.modeling.reading.rewriting.helpers import helper

DENSE_VARIABLES = 5
"""By default a measure in at most this many variables is one clique, which is stronger."""


@dataclass(frozen=True, eq=False)
class LinearPart:
    """The terms of the objective and the rows that are in ordinary variables, and the sides."""

    linear: Polynomials
    lower: Floats
    upper: Floats
    domains: Domains


def solve_specs(
    specs: list[MeasureSpec], linear_part: LinearPart, settings: Settings, clock: Clock
) -> "MomentSolution":
    """Translate measures in Pyomo's terms into a `MomentProblem`, and run the hierarchy on it.

    The objective is minimized. It is `settings.sign` times the user's.
    """
    try:
        with clock.stage("read"):
            cells, problem = _translate(specs, linear_part, settings.sparsity, clock)
        with clock.stage("other"):
            return MomentSolution(specs, cells, problem, solve_moments(problem, settings, clock))
    except ExpansionTooLarge:
        raise TooLargeError(
            "An integral or a support has too many terms when it is multiplied out. Use lower "
            "degrees, or fewer variables."
        ) from None


def _translate(
    specs: list[MeasureSpec], linear_part: LinearPart, sparsity: str, clock: Clock
) -> tuple[list[SupportPiece], MomentProblem]:
    """Make one unknown measure of each piece. Pieces share labels for the user's variables."""
    cells: list[SupportPiece] = []
    measures, marginals, labels = [], [], dict[Any, int]()
    invariances: list[Invariance] = []

    def add(own: MeasureSpec) -> range:
        first, names = len(cells), list(map(id, own.variables))
        for cell, unknown in split_support(own, clock):
            keys = [*names, *((len(cells), i) for i in range(len(names), unknown.n))]
            numbers = [labels.setdefault(key, len(labels)) for key in keys]
            measures.append(replace(unknown, labels=np.array(numbers, np.int64)))
            cells.append(cell)
        return range(first, len(cells))

    for own in specs:
        pieces, names, ties = add(own), list(map(id, own.variables)), [Ragged.of([])]
        for j, (variables, distribution) in enumerate([*own.marginals, *own.ceilings]):
            at = np.array([names.index(id(variable)) for variable in variables])
            rest = add(_remainder(own, at)) if j >= len(own.marginals) else ()
            marginals.append(GivenMarginal([*pieces, *rest], at, distribution, bool(rest)))
            ties.append(Ragged.of([np.sort(at)]))
        for name, expressions in own.operators:
            invariances.append(Invariance(pieces, Operator[name], _data(own, name, expressions)))
            ties.append(invariances[-1].ties)
        if sparsity == "correlative" or (sparsity == "auto" and len(names) > DENSE_VARIABLES):
            for k in pieces:
                measures[k] = replace(measures[k], ties=Ragged.stack(*ties))
    problem = MomentProblem(
        measures, linear_part.linear, linear_part.lower, linear_part.upper, linear_part.domains
    )
    problem = with_marginals(problem, marginals)
    least = max([problem.least_degree, *(own.degree for own in invariances)])
    return cells, replace(problem, families=(*problem.families, *invariances), least_degree=least)


def _remainder(spec: MeasureSpec, at: Ints) -> MeasureSpec:
    """Make the measure that a marginal lacks of its ceiling. It is in free variables of its own."""
    variables = [helper(variable.name, Reals) for variable in spec.variables]
    for i in np.setdiff1d(np.arange(len(variables)), at):
        variables[i].fix(0)
    return MeasureSpec(spec.name, variables, [], [0.0] * len(spec.integrands), [])


def _data(spec: MeasureSpec, name: str, expressions: list[Any]) -> Factored:
    """Read the polynomials of an operator, in the measure's variables."""
    owner = f"The argument of `{'stokes' if name == 'STOKES' else 'invariant'}` on {spec.name}"
    check_within(expressions, spec.variables, "the equations", spec.name)
    for variable in spec.variables:
        if variable.fixed or not (name == "MAP" or variable.is_continuous()):
            raise ModelError(
                f"{owner} moves Var '{variable.name}', which is fixed or discrete. Leave it out "
                "of the measure's variables."
            )
    reader = PieceReader(spec.variables, {})
    with suppress(BranchNeeded):
        terms = [reader.read(expression, owner, 0) for expression in expressions]
        if not reader.lifts:
            return reader.factored(terms)[0]
    raise NonPolynomialError(f"{owner} is no polynomial. Replace it by one.")


@dataclass(frozen=True, eq=False)
class MomentSolution:
    """A solved moment problem, queried by measure `specs[k]` in the user's sense and units."""

    specs: list[MeasureSpec]
    cells: list[SupportPiece]
    problem: MomentProblem
    state: HierarchyState

    def cells_of(self, k: int) -> list[int]:
        return [c for c, cell in enumerate(self.cells) if cell.spec is self.specs[k]]

    def table(self, k: int) -> tuple[Floats, Floats]:
        """Merge the checked atoms of measure k into weights and points, the heaviest first."""
        assert self.state.found
        atoms, n = self.state.found.atoms, len(self.specs[k].variables)
        points = np.vstack([atoms.points[c][:, :n] for c in self.cells_of(k)])
        points, same = np.unique(points, axis=0, return_inverse=True)
        weights = np.concatenate([atoms.weights[c] for c in self.cells_of(k)])
        weights = sums(same.ravel(), weights, len(points))
        order = np.argsort(-weights, kind="stable")
        return weights[order], points[order]

    def atoms(self, k: int) -> list[tuple[float, ComponentMap]] | None:
        if not self.state.found:
            return None
        (weights, points), variables = self.table(k), self.specs[k].variables
        pairs = zip(weights.tolist(), points.tolist(), strict=True)
        return [(w, ComponentMap(zip(variables, x, strict=True))) for w, x in pairs]

    @cached_property
    def step(self) -> SolvedMeasures | None:
        """Pick the relaxation with moments that has the best bound, or else the last one."""
        steps = [self.state.best, *reversed(self.state.steps)]
        return next((s for s in steps if s and s.has_moments), None)

    @property
    def has_moments(self) -> bool:
        return self.state.status is not Status.INFEASIBLE and self.step is not None

    def values(self, checked: bool) -> Floats:
        """Return the ordinary variables' values: the checked ones, or else the relaxation's."""
        if checked and self.state.found:
            return self.state.found.atoms.values
        assert self.step
        relaxed = self.step.relaxed
        return relaxed.scaled.frame.point(relaxed.ordinary(self.step.solution.y))

    def integrals(self, k: int, integrands: list[Any], checked: bool) -> Floats:
        """Integrate by the atoms if `checked`, or else by the moments, with NaN if one lacks."""
        if checked:
            return self._by_atoms(k, integrands)
        assert self.step
        relaxed, total = self.step.relaxed, np.zeros(len(integrands))
        for c in self.cells_of(k):
            part, known = relaxed.scaled.parts[c], self.specs[k].integrands
            try:  # Behind the known integrands, roots and quotients keep their numbers.
                read = self.cells[c].read([*known, *integrands], Clock())
            except (BranchNeeded, MomError):
                read = None
            if read is None or read.n != part.scaled.n:
                single = len(integrands) == 1
                each = [[np.nan]] if single else [self.integrals(k, [e], False) for e in integrands]
                return np.concatenate(each)
            local = part.local(read.integrands).take(slice(len(known), None))
            total += relaxed.integrate(c, local, self.step.solution.y)
        return total

    def _by_atoms(self, k: int, integrands: list[Any]) -> Floats:
        """Integrate by the atoms, each with its own piece's branches, even if just outside it."""
        assert self.state.found
        atoms, variables = self.state.found.atoms, self.specs[k].variables
        total = np.zeros(len(integrands))
        for c in self.cells_of(k):
            columns = list(atoms.points[c].T[: len(variables)])
            for j, integrand in enumerate(integrands):
                values = evaluate(integrand, variables, columns, self.cells[c].chosen)
                total[j] += (values * atoms.weights[c]).sum()
        return total

    def multipliers(self) -> Floats:
        """Compute the derivative of the bound by the side of each row."""
        relaxed, duals = self._proof()
        return self.state.settings.sign * relaxed.multipliers(duals) + 0.0

    def dual(self, k: int) -> ExpressionFunction:
        """Build the dual polynomial of measure k, with the potentials of its marginals."""
        (relaxed, duals), own, sign = self._proof(), self.specs[k], self.state.settings.sign
        pairs = zip(self.multipliers().tolist(), own.integrands[1:], strict=True)
        terms = [multiplier * integrand for multiplier, integrand in pairs if multiplier]
        for j, marginal in enumerate(self.problem.families):
            assert isinstance(marginal, GivenMarginal | Invariance)
            if marginal.measures[0] in self.cells_of(k):
                potential = marginal.potential(relaxed.symbols, relaxed.family(j, duals))
                variables = own.variables
                if isinstance(marginal, GivenMarginal):
                    variables = [variables[i] for i in marginal.variables]
                terms.append(series_expression(potential.times(sign), variables))
        return ExpressionFunction(own.variables, quicksum(terms))

    def _proof(self) -> tuple[Any, Floats]:
        best = self.state.best
        if not (best and np.isfinite(best.bound)):
            raise MomError(f"There are no multipliers without a finite bound. {self.state.message}")
        return best.relaxed, best.proof.duals
