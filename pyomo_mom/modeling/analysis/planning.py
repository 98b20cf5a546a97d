"""From a model to its analysis: read it, presolve it, and plan relaxations that are never built."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base.arrays import Bools, Ints, Ragged
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling import compat, session
from pyomo_mom.modeling.analysis.result import Analysis, Estimate
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.plots.sparsity import Graph
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.settings import make_settings, start_clock
from pyomo_mom.modeling.transformation.model_relaxation import with_some_box
from pyomo_mom.modeling.transformation.moment_block import find_moment_block
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.hierarchy import least_order
from pyomo_mom.search.root.fixed_order import fixed_plan
from pyomo_mom.sparsity.cliques import Cliques, chordal_cliques

SMALL_CLIQUE = 5
"""No row of this many variables is worth a warning."""


def analysis_of(model: Any, config: MomConfig) -> Analysis:
    """Analyze a model within the time limit, or raise `TooLargeError`."""
    if (block := find_moment_block(model)) is not None:
        raise ModelError(f"'{block.name}' is a relaxation already. Reverse it, and analyze then.")
    clock = start_clock(config, False)
    with clock.refusing("The analysis"):
        return _analysis(model, session.read_model(model, clock), config)


def _analysis(model: Any, reading: ParsedModel, config: MomConfig) -> Analysis:
    settings = make_settings(config, reading)
    # The cost of term sparsity is known only once it is built. That of whole blocks is above it.
    sparsity = "correlative" if settings.sparsity == "term" else settings.sparsity
    with reading.naming(), np.errstate(all="ignore"):
        reduction = presolve(reading.statement, keep_cliques=settings.cliques is not None)
        if reduction.infeasible:
            reduction = with_some_box(reduction)
        plan = fixed_plan(reduction, replace(settings, sparsity=sparsity, memory_limit=math.inf))
        degrees = _degrees(reading)
    scaled, variables = plan.scaled, reading.variables
    own = np.array([variable is not None for variable in variables], bool)
    least = least_order(scaled.degree)
    orders = sorted({least, least + 1, least + 2, settings.order or least})
    orders = [least] if scaled.is_sdp else orders  # It is its own relaxation.

    def estimates(cliques: Cliques) -> list[Estimate]:
        costs = (plans.plan(scaled, cliques, order).cost for order in orders)
        limit = settings.memory_limit
        return [
            Estimate(order, c.largest_block, c.seconds, c.memory / 1e9, c.memory <= limit)
            for order, c in zip(orders, costs, strict=True)
        ]

    chosen = settings.cliques is not None or sparsity == "dense"
    wide, narrow = _wide_rows(scaled, plan.cliques, chosen)
    supports, members = scaled.rows.supports, plan.cliques.members
    wide_rows = ComponentMap()
    for k in wide.nonzero()[0][np.argsort(-supports.lengths[wide], kind="stable")].tolist():
        row = reading.rows[reduction.rows[scaled.sources[k]]]
        wide_rows.setdefault(row, int(supports.lengths[k]))

    nodes = np.flatnonzero(plan.cliques.of_variable.lengths > 0)
    links = Ragged.stack(mono.distinct_supports(scaled.objective.monomials), supports.take(~wide))
    sets = (members, links, supports.take(wide))
    graph = Graph(
        [variables[i] for i in nodes.tolist()],
        *(Ragged(each.starts, nodes.searchsorted(each.items)) for each in sets),
    )

    def named(numbers: Ints) -> list[Any]:
        return [variables[i] for i in numbers[own[numbers]].tolist()]

    return Analysis(
        n_variables=int(own.sum()),
        n_constraints=len(reading.constraints),
        degrees=degrees,
        cliques=[named(members[k]) for k in range(len(members))],
        wide_rows=wide_rows,
        unbounded=named(
            np.flatnonzero(reduction.problem.used & ~reduction.problem.domains.bounded)
        ),
        estimates=estimates(plan.cliques),
        estimates_without_wide_rows=estimates(narrow) if wide.any() else [],
        infeasible=reduction.infeasible,
        _model=compat.root_of(model),
        _graph=graph,
        _n_discrete=int((reading.statement.domains.discrete & own).sum()),
        _largest_without_wide_rows=_largest(narrow),
        _functions=tuple(f.name for f in scaled.functions.essential.functions),
    )


def _degrees(reading: ParsedModel) -> ComponentMap:
    statement = reading.statement
    expanded = statement.polynomials.expand(np.zeros(len(statement.domains)))[0]
    if statement.factors:
        in_factor = np.isin(expanded.monomials, statement.factors.variables).sum(axis=1)
        expanded = expanded.keep(in_factor == 0)
    degrees = expanded.degrees.tolist()
    parts = [reading.objective, *reading.rows[: reading.n_constraints]]
    found = ComponentMap()
    for part, degree in zip(parts, degrees, strict=False):
        if part is not None:
            found[part] = max(degree, found.get(part, 0))
    return found


def _wide_rows(scaled: ScaledProblem, cliques: Cliques, chosen: bool) -> tuple[Bools, Cliques]:
    """Find the rows without which the largest clique shrinks, and the cliques without them.

    They are wider than any clique that the nonlinear terms make alone. Such a row keeps its terms
    in the graph. Cliques that the user has `chosen` are not the rows' doing.
    """
    supports, terms = scaled.rows.supports, mono.distinct_supports(scaled.terms)
    wide = (supports.lengths > SMALL_CLIQUE) & (not chosen)
    if wide.any():
        wide &= supports.lengths > _largest(chordal_cliques(terms, scaled.n))
    if wide.any():
        narrow = chordal_cliques(Ragged.stack(terms, supports.take(~wide)), scaled.n)
        if _largest(narrow) < _largest(cliques):
            return wide, narrow
    return np.zeros_like(wide), cliques


def _largest(cliques: Cliques) -> int:
    return int(cliques.members.lengths.max(initial=0))
