"""Whole combinations of angles, the arcs that linear rows confine them to, and their unwinding.

Each angle θ is measured as α = unit·θ, so that every argument is Σ kⱼαⱼ + phase with whole kⱼ.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.functions.trigonometric import TURN
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.algebra.roundoff import is_exact
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, maxima, spans, sums
from pyomo_mom.search import tuning


@dataclass(frozen=True, eq=False)
class Combinations:
    """Affine forms in θ, each within `errors` of its whole `multiples` of α plus its phase."""

    multiples: Polynomials
    phases: Floats
    errors: Floats

    @staticmethod
    def of(forms: Polynomials, units: Floats, reach: Floats) -> "Combinations":
        """Round the forms' slopes to whole multiples of the units, where |θ| ≤ `reach`."""
        reach = np.where(reach < tolerances.LARGEST_BOUND, reach, tolerances.LIKELY_REACH)
        linear = forms.nominal.keep(forms.term_degrees == 1)
        variables, slopes = linear.monomials[:, -1], linear.coefficients
        own = units[variables]
        whole = np.round(slopes / own)
        misses = np.abs(slopes - whole * own)
        misses += tolerances.ROUNDING * np.abs(slopes) * ~(is_exact(own) | (np.abs(whole) <= 2))
        errors = sums(linear.owners, misses * reach[variables], len(forms))
        multiples = replace(linear, coefficients=whole).keep(whole != 0)
        return Combinations(multiples, forms.constant_terms, errors + forms.error_bounds(reach))

    @property
    def usable(self) -> Bools:
        """Tell which are whole to rounding, and give a polynomial of a modest degree."""
        modest = degrees(self.multiples) <= tuning.HIGHEST_MULTIPLE
        return modest & (self.errors <= tolerances.WHOLE_COMBINATION)


@dataclass(frozen=True, eq=False)
class Arcs:
    """Distinct whole combinations, each with a range that is shorter than a turn."""

    multiples: Polynomials
    lower: Floats
    upper: Floats


def degrees(multiples: Polynomials) -> Floats:
    """Return each Σ|kⱼ|, the degree of its sine and cosine in those of the αⱼ."""
    return sums(multiples.owners, np.abs(multiples.coefficients), len(multiples))


def find_units(arguments: Polynomials, n: int) -> Floats:
    """Find for each variable the largest unit of which its slopes are small whole multiples."""
    linear = arguments.nominal.keep(arguments.term_degrees == 1)
    variables, slopes = linear.monomials[:, -1], np.abs(linear.coefficients)
    least = -maxima(variables, -slopes, n, -np.inf)
    divisors = np.ones(n)
    for divisor in range(tuning.HIGHEST_MULTIPLE, 0, -1):
        ratios = divisor * slopes / least[variables]
        broken = np.abs(ratios - np.round(ratios)) > tolerances.WHOLE_COMBINATION
        divisors[sums(variables, broken, n) == 0] = divisor
    return np.where(np.isfinite(least), least, 1.0) / divisors


def find_arcs(problem: Problem, angles: Bools, rows: Bools, units: Floats) -> Arcs:
    """Turn the angles' bounds and linear `rows` into arcs. Any that give none are left out."""
    domains, own = problem.domains, angles.nonzero()[0]
    bounds = Polynomials.of_monomials(mono.of_variables(own))
    forms = Polynomials.stack(bounds, problem.rows.take(rows))
    sides = np.hstack(
        [[domains.lower[own], domains.upper[own]], [problem.lower[rows], problem.upper[rows]]]
    )
    low, high = ranges(forms, domains.lower, domains.upper)
    sides = np.array([np.fmax(sides[0], low), np.fmin(sides[1], high)])

    # Make the least multiple 1, and the last positive, so that equal combinations look alike.
    linear = forms.nominal.keep(forms.term_degrees == 1)
    ratios = linear.coefficients / units[linear.monomials[:, -1]]
    factors = np.sign(ratios[linear.starts[1:] - 1])
    factors /= -maxima(linear.owners, -np.abs(ratios), len(forms), -np.inf)
    found = Combinations.of(forms.scaled(factors), units, domains.reach)
    low, high = np.sort(factors * sides, axis=0)
    slack = found.errors + tolerances.PROPAGATION_SLACK * (1 + np.abs(found.phases))
    low = low - found.phases - slack - tolerances.PROPAGATION_SLACK * np.abs(low)
    high = high - found.phases + slack + tolerances.PROPAGATION_SLACK * np.abs(high)

    usable = found.usable
    multiples = found.multiples.take(usable)
    firsts, classes = mono.classes(factor_table(multiples))
    low = maxima(classes, low[usable], len(firsts), -np.inf)
    high = -maxima(classes, -high[usable], len(firsts), -np.inf)
    short = high - low < TURN - tolerances.WHOLE_COMBINATION
    return Arcs(multiples.take(firsts[short]), low[short], high[short])


def factor_table(multiples: Polynomials) -> mono.Monomials:
    """Write each exp(i·Σ kⱼαⱼ) as a monomial, in which 2j is exp(iαⱼ) and 2j + 1 its conjugate."""
    terms = np.arange(len(multiples.owners)).repeat(np.abs(multiples.coefficients).astype(int))
    lengths = degrees(multiples).astype(np.int64)
    table = np.full((len(multiples), lengths.max(initial=1)), mono.PAD, np.int32)
    table[spans(0, lengths)] = (2 * multiples.monomials[:, -1] + (multiples.coefficients < 0))[
        terms
    ]
    return mono.multiply(table)


def unwound(alphas: Floats, lower: Floats, upper: Floats, arcs: Arcs) -> Floats:
    """Add whole turns to angles, to bring them within their bounds and along the arcs.

    The arcs are followed as a spanning forest. Round a cycle, the angles may still wind.
    """
    with np.errstate(invalid="ignore"):
        inner = np.clip(0.0, lower + TURN / 2, upper - TURN / 2)
        wanted = np.where(upper - lower < TURN, (lower + upper) / 2, inner)
    alphas = alphas + TURN * np.round((wanted - alphas) / TURN)
    multiples, middles = arcs.multiples, (arcs.lower + arcs.upper) / 2
    variables, owners = multiples.monomials[:, -1], multiples.owners
    loose = np.isin(np.arange(len(alphas)), variables)
    while loose.any():
        last = loose[variables] & (sums(owners, loose[variables], len(multiples))[owners] == 1)
        if not last.any():
            loose[loose.argmax()] = False
            continue
        shifts = (middles - multiples(alphas))[owners[last]] / multiples.coefficients[last]
        alphas[variables[last]] += TURN * np.round(shifts / TURN)
        loose[variables[last]] = False
    return alphas
