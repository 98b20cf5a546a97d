"""The constraints w = f(u) in a relaxation: L(w) lies between L of polynomials in u.

Those polynomials have degree up to 4, so each argument gets a small moment matrix of its own. The
result w needs only its first moment, and joins no clique on account of its function.
"""

from typing import NamedTuple

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.envelopes import DEGREE, envelopes
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, Ragged, distinct
from pyomo_mom.presolve.scaling import Frame, ScaledProblem
from pyomo_mom.relaxation import rlt
from pyomo_mom.relaxation.factors import Factor
from pyomo_mom.sparsity.layout import Blocks

MOST_QUARTIC = 400
"""With more functions than this, envelopes have degree 2, which halves their rows."""


def envelope_blocks(
    scaled: ScaledProblem, constraints: FunctionConstraints, orders: Ints
) -> Blocks:
    """State the envelopes over the box, and the moment matrices that the `orders` lack."""
    variables = constraints.affine[0]
    degrees, degree = envelope_degrees(scaled, constraints), _degree(constraints)
    cuts = envelope_cuts(scaled, constraints, degrees)
    own = distinct(variables[(degrees > 1) & (orders[variables] < degree // 2)])
    own = own[~scaled.domains.fixed[own]]
    cliques, order = Ragged(np.arange(len(own) + 1), own), np.full(len(own), degree // 2)
    box = Blocks.scalars(
        rlt.between(own, scaled.lower[own], scaled.upper[own]),
        Factor.BOUND.products(2 * own[:, None] + np.arange(2)),
    )
    return Blocks.stack(
        Blocks.moment_matrices(mono.bases(cliques, order, scaled.grid.caps)),
        box.take(np.arange(len(own)), mono.bases(cliques, order - 1, scaled.grid.caps)),
        Blocks.scalars(cuts),
    )


def envelope_degrees(scaled: ScaledProblem, constraints: FunctionConstraints) -> Ints:
    """Choose each function's degree: 1 unless its argument is one variable with a curved range."""
    variables = constraints.affine[0]
    curved = (scaled.grid.caps[variables] > 2) & scaled.domains.bounded[variables]
    return np.where((variables >= 0) & curved, _degree(constraints), 1)


def _degree(constraints: FunctionConstraints) -> int:
    return DEGREE if len(constraints) <= MOST_QUARTIC else 2


class EnvelopeTable(NamedTuple):
    """For each k, signs[k]·(w - Σⱼ coefficients[k, j]·tʲ) + margins[k] ≥ 0.

    There w and t = (argument - centre) / radius are those of the function `owners[k]`.
    `arguments` has each t in the scaled variables, and the margins cover its errors.
    """

    owners: Ints
    signs: Floats
    coefficients: Floats
    margins: Floats
    arguments: Polynomials
    centre: Floats
    radius: Floats


def envelope_cuts(
    scaled: ScaledProblem, constraints: FunctionConstraints, degrees: Ints
) -> Polynomials:
    """Write each envelope as a polynomial ≥ 0 in the scaled variables, with its errors charged."""
    frame = scaled.frame
    found = tabulate_envelopes(constraints, scaled.domains, frame, scaled.touch, degrees)
    cuts = _in_symbols(*found[:4], len(constraints))
    symbols = Polynomials.stack(found.arguments, frame.images.take(constraints.results))
    cuts = cuts.substitute(symbols)
    # A cut that hardly holds w says only that u is in its range.
    slopes = frame.radius[constraints.results[found.owners]]
    useful = (slopes == 0) | (slopes > tolerances.STEEPEST_ENVELOPE * cuts.largest)
    cuts = cuts.take(useful & (cuts.largest > 0) & np.isfinite(cuts.largest))
    return cuts.scaled(1 / cuts.largest)


def tabulate_envelopes(
    constraints: FunctionConstraints,
    domains: Domains,
    frame: Frame,
    touched: tuple[Floats, ...],
    degrees: Ints,
) -> EnvelopeTable:
    """Find the envelopes over the domains that meet the functions at the points `touched`."""
    count, arguments = len(constraints), constraints.arguments.nominal.substitute(frame.images)
    least, most = constraints.argument_ranges(domains.lower, domains.upper)
    least, most = np.clip([least, most], *constraints.domains)
    finite = np.isfinite(most - least)
    centre = np.where(finite, (least + most) / 2, np.clip(arguments.constant_terms, least, most))
    radius = np.where(finite, (most - least) / 2, arguments.largest)
    live = radius > tolerances.THIN * np.abs(centre)
    radius = np.where(live, radius, 1.0)
    points = [constraints.arguments(point) for point in touched]
    touch = (np.array(points).reshape(-1, count) - centre) / radius

    parts: list[tuple[Ints, Floats, Floats]] = [
        (np.zeros(0, np.int64), np.zeros(0), np.zeros((0, DEGREE + 1)))
    ]
    for function, own in constraints.groups.items():
        if len(own := own[live[own]]) and not function.whole:
            ranges = least[own], most[own]
            found = envelopes(
                function, centre[own], radius[own], ranges, touch[:, own], degrees[own]
            )
            parts.append((own[found.owners], found.signs, found.coefficients))
    owners, signs, table = (np.concatenate(part) for part in zip(*parts, strict=True))
    table[(np.arange(DEGREE + 1) > degrees[owners, None])] = 0.0

    t = (arguments - Polynomials.constants(centre)).scaled(1 / radius)
    reach = np.abs(frame.centre) + frame.radius
    errors = tolerances.SCALING_NOISE * (constraints.arguments.magnitudes(reach) + np.abs(centre))
    doubt = (errors + constraints.arguments.error_bounds(reach)) / radius
    sizes = np.maximum(t.magnitudes(np.ones(len(domains))), 1.0)
    powers = np.arange(DEGREE + 1)
    terms = np.abs(table) * (sizes + doubt)[owners, None] ** powers
    margins = doubt[owners] * (terms @ powers) + tolerances.SCALING_NOISE * (
        terms.sum(axis=1) + reach[constraints.results[owners]]
    )
    return EnvelopeTable(owners, signs, table, margins, t, centre, radius)


def _in_symbols(
    owners: Ints, signs: Floats, table: Floats, margins: Floats, count: int
) -> Polynomials:
    """Form sign·(w - Σ table[j]·tʲ) + margin, where t is symbol k and w is symbol count + k."""
    values = signs[:, None] * np.column_stack([-table, np.ones(len(owners))])
    values[:, 0] += margins
    filled = np.arange(DEGREE, 0, -1) <= np.arange(DEGREE + 2)[:, None]
    monomials = np.where(filled, owners[:, None, None], mono.PAD).astype(np.int32)
    monomials[:, -1], monomials[:, -1, -1] = mono.PAD, count + owners
    rows = np.arange(len(owners)).repeat(DEGREE + 2)
    return Polynomials.collect(rows, monomials.reshape(-1, DEGREE), values.ravel(), len(owners))
