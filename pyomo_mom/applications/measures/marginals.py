"""A given marginal: every moment of some of a measure's variables is that of a distribution."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.applications.distributions.base import Distribution
from pyomo_mom.applications.measures.problem import MomentProblem, Unknown
from pyomo_mom.applications.measures.relaxation import Symbols
from pyomo_mom.applications.series import exponents_of, monomials_up_to
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.presolve.scaling import Frame


@dataclass(frozen=True, eq=False)
class Marginal:
    """The moments from degree one on. The mass is a row of the problem."""

    measure: int
    variables: Ints
    distribution: Distribution
    reused = False

    @property
    def degree(self) -> float:
        return self.distribution.degree

    def equations(self, symbols: Symbols) -> tuple[Polynomials, Floats]:
        each = np.arange(len(self.variables))
        monomials = monomials_up_to(int(min(2 * symbols.order, self.degree)), each)[1:]
        basis = symbols.basis(self.measure, self.variables, exponents_of(monomials, each))
        values, errors = self.distribution.expect(basis)
        rows = symbols.tests(self.measure, self.variables, basis) - Polynomials.constants(values)
        return rows, errors


def with_marginals(problem: MomentProblem, marginals: list[Marginal]) -> MomentProblem:
    """Each measure also gets the support and the scale of its marginals."""
    measures = list(problem.measures)
    for marginal in marginals:
        measures[marginal.measure] = _confined(measures[marginal.measure], marginal)
    degrees = [int(m.degree) for m in marginals if np.isfinite(m.degree)]
    least = max([problem.least_degree, *degrees])
    return replace(problem, measures=measures, families=tuple(marginals), least_degree=least)


def _confined(measure: Unknown, marginal: Marginal) -> Unknown:
    support, at, distribution = measure.support, marginal.variables, marginal.distribution
    lower, upper = support.domains.lower.copy(), support.domains.upper.copy()
    lower[at] = np.maximum(lower[at], distribution.lower)
    upper[at] = np.minimum(upper[at], distribution.upper)
    rows = distribution.rows.substitute(Polynomials.affine(0.0 * at, np.ones(len(at)), at))
    polynomials = support.polynomials
    support = replace(
        support,
        polynomials=replace(polynomials, outer=Polynomials.stack(polynomials.outer, rows)),
        lower=np.append(support.lower, np.zeros(len(rows))),
        upper=np.append(support.upper, np.full(len(rows), np.inf)),
        domains=replace(support.domains, lower=lower, upper=upper),
    )
    hint = measure.hint or Frame(*np.full((2, measure.n), np.nan))
    centre, spread = hint.centre.copy(), hint.radius.copy()
    centre[at], spread[at] = distribution.mean_and_spread()
    spread[at] *= 2
    strict = np.append(measure.strict, np.zeros(len(rows), bool))
    return replace(measure, support=support, strict=strict, hint=Frame(centre, spread))
