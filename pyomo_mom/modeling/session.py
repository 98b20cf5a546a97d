"""The steps of one solve: read the model, presolve it, run the search, and report."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Stop
from pyomo_mom.modeling.compat import is_kernel
from pyomo_mom.modeling.measures.component import measures_in
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.reading.evaluation import can_evaluate
from pyomo_mom.modeling.reading.lifts import bound_lifts
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.reading.reader import read
from pyomo_mom.modeling.reading.rewriting.open_domains import emptied_if_on_an_end
from pyomo_mom.modeling.reporting import objective_sign, result_of, timed_out
from pyomo_mom.modeling.result import Result
from pyomo_mom.modeling.settings import make_settings, start_clock
from pyomo_mom.modeling.solvers.log_header import logged
from pyomo_mom.modeling.solvers.refinement import UserLocalSolver
from pyomo_mom.modeling.sos.forall import foralls_in
from pyomo_mom.modeling.transformation.building import build_relaxation, presolve_model
from pyomo_mom.modeling.transformation.edited import as_edited
from pyomo_mom.modeling.transformation.model_relaxation import ModelRelaxation
from pyomo_mom.modeling.transformation.moment_block import find_moment_block
from pyomo_mom.search import driver
from pyomo_mom.search.state import State


def solve_model(model: Any, config: MomConfig) -> Result:
    """Solve a model by the search, by one relaxation, or as a moment problem. Load nothing."""
    if measures_in(model):
        from pyomo_mom.modeling.measures.models import solve_measures

        return solve_measures(model, config)
    if foralls_in(model):
        from pyomo_mom.modeling.sos.session import solve_quantified

        return solve_quantified(model, config)
    searching = config.order is None and find_moment_block(model) is None
    clock = start_clock(config, searching)
    try:
        with clock.stage("other"), clock.enforced():
            if not searching:
                return solve_built(model, relax_model(model, config, clock), config, clock)
            reading = read_model(model, clock)
            settings = _settings(model, reading, config, clock)
            with reading.naming():
                reduction = presolve_model(reading, settings, clock, rescale=True)
                start = reading.start()
                with logged(settings, clock):
                    outcome = driver.search(reading.statement, reduction, settings, clock, start)
            if reading.statement.factors and outcome.stop is Stop.STALLED and not is_kernel(model):
                from pyomo_mom.modeling.sos.session import settle_matrices

                outcome = settle_matrices(model, outcome, settings, clock)
    except OutOfTime:
        return timed_out(Result, objective_sign(model), config, clock)
    return result_of(reading, outcome, config, clock)


def polish_model(model: Any, config: MomConfig) -> Result:
    """Run one local solve from the model's current values. Load nothing."""
    clock = start_clock(config, False)
    try:
        with clock.stage("other"), clock.enforced():
            block = find_moment_block(model)
            built = None if block is None else as_edited(model, block, config)
            reading = built.reading if built else read_model(model, clock)
            settings = _settings(model, reading, config, clock)
            with reading.naming():
                reduction = (
                    built.reduction
                    if built
                    else presolve_model(reading, settings, clock, True, True)
                )
            start, state = reading.start(), State(reading.statement, reduction, settings, clock)
            start = np.zeros(len(reading.variables)) if start is None else start
            with logged(settings, clock, relaxing=False):
                outcome = driver.solve_locally(state, start)
    except OutOfTime:
        return timed_out(Result, objective_sign(model), config, clock)
    result = result_of(reading, outcome, config, clock)
    return built.readout(result, None) if built and built.readout else result


def read_model(model: Any, clock: Clock) -> ParsedModel:
    """Parse a model, and derive bounds for its lifted variables."""
    with clock.stage("read"):
        reading = read(model, any_function=True)
    with clock.stage("other"), reading.naming():
        return bound_lifts(emptied_if_on_an_end(reading), clock, poles=True)


def relax_model(model: Any, config: MomConfig, clock: Clock) -> ModelRelaxation:
    """Build the relaxation that the options ask for, or read back that of a transformed model."""
    if (block := find_moment_block(model)) is None:
        return build_relaxation(read_model(model, clock), config, clock)
    with clock.stage("read"):
        return as_edited(model, block, config)


def solve_built(model: Any, built: ModelRelaxation, config: MomConfig, clock: Clock) -> Result:
    """Solve one assembled relaxation, and extract points from its moments."""
    reading = built.reading
    settings = _settings(model, reading, config, clock, check_cliques=False)
    with clock.stage("other"), logged(settings, clock):
        state = State(reading.statement, built.reduction, settings, clock)
        outcome, solution = driver.solve_one(
            state, reading.start(), built.plan, built.moment_sdp, built.readout is not None
        )
    if built.readout is None:
        return result_of(reading, outcome, config, clock)
    return built.readout(result_of(reading, replace(outcome, state=None), config, clock), solution)


def _settings(
    model: Any, reading: ParsedModel, config: MomConfig, clock: Clock, check_cliques: bool = True
) -> Settings:
    """Make the settings, with the two callbacks that need Pyomo: `can_evaluate` and `refine`."""
    settings = make_settings(config, reading, check_cliques)
    if not isinstance(config.polish, bool | str):
        refine = UserLocalSolver(config.polish, model, reading, clock)
        settings = replace(settings, polish=True, refine=refine)
    return replace(settings, can_evaluate=partial(can_evaluate, reading))
