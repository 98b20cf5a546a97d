"""Continuous variables that some optimizer has at an end of their range."""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Bools, Ragged


def unconstrained(problem: Problem, domains: Domains) -> Bools:
    """Tell which variables have a range of their own, and occur only in the objective."""
    able = problem.used & domains.bounded & ~domains.fixed
    interactions = problem.interactions
    able[interactions.items[interactions.starts[len(problem.objective.owners)] :]] = False
    return able


def concave(problem: Problem, domains: Domains) -> Bools:
    """Tell which of the continuous ones among those the objective is concave in."""
    objective = problem.objective
    terms, places = (mono.powers(objective.monomials)[0] > 1).nonzero()
    falls = (objective.term_degrees[terms] == 2) & (objective.coefficients[terms] < 0)
    able = np.append(unconstrained(problem, domains) & ~domains.discrete, False)
    able[objective.monomials[terms, places][~falls]] = False
    return able[:-1]


def at_ends(problem: Problem, domains: Domains) -> Domains:
    """Restrict each `concave` variable to its two ends.

    That keeps the minimum, but not every minimizer. Without such variables, `domains` is returned.
    """
    if not len(which := concave(problem, domains).nonzero()[0]):
        return domains
    owners = np.concatenate([domains.choices.owners, which, which])
    values = np.concatenate([domains.choices.items, domains.lower[which], domains.upper[which]])
    return replace(domains, choices=Ragged.grouped(owners, values, problem.n))
