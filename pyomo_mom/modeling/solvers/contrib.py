"""The solver of `pyomo.contrib.solver`'s factory."""

import datetime
import io
import time
from importlib import import_module
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.core import Objective
from pyomo.core.staleflag import StaleFlagManager

from pyomo_mom.base.status import Status, Stop
from pyomo_mom.modeling.compat import (
    Availability,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    Results,
    SolutionStatus,
    SolverBase,
    TerminationCondition,
)
from pyomo_mom.modeling.options import MomConfig, configure
from pyomo_mom.modeling.result import Result
from pyomo_mom.modeling.solvers.loader import Loader

PROVED = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
}
STOPPED = {
    Stop.ORDER: TerminationCondition.iterationLimit,
    Stop.TIME: TerminationCondition.maxTimeLimit,
    Stop.STALLED: TerminationCondition.minStepLength,
    Stop.INTERRUPTED: TerminationCondition.interrupted,
}


class MomSolver(SolverBase):
    """Global optimization of nonlinear models. The full result is `results.mom`."""

    CONFIG = MomConfig()
    name = "mom"

    def __init__(self, **options: Any) -> None:
        super().__init__(name=options.pop("name", self.name))
        self.config = configure(options)

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        parts = import_module("pyomo_mom").__version__.split(".")
        return tuple(int(part) for part in parts if part.isdigit())

    def solve(self, model: Any, **options: Any) -> Results:
        """Solve a model with the options of `mom.solve`, which apply to this call alone."""
        config = configure(options, self.config)
        results = self._run(model, config)
        if config.load_solutions:
            if not results.solution_loader.get_number_of_solutions():
                raise NoFeasibleSolutionError(
                    f"No feasible solution was found, so none can be loaded. {results.mom.message} "
                    "Pass load_solutions=False to get the results all the same."
                )
            results.solution_loader.load_solution()
        return results

    def _run(self, model: Any, config: MomConfig) -> Results:
        """Solve, and load nothing."""
        from pyomo_mom.modeling import session

        results, started = Results(), time.perf_counter()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        log, timer = io.StringIO(), config.timer or HierarchicalTimer()
        logged = configure({"tee": [*config.tee, log]}, config) if config.tee else config
        timer.start("mom")
        try:
            result = session.solve_model(model, logged)
        finally:
            timer.stop("mom")
        if config.raise_exception_on_nonoptimal_result and result.status is not Status.OPTIMAL:
            raise NoOptimalSolutionError(
                f"The solver did not find the optimal solution: the status is '{result.status}'. "
                f"{result.message} Pass raise_exception_on_nonoptimal_result=False to get the "
                "results all the same."
            )

        StaleFlagManager.mark_all_as_stale()
        results.solution_loader = loader = Loader(model, result)
        results.termination_condition = PROVED.get(
            result.status, STOPPED.get(result._stop, TerminationCondition.unknown)
        )
        results.extra_info.termination_message = result._explanation
        results.solution_status = _solution_status(result, loader)
        if active_objective(model) is not None:
            results.incumbent_objective, results.objective_bound = result.objective, result.bound
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue() or f"{result}\n"
        for stage, seconds in result.timings.items():
            results.timing_info[stage] = seconds
        results.timing_info.timer = timer
        results.timing_info.wall_time = time.perf_counter() - started
        results.declare("mom", ConfigValue(description="The full result.")).set_value(result)
        return results


def active_objective(model: Any) -> Any:
    return next(model.component_data_objects(Objective, active=True), None)


def _solution_status(result: Result, loader: Loader) -> SolutionStatus:
    if result.status is Status.OPTIMAL:
        return SolutionStatus.optimal
    if result.solutions:
        return SolutionStatus.feasible
    return SolutionStatus.unknown if loader.get_number_of_solutions() else SolutionStatus.noSolution
