"""The rectangular form: an angle α with the magnitude V becomes e + i·f = V·exp(iα).

An angle with no magnitude has V = 1. Every point of the model gives one of this form, with the same
objective, so its bounds hold for the model. The converse can fail, since the form forgets whole
turns, and drops the linear rows that give no arc.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.functions.function import Range, outward
from pyomo_mom.algebra.functions.trigonometric import Sine
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import ExpansionTooLarge, Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, sums
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.search import tuning
from pyomo_mom.search.angles import combinations
from pyomo_mom.search.angles.combinations import Arcs, Combinations
from pyomo_mom.search.angles.detection import (
    find_angles,
    is_wave,
    with_long_arguments,
    with_long_products,
)
from pyomo_mom.search.angles.magnitudes import absorbed, find_magnitudes, halved

Rows = tuple[Polynomials, Floats, Floats]
"""Polynomials, with their lower and upper sides."""


@dataclass(frozen=True, eq=False)
class RectangularForm:
    """A `statement` in the n variables of the `reduction`, and then e and f of each of `angles`.

    `magnitudes` has the variable V of each angle, or `mono.PAD`.
    """

    statement: Statement
    reduction: Reduction
    angles: Ints
    magnitudes: Ints
    units: Floats
    arcs: Arcs

    @property
    def polar(self) -> bool:
        """Tell whether most angles have a magnitude."""
        return bool(2 * (self.magnitudes != mono.PAD).sum() > len(self.angles))

    def forward(self, point: Floats) -> Floats:
        """Map a point of the model to one of the form."""
        point = self.reduction.forward(point)
        z = np.append(point, 1.0)[self.magnitudes] * np.exp(1j * (self.units * point)[self.angles])
        return self.statement.nearest(np.append(point, z.view(float)))

    def back(self, point: Floats) -> Floats:
        """Map a point of the form to one of the model, which may miss its rows."""
        problem, n = self.reduction.problem, self.reduction.problem.n
        z, point, alphas = point[n:].copy().view(complex), np.append(point[:n], 1.0), np.zeros(n)
        # A V that the form has kept has its sign. Any other takes the side with more room.
        middles = np.append(problem.domains.lower + problem.domains.upper, 1.0)
        signs = np.where(np.where(point != 0, point, middles)[self.magnitudes] < 0, -1.0, 1.0)
        point[self.magnitudes], alphas[self.angles] = signs * np.abs(z), np.angle(signs * z)
        ends = self.units * problem.domains.lower, self.units * problem.domains.upper
        thetas = combinations.unwound(alphas, *ends, self.arcs) / self.units
        point[self.angles] = thetas[self.angles]
        waves = problem.functions.take(is_wave(problem))
        point[waves.results] = waves.derivatives(waves.arguments(point), 0)
        return self.reduction.back(point[:n])


def rectangular_form(statement: Statement) -> RectangularForm | None:
    """Write a model without its sines and cosines, if their arguments are whole combinations."""
    try:
        reduction = presolve(with_long_products(statement), keep_cliques=True)
    except ExpansionTooLarge:
        return None
    if reduction.infeasible or find_angles(reduction.problem) is None:
        return None
    reduction = with_long_arguments(reduction, statement.polynomials.lifts.variables)
    problem, n = reduction.problem, reduction.problem.n
    if (is_angle := find_angles(problem)) is None:
        return None
    waves = problem.functions.take(is_wave(problem))
    others = problem.functions.take(problem.functions.is_essential & ~is_wave(problem))
    units = combinations.find_units(waves.arguments, n)
    arguments = Combinations.of(waves.arguments, units, problem.domains.reach)
    if not arguments.usable.all() or np.isin(waves.results, others.supports.items).any():
        return None
    weights = np.zeros(n + 1)
    weights[waves.results] = combinations.degrees(arguments.multiples)
    if (weights[problem.polynomials.monomials].sum(axis=1) > tuning.HIGHEST_RECTANGULAR).any():
        return None

    angles, supports = is_angle.nonzero()[0], problem.rows.supports
    linear = sums(supports.owners, is_angle[supports.items], len(supports)) > 0
    arcs = combinations.find_arcs(problem, is_angle, linear, units)
    rest, pairs = problem.with_rows(~linear), _Pairs(problem, angles)
    values = pairs.waves(waves, arguments)
    stays = ~np.isin(np.arange(n), waves.results)
    images = Polynomials.affine(np.zeros(n), 1.0 * stays) + values.summed(waves.results, n)
    held = problem.cones.supports
    cones = problem.cones.take(sums(held.owners, is_angle[held.items], len(held)) == 0)
    every, count = Polynomials.stack(rest.polynomials, cones.entries), len(rest.polynomials)
    every, gone = pairs.absorb_magnitudes(every.substitute(images), others, arcs)
    polynomials, entries = every.take(slice(count)), every.take(slice(count, None))
    if polynomials.degrees.max() > max(tuning.HIGHEST_RECTANGULAR, rest.polynomials.degrees.max()):
        return None

    # A statement computes each function's result, so the bounds on that must be rows.
    results = Polynomials.of_monomials(mono.of_variables(others.results))
    parts = [
        (polynomials, rest.lower, rest.upper),
        (results, problem.domains.lower[others.results], problem.domains.upper[others.results]),
        *pairs.circles(gone),
        *pairs.sectors(arcs),
        pairs.bounded_waves(waves, arguments, values),
    ]
    outer, lower, upper = zip(*parts, strict=True)
    domains = pairs.domains(is_angle | ~stays | gone)
    factored = others.lifted(len(domains), Polynomials.stack(*outer))
    cones = replace(cones, entries=entries)
    form = Statement(factored, np.concatenate(lower), np.concatenate(upper), domains, cones=cones)
    return RectangularForm(form, reduction, angles, pairs.magnitudes[angles], units, arcs)


class _Pairs:
    """The variables e and f of each angle, and the rows in them."""

    def __init__(self, problem: Problem, angles: Ints) -> None:
        self.problem, self.angles, n = problem, angles, problem.n
        self.angle_of = np.append(np.full(n, mono.PAD), angles.repeat(2))
        self.e = np.zeros(n, np.int64)  # Of each angle. Its f is the next variable.
        self.e[angles] = n + 2 * np.arange(len(angles))
        self.magnitudes = np.full(n, mono.PAD)

    def waves(self, waves: FunctionConstraints, arguments: Combinations) -> Polynomials:
        """Expand sines and cosines by the addition theorems, with the arguments' errors charged."""
        real, imaginary = self._phasors(arguments.multiples)
        turn = np.exp(1j * arguments.phases)
        turn[[function == Sine() for function in waves.functions]] *= -1j
        errors = arguments.errors + tolerances.ROUNDING * (arguments.phases != 0)
        bound = (real.absolute + imaginary.absolute) * Polynomials.constants(errors)
        return _real_part(real, imaginary, turn).with_errors(bound)

    def absorb_magnitudes(
        self, polynomials: Polynomials, others: FunctionConstraints, arcs: Arcs
    ) -> tuple[Polynomials, Bools]:
        """Put e and f for V·cos and V·sin. Replace V² too if no odd power is left, and mark V."""
        domains, n = self.problem.domains, self.problem.n
        allowed = np.append(~domains.discrete, np.zeros(2 * len(self.angles), bool))
        allowed[others.supports.items] = False
        confined = np.isin(np.arange(n), arcs.multiples.supports.items)
        signs = confined, domains.lower < 0
        self.magnitudes = find_magnitudes(_terms(polynomials), self.angle_of, allowed, *signs)[:n]
        polynomials = absorbed(polynomials, np.append(self.magnitudes, mono.PAD)[self.angle_of])
        counts, last = mono.powers(terms := _terms(polynomials))
        odd = np.append(terms[last & (counts % 2 == 1)], mono.PAD)
        even = self.angles[~np.isin(self.magnitudes[self.angles], odd)]
        gone = np.isin(np.arange(len(allowed)), self.magnitudes[even])
        images = Polynomials.affine(np.zeros(len(gone)), 1.0 * ~gone)
        images += self._squares(even).summed(self.magnitudes[even], len(gone))
        return halved(polynomials, gone).substitute(images), gone[:n]

    def circles(self, gone: Bools) -> list[Rows]:
        """State e² + f² = V², or its range where V is 1 or `gone`."""
        stays = ~np.append(gone, True)[self.magnitudes[self.angles]]
        tied, free = self.angles[stays], self.angles[~stays]
        squares = Polynomials.of_monomials(mono.of_variables(self.magnitudes[tied]).repeat(2, 1))
        low, high = (end[free] ** 2 for end in self._radii)
        low, high = np.where(self.magnitudes[free] == mono.PAD, 1.0, outward(low, high))
        zeros = np.zeros(len(tied))
        return [(self._squares(tied) - squares, zeros, zeros), (self._squares(free), low, high)]

    def sectors(self, arcs: Arcs) -> list[Rows]:
        """Confine each phasor by two rays, or by a chord on a circle or past a half turn."""
        real, imaginary = self._phasors(arcs.multiples)
        middle, half = (arcs.lower + arcs.upper) / 2, (arcs.upper - arcs.lower) / 2
        thin = half < tuning.THIN_ARC
        cone = thin | ((half <= math.pi / 2) & ~self._plain(arcs.multiples))
        least = self._stretched(arcs.multiples, np.cos(half))[thin | ~cone]
        chords = _real_part(real, imaginary, np.exp(-1j * middle)).take(thin | ~cone)
        rows = [(chords, least, np.full(len(least), np.inf))]
        for turn in (-1j * np.exp(-1j * arcs.lower), 1j * np.exp(-1j * arcs.upper)):
            rays = _real_part(real, imaginary, turn).take(cone)
            rows.append((rays, np.zeros(len(rays)), np.full(len(rays), np.inf)))
        return rows

    def bounded_waves(
        self, waves: FunctionConstraints, arguments: Combinations, values: Polynomials
    ) -> Rows:
        """State the bounds on sines and cosines that no range implies, where V is 1."""
        domains = self.problem.domains
        least, most = waves.argument_ranges(domains.lower, domains.upper)
        for function, own in waves.groups.items():
            least[own], most[own] = function.image(least[own], most[own])
        low, high = domains.lower[waves.results], domains.upper[waves.results]
        low, high = np.where(low > least, low, -np.inf), np.where(high < most, high, np.inf)
        binding = (np.isfinite(low) | np.isfinite(high)) & self._plain(arguments.multiples)
        return values.take(binding), low[binding], high[binding]

    def domains(self, gone: Bools) -> Domains:
        """Fix the variables that are `gone`, and add those of the pairs."""
        old, reach = self.problem.domains, self._radii[1][self.angles].repeat(2)
        starts = np.append(old.choices.starts, np.full(len(reach), old.choices.starts[-1]))
        return Domains(
            np.append(np.where(gone, 0.0, old.lower), -reach),
            np.append(np.where(gone, 0.0, old.upper), reach),
            np.append(old.integer, np.zeros(len(reach), bool)),
            replace(old.choices, starts=starts),
        )

    @property
    def _radii(self) -> Range:
        """The range of each angle's |V|."""
        lower, upper = self.problem.domains.lower, self.problem.domains.upper
        least, most = np.abs(np.clip(0.0, lower, upper)), np.maximum(-lower, upper)
        return np.append(least, 1.0)[self.magnitudes], np.append(most, 1.0)[self.magnitudes]

    def _plain(self, multiples: Polynomials) -> Bools:
        """Tell which combinations hold no angle with a magnitude."""
        scaled = self.magnitudes[multiples.monomials[:, -1]] != mono.PAD
        return sums(multiples.owners, scaled, len(multiples)) == 0

    def _stretched(self, multiples: Polynomials, low: Floats) -> Floats:
        """Bound from below `low` times the modulus of each combination's phasor."""
        moduli = Polynomials.of_monomials(combinations.factor_table(multiples) // 2)
        least, most = ranges(moduli, *self._radii)
        products = low * np.where(low > 0, least, most)
        return outward(products, products)[0]

    def _squares(self, angles: Ints) -> Polynomials:
        e, f = (Polynomials.of_monomials(mono.of_variables(self.e[angles] + k)) for k in (0, 1))
        return e * e + f * f

    def _phasors(self, multiples: Polynomials) -> tuple[Polynomials, Polynomials]:
        """Multiply out the real and imaginary parts of Π(eⱼ ± i·fⱼ)^|kⱼ|."""
        zeros = np.zeros(len(multiples))
        real, imaginary = Polynomials.constants(zeros + 1), Polynomials.constants(zeros)
        for factors in combinations.factor_table(multiples).T:
            present, variables = 1.0 * (factors != mono.PAD), self.e[factors // 2]
            e = Polynomials.affine(1 - present, present, variables)
            f = Polynomials.affine(zeros, present * (1 - 2 * (factors % 2)), variables + 1)
            real, imaginary = real * e - imaginary * f, real * f + imaginary * e
        return real, imaginary


def _real_part(real: Polynomials, imaginary: Polynomials, turn: np.ndarray) -> Polynomials:
    """Return the real part of turn·(real + i·imaginary)."""
    return real * Polynomials.constants(turn.real) - imaginary * Polynomials.constants(turn.imag)


def _terms(polynomials: Polynomials) -> mono.Monomials:
    return mono.stack(polynomials.monomials, polynomials.error_bounds.monomials)
