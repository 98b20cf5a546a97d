"""Independent components: they share no term and no row, so their trees add and not multiply."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base.arrays import Ints, Ragged
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.recovery.crossover import connected
from pyomo_mom.search import tuning
from pyomo_mom.search.state import State, Subsearch, for_subproblem


@dataclass(frozen=True, eq=False)
class Component:
    """A statement of its own, in the problem's `variables`. Its objective has no constant."""

    variables: Ints
    statement: Statement


def components(problem: Problem) -> list[Component]:
    """Find the connected components, the smallest first. A connected problem gives none."""
    objective, rows, n = problem.objective, problem.rows, problem.n
    used = problem.used.nonzero()[0]
    names, labels = np.unique(connected(problem.interactions, n)[used], return_inverse=True)
    count = len(names)
    if count < 2 or len(problem.matrices):  # A part would have only the rows of its factors.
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

    functions = problem.functions.essential
    functions_of = Ragged.grouped(label[functions.results], np.arange(len(functions)), count)

    def component(k: int) -> Component:
        own, lifts = rows_of[k], functions.take(functions_of[k])
        arguments = lifts.arguments.renumbered(number)
        part = Problem(
            objectives.take(slice(k, k + 1)).renumbered(number),
            rows.take(own).renumbered(number),
            problem.lower[own],
            problem.upper[own],
            problem.domains.take(members[k]),
            functions=replace(lifts, arguments=arguments, results=number[lifts.results]),
        )
        return Component(members[k], part.stated())

    return [component(k) for k in members.lengths.argsort(kind="stable").tolist()]


def solve_components(state: State, parts: list[Component], search: Subsearch) -> Stop:
    """Search each component with a share of the gap and of the time, and add up the bounds."""
    started, best = state.clock.elapsed, state.incumbents.best
    state.reporter.say(f"Next: {len(parts):,} independent parts, each by itself")
    point = state.domains.nearest(np.zeros(state.problem.n)) if best is None else best.copy()
    # The optimum lies between the bound and the best point, so it is no nearer zero than both.
    ends = state.bounds.best, state.incumbents.value
    size = min(map(abs, ends)) if ends[0] * ends[1] > 0 else 0.0
    gap = tuning.COMPONENTS_GAP * state.settings.allowed_gap(size) / len(parts)
    own = for_subproblem(
        state.settings, abs_gap=gap, rel_gap=0.0, safe_only=state.settings.safe_only
    )
    objective, domains = state.problem.objective, state.problem.domains
    constant = ranges(objective.keep(objective.term_degrees == 0), domains.lower, domains.upper)[0]
    bounds, trusted, stop = [float(constant[0])], [float(constant[0])], Stop.STALLED
    try:
        for k, part in enumerate(parts):
            state.clock.check()
            state.reporter.begin(f"independent part {k + 1:,} of {len(parts):,}")
            clock = Clock(state.clock.remaining / math.sqrt(len(parts) - k))
            inner = State(part.statement, presolve(part.statement), own, clock)
            start = None if best is None else best[part.variables]
            with state.clock.stage("parts"):
                ended = search(inner, start)
            if inner.incumbents.found:
                point[part.variables] = inner.incumbents.found[0].point
            if ended is Stop.INTERRUPTED:
                return ended
            stop = stop if inner.closed else ended
            bounds.append(min(inner.bounds.safe, inner.incumbents.value))
            trusted.append(min(inner.bounds.trusted, inner.incumbents.value))
            if bounds[-1] == math.inf:
                break
    finally:
        state.incumbents.offer(point, True)
    bound = math.inf if bounds[-1] == math.inf else math.fsum(bounds)
    state.bounds.update(bound)
    if bound < math.inf:
        bound = math.fsum(trusted)
        state.bounds.trust(bound)
    state.reporter.record(f"{len(parts):,} independent parts", bound, started)
    return stop
