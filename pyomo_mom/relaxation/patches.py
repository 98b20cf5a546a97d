"""Shor's relaxation with cones, and order 2 on a few small sets of variables: the *patches*.

The rows of a patch are multiplied only by the monomials that occur in the problem, which is one
step of term sparsity. After Molzahn and Hiskens, "Sparsity-exploiting moment-based relaxations of
the optimal power flow problem", and Wang, Magron, Lasserre and Mai, "CS-TSSOS".
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.matrices.inequalities import unpacked
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, spans
from pyomo_mom.presolve.scaling import Frame, ScaledProblem, scale
from pyomo_mom.relaxation import cost, rlt
from pyomo_mom.relaxation.equalities import equations, reduced_bases
from pyomo_mom.relaxation.plans import MERGE, Plan
from pyomo_mom.relaxation.putinar import EQUALITIES
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.sparsity.cliques import Cliques, chordal_cliques, maximal
from pyomo_mom.sparsity.layout import Blocks, Equations, Layout

HIGHEST_DEGREE = 4
"""A row of a higher degree has no moments in a patch, and is left out."""

NARROW = 4
"""A narrow row has at most this many variables, as a product of two complex numbers does."""

SLACK = 0.01
"""A row or a cone nearly binds if its slack is under this share of its size."""

SPLIT = 0.2
"""The share of new edges for which two localizing blocks of a patch are merged."""


def homogeneous_variables(problem: Problem) -> Bools:
    """Mark the variables in products that are in no term of odd degree, linear rows aside."""
    curved = problem.polynomials.take(np.append(True, problem.rows.degrees > 1))
    monomials, degrees = curved.monomials, curved.term_degrees
    marked = np.zeros(problem.n + 1, bool)
    marked[monomials[mono.supports(monomials).lengths > 1]] = True
    marked[monomials[degrees % 2 == 1]] = False
    return marked[:-1]


def patched_plan(problem: Problem, domains: Domains, sets: Ragged) -> Plan:
    """Plan order 1 on a chordal extension of the terms, and order 2 on the given sets.

    A row of degree over 2 that lies in no set is left to its cone, or else left out.
    """
    patches, degrees = maximal(sets, problem.n), problem.rows.degrees
    inside = (patches.homes(problem.rows.supports) >= 0) & (degrees <= HIGHEST_DEGREE)
    kept = (inside | (degrees <= 2)).nonzero()[0]
    cones = problem.cones.take(problem.cones.degrees <= 2)
    # A shift would give the homogeneous variables odd terms, and so double the patches' bases.
    frame, unshifted = Frame.of(domains), homogeneous_variables(problem) & ~domains.fixed
    centre = np.where(unshifted, 0.0, frame.centre)
    frame = Frame(centre, np.where(unshifted, domains.reach, frame.radius))
    scaled = scale(replace(problem.with_rows(kept), matrices=cones), domains, frame)
    scaled = replace(scaled, sources=kept[scaled.sources])
    terms = mono.distinct_supports(scaled.terms)
    cliques = chordal_cliques(Ragged.stack(terms, patches.members), problem.n, MERGE)
    return Plan(scaled, cliques, np.ones(len(cliques), np.int64), (Patches(patches),))


def without_fill(plan: Plan) -> Plan:
    """Keep blocks only on the terms and the narrow rows. That is weaker, and needs no extension."""
    scaled, rows = plan.scaled, plan.scaled.supports
    sets = Ragged.stack(mono.distinct_supports(scaled.terms), rows.take(rows.lengths <= NARROW))
    cliques = maximal(sets, scaled.n)
    return replace(plan, cliques=cliques, orders=np.ones(len(cliques), np.int64))


def patches_of(plan: Plan) -> Cliques | None:
    """Return the patches of a plan, or None if it is of another kind."""
    return next((step.sets for step in plan.steps if isinstance(step, Patches)), None)


def binding_cones(solved: SolvedRelaxation) -> Ragged:
    """List the variables of each cone that the moments nearly leave."""
    cones = solved.plan.scaled.matrices
    values = solved.built.integrate(cones.entries, solved.solution.y)
    spectra = map(np.linalg.eigvalsh, unpacked(cones.sizes, np.nan_to_num(values)))
    return cones.supports.take(np.array([own[0] < SLACK * own[-1] for own in spectra], bool))


def patch_seconds(scaled: ScaledProblem, sets: Ragged) -> Floats:
    """Estimate what a patch on each set adds to one interior-point iteration."""
    _, homes = Cliques(sets, scaled.n).containing(mono.supports(scaled.terms))
    size = 1.0 + sets.lengths + np.bincount(homes, minlength=len(sets)) / 2
    moments = size * size / 2
    factorization = cost.SECONDS_PER_FLOP * moments**3 + cost.SECONDS_PER_PAIR * 6 * moments**2
    return factorization + cost.SECONDS_PER_NONZERO * 20 * moments


@dataclass(frozen=True, eq=False)
class Patches:
    """The step that adds a moment block, localizing blocks and equations on each of the `sets`."""

    sets: Cliques

    def __call__(self, plan: Plan, layout: Layout) -> Layout:
        scaled, sets = plan.scaled, self.sets.restricted(plan.scaled.used)
        if not len(sets):
            return layout
        table = _basis_table(scaled)
        equalities, twos = scaled.equalities, np.full(len(sets), 2)
        whole = mono.bases(sets.members, twos, scaled.grid.caps)
        reduced = reduced_bases(equalities, sets, twos, scaled.grid)
        whole, reduced = (b.keep(mono.find(table, b.items) >= 0) for b in (whole, reduced))
        blocks = Blocks.stack(Blocks.moment_matrices(reduced), _localizing(scaled, sets, whole))

        multiples, sources, cofactors = equations(equalities, sets, twos, scaled.grid)
        noise, misses = scaled.noise[sources], scaled.allowed_misses[sources]
        more = Equations(multiples, np.zeros(len(sources)), noise, misses, sources, cofactors)
        more = more.take(mono.find(table, cofactors) > 0)  # The first monomial is 1.
        groups = {**layout.groups, EQUALITIES: Equations.stack(layout.groups[EQUALITIES], more)}
        return replace(layout.with_blocks(blocks), groups=groups)


def _basis_table(scaled: ScaledProblem) -> mono.Monomials:
    """Sort the monomials that bases may use: 1, the terms up to degree 2, and squares.

    Linear rows add none. A higher term that is no product of two of those adds its halves.
    """
    parts = scaled.objective, scaled.rows.take(scaled.rows.degrees > 1), scaled.matrices.entries
    monomials = mono.stack(*(part.monomials for part in parts))
    degrees = mono.degrees(monomials)
    factors = np.unique(scaled.terms[scaled.terms >= 0])
    squares = mono.of_variables(factors).repeat(2, axis=1)
    table = _sorted(mono.stack(mono.ones(1), mono.trimmed(monomials[degrees <= 2]), squares))
    high = monomials[(degrees > 2) & (degrees <= HIGHEST_DEGREE)]
    high = mono.widened(mono.trimmed(high), HIGHEST_DEGREE)
    for order in ([0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 1, 2]):
        known = mono.find(table, high[:, order].reshape(-1, 2)) >= 0
        high = high[~known.reshape(-1, 2).all(axis=1)]
    return _sorted(mono.stack(table, high.reshape(-1, 2)))


def _sorted(monomials: mono.Monomials) -> mono.Monomials:
    return monomials[mono.classes(monomials)[0]]


def _localizing(scaled: ScaledProblem, sets: Cliques, bases: Ragged) -> Blocks:
    """Localize each set's quadratic rows, and the bounds of the variables that are in its basis."""
    linear = np.zeros(scaled.n, bool)
    linear[bases.items[mono.degrees(bases.items) == 1, -1]] = True
    rows = rlt.inequalities(scaled).take(scaled.inequalities.degrees == 2)
    rows = Blocks.stack(rows, rlt.bounds(scaled, linear.repeat(2)))
    small, of_set, labels = _split_bases(bases, scaled.n)
    which, homes = sets.containing(rows.multipliers.supports)
    each = of_set.take(homes)
    which, chosen = which[each.owners], each.items
    firsts = np.unique(which * len(small) + labels[chosen], return_index=True)[1]
    return rows.take(which[firsts], small.take(chosen[firsts]))


def _split_bases(bases: Ragged, n: int) -> tuple[Ragged, Ragged, Ints]:
    """Find bases of degree 1: the cliques of the graph whose edges are a basis of degree 2.

    Also list those of each given basis, and label them so that equal ones have equal labels.
    """
    pairs = mono.widened(bases.items, 2).astype(np.int64) + 1  # Node 0 is the monomial 1.
    nodes = (bases.owners[:, None] * (n + 1) + pairs).ravel()
    edges = Ragged.sets(np.arange(len(pairs)).repeat(2), nodes, len(pairs))
    cliques = chordal_cliques(edges.take(edges.lengths > 1), len(bases) * (n + 1), SPLIT).members
    sources, variables = np.divmod(cliques.items, n + 1)
    of_basis = Ragged.grouped(sources[cliques.starts[:-1]], np.arange(len(cliques)), len(bases))
    table = np.full((len(cliques), cliques.lengths.max(initial=1)), mono.PAD, np.int32)
    table[spans(0, cliques.lengths)] = variables
    return (
        replace(cliques, items=mono.of_variables(variables - 1)),
        of_basis,
        mono.classes(table)[1],
    )
