"""The one relaxation that the user asked for by its order."""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base.arrays import Ints, Ragged
from pyomo_mom.base.errors import OptionError, TooLargeError
from pyomo_mom.base.settings import Settings
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.presolve.rewriting.quotient import with_ideal
from pyomo_mom.presolve.scaling import Frame, ScaledProblem, scale
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.cost import Cost
from pyomo_mom.relaxation.hierarchy import least_order
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.sparsity.cliques import Cliques, with_running_intersection


@dataclass
class Misfit(Exception):
    """An option does not suit the statement's row `row`, or its objective if that is -1.

    The layer that knows the names puts one in for {name}.
    """

    row: int
    template: str
    variables: tuple[int, ...] = ()


def _sources(scaled: ScaledProblem, reduction: Reduction) -> Ints:
    """Find the statement's row behind each scaled row, and then one for each matrix."""
    return np.append(reduction.rows[scaled.sources], reduction.problem.matrix_rows).astype(np.int64)


def given_cliques(scaled: ScaledProblem, reduction: Reduction, sets: Ragged) -> Cliques:
    """Drop the fixed variables from the user's cliques, and raise unless they cover the model."""
    sets = sets.keep(~reduction.problem.domains.fixed[sets.items])
    cliques = with_running_intersection(sets.take(sets.lengths > 0), scaled.n)
    terms = mono.distinct_supports(scaled.objective.monomials)
    needed = Ragged.stack(terms, scaled.rows.supports, scaled.matrices.supports)
    rows = np.append(np.full(len(terms), -1), _sources(scaled, reduction))
    for k in ((cliques.homes(needed) < 0) & (needed.lengths > 0)).nonzero()[0]:
        template = (
            "No clique holds {variables}, which meet in {name}. "
            "Put them in one list of `cliques`, or leave that option out."
        )
        raise Misfit(int(rows[k]), template, tuple(needed[k].tolist()))
    return cliques


def requested_cliques(
    scaled: ScaledProblem, reduction: Reduction, settings: Settings, careful: bool = True
) -> Cliques:
    """Return the cliques that the options `cliques` and `sparsity` ask for."""
    if settings.cliques is not None:
        return given_cliques(scaled, reduction, settings.cliques)
    if settings.sparsity == "dense":
        return plans.dense_clique(scaled)
    return plans.correlative_cliques(scaled, careful)


def fixed_plan(reduction: Reduction, settings: Settings) -> Plan:
    """Plan Waki et al.'s sparse relaxation at `settings.order`, or else at the least order."""
    problem = reduction.problem
    scaled = scale(problem, problem.domains, Frame.of(problem.domains))
    degrees = np.append(scaled.objective.degrees, scaled.rows.degrees)
    degrees = np.append(degrees, scaled.matrices.degrees)
    least = least_order(degrees)
    order = least if settings.order is None else settings.order
    if order < least:
        row = int(np.append(-1, _sources(scaled, reduction))[degrees.argmax()])
        template = (
            f"order={order} is too low for {{name}}, which has degree {degrees.max()}. "
            f"Use order={least} or more, or leave the option out."
        )
        raise Misfit(row, template)
    if order > 10_000:
        raise OptionError(f"order={order} is past any use. Leave the option out, or use a low one.")
    if settings.cliques is None and (completed := with_ideal(problem)) is not problem:
        scaled = scale(completed, problem.domains, scaled.frame)
    cliques = requested_cliques(scaled, reduction, settings)
    if settings.sparsity != "term":
        plan = plans.plan(scaled, cliques, order)
        _refuse_if_large(plan.cost, plan, order, settings)
        return plan
    plan = plans.plan(scaled, cliques, order, (plans.TermSparsity(1),))
    _refuse_if_large(plan.cost.of_listing, plan, order, settings)
    _refuse_if_large(plan.split_cost, plan, order, settings)
    return plan


def _refuse_if_large(cost: Cost, plan: Plan, order: int, settings: Settings) -> None:
    if cost.memory > settings.memory_limit:
        raise TooLargeError(
            f"The relaxation of order {order} needs about {cost.memory / 1e9:.3g} GB, and "
            f"memory_limit is {settings.memory_limit / 1e9:.3g} GB. Its largest clique has "
            f"{plan.cliques.members.lengths.max(initial=0)} variables, and its largest block "
            f"{cost.largest_block:,.0f} rows. Use a lower order, or sparsity='term', or leave "
            "`order` out so that the search picks a relaxation that fits."
        )
