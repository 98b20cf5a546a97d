"""The steps of `control_bound`: read the system, run the hierarchy, and report."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from pyomo_mom.applications.control.feedback import Feedback
from pyomo_mom.applications.control.liouville import START
from pyomo_mom.applications.control.systems import moment_problem
from pyomo_mom.applications.control.value_function import Control, ValueFunction
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import OutOfTime
from pyomo_mom.base.errors import MomError
from pyomo_mom.modeling.control.reading import read_system
from pyomo_mom.modeling.control.result import ControlResult, FeedbackLaw
from pyomo_mom.modeling.control.symbols import stand_in
from pyomo_mom.modeling.loose_expressions import series_expression
from pyomo_mom.modeling.measures.api import maximum, minimum
from pyomo_mom.modeling.measures.functions import ExpressionFunction
from pyomo_mom.modeling.measures.session import moment_settings, report
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.reporting import objective_sign, timed_out


def bound_control(model: Any, free_time: bool, max_time: float, config: MomConfig) -> ControlResult:
    """Bound a control problem, and defer the value function until it is asked for."""
    with moment_settings(config, 1.0) as (settings, clock):
        try:
            with clock.stage("read"):
                system, every, sign = read_system(model, free_time, max_time, clock)
                problem, symbols = moment_problem(system)
                control = Control(problem, replace(settings, sign=sign), clock)
        except OutOfTime:
            return timed_out(ControlResult, objective_sign(model), config, clock)
        with clock.stage("other"):
            control.solve()
    more: dict[str, Any] = {}
    on_path = [every[i] for i in symbols]
    variables = [stand_in("lifted") if v is None else v for v in on_path[: control.n]]
    if control.kept and np.isfinite(control.state.bound) and not len(system.lower):
        box, start, n = control.kept[1], problem.measures[START].box, len(variables)
        assert start is not None
        ranges = zip(variables, box.T.tolist(), strict=True)
        more["states"] = {variable.name: tuple(ends) for variable, ends in ranges}
        more["_value"] = cache(partial(_value_function, control, variables, config))
        more["_feedback"] = cache(partial(_feedback, control, [*variables, *on_path[n:]]))
        middle = np.where(np.isfinite(box).all(axis=0), box, 0.0).mean(axis=0)
        more["_start"] = tuple(np.clip(middle, start.lower[:n], start.upper[:n]).tolist())
    return report(ControlResult, control.state, config, **more)


def _feedback(control: Control, variables: list[Any]) -> FeedbackLaw:
    """Simulate the law, and name its parts. A lifted variable is None, and is not shown."""
    names = {k: variable.name for k, variable in enumerate(variables) if variable is not None}
    with np.errstate(all="ignore"):
        law = Feedback(control)
        run = law.trajectory
    trajectory = {name: run.points[:, k] for k, name in names.items()}
    controls = {name: k for k, name in names.items() if k >= control.n}
    cost, states = control.state.settings.sign * run.cost, list(names.values())[: control.n]
    return FeedbackLaw(cost, run.violation, run.times, trajectory, states, controls, law)


def _value_function(
    control: Control, variables: list[Any], config: MomConfig
) -> ExpressionFunction:
    sign = control.state.settings.sign
    value = None
    with moment_settings(config, sign, quiet=True) as (_, clock), suppress(OutOfTime):
        value = control.value_function(clock)
    if value is None:
        raise MomError(
            "No relaxation bounds the cost to go from the other states. Give the states bounds, "
            "or raise `time_limit`."
        )
    if control.state.safe and not value.safe:
        warnings.warn(
            "The value function holds only to the accuracy of the solver, since trajectories from "
            "other states could not be enclosed. Give the states bounds.",
            stacklevel=3,
        )
    expression = series_expression(value.series.times(sign), variables)
    if np.isfinite(value.cap):
        expression = (minimum if sign > 0 else maximum)(expression, sign * value.cap)
    return ExpressionFunction(variables, expression, partial(_values, value, sign))


def _values(value: ValueFunction, sign: float, points: Floats) -> Floats:
    inside = ((points >= value.domain[0]) & (points <= value.domain[1])).all(axis=1)
    return np.where(inside, sign * np.minimum(value.series(points), value.cap), np.nan)
