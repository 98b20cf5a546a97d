"""Compiling a plan: its SDP's shape, with formulas for the numbers on any bounded box.

There are two levels. The *polynomials* are the objective, the inequalities, the equalities and the
cuts. Their coefficients are formulas in the box. The SDP's entries are then formulas in those
coefficients, once they are normalized, since a block's provenance says what it is a product of.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.normal_form import UNCAPPED, Grid
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, offsets, spans
from pyomo_mom.presolve.scaling import Frame, ScaledProblem, scale
from pyomo_mom.relaxation.compiled.cuts import CutSlots
from pyomo_mom.relaxation.compiled.formulas import Formulas, separate
from pyomo_mom.relaxation.factors import MOST_GAPS, Factor
from pyomo_mom.relaxation.function_envelopes import envelope_degrees
from pyomo_mom.relaxation.plans import Plan, bound_terms, replan
from pyomo_mom.relaxation.putinar import EQUALITIES
from pyomo_mom.relaxation.separators.integrality import IntegralityCuts
from pyomo_mom.relaxation.separators.tangents import Tangents, wants_tangents
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sdp.small.packed import Shape, pack
from pyomo_mom.sparsity.layout import Blocks

OBJECTIVE, INEQUALITY, EQUALITY, CUT = range(4)
"""The kinds of polynomials, in their order."""


class Rows(NamedTuple):
    """The polynomials in the scaled variables u. Each one's first term is its constant.

    The parameters are 1, the centres, the radii, the largest absolute values, and the cuts' own.
    """

    kinds: Ints
    sides: Floats  # What is taken from each polynomial's constant.
    starts: Ints  # Each polynomial's first term.
    monomials: mono.Monomials
    least: Floats  # Of each term's monomial on the box: -1, or 0 for a square.
    switches: Bools  # The terms that are linear in a variable with two values.
    coefficients: Formulas
    errors: Formulas  # Of each polynomial's data.
    continuous: Bools


class Entries(NamedTuple):
    """The SDP's numbers. The parameters are 1 and the normalized coefficients of `Rows`."""

    values: Formulas
    constant: Formulas
    lower: Floats
    columns: Ints  # Of each term of `Rows`, or -1.
    need_starts: Ints  # A block is void without the polynomials, or the variables that follow them,
    needs: Ints  # that it lists here.
    bases: mono.Monomials  # A row of a block is void if one of these variables is fixed.
    factors: Ints  # The variables of each column of degree up to 2, padded with -1.


@dataclass(frozen=True, eq=False)
class Template:
    """A plan's relaxation for every bounded box within `domains`.

    `moments` has the columns of each variable's first and second moment, or -1. `sources` has the
    polynomial of each equation.
    """

    domains: Domains
    rows: Rows
    entries: Entries
    shape: Shape
    cuts: CutSlots
    moments: Ints
    sources: Ints


def compile_plan(problem: Problem, domains: Domains, plan: Plan) -> Template | None:
    """Compile a plan, unless it has blocks of which it is not known how they follow the box."""
    if bound_terms in plan.steps or len(problem.matrices):
        return None
    n, scaled = problem.n, _generic(problem, domains)
    plan = replan(plan, scaled)
    layout, blocks = plan.layout, plan.layout.blocks
    assert blocks.provenance is not None
    for separator, cuts in plan.cuts.items():
        traced = not cuts or (cuts.provenance is not None and cuts.provenance.lengths.all())
        if not traced and separator != Tangents():
            return None
    symbols = blocks.provenance.supports
    kinds = symbols.items % len(Factor)
    if list(layout.groups) != [EQUALITIES] or (kinds > Factor.GAP).any():
        return None
    in_slots = np.bincount(symbols.owners, kinds == Factor.GAP, len(blocks)) > 0
    blocks = blocks.take(~in_slots & (blocks.provenance.lengths > 0) & (blocks.bases.lengths > 0))

    slots = _slots(plan, domains)
    rows = _rows(problem, domains, scaled, slots)
    terms = np.arange(len(rows.monomials))
    owners = np.arange(len(rows.kinds)).repeat(np.diff(rows.starts))
    monomials = mono.multiply(rows.monomials, mono.of_variables(n + terms))
    polynomials = Polynomials(owners, monomials, np.ones(len(terms)), len(rows.kinds))
    equations = layout.groups[EQUALITIES]
    sources = 1 + len(scaled.inequalities) + equations.sources
    cuts = (rows.kinds == CUT).nonzero()[0]
    multipliers, needs = _multipliers(blocks, polynomials, n)
    multiples = polynomials.take(sources) * Polynomials.of_monomials(equations.cofactors)
    every = Blocks.stack(
        Blocks.scalars(multiples),
        Blocks(multipliers, blocks.bases),
        Blocks.scalars(polynomials.take(cuts)),
    )
    first, last = (Ragged(np.arange(len(own) + 1), own) for own in (sources, cuts))
    needs = Ragged.stack(first, needs, last)
    bases = mono.stack(equations.cofactors, every.bases.items[len(sources) :])
    shape, entries, moments = _assemble(every, len(sources), rows, scaled.grid, needs, bases)
    return Template(domains, rows, entries, shape, slots, moments, sources)


def _generic(problem: Problem, domains: Domains) -> ScaledProblem:
    """Scale the problem off its centre, so that every term is present that some box can have.

    The result counts as bounded, and its only discrete variables are those with two values.
    """
    frame, pairs = Frame.of(domains), domains.sizes == 2
    offset = np.random.default_rng(0).uniform(0.1, 0.3, problem.n) * frame.radius
    choices = domains.choices.keep(pairs[domains.choices.owners])
    relaxed = replace(domains, integer=domains.integer & pairs, choices=choices)
    scaled = scale(problem, relaxed, Frame(frame.centre + offset, frame.radius))
    lower = np.where(domains.bounded, domains.lower, frame.centre - frame.radius)
    upper = np.where(domains.bounded, domains.upper, frame.centre + frame.radius)
    low, high = scaled.frame.coordinates(lower), scaled.frame.coordinates(upper)
    return replace(
        scaled, lower=low, upper=high, domains=replace(relaxed, lower=lower, upper=upper)
    )


def _slots(plan: Plan, domains: Domains) -> CutSlots:
    """Reserve slots for the envelopes and the integrality cuts that the plan asks for."""
    scaled, functions = plan.scaled, plan.scaled.functions
    degrees = 1 * wants_tangents(scaled) * (Tangents() in plan.cuts)
    degrees[functions.is_essential] = envelope_degrees(scaled, functions.essential)
    degrees[np.array([function.whole for function in functions.functions], bool)] = 0
    wanted = domains.discrete & (domains.sizes > 2) & (plan.cliques.of_variable.lengths > 0)
    wanted &= IntegralityCuts() in plan.cuts
    counts = np.minimum(domains.sizes - 1, MOST_GAPS).astype(np.int64) * wanted
    return CutSlots(functions.take(degrees > 0), degrees[degrees > 0], *spans(0, counts))


def _signs(n: int, pairs: Bools, width: int) -> Grid:
    """Make the grid u² = 1 for the `pairs` among the first n of `width` variables."""
    caps, tails = np.full(width, UNCAPPED), np.zeros(width)
    caps[:n][pairs], tails[:n][pairs] = 2, 1.0
    return Grid(caps, Polynomials.constants(tails))


def _rows(problem: Problem, domains: Domains, scaled: ScaledProblem, slots: CutSlots) -> Rows:
    """Substitute x = centre + radius·u, with both as parameters."""
    n, each, pairs = problem.n, np.arange(problem.n), scaled.grid.caps == 2
    moving = each[~domains.fixed]
    monomials = mono.stack(
        mono.of_variables(n + each), np.column_stack([moving, 2 * n + moving]).astype(np.int32)
    )
    images = Polynomials.collect(np.append(each, moving), monomials, np.ones(len(monomials)), n)
    signs = np.append(1.0, np.sign(scaled.row_factors))
    which = np.append(0, scaled.sources + 1)
    sides = np.where(signs[1:] > 0, problem.lower[scaled.sources], -problem.upper[scaled.sources])
    own = problem.polynomials.nominal.take(which).scaled(signs).substitute(images)
    every = Polynomials.stack(own, slots.polynomials(images, 4 * n))
    every = _signs(n, pairs, int(every.monomials.max(initial=n)) + 1).reduce(every)

    count = len(every)
    variables, parameters = separate(every.monomials, n)
    variables = mono.stack(mono.ones(count), variables)
    owners = np.append(np.arange(count), every.owners)
    firsts, terms = mono.classes(variables, owners)
    variables = np.ascontiguousarray(variables[firsts])
    errors = problem.polynomials.error_bounds.take(which)
    reaches = np.where(errors.monomials < 0, mono.PAD, errors.monomials + 2 * n)
    counts = 1, len(scaled.inequalities), len(scaled.equalities), len(slots)
    return Rows(
        kinds=np.arange(4).repeat(counts),
        sides=np.concatenate([[0.0], sides, np.zeros(len(slots))]),
        starts=offsets(np.bincount(owners[firsts])),
        monomials=variables,
        least=_least(variables),
        switches=(mono.degrees(variables) == 1) & pairs[variables[:, -1]],
        coefficients=Formulas.of(terms[count:], every.coefficients, parameters, len(firsts)),
        errors=Formulas.of(errors.owners, errors.coefficients, reaches, count),
        continuous=~domains.discrete,
    )


def _least(monomials: mono.Monomials) -> Floats:
    """Find each monomial's least value on [-1, 1]ⁿ, taking the constant for a square."""
    powers, last = mono.powers(monomials)
    return -1.0 * (last & (powers % 2 == 1)).any(axis=1)


def _multipliers(blocks: Blocks, polynomials: Polynomials, n: int) -> tuple[Polynomials, Ragged]:
    """Multiply out each block's provenance, and list the polynomials and variables in it."""
    provenance = blocks.provenance
    assert provenance is not None
    each = np.arange(2 * n)
    bounds = Polynomials.affine(np.ones(2 * n), np.where(each % 2, -1.0, 1.0), each // 2)
    indices, kinds = np.divmod(np.arange(provenance.monomials.max(initial=0) + 1), len(Factor))
    is_row = (kinds == Factor.INEQUALITY) & (indices + 1 < len(polynomials))
    sources = np.where(is_row, 2 * n + 1 + indices, np.minimum(indices, 2 * n - 1))
    images = Polynomials.stack(bounds, polynomials).take(sources)
    needs = np.where(is_row, 1 + indices, len(polynomials) + indices // 2)
    symbols = provenance.supports
    return provenance.substitute(images), replace(symbols, items=needs[symbols.items])


def _assemble(
    blocks: Blocks, n_equalities: int, rows: Rows, grid: Grid, needs: Ragged, bases: mono.Monomials
) -> tuple[Shape, Entries, Ints]:
    """Give each monomial a column, and each nonzero and constant of the SDP its formula."""
    n, sizes = len(grid.caps), blocks.bases.lengths
    count = int((sizes * (sizes + 1) // 2).sum())
    table = Polynomials(*blocks.terms(), count)
    if (pairs := grid.caps == 2).any():
        table = _signs(n, pairs, n + len(rows.monomials)).reduce(table)
    variables, parameters = separate(table.monomials, n)
    every = mono.stack(variables, rows.monomials[: rows.starts[1]])
    firsts, columns = mono.classes(every)
    monomials, columns = every[firsts[1:]], columns[: len(variables)] - 1
    m, varying = len(monomials), columns >= 0

    keys, nonzeros = np.unique(table.owners[varying] * m + columns[varying], return_inverse=True)
    lines, indices = np.divmod(keys, max(m, 1))
    starts = offsets(np.bincount(lines, minlength=count))
    matrix = sparse.csr_array((np.ones(len(keys)), indices, starts), (count, m))
    none = np.zeros(m)
    sdp = Sdp(none, 0.0, matrix, np.zeros(count), n_equalities, sizes[n_equalities:], none, none)
    shape, places, order = pack(sdp)

    weights, width = table.coefficients, int(shape.firsts[-1])
    lower, held = np.zeros(width), np.full((width, 2), -1)
    lower[places] = _least(monomials)
    low = mono.degrees(monomials) <= 2
    held[places[low]] = mono.widened(mono.trimmed(monomials[low]), 2)
    places = np.append(places, -1)
    entries = Entries(
        Formulas.of(order.argsort()[nonzeros], weights[varying], parameters[varying], len(keys)),
        Formulas.of(table.owners[~varying], weights[~varying], parameters[~varying], count),
        lower,
        places[mono.find(monomials, rows.monomials)],
        *(needs.starts, needs.items.astype(np.int64), np.ascontiguousarray(bases), held),
    )
    each = mono.of_variables(np.arange(n))
    moments = places[mono.find(monomials, mono.stack(each, each.repeat(2, axis=1)))]
    return shape, entries, moments.reshape(2, n)
