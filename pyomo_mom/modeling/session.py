"""One call of the solver: from options and a model to the search, and from there to a result."""

import math
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Objective

from pyomo_mom.base.arrays import Ragged
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.errors import ModelError, MomError
from pyomo_mom.base.machine import core_count
from pyomo_mom.base.memory import free_memory
from pyomo_mom.base.settings import DEFAULT_TIME_LIMIT, Settings
from pyomo_mom.base.status import Status, Stop
from pyomo_mom.modeling.certificates.certificate import Certificate
from pyomo_mom.modeling.measures.component import measures_in
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.reading.evaluation import can_evaluate
from pyomo_mom.modeling.reading.lifts import bound_lifts
from pyomo_mom.modeling.reading.reader import ParsedModel, read
from pyomo_mom.modeling.result import Result
from pyomo_mom.modeling.solvers.duals import duals_at
from pyomo_mom.modeling.solvers.refinement import Refiner
from pyomo_mom.modeling.transformation.edited import as_edited
from pyomo_mom.modeling.transformation.model_relaxation import ModelRelaxation, with_some_box
from pyomo_mom.modeling.transformation.moment_block import MomentBlock, find_moment_block
from pyomo_mom.modeling.transformation.source import Source
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.recovery.local.polish import local_solver
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.sdp.edits import contradicted
from pyomo_mom.sdp.solvers import registry, scs
from pyomo_mom.search import driver
from pyomo_mom.search.outcome import Outcome
from pyomo_mom.search.root.fixed_order import fixed_plan
from pyomo_mom.search.state import State
from pyomo_mom.search.verdict import REASONS
from pyomo_mom.sparsity.cliques import with_running_intersection

MEMORY_SHARE = 0.8


def start_clock(config: MomConfig, searching: bool) -> Clock:
    if config.time_limit is not None:
        return Clock(config.time_limit)
    return Clock(DEFAULT_TIME_LIMIT if searching else math.inf)


def solve_model(model: Any, config: MomConfig) -> Result:
    if measures_in(model):
        from pyomo_mom.modeling.measures.models import solve_measures

        return solve_measures(model, config)
    searching = config.order is None and find_moment_block(model) is None
    clock = start_clock(config, searching)
    try:
        with clock.stage("other"), clock.enforced():
            if not searching:
                return solve_built(model, relax_model(model, config, clock), config, clock)
            reading = read_model(model, clock)
            settings = _refining(make_settings(config, reading), config, model, reading, clock)
            with reading.naming():
                reduction, start = (
                    _presolve(reading, settings, clock, rescale=True),
                    reading.start(),
                )
                outcome = driver.search(reading.statement, reduction, settings, clock, start)
    except OutOfTime:
        return _too_late(model, config, clock)
    return finish(reading, outcome, config, clock)


def _too_late(model: Any, config: MomConfig, clock: Clock) -> Result:
    """The result when the time runs out while the model is read, presolved or first built."""
    objectives = model.component_data_objects(Objective, active=True)
    sign = next((float(objective.sense) for objective in objectives), 1.0)
    message = REASONS[Stop.TIME].format(limit=clock.limit) + " The search had not yet begun."
    result = Result(
        status=Status.UNKNOWN,
        message=message,
        bound=-sign * math.inf,
        bound_is_safe=False,
        objective=None,
        solutions=[],
        solutions_complete=False,
        order=None,
        sdp_solver=None,
        history=[],
        timings=clock.timings,
        _stop=Stop.TIME,
        _sign=sign,
    )
    return _announced(result, config)


def _announced(result: Result, config: MomConfig) -> Result:
    for stream in config.tee:
        stream.write(f"{result}\n")
    return result


def polish_model(model: Any, config: MomConfig) -> Result:
    clock = start_clock(config, False)
    try:
        with clock.stage("other"), clock.enforced():
            block = find_moment_block(model)
            built = None if block is None else as_edited(model, block, config)
            reading = built.reading if built else read_model(model, clock)
            settings = _refining(make_settings(config, reading), config, model, reading, clock)
            with reading.naming():
                reduction = (
                    built.reduction if built else _presolve(reading, settings, clock, True, True)
                )
            start, state = reading.start(), State(reading.statement, reduction, settings, clock)
            start = np.zeros(len(reading.variables)) if start is None else start
            outcome = driver.solve_locally(state, start)
    except OutOfTime:
        return _too_late(model, config, clock)
    result = finish(reading, outcome, config, clock)
    return built.readout(result, None) if built and built.readout else result


def read_model(model: Any, clock: Clock) -> ParsedModel:
    with clock.stage("read"):
        reading = read(model)
    with clock.stage("other"), reading.naming():
        return bound_lifts(reading, clock)


def relax_model(model: Any, config: MomConfig, clock: Clock) -> ModelRelaxation:
    """The relaxation that the options ask for, or that the model has been transformed into."""
    if (block := find_moment_block(model)) is None:
        return build(read_model(model, clock), config, clock)
    with clock.stage("read"):
        return as_edited(model, block, config)


def moment_block(model: Any, config: MomConfig) -> MomentBlock:
    """The block that the transformation adds. The model is not touched."""
    if (block := find_moment_block(model)) is not None:
        raise ModelError(f"'{block.name}' is a relaxation already. Reverse that one first.")
    reading = read(model)
    with reading.naming():
        built = build(bound_lifts(reading), config, Clock(), keep_points=True)
    order = config.order or int(built.plan.orders.max(initial=1))
    structure = {"order": order, "sparsity": config.sparsity}
    return MomentBlock.of(built, Source.of(model, reading), structure)


def build(
    reading: ParsedModel, config: MomConfig, clock: Clock, keep_points: bool = False
) -> ModelRelaxation:
    """With `keep_points`, the relaxation stays valid when rows are added to it."""
    settings = make_settings(config, reading)
    with reading.naming():
        reduction = _presolve(reading, settings, clock, keep_points)
        if reduction.infeasible:
            reduction = with_some_box(reduction)
        with clock.stage("sparsity"), np.errstate(all="ignore"):
            plan = _plan(reduction, settings)
            if keep_points and (cliques := _covering(plan, settings)) is not None:
                plan = _plan(reduction, replace(settings, cliques=cliques))
        with clock.stage("build"), np.errstate(all="ignore"):
            moment_sdp = plan.build()
    if reduction.infeasible:
        moment_sdp = replace(moment_sdp, sdp=contradicted(moment_sdp.sdp))
    return ModelRelaxation(reading, reduction, plan, moment_sdp)


def _plan(reduction: Reduction, settings: Settings) -> Plan:
    """Most of an interior-point method's memory is a dense matrix that SCS does without."""
    if settings.sdp_solver == "scs" and settings.sparsity != "term":
        plan = fixed_plan(reduction, replace(settings, memory_limit=math.inf))
        if scs.BYTES_PER_NONZERO * plan.cost.nonzeros <= settings.memory_limit:
            return plan
    return fixed_plan(reduction, settings)


def _covering(plan: Plan, settings: Settings) -> Ragged | None:
    """Cliques that also hold the variables whose rows presolve removed: a cut may use them."""
    free = ~plan.scaled.domains.fixed
    missing = np.flatnonzero(free & (plan.cliques.of_variable.lengths == 0))
    if not len(missing):
        return None
    if settings.sparsity == "dense":
        return Ragged.of([np.flatnonzero(free)])
    return Ragged.stack(plan.cliques.members, Ragged.of(missing[:, None]))


def solve_built(model: Any, built: ModelRelaxation, config: MomConfig, clock: Clock) -> Result:
    reading, settings = built.reading, make_settings(config, built.reading, check_cliques=False)
    settings = _refining(settings, config, model, reading, clock)
    with clock.stage("other"):
        state = State(reading.statement, built.reduction, settings, clock)
        outcome, solution = driver.solve_one(
            state, reading.start(), built.plan, built.moment_sdp, built.readout is not None
        )
    if built.readout is None:
        return finish(reading, outcome, config, clock)
    return built.readout(finish(reading, replace(outcome, state=None), config, clock), solution)


def _refining(
    settings: Settings, config: MomConfig, model: Any, reading: ParsedModel, clock: Clock
) -> Settings:
    settings = replace(settings, can_evaluate=partial(can_evaluate, reading))
    if isinstance(config.polish, bool | str):
        return settings
    return replace(settings, polish=True, refine=Refiner(config.polish, model, reading, clock))


def _presolve(
    reading: ParsedModel,
    settings: Settings,
    clock: Clock,
    keep_points: bool = False,
    rescale: bool = False,
) -> Reduction:
    with clock.stage("presolve"), np.errstate(all="ignore"):
        keep_cliques = settings.cliques is not None
        reduction = presolve(
            reading.statement, keep_cliques=keep_cliques, keep_points=keep_points, rescale=rescale
        )
    if settings.log:
        problem = reduction.problem
        settings.log(
            f"Model: {len(reading.variables):,} variables and {len(reading.rows):,} rows. "
            f"After presolve: {problem.used.sum():,} and {len(problem.rows):,}, "
            f"of degree up to {problem.polynomials.degrees.max()}."
        )
    return reduction


def make_settings(config: MomConfig, reading: ParsedModel, check_cliques: bool = True) -> Settings:
    """Also raises at once if a solver that was asked for is missing."""
    registry.prepare(config.sdp_solver, config.solver_options.value())
    if isinstance(config.polish, str):
        local_solver(config.polish)
    memory = (
        MEMORY_SHARE * free_memory() if config.memory_limit is None else 1e9 * config.memory_limit
    )
    same = (
        "order sparsity sdp_solver polish rel_gap abs_gap feasibility_tol max_solutions branch seed"
    )
    return Settings(
        **{name: config[name] for name in same.split()},
        executor=config.executor,
        cliques=_cliques(config.cliques, reading) if check_cliques else None,
        solver_options=config.solver_options.value(),
        memory_limit=memory,
        threads=min(config.threads or core_count(), core_count()),
        sign=reading.sign,
        **_printers(config.tee),
    )


def _printers(streams: list[Any]) -> dict[str, Any]:
    terminals = [stream for stream in streams if getattr(stream, "isatty", bool)()]

    def log(line: str) -> None:
        for stream in streams:
            stream.write("\r\x1b[K" * (stream in terminals) + line + "\n")
            stream.flush()

    def progress(line: str) -> None:
        for stream in terminals:
            stream.write("\r\x1b[K" + line)
            stream.flush()

    return {"log": log if streams else None, "progress": progress if terminals else None}


def _cliques(given: list[list[Any]] | None, reading: ParsedModel) -> Ragged | None:
    """By number. A lifted variable joins each clique that holds all that it depends on."""
    if given is None:
        return None
    numbers, factored = reading.numbers(), reading.statement.polynomials
    sets = [{numbers[id(v)] for v in clique if id(v) in numbers} for clique in given]
    if len(factored.lifts.variables):
        images = factored.expand(np.zeros(factored.n))[1]
        needs = images.take(factored.n + factored.lifts.brackets).supports
        for k, lifted in enumerate(factored.lifts.variables.tolist()):
            sets = [s | {lifted} if s.issuperset(needs[k].tolist()) else s for s in sets]
    cliques = Ragged.of(sorted(members) for members in sets if members)
    if not with_running_intersection(cliques, factored.n).running_intersection:
        warnings.warn(
            "No order of the given cliques has the running intersection property. The bounds are "
            "valid, but they may not converge to the optimum. Merge cliques that form a cycle.",
            stacklevel=2,
        )
    return cliques


def finish(reading: ParsedModel, outcome: Outcome, config: MomConfig, clock: Clock) -> Result:
    """The result in the model's terms."""
    sign, integrate = reading.sign, outcome.integrate
    solved = [record for record in reversed(outcome.history) if record.sdp_solver]
    best = max(solved, key=lambda record: sign * record.bound, default=None)

    def moment(expression: Any) -> float:
        assert integrate is not None
        value = float(integrate(reading.polynomial(expression))[0])
        if math.isnan(value):
            raise MomError(
                f"The relaxation has no moment for some term of {expression}. Use a higher "
                "`order`, or put the term's variables in one clique, as sparsity='dense' does."
            )
        return value

    def certify(time_limit: float | None) -> Certificate:
        from pyomo_mom.modeling.certificates.certify import certificate_of

        return certificate_of(reading, outcome, sum(clock.timings.values()), time_limit)

    result = Result(
        status=outcome.status,
        message=outcome.message,
        bound=sign * outcome.bound + 0.0,
        bound_is_safe=bool(outcome.bound_is_safe),
        objective=None if outcome.objective is None else sign * outcome.objective + 0.0,
        solutions=[reading.values(point) for point in outcome.points],
        solutions_complete=bool(outcome.complete),
        order=best.order if best else None,
        sdp_solver=best.sdp_solver if best else None,
        history=outcome.history,
        timings=clock.timings,
        _stop=outcome.stop,
        _sign=sign,
        _attempts=outcome.state.attempts if outcome.state else [],
        _certify=certify if outcome.state else None,
        _moment=moment if integrate else None,
        _duals=(lambda k: duals_at(reading, outcome.points[k])) if outcome.points else None,
        _size=(sum(v is not None for v in reading.variables), reading.n_constraints),
    )
    return _announced(result, config)
