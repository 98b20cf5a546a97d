"""Parts of a problem that share no term and no row. Apart, their trees add instead of multiply."""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base.arrays import Ints, Ragged
from pyomo_mom.recovery.crossover import connected


@dataclass(frozen=True, eq=False)
class Component:
    """A statement of its own, in the problem's `variables`. Its objective has no constant."""

    variables: Ints
    statement: Statement


def components(problem: Problem) -> list[Component]:
    """The smallest first. Empty if the problem is all one."""
    objective, rows, n = problem.objective, problem.rows, problem.n
    used = problem.used.nonzero()[0]
    names, labels = np.unique(connected(problem.interactions, n)[used], return_inverse=True)
    count = len(names)
    if count < 2:
        return []
    members = Ragged.grouped(labels, used, count)
    label, number = np.full(n + 1, count), np.zeros(n, np.int64)
    label[used] = labels
    number[members.items] = np.arange(len(used)) - members.starts[members.owners]
    owners = label[objective.monomials[:, -1]]
    objectives = Polynomials.collect(owners, objective.monomials, objective.coefficients, count + 1)
    radii = objective.radii[owners.argsort(kind="stable")]
    objectives = objectives.with_radii(radii, np.zeros(count + 1))
    rows = rows.with_radii(rows.radii, rows.cancelled_size(problem.domains.reach))
    varying = rows.degrees.nonzero()[0]
    rows_of = Ragged.grouped(
        label[rows.monomials[rows.starts[varying + 1] - 1, -1]], varying, count
    )

    def component(k: int) -> Component:
        own = rows_of[k]
        polynomials = Polynomials.stack(
            objectives.take(slice(k, k + 1)), rows.take(own)
        ).renumbered(number)
        domains: Domains = problem.domains.take(members[k])
        plain = Factored.plain(len(domains), polynomials)
        return Component(
            members[k], Statement(plain, problem.lower[own], problem.upper[own], domains)
        )

    return [component(k) for k in members.lengths.argsort(kind="stable").tolist()]
