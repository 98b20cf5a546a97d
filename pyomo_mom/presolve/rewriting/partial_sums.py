"""A wide row as a chain of narrow ones, linked by new variables for its partial sums."""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools, Ragged, run_starts, spans
from pyomo_mom.presolve.reduction import Links, Reduction

LINK = 2
"""Each link takes the terms that end in this many variables. One would double the new variables,
and three would enlarge every clique."""


def split_rows(reduction: Reduction, wide: Bools) -> Reduction:
    """Link k is sₖ₋₁ + its terms - sₖ = 0. The last link has no sₖ, and has the row's sides.

    Terms are taken in the order of their variables, which is the order the model first uses them.
    """
    problem, n = reduction.problem, reduction.problem.n
    rows, which = problem.rows.take(wide), wide.nonzero()[0]
    groups = mono.classes(rows.monomials[:, -1:], rows.owners)[1]
    firsts = np.full(len(rows), len(groups))
    np.minimum.at(firsts, rows.owners, groups)
    places = (groups - firsts[rows.owners]) // LINK
    counts = np.zeros(len(rows), np.int64)
    np.maximum.at(counts, rows.owners, places + 1)
    owners, _ = spans(0, counts)
    links = (counts.cumsum() - counts)[rows.owners] + places
    pieces = Polynomials.collect(links, rows.monomials, rows.coefficients, len(owners))
    last = np.append(run_starts(owners)[1:], True)
    absent = np.where(last, rows.cancelled_size(problem.domains.reach)[owners], 0.0)
    radii = rows.radii[np.argsort(mono.keys(rows.monomials, links), kind="stable")]
    pieces = pieces.with_radii(radii, absent)
    inner = (~last).nonzero()[0]
    sums = Polynomials.of_monomials(mono.of_variables(n + np.arange(len(inner))))
    chain = pieces + sums.summed(inner + 1, len(owners)) - sums.summed(inner, len(owners))

    old, free = problem.domains, np.full(len(inner), np.inf)
    starts = np.append(old.choices.starts, np.full(len(inner), old.choices.starts[-1]))
    domains = Domains(
        np.append(old.lower, -free),
        np.append(old.upper, free),
        np.append(old.integer, np.zeros(len(inner), bool)),
        Ragged(starts, old.choices.items),
    )
    sides = (np.where(last, side[which][owners], 0.0) for side in (problem.lower, problem.upper))
    return replace(
        reduction,
        problem=replace(problem.with_rows(~wide), domains=domains).plus_rows(chain, *sides),
        rows=np.append(reduction.rows[~wide], reduction.rows[which][owners]),
        links=Links(pieces.nominal.take(inner), owners[inner]),
    )
