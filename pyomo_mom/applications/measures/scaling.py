"""A moment problem in variables and rows of size one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.normal_form import UNCAPPED, Grid
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.applications.measures.coordinates import guess_frames
from pyomo_mom.applications.measures.gaussian_elimination import EliminatedRows, eliminate
from pyomo_mom.applications.measures.problem import MomentProblem, UnknownMeasure
from pyomo_mom.applications.measures.symbols import ScaledMeasure
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ragged, maxima
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.relaxation.hierarchy import least_order
from pyomo_mom.sparsity.cliques import Cliques, chordal_cliques


@dataclass(frozen=True, eq=False)
class ScaledMomentProblem:
    """Minimize `scale` times L(`objective`), within `rows`.

    The ordinary variables come first, in `frame`. With `rows` None, the rows contradict each other.
    `lost` is the size of the terms that have cancelled in making the `objective`.
    """

    problem: MomentProblem
    parts: list[ScaledMeasure]
    frame: Frame
    objective: Polynomials
    scale: float
    rows: EliminatedRows | None
    totals: Problem
    lost: float

    @property
    def n(self) -> int:
        return len(self.problem.domains) + sum(1 + part.scaled.n for part in self.parts)

    @cached_property
    def least_order(self) -> int:
        forms = [self.objective, *([self.rows.polynomials] if self.rows else [])]
        degrees = [p.degrees.max(initial=0) - 1 for p in forms]
        degrees += [part.scaled.degree for part in self.parts]
        return least_order([self.problem.least_degree, *degrees])

    def floor(self) -> float:
        """Bound the objective from the ranges of the integrands and of the masses alone."""
        known = Propagator(self.totals).tighten(self.totals.domains) or self.totals.domains
        return float(ranges(self.totals.rows.take(slice(1)), known.lower, known.upper)[0][0])

    def box(self, cutoff: float = np.inf) -> tuple[Floats, Floats] | None:
        """Enclose every variable where the objective is at most `cutoff`. Return None if empty."""
        totals = self.totals
        upper = np.append(cutoff, totals.upper[1:])
        found = Propagator(replace(totals, upper=upper)).tighten(totals.domains)
        if found is None:
            return None
        count, sides = len(self.problem.domains), []
        for side, own in ((found.lower, "lower"), (found.upper, "upper")):
            pieces = [self.frame.coordinates(side[:count])]
            for mass, part in zip(side[count:-1], self.parts, strict=True):
                pieces += [np.array([mass / part.weight]), getattr(part.scaled, own)]
            sides.append(np.concatenate(pieces))
        return sides[0], sides[1]


def scale_problem(problem: MomentProblem) -> ScaledMomentProblem:
    parts, count = [], len(problem.domains)
    first = count
    for measure, frame in zip(problem.measures, guess_frames(problem), strict=True):
        parts.append(_part(measure, frame, first))
        first += 1 + measure.n
    local = [p.local(m.integrands) for p, m in zip(parts, problem.measures, strict=True)]
    losses = [
        _lost(m.integrands, own, p.scaled.frame)
        for p, m, own in zip(parts, problem.measures, local, strict=True)
    ]
    totals = _totals(problem, parts, local, losses)
    known = Propagator(totals).tighten(totals.domains) or totals.domains
    for k, most in enumerate(known.upper[count:-1]):
        if 0 < most < np.inf:
            parts[k] = replace(parts[k], weight=float(2.0 ** np.round(np.log2(most))))
    forms = Polynomials.constants(np.zeros(len(problem.linear)))
    lost = np.zeros(len(forms))
    for part, own, loss in zip(parts, local, losses, strict=True):
        forms, lost = forms + part.integrals(own), lost + part.weight * loss * (not part.empty)
    frame = _ordinary_frame(problem, forms)
    forms += problem.linear.substitute(frame.images)
    size = float(forms.largest[0]) or 1.0
    rows = eliminate(forms.take(slice(1, None)), problem.lower, problem.upper, lost[1:])
    objective = forms.take(slice(1)).scaled(1 / size)
    return ScaledMomentProblem(problem, parts, frame, objective, size, rows, totals, lost[0] / size)


def _lost(polynomials: Factored, local: Polynomials, frame: Frame) -> Floats:
    """Measure the terms that cancel when polynomials are rescaled to give `local`.

    For x² - 2·10⁶x + 10¹² about 10⁶ it is 4·10¹², whose rounding stays in the constant.
    """
    reach = polynomials.expand(frame.centre)[1].magnitudes(frame.radius)
    left = local.magnitudes(np.ones(len(frame.centre)))
    lost = polynomials.outer.magnitudes(reach) - left
    return np.where(lost > left, lost, 0.0)


def _widened(support: Problem, written: Factored, frame: Frame) -> tuple[Problem, Floats]:
    """Widen a support by the rounding of its expansion about the centre.

    An equality that can stay one does so. The second result is its noise, once it is normalized.
    """
    local = support.polynomials.substitute(Polynomials.affine(0 * frame.centre, frame.radius))
    errors = tolerances.ROUNDING * _lost(written, local, frame)[1:]
    noise = errors / np.where(local.largest > 0, local.largest, 1.0)[1:]
    errors = np.where(support.equalities & (noise < tolerances.NOISY_EQUALITY), 0.0, errors)
    return replace(support, lower=support.lower - errors, upper=support.upper + errors), noise


def _part(measure: UnknownMeasure, frame: Frame, first: int) -> ScaledMeasure:
    """Scale one measure. A discrete variable becomes the roots of a polynomial equality."""
    n, box = measure.n, measure.box or Domains.box(frame.centre, frame.centre)
    centre, radius = np.where(box.fixed, box.lower, frame.centre), frame.radius * ~box.fixed
    support, rounding = _widened(
        measure.support.expand(centre), measure.support.polynomials, Frame(centre, radius)
    )
    if measure.box is None:
        support = support.with_rows(np.zeros(0, np.int64))
    grid = Grid.of(box, centre, np.where(box.fixed, 1.0, radius))
    listed = (grid.caps < UNCAPPED).nonzero()[0]
    shifted = Domains.box(box.lower - centre, box.upper - centre)
    scaled = scale(replace(support, domains=shifted), shifted, Frame(np.zeros(n), radius))
    scaled = replace(
        scaled, noise=scaled.noise + rounding[scaled.sources[len(scaled.inequalities) :]]
    )
    if len(listed):
        tops = Polynomials.of({(int(i),) * int(grid.caps[i]): 1.0} for i in listed)
        equalities = Polynomials.stack(scaled.equalities, tops - grid.tails.take(listed))
        noise = np.append(scaled.noise, np.full(len(listed), tolerances.SCALING_NOISE))
        scaled = replace(
            scaled, equalities=equalities, noise=noise, allowed_misses=np.zeros_like(noise)
        )
    scaled = replace(scaled, frame=Frame(centre, radius))
    boxed = within_unit(scaled.lower, scaled.upper) if measure.boxed is None else measure.boxed
    part = ScaledMeasure(
        scaled, frame, first, measure.box is None, boxed, Cliques(Ragged.of([np.arange(n)]), n)
    )
    if measure.ties is None or len(part.free) < 2:
        return part
    terms = mono.distinct_supports(part.local(measure.integrands).monomials)
    each = Ragged(np.arange(n + 1), np.arange(n))
    sets = Ragged.stack(terms, scaled.rows.supports, measure.ties, each)
    return replace(part, cliques=chordal_cliques(sets, n))


def within_unit(lower: Floats, upper: Floats) -> Bools:
    return np.maximum(-lower, upper) <= 1 + tolerances.PROPAGATION_SLACK


def _totals(
    problem: MomentProblem,
    parts: list[ScaledMeasure],
    local: list[Polynomials],
    losses: list[Floats],
) -> Problem:
    """Derive the linear problem in the ordinary variables and the masses that the rows imply.

    An integral lies between the mass times the least and the largest value of its integrand. The
    first row is a lower estimate of the objective, and the last variable is free.
    """
    count, forms = len(problem.domains), len(problem.linear)
    least = most = problem.linear
    below, above = np.append(np.inf, problem.upper), np.append(-np.inf, problem.lower)
    for k, (part, own) in enumerate(zip(parts, local, strict=True)):
        if part.empty:
            continue
        low, high = ranges(own, part.scaled.lower, part.scaled.upper)
        low, high = low - tolerances.ROUNDING * losses[k], high + tolerances.ROUNDING * losses[k]
        below, above = (
            np.where(low > -np.inf, below, np.nan),
            np.where(high < np.inf, above, np.nan),
        )
        low, high = (np.where(np.isfinite(side), side, 0.0) for side in (low, high))
        least += Polynomials.affine(np.zeros(forms), low, np.full(forms, count + k))
        most += Polynomials.affine(np.zeros(forms), high, np.full(forms, count + k))
    rows = Polynomials.stack(least, most)
    lower = np.append(np.full(forms, -np.inf), above)
    upper = np.append(below, np.full(forms, np.inf))
    void = np.isnan(lower) | np.isnan(upper)
    if void[0]:  # Nothing bounds the objective from below, so a cutoff says nothing.
        free = len(problem.domains) + len(parts)
        rows += Polynomials.affine(
            np.zeros(len(rows)), np.eye(1, len(rows))[0], np.full(len(rows), free)
        )
    lower[void], upper[void] = -np.inf, np.inf
    masses = np.array([m.mass for m in problem.measures]).reshape(-1, 2)
    masses[[part.empty for part in parts], 1] = 0.0
    domains = Domains.box(
        np.concatenate([problem.domains.lower, masses[:, 0], [-np.inf]]),
        np.concatenate([problem.domains.upper, masses[:, 1], [np.inf]]),
    )
    return Problem(Polynomials.constants(np.zeros(1)), rows, lower, upper, domains)


def _ordinary_frame(problem: MomentProblem, integrals: Polynomials) -> Frame:
    """Scale each ordinary variable to the size that balances the rest of its rows."""
    linear, domains = problem.linear, problem.domains
    sides = np.nan_to_num(np.abs([problem.lower, problem.upper]), posinf=0.0).max(axis=0)
    sizes = np.maximum(integrals.largest, np.append(0.0, sides))
    sizes = np.maximum(sizes, np.abs(linear.constant_terms))
    terms = linear.keep((linear.term_degrees == 1) & (linear.owners > 0))
    ratios = sizes[terms.owners] / np.abs(terms.coefficients)
    radius = maxima(terms.monomials[:, -1], ratios, len(domains))
    radius = np.where(radius > 0, radius, 1.0)
    width = np.where(domains.upper > domains.lower, domains.upper - domains.lower, 1.0)
    return Frame(np.clip(0.0, domains.lower, domains.upper), np.minimum(radius, width))
