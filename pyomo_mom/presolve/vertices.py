"""Continuous variables that some optimizer has at an end of their range."""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Ragged


def at_ends(problem: Problem, domains: Domains) -> Domains:
    """Restrict to its two ends each variable that is in no row, and concave in the objective.

    That keeps the minimum, but not every minimizer. Without such variables, `domains` is returned.
    """
    objective = problem.objective
    terms, places = (mono.powers(objective.monomials)[0] > 1).nonzero()
    concave = (objective.term_degrees[terms] == 2) & (objective.coefficients[terms] < 0)
    able = np.append(problem.used & domains.bounded & ~domains.discrete & ~domains.fixed, False)
    constrained = problem.interactions.items[problem.interactions.starts[len(objective.owners)] :]
    able[objective.monomials[terms, places][~concave]] = able[constrained] = False
    if not len(which := able.nonzero()[0]):
        return domains
    owners = np.concatenate([domains.choices.owners, which, which])
    values = np.concatenate([domains.choices.items, domains.lower[which], domains.upper[which]])
    return replace(domains, choices=Ragged.grouped(owners, values, problem.n))
