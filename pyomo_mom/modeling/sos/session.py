"""Solving a model with ForAlls: by sums of squares if it is convex, and else by worst cases."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_mom.applications.sos.conic import conic_program
from pyomo_mom.applications.sos.hierarchy import SosSearch
from pyomo_mom.applications.sos.program import Program
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.errors import OptionError
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Status, Stop
from pyomo_mom.certificates.verifier.document import Model, PointDocument
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.reading.declarations import domains_of
from pyomo_mom.modeling.reporting import make_result, objective_sign, timed_out
from pyomo_mom.modeling.settings import computing, start_clock
from pyomo_mom.modeling.solvers.log_header import counted, log_fact, logged
from pyomo_mom.modeling.sos.forall import foralls_in
from pyomo_mom.modeling.sos.polynomial import polynomial_of
from pyomo_mom.modeling.sos.reading import Claim, QuantifiedModel, empty_set, read_quantified
from pyomo_mom.modeling.sos.result import ForAllResult
from pyomo_mom.modeling.sos.robust import Exchange, global_solve
from pyomo_mom.modeling.sos.translation import exact_parts, indeterminates
from pyomo_mom.relaxation.hierarchy import REASONS
from pyomo_mom.relaxation.solve import run_guarded
from pyomo_mom.search.outcome import Outcome

INFEASIBLE = "No decisions meet the constraints, even at finitely many points of each ForAll's set."
REFUTED = "No point meets all the rows and matrix inequalities: a checked ray shows it."
UNBOUNDED = "The objective improves without end along a ray that is proved feasible."
NEARLY = " The identities hold to the feasibility tolerance, and could not be made exact."
BY_CASES = " That was checked by global solves, to the feasibility tolerance."
FORCED_ZERO = (
    "A relation is tight at some point whatever the decisions are, as at an equilibrium, so only "
    "an exact identity will do. Shift that point to the origin, if it is not there. "
)
ESTIMATE = " The bound is an estimate, which decisions far from these could refute."
LIKELY_INFEASIBLE = (
    "The model is very likely infeasible, but the refutation could not be made exact. Give every "
    "variable finite bounds to settle it."
)

FEW_DECISIONS, SECOND_TRY = 10, 5.0
"""With so few decisions and no identity, worst cases are added for this many seconds."""


def solve_quantified(model: Any, config: MomConfig) -> ForAllResult:
    """Read a model with ForAlls, and solve it. Load nothing."""
    if config.cliques is not None:
        raise OptionError(
            "`cliques` does not apply to a model with a ForAll, whose cliques are found from its "
            "terms. Leave it out, and give `cliques` to each Polynomial instead."
        )
    clock = start_clock(config, config.order is None)
    try:
        with clock.enforced():
            with clock.stage("read"):
                quantified = read_quantified(model)
                parts = exact_parts(quantified)
                program = parts and conic_program(*parts)
            with clock.stage("other"), computing(quantified.ordinary, config) as settings:
                _log_size(quantified, settings)
                with logged(settings, clock):
                    if parts and program and program.conditions:
                        fields = _by_identities(quantified, parts[0], program, settings, clock)
                    else:
                        fields = _by_worst_cases(quantified, settings, clock)
    except OutOfTime:
        cases: list[Any] = [(own, []) for own in foralls_in(model)]
        return timed_out(ForAllResult, objective_sign(model), config, clock, _cases=cases)
    for solution in fields["solutions"]:
        _complete_polynomials(solution)
    size = len(quantified.ordinary.variables), len(quantified.constraints) + len(fields["_cases"])
    return make_result(ForAllResult, config, clock, settings.sign, _size=size, **fields)


def _log_size(quantified: QuantifiedModel, settings: Settings) -> None:
    sizes = (
        counted(sum(x is not None for x in quantified.ordinary.variables), "variable"),
        counted(len(quantified.constraints), "constraint"),
        counted(len(quantified.components), "ForAll"),
    )
    log_fact(settings, "model", ", ".join(sizes))


def _complete_polynomials(solution: ComponentMap) -> None:
    """Give a value to each coefficient that has none and is in no row, as a constant may be."""
    polynomials = {id(own): own for x in solution if (own := polynomial_of(x)) is not None}
    coefficients = (c for own in polynomials.values() for c in own.coefficients.values())
    idle = [c for c in coefficients if c.value is None and c not in solution]
    solution.update(zip(idle, domains_of(idle).nearest(np.zeros(len(idle))).tolist(), strict=True))


def _by_identities(
    quantified: QuantifiedModel, exact: Model, program: Program, settings: Settings, clock: Clock
) -> dict[str, Any]:
    search, ordinary = SosSearch(program, settings, clock), quantified.ordinary
    for claim, points in zip(quantified.claims, search.scenarios.atoms, strict=False):
        doubtful = claim.rows and not len(points)  # The centre of its box gave no point.
        if doubtful and global_solve(None, claim.rows, settings, clock)[0].bound == math.inf:
            raise empty_set(claim.component)
    stop, n = search.run(), len(ordinary.variables)
    stuck = stop is Stop.STALLED and search.point is None
    forced = stuck and search.scenarios.has_forced_zero
    if stuck and not forced and (tried := _second_try(quantified, settings, clock)):
        return tried | {"history": search.history + tried["history"]}
    value, solutions, cases, document = math.inf, [], [], None
    if search.point is not None:
        point = ordinary.statement.nearest(search.point[:n])
        objective, violation = ordinary.statement.judge(point)
        if violation <= settings.feasibility_tol:
            value, solutions = objective, [ordinary.values(point)]
            for k, claim in enumerate(quantified.claims):
                binding = search.scenarios.binding(k, search.point)
                cases.append((claim, indeterminates(claim), binding))
    if solutions and search.proved:
        own = search.proved.proofs[: len(quantified.claims + quantified.matrices)]
        proofs = {name: proof for found in own for name, proof in found.items()}
        document = PointDocument(exact, search.proved.point[:n], proofs)
    safe = search.scenarios.safe or (bool(solutions) and not program.has_objective)
    fields = _verdict(value, search.bound, safe, stop, settings, clock)
    if search.unbounded and solutions:
        fields |= {"status": Status.UNBOUNDED, "message": UNBOUNDED}
    elif solutions and not search.proved:
        fields["message"] += NEARLY
    elif stuck and search.scenarios.seems_infeasible:
        fields["message"] = LIKELY_INFEASIBLE
    elif not solutions and search.history and search.bound < math.inf:
        fields["message"] = (
            f"No certificate was found up to order {search.history[-1].order}, which does not show "
            "that the model is infeasible. Try unknown polynomials of a higher degree, or smaller "
            "sets. " + FORCED_ZERO * forced + fields["message"] * (stop is not Stop.STALLED)
        ).rstrip()
    best = search.best
    return fields | {
        "solutions": solutions,
        "order": best and best.order,
        "sdp_solver": best and best.sdp_solver,
        "history": search.history,
        "_cases": _cases(quantified, cases),
        "_document": document,
    }


def _second_try(
    quantified: QuantifiedModel, settings: Settings, clock: Clock
) -> dict[str, Any] | None:
    """Add worst cases, which need no identity: a set with a cusp may have none of any degree."""
    few = len(quantified.ordinary.variables) <= FEW_DECISIONS
    if not (few and settings.order is None and isinstance(settings.polish, bool | str)):
        return None
    with clock.stage("worst cases"):
        own = Clock(min(SECOND_TRY, clock.remaining))
        fields = _by_worst_cases(quantified, replace(settings, log=None), own)
    return fields if fields["_stop"] in (Stop.PROVED, Stop.INTERRUPTED) else None


def settle_matrices(model: Any, outcome: Outcome, settings: Settings, clock: Clock) -> Outcome:
    """Seek a ray, or a refutation, for linear matrix inequalities that the search has left open."""
    if outcome.points and outcome.bound > -math.inf:
        return outcome
    try:
        if not (outcome.state and outcome.state.store.scaled().is_sdp):
            return outcome
        parts = exact_parts(read_quantified(model))
        if not (program := parts and conic_program(*parts)):
            return outcome
        search = SosSearch(program, replace(settings, log=None), clock)
        stop = search.run()
    except OutOfTime:
        return outcome
    proved = partial(replace, outcome, stop=Stop.PROVED)
    if search.unbounded and outcome.points:
        return proved(status=Status.UNBOUNDED, message=UNBOUNDED)
    if search.bound == math.inf and not outcome.points:
        return proved(status=Status.INFEASIBLE, message=REFUTED, bound=math.inf, bound_is_safe=True)
    if search.scenarios.seems_infeasible and not outcome.points and search.point is None:
        return replace(outcome, message=LIKELY_INFEASIBLE)
    return replace(outcome, stop=stop) if stop is Stop.INTERRUPTED else outcome


def _by_worst_cases(
    quantified: QuantifiedModel, settings: Settings, clock: Clock
) -> dict[str, Any]:
    if settings.order is not None:
        raise OptionError(
            "`order` does not apply to a ForAll beside integers, nonconvex rows or functions, "
            "which is solved by adding worst cases. Leave it out."
        )
    if not isinstance(settings.polish, bool | str):
        raise OptionError(
            "A solver object cannot polish a model with a ForAll, which it would refuse. Use "
            "polish='ipopt', or leave the option out."
        )
    exchange = Exchange(quantified, settings, clock)
    stop, point = run_guarded(exchange.run), exchange.point
    fields = _verdict(exchange.value, exchange.bound, exchange.safe, stop, settings, clock)
    if fields["status"] is Status.OPTIMAL:
        fields["message"] += BY_CASES
    elif exchange.undecided:
        fields["message"] = (
            f"ForAll '{exchange.undecided.component.name}' could be neither proved nor refuted at "
            "the last point. Give its variables finite bounds, or raise `time_limit`."
        )
    elif stop is Stop.STALLED and exchange.bound == -math.inf:
        fields["message"] = "There is no finite bound. Give every decision finite bounds."
    adversaries = [] if point is None else exchange.adversaries
    cases = [(own.claim, own.claim.variables, own.binding(point)) for own in adversaries]
    solutions = [] if point is None else [point]
    cases_of = _cases(quantified, cases)
    return fields | {"solutions": solutions, "history": exchange.history, "_cases": cases_of}


def _verdict(
    value: float, bound: float, safe: bool, stop: Stop, settings: Settings, clock: Clock
) -> dict[str, Any]:
    """Decide the status from the best point's value, infinite without one, and the bound."""
    bound, found = min(bound, value), value < math.inf
    if bound == math.inf and not safe:
        status, stop, message, bound = Status.UNKNOWN, Stop.STALLED, LIKELY_INFEASIBLE, -math.inf
    elif bound == math.inf:
        status, stop, message = Status.INFEASIBLE, Stop.PROVED, INFEASIBLE
    elif value - bound <= settings.allowed_gap(value):
        status, stop = Status.OPTIMAL, Stop.PROVED
        message = "Every ForAll holds at the point, and the bound meets it." + ESTIMATE * (not safe)
    else:
        status = (
            Status.FEASIBLE if found else Status.BOUNDED if bound > -math.inf else Status.UNKNOWN
        )
        stop = Stop.STALLED if stop is Stop.PROVED else stop
        message = "Every ForAll holds at the point. " * found + REASONS[stop].format(
            limit=clock.limit
        )
    return {
        "status": status,
        "message": message,
        "bound": bound,
        "bound_is_safe": bool(safe) and bound > -math.inf,
        "objective": value if found else None,
        "_stop": stop,
    }


def _cases(
    quantified: QuantifiedModel, found: list[tuple[Claim, list[Any], Floats]]
) -> list[tuple[Any, list[ComponentMap]]]:
    """Gather the claims' points by ForAll, in order. An unused variable gets any value."""
    rows: dict[int, set[tuple[float, ...]]] = {id(own): set() for own in quantified.components}
    for claim, variables, points in found:
        listed = claim.component.variables
        idle = domains_of(listed).nearest(np.array([x.value if x.fixed else 0.0 for x in listed]))
        for point in points.tolist():
            known = ComponentMap(zip(variables, point, strict=True))
            rows[id(claim.component)].add(tuple(map(known.get, listed, idle.tolist())))
    return [
        (own, [ComponentMap(zip(own.variables, row, strict=True)) for row in sorted(rows[id(own)])])
        for own in quantified.components
    ]
