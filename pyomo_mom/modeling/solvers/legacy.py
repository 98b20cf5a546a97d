"""The solver of `pyomo.environ.SolverFactory`, which the `pyomo` command uses too."""

import ast
import shlex
import traceback
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core import SymbolMap, maximize, minimize
from pyomo.core.base.label import NumericLabeler
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pyomo_mom.base.errors import OptionError
from pyomo_mom.base.interrupts import uninterrupted
from pyomo_mom.base.status import Status, Stop
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.compat import LegacySolverWrapper, Results
from pyomo_mom.modeling.options import configure
from pyomo_mom.modeling.result import Result
from pyomo_mom.modeling.solvers.contrib import MomSolver, active_objective
from pyomo_mom.modeling.solvers.loader import Loader

ENDINGS = {
    Status.OPTIMAL: (SolverStatus.ok, Condition.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, Condition.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, Condition.unbounded),
    Stop.TIME: (SolverStatus.aborted, Condition.maxTimeLimit),
    Stop.MEMORY: (SolverStatus.aborted, Condition.resourceInterrupt),
    Stop.INTERRUPTED: (SolverStatus.aborted, Condition.userInterrupt),
}
CAPABILITIES = "linear", "integer", "quadratic_objective", "quadratic_constraint", "sos1", "sos2"
WITHOUT_EFFECT = ("keepfiles", "solnfile", "file_determinism", "solver_io", "suffixes", "warmstart")
"""Keywords that callers pass to any solver. There are no files, suffixes are found on the model,
and its values are always tried."""


class LegacyMomSolver(LegacySolverWrapper, MomSolver):
    """The solver for Pyomo's classic interface, which returns results for every outcome.

    A call's keywords win over its `options`, those over `self.options`, and those over
    `self.config`. Pyomo's own wrapper keeps a call's options for later calls, and so is not used.
    """

    def __init__(self, **keywords: Any) -> None:
        MomSolver.__init__(self, name=keywords.pop("name", self.name))
        self._capabilities = Bunch(**dict.fromkeys(CAPABILITIES, True))
        self.config.raise_exception_on_nonoptimal_result = False
        self.options = keywords.pop("options", None)
        try:
            self.config.set_value(configure(_own(keywords), self.config))
        except OptionError:  # The factory would swallow it, so `solve` is left to raise it.
            self.options.update(keywords)

    def __setattr__(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, Bunch(**_mapping(value)) if name == "options" else value)

    def set_options(self, options: Any) -> None:
        """Set options for all later solves, from a mapping or from text such as "order=2"."""
        self.options.update(_mapping(options))

    def has_capability(self, name: str) -> bool:
        return bool(self._capabilities.get(name))

    def warm_start_capable(self) -> bool:
        return True

    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        """Solve with the options of `mom.solve`, and `timelimit`, `logfile` and `report_timing`."""
        given = _own(self.options)
        for name in ("options_string", "options"):
            given |= _own(_mapping(keywords.pop(name, None)))
        given |= _own(keywords)
        logfile, report_timing = given.pop("logfile", None), given.pop("report_timing", False)
        config = configure(given, self.config)
        with ExitStack() as stack:
            if logfile is not None:
                file = stack.enter_context(open(logfile, "w", encoding="utf-8"))
                config.tee = [*config.tee, file]
            results = self._run(model, config)
        if report_timing:
            for stage, seconds in results.mom.timings.items():
                print(f"      {seconds:6.2f} seconds required for {stage}")

        legacy = _translate(model, results)
        if config.load_solutions and len(legacy.solution):
            with uninterrupted():
                results.solution_loader.load_solution()
                _hand_over(model, legacy)
        return legacy


def _own(options: Mapping[str, Any]) -> dict[str, Any]:
    """Translate Pyomo's classic keywords into our options, and drop those without effect."""
    own = {name: value for name, value in options.items() if name not in WITHOUT_EFFECT}
    if (limit := own.pop("timelimit", None)) is not None:
        own.setdefault("time_limit", limit)
    return own


def _mapping(options: Any) -> dict[str, Any]:
    if options is None:
        return {}
    if isinstance(options, str):
        return _parse(options)
    if not isinstance(options, Mapping):
        raise OptionError(f"options={options!r} is not a mapping. Use options={{'order': 2}}.")
    return dict(options.items())


def _parse(text: str) -> dict[str, Any]:
    """Parse options from text such as "order=2 solver_options.max_iter=50"."""
    options: dict[str, Any] = {}
    try:
        pairs = [word.split("=", 1) for word in shlex.split(text)]
        for name, value in pairs:
            if name.startswith("solver_options."):
                options.setdefault("solver_options", {})[name.split(".", 1)[1]] = _literal(value)
            else:
                options[name] = _literal(value)
    except ValueError:
        raise OptionError(
            f"The options {text!r} cannot be read. Write them as 'order=2 time_limit=60'."
        ) from None
    return options


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return text


def _ending(result: Result) -> tuple[SolverStatus, Condition]:
    """Choose the status and the termination condition.

    GDPopt knows neither kind of interrupt. It can go on from a memory stop as from any open gap.
    But after Ctrl-C every condition that it knows would make it go on, so that is raised again.
    """
    gap_open = Condition.feasible if result.solutions else Condition.other
    status, condition = ENDINGS.get(
        result.status, ENDINGS.get(result._stop, (SolverStatus.ok, gap_open))
    )
    if condition is Condition.userInterrupt and _called_by_gdpopt():
        raise KeyboardInterrupt
    if condition is Condition.resourceInterrupt and _called_by_gdpopt():
        return SolverStatus.ok, gap_open
    return status, condition


def _called_by_gdpopt() -> bool:
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return any(str(module).startswith("pyomo.contrib.gdpopt.") for module in modules)


def _translate(model: Any, results: Results) -> SolverResults:
    """Convert results of `contrib.solver` into classic `SolverResults`."""
    result: Result = results.mom
    legacy, objective = SolverResults(), active_objective(model)
    status, condition = _ending(result)
    solver, problem = legacy.solver, legacy.problem
    solver.name, solver.status, solver.termination_condition = "mom", status, condition
    solver.message = solver.termination_message = result._explanation
    solver.wallclock_time = results.timing_info.wall_time
    problem.name, problem.number_of_objectives = model.name, int(objective is not None)
    problem.number_of_variables, problem.number_of_constraints = result._size
    if objective is not None:
        problem.sense = sense = maximize if objective.sense == maximize else minimize
        best = sense * float("inf") if result.objective is None else result.objective
        problem.lower_bound, problem.upper_bound = (result.bound, best)[:: int(sense)]

    loader: Loader = results.solution_loader
    symbols = SymbolMap(NumericLabeler("x"))
    ids = loader.get_solution_ids()
    for index in ids[1:] + ids[:1]:  # `results.solution(0)`, which Pyomo loads, is the list's last.
        with loader.solution(index):
            legacy.solution.insert(solution := _solution(result, loader, objective, symbols))
        if compat.is_kernel(model):  # Its `load_solution` looks for the symbols here.
            vars(solution)["symbol_map"] = symbols
    vars(legacy)["mom"] = result  # As a plain attribute, it stays out of what `write` prints.
    compat.attach_symbols(legacy, symbols)
    return legacy


def _solution(result: Result, loader: Loader, objective: Any, symbols: SymbolMap) -> Solution:
    solution, suffixes = Solution(), loader.suffix_values()
    solution.gap = result.gap
    solution.status = SolutionStatus.feasible if result.solutions else SolutionStatus.other
    if result.status is Status.OPTIMAL:
        solution.status = SolutionStatus.optimal
    if objective is not None and result.objective is not None:
        solution.objective[symbols.getSymbol(objective)] = {"Value": result.objective}
    costs = suffixes.get("rc", ())
    for variable, value in loader.get_vars().items():
        cost = {"Rc": costs[variable]} if variable in costs else {}
        solution.variable[symbols.getSymbol(variable)] = {"Value": value, **cost}
    for row, dual in suffixes.get("dual", {}).items():
        solution.constraint[symbols.getSymbol(row)] = {"Dual": dual}
    return solution


def _hand_over(model: Any, legacy: SolverResults) -> None:
    """Move the solutions to `model.solutions`, where `select` and `store_to` look for them."""
    symbols, kept = compat.detach_symbols(legacy), getattr(model, "solutions", None)
    if hasattr(kept, "add_solution") and kept is not None:
        kept.clear(clear_symbol_maps=False)
        kept.add_symbol_map(symbols)
        for index in range(len(legacy.solution)):
            kept.add_solution(legacy.solution(index), id(symbols), delete_symbol_map=False)
        kept.delete_symbol_map(id(symbols))
        kept.index = 0
    legacy.solution.clear()
