"""The entry point `control_bound`. It imports the numerical layers lazily."""

import math
from numbers import Real
from typing import Any

from pyomo_mom.base.errors import OptionError
from pyomo_mom.modeling.control.result import ControlResult
from pyomo_mom.modeling.options import configure


def control_bound(
    model: Any, *, free_time: bool = False, max_time: float | None = None, **options: Any
) -> ControlResult:
    """Bound the optimum of a pyomo.dae model over all controls, by occupation measures.

    Args:
        model: An undiscretized model with one ContinuousSet. It is not changed.
        free_time: Whether the set's last time stands for an end that may come at any time.
        max_time: With `free_time`, the longest duration.
        options: Those of `solve`.

    Example:
        >>> from pyomo.dae import ContinuousSet, DerivativeVar
        >>> m = pyo.ConcreteModel()
        >>> m.t = ContinuousSet(bounds=(0, 1))
        >>> m.x, m.u = pyo.Var(m.t, bounds=(-2, 2)), pyo.Var(m.t, bounds=(-1, 1))
        >>> m.dx = DerivativeVar(m.x)
        >>> m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
        >>> m.x[0].fix(0)
        >>> m.cost = pyo.Objective(expr=m.x[1])
        >>> round(mom.control_bound(m, order=2).bound, 4)
        -1.0
    """
    from pyomo_mom.modeling.control.session import bound_control

    config = configure(options)
    if not isinstance(free_time, bool):
        raise OptionError(f"free_time={free_time!r} is not valid. Use True or False.")
    if max_time is not None and not (free_time and isinstance(max_time, Real) and max_time > 0):
        raise OptionError(
            f"max_time={max_time!r} is not valid. Use a positive number, with free_time=True."
        )
    return bound_control(model, free_time, math.inf if max_time is None else max_time, config)
