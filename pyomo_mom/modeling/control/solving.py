"""One call of `control_bound`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_mom.applications.measures.control import Control, ValueFunction
from pyomo_mom.applications.measures.occupation import START
from pyomo_mom.applications.measures.systems import moment_problem
from pyomo_mom.base.arrays import Floats
from pyomo_mom.modeling.control.api import ControlResult
from pyomo_mom.modeling.control.reading import read_system
from pyomo_mom.modeling.measures.calls import calling, report
from pyomo_mom.modeling.measures.functions import Function, series_expression
from pyomo_mom.modeling.options import MomConfig


def bound_control(model: Any, free_time: bool, max_time: float, config: MomConfig) -> ControlResult:
    with calling(config, 1.0) as (settings, clock):
        with clock.stage("read"):
            system, variables, sign = read_system(model, free_time, max_time)
            problem = moment_problem(system)
        control = Control(problem, replace(settings, sign=sign), clock)
        with clock.stage("other"):
            control.solve()
    more: dict[str, Any] = {}
    if (value := control.value) and np.isfinite(control.climb.bound) and not len(system.lower):
        value, start = replace(value, series=value.series.times(sign)), problem.measures[START].box
        assert start is not None
        ranges = zip(variables, value.domain.T.tolist(), strict=True)
        more["states"] = {variable.name: tuple(ends) for variable, ends in ranges}
        expression = series_expression(value.series, variables)
        more["_value"] = Function(variables, expression, partial(_within, value))
        centre, n = value.series.basis.centre, len(variables)
        more["_start"] = tuple(np.clip(centre, start.lower[:n], start.upper[:n]).tolist())
    return report(ControlResult, control.climb, config, solutions=[], **more)


def _within(value: ValueFunction, points: Floats) -> Floats:
    inside = ((points >= value.domain[0]) & (points <= value.domain[1])).all(axis=1)
    return np.where(inside, value.series(points), np.nan)
