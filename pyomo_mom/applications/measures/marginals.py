"""A given marginal: every moment of some of a measure's variables is that of a distribution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import Basis, Series, exponents_of, monomials_up_to
from pyomo_mom.applications.distributions.base import Distribution
from pyomo_mom.applications.measures.coordinates import fitted, guess_frames
from pyomo_mom.applications.measures.problem import MomentProblem, UnknownMeasure
from pyomo_mom.applications.measures.scaling import within_unit
from pyomo_mom.applications.measures.symbols import Symbols
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.presolve.scaling import Frame


@dataclass(frozen=True, eq=False)
class GivenMarginal:
    """The moments, from degree one on, of a marginal of the sum of some `measures`.

    The mass is a row of the problem, unless these equations begin `with_mass`.
    """

    measures: Sequence[int]
    variables: Ints
    distribution: Distribution
    with_mass: bool = False
    reused = False

    @property
    def degree(self) -> float:
        return self.distribution.degree

    def _basis(self, symbols: Symbols) -> Basis:
        each = np.arange(len(self.variables))
        monomials = monomials_up_to(int(min(2 * symbols.order, self.degree)), each)
        monomials = monomials if self.with_mass else monomials[1:]
        return symbols.basis(self.measures[0], self.variables, exponents_of(monomials, each))

    def equations(self, symbols: Symbols) -> tuple[Polynomials, Floats]:
        basis = self._basis(symbols)
        values, errors = self.distribution.expect(basis)
        rows = Polynomials.constants(-values)
        for k in self.measures:
            rows += symbols.tests(k, self.variables, basis)
        return rows, errors

    def potential(self, symbols: Symbols, multipliers: Floats) -> Series:
        """Return this marginal's term of the dual polynomial: its Kantorovich potential."""
        return Series(self._basis(symbols), multipliers)


def with_marginals(problem: MomentProblem, marginals: list[GivenMarginal]) -> MomentProblem:
    """Add the marginals' equations, and give each measure their support and scale."""
    measures = list(problem.measures)
    for marginal in marginals:
        for k in marginal.measures:
            measures[k] = _confined(measures[k], marginal)
    frames = guess_frames(replace(problem, measures=measures)) if marginals else []
    for marginal in marginals:
        if len(marginal.measures) > 1:
            _share_basis(measures, frames, marginal)
    degrees = [int(m.degree) for m in marginals if np.isfinite(m.degree)]
    least = max([problem.least_degree, *degrees])
    return replace(problem, measures=measures, families=tuple(marginals), least_degree=least)


def _share_basis(
    measures: list[UnknownMeasure], frames: list[Frame], marginal: GivenMarginal
) -> None:
    """Give the parts of a sum one scaling, in place, since the same functions test them."""
    at, distribution = marginal.variables, marginal.distribution
    (mean, spread), box = (
        distribution.mean_and_spread(),
        Domains.box(distribution.lower, distribution.upper),
    )
    shared = fitted(box, mean, 2 * spread, np.ones(len(at), bool))
    for k in marginal.measures:
        measure, frame = measures[k], frames[k]
        boxed = measure.boxed
        if boxed is None:
            own = measure.box or measure.support.domains
            boxed = within_unit(frame.coordinates(own.lower), frame.coordinates(own.upper))
        frame.centre[at], frame.radius[at] = shared.centre, shared.radius
        boxed[at] = within_unit(shared.coordinates(box.lower), shared.coordinates(box.upper))
        measures[k] = replace(measure, frame=frame, boxed=boxed)


def _confined(measure: UnknownMeasure, marginal: GivenMarginal) -> UnknownMeasure:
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
    mass = (0.0, 1.0) if marginal.with_mass else measure.mass
    return replace(measure, support=support, strict=strict, hint=Frame(centre, spread), mass=mass)
