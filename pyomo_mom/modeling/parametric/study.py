"""What `parametric` returns, and how it is made."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core import Var

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.applications.parametric import local
from pyomo_mom.applications.parametric.cells import Cell
from pyomo_mom.applications.parametric.hierarchy import Piece
from pyomo_mom.applications.parametric.partition import Partition, solve_cells
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.errors import ModelError, MomError, OptionError
from pyomo_mom.base.interrupts import uninterrupted
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Record, Status, Stop
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.options import STRUCTURAL, MomConfig
from pyomo_mom.modeling.parametric import inputs, messages
from pyomo_mom.modeling.parametric.functions import SolutionMap, ValueFunction
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.reading.reader import read_parts
from pyomo_mom.modeling.reporting import announce, objective_sign, result_of
from pyomo_mom.modeling.result import Result
from pyomo_mom.modeling.settings import make_settings, start_clock
from pyomo_mom.modeling.solvers.loader import loaded
from pyomo_mom.pickling.state import PlainState

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_WORK = 5.0
"""With neither `order` nor `time_limit`, the estimated seconds that one more order may take."""

LOCAL_DEFAULTS = {"load_solutions": False, "time_limit": None, "tee": False}
"""The options of a study that `solve_at` does not inherit."""


def study_of(model: Any, pairs: Any, order: Any, pieces: Any, options: Mapping[str, Any]) -> Study:
    config = inputs.read_options(options)
    orders = inputs.read_orders(order, config)
    clock = start_clock(config, not orders)
    with clock.stage("read"):
        parameters, distribution = inputs.read_parameters(pairs)
        whole = Cell.whole(distribution)
    try:
        with clock.stage("read"), clock.enforced():
            reading = inputs.read_jointly(model, parameters, whole, clock)
            cells = inputs.read_cells(pieces, parameters, whole)
    except OutOfTime:
        study = _unread(model, parameters, whole, config, clock)
    else:
        settings = make_settings(config, reading)
        work = DEFAULT_WORK if config.time_limit is None else math.inf
        with reading.naming():
            solved = solve_cells(reading.statement, cells, orders, settings, clock, work)
        study = Study(model, reading, Partition(whole, solved), config, clock)
    if not study._partition.safe:
        warnings.warn(messages.UNSAFE, stacklevel=3)
    announce(study, config)
    return study


def _unread(
    model: Any, parameters: list[Any], whole: Cell, config: MomConfig, clock: Clock
) -> Study:
    """Make the study of a model that could not be read in time. It knows only the Params."""
    reading = replace(read_parts(None, [], parameters), sign=objective_sign(model))
    study = Study(model, reading, Partition(whole, [Piece(whole, Stop.TIME)]), config, clock)
    study._is_read = False
    return study


class Study(PlainState):
    """A model over a distribution of its Params, in the model's own sense and units.

    Attributes:
        parameters: The single Params, in the order in which the functions take their values.
        status: `bounded`, `unknown`, or `infeasible` if the model is so with some probability.
        message: What was found, and what could be tried.
        bound: On the expected optimal value. Lower when minimizing, upper when maximizing.
        bound_is_safe: Whether the SDP solver's residuals were charged to the bound.
        value_function: A bound on the optimal value as a function of the Params, always safe.
        order: The highest that was solved, or None.
        history: A record per relaxation.
        timings: Seconds per stage, summed over the pieces.
    """

    _is_read = True

    def __init__(
        self,
        model: Any,
        reading: ParsedModel,
        partition: Partition,
        config: MomConfig,
        clock: Clock,
    ) -> None:
        self._model, self._reading, self._partition = model, reading, partition
        self._config = inputs.read_options(LOCAL_DEFAULTS, config)
        self.parameters, bound = list(reading.parameters), partition.bound
        finite = Status.BOUNDED if math.isfinite(bound) else Status.UNKNOWN
        self.status = Status.INFEASIBLE if partition.infeasible else finite
        self.message = messages.explain(partition, self.parameters, clock.limit, config.seed)
        self.bound = reading.sign * bound + 0.0
        self.bound_is_safe = partition.safe and bound > -math.inf
        self.value_function = ValueFunction(reading, partition)
        self.history: list[Record] = [r for piece in partition.pieces for r in piece.history]
        self.order = max((record.order for record in self.history), default=None)
        self.timings = clock.timings
        for piece in partition.pieces:
            for stage, seconds in piece.timings.items():
                self.timings[stage] = self.timings.get(stage, 0.0) + seconds

    def mean(self, expression: Any) -> float:
        """Estimate the mean at the optimizer of a polynomial in the variables and Params."""
        return self._average(self._polynomial(expression), None, expression)

    def variance(self, expression: Any) -> float:
        """Estimate the variance at the optimizer of a polynomial in the variables and Params."""
        polynomial = self._polynomial(expression)
        mean = self._average(polynomial, None, expression)
        return max(self._average(polynomial, mean, f"({expression})**2"), 0.0)

    def persistence(self, variable: Any) -> float:
        """Estimate the probability that a binary variable is 1 at the optimizer."""
        i, domains = self._number(variable), self._reading.statement.domains
        if not (
            domains.discrete[i]
            and domains.sizes[i] <= 2
            and {domains.lower[i], domains.upper[i]} <= {0, 1}
        ):
            raise ModelError(
                f"{describe(variable)} is not binary, so it has no persistence. Use `mean`."
            )
        return min(max(self.mean(variable), 0.0), 1.0)

    def solution_map(self, variable: Any) -> SolutionMap:
        """Estimate a variable at the optimizer as a function of the Params, by maximum entropy."""
        number = self._number(variable)
        if not self._has_maps:
            raise self._no_moments()
        return SolutionMap(self._reading, self._partition, number)

    def solve_at(self, *values: Any, **options: Any) -> Result:
        """Solve locally from the solution maps, with the bound of `value_function` and no SDP.

        Takes a number for each Param. The model is left alone, unless `load_solutions=True` puts
        the point into its variables and the values into its Params.
        """
        self._require_read()
        points, shape = inputs.read_points(values, self.parameters)
        if shape:
            raise OptionError("`solve_at` takes one value for each Param. Call it once per point.")
        if not self._covers(points)[0]:
            raise OptionError(
                f"{messages.assignment(self.parameters, points[0])} is outside the parameter set "
                "of this study. Make a study with a wider distribution, or use `solve`."
            )
        for name in options.keys() & STRUCTURAL:
            raise OptionError(f"`solve_at` solves no relaxation. Give `{name}` to `parametric`.")
        config = inputs.read_options(options, self._config) if options else self._config
        settings = self._local_settings(config) if options else self._settings
        clock = start_clock(config, False)
        with clock.stage("other"):
            outcome = local.solve_at(
                self._reading.statement, self._partition, points[0], settings, clock
            )
        if outcome.stop is Stop.ORDER:
            outcome = replace(outcome, message=messages.LOCAL[outcome.status])
        result = result_of(self._without_params, outcome, config, clock)
        result = replace(result, _duals=None, _certify=_no_certificate)
        if config.load_solutions and result.solutions:
            self._load(points[0].tolist(), result)
        return result

    def plot(self, variables: Any = None, *, over: Any = None, samples: int = 15) -> Figure:
        """Draw the value function and the solution maps, with the results of `solve_at` over them.

        Args:
            variables: Those to draw. By default, the first five.
            over: The one or two Params on the axes, with the others at their means. By default,
                both of two, and else the first.
            samples: How many points to solve.
        """
        from pyomo_mom.modeling.parametric.plots import draw

        self._require_read()
        return draw(self, self._reading, self._partition.whole, variables, over, samples)

    @cached_property
    def _settings(self) -> Settings:
        return self._local_settings(self._config)

    @cached_property
    def _without_params(self) -> ParsedModel:
        reading, k = self._reading, len(self.parameters)
        return replace(reading, variables=[None] * k + reading.variables[k:])

    @property
    def _has_maps(self) -> bool:
        return any(piece.estimates for piece in self._partition.pieces)

    def _covers(self, points: Floats) -> Bools:
        covered = np.zeros(len(points), bool)
        for _, inside in self._partition.holding(points):
            covered[inside] = True
        return covered

    def _load(self, values: list[float], result: Result) -> None:
        with uninterrupted():
            if (k := compat.set_parameters(self.parameters, values)) is not None:
                raise ModelError(
                    f"{describe(self.parameters[k])} does not admit {values[k]:g}. Widen its "
                    "domain, or leave `load_solutions` out."
                )
            loaded(self._model, result, True)

    def _local_settings(self, config: MomConfig) -> Settings:
        return make_settings(config, self._reading, check_cliques=False)

    def _require_read(self) -> None:
        if not self._is_read:
            raise MomError("The time ran out while this study was read. Raise `time_limit`.")

    def _number(self, variable: Any) -> int:
        self._require_read()
        if getattr(variable, "ctype", None) is not Var or variable.is_indexed():
            raise ModelError(f"{_name(variable)} is no single variable. Give one, such as m.x[1].")
        if (number := self._reading.numbers().get(id(variable))) is None:
            raise ModelError(
                f"{describe(variable)} was fixed, or not in the model's objective or constraints. "
                "Give a variable that the study used."
            )
        return number

    def _polynomial(self, expression: Any) -> Polynomials:
        self._require_read()
        if getattr(expression, "is_indexed", bool)():
            raise ModelError(f"{_name(expression)} is indexed. Give one member, or a polynomial.")
        return self._reading.polynomial(expression)

    def _average(self, polynomial: Polynomials, about: float | None, name: Any) -> float:
        total = 0.0
        for piece in self._partition.pieces:
            if piece.estimates is None or self._partition.infeasible:
                raise self._no_moments()
            total += piece.cell.probability * piece.estimates.mean(polynomial, about)
        if np.isnan(total):
            raise MomError(
                f"The relaxation has no moment for some term of {name}. Use a higher `order`, "
                "bound the term's variables, or put them in one clique, as sparsity='dense' does."
            )
        return float(total)

    def _no_moments(self) -> MomError:
        return MomError(
            "This study has no moments of the optimizer over all of the parameter set, since a "
            f"relaxation was infeasible or did not converge. {self.message}"
        )

    def __repr__(self) -> str:
        safety = " (not safe)" * (math.isfinite(self.bound) and not self.bound_is_safe)
        names, count = (
            [parameter.name for parameter in self.parameters],
            len(self._partition.pieces),
        )
        lines = {
            "status": f"{self.status}",
            "bound": f"{self.bound:.10g}{safety}",
            "parameters": ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5),
        }
        if self.order is not None:
            lines["relaxation"] = f"order {self.order}" + f", on {count} pieces" * (count > 1)
        lines["seconds"] = f"{sum(self.timings.values()):.3g}"
        return "\n".join([*(f"{name:<11}{text}" for name, text in lines.items()), self.message])


def _name(given: Any) -> str:
    return describe(given) if hasattr(given, "ctype") else f"'{given}'"


def _no_certificate(time_limit: float | None) -> Any:
    raise MomError(
        "A result of `solve_at` has no certificate. Set the Params, and use `solve` to get one."
    )
