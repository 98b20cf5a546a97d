"""A proof obligation: an exact goal, its floating-point copy, and the search's hints."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ragged, offsets
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.certificates.builder.exact import nearest, rational
from pyomo_mom.certificates.builder.functions import needed_by, rounded
from pyomo_mom.certificates.builder.provenance import Correspondence
from pyomo_mom.certificates.verifier.document import Poly
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.polynomials import ONE, Expander
from pyomo_mom.certificates.verifier.regions import Goal, Region
from pyomo_mom.relaxation.solve import SolvedRelaxation


def shortfall(bound: float) -> float:
    """Compute by how much a certificate may fall short of a bound and still count as proving it."""
    share = tolerances.PROOF_SHORTFALL * abs(bound) if math.isfinite(bound) else 0.0
    return max(share, tolerances.LEAST_PROOF_SHORTFALL)


@dataclass(frozen=True, eq=False)
class ProofContext:
    """The limits of a proof search, and its hints. None of the hints is trusted.

    Floating-point work is in the model's variables less `origin`, and so is the best `point`.
    `attempts` are the search's relaxations, the strongest first. `branched` is the one on which it
    split the domain. Row k of the search's problem is the model's `hinted_rows[k]`.
    """

    settings: Settings
    clock: Clock
    budget: Budget
    origin: Floats
    point: Floats | None = None
    attempts: list[SolvedRelaxation] = field(default_factory=list)
    branched: SolvedRelaxation | None = None
    hinted_rows: list[int] = field(default_factory=list)

    def within(self, seconds: float) -> ProofContext:
        seconds = min(seconds, self.clock.remaining)
        return replace(self, clock=Clock(seconds), budget=Budget(seconds))


@dataclass(frozen=True, eq=False)
class Obligation:
    """A region's goal, of which at least `enough` is to be proved from the listed `rows`.

    `problem` has that goal and those rows in floating point, and the functions whose results they
    need. It has only the `variables`.
    """

    context: ProofContext
    problem: Problem
    rows: list[int]
    variables: list[int]
    enough: float
    slack: float

    @staticmethod
    def of(
        context: ProofContext, region: Region, slack: float, rows: list[int] | None = None
    ) -> Obligation:
        """Round a region's goal and rows to floats. The proof may fall short by `slack`."""
        model, origin, seen = region.model, context.origin, set()
        rows = list(range(len(region.rows))) if rows is None else rows

        def image(i: int) -> dict:
            seen.add(i)
            return {(): rational(origin[i]), (i,): ONE} if origin[i] else {(i,): ONE}

        goal, expand = region.goal, Expander(model, image, context.budget)
        bodies = [{} if goal.bound is None else goal.body, *(region.rows[k].body for k in rows)]

        def in_floats(polynomials: list[Poly]) -> Polynomials:
            return Polynomials.of(
                {m: nearest(c) for m, c in expand(p).items()} for p in polynomials
            )

        floats = in_floats(bodies)
        lower = np.array([nearest(region.rows[k].lower, -math.inf) for k in rows])
        upper = np.array([nearest(region.rows[k].upper, math.inf) for k in rows])
        lengths = np.array([len(v.values) for v in model.variables], np.int64)
        values = np.array([nearest(a) for v in model.variables for a in v.values])
        declared = np.array(
            [(nearest(v.lower, -math.inf), nearest(v.upper, math.inf)) for v in model.variables]
        ).reshape(-1, 2)
        domains = Domains(
            declared[:, 0] - origin,
            declared[:, 1] - origin,
            np.array([v.integer for v in model.variables], bool),
            Ragged(offsets(lengths), values - origin.repeat(lengths)),
        )
        problem = Problem(floats.take(slice(1)), floats.take(slice(1, None)), lower, upper, domains)
        if applied := [model.functions[k] for k in needed_by(model, seen)]:
            arguments = in_floats([f.argument for f in applied])
            results = np.array([f.result for f in applied])
            functions = FunctionConstraints(list(map(rounded, applied)), arguments, results)
            problem = replace(problem, functions=functions)
        enough = nearest(goal.bound, math.inf) - slack
        return Obligation(context, problem, rows, sorted(seen), enough, slack)

    def cutoff(self, goal: Goal) -> float:
        """Find the bound at which a relaxation can stop: enough, after all rounding."""
        if not goal.step or goal.bound is None:
            return self.enough + self.slack / 2
        before = goal.rounded(rational(self.enough)) - goal.step
        return min(nearest(before), self.enough) + self.slack / 2

    @property
    def link(self) -> Correspondence:
        return Correspondence(self.rows, self.variables, self.context.origin)

    def domains(self, region: Region, loose: bool = False) -> Domains:
        """Round the region's ranges. With `loose`, those that were inferred are a little wider."""
        declared, own, origin = self.problem.domains, self.variables, self.context.origin
        lower, upper = declared.lower.copy(), declared.upper.copy()
        lower[own] = np.array([nearest(region.ranges[i][0], -math.inf) for i in own]) - origin[own]
        upper[own] = np.array([nearest(region.ranges[i][1], math.inf) for i in own]) - origin[own]
        if loose:
            size = np.maximum(np.minimum(np.abs(lower), np.abs(upper)), 1.0)
            width = np.where(upper - lower < math.inf, upper - lower, size)
            width = np.where(width > tolerances.THIN * size, width, size)
            margin = np.where(declared.discrete | np.isinf(width), 0.0, width)
            lower = np.maximum(lower - tolerances.PROOF_LOOSENING * margin, declared.lower)
            upper = np.minimum(upper + tolerances.PROOF_LOOSENING * margin, declared.upper)
        return replace(declared, lower=lower, upper=upper)
